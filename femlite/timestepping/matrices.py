"""Small operations on matrices that may be sparse or matrix-free."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import dia_array, issparse

from femlite.arrays import Array
from femlite.solvers.base import probe
from femlite.spaces.matrixfree import Matrix


def combine(weights: Sequence[complex], items: Sequence[Any]) -> Any:
    """Σ weight·item over vectors or matrices, where None stands for zero. It may be one of the items itself."""
    total = None
    for weight, item in zip(weights, items, strict=True):
        if weight and item is not None:
            term = item if weight == 1 else item * weight
            total = term if total is None else total + term
    return total


def same_matrix(first: Matrix, second: Matrix) -> bool:
    vector = probe(first.shape[1])
    return np.array_equal(first @ vector, second @ vector)


def diagonal_of(matrix: Matrix) -> Array | None:
    """The diagonal, if the matrix is stored and has no other entry."""
    if not issparse(matrix):
        return None
    diagonal = matrix.diagonal()
    return diagonal if np.count_nonzero(matrix.data) == np.count_nonzero(diagonal) else None


def for_products(matrix: Matrix) -> Any:
    """The matrix in the format that multiplies fastest: by diagonals, if it is large and has few."""
    if not issparse(matrix) or matrix.shape[0] < 2000:
        return matrix
    matrix = matrix.tocsr()
    size = matrix.shape[0]
    shifts = matrix.indices - np.repeat(np.arange(size), np.diff(matrix.indptr)) + size
    used = np.bincount(shifts, matrix.data != 0, 2 * size) > 0
    if not 0 < used.sum() * size <= 1.3 * matrix.nnz:
        return matrix
    data = np.zeros((used.sum() + 1, size), matrix.dtype)  # the last row takes stored zeros
    rows = np.where(used, np.cumsum(used) - 1, len(data) - 1)
    np.add.at(data.ravel(), rows[shifts] * size + matrix.indices, matrix.data)
    return dia_array((data[:-1], np.flatnonzero(used) - size), shape=matrix.shape)
