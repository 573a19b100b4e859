"""Direct solution."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.linalg import LinAlgError
from scipy.sparse import csr_array

from femlite.errors import SingularError, SolverError, warn
from femlite.solvers.accuracy import Fields
from femlite.solvers.base import (
    UNDERFLOW,
    LinearSolver,
    Prepared,
    Result,
    by_parts,
    explicit,
    is_hermitian,
    norm,
    probe,
)
from femlite.solvers.direct import factors
from femlite.solvers.direct.border import Bordered
from femlite.solvers.direct.cost import elimination_cost
from femlite.solvers.direct.dissection import dissect
from femlite.solvers.direct.factors import Inverse
from femlite.solvers.direct.multifrontal import Multifrontal
from femlite.solvers.direct.scaling import couples_alike, damp, equilibrate
from femlite.support.arrays import Array
from femlite.support.csr import times
from femlite.support.matrixfree import Matrix
from femlite.support.threads import serial_blas

if TYPE_CHECKING:
    from femlite.solvers.hints import Border, Hints

_SINGULAR = 5e14  # an inverse this large, of a matrix scaled to entries of order 1, leaves no digit right
_SUSPECT = 1e13  # from here on the verdict is left to a method with full pivoting
_STABLE = 1e-14  # a backward error that needs no refinement
_REFINABLE = 1e-9
_FRONTAL = 12_000  # unknowns, from which nested dissection beats SuperLU
_FRONTAL_IN_SOLIDS = 6_000
_MODEST = 20_000_000  # entries of a matrix from a plane mesh, whose factors then take 3 GB at most
_CHECK_EVERY = 32
_FEW = 100  # rows of a bare matrix, as of a system of ODEs, in which each unknown may have units of its own


class Direct(LinearSolver):
    """LU factorisation. It refuses a matrix that is singular to rounding, and checks the residual.

    >>> Direct().solve([[2, 0], [0, 4]], [2, 2]).x
    array([1. , 0.5])
    """

    def prepare(self, matrix: Matrix, hints: Hints | None = None) -> Prepared:
        return Factorisation(explicit(matrix), hints).solve


class Banded(LinearSolver):
    """Elimination within the band, for problems on intervals: the Thomas algorithm if the matrix is tridiagonal."""

    def prepare(self, matrix: Matrix, hints: Hints | None = None) -> Prepared:
        return Factorisation(explicit(matrix), hints, factors.reordered_band).solve


class Factorisation:
    """The factors of a sparse matrix, by the quickest method that proves accurate on a trial solve.

    Calling it applies the inverse, refined if the trial showed the need. `solve` also checks the residual.
    With `hints`, a large matrix is factorised several times as fast, or refused at once if memory is too small.
    """

    def __init__(
        self,
        matrix: csr_array,
        hints: Hints | None = None,
        method: Callable[[csr_array], Inverse] | None = None,
    ) -> None:
        self._matrix = matrix
        self._repeated, self._solves = hints is not None and hints.repeated, 0
        self._factorise(hints, hints.fields if hints and len(hints.fields) > 1 else None, method)
        if hints is None and not self._growth <= _SUSPECT and 1 < matrix.shape[0] <= _FEW:
            self._factorise(None, Fields([slice(k, k + 1) for k in range(matrix.shape[0])]), method)
        if not self._growth < _SINGULAR:
            raise SingularError("The matrix is singular to working precision.")
        self._inverse = by_parts(self._factors, matrix)

    def _factorise(
        self, hints: Hints | None, fields: Fields | None, method: Callable[[csr_array], Inverse] | None
    ) -> None:
        self._rows, self._columns, scaled = equilibrate(self._matrix, fields)
        if hints and hints.border:
            self._rows, self._columns = damp(scaled, hints.border.rows, self._rows, self._columns)
        trial = probe(scaled.shape[0])
        for factorise, final in [(method, True)] if method else _methods(scaled, hints, fields):
            try:
                with np.errstate(all="ignore"), serial_blas(len(trial)):
                    self._factors = inverse = factorise(scaled)
                    image = inverse(trial)
                    error = norm(trial - times(scaled, image)) / (norm(image) + norm(trial))
                    growth = norm(image) / norm(trial)
                    if growth * len(trial) > _SUSPECT / 100:  # the trial saw only a part of the worst vector
                        growth = norm(inverse(image / norm(image)))
            except (LinAlgError, SingularError):
                error = growth = np.inf
            if final or (error <= _REFINABLE and growth <= _SUSPECT and error * growth < 1e-2):
                break
        self._stable, self._growth = error <= _STABLE, growth

    def __call__(self, b: Array) -> Array:
        return self._apply(b) if self._stable else self._refined(b).x

    def solve(self, b: Array, guess: Array | None = None) -> Result:
        """Factors that have proved stable stay so, and in a long series only some of their residuals are formed."""
        self._solves += 1
        if self._solves == 1 and self._growth > _SUSPECT:
            warn(
                f"The system is nearly singular (its condition number is about {self._growth:.0e}), so the solution "
                "may have only two or three correct digits. Look for a condition or a term that barely holds."
            )
        if self._repeated and self._stable and self._solves > 2 and self._solves % _CHECK_EVERY:
            return Result(self._apply(b), [])
        return self._refined(b)

    def negatives(self) -> int | None:
        """How many eigenvalues of a real symmetric matrix are negative, if the factors show that at little cost."""
        return self._factors.negatives() if isinstance(self._factors, Multifrontal) else None

    def for_blocks(self, width: int) -> Inverse | None:
        """The inverse for `width` columns at a time, if they cost far less together than one by one."""
        if not (self._stable and isinstance(self._factors, Multifrontal)):
            return None
        rows, columns = (np.repeat(scales, width).reshape(-1, width) for scales in (self._rows, self._columns))
        return lambda b: np.multiply(x := self._inverse(rows * b), columns, out=x)

    def _apply(self, b: Array) -> Array:
        return self._columns * self._inverse(self._rows * b)

    def _refined(self, b: Array) -> Result:
        x, previous = self._apply(b), np.inf
        while True:
            residual = b - times(self._matrix, x)
            size = norm(x / self._columns) + norm(self._rows * b)
            if not np.isfinite(size):
                raise SolverError("The solution overflows to NaN or infinity. Check the data, or rescale the problem.")
            error = norm(self._rows * residual)
            if error <= _STABLE * size or previous / 2 < error <= 100 * _STABLE * size:
                return Result(x, [norm(b), norm(residual)])
            if error > previous / 2:
                if norm(residual) <= UNDERFLOW:
                    return Result(x, [norm(b), norm(residual)])
                raise SolverError("The direct solver cannot make the residual small: the matrix is nearly singular.")
            x, previous, self._stable = x + self._apply(residual), error, False


def _methods(
    matrix: csr_array, hints: Hints | None, fields: Fields | None
) -> Iterator[tuple[Callable[[csr_array], Inverse], bool]]:
    """The methods to try, quickest first, each with whether it pivots fully and so has the last word."""
    size = matrix.shape[0]
    if matrix.nnz <= 3 * size and max(factors.bandwidths(matrix)) <= 1:
        yield factors.banded, True
    if matrix.nnz > size**2 / 5:
        yield factors.dense, True
    if hints and hints.border:
        yield partial(_bordered, border=hints.border), True
    solid = hints is not None and hints.dim > 2
    if (
        size >= (_FRONTAL_IN_SOLIDS if solid else _FRONTAL)
        and hints
        and hints.dim > 1
        and (tree := dissect(matrix, hints))
    ):
        symmetric = matrix.dtype.kind == "f" and is_hermitian(matrix)
        symmetric = symmetric and (fields is None or couples_alike(matrix, fields))
        if solid or matrix.nnz > _MODEST:
            elimination_cost(matrix, tree, symmetric).require_memory(matrix)
        yield partial(Multifrontal, tree=tree, symmetric=symmetric), False
        if not matrix.diagonal().all():
            from femlite.solvers.direct.saddle import nudged

            yield partial(nudged, tree=tree, symmetric=symmetric), False
    if np.abs(matrix.diagonal()).min() > 1e-3:
        yield partial(factors.superlu, on_diagonal=True), False
    yield factors.superlu, True


def _bordered(matrix: csr_array, border: Border) -> Inverse:
    """A dense row would fill the factors, and slow their ordering down."""
    bordered = Bordered(matrix, border.rows)
    try:
        core = Factorisation(bordered.core, border.rest)
    except SingularError:  # the springs may have missed what the core leaves free
        return factors.superlu(matrix)
    return bordered.inverse(core)
