"""Filling an outline with well-shaped triangles of the wanted size."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from femlite.arrays import Array
from femlite.mesh.geometry import cross
from femlite.mesh.outline import Outline
from femlite.mesh.sizing import ROW, Sizing
from femlite.mesh.topology import edge_keys

PROMISED_ANGLE = 20.0
_WANTED_ANGLE = 26.0
_FRAME = 3  # pythoncdt numbers the corners of an enclosing triangle first
_SAMPLES = (1 + 3 * np.eye(3)) / 6  # barycentric: where h is read in a cell


class Triangulation:
    """A constrained Delaunay triangulation. `edges` follow the outline, each as a part of one of its `segments`.

    `cells` are the triangles inside the walls, anticlockwise, and `regions` says where each lies, as in
    `Outline.region_at`. Points are only ever appended, so the outline's own stay first.
    """

    _cdt: Any  # its type stubs do not accept numpy arrays before Python 3.12

    def __init__(self, outline: Outline, points: Array, edges: Array, segments: Array) -> None:
        import pythoncdt as cdt

        self._outline = outline
        self._given = edges, segments
        self._cdt = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
        self._cdt.insert_vertices(np.ascontiguousarray(points))
        self._cdt.insert_edges(np.ascontiguousarray(edges, np.uintc))
        self._read()

    def insert(self, points: Array) -> None:
        """Add points that lie inside cells."""
        self._cdt.insert_vertices(np.ascontiguousarray(points))
        self._read()

    def poor(self, angle: float) -> Array:
        """The cells with an angle below this many degrees, unless it lies between two edges of the outline."""
        cells = np.flatnonzero(self._sines < np.sin(np.radians(angle)))
        corners = self.points[self.cells[cells]]
        shortest = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2).argmin(axis=1)
        fixed = self._fixed[cells]
        return cells[fixed.sum(axis=1) - fixed[np.arange(len(cells)), shortest] < 2]

    def improve(self, angle: float, sizing: Sizing) -> None:
        """Add points by Ruppert's algorithm until no cell is poor."""
        import pythoncdt as cdt

        if not len(self.poor(angle)):
            return
        budget = max(sizing.max_cells - len(self.cells), 0) + 1
        criterion, outside = cdt.RefinementCriterion.SMALLEST_ANGLE, set(self._outside.tolist())
        self._cdt.refine_triangles(min(budget, 2**31), criterion, np.radians(angle), outside, sizing.smallest / 10)
        self._read()
        sizing.limit(len(self.cells), "Well-shaped cells in the narrow parts", "Widen or remove the narrowest gaps")

    def smoothed(self) -> Triangulation:
        """A new triangulation, after moving points towards the mean of their neighbours where that does no harm."""
        count = len(self.points)
        pinned = np.zeros(count, bool)
        pinned[self.edges] = True
        free = np.zeros(count, bool)
        free[self.cells[self._sines < ROW - 1e-6]] = True
        for _ in range(2):
            free[self.cells[free[self.cells].any(axis=1)]] = True
        free &= ~pinned
        nearby = free[self.cells].any(axis=1)
        cells, floor = self.cells[nearby], np.minimum(self._sines[nearby], 0.5)
        links = (cells.ravel(), np.roll(cells, 1, axis=1).ravel())
        neighbours = sparse.csr_array((np.ones(cells.size), links), shape=(count, count))[np.flatnonzero(free)]
        points, valence = self.points.copy(), neighbours.sum(axis=1)[:, None]
        for _ in range(4):
            points[free] += 0.8 * (neighbours @ points / valence - points[free])
        while (harmed := _smallest_sines(points, cells) < floor * (1 - 1e-9)).any():
            points[cells[harmed]] = self.points[cells[harmed]]
        return Triangulation(self._outline, points, self.edges, self.segments)

    def _read(self) -> None:
        """Take over the state of the pythoncdt object."""
        from scipy.sparse.csgraph import connected_components

        points = self._cdt.vertices_array().view(float).reshape(-1, 2)
        self.points = points[_FRAME:]
        triangles = self._cdt.triangles_array()
        cells, across = triangles["vertices"].astype(np.intp) - _FRAME, triangles["neighbors"].astype(np.intp)
        self.edges, self.segments = edges, _ = self._cut_edges()

        # Neighbour k lies across the edge from vertex k to vertex k + 1.
        on_outline = np.zeros(len(points), bool)
        on_outline[edges] = True
        touching = on_outline[cells]
        cell, k = np.nonzero(touching & np.roll(touching, -1, axis=1))
        fixed = np.zeros(cells.shape, bool)
        fixed[cell, k] = np.isin(
            edge_keys(np.column_stack([cells[cell, k], cells[cell, (k + 1) % 3]])), edge_keys(edges)
        )
        joined = np.where(fixed | (across >= len(cells)), np.arange(len(cells))[:, None], across)
        graph = sparse.csr_array((np.ones(joined.size), joined.ravel(), np.arange(0, joined.size + 1, 3)))
        count, patch = connected_components(graph, directed=False)

        # The largest cell beside the outline speaks for its patch: rounding could put a sliver on the wrong side.
        cell = np.flatnonzero(fixed.any(axis=1))
        corners = points[cells[cell] + _FRAME]
        order = np.argsort(_areas(corners))
        centres = np.zeros((count, 2))
        centres[patch[cell[order]]] = corners[order].mean(axis=1)
        regions = self._outline.region_at(centres)[patch]
        inside = regions >= 0
        self.cells, self.regions, self._fixed = cells[inside], regions[inside], fixed[inside]
        self._outside = np.flatnonzero(~inside)
        self._sines = _smallest_sines(self.points, self.cells)

    def _cut_edges(self) -> tuple[Array, Array]:
        """The given edges as pythoncdt has cut them, and their segments."""
        edges, segments = self._given
        pieces = [(p.v1, p.v2, whole[0].v1, whole[0].v2) for p, whole in self._cdt.piece_to_originals_iter()]
        fixed = np.array([(edge.v1, edge.v2) for edge in self._cdt.fixed_edges_iter()]) - _FRAME
        table = np.vstack([np.array(pieces, np.intp).reshape(-1, 4) - _FRAME, np.hstack([edges, edges])])
        table = table[np.isin(edge_keys(table[:, :2]), edge_keys(fixed))]
        table = table[np.unique(edge_keys(table[:, :2]), return_index=True)[1]]
        order = np.argsort(edge_keys(edges))
        return table[:, :2], segments[order[np.searchsorted(edge_keys(edges)[order], edge_keys(table[:, 2:]))]]


