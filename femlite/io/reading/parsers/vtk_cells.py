"""VTK's model of a mesh, which its legacy and XML formats share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from femlite.io.reading.contents import Contents, split_by
from femlite.io.reading.files import damaged
from femlite.io.reading.shapes import face_shape, refuse_others, reordered, reordered_by_position
from femlite.io.reading.tags import choose_tags
from femlite.support.arrays import Array

# The shape and the number of nodes, or 0 where that varies or the shape is refused.
CELL_TYPES = {
    1: ("point", 1),
    3: ("line", 2),
    21: ("line", 3),
    35: ("line", 4),
    5: ("triangle", 3),
    22: ("triangle", 6),
    10: ("tetrahedron", 4),
    24: ("tetrahedron", 10),
    71: ("tetrahedron", 0),
}
CELL_TYPES |= {2: ("point", 0), 4: ("line", 0), 68: ("line", 0)} | dict.fromkeys([7, 69], ("triangle", 0))
CELL_TYPES |= {code: ("quad", size) for code, size in {8: 4, 9: 4, 23: 8, 28: 9, 30: 6, 70: 0}.items()}
CELL_TYPES |= {code: ("hexahedron", size) for code, size in {11: 8, 12: 8, 25: 20, 29: 27, 33: 24, 72: 0}.items()}
CELL_TYPES |= {code: ("prism", size) for code, size in {13: 6, 26: 15, 32: 18, 31: 12, 73: 0}.items()}
CELL_TYPES |= dict.fromkeys([15, 16], ("polyhedron", 0)) | dict.fromkeys(range(75, 82), ("Bézier", 0))
CELL_TYPES |= dict.fromkeys([14, 27, 37, 74], ("pyramid", 0)) | {42: ("polyhedron", 0)}

CELL_LISTS = {"CELLS": 0, "VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}  # and their cell types


class Piece(NamedTuple):
    """Points and cells, with a function that reads each array of data."""

    points: Array
    types: Array  # (cells,)
    sizes: Array  # (cells,): the number of nodes of each
    nodes: Array  # all in a row
    point_data: Mapping[str, Callable[[], Array]] = {}
    cell_data: Mapping[str, Callable[[], Array]] = {}


def joined_lists(lists: Mapping[str, tuple[Array, Array]], types: Array | None) -> tuple[Array, Array, Array]:
    """The types, sizes and nodes of a `Piece`, from the sizes and nodes in some of the `CELL_LISTS`."""
    keywords = [keyword for keyword in CELL_LISTS if keyword in lists]
    sizes, nodes = (np.concatenate([lists[keyword][part] for keyword in keywords]) for part in (0, 1))
    if types is None:
        types = np.repeat([CELL_LISTS[keyword] for keyword in keywords], [len(lists[key][0]) for key in keywords])
    return types, sizes, nodes


def from_pieces(pieces: Sequence[Piece], signed_tags: bool = False) -> Contents:
    """One mesh of all pieces. With `signed_tags`, as gmsh writes them, a sign gives a curve's direction."""
    counts = [len(piece.points) for piece in pieces]
    for piece in pieces:
        if (outside := (piece.nodes < 0) | (piece.nodes >= len(piece.points))).any():
            raise damaged(f"There is a reference to node {piece.nodes[outside][0]}, which is not defined")
    contents = Contents(np.concatenate([piece.points for piece in pieces]).astype(float), 0)
    types, sizes = np.concatenate([p.types for p in pieces]), np.concatenate([p.sizes for p in pieces])
    nodes = np.concatenate([piece.nodes + sum(counts[:index]) for index, piece in enumerate(pieces)])
    _add_cells(contents, types, sizes, nodes)
    cell_data = _shared([piece.cell_data for piece in pieces])
    contents.offer(_shared([piece.point_data for piece in pieces]), cell_data)
    arrays = {name: read() for name, read in cell_data.items()}
    arrays = {name: array for name, array in arrays.items() if len(array) == len(types)}
    if chosen := choose_tags(contents, contents.blocks, arrays):
        tags = chosen[1]
        if signed_tags:  # but −1 means no group if all was saved, which shows in the lone points
            tags = np.where((tags == -1) & (tags[types == 1] == -1).any() | (tags == -1).all(), -1, np.abs(tags))
        for block in contents.blocks:
            contents.tag(block, tags[block.numbers], untagged=-1)
    contents.join_copies(counts)
    return contents


def _shared(tables: Sequence[Mapping[str, Callable[[], Array]]]) -> dict[str, Callable[[], Array]]:
    """The arrays that every piece has, end to end."""

    def read(name: str) -> Array:
        arrays = [table[name]() for table in tables]
        if len({array.shape[1:] for array in arrays}) > 1:
            raise damaged(f"The pieces give {name!r} different numbers of components")
        return np.concatenate(arrays)

    return {name: partial(read, name) for name in tables[0] if all(name in table for table in tables)}


def _add_cells(contents: Contents, types: Array, sizes: Array, nodes: Array) -> None:
    starts = np.cumsum(sizes) - sizes
    refuse_others(CELL_TYPES[code][0] for code in np.unique(types).tolist() if code in CELL_TYPES)
    for code, of_type in split_by(types):
        shape, fixed = CELL_TYPES.get(code, ("triangle" if code == 6 else f"that VTK numbers {code}", 0))
        for size, rows in split_by(sizes[of_type]):
            cells = of_type[rows]
            if code == size == 0:  # VTK's empty cell
                continue
            if fixed not in (0, size) or size == 0:
                raise damaged(f"A cell of type {code} has {size} nodes")
            table = nodes[starts[cells, None] + np.arange(size)]
            if size > (width := {2: 1, 4: 2, 6: 3}.get(code, size)):  # a chain of points, lines or triangles
                table = np.lib.stride_tricks.sliding_window_view(table, width, axis=1).reshape(-1, width)
                cells = np.repeat(cells, size - width + 1)
                if code == 6 and np.ptp(contents.points[:, 2:], axis=0).any():  # every other one runs backwards
                    odd = np.arange(len(table)) % (size - 2) % 2 == 1
                    table = np.where(odd[:, None], table[:, [1, 0, 2]], table)
            if code in (8, 11):
                table = reordered(table, shape, "grid")
            elif code in (72, 32):  # VTK 9 changed the first order, and meshio leaves the second as gmsh has it
                table = reordered_by_position(table, shape, contents.points)
            contents.add(face_shape(size) if code == 7 else shape, table, cells)
