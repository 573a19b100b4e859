"""Nested dissection by coordinates: a binary tree whose inner nodes are the cuts between its halves."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.solvers.hints import Hints

_LEAF = 24  # unknowns in a leaf, those on its rim included


class Dissection(NamedTuple):
    """Unknown i sits `height[i]` levels above leaf `leaf[i]`. Coupled unknowns lie on one path to the root."""

    depth: int
    leaf: Array
    height: Array


def dissect(matrix: csr_array, hints: Hints) -> Dissection | None:
    """None unless the hints tell which unknowns each cell touches."""
    if (supports := hints.supports()) is None:
        return None
    coordinates, spacing, cells, tables, of_modes = supports
    if of_modes:  # even derivatives couple only degrees of one parity, and SuperLU is quicker on the eight parts
        parity = (2 ** np.arange(len(coordinates)) @ (coordinates % 2)).take(hints.unknowns % coordinates.shape[1])
        if np.mean(np.repeat(parity, np.diff(matrix.indptr)) != parity.take(matrix.indices)) < 0.5:
            return None
    depth = max(int(np.log2(min(matrix.shape[0] / _LEAF, coordinates.shape[1] / 2)) + 0.5), 1)
    cell_leaf = _bisect(coordinates, spacing, depth).take(cells).min(axis=0)

    # An unknown belongs to the lowest node that has all its cells below it, so the cuts follow the mesh's edges.
    spans = {}
    for key, (table, size) in {id(table): (table, size) for table, size in tables}.items():
        first, last = np.full(size + 1, 1 << depth, np.int32), np.zeros(size + 1, np.int32)  # −1 goes to the spare
        for row in table:
            np.minimum.at(first, row, cell_leaf)
            np.maximum.at(last, row, cell_leaf)
        spans[key] = np.array([first, last])[:, :size]
    leaf, last = np.hstack([spans[id(table)] for table, _ in tables]).take(hints.unknowns, axis=1)
    return Dissection(depth, leaf, _lift_across_cuts(matrix, leaf, _bit_length(leaf ^ last)))


def _bisect(coordinates: Array, spacing: Array, depth: int) -> Array:
    """The leaf of each point, after halving the points `depth` times across the axis with the most cells along it."""
    count = coordinates.shape[1]
    centred = coordinates - coordinates.mean(axis=1, keepdims=True)
    # A slight shear breaks the ties along grid lines, so that a cut has one step in it and is not ragged.
    spread = np.ptp(centred, axis=1, keepdims=True)
    keys = centred + 1e-7 * spread * np.roll(centred / spread, 1, axis=0)
    groups = np.linspace(0, count - 1, -(-count >> depth) << depth).round().astype(np.intp)[None]  # a few repeat
    for _ in range(depth):
        sample = groups[:, :: max(groups.shape[1] // 64, 1)].T
        axis = (keys.take(sample, axis=1).std(axis=1) / spacing.take(sample, axis=1).mean(axis=1)).argmax(axis=0)
        halves = keys.take(groups + count * axis[:, None]).argpartition(groups.shape[1] // 2, axis=1)
        groups = np.take_along_axis(groups, halves, axis=1).reshape(2 * len(groups), -1)
    leaf = np.empty(count, np.int32)
    leaf[groups] = np.arange(len(groups))[:, None]
    return leaf


def _lift_across_cuts(matrix: csr_array, leaf: Array, height: Array) -> Array:
    """Raise one end of each coupling that the cells do not explain, such as a facet term or a periodic tie."""
    counts = np.diff(matrix.indptr)
    below = (1 << height) - 1  # the bits in which the leaves under a node differ
    apart = np.repeat(leaf, counts) ^ leaf.take(matrix.indices)
    crossing = np.flatnonzero(apart > (np.repeat(below, counts) | below.take(matrix.indices)))
    rows, columns = np.searchsorted(matrix.indptr, crossing, side="right") - 1, matrix.indices[crossing]
    np.maximum.at(height, np.where(leaf[rows] < leaf[columns], rows, columns), _bit_length(apart[crossing]))
    return height


def _bit_length(numbers: Array) -> Array:
    return np.frexp(numbers)[1].astype(np.int32)
