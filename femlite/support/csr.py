"""Products and parts of CSR matrices, without the copies that scipy makes, and on several threads."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array, eye_array

from femlite.support.arrays import BLOCK, Array, slices
from femlite.support.foreign import Kernel, passes, sparse_kernel
from femlite.support.threads import in_parallel, thread_count

# Each is used only once it has passed a trial with the types at hand. Slower public functions do the same.
csr_matvec, csr_matvecs = sparse_kernel("csr_matvec"), sparse_kernel("csr_matvecs")
csr_matmat, csr_matmat_maxnnz = sparse_kernel("csr_matmat"), sparse_kernel("csr_matmat_maxnnz")

_MANY = 2_000_000  # entries; a product with fewer is over before a second thread is of use


def row_blocks(matrix: csr_array) -> list[tuple[slice, slice]]:
    """Runs of rows whose entries stay in the cache, each with its span in `data` and `indices`."""
    blocks = slices(matrix.shape[0], 2 * BLOCK * matrix.shape[0] // (matrix.nnz or 1))
    return [(rows, slice(int(matrix.indptr[rows.start]), int(matrix.indptr[rows.stop]))) for rows in blocks]


def with_data(matrix: csr_array, data: Array) -> csr_array:
    """Other entries in the same places. The indices are shared, so neither matrix may be sorted afterwards."""
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def scaled_rows(matrix: csr_array, factors: Array, dtype: DTypeLike) -> Array:
    """The entries, each times the factor of its row."""
    data, counts = np.empty(matrix.nnz, dtype), np.diff(matrix.indptr)

    def scale(block: tuple[slice, slice]) -> None:
        rows, span = block
        np.multiply(matrix.data[span], np.repeat(factors[rows], counts[rows]), out=data[span], casting="same_kind")

    in_parallel(scale, row_blocks(matrix))
    return data


def magnitude_times(matrix: csr_array, vector: Array) -> Array:
    """`abs(matrix) @ vector` for a real vector, with no copy of the whole matrix."""
    if matrix.nnz < _MANY // 10:
        return with_data(matrix, np.abs(matrix.data)) @ vector
    vector, result = np.ascontiguousarray(vector, float), np.zeros(matrix.shape[0])
    for rows, span in row_blocks(matrix):
        starts = matrix.indptr[rows.start : rows.stop + 1]
        entries = np.abs(matrix.data[span]).astype(float, copy=False), matrix.indices[span], starts - starts[0]
        add_product(csr_array(entries, shape=(len(starts) - 1, matrix.shape[1])), vector, result[rows])
    return result


def submatrix(matrix: csr_array, rows: Array, columns: Array) -> csr_array:
    """Some ascending rows and columns, without zeros. It copies once, where scipy's indexing does twice."""
    ranks, wanted = np.full(matrix.shape[1], -1, matrix.indices.dtype), np.zeros(matrix.shape[0], bool)
    ranks[columns], wanted[rows] = np.arange(len(columns), dtype=ranks.dtype), True
    counts, blocks = np.diff(matrix.indptr), row_blocks(matrix)

    def choose(block: tuple[slice, slice]) -> Array:
        run, span = block
        stays = np.repeat(wanted[run], counts[run]) & (matrix.data[span] != 0)
        stays &= ranks.take(matrix.indices[span]) >= 0
        lost = (span.start + np.flatnonzero(~stays)).astype(ranks.dtype)
        counts[run] -= np.bincount(np.searchsorted(matrix.indptr[1:][run], lost, "right"), minlength=len(counts[run]))
        return stays

    masks = in_parallel(choose, blocks)
    starts = np.cumsum([0, *map(np.count_nonzero, masks)])
    data, indices = np.empty(starts[-1], matrix.dtype), np.empty(starts[-1], ranks.dtype)

    def copy(k: int) -> None:
        source, target = blocks[k][1], slice(starts[k], starts[k + 1])
        data[target], indices[target] = matrix.data[source][masks[k]], ranks.take(matrix.indices[source][masks[k]])

    in_parallel(copy, range(len(blocks)))
    indptr = np.zeros(len(rows) + 1, ranks.dtype)
    np.cumsum(counts[wanted], out=indptr[1:])
    result = csr_array((data, indices, indptr), shape=(len(rows), len(columns)))
    result.has_sorted_indices = matrix.has_sorted_indices
    return result


def times(matrix: object, vector: Array, scratch: Array | None = None) -> Array:
    """`matrix @ vector`, for any kind of matrix. The result may take the place of a `scratch` vector."""
    if not (isinstance(matrix, csr_array) and vector.dtype == matrix.dtype and vector.shape[:1] == matrix.shape[1:]):
        return matrix @ vector
    if scratch is None or scratch.dtype != vector.dtype or not scratch.flags.c_contiguous:
        scratch = np.zeros((matrix.shape[0], *vector.shape[1:]), vector.dtype)
    else:
        scratch.fill(0)
    return add_product(matrix, np.ascontiguousarray(vector), scratch)


