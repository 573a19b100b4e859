"""gmsh's MSH format: versions 1, 2, 4.0 and 4.1, as text and binary."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, Label, borrowed, split_by
from femlite.io.reading.files import damaged, decode, load
from femlite.io.reading.parsers import gmsh_views
from femlite.io.reading.parsers.scanning import ByteStream, Rows, Stream, TextStream, run_length
from femlite.io.reading.shapes import DIMENSIONS, refuse_others, reordered, unsupported
from femlite.support.arrays import Array

Model: TypeAlias = Any  # gmsh.model, which has no type to import

_TYPES = {15: ("point", 1), 1: ("line", 2), 8: ("line", 3), 2: ("triangle", 3), 9: ("triangle", 6)}
_TYPES |= {26 + order: ("line", 4 + order) for order in range(3)}
_TYPES |= {4: ("tetrahedron", 4), 11: ("tetrahedron", 10)}
_TYPES |= {  # pyramids are refused once all types are known
    code: (shape, size)
    for shape, sizes in {
        "quad": {3: 4, 10: 9, 16: 8},
        "hexahedron": {5: 8, 12: 27, 17: 20},
        "prism": {6: 6, 13: 18, 18: 15},
        "pyramid": {7: 5, 14: 14, 19: 13},
    }.items()
    for code, size in sizes.items()
}
_REFUSED = {
    code: f"{shape} of order 3 or more"
    for shape, codes in {
        "triangle": [*range(20, 26), *range(42, 47), *range(52, 57)],
        "quadrilateral": [*range(36, 42), *range(47, 52), *range(57, 62)],
        "tetrahedron": [*range(29, 34), *range(71, 76), *range(79, 84), 137],
        "prism": [90, 91, *range(106, 118)],
        "hexahedron": range(92, 106),
        "line": range(62, 67),
    }.items()
    for code in codes
}
_SECTION = re.compile(rb"\$(\w+)[ \t]*(?:\r\n?|\n)")
_FORMAT = re.compile(rb"\s*(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \t]*(?:\r\n?|\n)")
_NAME = re.compile(r'\s*(?:([0-3])\s+)?(-?\d{1,18})\s+(?:"(.*)"|(\S+))\s*')


def read(path: Path, base: Contents | None = None) -> Contents:
    """`base` is the mesh for a file that holds only data."""
    data = load(path)
    if not re.search(rb"\$(MeshFormat|NOD)", data):
        raise MeshError("This is not a gmsh file: it has no $MeshFormat. Export the mesh in gmsh's format, or as .vtu.")
    file, position = _File(data), 0
    while section := _SECTION.search(data, position):
        position = file.read_section(section[1].decode(), section.end())
    contents = borrowed(base) if file.views and not file.nodes else file.finish()
    contents.fields = lambda: gmsh_views.fields(contents, file.views, file.types)
    return contents


def from_model(model: Model) -> Contents:
    """The mesh of gmsh's current model, with all its elements, whether or not they are in a physical group."""
    file = _File(b"")
    file.version = 4.1
    try:
        numbers, coordinates, _ = model.mesh.getNodes()
    except Exception as error:
        raise MeshError(f"gmsh says: {error}. Read the model between gmsh.initialize() and gmsh.finalize().") from error
    if not len(numbers):
        raise MeshError("The model has no mesh. Read it after gmsh.model.mesh.generate and before gmsh.finalize().")
    file.nodes.append((np.asarray(numbers, np.int64), np.reshape(coordinates, (-1, 3))))
    for dim, number in model.getPhysicalGroups():
        file.names[dim, abs(number)] = model.getPhysicalName(dim, number)
    for dim, tag in model.getEntities():
        inherited = model.getParent(dim, tag)[0] > dim  # a cut between partitions has its surface's groups
        groups = () if inherited else model.getPhysicalGroupsForEntity(dim, tag)
        file.physicals[dim, tag] = sorted({abs(int(number)) for number in groups})
        for code, elements, nodes in zip(*model.mesh.getElements(dim, tag), strict=True):
            shape, size = _element_type(int(code))
            table = np.asarray(nodes, np.int64).reshape(-1, size)
            file.elements.append((shape, table, np.asarray(elements, np.int64), (dim, tag)))
    return file.finish()


def _element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise unsupported(_REFUSED.get(code, f"that gmsh numbers {code}"))
    return _TYPES[code]


