"""Quadrature points with the means to integrate a term on them: on a grid, or cell by cell of the mesh."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, issparse

from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.forms.lowering import Domain
from femlite.mesh.points import CellPoints, Points
from femlite.spaces.elements.runs import runs_of
from femlite.spaces.tensor.axis import Line, Map, along, outer_rows, row_products, scale_rows, spread
from femlite.spaces.tensor.bands import Bands
from femlite.spaces.tensor.cuboid import Cuboid
from femlite.spaces.tensor.integrator import Factor
from femlite.spaces.tensor.points import GridPoints, pieces, scattered_lines
from femlite.support.arrays import Array, is_finite, slices
from femlite.support.limits import check_size

_POINTS_A_PATCH = 1 << 18
_BANDED_FROM = 10_000  # unknowns
_MOST_BANDS = 9  # of one term: as many as a mixed derivative has in differences


class Patch(ABC):
    """Points and weights. A coefficient `c` comes as values that broadcast to the shape of the points."""

    points: Points

    def coefficient(self, at: Evaluator, node: Node) -> Any:
        return at.finite(node)

    def integrate(self, c: Any, factors: Sequence[Factor]) -> Any:
        """∫ c, ∫ c v or ∫ c u v, for no factor, one or two."""
        return getattr(self, ("total", "load", "matrix")[len(factors)])(c, *factors)

    @abstractmethod
    def total(self, c: Any) -> Any: ...

    @abstractmethod
    def load(self, c: Any, test: Factor) -> Array: ...

    @abstractmethod
    def matrix(self, c: Any, test: Factor, trial: Factor) -> Any: ...


class GridPatch(Patch):
    """A product of one rule an axis, summed one axis at a time. With `cells`, only the points in them count.

    `shares` are factors to the weights.
    """

    points: GridPoints

    def __init__(self, points: GridPoints, cells: Array | None = None, shares: Array | None = None) -> None:
        self.points, self.lines = points, points.lines
        self._shares = shares if cells is None else np.isin(points.location[0], cells)  # type: ignore[arg-type]
        self._couplings: dict[tuple[Factor, Factor], _Coupling] = {}

    def coefficient(self, at: Evaluator, node: Node) -> Any:
        if self._shares is None:
            return at.finite(node)
        values = np.where(self._shares, at(node), 0) * self._shares
        return values if is_finite(values) else at.finite(node)

    @property
    def weights(self) -> Array:
        return reduce(np.multiply, spread([line.weights for line in self.lines]))

    def total(self, c: Any) -> Any:
        return self._contract(c, [lambda a: a.sum(axis=0, keepdims=True)] * len(self.lines)).item()

    def load(self, c: Any, test: Factor) -> Array:
        return self._contract(c, test.basis.transforms(self.lines, test.derivatives, backward=True)).ravel()

    def matrix(self, c: Any, test: Factor, trial: Factor) -> Any:
        if len(self.lines) == 1:
            (left,), (right,) = (factor.basis.tables(self.lines, factor.derivatives) for factor in (test, trial))
            if not issparse(left):
                return csr_array(left.T @ scale_rows(self.lines[0].weights * c, right))
        if (test, trial) not in self._couplings:
            self._couplings[test, trial] = _Coupling(self.lines, test, trial)
        coupling = self._couplings[test, trial]
        return coupling.matrix(self._contract(c, coupling.maps))

    def _contract(self, c: Any, maps: Sequence[Map]) -> Array:
        """Apply one map an axis to the weighted coefficient, which is not spread along an axis where it is constant."""
        if len(maps) == 1:
            return maps[0](self.lines[0].weights * c)

        def weighted(line: Line, apply: Map) -> Map:
            return lambda a: apply(line.weights)[:, None] * a if len(a) == 1 else apply(scale_rows(line.weights, a))

        c, axes = np.reshape(c, (1,) * (len(maps) - np.ndim(c)) + np.shape(c)), range(len(maps))
        varying = [axis for axis in reversed(axes) if c.shape[-1 - axis] > 1]
        for axis in (*varying, *(axis for axis in axes if axis not in varying)):
            c = along(c, axis, weighted(self.lines[axis], maps[axis]))
        return c


class _Coupling:
    """Which test and trial functions meet along each axis, and where their products go in the matrix."""

    def __init__(self, lines: Sequence[Line], test: Factor, trial: Factor) -> None:
        tables = [*zip(*(factor.basis.tables(lines, factor.derivatives) for factor in (test, trial)), strict=True)]
        products = [row_products(left, right) for left, right in tables]
        pairs = [np.unique(own.indices) for own in products]  # each is row·width + column
        rows, columns = zip(*map(np.divmod, pairs, trial.basis.shape[::-1]), strict=True)
        check_size("entries", prod(map(len, rows)), "The number of entries in the matrix")
        self._shape, self._offsets = test.basis.shape, _few_offsets(rows, columns, test, trial)
        self.maps: list[Map] = []  # from weighted values to one integral for each pair that meets
        for axis, own in enumerate(products):
            places, count = np.searchsorted(pairs[axis], own.indices), len(pairs[axis])
            if self._offsets is not None:  # diagonal by diagonal
                offsets, size = self._offsets[axis], self._shape[-1 - axis]
                slots = np.searchsorted(offsets, columns[axis] - rows[axis]) * size + rows[axis]
                places, count = slots[places], len(offsets) * size
            table = csr_array((own.data, places, own.indptr), shape=(own.shape[0], count))
            self.maps.append((table if issparse(tables[axis][0]) else table.toarray()).T.__matmul__)
        if self._offsets is not None:
            return

        def numbers(indices: Sequence[Array], shape: tuple[int, ...]) -> Array:
            strides = np.cumprod([1, *shape[:0:-1]], dtype=np.int32)
            return reduce(
                np.add,
                spread([index.astype(np.int32) * stride for index, stride in zip(indices, strides, strict=True)]),
            ).ravel()

        i, j = numbers(rows, test.basis.shape), numbers(columns, trial.basis.shape)
        shape = test.basis.size, trial.basis.size
        self._order = coo_array(
            (np.arange(len(i), dtype=np.int32 if len(i) < 2**31 else np.int64), (i, j)), shape=shape
        ).tocsr()

    def matrix(self, entries: Array) -> csr_array | Bands:
        if self._offsets is not None:
            return Bands.of(entries, self._offsets, self._shape)
        order = self._order
        return csr_array((entries.take(order.data), order.indices.copy(), order.indptr.copy()), shape=order.shape)


def _few_offsets(rows: Sequence[Array], columns: Sequence[Array], test: Factor, trial: Factor) -> list[Array] | None:
    """The diagonals along each axis, if the matrix is large and square, and nearly fills a few."""
    if test.basis.shape != trial.basis.shape or test.basis.size < _BANDED_FROM:
        return None
    offsets = [np.unique(j - i) for i, j in zip(rows, columns, strict=True)]
    count = prod(map(len, offsets))
    return offsets if 0 < count <= _MOST_BANDS and count * test.basis.size <= 1.5 * prod(map(len, rows)) else None


class CellPatch(Patch):
    """Gauss points in cells or on facets of the mesh, for what does not follow the axes."""

    def __init__(self, box: Cuboid, points: CellPoints, weights: Array, two_sided: bool) -> None:
        self.points = points
        self._weights = weights[:, None] * points.scale
        self._lines = {side: scattered_lines(box, points.side(side)) for side in "+-" if two_sided}
        self._plain = self._lines["+"] if two_sided else scattered_lines(box, points)

    def total(self, c: Any) -> Any:
        return self._weighted(c).sum()

    def load(self, c: Any, test: Factor) -> Array:
        weighted, total = self._weighted(c), 0
        for span, lines in self._pieces(test, test.basis.block_length):
            tables = test.basis.tables(lines, test.derivatives)
            if len(tables) == 1 or issparse(tables[0]):
                total = total + reduce(row_products, tables[::-1]).T @ weighted[span]
            else:
                total = total + (tables[-1].T @ scale_rows(weighted[span], outer_rows(tables[:-1]))).ravel()
        return np.asarray(total)

    def matrix(self, c: Any, test: Factor, trial: Factor) -> Any:
        weighted, parts = self._weighted(c), []
        runs = (self._pieces(factor, test.basis.block_length) for factor in (test, trial))
        for (span, left), (_, right) in zip(*runs, strict=True):
            rows = test.basis.scattered_table(left, test.derivatives)
            parts.append(rows.T @ (diags_array(weighted[span]) @ trial.basis.scattered_table(right, trial.derivatives)))
        return csr_array(sum(parts[1:], parts[0]))

    def _weighted(self, c: object) -> Array:
        return np.broadcast_to(self._weights * c, self.points.shape).ravel()

    def _pieces(self, factor: Factor, length: int) -> list[tuple[slice, list[Line]]]:
        return pieces(self._lines[factor.side] if factor.side else self._plain, length)


def cell_ranges(box: Cuboid, domain: Domain) -> tuple[Array, Array]:
    """(dim, entities): where each cell or facet of a domain starts and stops, as fractions of the box."""
    topology = box.mesh.topology
    vertices = topology.cells if domain.kind == "dx" else topology.facets.vertices
    fractions = (topology.coordinates - box.limits[:, :1]) / np.diff(box.limits)
    corners = fractions.take(vertices if domain.entities is None else vertices[:, np.asarray(domain.entities)], axis=1)
    return corners.min(axis=1), corners.max(axis=1)


def cell_patches(box: Cuboid, domain: Domain, degrees: Array) -> Iterator[CellPatch]:
    """Patches that are exact on each cell or facet of a domain up to its degree."""
    mesh = box.mesh
    entities = np.arange(len(degrees)) if domain.entities is None else domain.entities
    degrees = np.where(degrees > 16, degrees | 3, degrees)  # few different rules
    for degree in np.unique(degrees):
        for run in runs_of(mesh, replace(domain, entities=entities[degrees == degree])):
            rule = run.shape.rule(int(degree) + run.curved)
            embedded = run.embed(rule.points)
            for block in slices(run.size, _POINTS_A_PATCH // len(rule.weights)):
                yield CellPatch(box, run.points(embedded, block), rule.weights, len(run.sides) == 2)
