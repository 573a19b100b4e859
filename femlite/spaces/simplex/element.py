"""The Lagrange element on the reference simplex of any dimension."""

from __future__ import annotations

from functools import cache
from itertools import product
from math import factorial, prod
from typing import Any

import numpy as np

from femlite.arrays import Array
from femlite.errors import SpaceError
from femlite.mesh.geometry import barycentric
from femlite.mesh.topology import local_entities
from femlite.spaces.quadrature import Rule, lobatto_points, simplex_rule


class Element:
    """The nodal basis of one degree. Nodes are listed by vertex, then by edge, and so on up to the interior.

    On edges the nodes are Gauss–Lobatto points, and inside they are blended from those (Blyth and Pozrikidis),
    which keeps high degrees well conditioned. The basis is expanded in Bernstein polynomials.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree = dim, degree
        self._indices: list[tuple[int, ...]] = [(0,) * (dim + 1)] if degree == 0 else []
        self.nodes_inside = []  # by entity dimension: how many nodes lie inside one entity
        for entity_dim in range(dim + 1):
            inside = [i for i in product(range(degree, 0, -1), repeat=entity_dim + 1) if sum(i) == degree]
            self.nodes_inside.append(len(inside))
            for vertices, index in product(local_entities(dim, entity_dim), inside):
                self._indices.append(tuple(dict(zip(vertices, index, strict=True)).get(v, 0) for v in range(dim + 1)))
        self.size = len(self._indices)
        support = np.array(self._indices).T > 0 if degree else np.ones((dim + 1, 1), bool)  # (dim + 1, nodes)
        spaced = lobatto_points(degree)[np.array(self._indices).T]
        self.nodes = (support * (spaced + (1 - spaced.sum(axis=0)) / support.sum(axis=0)))[1:]  # (dim, nodes)
        self.facet_nodes = [np.flatnonzero(~support[dim - facet]) for facet in range(dim + 1)]
        self._coefficients = np.linalg.inv(self._bernstein(self.nodes, ()))
        self._tables: dict[tuple[bytes, tuple[int, ...]], Array] = {}

    def tabulate(self, reference: Array, derivatives: tuple[int, ...] = ()) -> Array:
        """(..., nodes): a reference derivative of each basis function at (dim, ...) points."""
        return self._bernstein(reference, derivatives) @ self._coefficients

    def table(self, reference: Array, derivatives: tuple[int, ...]) -> Array:
        """`tabulate` for the few (dim, points) sets that come again and again."""
        key = reference.tobytes(), derivatives
        if key not in self._tables:
            self._tables[key] = self.tabulate(reference, derivatives)
        return self._tables[key]

    def nodal_rule(self) -> Rule:
        """Quadrature on the nodes themselves."""
        points, weights = simplex_rule(self.dim, self.degree)
        weights = weights @ self.tabulate(points)
        if weights.min() < 1e-12:
            raise SpaceError(
                f"rule='nodal' would give some nodes of degree {self.degree} on triangles no positive weight, and so "
                "a singular or indefinite mass matrix. Lump with degree 1, or leave the rule out."
            )
        return Rule(self.nodes, weights)

    def _bernstein(self, reference: Array, derivatives: tuple[int, ...]) -> Array:
        """With b_α = λ^α/α!, the derivative along axis a is b_(α − e_(a+1)) − b_(α − e_0)."""
        weights = barycentric(reference)

        def term(index: tuple[int, ...], axes: tuple[int, ...]) -> Any:
            if min(index) < 0:
                return np.zeros(reference.shape[1:])
            if not axes:
                return prod(weight**k for weight, k in zip(weights, index, strict=True)) / prod(map(factorial, index))
            up, down = (tuple(k - (v == vertex) for v, k in enumerate(index)) for vertex in (axes[0] + 1, 0))
            return term(up, axes[1:]) - term(down, axes[1:])

        return float(factorial(self.degree)) * np.stack([term(index, derivatives) for index in self._indices], axis=-1)


element = cache(Element)
