"""Tuning: the patterns of degrees 1 and 2 on triangles follow from the topology without any search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from femlite.mesh.topology import Topology
from femlite.reference.cells import TRIANGLE
from femlite.spaces.elements.pattern import Pattern
from femlite.support.arrays import BLOCK, Array, slices
from femlite.support.indexing import gather
from femlite.support.threads import in_parallel

_NONE = np.iinfo(np.int32).max  # the number of what lies across the boundary


class _VertexRows(NamedTuple):
    """Where the couplings among vertices lie: one for each vertex, and two for each edge."""

    indices: Array
    indptr: Array
    diagonal: Array
    above: Array
    below: Array

    def fill(self, places: Array, vertices: Array, edges: Array) -> None:
        """Write into the (nodes, nodes, cells) places of some cells."""
        places[range(3), range(3)] = self.diagonal.take(vertices)
        for (i, j), edge in zip(TRIANGLE.edges, edges.astype(np.intp), strict=True):
            places[i, j], places[j, i] = self.above.take(edge), self.below.take(edge)


def known_pattern(topology: Topology, counts: tuple[int, ...], order: Array | None) -> Pattern | None:
    """The pattern for an element with these `counts` of unknowns on its entities, if it is one of those here."""
    if topology.shapes != (TRIANGLE,):
        return None
    if counts == (1, 0, 0):
        return vertex_pattern(topology, order)
    return vertex_and_edge_pattern(topology) if counts == (1, 1, 0) else None


def vertex_pattern(topology: Topology, numbers: Array | None = None) -> Pattern:
    """For one unknown a vertex. `numbers` gives each vertex's, if that is not its own."""
    rows, edges = _vertex_rows(topology), topology.entities(1).of_cells
    if numbers is not None:
        rows = _renumbered(rows, numbers)
    places = np.empty((topology.cell_count, 9), np.int32)

    def fill(block: slice) -> None:
        local = np.empty((3, 3, block.stop - block.start), np.int32)
        rows.fill(local, topology.cells[:, block], edges[:, block])
        places[block] = local.reshape(9, -1).T

    in_parallel(fill, slices(len(places), BLOCK // 2))
    return Pattern(rows.indices, rows.indptr, (topology.vertex_count,) * 2, places)


def vertex_and_edge_pattern(topology: Topology) -> Pattern:
    """For one unknown a vertex, followed by one an edge.

    An edge's row has the three or four vertices of its cells, and then their three or five edges. A few comparisons
    rank those. The edges in a vertex's row come from turning that first part over.
    """
    size, edges, inner = topology.vertex_count, topology.entities(1).of_cells, ~topology.on_boundary
    sides, count, blocks = topology.facet_sides, topology.cell_count, slices(topology.cell_count, BLOCK // 4)
    # Slot k·count + c is edge k of cell c. It faces vertex 2 − k, and the other edges are k ± 1.
    facing, edges_twice = topology.cells[::-1].ravel(), np.concatenate([edges.ravel(), edges[:2].ravel()])
    starts = _starts(3 + inner.astype(np.int32))
    corners = np.empty(starts[-1], np.int32)
    ranks = np.empty((3, 6, count), np.int8)  # of a cell's nodes in the rows of its edges

    def rank(block: slice) -> None:
        vertices, own = topology.cells[:, block], edges[:, block]
        for k, edge in enumerate(own.astype(np.intp)):
            other = sides.take(edge, axis=1).sum(axis=0) - np.arange(block.start, block.stop) - k * count
            shared, start = inner.take(edge), starts.take(edge).astype(np.intp)
            apex = np.where(shared, facing.take(other), _NONE)
            left, right = (np.where(shared, edges_twice[n * count :].take(other), _NONE) for n in (1, 2))
            local = ranks[k, :, block]
            local[:] = np.arange(6)[:, None]
            local[:3] += apex < vertices
            local[3:] += shared.view(np.int8) + (left < own) + (right < own)
            corners[start + local[:3]] = vertices

    in_parallel(rank, blocks)
    turned = csr_array((np.arange(len(corners), dtype=np.int32), corners, starts), shape=(len(inner), size)).tocsc()
    rows = _vertex_rows(topology, room=turned.indptr, more=2 * len(corners) + int(inner.sum()))
    indices = rows.indices
    indptr = np.concatenate([rows.indptr[:-1], rows.indptr[-1] + _starts(6 + 3 * inner.astype(np.int32))])
    mirrored = _lay_in(turned, rows.indptr[1:] - np.diff(turned.indptr), indices, size)  # of each of `corners`
    places = np.empty((count, 36), np.int32)

    def fill(block: slice) -> None:
        vertices, own = topology.cells[:, block], edges[:, block]
        local = np.empty((6, 6, block.stop - block.start), np.int32)
        rows.fill(local, vertices, own)
        np.add(indptr[size:].take(own)[:, None], ranks[:, :, block], out=local[3:])
        local[:3, 3:] = mirrored.take(starts.take(own)[:, None] + ranks[:, :3, block]).swapaxes(0, 1)
        nodes = np.concatenate([vertices, size + own]).ravel()
        for row in local[3:]:
            indices[row.ravel().astype(np.intp)] = nodes
        places[block] = local.reshape(36, -1).T

    in_parallel(fill, blocks)
    return Pattern(indices, indptr, (size + len(inner),) * 2, places)


def _vertex_rows(topology: Topology, room: Array | int = 0, more: int = 0) -> _VertexRows:
    """The edges are the entries above the diagonal, in order.

    `room` counts the places to leave free at the ends of the rows before each one, and `more` those after the last.
    """
    size, (low, high) = topology.vertex_count, topology.entities(1).vertices
    vertices = np.arange(size + 1, dtype=np.int32)
    right = _starts(np.bincount(low, minlength=size))  # how many entries lie right of the diagonal, before each row
    upper = csr_array((np.arange(len(low), dtype=np.int32), high, right), shape=(size, size))
    lower = upper.tocsc()
    indptr = lower.indptr + right + vertices + room
    diagonal = indptr[:-1] + np.diff(lower.indptr)
    indices = np.empty(int(indptr[-1]) + more, np.int32)
    indices[diagonal] = vertices[:-1]
    above, below = _lay_in(upper, diagonal + 1, indices), _lay_in(lower, indptr[:-1], indices)
    return _VertexRows(indices, indptr, diagonal, above, below)


def _renumbered(rows: _VertexRows, numbers: Array) -> _VertexRows:
    """The same couplings in a matrix whose row and column `numbers[i]` belong to vertex i."""
    counts, numbers = np.empty(len(numbers), np.int32), numbers.astype(np.int32)
    counts[numbers] = np.diff(rows.indptr)
    indptr = _starts(counts)
    indices, places = np.empty_like(rows.indices), np.empty_like(rows.indices)

    def move(run: slice) -> None:
        first, last = rows.indptr[run.start], rows.indptr[run.stop]
        starts, columns = rows.indptr[run.start : run.stop + 1] - first, numbers.take(rows.indices[first:last])
        part = csr_array((np.arange(first, last, dtype=np.int32), columns, starts), (len(starts) - 1, len(numbers)))
        part.sort_indices()
        targets = np.arange(last - first) + np.repeat(indptr.take(numbers[run]) - starts[:-1], np.diff(starts))
        places[part.data.astype(np.intp)], indices[targets] = targets, part.indices

    in_parallel(move, slices(len(numbers), BLOCK // 2))
    return _VertexRows(indices, indptr, *(gather(places, old) for old in (rows.diagonal, rows.above, rows.below)))


def _lay_in(part: csr_array | csc_array, starts: Array, indices: Array, offset: int = 0) -> Array:
    """Write each row of `part`, or column if it is CSC, into `indices` from its start on, with `offset` added.

    The data of `part` number its entries, and the result gives the place of each by that number.
    """
    places, shifts, counts = np.empty(part.nnz, np.int32), starts - part.indptr[:-1], np.diff(part.indptr)

    def write(run: slice) -> None:
        span = slice(part.indptr[run.start], part.indptr[run.stop])
        targets = np.arange(span.start, span.stop) + np.repeat(shifts[run], counts[run])
        places[part.data[span].astype(np.intp)], indices[targets] = targets, offset + part.indices[span]

    in_parallel(write, slices(len(counts), BLOCK // 2))
    return places


def _starts(counts: Array) -> Array:
    starts = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=starts[1:])
    return starts
