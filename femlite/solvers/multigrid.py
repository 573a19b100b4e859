"""The multigrid V-cycle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from femlite.arrays import Array
from femlite.solvers.direct import Factorisation

if TYPE_CHECKING:
    from femlite.solvers.structure import Structure

_COARSEST = 500


class VCycle:
    """Approximates A⁻¹ for a real, definite matrix; symmetric if A is.

    The first coarsening lowers the degree, where the space offers that; Ruge–Stüben does the rest. Each level
    has one forward Gauss–Seidel sweep on the way down and one backward sweep on the way up.
    """

    def __init__(self, matrix: csr_array, structure: Structure | None = None, coarsest: int = _COARSEST) -> None:
        self._levels: list[tuple[csr_array, csr_array, csr_array]] = []
        prolongation = None if structure is None else structure.coarsening()
        matrix = _compact(matrix)
        while matrix.shape[0] > coarsest:
            if prolongation is None:
                prolongation = _ruge_stuben(matrix)
            if prolongation is None:
                break
            restriction = prolongation.T.tocsr()
            self._levels.append((matrix, prolongation, restriction))
            matrix, prolongation = _compact(restriction @ (matrix @ prolongation)), None
        self._coarsest = Factorisation(matrix)

    def __call__(self, b: Array) -> Array:
        if b.dtype.kind == "c":
            return self(b.real) + 1j * self(b.imag)
        return self._cycle(0, np.ascontiguousarray(b))

    def _cycle(self, level: int, b: Array) -> Array:
        from pyamg.amg_core import gauss_seidel

        if level == len(self._levels):
            return self._coarsest(b)
        matrix, prolongation, restriction = self._levels[level]
        x = np.zeros(len(b))
        gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, b, 0, len(b), 1)
        x += prolongation @ self._cycle(level + 1, restriction @ (b - matrix @ x))
        gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, b, len(b) - 1, -1, -1)
        return x


def _compact(matrix: csr_array) -> csr_array:
    """The matrix with the 32-bit indices that pyamg's kernels take."""
    indices, indptr = (array.astype(np.int32, copy=False) for array in (matrix.indices, matrix.indptr))
    return csr_array((matrix.data, indices, indptr), shape=matrix.shape)


def _ruge_stuben(matrix: csr_array) -> csr_array | None:
    from pyamg.classical.interpolate import classical_interpolation
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    strength = classical_strength_of_connection(matrix, theta=0.25, norm="min")
    coarse = RS(strength, second_pass=True)
    if not 0 < coarse.sum() < 0.9 * len(coarse):
        return None
    return csr_array(classical_interpolation(matrix, strength, coarse))
