"""What can be seen of a solid: triangles on its boundary and on a plane cut, each inside one cell."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from femlite.errors import InputError
from femlite.forms.symbols import SpatialCoordinate
from femlite.io.writing.sampling import Quantity
from femlite.mesh import Mesh
from femlite.mesh.points import ReferencePoints
from femlite.reference.cells import TRIANGLE, ReferenceCell
from femlite.support.arrays import Array, format_point, real_array, slices

_NORMALS = {"x": (1, 0, 0), "y": (0, -1, 0), "z": (0, 0, 1)}  # towards the eye, in matplotlib's first view
_BLOCK = 1 << 16  # points evaluated at a time

# For a simplex with its kept vertices first, by their number: the triangles that a plane leaves of a triangle, or
# makes in a tetrahedron. A corner (a, b) is where the plane meets that edge, and (a, a) is a vertex.
_PIECES = {
    3: {
        1: [[(0, 0), (0, 1), (0, 2)]],
        2: [[(0, 0), (1, 1), (1, 2)], [(0, 0), (1, 2), (0, 2)]],
        3: [[(0, 0), (1, 1), (2, 2)]],
    },
    4: {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    },
}


class Plane(NamedTuple):
    """The side that the unit normal points to is cut away."""

    point: Array
    normal: Array

    @classmethod
    def of(cls, cut: object, mesh: Mesh) -> Plane:
        """From the caller's `cut=`."""
        x = mesh.topology.coordinates
        if isinstance(cut, str) and cut in _NORMALS:
            return cls((x.min(axis=1) + x.max(axis=1)) / 2, np.array(_NORMALS[cut], float))
        usage = f"cut= is 'x', 'y', 'z' or a point and a normal, as in cut=((0, 0, 0.5), (0, 0, 1)), not {cut!r}."
        if not isinstance(cut, tuple | list | np.ndarray) or np.array(cut, object).shape != (2, 3):
            raise InputError(usage)
        point, normal = real_array(cut, "The point and the normal of cut=")
        if not normal.any():
            raise InputError("The normal of cut= is zero. Let it point to the side that is cut away.")
        return cls(point, normal / np.linalg.norm(normal))

    def heights(self, x: Array, mesh: Mesh) -> Array:
        """How far (3, ...) points are above the plane. Those on it but for rounding are exactly on it."""
        heights = np.tensordot(self.normal, x, axes=1) - self.normal @ self.point
        return np.where(np.abs(heights) <= 1e-10 * mesh.geometry.extent + mesh.geometry.rounding, 0, heights)


class Simplices(NamedTuple):
    """Triangles or tetrahedra inside cells."""

    cells: Array  # (simplices,), in the topology's numbering
    facets: Array  # (simplices,): the facet that each is part of, or −1
    weights: Array  # (simplices, corners, vertices a cell): the share of each of the cell's vertices in each corner

    def divided(self, shape: ReferenceCell, steps: int) -> Simplices:
        small = np.moveaxis(shape.lattice_weights(shape.lattice_cells(steps), steps) / steps, 0, -1)
        weights = (small @ self.weights[:, None]).reshape(-1, *self.weights.shape[1:])
        return Simplices(self.cells.repeat(len(small)), self.facets.repeat(len(small)), weights)


