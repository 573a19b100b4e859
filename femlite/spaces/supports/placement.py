"""Adding the local matrices of a whole mesh's cells straight into the unknowns of regions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from femlite.spaces.basis import Basis
from femlite.spaces.elements.basis import ElementBasis
from femlite.spaces.elements.local import LocalIntegral
from femlite.spaces.elements.pattern import Pattern, pattern_of
from femlite.spaces.elements.placement import Placement
from femlite.spaces.field import Field
from femlite.spaces.supports.region import RegionBasis
from femlite.support.arrays import Array


class RegionPlacement(Placement):
    """Its patterns cover only the cells in which both functions live. `own` has the true fields of each slot."""

    def __init__(
        self,
        parts: Sequence[LocalIntegral],
        tests: Sequence[Field],
        trials: Sequence[Field],
        own: Sequence[Sequence[Field]],
    ) -> None:
        super().__init__(parts, tests, trials)
        for bases, fields in zip((self._tests, self._trials), own, strict=False):
            bases.update({f.number: cast(ElementBasis, f.basis) for f in fields if isinstance(f.basis, RegionBasis)})
        self._everywhere = False  # so the entries that a pattern across facets has for cells outside are dropped
        self._patterns: dict[tuple[Basis, Basis], Pattern] = {}
        self._ranks: dict[int, Array] = {}  # for each of these patterns, its row for each cell

    def _cell_pattern(self, test: Basis, trial: Basis) -> Pattern:
        if (test, trial) not in self._patterns:
            pattern, ranks = _shared_cells(test, trial)
            self._patterns[test, trial], self._ranks[id(pattern)] = pattern, ranks
        return self._patterns[test, trial]

    def _cell_places(self, pattern: Pattern, cells: Array | slice) -> Array:
        return pattern.places.take(self._ranks[id(pattern)][cells], axis=0)


def _shared_cells(test: Basis, trial: Basis) -> tuple[Pattern, Array]:
    if isinstance(test, RegionBasis) and isinstance(trial, RegionBasis) and test.support.key == trial.support.key:
        return test.inner.pattern(trial.inner), test.submesh.ranks
    test, trial = cast(ElementBasis, test), cast(ElementBasis, trial)
    if not (masks := [basis.support.mask for basis in (test, trial) if basis.support]):
        return test.pattern(trial), np.arange(len(test.mesh.cells))
    both = np.all(masks, axis=0)
    return pattern_of(test.unknowns[:, both], trial.unknowns[:, both], (test.size, trial.size)), np.cumsum(both) - 1
