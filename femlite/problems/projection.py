"""The projection of data from another mesh."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from scipy.sparse import block_diag, csr_array

from femlite.assembly import across
from femlite.assembly.constraints import Constraints
from femlite.forms import TestFunction, TrialFunction, dx, inner
from femlite.forms.expr import Expr
from femlite.forms.visitors import visiting
from femlite.problems.linear import LinearSystem, assembler_for, require_solver
from femlite.solvers.base import LinearSolver
from femlite.spaces import Function, FunctionSpace
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.spaces.supports.region import RegionBasis


def brought_over(data: Expr, space: FunctionSpace, solver: LinearSolver | None) -> Expr:
    """The data, or their projection if they hold something of another mesh. Both have the same ∫ data·v dx."""
    if not across.crosses(data, space):
        return data
    bases = [field.basis for field in space.fields]
    if any(basis.rule_degree is not None or (basis.support and not basis.support.is_region) for basis in bases):
        return data  # it is read at the points of the space's own rule
    if space.support is not None and space.basis is not None and not space.basis.is_global:
        within = space.on_bases([cast("RegionBasis", space.basis).inner] * len(bases))  # the data may end at the rim
        return Function(space, _projected(visiting(data, within.mesh), within, solver))
    return Function(space, _projected(data, space, solver))


def _projected(data: Expr, space: FunctionSpace, solver: LinearSolver | None) -> Array:
    if space.is_transformed:
        return space.from_local(_projected(data, space.local(), solver))
    graphs = data.graphs.copy()
    for field, own in zip(space.fields, space.graphs_by_field(data), strict=True):
        graphs.flat[field.components.start : field.components.stop] = own
    load, solver = across.load(Expr(graphs, data._text, data), space), require_solver(solver)
    if space.fields[0].basis.norm_degree is None:
        pair: list[Expr] = [TrialFunction(space), TestFunction(space)]
        if len(given := [k for field in space.fields for k in field.components]) < space.width:  # a symmetric tensor
            pair = [Expr(f.graphs.ravel()[given], f._text, f) for f in pair]
        mass = assembler_for(solver, inner(*pair) * dx).assemble()
    else:  # the family's own rule is coarser than the load's, and the two together would smear the data
        mass = csr_array(block_diag([across.exact_mass(field.basis) for field in space.fields], format="csr"))
    constraints = Constraints(space)
    return LinearSystem(mass, constraints, solver).solve_once(load, constraints.lifting())
