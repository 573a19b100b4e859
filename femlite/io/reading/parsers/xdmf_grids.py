"""The grids of an XDMF file: their times, points and cells."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, borrowed
from femlite.io.reading.files import damaged
from femlite.io.reading.parsers.scanning import integer, numbers, run_length, whole
from femlite.io.reading.parsers.xdmf_arrays import array
from femlite.io.reading.parsers.xdmf_document import Document
from femlite.io.reading.shapes import face_shape, reordered_by_position, unsupported
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# Each topology's shape and usual number of nodes, and its code in a mixed topology.
_TOPOLOGIES = {
    "polyvertex": ("point", 1),
    "polyline": ("line", 2),
    "polygon": ("triangle", 3),
    "triangle": ("triangle", 3),
    "edge_3": ("line", 3),
    "quadrilateral": ("quad", 4),
    "tetrahedron": ("tetrahedron", 4),
    "wedge": ("prism", 6),
    "hexahedron": ("hexahedron", 8),
}
_TOPOLOGIES |= {
    f"{name}_{size}": (_TOPOLOGIES[names[0]][0], size)
    for names, sizes in [
        (("triangle", "tri"), [6]),
        (("quadrilateral", "quad"), [8, 9]),
        (("tetrahedron", "tet"), [10]),
        (("wedge",), [15, 18]),
        (("hexahedron", "hex"), [20, 27]),
    ]
    for name in names
    for size in sizes
}
_CODES = {1: "polyvertex", 2: "polyline", 3: "polygon", 4: "triangle", 5: "quadrilateral", 6: "tetrahedron"}
_CODES |= {7: "pyramid", 8: "wedge", 9: "hexahedron", 16: "polyhedron", 34: "edge_3", 35: "quad_9", 36: "tri_6"}
_CODES |= {37: "quad_8", 38: "tet_10", 39: "pyramid", 40: "wedge_15", 41: "wedge_18", 48: "hex_20", 49: "hex_24"}
_CODES |= {50: "hex_27"} | {47 + side: f"hexahedron_{side**3}" for side in range(4, 10)}
_REFUSED = {"pyr": "pyramid", "polyh": "polyhedron"}


class XdmfGrid(NamedTuple):
    """A grid that holds no others."""

    element: Element
    time: float | None
    is_piece: bool  # of a spatial collection
    step: int  # its place in a series, or 0


class Placed(NamedTuple):
    """Where a grid's points and cells are in some contents."""

    points: Array
    blocks: list[Block]


def _topology(name: str) -> tuple[str, int]:
    if name not in _TOPOLOGIES:
        raise unsupported(next((shape for start, shape in _REFUSED.items() if name.startswith(start)), repr(name)))
    return _TOPOLOGIES[name]


def _mixed(values: Array) -> Iterator[tuple[str, Array]]:
    """Runs of cells of one kind. Each cell is a code, a count for the kinds that need one, and its nodes."""
    start = 0
    while start < len(values):
        name = _CODES.get(values[start], f"numbered {values[start]}")
        head = 2 if name.startswith("poly") and name in _TOPOLOGIES else 1
        size = _topology(name)[1] if head == 1 else int(values[start + 1 : start + 2].sum())
        if not 0 < size <= len(values) - start - head:
            raise damaged("A cell of the mixed topology is incomplete")
        stop = start + (head + size) * run_length(values, start, head + size, slice(head), len(values))
        yield name, values[start:stop].reshape(-1, head + size)[:, head:]
        start = stop


def centre_of(attribute: Element) -> str:
    return (
        "element" if attribute.get("ItemType") == "FiniteElementFunction" else attribute.get("Center", "Node").lower()
    )