def add_product(matrix: csr_array, vector: Array, result: Array) -> Array:
    """`result += matrix @ vector`, for two contiguous vectors, or blocks of columns, of the matrix's type."""
    kernel = csr_matvec if vector.ndim == 1 else csr_matvecs
    if not passes(_adds_product, kernel, vector.ndim, matrix.data.dtype, matrix.indices.dtype):
        return np.add(result, matrix @ vector, out=result)

    def multiply(rows: slice) -> None:
        starts = matrix.indptr[rows.start : rows.stop + 1]
        kernel(len(starts) - 1, *vector.shape, starts, matrix.indices, matrix.data, vector, result[rows])

    if len(matrix.data) < _MANY:
        multiply(slice(0, len(result)))
    else:
        in_parallel(multiply, _shares(matrix))
    return result


def product(left: csr_array, right: csr_array) -> csr_array:
    """`left @ right`, with its rows unsorted."""
    alike = left.dtype == right.dtype and left.indices.dtype == right.indices.dtype == np.int32
    if not alike or left.nnz < _MANY // 10 or not passes(_multiplies, csr_matmat_maxnnz, csr_matmat, left.dtype):
        return left @ right
    shares, width = _shares(left), right.shape[1]

    def shape_of(rows: slice) -> tuple[int, int, Array, Array]:
        return rows.stop - rows.start, width, left.indptr[rows.start : rows.stop + 1], left.indices

    room = np.cumsum(
        [0, *in_parallel(lambda rows: csr_matmat_maxnnz(*shape_of(rows), right.indptr, right.indices), shares)]
    )
    if room[-1] >= 2**31:
        return left @ right
    data, indices = np.empty(room[-1], left.dtype), np.empty(room[-1], np.int32)

    def multiply(share: int) -> Array:
        starts, own = np.empty(shape_of(shares[share])[0] + 1, np.int32), slice(room[share], room[share + 1])
        operands = left.data, right.indptr, right.indices, right.data
        csr_matmat(*shape_of(shares[share]), *operands, starts, indices[own], data[own])
        return starts[1:]

    indptr = np.zeros(left.shape[0] + 1, np.int32)
    for rows, first, ends in zip(shares, room, in_parallel(multiply, range(len(shares))), strict=False):
        done = indptr[rows.start]
        np.add(ends, done, out=indptr[1:][rows])
        if done < first:  # sums that cancel are left out, which leaves gaps between the shares
            for array in (data, indices):
                array[done : done + ends[-1]] = array[first : first + ends[-1]]
    return csr_array((data, indices, indptr), shape=(left.shape[0], width))


def substitute(lower: csr_array, x: Array) -> Array:
    """Overwrite a contiguous x of the matrix's type with (I − lower)⁻¹ x, for a strict lower triangle, and return it.

    A product that adds to its own operand, row by row, does just that, and needs no division.
    """
    if passes(_works_in_place, csr_matvec, x.dtype, lower.indices.dtype):
        csr_matvec(len(x), len(x), lower.indptr, lower.indices, lower.data, x, x)
    else:
        from scipy.sparse.linalg import spsolve_triangular

        x[:] = spsolve_triangular(eye_array(len(x), format="csr") - lower, x)
    return x


def _sample(dtype: np.dtype, index: np.dtype) -> tuple[Array, tuple[Array, Array, Array]]:
    """A strict lower triangle, dense and as CSR arrays. Its rows are unsorted, and start inside the arrays."""
    dense = np.array([[0, 0, 0], [2, 0, 0], [3, 5, 0]], dtype)
    return dense, (np.array([1, 1, 2, 4], index), np.array([2, 0, 1, 0], index), np.array([7, 2, 5, 3], dtype))


def _adds_product(kernel: Kernel, ndim: int, dtype: np.dtype, index: np.dtype) -> bool:
    dense, entries = _sample(dtype, index)
    x = np.arange(1, 9).reshape(4, 2).astype(dtype) if ndim == 2 else np.arange(1, 5).astype(dtype)
    result = x[:3].copy()
    kernel(3, *x.shape, *entries, x, result)
    return np.array_equal(result, x[:3] + dense @ x[:3])


def _works_in_place(kernel: Kernel, dtype: np.dtype, index: np.dtype) -> bool:
    x = np.ones(3, dtype)
    kernel(3, 3, *_sample(dtype, index)[1], x, x)
    return x.tolist() == [1, 3, 19]


def _multiplies(count: Kernel, kernel: Kernel, dtype: np.dtype) -> bool:
    dense, left = _sample(dtype, np.dtype(np.int32))
    right = csr_array(np.array([[1, 2], [0, 3], [4, 0]], dtype))
    if count(3, 2, *left[:2], right.indptr, right.indices) != 4:
        return False
    starts, indices, data = np.zeros(4, np.int32), np.zeros(4, np.int32), np.zeros(4, dtype)
    kernel(3, 2, *left, right.indptr, right.indices, right.data, starts, indices, data)
    result = np.zeros((3, 2), dtype)
    result[np.repeat(range(3), np.diff(starts)), indices] = data
    return np.array_equal(result, dense @ right.toarray())


def _shares(matrix: csr_array) -> list[slice]:
    """Runs of rows, a few for each thread."""
    return slices(matrix.shape[0], -(-matrix.shape[0] // (2 * thread_count())))
