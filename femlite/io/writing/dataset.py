"""Functions as a viewer wants them: linear or quadratic cells, and named arrays on their points or on the cells."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from html import escape
from numbers import Number
from typing import Any, TypeAlias

import numpy as np

from femlite.errors import InputError, InputTypeError
from femlite.forms.expr import Expr, as_expr
from femlite.io.writing.facets import OutputFacets
from femlite.io.writing.sampling import Lattice, Quantity, is_field, mesh_for
from femlite.mesh import Mesh
from femlite.mesh.rows import vertex_counts
from femlite.spaces import Function, MixedSpace
from femlite.support.arrays import Array

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class OutputMesh:
    """A mesh with each edge cut into `pieces` cells of `order` 1 or 2, which share their points if `joined`.

    The cells follow the caller's order, and so do the first points if they are shared. Where shapes are mixed, a
    cell with fewer nodes repeats its last one.
    """

    def __init__(self, mesh: Mesh, pieces: int, order: int, joined: bool) -> None:
        self.mesh, self.dim, self.layout = mesh, mesh.dim, (pieces, order, joined)
        self._lattice = lattice = Lattice(mesh, pieces * order)
        self._numbers, self._copies = lattice.numbers(joined)
        cells = self._numbers[lattice.small_cells(order)[mesh.topology.cell_rank]]
        self.cells = cells.reshape(-1, cells.shape[-1])
        self.node_counts = vertex_counts(self.cells)
        self.points = np.pad(self._pick(lattice.x), [(0, 0), (0, 3 - mesh.space_dim)])  # (points, 3)

    def on_points(self, quantity: Quantity) -> Array:
        """(points, components)"""
        return self._pick(self._lattice.sample(quantity))

    def on_cells(self, quantity: Quantity) -> Array:
        """(cells, components), for a quantity that is constant on each of the mesh's cells."""
        return self.spread(Lattice(self.mesh, 1).sample(quantity)[:, self.mesh.topology.cell_rank, 0].T)

    def spread(self, values: Array) -> Array:
        """One row for each cell here, from one for each of the caller's."""
        return np.repeat(values, len(self.cells) // len(values), axis=0)

    def elements(self, members: Array, dim: int) -> Array:
        """(elements, nodes): the pieces of vertices, edges or faces, given as rows of the caller's points."""
        nodes = self._lattice.pieces_of(members, dim, order=self.layout[1])
        return self._numbers[nodes.reshape(-1, nodes.shape[-1])]

    def _pick(self, values: Array) -> Array:
        return values.reshape(len(values), -1)[:, self._copies].T


Grid: TypeAlias = OutputMesh | OutputFacets


@dataclass
class Dataset:
    """A grid with real arrays by name. Each has one row a point or a cell, and 1, 3 or 9 columns."""

    grid: Grid
    lists_mesh: bool = False  # whether the mesh itself is among the things to write
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)

    def add(self, name: str, values: Array, shape: tuple[int, ...], on_cells: bool) -> None:
        """Add (rows, components) values. Vectors and matrices are filled up with zeros to three dimensions."""
        if np.iscomplexobj(values):
            self.add(f"{name}_real", values.real, shape, on_cells)
            self.add(f"{name}_imag", values.imag, shape, on_cells)
        elif len(shape) > 2 or max(shape, default=0) > 3:
            for index, column in zip(np.ndindex(shape), values.T, strict=True):
                self.add("_".join(map(str, (name, *index))), column[:, None], (), on_cells)
        else:
            padded = np.pad(values.reshape(-1, *shape), [(0, 0), *((0, 3 - size) for size in shape)])
            unique, copy = name, 1
            while unique in self.point_data or unique in self.cell_data:
                unique = f"{name}_{(copy := copy + 1)}"
            (self.cell_data if on_cells else self.point_data)[unique] = padded.reshape(len(values), -1).astype(float)


