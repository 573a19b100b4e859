"""Boundary conditions, as the user states them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import is_
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numpy as np
from scipy.sparse import csr_array

from femlite.assembly.regions import held_entities, region_trace
from femlite.errors import InputError, InputTypeError, MeshError, SpaceError, warn
from femlite.forms import FacetNormal, Form, TestFunction, ds, inner, outer
from femlite.forms.callables import Data, as_data
from femlite.forms.expr import Expr, as_expr
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.forms.graph.printing import Text
from femlite.forms.sides import facing
from femlite.forms.terminal import Terminal
from femlite.forms.visitors import visiting
from femlite.mesh.copying import copy_on_mesh
from femlite.mesh.parts import Parts, Where
from femlite.mesh.points import Points
from femlite.mesh.selection import Selection
from femlite.mesh.skin import facet_corners, union, without
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Basis, Ties, Trace
from femlite.spaces.field import Field
from femlite.spaces.space import require_space
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.assembly.walls import Wall
    from femlite.spaces.elements.basis import ElementBasis

T = TypeVar("T")
_NONE = np.zeros(0, np.intp)


class BoundaryCondition:
    """The base of all conditions. `where` is a name, a number, a predicate or a list; None is the whole boundary.

    A condition holds references to its data, so it follows later changes of a Constant, a Time or a Function, and a
    name that is marked again. A predicate is called once, when the condition is made.
    """

    def __init__(self, space: FunctionSpace, where: Where, *data: Expr) -> None:
        self.space = space
        self.where = where
        self.terminals: frozenset[Terminal] = frozenset().union(*(item.terminals for item in data))
        self._built: dict[Basis, tuple[tuple[Array, ...], Any]] = {}

    @property
    def facets(self) -> Array:
        """Numbers of the topology."""
        raise NotImplementedError

    def on(self, space: FunctionSpace) -> BoundaryCondition:
        """The same condition, with the same data, on another space of this shape and mesh."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), space=space)
        return twin

    def _for_each_basis(self, entities: tuple[Array, ...], build: Callable[[Basis], T]) -> list[T]:
        """One result for each field, kept for as long as the entities are the very same."""
        bases = [field.basis for field in self.space.fields]
        for basis in bases:
            if basis not in self._built or not all(map(is_, self._built[basis][0], entities)):
                self._built[basis] = entities, build(basis)
        return [self._built[basis][1] for basis in bases]

    def __getstate__(self) -> dict[str, object]:
        """Without what was built, and with each predicate replaced by what it selected."""
        return vars(self) | {"_built": {}, "where": self._settled_where()}

    def __deepcopy__(self, memo: dict[int, object]) -> BoundaryCondition:
        return copy_on_mesh(self, self.space.mesh, memo)

    def _settled_where(self) -> Where:
        return self.where

    def fields(self, whole: FunctionSpace) -> tuple[Field, ...]:
        """The fields of the unknown that this condition is about."""
        found = self.space.fields_in(whole)
        if found is None:
            if self.space.mesh is not whole.mesh:
                raise SpaceError(f"{self} was made on another mesh than the unknown. Make it anew on this one.")
            hint = " For one part, set it on W.sub(i)." if whole.shape else ""
            raise SpaceError(f"{self} is set on {self.space}, but the unknown is in {whole}. Use the same space.{hint}")
        return found

    def residual(self, u: Expr, whole: FunctionSpace) -> Form | None:
        """What the condition adds to the residual F = a − L of the unknown `u` in `whole`."""
        return None

    def __repr__(self) -> str:
        place = "the boundary" if self.where is None else "a predicate" if callable(self.where) else repr(self.where)
        return f"<{type(self).__name__} on {place}>"


Conditions: TypeAlias = BoundaryCondition | Sequence[BoundaryCondition] | None
"""What `bcs=` takes."""


