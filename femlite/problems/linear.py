"""A matrix together with its constraints, ready for any number of right sides."""

from __future__ import annotations

from functools import partial
from typing import TypeAlias

import numpy as np

from femlite.assembly import Assembler
from femlite.assembly.constraints import Constraints
from femlite.errors import InputTypeError, SingularError, SolverError
from femlite.forms import Form
from femlite.problems import singular
from femlite.problems.diagonal import by_division
from femlite.problems.nullspace import FreeConstants, ZeroMean
from femlite.problems.unknowns import Unknowns
from femlite.solvers.automatic import Automatic
from femlite.solvers.base import LinearSolver, Prepared, Result
from femlite.spaces import FunctionSpace
from femlite.support.arrays import Array, is_finite
from femlite.support.csr import times
from femlite.support.matrixfree import Matrix

Nullspace: TypeAlias = str | FunctionSpace | None
"""What `nullspace=` takes: "constant", "rigid", or the subspace whose constant is free."""


class LinearSystem:
    """Solves Pᵀ A (P·free + g) = Pᵀ b. The factors or the hierarchy are built once; `repeated` promises many solves."""

    def __init__(
        self,
        matrix: Matrix,
        constraints: Constraints,
        solver: LinearSolver | None = None,
        nullspace: Nullspace | FreeConstants = None,
        repeated: bool = False,
    ) -> None:
        self._matrix: Matrix | None = matrix
        self.constraints = constraints
        self.result = Result(np.zeros(0), [0.0])  # of the last solve, on the reduced system
        self._lifting: Array | None = None
        self._lifted: Array | None = None  # A·g
        self._solver = solver = require_solver(solver)
        unknowns = Unknowns(constraints.space, constraints.free)
        if not len(constraints.free):
            self._solve = lambda b, guess: Result(b, [0.0])
            return

        prepare, reduced = partial(prepared, solver=solver, repeated=repeated), constraints.reduce(matrix)
        if solver.scales_diagonally and any(field.basis.wavelets for field in constraints.space.fields):
            from femlite.problems.scaled import prepared_in_wavelets

            prepare = partial(prepared_in_wavelets, matrix=matrix, constraints=constraints, solver=solver)
        if isinstance(solver, Automatic) and (division := by_division(reduced, unknowns, nullspace)):
            self._solve = division
        elif nullspace is None:
            self._solve = prepare(reduced, unknowns)
        else:
            self._solve = ZeroMean(reduced, constraints, unknowns, nullspace, prepare)

    def solve(self, load: Array, lifting: Array | None = None, guess: Array | None = None) -> Array:
        """All the unknowns, given the full load b and the lifting g; None stands for g = 0.

        A lifting that is passed again must not have been changed in between.
        """
        self._lift(lifting)
        if self._lifted is not None:
            load = load - self._lifted
        constrained = not self.constraints.is_identity
        if constrained:
            load, guess = self.constraints.restrict(load), None if guess is None else guess.take(self.constraints.free)
        try:
            self.result = self._solver.result = self._solve(load, guess)
        except SingularError as error:
            raise singular.unexplained(error) from None
        values = self.constraints.expand(self.result.x) if constrained else self.result.x
        if not is_finite(values):
            raise SolverError("The solution holds NaN or infinity. Check the data, or rescale the problem.")
        return values if self._lifted is None else values + lifting

    def solve_once(self, load: Array, lifting: Array) -> Array:
        """As `solve`, but it first lets go of the unreduced matrix, so that the solver has that memory."""
        self._lift(lifting)
        self._matrix = None
        return self.solve(load, lifting)

    def _lift(self, lifting: Array | None) -> None:
        if lifting is not self._lifting:
            lifted = times(self._matrix, lifting) if lifting is not None and lifting.any() else None
            self._lifting, self._lifted = lifting, lifted


def prepared(matrix: Matrix, unknowns: Unknowns, solver: LinearSolver, repeated: bool = False) -> Prepared:
    """The solve with a reduced matrix, or a SingularError that names the cause."""
    hints = unknowns.hints(repeated)
    if not isinstance(solver, Automatic) or solver.inverse_on(hints) is None:  # else a large one like it just passed
        singular.refuse_free_motions(matrix, unknowns)
    try:
        return solver.prepare(matrix, hints)
    except SingularError as error:
        raise singular.unexplained(error) from None


def assembler_for(solver: LinearSolver, form: Form) -> Assembler:
    """What assembles a form into the kind of matrix or vector that the solver takes."""
    if not solver.distributed:
        return Assembler(form)
    from femlite.assembly.shared import SharedAssembler  # which loads MPI

    return SharedAssembler(form)


def require_solver(solver: object) -> LinearSolver:
    if solver is None:
        return Automatic()
    if not isinstance(solver, LinearSolver):
        raise InputTypeError(
            f"solver= takes None or an object such as solvers.Direct() or solvers.CG(), not {solver!r}."
        )
    return solver
