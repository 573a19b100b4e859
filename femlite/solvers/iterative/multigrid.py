"""The multigrid V-cycle."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femlite.errors import SolverError, warn
from femlite.solvers.base import compact
from femlite.solvers.direct.lu import Factorisation
from femlite.solvers.iterative.coarsening import aggregation, can_coarsen, ruge_stuben
from femlite.solvers.iterative.sweeps import Sweeps, nonzero_diagonal
from femlite.support.arrays import Array, for_complex
from femlite.support.csr import add_product, product, scaled_rows, times, with_data

if TYPE_CHECKING:
    from femlite.solvers.hints import Hints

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
    With `twice`, the first coarse level gets two cycles. That pays where an outer iteration costs far more than they.
    """

    def __init__(
        self,
        matrix: csr_array,
        hints: Hints | None = None,
        coarsest: int = 8,
        dtype: Any = float,
        diagonal: Array | None = None,
        twice: bool = False,
    ) -> None:
        if matrix.dtype.kind == "c":
            raise SolverError("Multigrid needs a real matrix. Use solver=None, or solvers.GMRES('ilu').")
        self._levels: list[_Level] = []
        self._dtype, self._matrix, self._twice = dtype, compact(matrix), twice
        self._finest = self._diagonal = nonzero_diagonal(matrix, "Multigrid") if diagonal is None else diagonal
        motions = None if hints is None else hints.motions()
        if matrix.shape[0] > coarsest and not can_coarsen(vector=motions is not None):
            warn(
                "Multigrid needs the package pyamg, which is missing or does not work here, so a factorisation stands "
                "in for it. Run pip install --upgrade pyamg, which needs a C++ compiler where there is no wheel."
            )
            self._end(Factorisation(self._matrix, hints))
            return
        if hints is not None and (lower := hints.coarsening()) is not None:
            self._coarsen(lower.prolongation)
            motions = None if motions is None else motions[lower.rows]
        if motions is not None:
            for prolongation in aggregation(self._matrix, motions, coarsest):
                self._coarsen(prolongation)
        while self._matrix.shape[0] > coarsest and motions is None:
            if (prolongation := ruge_stuben(self._matrix)) is None:
                break
            self._coarsen(prolongation)
        if self._matrix.shape[0] <= max(coarsest, _LARGEST_FACTORISED):
            self._end(Factorisation(self._matrix))
        else:
            self._coarsest: Callable[[Array], Array] = Sweeps(self._matrix, self._diagonal, dtype).symmetric

    def _end(self, factors: Factorisation) -> None:
        last, dtype = self._diagonal, self._dtype
        self._coarsest = lambda c: factors(last * c).astype(dtype)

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
        coarse = times(restriction, sweeps.residual(x))
        if self._twice and level == 0 and len(self._levels) > 1:
            correction = self._cycle(coarse.copy(), 1)
            correction = correction + self._cycle(self._levels[1].sweeps.defect(coarse, correction), 1)
        else:
            correction = self._cycle(coarse, level + 1)
        return sweeps.backward(c, add_product(prolongation, np.ascontiguousarray(correction), x))
