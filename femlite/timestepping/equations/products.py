"""Sparse matrices in the form in which they multiply many vectors fastest."""

from __future__ import annotations

from collections import Counter
from typing import Protocol

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.sparse import csr_array, dia_array, diags_array, issparse

from femlite.solvers.base import probe
from femlite.support.arrays import BLOCK, Array
from femlite.support.matrixfree import Matrix

_LARGE = 8192  # rows, from which a stencil is quicker than diagonals
_MOST_TERMS = 125  # of a stencil
_REGULAR = 0.75  # the least share of its rows
_ALIKE = 1e-12  # entries that differ by less, relatively, do so by the rounding of the nodes
_LINE = 8  # numbers in a line of the cache


class Multiplier(Protocol):
    """A matrix of which only the product with a vector is needed. That is a new array."""

    def __matmul__(self, vector: Array, /) -> Array: ...


def for_products(matrix: Matrix, factors: Array | float = 1.0, diagonal: Array | None = None) -> Multiplier:
    """diag(factors)·matrix + diag(diagonal): a stencil if its rows are alike, dense if tiny, by diagonals if few."""
    if (stencil := _stencil(matrix, factors, diagonal)) is not None:
        return stencil
    matrix = scale_rows(factors, matrix)
    if diagonal is not None:
        matrix = matrix + diags_array(diagonal, format="csr")
    if not issparse(matrix) or 128 < matrix.shape[1] < 2000:
        return matrix
    if matrix.shape[1] <= 128:
        return matrix.toarray()
    matrix, size = matrix.tocsr(), matrix.shape[0]
    shifts = matrix.indices - np.repeat(np.arange(size, dtype=np.int32), np.diff(matrix.indptr)) + size
    offsets = np.flatnonzero(np.bincount(shifts[matrix.data != 0])) - size
    if not 0 < len(offsets) * size <= 1.3 * matrix.nnz:
        return matrix
    columns = np.array([np.pad(matrix.diagonal(k), (max(k, 0), max(-k, 0))) for k in offsets])
    return dia_array((columns, offsets), matrix.shape)


def scale_rows(factors: Array | float, matrix: Matrix) -> Matrix:
    """diag(factors)·matrix, which may be the matrix itself."""
    if np.ndim(factors):
        return diags_array(factors).tocsr() @ matrix
    return matrix if factors == 1 else matrix * factors


def _stencil(matrix: Matrix, factors: Array | float, diagonal: Array | None) -> _Stencil | None:
    """The operator of `for_products`, if most of its rows are like a typical one. No copy of the matrix is made."""
    size = matrix.shape[0]
    if not issparse(matrix) or size <= _LARGE or matrix.dtype != float:
        return None
    if np.iscomplexobj(factors) or (diagonal is not None and np.iscomplexobj(diagonal)):
        return None
    matrix = matrix.tocsr()
    factors, added = np.broadcast_to(factors, size), np.broadcast_to(0.0 if diagonal is None else diagonal, size)
    if (typical := _typical_row(matrix, factors, added)) is None:
        return None
    offsets, weights, own = typical
    regular = (np.diff(matrix.indptr) == len(offsets)) & _alike(added, own)
    regular[: max(-offsets[0], 0)] = regular[size - max(offsets[-1], 0) :] = False
    for offset, weight in zip(offsets, weights, strict=True):
        rows, entries = slice(max(-offset, 0), size - max(offset, 0)), matrix.diagonal(offset)
        entries *= factors[rows]
        regular[rows] &= _alike(entries, weight)
    if np.count_nonzero(regular) < _REGULAR * size:
        return None
    terms = dict(zip(offsets, weights, strict=True))
    terms[0] = terms.get(0, 0.0) + own
    others = np.flatnonzero(~regular)
    rest = csr_array((added[others], others, np.arange(len(others) + 1)), shape=(len(others), size))
    return _Stencil(terms, others, csr_array(rest + scale_rows(factors[others], matrix[others])))


def _typical_row(matrix: csr_array, factors: Array, added: Array) -> tuple[list[int], list[float], float] | None:
    """Its offsets, its scaled entries and what is added to its diagonal, if most of some sampled rows agree on them."""
    rows = ((probe(101) + 0.5) * matrix.shape[0]).astype(int)
    sample = matrix[rows].sorted_indices()
    spans = [slice(start, stop) for start, stop in zip(sample.indptr, sample.indptr[1:], strict=False)]
    patterns = [tuple((sample.indices[span] - row).tolist()) for row, span in zip(rows, spans, strict=True)]
    ((offsets, _),) = Counter(patterns).most_common(1)
    if not 0 < len(offsets) == len(set(offsets)) <= _MOST_TERMS:
        return None
    chosen = [k for k, pattern in enumerate(patterns) if pattern == offsets]
    table = np.array([[*(factors[rows[k]] * sample.data[spans[k]]), added[rows[k]]] for k in chosen])
    agree = _alike(table, np.median(table, axis=0)).all(axis=1)
    if np.count_nonzero(agree) < len(rows) / 2:
        return None
    *weights, own = table[agree.argmax()].tolist()  # all from one row, so that they add up as its entries do
    return list(offsets), weights, own


def _alike(values: Array, usual: Array | float) -> Array:
    margin = _ALIKE * np.abs(usual)
    return (values >= usual - margin) & (values <= usual + margin)


class _Stencil:
    """Σ weight·vector[row + offset], but for some other rows. The product reads no matrix, and stays in the cache."""

    def __init__(self, terms: dict[int, float], others: Array, rest: csr_array) -> None:
        # The first term reaches furthest ahead, so that one pass waits for all that is not yet in the cache.
        self._terms = sorted((term for term in terms.items() if term[1] or not term[0]), reverse=True)
        self._rows = range(max(-min(terms), 0), rest.shape[1] - max(max(terms), 0), BLOCK)
        filled = np.diff(rest.indptr) > 0
        self._others, self._rest = others[filled], rest[np.flatnonzero(filled)]
        # An empty row, as of a held unknown, is cleared while its block is in the cache.
        first, *self._empty, last = np.split(
            others[~filled], np.searchsorted(others[~filled], [*self._rows, self._rows.stop])
        )
        self._empty_ends = np.append(first, last)

    def __matmul__(self, vector: Array) -> Array:
        if vector.dtype.kind == "c":
            return self @ vector.real + 1j * (self @ vector.imag)
        vector, result = np.ascontiguousarray(vector, float), _aligned(len(vector), self._rows.start)
        (shift, weight), *terms = self._terms
        for start, empty in zip(self._rows, self._empty, strict=True):
            stop = min(start + BLOCK, self._rows.stop)
            np.multiply(vector[start + shift : stop + shift], weight, out=result[start:stop])
            for offset, factor in terms:
                daxpy(vector, result, stop - start, factor, start + offset, 1, start, 1)
            result[empty] = 0
        result[self._empty_ends] = 0
        result[self._others] = self._rest @ vector
        return result


def _aligned(size: int, index: int) -> Array:
    """An empty vector whose entry at an index starts a line of the cache, so that no store straddles two."""
    room = np.empty(size + _LINE)
    skip = -(room.ctypes.data // room.itemsize + index) % _LINE
    return room[skip : skip + size]
