"""Cells as other programs need them: what each format calls them, and which way round they run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from femlite.errors import MeshError
from femlite.mesh import Mesh
from femlite.mesh.rows import alike, vertex_counts, widened
from femlite.mesh.topology import Block
from femlite.reference.cells import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE
from femlite.support.arrays import Array


class CellType(NamedTuple):
    meshio: str
    vtk: int
    gmsh: int
    xdmf: str
    xdmf_mixed: int


TYPES = {  # by dimension and number of nodes
    (0, 1): CellType("vertex", 1, 15, "Polyvertex", 1),
    (1, 2): CellType("line", 3, 1, "Polyline", 2),
    (1, 3): CellType("line3", 21, 8, "Edge_3", 34),
    (2, 3): CellType("triangle", 5, 2, "Triangle", 4),
    (2, 6): CellType("triangle6", 22, 9, "Triangle_6", 36),
    (2, 4): CellType("quad", 9, 3, "Quadrilateral", 5),
    (2, 9): CellType("quad9", 28, 10, "Quadrilateral_9", 35),
    (3, 4): CellType("tetra", 10, 4, "Tetrahedron", 6),
    (3, 10): CellType("tetra10", 24, 11, "Tetrahedron_10", 38),
    (3, 6): CellType("wedge", 13, 6, "Wedge", 8),
    (3, 18): CellType("wedge18", 32, 13, "Wedge_18", 41),
    (3, 8): CellType("hexahedron", 12, 5, "Hexahedron", 9),
    (3, 27): CellType("hexahedron27", 29, 12, "Hexahedron_27", 50),
}
_MIRRORED = {
    TRIANGLE: [0, 2, 1],
    QUADRILATERAL: [0, 3, 2, 1],
    TETRAHEDRON: [0, 1, 3, 2],
    PRISM: [0, 2, 1, 3, 5, 4],
    HEXAHEDRON: [0, 3, 2, 1, 4, 7, 6, 5],
}


def type_codes(dim: int, counts: Array, column: str) -> Array:
    """One column of `TYPES`, for cells with these numbers of nodes."""
    codes = [getattr(TYPES.get((dim, count)), column, 0) for count in range(counts.max(initial=0) + 1)]
    return np.array(codes)[counts]


def without_repeats(rows: Array, counts: Array) -> Array:
    """The first so many entries of each row, one row after the other."""
    return rows.ravel() if (counts == rows.shape[1]).all() else rows[np.arange(rows.shape[1]) < counts[:, None]]


def by_count(rows: Array) -> list[tuple[int, Array]]:
    """Each number of nodes that some rows have, and those rows."""
    return [(count, chosen) for (count,), chosen in alike(vertex_counts(rows)[None])]


def vertex_orders(mesh: Mesh, block: Block, cells: Array) -> list[tuple[tuple[int, ...], Array]]:
    """Each way in which some of a block's cells list their vertices, and which of them do.

    `cells` is like `mesh.cells`. An order gives, for each vertex of such a row, its place in the topology's cell.
    """
    topology, count = mesh.topology, block.cell.vertex_count
    given = topology.vertex_rank[cells[topology.cell_order[block.span], :count].T]
    own = topology.cells[:count, block.span]
    places = np.zeros(given.shape, np.int8)
    for place, vertices in enumerate(own):
        places[given == vertices] = place
    return alike(places)


def written_cells(mesh: Mesh) -> Array:
    """`mesh.cells`, mirrored where a solid cell has a negative volume, or a cell of a surface opposes `CellNormal`."""
    if mesh.space_dim < 3:
        return mesh.cells
    try:
        negative = (mesh.orientation if mesh.is_surface else mesh.geometry.determinant) < 0
    except MeshError:  # the surface has only one side
        return mesh.cells
    cells = np.array(mesh.cells)
    for block in mesh.topology.blocks:
        cell, numbers = block.cell, mesh.topology.cell_order[block.span]
        for order, chosen in vertex_orders(mesh, block, mesh.cells):
            odd = cell.is_simplex and sum(order[a] > order[b] for a, b in cell.edges) % 2 == 1
            turned = numbers[chosen[negative[block.span][chosen] != odd]]
            cells[turned] = widened(cells[turned][:, _MIRRORED[cell]], cells.shape[1])
    return cells
