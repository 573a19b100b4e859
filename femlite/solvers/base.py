"""What all linear solvers have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse, sparray

from femlite.errors import InputError, SolverError
from femlite.support.arrays import Array, for_complex, is_finite, number_array, positive_number, whole_number
from femlite.support.csr import times, with_data
from femlite.support.matrixfree import Matrix, MatrixFree, MatrixLike, stored

if TYPE_CHECKING:
    from femlite.solvers.hints import Hints

LARGEST_DENSE = 5000  # rows
ROUNDING_ASYMMETRY = 3e-12
UNDERFLOW = 1e-290  # an error this small counts as zero, since its products lose their digits


@dataclass(frozen=True)
class Result:
    """The solution `x`, and `residuals`: the norm of b − A x at the start and after each iteration."""

    x: Array
    residuals: list[float]

    @property
    def iterations(self) -> int:
        return max(len(self.residuals) - 1, 0)


Prepared: TypeAlias = Callable[[Array, Array | None], Result]
"""Solves with one matrix, given a right side and perhaps a first guess. It changes neither."""


class LinearSolver(ABC):
    """A method for A x = b. Pass it as `solver=`, or call `solve` on a matrix.

    `result` is that of its latest solve, which for a form is on the unknowns that the conditions leave free.
    """

    result: Result | None = None
    distributed = False  # whether its matrices are spread over MPI ranks

    @property
    def scales_diagonally(self) -> bool:
        """Whether it is a Krylov method with the diagonal for a preconditioner."""
        return False

    @abstractmethod
    def prepare(self, matrix: Matrix, hints: Hints | None = None) -> Prepared:
        """Do the work that depends on the matrix alone. A bare matrix comes without `hints`."""

    def solve(self, A: MatrixLike, b: ArrayLike, x0: ArrayLike | None = None) -> Result:
        """Solve for a sparse or dense square matrix; an iteration starts from `x0`, or from zero."""
        matrix = as_matrix(A)
        guess = None if x0 is None else as_vector(x0, matrix.shape[0], "The first guess")
        self.result = self.prepare(matrix)(as_vector(b, matrix.shape[0], "The right side"), guess)
        return self.result


class IterativeSolver(LinearSolver):
    """A method that runs until ‖b − A x‖ ≤ rtol ‖b‖, and raises ConvergenceError after `max_iterations`.

    For a form, that must hold in each field by itself, and with the field's offset taken out.
    """

    def __init__(self, *, rtol: float = 1e-10, max_iterations: int | None = None) -> None:
        self.rtol = positive_number(rtol, "rtol")
        self.max_iterations = None if max_iterations is None else whole_number(max_iterations, "max_iterations", 1)


def as_matrix(matrix: MatrixLike, what: str = "The matrix") -> Matrix:
    """A caller's square matrix as CSR, with finite floating-point entries."""
    if not isinstance(matrix, MatrixFree):
        entries: sparray = matrix if issparse(matrix) else number_array(matrix, what)
        if entries.ndim != 2:
            raise InputError(f"{what} must have two dimensions, not the shape {entries.shape}.")
        matrix = csr_array(entries, dtype=np.result_type(entries.dtype, float))
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"{what} must be square and not empty, but has the shape {matrix.shape}.")
    if not is_finite(stored(matrix).data):
        raise InputError(f"{what} holds NaN or infinity. Check the data that it was built from.")
    return matrix


def as_vector(vector: object, size: int, what: str) -> Array:
    """A caller's vector of a known length, with finite floating-point entries."""
    array = number_array(vector, what)
    if array.shape != (size,):
        raise InputError(f"{what} must have the shape ({size},) to fit the matrix, not {array.shape}.")
    if not is_finite(array):
        raise InputError(f"{what} holds NaN or infinity. Check the data that it was built from.")
    return array


def norm(vector: Array) -> float:
    """The Euclidean norm, even where its square would overflow or underflow."""
    square = np.vdot(vector, vector).real
    if 1e-250 < square < np.inf:
        return math.sqrt(square)
    largest = float(np.abs(vector).max(initial=0))
    if not 0 < largest < np.inf:
        return largest
    unit = max(largest, UNDERFLOW)
    return unit * norm(vector / unit)


def compact(matrix: csr_array) -> csr_array:
    """The matrix with the 32-bit indices that pyamg's kernels take."""
    if matrix.indices.dtype == matrix.indptr.dtype == np.int32:
        return matrix
    indices, indptr = (array.astype(np.int32) for array in (matrix.indices, matrix.indptr))
    return csr_array((matrix.data.copy(), indices, indptr), shape=matrix.shape)


def explicit(matrix: Matrix) -> csr_array:
    """The entries, for a method that needs them."""
    if not isinstance(matrix, MatrixFree):
        return matrix
    if matrix.shape[0] > LARGEST_DENSE:
        raise SolverError(
            f"This solver needs the entries of a dense matrix of {matrix.shape[0]} rows, which is too large to store. "
            "Use solver=None, solvers.CG() or solvers.GMRES()."
        )
    return csr_array(matrix.toarray())


def by_parts(solve: Callable[[Array], Array], matrix: Matrix) -> Callable[[Array], Array]:
    """A linear map made for vectors of the matrix's own type, extended to complex ones."""
    if matrix.dtype.kind == "c":
        return lambda b: solve(b.astype(complex, copy=False))
    return for_complex(solve)


def largest_entry(matrix: Matrix) -> float:
    """The largest magnitude among the stored entries."""
    entries = stored(matrix)
    return np.abs(entries.data).max(initial=0) if issparse(entries) else abs(entries).max()


def magnitudes(matrix: csr_array) -> csr_array:
    """|A|, for products only, since it shares its indices. scipy's abs would sort and copy them."""
    return with_data(matrix, np.abs(matrix.data)) if issparse(matrix) else abs(matrix)


def row_sizes(matrix: Matrix) -> Array:
    """The sum of the magnitudes in each row."""
    entries = stored(matrix)
    return times(magnitudes(entries), np.ones(entries.shape[1]))


def probe(size: int, seed: int = 0) -> Array:
    """A vector with no pattern in it, the same on every run."""
    return np.random.default_rng(seed).random(size) - 0.5


def asymmetry(matrix: Matrix, diagonal: Array | None = None) -> float:
    """Roughly ‖A − Aᴴ‖/‖A‖ with all rows weighted alike, from yᴴ A x − (A y)ᴴ x for two arbitrary vectors."""
    diagonal = np.abs(stored(matrix).diagonal() if diagonal is None else diagonal)
    weights = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1))
    x, y = (weights * probe(len(weights), seed) for seed in (0, 1))
    ax, ay = times(matrix, x), times(matrix, y)
    return float(abs(np.vdot(y, ax) - np.vdot(ay, x))) / (0.3 * norm(weights * ax) or 1)


def is_hermitian(matrix: Matrix) -> bool:
    return asymmetry(matrix) <= max(ROUNDING_ASYMMETRY, getattr(matrix, "rounding", 0))
