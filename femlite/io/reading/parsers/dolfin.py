"""DOLFIN's XML: a mesh, and values on its cells, faces, edges or vertices, in the same file or beside it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femlite.errors import FemliteError, MeshError
from femlite.io.reading.contents import Contents, Data, Numbering, Samples, StoredField, borrowed, split_by
from femlite.io.reading.files import damaged, load
from femlite.io.reading.parsers.containers import parse_xml
from femlite.io.reading.parsers.scanning import integer, numbers, whole
from femlite.io.reading.shapes import SHAPES, are_free, face_shape, reordered, sides, unsupported
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_SHAPES = {"interval": "line", "triangle": "triangle", "tetrahedron": "tetrahedron"}
_SHAPES |= {"quadrilateral": "quad", "hexahedron": "hexahedron"}
_FUNCTIONS = ("mesh_function", "meshfunction", "mesh_value_collection")
_NO_SIDES = "The versions of DOLFIN differ in how they number the sides of quadrilaterals and hexahedra."
_UNSET = 2**32 - 1  # this and the largest size_t mean no value


def read(path: Path, base: Contents | None = None) -> Contents:
    """`base` is the mesh for a file that holds only values."""
    root = parse_xml(load(path), "dolfin")
    mesh = root.find("mesh")
    contents = borrowed(base) if mesh is None else _mesh(mesh)
    side_files = {} if mesh is None else dict(_side_files(path))
    functions = [element for element in root.iter() if element.tag in _FUNCTIONS and not _wraps_another(element)]
    taken: set[tuple[int, int]] = set()
    for function in functions:
        try:
            _add_tags(contents, function, taken)
        except MeshError as error:
            if mesh is None or _NO_SIDES not in str(error):
                raise
            contents.doubts.append(f"The tags on edges or faces are left out. {error}")
    if lost := [entry.get("name") for entry in root.iterfind("mesh/data/data_entry[array]")]:
        contents.doubts.append(f"The arrays {', '.join(map(repr, lost))} are left out. Save tags as a MeshFunction.")
    contents.side_files = list(side_files.values())

    def fields() -> Iterator[StoredField]:
        own = Path(path.name.removesuffix(".gz")).stem
        for function in functions:
            for name in dict.fromkeys([function.get("name", own), *[own] * (mesh is None)]):
                yield StoredField(name, None, partial(_data, contents, function))
        for dofs in root.iterfind("function_data"):
            yield StoredField(own, None, partial(_function, contents, dofs))
        for name, file in side_files.items():
            yield StoredField(name, None, partial(_side_data, contents, file))

    contents.fields = fields
    return contents


def _side_files(path: Path) -> Iterator[tuple[str, Path]]:
    """Beside mesh.xml, each mesh_<name>.xml with a mesh function, unless it goes with a mesh of a longer name."""
    stem = re.sub(r"(?i)\.xml(\.gz)?$", "", path.name).lower()
    try:
        files = {
            re.sub(r"(?i)\.xml(\.gz)?$", "", f.name): f
            for f in sorted(path.parent.glob("*.[xX][mM][lL]*"), reverse=True)
        }
    except OSError:
        return
    kinds = {}
    for name, file in sorted(files.items()):
        if name.lower().startswith(f"{stem}_") and name != file.name:
            try:
                kinds[name] = re.search(rb"<dolfin[^>]*>\s*(?:<!--.*?-->\s*)*<(\w+)", load(file, 2000), re.S)
            except FemliteError:
                kinds[name] = None
    meshes = tuple(f"{name}_" for name, kind in kinds.items() if kind and kind[1] == b"mesh")
    for name, kind in kinds.items():
        if (name.endswith("_region") if kind is None else kind[1].decode() in _FUNCTIONS) and not name.startswith(
            meshes
        ):
            yield name[len(stem) + 1 :], files[name]


def _columns(parent: Element, *keys: str, default: str | None = None) -> Array:
    """(children, keys): attributes of each child, of which there must be as many as the parent says."""
    if "size" in parent.attrib and integer(parent.attrib["size"], "a size") != len(parent):
        raise damaged(f"<{parent.tag}> has {len(parent)} entries, but its size is {parent.attrib['size']}")
    text = " ".join([child.get(key, default) or "" for child in parent for key in keys])
    values = numbers(text.replace("true", "1").replace("false", "0"), f"<{parent.tag}>")
    if len(values) != len(parent) * len(keys):
        raise damaged(f"An entry of <{parent.tag}> lacks one of {', '.join(keys)}")
    return values.reshape(-1, len(keys))


def _mesh(mesh: Element) -> Contents:
    vertices, cells = mesh.find("vertices"), mesh.find("cells")
    if vertices is None or cells is None or not len(cells):
        raise MeshError("The mesh has no <vertices> or no <cells>. Save it again from DOLFIN 1.0 or later.")
    for kind in {cell.tag for cell in cells}:
        if kind not in _SHAPES or kind != cells[0].tag:
            raise unsupported(f"{kind} among others" if kind in _SHAPES else kind)
    points = np.column_stack([_columns(vertices, "x"), _columns(vertices, "y", "z", default="0")])
    indices = whole(_columns(vertices, "index")[:, 0], "<vertices>")
    order = np.argsort(indices, kind="stable")
    contents, shape = Contents(points[order], indices[order]), _SHAPES[cells[0].tag]
    table = whole(_columns(cells, "index", *(f"v{k}" for k in range(SHAPES[shape].vertex_count))), "<cells>")
    table = table[np.argsort(table[:, 0], kind="stable")]
    contents.add(shape, reordered(table[:, 1:], shape, "grid"), table[:, 0])
    return contents


def _wraps_another(function: Element) -> bool:
    return len(function) > 0 and function[0].tag in _FUNCTIONS


def _local_entities(contents: Contents, dim: int) -> Array:
    """(cells, entities a cell, vertices). DOLFIN sorts a cell's vertices, and counts edges and faces from the last."""
    block = contents.blocks[0]
    if not (cell := block.cell).is_simplex:
        if 0 < dim < cell.dim:
            raise MeshError(f"{_NO_SIDES} Save the tags with XDMFFile, and give that file as tags=.")
        corners = contents.point_numbers[block.corners]
        return corners[:, None] if dim else reordered(corners, block.shape, "grid")[..., None]
    corners = np.sort(contents.point_numbers[block.nodes[:, : cell.vertex_count]], axis=1)
    return corners[:, np.array(cell.entities[dim][:: -1 if dim else 1])]


