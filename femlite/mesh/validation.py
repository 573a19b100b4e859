"""The checks that every mesh passes when it is made."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.arrays import Array, format_point, read_only, real_array
from femlite.errors import MeshError
from femlite.mesh.geometry import determinant
from femlite.mesh.points import CellPoints

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh


def clean_arrays(points: Any, cells: Any) -> tuple[Array, Array]:
    """Read-only copies of the caller's arrays, with any constant extra coordinate dropped."""
    points, indices = (
        real_array(points, "The points of a mesh"),
        np.array(cells, dtype=None if _even(cells) else object),
    )
    if points.ndim == 1:
        points = points[:, None]
    if indices.size == 0 or points.size == 0:
        raise MeshError("The mesh is empty. It needs at least one cell and its points.")
    if indices.ndim != 2 or points.ndim != 2 or indices.shape[1] not in (2, 3):
        raise MeshError(
            "A mesh takes one row a point and one row a cell, with 2 vertices (intervals) or 3 (triangles); these "
            f"points have shape {points.shape} and the cells {indices.shape}. Split quadrilaterals into triangles; "
            "tetrahedra are not supported."
        )
    if indices.dtype.kind not in "iu" and (indices.dtype.kind != "f" or (indices != np.round(indices)).any()):
        raise MeshError("The cells of a mesh must be whole numbers: rows of indices into the points.")
    if indices.min() < 0 or indices.max() >= len(points):
        bad = np.flatnonzero(((indices < 0) | (indices >= len(points))).any(axis=1))[0]
        raise MeshError(
            f"Cell {bad} has the vertices {indices[bad].tolist()}, but the points are numbered 0 to "
            f"{len(points) - 1}. If the cells count from 1, subtract 1."
        )
    dim = indices.shape[1] - 1
    if points.shape[1] < dim:
        raise MeshError("Triangles need points with two coordinates, one row a point.")
    if points.shape[1] > dim and np.ptp(points[:, dim:], axis=0).max() > 1e-12 * np.abs(points).max():
        raise MeshError(
            f"The cells have dimension {dim} but the points vary in more coordinates than that. Curves in the plane "
            "and surfaces in space are not supported: move the mesh onto the x axis or into the xy plane."
        )
    return read_only(np.array(points[:, :dim], order="C")), read_only(indices.astype(np.intp, copy=False))


def _even(rows: Any) -> bool:
    try:
        np.shape(rows)
    except ValueError:
        return False
    return True


def check_cells(mesh: Mesh) -> None:
    """Refuse cells without size, cells that lie on top of their neighbours, and curved cells that fold over."""
    geometry, topology = mesh.geometry, mesh.topology
    size = np.abs(geometry.jacobian).max(axis=(0, 1))
    reach = np.abs(geometry.origin).max(axis=0) + size
    flat = np.abs(geometry.determinant) <= 4 * np.finfo(float).eps * reach * size ** (mesh.dim - 1)
    _refuse(mesh, flat, f"has zero {'length' if mesh.dim == 1 else 'area'}", "Remove it, or merge its equal points.")

    # Two cells that share a facet lie on opposite sides of it.
    positive = (geometry.determinant > 0) ^ (np.arange(mesh.dim + 1) % 2 == 1)[:, None]  # (facets a cell, cells)
    claims = 2 * topology.facets.of_cells + positive
    taken = np.zeros(2 * topology.facets.vertices.shape[1], bool)
    taken[claims] = True
    if np.count_nonzero(taken) < claims.size:
        overlapping = (np.bincount(claims.ravel())[claims] > 1).any(axis=0)
        _refuse(mesh, overlapping, "overlaps a neighbour", "Remove repeated cells, and untangle folded ones.")

    if geometry.bulge is not None:
        cells = np.flatnonzero(geometry.curved)
        samples = np.array([(i, j) for i in range(7) for j in range(7 - i)]).T / 6
        ratio = determinant(CellPoints(mesh, cells, samples).jacobian) / geometry.determinant[cells]
        folded = np.zeros(topology.cell_count, bool)
        folded[cells] = ratio.min(axis=0) < -1e-9
        _refuse(mesh, folded, "is curved so much that it folds over", "Use smaller cells along the curve.")


def _refuse(mesh: Mesh, bad: Array, fault: str, advice: str) -> None:
    if bad.any():
        cell = mesh.topology.cell_order[bad].min()
        corners = ", ".join(format_point(point) for point in mesh.points[mesh.cells[cell]])
        others = f" So do {bad.sum() - 1} more." if bad.sum() > 1 else ""
        raise MeshError(f"Cell {cell}, with corners {corners}, {fault}.{others} {advice}")
