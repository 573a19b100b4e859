"""The shapes of elements, and the orders in which formats list their nodes and number their sides.

femlite's own order is VTK's: the corners, then the middles of the edges, of the quadrilaterals and of a hexahedron,
along the reference cell's `outline`. An element may stop after the corners or after the edges. Abaqus and XDMF share
that order, as does any format for a shape that its table leaves out. Mirrored cells need no entry.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.files import damaged
from femlite.mesh.rows import stacked, widened
from femlite.reference.cells import HEXAHEDRON, INTERVAL, POINT, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE
from femlite.support.arrays import Array
from femlite.support.indexing import distinct

SHAPES = {"point": POINT, "line": INTERVAL, "triangle": TRIANGLE, "quad": QUADRILATERAL}
SHAPES |= {"tetrahedron": TETRAHEDRON, "prism": PRISM, "hexahedron": HEXAHEDRON}
NAMES = {cell: shape for shape, cell in SHAPES.items()}
DIMENSIONS = {shape: cell.dim for shape, cell in SHAPES.items()}
SOLIDS = dict.fromkeys([4, 10], "tetrahedron") | dict.fromkeys([5, 13], "pyramid")  # by their numbers of nodes
SOLIDS |= dict.fromkeys([6, 12, 15, 18], "prism") | dict.fromkeys([8, 20, 27], "hexahedron")

_UPWARDS = {  # the edges of the bottom, then the upright ones, then those of the top
    "prism": "0 1 2 3 4 5 01 12 02 03 14 25 34 45 35 0134 1245 0235",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 03 04 15 26 37 45 56 67 47 01234567 0123 4567 0347 1256 0145 2367",
}
_NODES = {  # each node by the corners that it lies between
    "exodus": _UPWARDS,
    "fenics": {"triangle": "0 1 2 12 02 01", "tetrahedron": "0 1 2 3 23 13 12 03 02 01"},
    "gmsh": {
        "tetrahedron": "0 1 2 3 01 12 02 03 23 13",
        "prism": "0 1 2 3 4 5 01 02 03 12 14 25 34 35 45 0134 0235 1245",
        "hexahedron": "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
    },
    "grid": {"quad": "0 1 3 2", "hexahedron": "0 1 3 2 4 5 7 6"},  # DOLFIN's cells, and VTK's pixels and voxels
    "med": {"hexahedron": "0 1 2 3 4 5 6 7 01 12 23 03 45 56 67 47 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"},
    "nastran": _UPWARDS,
    "netgen": {
        "triangle": "0 1 2 12 02 01",
        "quad": "0 1 2 3 01 23 03 12",
        "tetrahedron": "0 1 2 3 01 02 03 12 13 23",
        "prism": "0 1 2 3 4 5 01 02 12 03 14 25 34 35 45",
        "hexahedron": "0 1 2 3 4 5 6 7 01 23 03 12 45 67 47 56 04 15 26 37",
    },
    "permas": {
        "triangle": "0 01 1 12 2 02",
        "quad": "0 01 1 03 0123 12 3 23 2",
        "tetrahedron": "0 01 1 12 2 02 03 13 23 3",
        "prism": "0 01 1 12 2 02 03 14 25 3 34 4 45 5 35",
    },
    "triangle": {"triangle": "0 1 2 12 02 01"},
}
_ROUND = {"line": "0 1", "triangle": "01 12 20", "quad": "01 12 23 30"}
_SIDES = {  # by their corners, in the order of their numbers
    "abaqus": _ROUND
    | {"tetrahedron": "012 031 132 230", "prism": "012 354 0341 1452 2530"}
    | {"hexahedron": "0123 4765 0451 1562 2673 3740"},
    "exodus": _ROUND
    | {"tetrahedron": "013 123 032 021", "prism": "0143 1254 0352 021 345"}
    | {"hexahedron": "0154 1265 2376 0473 0321 4567"},
}
_REFUSED = {"pyramid": "pyramids", "polyhedron": "polyhedra", "polygon": "polygons"}


def unsupported(*shapes: str) -> MeshError:
    """The error for shapes that are `_REFUSED`, or for any other kind of cell under the name that the file gives it."""
    found = " and ".join(_REFUSED.get(shape, f"cells of the kind {shape}") for shape in shapes)
    advice = " Pyramids join quadrilateral faces to tetrahedra; in gmsh, leave out Recombine." * ("pyramid" in shapes)
    return MeshError(
        f"The mesh has {found}, and femlite has only intervals, triangles, quadrilaterals, tetrahedra, prisms and "
        f"hexahedra. Mesh with those alone, of order 1 or 2.{advice}"
    )


def refuse_others(shapes: Iterable[str]) -> None:
    """Name all shapes that cannot be read, since the first may be only the faces of the cells that are at fault."""
    if others := [shape for shape in dict.fromkeys(shapes) if shape not in SHAPES]:
        raise unsupported(*others)


def face_shape(size: int) -> str:
    """The shape of a face, an edge or a point with so many corners."""
    if not 0 < size < 5:
        raise unsupported(f"polygon with {size} corners")
    return ("point", "line", "triangle", "quad")[size - 1]


def node_counts(shape: str) -> tuple[int, int, int]:
    """Of a linear element, of one with the middles of its edges, and of one with all nodes of second order."""
    cell = SHAPES[shape]
    return cell.vertex_count, cell.vertex_count + len(cell.edges), cell.polynomial_count(2)


def node_corners(shape: str) -> list[set[int]]:
    """The corners that each node of a quadratic element lies between."""
    return [set(node) for node in (*SHAPES[shape].entities[0], *SHAPES[shape].outline)]


def node_weights(shape: str) -> Array:
    """(nodes, corners): the share of each corner in each node of a straight quadratic element."""
    corners = range(SHAPES[shape].vertex_count)
    return np.array([[(corner in node) / len(node) for corner in corners] for node in node_corners(shape)])


def reordered(table: Array, shape: str, convention: str) -> Array:
    """An (elements, nodes, ...) table, from the order of a format into femlite's."""
    theirs = [set(map(int, node)) for node in _NODES[convention].get(shape, "").split()][: table.shape[1]]
    ours = node_corners(shape)[: table.shape[1]] if theirs else []
    if len(theirs) != table.shape[1] or theirs == ours or any(node not in theirs for node in ours):
        return table
    return table[:, [theirs.index(node) for node in ours]]


