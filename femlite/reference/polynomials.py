"""The polynomials of a degree on a reference cell, in a basis that is well conditioned at any degree."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce
from itertools import chain, product
from math import factorial, prod

import numpy as np

from femlite.reference.cells import ReferenceCell
from femlite.reference.quadrature import lobatto_points
from femlite.support.arrays import Array

Indices = Sequence[tuple[int, ...]]
"""The multi-indices α with |α| = degree, which have one entry for each vertex."""

_STEP = 2.0**-100


class Polynomials:
    """The cardinal basis: function i is 1 at `points[:, i]`, and 0 at the others. So coefficients are values there.

    The points come vertex by vertex, then edge by edge, and so on. On edges they are Gauss–Lobatto points, and inside
    they are blended from those (Blyth and Pozrikidis).
    """

    def __init__(self, cell: ReferenceCell, degree: int) -> None:
        self._cell, self._degree, vertices = cell, degree, range(cell.vertex_count)
        self.indices: list[tuple[int, ...]] = [(0,) * len(vertices)] if degree == 0 else []
        for entities in cell.entities:
            inside = [i for i in product(range(degree, 0, -1), repeat=len(entities[0])) if sum(i) == degree]
            for entity, index in product(entities, inside):
                self.indices.append(tuple(dict(zip(entity, index, strict=True)).get(v, 0) for v in vertices))
        self.size, indices = len(self.indices), np.array(self.indices).T
        support = indices > 0 if degree else np.ones(indices.shape, bool)  # (vertices, points)
        spaced = lobatto_points(degree)[indices]
        self.points = (support * (spaced + (1 - spaced.sum(axis=0)) / support.sum(axis=0)))[1:]  # (dim, points)
        self._coefficients = np.linalg.inv(self._modes(self.points))
        # A derivative is a polynomial too, so it follows from its values at the points. A complex step finds those.
        steps = (self._modes(self.points + 1j * _STEP * axis[:, None]).imag / _STEP for axis in np.eye(cell.dim))
        self._slopes = [modes @ self._coefficients for modes in steps]

    def tabulate(self, points: Array, derivatives: tuple[int, ...] = ()) -> Array:
        """(..., functions): a derivative of each function at (dim, ...) points."""
        return self._modes(points) @ reduce(np.matmul, (self._slopes[axis] for axis in derivatives), self._coefficients)

    def _modes(self, points: Array) -> Array:
        return (_bernstein if self._degree <= 4 else _orthogonal)(self.indices, self._cell.weights(points))


class ProductPolynomials(Polynomials):
    """The products of those of a cell's factors. The index of a point has, for each vertex, the product of theirs."""

    def __init__(self, cell: ReferenceCell, degree: int) -> None:
        self._cell, self._factors = cell, [polynomials(factor, degree) for factor in cell.factors]
        choices = np.indices([factor.size for factor in self._factors]).reshape(len(self._factors), -1)
        triples = zip(self._factors, choices, np.transpose(cell.corners), strict=True)
        indices = np.prod([np.array(factor.indices)[np.ix_(chosen, own)] for factor, chosen, own in triples], axis=0)
        places = {entity: place for place, entity in enumerate(chain(*cell.entities))}

        def place(point: int) -> tuple[int, ...]:
            entity = cell.spanned_by(np.flatnonzero(indices[point]).tolist())
            return places[entity], *-indices[point, list(entity)]

        order = sorted(range(len(indices)), key=place)
        self.size, self.indices, self._choices = (
            len(order),
            list(map(tuple, indices[order].tolist())),
            choices[:, order],
        )
        self.points = np.vstack([f.points[:, chosen] for f, chosen in zip(self._factors, self._choices, strict=True)])

    def tabulate(self, points: Array, derivatives: tuple[int, ...] = ()) -> Array:
        tables, start = [], 0
        for factor, x, chosen in zip(self._factors, self._cell.split(points), self._choices, strict=True):
            own = tuple(axis - start for axis in derivatives if 0 <= axis - start < len(x))
            tables.append(factor.tabulate(x, own).take(chosen, axis=-1))
            start += len(x)
        return reduce(np.multiply, tables)


@cache
def polynomials(cell: ReferenceCell, degree: int) -> Polynomials:
    return (Polynomials if cell.is_simplex else ProductPolynomials)(cell, degree)


def orthogonal(cell: ReferenceCell, degree: int, points: Array) -> Array:
    """(functions, points): an orthogonal basis on a simplex, by rising degree. The first function is a constant."""
    powers = sorted((i for i in product(range(degree + 1), repeat=cell.dim) if sum(i) <= degree), key=sum)
    return _orthogonal([(degree - sum(index), *index) for index in powers], cell.weights(points)).T


def _bernstein(indices: Indices, weights: Array) -> Array:
    """(..., functions): |α|! λ^α/α!. They are free of rounding at low degrees, but lose a bit with each degree."""
    powers = [prod(weight**k for weight, k in zip(weights, index, strict=True)) for index in indices]
    return np.stack(powers, axis=-1) * [factorial(sum(index)) / prod(map(factorial, index)) for index in indices]


def _orthogonal(indices: Indices, weights: Array) -> Array:
    """(..., functions): Dubiner's products of Jacobi polynomials, which are well conditioned at any degree."""
    degree, sums = sum(indices[0]), np.cumsum(weights, axis=0)
    series: dict[tuple[int, int], list[Array]] = {}

    def factor(index: tuple[int, ...], axis: int) -> Array:
        alpha = 2 * sum(index[1:axis]) + axis - 1
        if (axis, alpha) not in series:
            series[axis, alpha] = _jacobi(alpha, degree, weights[axis] - sums[axis - 1], sums[axis])
        return series[axis, alpha][index[axis]] * np.sqrt(2 * index[axis] + alpha + 1)

    return np.stack([prod(factor(index, axis) for axis in range(1, len(weights))) for index in indices], axis=-1)


def _jacobi(alpha: int, degree: int, x: Array, scale: Array) -> list[Array]:
    """scaleⁿ P_n^(alpha, 0)(x/scale) for n up to `degree`, by a recurrence that never divides by the scale."""
    values = [np.ones_like(x), ((alpha + 2) * x + alpha * scale) / 2]
    for n in range(2, degree + 1):
        s = 2 * n + alpha
        rising = (s - 1) * (s * (s - 2) * x + alpha**2 * scale) * values[-1]
        falling = 2 * (n + alpha - 1) * (n - 1) * s * scale**2 * values[-2]
        values.append((rising - falling) / (2 * n * (n + alpha) * (s - 2)))
    return values
