"""What can be seen of a solid or a surface: triangles on its faces and on a plane cut, each inside one cell.

Every shape is cut into simplices in its reference cell, and their points are then mapped like any others.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from femlite.errors import InputError
from femlite.forms.symbols import SpatialCoordinate
from femlite.io.writing.sampling import Quantity
from femlite.mesh import Mesh
from femlite.mesh.points import ReferencePoints
from femlite.mesh.rows import widened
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
    faces: Array  # (simplices,): the facet of a solid or the cell of a surface that each is part of, or −1
    corners: Array  # (simplices, corners, dim), in the reference cell
    kept: Array  # (simplices, corners): whether each is older than the cut

    @classmethod
    def joined(cls, parts: list[Simplices]) -> Simplices:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def in_each(cls, cells: Array, faces: Array, corners: Array) -> Simplices:
        """The same (dim, simplices, corners) in all of these cells."""
        count, corners = corners.shape[1], np.tile(np.moveaxis(corners, 0, -1), (len(cells), 1, 1))
        return cls(cells.repeat(count), faces.repeat(count), corners, np.ones(corners.shape[:2], bool))


@cache
def simplices_of(shape: ReferenceCell, steps: int = 1, centred: bool = False) -> Array:
    """(dim, simplices, corners): those that fill the cells of a shape's lattice, as cones over their facets.

    The apex is the first vertex. If it is `centred` there are more, but two cells agree on how to cut their face.
    """
    if steps > 1:
        small = np.tensordot(shape.lattice_cells(steps), shape.weights(simplices_of(shape, 1, centred)), axes=1)
        return small.reshape(shape.dim, -1, shape.dim + 1) / steps
    if shape.is_simplex:
        return shape.vertices[:, None]
    apex = shape.centroid if centred else shape.vertices[:, 0]
    bases = np.hstack(
        [_on_facet(shape, k, 1, centred) for k, facet in enumerate(shape.facets) if centred or 0 not in facet]
    )
    return np.concatenate([np.broadcast_to(apex[:, None, None], (*bases.shape[:2], 1)), bases], axis=2)


def _on_facet(shape: ReferenceCell, facet: int, steps: int, centred: bool) -> Array:
    """The `simplices_of` a facet, in the cell."""
    flat = simplices_of(shape.facet_shape(facet), steps, centred)
    return shape.on_facet(facet, flat.reshape(len(flat), -1)).reshape(-1, *flat.shape[1:])


class Skin:
    """Triangles on `faces`, less what a plane cuts away. By default they are a whole surface, or the boundary of a
    solid with the face that the plane leaves.

    Like a `Lattice`, it cuts each into smaller ones, and gives values as (components, triangles, points a triangle).
    `detail` is the number of steps along a cell's edge that must be told apart: 0 for a field that is constant on each
    cell, and 1 for one of degree 1.
    """

    def __init__(self, mesh: Mesh, plane: Plane | None, detail: int, faces: Array | None = None) -> None:
        self.mesh, self.plane, self.detail = mesh, plane, detail
        topology, whole = mesh.topology, faces is None
        self.is_whole = whole
        if faces is None:
            faces = np.arange(topology.cell_count) if mesh.is_surface else topology.boundary_facets
        self.triangles = self._on_faces(faces) if plane is None else self._cut(faces, plane, whole)
        self.steps = 1 if mesh.geometry.is_affine and detail <= topology.is_simplicial else self._steps()
        self._indices = TRIANGLE.lattice(self.steps)
        shares = TRIANGLE.lattice_weights(self._indices, self.steps).T
        self._reference = shares @ self.triangles.corners / self.steps  # (triangles, points a triangle, dim)

    def sample(self, quantity: Quantity, finite: bool = True) -> Array:
        """The values at all points."""
        reference = self._reference
        if quantity.facets and not quantity.smooth_within:  # each facet is read just inside its edges
            reference = reference + 1e-5 * (reference.mean(axis=1, keepdims=True) - reference)
        return values_at(self.mesh, quantity, self.triangles.cells, reference, finite)

    @cached_property
    def x(self) -> Array:
        """The coordinates of all points."""
        x = positions(self.mesh, self.triangles.cells, self._reference)
        if self.plane is not None and not self.mesh.geometry.is_affine:  # the cut is flat only in the reference cells
            heights = self.plane.heights(x, self.mesh)
            x -= self.plane.normal[:, None, None] * np.where(self._on_plane, heights, 0)
        return x

    @cached_property
    def small_cells(self) -> Array:
        """(small triangles, 3): indices into the flattened points. Those of one triangle follow one another."""
        places = np.zeros((self.steps + 1,) * 2, np.intp)
        places[tuple(self._indices)] = np.arange(self._indices.shape[1])
        starts = self._indices.shape[1] * np.arange(len(self._reference))
        return (starts[:, None, None] + places[tuple(TRIANGLE.lattice_cells(self.steps))]).reshape(-1, 3)

    def depths(self, small: Array) -> Array:
        """(facets a cell, small triangles, 3): how far their corners are from each facet, in the reference cell."""
        topology = self.mesh.topology
        corners = self._reference.reshape(-1, self.mesh.dim)[self.small_cells[small]]
        depths = np.empty((len(topology.shapes[-1].facets), len(small), 3))
        for shape, chosen in topology.groups(self.triangles.cells[small // self.steps**2]):
            own = shape.depths(corners[chosen].reshape(-1, shape.dim).T)
            depths[:, chosen] = widened(own, len(depths), axis=0).reshape(len(depths), -1, 3)
        return depths

    @property
    def _on_plane(self) -> Array:
        """(triangles, points a triangle): whether each is spanned by corners that the plane made."""
        shares = TRIANGLE.lattice_weights(self._indices, self.steps)
        return np.asarray(self.triangles.kept @ shares == 0)

    def _steps(self) -> int:
        """Enough to look smooth and to show all detail, within a budget of triangles."""
        cells, _, corners, _ = self.triangles
        usual, most = (np.floor(np.sqrt(budget / max(len(cells), 1))) for budget in (6e4, 5e5))
        longest = np.ptp(positions(self.mesh, cells, corners), axis=2).max(initial=0) if usual > 1 else 0
        return int(np.ceil(max(min(80 * longest / self.mesh.geometry.extent, usual), min(self.detail, most), 1)))

    def _on_faces(self, faces: Array, steps: int = 1, centred: bool = False) -> Simplices:
        topology = self.mesh.topology
        if self.mesh.is_surface:
            return self._in_cells(faces, faces, steps, centred)
        (cells, local), parts = topology.beside(faces), []
        for shape, chosen in topology.groups(cells):
            for facet in range(len(shape.facets)):
                own = local[chosen] == facet
                corners = _on_facet(shape, facet, steps, centred)
                parts.append(Simplices.in_each(cells[chosen][own], faces[chosen][own], corners))
        return Simplices.joined(parts)

    def _in_cells(self, cells: Array, faces: Array, steps: int, centred: bool) -> Simplices:
        return Simplices.joined(
            [
                Simplices.in_each(cells[chosen], faces[chosen], simplices_of(shape, steps, centred))
                for shape, chosen in self.mesh.topology.groups(cells)
            ]
        )

    def _cut(self, faces: Array, plane: Plane, whole: bool) -> Simplices:
        """A warped cell is cut as several small affine ones."""
        mesh, topology, geometry = self.mesh, self.mesh.topology, self.mesh.geometry
        heights = plane.heights(topology.coordinates, mesh)[topology.cells]
        bulges = np.abs(np.tensordot(plane.normal, geometry.bulge, axes=1)).max(axis=0, initial=0)
        reach = (1.5 if topology.is_simplicial else 2) * bulges
        crossed = np.flatnonzero((heights.min(axis=0) < reach) & (heights.max(axis=0) >= -reach))
        centred = mesh.dim == 3 and not geometry.is_affine
        count = len(crossed) * simplices_of(topology.shapes[-1], 1, centred).shape[1]
        room = min(np.cbrt(4e4 / max(count, 1)), np.sqrt(1e5 / max(len(faces), 1)))
        steps = 1 if geometry.is_affine else int(np.clip(room, 1, 6))
        simplices = [self._on_faces(faces, steps, centred)]
        if whole and mesh.dim == 3:
            simplices.append(self._in_cells(crossed, np.full(len(crossed), -1), steps, centred))
        levels = [plane.heights(positions(mesh, some.cells, some.corners), mesh) for some in simplices]
        if whole and not ((levels[-1] < 0).any() and (levels[-1] >= 0).any()):
            x = topology.coordinates
            raise InputError(
                f"The plane through {format_point(plane.point)} with the normal {format_point(plane.normal)} cuts no "
                f"cell. The mesh runs from {format_point(x.min(axis=1))} to {format_point(x.max(axis=1))}."
            )
        return Simplices.joined([piece for pair in zip(simplices, levels, strict=True) for piece in _pieces(*pair)])


def values_at(mesh: Mesh, quantity: Quantity, cells: Array, reference: Array, finite: bool = True) -> Array:
    """(components, cells, points): the values at (cells, points, dim) reference points."""
    if not len(cells):
        return np.zeros((int(np.prod(quantity.shape)), *reference.shape[:2]))
    cells, flat = cells.repeat(reference.shape[1]), reference.reshape(-1, mesh.dim).T
    blocks = (
        ReferencePoints(mesh, cells[span], flat[:, span].copy(), exact=True) for span in slices(len(cells), _BLOCK)
    )
    return np.concatenate([quantity.at(points, finite) for points in blocks], axis=1).reshape(-1, *reference.shape[:2])


def positions(mesh: Mesh, cells: Array, reference: Array) -> Array:
    """(3, cells, points): where they are."""
    return values_at(mesh, Quantity(SpatialCoordinate(mesh), mesh), cells, reference)


def _pieces(simplices: Simplices, heights: Array) -> list[Simplices]:
    """The triangles of `_PIECES`, for (simplices, corners) heights above the plane."""
    kept, pieces = np.count_nonzero(heights < 0, axis=1), []
    for count, triangles in _PIECES[heights.shape[1]].items():
        rows = np.flatnonzero(kept == count)
        order = rows[:, None], np.argsort(heights[rows], axis=1)
        level, vertices = heights[order], simplices.corners[order]
        for below, above in np.transpose(triangles, (0, 2, 1)):
            share = (level[:, below] / np.where(below == above, np.inf, level[:, below] - level[:, above]))[..., None]
            corners = vertices[:, below] + share * (vertices[:, above] - vertices[:, below])
            kept_corners = np.tile(below == above, (len(rows), 1))
            pieces.append(Simplices(simplices.cells[rows], simplices.faces[rows], corners, kept_corners))
    return pieces
