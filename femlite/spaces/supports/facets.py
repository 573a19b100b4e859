"""Lagrange elements on a part of the boundary, or on an interface."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from femlite.errors import SpaceError
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.lowering import Domain
from femlite.mesh.around import mean_by, seen_from
from femlite.mesh.points import CellPoints, Points, ReferencePoints
from femlite.mesh.rows import sides, stacked
from femlite.mesh.topology import edge_keys
from femlite.reference.cells import ReferenceCell
from femlite.reference.polynomials import polynomials
from femlite.spaces.basis import Sampler, Scratch, Ties, Trace
from femlite.spaces.elements.basis import ElementBasis
from femlite.spaces.elements.runs import Run, runs_of
from femlite.spaces.families import make_basis
from femlite.spaces.supports.base import PartialBasis
from femlite.spaces.supports.support import Support
from femlite.support.arrays import Array, read_only


class _Sheet(NamedTuple):
    """A run of facets, with their numbers and (nodes, facets) unknowns. The first side's cell gives each its frame."""

    run: Run
    facets: Array
    unknowns: Array


class FacetBasis(PartialBasis):
    """Polynomials on each facet, continuous ("P") or not ("DG"), and zero off the facets. Gradients are tangential."""

    support: Support
    derivatives = 1

    def __init__(self, support: Support, family: str, degree: int) -> None:
        super().__init__(support.mesh, family, degree)
        mesh, topology = support.mesh, support.mesh.topology
        self.support, self.whole = support, cast(ElementBasis, make_basis(mesh, family, degree))
        self.is_broken, self.polynomial_degree, self.elements = self.whole.is_broken, degree, self.whole.elements
        self.smoothness_within = self.whole.smoothness
        outer = topology.on_boundary[support.entities]
        domains = Domain("ds", support.entities[outer], ""), Domain("dS", support.entities[~outer], "")
        sheets = [self._sheet(run) for domain in domains for run in runs_of(mesh, domain)]
        self._keys = np.unique(np.concatenate([sheet.unknowns.ravel() for sheet in sheets]))
        self.sheets = [sheet._replace(unknowns=np.searchsorted(self._keys, sheet.unknowns)) for sheet in sheets]
        self.size, self._table = len(self._keys), stacked([sheet.unknowns for sheet in self.sheets], axis=1)
        self._kept = WeakKeyDictionary[Points, dict[tuple[int, ...], csr_array]]()
        self._columns = np.full(len(support.mask), -1)  # of each facet in that table
        self._columns[np.concatenate([sheet.facets for sheet in sheets])] = np.arange(self._table.shape[1])

    def _sheet(self, run: Run) -> _Sheet:
        """With keys for unknowns: those of the whole mesh if they are shared, and else a run for each facet."""
        (cell, cells, facet, _), nodes = run.sides[0], run.embed(self._nodes(run.shape))[0]
        facets = self.mesh.topology.facets.of_cells[facet, cells].astype(np.int64)
        if self.is_broken:
            return _Sheet(run, facets, facets * len(self.whole.unknowns) + np.arange(nodes.shape[1])[:, None])
        local = np.abs(self.elements[cell].points[:, None] - nodes[..., None]).sum(axis=0).argmin(axis=1)
        return _Sheet(run, facets, self.whole.unknowns[np.ix_(local, np.asarray(cells))])

    def _nodes(self, shape: ReferenceCell) -> Array:
        return polynomials(shape, self.degree).points if shape.dim else np.zeros((0, 1))

    def tabulate(self, points: Points, derivatives: tuple[int, ...], component: int = 0) -> csr_array:
        topology, count = self.mesh.topology, int(np.prod(points.shape))
        rows, facets, reference = self._on_facets(points)
        (cells, local), entries = topology.beside(facets), np.zeros((len(rows), len(self._table)))
        for cell, own in topology.groups(cells):
            for facet in np.unique(local[own]).tolist():
                chosen = np.arange(len(rows))[own][local[own] == facet]
                table = self._values(
                    cell, facet, ReferencePoints(self.mesh, cells[chosen], reference[:, chosen]), derivatives
                )
                entries[chosen, : table.shape[1]] = table
        places = np.repeat(rows, len(self._table)), self._table[:, self._columns[facets]].T.ravel()
        return csr_array((entries.ravel(), places), shape=(count, self.size))

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array | float:
        """The tables last as long as the points, which an integrator uses again at each step."""
        tables = self._kept.setdefault(at.points, {})
        if derivatives not in tables:
            tables[derivatives] = self.tabulate(at.points, derivatives)
        return (tables[derivatives] @ values).reshape(at.points.shape)

    def _values(self, cell: ReferenceCell, facet: int, points: Points, derivatives: tuple[int, ...]) -> Array:
        """(points, nodes), for points on one local facet."""
        shape, corners = cell.facet_shape(facet), cell.vertices[:, cell.facets[facet]]
        if not shape.dim:
            return np.full((*points.shape, 1), float(not derivatives))
        tangents = corners[:, [1, -1][: shape.dim]] - corners[:, :1]
        within, functions = (
            np.linalg.pinv(tangents) @ (points.location[1] - corners[:, :1]),
            polynomials(shape, self.degree),
        )
        if not derivatives:
            return functions.tabulate(within)
        frame = np.einsum("ian,ab->nbi", points.jacobian, tangents)
        slopes = np.linalg.solve(frame @ frame.swapaxes(1, 2), frame)[..., derivatives[0]]  # (points, facet's axes)
        return np.sum([slopes[:, [axis]] * functions.tabulate(within, (axis,)) for axis in range(shape.dim)], axis=0)

    def _on_facets(self, points: Points) -> tuple[Array, Array, Array]:
        """Which of the flattened points lie on the support, their facets, and their places in the first cells there."""
        topology, count = self.mesh.topology, int(np.prod(points.shape))
        facets, reference, doubtful = np.full(count, -1), np.zeros((self.mesh.dim, count)), np.ones(count, bool)

        def flat(array: ArrayLike) -> Array:
            return np.broadcast_to(array, points.shape).ravel()

        if isinstance(points, CellPoints) and points.facet is not None:
            own = flat(points.take(topology.facets.of_cells[points.facet]))
            on = self.support.mask[own]
            cells = flat(np.arange(topology.cell_count)[points.location[0]])[on]
            seen = ReferencePoints(self.mesh, cells, np.array([flat(axis)[on] for axis in points.location[1]]))
            facets[on], reference[:, on] = own[on], seen_from(seen, topology.beside(own[on])[0])
            doubtful = ~on & points.at_nodes  # a node of another facet may lie on the rim
        if isinstance(points, ReferencePoints):
            doubtful &= flat(self._touched[points.take(topology.cells)].any(axis=0))
        if doubtful.any():
            x = points.stacked()[:, doubtful]
            facets[doubtful], reference[:, doubtful] = self.mesh.locator.on_facets(x, self.support.mask)
        rows = np.flatnonzero(facets >= 0)
        return rows, facets[rows], reference[:, rows]

    @cached_property
    def _touched(self) -> Array:
        """For each vertex, whether a facet of the support has it."""
        touched = np.zeros(self.mesh.topology.vertex_count, bool)
        touched[self.mesh.topology.facets.vertices[:, self.support.entities]] = True
        return touched

    def _sides(self, run: Run, points: Array) -> Iterator[CellPoints]:
        """Points of the reference facet, on each side of a run."""
        for (_, cells, facet, _), reference in zip(run.sides, run.embed(points), strict=True):
            yield CellPoints(self.mesh, np.asarray(cells), reference, facet, exact=True)

    def interpolate(self, sample: Sampler) -> Array:
        """Where the data differ between the facets or the sides at a node, it takes their mean."""
        sets = [(unknowns, x) for run, _, unknowns in self.sheets for x in self._sides(run, self._nodes(run.shape))]
        values = np.concatenate([sample(points).ravel() for _, points in sets])
        return mean_by(np.concatenate([unknowns.ravel() for unknowns, _ in sets]), values, self.size)

    def sample_points(self) -> Iterator[Points]:
        steps = self.samples_an_edge
        for run, *_ in self.sheets:
            yield next(self._sides(run, run.shape.lattice(steps) / steps if run.shape.dim else self._nodes(run.shape)))

    def constant(self) -> Array:
        return np.ones(self.size)

    @cached_property
    def nodes(self) -> Array:
        return read_only(np.column_stack([self.coordinate(axis) for axis in range(self.mesh.space_dim)]))

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        """Holds the nodes that the support shares with these, such as its end on a neighbouring part."""
        return self._shared(self.whole.dirichlet(facets, vertices))

    def along_edges(self, edges: Array) -> Trace:
        return self._shared(self.whole.along_edges(edges))

    def on_rim(self) -> Trace:
        topology, none = self.mesh.topology, np.zeros(0, np.intp)
        corners = topology.facets.vertices[:, self.support.entities]
        if self.mesh.dim < 3:
            return self.dirichlet(none, np.flatnonzero(np.bincount(corners.ravel()) == 1))
        ends = sides(corners.T)[0]
        _, first, counts = np.unique(edge_keys(ends), return_index=True, return_counts=True)
        return self.along_edges(topology.find(topology.vertex_order[ends[first[counts == 1]]]))

    def _shared(self, trace: Trace) -> Trace:
        held = np.flatnonzero(np.isin(self._keys, trace.unknowns))
        return Trace(held, lambda sample: self.interpolate(sample)[held])

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        if self.is_broken:
            if self.support.mask[first].any() and self.support.mask[second].any():
                raise SpaceError(
                    f"'DG' on {self.support.label} cannot be tied. Let it live on one of the periodic parts."
                )
            return Ties.none(self.size)
        ties = self.whole.periodic(first, second, shift)
        weights = csr_array(ties.weights[:, self._keys])
        both = np.flatnonzero(np.isin(ties.unknowns, self._keys) & (np.diff(weights.indptr) > 0))
        return Ties(np.searchsorted(self._keys, ties.unknowns[both]), weights[both])

    def cell_unknowns(self) -> Array:
        """Those of each facet go to its first cell."""
        topology, width = self.mesh.topology, len(self._table)
        cells, local = topology.beside(self.support.entities)
        local = np.unique(local, return_inverse=True)[1]
        table = np.full((local.max() + 1, width, topology.cell_count), -1, np.int32)
        table[local, :, cells] = self._table[:, self._columns[self.support.entities]].T
        return table.reshape(-1, topology.cell_count)
