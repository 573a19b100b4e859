"""meshio's meshes, and the formats that are read through it, kept from printing, exiting and hanging."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, split_by
from femlite.io.reading.files import damaged, decode, library, load, without_numpy_types
from femlite.io.reading.parsers.containers import open_hdf5, stored_array
from femlite.io.reading.parsers.scanning import whole
from femlite.io.reading.shapes import DIMENSIONS, refuse_others, reordered, reordered_by_position, unsupported
from femlite.io.reading.tags import choose_tags
from femlite.support.arrays import Array

if TYPE_CHECKING:
    import meshio

_SHAPES = {
    "point": "vertex",
    "line": r"line\d*|VTK_LAGRANGE_CURVE",
    "triangle": r"triangle\d*|VTK_LAGRANGE_TRIANGLE",
    "quad": r"quad\d*|pixel|VTK_LAGRANGE_QUADRILATERAL",
    "tetrahedron": r"tetra\d*|VTK_LAGRANGE_TETRAHEDRON",
    "hexahedron": r"hexahedron\d*|VTK_LAGRANGE_HEXAHEDRON",
    "prism": r"wedge\d*|VTK_LAGRANGE_WEDGE",
    "pyramid": r"pyramid\d*|VTK_LAGRANGE_PYRAMID",
    "polyhedron": r"polyhedron\d*",
}
# What shows that a file has parts which meshio passes over.
_LOST_PARTS = {"permas": rb"(?im)^\s*\$[NE]SET|^\s*\$ELEMENT.*ESET"}


def read(path: Path, name: str) -> Contents:
    """`name` is that of meshio's module for the format."""
    import meshio

    if name in ("h5m", "hmf"):
        with open_hdf5(path) as file:  # meshio would unpack arrays of any size
            file.visititems(_check_size)
            lost, data = "tstt/sets/contents" in file, path.read_bytes()
    else:
        data = load(path)
        lost = bool(re.search(_LOST_PARTS.get(name, b"(?!)"), data))
    text = name == "permas" or (name == "flac3d" and b"\0" not in data[:8])
    if text:
        data = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(data)).encode()
    elif name == "ugrid" and b"\0" not in data[:8]:
        data = without_numpy_types(data)
    with TemporaryDirectory() as folder:
        copy = Path(folder, path.name.lower().removesuffix(".gz"))  # UGRID's suffixes give the type of its numbers
        copy.write_bytes(data)
        quiet = io.StringIO()
        with library("meshio"), redirect_stderr(quiet), redirect_stdout(quiet), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if name == "flac3d":
                with _TextFile(copy) if text else _BinaryFile(copy) as file:
                    mesh = meshio.flac3d._flac3d.read_buffer(file, not text)
                mesh.cell_data.pop("cell_ids", None)  # which are no tags
                starts = np.cumsum([0, *map(len, mesh.cells)])  # its sets count through all blocks
                sets: dict[str, list[Array]] = {}  # a name may be that of zones and of faces, in several slots
                for key, parts in mesh.cell_sets.items():
                    own = [rows - start for rows, start in zip(parts, starts, strict=False)]
                    group = key.split(":")[1]
                    sets[group] = list(map(np.union1d, own, sets.get(group, own)))
                mesh.cell_sets = sets
            elif name == "permas":
                with _TextFile(copy) as file:
                    mesh = meshio.permas.read(file)
                for cells in mesh.cells:  # meshio heeds the order of nodes only in writing
                    cells.data = reordered(cells.data, _shape(cells.type), "permas")
            elif name == "hmf":
                mesh = _hmf(copy)
            elif name == "ugrid":
                layout = meshio.ugrid._ugrid.determine_file_type(copy.name)
                with _BinaryFile(copy) as file:  # meshio would round text to single precision
                    mesh = meshio.ugrid._ugrid.read_buffer(
                        file, layout | {"float_type": "d"} if layout["type"] == "ascii" else layout
                    )
            else:
                mesh = getattr(meshio, name).read(copy)
    contents = from_meshio(mesh, first=int(name != "hmf"))
    if lost:
        contents.doubts.append(
            "The file has sets, which are not read from this format. Export the mesh as .msh or .med."
        )
    return contents


def _hmf(path: Path) -> meshio.Mesh:
    """meshio keeps only the last block of each kind, and cannot share out the data of several."""
    import meshio

    with open_hdf5(path) as file:
        grid = file["domain/grid"]
        tables = [grid[f"Topology{index}"] for index in range(sum(key.startswith("Topology") for key in grid))]
        kinds, ends = meshio.xdmf.common.xdmf_to_meshio_type, np.cumsum([len(table) for table in tables])
        return meshio.Mesh(
            grid["Geometry"][()],
            [(kinds[table.attrs["TopologyType"]], table[()]) for table in tables],
            {name: array[()] for name, array in grid.get("NodeAttributes", {}).items()},
            {name: np.split(array[()], ends[:-1]) for name, array in grid.get("CellAttributes", {}).items()},
        )


def _check_size(_: str, item: object) -> None:
    if hasattr(item, "shape"):
        stored_array(item)


def _shape(kind: str) -> str:
    return next((shape for shape, kinds in _SHAPES.items() if re.fullmatch(kinds, kind)), kind)


