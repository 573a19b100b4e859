"""A residual form and its conditions, as the vectors and inverses that Newton's method works on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from femlite.assembly.conditions import Conditions, DirichletBC, SlipBC, condition_list, flux_terms
from femlite.assembly.constraints import Constraints
from femlite.assembly.local import is_restated, local_form, localized
from femlite.errors import FormError, InputError, InputTypeError, SpaceError
from femlite.forms import Form
from femlite.forms.form import require_form
from femlite.forms.graph.evaluation import Watch
from femlite.forms.transformations import linearised
from femlite.problems.linear import LinearSystem, Nullspace, assembler_for, require_solver
from femlite.problems.nullspace import FreeConstants
from femlite.problems.unknowns import fields_of
from femlite.solvers.automatic import Automatic
from femlite.solvers.base import LinearSolver
from femlite.solvers.nonlinear.newton import Inverse, Newton
from femlite.spaces import Function, FunctionSpace
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix, stored


class NonlinearSystem:
    """Pᵀ F(u) = 0 with u = P·free + g. It evaluates in `u`, and so overwrites it.

    The residual has Pᵀ F(u) at the free unknowns, and at the others how far u misses its conditions. So a start
    need not meet them: the first step spreads the boundary data smoothly, where setting them would distort the cells
    along the boundary.
    """

    def __init__(
        self, F: Form, u: Function, bcs: Conditions, solver: LinearSolver | None, J: Form | None = None
    ) -> None:
        natural, self._solver = flux_terms(bcs, u, u.space), require_solver(solver)
        if any(u in bc.terminals for bc in condition_list(bcs) if isinstance(bc, DirichletBC | SlipBC)):
            raise FormError(
                f"The value of a DirichletBC or SlipBC holds the unknown {u}. For its present values, use {u}.copy()."
            )
        J = sum((linearised(term, u) for term in natural), linearised(F, u) if J is None else J)
        if not J.integrals:
            raise FormError(f"{F} does not depend on the Function {u} that is solved for. Write the form with it.")
        if u.values.dtype.kind == "c":
            J.require_complex_linear()
        self._given, self._u, whole = u, u, sum(natural, F)
        if is_restated(u.space):
            whole, self._u, bcs = localized(whole, u, bcs)
            F, J = local_form(F, {u: self._u}), local_form(J, {u: self._u})
        self._constraints = Constraints(self._u.space, bcs, F, self._u)
        self._lifting, self._fields = self._constraints.lifting(), fields_of(self._u.space)
        self._residual, self._jacobian = assembler_for(self._solver, whole), assembler_for(self._solver, J)
        self._watch = Watch(leaf.source for summand in J.summands for leaf in summand.integrand.leaves)
        self._weight: Array | None = None  # turns a miss of the conditions into the units of the equations
        self._system: LinearSystem | None = None
        self._free: FreeConstants | None = None

    def solve(self, nullspace: Nullspace = None, **options: Any) -> Array:
        """The solution's values, from the present ones. `options` are Newton's."""
        constraints, start = self._constraints, self._u.values.copy()
        if self._miss(start).any():
            self._slope()
        if isinstance(nullspace, FunctionSpace) and self._u is not self._given:
            nullspace = nullspace.local()
        if isinstance(nullspace, str) and nullspace == "rigid":
            self._move_to(np.zeros_like(start))  # the tangent of a stressed body resists rotations
        if nullspace is not None:
            self._free = FreeConstants(constraints.reduce(self._slope()), constraints, nullspace)
            free = start[constraints.free]
            start += constraints.expand(self._free.centred(free) - free)
        values = self._newton(**options).solve(start).x
        if self._free is not None:
            imbalance = self._free.imbalance(-self._equations(values))
            self._free.check_balance(imbalance, constraints.reduce(self._slope()), values[constraints.free])
        return self._as_given(values)

    def residual(self, x: Array) -> Array:
        equations = self._equations(x)
        if self._free is not None:
            equations = equations - self._free.imbalance(equations) @ self._free.means
        miss = self._miss(x)
        residual = (miss if self._weight is None else self._weight * miss).astype(x.dtype, copy=False)
        residual[self._constraints.free] = equations
        return residual

    def linearise(self, x: Array) -> Inverse:
        self._move_to(x)
        matrix = self._slope()
        self._system = self._system or LinearSystem(matrix, self._constraints, self._solver, self._free)
        system, free = self._system, self._constraints.free

        def inverse(residual: Array, accuracy: float) -> Array:
            if isinstance(self._solver, Automatic):
                self._solver.rtol = accuracy
            load, miss = np.zeros(len(x), residual.dtype), residual / self._weight
            load[free], miss[free] = residual[free], 0
            return system.solve(load, miss)

        return inverse

    def _newton(self, **options: Any) -> Newton:
        return Newton(self.residual, self.linearise, fields=self._fields, equations=self._fields, **options)

    def _slope(self) -> Matrix:
        """The Jacobian at the present values. One that has not changed keeps its factors."""
        if self._watch.changed():
            self._system, self._matrix = None, self._jacobian.assemble()
            self._watch.remember()
        if self._weight is None:
            sizes = self._fields.magnitude(stored(self._matrix).diagonal())
            self._weight = self._fields.filled(np.where(sizes > 0, sizes, 1), self._u.space.dim)
        return self._matrix

    def _move_to(self, x: Array) -> None:
        """The user's own Function follows, for a monitor or a Python function may read it."""
        self._u.values = x
        if self._u is not self._given:
            self._given.values = self._as_given(x)

    def _as_given(self, x: Array) -> Array:
        return x if self._u is self._given else self._given.space.from_local(x)

    def _miss(self, x: Array) -> Array:
        miss = x - self._constraints.expand(x[self._constraints.free]) - self._lifting
        return np.where(np.abs(miss) > 1e-15 * np.abs(x), miss, 0)

    def _equations(self, x: Array) -> Array:
        self._move_to(x)
        vector = self._constraints.restrict(self._residual.assemble())
        if np.result_type(vector, self._lifting) != x.dtype and x.dtype.kind != "c":
            raise InputTypeError(self._complex_data())
        return vector

    def _complex_data(self) -> str:
        return (
            f"The problem has complex data, but its unknown {self._u} is real. Make it with Function(V, dtype=complex)."
        )


