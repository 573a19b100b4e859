"""XDMF, as FEniCS, DOLFINx, meshio and ParaView write it. Of a time series, the first step gives the mesh."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femlite.arrays import Array
from femlite.errors import MeshError
from femlite.io.reading.containers import open_hdf5, parse_xml, stored_array
from femlite.io.reading.contents import DIMENSIONS, Block, Contents, Label, choose_tags, split_by, unsupported
from femlite.io.reading.files import beside, damaged, load, require
from femlite.io.reading.scanning import ByteStream, integer, numbers, run_length, whole

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# Each topology's shape and usual number of nodes, and its code in a mixed topology.
_TOPOLOGIES = {
    "polyvertex": ("point", 1),
    "polyline": ("line", 2),
    "polygon": ("triangle", 3),
    "triangle": ("triangle", 3),
    "edge_3": ("line", 3),
    "triangle_6": ("triangle", 6),
    "tri_6": ("triangle", 6),
}
_CODES = {1: "polyvertex", 2: "polyline", 3: "polygon", 4: "triangle", 34: "edge_3", 36: "triangle_6"}
_CODES |= dict.fromkeys([5, 35, 37], "quadrilateral") | dict.fromkeys([6, 7, 8, 9, *range(38, 51)], "tetrahedron")


def read(path: Path) -> Contents:
    file = _File(path)
    grids = [grid for domain in file.root.findall("Domain") for grid in _uniform_grids(domain)]
    geometries = [file.points(grid) for grid, _ in grids]
    if not grids or geometries[0] is None:
        raise MeshError("The file holds no grid with a geometry. Write the mesh into it, not only the fields.")

    # Later grids hold tags or fields on the first one's points, or are further pieces of a collection.
    pieces, offsets = [geometries[0]], dict[int, int]()
    for index, ((_, is_piece), points) in enumerate(zip(grids, geometries, strict=True)):
        if points is None or np.array_equal(points, pieces[0], equal_nan=True):
            offsets[index] = 0
        elif is_piece:
            offsets[index] = sum(map(len, pieces))
            pieces.append(points)
    contents = Contents(np.concatenate(pieces), 0)
    if len(offsets) < len(grids):
        contents.doubts.append("The file holds several meshes, and only the first is read. Save each by itself.")
    sources: dict[Label, str] = {}
    for index, offset in offsets.items():
        file.add_grid(contents, grids[index][0], offset, sources)
    contents.join_pieces([len(points) for points in pieces])
    return contents


def _uniform_grids(domain: Element) -> Iterator[tuple[Element, bool]]:
    """Each grid that holds no others, and whether it is a piece of a spatial collection."""
    pending = [(grid, False) for grid in reversed(domain.findall("Grid"))]
    while pending:
        grid, is_piece = pending.pop()
        children = grid.findall("Grid")
        if grid.get("CollectionType", "").lower() == "temporal":
            pending += [(child, is_piece) for child in children[:1]]
        elif children:
            pending += [(child, True) for child in reversed(children)]
        else:
            yield grid, is_piece


def _topology(name: str) -> tuple[str, int]:
    if name not in _TOPOLOGIES:
        solid = name.startswith(("tet", "hex", "wedge", "pyr", "3d"))
        raise unsupported("solid" if solid else "quad" if name.startswith(("quad", "2d")) else repr(name))
    return _TOPOLOGIES[name]


def _mixed(values: Array) -> Iterator[tuple[str, Array]]:
    """Runs of cells of one kind. Each cell is a code, a count for the kinds that need one, and its nodes."""
    start = 0
    while start < len(values):
        name = _CODES.get(values[start], f"numbered {values[start]}")
        head = 2 if name.startswith("poly") else 1
        size = _topology(name)[1] if head == 1 else int(values[start + 1 : start + 2].sum())
        if not 0 < size <= len(values) - start - head:
            raise damaged("A cell of the mixed topology is incomplete")
        stop = start + (head + size) * run_length(values, start, head + size, slice(head), len(values))
        yield name, values[start:stop].reshape(-1, head + size)[:, head:]
        start = stop


class _File:
    def __init__(self, path: Path) -> None:
        self.path, self.root = path, parse_xml(load(path), "Xdmf")
        self.first_blocks: list[Block] = []

    def points(self, grid: Element) -> Array | None:
        """(points, 3), or None for a grid that borrows them."""
        geometry = grid.find("Geometry")
        if geometry is None or (geometry.get("Reference") and len(geometry) == 0):
            return None
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise unsupported(f"{kind!r}, a structured grid")
        arrays, dim = (
            [self.array(item).astype(float) for item in geometry.findall("DataItem")],
            len(kind.replace("_", "")),
        )
        if (
            len(arrays) != kind.count("_") + 1
            or len({a.size for a in arrays}) > 1
            or arrays[0].size * len(arrays) % dim
        ):
            raise damaged(f"The geometry does not have the arrays that its type {kind} needs")
        points = np.column_stack([array.ravel() for array in arrays]).reshape(-1, dim)
        return np.pad(points, [(0, 0), (0, 3 - dim)])

    def add_grid(self, contents: Contents, grid: Element, offset: int, sources: dict[Label, str]) -> None:
        """Add the cells and tags of a grid. `sources` has the name of the attribute that each number came from."""
        topology = grid.find("Topology")
        blocks = self.first_blocks
        if topology is not None and len(topology):
            blocks, first = [], 0
            for name, nodes in self._cells(topology):
                if name in ("polyline", "polygon") and nodes.shape[1] != _topology(name)[1]:
                    raise unsupported(f"{name} with {nodes.shape[1]} nodes")
                blocks.append(contents.add(_topology(name)[0], nodes + offset, first + np.arange(len(nodes))))
                first += len(nodes)
            self.first_blocks = self.first_blocks or blocks
        arrays = {
            attribute.get("Name", ""): self.array(item)
            for attribute in grid.findall("Attribute")
            for item in attribute.findall("DataItem")[:1]
            if attribute.get("Center") == "Cell" and item.get("ItemType", "Uniform") == "Uniform"
        }
        if (tags := choose_tags(arrays)) is None:
            return
        if len(tags) != sum(len(block.ids) for block in blocks):
            raise damaged("The cells and their tags differ in number")
        source = ", ".join(arrays)
        for block in blocks:
            for number, rows in split_by(tags[block.numbers]):
                earlier = sources.setdefault(Label(DIMENSIONS[block.shape], None, number), source)
                if earlier == source:
                    contents.group(block, None, number, rows)
                elif number:
                    contents.doubts.append(
                        f"Both {earlier!r} and {source!r} use the tag {number}, which here selects only the first. "
                        "Give the two different numbers."
                    )

    def _cells(self, topology: Element) -> list[tuple[str, Array]]:
        name = topology.get("TopologyType", topology.get("Type", "")).lower()
        values = whole(self.array(topology[0]), "the topology")
        base = integer(topology.get("BaseOffset", "0"), "BaseOffset")
        if name == "mixed":
            runs = list(_mixed(values.ravel()))
        else:
            size = _topology(name)[1]
            if name.startswith("poly"):
                size = integer(topology.get("NodesPerElement", str(size)), "NodesPerElement")
            if not 0 < size < 100 or values.size % size or values.shape[1:] not in ((), (1,), (size,)):
                raise damaged(f"The topology does not have {size} nodes for each {name}")
            runs = [(name, values.reshape(-1, size))]
        claimed = topology.get("NumberOfElements")
        if claimed and integer(claimed, "NumberOfElements") != sum(len(nodes) for _, nodes in runs):
            raise damaged("The number of cells is not what NumberOfElements says")
        return [(name, nodes - base) for name, nodes in runs]

    def array(self, item: Element) -> Array:
        """The values of a DataItem, in the shape that it gives."""
        if reference := item.get("Reference"):
            item = self._follow((item.text or "").strip() if reference == "XML" else reference)
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise MeshError(f"Arrays of the ItemType {item.get('ItemType')} cannot be read. Save the mesh as .vtu.")
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        shape = numbers(item.get("Dimensions", ""), "the Dimensions of an array", int)
        size = np.prod(shape, dtype=object) if len(shape) else None
        if storage == "HDF":
            name, _, inner = text.rpartition(":")
            with open_hdf5(beside(self.path, name)) as file:
                values = stored_array(file[inner])
            if values.dtype.kind not in "iuf":
                raise damaged(f"The array {inner} does not hold numbers")
        elif storage == "BINARY":
            values = self._binary(item, text, kind, size or 0)
        else:
            values = numbers(text, "an array", float if kind == "float" else int)
        if size is None:
            return np.atleast_1d(values)
        if size != values.size or len(shape) > 8 or not 0 <= shape.min() <= shape.max() <= max(size, 100):
            raise damaged(f"An array has {values.size} values, but its Dimensions are {item.get('Dimensions')}")
        return values.reshape(shape)

    def _binary(self, item: Element, name: str, kind: str, size: int) -> Array:
        precision = "1" if kind.endswith("char") else item.get("Precision", "4")
        start = integer(item.get("Seek", "0"), "Seek")
        if start < 0 or precision not in (("4", "8") if kind == "float" else ("1", "2", "4", "8")):
            raise damaged(f"The Precision or the Seek of {name} is impossible")
        code = "f" if kind == "float" else "u" if kind.startswith("u") else "i"
        dtype, column = f"{'>' if item.get('Endian') == 'Big' else '<'}{code}{precision}", "d" if code == "f" else "i"
        return ByteStream(require(beside(self.path, name)).read_bytes(), start, name, {column: dtype}).read(
            column, size
        )

    def _follow(self, xpath: str) -> Element:
        try:
            target = self.root.find(re.sub(r"^/Xdmf|^(?=//)", ".", xpath))
        except (SyntaxError, KeyError, TypeError):
            target = None
        if target is None:
            raise damaged(f"The reference {xpath[:80]!r} leads nowhere")
        return target
