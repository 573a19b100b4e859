"""How a restart file lists the values of a Function. That follows from the caller's points and cells alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from femlite.io.writing.archive import Archive
from femlite.io.writing.cells import vertex_orders
from femlite.mesh.rows import widened
from femlite.reference.element import Element
from femlite.reference.functionals import renumbering
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Basis
from femlite.spaces.elements.basis import ElementBasis
from femlite.support.arrays import Array


class Layout:
    """Takes vectors with one entry an unknown to a file and back.

    Values at nodes only change places. Moments and slopes also depend on the order of a cell's vertices, so they are
    converted to those of cells whose point numbers ascend. A `dual` vector holds integrals of the basis functions.
    """

    def __init__(self, space: FunctionSpace) -> None:
        found = {basis: _listing(basis) for basis in {field.basis for field in space.fields}}
        listings = [found[field.basis] for field in space.fields]
        self.size = space.dim
        self._order = np.concatenate([field.unknowns.start + found[field.basis].order for field in space.fields])
        self._changes: list[csr_array] = []  # to the file's coefficients, and back
        if any(listing.changes for listing in listings):
            pairs = [listing.changes or [eye_array(len(listing.order))] * 2 for listing in listings]
            self._changes = [csr_array(block_diag(blocks)) for blocks in zip(*pairs, strict=True)]

    def arrays(self, name: str, values: Array, dual: bool = False) -> dict[str, Array]:
        """The members of the file. If the conversion rounds, the values go along as they are."""
        if not self._changes:
            return {name: values[self._order]}
        there, _ = self._matrices(dual)
        rounds = there.nnz > self.size or (np.abs(there.data) != 1).any()
        return {name: (there @ values)[self._order]} | ({f"{name}_exact": values} if rounds else {})

    def values(self, archive: Archive, name: str, stored: Array, dual: bool = False) -> Array:
        """The vector that the member of this name was made from."""
        values = np.empty_like(stored)
        values[self._order] = stored
        if not self._changes:
            return values
        there, back = self._matrices(dual)
        if archive.has(f"{name}_exact"):  # they fit unless the mesh is now numbered otherwise
            exact = archive.array(f"{name}_exact", stored.dtype.kind)
            if (np.abs(there @ exact - values) <= 1e-13 * (abs(there) @ np.abs(exact))).all():
                return exact.copy()
        return back @ values

    def _matrices(self, dual: bool) -> list[csr_array]:
        return [csr_array(matrix.T) for matrix in self._changes[::-1]] if dual else self._changes


class _Listing(NamedTuple):
    order: Array  # the unknown at each place of the file
    changes: list[csr_array]  # as in a `Layout`, or none


class _View(NamedTuple):
    """Cells whose vertices the file takes in one order."""

    element: Element
    order: tuple[int, ...]
    cells: Array
    freedoms: Array  # the element's, as the file lists them


def _listing(basis: Basis) -> _Listing:
    """Unknowns as they are first met, cell by cell."""
    if not isinstance(basis, ElementBasis):  # listed along the axes, whatever the mesh's numbering
        return _Listing(np.arange(basis.size) if basis.order is None else basis.order, [])
    labelled, topology = all(freedom.label for freedom in basis.element.freedoms), basis.mesh.topology
    views, local = list(_views(basis, labelled)), np.empty(basis.unknowns.shape[::-1], np.intp)
    for view in views:
        local[view.cells] = widened(view.freedoms, local.shape[1], axis=0)
    met = np.take_along_axis(basis.unknowns.T, local, axis=1)[topology.cell_rank].ravel()
    first = np.full(basis.size, len(met))
    np.minimum.at(first, met, np.arange(len(met)))
    if labelled:
        return _Listing(np.argsort(first), [])
    owners = topology.cell_rank[first // local.shape[1]]
    return _Listing(np.argsort(first), [_change(basis, views, owners, back) for back in (False, True)])


def _views(basis: ElementBasis, labelled: bool) -> Iterator[_View]:
    """Nodes come by descending labels, with the caller's vertices. Other freedoms keep the order of the element."""
    mesh = basis.mesh
    for block in mesh.topology.blocks:
        element = basis.elements[block.cell]
        for order, cells in vertex_orders(mesh, block, mesh.cells if labelled else np.sort(mesh.cells)):
            if labelled:
                freedoms = np.lexsort(-np.transpose([f.label for f in element.freedoms])[list(order)][::-1])
            else:
                entities = (block.cell.spanned_by(order[vertex] for vertex in entity) for entity in element.on_entity)
                freedoms = np.concatenate([element.on_entity[entity] for entity in entities])
            yield _View(element, order, block.span.start + cells, freedoms)


def _change(basis: ElementBasis, views: list[_View], owners: Array, back: bool) -> csr_array:
    """The matrix that converts coefficients. Each row comes from the cell that owns its unknown."""
    pieces = []
    for element, order, cells, freedoms in views:
        matrix = np.empty((element.size, element.size))
        if back:
            matrix[:, freedoms] = renumbering(element, tuple(np.argsort(order).tolist()))
        else:
            matrix[freedoms] = renumbering(element, order)
        unknowns = basis.unknowns[:, cells]
        i, j = np.nonzero(matrix)
        entries, own = np.nonzero((owners[unknowns] == cells)[i])
        pieces.append((matrix[i, j][entries], unknowns[i[entries], own], unknowns[j[entries], own]))
    weights, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
    return csr_array((weights, (rows, columns)), shape=(basis.size, basis.size))