class DirichletBC(BoundaryCondition):
    """u = g, on the boundary, an interface, or a named region, edge or point. Where two meet, the later holds.

    "RT" and "BDM" hold the normal part of the vector g, and "N1curl" and "N2curl" its tangential part. On "Hermite"
    and "Morley" it is a simple support, and with `slope` a clamp. That is du/dx on an interval, and in the plane the
    outward slope or the whole gradient. With g=None, only the slope is held, as on a line of symmetry.

    >>> from femlite import FunctionSpace, UnitIntervalMesh, project
    >>> V = FunctionSpace(UnitIntervalMesh(1), "Hermite", 3)
    >>> round(project(0, V, DirichletBC(V, 0, slope=1))(0.25), 9)
    0.09375
    """

    slope: Expr | None = None  # of an older pickle
    holds_value = True

    def __init__(self, space: FunctionSpace, g: Data | None, where: Where = None, *, slope: Data | None = None) -> None:
        shape, self.holds_value = require_space(space, "DirichletBC(V, g)").shape, g is not None or slope is None
        g = as_data(g if self.holds_value else 0, shape, "The value of this DirichletBC")
        self.g = visiting(g, space.mesh)
        self.slope = None if slope is None else visiting(_gradient_from(slope, space), space.mesh)
        super().__init__(space, where, self.g, *([] if self.slope is None else [self.slope]))
        self._selection = Selection(space.mesh, space.support.on_rim(where) if space.support else where, held_entities)
        _ = self.traces

    @property
    def entities(self) -> tuple[Array, ...]:
        """The facets, the vertices, the edges of a solid and the cells that are held."""
        return (*self._selection(), _NONE, _NONE)[:4]  # an older pickle selects fewer kinds

    @property
    def facets(self) -> Array:
        """With those of its regions that lie on the boundary."""
        (facets, *_, cells), topology = self.entities, self.space.mesh.topology
        if not len(cells):
            return facets
        outer = topology.boundary_facets
        return np.union1d(facets, outer[np.isin(topology.beside(outer)[0], cells)])

    @property
    def traces(self) -> list[Trace]:
        return self._for_each_basis(self.entities, self._trace)

    def unknowns(self, space: FunctionSpace) -> Array:
        """The ascending indices that it holds in the `values` of a Function in `space`, and so in its matrices."""
        fields = self.fields(require_space(space, "bc.unknowns(V)"))
        for basis in (field.basis for field in fields if field.basis.transform):
            raise SpaceError(
                f"A condition holds no single unknown of the family {basis.family!r}, as it does of 'BSpline': every "
                "level reaches the boundary. For a matrix with the conditions, use assemble_system(a, L, bcs)."
            )
        held = [field.unknowns.start + trace.unknowns for field, trace in zip(fields, self.traces, strict=True)]
        return np.unique(np.concatenate(held)).astype(np.intp)

    def _trace(self, basis: Basis) -> Trace:
        if basis.support is not None:
            selected = self.where is not None or (self.space.support is not None and basis.support.is_region)
            trace = self._on_entities(basis) if selected else basis.on_rim()
            if not len(trace.unknowns) and self.space.basis is not None:
                raise MeshError(
                    f"{self} holds nothing, since {self.space} has no unknown there. Name a part that it touches."
                )
            return trace
        return self._on_entities(basis)

    def _on_entities(self, basis: Basis) -> Trace:
        facets, vertices, edges, cells = self.entities
        if self.where is None and not len(facets):
            warn(
                "This DirichletBC holds nothing, since the mesh is a closed surface and has no boundary. Name a curve, "
                "a region or a point to hold. If a solid was meant, mesh and save its volume."
            )
        traces = []
        if self.holds_value:
            traces += [basis.dirichlet(facets, vertices)] if len(facets) or len(vertices) else []
            traces += [basis.along_edges(edges)] if len(edges) else []
            traces += [region_trace(basis, cells)] if len(cells) else []
        elif len(cells):
            raise InputError("A region is held as a whole, so give this DirichletBC a value g beside the slope.")
        if self.slope is not None:
            traces.append(cast("ElementBasis", basis).slopes(facets, vertices))
        return reduce(Trace.joined, traces) if traces else basis.dirichlet(facets, vertices)

    @property
    def graphs(self) -> list[Sequence[Node]]:
        """The data of each field, and after them the gradient that gives its slope."""
        pairs = list(zip(self.space.graphs_by_field(self.g), self.space.fields, strict=True))
        if self.slope is not None:
            gradients = self.slope.graphs.reshape(-1, self.space.mesh.dim)
            pairs = [([*own, *gradients[field.components[0]]], field) for own, field in pairs]
        return [[self._facing(node, field.basis) for node in own] for own, field in pairs]

    def _facing(self, data: Node, basis: Basis) -> Node:
        """On an interface the normal is n("+"), unless it points out of the basis's region."""
        mesh, support = basis.mesh, basis.support
        has_normal = any(isinstance(leaf.source, FacetNormal) for leaf in data.leaves)
        if not has_normal or self.where is None or (support and not support.is_region):
            return data
        facets = self.entities[0]
        if support is None:
            return facing(data, mesh, facets, mesh.topology.on_boundary[facets])
        facets = facets[support.reaches("dS", facets, "+") | np.isin(facets, support.rim)]
        return facing(data, mesh, facets, np.isin(facets, support.rim))

    def _settled_where(self) -> Where:
        return self._selection.where([self.space.mesh.dim - 1, 0, 1, self.space.mesh.dim])


