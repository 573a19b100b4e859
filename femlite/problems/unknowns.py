"""What the rows of a reduced system stand for, and the hints for a solver that follow from that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, pairwise, product

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array
from scipy.sparse.csgraph import connected_components

from femlite.solvers.accuracy import Fields
from femlite.solvers.hints import Auxiliary, Border, Coarsening, Hints, Saddle, Supports
from femlite.spaces import FunctionSpace
from femlite.spaces.field import Field
from femlite.support.arrays import Array
from femlite.support.selection import selected


def fields_of(space: FunctionSpace, numbers: Array | None = None) -> Fields:
    """The runs of the fields in all the unknowns of a space, or in some that come field by field."""
    bases = {field.basis for field in space.fields}
    # One number is no offset of a field, and is judged by its size.
    constants = {basis: np.zeros(1) if basis.is_global else basis.constant() for basis in bases}
    ones = None
    if not all((constant == 1).all() for constant in constants.values()):
        ones = np.concatenate([constants[field.basis] for field in space.fields])
    if numbers is None:
        return Fields([field.unknowns for field in space.fields], ones)
    starts = [0, *(int(np.count_nonzero(numbers < field.unknowns.start)) for field in space.fields[1:]), len(numbers)]
    return Fields([slice(*ends) for ends in pairwise(starts)], None if ones is None else ones.take(numbers))


def _vectors_in(space: FunctionSpace) -> list[Sequence[Field]]:
    """The fields that can be a displacement: the first vector among the subspaces, or else the first fields.

    If that lives on a region, the next vectors on other cells go on with it.
    """
    dim, found = space.mesh.space_dim, list[Sequence[Field]]()
    taken = np.zeros(len(space.mesh.cells), bool)
    vectors = [part.fields_in(space) or () for part in space.subspaces if part.shape == (dim,)]
    for run in [*vectors, space.fields[:dim]]:
        if len(run) != dim or (basis := run[0].basis).is_global or basis.value_shape:
            continue
        if all(field.basis is basis for field in run):
            if basis.support is None or not basis.support.is_region:
                return found or [run]
            if not taken[basis.support.entities].any():
                found.append(run)
                taken[basis.support.entities] = True
    return found


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Row i is unknown `numbers[i]` of `space`. They come field by field."""

    space: FunctionSpace
    numbers: Array

    @cached_property
    def fields(self) -> Fields:
        return fields_of(self.space, self.numbers)

    @cached_property
    def owners(self) -> Array:
        """The field of each row."""
        return self.fields.filled(np.arange(len(self.fields)), len(self.numbers))

    def take(self, rows: Array) -> Unknowns:
        return Unknowns(self.space, self.numbers[rows])

    def constant(self, field: int) -> Array:
        """The function that is 1 in one field."""
        if self.space.fields[field].basis.is_global:
            return 1.0 * (self.owners == field)
        return self.fields.constants(1.0 * (np.arange(len(self.fields)) == field), len(self.numbers))

    def rotations(self) -> dict[tuple[int, int], Array]:
        """The rigid rotations about the mesh's centre, such as (−y, x), each under the two fields that it moves."""
        mesh, found = self.space.mesh, {}
        for vector, (first, second) in product(_vectors_in(self.space), combinations(range(mesh.space_dim), 2)):
            centre, full = mesh.geometry.centre, np.zeros(self.space.dim)
            for field, axis, sign in ((vector[first], second, -1.0), (vector[second], first, 1.0)):
                full[field.unknowns] = sign * (field.basis.coordinate(axis) - centre[axis] * field.basis.constant())
            found[vector[first].number, vector[second].number] = full.take(self.numbers) / mesh.geometry.extent
        return found

    def hints(self, repeated: bool = False) -> Hints:
        space = self.space
        known = self.numbers, space.dim, self.fields, space.mesh.dim, repeated, space.fields[0].basis.order
        large_kernel = any(basis.element and not basis.element.is_nodal for basis, *_ in space.fields)
        return Hints(
            *known,
            self._motions,
            self._coarsening,
            self._supports,
            self._in_pieces,
            cache(self._saddle),
            cache(self._auxiliary),
            large_kernel,
            self._border(repeated),
        )

    def _border(self, repeated: bool) -> Border | None:
        local = [field.number for field in self.space.fields if not field.basis.is_global]
        if len(local) in (0, len(self.fields)) or (kept := np.isin(self.owners, local)).all() or not kept.any():
            return None
        rest = self.take(np.flatnonzero(kept))
        ones = rest.fields.ones
        fields = Fields([rest.fields.spans[field] for field in local], None if np.all(ones == 1) else ones)
        return Border(np.flatnonzero(~kept), replace(rest.hints(repeated), fields=fields))

    def _saddle(self) -> Saddle | None:
        """None unless the fields are one continuous vector and one scalar, all of nodal elements on the whole mesh."""
        space, vectors = self.space, _vectors_in(self.space)
        if not vectors or len(space.fields) != len(vectors[0]) + 1:
            return None
        if not all(basis.element and basis.element.is_nodal and not basis.support for basis, *_ in space.fields):
            return None
        vector, (pressure,) = vectors[0], [field for field in space.fields if field not in vectors[0]]
        basis, pressing = vector[0].basis, self.owners == pressure.number
        if basis.smoothness < 0 or pressing.all() or not pressing.any():
            return None
        from femlite.problems.masses import lumped_masses, mass_matrix

        velocity, numbers = self.take(np.flatnonzero(~pressing)), self.numbers[pressing] - pressure.unknowns.start
        own = [field.number for field in vector]
        hints = replace(
            velocity.hints(),
            fields=Fields([velocity.fields.spans[field] for field in own]),
            motions=lambda: np.column_stack([*map(velocity.constant, own), *velocity.rotations().values()]),
        )
        nodes = (velocity.numbers - vector[0].unknowns.start) % basis.size
        mass, (integrals, squares) = selected(mass_matrix(pressure.basis), numbers, numbers), lumped_masses(basis)
        rows = np.flatnonzero(~pressing), np.flatnonzero(pressing)
        return Saddle(*rows, mass, hints, integrals[nodes], squares[nodes])

    def _auxiliary(self) -> Auxiliary | None:
        """None unless the one field is an edge or a face element on the whole of a plane or solid mesh."""
        basis = self.space.fields[0].basis
        if len(self.fields) > 1 or not (basis.element and basis.element.shape) or basis.support:
            return None
        if basis.mesh.is_surface or basis.mesh.dim < 2:
            return None
        from femlite.problems.potentials import hat_vectors, potentials, within

        space, derivative = potentials(basis, basis.element)
        derivative, numbers = within(derivative, self.numbers, space.local_order())
        vectors = [within(along, self.numbers)[0] for along in hat_vectors(basis, basis.element)]
        return Auxiliary(derivative, Unknowns(space, numbers).hints(), vectors)

    def _motions(self) -> Array | None:
        local = [field.number for field in self.space.fields if not field.basis.is_global]
        if len(local) < 2:
            return None
        return np.column_stack([*map(self.constant, local), *self.rotations().values()])

    def _coarsening(self) -> Coarsening | None:
        """The spaces of lower degree, if there are any."""
        parts = [(field.basis.coarsening(), field.basis.size) for field in self.space.fields]
        if all(part is None for part, _ in parts):
            return None
        blocks = [eye_array(size) if part is None else part for part, size in parts]
        fine = csr_array(blocks[0] if len(blocks) == 1 else block_diag(blocks, format="csr"))
        # A coarse function stays if the unknown at which it is 1 does.
        rows = np.flatnonzero((np.diff(fine.indptr) == 1).take(self.numbers))
        columns, first = np.unique(fine.indices.take(fine.indptr.take(self.numbers.take(rows))), return_index=True)
        order = np.argsort(first, kind="stable")
        return Coarsening(selected(fine, self.numbers, columns[order]), rows[first[order]]) if len(columns) else None

    def _in_pieces(self) -> bool:
        if self.space.mesh.raster is not None:
            return False
        topology = self.space.mesh.topology
        inner, count = np.flatnonzero(~topology.on_boundary), topology.cells.shape[1]
        pairs = tuple(topology.beside(inner, side)[0].astype(np.int32) for side in (0, 1))
        return connected_components(csr_array((np.ones(len(inner)), pairs), shape=(count, count)), False)[0] > 1

    def _supports(self) -> Supports | None:
        """None unless every field knows which unknowns each cell touches."""
        mesh, bases = self.space.mesh, [field.basis for field in self.space.fields]
        if mesh.dim == 3 and len(set(bases)) == 1 and (degrees := bases[0].degrees()) is not None:
            own = np.arange(bases[0].size)[None]
            return Supports(degrees, np.ones_like(degrees), own, [(own, own.size)] * len(bases), of_modes=True)
        if mesh.raster is not None:
            by_box = {basis: table for basis in set(bases) if (table := basis.box_unknowns()) is not None}
            if len(by_box) == len(set(bases)):
                return Supports(*mesh.raster.as_boxes(), [(by_box[basis], basis.size) for basis in bases])
        tables = {basis: table for basis in set(bases) if (table := basis.cell_unknowns()) is not None}
        if len(tables) < len(set(bases)):
            return None
        spacing = np.empty_like(mesh.topology.coordinates)
        spacing[:, mesh.topology.cells] = np.abs(mesh.geometry.jacobian).sum(axis=1)[:, None]
        return Supports(mesh.topology.coordinates, spacing, mesh.topology.cells, [(tables[b], b.size) for b in bases])