def triangulate(outline: Outline, sizing: Sizing) -> Triangulation:
    """Start from a lattice of equilateral triangles, split what is too large or too sharp, and smooth.

    A point at the centre of each cell turns such a lattice into one that is √3 times finer.
    """
    mesh = Triangulation(outline, *sizing.seed())
    for _ in range(2):
        mesh.improve(_WANTED_ANGLE, sizing)
        while len(centres := _oversized(mesh, sizing)):
            mesh.insert(centres)
            mesh.improve(PROMISED_ANGLE, sizing)
        mesh = mesh.smoothed()
    mesh.improve(PROMISED_ANGLE + 0.5, sizing)
    return mesh


def _oversized(mesh: Triangulation, sizing: Sizing) -> Array:
    """The centres of the cells that are too large."""
    corners = mesh.points[mesh.cells]
    sizes, edge_squared = sizing(_SAMPLES @ corners), _areas(corners) * 2 / ROW
    sizing.limit(np.maximum(edge_squared / sizes.max(axis=1) ** 2 / 1.6, 1).sum())
    return corners[edge_squared > 1.6 * sizes.mean(axis=1) ** 2].mean(axis=1)


def _areas(corners: Array) -> Array:
    return cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def _smallest_sines(points: Array, cells: Array) -> Array:
    """The sine of each cell's smallest angle, negative if the cell runs clockwise."""
    a, b, c = points.view(complex).ravel().take(cells.T)
    u, v, w = b - a, c - a, c - b
    uu, vv, ww = (step.real**2 + step.imag**2 for step in (u, v, w))
    return (u.conj() * v).imag / np.sqrt(np.maximum(np.maximum(uu * vv, vv * ww), ww * uu))
