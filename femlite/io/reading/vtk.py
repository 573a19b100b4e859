"""VTK's legacy format, as text and binary: unstructured grids and polygonal data."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from femlite.arrays import Array
from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, choose_tags, split_by, unsupported
from femlite.io.reading.files import damaged, load
from femlite.io.reading.scanning import ByteStream, TextStream, run_length, whole

# The shape and the number of nodes, or 0 where that varies or the shape is refused.
CELL_TYPES = {1: ("point", 1), 3: ("line", 2), 21: ("line", 3), 5: ("triangle", 3), 22: ("triangle", 6)}
CELL_TYPES |= {
    2: ("point", 0),
    4: ("line", 0),
    35: ("line", 4),
    68: ("line", 0),
    7: ("triangle", 0),
    69: ("triangle", 0),
}
CELL_TYPES |= dict.fromkeys([8, 9, 23, 28, 70], ("quad", 0))
CELL_TYPES |= dict.fromkeys([*range(10, 17), 24, 25, 26, 27, 29, 42, 71, 72, 73, 74], ("solid", 0))

_CELL_LISTS = {"CELLS": 0, "VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}  # and their cell types
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_TYPES = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_TYPES |= {f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
_TYPES |= {f"unsigned_{name}": f"u{_TYPES[name][1]}" for name in ("char", "short", "int", "long")}
_TYPES |= {"signed_char": "i1"}
_HEADER = re.compile(rb"\s*# vtk DataFile Version *(\d)[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.I)
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_NEXT_KEYWORD = re.compile(rb"\n[ \t]*(?!(?:nan|inf)\s)(?:[^-+.\d\s]|\S+ \d+ \d+ (?!nan|inf)[a-z])", re.I)
_COMPONENT_NAMES = re.compile(rb"COMPONENT_NAMES[ \r]*\n")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")


def read(path: Path) -> Contents:
    file = _File(load(path))
    points, lists, types, data = None, {}, None, {}
    count, on_cells = 0, False
    while words := file.line():
        keyword = words[0].upper()
        if keyword == "POINTS":
            points = file.array(_count(words, 1), 3, words[-1]).astype(float)
        elif keyword in _CELL_LISTS:
            lists[keyword] = file.cells(_count(words, 1), _count(words, 2))
        elif keyword == "CELL_TYPES":
            types = file.array(_count(words, 1), 1, "int")[:, 0]
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            count, on_cells = _count(words, 1), keyword == "CELL_DATA"
        else:
            arrays = file.attributes(words, count)
            data.update(arrays if on_cells else {})
    if points is None or not lists or ("CELLS" in lists) == (types is None):
        raise damaged("The points, the cells or their types are missing")
    keywords = [keyword for keyword in _CELL_LISTS if keyword in lists]
    sizes, nodes = (np.concatenate([lists[keyword][part] for keyword in keywords]) for part in (0, 1))
    if types is None:
        types = np.repeat([_CELL_LISTS[keyword] for keyword in keywords], [len(lists[key][0]) for key in keywords])
    if any(len(array) != len(sizes) for array in (types, *data.values())):
        raise damaged("The cells, their types and their data differ in number")
    contents = Contents(points, 0)
    tags = choose_tags(data)
    if tags is not None and b"Created by Gmsh" in file.data[:400]:
        # A sign gives a curve's direction. But −1 means no group if all was saved, which shows in the lone points.
        tags = np.where((tags == -1) & (tags[types == 1] == -1).any() | (tags == -1).all(), -1, np.abs(tags))
    _add_cells(contents, types, sizes, nodes, tags)
    contents.check_ending("" if file.binary else file.data[-1:].decode("latin-1"))
    return contents


def _add_cells(contents: Contents, types: Array, sizes: Array, nodes: Array, tags: Array | None) -> None:
    starts = np.cumsum(sizes) - sizes
    for code, of_type in split_by(types):
        shape, fixed = CELL_TYPES.get(code, ("triangle" if code == 6 else f"that VTK numbers {code}", 0))
        for size, rows in split_by(sizes[of_type]):
            cells = of_type[rows]
            if fixed not in (0, size) or size == 0:
                raise damaged(f"A cell of type {code} has {size} nodes")
            if code == 7 and size != 3:
                raise unsupported("quad" if size == 4 else "polygon")
            table = nodes[starts[cells, None] + np.arange(size)]
            if size > (width := {2: 1, 4: 2, 6: 3}.get(code, size)):  # a chain of points, lines or triangles
                table = np.lib.stride_tricks.sliding_window_view(table, width, axis=1).reshape(-1, width)
                cells = np.repeat(cells, size - width + 1)
            block = contents.add(shape, table, cells)
            if tags is not None:
                contents.tag(block, tags[cells], untagged=-1)


def _count(words: list[str], index: int) -> int:
    if index >= len(words) or not re.fullmatch("[0-9]{1,18}", words[index]):
        raise damaged(f"The line {' '.join(words)[:60]!r} lacks a count")
    return int(words[index])


class _File:
    """Lines of keywords, each followed by its array."""

    def __init__(self, data: bytes) -> None:
        if not (header := _HEADER.match(data if b"\n" in data else (data := data.replace(b"\r", b"\n")))):
            raise damaged("The header of a VTK file is missing")
        if header[3].upper() not in (b"UNSTRUCTURED_GRID", b"POLYDATA"):
            raise MeshError(
                f"The file holds a {header[3].decode()}, not triangles. Save it as an unstructured grid of triangles, "
                "or build the grid with GridMesh."
            )
        self.data, self.position = data, header.end()
        self.has_offsets, self.binary = header[1] >= b"5", header[2].upper() == b"BINARY"
        self.what, self.width = "", 0  # of the latest array

    def line(self) -> list[str]:
        """The words of the next line that is not metadata; none at the end."""
        while line := _LINE.match(self.data, self.position):
            self.position, words = line.end(), [word.decode("latin-1") for word in line[1].split()]
            if words != ["METADATA"]:
                break
            names = _COMPONENT_NAMES.match(self.data, self.position)
            if names:  # one a line, and blank for a component that has none
                self.position = names.end()
                self._skip_lines(self.width)
            self.position = next(_BLANK_LINE.finditer(self.data, self.position - 1)).end()
        self.what = f"the data after {' '.join(words)[:60]!r}"
        return words

    def array(self, rows: int, width: int, kind: str) -> Array:
        if kind.lower() not in _TYPES or not 0 < width <= len(self.data):
            raise damaged(f"The type or the width of {self.what} is unknown")
        dtype, self.width = _TYPES[kind.lower()], width
        columns = ("d" if dtype[0] == "f" else "i", width)
        if self.binary:
            stream = ByteStream(self.data, self.position, self.what, {columns[0]: f">{dtype}"})
            values, self.position = stream.table(rows, columns)[0], stream.position
            return values
        following = _NEXT_KEYWORD.search(self.data, self.position - 1)
        end = following.start() if following else len(self.data)
        text = TextStream(self.data[self.position : end], self.what, float if dtype[0] == "f" else int)
        values, self.position = text.table(rows, columns)[0], max(end, self.position)
        text.finish()
        return values

    def cells(self, count: int, length: int) -> tuple[Array, Array]:
        """The number of nodes of each cell, and all their nodes in a row."""
        if self.has_offsets:
            offsets, nodes = (
                whole(self.array(n, 1, "".join(self.line()[-1:]))[:, 0], self.what) for n in (count, length)
            )
            if offsets[:1].any() or offsets.max(initial=0) != length or (offsets[1:] < offsets[:-1]).any():
                raise damaged("The offsets of the cells do not match their nodes")
            return np.diff(offsets), nodes
        values = self.array(length, 1, "int")[:, 0]
        is_size, start = np.zeros(length, bool), 0
        while start < length and 0 < (stride := int(values[start]) + 1) <= length - start:
            stop = start + stride * run_length(values, start, stride, slice(1), length)
            is_size[start:stop:stride], start = True, stop
        if start != length or is_size.sum() != count:
            raise damaged("The list of cells does not match its counts")
        return values[is_size], values[~is_size]

    def attributes(self, words: list[str], count: int) -> dict[str, Array]:
        """Read past the data that a line announces, and return any arrays that could number groups."""
        keyword, colours = words[0].upper(), "unsigned_char" if self.binary else "float"
        if keyword == "FIELD":
            arrays = {}
            for _ in range(_count(words, 2)):
                entry = self.line()
                if entry[-1:] == ["string"]:
                    self._skip_strings(_count(entry, 1) * _count(entry, 2))
                elif entry != ["NULL_ARRAY"]:
                    width, rows = _count(entry, 1), _count(entry, 2)
                    arrays[entry[0]] = self.array(rows, width, entry[-1])
            return arrays
        if keyword == "SCALARS" and len(words) > 2 and self.line()[:1] == ["LOOKUP_TABLE"]:
            return {words[1]: self.array(count, _count(words, 3) if len(words) > 3 else 1, words[2])}
        if keyword in _COMPONENTS:
            self.array(count, _COMPONENTS[keyword], words[-1])
        elif keyword in ("TEXTURE_COORDINATES", "COLOR_SCALARS"):
            self.array(count, _count(words, 2), colours if keyword == "COLOR_SCALARS" else words[-1])
        elif keyword == "LOOKUP_TABLE":
            self.array(_count(words, 2), 4, colours)
        else:
            raise damaged(f"The line {' '.join(words)[:60]!r} is not part of the VTK format")
        return {}

    def _skip_lines(self, count: int) -> None:
        for _ in range(count):
            if not (end := self.data.find(b"\n", self.position) + 1):
                raise damaged(f"Lines are missing from {self.what}")
            self.position = end

    def _skip_strings(self, count: int) -> None:
        """Text has one string a line. In binary, the top two bits of a string's length say how wide that length is."""
        if not self.binary:
            return self._skip_lines(count)
        for _ in range(count):
            if self.position >= len(self.data):
                raise damaged(f"Strings are missing from {self.what}")
            width = 8 >> (self.data[self.position] >> 6)
            length = int.from_bytes(self.data[self.position : self.position + width], "big")
            self.position = min(self.position + width + length % (1 << 8 * width - 2), len(self.data))
