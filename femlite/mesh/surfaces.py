"""The side of a surface that its normal points to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from femlite.errors import MeshError
from femlite.mesh.rows import runs_backwards, shared_order
from femlite.mesh.validation import sides_taken
from femlite.reference.coordinates import cross_of
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh


def orientation(mesh: Mesh) -> Array:
    """±1 for each cell, so that the normals of neighbours agree.

    On each piece they follow the caller's cells by the right-hand rule. If those disagree, the normals of a closed
    piece point outwards, and those of an open one follow its first cell, which no refinement changes.
    """
    topology, count = mesh.topology, len(mesh.cells)
    slots = topology.facet_sides[:, ~topology.on_boundary]
    taken = np.hstack([sides_taken(mesh, block, len(topology.facets.of_cells)) for block in topology.blocks]).ravel()
    (first, second), opposed = slots % count, taken[slots[0]] == taken[slots[1]]
    # Each cell has two faces, and each face of a cell goes on into one face of its neighbour.
    links = np.append(first, first + count), np.append(second + count * opposed, second + count * ~opposed)
    faces = connected_components(csr_array((np.ones(len(links[0])), links), (2 * count,) * 2), False)[1].reshape(2, -1)
    if (joined := faces[0] == faces[1]).any():
        raise MeshError(
            f"The surface through {format_point(mesh.geometry.centroids[:, joined.argmax()])} has only one side, like "
            "a Möbius strip, so it has no CellNormal. Write the form without it: grad is the surface gradient already."
        )
    piece, signs = faces.min(axis=0), np.where(faces[0] < faces[1], 1.0, -1.0)
    agreement = signs * _given(mesh)
    pieces, leaders = np.unique(piece[topology.cell_rank], return_index=True)
    leading = np.bincount(pieces, agreement[topology.cell_rank[leaders]])
    arms = mesh.geometry.centroids - topology.coordinates.mean(axis=1, keepdims=True)
    volumes = (arms * cross_of(mesh.geometry.jacobian)).sum(axis=0) * signs
    for cell, span in topology.blocks:
        volumes[span] *= cell.volume
    by_volume = np.abs(np.bincount(piece, agreement)) < np.bincount(piece)
    by_volume[piece[topology.beside(topology.boundary_facets)[0]]] = False
    return signs * np.where(np.where(by_volume, np.bincount(piece, volumes), leading) < 0, -1, 1)[piece]


def _given(mesh: Mesh) -> Array:
    """±1: whether the caller's vertices run round each cell the way the topology's do."""
    topology, signs = mesh.topology, np.ones(len(mesh.cells))
    cell, span = topology.blocks[0]
    if cell.is_simplex:
        signs[span] -= 2 * runs_backwards(
            shared_order(topology.vertex_rank[mesh.cells[topology.cell_order[span], :3].T])
        )
    return signs
