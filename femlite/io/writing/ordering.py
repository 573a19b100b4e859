"""The order in which a restart file lists unknowns. It follows from the caller's points and cells alone."""

from __future__ import annotations

import numpy as np

from femlite.io.writing.cells import vertex_orders
from femlite.mesh.rows import widened
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Basis
from femlite.spaces.elements.basis import ElementBasis
from femlite.support.arrays import Array


def stored_order(space: FunctionSpace) -> Array:
    """The unknown at each place of the file."""
    orders = {basis: _order(basis) for basis in {field.basis for field in space.fields}}
    return np.concatenate([field.unknowns.start + orders[field.basis] for field in space.fields])


def _order(basis: Basis) -> Array:
    """Nodes as they are first met, cell by cell, and in a cell by descending weights of the caller's vertices."""
    if not isinstance(basis, ElementBasis):  # listed along the axes, whatever the mesh's numbering
        return np.arange(basis.size) if basis.order is None else basis.order
    mesh, local = basis.mesh, np.empty(basis.unknowns.shape[::-1], np.intp)
    for block in mesh.topology.blocks:
        labels = np.array([freedom.label for freedom in basis.elements[block.cell].freedoms]).T
        for order, cells in vertex_orders(mesh, block, mesh.cells):
            local[block.span.start + cells] = widened(np.lexsort(-labels[list(order)][::-1]), local.shape[1], axis=0)
    met = np.take_along_axis(basis.unknowns.T, local, axis=1)[mesh.topology.cell_rank].ravel()
    first = np.full(basis.size, len(met))
    np.minimum.at(first, met, np.arange(len(met)))
    return np.argsort(first)
