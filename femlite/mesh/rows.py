"""Cells, faces and edges as rows of point numbers.

Where shapes are mixed, a row with fewer vertices than the table has columns repeats its last one. So a box round a row,
or a test of all its vertices, needs no care; a mean does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from femlite.reference.cells import SHAPES, ReferenceCell
from femlite.support.arrays import Array

Group: TypeAlias = tuple[ReferenceCell, Array | slice]
"""A shape, and which rows have it."""


def widened(table: Array, width: int, axis: int = 1) -> Array:
    """With the last entry along an axis repeated, or the repeats cut off."""
    return table if table.shape[axis] == width else table.take(np.arange(width), axis=axis, mode="clip")


def stacked(tables: Sequence[Array], axis: int = 0) -> Array:
    """Tables of rows one after the other, or of columns if `axis` is 1, all as wide as the widest."""
    width = max(table.shape[1 - axis] for table in tables)
    return tables[0] if len(tables) == 1 else np.concatenate([widened(t, width, 1 - axis) for t in tables], axis=axis)


def vertex_counts(rows: Array) -> Array:
    """How many entries of each row come before its repeats."""
    return rows.shape[1] - np.logical_and.accumulate(rows[:, -2::-1] == rows[:, -1:], axis=1).sum(axis=1)


def by_shape(rows: Array, dim: int) -> list[Group]:
    """The rows of each shape that occurs among entities of this dimension, those with fewer vertices first."""
    if rows.shape[1] == dim + 1 or (rows[:, -1] != rows[:, -2]).all():
        return [(SHAPES[dim, rows.shape[1]], slice(None))]
    counts = vertex_counts(rows)
    return [(SHAPES[dim, count], np.flatnonzero(counts == count)) for count in np.unique(counts).tolist()]


def centroids(coordinates: Array, columns: Array) -> Array:
    """(space, entities): the mean of the vertices in each column of a (vertices, entities) table."""
    corners = coordinates[:, columns]
    if len(columns) <= 3 or not (repeats := len(columns) - vertex_counts(columns.T)).any():
        return corners.mean(axis=1)
    return corners.mean(axis=1, where=np.arange(len(columns))[:, None] < len(columns) - repeats)


def sides(rows: Array) -> tuple[Array, Array]:
    """The (sides, 2) ends of all sides of some polygons, in the way they run, and the row of each."""
    ends = np.stack([rows, np.roll(rows, -1, axis=1)], axis=2)
    real = ends[..., 0] != ends[..., 1]
    return ends[real], np.nonzero(real)[0]


def shared_order(columns: Array) -> Array:
    """The places in each column of an edge's or a face's vertices, in the order on which all its cells agree.

    That is ascending for a simplex. A quadrilateral starts at its lowest vertex, and goes on to the lower neighbour.
    """
    if len(columns) < 4:
        return columns.argsort(axis=0)
    start = columns.argmin(axis=0)
    before, after = np.take_along_axis(columns, (start + np.array([[-1], [1]])) % 4, axis=0)
    return (start + np.where(after < before, 1, -1) * np.arange(4)[:, None]) % 4


def in_shared_order(columns: Array) -> Array:
    """The vertices themselves in that order."""
    if len(columns) < 4:
        return ascending(columns)
    return np.take_along_axis(columns, shared_order(columns), axis=0)


def runs_backwards(order: Array) -> Array:
    """Whether a `shared_order` turns its entity over."""
    if len(order) < 3:
        return order[0] > 0
    return (order[1] - order[0]) % len(order) != 1


def alike(columns: Array) -> list[tuple[tuple[int, ...], Array]]:
    """Each different column of a table of a few small numbers, and where it stands."""
    keys = np.ravel_multi_index(tuple(columns), tuple(columns.max(axis=1, initial=0) + 1))
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else []
    return [(tuple(columns[:, group[0]].tolist()), group) for group in groups]


def ascending(columns: Array) -> Array:
    """Sort each short column by exchanges of whole rows."""
    rows = list(columns)
    for last in range(len(rows) - 1, 0, -1):
        for i in range(last):
            rows[i], rows[i + 1] = np.minimum(rows[i], rows[i + 1]), np.maximum(rows[i], rows[i + 1])
    return np.array(rows)
