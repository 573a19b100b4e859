"""A problem with bounds, as a system for Newton's method in which some unknowns are held at their bounds."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from femlite.assembly.conditions import Conditions
from femlite.errors import InputError, InputTypeError, SerialError
from femlite.forms import Form
from femlite.problems.bounds import Bounds, nodal_bounds, under_conditions
from femlite.problems.linear import Nullspace, prepared
from femlite.problems.nonlinear import NonlinearSystem
from femlite.problems.unknowns import Unknowns
from femlite.solvers.automatic import Automatic
from femlite.solvers.base import LinearSolver, explicit
from femlite.solvers.nonlinear.complementarity import Complementarity
from femlite.solvers.nonlinear.held import BoundedMatrix
from femlite.solvers.nonlinear.newton import Inverse
from femlite.spaces import Function
from femlite.support.arrays import Array

_COMPLEX = "bounds= needs a real problem, since complex numbers have no order. Write it for two real fields."


class BoundedSystem(NonlinearSystem):
    """lower ≤ u ≤ upper, with F(u) = 0 wherever neither bound holds u.

    Before each step, the bounds that hold are chosen as those that hold the solution of the linearised problem. So the
    steps stay within the bounds, and F is evaluated nowhere else. The residual of a held unknown is how far it is from
    its bound.
    """

    def __init__(
        self, F: Form, u: Function, bcs: Conditions, solver: LinearSolver | None, J: Form | None, bounds: Bounds
    ) -> None:
        if u.values.dtype.kind == "c":
            raise InputTypeError(_COMPLEX)
        lower, upper = nodal_bounds(bounds, u.space)
        if isinstance(solver, LinearSolver) and solver.distributed:
            raise SerialError.of("A problem with bounds")
        super().__init__(F, u, bcs, solver, J)
        if "c" in (self._lifting.dtype.kind, self._constraints.prolongation.dtype.kind):
            raise InputTypeError(_COMPLEX)
        if self._u is not u and (order := u.space.local_order()) is not None:
            lower, upper = lower[order], upper[order]
        self._lower, self._upper = under_conditions(lower, upper, self._constraints, self._lifting)
        self._unknowns = Unknowns(self._u.space, self._constraints.free)
        self._sides: Array | None = None  # for each free unknown, −1 or 1 if a bound holds it
        self._held, self._targets = np.zeros(0, np.intp), np.zeros(0)
        self._reduced: tuple[object, BoundedMatrix] | None = None

    def solve(self, nullspace: Nullspace = None, **options: Any) -> Array:
        if nullspace is not None:
            raise InputError(
                "nullspace= cannot be combined with bounds=. A body that rests on its bounds needs neither. If a "
                "constant or a motion stays free, hold it with a DirichletBC at one point."
            )
        start = np.clip(self._u.values, self._lower, self._upper)
        x = self._newton(restate=self._choose, **options).solve(start).x
        x[self._held] = self._targets
        free = np.clip(x, self._lower, self._upper)[self._constraints.free]
        return self._as_given(self._constraints.expand(free) + self._lifting)

    def residual(self, x: Array) -> Array:
        residual = super().residual(x)
        if len(self._held):
            assert self._weight is not None
            miss = x[self._held] - self._targets
            residual[self._held] = self._weight[self._held] * np.where(abs(miss) > 1e-15 * abs(self._targets), miss, 0)
        return residual

    def linearise(self, x: Array) -> Inverse:
        system, matrix, constraints = self._system_at(x), self._slope(), self._constraints
        assert self._sides is not None
        held, free = self._sides != 0, constraints.free

        def inverse(residual: Array, accuracy: float) -> Array:
            miss = residual / self._weight
            misses, miss[free] = miss[free], 0
            load = residual[free] - constraints.restrict(matrix @ miss)
            return constraints.expand(system.solve(held, misses, load, min(accuracy, 1e-8))) + miss

        return inverse

    def _choose(self, x: Array) -> bool:
        """Choose the bounds that hold for the step from x, and tell whether they are others than before."""
        free, system = self._constraints.free, self._system_at(x)
        residual = self._equations(x) - self._constraints.restrict(self._slope() @ self._miss(x))
        lower, upper = self._lower[free], self._upper[free]
        if ((system.stiffness == 0) & (np.isfinite(lower) | np.isfinite(upper))).any():
            raise InputError(
                "A component with a bound does not act on its own equation, so it is unknown which way the bound "
                "pushes. Give it a mass or diffusion term, or start from values at which that term is not zero."
            )
        before, self._sides = self._sides, Complementarity(system, residual, lower, upper, x[free]).solve(self._sides)
        self._held, self._targets = free[self._sides != 0], np.where(self._sides < 0, lower, upper)[self._sides != 0]
        return before is None or not np.array_equal(before, self._sides)

    def _system_at(self, x: Array) -> BoundedMatrix:
        self._move_to(x)
        if (matrix := self._slope()).dtype.kind == "c":
            raise InputTypeError(_COMPLEX)
        if self._reduced is None or self._reduced[0] is not matrix:
            reduced = explicit(self._constraints.reduce(matrix))
            self._reduced = matrix, BoundedMatrix(reduced, self._unknowns.fields, self._prepare)
        return self._reduced[1]

    def _prepare(self, matrix: csr_array, rows: Array) -> Inverse:
        solver = Automatic() if isinstance(self._solver, Automatic) else self._solver  # the last matrix is no guide
        solve = prepared(matrix, self._unknowns.take(rows), solver)

        def inverse(load: Array, accuracy: float) -> Array:
            if isinstance(solver, Automatic):
                solver.rtol = accuracy
            self._solver.result = result = solve(load, None)
            return result.x

        return inverse

    def _move_to(self, x: Array) -> None:
        super()._move_to(np.clip(x, self._lower, self._upper))

    def _complex_data(self) -> str:
        return _COMPLEX