class File(Document):
    def __init__(self, path: Path, base: Contents | None) -> None:
        super().__init__(path)
        self.base = base
        domains = self.children(self.root, "Domain")
        self.grids = [grid for domain in domains for grid in self._grids(XdmfGrid(domain, None, False, 0), [])]
        self._points: dict[Element, Array] = {}

    def _grids(self, above: XdmfGrid, path: list[Element]) -> Iterator[XdmfGrid]:
        if above.element in path or len(path) > 20:
            raise MeshError("A grid includes itself. Check the includes and references.")
        children, times = self.children(above.element, "Grid"), self._times(above.element)
        kind = above.element.get("CollectionType", "").lower()
        own = [next(iter(self._times(child)), None) for child in children]
        temporal = kind == "temporal" or (bool(path) and not kind and len(set(own)) == len(own) > 1)
        for index, child in enumerate(children):
            time = above.time
            if own[index] is not None and len(self._times(child)) == 1:
                time = own[index]
            elif temporal:
                time = times[index] if index < len(times) else float(index)
            piece, step = above.is_piece or (bool(path) and not temporal), above.step + index * temporal
            yield from self._grids(XdmfGrid(child, time, piece, step), [*path, above.element])
        if path and not children and above.element.get("GridType", "").lower() not in ("collection", "tree"):
            yield above

    def _times(self, grid: Element) -> list[float]:
        """The time of a grid, or those of its children."""
        if (time := self.child(grid, "Time")) is None:
            return []
        try:
            if "Value" in time.attrib:
                return numbers(time.attrib["Value"], "a time").tolist()[:1]
            values = self.values(time).ravel().astype(float)
        except MeshError:  # the steps are then counted
            return []
        if time.get("TimeType", time.get("Type")) == "HyperSlab" and len(values) == 3:
            values = values[0] + values[1] * np.arange(len(self.children(grid, "Grid")))
        return values.tolist()

    def values(self, holder: Element) -> Array:
        """The array in a topology, an attribute or the like."""
        if (item := self.child(holder, "DataItem")) is None:
            raise damaged(f"The {holder.tag} {holder.get('Name', '')} has no DataItem")
        return array(self, item)

    def _own(self, grid: XdmfGrid, tag: str) -> Element | None:
        """A grid's Geometry or Topology, or None if it borrows that."""
        found = self.child(grid.element, tag)
        if found is not None and tag == "Topology":
            name = found.get("TopologyType", found.get("Type", "")).lower()
            if name.endswith("mesh"):
                raise unsupported(f"{name!r}, a structured grid")
        return found if found is not None and self.children(found, "DataItem") else None

    def points(self, geometry: Element) -> Array:
        """(points, 3)"""
        if geometry not in self._points:
            kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
            if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
                raise unsupported(f"{kind!r}, a structured grid")
            arrays = [array(self, item).astype(float) for item in self.children(geometry, "DataItem")]
            dim = len(kind.replace("_", ""))
            if kind == "XYZ" and arrays[0].shape[1:] == (2,):  # the default type, left out for points in the plane
                dim = 2
            if (
                len(arrays) != kind.count("_") + 1
                or len({a.size for a in arrays}) > 1
                or arrays[0].size * len(arrays) % dim
            ):
                raise damaged(f"The geometry does not have the arrays that its type {kind} needs")
            points = np.column_stack([values.ravel() for values in arrays]).reshape(-1, dim)
            self._points[geometry] = np.pad(points, [(0, 0), (0, 3 - dim)])
        return self._points[geometry]

    def gather(self, grids: list[XdmfGrid]) -> tuple[Contents, dict[XdmfGrid, Placed]]:
        """The first mesh among these grids. Others hold tags or fields on its points, or are further pieces of it."""
        geometries = [self._own(grid, "Geometry") for grid in grids]
        known = (self._own(grid, "Geometry") for grid in (*grids, *self.grids))
        if (first := next((geometry for geometry in known if geometry is not None), None)) is None:
            contents = borrowed(self.base)
            pieces, default = [contents.points], list(contents.blocks)
            places = np.arange(contents.element_count)
            if len({block.shape for block in default}) > 1:  # which were sorted by shape
                places = np.concatenate([block.numbers for block in default]).argsort(kind="stable").argsort()
            default = [block._replace(numbers=places[block.ids]) for block in default]
        else:
            pieces, default = [self.points(first)], []
        spans = {}
        for grid, geometry in zip(grids, geometries, strict=True):
            points = pieces[0] if geometry is None else self.points(geometry)
            if points is pieces[0] or np.array_equal(points, pieces[0], equal_nan=True):
                spans[grid] = 0, len(points)
            elif grid.is_piece:
                spans[grid] = sum(map(len, pieces)), len(points)
                pieces.append(points)
        if first is not None:
            contents = Contents(np.concatenate(pieces), 0)
        topologies = {grid: self._own(grid, "Topology") for grid in spans}
        added: dict[tuple[Element, int], list[Block]] = {}
        for grid, topology in topologies.items():
            if topology is not None and (topology, spans[grid][0]) not in added:
                added[topology, spans[grid][0]] = self._add_cells(contents, topology, *spans[grid])
        if not added and not default:
            known = (self._own(grid, "Topology") for grid in self.grids)
            if (topology := next((topology for topology in known if topology is not None), None)) is not None:
                default = self._add_cells(contents, topology, 0, len(pieces[0]))
        default = default or next(iter(added.values()), [])
        contents.join_copies([len(points) for points in pieces])
        return contents, {
            grid: Placed(start + np.arange(count), default if (own := topologies[grid]) is None else added[own, start])
            for grid, (start, count) in spans.items()
        }

    def _add_cells(self, contents: Contents, topology: Element, offset: int, count: int) -> list[Block]:
        """A mixed topology may change its shape at every cell, so the runs of each shape are put together."""
        merged: list[tuple[str, list[Array], list[Array]]] = []  # a shape, nodes, numbers
        latest: dict[str, tuple[str, list[Array], list[Array]]] = {}
        first = 0
        for name, nodes in self._cells(topology):
            shape, size = _topology(name)
            if name == "polygon" and nodes.shape[1] > 3:
                shape = face_shape(nodes.shape[1])
            elif name in ("polyline", "polygon") and nodes.shape[1] != size:
                raise unsupported(f"{name} with {nodes.shape[1]} nodes")
            if shape not in latest or latest[shape][1][0].shape[1] != nodes.shape[1]:
                latest[shape] = shape, [], []
                merged.append(latest[shape])
            latest[shape][1].append(nodes)
            latest[shape][2].append(np.arange(first, first := first + len(nodes)))
        blocks = []
        for shape, tables, places in merged:
            nodes = np.concatenate(tables)
            if (outside := (nodes < 0) | (nodes >= count)).any():
                raise damaged(f"There is a reference to node {nodes[outside][0]}, which is not defined")
            nodes += offset
            if shape == "prism":  # meshio leaves those of 18 nodes in gmsh's order
                nodes = reordered_by_position(nodes, shape, contents.points)
            blocks.append(contents.add(shape, contents.point_numbers[nodes], np.concatenate(places)))
        return blocks

    def _cells(self, topology: Element) -> list[tuple[str, Array]]:
        name = topology.get("TopologyType", topology.get("Type", "")).lower()
        values = whole(self.values(topology), "the topology")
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
