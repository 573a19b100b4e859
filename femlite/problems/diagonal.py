"""Diagonal systems, as a basis of the operator's eigenfunctions gives. They need none of the general checks."""

from __future__ import annotations

import numpy as np

from femlite.problems.nullspace import report_imbalance
from femlite.problems.unknowns import Unknowns
from femlite.solvers.base import Prepared, Result, norm
from femlite.support.arrays import BLOCK, Array, slices
from femlite.support.matrixfree import Matrix


def by_division(matrix: Matrix, unknowns: Unknowns, nullspace: object) -> Prepared | None:
    """The solve, if it is a division by numbers that are safely not zero, but for a constant declared free."""
    size, space = matrix.shape[0], unknowns.space
    if getattr(matrix, "nnz", None) != size or len(space.fields) > 1:
        return None
    for block in slices(size, 2 * BLOCK):
        rows = np.arange(block.start, block.stop, dtype=matrix.indptr.dtype)
        if not (np.array_equal(matrix.indptr[block], rows) and np.array_equal(matrix.indices[block], rows)):
            return None
    diagonal, free = matrix.data, isinstance(nullspace, str) and nullspace == "constant"
    divisors = diagonal[1:] if free else diagonal
    extremes = [(sizes.min(), sizes.max()) for sizes in (np.abs(divisors[b]) for b in slices(len(divisors), 2 * BLOCK))]
    if not (extremes and np.min(extremes) > 1e-15 * np.max(extremes)):
        return None
    if nullspace is None:
        return lambda b, guess: Result(b / diagonal, [norm(b), 0.0])
    if not free or diagonal[0] or size < space.dim or not space.fields[0].basis.first_is_mean:
        return None
    volume = float(np.prod(np.diff(space.mesh.geometry.limits)))

    def solve(b: Array, guess: Array | None) -> Result:
        total = norm(b)
        report_imbalance(b[0] / volume, abs(b[0]) / (total or 1), space.fields[0].basis)
        x = np.empty(size, np.result_type(b, diagonal))
        x[0] = 0
        np.divide(b[1:], diagonal[1:], out=x[1:])
        return Result(x, [total, float(abs(b[0]))])

    return solve
