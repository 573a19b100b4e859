"""Finding the same points and cells again, by their positions or their numbers."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.io.reading.contents import Block

_SINGLE = 3e-7  # of the largest coordinate: how far apart two cells may put a point that they both computed
_DIGITS = 1e-5  # of the same: what is lost in six digits of text
_GAP = 1e-4  # of the shortest edge: less than this is no gap that anyone means
_NEAR = 0.05  # of the same: more than this is another point, however few digits there are


def look_up(numbers: Array, wanted: Array) -> Array:
    """The position in `numbers` of each wanted one, or −1."""
    if not len(numbers):
        return np.full(wanted.shape, -1)
    order = np.argsort(numbers, kind="stable")
    places = order[np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)]
    return np.where(numbers[places] == wanted, places, -1)


def shortest_edges(corners: Array) -> Array:
    """(cells,), from (cells, corners, space) coordinates. Corners that are repeated count once."""
    shortest = np.full(len(corners), np.inf)
    for a, b in combinations(range(corners.shape[1]), 2):
        lengths = np.linalg.norm(corners[:, a] - corners[:, b], axis=1)
        np.minimum(shortest, lengths, out=shortest, where=lengths > 0)
    return np.where(shortest < np.inf, shortest, 0)


def reach(corners: Array) -> Array:
    """(cells,): how far from a cell's nodes another file may have them."""
    edges = shortest_edges(corners)
    return np.clip(_DIGITS * np.abs(corners).max(), 10 * _GAP * edges, _NEAR * edges)


def nearest(points: Array, wanted: Array) -> tuple[Array, Array]:
    """For each wanted point, the distance to the nearest of `points` and its position."""
    if points.shape == wanted.shape and np.array_equal(points, wanted):
        return np.zeros(len(points)), np.arange(len(points))
    return KDTree(points, balanced_tree=False).query(wanted)


def first_copies(points: Array, cells: Sequence[Block]) -> Array:
    """For each point, the first one at the same place but for rounding."""
    order = np.lexsort(points.T)
    new = np.append(True, (points[order[1:]] != points[order[:-1]]).any(axis=1))
    place = np.empty(len(points), np.intp)
    place[order] = np.cumsum(new) - 1
    places = points[order[new]]
    edge = min(shortest_edges(points[block.corners]).min() for block in cells)
    size = np.abs(places).max()
    if size < 1e100:
        radius = min(min(_SINGLE * size, _GAP * edge) + 1e-15 * size, _NEAR * edge)
        pairs = KDTree(places, balanced_tree=False).query_pairs(radius, output_type="ndarray")
        links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(places),) * 2)
        place = connected_components(links, directed=False)[1][place]
    return np.unique(place, return_index=True)[1][place]
