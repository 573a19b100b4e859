"""The basis that an element gives on a mesh."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from femlite.errors import MeshError, SpaceError
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.forms.lowering import Domain, Integral
from femlite.forms.symbols import SpatialCoordinate
from femlite.mesh import Mesh
from femlite.mesh.around import mean_by
from femlite.mesh.numbering import Elements, count_of, kinds, numbering
from femlite.mesh.points import CellPoints, Points, ReferencePoints
from femlite.mesh.rows import stacked, widened
from femlite.reference.cells import ReferenceCell
from femlite.reference.element import Element, Map
from femlite.reference.functionals import measure, transformation
from femlite.spaces.basis import Basis, Integrator, Sampler, Scratch, Ties, Trace, unless_ascending
from femlite.spaces.elements.integrator import CellIntegrator
from femlite.spaces.elements.known_patterns import known_pattern
from femlite.spaces.elements.pattern import Pattern, pattern_of
from femlite.spaces.elements.pullback import Chart, Derivative, pull_back
from femlite.spaces.elements.runs import runs_of
from femlite.spaces.field import Field
from femlite.spaces.sampling import Averaging, Sloping, sampler
from femlite.support.arrays import Array, read_only, slices
from femlite.support.indexing import gather
from femlite.support.limits import check_size

_BLOCK = 1 << 16  # points sampled at a time


class _Place(NamedTuple):
    """Some degrees of freedom in each of some cells."""

    cell: ReferenceCell
    freedoms: Array
    cells: Array
    facet: int | None = None  # on which they lie


class ElementBasis(Basis):
    """One unknown for each degree of freedom on each entity. `unknowns[i, c]` is that of function i in cell c.

    Those on vertices come first, then those on edges, and so on. If there is just one a vertex, they follow
    `mesh.points`, and if just one a cell, `mesh.cells`. Any others follow the topology.
    There is one of the `elements` for each shape. They agree in all but their size, and `element` is the largest.
    """

    element: Element

    def __init__(self, mesh: Mesh, family: str, degree: int, elements: Elements) -> None:
        super().__init__(mesh, family, degree)
        self.elements, topology = elements, mesh.topology
        self.element = element = max((elements[cell] for cell in topology.shapes[::-1]), key=lambda own: own.size)
        self.value_shape = (mesh.space_dim,) * len(element.shape)
        self.polynomial_degree, self.smoothness = element.degree, element.smoothness
        self.is_broken = not any(element.counts[:-1])
        self.follows_points = element.counts[0] == 1 == sum(element.counts)
        self.size = count_of(topology, elements)
        self._patterns: dict[tuple[object, bool], Pattern] = {}
        self._needs_sides = mesh.is_surface and element.mapping is Map.CONTRAVARIANT
        if self._needs_sides:
            _require_two_sides(mesh, family)
        if self.follows_points:
            self._number(unless_ascending(topology.vertex_places))
        else:
            self._number(unless_ascending(topology.cell_order) if element.size == 1 else None)

    def _number(self, order: Array | None) -> None:
        topology = self.mesh.topology
        table = topology.cells if self.follows_points else numbering(topology, self.elements)
        self.order = order
        self.unknowns = table if order is None else gather(order.astype(np.int32), table.ravel()).reshape(table.shape)

    def integrator(self, integrals: Sequence[Integral], tests: Sequence[Field], trials: Sequence[Field]) -> Integrator:
        for field in (*tests, *trials):
            if field.basis.element is None:
                field.basis.refuse("cannot be a trial or test space beside finite elements", "any mesh")
        return CellIntegrator(self.mesh, integrals, tests, trials)

    def pattern(self, trial: ElementBasis) -> Pattern:
        """Where the matrices of all cells go, with this basis for the rows."""
        key = tuple(own.counts for own in trial.elements.values()), trial.order is None
        if key not in self._patterns:
            check_size("entries", self.unknowns.size * len(trial.unknowns), "The number of entries in the matrix")
            known = known_pattern(self.mesh.topology, self.element.counts, self.order) if trial is self else None
            self._patterns[key] = known or pattern_of(self.unknowns, trial.unknowns, (self.size, trial.size))
        return self._patterns[key]

    def tabulate(self, points: Points, derivatives: tuple[int, ...], component: int = 0) -> csr_array:
        at, entries = Evaluator(points), np.zeros((*points.shape, len(self.unknowns)))
        for (part, axes), weight in self._pull_back(points, component, derivatives):
            table = points.table(self.elements.__getitem__, axes, part)
            entries[..., : table.shape[-1]] += np.asarray(at(weight))[..., None] * table
        if self.transformation is not None:
            entries = np.einsum("...j,ji...->...i", entries, points.take(self.transformation))
        columns = np.broadcast_to(np.moveaxis(points.take(self.unknowns), 0, -1), entries.shape)
        starts = np.arange(0, entries.size + 1, len(self.unknowns))
        return csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(starts) - 1, self.size))

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array | float:
        if scratch.prepared is None:
            scratch.prepared = values.take(at.points.take(self.unknowns))  # (functions, ...)
            if self.transformation is not None:
                scratch.prepared = np.einsum("ji...,i...->j...", at.points.take(self.transformation), scratch.prepared)
        total: Array | float = 0.0
        for derivative, weight in self._pull_back(at.points, component, derivatives):
            if derivative not in scratch.derivatives:
                table = at.points.table(self.elements.__getitem__, derivative.axes, derivative.component)
                scratch.derivatives[derivative] = at.points.combine(table, scratch.prepared)
            found = scratch.derivatives[derivative]
            total = total + at(weight) * found if weight.leaves else found
        return total

    @cached_property
    def transformation(self) -> Array | None:
        """(functions, functions, cells): column i combines the mapped reference functions into function i of a cell.

        None if each stays as it is.
        """
        if not self.element.has_slopes:
            return None
        batches = (CellPoints(self.mesh, span, self.element.points) for _, span in self.mesh.topology.batches(_BLOCK))
        return np.concatenate([transformation(self.element, points.jacobian) for points in batches], axis=-1)

    def _pull_back(self, points: Points, component: int, axes: tuple[int, ...]) -> list[tuple[Derivative, Node]]:
        return pull_back(self.element, Chart.of(self.mesh, points.curved), Derivative(component, axes))

    def at_vertices(self, values: Array, component: int = 0) -> Array:
        """Where the function jumps, the mean over the cells that meet there, weighted by their angles."""
        mesh, topology = self.mesh, self.mesh.topology
        if self.element.is_nodal and self.element.counts[0]:
            return values[: topology.vertex_count] if self.order is None else values.take(self.order)
        sets = [CellPoints(mesh, span, cell.vertices) for cell, span in topology.blocks]
        found = [np.broadcast_to(self.evaluate(values, (), Evaluator(x), Scratch(), component), x.shape) for x in sets]
        corners = stacked(found, axis=1)
        return mean_by(topology.cells.ravel(), corners.ravel(), topology.vertex_count, mesh.geometry.angles.ravel())

    def interpolate(self, sample: Sampler) -> Array:
        if self.element.is_nodal and isinstance(sample, Averaging):
            return self._mean_of_cells(sample.sided)
        if self.element.is_nodal:  # each node is sampled once
            places = self._owners if self.order is None else self._owners.take(self.order)
            found = np.concatenate([sample(self._points(places[span])) for span in slices(len(places), _BLOCK)])
            if self.order is None:
                return found
            values = np.empty_like(found)
            values[self.order] = found
            return values
        return mean_by(self.unknowns.ravel(), self._in_all_cells(sample).ravel(), self.size)

    def _in_all_cells(self, sample: Sampler) -> Array:
        """Like `unknowns`: what each degree of freedom of each cell gives for data."""
        tables = []
        for cell, span in self.mesh.topology.batches(lambda cell: _BLOCK // self.elements[cell].points.size):
            every = np.arange(self.elements[cell].size)
            tables.append(self._apply(every, sample, self._points_of(cell, every, span)))
        return stacked(tables, axis=1)

    def _mean_of_cells(self, sample: Sampler) -> Array:
        """At each node the mean over its cells, which a vertex weights by their angles."""
        shares = np.zeros(self.unknowns.shape)
        for cell, span in self.mesh.topology.blocks:
            shares[: self.elements[cell].size, span] = 1
            if self.element.counts[0]:
                shares[: cell.vertex_count, span] = self.mesh.geometry.angles[: cell.vertex_count, span]
        return mean_by(self.unknowns.ravel(), self._in_all_cells(sample).ravel(), self.size, shares.ravel())

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        if self.is_broken:
            self.refuse("takes boundary values as ds terms of the form, not as a DirichletBC", "dirichlet")
        if len(vertices) and not self.element.counts[0]:
            self.refuse("has no unknown at a vertex, so it cannot be held at a point", "any part")
        return self._trace([*self._on_facets(facets), *self._on_entities(0, vertices)], slopes=False)

    def slopes(self, facets: Array, vertices: Array) -> Trace:
        """What holding the slope on these facets and vertices means for the unknowns."""
        if len(vertices) and not any(self.element.freedoms[i].normal for i in self.element.on_entity[0,]):
            raise SpaceError(f"The family {self.family!r} has no slope at a point. Hold the slope along edges.")
        return self._trace([*self._on_facets(facets), *self._on_entities(0, vertices)], slopes=True)

    def along_edges(self, edges: Array) -> Trace:
        if not any(self.element.counts[:2]):
            return super().along_edges(edges)
        return self._trace(self._on_entities(1, edges))

    def in_cells(self, cells: Array) -> Trace:
        """What holding the function in these cells means. Data are read in them alone."""
        return self._trace(self._on_entities(self.mesh.dim, cells))

    def _on_facets(self, facets: Array) -> Iterator[_Place]:
        """Data are sampled on each facet, and from both sides of one in the interior."""
        topology = self.mesh.topology
        inner = facets[~topology.on_boundary[facets]]
        outer = Domain("ds", facets[topology.on_boundary[facets]], "")
        for run in (*runs_of(self.mesh, outer), *runs_of(self.mesh, Domain("dS", inner, ""))):
            for cell, cells, facet, _ in run.sides:
                assert cells is not None and facet is not None
                yield _Place(cell, self.elements[cell].on_facets[facet], cells, facet)

    def _on_entities(self, dim: int, numbers: Array) -> Iterator[_Place]:
        """Data are sampled in all the cells that have one of the entities."""
        if len(numbers):
            chosen = np.isin(self.mesh.topology.entities(dim).of_cells, numbers)
            for cell, span in self.mesh.topology.blocks:
                for entity, has in zip(cell.entities[dim], chosen[:, span], strict=False):
                    if has.any():
                        yield _Place(cell, self.elements[cell].within(entity), span.start + np.flatnonzero(has))

    def _trace(self, places: Iterable[_Place], slopes: bool | None = None) -> Trace:
        """Holds the degrees of freedom in these places that are `slopes`, or those that are not, or all."""
        sets, unknowns = [], [np.zeros(0, np.intp)]
        for cell, freedoms, cells, facet in places:
            if slopes is not None:
                freedoms = freedoms[[bool(self.elements[cell].freedoms[i].normal) == slopes for i in freedoms]]
            points = self._points_of(cell, freedoms, cells, facet)
            sets.append((freedoms, points))
            unknowns.append(points.take(self.unknowns[freedoms]).ravel())
        held, groups = np.unique(np.concatenate(unknowns), return_inverse=True)

        def fit(sample: Sampler) -> Array:
            found = [self._apply(freedoms, sample, points).ravel() for freedoms, points in sets]
            return mean_by(groups, np.concatenate([np.zeros(0), *found]), len(held))

        return Trace(held, fit)

    def _points_of(
        self, cell: ReferenceCell, freedoms: Array, cells: Array | slice, facet: int | None = None
    ) -> CellPoints:
        """The points of some degrees of freedom, in each of some cells of this shape."""
        return CellPoints(self.mesh, cells, self.elements[cell].points_of(freedoms), facet, exact=True)

    def _apply(self, freedoms: Array, sample: Sampler, points: CellPoints) -> Array:
        """(freedoms, cells): what some degrees of freedom give for data, from the points of `_points_of`."""
        element, values = self.elements[points.cell], sample(points)
        if element.is_nodal:
            return values
        functionals = element.functionals(freedoms)
        gradient = sample.gradient(points) if functionals.normals and isinstance(sample, Sloping) else None
        found = measure(element, functionals, values.reshape(-1, *points.shape), gradient, points.jacobian)
        return found * points.take(self.mesh.orientation) if self._needs_sides else found

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        from femlite.spaces.elements.periodic import periodic_ties

        return super().periodic(first, second, shift) if self.is_broken else periodic_ties(self, first, second, shift)

    def cell_unknowns(self) -> Array:
        return self.unknowns

    def constant(self) -> Array:
        return np.ones(self.size) if self.element.is_nodal else super().constant()

    def coordinate(self, axis: int) -> Array:
        if self.element.is_nodal:
            return self.nodes[:, axis]
        return self.interpolate(sampler([SpatialCoordinate(self.mesh).graphs[axis]], self))

    def coarsening(self) -> csr_array | None:
        """The functions of degree 1, inside a continuous element that has more."""
        if not (self.element.is_nodal and self.element.counts[0] and any(self.element.counts[1:])):
            return None
        topology, blocks = self.mesh.topology, []
        for kind in kinds(topology, self.elements):  # all entities of a kind have their nodes where this one does
            hats = kind.element.cell.weights(kind.element.points[:, kind.freedoms])[list(kind.entity)]
            corners = topology.entities(kind.dim).vertices[: len(hats), kind.members]
            weights, columns = (
                np.tile(hats.T.ravel(), kind.size),
                np.stack(list(corners) * hats.shape[1], axis=1).ravel(),
            )
            starts = np.arange(0, len(weights) + 1, len(hats), dtype=np.int32)
            blocks.append(csr_array((weights, columns, starts), shape=(len(starts) - 1, topology.vertex_count)))
        return csr_array(vstack(blocks, format="csr"))

    @cached_property
    def nodes(self) -> Array:
        if not self.element.is_nodal:
            return super().nodes
        if self.follows_points:
            used = self.mesh.topology.vertex_rank >= 0
            return np.asarray(self.mesh.points) if used.all() else read_only(self.mesh.points[used])
        return read_only(self._points(self._owners).x.T)

    @cached_property
    def _owners(self) -> Array:
        """For each unknown, one place in `unknowns.ravel()` that has it."""
        owners = np.empty(self.size, np.int64)
        owners[self.unknowns.ravel()] = np.arange(self.unknowns.size)
        return owners

    def _points(self, places: Array) -> ReferencePoints:
        """The nodes at these places in `unknowns.ravel()`."""
        local, cells = np.divmod(places, self.unknowns.shape[1])
        nodes = np.hstack(
            [widened(self.elements[cell].points, len(self.unknowns)) for cell in self.mesh.topology.shapes]
        )
        if len(self.elements) > 1:
            local += len(self.unknowns) * self.mesh.topology.block_numbers(cells)
        return ReferencePoints(self.mesh, cells, nodes.take(local, axis=1), exact=True)


def _require_two_sides(mesh: Mesh, family: str) -> None:
    try:
        _ = mesh.orientation
    except MeshError:
        raise SpaceError(
            f"The family {family!r} needs a surface with two sides, and this one has only one, like a Möbius strip. "
            "'N1curl' and 'N2curl' take it."
        ) from None
