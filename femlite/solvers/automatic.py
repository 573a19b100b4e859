"""The solver that `solver=None` stands for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from femlite.errors import SolverError
from femlite.solvers.base import (
    LARGEST_DENSE,
    ROUNDING_ASYMMETRY,
    LinearSolver,
    Prepared,
    Result,
    asymmetry,
    explicit,
    probe,
)
from femlite.solvers.direct.border import Bordered
from femlite.solvers.direct.cost import Cost, elimination_cost
from femlite.solvers.direct.dissection import dissect
from femlite.solvers.direct.lu import Factorisation
from femlite.solvers.hints import Hints
from femlite.solvers.iterative.coarsening import can_coarsen
from femlite.solvers.iterative.defect import to_convergence
from femlite.solvers.iterative.krylov import Method, conjugate_gradients, gmres, iteration, require_regular
from femlite.solvers.iterative.multigrid import VCycle
from femlite.solvers.iterative.preconditioners import Preconditioner
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix, MatrixFree, stored
from femlite.support.threads import serial_blas

_RTOL = 1e-10
_SMALL = 10_000  # unknowns; below this a factorisation is the quicker way to one solution
_SMALL_SOLID = 5_000
_SMALL_SADDLE = 10_000
_SMALL_IF_REPEATED = 2_000_000  # above this, factors take gigabytes
_MILD_ASYMMETRY = 0.1
_PATIENCE = 40  # iterations with a multigrid hierarchy
_PATIENCE_IF_INHERITED = 15
# In a solid, factors cost hundreds of iterations, and more the larger it is.
_PATIENCE_IN_SOLIDS = 200
_UNKNOWNS_AN_ITERATION = 200  # one more is allowed for each so many
_RESTART = 50
_AUXILIARY_EFFORT = 4
_MODEST_FACTORS = 1e8  # entries at the peak, about a gigabyte
# The time that an iteration takes for each entry of the matrix buys this many
_PRODUCTS = 25  # multiplications in an elimination, or
_SUBSTITUTIONS = 2  # entries of the factors in a solve


class Automatic(LinearSolver):
    """Multigrid-preconditioned CG for large definite problems, in the plane only scalar ones; else a factorisation.

    In a large solid, a velocity with its pressure gets the Schur complement, and an edge or a face element its
    auxiliary spaces.

    An iteration that stalls gives way to the factorisation. Given one matrix after another on the same unknowns, as in
    Newton's method, it first tries the previous hierarchy or factors as a preconditioner. `rtol` is read at each solve,
    so an outer iteration may loosen it. A solid of moderate size that is solved again and again is factorised once the
    iterations have cost as much as that.
    """

    def __init__(self) -> None:
        self.rtol = _RTOL
        self.last_inverse: tuple[Array, Preconditioner] | None = None  # the unknowns, and an inverse on them
        self.stalled_on: Array | None = None  # the unknowns of a saddle point that had to be factorised

    def prepare(self, matrix: Matrix, hints: Hints | None = None) -> Prepared:
        return _Attempts(self, matrix, hints)

    def inverse_on(self, hints: Hints | None) -> Preconditioner | None:
        """What is left of the previous matrix, if that was on these unknowns."""
        if hints and self.last_inverse and np.array_equal(self.last_inverse[0], hints.unknowns):
            return self.last_inverse[1]
        return None


class _Attempts:
    """Solves with the first of a series of methods that works, and stays with it."""

    def __init__(self, owner: Automatic, matrix: Matrix, hints: Hints | None) -> None:
        self._owner, self._matrix, self._hints = owner, matrix, hints
        self._solid = hints is not None and hints.dim > 2
        self._large = (
            hints is not None and hints.dim > 1 and matrix.shape[0] > (_SMALL_SOLID if self._solid else _SMALL)
        )
        self._large = self._large and stored(matrix).nnz > matrix.shape[0]
        self._inherited = owner.inverse_on(hints) if self._large and not isinstance(matrix, MatrixFree) else None
        self._remaining = list(self._methods())
        self._solve: Prepared | None = None
        self._solves = self._iterations = 0
        self._effort = 1  # of an iteration, beside one with a V-cycle

    def __call__(self, b: Array, guess: Array | None) -> Result:
        if not self._large or isinstance(self._matrix, MatrixFree):
            return self._first_that_works(b, guess)
        if self._solid and len(self._remaining) > 1 and self._factors_would_have_paid():
            self._remaining, self._solve = self._remaining[-1:], None
        with serial_blas(len(b)):
            result = self._first_that_works(b, guess)
        self._solves, self._iterations = self._solves + 1, self._iterations + self._effort * result.iterations
        return result

    def _factors_would_have_paid(self) -> bool:
        if self._solves < 3 or self._iterations < _PATIENCE or not (cost := self._cost) or cost.peak > _MODEST_FACTORS:
            return False
        direct = cost.products / _PRODUCTS + self._solves * cost.entries / _SUBSTITUTIONS
        return direct < self._iterations * stored(self._matrix).nnz

    @cached_property
    def _cost(self) -> Cost | None:
        tree = dissect(stored(self._matrix), self._hints) if self._hints and self._hints.repeated else None
        return tree and elimination_cost(stored(self._matrix), tree, self._asymmetry <= ROUNDING_ASYMMETRY)

    def _first_that_works(self, b: Array, guess: Array | None) -> Result:
        inherited, self._inherited = self._inherited, None  # a matrix that is used again earns its own
        if inherited is not None:
            with suppress(SolverError):
                limit = _PATIENCE if self._solid else _PATIENCE_IF_INHERITED
                result = self._preconditioned(inherited, limit, definite=False)(b, guess)
                rough = self._owner.rtol > _RTOL and self._solves < 3
                if rough and result.iterations <= limit // 2 and not self._solid:
                    self._inherited = inherited  # a line search asks again, and only roughly
                return result
            del inherited
        while True:
            try:
                self._solve = self._solve or self._remaining[0](self)
                return self._solve(b, guess)
            except SolverError:
                if len(self._remaining) == 1:
                    raise
                if self._hints and self._solve and self._remaining[0] is _Attempts._schur:
                    self._owner.stalled_on = self._hints.unknowns
                self._remaining, self._solve = self._remaining[1:], None

    def _methods(self) -> Iterator[Callable[[_Attempts], Prepared]]:
        matrix, hints = self._matrix, self._hints
        core = hints.border.rest if hints and hints.border else hints
        if isinstance(matrix, MatrixFree):
            yield partial(_Attempts._matrix_free, definite=True)
            yield partial(_Attempts._matrix_free, definite=False)
            if matrix.shape[0] > LARGEST_DENSE:
                return
        elif self._large and self._solid and hints and hints.large_kernel and len(hints.fields) == 1:
            yield _Attempts._auxiliary_space
        elif self._large and core and (self._solid or len(core.fields) == 1) and matrix.dtype.kind == "f":
            worth_factors = core.repeated and not self._solid and matrix.shape[0] <= _SMALL_IF_REPEATED
            if not worth_factors:
                yield _Attempts._multigrid
            if self._solid and len(core.fields) == core.dim + 1 and matrix.shape[0] > _SMALL_SADDLE:
                stalled = self._owner.stalled_on
                if stalled is None or not np.array_equal(stalled, core.unknowns):
                    yield _Attempts._schur
        yield _Attempts._direct

    @cached_property
    def _asymmetry(self) -> float:
        return asymmetry(self._matrix, self._diagonal)

    @cached_property
    def _diagonal(self) -> Array:
        return stored(self._matrix).diagonal().real

    def _leave_behind(self, inverse: Preconditioner | None) -> None:
        if self._large and self._hints:
            self._owner.last_inverse = None if inverse is None else (self._hints.unknowns, inverse)

    def _direct(self) -> Prepared:
        self._leave_behind(None)
        factors = Factorisation(explicit(self._matrix), self._hints)
        self._leave_behind(factors)
        return factors.solve

    def _multigrid(self) -> Prepared:
        self._leave_behind(None)
        border = self._hints and self._hints.border
        if border:
            bordered = Bordered(stored(self._matrix), border.rows)
            inverse = bordered.inverse(_Attempts(self._owner, bordered.core, border.rest)._cycle())
        else:
            inverse = self._cycle()
        self._leave_behind(None if self._hints and self._hints.large_kernel else inverse)
        return self._preconditioned(inverse, self._patience, not border and self._asymmetry <= ROUNDING_ASYMMETRY)

    def _schur(self) -> Prepared:
        from femlite.solvers.iterative.schur import SchurComplement

        self._leave_behind(None)
        if not can_coarsen(vector=True) or not can_coarsen():
            raise SolverError("The matrix does not suit multigrid.")
        inverse = SchurComplement(stored(self._matrix), self._hints)
        require_regular(*inverse.witness)
        solve = self._preconditioned(inverse, self._patience, definite=False)
        if self._hints and self._hints.in_pieces():  # one may turn about an edge
            solve(np.sqrt(np.abs(self._diagonal)) * probe(len(self._diagonal)), None)
        return solve

    def _auxiliary_space(self) -> Prepared:
        from femlite.solvers.iterative.auxiliary import AuxiliarySpace, is_like_mass

        matrix, real = stored(self._matrix), self._matrix.dtype.kind == "f"
        spaces = self._hints and self._hints.auxiliary()
        if real and (not spaces or not can_coarsen() or is_like_mass(matrix, spaces)):
            return self._multigrid()
        self._leave_behind(None)
        if not can_coarsen() or (real and self._asymmetry > _MILD_ASYMMETRY):
            raise SolverError("The matrix does not suit multigrid.")
        inverse, self._effort = AuxiliarySpace(matrix, self._hints), _AUXILIARY_EFFORT
        require_regular(matrix, inverse, _PATIENCE_IN_SOLIDS)
        return self._preconditioned(inverse, self._patience, real and self._asymmetry <= ROUNDING_ASYMMETRY)

    @property
    def _patience(self) -> int:
        return _PATIENCE_IN_SOLIDS + self._matrix.shape[0] // _UNKNOWNS_AN_ITERATION if self._solid else _PATIENCE

    def _cycle(self) -> Preconditioner:
        vector = self._hints is not None and len(self._hints.fields) > 1
        if self._diagonal.min() <= 0 or self._asymmetry > _MILD_ASYMMETRY or not can_coarsen(vector):
            raise SolverError("The matrix does not suit multigrid.")
        cycle: Preconditioner
        if large_kernel := self._hints is not None and self._hints.large_kernel:  # coarse levels would not help
            cycle = partial(np.multiply, 1 / self._diagonal)
        else:
            cycle = VCycle(stored(self._matrix), self._hints, 1500, np.float32, self._diagonal)
        if large_kernel or (vector and self._hints and self._hints.in_pieces()):
            # A free gauge, or a piece that turns about an edge, goes unnoticed under a balanced load, but not this one.
            load = np.sqrt(self._diagonal) * probe(len(self._diagonal))
            method = conjugate_gradients if self._asymmetry <= ROUNDING_ASYMMETRY else gmres
            self._iteration(method, cycle, self._patience)(load, None, _RTOL)
        return cycle

    def _matrix_free(self, definite: bool) -> Prepared:
        """To rounding, since spectral methods are that accurate."""
        if definite and (self._diagonal.min() <= 0 or self._asymmetry > ROUNDING_ASYMMETRY):
            raise SolverError("The matrix does not suit CG.")
        precondition: Preconditioner = np.copy
        with suppress(SolverError):
            precondition = Factorisation(stored(self._matrix), self._hints)
        solve = self._iteration(conjugate_gradients if definite else gmres, precondition, 2000)
        return lambda b, guess: solve(b, guess, self._owner.rtol if self._owner.rtol > _RTOL else 1e-14)

    def _preconditioned(self, precondition: Preconditioner, limit: int, definite: bool) -> Prepared:
        restarted = partial(gmres, restart=min(limit, _RESTART))
        solve = self._iteration(conjugate_gradients if definite else restarted, precondition, limit)
        return lambda b, guess: solve(b, guess, self._owner.rtol)

    def _iteration(
        self, method: Method, precondition: Preconditioner, limit: int
    ) -> Callable[[Array, Array | None, float], Result]:
        diagonal = self._diagonal if self._matrix.dtype.kind == "f" else None
        iterate = iteration(method, self._matrix, precondition, limit)
        return np.errstate(all="ignore")(to_convergence(iterate, self._matrix, self._hints, diagonal))
