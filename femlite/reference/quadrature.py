"""Quadrature on the reference simplex of any dimension."""

from __future__ import annotations

from functools import cache
from itertools import permutations
from math import factorial
from typing import NamedTuple

import numpy as np

from femlite.support.arrays import Array
from femlite.support.limits import check_size

_LOWER = "Use a lower degree"

# Dunavant's symmetric rules for the triangle, by degree. A row is a weight and the barycentric coordinates of
# one orbit of points: none for the centroid, a for (a, a, 1 − 2a), and a, b for (a, b, 1 − a − b).
_TRIANGLE_RULES: dict[int, list[tuple[float, ...]]] = {
    1: [(1.0,)],
    2: [(1 / 3, 1 / 6)],
    4: [(0.22338158967801147, 0.4459484909159649), (0.10995174365532187, 0.09157621350977074)],
    5: [(0.225,), (0.1323941527885062, 0.4701420641051151), (0.12593918054482714, 0.10128650732345634)],
    6: [
        (0.11678627572637937, 0.24928674517091043),
        (0.05084490637020682, 0.06308901449150223),
        (0.08285107561837357, 0.053145049844816945, 0.3103524510337844),
    ],
    8: [
        (0.14431560767778717,),
        (0.09509163426728462, 0.4592925882927232),
        (0.10321737053471824, 0.1705693077517602),
        (0.03245849762319808, 0.05054722831703098),
        (0.027230314174434993, 0.008394777409957605, 0.2631128296346381),
    ],
    10: [
        (0.09081799038275358,),
        (0.036725957756466705, 0.4855776333836574),
        (0.04532105943552794, 0.10948157548503705),
        (0.07275791684542011, 0.14170721941487996, 0.30793983876412095),
        (0.028327242531057485, 0.025003534762686387, 0.2466725606399027),
        (0.009421666963732823, 0.009540815400299458, 0.06680325101220026),
    ],
}

# Rules for the tetrahedron with 4, 14 and 24 points (Hammer and Stroud, Walkington, Keast). A row is a weight and
# three barycentric coordinates of one point of an orbit.
_TETRAHEDRON_RULES: dict[int, list[tuple[float, ...]]] = {
    1: [(1.0, 0.25, 0.25, 0.25)],
    2: [(0.25, *[0.1381966011250105] * 3)],
    5: [
        (0.11268792571801585, *[0.3108859192633006] * 3),
        (0.07349304311636195, *[0.09273525031089123] * 3),
        (0.04254602077708147, 0.04550370412564965, 0.04550370412564965, 0.45449629587435035),
    ],
    6: [
        (0.03992275025816749, *[0.21460287125915203] * 3),
        (0.010077211055320643, *[0.04067395853461135] * 3),
        (0.05535718154365472, *[0.3223378901422755] * 3),
        (27 / 560, 0.06366100187501753, 0.06366100187501753, 0.2696723314583158),
    ],
}
_SYMMETRIC = {2: _TRIANGLE_RULES, 3: _TETRAHEDRON_RULES}


class Rule(NamedTuple):
    points: Array  # (dim, points)
    weights: Array  # (points,), adding up to the size of the simplex


@cache
def simplex_rule(dim: int, degree: int) -> Rule:
    """A rule with positive weights and interior points that is exact up to `degree`.

    >>> points, weights = simplex_rule(2, 2)
    >>> round(float(weights @ points[0] ** 2) * 12, 12)
    1.0
    """
    if dim == 0:
        return Rule(np.zeros((0, 1)), np.ones(1))
    if enough := [known for known in _SYMMETRIC.get(dim, ()) if known >= degree]:
        orbits = _SYMMETRIC[dim][min(enough)]
        rows = np.array([(weight, *point) for weight, *seed in orbits for point in _orbit(seed)])
        return Rule(np.ascontiguousarray(rows[:, 1 : dim + 1].T), rows[:, 0] / factorial(dim))
    check_size("entries", (dim + 1) * (degree // 2 + 1) ** dim, f"The size of a rule of degree {degree}", _LOWER)
    # The simplex is a stack of shrinking copies of the one a dimension lower.
    heights, height_weights = gauss_jacobi(degree // 2 + 1, dim - 1)
    base = simplex_rule(dim - 1, degree)
    layers = [np.outer(1 - heights, axis).ravel() for axis in base.points]
    points = np.array([*layers, np.repeat(heights, len(base.weights))])
    return Rule(points, np.outer(height_weights, base.weights).ravel())


def highest_symmetric(dim: int) -> float:
    """The highest degree at which `simplex_rule` treats all vertices alike."""
    return max(_SYMMETRIC.get(dim, [np.inf]))


def gauss_jacobi(count: int, alpha: int = 0, beta: int = 0) -> tuple[Array, Array]:
    """Gauss points and weights on [0, 1] for the weight (1 − x)^alpha x^beta, by the Golub–Welsch method."""
    check_size("entries", 3 * count**2, f"The number of entries needed to find {count:,} Gauss points", _LOWER)
    k = np.arange(1.0, count)
    s = 2 * k + alpha + beta
    diagonal = np.append((beta - alpha) / (alpha + beta + 2), (beta**2 - alpha**2) / (s * (s + 2)))
    beside = 2 / s * np.sqrt(k * (k + alpha) * (k + beta) * (k + alpha + beta) / (s**2 - 1))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    weights = vectors[0] ** 2
    total = factorial(alpha) * factorial(beta) / factorial(alpha + beta + 1)
    return (roots + 1) / 2, total * weights / weights.sum()


def lobatto_points(degree: int) -> Array:
    """The degree + 1 Gauss–Lobatto points on [0, 1]."""
    inner = gauss_jacobi(degree - 1, 1, 1)[0] if degree > 1 else np.zeros(0)
    return np.concatenate([[0.0], (inner + 1 - inner[::-1]) / 2, [1.0]])


def _orbit(seed: list[float]) -> list[tuple[float, ...]]:
    if not seed:
        return [(1 / 3, 1 / 3, 1 / 3)]
    if len(seed) == 3:
        last = 1 - sum(seed)
        return sorted(set(permutations((*seed, seed[-1] if abs(last - seed[-1]) < 1e-14 else last))))
    return sorted(set(permutations((seed[0], seed[-1], 1 - seed[0] - seed[-1]))))
