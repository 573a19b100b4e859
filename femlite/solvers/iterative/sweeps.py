"""Gauss–Seidel sweeps, as substitutions with the two triangles of a matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from femlite.errors import SolverError
from femlite.support.arrays import Array
from femlite.support.csr import add_product, row_blocks, scaled_rows, substitute
from femlite.support.threads import in_parallel


def nonzero_diagonal(matrix: csr_array, method: str) -> Array:
    diagonal = matrix.diagonal()
    if not diagonal.all():
        raise SolverError(
            f"{method} divides by the diagonal, which is zero in row {np.abs(diagonal).argmin()}. Use solver=None."
        )
    return diagonal


class Sweeps:
    """For A = D (I − L − U), with this `diagonal` as D. Every right side is c = D⁻¹ b, of the type `dtype`.

    U is stored back to front, which makes it a lower triangle too.
    """

    def __init__(self, matrix: csr_array, diagonal: Array, dtype: DTypeLike | None = None) -> None:
        if not matrix.has_sorted_indices:
            matrix = matrix.sorted_indices()
        size, counts = len(diagonal), np.diff(matrix.indptr)
        # Each row is cut into three: left of the diagonal, on it, and right of it.
        cuts = np.empty(3 * size + 1, matrix.indptr.dtype)
        cuts[-1] = matrix.nnz

        def cut(block: tuple[slice, slice]) -> None:
            rows, span = block
            own = np.repeat(np.arange(rows.start, rows.stop, dtype=matrix.indices.dtype), counts[rows])
            places = span.start + np.flatnonzero(matrix.indices[span] == own)
            cuts[::3][rows], cuts[1::3][rows], cuts[2::3][rows] = matrix.indptr[rows], places, places + 1

        in_parallel(cut, row_blocks(matrix))
        data = scaled_rows(matrix, -1 / diagonal, dtype or matrix.dtype)
        thirds = csr_array((data, matrix.indices, cuts), shape=(3 * size, size))
        self._lower, self._upper = in_parallel(lambda step: thirds[::step], [3, -3])
        np.subtract(size - 1, self._upper.indices, out=self._upper.indices)

    def forward(self, c: Array) -> Array:
        """A forward sweep that starts at zero."""
        return substitute(self._lower, c.copy())

    def residual(self, x: Array) -> Array:
        """D⁻¹ (b − A x) for the result of `forward`, which is just U x."""
        return add_product(self._upper, x[::-1].copy(), np.zeros_like(x))[::-1]

    def defect(self, c: Array, x: Array) -> Array:
        """D⁻¹ (b − A x) for any x."""
        return add_product(self._lower, np.ascontiguousarray(x), c - x) + self.residual(x)

    def backward(self, c: Array, x: Array) -> Array:
        """A backward sweep that starts at x. It overwrites both arguments."""
        x[:] = add_product(self._lower, x, c)[::-1]
        return substitute(self._upper, x)[::-1]

    def symmetric(self, c: Array) -> Array:
        """A forward sweep that starts at zero, and then a backward one. It overwrites c."""
        return self.backward(c, self.forward(c))