def make_dataset(
    things: Any, named: Mapping[str, Any], mesh: Any = None, reuse: Grid | None = None, part_fields: bool = True
) -> Dataset:
    """Sample fields on a grid fine enough for all of them. A mesh among `things` is the one to sample on.

    If all fields live on facets, the grid has those alone.
    With `part_fields`, a mesh alone gets a field for each of its parts.
    """
    items = list(_flatten([things, named]))
    for _, thing in items:
        if isinstance(thing, Mesh):
            if mesh not in (None, thing):
                raise InputError("A file holds one mesh. Write each mesh to a file of its own.")
            mesh = thing
    fields = [(name, thing) for name, thing in items if not isinstance(thing, Mesh)]
    if not fields and mesh is None:
        raise InputError("There is nothing to write. Give a mesh or some Functions: write('u.vtu', u).")
    homes = {thing.space.mesh for _, thing in fields if isinstance(thing, Function)}
    if mesh is None and len(homes) > 1:
        raise InputError(
            "These Functions are on different meshes, and a file holds one. Write a file for each, or sample them "
            "all on one with mesh=."
        )
    mesh = homes.pop() if mesh is None and homes else mesh_for([thing for _, thing in fields], mesh)
    quantities = [(name, Quantity(thing, mesh)) for name, thing in fields]
    lists_mesh = not fields or len(fields) < len(items)
    on_facets = not lists_mesh and all(quantity.facets for _, quantity in quantities)
    varying = [q for _, q in quantities if (q.facet_degree if on_facets else q.degree) != 0]
    detail = max([1 if mesh.geometry.is_straight else 2, *(quantity.detail for quantity in varying)])
    pieces, order = max(detail - 1, 1), min(detail, 2)
    grid = reuse if reuse and reuse.mesh is mesh else None
    if on_facets:
        facets = np.unique(np.concatenate([own for _, quantity in quantities for own in quantity.facets]))
        if grid is None or grid.layout != (pieces, order, facets.tobytes()):
            grid = OutputFacets(mesh, facets, pieces, order)
    else:
        layout = pieces, order, all(quantity.continuous for quantity in varying)
        if grid is None or grid.layout != layout:
            grid = OutputMesh(mesh, *layout)
    dataset = Dataset(grid, lists_mesh)
    for name, quantity in quantities:
        values = (grid.on_points if quantity in varying else grid.on_cells)(quantity)
        dataset.add(quantity.name if name is None else name, values, quantity.shape, on_cells=quantity not in varying)
    if not fields and part_fields:
        _add_parts(dataset)
    return dataset


def _flatten(things: Any, name: str | None = None) -> Iterator[tuple[str | None, Any]]:
    """Each mesh and field in nested lists and dictionaries, with any name that it is given there."""
    if isinstance(things, Mapping):
        for key, thing in things.items():
            if not isinstance(key, str) or not key:
                raise InputTypeError(f"The name of a field is some text, not {key!r}.")
            yield from _flatten(as_expr(thing) if isinstance(thing, Number) else thing, key)
    elif isinstance(things, list | tuple):
        for thing in things:
            yield from _flatten(thing, name)
    elif isinstance(things, Function) and isinstance(things.space, MixedSpace):
        for index, part in enumerate(things.split()):
            yield from _flatten(part, f"{name or things.name}{index}")
    elif isinstance(things, Mesh | Expr) or is_field(things):
        yield name, things
    else:
        raise InputTypeError(
            f"A file takes a mesh, Functions and expressions, not this {type(things).__name__}. To name a field, "
            "write stress=s; for an array of values, make a Function(V, values)."
        )


def _add_parts(dataset: Dataset) -> None:
    """For each named part, a field that is 1 on its cells, or else on its vertices, and 0 elsewhere."""
    grid, mesh = dataset.grid, dataset.grid.mesh
    assert isinstance(grid, OutputMesh)
    for part in mesh.parts:
        region = part.dim == mesh.dim
        inside = np.zeros((len(mesh.cells if region else grid.points), 1))
        inside[part.members if region else np.cumsum(mesh.topology.vertex_rank >= 0)[part.members] - 1] = 1
        dataset.add(part.name or f"part {part.number}", grid.spread(inside) if region else inside, (), region)


def quoted(text: str) -> str:
    """Text as the value of an XML attribute, in ASCII."""
    if found := _NOT_IN_XML.search(text):
        raise InputError(f"The name {text!r} holds the character {found[0]!r}, which XML cannot store. Rename it.")
    return '"' + re.sub("[^ -~]", lambda match: f"&#{ord(match[0])};", escape(text)) + '"'
