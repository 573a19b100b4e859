"""`solve` and `project`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.assembly import BoundaryCondition, assemble
from femlite.assembly.conditions import Conditions, condition_list, flux_terms
from femlite.assembly.constraints import Constraints
from femlite.assembly.local import is_restated, local_conditions, local_form
from femlite.assembly.recent import Template, recalling
from femlite.errors import FormError, InputTypeError, SpaceError
from femlite.forms import Form, TestFunction, TrialFunction, action, lhs, rhs
from femlite.forms.callables import Data, as_data
from femlite.forms.form import Equation
from femlite.forms.offsets import on_common_rules, on_constants
from femlite.forms.visitors import visiting
from femlite.problems.linear import LinearSystem, Nullspace, assembler_for, require_solver
from femlite.problems.unknowns import fields_of
from femlite.solvers.base import LinearSolver
from femlite.spaces import Function, FunctionSpace
from femlite.spaces.function import ones_in
from femlite.spaces.products import product_on
from femlite.spaces.space import require_space
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix

if TYPE_CHECKING:
    from femlite.problems.bounds import Bounds

_FAR = 100  # times the variation: an offset that costs more digits than this is worth a second solve


def solve(
    equation: Equation,
    u: Function | None = None,
    bcs: Conditions = (),
    solver: LinearSolver | None = None,
    *,
    nullspace: Nullspace = None,
    J: Form | None = None,
    rtol: float | None = None,
    max_iterations: int | None = None,
    monitor: Callable[[float], object] | None = None,
    bounds: Bounds | None = None,
) -> Function:
    """Solve `a == L` or `F == 0` and return the solution, in `u` if that is given. After an error `u` is as it was.

    `nullspace="constant"` picks the solution of zero mean of a pure Neumann or periodic problem, and
    `nullspace="rigid"` that of a free body without mean translation or rotation.

    `bounds=(lower, upper)` keeps the value at each node between the two; None stands for no bound. The equation then
    holds wherever the solution touches neither.

    `F == 0` is solved by Newton's method from the values in `u`, until the estimated error of each component is below
    `rtol` (1e-10) times its variation, in at most `max_iterations` (50) steps. `J` replaces the derived Jacobian,
    `monitor` is called with the norm of each residual, and `solver` solves for the steps.

    >>> from femlite import DirichletBC, UnitIntervalMesh, dx
    >>> V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    >>> u, v = TrialFunction(V), TestFunction(V)
    >>> solve(u.dx(0) * v.dx(0) * dx == v * dx, bcs=DirichletBC(V, 0))(0.5)
    0.125
    """
    if not isinstance(equation, Equation):
        raise InputTypeError(
            f"solve takes an equation, a == L or F == 0, not {type(equation).__name__}. For a matrix and a vector, "
            "use solvers.Direct().solve(A, b)."
        )
    if u is not None and not isinstance(u, Function):
        misplaced = isinstance(u, BoundaryCondition | list | tuple)
        hint = "Pass conditions as bcs=..." if misplaced else "Make one with Function(V), or leave it out."
        raise InputTypeError(f"The second argument of solve is the Function to fill, not {u!r}. {hint}")
    options: dict[str, Any] = {"J": J, "rtol": rtol, "max_iterations": max_iterations, "monitor": monitor}
    options = {name: value for name, value in options.items() if value is not None}
    if equation.left.trial_space is None and bounds is not None:
        return _solve_bounded(_residual_form(equation), u, bcs, solver, nullspace, bounds, **options)
    if equation.left.trial_space is None:
        from femlite.problems.nonlinear import solve_nonlinear

        return solve_nonlinear(_residual_form(equation), u, bcs, solver, nullspace, **options)
    if options:
        raise InputTypeError(
            f"{next(iter(options))}= belongs to Newton's method, but this problem is linear. To steer its solver, "
            "pass one, as in solver=solvers.CG(rtol=1e-8, max_iterations=100)."
        )
    a, load = linear_forms(equation, bcs)
    space = a.trial_space
    assert space is not None
    if u is not None and u.space != space:
        raise SpaceError(f"The Function to fill is in {u.space}, but the trial function is in {space}. Use one space.")
    if bounds is not None:
        unknown = Function(space) if u is None else u.copy()  # u itself may be data of the problem
        essential = [bc for bc in condition_list(bcs) if bc.residual(unknown, space) is None]
        values = _solve_bounded(action(a, unknown) - load, unknown, essential, solver, nullspace, bounds, J=a).values
    elif not is_restated(space):
        values = _solve_linear(a, load, bcs, require_solver(solver), nullspace)
    else:
        nullspace = nullspace.local() if isinstance(nullspace, FunctionSpace) else nullspace
        restated = local_form(a), local_form(load), local_conditions(bcs, space)
        values = space.from_local(_solve_linear(*restated, require_solver(solver), nullspace))
    if u is None:
        return (Function._adopting if solver is None else Function)(space, values)  # a solver keeps its result
    u.values = values
    return u


def project(f: Data, space: FunctionSpace, bcs: Conditions = (), solver: LinearSolver | None = None) -> Function:
    """The best approximation of `f` in the L2 norm: ∫ u v = ∫ f v for all v. `f` may live on another mesh."""
    from femlite.problems.projection import brought_over

    given = visiting(as_data(f, require_space(space, "project(f, V)").shape, "The function to project"), space.mesh)
    data = brought_over(given, space, solver)
    if data is not given and isinstance(data, Function) and not bcs:
        return data
    u, v = TrialFunction(space), TestFunction(space)
    return solve(product_on(space, u, v) == product_on(space, data, v), bcs=bcs, solver=solver)


def _solve_bounded(
    F: Form,
    u: Function | None,
    bcs: Conditions,
    solver: LinearSolver | None,
    nullspace: Nullspace,
    bounds: Bounds,
    **options: Any,
) -> Function:
    from femlite.problems.bounded import BoundedSystem
    from femlite.problems.nonlinear import solve_nonlinear

    return solve_nonlinear(F, u, bcs, solver, nullspace, partial(BoundedSystem, bounds=bounds), **options)


def _solve_linear(a: Form, load: Form, bcs: Conditions, solver: LinearSolver, nullspace: Nullspace) -> Array:
    assert a.trial_space is not None
    constraints = Constraints(a.trial_space, bcs, a)
    vector, lifting = _assembled(load, solver), constraints.lifting()

    def finished(values: Array, system: LinearSystem, matrix: Callable[[], Matrix], solver: LinearSolver) -> Array:
        if np.iscomplexobj(values):
            a.require_complex_linear()
        return _polished(values, a, vector, system, matrix, solver) if nullspace is None else values

    def afresh() -> Array:
        system = LinearSystem(assembler_for(solver, a).assemble(), constraints, solver, nullspace)
        values = system.solve_once(vector, lifting)
        return finished(values, system, cache(lambda: assembler_for(solver, a).assemble()), solver)

    def again(seen: Template) -> Array:
        from femlite.problems.repeated import Systems

        systems = seen.kept(Systems, *seen.forms, seen.room)
        kept = systems.present(constraints, solver, nullspace)
        seen.versions = max(len(systems), 1)
        values = finished(kept.system.solve(vector, lifting), kept.system, lambda: kept.matrix, kept.solver)
        vars(solver).update(vars(kept.solver))  # its result, and whatever else it notes of a solve
        return values

    return afresh() if solver.distributed else recalling([a], "solve", afresh, again)


def _assembled(form: Form, solver: LinearSolver) -> Array:
    return assembler_for(solver, form).assemble() if solver.distributed else assemble(form)


def _polished(
    values: Array, a: Form, load: Array, system: LinearSystem, matrix: Callable[[], Matrix], solver: LinearSolver
) -> Array:
    """The solution, corrected if it has a large offset.

    The rows of a stiffness matrix add up to zero only to rounding, which an offset turns into a source. The form
    itself knows that a constant has no derivative.
    """
    fields, result = fields_of(system.constraints.space), solver.result
    for _ in range(3):
        if not (offsets := fields.offsets(values, _FAR)).any():
            break
        rest = load - _assembled(on_constants(a, offsets, ones_in(system.constraints.space)), solver)
        correction = system.solve(rest - matrix() @ (values - fields.constants(offsets, len(values))))
        values = values + correction
        if (fields.magnitude(correction) <= fields.tolerance(values, 0.1))[offsets != 0].all():
            break
    solver.result = result
    return values


def _residual_form(equation: Equation) -> Form:
    F, right = equation
    if F.rank == 0:
        raise FormError(f"{F} has no TestFunction. To make an energy stationary, solve derivative(E, u) == 0.")
    if right is not None and right.trial_space is not None:
        raise FormError(f"The TrialFunction belongs on the left of a == L, but it is on the right: {right}.")
    return equation.residual


def linear_forms(equation: Equation, bcs: Conditions) -> tuple[Form, Form]:
    """The two sides of a == L, with the terms of the Neumann and Robin conditions."""
    a, load = equation
    a.require_one_rank()
    if load is None or (load.rank == 0 and not load.integrals):
        load = rhs(a)
    load.require_one_rank()
    if load.rank != 1:
        raise FormError(f"The right side of a == L needs a TestFunction and no TrialFunction, but it is {load}.")
    if not a.trial_space == a.test_space == load.test_space:
        different = "on different meshes" if a.mesh is not load.mesh else "of different spaces"
        raise FormError(f"{equation} has trial or test functions {different}. Take them all from one space.")
    space = a.trial_space
    assert space is not None
    for term in flux_terms(bcs, TrialFunction(space), space):
        a, load = a + lhs(term) if term.trial_space else a, load + rhs(term)
    a, load = on_common_rules([a, load], TrialFunction(space))
    return a, load