def _entities(contents: Contents, function: Element) -> tuple[int, Array, Array]:
    """The dimension of a function's entities, the ids of its cells or else the vertices of each, and the values."""
    if not contents.blocks:
        raise MeshError("The mesh has no cells.")
    block, dim = contents.blocks[0], integer(function.get("dim", ""), "the dim of a function")
    top, cells = block.dim, Numbering(block.numbers, "cell")
    other = MeshError(f"These values on entities of dimension {dim} belong to another mesh. Export both together.")
    if not 0 <= dim <= top:
        raise other
    entities = _local_entities(contents, dim)
    try:
        if function.tag == "mesh_value_collection":
            table = _columns(function, "cell_index", "local_entity", "value")
            indices, values = whole(table[:, :2], "the values"), table[:, 2]
            if not np.isin(indices[:, 0], block.numbers).all():
                raise other
            rows = cells.find(indices[:, 0])
            return dim, block.ids[rows] if dim == top else entities[rows, indices[:, 1]], values
        table = _columns(function, "index", "value")
        indices, values = whole(table[:, 0], "the values"), table[:, 1]
        if 0 < dim < top:
            return dim, _by_number(contents, entities.reshape(-1, dim + 1), indices, values), values
        known = block.numbers if dim == top else contents.point_numbers
        if not np.isin(known if dim == top else entities, indices).all() or (dim == top and len(known) != len(indices)):
            raise other
        keep = np.isin(indices, known)
        return dim, block.ids[cells.find(indices)] if dim == top else indices[keep, None], values[keep]
    except IndexError:
        raise other from None


def _copies(rows: Array) -> tuple[Array, Array]:
    """For the different rows in ascending order, where each comes first; and which of them each row is."""
    _, first, copy_of = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first, copy_of.ravel()


def _rim_size(entities: Array) -> int:
    """The number of loose ends of some edges, or of free edges of some faces."""
    if entities.shape[1] == 2:
        return int(are_free([entities[:, :, None]])[0].sum())
    return int(are_free([sides(entities, face_shape(entities.shape[1]))])[0].sum())


