"""The reference cells. Everything that depends on the shape of a cell is asked of one of these."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, combinations
from math import comb, factorial, prod

import numpy as np

from femlite.reference.quadrature import Rule, simplex_rule
from femlite.support.arrays import Array

Entity = tuple[int, ...]
"""A vertex, an edge, a face or the cell itself, by its vertices. Those of a quadrilateral run round it."""


class ReferenceCell:
    """A simplex, or a product of simplices. Points in it are (dim, ...) arrays.

    A degree counts in each of the `factors` by itself, so on a quadrilateral in each direction.
    """

    factors: tuple[Simplex, ...]
    corners: Sequence[tuple[int, ...]]  # for each vertex, that of each factor
    vertices: Array  # (dim, vertices)
    entities: tuple[tuple[Entity, ...], ...]  # by dimension
    outline: tuple[Entity, ...]  # the `middles` as files and `Mesh.midpoints` list them

    def __init__(self, name: str) -> None:
        self.name, (self.dim, self.vertex_count) = name, self.vertices.shape
        self.plural = name.replace("hedron", "hedra") if name.endswith("hedron") else f"{name}s"
        self.measure = ("count", "length", "area", "volume")[self.dim]  # for messages
        self.is_simplex = len(self.factors) == 1
        self.volume = 1 / prod(factorial(factor.dim) for factor in self.factors)

    @property
    def facets(self) -> tuple[Entity, ...]:
        return self.entities[self.dim - 1]

    @property
    def edges(self) -> tuple[Entity, ...]:
        return self.entities[1]

    @cached_property
    def middles(self) -> tuple[Entity, ...]:
        """The entities that have a node in a cell of second order: edges, quadrilaterals and a hexahedron."""
        return tuple(e for dim, row in enumerate(self.entities) for e in row if dim and len(e) == 2**dim)

    @property
    def centroid(self) -> Array:
        return self.vertices.mean(axis=1)

    def facet_shape(self, facet: int) -> ReferenceCell:
        return SHAPES[self.dim - 1, len(self.facets[facet])]

    def spanned_by(self, vertices: Iterable[int]) -> Entity:
        """The smallest entity that has these vertices."""
        wanted = set(vertices)
        return next(entity for entity in chain(*self.entities) if wanted <= set(entity))

    def split(self, points: Array) -> list[Array]:
        """The coordinates in each factor."""
        if self.is_simplex:
            return [points]
        return np.split(points, np.cumsum([factor.dim for factor in self.factors[:-1]], dtype=int))

    def weights(self, points: Array) -> Array:
        """(vertices, ...): the share of each vertex in each point. All are positive inside the cell."""
        return self.lattice_weights(points, 1)

    def lattice_weights(self, indices: Array, steps: int) -> Array:
        """The `weights` of lattice points, times `steps` for each factor, as whole numbers."""
        shares = [np.concatenate([steps - x.sum(axis=0, keepdims=True), x]) for x in self.split(indices)]
        if self.is_simplex:
            return shares[0]
        return np.prod([share[own] for share, own in zip(shares, np.transpose(self.corners), strict=True)], axis=0)

    def depths(self, points: Array) -> Array:
        """(facets, ...): linear functions that are 0 on a facet each, and rise to 1 across the cell."""
        return (self._levels - np.tensordot(self.normals, points, axes=1).T).T

    @cached_property
    def normals(self) -> Array:
        """(facets, dim): outward, and as long as the facet is large beside its own reference cell."""
        off = [[vertex not in facet for facet in self.facets] for vertex in range(self.vertex_count)]
        planes = np.linalg.lstsq(np.column_stack([self.vertices.T, np.ones(len(off))]), np.array(off, float), None)[0]
        return 0.0 - planes[:-1].T.round()

    @cached_property
    def _levels(self) -> Array:
        return (self.normals @ self.vertices).max(axis=1)

    @cached_property
    def facet_turns(self) -> Array:
        """(facets,): whether the cell lies on the negative side of the facet, as its vertices orient it."""
        spans = [
            self.vertices[:, [f[k] for k in (1, -1)[: self.dim - 1]]] - self.vertices[:, f[:1]] for f in self.facets
        ]
        return np.linalg.det(np.concatenate([self.normals[..., None], spans], axis=2)) < 0

    def on_facet(self, facet: int, points: Array, order: Sequence[int] | None = None) -> Array:
        """Points of a facet's own reference cell, put on it. `order` lists its vertices another way round."""
        corners = self.vertices[:, self.facets[facet]]
        return (corners if order is None else corners[:, list(order)]) @ self.facet_shape(facet).weights(points)

    def rule(self, degree: int) -> Rule:
        """Quadrature that is exact up to a degree."""
        rules = [simplex_rule(factor.dim, degree) for factor in self.factors]
        if self.is_simplex:
            return rules[0]
        weights = _all_choices([rule.weights[None] for rule in rules]).prod(axis=0)
        return Rule(_all_choices([rule.points for rule in rules]), weights)

    def polynomial_count(self, degree: int) -> int:
        return prod(comb(degree + factor.dim, factor.dim) for factor in self.factors)

    def lattice(self, steps: int) -> Array:
        """(dim, points): whole numbers that, divided by `steps`, are evenly spaced over the cell."""
        indices = np.indices((steps + 1,) * self.dim).reshape(self.dim, -1)
        return indices[:, (self.lattice_weights(indices, steps) >= 0).all(axis=0)]

    def lattice_cells(self, steps: int) -> Array:
        """(dim, small cells, vertices): the cells between the lattice points. They all turn the way this one does."""
        pairs = zip(self.factors, np.transpose(self.corners), strict=True)
        return _all_choices([factor.lattice_cells(steps)[..., own] for factor, own in pairs])

    def __reduce__(self) -> str:
        return self.name.upper()

    def __repr__(self) -> str:
        return self.name.upper()


