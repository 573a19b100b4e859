"""Sparse direct solution."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from femlite.arrays import Array
from femlite.errors import SingularError, SolverError
from femlite.solvers.base import LinearSolver, Prepared, Result, norm, probe
from femlite.spaces.matrixfree import Matrix, MatrixFree

if TYPE_CHECKING:
    from femlite.solvers.structure import Structure

_LARGEST_DENSE = 5000
_SINGULAR = 5e14  # an inverse this large, of a matrix scaled to entries of order 1, leaves no digit right
_STABLE = 1e-13  # a backward error that needs no refinement


class Direct(LinearSolver):
    """Sparse LU factorisation. It refuses a matrix that is singular to rounding, and checks each residual.

    >>> Direct().solve([[2, 0], [0, 4]], [2, 2]).x
    array([1. , 0.5])
    """

    def prepare(self, matrix: Matrix, structure: Structure | None = None) -> Prepared:
        if isinstance(matrix, MatrixFree):
            if not self.can_store(matrix):
                raise SolverError(
                    f"A dense matrix of {matrix.shape[0]} rows is too large to factorise. Use solver=None."
                )
            matrix = csr_array(matrix.toarray())
        return Factorisation(matrix).solve

    @staticmethod
    def can_store(matrix: MatrixFree) -> bool:
        return matrix.shape[0] <= _LARGEST_DENSE


class Factorisation:
    """The factors of a sparse matrix. Calling it applies the inverse; `solve` also checks the residual."""

    def __init__(self, matrix: csr_array) -> None:
        self._matrix = matrix
        self._rows, self._columns, scaled = _equilibrate(matrix)
        self._complex = matrix.dtype.kind == "c"
        # Pivots on the diagonal keep the fill of a symmetric ordering. A trial solve shows whether that was safe.
        trial = probe(matrix.shape[0])
        for on_diagonal in (True, False) if np.abs(scaled.diagonal()).min() > 1e-3 else (False,):
            self._inverse = _factorise(scaled, on_diagonal)
            image = self._inverse(trial)
            if norm(trial - scaled @ image) <= 1e3 * _STABLE * (norm(image) + norm(trial)):
                break
        with np.errstate(all="ignore"):
            growth = norm(self._inverse(image / norm(image)))
        if not growth < _SINGULAR:
            raise SingularError("The matrix is singular to working precision.")

    def __call__(self, b: Array) -> Array:
        b = self._rows * b
        if b.dtype.kind == "c" and not self._complex:
            return self._columns * (self._inverse(b.real) + 1j * self._inverse(b.imag))
        return self._columns * self._inverse(b)

    def solve(self, b: Array, guess: Array | None = None) -> Result:
        x = self(b)
        for _ in range(4):
            residual = b - self._matrix @ x
            size = norm(x / self._columns) + norm(self._rows * b)
            if norm(self._rows * residual) <= _STABLE * size < np.inf:
                return Result(x, [norm(b), norm(residual)])
            if not np.isfinite(size):
                raise SolverError("The solution overflows to NaN or infinity. Check the data, or rescale the problem.")
            x = x + self(residual)
        raise SolverError("The direct solver cannot make the residual small: the matrix is nearly singular.")


def _equilibrate(matrix: csr_array) -> tuple[Array, Array, csr_array]:
    """Powers of two for the rows and the columns that bring the largest entry of each near 1, and the result."""
    counts = np.diff(matrix.indptr)
    rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[0])
    data = matrix.data
    for _ in range(8):
        sizes = np.abs(data)
        by_column = np.zeros(len(columns))
        np.maximum.at(by_column, matrix.indices, sizes)
        if not (counts.all() and by_column.all() and (by_row := np.maximum.reduceat(sizes, matrix.indptr[:-1])).all()):
            raise SingularError("The matrix is singular: a row or a column is all zero.")
        left, right = (np.ldexp(1.0, -(np.frexp(largest)[1] // 2)) for largest in (by_row, by_column))
        if (left == 1).all() and (right == 1).all():
            break
        data = data * np.repeat(left, counts) * right.take(matrix.indices)
        rows, columns = rows * left, columns * right
    return rows, columns, csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _factorise(matrix: csr_array, on_diagonal: bool) -> Callable[[Array], Array]:
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
    try:
        return splu(csc_array(matrix), **(symmetric if on_diagonal else {})).solve
    except RuntimeError as error:
        raise SingularError("The matrix is singular.") from error
