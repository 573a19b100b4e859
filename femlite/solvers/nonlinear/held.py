"""A matrix some of whose unknowns are held at bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from femlite.solvers.accuracy import Fields
from femlite.solvers.nonlinear.tangent import Inverse
from femlite.support.arrays import Array
from femlite.support.selection import selected

Prepare: TypeAlias = Callable[[csr_array, Array], Inverse]
"""Gives the inverse of a matrix on these rows of the whole."""


class BoundedMatrix:
    """A matrix whose unknowns may be held. It keeps the factors for the latest choice of them.

    `stiffness` is about the force that moving each unknown by 1 takes, and so has the sign of its equation.
    """

    def __init__(self, matrix: csr_array, fields: Fields, prepare: Prepare) -> None:
        self.matrix, self.fields, self.prepare = matrix, fields, prepare
        self.stiffness = stiffness_of(matrix, fields)
        self._latest: tuple[Array, Inverse] | None = None

    def solve(self, held: Array, values: Array, load: Array, accuracy: float) -> Array:
        """The d that has these `values` where it is `held`, with A d = load in the other rows."""
        d, rows = np.where(held, values, 0), np.flatnonzero(~held)
        if len(rows):
            if self._latest is None or not np.array_equal(self._latest[0], rows):
                self._latest = None
                self._latest = rows, self.prepare(selected(self.matrix, rows, rows), rows)
            d[rows] = self._latest[1]((load - self.matrix @ d)[rows], accuracy)
        return d


def stiffness_of(matrix: csr_array, fields: Fields) -> Array:
    """The size of the diagonal, with the sign that prevails in each field.

    A multiplier has no diagonal, and takes the one that eliminating the others would give it.
    """
    diagonal = matrix.diagonal()
    if (passive := fields.magnitude(diagonal) == 0).any():
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)
        diagonal = np.where(fields.filled(passive, len(diagonal)), -(matrix.multiply(matrix.T) @ inverse), diagonal)
    sizes, count = np.abs(diagonal), len(diagonal)
    typical = fields.filled(np.array([sizes[span].sum() / (len(sizes[span]) or 1) for span in fields.spans]), count)
    signs = np.array([np.sign(diagonal[span].real.sum()) or 1 for span in fields.spans])
    return np.where(sizes > 1e-30 * typical, sizes, typical) * fields.filled(signs, count)
