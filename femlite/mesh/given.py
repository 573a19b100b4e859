"""A caller's points and cells, as the arrays of a mesh."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import MeshError
from femlite.mesh.rows import vertex_counts
from femlite.reference.cells import CELLS, SHAPES, ReferenceCell
from femlite.support.arrays import Array, real_array

_SHAPES = "2 vertices (intervals), 3 (triangles), 4 (quadrilaterals or tetrahedra), 6 (prisms) or 8 (hexahedra)"
NO_PYRAMIDS = (
    "Pyramids are not supported. Mesh the solid with tetrahedra, prisms and hexahedra, or with tetrahedra alone."
)


def clean_arrays(
    points: ArrayLike, cells: ArrayLike, name: str | None, midpoints: Any = None
) -> tuple[Array, Array, int, int]:
    """Copies of the caller's arrays, the dimension of the cells, and how many coordinates were given.

    Extra coordinates are dropped if they are constant, at any midpoints too.
    """
    points = real_array(points, "The points of a mesh")
    if points.ndim == 1:
        points = points[:, None]
    indices, fewest = _table(cells)
    if indices.size == 0 or points.size == 0:
        raise MeshError("The mesh is empty. It needs at least one cell and its points.")
    if points.ndim == 2 and len(points) <= 3 < points.shape[1]:
        raise MeshError(
            f"A mesh takes one row a point and one row a cell, but the points have shape {points.shape}. If each "
            "column is a point, transpose the arrays."
        )
    if indices.ndim == 2 and indices.shape[1] == 5 and points.shape[1:] == (3,):
        raise MeshError(NO_PYRAMIDS)
    if indices.ndim != 2 or points.ndim != 2 or indices.shape[1] not in {size for dim, size in SHAPES if dim}:
        raise MeshError(
            f"A mesh takes one row a point and one row a cell, with {_SHAPES}; these points have shape "
            f"{points.shape} and the cells {indices.shape}. Split other shapes into those, and pass the further nodes "
            "of curved cells as midpoints=."
        )
    indices = _checked_numbers(indices, len(points))
    cell = _largest_shape(points, indices, fewest, name)
    if points.shape[1] < (dim := cell.dim):
        advice = " Pass the further nodes of curved cells as midpoints=." * (cell.vertex_count > 4)
        raise MeshError(f"{cell.plural.capitalize()} need points with {dim} coordinates, one row a point.{advice}")
    nodes = points if midpoints is None or points.shape[1] == dim else _with_midpoints(points, midpoints)
    space = next(n for n in range(dim, points.shape[1] + 1) if _constant(nodes, n))
    if space > (3 if dim == 2 else dim):
        raise MeshError(
            f"The cells have dimension {dim} but the points vary in {space} coordinates. Curves in the plane or in "
            "space are not supported: move the mesh onto the x axis."
            if dim == 1
            else f"The points vary in {space} coordinates, but space has three."
        )
    if 0 < (extent := max(np.ptp(axis) for axis in points.T[:space])) < 1e-150 or extent > 1e150:
        raise MeshError(f"The mesh is {extent:.3g} across, which is too extreme to compute with. Use other units.")
    return np.array(points[:, :space], order="C"), _trimmed(indices, dim), dim, points.shape[1]


def named_cell(name: object) -> ReferenceCell:
    """The shape that a `cell=` argument names."""
    if name == "pyramid":
        raise MeshError(NO_PYRAMIDS)
    if not isinstance(name, str) or name not in CELLS:
        raise MeshError(f"Unknown cell={name!r}. The shapes are {', '.join(map(repr, CELLS))}.")
    return CELLS[name]


def increasing(nodes: ArrayLike, axis: str) -> Array:
    """The positions of the nodes along an axis."""
    nodes = real_array(nodes, f"The {axis} positions")
    if nodes.ndim != 1 or len(nodes) < 2 or (np.diff(nodes) <= 0).any():
        raise MeshError(f"The {axis} positions must be two or more strictly increasing numbers; np.unique sorts them.")
    return nodes


def _table(cells: Any) -> tuple[Array, int | None]:
    """The rows as one array, and if they differ in length, that of the shortest."""
    try:
        return np.array(cells), None
    except ValueError:
        if not all(np.ndim(row) == 1 and len(row) for row in cells):
            raise MeshError(f"A mesh takes one row a cell, with {_SHAPES}.") from None
    lengths = np.array([len(row) for row in cells])
    places = (np.cumsum(lengths) - lengths)[:, None] + np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
    return np.concatenate(cells)[places], int(lengths.min())


def _checked_numbers(indices: Array, count: int) -> Array:
    if indices.dtype.kind not in "iu" and (indices.dtype.kind != "f" or (indices != np.round(indices)).any()):
        raise MeshError("The cells of a mesh must be whole numbers: rows of indices into the points.")
    if indices.min() < 0 or indices.max() >= count:
        bad = np.flatnonzero(((indices < 0) | (indices >= count)).any(axis=1))[0]
        padded = indices.shape[1] > 3 and indices[bad, -1] < 0
        raise MeshError(
            f"Cell {bad} has the vertices {indices[bad].tolist()}, but the points are numbered 0 to {count - 1}. "
            + ("To mix shapes, give rows of different lengths." if padded else "If the cells count from 1, subtract 1.")
        )
    return indices.astype(np.intp, copy=False)


def _largest_shape(points: Array, cells: Array, fewest: int | None, name: str | None) -> ReferenceCell:
    width = cells.shape[1]
    if name is not None:
        if (cell := named_cell(name)).vertex_count != width:
            raise MeshError(
                f"{cell.plural.capitalize()} have {cell.vertex_count} vertices, but these rows have {width}."
            )
        return cell
    if width == 4 and (fewest == 3 or _constant(points, 2) or (cells[:, 2] == cells[:, 3]).any()):
        return SHAPES[2, 4]
    if fewest is not None and width < 4:
        raise MeshError("A mesh takes one row a cell, all of one dimension, but these mix triangles with shorter rows.")
    if width > 4 and fewest is None:
        _refuse_edge_nodes(points[cells[:100]])
    return SHAPES[min(width - 1, 3), width]


def _refuse_edge_nodes(nodes: Array) -> None:
    """Curved triangles of six nodes can pass for thin prisms, and quadrilaterals of eight for hexahedra."""
    corners, others = np.split(nodes, 2, axis=1)  # (cells, 3 or 4, space)
    steps, count = np.roll(corners, -1, axis=1) - corners, corners.shape[1]
    if (np.hypot.reduce(others - corners - steps / 2, axis=2) < 0.3 * np.hypot.reduce(steps, axis=2)).all():
        face, solid = SHAPES[2, count], SHAPES[3, 2 * count]
        raise MeshError(
            f"These rows look like {face.plural} with a node on each edge. Pass those nodes as midpoints=, as in "
            f"Mesh(points, cells[:, :{count}], {face.name!r}, midpoints=points[cells[:, {count}:]]). If they are "
            f"{solid.plural}, pass cell={solid.name!r}."
        )


def _with_midpoints(points: Array, midpoints: Any) -> Array:
    with suppress(ValueError, TypeError):  # what is wrong with them is said when they are read
        return np.vstack([points, np.concatenate(midpoints).astype(float)])
    return points


def _constant(points: Array, start: int) -> bool:
    """Whether all coordinates from this one on are."""
    return points.shape[1] <= start or np.ptp(points[:, start:], axis=0).max() <= 1e-12 * np.abs(points).max()


def _trimmed(cells: Array, dim: int) -> Array:
    """Without columns that only repeat, once each row is known to be a shape."""
    if cells.shape[1] == dim + 1 or (cells[:, -1] != cells[:, -2]).all():
        return cells
    counts = vertex_counts(cells)
    if dim == 3 and (counts == 5).any():
        raise MeshError(f"Cell {(counts == 5).argmax()} has five vertices. {NO_PYRAMIDS}")
    if (odd := ~np.isin(counts, [size for own, size in SHAPES if own == dim])).any():
        raise MeshError(
            f"Cell {odd.argmax()} has the vertices {cells[odd.argmax(), : counts[odd.argmax()]].tolist()}, which is no "
            f"shape of dimension {dim}. All cells have one dimension, and {_SHAPES}."
        )
    return np.ascontiguousarray(cells[:, : counts.max()])
