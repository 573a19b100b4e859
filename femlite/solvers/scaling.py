"""Scaling rows and columns, so that units and contrasts do not pass for ill-conditioning."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from femlite.arrays import Array
from femlite.errors import SingularError


def equilibrate(matrix: csr_array) -> tuple[Array, Array, csr_array]:
    """Powers of two for the rows and the columns that bring the largest entry of each near 1, and the result."""
    counts, starts, indices = np.diff(matrix.indptr), matrix.indptr[:-1], matrix.indices
    if not counts.all():
        raise SingularError("The matrix is singular: a row is all zero.")
    # The diagonal does it for a definite matrix. A constraint, whose diagonal is zero, follows what it constrains.
    diagonal = np.abs(matrix.diagonal())
    rows = columns = _inverse_root(diagonal)
    if not diagonal.all():
        reach = np.maximum.reduceat(np.abs(matrix.data) * np.where(diagonal > 0, rows, 0).take(indices), starts)
        rows = columns = np.where(diagonal > 0, rows, _inverse_root(reach) ** 2)
    for _ in range(12):  # Ruiz's iteration for whatever is left
        data = columns.take(indices).astype(matrix.dtype, copy=False)
        data *= matrix.data
        data *= np.repeat(rows, counts)
        # scipy sorts a matrix in place when it sees fit, so two of them must never share their indices.
        scaled = rows, columns, csr_array((data, indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
        sizes = np.abs(data)
        if rows is columns and sizes.max() <= 16:
            break
        by_row, by_column = np.maximum.reduceat(sizes, starts), np.zeros(len(columns))
        np.maximum.at(by_column, indices, sizes)
        left, right = _inverse_root(by_row), _inverse_root(by_column)
        if (left == 1).all() and (right == 1).all():
            break
        rows, columns = rows * left, columns * right
    return scaled


def _inverse_root(sizes: Array) -> Array:
    """A power of two near 1/sqrt(size), and 1 for a size of zero."""
    return np.ldexp(1.0, -(np.frexp(sizes)[1] // 2))
