"""The multigrid V-cycle."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, csr_matrix

from femlite.arrays import Array, for_complex, is_finite
from femlite.csr import add_product, product, scaled_rows, submatrix, times, with_data
from femlite.errors import SolverError
from femlite.solvers.base import compact
from femlite.solvers.direct import Factorisation
from femlite.solvers.sweeps import Sweeps, nonzero_diagonal

if TYPE_CHECKING:
    from femlite.solvers.structure import Structure

_LARGEST_FACTORISED = 5000  # rows


class _Level(NamedTuple):
    sweeps: Sweeps
    restriction: csr_array  # of residuals that are divided by the diagonal, on both levels
    prolongation: csr_array


class VCycle:
    """Approximates A⁻¹ for a real, definite matrix; symmetric if A is.

    The first coarsening lowers the degree, where the space offers that. Ruge–Stüben does the rest for a scalar,
    and smoothed aggregation with the rigid motions for a vector. Each level has one forward Gauss–Seidel sweep
    on the way down and one backward sweep on the way up. The last, of at most `coarsest` rows, is factorised.
    A large matrix that offers no coarse level, as a mass matrix does not, needs none and gets only the two sweeps.

    The levels are stored and applied as `dtype`. Single precision will do inside CG or GMRES, since each row is
    divided by its diagonal and each right side by its largest entry. A caller may pass the nonzero `diagonal`.
    """

    def __init__(
        self,
        matrix: csr_array,
        structure: Structure | None = None,
        coarsest: int = 8,
        dtype: Any = float,
        diagonal: Array | None = None,
    ) -> None:
        if matrix.dtype.kind == "c":
            raise SolverError("Multigrid needs a real matrix. Use solver=None, or solvers.GMRES('ilu').")
        self._levels: list[_Level] = []
        self._dtype, self._matrix = dtype, compact(matrix)
        self._finest = self._diagonal = nonzero_diagonal(matrix, "Multigrid") if diagonal is None else diagonal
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
        if self._matrix.shape[0] <= max(coarsest, _LARGEST_FACTORISED):
            factors, last = Factorisation(self._matrix), self._diagonal
            self._coarsest = lambda c: factors(last * c).astype(dtype)
        else:
            self._coarsest = Sweeps(self._matrix, self._diagonal, dtype).symmetric

    def _coarsen(self, prolongation: csr_array) -> None:
        matrix, diagonal, restriction = self._matrix, self._diagonal, prolongation.T.tocsr()
        sweeps = Sweeps(matrix, diagonal, self._dtype)
        self._matrix = compact(product(restriction, product(matrix, prolongation)))
        self._matrix.sort_indices()
        self._diagonal = nonzero_diagonal(self._matrix, "Multigrid")
        del matrix
        restriction.data *= diagonal.take(restriction.indices)
        restriction = with_data(restriction, scaled_rows(restriction, 1 / self._diagonal, self._dtype))
        prolongation = with_data(prolongation, prolongation.data.astype(self._dtype, copy=False))
        self._levels.append(_Level(sweeps, restriction, prolongation))

    def __call__(self, b: Array) -> Array:
        return for_complex(self._scaled_cycle)(b)

    def _scaled_cycle(self, b: Array) -> Array:
        c = b / self._finest
        size = max(c.max(), -c.min()) or 1.0
        c /= size
        return np.multiply(self._cycle(c.astype(self._dtype, copy=False)), size, out=c, dtype=float)

    def _cycle(self, c: Array, level: int = 0) -> Array:
        if level == len(self._levels):
            return self._coarsest(c)
        sweeps, restriction, prolongation = self._levels[level]
        x = sweeps.forward(c)
        correction = self._cycle(times(restriction, sweeps.residual(x)), level + 1)
        return sweeps.backward(c, add_product(prolongation, np.ascontiguousarray(correction), x))


def _ruge_stuben(matrix: csr_array) -> csr_array | None:
    """Two-pass coarsening and direct interpolation. pyamg's kernels take half the time of its functions around them."""
    from pyamg import amg_core

    size, entries = matrix.shape[0], (matrix.indptr, matrix.indices, matrix.data)
    indptr, indices, data = map(np.empty_like, entries)
    amg_core.classical_strength_of_connection_min(size, 0.25, *entries, indptr, indices, data)
    np.minimum(data[: indptr[-1]], 0, out=data[: indptr[-1]])
    strong = csr_array((data, indices, indptr), shape=matrix.shape)
    strong.eliminate_zeros()
    graph, transposed = (strong.indptr, strong.indices), with_data(strong, np.ones(strong.nnz, bool)).tocsc()

    coarse = np.empty(size, np.int32)
    amg_core.rs_cf_splitting(size, *graph, transposed.indptr, transposed.indices, np.zeros(size, np.int32), coarse)
    del transposed
    amg_core.rs_cf_splitting_pass2(size, *graph, coarse)
    if not 0 < (count := int(coarse.sum())) < 0.9 * size:
        return None

    indptr = np.empty_like(indptr)
    amg_core.rs_direct_interpolation_pass1(size, *graph, coarse, indptr)
    indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    amg_core.rs_direct_interpolation_pass2(size, *entries, *graph, strong.data, coarse, indptr, indices, data)
    return csr_array((data, indices, indptr), shape=(size, count)) if is_finite(data) else None


def _aggregation(matrix: csr_array, motions: Array, coarsest: int) -> Iterator[csr_array]:
    from pyamg import smoothed_aggregation_solver

    hierarchy = smoothed_aggregation_solver(
        csr_matrix(matrix),  # pyamg 5.2 takes no sparse arrays
        motions,
        smooth=("jacobi", {"weighting": "local"}),
        improve_candidates=None,
        max_coarse=max(coarsest, 50),
    )
    # An aggregate that holds only one component, or few nodes, has fewer motions, and the others' columns are zero.
    rows = np.arange(matrix.shape[0])
    for level in hierarchy.levels[:-1]:
        prolongation = csr_array(level.P)
        if not len(columns := np.flatnonzero(abs(prolongation).sum(axis=0))):
            return
        yield submatrix(prolongation, rows, columns)
        rows = columns