class Simplex(ReferenceCell):
    """It has a vertex at the origin and one on each axis. The vertices of each entity ascend.

    >>> TRIANGLE.entities[1], TRIANGLE.facet_shape(0).name
    (((0, 1), (0, 2), (1, 2)), 'interval')
    """

    def __init__(self, name: str, dim: int, outline: tuple[Entity, ...]) -> None:
        self.factors, self.corners, self.outline = (self,), [(vertex,) for vertex in range(dim + 1)], outline
        self.vertices = np.eye(dim + 1)[1:]
        self.entities = tuple(tuple(combinations(range(dim + 1), size)) for size in range(1, dim + 2))
        super().__init__(name)

    def lattice_cells(self, steps: int) -> Array:
        starts = np.indices((steps,) * self.dim).reshape(self.dim, -1, 1)
        level, offsets = starts.sum(axis=0)[:, 0], self.vertices.astype(int)[:, None]
        cells = [starts[:, level < steps] + offsets]
        if self.dim == 2:
            cells.append(starts[:, level < steps - 1] + 1 - offsets)
        if self.dim == 3:  # between the upright ones lie octahedra, each cut round a diagonal, and inverted tetrahedra
            ring = [(0, 1, 0), (1, 1, 0), (1, 0, 1), (0, 0, 1)]
            quarters = [np.transpose([(1, 0, 0), (0, 1, 1), ring[k], ring[k - 1]])[:, None] for k in range(4)]
            cells += [starts[:, level < steps - 1] + quarter for quarter in quarters]
            cells.append(starts[:, level < steps - 2] + 1 - offsets[..., [0, 2, 1, 3]])
        return np.concatenate(cells, axis=1)


class Product(ReferenceCell):
    """Its vertices, edges and faces are in VTK's order. Each is given as a word of digits."""

    def __init__(self, name: str, factors: tuple[Simplex, ...], corners: str, *between: str) -> None:
        self.factors, self.corners = factors, _rows(corners)
        self.vertices = np.vstack(
            [f.vertices[:, own] for f, own in zip(factors, np.transpose(self.corners), strict=True)]
        )
        numbers = range(len(self.corners))
        self.entities = (tuple((vertex,) for vertex in numbers), *map(_rows, between), (tuple(numbers),))
        super().__init__(name)
        self.outline = self.middles


def _rows(words: str) -> tuple[Entity, ...]:
    return tuple(tuple(map(int, word)) for word in words.split())


def _all_choices(tables: Sequence[Array]) -> Array:
    """From (rows, choices, ...) tables, the rows of all for each way to take one choice from each."""
    picks = np.indices([table.shape[1] for table in tables]).reshape(len(tables), -1)
    return np.concatenate([table[:, pick] for table, pick in zip(tables, picks, strict=True)])


POINT = Simplex("point", 0, ())
INTERVAL = Simplex("interval", 1, _rows("01"))
TRIANGLE = Simplex("triangle", 2, _rows("01 12 20"))
TETRAHEDRON = Simplex("tetrahedron", 3, _rows("01 12 20 03 13 23"))
QUADRILATERAL = Product("quadrilateral", (INTERVAL,) * 2, "00 10 11 01", "01 12 23 30")
PRISM = Product(
    "prism", (TRIANGLE, INTERVAL), "00 10 20 01 11 21", "01 12 20 34 45 53 03 14 25", "0143 1254 2035 012 345"
)
HEXAHEDRON = Product(
    "hexahedron",
    (INTERVAL,) * 3,
    "000 100 110 010 001 101 111 011",
    "01 12 23 30 45 56 67 74 04 15 26 37",
    "0473 1265 0154 3762 0321 4567",
)

CELLS: dict[str, ReferenceCell] = {
    cell.name: cell for cell in (INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, PRISM, HEXAHEDRON)
}
"""The shapes that a mesh can have."""

SHAPES = {(cell.dim, cell.vertex_count): cell for cell in (POINT, *CELLS.values())}
"""Those of all entities, by their dimension and their number of vertices."""
