"""Uniform refinement."""

from __future__ import annotations

import numpy as np

from femlite.arrays import Array
from femlite.mesh.geometry import reference_vertices
from femlite.mesh.mesh import Mesh
from femlite.mesh.points import CellPoints
from femlite.mesh.topology import local_entities

# The children of a cell, in terms of its vertices followed by its edges' midpoints.
_CHILDREN = {1: [(0, 2), (2, 1)], 2: [(0, 3, 4), (3, 1, 5), (4, 5, 2), (3, 5, 4)]}


def refine_uniformly(mesh: Mesh) -> Mesh:
    """Halve every edge. The old points keep their numbers, and the children of a cell follow one another."""
    topology, dim = mesh.topology, mesh.dim
    edges, children = topology.entities(1), np.array(_CHILDREN[dim])
    corners = reference_vertices(dim)
    nodes = np.hstack([corners, corners[:, local_entities(dim, 1)].mean(axis=2)])  # (dim, vertices + edges)

    def mapped(reference: Array) -> Array:
        return CellPoints(mesh, slice(None), reference).x

    middles = np.empty((dim, edges.vertices.shape[1]))
    if mesh.geometry.bulge is None:
        middles[:] = topology.coordinates[:, edges.vertices].mean(axis=1)
    else:
        middles[:, edges.of_cells] = mapped(nodes[:, dim + 1 :])
    numbers = np.vstack([topology.vertex_order[topology.cells], len(mesh.points) + edges.of_cells])
    cells = numbers.T[topology.cell_rank][:, children].reshape(-1, dim + 1)
    midpoints = None
    if mesh.geometry.bulge is not None:
        halfway = (nodes[:, children] + nodes[:, np.roll(children, -1, axis=1)]).reshape(dim, -1) / 2
        midpoints = mapped(halfway).T[topology.cell_rank].reshape(-1, 3, 2)

    fine = Mesh(np.vstack([mesh.points, middles.T]), cells, midpoints=midpoints)
    for part in mesh.parts:
        members = part.members
        if part.dim == dim:
            members = members[:, None] * len(children) + np.arange(len(children))
        elif part.dim == 1:
            middle = len(mesh.points) + topology.find(members)
            members = np.column_stack([members[:, 0], middle, middle, members[:, 1]])
        fine.parts.add(part.dim, members, part.name, part.number)
    return fine
