"""Choosing the quadrature of an integral."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from femlite.errors import FormError, SpaceError
from femlite.forms.graph.evaluation import polynomial_degree
from femlite.forms.graph.nodes import Leaf
from femlite.forms.lowering import Integral
from femlite.forms.symbols import Member, SpatialCoordinate
from femlite.mesh import Mesh
from femlite.reference.cells import ReferenceCell
from femlite.reference.lagrange import discontinuous_lagrange
from femlite.reference.quadrature import Rule
from femlite.spaces.elements.runs import Run
from femlite.support.limits import check_size

if TYPE_CHECKING:
    from femlite.spaces.basis import Basis


def choose_rule(integral: Integral, run: Run) -> Rule:
    """Exact for polynomials. Any other factor counts as two degrees above the spaces, which keeps their rates."""
    domain, mesh, cell = integral.domain, run.mesh, run.shape
    members = [leaf for node in integral.sizing for leaf in node.leaves if isinstance(leaf.source, Member)]
    if domain.rule == "nodal":
        return _nodal_rule(run, [term.test for term in integral.terms if term.test] or members, domain.label)
    if domain.degree is not None:
        return cell.rule(domain.degree)

    bent = run.curved and not mesh.geometry.is_straight
    lowers = not run.curved and all(side.shape.is_simplex for side in run.sides)  # whether a derivative does

    def degree_of(leaf: Leaf) -> int | None:
        if bent and isinstance(leaf.source, SpatialCoordinate):
            return 2
        return leaf.source.degree_of(leaf if lowers else leaf._replace(derivatives=()))

    richest = max([1, *(_basis(leaf).polynomial_degree or 0 for leaf in members)]) if members else 6
    # On intervals points are cheap, and nodal exactness needs the load integrated to rounding.
    allowance = richest + (16 if mesh.dim == 1 else 2)
    estimates = [polynomial_degree(node, degree_of) for node in integral.sizing]
    degree = max(degree + allowance * rough for degree, rough in estimates)
    if run.curved:
        degree += degree_of_measure(cell, mesh, 1 + bent)
    check_size("estimated degree", degree, "The degree of the integrand", f"Choose a rule: {domain.kind}(degree=20)")
    return cell.rule(degree)


def degree_of_measure(cell: ReferenceCell, mesh: Mesh, order: int) -> int:
    """That of the Jacobian's determinant. On a facet or a surface the measure is a square root, and needs more."""
    degree = cell.dim * (order - 1) if cell.is_simplex else cell.dim * order - 1
    if cell.dim == mesh.space_dim:
        return degree
    return degree + 2 if cell.dim == mesh.dim else 10 if order == 2 else 2 + 4 * (cell.dim - 1)


def _nodal_rule(run: Run, leaves: list[Leaf], label: str) -> Rule:
    """On the nodes of these functions. Constants have none of their own, and take those of the others."""
    cell, shape, bases = run.shape, run.sides[0].shape, {_basis(leaf) for leaf in leaves}
    elements = {basis: basis.elements[shape] for basis in bases if basis.elements}
    degree = max((basis.polynomial_degree or 0 for basis in bases), default=1)
    nodes = {element.points.tobytes() for element in elements.values() if element.degree}
    if len(nodes) > 1 or {basis.polynomial_degree for basis in bases} - {0, degree}:
        raise FormError(f"{label} is ambiguous here: its functions have different nodes. Use one degree.")
    if not cell.dim:
        return cell.rule(0)
    for basis, own in elements.items():
        if own.degree and nodes != {discontinuous_lagrange(own.cell, degree).points.tobytes()}:
            if own.cell is cell:
                return own.nodal_rule()
            raise SpaceError(
                f"The nodes of {basis.family!r} on a facet do not fix its values there. Leave the rule out."
            )
    return discontinuous_lagrange(cell, degree).nodal_rule()


def _basis(leaf: Leaf) -> Basis:
    return cast(Member, leaf.source).basis_of(leaf)
