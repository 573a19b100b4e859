"""The nodes of second order as the caller lists them, along each cell's `outline`.

They are the middles of the edges, then of any quadrilaterals, and then of a hexahedron itself.
Where shapes are mixed, a cell that has fewer repeats its last one.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import MeshError
from femlite.mesh.curves import Curve, places_among, settle
from femlite.mesh.numbering import numbering
from femlite.mesh.rows import by_shape, stacked, widened
from femlite.mesh.topology import Topology
from femlite.reference.cells import SHAPES
from femlite.reference.coordinates import coordinate_element
from femlite.reference.lagrange import lagrange
from femlite.support.arrays import Array, format_point, real_array

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh


def outline_ends(cells: Array) -> Array:
    """(cells, edges a cell, 2): the two points of each edge of simplices."""
    return cells[:, np.array(SHAPES[cells.shape[1] - 1, cells.shape[1]].outline)]


def chord_middles(points: Array, cells: Array, dim: int) -> Array:
    """(cells, middles a cell, space): the midpoints, were these cells of dimension `dim` straight."""
    groups = by_shape(cells, dim)
    middles = np.empty((len(cells), len(groups[-1][0].outline), points.shape[1]))
    for cell, chosen in groups:
        found = [_mean(points, cells[chosen], entity) for entity in cell.outline]
        middles[chosen] = widened(np.stack(found, axis=1), middles.shape[1])
    return middles


def _mean(points: Array, cells: Array, entity: Sequence[int]) -> Array:
    """By halves, across a face first, so that all cells get the same bits, and a grid's coordinates stay exact."""
    if len(entity) == 1:
        return points[cells[:, entity[0]]]
    halves = (entity[:4], entity[4:]) if len(entity) > 4 else (entity[::2], entity[1::2])
    return (_mean(points, cells, halves[0]) + _mean(points, cells, halves[1])) / 2


def middle_numbers(topology: Topology) -> Array:
    """(middles a cell, cells): a number for each node. An edge's is its own, and all follow the unknowns of P2."""
    if topology.is_simplicial:
        return topology.entities(1).of_cells
    table = numbering(topology, {cell: lagrange(cell, 2) for cell in topology.shapes}) - topology.vertex_count
    return stacked([table[cell.vertex_count :, span][: len(cell.middles)] for cell, span in topology.blocks], axis=1)


def outline_numbers(mesh: Mesh) -> Array:
    """(cells, middles a cell): the same in the caller's order."""
    return middle_numbers(mesh.topology)[_local_middles(mesh), mesh.topology.cell_rank[:, None]]


def outline_bulges(mesh: Mesh) -> Array:
    """(cells, middles a cell, space): `mesh.midpoints` less the `chord_middles`; exactly zero where it is straight."""
    if mesh.geometry.is_straight:
        return np.zeros((len(mesh.cells), len(mesh.topology.shapes[-1].outline), mesh.space_dim))
    return mesh.geometry.bulge.T[mesh.topology.cell_rank[:, None], _local_middles(mesh)]


def complete(midpoints: Any, points: Array, cells: Array, dim: int, given: int) -> Array:
    """A copy of a caller's midpoints, whose points had `given` coordinates, with any that were left out filled in."""
    groups, ragged = by_shape(cells, dim), isinstance(midpoints, list | tuple) and len(midpoints) == len(cells)
    largest, lengths = groups[-1][0], np.zeros(0, np.intp)
    if ragged and len(groups) > 1 and all(np.ndim(row) == 2 and len(row) for row in midpoints):
        lengths = np.array([len(row) for row in midpoints])
        midpoints = [widened(np.asarray(row), len(largest.outline), axis=0) for row in midpoints]
    nodes = real_array(midpoints, "The midpoints")
    fault = MeshError(
        f"midpoints must have shape {(len(cells), len(largest.edges), points.shape[1])}, with one for each edge"
        + f", or {len(largest.outline)} a cell with the middles of the quadrilaterals too" * (not largest.is_simplex)
        + f"; not {nodes.shape}."
        + " An interval has none." * (dim == 1)
    )
    if dim == 1 or nodes.ndim != 3 or len(nodes) != len(cells) or nodes.shape[2] not in (points.shape[1], given):
        raise fault
    if not len(lengths) and nodes.shape[1] not in (len(largest.edges), len(largest.outline)):
        raise fault
    nodes = nodes[..., : points.shape[1]]
    if largest.is_simplex:
        return nodes.copy()
    result = chord_middles(points, cells, dim)
    for cell, chosen in groups:
        edges, every = len(cell.edges), len(cell.outline)
        if len(lengths) and not np.isin(lengths[chosen], (edges, every)).all():
            raise MeshError(f"Each of the {cell.plural} takes {' or '.join(map(str, {edges, every}))} midpoints.")
        own, straight = widened(nodes[chosen], every).copy(), result[chosen, :every]
        short = lengths[chosen] < every if len(lengths) else np.full(len(own), nodes.shape[1] == len(largest.edges))
        filled = straight[short] + coordinate_element(cell).completion @ (own - straight)[short, :edges]
        own[short, edges:] = filled[:, edges:]
        result[chosen] = widened(own, result.shape[1])
    return result


