"""Rough mass matrices for a preconditioner, which takes every cell as affine."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from femlite.spaces.basis import Basis
from femlite.support.arrays import Array


def mass_matrix(basis: Basis) -> csr_array:
    """∫ φᵢ φⱼ, for scalar finite elements."""
    total = csr_array((basis.size, basis.size))
    for unknowns, volumes, local in _blocks(basis):
        rows, columns = np.repeat(unknowns, len(local), axis=0), np.tile(unknowns, (len(local), 1))
        total += csr_array((np.outer(local, volumes).ravel(), (rows.ravel(), columns.ravel())), shape=total.shape)
    return total


def lumped_masses(basis: Basis) -> tuple[Array, Array]:
    """∫ φᵢ and ∫ φᵢ²."""
    sums = np.zeros((2, basis.size))
    for unknowns, volumes, local in _blocks(basis):
        for total, shares in zip(sums, (local.sum(axis=1), local.diagonal()), strict=True):
            total += np.bincount(unknowns.ravel(), np.outer(shares, volumes).ravel(), basis.size)
    return sums[0], sums[1]


def _blocks(basis: Basis) -> Iterator[tuple[Array, Array, Array]]:
    """For each shape: the (functions, cells) unknowns, |det J|, and the mass matrix of the reference cell."""
    table, volumes = np.asarray(basis.cell_unknowns()), np.abs(basis.mesh.geometry.determinant)
    for cell, span in basis.mesh.topology.blocks:
        element = basis.elements[cell]
        points, weights = cell.rule(2 * element.degree)
        values = element.tabulate(points)
        yield table[: element.size, span], volumes[span], (values.T * weights) @ values
