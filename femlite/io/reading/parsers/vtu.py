"""VTK's XML formats: unstructured grids and polygonal data, their parallel forms, and collections in time.

meshio keeps only the last piece of a file, can mix up raw appended arrays, skips polylines and strips, and unpacks
whatever a block claims.
"""

from __future__ import annotations

import binascii
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, Data, StoredField
from femlite.io.reading.files import beside, damaged, library, load, room, too_large
from femlite.io.reading.parsers.containers import parse_xml
from femlite.io.reading.parsers.scanning import numbers, whole
from femlite.io.reading.parsers.vtk_cells import Piece, from_pieces, joined_lists
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_APPENDED = re.compile(rb"<AppendedData[^>]*encoding=.(raw|base64)[^>]*>\s*_")
_TYPES = {f"{name}{8 * size}": f"{name[0].lower()}{size}" for name in ("Int", "UInt") for size in (1, 2, 4, 8)}
_TYPES |= {"Float32": "f4", "Float64": "f8", "Bit": "u1"}
_LISTS = {"Cells": "CELLS", "Verts": "VERTICES", "Lines": "LINES", "Polys": "POLYGONS", "Strips": "TRIANGLE_STRIPS"}
_PARSER = "The reader of VTK's XML"


def read(path: Path) -> Contents:
    with library(_PARSER):
        file = _File(path)
        steps: list[tuple[float, dict[object, Path]]] = []  # each with the files of its parts
        latest: dict[float, dict[object, Path]] = {}
        for entry in file.root.iterfind("Collection/DataSet"):
            time, part = float(entry.get("timestep") or 0), (entry.get("group"), entry.get("part", entry))
            if time not in latest or part in latest[time]:
                latest[time] = {}
                steps.append((time, latest[time]))
            latest[time][part] = beside(path, entry.attrib["file"])
        if not steps:
            return _contents([file])
    steps.sort(key=lambda step: step[0])

    @cache
    def at(index: int) -> tuple[Contents, dict[str, StoredField]]:
        with library(_PARSER):
            contents = _contents([_File(part) for part in steps[index][1].values()])
        return contents, {field.name: field for field in contents.fields()}

    def data(name: str, index: int) -> Data:
        for other in range(index, -1, -1):  # the fields of one time may be written one after the other
            if steps[other][0] == steps[index][0] and name in at(other)[1]:
                return at(other)[1][name].load()
        raise MeshError(f"The step at the time {steps[index][0]:g} has no field {name!r}. Choose another with time=.")

    def fields() -> list[StoredField]:
        names = at(0)[1] | at(len(steps) - 1)[1]
        return [StoredField(name, time, partial(data, name, k)) for name in names for k, (time, _) in enumerate(steps)]

    contents = at(0)[0]
    contents.fields = fields
    return contents


def _contents(files: list[_File]) -> Contents:
    pieces = [piece for file in files for piece in file.pieces()]
    if not pieces:
        raise MeshError("The file holds no unstructured grid with cells. Save the mesh as one.")
    return from_pieces(pieces)