def solve_nonlinear(
    F: Form,
    u: Function | None,
    bcs: Conditions,
    solver: LinearSolver | None,
    nullspace: Nullspace,
    make_system: Callable[..., NonlinearSystem] = NonlinearSystem,
    J: Form | None = None,
    **options: Any,
) -> Function:
    """Solve F(u) = 0 into `u`, which keeps its values if that fails."""
    if u is None:
        raise InputTypeError(
            f"{F} has no TrialFunction. For a nonlinear problem, name the unknown: solve(F == 0, u, bcs). "
            "For a linear one, write it with u = TrialFunction(V)."
        )
    if u.space != F.test_space:
        raise SpaceError(f"The unknown is in {u.space}, but the test function is in {F.test_space}. Use one space.")
    if J is not None and not (require_form(J, "J=").rank == 2 and J.trial_space == J.test_space == u.space):
        raise FormError(f"J= takes a bilinear form on the space of the unknown, not {J}.")
    if not callable(options.get("monitor", print)):
        raise InputTypeError("monitor= takes a function of the residual norm, such as print or a list's append.")
    values = u.values.copy()
    system = make_system(F, u, bcs, solver, J)
    try:
        values = system.solve(nullspace, **options)
    except InputError as error:
        if "NaN" not in str(error):
            raise
        raise InputError(f"{error}\nNewton's method starts from the values in {u}: try another start.") from None
    finally:
        u.values[:] = values
    return u
