"""A dataset, and the parts of its mesh, as a `meshio.Mesh`."""

from __future__ import annotations

import meshio
import numpy as np

from femlite.io.writing.cells import TYPES, by_count
from femlite.io.writing.dataset import Dataset, OutputMesh
from femlite.support.arrays import Array


def meshio_mesh(dataset: Dataset) -> meshio.Mesh:
    """The cells come first, in a block for each shape. Faces, edges and points of parts follow, with NaN as data."""
    grid = dataset.grid
    tables, sets, numbers = (
        _parts(grid) if isinstance(grid, OutputMesh) and dataset.lists_mesh else ({grid.dim: grid.cells}, {}, {})
    )
    blocks = [(dim, count, rows) for dim, table in tables.items() for count, rows in by_count(table)]

    def split(values: Array) -> list[Array]:
        return [
            _squeezed(values[rows] if dim == grid.dim else np.full((len(rows), values.shape[1]), np.nan))
            for dim, _, rows in blocks
        ]

    return meshio.Mesh(
        grid.points,
        [(TYPES[dim, count].meshio, tables[dim][rows, :count]) for dim, count, rows in blocks],
        point_data={name: _squeezed(values) for name, values in dataset.point_data.items()},
        cell_data={name: split(values) for name, values in dataset.cell_data.items()},
        cell_sets={
            key: [np.flatnonzero(np.isin(rows, members.get(dim, []))) for dim, _, rows in blocks]
            for key, members in sets.items()
        },
        field_data=numbers,
    )


def _squeezed(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values


def _parts(grid: OutputMesh) -> tuple[dict[int, Array], dict[str, dict[int, Array]], dict[str, Array]]:
    """The elements of each dimension, each set's rows among those, and the [number, dimension] of named sets.

    A name has room for one number. Any other number is a set of its own, called "number:3".
    """
    mesh = grid.mesh
    blocks, numbers = {mesh.dim: grid.cells}, {}
    sets: dict[str, dict[int, Array]] = {}
    for dim in range(mesh.dim, -1, -1):
        parts = [part for part in mesh.parts if part.dim == dim]
        members = [part.members if dim == mesh.dim else mesh.topology.find(part.members) for part in parts]
        if dim < mesh.dim and any(len(found) for found in members):
            entities, first = np.unique(np.concatenate(members), return_index=True)
            blocks[dim] = grid.elements(np.concatenate([part.members for part in parts])[first], dim)
            members = [np.searchsorted(entities, found) for found in members]
        pieces = grid.layout[0] ** dim  # into which each cell, face or edge is cut
        for part, found in zip(parts, members, strict=True):
            keys = [] if part.name is None else [part.name]
            alone = all(other.number == part.number for other in parts if other.name == part.name)
            if part.number is not None and part.name is not None and alone and part.name not in numbers:
                numbers[part.name] = np.array([part.number, dim])
            elif part.number is not None:
                keys.append(f"number:{part.number}")
            rows = (pieces * found.astype(int)[:, None] + np.arange(pieces)).ravel()
            for key in keys:
                sets.setdefault(key, {})[dim] = np.union1d(sets.get(key, {}).get(dim, rows), rows)
    return blocks, sets, numbers
