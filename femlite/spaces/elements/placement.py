"""Where the entries of local matrices and vectors go in the global ones."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from femlite.spaces.basis import Blocks
from femlite.spaces.elements.local import LocalIntegral, Slots
from femlite.spaces.elements.pattern import Pattern, pattern_of
from femlite.spaces.field import Field
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.spaces.elements.basis import ElementBasis


class Target(NamedTuple):
    """One array that entries are added into: a number, the vector of a field, or the matrix of two."""

    test: int | None
    trial: int | None
    across: bool  # whether it couples the two sides of facets, and so lies outside the pattern of the cells

    @staticmethod
    def of(slots: Slots) -> Target:
        test, trial = slots
        return Target(test.field, trial.field, trial.field is not None and test.side != trial.side)


Sums: TypeAlias = dict[Target, Array]


class Placement:
    """The places for the local integrals of one form."""

    def __init__(self, parts: Sequence[LocalIntegral], tests: Sequence[Field], trials: Sequence[Field]) -> None:
        self._tests, self._trials = (
            {field.number: cast("ElementBasis", field.basis) for field in fields} for fields in (tests, trials)
        )
        self._everywhere = any(part.integral.domain.entities is None for part in parts)
        two_sided = [part for part in parts if len(part.run.sides) == 2]
        self._starts = dict(zip(two_sided, accumulate((p.run.size for p in two_sided), initial=0), strict=False))
        self._across: dict[tuple[ElementBasis, ElementBasis], Pattern] = {}

    def places(self, part: LocalIntegral, block: slice, slots: Slots) -> tuple[int, Array | None]:
        """The length of the target, and the (cells, entries) places in it. A number needs none."""
        test, trial = slots
        if test.field is None:
            return 1, None
        basis, cells = self._tests[test.field], part.run.sides[test.side].block(block)
        rows = basis.elements[part.run.sides[test.side].shape].size
        if trial.field is None:
            return basis.size, basis.unknowns[:rows, cells].T
        pattern = self._pattern(test.field, trial.field, test.side != trial.side)
        if test.side == trial.side:
            places = self._cell_places(pattern, cells)
        else:
            start = self._starts[part] + test.side * len(pattern.places) // 2
            places = pattern.places[start : start + part.run.size][block]
        columns = self._trials[trial.field].elements[part.run.sides[trial.side].shape].size
        if rows * columns < places.shape[1]:  # a pattern has room for the largest element of a mixed mesh
            places = places.reshape(len(places), len(basis.unknowns), -1)[:, :rows, :columns].reshape(len(places), -1)
        return len(pattern.indices), places

    def blocks(self, sums: Sums) -> Blocks:
        """The sums as numbers, vectors and sparse matrices."""
        blocks: Blocks = {}
        for (i, j, across), data in sums.items():
            if i is None or j is None:
                blocks[i, j] = data[0] if i is None else data
                continue
            matrix = self._pattern(i, j, across).matrix(data)
            if not self._everywhere:
                matrix.eliminate_zeros()
            blocks[i, j] = blocks[i, j] + matrix if (i, j) in blocks else matrix
        return blocks

    def _cell_pattern(self, test: ElementBasis, trial: ElementBasis) -> Pattern:
        return test.pattern(trial)

    def _cell_places(self, pattern: Pattern, cells: Array | slice) -> Array:
        return pattern.places[cells]

    def _pattern(self, i: int, j: int, across: bool) -> Pattern:
        test, trial = self._tests[i], self._trials[j]
        if not across:
            return self._cell_pattern(test, trial)
        if (test, trial) not in self._across:
            plus, minus = ([np.asarray(part.run.sides[side].cells) for part in self._starts] for side in (0, 1))
            rows, columns = test.unknowns[:, np.hstack(plus + minus)], trial.unknowns[:, np.hstack(minus + plus)]
            self._across[test, trial] = pattern_of(rows, columns, (test.size, trial.size))
        return self._across[test, trial]
