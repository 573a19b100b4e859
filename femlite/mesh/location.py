"""Finding the cell that holds a point."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from femlite.errors import warn
from femlite.mesh.points import ReferencePoints
from femlite.mesh.rows import stacked, widened
from femlite.reference.cells import ReferenceCell
from femlite.reference.coordinates import coordinate_element, cross_of
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from scipy.spatial import KDTree

    from femlite.mesh.mesh import Mesh

_BRANCHES = 4
_BLOCK = 8192
_SLACK = 1e-10  # of a cell's size: a point this close to a cell is in it


class Locator:
    """A tree of bounding boxes over runs of consecutive cells, which lie close together in the topology's order."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        geometry, topology = mesh.geometry, mesh.topology
        corners = topology.coordinates[:, topology.cells]  # (dim, vertices a cell, cells)
        low, high = corners.min(axis=1), corners.max(axis=1)
        margin = _SLACK * (high - low).max(axis=0) + geometry.rounding
        if not geometry.is_straight:
            margin = margin + np.abs(geometry.bulge).sum(axis=1)
        self._leeway = _leeway(mesh)
        if self._leeway is not None:
            margin = margin + self._leeway.max(axis=0)
        if mesh.is_surface:
            self.thickness = _thickness(mesh)
            margin = margin + self.thickness
        boxes = np.concatenate([low - margin, -high - margin])  # (2 dim, cells): inside means (x, −x) ≥ box
        self._levels: list[Array] = []  # each (2 dim, parents, branches), root first
        while not self._levels or boxes.shape[1] > 1:
            padded = np.pad(boxes, [(0, 0), (0, -boxes.shape[1] % _BRANCHES)], constant_values=np.inf)
            self._levels.insert(0, np.ascontiguousarray(padded).reshape(len(boxes), -1, _BRANCHES))
            boxes = self._levels[0].min(axis=2)

    def locate(self, x: Array, beside: Array | None = None, gaps: Array | None = None) -> tuple[Array, Array]:
        """For (dim, points) coordinates: each point's cell, or −1, and its (dim, points) reference coordinates.

        Where several cells hold a point, it goes to the one that also holds the nearby point in `beside`.
        Points of another mesh of a surface may lie off it by their own `gaps`.
        """
        if beside is not None:
            cells, _ = self.locate(beside)
            reference, depth = self._pull_back(x, cells)
            if (missed := (cells < 0) | np.isnan(depth)).any():
                cells[missed], reference[:, missed] = self.locate(x[:, missed])
            return cells, reference
        cells, reference = np.full(x.shape[1], -1), np.zeros((self._mesh.dim, x.shape[1]))
        for start in range(0, x.shape[1], _BLOCK):
            block = x[:, start : start + _BLOCK]
            gap = np.zeros(block.shape[1]) if gaps is None else gaps[start : start + _BLOCK]
            points, candidates = self.overlapping(block - gap, block + gap)
            found, depth = self._pull_back(block[:, points], candidates, gap[points])
            deepest = np.full(block.shape[1], -np.inf)
            np.fmax.at(deepest, points, depth)
            best = depth == deepest[points]
            cells[start + points[best]] = candidates[best]
            reference[:, start + points[best]] = found[:, best]
        return cells, reference

    def on_facets(self, x: Array, wanted: Array) -> tuple[Array, Array]:
        """Each point's facet among those of a mask, or −1, and its reference coordinates in the facet's first cell."""
        topology = self._mesh.topology
        found, places = np.full(x.shape[1], -1), np.zeros((self._mesh.dim, x.shape[1]))
        for start in range(0, x.shape[1], _BLOCK):
            points, cells = self.overlapping(*[x[:, start : start + _BLOCK]] * 2)
            points, cells = (some[wanted[topology.facets.of_cells[:, cells]].any(axis=0)] for some in (points, cells))
            reference, depths, slack, _ = self._placed(x[:, start + points], cells)
            facets = topology.facets.of_cells[:, cells]
            first = topology.beside(facets.ravel())[0].reshape(facets.shape) == cells
            local, pairs = np.nonzero(wanted[facets] & first & (depths <= slack) & ((depths + slack).min(axis=0) >= 0))
            order = np.argsort(-np.abs(depths[local, pairs]))  # the nearest is written last
            local, pairs = local[order], pairs[order]
            found[start + points[pairs]], places[:, start + points[pairs]] = facets[local, pairs], reference[:, pairs]
        return found, places

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """As `locate`, but a point outside goes to a cell close by, which is continued by up to its own size."""
        cells, reference = self.locate(x)
        if len(missed := np.flatnonzero(cells < 0)):
            geometry = self._mesh.geometry
            near = self._middles.query(x[:, missed].T, range(1, min(self._middles.n, 8) + 1))[1]  # (points, cells)
            steps = x[:, missed, None] - geometry.origin[:, near]
            found = np.einsum("ai...,i...->a...", geometry.inverse_jacobian[..., near], steps)
            depths = self._depths(near.ravel(), found.reshape(len(found), -1)).min(axis=0).reshape(near.shape)
            best = np.arange(len(missed)), depths.argmax(axis=1)
            found, depths = found[:, best[0], best[1]], depths[best]
            if len(warped := np.flatnonzero(geometry.warped[near[best]] & (depths > -1))):
                outside = missed[warped]
                true = self._newton(x[:, outside], near[best][warped], found[:, warped], np.full(len(warped), 1e-7))
                found[:, warped] = np.where(np.abs(true - found[:, warped]).max(axis=0) < 0.5, true, found[:, warped])
            if depths.min() < -1:
                warn(
                    f"The point {format_point(x[:, missed[depths.argmin()]])} lies more than a cell outside the mesh "
                    "of the data, so it takes a value from that mesh's edge. Use a mesh that covers it."
                )
            cells[missed] = near[best]
            for cell, own in self._mesh.topology.groups(near[best]):
                middle, inner = cell.centroid[:, None], cell.depths(cell.centroid).min()
                share = (inner + 1) / (inner - np.minimum(depths[own], -1))
                reference[:, missed[own]] = middle + (found[:, own] - middle) * share
        return cells, reference

    @cached_property
    def _middles(self) -> KDTree:
        from scipy.spatial import KDTree

        return KDTree(self._mesh.geometry.centroids.T)

    def overlapping(self, low: Array, high: Array) -> tuple[Array, Array]:
        """All pairs of one of these (dim, boxes) boxes and a cell whose box meets it."""
        signed = np.concatenate([high, -low])
        points, nodes = np.arange(low.shape[1]), np.zeros(low.shape[1], np.intp)
        for boxes in self._levels:
            inside = np.ones((len(points), _BRANCHES), bool)
            for coordinate, bound in zip(signed, boxes, strict=True):
                inside &= coordinate.take(points)[:, None] >= bound.take(nodes, axis=0)
            pair, branch = np.divmod(np.flatnonzero(inside), _BRANCHES)
            points, nodes = points.take(pair), nodes.take(pair) * _BRANCHES + branch
        return points, nodes

    def _pull_back(self, x: Array, cells: Array, gaps: Array | float = 0.0) -> tuple[Array, Array]:
        """Reference coordinates, and how deep each point lies in its cell: NaN if it is clearly outside.

        Beside a surface, a point is the deeper the closer it is.
        """
        reference, depths, slack, off = self._placed(x, cells, gaps)
        # The slack of a tiny cell is wide, so it must not count against a cell that truly holds the point.
        depth = depths.min(axis=0)
        if self._mesh.is_surface:
            depth = 1e-9 * depth + np.minimum(depth, 0) - off / self._mesh.geometry.diameter[cells]
        return reference, np.where((depths + slack).min(axis=0) >= 0, depth, np.nan)

    def _placed(self, x: Array, cells: Array, gaps: Array | float = 0.0) -> tuple[Array, Array, Array, Array]:
        """Reference coordinates, (facets, pairs) depths, their slack, and the distances from a surface."""
        mesh, geometry = self._mesh, self._mesh.geometry
        inverse = geometry.inverse_jacobian.take(cells, axis=-1)
        reference = np.einsum("ain,in->an", inverse, x - geometry.origin.take(cells, axis=-1))
        steepness = self._by_facet(
            cells, lambda cell, own: np.abs(np.tensordot(cell.normals, inverse[..., own], 1)).sum(1)
        )
        slack = _SLACK + geometry.rounding * steepness  # (facets a cell, pairs)
        tolerance = slack.max(axis=0)
        if self._leeway is not None:
            slack += self._leeway.take(cells, axis=-1) * steepness
        if (warped := geometry.warped[cells]).any():  # Newton's method is dear, so only where the cell can reach
            reach = self._reach.take(cells, axis=-1) + 2 * slack
            if mesh.is_surface:
                reach += (self.thickness[cells] + gaps) * steepness
            far = warped & ((self._depths(cells, reference) + reach).min(axis=0) < 0)
            reference[:, far], near = np.nan, np.flatnonzero(warped & ~far)
            reference[:, near] = self._newton(x[:, near], cells[near], reference[:, near], tolerance[near])
        off = np.zeros(())
        if mesh.is_surface:
            off = np.hypot.reduce(x - ReferencePoints(mesh, cells, reference).x)
            beyond = np.where(self._inner.take(cells, axis=-1), off, 0) + gaps
            slack += np.where(off <= self.thickness[cells] + gaps, beyond * steepness, np.nan)
        return reference, self._depths(cells, reference), slack, off

    @cached_property
    def _reach(self) -> Array:
        """(facets a cell, cells): how far each cell can pass the facets of its affine map, in their depths."""
        geometry, tables = self._mesh.geometry, []
        for block in self._mesh.topology.blocks:
            normals = np.tensordot(block.cell.normals, geometry.inverse_jacobian[..., block.span], 1)
            twist = coordinate_element(block.cell).twist(geometry.corners(block))
            corners, middles = (
                np.abs(np.einsum("fic,ikc->fkc", normals, steps)).max(axis=1, initial=0)
                for steps in (twist, geometry.bulge[..., block.span])
            )
            tables.append(corners + 2 * middles)  # Σ |φ| over the middles is below 2
        return stacked(tables, axis=1)

    @cached_property
    def _inner(self) -> Array:
        """(facets a cell, cells): whether a neighbour follows. Beyond a ridge, a point lies over neither of the two."""
        return ~self._mesh.topology.on_boundary[self._mesh.topology.facets.of_cells]

    def _depths(self, cells: Array, reference: Array) -> Array:
        return self._by_facet(cells, lambda cell, own: cell.depths(reference[:, own]))

    def _by_facet(self, cells: Array, table: Callable[[ReferenceCell, Array | slice], Array]) -> Array:
        """(facets a cell, cells), from the table for each shape and its places in `cells`."""
        if len(shapes := self._mesh.topology.shapes) == 1:
            return table(shapes[0], slice(None))
        result = np.empty((len(shapes[-1].facets), len(cells)))
        for cell, own in self._mesh.topology.groups(cells):
            result[:, own] = widened(table(cell, own), len(result), axis=0)
        return result

    def _newton(self, x: Array, cells: Array, reference: Array, tolerance: Array) -> Array:
        """Invert the map of warped cells; NaN where that fails, which happens only outside them."""
        going = np.arange(len(cells))
        with np.errstate(all="ignore"):
            for _ in range(40):
                points = ReferencePoints(self._mesh, cells[going], reference[:, going])
                miss = x[:, going] - points.x
                step = np.einsum("ain,in->an", points.inverse_jacobian, miss)
                step[:, np.abs(miss).max(axis=0) <= self._mesh.geometry.rounding / 4] = 0  # a corner may be singular
                reference[:, going] += step
                reference[:, going[np.abs(reference[:, going]).max(axis=0) > 20]] = np.nan
                if not len(going := going[np.abs(step).max(axis=0) > tolerance[going]]):
                    break
        reference[:, going] = np.nan
        return reference


