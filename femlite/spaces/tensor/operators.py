"""The matrix of one term in spectral bases: sparse for a constant coefficient, otherwise dense or matrix-free."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, partial, reduce
from math import prod
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array, kron

from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.spaces.tensor.axis import AxisProduct, along_axes, outer_rows, scale_rows, spread
from femlite.spaces.tensor.bands import Bands
from femlite.spaces.tensor.cuboid import Cuboid, Face
from femlite.spaces.tensor.integrator import Factor
from femlite.spaces.tensor.modes import ProductAxis, SpectralAxis
from femlite.spaces.tensor.patches import GridPatch, Patch
from femlite.spaces.tensor.points import GridPoints, one_point
from femlite.support.arrays import Array
from femlite.support.limits import check_size
from femlite.support.matrixfree import Matrix, MatrixFree

_LARGEST_STORED = 600  # rows of a dense matrix
_LONGEST_ROW = 40  # of a boundary term's matrix, on average, if it is to count as sparse


class Operator:
    """∫ c · test · trial over the box or over one side, for any c."""

    def __init__(self, box: Cuboid, test: Factor, trial: Factor, nodal: bool, side: Face | None = None) -> None:
        self._box, self._test, self._trial, self._nodal, self._side = box, test, trial, nodal, side
        self._pairs = cast(
            list[tuple[SpectralAxis, SpectralAxis]], [*zip(test.basis.axes, trial.basis.axes, strict=True)]
        )
        self._small = max(test.basis.size, trial.basis.size) <= _LARGEST_STORED

    @cached_property
    def _grams(self) -> list[csr_array] | None:
        """The factors along the axes for c = 1, if they are known."""
        grams = []
        for i, (test, trial) in enumerate(self._pairs):
            orders = self._test.derivatives.count(i), self._trial.derivatives.count(i)
            if self._side is not None and self._side.axis == i:
                end = one_point(self._box, self._side).lines[i]
                grams.append(
                    csr_array(csr_array(test.table(end, orders[0]).T) @ csr_array(trial.table(end, orders[1])))
                )
            elif (gram := test.gram(trial, orders, self._nodal)) is not None:
                grams.append(gram)
            else:
                return None
        return grams

    @property
    def is_sparse(self) -> bool:
        """Whether `plain` is the matrix itself."""
        if self._grams is None:
            return False
        return self._side is None or self._small or prod(g.nnz / g.shape[0] for g in self._grams) <= _LONGEST_ROW

    @cached_property
    def plain(self) -> csr_array:
        """The matrix for c = 1, or a sparse likeness of it."""
        if self._grams is None:
            return csr_array((self._test.basis.size, self._trial.basis.size))
        grams = list(self._grams)
        if self._side is not None and not self.is_sparse:
            full = grams[self._side.axis]
            grams[self._side.axis] = csr_array(full.multiply(np.eye(*full.shape)))
        check_size("entries", prod(int(gram.nnz) for gram in grams), "The number of entries in the matrix")
        return csr_array(reduce(partial(kron, format="csr"), grams[::-1]))

    @cached_property
    def diagonals(self) -> list[Array] | None:
        """The factors along the axes for c = 1, if they are diagonal."""
        grams = self._grams
        if grams is None or any(g.shape[0] != g.shape[1] or g.nnz > np.count_nonzero(g.diagonal()) for g in grams):
            return None
        return [gram.diagonal() for gram in grams]

    def times(self, c: Any, values: Array) -> Array:
        """The sparse matrix for a constant c, applied to a vector."""
        if self.diagonals is None:
            return c * (self.plain @ values)
        first, *rest = spread(self.diagonals)
        result = values.reshape(self._trial.basis.shape) * reduce(np.multiply, rest[:-1], c * first)
        if rest:
            result *= rest[-1]
        return result.ravel()

    def matrix(self, patches: Iterable[Patch], coefficient: Node) -> Matrix:
        """The matrix for a coefficient, by quadrature on some patches."""
        parts: Any = ((patch, patch.coefficient(Evaluator(patch.points), coefficient)) for patch in patches)
        if len(self._pairs) > 1 and not self._nodal and self._side is None:
            parts = [self._condensed(parts)]
        matrices = [self._on(patch, c) for patch, c in parts]
        return sum(matrices[1:], matrices[0])

    @cached_property
    def _products(self) -> AxisProduct:
        return AxisProduct([test.products(trial) for test, trial in self._pairs])

    def _condensed(self, parts: Iterable[tuple[Patch, Any]]) -> tuple[Patch, Any]:
        """One grid with weights that give every product of test and trial the same integral as the patches do.

        So the cost of applying the matrix does not depend on how many points the coefficient needed.
        """
        moments: Any = 0
        for patch, c in parts:
            if isinstance(patch, GridPatch) and patch.lines[0].even:
                return patch, c
            moments = moments + patch.load(c, Factor(self._products, ())).reshape(self._products.shape)
        axes = cast(Sequence[ProductAxis], self._products.axes)
        sizes = (
            np.moveaxis(np.abs(moments), -1 - i, 0).reshape(axis.size, -1).max(axis=1) for i, axis in enumerate(axes)
        )
        lines, maps = zip(*(axis.rule(own) for axis, own in zip(axes, sizes, strict=True)), strict=True)
        return GridPatch(GridPoints(self._box, lines)), along_axes(moments, maps)

    def _on(self, patch: Patch, c: Any) -> Matrix:
        test, trial = self._test, self._trial
        if self._small or not isinstance(patch, GridPatch):
            matrix = patch.matrix(c, test, trial)
            return matrix.tocsr() if isinstance(matrix, Bands) else matrix
        weighted = patch.weights * c
        forward = trial.basis.transforms(patch.lines, trial.derivatives)
        backward = test.basis.transforms(patch.lines, test.derivatives, backward=True)

        def apply(x: Any) -> Any:
            return along_axes(along_axes(x.reshape(trial.basis.shape), forward) * weighted, backward).ravel()

        # The mean coefficient preconditions. One that changes sign must not leave a mode without weight.
        total, size = weighted.sum(), np.abs(weighted).sum()
        if abs(total) < 1e-3 * size and test.derivatives == trial.derivatives:
            total = size
        extent = prod(axis.length for i, axis in enumerate(test.basis.axes) if not self._side or i != self._side.axis)
        return MatrixFree(apply, self.plain * (total / extent), weighted.dtype)


def constant_matrix(operators: Sequence[Operator], coefficients: Sequence[Any]) -> csr_array:
    """The sum of some sparse operators, each times a number."""
    if any(operator.diagonals is None for operator in operators):
        parts = [operator.plain * c for operator, c in zip(operators, coefficients, strict=True)]
        return sum(parts[1:], parts[0])
    first, *rest = (np.array(axis) for axis in zip(*(operator.diagonals or () for operator in operators), strict=True))
    entries = (
        (outer_rows(rest).T if rest else np.ones(len(first))) @ scale_rows(np.array(coefficients), first)
    ).ravel()
    places = np.arange(len(entries) + 1, dtype=np.int32)
    return csr_array((entries, places[:-1].copy(), places), shape=(len(entries), len(entries)))
