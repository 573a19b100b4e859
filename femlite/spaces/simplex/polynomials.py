"""Two bases of the polynomials on a simplex. Each has a function for every multi-index α with |α| = degree."""

from __future__ import annotations

from collections.abc import Sequence
from math import factorial, prod
from typing import Any

import numpy as np

from femlite.arrays import Array
from femlite.mesh.geometry import barycentric

Indices = Sequence[tuple[int, ...]]


def bernstein(indices: Indices, reference: Array) -> Array:
    """(..., functions): |α|! λ^α/α!. They are free of rounding at low degrees, but lose a bit with each degree."""
    weights = barycentric(reference)
    powers = [prod(weight**k for weight, k in zip(weights, index, strict=True)) for index in indices]
    return np.stack(powers, axis=-1) * [factorial(sum(index)) / prod(map(factorial, index)) for index in indices]


def orthogonal(indices: Indices, reference: Array) -> Array:
    """(..., functions): Dubiner's products of Jacobi polynomials, which are well conditioned at any degree."""
    weights, degree = barycentric(reference), sum(indices[0])
    sums = np.cumsum(weights, axis=0)
    series: dict[tuple[int, int], list[Any]] = {}

    def factor(index: tuple[int, ...], axis: int) -> Any:
        alpha = 2 * sum(index[1:axis]) + axis - 1
        if (axis, alpha) not in series:
            series[axis, alpha] = _jacobi(alpha, degree, weights[axis] - sums[axis - 1], sums[axis])
        return series[axis, alpha][index[axis]] * np.sqrt(2 * index[axis] + alpha + 1)

    return np.stack([prod(factor(index, axis) for axis in range(1, len(weights))) for index in indices], axis=-1)


def _jacobi(alpha: int, degree: int, x: Array, scale: Array) -> list[Any]:
    """scaleⁿ P_n^(alpha, 0)(x/scale) for n up to `degree`, by a recurrence that never divides by the scale."""
    values = [np.ones_like(x), ((alpha + 2) * x + alpha * scale) / 2]
    for n in range(2, degree + 1):
        s = 2 * n + alpha
        rising = (s - 1) * (s * (s - 2) * x + alpha**2 * scale) * values[-1]
        falling = 2 * (n + alpha - 1) * (n - 1) * s * scale**2 * values[-2]
        values.append((rising - falling) / (2 * n * (n + alpha) * (s - 2)))
    return values
