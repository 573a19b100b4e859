"""The finite element: a span of polynomials, degrees of freedom on the entities of a cell, and a map."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from femlite.errors import SpaceError
from femlite.reference.cells import Entity, ReferenceCell
from femlite.reference.polynomials import polynomials
from femlite.reference.quadrature import Rule
from femlite.support.arrays import Array


class Map(Enum):
    """How a function f̂ on the reference cell becomes one on a cell whose Jacobian is J."""

    IDENTITY = "f = f̂"
    COVARIANT = "f = J⁻ᵀ f̂, which keeps tangential parts"
    CONTRAVARIANT = "f = J f̂ / det J, which keeps normal fluxes"


class Freedom(NamedTuple):
    """A degree of freedom: the functional f ↦ Σ weights · f(points). All cells that have its `entity` share it.

    With a `normal`, it takes the slope of f instead, along the unit normal which that reference normal is mapped to.
    """

    entity: Entity
    points: Array  # (dim, points)
    weights: Array  # (components, points)
    label: tuple[int, ...] = ()  # for a node: a whole number for each vertex, which tells it in any numbering
    normal: tuple[float, ...] = ()

    @staticmethod
    def value_at(point: Array, entity: Entity, label: tuple[int, ...]) -> Freedom:
        return Freedom(entity, point[:, None], np.ones((1, 1)), label)


class Functionals(NamedTuple):
    """Some degrees of freedom together, which sample each of their points once."""

    points: Array  # (dim, points)
    weights: Array  # (freedoms, components, points)
    normals: dict[int, tuple[float, ...]]  # of those that are slopes


class Element:
    """The functions in a span that each give 1 to one degree of freedom, and 0 to the others.

    The `freedoms` are put in the order of the cell's entities; those of one entity keep theirs. `span` gives the
    (functions, components, points) values of polynomials of at most this `degree`, by default of all such scalars.
    They need not be independent.
    `smoothness` is the highest derivative that is continuous between cells, and −1 if the values jump.
    """

    def __init__(
        self,
        cell: ReferenceCell,
        degree: int,
        freedoms: Sequence[Freedom],
        smoothness: int,
        span: Callable[[Array], Array] | None = None,
        mapping: Map = Map.IDENTITY,
    ) -> None:
        places = {entity: place for place, entity in enumerate(chain(*cell.entities))}
        freedoms = sorted(freedoms, key=lambda freedom: places[freedom.entity])
        self.cell, self.degree, self.freedoms = cell, degree, tuple(freedoms)
        self.smoothness, self.mapping, self.size = smoothness, mapping, len(freedoms)
        self.shape = () if mapping is Map.IDENTITY else (cell.dim,)
        self.total_degree = degree * len(cell.factors)
        homes = np.array([places[freedom.entity] for freedom in freedoms])
        self.on_entity = {entity: np.flatnonzero(homes == place) for entity, place in places.items()}
        # By dimension: the most degrees of freedom that one entity has.
        self.counts = tuple(max(len(self.on_entity[entity]) for entity in entities) for entities in cell.entities)
        self.on_facets = [self.within(facet) for facet in cell.facets]
        self.has_slopes = any(freedom.normal for freedom in freedoms)
        self.is_nodal = not self.has_slopes and all(
            f.weights.shape == (1, 1) and f.weights.item() == 1 for f in freedoms
        )
        self._functionals: dict[tuple[int, ...], Functionals] = {}
        self.points = self.points_of()  # (dim, points)
        self._polynomials = polynomials(cell, degree)
        self._coefficients = self._dual_basis(span)
        self._tables: dict[tuple[bytes, tuple[int, ...], int], Array] = {}

    def points_of(self, chosen: Array | None = None) -> Array:
        """(dim, points): where some degrees of freedom look, by default all. Nodes come in their order."""
        if not self.is_nodal:
            return self.functionals(chosen).points
        return np.hstack([self.freedoms[i].points for i in (range(self.size) if chosen is None else chosen)])

    def functionals(self, chosen: Array | None = None) -> Functionals:
        """Some degrees of freedom, by default all."""
        key = tuple(range(self.size) if chosen is None else chosen.tolist())
        if key not in self._functionals:
            freedoms = [self.freedoms[i] for i in key]
            sets = {freedom.points.tobytes(): freedom.points for freedom in freedoms}
            starts = dict(zip(sets, accumulate((x.shape[1] for x in sets.values()), initial=0), strict=False))
            points = np.hstack(list(sets.values()))
            weights = np.zeros((len(key), len(freedoms[0].weights), points.shape[1]))
            for row, freedom in zip(weights, freedoms, strict=True):
                row[:, starts[freedom.points.tobytes()] :][:, : freedom.points.shape[1]] = freedom.weights
            normals = {row: freedom.normal for row, freedom in enumerate(freedoms) if freedom.normal}
            self._functionals[key] = Functionals(points, weights, normals)
        return self._functionals[key]

    def within(self, entity: Entity) -> Array:
        """The degrees of freedom on an entity and on its rim."""
        return np.flatnonzero([set(freedom.entity) <= set(entity) for freedom in self.freedoms])

    def _dual_basis(self, span: Callable[[Array], Array] | None) -> Array | None:
        """(components, polynomials, functions), or None if the functions are the cardinal polynomials themselves."""
        cardinal = self._polynomials
        if span is None and self.is_nodal and np.array_equal(self.points, cardinal.points):
            return None
        spanned = np.eye(cardinal.size)[:, None] if span is None else np.asarray(span(cardinal.points))
        _, sizes, rows = np.linalg.svd(spanned.reshape(len(spanned), -1), full_matrices=False)
        spanned = rows[sizes > 1e-10 * sizes[0]].reshape(-1, *spanned.shape[1:])
        points, weights, normals = self.functionals()
        moments = weights @ cardinal.tabulate(points)  # (freedoms, components, polynomials)
        for row, normal in normals.items():
            slopes = sum(n * cardinal.tabulate(points, (axis,)) for axis, n in enumerate(normal))
            moments[row] = weights[row] @ slopes / np.linalg.norm(normal)
        seen = np.tensordot(moments, spanned, axes=([1, 2], [1, 2]))
        if len(seen) != len(spanned) or np.linalg.matrix_rank(seen) < len(seen):
            raise SpaceError(
                f"{len(seen)} degrees of freedom do not determine a span of {len(spanned)} functions of degree "
                f"{self.degree}. Give as many independent ones, and the highest degree in the span."
            )
        return np.tensordot(spanned, np.linalg.inv(seen), axes=(0, 0))

    def tabulate(self, points: Array, derivatives: tuple[int, ...] = (), component: int = 0) -> Array:
        """(..., functions): a derivative of one component of each function, at (dim, ...) reference points."""
        table = self._polynomials.tabulate(points, derivatives)
        return table if self._coefficients is None else table @ self._coefficients[component]

    def table(self, points: Array, derivatives: tuple[int, ...], component: int = 0) -> Array:
        """`tabulate` for the few (dim, points) sets that come again and again."""
        key = points.tobytes(), derivatives, component
        if key not in self._tables:
            self._tables[key] = self.tabulate(points, derivatives, component)
        return self._tables[key]

    def nodal_rule(self) -> Rule:
        """Quadrature on the nodes themselves."""
        points, weights = self.cell.rule(self.degree)
        weights = weights @ self.tabulate(points)
        if not self.is_nodal or weights.min() < 1e-12:
            raise SpaceError(
                f"rule='nodal' would give some nodes of degree {self.degree} on {self.cell.plural} no positive weight, "
                "and so a singular or indefinite mass matrix. Lump with degree 1, or leave the rule out."
            )
        return Rule(self.points, weights)