class Skin:
    """Triangles on `facets`, by default the boundary, less what a plane cuts away and with the face that it leaves.

    Like a `Lattice`, it cuts each into smaller ones, and gives values as (components, triangles, points a triangle).
    `detail` is the number of steps along a cell's edge that must be told apart; 1 is for a linear field.
    """

    def __init__(self, mesh: Mesh, plane: Plane | None, detail: int, facets: Array | None = None) -> None:
        self.mesh, self.plane, self.detail = mesh, plane, detail
        topology, straight = mesh.topology, mesh.geometry.is_straight
        shown = topology.boundary_facets if facets is None else facets
        cells, local = topology.beside(shown)
        self.triangles = Simplices(
            cells, shown, np.eye(len(topology.cells))[np.array(topology.shapes[0].facets)[local]]
        )
        if plane is not None:
            self.triangles = self._cut(plane, with_face=facets is None)
        self.steps = 1 if straight and detail <= 1 else self._steps()
        self._indices = TRIANGLE.lattice(self.steps)
        shares = TRIANGLE.lattice_weights(self._indices, self.steps).T / self.steps
        self._weights = shares @ self.triangles.weights  # (triangles, points a triangle, vertices a cell)

    def sample(self, quantity: Quantity, finite: bool = True) -> Array:
        """The values at all points."""
        return values_at(self.mesh, quantity, self.triangles.cells, self._weights, finite)

    @cached_property
    def x(self) -> Array:
        """The coordinates of all points."""
        return self._positions(self.triangles.cells, self._weights)

    @cached_property
    def small_cells(self) -> Array:
        """(small triangles, 3): indices into the flattened points. Those of one triangle follow one another."""
        places = np.zeros((self.steps + 1,) * 2, np.intp)
        places[tuple(self._indices)] = np.arange(self._indices.shape[1])
        starts = self._indices.shape[1] * np.arange(len(self._weights))
        return (starts[:, None, None] + places[tuple(TRIANGLE.lattice_cells(self.steps))]).reshape(-1, 3)

    @cached_property
    def on_outline(self) -> Array:
        """(small triangles, 3): whether the side opposite each corner is one where a cell ends."""
        absent = (self._weights == 0).reshape(-1, self._weights.shape[2])[self.small_cells]
        of_sides = absent[:, [1, 2, 0]] & absent[:, [2, 0, 1]]
        return np.asarray((of_sides & ~absent).any(axis=2))

    def _steps(self) -> int:
        """Enough to look smooth and to show all detail, within a budget of triangles."""
        corners = self._positions(self.triangles.cells, self.triangles.weights)
        smooth = 80 * np.ptp(corners, axis=2).max(initial=0) / self.mesh.geometry.extent
        usual, most = (np.floor(np.sqrt(budget / max(len(self.triangles.cells), 1))) for budget in (6e4, 5e5))
        return int(np.ceil(max(min(smooth, usual), min(self.detail, most), 1)))

    def _positions(self, cells: Array, weights: Array) -> Array:
        return values_at(self.mesh, Quantity(SpatialCoordinate(self.mesh), self.mesh), cells, weights)

    def _cut(self, plane: Plane, with_face: bool) -> Simplices:
        """A curved cell is cut as several small straight ones."""
        mesh, topology = self.mesh, self.mesh.topology
        heights = plane.heights(topology.coordinates, mesh)[topology.cells]
        reach = 1.5 * np.abs(np.tensordot(plane.normal, mesh.geometry.bulge, axes=1)).max(axis=0, initial=0)
        crossed = np.flatnonzero((heights.min(axis=0) < reach) & (heights.max(axis=0) >= -reach) & with_face)
        steps = 1 if mesh.geometry.is_straight else int(np.clip(np.cbrt(4e4 / max(len(crossed), 1)), 1, 6))
        whole = Simplices(crossed, np.full(len(crossed), -1), np.tile(np.eye(len(heights)), (len(crossed), 1, 1)))
        pieces = [
            piece
            for some in (self.triangles.divided(TRIANGLE, steps), whole.divided(topology.shapes[0], steps))
            for piece in _pieces(some, plane.heights(self._positions(some.cells, some.weights), mesh))
        ]
        if with_face and not any((piece.facets < 0).any() for piece in pieces):
            x = topology.coordinates
            raise InputError(
                f"The plane through {format_point(plane.point)} with the normal {format_point(plane.normal)} cuts no "
                f"cell. The mesh runs from {format_point(x.min(axis=1))} to {format_point(x.max(axis=1))}."
            )
        return Simplices(*map(np.concatenate, zip(*pieces, strict=True)))


def values_at(mesh: Mesh, quantity: Quantity, cells: Array, weights: Array, finite: bool = True) -> Array:
    """(components, cells, points): the values at (cells, points, vertices a cell) weights of the cells' vertices."""
    if not len(cells):
        return np.zeros((int(np.prod(quantity.shape)), *weights.shape[:2]))
    cells, reference = (
        cells.repeat(weights.shape[1]),
        mesh.reference_cell.vertices @ weights.reshape(-1, weights.shape[2]).T,
    )
    blocks = (ReferencePoints(mesh, cells[span], reference[:, span], exact=True) for span in slices(len(cells), _BLOCK))
    return np.concatenate([quantity.at(points, finite) for points in blocks], axis=1).reshape(-1, *weights.shape[:2])


def _pieces(simplices: Simplices, heights: Array) -> list[Simplices]:
    """The triangles of `_PIECES`, for (simplices, corners) heights above the plane."""
    kept, pieces = np.count_nonzero(heights < 0, axis=1), []
    for count, triangles in _PIECES[heights.shape[1]].items():
        rows = np.flatnonzero(kept == count)
        order = rows[:, None], np.argsort(heights[rows], axis=1)
        level, weights = heights[order], simplices.weights[order]
        for below, above in np.transpose(triangles, (0, 2, 1)):
            share = (level[:, below] / np.where(below == above, np.inf, level[:, below] - level[:, above]))[..., None]
            corners = (1 - share) * weights[:, below] + share * weights[:, above]
            pieces.append(Simplices(simplices.cells[rows], simplices.facets[rows], corners))
    return pieces