def _gradient_from(slope: Data, space: FunctionSpace) -> Expr:
    for field in space.fields:
        if not field.basis.can("slope"):
            field.basis.refuse("has no slopes among its unknowns, so a DirichletBC cannot hold one", "slope")
    mesh, what = space.mesh, "The slope of this DirichletBC"
    whole = (*space.shape, mesh.dim)
    if (isinstance(slope, Expr) or not callable(slope)) and as_expr(slope).shape == whole:
        return as_data(slope, whole, what)
    given, direction = as_data(slope, space.shape, what), as_expr([1]) if mesh.dim == 1 else FacetNormal(mesh)
    return outer(given, direction) if space.shape else given * direction


class SlipBC(BoundaryCondition):
    """u·n = g for a vector u, with no force along the wall. A polygon counts as the curve that it stands for.

    Where the normal turns by more than 40°, both normals are held. A DirichletBC overrules it where they meet.

    >>> from femlite import UnitSquareMesh, VectorFunctionSpace, project
    >>> V = VectorFunctionSpace(UnitSquareMesh(2, 2), "P", 1)
    >>> project((1, 1), V, SlipBC(V, "top", 3))(0.5, 1).round(9)
    array([1., 3.])
    """

    def __init__(self, space: FunctionSpace, where: Where = None, g: Data = 0) -> None:
        basis, dim = require_space(space, "SlipBC(V, where)").basis, space.mesh.space_dim
        if basis is not None and basis.value_shape:
            raise SpaceError(
                f"A SlipBC needs a VectorFunctionSpace, not {space}. On 'RT' and 'BDM', use a DirichletBC."
            )
        if basis is None or space.shape != (dim,):
            raise SpaceError(
                f"A SlipBC needs vectors of {dim} components in one family, not {space}. In a mixed space, set it on "
                "the velocity or displacement: SlipBC(W.sub(0), where)."
            )
        if basis.cell_unknowns() is None:
            raise SpaceError(
                f"The family {basis.family!r} takes no SlipBC, as 'P' does. Its sides lie along the axes, so hold the "
                "normal component: DirichletBC(V.sub(i), g, side)."
            )
        if basis.is_broken or not basis.can("nodes"):
            raise SpaceError(f"The family {basis.family!r} takes no SlipBC, as 'P' does. Put u·n = g into ds terms.")
        self._selection = _boundary_of(space, where, "SlipBC")
        self.g = visiting(as_data(g, (), "The normal component g of this SlipBC"), space.mesh)
        super().__init__(space, where, self.g)
        wall = self.wall
        if space.mesh.dim == 3:
            from femlite.assembly.arcs import warn_of_kinks

            warn_of_kinks(wall.mesh, wall.contacts)

    @property
    def facets(self) -> Array:
        return self._selection()

    @property
    def entities(self) -> tuple[Array]:
        return (self.facets,)

    @property
    def wall(self) -> Wall:
        from femlite.assembly.walls import Wall

        return self._for_each_basis(self.entities, lambda basis: Wall(self.space, self.facets))[0]

    def _settled_where(self) -> Where:
        return self._selection.where([self.space.mesh.dim - 1])


class _FluxCondition(BoundaryCondition):
    """A condition that enters the form as an integral over the boundary."""

    def __init__(self, space: FunctionSpace, where: Where, *data: Expr) -> None:
        super().__init__(space, where, *data)
        self._selection = _boundary_of(space, where, type(self).__name__)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if "_selection" not in state:  # an older pickle
            self._built, self._selection = {}, Selection(self.space.mesh, self.where, Parts.boundary)

    @property
    def facets(self) -> Array:
        return self._selection()

    def _settled_where(self) -> Where:
        return self._selection.where([self.space.mesh.dim - 1])

    def outflow(self, u: Expr) -> Expr:
        """−a ∂u/∂n."""
        raise NotImplementedError

    def residual(self, u: Expr, whole: FunctionSpace) -> Form:
        u, v = (self._part(function, whole) for function in (u, TestFunction(whole)))
        if self.space.support is not None:
            return self.space.support.boundary_integral(inner(self.outflow(u), v), self.facets)
        return inner(self.outflow(u), v) * ds(self._settled_where())

    def _part(self, function: Expr, whole: FunctionSpace) -> Expr:
        start = self.fields(whole)[0].components.start
        entries = function.graphs.ravel()[start : start + self.space.width].reshape(self.space.shape)
        return Expr(entries, Text(str(function)), function)


