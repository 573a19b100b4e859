"""Uniform and local refinement.

A marked triangle is cut into four that are similar to it. A neighbour is halved through its longest edge, and
its halves are halved through any other edge that is cut. No angle falls below half the smallest, however
often this is repeated.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from femlite.arrays import Array
from femlite.errors import InputIndexError, InputTypeError, MeshError
from femlite.mesh.curves import Curve
from femlite.mesh.mesh import Mesh
from femlite.mesh.outline import runs

# The nodes of a cell are its vertices, then the midpoints of the edges from each vertex to the next.
_TRIANGLE_NODES = np.vstack([np.eye(3), (np.eye(3) + np.roll(np.eye(3), 1, axis=1)) / 2])  # barycentric
_QUARTERS = [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]


def _triangle_children(longest: int, cut: int) -> list[tuple[int, int, int]]:
    """The children of a triangle, as rows of its nodes. Bit k of `cut` says whether edge k is halved."""
    if cut in (0, 7):
        return _QUARTERS if cut else [(0, 1, 2)]
    a, b, c = ((longest + k) % 3 for k in range(3))
    first = [(a, 3 + a, 3 + c), (3 + a, c, 3 + c)] if cut >> c & 1 else [(a, 3 + a, c)]
    second = [(3 + a, b, 3 + b), (3 + a, 3 + b, c)] if cut >> b & 1 else [(3 + a, b, c)]
    return first + second


# By dimension, the children for each pattern 8·longest + cut.
_PATTERNS: dict[int, list[Any]] = {
    1: [[(0, 1)], [(0, 2), (2, 1)]],
    2: [_triangle_children(longest, cut) for longest in range(3) for cut in range(8)],
}


def refine(mesh: Mesh, marked: Any) -> Mesh:
    """The old points keep their numbers, and the children of a cell follow one another, turning the way it does."""
    topology, dim = mesh.topology, mesh.dim
    ends = topology.vertex_order[topology.entities(1).vertices]  # (2, edges)
    edges = mesh._edges()  # (cells, edges a cell)
    cut = np.zeros(ends.shape[1], bool)
    cut[edges if marked is None else edges[_marked_cells(mesh, marked)]] = True
    pattern = np.zeros(len(edges), np.intp)
    if dim == 2 and not cut.all():
        longest = np.linalg.norm(mesh.points[ends[0]] - mesh.points[ends[1]], axis=1)[edges].argmax(axis=1)
        _close(mesh, cut, edges[np.arange(len(edges)), longest])
        pattern = 8 * longest
    pattern += cut[edges] @ (1 << np.arange(edges.shape[1]))

    start, stop = mesh.points.take(ends[:, cut], axis=0)
    if (tiny := np.abs(stop - start).max(axis=1) <= 64 * np.finfo(float).eps * np.abs(start).max(axis=1)).any():
        raise MeshError(f"The cells at {start[tiny.argmax()]} are as small as rounding allows. Refine them no further.")
    points = np.vstack([mesh.points, (start + stop) / 2])
    middle = np.where(cut, len(mesh.points) + np.cumsum(cut) - 1, -1)
    counts = np.array([len(children) for children in _PATTERNS[dim]])
    parent, place = runs(counts[pattern])
    shape = (np.cumsum(counts) - counts)[pattern][parent] + place
    nodes = np.concatenate(_PATTERNS[dim]).take(shape, axis=0)  # (children, dim + 1)
    numbers = np.hstack([mesh.cells, middle[edges]])
    cells = numbers.take(nodes + numbers.shape[1] * parent[:, None])

    def halved(members: Array) -> Array:
        between = middle[topology.find(members)]
        rows = np.column_stack([members[:, 0], between, np.where(between < 0, members[:, 0], between), members[:, 1]])
        return rows.reshape(-1, 2)[rows[:, 1::2].ravel() >= 0]

    if mesh.geometry.bulge is None and not mesh._curves:
        fine = Mesh(points, cells)
    else:
        bulges = mesh._bulges()
        points[middle[edges[cut[edges]]]] += bulges[cut[edges]]
        midpoints = (points[cells] + points[np.roll(cells, -1, axis=1)]) / 2
        curved = np.flatnonzero(mesh.geometry.curved[topology.cell_rank[parent]])
        steps = _TRIANGLE_NODES[np.roll(nodes[curved], -1, axis=1)] - _TRIANGLE_NODES[nodes[curved]]
        midpoints[curved] -= (steps * np.roll(steps, -1, axis=2)) @ bulges[parent[curved]]
        fine = Mesh._following([Curve(c.level, halved(c.edges)) for c in mesh._curves], points, cells, midpoints)

    for part in mesh.parts:
        members = part.members
        if part.dim == dim:
            members = np.flatnonzero(np.isin(parent, members, kind="table"))
        elif part.dim == 1:
            members = halved(members)
        fine.parts.add(part.dim, members, part.name, part.number)
    return fine


def _close(mesh: Mesh, cut: Array, longest: Array) -> None:
    """Cut the longest edge of each cell that has any edge cut."""
    topology, fresh = mesh.topology, np.flatnonzero(cut)
    while len(fresh):
        needed = longest[topology.cell_order[topology.facet_sides[:, fresh] % topology.cell_count]]
        fresh = np.unique(needed[~cut[needed]])
        cut[fresh] = True


def _marked_cells(mesh: Mesh, marked: Any) -> Array:
    """Numbers in `mesh.cells`."""
    count = len(mesh.cells)
    items = list(marked) if isinstance(marked, list | tuple | set | frozenset) else marked
    if any(isinstance(item, str) or callable(item) for item in (items if isinstance(items, list) else [items])):
        return mesh.topology.cell_order[mesh.parts.cells(items)]
    try:
        array = np.asarray(items)
    except ValueError:
        array = np.asarray(None)
    if array.ndim == 0 or (array.size and array.dtype.kind not in "biu"):
        raise InputTypeError(
            "refine takes the cells to cut: True or False for each, a list of their indices, a predicate or a region's "
            f"name, not {str(marked)[:60]}. To refine everywhere twice, write mesh.refine().refine()."
        )
    if array.dtype == bool:
        if array.shape != (count,):
            raise MeshError(f"The mask has shape {array.shape}, but it needs one entry for each of the {count} cells.")
        return np.flatnonzero(array)
    if (stray := (array < -count) | (array >= count)).any():
        raise InputIndexError(f"Cannot refine cell {array[stray][0]}: the cells are numbered 0 to {count - 1}.")
    return array.astype(np.intp).ravel()
