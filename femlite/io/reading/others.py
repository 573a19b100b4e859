"""Reading through meshio, kept from printing, exiting and hanging: DOLFIN XML, ANSYS, OBJ, OFF and PLY."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from femlite.io.reading.contents import Contents, choose_tags
from femlite.io.reading.files import damaged, decode, library, load
from femlite.io.reading.scanning import whole

_SHAPES = {
    "point": "vertex",
    "line": r"line\d*|VTK_LAGRANGE_CURVE",
    "triangle": r"triangle\d*|VTK_LAGRANGE_TRIANGLE",
    "quad": r"quad\d*|pixel|VTK_LAGRANGE_QUADRILATERAL",
    "solid": r"(tetra|hexa|wedge|pyramid|polyhedron|VTK_LAGRANGE).*",
}
# meshio's name for each format, and the counts in its header
_FORMATS = {
    ".xml": ("dolfin", rb'size="(\d+)"'),
    ".obj": ("obj", rb"(?!)"),
    ".off": ("off", rb"OFF\s+(?:#.*\s+)*(\d+)\s+(\d+)"),
    ".ply": ("ply", rb"element\s+\w+\s+(\d+)"),
}


def read(path: Path) -> Contents:
    data = load(path)
    name, counts = _FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix, ("ansys", rb"(?!)"))
    if any(float(count) > len(data) for found in re.finditer(counts, data) for count in found.groups()):
        raise damaged("The header claims more than the file can hold")
    if name in ("obj", "off"):
        data = re.sub(r"\A\s*OFF\s+", "OFF\n", decode(data)).encode()
    with scratch_copy(data) as (meshio, copy):
        if name == "dolfin":
            mesh = meshio.dolfin.read(copy)
            if len(mesh.points) != data.count(b"<vertex "):
                raise damaged("The number of vertices is not what the header says")
        else:
            with _TextFile(copy) if name in ("obj", "off") else _BinaryFile(copy) as file:
                mesh = getattr(meshio, name).read(file)
        contents = from_meshio([mesh], first=int(name in ("obj", "ansys")))
    if name in ("obj", "off") or data.startswith(b"ply\nformat ascii"):
        contents.check_ending(decode(data[-1:]), counted=name != "obj")
    return contents


@contextmanager
def scratch_copy(data: bytes) -> Iterator[tuple[Any, Path]]:
    """meshio, silenced, and a file with this data for it to read."""
    import meshio

    with TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.xml")
        copy.write_bytes(data)
        with library("meshio"), redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield meshio, copy


def from_meshio(pieces: Sequence[Any], first: int = 0) -> Contents:
    """The contents of one or more of meshio's meshes. The file counts its points and cells from `first`."""
    contents, offset = Contents(np.concatenate([piece.points for piece in pieces]).astype(float), first), first
    for piece in pieces:
        for index, cells in enumerate(piece.cells):
            shape = next((shape for shape, types in _SHAPES.items() if re.fullmatch(types, cells.type)), cells.type)
            if shape == "polygon" and cells.data.shape[1] in (3, 4):
                shape = "triangle" if cells.data.shape[1] == 3 else "quad"
            nodes = whole(np.asarray(cells.data), "the cells") if shape != "solid" else np.zeros(0, int)
            if (outside := (nodes < 0) | (nodes >= len(piece.points))).any():
                raise damaged(f"There is a reference to node {nodes[outside][0] + first}, which is not defined")
            block = contents.add(shape, nodes + offset, np.arange(len(nodes)) + contents.element_count + first)
            tags = choose_tags({name: np.asarray(arrays[index]) for name, arrays in piece.cell_data.items()})
            if tags is not None:
                contents.tag(block, tags, untagged=-1)
        offset += len(piece.points)
    contents.join_pieces([len(piece.points) for piece in pieces])
    return contents


class _Finite:
    """meshio has loops that wait for a line or a character, and never notice that the file has ended."""

    _empty_reads = 0

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]

    def _counted(self, data: Any) -> Any:
        self._empty_reads += not data
        if self._empty_reads > 100:
            raise damaged("The file ends too early")
        return data


class _BinaryFile(_Finite, io.BufferedReader):
    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))


class _TextFile(_Finite, io.TextIOWrapper):
    def __init__(self, path: Path) -> None:
        super().__init__(path.open("rb"), "utf-8")
