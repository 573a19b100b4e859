"""Sorting, selecting and adding by index: the steps that bound the speed of assembly and elimination."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from femlite.arrays import Array, slices

try:
    from scipy.sparse._sparsetools import csc_matvec, csr_matvec
except ImportError:  # they are private to scipy, and slower public functions do the same
    csc_matvec = csr_matvec = None
from femlite.threads import in_parallel, thread_count

_MANY = 400_000  # entries, from which a product is worth threads
_FEW = 2000  # items, for which numpy's own functions are quicker


def lexical_order(digits: Sequence[Array], bounds: Sequence[int]) -> Array:
    """The stable order by rows of integers, most significant first, each in [0, bound). It takes linear time."""
    count = len(digits[0])
    if count < _FEW:
        return np.lexsort(list(digits)[::-1])
    order = np.arange(count, dtype=np.int32)
    for step, (row, bound) in enumerate(reversed(list(zip(digits, bounds, strict=True)))):
        keys = (row.take(order) if step else row).astype(np.int32, copy=False)
        # Transposing one sparse row is a counting sort.
        order = csr_array((order, keys, np.array([0, count], np.int32)), shape=(1, bound)).tocsc().data
    return order


def distinct(digits: Sequence[Array], bounds: Sequence[int]) -> tuple[Array, Array]:
    """For the columns of some rows of integers: where each distinct one first occurs, in order, and each one's rank."""
    order = lexical_order(digits, bounds).astype(np.intp, copy=False)
    first = np.zeros(len(order), bool)
    first[:1] = True
    for row in digits:
        ordered = row.take(order)
        first[1:] |= ordered[1:] != ordered[:-1]
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.cumsum(first, dtype=np.int32) - 1
    return order.take(np.flatnonzero(first)), ranks


def add_at(target: Array, places: Array, values: Array) -> None:
    """`np.add.at` on a contiguous vector, for places known to lie in it. It is twice as fast, and lets threads run."""
    if csc_matvec is None or places.size < _FEW or values.dtype != target.dtype:
        np.add.at(target, places.ravel(), values.ravel())
    else:
        starts, one = np.array([0, places.size], places.dtype), np.ones(1, target.dtype)
        csc_matvec(len(target), 1, starts, places.ravel(), values.ravel(), one, target)


def submatrix(matrix: csr_array, kept: Array) -> csr_array:
    """The ascending rows and columns `kept` of a square matrix. It copies once, where scipy's indexing does twice."""
    rows = matrix[kept]
    ranks = np.full(matrix.shape[1], -1, rows.indices.dtype)
    ranks[kept] = np.arange(len(kept))
    dropped = [np.zeros(0, np.intp)]
    for block in slices(rows.nnz, 1 << 16):
        rows.indices[block] = columns = ranks.take(rows.indices[block])
        dropped.append(block.start + np.flatnonzero(columns < 0))
    rows.data[np.concatenate(dropped)] = 0
    rows.eliminate_zeros()
    return csr_array((rows.data, rows.indices, rows.indptr), shape=(len(kept), len(kept)))


def times(matrix: Any, vector: Array) -> Array:
    """`matrix @ vector`, with the rows of a large CSR matrix shared among threads."""
    large = isinstance(matrix, csr_array) and matrix.nnz >= _MANY and csr_matvec is not None
    if not large or vector.dtype != matrix.dtype or vector.shape != matrix.shape[1:]:
        return matrix @ vector
    vector, result = np.ascontiguousarray(vector), np.zeros(matrix.shape[0], vector.dtype)

    def multiply(rows: slice) -> None:
        starts = matrix.indptr[rows.start : rows.stop + 1]
        csr_matvec(len(starts) - 1, len(vector), starts, matrix.indices, matrix.data, vector, result[rows])

    in_parallel(multiply, slices(len(result), -(-len(result) // (4 * thread_count()))))
    return result
