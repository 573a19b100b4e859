"""The coordinate element: the map from a reference cell to a cell of a mesh.

    x(ξ) = Σ_v w_v(ξ) x_v + Σ_m φ_m(ξ) bulge_m

The first sum is over the vertices, with the cell's `weights` w, and gives the straight cell. The second is over its
`middles`, with their Lagrange functions φ of degree 2. A bulge leads from the straight cell's node to the true one.
Corners are (space, vertices, ...) arrays and Jacobians (space, dim, ...); on a surface, space has one axis more.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from femlite.reference.cells import ReferenceCell
from femlite.reference.element import Element
from femlite.reference.lagrange import lagrange
from femlite.support.arrays import Array


class CoordinateElement:
    def __init__(self, cell: ReferenceCell) -> None:
        self.cell = cell

    def jacobian(self, corners: Array) -> Array:
        """∂x_i/∂ξ_a at the centroid of the straight cell. In a simplex it is the same everywhere."""
        steps = corners[:, 1:] - corners[:, :1]
        return steps if self.cell.is_simplex else np.einsum("av,iv...->ia...", self._slopes[:, 1:], steps)

    def twist(self, corners: Array) -> Array:
        """(space, vertices, ...): by how much the straight cell's corners miss those of an affine one."""
        steps = corners - corners[:, :1]
        misses = steps - np.einsum("ia...,av->iv...", self.jacobian(corners), self.cell.vertices)
        return misses - misses.mean(axis=1, keepdims=True)

    def angles(self, corners: Array) -> Array:
        """(vertices, ...): the angle at each vertex of straight cells. It is π on an interval, and solid in a solid."""
        if self.cell.dim == 1:
            return np.full(corners.shape[1:], np.pi)
        found = []
        for vertex in range(self.cell.vertex_count):
            spokes = corners[:, [sum(edge) - vertex for edge in self.cell.edges if vertex in edge]]
            spokes = spokes - corners[:, vertex, None]
            found.append((_plane_angle if self.cell.dim == 2 else _solid_angle)(spokes))
        return np.array(found)

    def functions(self, order: int) -> tuple[Element, slice]:
        """The w (order 1) or the φ (order 2), as some functions of an element."""
        return lagrange(self.cell, order), slice(self.cell.vertex_count * (order - 1), None)

    @cached_property
    def completion(self) -> Array:
        """(middles, edges): all bulges of a cell that has only those of its edges, which is called serendipity."""
        middles, edges = self.cell.middles, self.cell.edges
        return np.array([[2 * (set(edge) <= set(middle)) / len(middle) for edge in edges] for middle in middles])

    @cached_property
    def _slopes(self) -> Array:
        return np.array([lagrange(self.cell, 1).tabulate(self.cell.centroid, (a,)) for a in range(self.cell.dim)])


coordinate_element = cache(CoordinateElement)


def exact_position(corners: Array, weights: Array) -> Array:
    """x in the straight cell. A point on a vertex, or on an edge along an axis, gets that very coordinate."""
    nearest = np.take_along_axis(corners, weights.argmax(axis=0)[None, None], axis=1)
    return nearest[:, 0] + ((corners - nearest) * weights).sum(axis=1)


def cross_of(jacobian: Array) -> Array:
    """(3, ...): the cross product of the two columns, which is normal to a surface."""
    a, b = jacobian[:, 0], jacobian[:, 1]
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def polygon_normals(corners: Array) -> Array:
    """(3, ...): twice the vector area of triangles or quadrilaterals with these (3, vertices, ...) corners."""
    return cross_of(np.stack([corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]], axis=1))


def determinant(matrix: Array) -> Array:
    """The determinants of matrices stored as (rows, columns, ...). For a surface it is √det JᵀJ."""
    if len(matrix) > matrix.shape[1]:
        return np.hypot.reduce(cross_of(matrix))
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    return sum((matrix[0, j] * _cofactor(matrix, 0, j) for j in (1, 2)), matrix[0, 0] * _cofactor(matrix, 0, 0))


def inverse(matrix: Array) -> Array:
    """The inverses of matrices stored as (rows, columns, ...). For a surface it is the pseudo-inverse."""
    if len(matrix) > matrix.shape[1]:
        normal = cross_of(matrix)
        return inverse(np.concatenate([matrix, (normal / np.hypot.reduce(normal))[:, None]], axis=1))[:2]
    if len(matrix) == 1:
        return 1 / matrix
    if len(matrix) == 2:
        result = np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])
        result /= determinant(matrix)
        return result
    result = np.array([[_cofactor(matrix, j, i) for j in range(3)] for i in range(3)])
    result /= (matrix[0] * result[:, 0]).sum(axis=0)
    return result


def _cofactor(matrix: Array, i: int, j: int) -> Array:
    """Of 3 × 3 matrices."""
    return matrix[i - 2, j - 2] * matrix[i - 1, j - 1] - matrix[i - 2, j - 1] * matrix[i - 1, j - 2]


def _plane_angle(edges: Array) -> Array:
    """Between two (space, edges, ...) vectors."""
    return np.arctan2(np.abs(determinant(edges)), (edges[:, 0] * edges[:, 1]).sum(axis=0))


def _solid_angle(edges: Array) -> Array:
    """Between three, by the formula of Van Oosterom and Strackee."""
    lengths = np.linalg.norm(edges, axis=0)
    products = sum((edges[:, k - 1] * edges[:, k - 2]).sum(axis=0) * lengths[k] for k in range(3))
    return 2 * np.arctan2(np.abs(determinant(edges)), lengths.prod(axis=0) + products)
