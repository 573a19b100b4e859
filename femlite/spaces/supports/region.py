"""Finite elements on a region."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from femlite.forms.graph.evaluation import Evaluator
from femlite.mesh.points import CellPoints, Points, ReferencePoints
from femlite.spaces.basis import Sampler, Scratch, Ties, Trace
from femlite.spaces.elements.basis import ElementBasis
from femlite.spaces.families import make_basis, new_basis
from femlite.spaces.sampling import Averaging, Sloping
from femlite.spaces.supports.base import PartialBasis
from femlite.spaces.supports.support import Support
from femlite.support.arrays import Array


class RegionBasis(PartialBasis):
    """The `inner` basis, on the region as a mesh of its own, continued by zero. The rim belongs to the region."""

    support: Support

    def __init__(self, support: Support, family: str, degree: int) -> None:
        super().__init__(support.mesh, family, degree)
        self.support, self.submesh = support, support.submesh
        self.inner = inner = cast(ElementBasis, new_basis(self.submesh.mesh, family, degree))
        if self.mesh.is_surface and inner.value_shape:
            self.submesh.mesh.orientation = self.mesh.orientation[self.submesh.cells]
        self.size, self.value_shape, self.order, self.is_broken = (
            inner.size,
            inner.value_shape,
            inner.order,
            inner.is_broken,
        )
        self.element, self.elements, self.polynomial_degree = (
            inner.element,
            self.whole.elements,
            inner.polynomial_degree,
        )
        self.smoothness_within, self.derivatives, self.rule_degree = (
            inner.smoothness,
            inner.derivatives,
            inner.rule_degree,
        )

    def _number(self, order: Array | None) -> None:
        self.inner._number(order)
        self.inner.follows_points, self.order = False, order

    @cached_property
    def whole(self) -> ElementBasis:
        """The same elements on the whole mesh."""
        return cast(ElementBasis, make_basis(self.mesh, self.family, self.degree).local)

    @cached_property
    def unknowns(self) -> Array:
        """(unknowns a cell, cells of the whole mesh), with zeros outside."""
        table = np.zeros((len(self.inner.unknowns), len(self.mesh.cells)), self.inner.unknowns.dtype)
        table[:, self.submesh.cells] = self.inner.unknowns
        return table

    def tabulate(self, points: Points, derivatives: tuple[int, ...], component: int = 0) -> csr_array:
        inner, inside = self._within(points)
        table = self.inner.tabulate(inner, derivatives, component)
        table.data[~np.repeat(np.broadcast_to(inside, points.shape).ravel(), np.diff(table.indptr))] = 0
        return table

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array | float:
        if scratch.prepared is None:
            inner, inside = self._within(at.points)
            scratch.prepared = Evaluator(inner), Scratch(), inside
        within, kept, inside = scratch.prepared
        if not inside.any():
            return 0.0
        found = self.inner.evaluate(values, derivatives, within, kept, component)
        return found if inside.all() else np.where(inside, found, 0)

    def _within(self, points: Points) -> tuple[Points, Array]:
        """The points in the submesh, and which of them truly lie there. The others get any place."""
        mesh, topology = self.submesh.mesh, self.mesh.topology
        if isinstance(points, ReferencePoints):
            cells, reference = points.take(self.submesh.ranks), points.location[1]
            doubtful = np.zeros((), bool)
            if isinstance(points, CellPoints) and points.facet is not None and not points.restricted:
                beside = topology.facet_sides[:, points.take(topology.facets.of_cells[points.facet])] % len(
                    self.mesh.cells
                )
                doubtful = (cells < 0) & self.support.mask[beside].any(axis=0)
            if isinstance(points, CellPoints) and (cells >= 0).any() and not doubtful.any():
                return CellPoints(mesh, np.where(cells < 0, cells.max(), cells)[0], reference[..., 0]), cells >= 0
        else:
            cells, reference, doubtful = np.full((), -1), np.zeros((mesh.dim, *points.shape)), np.ones((), bool)
        if doubtful.any():
            cells, doubtful = np.array(np.broadcast_to(cells, points.shape)), np.broadcast_to(doubtful, points.shape)
            reference, chosen = np.array(np.broadcast_to(reference, (mesh.dim, *points.shape))), doubtful.ravel()
            nearby = None if points._origin is None else points._origin.inwards()[:, chosen]
            cells[doubtful], reference[:, doubtful] = mesh.locator.locate(points.stacked()[:, chosen], nearby)
        shape = (mesh.dim, *points.shape)
        return ReferencePoints(mesh, np.maximum(cells, 0), np.broadcast_to(reference, shape)), cells >= 0

    def lifted(self, sample: Sampler) -> Sampler:
        """Data are read in the region alone, so they may jump or end at its rim."""
        if isinstance(sample, Averaging):
            return Averaging(self.lifted(sample.sided), sample.central)
        if isinstance(sample, Sloping):
            return replace(sample, place=self.submesh.in_whole)
        return lambda points: sample(self.submesh.in_whole(points))

    def interpolate(self, sample: Sampler) -> Array:
        return self.inner.interpolate(self.lifted(sample))

    def sample_points(self) -> Iterator[Points]:
        return map(self.submesh.in_whole, self.inner.sample_points())

    def at_vertices(self, values: Array, component: int = 0) -> Array:
        result = np.zeros(self.mesh.topology.vertex_count, values.dtype)
        own = self.mesh.topology.vertex_rank[self.submesh.mesh.topology.vertex_order]
        result[own] = self.inner.at_vertices(values, component)
        return result

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        own = self.submesh.entities(self.mesh.dim - 1, facets), self.submesh.entities(0, vertices)
        return self._traced(self.inner.dirichlet(*own)) if self.is_broken or any(map(len, own)) else Trace.none()

    def slopes(self, facets: Array, vertices: Array) -> Trace:
        own = self.submesh.entities(self.mesh.dim - 1, facets), self.submesh.entities(0, vertices)
        return self._traced(self.inner.slopes(*own))

    def in_cells(self, cells: Array) -> Trace:
        return self._traced(self.inner.in_cells(np.setdiff1d(self.submesh.ranks[cells], -1)))

    def along_edges(self, edges: Array) -> Trace:
        own = self.submesh.entities(1, edges)
        return self._traced(self.inner.along_edges(own)) if len(own) else Trace.none()

    def on_rim(self) -> Trace:
        return self._traced(self.inner.on_rim())

    def _traced(self, trace: Trace) -> Trace:
        return Trace(trace.unknowns, lambda sample: trace.fit(self.lifted(sample)))

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        first, second = (self.submesh.entities(self.mesh.dim - 1, facets) for facets in (first, second))
        if len(first) and len(second):
            return self.inner.periodic(first, second, shift)
        return Ties.none(self.size)

    def cell_unknowns(self) -> Array:
        return np.where(self.support.mask, self.unknowns, -1)

    def constant(self) -> Array:
        return self.inner.constant()

    def coordinate(self, axis: int) -> Array:
        return self.inner.coordinate(axis)

    def coarsening(self) -> csr_array | None:
        return self.inner.coarsening()

    @property
    def nodes(self) -> Array:
        return self.inner.nodes
