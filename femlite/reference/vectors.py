"""The elements of H(div) and H(curl) on simplices: Raviart–Thomas, Brezzi–Douglas–Marini and both of Nédélec's.

Their degrees of freedom are moments against orthonormal polynomials, which keeps high degrees well conditioned. Where
a facet has just one it is the flux through it, and where an edge has just one the integral along it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from femlite.reference.cells import INTERVAL, SHAPES, ReferenceCell
from femlite.reference.element import Element, Freedom, Map
from femlite.reference.functionals import cofactors
from femlite.reference.polynomials import orthogonal
from femlite.support.arrays import Array

Span: TypeAlias = Callable[[ReferenceCell, int, Array], Array]
"""The (functions, components, points) values of some polynomials of a degree, at points of a cell."""


@cache
def raviart_thomas(cell: ReferenceCell, degree: int) -> Element:
    """Vectors of degree k − 1, and x times scalars of that degree."""
    freedoms = _fluxes(cell, degree, degree - 1) + _moments(cell, degree, cell.dim, _vectors, degree - 2)
    return Element(cell, degree, freedoms, -1, partial(_with_radial, cell, degree), Map.CONTRAVARIANT)


@cache
def brezzi_douglas_marini(cell: ReferenceCell, degree: int) -> Element:
    """All vectors of degree k."""
    freedoms = _fluxes(cell, degree, degree) + _moments(cell, degree, cell.dim, _functions_of(nedelec), degree - 1)
    return Element(cell, degree, freedoms, -1, partial(_vectors, cell, degree), Map.CONTRAVARIANT)


@cache
def nedelec(cell: ReferenceCell, degree: int) -> Element:
    """Vectors of degree k − 1, and those of degree k that are normal to x."""
    freedoms = [f for dim in range(1, cell.dim + 1) for f in _moments(cell, degree, dim, _vectors, degree - dim)]
    return Element(cell, degree, freedoms, -1, partial(_with_swirls, cell, degree), Map.COVARIANT)


@cache
def nedelec_second_kind(cell: ReferenceCell, degree: int) -> Element:
    """All vectors of degree k."""
    freedoms = _moments(cell, degree, 1, _vectors, degree)
    for dim in range(2, cell.dim + 1):
        freedoms += _moments(cell, degree, dim, _functions_of(raviart_thomas), degree + 1 - dim)
    return Element(cell, degree, freedoms, -1, partial(_vectors, cell, degree), Map.COVARIANT)


def _vectors(cell: ReferenceCell, degree: int, x: Array) -> Array:
    return np.kron(orthogonal(cell, degree, x)[:, None], np.eye(cell.dim)[..., None])


def _with_radial(cell: ReferenceCell, degree: int, x: Array) -> Array:
    radial = orthogonal(cell, degree - 1, x)[:, None] * (x - cell.centroid[:, None])
    return np.concatenate([_vectors(cell, degree - 1, x), radial])


def _with_swirls(cell: ReferenceCell, degree: int, x: Array) -> Array:
    lower, x = _vectors(cell, degree - 1, x), x - cell.centroid[:, None]
    swirls = np.cross(lower, x[None], axis=1) if cell.dim == 3 else lower[::2, :1] * np.array([-x[1], x[0]])
    return np.concatenate([lower, swirls])


def _functions_of(family: Callable[[ReferenceCell, int], Element]) -> Span:
    def span(cell: ReferenceCell, degree: int, x: Array) -> Array:
        if degree < 1:
            return np.zeros((0, *x.shape))
        return np.array([family(cell, degree).tabulate(x, (), axis) for axis in range(cell.dim)]).transpose(2, 0, 1)

    return span


def _fluxes(cell: ReferenceCell, degree: int, test_degree: int) -> list[Freedom]:
    return _moments(cell, degree, cell.dim - 1, lambda *given: orthogonal(*given)[:, None], test_degree, normal=True)


def _moments(
    cell: ReferenceCell, degree: int, dim: int, span: Span, test_degree: int, normal: bool = False
) -> list[Freedom]:
    """On each entity of a dimension, the integrals of the tangential or the `normal` part times some polynomials."""
    shape = SHAPES[dim, dim + 1]
    points, weights = shape.rule(2 * degree + (7 if dim == 1 else 3))  # with room for data that are no polynomials
    if test_degree < 0 or not len(tests := span(shape, test_degree, points)):
        return []
    # Gram–Schmidt gives the same functions on every machine, which restart files rely on.
    gram = np.tensordot(tests * weights / shape.volume, tests, axes=([1, 2], [1, 2]))
    tests = np.tensordot(_mixing(dim, len(tests)) @ np.linalg.inv(np.linalg.cholesky(gram)), tests, axes=1) * weights
    freedoms = []
    for entity in cell.entities[dim]:
        corners = cell.vertices[:, entity]
        places, tangents = corners @ shape.weights(points), corners[:, 1:] - corners[:, :1]
        directions = cofactors(np.column_stack([corners[:, 0], tangents]))[:, :1] if normal else tangents
        freedoms += [Freedom(entity, places, directions @ test) for test in tests]
    return freedoms


def _mixing(dim: int, count: int) -> Array:
    """An orthogonal matrix that gives each polynomial a share of the first.

    Else some functions would have no divergence or no curl, and their rows in a matrix would be mere rounding. On an
    edge it makes Lagrange's polynomials at the Gauss points, which a reversal only permutes.
    """
    if dim == 1:
        points, weights = INTERVAL.rule(2 * count - 1)
        return (orthogonal(INTERVAL, count - 1, points) * np.sqrt(weights)).T
    mirror = np.eye(count)[0] - count**-0.5
    return np.eye(count) - 2 * np.outer(mirror, mirror) / (mirror @ mirror or 1)
