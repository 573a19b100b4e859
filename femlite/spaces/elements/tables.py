"""Products of reference functions at the points of a rule, and their sums with the factors of each cell."""

from __future__ import annotations

import numpy as np

from femlite.support.arrays import Array

_LARGE = 500_000  # entries


class Table:
    """weights[q] · Σ test[q, i] · trial[q, j] over some `pairs` of (points, functions) arrays.

    A large one is never formed, since at high degrees it would take gigabytes.
    """

    def __init__(self, weights: Array, test: Array, trial: Array) -> None:
        self._weights, self.pairs, self.width = weights, [(test, trial)], test.shape[1] * trial.shape[1]
        self.is_large = len(weights) * self.width > _LARGE

    def rows(self, varies: bool) -> Array:
        """(points, width) for a factor that varies from point to point, and else the (1, width) sum of those."""
        if self.is_large:
            return self.times(np.ones((len(self._weights), 1)))
        full = sum(np.einsum("q,qi,qj->qij", self._weights, *pair) for pair in self.pairs)
        return np.reshape(full, (-1, self.width)) if varies else np.sum(full, axis=0).reshape(1, -1)

    def times(self, factor: Array) -> Array:
        """(cells, width): the sum over the points of a (points, cells) factor times the table."""
        weighted = (self._weights * factor.T)[:, None]
        parts = ((test.T * weighted).reshape(-1, len(test)) @ trial for test, trial in self.pairs)
        return np.reshape(sum(parts), (-1, self.width))


class Stack:
    """Groups of tables, piled up so that one matrix product gives the entries of a block of cells."""

    def __init__(self, groups: list[list[Table]]) -> None:
        self._groups = groups
        self._piles: dict[tuple[bool, ...], Array] = {}

    def times(self, factors: list[Array], rows: list[Array], cells: int) -> Array:
        """Σ rows · tables. Where a factor is the same at all points, its tables are summed over them beforehand."""
        varying = tuple(np.ndim(factor) > 1 and len(factor) > 1 for factor in factors)
        piled = list(zip(self._groups, varying, rows, strict=True))
        parts: list[Array] = []
        if self._groups[0][0].is_large:
            for tables, _, row in (item for item in piled if item[1]):
                parts += map(Table.times, tables, row.reshape(len(tables), -1, cells))
                parts = [sum(parts[1:], parts[0])]
            piled = [item for item in piled if not item[1]]
        if piled:
            if varying not in self._piles:
                self._piles[varying] = np.vstack(
                    [table.rows(varies) for tables, varies, _ in piled for table in tables]
                )
            rows = [row.reshape(-1, cells) for *_, row in piled]
            parts.append((np.concatenate(rows) if len(rows) > 1 else rows[0]).T @ self._piles[varying])
        return sum(parts[1:], parts[0])
