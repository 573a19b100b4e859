"""A mesh with its named parts, in gmsh's format 2.2, which the most programs read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from femlite.errors import InputError, warn
from femlite.io.reading.contents import UNMARKED
from femlite.io.reading.shapes import SHAPES, reordered
from femlite.io.writing.cells import type_codes, without_repeats, written_cells
from femlite.io.writing.files import replace_file
from femlite.mesh import Mesh
from femlite.mesh.midpoints import middle_numbers, outline_numbers
from femlite.mesh.parts import Part
from femlite.mesh.rows import by_shape, vertex_counts, widened
from femlite.reference.cells import Entity
from femlite.support.arrays import Array, slices

_NONE = np.zeros(0, int)
_HEAD = 5  # the columns of an element before its nodes
_ROWS = 1 << 16  # formatted at a time


def write_gmsh(path: Path, mesh: Mesh) -> None:
    groups = _groups(mesh)
    points, middles = _nodes(mesh)
    names = {(part.dim, number): name for part, (number, name) in groups.items() if name is not None}
    tables: list[Array] = []
    for dim in range(mesh.dim, -1, -1):
        tables.append(_elements(mesh, dim, groups, middles, first=1 + sum(map(len, tables))))

    def fill(file: BinaryIO) -> None:
        file.write(b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
        if names:
            lines = "".join(f'{dim} {number} "{name}"\n' for (dim, number), name in names.items())
            file.write(f"$PhysicalNames\n{len(names)}\n{lines}$EndPhysicalNames\n".encode())
        file.write(b"$Nodes\n%d\n" % len(points))
        style = "%d" + " %.17g" * mesh.space_dim + " 0" * (3 - mesh.space_dim) + "\n"
        for block in slices(len(points), _ROWS):
            rows = np.column_stack([1 + np.arange(block.start, block.stop), points[block]])
            file.write((style * len(rows) % tuple(rows.ravel().tolist())).encode())
        file.write(b"$EndNodes\n$Elements\n%d\n" % sum(map(len, tables)))
        for table in tables:
            for block in slices(len(table), _ROWS):
                file.write(_lines(table[block]).encode())
        file.write(b"$EndElements\n")

    replace_file(path, fill)


def _lines(elements: Array) -> str:
    counts = _HEAD + vertex_counts(elements[:, _HEAD:])
    styles = np.array([" ".join(["%d"] * count) + "\n" for count in range(elements.shape[1] + 1)], object)
    return "".join(styles[counts]) % tuple(without_repeats(elements, counts).tolist())


def _groups(mesh: Mesh) -> dict[Part, tuple[int, str | None]]:
    """The number and name of each part's physical group. A number is positive, and has one name.

    gmsh saves only what is in a group, so the cells of no region get one too.
    """
    spare = max([0, *(part.number for part in mesh.parts if part.number and part.number < 2**31)])
    known: dict[tuple[int, str | None, int | None], tuple[int, str | None]] = {}
    for part in mesh.parts:
        if part.name is not None and re.search(r'["\x00-\x1f\ud800-\udfff]', part.name):
            raise InputError(f"A name in a .msh file cannot hold quotes or line breaks, as {part} does. Rename it.")
        if (key := (part.dim, part.name, part.number)) in known:
            continue
        taken = any((dim, number) == (part.dim, part.number) for dim, _, number in known)
        if part.number is not None and 0 < part.number < 2**31 and not taken:
            known[key] = part.number, part.name
            continue
        known[key] = (spare := spare + 1), part.name or str(part.number)
        if part.number is not None:
            warn(
                f"In a .msh file each group has a positive number of its own, so the part {part} is written as "
                f"{known[key][1]!r} ({spare})."
            )
    groups = {part: known[part.dim, part.name, part.number] for part in mesh.parts}
    marked = np.concatenate([_NONE, *(part.members for part in mesh.parts if part.dim == mesh.dim)])
    if len(rest := np.setdiff1d(np.arange(len(mesh.cells)), marked)):
        groups[Part(mesh.dim, UNMARKED, None, rest)] = spare + 1, UNMARKED
    return groups


def _nodes(mesh: Mesh) -> tuple[Array, dict[int, Array]]:
    """All nodes, and on a curved mesh, by dimension, the one in the middle of each entity that has one."""
    if mesh.midpoints is None:
        return mesh.points, {}
    topology, numbers = mesh.topology, len(mesh.points) + middle_numbers(mesh.topology)
    middles = {dim: np.zeros(topology.entities(dim).vertices.shape[1], int) for dim in range(1, mesh.dim + 1)}
    for cell, span in topology.blocks:
        for entity, own in zip(cell.middles, numbers[:, span], strict=False):
            dim = _dimension(entity)
            middles[dim][topology.entities(dim).of_cells[cell.entities[dim].index(entity), span]] = own
    _, first = np.unique(outline_numbers(mesh), return_index=True)
    return np.vstack([mesh.points, mesh.midpoints.reshape(-1, mesh.space_dim)[first]]), middles


def _dimension(middle: Entity) -> int:
    return len(middle).bit_length() - 1


def _second_order(mesh: Mesh, rows: Array, dim: int, indices: Array, middles: dict[int, Array]) -> Array:
    """All nodes of the entities with these vertices and numbers, in gmsh's order."""
    groups = by_shape(rows, dim)
    nodes = np.empty((len(rows), groups[-1][0].polynomial_count(2)), int)
    for cell, chosen in groups:
        columns = list((corners := rows[chosen, : cell.vertex_count]).T)
        for entity in cell.outline:
            whole = len(entity) == cell.vertex_count
            columns.append(
                middles[_dimension(entity)][indices[chosen] if whole else mesh.topology.find(corners[:, entity])]
            )
        name = next(name for name, shape in SHAPES.items() if shape is cell)
        theirs = reordered(np.arange(len(columns))[None], name, "gmsh")[0]
        nodes[chosen] = widened(np.column_stack(columns)[:, np.argsort(theirs)], nodes.shape[1])
    return nodes


def _elements(
    mesh: Mesh, dim: int, groups: dict[Part, tuple[int, str | None]], middles: dict[int, Array], first: int
) -> Array:
    """Rows of number, type, 2, group, entity and nodes. Elements that are in the same groups form an entity.

    A row has one group, so an element is repeated for any others. gmsh merges repeats that have one number.
    """
    parts = [part for part in groups if part.dim == dim]
    regions = dim == mesh.dim
    members = [part.members if regions else mesh.topology.find(part.members) for part in parts]
    entities = np.zeros(mesh.topology.entities(dim).vertices.shape[1], int)
    for indices in members:
        entities[indices] += entities.max() + 1
        entities = np.unique(entities, return_inverse=True)[1]
    numbers = [np.full(len(indices), groups[part][0]) for part, indices in zip(parts, members, strict=True)]
    indices, group = (np.concatenate([_NONE, *pieces]) for pieces in (members, numbers))
    if not len(indices):
        return np.zeros((0, _HEAD + 1), int)
    nodes = written_cells(mesh)[indices] if regions else np.concatenate([part.members for part in parts])
    if middles and dim:
        nodes = _second_order(mesh, nodes, dim, mesh.topology.cell_rank[indices] if regions else indices, middles)
    own = first + np.unique(indices, return_inverse=True)[1]
    head = np.column_stack([type_codes(dim, vertex_counts(nodes), "gmsh"), np.full(len(nodes), 2)])
    return np.column_stack([own, head, group, entities[indices] + 1, nodes + 1])[np.argsort(own, kind="stable")]
