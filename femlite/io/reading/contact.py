"""Finding pieces of a mesh that touch or overlap without sharing their nodes."""

from __future__ import annotations

import numpy as np

from femlite.mesh.mesh import Mesh
from femlite.mesh.points import CellPoints
from femlite.reference.coordinates import inverse
from femlite.support.arrays import Array, format_point

_REACH = 1e-4  # of a facet's size: wider than the rounding of a text file, narrower than a gap that anyone means


def unjoined_pieces(mesh: Mesh) -> list[str]:
    """A warning if a step outwards from the middle of a boundary facet lands in a cell, or two such facets coincide."""
    topology, geometry = mesh.topology, mesh.geometry
    cells, local = topology.beside(topology.boundary_facets)
    ends = topology.coordinates[:, topology.facets.vertices[:, topology.boundary_facets]]  # (space, corners, facets)
    if not len(cells):
        return []
    middle, outwards = _middles_and_normals(mesh, cells, local)
    size = np.abs(geometry.determinant[cells]) if mesh.dim == 1 else np.hypot.reduce(np.ptp(ends, axis=1))
    step = np.maximum(_REACH * size, 100 * geometry.rounding)
    landing, reference = mesh.locator.locate(middle + step * outwards)
    touching = (landing >= 0) & (landing != cells)  # a curved cell also claims the points just beyond it
    for cell, chosen in topology.groups(landing) if mesh.space_dim == 3 else ():  # or beyond its neighbours
        touching[chosen] &= cell.depths(reference[:, chosen]).min(axis=0) > -1e-9
    boxes = np.vstack([ends.min(axis=1), ends.max(axis=1)]).T
    _, first, place = np.unique(boxes, axis=0, return_index=True, return_inverse=True)
    twin = first[place.ravel()]
    same = (twin != np.arange(len(twin))) & (np.abs(middle - middle[:, twin]).max(axis=0) <= 100 * geometry.rounding)
    touching[same] = touching[twin[same]] = True
    if not touching.any():
        return []
    return [
        f"Pieces of the mesh touch or overlap but are not joined, as at {format_point(middle[:, touching.argmax()])}: "
        f"{touching.sum()} {('ends', 'edges', 'faces')[mesh.dim - 1]} there count as boundary, and nothing passes "
        "between the two sides. Unless this is a crack that you want, join the pieces and mesh again; in gmsh, "
        "use BooleanFragments or Coherence."
    ]


def _middles_and_normals(mesh: Mesh, cells: Array, local: Array) -> tuple[Array, Array]:
    """(space, facets) each, for one local facet of each of some cells."""
    middles, normals = np.empty((2, mesh.space_dim, len(cells)))
    for cell, span in mesh.topology.blocks:
        for number, facet in enumerate(cell.facets):
            if len(rows := np.flatnonzero((local == number) & (cells >= span.start) & (cells < span.stop))):
                points = CellPoints(mesh, cells[rows], cell.vertices[:, facet].mean(axis=1, keepdims=True))
                middles[:, rows] = points.x[:, 0]
                normals[:, rows] = np.tensordot(cell.normals[number], inverse(points.jacobian), axes=1)[:, 0]
    return middles, normals / np.hypot.reduce(np.abs(normals))
