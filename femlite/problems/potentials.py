"""The maps into an edge or a face element: from its potentials, and from vectors of degree 1."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from femlite.reference.element import Element, Map
from femlite.reference.functionals import cofactors
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Basis
from femlite.support.arrays import Array
from femlite.support.selection import selected


def potentials(basis: Basis, element: Element) -> tuple[FunctionSpace, csr_array]:
    """The space whose gradients have no curl, or whose curls have no divergence, and that derivative as a matrix.

    Its entries do not depend on the shape of a cell.
    """
    dim, (points, weights, _) = element.cell.dim, element.functionals()
    complete = element.size == dim * element.cell.polynomial_count(element.degree)
    edges = element.mapping is Map.CONTRAVARIANT and dim == 3
    space = FunctionSpace(basis.mesh, "N1curl" if edges else "P", element.degree + complete)
    source = space.fields[0].basis

    def slope(axis: int, component: int = 0) -> Array:
        return source.elements[element.cell].tabulate(points, (axis % dim,), component % dim)

    if element.mapping is Map.COVARIANT:
        images = [slope(axis) for axis in range(dim)]
    else:
        images = [slope(a + 1, a + 2) - slope(a + 2, a + 1) for a in range(3)] if edges else [slope(1), -slope(0)]
    local = _cleaned(np.tensordot(weights, np.array(images)))
    freedoms, cells = _homes(basis)
    return space, _matrix(local[freedoms], np.asarray(source.cell_unknowns()).T[cells], source.size)


def hat_vectors(basis: Basis, element: Element) -> list[csr_array]:
    """For each axis, (unknowns, vertices): the interpolants of the hat functions along it, as if cells were affine."""
    topology, (points, weights, _) = basis.mesh.topology, element.functionals()
    freedoms, cells = _homes(basis)
    local = _cleaned(weights @ element.cell.weights(points).T)[freedoms]  # (unknowns, reference axes, vertices)
    jacobian = basis.mesh.geometry.jacobian[..., cells]
    pulled = jacobian if element.mapping is Map.COVARIANT else cofactors(jacobian)
    entries = np.einsum("ian,nav->inv", pulled, local)
    entries[np.abs(entries) < 1e-9 * np.abs(entries).max(axis=(0, 2), keepdims=True)] = 0
    return [_matrix(along, topology.cells.T[cells], topology.vertex_count) for along in entries]


def within(matrix: csr_array, rows: Array, order: Array | None = None) -> tuple[csr_array, Array]:
    """These rows of the columns that have entries in no others, and those columns' numbers, in the given order."""
    chosen, sizes = np.zeros(matrix.shape[0]), abs(matrix).T
    chosen[rows] = 1
    stays = (sizes @ (1 - chosen) == 0) & (sizes @ chosen > 0)
    columns = np.flatnonzero(stays) if order is None else order[stays[order]]
    return selected(matrix, rows, columns), columns


def _homes(basis: Basis) -> tuple[Array, Array]:
    """For each unknown, its degree of freedom in one of its cells, and that cell."""
    table, places = np.asarray(basis.cell_unknowns()), np.empty(basis.size, np.int64)
    places[table.ravel()] = np.arange(table.size)
    return np.divmod(places, table.shape[1])


def _cleaned(local: Array) -> Array:
    return np.where(np.abs(local) < 1e-11 * np.abs(local).max(), 0, local)


def _matrix(entries: Array, columns: Array, width: int) -> csr_array:
    """From two (rows, entries a row) tables."""
    starts = np.arange(0, entries.size + 1, entries.shape[1], dtype=np.int32)
    matrix = csr_array((entries.ravel(), columns.ravel().astype(np.int32), starts), shape=(len(entries), width))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
