"""Values at the points of a quadrature rule, for history variables."""

from __future__ import annotations

from functools import cache

import numpy as np

from femlite.errors import SpaceError
from femlite.reference.cells import ReferenceCell
from femlite.reference.element import Element, Freedom
from femlite.reference.quadrature import highest_symmetric
from femlite.support.arrays import Array


class _Samples(Element):
    """Each function is 1 where its point is the nearest of the rule. So they are no polynomials, and have no slopes."""

    def _dual_basis(self, span: object) -> None:
        return None

    def tabulate(self, points: Array, derivatives: tuple[int, ...] = (), component: int = 0) -> Array:
        weights, own = np.moveaxis(self.cell.weights(points), 0, -1), self.cell.weights(self.points)
        return np.eye(self.size)[(2 * weights @ own - (own**2).sum(axis=0)).argmax(axis=-1)]


@cache
def quadrature_element(cell: ReferenceCell, degree: int) -> Element:
    """The rule must not depend on how the cell's vertices are numbered."""
    if degree > (highest := min(highest_symmetric(factor.dim) for factor in cell.factors)):
        raise SpaceError(f"The family 'Quadrature' goes up to degree {highest} on {cell.plural}. Use that, or 'DG'.")
    points = cell.rule(degree).points
    labels = np.round(1e6 * cell.weights(points)).astype(int).T.tolist()
    freedoms = [
        Freedom.value_at(x, cell.entities[-1][0], tuple(label)) for x, label in zip(points.T, labels, strict=True)
    ]
    return _Samples(cell, int(degree > 1), freedoms, smoothness=-1)