class NeumannBC(_FluxCondition):
    """a ∂u/∂n = g: adds g·v·ds to the right side. For elasticity, g is the traction."""

    def __init__(self, space: FunctionSpace, g: Data, where: Where = None) -> None:
        self.g = as_data(g, require_space(space, "NeumannBC(V, g)").shape, "The flux of this NeumannBC")
        super().__init__(space, where, self.g)

    def outflow(self, u: Expr) -> Expr:
        return -self.g


class RobinBC(_FluxCondition):
    """−a ∂u/∂n = gamma (u − g_D) + g_N: adds gamma·u·v·ds to the left side and (gamma·g_D − g_N)·v·ds to the right."""

    def __init__(self, space: FunctionSpace, gamma: Data, g_D: Data, where: Where = None, g_N: Data = 0) -> None:
        shape = require_space(space, "RobinBC(V, gamma, g_D)").shape
        is_matrix = not callable(gamma) or isinstance(gamma, Expr)
        is_matrix = is_matrix and len(as_expr(gamma).shape) == 2
        self.gamma = as_data(gamma, shape * 2 if is_matrix else (), "gamma")
        self.g_D, self.g_N = as_data(g_D, shape, "g_D"), as_data(g_N, shape, "g_N")
        super().__init__(space, where, self.gamma, self.g_D, self.g_N)

    def outflow(self, u: Expr) -> Expr:
        return self.gamma * (u - self.g_D) + self.g_N


