"""The multigrid V-cycle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array, csr_array, csr_matrix

from femlite.arrays import Array
from femlite.errors import SolverError
from femlite.indexing import times
from femlite.solvers.base import by_parts, compact
from femlite.solvers.direct import Factorisation
from femlite.solvers.sweeps import from_zero, nonzero_diagonal, relax

if TYPE_CHECKING:
    from femlite.solvers.structure import Structure


class VCycle:
    """Approximates A⁻¹ for a real, definite matrix; symmetric if A is.

    The first coarsening lowers the degree, where the space offers that. Ruge–Stüben does the rest for a scalar,
    and smoothed aggregation with the rigid motions for a vector. Each level has one forward Gauss–Seidel sweep
    on the way down and one backward sweep on the way up. The last, of at most `coarsest` rows, is factorised.
    """

    def __init__(self, matrix: csr_array, structure: Structure | None = None, coarsest: int = 8) -> None:
        if matrix.dtype.kind == "c":
            raise SolverError("Multigrid needs a real matrix. Use solver=None, or solvers.GMRES('ilu').")
        nonzero_diagonal(matrix, "Multigrid")
        self._levels: list[tuple[csr_array, csr_array, csc_array]] = []
        self._matrix = compact(matrix)
        motions = None if structure is None else structure.rigid_motions()
        if structure is not None and (lower := structure.coarsening()) is not None:
            self._coarsen(lower.prolongation)
            motions = None if motions is None else motions[lower.rows]
        if motions is not None:
            for prolongation in _aggregation(self._matrix, motions, coarsest):
                self._coarsen(prolongation)
        while self._matrix.shape[0] > coarsest and motions is None:
            if (prolongation := _ruge_stuben(self._matrix)) is None:
                break
            self._coarsen(prolongation)
        self._coarsest = Factorisation(self._matrix)

    def _coarsen(self, prolongation: csr_array) -> None:
        self._levels.append((self._matrix, prolongation, prolongation.T))
        self._matrix = compact(prolongation.T.tocsr() @ (self._matrix @ prolongation))

    def __call__(self, b: Array) -> Array:
        return by_parts(self._cycle, self._matrix)(np.ascontiguousarray(b))

    def _cycle(self, b: Array, level: int = 0) -> Array:
        if level == len(self._levels):
            return self._coarsest(b)
        matrix, prolongation, restriction = self._levels[level]
        x = from_zero(matrix, b)
        residual = times(matrix, x)
        x += times(prolongation, self._cycle(restriction @ np.subtract(b, residual, out=residual), level + 1))
        relax(matrix, x, b, backward=True)
        return x


def _ruge_stuben(matrix: csr_array) -> csr_array | None:
    """Two-pass coarsening and direct interpolation. pyamg's kernels take half the time of its functions around them."""
    from pyamg import amg_core

    size, entries = matrix.shape[0], (matrix.indptr, matrix.indices, matrix.data)
    indptr, indices, data = map(np.empty_like, entries)
    amg_core.classical_strength_of_connection_min(size, 0.25, *entries, indptr, indices, data)
    strong = csr_array((np.minimum(data[: indptr[-1]], 0), indices[: indptr[-1]], indptr), shape=matrix.shape)
    strong.eliminate_zeros()
    graph, transposed = (strong.indptr, strong.indices), strong.tocsc()

    coarse = np.empty(size, np.int32)
    amg_core.rs_cf_splitting(size, *graph, transposed.indptr, transposed.indices, np.zeros(size, np.int32), coarse)
    amg_core.rs_cf_splitting_pass2(size, *graph, coarse)
    if not 0 < (count := int(coarse.sum())) < 0.9 * size:
        return None

    indptr = np.empty_like(indptr)
    amg_core.rs_direct_interpolation_pass1(size, *graph, coarse, indptr)
    indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    amg_core.rs_direct_interpolation_pass2(size, *entries, *graph, strong.data, coarse, indptr, indices, data)
    return csr_array((data, indices, indptr), shape=(size, count)) if np.isfinite(data).all() else None


def _aggregation(matrix: csr_array, motions: Array, coarsest: int) -> list[csr_array]:
    from pyamg import smoothed_aggregation_solver

    hierarchy = smoothed_aggregation_solver(
        csr_matrix(matrix),  # pyamg 5.2 takes no sparse arrays
        motions,
        smooth=("jacobi", {"weighting": "local"}),
        improve_candidates=None,
        max_coarse=max(coarsest, 50),
    )
    return [csr_array(level.P) for level in hierarchy.levels[:-1]]
