"""VTK's legacy format, as text and binary: unstructured grids, polygonal data, and structured grids in 1D."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Contents
from femlite.io.reading.files import damaged, load, room
from femlite.io.reading.parsers.scanning import ByteStream, TextStream, run_length, whole
from femlite.io.reading.parsers.vtk_cells import CELL_LISTS, Piece, from_pieces, joined_lists
from femlite.support.arrays import Array

_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_COMPONENTS |= {"EDGE_FLAGS": 1}
_TYPES = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_TYPES |= {f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
_TYPES |= {f"unsigned_{name}": f"u{_TYPES[name][1]}" for name in ("char", "short", "int", "long")}
_TYPES |= {"signed_char": "i1", "bit": "u1", "long_long": "i8", "unsigned_long_long": "u8"}
_TYPES |= {"vtktypefloat32": "f4", "vtktypefloat64": "f8"}
_STRINGS = ("string", "utf8_string")
_HEADER = re.compile(rb"\s*# *vtk DataFile Version *(\d)[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.I)
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_NEXT_KEYWORD = re.compile(rb"\n[ \t]*(?!(?:nan|inf)\s)(?:[^-+.\d\s]|\S+ \d+ \d+ (?!nan|inf)[a-z])", re.I)
_COMPONENT_NAMES = re.compile(rb"COMPONENT_NAMES[ \r]*\n")
_LOOKUP_TABLE = re.compile(rb"\s*LOOKUP_TABLE[^\n]*\n?", re.I)
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")


def read(path: Path) -> Contents:
    file = _File(load(path))
    points, lists, types = None, {}, None
    data: dict[str, dict[str, Array]] = {"POINT_DATA": {}, "CELL_DATA": {}, "": {}}
    count, place = 0, ""
    grid: dict[str, Array] = {}
    while words := file.line():
        keyword = words[0].upper()
        if keyword == "POINTS":
            points = file.array(_count(words, 1), 3, words[-1]).astype(float)
        elif keyword in CELL_LISTS:
            lists[keyword] = file.cells(_count(words, 1), _count(words, 2))
        elif keyword == "CELL_TYPES":
            types = file.array(_count(words, 1), 1, "int")[:, 0]
        elif keyword in data:
            count, place = _count(words, 1), keyword
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            grid[keyword] = TextStream(" ".join(words[1:]), file.what).read("d", 3)
            if keyword == "DIMENSIONS" and (grid[keyword] > 1).sum() > 1:
                raise MeshError(
                    "The file holds a structured grid. Save it as an unstructured grid, "
                    "or build the grid with GridMesh."
                )
        elif keyword.endswith("_COORDINATES") and keyword[0] in "XYZ":
            grid[keyword[0]] = file.array(_count(words, 1), 1, words[-1])[:, 0]
        else:
            data[place] |= {unquote(name): array for name, array in file.attributes(words, count).items()}
    if "DIMENSIONS" in grid:
        points = _row_of_points(grid, len(file.data)) if points is None else points
        lists = {"LINES": (np.full(len(points[1:]), 2), np.repeat(np.arange(len(points)), 2)[1:-1])}
    if points is None or not lists or ("CELLS" in lists) == (types is None):
        raise damaged("The points, the cells or their types are missing")
    arrays = [{name: array.view for name, array in data[place].items()} for place in ("POINT_DATA", "CELL_DATA")]
    piece = Piece(points, *joined_lists(lists, types), *arrays)
    if any(len(array) != len(piece.sizes) for array in (piece.types, *data["CELL_DATA"].values())):
        raise damaged("The cells, their types and their data differ in number")
    contents = from_pieces([piece], signed_tags=b"Created by Gmsh" in file.data[:400])
    contents.check_ending("" if file.binary else file.data[-1:].decode("latin-1"))
    return contents


def _row_of_points(grid: dict[str, Array], file_size: int) -> Array:
    """The points of a structured grid that extends in one direction only."""
    count = grid["DIMENSIONS"].max()
    if not 0 < count < room(file_size) / 256:
        raise damaged("The DIMENSIONS are impossible")
    if "X" in grid:
        axes = [grid.get(axis, np.zeros(1)) for axis in "XYZ"]
        if any(len(axis) not in (1, count) for axis in axes):
            raise damaged("The coordinates do not match the DIMENSIONS")
        return np.column_stack(np.broadcast_arrays(*axes)).astype(float)
    step = grid.get("SPACING", grid.get("ASPECT_RATIO", 1)) * (grid["DIMENSIONS"] > 1)
    return grid.get("ORIGIN", 0) + np.outer(np.arange(count), step)


def _count(words: list[str], index: int) -> int:
    if index >= len(words) or not re.fullmatch("[0-9]{1,18}", words[index]):
        raise damaged(f"The line {' '.join(words)[:60]!r} lacks a count")
    return int(words[index])


class _File:
    """Lines of keywords, each followed by its array."""

    def __init__(self, data: bytes) -> None:
        if not re.match(rb"\s*# *vtk", data, re.I) and not b"# vtk".startswith(data.strip()):
            raise MeshError("This is not a VTK file: it does not start with '# vtk'. Export the mesh again.")
        if not (header := _HEADER.match(data if b"\n" in data else (data := data.replace(b"\r", b"\n")))):
            raise damaged("The header of a VTK file is missing")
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
        if self.binary and kind.lower() == "bit":
            packed = self.array(-(-rows * width // 8), 1, "unsigned_char").astype(np.uint8)
            self.width = width
            return np.unpackbits(packed)[: rows * width].reshape(rows, width)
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
        """Read the data that a line announces, and return its arrays of numbers."""
        keyword, colours = words[0].upper(), "unsigned_char" if self.binary else "float"
        if keyword == "FIELD":
            arrays = {}
            for _ in range(_count(words, 2)):
                entry = self.line()
                if entry and entry[-1] in _STRINGS:
                    self._skip_strings(_count(entry, 1) * _count(entry, 2))
                elif entry[-1:] == ["variant"]:
                    self._skip_lines(_count(entry, 1) * _count(entry, 2))
                elif entry != ["NULL_ARRAY"]:
                    width, rows = _count(entry, 1), _count(entry, 2)
                    arrays[entry[0]] = self.array(rows, width, entry[-1])
            return arrays
        if keyword == "SCALARS" and len(words) > 2:
            if table := _LOOKUP_TABLE.match(self.data, self.position):
                self.position = table.end()
            return {words[1]: self.array(count, _count(words, 3) if len(words) > 3 else 1, words[2])}
        if keyword == "PEDIGREE_IDS" and words[-1] in _STRINGS:
            self._skip_strings(count)
        elif keyword in _COMPONENTS and len(words) > 2:
            values = self.array(count, _COMPONENTS[keyword], words[-1])
            return {words[1]: values} if _COMPONENTS[keyword] > 1 else {}
        elif keyword in ("TEXTURE_COORDINATES", "COLOR_SCALARS"):
            values = self.array(count, _count(words, 2), colours if keyword == "COLOR_SCALARS" else words[-1])
            return {words[1]: values / 255 if keyword == "COLOR_SCALARS" and self.binary else values}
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