class PeriodicBC(BoundaryCondition):
    """u(second) = factor · u(first), and so for the flux. The second part must be the first, shifted.

    `factor` is a number or an expression of Constants, such as −1 or a Bloch phase exp(i k·shift).
    """

    factor = as_expr(1)  # of an older pickle

    def __init__(self, space: FunctionSpace, first: Where, second: Where, factor: complex | Expr = 1) -> None:
        self.factor = as_data(factor, (), "The factor of a PeriodicBC")
        super().__init__(require_space(space, "PeriodicBC(V, first, second)"), [first, second], self.factor)
        if not all(leaf.source.is_uniform for leaf in self.factor.graphs.item().leaves):
            raise InputError(
                f"The factor of a PeriodicBC is one number for the whole part, but {self.factor} can vary along it. "
                "Give a number or an expression of Constants, such as exp(1j * k * length)."
            )
        broken = [field.basis for field in space.fields if field.basis.is_broken and not field.basis.support]
        if broken and space.basis is None:
            raise SpaceError(
                f"The part in {broken[0].family!r} of this space shares no unknowns between cells, so it cannot be "
                "made periodic. If it needs no tie, as a pressure, set the PeriodicBC on each other part: W.sub(0)."
            )
        self._names = repr(first), repr(second)
        on_region = space.support is not None and space.support.is_region
        self._selections = [
            _boundary_of(space, where, "PeriodicBC") if on_region else Selection(space.mesh, where, Parts.boundary)
            for where in (first, second)
        ]
        tied = any(len(ties.unknowns) for ties in self.ties(self.present_factor()))
        if not tied and all(field.basis.support for field in space.fields):
            raise MeshError(
                f"{self} ties nothing, since no part of {space} lives on both {first!r} and {second!r}. Give the "
                "cells at both one space, as in where=['steel', 'brass']."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_selections" in state:
            vars(self).update(state)
        else:  # an older pickle
            PeriodicBC.__init__(self, state["space"], *state["where"])

    @property
    def entities(self) -> tuple[Array, Array]:
        """The facets of the first part and of the second."""
        return self._selections[0](), self._selections[1]()

    @property
    def facets(self) -> Array:
        return union(*self.entities)

    def present_factor(self) -> complex:
        """The factor's value, as a float if it is real."""
        mesh = self.space.mesh
        anywhere = Evaluator(Points(mesh, mesh.geometry.limits[:, :1]))
        value = complex(np.asarray(anywhere(self.factor.graphs.item())).item())
        if not 0 < abs(value) < np.inf:
            raise InputError(
                f"The factor of a PeriodicBC must be finite and not zero, but it is {self.factor}. To hold a part at "
                "zero, use a DirichletBC."
            )
        return value if value.imag else value.real

    def ties(self, factor: complex) -> list[Ties]:
        """Those of each field, for this value of the factor."""
        plain = self._for_each_basis(self.entities, lambda basis: basis.periodic(*self.entities, self._shift()))
        if factor == 1:
            return plain
        return [self._scaled(ties, field.basis, factor) for field, ties in zip(self.space.fields, plain, strict=True)]

    def _scaled(self, ties: Ties, basis: Basis, factor: complex) -> Ties:
        if basis.support is not None or basis.is_global:  # it need not reach the parts, or all of them
            return Ties(ties.unknowns, ties.weights * factor)
        if not len(ties.unknowns):
            basis.refuse("is periodic by itself, so a PeriodicBC can only have the factor 1", "dirichlet")
        if 2 * len(ties.unknowns) > basis.size:  # a spline reaches both parts
            raise SpaceError(f"{self.space} has too few cells between the parts for a factor. Use a finer mesh.")
        # A family on a box ties its upper end to its lower one, whichever was named first.
        on_second = basis.dirichlet(self.entities[1], np.zeros(0, np.intp)).unknowns
        gain = factor if np.isin(on_second, ties.unknowns).all() else 1 / factor
        if ties.upper is None:
            return Ties(ties.unknowns, ties.weights * gain)
        gains = np.where(ties.upper, gain, 1)
        return Ties(ties.unknowns, csr_array(ties.weights.multiply(gains[ties.unknowns, None]).multiply(1 / gains)))

    def _settled_where(self) -> Where:
        return [selection.where([self.space.mesh.dim - 1]) for selection in self._selections]

    def _shift(self) -> Array:
        mesh, sides, (first, second) = self.space.mesh, self.entities, self._names
        if len(self.facets) < len(sides[0]) + len(sides[1]):
            raise MeshError(f"The periodic parts {first} and {second} overlap. Name two different parts.")
        corners = [facet_corners(mesh, side).reshape(mesh.space_dim, -1) for side in sides]
        low, high = (pick(corners[1], axis=1) - pick(corners[0], axis=1) for pick in (np.min, np.max))
        if np.abs(high - low).max() > mesh.geometry.slack(self.facets):
            raise MeshError(f"{second} is not a shifted copy of {first}. Periodic parts must lie opposite each other.")
        return low


def _boundary_of(space: FunctionSpace, where: Where, user: str) -> Selection[Array]:
    """Facets on the boundary of where the space lives."""
    if (support := space.support) is not None and support.is_region:
        return Selection(space.mesh, support.on_rim(where), support.bounding)
    if support is not None:
        raise SpaceError(
            f"A {user} acts on the boundary of cells, but {space} lives on facets. Write the term into the form, with "
            "ds or dS, or as a PointSource at the end of a curve."
        )
    if any(field.basis.support for field in space.fields):
        raise SpaceError(f"The parts of {space} have different boundaries. Set a {user} on each, as in W.sub(0).")
    return Selection(space.mesh, where, Parts.boundary)


def condition_list(bcs: object) -> list[BoundaryCondition]:
    """What was passed as `bcs=`, as a list."""
    conditions = []
    for condition in [] if bcs is None else bcs if isinstance(bcs, list | tuple) else [bcs]:
        if not isinstance(condition, BoundaryCondition):
            raise InputTypeError(f"bcs takes a boundary condition or a list of them, not {condition!r}.")
        conditions.append(condition)
    return conditions


def flux_terms(bcs: Conditions, u: Expr, space: FunctionSpace) -> list[Form]:
    """What the Neumann and Robin conditions add to the residual of the unknown `u`: `sum(flux_terms(...), F)`."""
    conditions = condition_list(bcs)
    for condition in conditions:
        if isinstance(condition, _FluxCondition) and _is_overruled(condition, conditions, space):
            warn(
                f"{condition} has no effect, since a DirichletBC holds all of that part. A DirichletBC that names no "
                "part covers the whole boundary."
            )
    terms = (condition.residual(u, space) for condition in conditions)
    return [term for term in terms if term is not None]


def _is_overruled(condition: BoundaryCondition, conditions: list[BoundaryCondition], space: FunctionSpace) -> bool:
    held = [bc for bc in conditions if isinstance(bc, DirichletBC) and bc.holds_value]
    covers = ([bc.facets for bc in held if field in bc.fields(space)] for field in condition.fields(space))
    return all(parts and not len(without(condition.facets, *parts)) for parts in covers)
