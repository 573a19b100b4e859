"""Which cells, facets and vertices touch which, in a numbering that keeps neighbours close in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femlite.mesh.rows import Group, ascending, by_shape, in_shared_order, shared_order, stacked, widened
from femlite.reference.cells import ReferenceCell
from femlite.support.arrays import BLOCK, Array, slices
from femlite.support.indexing import distinct, gather, lexical_order
from femlite.support.threads import in_parallel

_CROWD = 256


class Entities(NamedTuple):
    """All entities of one dimension, sorted by their vertices."""

    vertices: Array  # (vertices an entity, entities), each column in the `shared_order`
    of_cells: Array  # (entities a cell, cells), in the order of the reference cell


class Block(NamedTuple):
    """Cells of one shape that follow each other."""

    cell: ReferenceCell
    span: slice


class Topology:
    """The mesh renumbered along a space-filling curve, with the cells in one block for each shape.

    The vertices of a simplex ascend, so two of them see a shared edge or face alike. Other cells keep the caller's
    order, and `shared_order` says how they see theirs. In a table with a column for each cell, a cell that has fewer
    entries than another repeats its last one. `*_order` maps these numbers to the caller's and `*_rank` back; a point
    that no cell uses has rank −1. All numbers follow from the cells and `vertex_order`, which may be given.
    """

    is_deferred = False  # whether it is that of a grid, and still to be built

    def __init__(self, dim: int, points: Array, cells: Array, vertex_order: Array | None = None) -> None:
        self.dim = dim
        used = np.zeros(len(points), bool)
        used[cells] = True
        if vertex_order is not None:
            self.vertex_order = vertex_order
        elif used.all():
            self.vertex_order = _curve_order(points)
        else:
            self.vertex_order = np.flatnonzero(used)[_curve_order(points[used])]
        self.vertex_count = len(self.vertex_order)
        self.cell_count = len(cells)
        self.vertex_rank = _ranks(self.vertex_order, len(points))
        self.coordinates = self._coordinates(points)
        self.blocks: list[Block] = []
        orders, tables = [], []
        for cell, chosen in by_shape(cells, dim):
            order, table = self._renumbered(cell, cells[chosen, : cell.vertex_count])
            start = self.blocks[-1].span.stop if self.blocks else 0
            self.blocks.append(Block(cell, slice(start, start + len(order))))
            orders.append(order if isinstance(chosen, slice) else chosen[order])
            tables.append(table)
        self.cell_order = orders[0] if len(orders) == 1 else np.concatenate(orders)
        self.cells = stacked(tables, axis=1)  # (vertices a cell, cells)
        self.shapes = tuple(cell for cell, _ in self.blocks)
        self.is_simplicial = self.shapes[-1].is_simplex
        self._entities: dict[int, Entities] = {}

    def _renumbered(self, cell: ReferenceCell, rows: Array) -> tuple[Array, Array]:
        """The order of some cells by their lowest vertex, and their vertices in that order."""
        table = np.empty(rows.shape[::-1], np.int32)

        def renumber(block: slice) -> None:
            ranks = self.vertex_rank.take(rows[block].T)
            table[:, block] = ascending(ranks) if cell.is_simplex else ranks

        in_parallel(renumber, slices(len(rows), BLOCK))
        order = lexical_order([table[0] if cell.is_simplex else table.min(axis=0)], [self.vertex_count]).astype(np.intp)
        return order, gather(table, order)

    def at(self, points: Array) -> Topology:
        """The same numbering, for points that have moved."""
        moved = copy(self)
        moved.coordinates = self._coordinates(points)
        return moved

    def _coordinates(self, points: Array) -> Array:
        coordinates = np.empty((points.shape[1], self.vertex_count))
        for block in slices(self.vertex_count, BLOCK):
            coordinates[:, block] = points.take(self.vertex_order[block], axis=0).T
        return coordinates

    @cached_property
    def cell_rank(self) -> Array:
        return _ranks(self.cell_order, self.cell_count)

    @cached_property
    def vertex_places(self) -> Array:
        """`vertex_order`, not counting the points that no cell uses."""
        if self.vertex_count == len(self.vertex_rank):
            return self.vertex_order
        return (np.cumsum(self.vertex_rank >= 0) - 1)[self.vertex_order]

    def shape_of(self, cell: int) -> ReferenceCell:
        return next(block.cell for block in self.blocks if cell < block.span.stop)

    def block_numbers(self, cells: Array) -> Array:
        """The block of each of these cells."""
        return np.searchsorted([span.stop for _, span in self.blocks[:-1]], cells, side="right")

    def groups(self, cells: Array) -> list[Group]:
        """Each shape, and where in this list the cells of that shape are."""
        if len(self.blocks) == 1:
            return [(self.shapes[0], slice(None))]
        numbers = self.block_numbers(cells)
        return [(cell, np.flatnonzero(numbers == number)) for number, cell in enumerate(self.shapes)]

    def batches(self, size: int | Callable[[ReferenceCell], int]) -> Iterator[Block]:
        """All cells, at most so many of one shape at a time."""
        for cell, span in self.blocks:
            for part in slices(span.stop - span.start, max(size(cell) if callable(size) else size, 1)):
                yield Block(cell, slice(span.start + part.start, span.start + part.stop))

    def shapes_of(self, entity_dim: int) -> list[Group]:
        """The entities of each shape."""
        return (
            list(self.blocks) if entity_dim == self.dim else by_shape(self.entities(entity_dim).vertices.T, entity_dim)
        )

    def slots(self, entity_dim: int) -> Array:
        """The places in `entities(entity_dim).of_cells.ravel()` that are no repeats."""
        counts = [np.full(span.stop - span.start, len(cell.entities[entity_dim])) for cell, span in self.blocks]
        return np.flatnonzero(np.arange(max(count[0] for count in counts))[:, None] < np.concatenate(counts))

    def entities(self, entity_dim: int) -> Entities:
        """The vertices, edges, faces or cells, each listed once."""
        if entity_dim not in self._entities:
            self._entities[entity_dim] = self._find_entities(entity_dim)
        return self._entities[entity_dim]

    @property
    def facets(self) -> Entities:
        return self.entities(self.dim - 1)

    @cached_property
    def facet_sides(self) -> Array:
        """(2, facets): where each facet sits in `facets.of_cells.ravel()`. The rows agree on the boundary."""
        facets, sides = self.facets.of_cells.ravel(), np.zeros((2, self.facets.vertices.shape[1]), np.int32)
        sides[0] = len(facets)
        own = self.slots(self.dim - 1).astype(np.int32) if len(self.blocks) > 1 else None
        for block in slices(len(facets if own is None else own), BLOCK):
            slots = np.arange(block.start, block.stop, dtype=np.int32) if own is None else own[block]
            indices = facets[block if own is None else slots].astype(np.intp)
            np.minimum.at(sides[0], indices, slots)
            np.maximum.at(sides[1], indices, slots)
        return sides

    @cached_property
    def on_boundary(self) -> Array:
        """For each facet, whether only one cell has it."""
        return self.facet_sides[0] == self.facet_sides[1]

    @cached_property
    def boundary_facets(self) -> Array:
        return np.flatnonzero(self.on_boundary)

    @cached_property
    def stars(self) -> tuple[Array, Array]:
        """`starts` and `slots`: vertex v sits at `slots[starts[v]:starts[v + 1]]` in `cells.ravel()`."""
        vertices = self.cells.ravel()[slots := self.slots(0)]
        return np.append(0, np.cumsum(np.bincount(vertices))), slots[lexical_order([vertices], [self.vertex_count])]

    def beside(self, facets: Array, side: int = 0) -> tuple[Array, Array]:
        """The cell on one side of each facet and the facet's number in it.

        Side 0, the "+" of a form, is the cell that comes first in the caller's order.
        """
        local, cells = np.divmod(self.facet_sides[:, facets], self.cell_count)
        row = (self.cell_order[cells[0]] > self.cell_order[cells[1]]) ^ bool(side)
        return np.where(row, cells[1], cells[0]), np.where(row, local[1], local[0])

    def facet_orders(self, cells: Array | slice, shape: ReferenceCell, facet: int) -> Array:
        """(vertices a facet, cells): the `shared_order` of one local facet in some cells of this shape."""
        return shared_order(self.cells[:, cells][list(shape.facets[facet])])

    def find(self, rows: Array) -> Array:
        """The number of each vertex, edge or face given as a row of the caller's point numbers; −1 if there is none."""
        vertices, known = self.vertex_rank[rows.T], self.entities(min(rows.shape[1] - 1, 2)).vertices
        if len(vertices) < 4:
            vertices = ascending(vertices)
        else:
            triangles = widened(ascending(vertices[:3]), 4, axis=0)
            vertices = np.where(vertices[2] == vertices[3], triangles, in_shared_order(vertices))
        known, vertices = (widened(table, max(len(known), len(vertices)), axis=0) for table in (known, vertices))
        return np.where(vertices[0] >= 0, search_columns(known, vertices), -1)

    def _find_entities(self, entity_dim: int) -> Entities:
        if entity_dim == 0:
            return Entities(np.arange(self.vertex_count, dtype=np.int32)[None], self.cells)
        if entity_dim == self.dim:
            return Entities(self.cells, np.arange(self.cell_count, dtype=np.int32)[None])
        vertices = stacked([table for block in self.blocks for table in self._copies(block, entity_dim)], axis=1)
        first, numbers = distinct(list(vertices), [self.vertex_count] * len(vertices))
        sizes = [(len(cell.entities[entity_dim]), span.stop - span.start) for cell, span in self.blocks]
        tables = np.split(numbers, np.cumsum([rows * count for rows, count in sizes[:-1]], dtype=int))
        return Entities(gather(vertices, first), stacked(list(map(np.reshape, tables, sizes)), axis=1))

    def _copies(self, block: Block, entity_dim: int) -> list[Array]:
        """(vertices an entity, copies) tables of the entities of a block's cells, the first of each cell first."""
        local, cells = block.cell.entities[entity_dim], self.cells[:, block.span]
        if block.cell.is_simplex:
            return [cells[np.transpose(local)].reshape(entity_dim + 1, -1)]
        return [in_shared_order(cells[list(entity)]) for entity in local]


