"""How a restart file lists the values of a Function. That follows from the caller's points and cells alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from femlite.io.writing.archive import Archive
from femlite.io.writing.cells import vertex_orders
from femlite.mesh.rows import alike, by_shape, in_shared_order, shared_order, widened
from femlite.reference.element import Element
from femlite.reference.functionals import renumbering
from femlite.reference.polynomials import polynomials
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Basis
from femlite.spaces.elements.basis import ElementBasis
from femlite.spaces.supports.facets import FacetBasis
from femlite.spaces.supports.region import RegionBasis
from femlite.spaces.supports.support import Support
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
    if isinstance(basis, RegionBasis):
        return _listing(basis.inner)
    if isinstance(basis, FacetBasis):
        return _Listing(np.argsort(_first_places(_on_facets(basis), basis.size)), [])
    if not isinstance(basis, ElementBasis):  # listed along the axes, whatever the mesh's numbering
        return _Listing(np.arange(basis.size) if basis.order is None else basis.order, [])
    labelled, topology = all(freedom.label for freedom in basis.element.freedoms), basis.mesh.topology
    views, width = list(_views(basis, labelled)), len(basis.unknowns)
    local = np.empty((topology.cell_count, width), np.intp)
    for view in views:
        local[view.cells] = widened(view.freedoms, width, axis=0)
    first = _first_places(np.take_along_axis(basis.unknowns.T, local, axis=1)[topology.cell_rank], basis.size)
    if labelled:
        return _Listing(np.argsort(first), [])
    owners = topology.cell_rank[first // width]
    return _Listing(np.argsort(first), [_change(basis, views, owners, back) for back in (False, True)])


def _first_places(met: Array, size: int) -> Array:
    """Where each unknown first stands in a table, read row by row."""
    first = np.full(size, met.size)
    np.minimum.at(first, met.ravel(), np.arange(met.size))
    return first


def _descending(labels: Sequence[tuple[int, ...]], order: tuple[int, ...]) -> Array:
    """The nodes by descending labels, with the vertices in this order."""
    return np.lexsort(-np.transpose(labels)[list(order)][::-1])


def listed_facets(support: Support) -> tuple[Array, Array]:
    """The facets as a file lists them, and their rows of points. Those are in the `shared_order` of their numbers."""
    rows = np.array(support.part.members)
    for shape, chosen in by_shape(rows, support.dim):
        rows[chosen] = widened(in_shared_order(rows[chosen, : shape.vertex_count].T).T, rows.shape[1])
    order = np.lexsort(rows.T[::-1])
    return support.entities[order], rows[order]


def _on_facets(basis: FacetBasis) -> Array:
    """(facets, nodes): the unknowns, with the `listed_facets` taken as cells."""
    topology, places = basis.mesh.topology, np.empty(len(basis.support.mask), np.intp)
    places[listed_facets(basis.support)[0]] = np.arange(len(basis.support.entities))
    met = np.empty((len(basis.support.entities), max(len(sheet.unknowns) for sheet in basis.sheets)), np.intp)
    for run, facets, unknowns in basis.sheets:
        labels = polynomials(run.shape, basis.degree).indices if run.shape.dim else [(1,)]
        cell, cells, facet, _ = run.sides[0]
        assert cells is not None and facet is not None
        points = topology.vertex_order[topology.cells[np.ix_(np.array(cell.facets[facet]), cells)]]
        for order, chosen in alike(shared_order(points)):
            met[places[facets[chosen]]] = widened(unknowns[np.ix_(_descending(labels, order), chosen)].T, met.shape[1])
    return met


def _views(basis: ElementBasis, labelled: bool) -> Iterator[_View]:
    """Nodes come by descending labels, with the caller's vertices. Other freedoms keep the order of the element."""
    mesh = basis.mesh
    for block in mesh.topology.blocks:
        element = basis.elements[block.cell]
        for order, cells in vertex_orders(mesh, block, mesh.cells if labelled else np.sort(mesh.cells)):
            if labelled:
                freedoms = _descending([freedom.label for freedom in element.freedoms], order)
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
