"""Integrating a whole form with finite elements."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import cast

import numpy as np

from femlite.arrays import Array
from femlite.errors import SpaceError
from femlite.forms.evaluation import Evaluator
from femlite.forms.lowering import Integral, term_node
from femlite.forms.nodes import Node
from femlite.forms.printing import node_text
from femlite.forms.symbols import CellDiameter
from femlite.mesh import Mesh
from femlite.mesh.points import Points
from femlite.spaces.basis import Basis, Blocks
from femlite.spaces.families import families_that_have
from femlite.spaces.simplex.folding import fold
from femlite.spaces.simplex.kernel import Kernel, Slot
from femlite.spaces.simplex.lagrange import SimplexBasis
from femlite.spaces.simplex.patches import patches
from femlite.spaces.simplex.pattern import Pattern, pattern_of
from femlite.spaces.simplex.scatter import Sums, scatter
from femlite.threads import serial_blas


class CellIntegrator:
    """Integrates a form cell by cell, keeping its kernels and patterns from one call to the next."""

    def __init__(
        self, mesh: Mesh, integrals: Sequence[Integral], tests: Sequence[Basis], trials: Sequence[Basis]
    ) -> None:
        for basis in (*tests, *trials):
            if not isinstance(basis, SimplexBasis):
                basis.refuse("cannot be a trial or test space beside finite elements", "any mesh")
        self._tests, self._trials = cast(Sequence[SimplexBasis], tests), cast(Sequence[SimplexBasis], trials)
        if trials:
            _check_second_derivatives(integrals, tests[0])
        self._mesh, self._integrals = mesh, integrals
        self._kernels = [self._kernels_of(integral) for integral in integrals]
        self._everywhere = any(integral.domain.entities is None for integral in integrals)
        # Facet terms that couple the two sides lie outside the pattern of the cells.
        self._across = [kernel for kernel in chain(*self._kernels) if len(kernel.patch.sides) == 2]
        self._across_starts = dict(
            zip(self._across, np.cumsum([0] + [k.patch.size for k in self._across]), strict=False)
        )
        self._across_patterns: dict[tuple[SimplexBasis, SimplexBasis], Pattern] = {}
        self._calls = 0
        self._folded: dict[Node, Sums] = {}  # what each constant factor multiplies

    def __call__(self) -> Blocks:
        self._calls += 1
        if self._calls == 2:
            self._prepare_for_more()
        sums = self._integrate(list(chain(*self._kernels)))
        if self._folded:
            at = Evaluator(Points(self._mesh, self._mesh.topology.coordinates[:, :1]))
            for factor, parts in self._folded.items():
                for key, data in parts.items():
                    scaled = at.finite(factor) * data
                    sums[key] = sums[key] + scaled if key in sums else scaled
        return self._blocks(sums)

    def explain_non_finite(self) -> None:
        """Raise an error that names the coefficient and the place, if one is NaN or infinite."""
        for kernel in chain(*map(self._kernels_of, self._integrals)):
            kernel.explain_non_finite()

    def _kernels_of(self, integral: Integral) -> list[Kernel]:
        found = patches(self._mesh, integral.domain)
        return [Kernel(self._mesh, integral, patch, self._tests, self._trials) for patch in found]

    def _prepare_for_more(self) -> None:
        """A form that is assembled twice will be again. Integrate for good what only Constants can change."""
        for index, integral in enumerate(self._integrals):
            if (parts := fold(integral)) is None:
                for kernel in self._kernels[index]:
                    kernel.keep_what_lasts()
                continue
            integrated = {factor: self._integrate(self._kernels_of(part)) for factor, part in parts.items()}
            self._kernels[index] = []
            for factor, sums in integrated.items():
                known = self._folded.setdefault(factor, {})
                known.update({key: known[key] + data if key in known else data for key, data in sums.items()})

    def _integrate(self, kernels: list[Kernel]) -> Sums:
        sums: Sums = {}
        for kernel in kernels:
            with serial_blas(4 * kernel.patch.size):
                scatter(sums, kernel, partial(self._destination, kernel), self._mesh)
        return sums

    def _blocks(self, sums: Sums) -> Blocks:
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

    def _destination(self, kernel: Kernel, span: slice, test: Slot, trial: Slot) -> tuple[int, Array | None]:
        """The length of the array that a block is added into, and the place there of each entry."""
        if test.component is None:
            return 1, None
        basis, cells = self._tests[test.component], kernel.patch.sides[test.side].block(span)
        if trial.component is None:
            return basis.size, basis.unknowns[:, cells].T
        pattern = self._pattern(test.component, trial.component, test.side != trial.side)
        if test.side == trial.side:
            return len(pattern.indices), self._cell_places(pattern, cells)
        start = self._across_starts[kernel] + test.side * len(pattern.places) // 2
        return len(pattern.indices), pattern.places[start : start + kernel.patch.size][span]

    def _cell_pattern(self, test: SimplexBasis, trial: SimplexBasis) -> Pattern:
        return test.pattern(trial)

    def _cell_places(self, pattern: Pattern, cells: Array | slice) -> Array:
        return pattern.places[cells]

    def _pattern(self, i: int, j: int, across: bool) -> Pattern:
        test, trial = self._tests[i], self._trials[j]
        if not across:
            return self._cell_pattern(test, trial)
        if (test, trial) not in self._across_patterns:
            plus, minus = ([np.asarray(kernel.patch.sides[side].cells) for kernel in self._across] for side in (0, 1))
            rows, columns = test.unknowns[:, np.hstack(plus + minus)], trial.unknowns[:, np.hstack(minus + plus)]
            self._across_patterns[test, trial] = pattern_of(rows, columns, (test.size, trial.size))
        return self._across_patterns[test, trial]


def _check_second_derivatives(integrals: Sequence[Integral], basis: Basis) -> None:
    """Cellwise second derivatives miss the kinks between cells, so they may stabilise a form but not lead it."""
    if any(integral.domain.kind == "dS" for integral in integrals):
        return
    terms = [term for integral in integrals if integral.domain.kind == "dx" for term in integral.terms]
    orders = [(len(term.test.derivatives), len(term.trial.derivatives)) for term in terms if term.test and term.trial]
    for term, order in zip(terms, orders, strict=True):
        scaled = any(isinstance(leaf.source, CellDiameter) for leaf in term.coefficient.leaves)
        if max(order) > 1 and not scaled and (min(order) > 1 or (1, 1) not in orders):
            raise SpaceError(
                f"The term {node_text(term_node(term)).formula} needs second derivatives, but the slopes of the family "
                f"{basis.family!r} jump between cells. Integrate by parts, or add interior penalty terms with dS. "
                "A stabilising term is accepted if its weight holds CellDiameter. "
                f"Families with second derivatives: {families_that_have('second derivatives')}."
            )