def search_columns(known: Array, wanted: Array) -> Array:
    """Where each wanted column stands among the known ones, which are sorted; −1 if nowhere. Entries have 31 bits."""
    keys, sought = known[0].astype(np.int64), wanted[0].astype(np.int64)
    for row in range(1, len(known)):
        if row > 1:  # three numbers overflow a key, so the place of the leading ones stands in for them
            keys, sought = np.searchsorted(keys, keys), np.searchsorted(keys, sought)
        keys, sought = keys << 32 | known[row], sought << 32 | wanted[row]
    found = np.minimum(np.searchsorted(keys, sought), len(keys) - 1)
    return np.where((known[:, found] == wanted).all(axis=0), found, -1)


def edge_keys(edges: Array) -> Array:
    """One integer for each (..., 2) pair of point numbers, the same in either direction."""
    first, second = edges[..., 0], edges[..., 1]
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def runs(counts: Array) -> tuple[Array, Array]:
    """For runs of these lengths laid end to end: the run of each item, and its place in the run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def _curve_order(points: Array) -> Array:
    """The points in Morton order, which on a line is left to right."""
    dim = points.shape[1]
    if dim == 1:
        return np.argsort(points[:, 0], kind="stable")
    bits = 36 // dim
    half = (bits + 1) // 2
    spread = np.zeros(1 << half, np.int64)  # the bits of the index, dim places apart
    for bit in range(half):
        spread |= ((np.arange(1 << half) >> bit) & 1) << (bit * dim)
    low, high = np.array([(axis.min(), axis.max()) for axis in points.T]).T[:, :, None]
    scale = ((1 << bits) - 1) / ((high - low).max() or 1.0)
    keys, digits = np.zeros(len(points), np.int64), np.empty((2, len(points)), np.int32)

    def encode(block: slice) -> None:
        for axis, step in enumerate(((np.ascontiguousarray(points[block].T) - low) * scale).astype(np.int64)):
            keys[block] |= (spread.take(step & ((1 << half) - 1)) | spread.take(step >> half) << (half * dim)) << axis
        digits[0, block], digits[1, block] = keys[block] >> 18, keys[block] & ((1 << 18) - 1)

    in_parallel(encode, slices(len(points), BLOCK))
    order = lexical_order(list(digits), [1 << 18] * 2).astype(np.intp)
    keys = gather(keys, order)
    # A strongly graded mesh has many points in one box of the grid. Each such crowd gets a grid of its own.
    for key in np.unique(keys[_CROWD:][keys[_CROWD:] == keys[:-_CROWD]]):
        crowd = order[np.searchsorted(keys, key) : np.searchsorted(keys, key, side="right")]
        if len(crowd) < len(points):
            crowd[:] = crowd[_curve_order(points[crowd])]
    return order


def _ranks(order: Array, size: int) -> Array:
    ranks = np.full(size, -1, np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    return ranks
