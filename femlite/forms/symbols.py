"""The symbols that a mesh or a space provides: coordinates, normals, cell sizes, trial and test functions."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from femlite.errors import FormError, InputTypeError
from femlite.forms.expr import Expr
from femlite.forms.graph import nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import ONE, ZERO, Leaf, Node
from femlite.forms.graph.printing import Text
from femlite.forms.terminal import Terminal
from femlite.mesh import Mesh
from femlite.support.arrays import Array, Values

if TYPE_CHECKING:
    from femlite.spaces import FunctionSpace
    from femlite.spaces.basis import Basis


def require_mesh(mesh: object, user: str) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise InputTypeError(f"{user} takes a mesh, not {mesh!r}. For the mesh of a space, use V.mesh.")
    return mesh


class Geometric(Terminal):
    """A real quantity of a mesh. The defaults describe one that is constant on each cell."""

    home: Mesh
    is_real = True

    def __init__(self, mesh: Mesh, name: str, rank: int = 0) -> None:
        self.home = require_mesh(mesh, type(self).__name__)
        super().__init__(name, (mesh.space_dim,) * rank)

    def identity_key(self) -> Hashable:
        return type(self).__name__, id(self.home)

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        return ZERO

    def is_continuous(self, leaf: Leaf) -> bool:
        return False

    def degree_of(self, leaf: Leaf) -> int | None:
        return 0


class SpatialCoordinate(Geometric):
    """The position x, a vector: `x[0]`, or `x, y = SpatialCoordinate(mesh)`.

    On a surface its gradient is I − n⊗n, so that the gradient of every expression is tangential.
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, "x", 1)

    def text_of(self, component: int) -> Text:
        return Text("xyz"[component])

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        if self.home.is_surface:
            return _turning(leaf, axis, most=2)
        return ONE if axis == leaf.component else ZERO

    def is_continuous(self, leaf: Leaf) -> bool:
        return not leaf.derivatives

    def degree_of(self, leaf: Leaf) -> int:
        return int(not leaf.derivatives)

    def values_of(self, leaf: Leaf, at: Evaluator) -> Values:
        points, i = at.on(self.home).points, leaf.component
        if not leaf.derivatives:
            return points.x[i]
        n, (j, *second) = points.surface_normal, leaf.derivatives
        if not second:
            return (i == j) - n[i] * n[j]
        slopes = points.normal_slopes[:, second[0]]
        return -slopes[i] * n[j] - n[i] * slopes[j]


class CellNormal(Geometric):
    """The unit normal of a surface, by the right-hand rule from the vertices of its cells.

    If neighbours disagree on that, it points out of a closed surface, and on an open one follows the first cell.
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, "ν", 1)
        if not mesh.is_surface:
            raise FormError(
                f"CellNormal is the normal of a surface in space, not of {mesh.plural}"
                f"{' in the plane, where it would be (0, 0, 1)' * (mesh.dim == 2)}. On a boundary, use FacetNormal."
            )
        _ = mesh.orientation

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        return _turning(leaf, axis, most=1)

    def values_of(self, leaf: Leaf, at: Evaluator) -> Values:
        points = at.on(self.home).points
        values = points.normal_slopes[:, leaf.derivatives[0]] if leaf.derivatives else points.surface_normal
        return values[leaf.component] * points.take(self.home.orientation)


def _turning(leaf: Leaf, axis: int, most: int) -> Node:
    """A derivative of x or of the normal on a surface. The highest of them are its curvature."""
    assert leaf.source.home is not None
    if len(leaf.derivatives) + 1 >= most and leaf.source.home.geometry.is_affine:
        return ZERO
    if len(leaf.derivatives) >= most:
        raise FormError(
            "The curvature of a surface cannot be differentiated, so x has two derivatives there and CellNormal one. "
            "Integrate by parts, or work the derivative out by hand."
        )
    return nodes.leaf(leaf._replace(derivatives=(*leaf.derivatives, axis)))


class FacetNormal(Geometric):
    """The outward unit normal n, on facets. On a surface it is tangential, and normal to the edge."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, "n", 1)

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        geometry = self.home.geometry
        if not (geometry.is_straight if self.home.space_dim == 2 else geometry.is_affine):
            raise InputTypeError("The normal of a curved mesh cannot be differentiated. Write it in terms of x.")
        return ZERO

    def values_of(self, leaf: Leaf, at: Evaluator) -> Values:
        return at.points.on(self.home).normal[leaf.component]