def _by_number(contents: Contents, entities: Array, indices: Array, values: Array) -> Array:
    """The vertices of the edges or faces with these numbers.

    DOLFIN counts them as it meets them in the cells, or in later versions by their vertices, and a file does not
    say which. In the wrong order the tagged ones are scattered over the mesh.
    """
    first, copy_of = _copies(entities)
    counts = np.bincount(copy_of)
    if len(first) != len(indices) or indices.min() < 0:
        raise IndexError
    orders = [order[indices] for order in (np.arange(len(first)), np.argsort(first))]
    scatter = []
    for order in orders:  # count the marked ones inside the mesh, and the rim of each curve or surface
        inner, times = np.unique(values[counts[order] > 1], return_counts=True)
        curves = [rows for value, rows in split_by(values) if not len(inner) or value != inner[times.argmax()]]
        loose = sum(_rim_size(entities[first[order[rows]]]) for rows in curves)
        scatter.append(loose + times.sum() - times.max(initial=0))
    if max(scatter) < 1.5 * min(scatter) + 2 and (values[np.argsort(orders[0])] != values[np.argsort(orders[1])]).any():
        noun = "edges" if entities.shape[1] == 2 else "faces"
        contents.doubts.append(
            f"The tags are by the numbers of {noun}, which depend on DOLFIN's version, and they fit either numbering. "
            "Check them with plot(mesh), or save them as a MeshValueCollection."
        )
    return entities[first[orders[int(np.argmin(scatter))]]]


def _add_tags(contents: Contents, function: Element, taken: set[tuple[int, int]]) -> None:
    """`taken` has the dimensions and numbers that earlier functions of the file have used."""
    dim, members, values = _entities(contents, function)
    reals = function.get("type") in ("double", "float")
    if (values != np.round(values)).any() or (
        reals and (np.abs(values).max(initial=0) >= _UNSET or len(np.unique(values)) > 1000)
    ):
        return
    cells = contents.blocks[0]
    top, keep = cells.dim, np.abs(values) < _UNSET
    if dim == top - 1:  # inside the mesh, 0 is what no one has marked
        facets = _local_entities(contents, dim).reshape(-1, dim + 1)
        copy_of = _copies(np.concatenate([facets, members]))[1]
        uses = np.bincount(copy_of[: len(facets)], minlength=len(copy_of))
        keep &= (values != 0) | (uses[copy_of[len(facets) :]] == 1)
    elif dim < top:
        keep &= values != 0
    members, values = members[keep], values[keep].astype(np.int64)
    for number, rows in split_by(values):
        if (dim, number) in taken:
            if number:
                contents.doubts.append(f"Two functions use the tag {number}, which here selects only the first.")
        elif dim == top:
            contents.group(cells, None, number, members[rows] - cells.ids[0])
        else:
            contents.group(contents.add(face_shape(members.shape[1]), np.unique(members[rows], axis=0)), None, number)
        taken.add((dim, number))


def _data(contents: Contents, function: Element) -> Data:
    dim, members, values = _entities(contents, function)
    if dim == contents.blocks[0].dim:
        return Data(contents, [Samples(values[:, None, None], members)])
    return Data(contents, [] if dim else [Samples(values[:, None], contents.nodes.find(members[:, 0]))])


def _side_data(contents: Contents, path: Path) -> Data:
    root = parse_xml(load(path), "dolfin")
    return _data(contents, next(f for f in root.iter() if f.tag in _FUNCTIONS and not _wraps_another(f)))


def _function(contents: Contents, dofs: Element) -> Data:
    """A Function lists each unknown once, with one of its cells. Their number tells DG 0 from P1."""
    table, block = _columns(dofs, "cell_index", "cell_dof_index", "value"), contents.blocks[0]
    cells, local = whole(table[:, :2], "the unknowns").T
    rows, size = Numbering(block.numbers, "cell").find(cells), block.dim + 1
    if len(table) and local.min() >= 0:
        components = local.max() // size + 1
        corners = np.take_along_axis(
            block.nodes[:, :size], np.argsort(contents.point_numbers[block.nodes[:, :size]]), 1
        )
        points, used = corners[rows, local % size], np.unique(corners)
        if block.cell.is_simplex and len(table) == len(
            np.unique(points * components + local // size)
        ) == components * len(used):
            values = np.zeros((len(contents.points), components))
            values[points, local // size] = table[:, 2]
            return contents.on_points(values)
        if len(table) == len(block.ids) * (local.max() + 1) and local.max() < size - 1:
            values = np.full((len(block.ids), 1, local.max() + 1), np.nan)
            values[rows, 0, local] = table[:, 2]
            return Data(contents, [Samples(values, block.ids)])
    raise MeshError(
        "The file does not name its space, and its unknowns are not plainly those of DG 0, or of P1 on simplices. Save "
        "the Function with XDMFFile.write_checkpoint."
    )