def from_meshio(mesh: meshio.Mesh, first: int = 0) -> Contents:
    """The contents of one of meshio's meshes. Its points and cells are counted from `first`."""
    points = np.asarray(mesh.points, float)
    contents, blocks = Contents(points.reshape(len(points), -1) if len(points) else np.zeros((0, 3)), 0), []
    contents.point_numbers = contents.point_numbers + first
    refuse_others(_shape(cells.type) for cells in mesh.cells if len(cells) and cells.type != "polygon")
    for cells in mesh.cells:
        shape = _shape(cells.type)
        if not len(cells):
            blocks.append(contents.add("point", np.zeros((0, 1), int)))
            continue
        if shape == "polygon" and cells.data.shape[1] in (3, 4):
            shape = "triangle" if cells.data.shape[1] == 3 else "quad"
        if shape not in DIMENSIONS:
            raise unsupported(shape)
        nodes = whole(np.asarray(cells.data), "the cells").reshape(len(cells), -1)
        if (outside := (nodes < 0) | (nodes >= len(points))).any():
            raise MeshError(
                f"A cell has the node {nodes[outside][0]}, but the points are numbered 0 to {len(points) - 1}. If the "
                "cells count from 1, subtract 1."
            )
        if cells.type == "pixel":
            nodes = reordered(nodes, shape, "grid")
        elif shape in ("prism", "hexahedron"):  # meshio leaves some quadratic ones in the order of their file
            nodes = reordered_by_position(nodes, shape, contents.points)
        blocks.append(contents.add(shape, nodes))
    arrays = {name: _end_to_end(parts, blocks) for name, parts in mesh.cell_data.items()}
    cell_data = {name: array for name, array in arrays.items() if array is not None}
    _add_parts(contents, mesh, blocks, cell_data)
    contents.blocks = [block._replace(numbers=block.numbers + first) for block in contents.blocks]
    point_data = {name: partial(np.asarray, array) for name, array in mesh.point_data.items()}
    contents.offer(point_data, {name: array.view for name, array in cell_data.items()}, first)
    contents.join_copies()
    return contents


def _end_to_end(parts: list[Array], blocks: list[Block]) -> Array | None:
    """One array of data for all blocks, if each has its share."""
    if len(parts) != len(blocks) or any(np.shape(p)[:1] != b.ids.shape for p, b in zip(parts, blocks, strict=True)):
        return None
    arrays = [np.reshape(part, (len(part), -1)) for part in parts if len(part)]
    return np.concatenate(arrays) if len({array.shape[1] for array in arrays}) == 1 else None


def _add_parts(contents: Contents, mesh: meshio.Mesh, blocks: list[Block], cell_data: Mapping[str, Array]) -> None:
    """Tags with the names in `field_data` or in MED's families, and the sets of cells and of points."""
    numbers = {  # by dimension and name
        (int(value[1]), str(name)): abs(int(value[0]))
        for name, value in mesh.field_data.items()
        if isinstance(value, list | tuple | np.ndarray) and np.shape(np.array(value, object)) == (2,)
        if all(isinstance(entry, Integral) for entry in value)
    }
    sets = {name: parts for name, parts in mesh.cell_sets.items() if name != "gmsh:bounding_entities"}
    if chosen := choose_tags(contents, contents.blocks, cell_data):
        source, tags = chosen
        families = getattr(mesh, "cell_tags", {}) if source == "cell_tags" else {}
        for block in contents.blocks:
            names = {number: name for (dim, name), number in numbers.items() if dim == DIMENSIONS[block.shape]}
            if source == "gmsh:physical":
                contents.tag(block, np.abs(tags[block.ids]), names, untagged=0)
            elif families:  # of MED, where 0 is none and a family stands for its groups
                for family, rows in split_by(tags[block.ids]):
                    for name in families.get(family, ()):
                        contents.group(block, name, None, rows)
                    if family and not len(families.get(family, ())):
                        contents.group(block, None, family, rows)
            else:
                contents.tag(block, tags[block.ids], names, untagged=None if source == "cell_tags" else -1)
    for name, parts in sets.items():
        if len(parts) > len(blocks) or any(part is not None and not np.ndim(part) for part in parts):
            raise MeshError(f"The cell set {name!r} must be a list with one array of indices for each block of cells.")
        for block, part in zip(blocks, parts, strict=False):
            if part is not None and len(part):
                rows = _indices(part, len(block.ids), f"The cell set {name!r}", "its block")
                if unnamed := re.fullmatch(r"number:(-?\d+)", str(name)):  # as `to_meshio` gives a part without a name
                    contents.group(block, None, int(unnamed[1]), rows)
                else:
                    contents.group(block, str(name), numbers.get((DIMENSIONS[block.shape], name)), rows)
    for name, part in mesh.point_sets.items():
        contents.node_sets[str(name)] = [_indices(part, len(contents.points), f"The point set {name!r}", "the mesh")]
    for family, group_names in getattr(mesh, "point_tags", {}).items():
        for name in group_names if "point_tags" in mesh.point_data else ():
            contents.node_sets.setdefault(name, []).append(np.flatnonzero(mesh.point_data["point_tags"] == family))


def _indices(part: Array, count: int, what: str, whose: str) -> Array:
    """A set's members, from indices or a mask."""
    part = np.ravel(part)
    if part.dtype == bool and len(part) == count:
        return np.flatnonzero(part)
    if part.dtype.kind not in "iuf" or ((part < 0) | (part >= count) | (part % 1 != 0)).any():
        raise MeshError(f"{what} must hold indices into {whose}, from 0 to {count - 1}, or a mask of that length.")
    return part.astype(np.int64)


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
