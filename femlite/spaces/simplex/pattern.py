"""Sparsity patterns, and where each local entry goes in them."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from femlite.arrays import Array

_BLOCK = 1 << 17  # entries looked up at a time


class Pattern:
    """The CSR structure of a sum of small dense matrices.

    `rows` and `columns` are (local unknowns, matrices). Entry (i, j) of matrix c is added to
    `data[places[c, i * len(columns) + j]]`.
    """

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        self.shape = shape
        count = rows.shape[1]
        # Built transposed, since turning it over sorts the indices in linear time.
        structure = (_incidence(columns, shape[1]).T.tocsr() @ _incidence(rows, shape[0])).T.tocsr()
        self.indices, self.indptr = structure.indices, structure.indptr
        self.size = len(self.indices)
        lookup = self._wrap(np.arange(self.size, dtype=self.indptr.dtype), self.indices, self.indptr)
        self.places = np.empty((count, len(rows) * len(columns)), self.indptr.dtype)
        step = max(_BLOCK // self.places.shape[1], 1)
        for start in range(0, count, step):
            block = slice(start, start + step)
            i = np.repeat(rows[:, block].T, len(columns), axis=1)
            j = np.tile(columns[:, block].T, len(rows))
            self.places[block] = np.asarray(lookup[i.ravel(), j.ravel()]).reshape(i.shape)

    def matrix(self, data: Array) -> csr_array:
        """A matrix that shares nothing with the pattern, so that its owner may change it."""
        return self._wrap(data, self.indices.copy(), self.indptr.copy())

    def _wrap(self, data: Array, indices: Array, indptr: Array) -> csr_array:
        matrix = csr_array((data, indices, indptr), shape=self.shape)
        matrix.has_canonical_format = True
        return matrix


def _incidence(unknowns: Array, size: int) -> csr_array:
    """(matrices, size): which unknowns each matrix touches."""
    starts = np.arange(0, unknowns.size + 1, len(unknowns), dtype=np.int32)
    return csr_array((np.ones(unknowns.size, bool), unknowns.T.ravel(), starts), shape=(unknowns.shape[1], size))