def cell_bulges(mesh: Mesh) -> Array | None:
    """(space, middles a cell, cells): the bulges in the topology's order, from the caller's midpoints, if any."""
    if mesh.midpoints is None:
        return None
    straight, first = chord_middles(mesh.points, mesh.cells, mesh.dim), mesh.points[mesh.cells[:, :1]]
    bulge = mesh.midpoints - straight
    noise = 2e-10 * _lengths(straight - first).min(axis=1, keepdims=True) + 2e-15 * _lengths(straight)
    numbers = outline_numbers(mesh)
    shared, slack = np.zeros((numbers.max() + 1, mesh.space_dim)), np.zeros(numbers.max() + 1)
    np.maximum.at(slack, numbers.ravel(), noise.ravel())
    shared[numbers] = bulge
    if (differs := _lengths(shared[numbers] - bulge) > 2 * slack[numbers]).any():
        cell, node = np.argwhere(differs)[0]
        own, other = mesh.midpoints[cell, node], straight[cell, node] + shared[numbers[cell, node]]
        raise MeshError(
            f"Cell {cell} and a neighbour give different midpoints to an edge or a face that they share: "
            f"{format_point(own)} and {format_point(other)}, which are {_lengths(own - other):.2g} apart. Make them "
            "equal, and check the order of the further nodes."
        )
    shared[_lengths(shared) <= slack] = 0
    return shared.T[:, middle_numbers(mesh.topology)]


def follow(curves: Sequence[Curve], points: Array, cells: Array, midpoints: Array, dim: int) -> None:
    """Put the midpoints of each curve's edges and quadrilaterals on that curve.

    The middle of any other quadrilateral or hexahedron moves as the blend of its sides does (Gordon and Hall).
    """
    if not curves:
        return
    touched = np.zeros(len(points), bool)
    for curve in curves:
        touched[curve.facets] = True
    near = np.flatnonzero(touched[cells].sum(axis=1) > 1)
    groups = [(cell, near[chosen]) for cell, chosen in by_shape(cells[near], dim)]
    for size, listed in ((2, [curve.edges for curve in curves]), (4, [curve.quadrilaterals for curve in curves])):
        if not len(rows := np.vstack(listed)):
            continue
        columns = [(cell, own, k) for cell, own in groups for k, e in enumerate(cell.outline) if len(e) == size]
        rows = rows[np.unique(places_among(rows, rows))]
        found = [places_among(cells[own][:, cell.outline[k]], rows) for cell, own, k in columns]
        start = points[rows].mean(axis=1)
        if size > 2 or dim < points.shape[1]:  # these have a bulge along the curve too, which they keep
            for (_, own, k), places in zip(columns, found, strict=True):
                start[places[places >= 0]] = midpoints[own[places >= 0], k]
        on = np.array([places_among(rows, own) >= 0 for own in listed])
        middles = settle(curves, on, start, np.linalg.norm(points[rows[:, 1]] - points[rows[:, 0]], axis=1))
        for (cell, own, k), places in zip(columns, found, strict=True):
            moving, target = own[places >= 0], middles[places[places >= 0]]
            step = target - midpoints[moving, k]
            for other, entity in enumerate(cell.outline):
                if set(cell.outline[k]) < set(entity):
                    midpoints[moving, other] += step * (size / len(entity))
            midpoints[moving, k] = target
    for cell, own in groups:
        midpoints[own, len(cell.outline) :] = midpoints[own, len(cell.outline) - 1, None]


def _lengths(rows: Array) -> Array:
    return reduce(np.hypot, np.moveaxis(rows, -1, 0))


def _local_middles(mesh: Mesh) -> Array:
    """(cells, middles a cell): where each comes among those of the topology's cell, whose vertices may be sorted."""
    width = len(mesh.topology.shapes[-1].outline)
    local = np.tile(np.arange(width), (len(mesh.cells), 1))
    cell, chosen = by_shape(mesh.cells, mesh.dim)[0]
    if cell.is_simplex:
        ranks = np.ascontiguousarray(mesh.topology.vertex_rank[mesh.cells[chosen, : cell.vertex_count]].T)
        places = np.array([(ranks < rank).sum(axis=0, dtype=np.int8) for rank in ranks])  # (vertices a cell, cells)
        numbers = np.zeros((cell.vertex_count,) * 2, np.intp)
        for number, (a, b) in enumerate(cell.edges):
            numbers[a, b] = numbers[b, a] = number
        found = [numbers.take(places[a] * cell.vertex_count + places[b]) for a, b in cell.outline]
        local[chosen] = widened(np.column_stack(found), width)
    return local
