"""PLY, as text and binary. meshio refuses edges, properties of faces, and elements that it does not know."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Contents
from femlite.io.reading.files import damaged, decode, load
from femlite.io.reading.parsers.scanning import ByteStream, TextStream, run_length, whole
from femlite.io.reading.shapes import face_shape, unsupported
from femlite.io.reading.tags import choose_tags
from femlite.support.arrays import Array

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
_TYPES |= {"float": "f4", "float32": "f4", "double": "f8", "float64": "f8"}


class _Property(NamedTuple):
    name: str
    dtype: str
    count_dtype: str | None  # for a list


def read(path: Path) -> Contents:
    data = load(path)
    if not data.lstrip().startswith(b"ply"):
        raise MeshError("This is not a PLY file: it does not start with 'ply'. Export the mesh again.")
    header = re.search(rb"[\r\n][ \t]*end_header[ \t]*", data)
    storage = re.search(
        rb"format\s+(ascii|binary_little_endian|binary_big_endian)", data[: header.start()] if header else b""
    )
    if not header or not storage:
        raise damaged("The header has no format or no end")
    binary = storage[1] != b"ascii"
    start = header.end() + (2 if b"ply\r\n" in data[:8] and data.startswith(b"\r\n", header.end()) else 1)
    stream = ByteStream(data, start, "the data", {}) if binary else TextStream(data[start:], "the data")
    order = ">" if b"big" in storage[1] else "<"
    elements = {
        name: _runs(stream, count, properties, order)
        for name, count, properties in _header(decode(data[: header.start()]))
    }
    if isinstance(stream, TextStream):
        stream.finish()
    vertices = _scalars(elements.get("vertex", []))
    if "x" not in vertices:
        raise MeshError("The file has no vertices with x and y. Export the mesh again.")
    if elements.get("tristrips") or any(elements.get(name) for name in ("cell", "tetra", "tetrahedron", "voxel")):
        if elements.get("tristrips"):
            raise unsupported("triangle strip")
        raise MeshError("The file lists solid cells, which are not read from PLY. Export the mesh as .msh or .vtu.")
    contents = Contents(np.column_stack([vertices.pop(axis) for axis in "xyz" if axis in vertices]).astype(float), 0)
    cell_data: dict[str, Array] = {}
    for name in ("face", "edge"):
        blocks, first = [], 0
        for run in elements.get(name, []):
            lists = [run[key] for key in ("vertex_indices", "vertex_index") if key in run]
            lists = lists or [run.pop(key)[:, None] for key in ("vertex1", "vertex2") if key in run]
            if not lists:
                raise MeshError(f"The {name}s have no vertex_indices. Export the mesh again.")
            nodes = whole(np.column_stack(lists), f"the {name}s")
            blocks.append(contents.add(face_shape(nodes.shape[1]), nodes, first + np.arange(len(nodes))))
            first += len(nodes)
        arrays = _scalars(elements.get(name, []))
        cell_data = cell_data if name == "edge" and elements.get("face") else arrays
        if chosen := choose_tags(contents, blocks, arrays):
            for block in blocks:
                contents.tag(block, chosen[1][block.numbers], untagged=-1)
    on_points, on_cells = ({name: array.view for name, array in data.items()} for data in (vertices, cell_data))
    contents.offer(on_points, on_cells)
    contents.join_copies()
    contents.check_ending("" if binary else decode(data[-1:]))
    return contents


def _header(text: str) -> list[tuple[str, int, list[_Property]]]:
    elements: list[tuple[str, int, list[_Property]]] = []
    for line in text.split("\n"):
        match line.split():
            case ["element", name, count] if re.fullmatch("[0-9]{1,18}", count):
                elements.append((name, int(count), []))
            case ["property", "list", count, kind, name] if elements and {count, kind} <= _TYPES.keys():
                elements[-1][2].append(_Property(name, _TYPES[kind], _TYPES[count]))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1][2].append(_Property(name, _TYPES[kind], None))
            case ["element" | "property", *_]:
                raise damaged(f"The line {line[:60]!r} of the header is incomplete")
    return elements


def _runs(
    stream: ByteStream | TextStream, count: int, properties: list[_Property], order: str
) -> list[dict[str, Array]]:
    """The records of an element by property, in runs whose lists are equally long."""
    runs = []
    while count > 0 and properties:
        start, names, layout, counts = stream.position, [], [], []
        for name, dtype, count_dtype in properties:  # measure the first record
            width = 1
            if count_dtype:
                counts.append(stream.position - start)
                width = int(whole(_take(stream, 1, [(order + count_dtype, 1)])[0], "a list")[0, 0])
                stream.claim(width, 1)
                names.append("")
                layout.append((order + count_dtype, 1))
                counts.append(stream.position - start)
            _take(stream, 1, [(order + dtype, width)])
            names.append(name)
            layout.append((order + dtype, width))
        stride, stream.position = stream.position - start, start
        records = stream.data if isinstance(stream, ByteStream) else stream.values
        spans = [slice(*span) for span in zip(counts[::2], counts[1::2], strict=True)]
        length = min((run_length(records, start, stride, span, count) for span in spans), default=count)
        arrays = dict(zip(names, _take(stream, length, layout), strict=True))
        runs.append({name: arrays[name] if listed else arrays[name][:, 0] for name, _, listed in properties})
        count -= length
    return runs


def _take(stream: ByteStream | TextStream, rows: int, layout: list[tuple[str, int]]) -> list[Array]:
    """Records with columns of these types and widths."""
    if isinstance(stream, TextStream):
        return stream.table(rows, *(("d" if "f" in dtype else "i", width) for dtype, width in layout))
    record = np.dtype([(f"f{index}", dtype, (width,)) for index, (dtype, width) in enumerate(layout)])
    stream.claim(rows, record.itemsize)
    table = np.frombuffer(stream.data, record, rows, stream.position) if record.itemsize else np.zeros(rows, record)
    stream.position += rows * record.itemsize
    return [table[f"f{index}"].astype(float if "f" in dtype else np.int64) for index, (dtype, _) in enumerate(layout)]


def _scalars(runs: list[dict[str, Array]]) -> dict[str, Array]:
    names = [name for run in runs[:1] for name, array in run.items() if array.ndim == 1]
    return {name: np.concatenate([run[name] for run in runs]) for name in names}
