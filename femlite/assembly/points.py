"""Sums over given points, as for a PointSource. Any basis takes them, since it can be tabulated anywhere."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Leaf
from femlite.forms.lowering import Term
from femlite.mesh.points import Points
from femlite.spaces.basis import Blocks, Integrator
from femlite.spaces.field import Field
from femlite.support.arrays import Array


class TableIntegrator(Integrator):
    def __init__(
        self,
        points: Points,
        weights: Array | float,
        terms: Sequence[Term],
        tests: Sequence[Field],
        trials: Sequence[Field],
    ) -> None:
        self._points, self._weights = points, weights
        self._terms = [(c, self._table(test, tests), self._table(trial, trials)) for c, test, trial in terms]

    def __call__(self) -> Blocks:
        at = Evaluator(self._points)
        blocks: Blocks = {}
        for coefficient, (i, test), (j, trial) in self._terms:
            weights = np.ravel(self._weights * at.full(coefficient))
            if test is None:
                block = weights.sum()
            else:
                block = test.T @ weights if trial is None else csr_array(test.T @ diags_array(weights) @ trial)
            blocks[i, j] = blocks[i, j] + block if (i, j) in blocks else block
        return blocks

    def _table(self, leaf: Leaf | None, fields: Sequence[Field]) -> tuple[int | None, csr_array | None]:
        """The number of the leaf's field, and its (points, unknowns) table."""
        if leaf is None:
            return None, None
        basis, number, _, components = fields[leaf.component]
        points = self._points.side(leaf.side) if leaf.side else self._points
        return number, basis.tabulate(points, leaf.derivatives, components.index(leaf.component))
