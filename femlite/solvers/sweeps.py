"""Gauss–Seidel sweeps, by the compiled loop of pyamg."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from femlite.arrays import Array
from femlite.errors import SolverError


def nonzero_diagonal(matrix: csr_array, method: str) -> Array:
    diagonal = matrix.diagonal()
    if not diagonal.all():
        raise SolverError(
            f"{method} divides by the diagonal, which is zero in row {np.abs(diagonal).argmin()}. Use solver=None."
        )
    return diagonal


def relax(matrix: csr_array, x: Array, b: Array, backward: bool = False) -> None:
    """One Gauss–Seidel sweep over `x`, in place. The matrix is `compact`, and all three have one dtype."""
    from pyamg import amg_core

    rows = (len(b) - 1, -1, -1) if backward else (0, len(b), 1)
    amg_core.gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, b, *rows)


def from_zero(matrix: csr_array, b: Array) -> Array:
    """A forward sweep that starts at zero."""
    x = np.zeros(len(b), matrix.dtype)
    relax(matrix, x, np.ascontiguousarray(b))
    return x
