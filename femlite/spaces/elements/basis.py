"""The basis that an element gives on a mesh."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from femlite.errors import MeshError
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.forms.lowering import Domain, Integral
from femlite.mesh import Mesh
from femlite.mesh.around import mean_by
from femlite.mesh.numbering import Elements, count_of, kinds, numbering
from femlite.mesh.points import CellPoints, Points, ReferencePoints
from femlite.mesh.rows import centroids, stacked, widened
from femlite.reference.cells import ReferenceCell
from femlite.reference.element import Element
from femlite.spaces.basis import Basis, Integrator, Sampler, Scratch, Ties, Trace, unless_ascending
from femlite.spaces.elements.integrator import CellIntegrator
from femlite.spaces.elements.known_patterns import known_pattern
from femlite.spaces.elements.pattern import Pattern, pattern_of
from femlite.spaces.elements.pullback import Chart, Derivative, pull_back, to_reference
from femlite.spaces.elements.runs import runs_of
from femlite.spaces.field import Field
from femlite.spaces.sampling import Averaging
from femlite.support.arrays import Array, read_only, slices
from femlite.support.indexing import gather
from femlite.support.limits import check_size

_BLOCK = 1 << 16  # points sampled at a time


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
        self.element = element = elements[topology.shapes[-1]]
        self.value_shape, self.polynomial_degree, self.smoothness = element.shape, element.degree, element.smoothness
        self.is_broken = not any(element.counts[:-1])
        self.follows_points = element.counts[0] == 1 == sum(element.counts)
        self.size = count_of(topology, elements)
        self._patterns: dict[tuple[tuple[int, ...], bool], Pattern] = {}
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
        key = trial.element.counts, trial.order is None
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
        columns = np.broadcast_to(np.moveaxis(points.take(self.unknowns), 0, -1), entries.shape)
        starts = np.arange(0, entries.size + 1, len(self.unknowns))
        return csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(starts) - 1, self.size))

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array | float:
        if scratch.prepared is None:
            scratch.prepared = values.take(at.points.take(self.unknowns))  # (functions, ...)
        total: Array | float = 0.0
        for derivative, weight in self._pull_back(at.points, component, derivatives):
            if derivative not in scratch.derivatives:
                table = at.points.table(self.elements.__getitem__, derivative.axes, derivative.component)
                scratch.derivatives[derivative] = at.points.combine(table, scratch.prepared)
            found = scratch.derivatives[derivative]
            total = total + at(weight) * found if weight.leaves else found
        return total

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
        return self._in_all_cells(sample).ravel().take(self._owners)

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
        """Data are sampled on each facet that is held, and from both sides of one in the interior."""
        if self.is_broken:
            self.refuse("takes boundary values as ds terms of the form, not as a DirichletBC", "dirichlet")
        if len(vertices) and not self.element.counts[0]:
            self.refuse("has no unknown at a vertex, so it cannot be held at a point", "any part")
        topology, places, unknowns = self.mesh.topology, [], []
        inner = facets[~topology.on_boundary[facets]]
        outer = Domain("ds", facets[topology.on_boundary[facets]], "")
        for run in (*runs_of(self.mesh, outer), *runs_of(self.mesh, Domain("dS", inner, ""))):
            for side, (cell, cells, facet, _) in enumerate(run.sides):
                assert cells is not None and facet is not None
                points = self._points_of(cell, freedoms := self.elements[cell].on_facets[facet], cells, facet)
                if side:  # a curve has one normal
                    points._normal = run.across(points.location[1][..., 0]).normal
                places.append((freedoms, points))
                unknowns.append(points.take(self.unknowns[freedoms]).ravel())
        at_points = vertices if self.order is None else self.order[vertices]
        nodes = [self._points(self._owners[at_points])] if len(vertices) else []
        held, groups = np.unique(np.concatenate([*unknowns, at_points]), return_inverse=True)

        def fit(sample: Sampler) -> Array:
            found = [self._apply(freedoms, sample, points).ravel() for freedoms, points in places]
            return mean_by(groups, np.concatenate([*found, *map(sample, nodes)]), len(held))

        return Trace(held, fit)

    def along_edges(self, edges: Array) -> Trace:
        if not (self.element.is_nodal and self.element.counts[0]):
            return super().along_edges(edges)
        chosen, places = np.isin(self.mesh.topology.entities(1).of_cells, edges), []
        for cell, span in self.mesh.topology.blocks:
            for ends, has in zip(cell.edges, chosen[:, span], strict=False):
                own = np.flatnonzero([set(freedom.entity) <= set(ends) for freedom in self.elements[cell].freedoms])
                places.append(self.unknowns[np.ix_(own, span.start + np.flatnonzero(has))].ravel())
        held = np.unique(np.concatenate(places))
        nodes = self._points(self._owners[held])
        return Trace(held, lambda sample: sample(nodes))

    def _points_of(
        self, cell: ReferenceCell, freedoms: Array, cells: Array | slice, facet: int | None = None
    ) -> CellPoints:
        """The points of some degrees of freedom, in each of some cells of this shape."""
        points = np.hstack([self.elements[cell].freedoms[i].points for i in freedoms])
        return CellPoints(self.mesh, cells, points, facet, exact=True)

    def _apply(self, freedoms: Array, sample: Sampler, points: CellPoints) -> Array:
        """(freedoms, cells): what some degrees of freedom give for data, from the points of `_points_of`."""
        if self.element.is_nodal:
            return sample(points)
        values = to_reference(self.element, sample(points), points)  # (components, points, cells)
        weights = [self.elements[points.cell].freedoms[i].weights for i in freedoms]
        parts = np.split(values, np.cumsum([w.shape[1] for w in weights[:-1]], dtype=int), axis=1)
        return np.array([np.tensordot(w, part) for w, part in zip(weights, parts, strict=True)])

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        from scipy.spatial import KDTree

        if self.is_broken or not self.element.is_nodal:
            return super().periodic(first, second, shift)
        masters, images = (self.dirichlet(facets, np.zeros(0, np.intp)).unknowns for facets in (first, second))
        distance, nearest = KDTree(self.nodes[masters] + shift).query(self.nodes[images])
        if len(masters) != len(images) or distance.max() > self.mesh.geometry.slack(np.append(first, second)):
            raise MeshError(
                f"The nodes of the two periodic parts do not match: they have {len(first)} and {len(second)} facets, "
                f"and a node misses its partner by {distance.max():.3g}. Mesh the two parts alike, as RectangleMesh, "
                "BoxMesh or gmsh's Periodic Curve and Periodic Surface do."
            )
        if self.mesh.dim == 3:  # the same nodes can be joined to other faces
            topology = self.mesh.topology
            one, other = (centroids(topology.coordinates, topology.facets.vertices[:, f]).T for f in (first, second))
            if KDTree(one + shift).query(other)[0].max() > self.mesh.geometry.slack(np.append(first, second)):
                raise MeshError(
                    "The two periodic parts have the same nodes but other faces, as when their diagonals cross. Mesh "
                    "them alike, as BoxMesh, extrude or gmsh's Periodic Surface do."
                )
        return Ties(images, eye_array(self.size, format="csr")[masters[nearest]])

    def cell_unknowns(self) -> Array:
        return self.unknowns

    def constant(self) -> Array:
        return np.ones(self.size) if self.element.is_nodal else super().constant()

    def coordinate(self, axis: int) -> Array:
        return self.nodes[:, axis] if self.element.is_nodal else super().coordinate(axis)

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
            [widened(self.elements[cell].points, self.element.size) for cell in self.mesh.topology.shapes]
        )
        if len(self.elements) > 1:
            local += self.element.size * self.mesh.topology.block_numbers(cells)
        return ReferencePoints(self.mesh, cells, nodes.take(local, axis=1), exact=True)
