"""Small operations on matrices that may be sparse or matrix-free."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from femlite.solvers.base import probe
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix, stored


def combine(weights: Sequence[complex], items: Sequence[Array | Matrix | None]) -> Any:
    """Σ weight·item over vectors or matrices, where None stands for zero. It may be one of the items itself."""
    total = None
    for weight, item in zip(weights, items, strict=True):
        if weight and item is not None:
            term = item if weight == 1 else item * weight
            total = term if total is None else total + term
    return total


def same_matrix(first: Matrix, second: Matrix) -> bool:
    if isinstance(first, csr_array) and isinstance(second, csr_array):  # in a product, large entries hide small ones
        return all(
            np.array_equal(getattr(first, part), getattr(second, part)) for part in ("data", "indices", "indptr")
        )
    vector = probe(first.shape[1])
    return np.array_equal(first @ vector, second @ vector)


def diagonal_of(matrix: Matrix) -> Array | None:
    """The diagonal, if the matrix is stored and has no other entry."""
    if not issparse(matrix):
        return None
    diagonal = matrix.diagonal()
    return diagonal if np.count_nonzero(matrix.data) == np.count_nonzero(diagonal) else None


def empty_lines(matrix: Matrix) -> list[Array]:
    """Marks on the rows, and on the columns, that are all zero."""
    entries = stored(matrix)
    if isinstance(entries, csr_array) and entries.diagonal().all():
        return [np.zeros(size, bool) for size in entries.shape]
    return [abs(entries).sum(axis=axis) == 0 for axis in (1, 0)]