class CellDiameter(Geometric):
    """The greatest distance h between two vertices of each cell. In a simplex that is its longest edge."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, "h")

    def values_of(self, leaf: Leaf, at: Evaluator) -> Values:
        return at.points.on(self.home).take(self.home.geometry.diameter)


class Member(Terminal):
    """A member of a function space: a Function, or a trial or test function."""

    def __init__(self, space: FunctionSpace, name: str) -> None:
        if not hasattr(space, "field_of"):
            raise InputTypeError(f"{type(self).__name__} takes a FunctionSpace, not {space!r}.")
        super().__init__(name, space.shape)
        self.space = space
        self.home = space.mesh

    @property
    def graphs(self) -> Array:
        return self.space.mirrored(super().graphs)

    def basis_of(self, leaf: Leaf) -> Basis:
        return self.space.field_of(leaf.component).basis

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        basis = self.basis_of(leaf)
        if basis.is_global:
            return ZERO
        if len(leaf.derivatives) == basis.derivatives:
            raise FormError(
                f"{self} lives on facets, and has a surface gradient but no second derivatives. Integrate by parts."
                if basis.derivatives
                else f"{self} is known only at quadrature points, so it has no derivatives. Project it into 'DG' first."
            )
        if self.space.mesh.is_surface:  # where it is curved, their order matters
            return nodes.leaf(leaf._replace(derivatives=(*leaf.derivatives, axis)))
        return super().partial_of(leaf, axis)

    def is_continuous(self, leaf: Leaf) -> bool:
        return len(leaf.derivatives) <= self.basis_of(leaf).smoothness

    def degree_of(self, leaf: Leaf) -> int | None:
        degree = self.basis_of(leaf).polynomial_degree
        return None if degree is None else max(degree - len(leaf.derivatives), 0)

    def rate_of(self, leaf: Leaf) -> Node:
        return nodes.leaf(leaf._replace(rate=leaf.rate + 1))


class Argument(Member):
    """A slot of a form: `number` is 0 for the test function and 1 for the trial function."""

    number: int

    def identity_key(self) -> Hashable:
        return self.number, self.space.key


class TestFunction(Argument):
    """The test function v of a space."""

    __test__ = False  # pytest must not collect it
    number = 0

    def __init__(self, space: FunctionSpace) -> None:
        super().__init__(space, "v")


class TrialFunction(Argument):
    """The unknown u of a linear problem."""

    number = 1

    def __init__(self, space: FunctionSpace) -> None:
        super().__init__(space, "u")


def split(w: Any) -> tuple[Expr, ...]:
    """The parts of a function on a mixed or vector space, for use inside forms."""
    if not isinstance(w, Member) or not w.shape:
        raise InputTypeError(f"split takes a Function, trial or test function of a mixed or vector space, not {w!r}.")
    entries, parts = w.graphs.ravel(), []
    for index, space in enumerate(w.space.subspaces):
        start = (space.fields_in(w.space) or ())[0].components.start
        parts.append(Expr(entries[start : start + space.width].reshape(space.shape), Text(f"{w.name}{index}"), w))
    return tuple(parts)


def TestFunctions(space: FunctionSpace) -> tuple[Expr, ...]:
    """One test function for each part of a mixed space."""
    return split(TestFunction(space))


def TrialFunctions(space: FunctionSpace) -> tuple[Expr, ...]:
    """One trial function for each part of a mixed space."""
    return split(TrialFunction(space))


TestFunctions.__test__ = False  # type: ignore[attr-defined]
