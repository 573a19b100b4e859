"""Sparsity patterns, and where each local entry goes in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femlite.arrays import Array, slices
from femlite.mesh.topology import Topology, local_entities
from femlite.threads import in_parallel

_BLOCK = 1 << 18  # entries looked up at a time


class Pattern(NamedTuple):
    """The CSR structure of a sum of small dense matrices. Row c of `places` says where matrix c's entries go."""

    indices: Array
    indptr: Array
    shape: tuple[int, int]
    places: Array

    def matrix(self, data: Array) -> csr_array:
        """A matrix that shares nothing with the pattern, so that its owner may change it."""
        return _sorted_matrix(data, self.indices.copy(), self.indptr.copy(), self.shape)


def pattern_of(rows: Array, columns: Array, shape: tuple[int, int]) -> Pattern:
    """For matrices whose rows and columns are these (local unknowns, matrices) tables."""
    # Built transposed, since turning it over sorts the indices in linear time.
    structure = (_incidence(columns, shape[1]).T.tocsr() @ _incidence(rows, shape[0])).T.tocsr()
    indices, indptr = structure.indices, structure.indptr
    lookup = _sorted_matrix(np.arange(len(indices), dtype=indptr.dtype), indices, indptr, shape)
    places = np.empty((rows.shape[1], len(rows) * len(columns)), indptr.dtype)

    def look_up(block: slice) -> None:
        i, j = np.repeat(rows[:, block].T, len(columns), axis=1), np.tile(columns[:, block].T, len(rows))
        places[block] = np.asarray(lookup[i.ravel(), j.ravel()]).reshape(i.shape)

    in_parallel(look_up, slices(len(places), _BLOCK // places.shape[1]))
    return Pattern(indices, indptr, shape, places)


def vertex_pattern(topology: Topology) -> Pattern:
    """For one unknown a vertex. The edges are then the entries above the diagonal, so nothing need be searched."""
    size, edges = topology.vertex_count, topology.entities(1)
    low, high = edges.vertices
    numbers, vertices = np.arange(len(low), dtype=np.int32), np.arange(size, dtype=np.int32)
    right = np.zeros(size + 1, np.int32)  # how many entries lie right of the diagonal, before each row
    np.cumsum(np.bincount(low, minlength=size), out=right[1:])
    turned = csr_array((numbers, high, right), shape=(size, size)).tocsc()
    left = turned.indptr
    indptr = left + right + np.arange(size + 1, dtype=np.int32)
    diagonal = indptr[:-1] + np.diff(left)
    above = numbers + (diagonal + 1 - right[:-1]).take(low)
    below = np.empty_like(numbers)
    below[turned.data] = numbers + np.repeat(indptr[:-1] - left[:-1], np.diff(left))
    indices = np.empty(indptr[-1], np.int32)
    indices[diagonal], indices[above], indices[below] = vertices, high, low

    places = np.empty((topology.cell_count, topology.dim + 1, topology.dim + 1), np.int32)

    def fill(block: slice) -> None:
        for i, row in enumerate(topology.cells[:, block]):
            places[block, i, i] = diagonal.take(row)
        for (i, j), row in zip(local_entities(topology.dim, 1), edges.of_cells[:, block], strict=True):
            places[block, i, j], places[block, j, i] = above.take(row), below.take(row)

    in_parallel(fill, slices(len(places), _BLOCK // 8))
    return Pattern(indices, indptr, (size, size), places.reshape(len(places), -1))


def _sorted_matrix(data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> csr_array:
    matrix = csr_array((data, indices, indptr), shape=shape)
    matrix.has_canonical_format = True
    return matrix


def _incidence(unknowns: Array, size: int) -> csr_array:
    """(matrices, size): which unknowns each matrix touches."""
    starts = np.arange(0, unknowns.size + 1, len(unknowns), dtype=np.int32)
    return csr_array((np.ones(unknowns.size, bool), unknowns.T.ravel(), starts), shape=(unknowns.shape[1], size))
