"""A mesh with its named parts, in gmsh's format 2.2, which the most programs read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from femlite.errors import InputError, warn
from femlite.io.reading.contents import UNMARKED
from femlite.io.writing.files import replace_file
from femlite.io.writing.sampling import written_cells
from femlite.mesh import Mesh
from femlite.mesh.midpoints import outline_ends, outline_numbers
from femlite.mesh.parts import Part
from femlite.support.arrays import Array, slices

_TYPES = {(0, 1): 15, (1, 2): 1, (1, 3): 8, (2, 3): 2, (2, 6): 9, (3, 4): 4, (3, 10): 11}  # by dimension and nodes
_EDGES = {1: [0], 2: [0, 1, 2], 3: [0, 1, 2, 3, 5, 4]}  # the edges of the outline, in gmsh's order
_NONE = np.zeros(0, int)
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
        _write_rows(
            file, np.column_stack([1 + np.arange(len(points)), points]), " %.17g" * mesh.dim + " 0" * (3 - mesh.dim)
        )
        file.write(b"$EndNodes\n$Elements\n%d\n" % sum(map(len, tables)))
        for table in tables:
            _write_rows(file, table, " %d" * (table.shape[1] - 1))
        file.write(b"$EndElements\n")

    replace_file(path, fill)


def _write_rows(file: BinaryIO, table: Array, style: str) -> None:
    for block in slices(len(table), _ROWS):
        rows = table[block]
        file.write((f"%d{style}\n" * len(rows) % tuple(rows.ravel().tolist())).encode())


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


def _nodes(mesh: Mesh) -> tuple[Array, Array | None]:
    """All nodes, and on a curved mesh the one in the middle of each edge."""
    if mesh.midpoints is None:
        return mesh.points, None
    _, first = np.unique(outline_numbers(mesh), return_index=True)
    return np.vstack([mesh.points, mesh.midpoints.reshape(-1, mesh.dim)[first]]), len(mesh.points) + np.arange(
        len(first)
    )


def _elements(
    mesh: Mesh, dim: int, groups: dict[Part, tuple[int, str | None]], middles: Array | None, first: int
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
    if regions:
        nodes = written_cells(mesh)[indices]
    else:
        nodes = np.concatenate([_NONE.reshape(0, dim + 1), *(part.members for part in parts)])
    if middles is not None and dim:
        ends = outline_ends(nodes)[:, _EDGES[dim]]
        nodes = np.column_stack([nodes, middles[mesh.topology.find(ends.reshape(-1, 2))].reshape(ends.shape[:2])])
    own = first + np.unique(indices, return_inverse=True)[1]
    head = np.tile([_TYPES[dim, nodes.shape[1]], 2], (len(nodes), 1))
    return np.column_stack([own, head, group, entities[indices] + 1, nodes + 1])[np.argsort(own, kind="stable")]