class _File:
    def __init__(self, path: Path) -> None:
        data = load(path)
        appended = _APPENDED.search(data)
        self.path, self.size = path, len(data)
        self.root = parse_xml(data[: appended.start()] + b"</VTKFile>" if appended else data, "VTKFile")
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.header = np.dtype(self.order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))
        self.compressor = self.root.get("compressor", "")
        self.raw, self.body = bool(appended and appended[1] == b"raw"), memoryview(b"")
        if appended:
            if (end := data.rfind(b"</AppendedData>")) < 0:
                raise damaged("The appended data have no end")
            self.body = memoryview(data)[appended.end() : end]

    def pieces(self, nested: bool = False) -> Iterator[Piece]:
        for grid in self.root:
            if re.fullmatch("P?(ImageData|RectilinearGrid|StructuredGrid)", grid.tag):
                raise MeshError(
                    f"The file holds a structured grid ({grid.tag}). Save it as an unstructured grid, "
                    "or build the grid with GridMesh."
                )
            if grid.tag.startswith("vtk"):
                raise MeshError(f"A {grid.tag} is not read. Read one of its blocks, or merge them in ParaView.")
            for piece in grid.findall("Piece"):
                if "Source" in piece.attrib and not nested:
                    yield from _File(beside(self.path, piece.attrib["Source"])).pieces(nested=True)
                elif any(int(piece.get(f"NumberOf{tag}", 0)) for tag in _LISTS):
                    yield self._piece(piece)

    def _piece(self, piece: Element) -> Piece:
        lists, types = {}, None
        for tag, keyword in _LISTS.items():
            if count := int(piece.get(f"NumberOf{tag}", 0)):
                arrays = {array.get("Name", "").lower(): array for array in piece.iterfind(f"{tag}/DataArray")}
                ends = whole(self.values(arrays["offsets"]), "the offsets")
                ends = ends[1:] if len(ends) == count + 1 and ends[0] == 0 else ends
                nodes, sizes = whole(self.values(arrays["connectivity"]), "the cells"), np.diff(ends, prepend=0)
                if tag == "Cells":
                    types = whole(self.values(arrays["types"]), "the types of the cells")
                if (
                    len(ends) != count
                    or sizes.min() < 0
                    or ends[-1] > len(nodes)
                    or len(ends if types is None else types) != count
                ):
                    raise damaged("The cells, their offsets and their types do not match")
                lists[keyword] = sizes, nodes[: ends[-1]]
        (array,) = piece.findall("Points/DataArray")[:1]
        points = self.table(array, 3)
        if len(points) != int(piece.attrib["NumberOfPoints"]):
            raise damaged("The number of points is not what NumberOfPoints says")
        points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        return Piece(points, *joined_lists(lists, types), self._data(piece, "PointData"), self._data(piece, "CellData"))

    def _data(self, piece: Element, tag: str) -> dict[str, Callable[[], Array]]:
        arrays = [array for array in piece.iterfind(f"{tag}/DataArray") if array.get("type") in _TYPES]
        return {array.get("Name", ""): partial(self.table, array) for array in arrays}

    def table(self, array: Element, components: int = 1) -> Array:
        with library(_PARSER):
            return self.values(array).reshape(-1, int(array.get("NumberOfComponents") or components))

    def values(self, array: Element) -> Array:
        kind, storage = array.attrib["type"], array.get("format", "ascii").lower()
        what = f"the array {array.get('Name', '')!r}"
        text = (array.text or "") + "".join(child.tail or "" for child in array)
        if storage == "ascii":  # in double precision, to keep every digit that was written
            values = numbers(text, what)
            return values if kind.startswith("Float") or (values % 1).any() else values.astype(np.int64)
        if storage == "appended":
            data = self._unpack(self.body[int(array.attrib["offset"]) :], self.raw, what)
        else:
            data = self._unpack(memoryview("".join(text.split()).encode()), False, what)
        values = np.frombuffer(data, self.order + _TYPES[kind])
        if kind == "Bit":
            return np.unpackbits(values)[: self._length(array)]
        return values.astype(float if kind.startswith("Float") else np.int64)

    def _length(self, array: Element) -> int:
        """The number of values in an array of data, which its bytes do not tell if they are packed bits."""
        piece, data = next((p, data) for p in self.root.iter("Piece") for data in p if array in list(data))
        rows = sum(int(piece.get(f"NumberOf{tag}", 0)) for tag in (["Points"] if data.tag == "PointData" else _LISTS))
        return rows * int(array.get("NumberOfComponents") or 1)

    def _unpack(self, source: memoryview, raw: bool, what: str) -> bytes:
        """The bytes of an array, after a header with their number or with the sizes of their compressed blocks."""
        word = self.header.itemsize

        def start(count: int) -> bytes:
            data = bytes(source[:count]) if raw else _from_base64(source, count)
            if len(data) < count:
                raise damaged(f"Bytes are missing from {what}")
            return data

        first = int(np.frombuffer(start(word), self.header)[0])
        if not self.compressor:
            return start(word + first)[word:]
        if "LZ4" in self.compressor:
            raise MeshError("The file is compressed with LZ4, which cannot be read. Save it with zlib or uncompressed.")
        head = (3 + first) * word
        _, full, last, *sizes = np.frombuffer(start(head), self.header).tolist()
        if first * full - (full - last if last else 0) > room(self.size):
            raise too_large(what.capitalize(), self.size)
        data, position, blocks = start(head + sum(sizes)), head, []
        for index, size in enumerate(sizes):
            expected = last if last and index == first - 1 else full
            unpacker = lzma.LZMADecompressor() if "LZMA" in self.compressor else zlib.decompressobj()
            blocks.append(unpacker.decompress(data[position : position + size], expected + 1))
            position += size
            if len(blocks[-1]) != expected:
                raise damaged(f"A block of {what} does not unpack to the size that its header gives")
        return b"".join(blocks)


def _from_base64(text: memoryview, count: int) -> bytes:
    """The first `count` bytes. A header may be coded apart from its data, with padding between them."""
    runs = re.findall(rb"[^=]+=*", bytes(text[: 4 * (count // 3 + 3)]).partition(b"<")[0].strip())
    return b"".join(binascii.a2b_base64(run[: len(run) // 4 * 4]) for run in runs)[:count]