def _thickness(mesh: Mesh) -> Array:
    """(cells,): how far the true surface may lie from each cell, as the angles between those round it suggest."""
    geometry, topology = mesh.geometry, mesh.topology
    normals = cross_of(geometry.jacobian) / geometry.determinant
    first, second = topology.facet_sides % topology.cell_count
    sines = np.linalg.norm(np.cross(normals[:, first], normals[:, second], axis=0), axis=0)
    at_vertices = np.zeros(topology.vertex_count)
    np.maximum.at(at_vertices, topology.facets.vertices.ravel(), np.tile(sines, 2))
    bent = np.minimum(at_vertices[topology.cells].max(axis=0) / 2, 0.25)
    return geometry.diameter * (bent * np.where(geometry.curved, bent, 1) + 1e-7) + geometry.rounding


def _leeway(mesh: Mesh) -> Array | None:
    """(facets a cell, cells): how far the true boundary may lie beyond each facet, if it is curved."""
    geometry, topology = mesh.geometry, mesh.topology
    if geometry.is_straight:
        return None
    edges = topology.entities(1)
    gaps = np.zeros(edges.vertices.shape[1])
    # Where the true curve is not known, take it for a circle.
    for cell, span in topology.blocks:
        own = slice(len(cell.edges)), span
        gaps[edges.of_cells[own]] = (
            np.linalg.norm(geometry.bulge[:, own[0], span], axis=0) ** 3 / geometry.edge_lengths[own] ** 2
        )
    for curve in mesh._curves:
        gaps[topology.find(curve.edges)] = curve.gaps(mesh.points)
    tables = []
    for cell, span in topology.blocks:
        rims = ([k for k, edge in enumerate(cell.edges) if set(edge) <= set(facet)] for facet in cell.facets)
        tables.append(np.array([gaps[edges.of_cells[rim, span]].max(axis=0) for rim in rims]))
    widest = stacked(tables, axis=1) * topology.on_boundary[topology.facets.of_cells]
    return widest * (2 if mesh.dim == 2 else 16)  # the middle of a face misses a sphere by 7 times what its edges do