def reordered_by_position(nodes: Array, shape: str, points: Array) -> Array:
    """The same for formats whose writers disagree: a column of further nodes goes to the nearest middle."""
    cell = SHAPES[shape]
    if cell.dim < 2 or nodes.shape[1] not in node_counts(shape)[1:] or not len(nodes):
        return nodes
    x, size = points[nodes[:: len(nodes) // 1000 + 1]], cell.vertex_count
    middles = node_weights(shape)[size : nodes.shape[1]] @ x[:, :size]
    misses = np.linalg.norm(middles[:, :, None] - x[:, None, size:], axis=3)  # (elements, middles, columns)
    order = misses.sum(axis=0).argmin(axis=1)
    if len(set(order)) < len(order):
        if cell.is_simplex or not (misses < 1e100).all():
            raise damaged("The midside nodes do not lie one on each edge")
        from scipy.optimize import linear_sum_assignment

        order = linear_sum_assignment((misses**2).sum(axis=0))[1]  # a thin cell may bulge by more than its thickness
    return nodes[:, [*range(size), *(size + order)]]


def sides(nodes: Array, shape: str, convention: str = "abaqus") -> Array:
    """(elements, sides, corners a side), as a format counts them. A prism's triangles repeat their last corner."""
    return nodes[:, stacked([np.array([list(map(int, side))]) for side in _SIDES[convention][shape].split()])]


def vertex_sets(rows: Array, width: int | None = None) -> Array:
    """Rows that are equal where these have the same vertices, in any order and however often."""
    rows = np.sort(rows, axis=1)
    if (repeats := rows[:, :-1] == rows[:, 1:]).any():
        rows[:, :-1] = np.where(repeats, rows[:, -1:], rows[:, :-1])
        rows.sort(axis=1)
    return widened(rows, width or rows.shape[1])


def copies(rows: Array) -> tuple[Array, Array]:
    """Where each different set of vertices first occurs, and which of them each row is."""
    return distinct(list(vertex_sets(rows).T), [rows.max() + 1] * rows.shape[1])


def are_free(tables: Sequence[Array]) -> list[Array]:
    """(elements, sides) for each table of `sides`: whether a side belongs to no other element of any table."""
    sizes = [table.shape[0] * table.shape[1] for table in tables]
    if not sum(sizes):
        return [np.zeros(table.shape[:2], bool) for table in tables]
    copy_of = copies(stacked([table.reshape(-1, table.shape[2]) for table in tables]))[1]
    free = np.split(np.bincount(copy_of)[copy_of] == 1, np.cumsum(sizes)[:-1])
    return [part.reshape(table.shape[:2]) for part, table in zip(free, tables, strict=True)]
