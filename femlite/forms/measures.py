"""The measures dx, ds and dS, and point sources."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from femlite.errors import FormError, InputTypeError, MeshError
from femlite.forms.algebra import inner
from femlite.forms.callables import as_data
from femlite.forms.expr import as_expr, meshes_of
from femlite.forms.form import Form, Summand
from femlite.forms.graph.nodes import Node
from femlite.forms.jumps import warn_of_lost_jumps
from femlite.forms.lowering import Domain
from femlite.forms.marks import following
from femlite.forms.sides import oriented, rim
from femlite.forms.symbols import Member, TestFunction, require_mesh
from femlite.forms.variables import expanded
from femlite.mesh import Mesh
from femlite.mesh.parts import Parts, Where
from femlite.mesh.points import Points, outside_error, points_within
from femlite.mesh.selection import Selection
from femlite.support.arrays import format_point, real_array, whole_number
from femlite.support.limits import check_size

if TYPE_CHECKING:
    from femlite.spaces import FunctionSpace


@dataclass(frozen=True, eq=False, repr=False)
class Measure:
    """Integration over cells (dx), the boundary (ds) or interior facets (dS). Call it to narrow it."""

    __array_ufunc__ = None

    kind: Literal["dx", "ds", "dS"]
    where: Where = None
    domain: Mesh | None = None
    degree: int | None = None
    rule: str | None = None
    plus: Where = None

    def __call__(
        self,
        where: Where = None,
        *,
        domain: Mesh | None = None,
        degree: int | None = None,
        rule: str | None = None,
        plus: Where = None,
        **unknown: Any,
    ) -> Measure:
        """Choose the part, the mesh, the degree that quadrature integrates exactly, or rule="nodal".

        For dS, `plus` is the region on the "+" side. Without a part, it selects that region's interior rim.
        """
        if unknown or (plus is not None and self.kind != "dS"):
            raise InputTypeError(
                f"{self.kind} takes no {next(iter(unknown), 'plus')}=. It takes a part, domain=, degree= and rule=, as "
                f"in {self.kind}('steel', degree=4), and dS also takes plus=. print(mesh) lists the parts."
            )
        if isinstance(where, Mesh):
            where, domain = None, where
        if rule not in (None, "nodal"):
            raise FormError(f"Unknown rule {rule!r}. Use rule='nodal', or leave it out for Gauss quadrature.")
        if degree is not None:
            degree = whole_number(degree, "The quadrature degree")
            check_size("quadrature degree", degree, "The quadrature degree")
        chosen: dict[str, Any] = {
            "where": where,
            "domain": None if domain is None else require_mesh(domain, "domain="),
            "degree": degree,
            "rule": rule,
            "plus": plus,
        }
        measure = replace(self, **{name: value for name, value in chosen.items() if value is not None})
        if measure.rule and measure.degree is not None:
            raise FormError("The nodal rule has its own points, so it takes no degree. Give one or the other.")
        return measure

    def __rmul__(self, integrand: Any) -> Form:
        if isinstance(integrand, Form):
            raise FormError(f"{integrand} is already an integral. Each term takes one measure.")
        integrand = as_expr(integrand)
        if integrand.shape:
            raise FormError(
                f"An integrand must be a scalar, not {integrand._described()}. Use inner(a, b) or dot(a, b)."
            )
        mesh = self.domain or next(iter(meshes_of(integrand.terminals)), None)
        if mesh is None:
            raise FormError(
                f"Nothing in '{integrand}' says which mesh to integrate over. Write {self.kind}(domain=mesh)."
            )
        node = expanded(integrand.graphs.item())
        node, domain = self._fitted(node)._resolve(node, mesh)
        return Form.of(mesh, [Summand.of(node, domain, integrand._text)], integrand.terminals)

    def __add__(self, other: Any) -> Form:
        raise FormError(
            f"The measure {self} cannot be added to. Join parts in a list, as in ds([1, 2]), and give each integrand "
            "its own measure, with brackets around a sum: (f + g)*dx."
        )

    __radd__ = __sub__ = __rsub__ = __add__

    def __mul__(self, other: Any) -> Form:
        raise FormError(f"The measure comes last: write ({other})*{self}.")

    def _fitted(self, node: Node) -> Measure:
        """With the rule of any functions in the integrand that are known at its points alone."""
        members = ((leaf, leaf.source) for leaf in node.leaves if isinstance(leaf.source, Member))
        degrees = {member.basis_of(leaf).rule_degree for leaf, member in members} - {None}
        if not degrees:
            return self
        if self.kind != "dx" or self.rule or len(degrees | ({self.degree} - {None})) > 1:
            rules = " and ".join(f"dx(degree={degree})" for degree in degrees)
            raise FormError(
                f"The integrand has 'Quadrature' functions that are known only at the points of {rules}, so it cannot "
                f"be integrated with {self}. Use one degree throughout, or first project them into 'DG'."
            )
        return replace(self, degree=degrees.pop())

    def _resolve(self, node: Node, mesh: Mesh) -> tuple[Node, Domain]:
        """The domain, and the integrand with its sides as the curve has them."""
        if self.kind == "dx" and self.where is None:
            return node, Domain("dx", None, repr(self), self.degree, self.rule)
        select = {"dx": Parts.cells, "ds": Parts.boundary, "dS": Parts.interior}[self.kind]
        selections, written = [Selection(mesh, self.where, select)], node
        entities = selections[0]()
        if self.plus is not None:
            selections.append(Selection(mesh, self.plus, Parts.cells))
            entities = rim(mesh, self.plus, entities, whole=self.where is not None)
        if self.kind == "dS" and (self.where is not None or self.plus is not None):
            node = oriented(node, mesh, entities, self.plus)
        whole = self.kind == "dx" and len(entities) == len(mesh.cells)
        domain = Domain(self.kind, None if whole else entities, repr(self), self.degree, self.rule)
        if self.kind == "dS":
            warn_of_lost_jumps(written, mesh, domain, named=self.where is not None or self.plus is not None)
        return node, following(domain, mesh, selections, sided=node is not written or self.plus is not None)

    def __repr__(self) -> str:
        given = {"": self.where, "plus=": self.plus, "degree=": self.degree, "rule=": self.rule}
        options = [
            key + ("..." if callable(value) else repr(value)) for key, value in given.items() if value is not None
        ]
        return f"{self.kind}({', '.join(options)})" if options else self.kind


dx, ds, dS = Measure("dx"), Measure("ds"), Measure("dS")


def PointSource(space: FunctionSpace, point: Any, magnitude: Any = 1.0) -> Form:
    """The linear form magnitude·v(point), to add to a right side.

    `point` is the coordinates of a point, rows of several points, or the name of tagged points.

    >>> from femlite import FunctionSpace, UnitIntervalMesh, assemble
    >>> assemble(PointSource(FunctionSpace(UnitIntervalMesh(2), "P", 1), 0.25, 4.0))
    array([2., 2., 0.])
    """
    v = TestFunction(space)
    mesh = space.mesh
    if isinstance(point, str) or callable(point) or (mesh.dim > 1 and isinstance(point, int)):
        x = mesh.topology.coordinates[:, mesh.parts.vertices(point)]
    else:
        x = real_array(point, "The position of a point source")
        if x.ndim > 2 or not x.size or (x.shape[-1:] != (mesh.space_dim,) and not (mesh.dim == 1 and x.ndim < 2)):
            raise MeshError(f"A point on this mesh has {mesh.space_dim} coordinates, but {point!r} was given.")
        x = np.array(x.reshape(-1, mesh.space_dim).T)
        if not (inside := points_within(mesh, x)[1]).all():
            raise outside_error(mesh, x[:, ~inside])
    if space.support is not None:
        reached = abs(space.fields[0].basis.tabulate(Points(mesh, x), ())).sum(axis=1) > 0
        if not (reached.all() or space.fields[0].basis.value_shape):
            raise MeshError(
                f"The point source at {format_point(x[:, reached.argmin()])} would have no effect, since the space "
                f"lives on {space.support.label}. Put it there."
            )
    integrand = inner(as_data(magnitude, v.shape, "The magnitude of a point source"), v)
    label = f"δ({point!r})" if x.shape[1] == 1 else f"δ({x.shape[1]} points)"
    summand = Summand.of(
        integrand.graphs.item(), Domain("point", x, label.replace("((", "(").replace("))", ")")), integrand._text
    )
    return Form.of(mesh, [summand], integrand.terminals)
