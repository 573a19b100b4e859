"""ANSYS Fluent's meshes. A cell is known by the faces that have it on one side, which meshio does not follow."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femlite.io.reading.contents import Contents, split_by
from femlite.io.reading.files import damaged, decode, library, load
from femlite.io.reading.parsers.scanning import numbers
from femlite.io.reading.shapes import SHAPES, face_shape, refuse_others
from femlite.mesh.rows import stacked
from femlite.support.arrays import Array

_SECTION = re.compile(rb"\(\s*(|20|30)(10|12|13)\s*\(([\da-fA-F\s]+)\)\s*(\()?|\(\s*0\s+\"[^\"]*\"")
_ZONE_NAME = re.compile(rb"\(\s*(?:39|45)\s*\(\s*(\d+)\s+\S+\s+([^\s)]+)")
_CELLS = {1: "triangle", 2: "tetrahedron", 3: "quad", 4: "hexahedron", 5: "pyramid", 6: "prism", 7: "polyhedron"}
_BY_FACES = {(2, 3, 0): "triangle", (2, 4, 0): "quad"}  # the dimension, all faces, and the quadrilaterals among them
_BY_FACES |= {(3, 4, 0): "tetrahedron", (3, 5, 1): "pyramid", (3, 5, 3): "prism", (3, 6, 6): "hexahedron"}
_INTERIOR = 2  # the type of faces that have no boundary condition


def read(path: Path) -> Contents:
    data = load(path)
    if not re.search(rb"\)\s*\Z", data[-1000:]):
        raise damaged("The last section has no end")
    with library("The reader of Fluent's meshes"):
        return _contents(data)


def _contents(data: bytes) -> Contents:
    stated = re.search(rb"\(\s*2\s+([23])\s*\)", data)
    nodes, zones, faces, position = [], [], [], 0
    while section := _SECTION.search(data, position):
        position = section.end()
        if not section[2] or not (header := [int(word, 16) for word in section[3].split()])[0]:
            continue
        zone, first, last, kind, form = [*header, 0][:5]
        count, binary, values = last - first + 1, section[1], None
        if section[4] and binary:
            position += section[2] != b"13" and data.startswith(b"\n", position) and data.startswith(b'(1 "meshio')
            end = data.rindex(b")", position, data.index(b"End of Binary Section", position))
            wide = binary == b"30" and (section[2] == b"10" or (section[2] == b"12" and form))
            dtype = np.dtype(f"<{'f' if section[2] == b'10' else 'i'}{8 if wide else 4}")
            values = np.frombuffer(data, dtype, (end - position) // dtype.itemsize, position)
            position = end
        elif section[4]:
            text = data[position : (position := data.index(b")", position))]
            hexadecimal = section[2] != b"10"
            values = (
                np.array([int(word, 16) for word in text.split()], int) if hexadecimal else numbers(text, "the nodes")
            )
        if section[2] == b"10" and values is not None:
            nodes.append((values.reshape(count, form or int(stated[1] if stated else 3)), np.arange(first, last + 1)))
        elif section[2] == b"12":
            kinds = [form] if form else [] if values is None else np.unique(values).tolist()
            refuse_others(_CELLS.get(kind, f"that Fluent numbers {kind}") for kind in kinds if kind)
            listed = None  # meshio lists the nodes of each cell
            if form and values is not None and len(values):
                listed = _CELLS[form], values.reshape(count, SHAPES[_CELLS[form]].vertex_count).astype(np.int64)
            zones.append((zone, first, last, listed))
        elif section[2] == b"13" and values is not None:
            faces += [(zone, kind, table) for table in _faces(values.astype(np.int64), count, form)]
    if not nodes:
        raise damaged("There are no nodes")
    points, point_numbers = map(np.concatenate, zip(*nodes, strict=True))
    contents = Contents(points.astype(float), point_numbers)
    names = {int(number): decode(name) for number, name in _ZONE_NAME.findall(data)}
    for zone, kind, table in faces:
        shape = face_shape(table.shape[1] - 2)
        if kind != _INTERIOR or (SHAPES[shape].dim == 2 and not table[:, -2:].any()):
            contents.group(contents.add(shape, table[:, :-2]), names.get(zone), zone)
    for zone, first, last, listed in zones:
        if listed is None:
            found = list(_cells([table for *_, table in faces], first, last))
        else:
            found = [(*listed, contents.element_count + 1 + np.arange(len(listed[1])))]
        for shape, corners, cell_numbers in found:
            contents.group(contents.add(shape, corners, cell_numbers), names.get(zone), zone)
    return contents


def _faces(values: Array, count: int, form: int) -> list[Array]:
    """(faces, nodes + 2) tables: the nodes and the two cells. In a mixed zone each face starts with its size."""
    if form in (2, 3, 4):
        return [values.reshape(count, form + 2)]
    starts, start, words = [], 0, values.tolist()
    while start < len(words) and words[start] > 0:
        starts.append(start)
        start += words[start] + 3
    if start != len(words) or len(starts) != count:
        raise damaged("A zone of faces does not match its count")
    places = np.array(starts, int)
    return [values[places[rows, None] + 1 + np.arange(size + 2)] for size, rows in split_by(values[places])]


def _cells(tables: list[Array], first: int, last: int) -> Iterator[tuple[str, Array, Array]]:
    """The shape, corners and numbers of the cells in a range, from all faces with the cells on their two sides."""
    nodes = stacked([table[:, :-2] for table in tables] + [table[:, -3::-1] for table in tables])
    cells = np.concatenate([table[:, side] for side in (-2, -1) for table in tables])
    rows = np.flatnonzero((cells >= first) & (cells <= last))
    dim, is_quad = min(nodes.shape[1], 3), (nodes[:, -1] != nodes[:, -2]) & (nodes.shape[1] == 4)
    rows = rows[np.lexsort([is_quad[rows], cells[rows]])]
    found, starts, counts = np.unique(cells[rows], return_index=True, return_counts=True)
    if len(found) != last - first + 1 or counts.min() <= dim:
        raise damaged("A cell has too few faces")
    for key, chosen in split_by(counts + 1j * np.add.reduceat(is_quad[rows].astype(int), starts)):
        count, quads = int(key.real), int(key.imag)
        shape = _BY_FACES.get((dim, count, quads), "polyhedron" if dim == 3 else "polygon")
        refuse_others([shape])
        yield shape, _corners(nodes[rows[starts[chosen, None] + np.arange(count)]], shape), found[chosen]


def _corners(faces: Array, shape: str) -> Array:
    """From (cells, faces, nodes), triangles first: one face, and then the far ends of the edges that leave it."""
    cell = SHAPES[shape]
    base = faces[:, 0, : cell.dim if cell.is_simplex else cell.vertex_count // 2]
    leaves = ~(faces[..., None] == base[:, None, None]).any(axis=3)
    above = []
    for corner in base.T[: cell.vertex_count - base.shape[1]]:
        here = faces == corner[:, None, None]
        beside = leaves & (np.roll(here, 1, axis=2) | np.roll(here, -1, axis=2))
        above.append(np.where(beside, faces, -1).max(axis=(1, 2)))
    return np.column_stack([base, *(above[::-1] if shape == "quad" else above)])
