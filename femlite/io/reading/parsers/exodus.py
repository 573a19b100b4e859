"""Exodus II, in netCDF 3 through scipy or in netCDF 4 through h5py: blocks, side sets, node sets and results."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, Data, Label, Samples, StoredField
from femlite.io.reading.files import damaged, decode, library, load, unpacked
from femlite.io.reading.parsers.containers import open_hdf5, stored_array
from femlite.io.reading.shapes import are_free, face_shape, reordered, sides
from femlite.support.arrays import Array

_SHAPES = {
    "triangle": "TRI",
    "line": "BAR|BEAM|EDGE|TRUSS|ROD|LINE|SPRING",
    "point": "SPHERE|CIRCLE|POINT|NODE|PARTICLE",
    "quad": "QUAD",
    "tetrahedron": "TET",
    "hexahedron": "HEX",
    "prism": "WEDGE",
    "pyramid": "PYRAMID",
    "polyhedron": "NFACED",
}


class _File:
    """The variables of a netCDF file."""

    def __init__(self, path: Path) -> None:
        self.path, magic = path, unpacked(path, 4)
        self._arrays: dict[str, Array] | None = None
        if magic in (b"CDF\1", b"CDF\2"):
            from scipy.io import netcdf_file

            with library("netCDF"), warnings.catch_warnings(), netcdf_file(io.BytesIO(load(path))) as file:
                self._arrays = {name: variable.data for name, variable in file.variables.items()}
                types = {name: getattr(variable, "elem_type", b"") for name, variable in file.variables.items()}
        elif magic == b"\x89HDF":
            with open_hdf5(path) as file:
                types = {name: variable.attrs.get("elem_type", b"") for name, variable in file.items()}
        elif magic == b"CDF\5":
            raise MeshError("This is netCDF's CDF-5 format, which is not read. Convert it with nccopy -k nc4.")
        else:
            raise MeshError("This is not an Exodus II file, since it is not in netCDF. Export it again, or as .msh.")
        self.types = {name: (decode(kind) if isinstance(kind, bytes) else str(kind)) for name, kind in types.items()}

    def __contains__(self, name: str) -> bool:
        return name in self.types

    def array(self, name: str, step: int | None = None) -> Array:
        selection = () if step is None else (slice(step, step + 1),)
        if self._arrays is not None:
            values = self._arrays[name][selection]
        else:
            with open_hdf5(self.path) as file:
                values = stored_array(file[name], selection)
        return values if step is None else values[0]

    def integers(self, name: str) -> Array:
        return self.array(name).astype(np.int64)

    def names(self, name: str) -> list[str]:
        return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in self.array(name)] if name in self else []

    def sets(self, kind: str, variable: str) -> Iterator[tuple[int, str | None, int]]:
        """The place from 1, the name and the number of each block or set that is not empty."""
        names = self.names(f"{kind}_names")
        numbers = self.integers(f"{kind}_prop1").tolist() if f"{kind}_prop1" in self else []
        places = sorted(int(found[1]) for name in self.types if (found := re.fullmatch(rf"{variable}(\d+)", name)))
        for place in places:
            name = names[place - 1] if place <= len(names) else ""
            yield place, name or None, numbers[place - 1] if place <= len(numbers) else place


def read(path: Path) -> Contents:
    file = _File(path)
    if "coord" not in file and "coordx" not in file:
        raise MeshError("This netCDF file has no coordinates of an Exodus II mesh. Export it again, or as .msh.")
    with library("The reader of Exodus II"):
        axes = (
            file.array("coord") if "coord" in file else [file.array(f"coord{k}") for k in "xyz" if f"coord{k}" in file]
        )
        contents, blocks = Contents(np.column_stack(list(axes)).astype(float), 1), {}
        for place, name, number in file.sets("eb", "connect"):
            nodes, kind = file.integers(f"connect{place}"), file.types[f"connect{place}"].upper()
            shape = next((shape for shape, start in _SHAPES.items() if re.match(start, kind)), repr(kind))
            if kind.startswith("SHELL"):
                shape = {2: "line", 3: "triangle" if len(axes) == 3 else "line", 6: "triangle"}.get(
                    nodes.shape[1], "quad"
                )
            blocks[place] = contents.add(
                shape, reordered(nodes, shape, "exodus"), contents.element_count + 1 + np.arange(len(nodes))
            )
            contents.group(blocks[place], name, number)
        shells = {block.shape for place, block in blocks.items() if "SHELL" in file.types[f"connect{place}"].upper()}
        if "elem_num_map" in file:
            numbers = file.integers("elem_num_map")
            contents.blocks = [block._replace(numbers=numbers[block.ids]) for block in contents.blocks]
        _add_side_sets(file, contents, list(blocks.values()), shells)
        _add_node_sets(file, contents)
        if "node_num_map" in file:  # elements and sets refer to positions
            contents.point_numbers = file.integers("node_num_map").reshape(len(contents.points))
    if any(name.startswith(("edge_es", "elem_els", "ebconn")) for name in file.types):
        contents.doubts.append(
            "The file's edge blocks, edge sets and element sets are left out. Save them as side sets."
        )
    contents.fields = partial(_fields, file, contents, blocks)
    return contents


def _add_side_sets(file: _File, contents: Contents, blocks: list[Block], shells: set[str]) -> None:
    """A side is an element, counted from 1 through all blocks, and the number of one of its faces, edges or ends."""
    sets = [
        (name, number, file.integers(f"elem_ss{place}") - 1, file.integers(f"side_ss{place}") - 1)
        for place, name, number in file.sets("ss", "elem_ss")
    ]
    if not sets:
        return
    elements, places = (np.concatenate([entry[part] for entry in sets]) for part in (2, 3))
    if elements.min() < 0 or elements.max() >= sum(len(block.ids) for block in blocks) or places.min() < 0:
        raise damaged("A side set has an element or a side that is not defined")
    blocks = [block for block in blocks if len(block.ids)]
    dim, shells = max(block.dim for block in blocks), _shells(contents.points, blocks, shells, elements, places)
    for name, number, elements, places in sets:
        for block in blocks:
            inside = np.isin(elements, block.ids)
            rows, side = elements[inside] - block.ids[0], places[inside]
            if block.dim < min(dim, 2) or not block.dim:
                if len(rows):
                    contents.group(block, name, number, rows)
                continue
            side = side - 2 * (block.dim == 2 and block.shape in shells)
            table = sides(block.nodes[rows[side >= 0]], block.shape, "exodus")
            if (side >= table.shape[1]).any():
                raise damaged(f"A side set names a side that a {block.cell.name} does not have")
            if len(table):
                facets = table[np.arange(len(table)), side[side >= 0]]
                contents.group(contents.add(face_shape(facets.shape[1]), facets + 1), name, number)
            if (side < 0).any() and dim == 3:
                contents.group(block, name, number, rows[side < 0])
            elif (side < 0).any():  # the numbers of regions are those of the blocks
                contents.group(block, name or f"side set {number}", None, rows[side < 0])


def _shells(points: Array, blocks: list[Block], named: set[str], elements: Array, places: Array) -> set[str]:
    """The shapes whose first two sides are their faces, as in those that are `named` shells.

    A triangle in space is a shell by any name, but not all programs keep to that.
    """
    flat, shells = [block for block in blocks if block.dim == 2], set(named)
    for block in flat:
        if places[np.isin(elements, block.ids)].max(initial=0) >= block.cell.vertex_count:
            shells.add(block.shape)
    if shells or any(block.dim == 3 for block in blocks):
        return shells | {"triangle"}
    free, is_triangle = np.zeros((blocks[-1].ids[-1] + 1, 3), bool), np.zeros(blocks[-1].ids[-1] + 1, bool)
    for block, own in zip(flat, are_free([sides(block.nodes, block.shape) for block in flat]), strict=True):
        free[block.ids], is_triangle[block.ids] = own[:, :3], block.shape == "triangle"
    elements, places = elements[is_triangle[elements]], places[is_triangle[elements]]
    if points.shape[1] < 3 or not len(places):
        return shells
    if (places == 2).all():
        return {"triangle"} if free[elements, 0].sum() >= free[elements, 2].sum() else shells
    return (
        {"triangle"}
        if np.ptp(points[:, 2]) > 1e-6 * np.ptp(points, axis=0).max() and not free[elements, places].all()
        else shells
    )


def _add_node_sets(file: _File, contents: Contents) -> None:
    """Node sets have names and numbers of their own, which side sets may also use, often for the same place."""
    dim = max((block.dim for block in contents.blocks), default=0)
    for place, name, number in file.sets("ns", "node_ns"):
        nodes, label = contents.nodes.find(file.integers(f"node_ns{place}")), Label(0, name, number)
        for other, parts in contents.groups.items():
            if other.dim < dim and (other.number == number or other.name == name is not None):
                ends = [b.nodes[np.isin(b.ids, np.concatenate(parts))].ravel() for b in contents.blocks]
                vertices = np.concatenate([b.corners.ravel() for b in contents.cell_blocks()])
                same = np.array_equal(np.intersect1d(np.concatenate(ends), vertices), np.intersect1d(nodes, vertices))
                if same and name in (None, other.name):
                    break
                label = Label(0, name if name not in (None, other.name) else f"node set {name or number}", None)
        else:
            contents.node_sets[label] = [nodes]


def _fields(file: _File, contents: Contents, blocks: dict[int, Block]) -> Iterator[StoredField]:
    def on_points(index: int, step: int) -> Data:
        with library("The reader of Exodus II"):
            if "vals_nod_var" in file:
                return contents.on_points(file.array("vals_nod_var", step)[index - 1])
            return contents.on_points(file.array(f"vals_nod_var{index}", step))

    def on_cells(index: int, step: int) -> Data:
        names = {f"vals_elem_var{index}eb{place}": block.ids for place, block in blocks.items()}
        with library("The reader of Exodus II"):
            samples = [
                Samples(file.array(key, step).reshape(len(ids), 1, 1), ids) for key, ids in names.items() if key in file
            ]
        return Data(contents, samples)

    times = file.array("time_whole").astype(float).tolist() if "time_whole" in file else []
    nodal = file.names("name_nod_var")
    cellwise = [name + " (cells)" * (name in nodal) for name in file.names("name_elem_var")]
    for names, load_step in ((nodal, on_points), (cellwise, on_cells)):
        for index, name in enumerate(names, 1):
            yield from (StoredField(name, time, partial(load_step, index, step)) for step, time in enumerate(times))