class _File:
    """The sections of one file, gathered as they come."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.version = 1.0
        self.types: dict[str, str] | None = None  # of a binary file
        self.names: dict[tuple[int | None, int], str] = {}
        self.physicals: dict[tuple[int, int], list[int]] = {}  # of each entity, by its dimension and tag
        self.nodes: list[tuple[Array, Array]] = []  # numbers, coordinates
        self.elements: list[tuple[str, Array, Array, Any]] = []  # shape, nodes, numbers, and tags or an entity
        self.views: list[tuple[str, memoryview]] = []  # the name and the body of each section of data
        self.bodies: dict[str, memoryview] = {}  # of the latest section of each name, with its end

    def read_section(self, name: str, start: int) -> int:
        """Read the section whose body begins at `start`, and say where it ends."""
        if name in ("Nodes", "Elements") and name in self.bodies and self.data.startswith(self.bodies[name], start):
            return start + len(self.bodies[name])  # gmsh repeats the mesh with each view that it appends
        body = start
        what, reader = f"the section ${name}", self._stream_reader(name)
        if reader and self.types:
            if self.version < 4:  # the count is text even in a binary file
                line = self.data[start : start + 32].partition(b"\n")[0]
                start, count = start + len(line) + 1, TextStream(line, what).one()
            stream = ByteStream(self.data, start, what, self.types)
            reader(stream, *([count] if self.version < 4 else []))
            if not re.compile(rb"\s*\$End").match(self.data, stream.position):
                raise damaged(f"The data of {what} do not end where its counts say")
            start = stream.position
        closing = f"${'END' if name in ('NOD', 'ELM') else 'End'}{name}".encode()
        if (end := self.data.find(closing, start)) < 0:
            raise damaged(f"The section ${name} has no end")
        self.bodies[name] = memoryview(self.data)[body : end + len(closing)]
        if name in ("NodeData", "ElementData", "ElementNodeData", "InterpolationScheme"):
            self.views.append((name, memoryview(self.data)[start:end]))
        elif name == "MeshFormat":
            self._format(start)
        elif name == "PhysicalNames":
            self._names(decode(self.data[start:end]))
        elif name in ("NOD", "ELM") or (reader and not self.types and self.version < 4):
            rows = Rows(self.data[start:end], what, int if name[0] == "E" else float).expect()
            if name[0] == "E":
                self._element_rows(rows)
            else:
                self.nodes.append((rows.column(0), rows.floats(1, 3)))
        elif reader and not self.types:
            text = TextStream(self.data[start:end], what, int if name == "Elements" else float)
            reader(text)
            text.finish()
        return end + len(closing)

    def finish(self) -> Contents:
        if not self.nodes:
            raise MeshError("The file holds no nodes. Generate the mesh before saving it, or copy the file again.")
        if self.data and not self.elements and b"$EndElements" not in self.data:
            raise damaged("The section $Elements is missing")
        refuse_others(shape for shape, *_ in self.elements)
        numbers, points = map(np.concatenate, zip(*self.nodes, strict=True))
        contents = Contents(points, numbers)
        contents.model_dim = max((dim or 0 for dim, _ in [*self.physicals, *self.names]), default=0)
        names: list[dict[int, str]] = [
            {number: name for (of, number), name in self.names.items() if of in (dim, None)} for dim in range(4)
        ]
        for shape, nodes, numbers, tags in self.elements:
            block, named = contents.add(shape, reordered(nodes, shape, "gmsh"), numbers), names[DIMENSIONS[shape]]
            if self.version < 4:
                contents.tag(block, np.abs(tags), named, untagged=0)
            else:
                for number in self.physicals.get(tags, ()):
                    contents.group(block, named.get(number), number)
        if self.data and self.names and not contents.groups:
            contents.doubts.append(
                "The file names physical groups but puts no element in them, as gmsh does with 'Save all elements' "
                "in version 2. Save it as version 4.1, or without that option."
            )
        for (dim, number), name in self.names.items():
            if dim is not None:
                contents.groups.setdefault(Label(dim, name or None, number), [])
        return contents

    def _stream_reader(self, name: str) -> Callable[..., None] | None:
        readers: dict[str, Callable[..., None]]
        if self.version < 4:
            readers = {"Nodes": self._nodes_2, "ParametricNodes": self._parametric_2, "Elements": self._elements_2}
        else:
            readers = {
                "Entities": self._entities,
                "PartitionedEntities": self._partitioned_entities,
                "Nodes": self._nodes_4,
                "Elements": self._elements_4,
            }
        return readers.get(name)

    def _format(self, start: int) -> None:
        if not (header := _FORMAT.match(self.data, start)):
            raise damaged("The section $MeshFormat does not give a version, a file type and a size")
        self.version = float(header[1])
        if not (2 <= self.version < 3 or self.version in (4, 4.1)):
            raise MeshError(f"femlite does not read MSH version {self.version:g}. Save the mesh as version 4.1 or 2.2.")
        if header[2] == b"1":
            order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(self.data[header.end() : header.end() + 4])
            if order is None:
                raise damaged("The mark that gives the byte order is missing")
            self.types = {"i": f"{order}i4", "n": f"{order}i{header[3].decode()}", "d": f"{order}f8"}

    def _names(self, text: str) -> None:
        for line in text.strip().split("\n")[1:]:
            if found := _NAME.fullmatch(line):
                self.names[int(found[1]) if found[1] else None, abs(int(found[2]))] = found[3] or found[4] or ""
            elif line.strip():
                raise damaged(f"The physical name {line[:60]!r} is not a dimension, a number and a name")

    def _element_rows(self, rows: Rows) -> None:
        """Versions 1 and 2 as text: number, type, tags, nodes."""
        for code, chosen in split_by(rows.column(1)):
            shape, size = _element_type(code)
            tag_count = rows.column(2, chosen)
            first = 5 if self.version == 1 else 3 + tag_count
            if np.any(rows.widths[chosen] != first + size):
                raise damaged(f"An element of type {code} does not have {size} nodes")
            tags = tag_count if self.version == 1 else rows.column(3, chosen) * (tag_count > 0)
            self.elements.append((shape, rows.integers(first, size, chosen), rows.column(0, chosen), tags))

    def _nodes_2(self, stream: ByteStream, count: int) -> None:
        numbers, points = stream.table(count, ("i", 1), ("d", 3))
        self.nodes.append((numbers[:, 0], points))

    def _parametric_2(self, stream: ByteStream, count: int) -> None:
        """Each node has a number, x, y, z, its entity's dimension and tag, and its parameters on that entity."""
        while count > 0:
            start = stream.position
            parameters = int(stream.table(1, ("i", 7), ("i", 1))[1][0, 0]) % 3
            stream.position = start
            run = run_length(stream.data, start, 36 + 8 * parameters, slice(28, 32), count)
            numbers, points, _ = stream.table(run, ("i", 1), ("d", 3), ("d", 1 + parameters))
            self.nodes.append((numbers[:, 0], points))
            count -= run

    def _elements_2(self, stream: ByteStream, count: int) -> None:
        """Runs of elements under a header of type, length and number of tags. gmsh gives each element its own."""
        stream.claim(count, 8)
        while count > 0:
            start = stream.position
            code, length, tag_count = stream.read("i", 3).tolist()
            shape, size = _element_type(code)
            if length < 0 or tag_count < 0:
                raise damaged("A count in the section $Elements is negative")
            width, header = 1 + tag_count + size, 3 if length == 1 else 0
            if header:
                length, stream.position = run_length(stream.data, start, 12 + 4 * width, slice(12), count), start
            rows = stream.table(length, ("i", header + width))[0][:, header:]
            self.elements.append((shape, rows[:, -size:], rows[:, 0], rows[:, 1] * (tag_count > 0)))
            count -= length

    def _entities(self, stream: Stream, partitioned: bool = False) -> None:
        for dim, count in enumerate([stream.count() for _ in range(4)]):
            for _ in range(count):
                tag, parent_dim = stream.one(), dim
                if partitioned:
                    parent_dim = int(stream.read("i", 2)[0])
                    stream.read("i", stream.count())
                stream.read("d", 3 if dim == 0 and self.version > 4 else 6)
                # A sign gives the entity's direction. A cut between partitions inherits its surface's groups.
                physicals = np.unique(np.abs(stream.read("i", stream.count()))).tolist()
                self.physicals[dim, tag] = physicals if parent_dim == dim else []
                if dim:
                    stream.read("i", stream.count())

    def _partitioned_entities(self, stream: Stream) -> None:
        stream.one("n")
        stream.table(stream.count(), ("i", 2))
        self._entities(stream, partitioned=True)

    def _block_headers(self, stream: Stream) -> Iterator[tuple[tuple[int, int], int, int]]:
        """Version 4: each block's entity, its type or whether it is parametric, and its length."""
        blocks, total = stream.count(), stream.count()
        stream.read("n", 2 if self.version > 4 else 0)
        for _ in range(blocks):
            first, second, kind = stream.read("i", 3).tolist()
            count = stream.count()
            total -= count
            yield (first, second) if self.version > 4 else (second, first), kind, count
        if total:
            raise damaged(f"The blocks of {stream.what} do not add up to its count")

    def _nodes_4(self, stream: Stream) -> None:
        for (dim, _), parametric, count in self._block_headers(stream):
            width = 3 + (dim % 4 if parametric else 0)
            if self.version > 4:
                numbers, points = stream.read("n", count), stream.table(count, ("d", width))[0]
            else:
                numbers, points = stream.table(count, ("i", 1), ("d", width))
            self.nodes.append((numbers.ravel(), points[:, :3]))

    def _elements_4(self, stream: Stream) -> None:
        for entity, code, count in self._block_headers(stream):
            shape, size = _element_type(code)
            rows = stream.table(count, ("n" if self.version > 4 else "i", 1 + size))[0]
            self.elements.append((shape, rows[:, 1:], rows[:, 0], entity))
