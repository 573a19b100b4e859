"""The vectors and matrices of wavelets, from those of their B-splines: Tᵀb and TᵀAT."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import block_array, block_diag, csr_array, diags_array, eye_array

from femlite.spaces.field import Field, through_wavelets
from femlite.support.arrays import Array
from femlite.support.csr import times
from femlite.support.matrixfree import Matrix, MatrixFree

_LARGEST_STORED = 600  # rows


def forward(fields: Sequence[Field], values: Array) -> Array:
    """T·values, where T is the identity in a field of another family."""
    return through_wavelets(fields, "forward", values)


def backward(fields: Sequence[Field], loads: Array) -> Array:
    """Tᵀ·loads."""
    return through_wavelets(fields, "backward", loads)


def transformed(matrix: csr_array, tests: Sequence[Field], trials: Sequence[Field]) -> Matrix:
    """TᵀAT, which is stored only if it is small."""
    if max(matrix.shape) > _LARGEST_STORED:
        return Transformed(matrix, tests, trials)
    return csr_array(_entries(tests).T @ matrix @ _entries(trials)).sorted_indices()


class Transformed(MatrixFree):
    """TᵀAT, applied in time proportional to its size. Its approximation is the exact diagonal of each block."""

    def __init__(self, matrix: csr_array, tests: Sequence[Field], trials: Sequence[Field]) -> None:
        blocks = [[_diagonal_block(matrix, test, trial) for trial in trials] for test in tests]
        super().__init__(lambda x: backward(tests, times(matrix, forward(trials, x))), csr_array(block_array(blocks)))
        self._matrix, self._fields = matrix, (tests, trials)

    def _rmatvec(self, x: Array) -> Array:
        tests, trials = self._fields
        return backward(trials, self._matrix.T @ forward(tests, np.ravel(x).conj())).conj()

    def __reduce__(self) -> tuple[Any, ...]:
        return Transformed, (self._matrix, *self._fields)


def _diagonal_block(matrix: csr_array, test: Field, trial: Field) -> csr_array:
    block, transform = matrix[test.unknowns, trial.unknowns], test.basis.transform
    if transform is not None and transform is trial.basis.transform and block.nnz:
        return csr_array(diags_array(transform.diagonal(block)))
    return csr_array(block.shape, dtype=block.dtype) if transform or trial.basis.transform else block


def _entries(fields: Sequence[Field]) -> csr_array:
    """T."""
    blocks = [b.transform.rows(np.arange(b.size)) if b.transform else eye_array(b.size) for b, *_ in fields]
    return csr_array(block_diag(blocks, format="csr"))
