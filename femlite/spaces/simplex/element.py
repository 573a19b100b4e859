"""The Lagrange element on the reference simplex of any dimension."""

from __future__ import annotations

from functools import cache, partial, reduce
from itertools import product

import numpy as np

from femlite.arrays import Array
from femlite.errors import SpaceError
from femlite.mesh.topology import local_entities
from femlite.spaces.quadrature import Rule, lobatto_points, simplex_rule
from femlite.spaces.simplex.polynomials import bernstein, orthogonal

_STEP = 2.0**-100


class Element:
    """The nodal basis of one degree. Nodes are listed by vertex, then by edge, and so on up to the interior.

    On edges the nodes are Gauss–Lobatto points, and inside they are blended from those (Blyth and Pozrikidis),
    which keeps high degrees well conditioned.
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
        self._modes = partial(bernstein if degree <= 4 else orthogonal, self._indices)
        self._coefficients = np.linalg.inv(self._modes(self.nodes))
        # A derivative is a polynomial too, so it follows from its values at the nodes. A complex step finds those.
        steps = (self._modes(self.nodes + 1j * _STEP * axis[:, None]).imag / _STEP for axis in np.eye(dim))
        self._slopes = [modes @ self._coefficients for modes in steps]
        self._tables: dict[tuple[bytes, tuple[int, ...]], Array] = {}

    def tabulate(self, reference: Array, derivatives: tuple[int, ...] = ()) -> Array:
        """(..., nodes): a reference derivative of each basis function at (dim, ...) points."""
        coefficients = reduce(np.matmul, (self._slopes[axis] for axis in derivatives), self._coefficients)
        return self._modes(reference) @ coefficients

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


element = cache(Element)
