"""The map from the reference cell to each cell."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

from femlite.mesh.rows import centroids, stacked
from femlite.mesh.skin import SkinFacets, facet_corners
from femlite.mesh.topology import Block, Topology
from femlite.reference.cells import ReferenceCell
from femlite.reference.coordinates import coordinate_element, determinant, inverse
from femlite.support.arrays import BLOCK, Array
from femlite.support.indexing import gather
from femlite.support.threads import in_parallel


def cross(a: Array, b: Array) -> Array:
    """The cross products of plane vectors stored as (..., 2)."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Geometry:
    """The data of the coordinate element, for every cell in the topology's order.

    A cell is x = origin + jacobian·ξ unless it is `warped`: `curved`, or straight but with opposite sides that are not
    parallel. For those, that affine map is the one that touches the straight cell at its centroid.
    `bulge` is (space, middles a cell, cells), and empty where the mesh `is_straight`.
    """

    def __init__(self, topology: Topology, bulge: Array | None = None) -> None:
        self._topology, count = topology, topology.cell_count
        self.determinant = np.empty(count)  # of either sign; positive on a surface
        self.flat = np.empty(count, bool)  # whether the determinant is mere rounding
        twisted = np.zeros(count, bool)

        def fill(block: Block) -> None:
            corners, element = self.corners(block), coordinate_element(block.cell)
            jacobian = element.jacobian(corners)
            self.determinant[block.span] = volume = determinant(jacobian)
            size = np.abs(jacobian).max(axis=(0, 1))
            noise = 4 * np.finfo(float).eps * (np.abs(corners[:, 0]).max(axis=0) + size)
            self.flat[block.span] = np.abs(volume) <= noise * size ** (topology.dim - 1)
            if not block.cell.is_simplex:
                twisted[block.span] = np.abs(element.twist(corners)).max(axis=(0, 1)) > noise

        in_parallel(fill, list(topology.batches(BLOCK // 2)))
        self.is_straight = bulge is None or not bulge.any()
        self.bulge = np.zeros((len(topology.coordinates), 0, count)) if bulge is None or self.is_straight else bulge
        self.curved = np.asarray(self.bulge.any(axis=(0, 1)))
        self.warped = self.curved | twisted
        self.is_affine = not self.warped.any()

    def corners(self, block: Block) -> Array:
        """(space, vertices, cells)."""
        return self._topology.coordinates.take(self._topology.cells[: block.cell.vertex_count, block.span], axis=1)

    def _of_corners(self, function: Callable[[ReferenceCell, Array], Array]) -> list[Array]:
        return [function(block.cell, self.corners(block)) for block in self._topology.blocks]

    @cached_property
    def jacobian(self) -> Array:
        """(space, dim, cells). Many problems do without it, which spares much memory."""
        parts = self._of_corners(lambda cell, corners: coordinate_element(cell).jacobian(corners))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    @cached_property
    def origin(self) -> Array:
        """(space, cells): the first vertex, unless the cell is warped."""
        origin = gather(self._topology.coordinates, self._topology.cells[0])
        for block in self._topology.blocks:
            if not block.cell.is_simplex and (warped := self.warped[block.span]).any():
                origin[:, block.span] -= warped * coordinate_element(block.cell).twist(self.corners(block))[:, 0]
        return origin

    @cached_property
    def centroids(self) -> Array:
        """(space, cells): the mean of each cell's vertices."""
        return centroids(self._topology.coordinates, self._topology.cells)

    @cached_property
    def inverse_jacobian(self) -> Array:
        """(dim, space, cells): ∂ξ_a/∂x_i of the affine map."""
        return inverse(self.jacobian)

    @cached_property
    def edge_lengths(self) -> Array:
        """(edges a cell, cells): the chords, in the order of the reference cell."""
        return stacked(self._of_corners(lambda cell, x: np.array([_distance(x, *edge) for edge in cell.edges])), axis=1)

    @cached_property
    def diameter(self) -> Array:
        """(cells,): the greatest distance between two vertices."""

        def greatest(cell: ReferenceCell, corners: Array) -> Array:
            return reduce(np.maximum, (_distance(corners, *pair) for pair in combinations(range(cell.vertex_count), 2)))

        return np.concatenate(self._of_corners(greatest))

    @cached_property
    def angles(self) -> Array:
        """(vertices a cell, cells): the angle of each straight cell at each of its vertices; zero at repeats."""
        angles = np.zeros(self._topology.cells.shape)
        for block in self._topology.batches(BLOCK):
            angles[: block.cell.vertex_count, block.span] = coordinate_element(block.cell).angles(self.corners(block))
        return angles

    @cached_property
    def limits(self) -> Array:
        """(space, 2): the ends of the vertices' bounding box."""
        coordinates = self._topology.coordinates
        return np.column_stack([coordinates.min(axis=1), coordinates.max(axis=1)])

    @cached_property
    def centre(self) -> Array:
        """(space,): the mean of the vertices."""
        return self._topology.coordinates.mean(axis=1)

    @cached_property
    def rounding(self) -> float:
        """How far apart two points can be and still differ only by rounding."""
        return 8 * float(np.finfo(float).eps * np.abs(self.limits).max())

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.diff(self.limits).max())

    def heights(self, cells: Array) -> Array:
        """How thin each of these cells is: its least distance from a vertex to the opposite facet."""
        return np.abs(self.determinant[cells]) / self.diameter[cells] ** (self._topology.dim - 1)

    def slack(self, facets: Array) -> float:
        """How far a node of these facets may miss its place, given that mesh generators get some 11 digits right."""
        if isinstance(facets, SkinFacets):
            corners = facet_corners(facets.mesh, facets)
        else:
            corners = self._topology.coordinates[:, self._topology.facets.vertices[:, facets]]
        shortest = np.linalg.norm(corners[:, -1] - corners[:, 0], axis=0).min()
        return float(max(min(1e-9 * self.extent, 1e-3 * shortest), 1e-7 * shortest)) + self.rounding

    def smallest_angle(self) -> float:
        """The smallest angle of any cell, in degrees. In a solid it is that between two faces."""
        if self._topology.dim < 3:
            return float(np.degrees(self.angles.ravel()[self._topology.slots(0)].min()))
        cosine = -1.0
        for cell, span in self._topology.blocks:
            normals = np.tensordot(cell.normals, self.inverse_jacobian[..., span], axes=1)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            for (first, one), (second, other) in combinations(zip(cell.facets, normals, strict=True), 2):
                if set(first) & set(second):
                    cosine = max(cosine, -(one * other).sum(axis=0).min())
        return float(np.degrees(np.arccos(min(cosine, 1))))


def _distance(corners: Array, first: int, second: int) -> Array:
    return np.linalg.norm(corners[:, second] - corners[:, first], axis=0)
