"""What the degrees of freedom of an element give for functions on a mapped cell."""

from __future__ import annotations

from functools import cache

import numpy as np

from femlite.reference.coordinates import determinant, inverse
from femlite.reference.element import Element, Functionals, Map
from femlite.support.arrays import Array


def measure(
    element: Element, functionals: Functionals, values: Array, gradient: Array | None, jacobian: Array
) -> Array:
    """(freedoms, cells), from (components, points, cells) values and the (dim, points, cells) gradient of a scalar.

    The Jacobian is (space, dim, points, cells), where the last two may be 1. A gradient of None is zero.
    """
    if element.mapping is Map.COVARIANT:
        values = np.einsum("ia...,i...->a...", jacobian, values)
    elif element.mapping is Map.CONTRAVARIANT:
        values = np.einsum("ai...,i...->a...", inverse(jacobian) * determinant(jacobian), values)
    found = np.tensordot(functionals.weights, values)
    for row, reference in functionals.normals.items():
        if gradient is None:
            found[row] = 0
            continue
        normal = np.einsum("ia...,a->i...", cofactors(jacobian), reference)
        slope = functionals.weights[row, 0] @ ((normal / np.linalg.norm(normal, axis=0)) * gradient).sum(axis=0)
        found = found.astype(np.result_type(found, slope), copy=False)
        found[row] = slope
    return found


def transformation(element: Element, jacobian: Array) -> Array:
    """(functions, functions, cells): column i combines the mapped functions into the one of degree of freedom i.

    An element with slopes needs it, since the map changes those. The Jacobian is at the element's `points`.
    """
    functionals, inverses = element.functionals(), inverse(jacobian)
    values, slopes = _scalar_tables(element, functionals.points)
    seen = np.empty((jacobian.shape[-1], element.size, element.size))
    for j in range(element.size):
        gradient = np.einsum("ai...,a...->i...", inverses, slopes[..., j, None])
        own = np.broadcast_to(values[..., j, None], (1, *gradient.shape[1:]))
        seen[..., j] = measure(element, functionals, own, gradient, jacobian).T
    sizes = np.abs(seen).max(axis=2)  # slopes and values have different units
    return np.moveaxis(np.linalg.inv(seen / sizes[..., None]) / sizes[:, None], 0, -1)


@cache
def renumbering(element: Element, order: tuple[int, ...]) -> Array:
    """T such that T·c are the coefficients of the same function as c, if a simplex lists its vertices in this order.

    It mixes only those of one vertex, edge, face or cell. For nodes it is a permutation.
    """
    cell, functionals = element.cell, element.functionals()
    corners = cell.vertices[:, order]
    points, jacobian = corners @ cell.weights(functionals.points), corners[:, 1:] - corners[:, :1]
    if element.shape:
        values, slopes = np.array([element.tabulate(points, (), axis) for axis in range(cell.dim)]), None
    else:
        values, slopes = _scalar_tables(element, points)
    matrix = measure(element, functionals, values, slopes, jacobian[..., None, None])
    return np.where(np.abs(matrix - matrix.round()) < 1e-10, matrix.round() + 0.0, matrix)


def cofactors(matrix: Array) -> Array:
    """det M · M⁻ᵀ for (rows, columns, ...) matrices, singular ones too. It maps normals as M maps tangents."""
    if len(matrix) == 1:
        return np.ones_like(matrix)
    if len(matrix) == 2:
        return np.array([[matrix[1, 1], -matrix[1, 0]], [-matrix[0, 1], matrix[0, 0]]])
    return np.stack([np.cross(matrix[:, a - 2], matrix[:, a - 1], axis=0) for a in range(3)], axis=1)


def _scalar_tables(element: Element, points: Array) -> tuple[Array, Array]:
    """The (1, points, functions) values and the (dim, points, functions) reference gradients."""
    return element.tabulate(points)[None], np.array([element.tabulate(points, (a,)) for a in range(element.cell.dim)])
