"""Second-order finite differences, read from the weak form by summation by parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from femlite.errors import MeshError
from femlite.forms.graph import nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Leaf, Node
from femlite.forms.lowering import Domain, Integral, Term
from femlite.forms.symbols import Member
from femlite.mesh import Mesh
from femlite.mesh.points import Points
from femlite.mesh.skin import common, facet_corners, inner_facets, union
from femlite.spaces.basis import (
    Integrator,
    Sampler,
    Scratch,
    Ties,
    Trace,
    sampled_trace,
    unless_ascending,
)
from femlite.spaces.field import Field
from femlite.spaces.tensor.axis import Line, Transform, spread
from femlite.spaces.tensor.bandwidth import follows_cells, tensor_basis
from femlite.spaces.tensor.cuboid import Face
from femlite.spaces.tensor.integrator import Job, Renumbered, quadrature_job
from femlite.spaces.tensor.patches import GridPatch
from femlite.spaces.tensor.points import FacetCorners, GridPoints
from femlite.spaces.tensor.splines import BSpline, SplineAxis
from femlite.support.arrays import Array, read_only
from femlite.support.selection import selected

MIDPOINTS, NODES, CELL_ENDS = range(3)  # the last is the trapezoid rule cell by cell, for what jumps at a node


class DifferenceAxis(SplineAxis):
    """Values at the nodes, joined by straight lines. The slope at a node is the central difference."""

    def table(self, line: Line, order: int) -> csr_array:
        if order != 1 or line.inside is not None:
            return super().table(line, order)
        left, right = (np.searchsorted(self.breaks[1:-1], line.x, side=side) for side in ("left", "right"))
        identity, span = eye_array(self.size, format="csr"), self.breaks[right + 1] - self.breaks[left]
        return csr_array(diags_array(1 / span) @ (identity[right + 1] - identity[left]))

    def transform(self, line: Line, order: int) -> Transform:
        return (
            Transform(np.asarray, np.asarray) if line.x is self.breaks and not order else super().transform(line, order)
        )

    def nodes(self) -> Line:
        halves = np.diff(self.breaks) / 2
        return Line(self.breaks, np.append(halves, 0) + np.append(0, halves))

    def rule(self, kind: int, inset: float, cells: Array | None = None) -> Line:
        """The midpoint or the trapezoid rule on some cells. An end stands for the place `inset` into its cell."""
        if kind == NODES and cells is None:
            return self.nodes()
        low, high = (ends if cells is None else ends[cells] for ends in (self.breaks[:-1], self.breaks[1:]))
        widths = high - low
        if kind == MIDPOINTS:
            return Line((low + high) / 2, widths)
        return Line(
            np.append(low, high), np.tile(widths / 2, 2), np.append(low + inset * widths, high - inset * widths)
        )


class FiniteDifferences(BSpline):
    """One value at each node of a grid. Between the nodes a function is linear along each axis.

    Along an axis, a product of two slopes is summed over the midpoints, and anything else by the trapezoid rule.
    The slope of a Function counts like that of a trial function, so a residual agrees with its Jacobian.

    The unknowns follow `mesh.points`. `order` lists them along the grid, with x running fastest.
    """

    method = "differences"
    precedence = -1
    follows_points = central_slopes = True
    axes: Sequence[DifferenceAxis]

    def __init__(self, mesh: Mesh, family: str, degree: int) -> None:
        super().__init__(mesh, family, degree)
        if mesh.raster is None:
            order = np.empty(self.size, np.intp)
            order[self.grid.numbers] = mesh.topology.vertex_places
            self._number(unless_ascending(order))

    def _number(self, order: Array | None) -> None:
        self.order = order

    def _unknowns(self, places: Array) -> Array:
        """Those at some places along the grid."""
        return places if self.order is None else self.order.take(places)

    def _axis(self, index: int) -> DifferenceAxis:
        return DifferenceAxis(self.grid.nodes[index], 1)

    @property
    def norm_degree(self) -> int:
        return (19, 7, 5)[self.mesh.dim - 1]

    @cached_property
    def nodes(self) -> Array:
        return read_only(self._from_grid(GridPoints(self.box, [axis.nodes() for axis in self.axes]).stacked().T))

    def coordinate(self, axis: int) -> Array:
        return self._from_grid(np.broadcast_to(spread(self.grid.nodes)[axis], self.shape).ravel())

    def at_vertices(self, values: Array, component: int = 0) -> Array:
        return values.take(self._unknowns(self.grid.numbers))

    def integrator(self, integrals: Sequence[Integral], tests: Sequence[Field], trials: Sequence[Field]) -> Integrator:
        along_grid = super().integrator(integrals, tests, trials)
        if self.order is None or not tests:
            return along_grid
        return Renumbered(along_grid, self._matrix_from_grid if trials else self._from_grid)

    def tabulate(self, points: Points, derivatives: tuple[int, ...], component: int = 0) -> csr_array:
        table = super().tabulate(points, derivatives)
        return csr_array((table.data, self._unknowns(table.indices), table.indptr), shape=table.shape)

    def interpolate(self, sample: Sampler) -> Array:
        return self._from_grid(super().interpolate(sample))

    def from_samples(self, samples: Array) -> Array:
        """A table is indexed [z, y, x], and a plain list follows the points."""
        return samples if samples.shape[1:] in ((), (1,)) else super().from_samples(samples)

    def cell_unknowns(self) -> Array:
        return self._unknowns(super().cell_unknowns())

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array:
        if len(set(derivatives)) < len(derivatives):
            self.refuse("has no second derivatives, so integrate by parts", "second derivatives")
        return super().evaluate(values if self.order is None else values.take(self.order), derivatives, at, scratch)

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        places: list[Points] = []
        for side, own in self._by_side(facets):
            if len(own) < len(side.facets):
                places.append(FacetCorners(self.box, facet_corners(self.mesh, own), side))
            else:
                places.append(GridPoints(self.box, [axis.nodes() for axis in self.axes], side))
        if len(inside := inner_facets(self.mesh, facets)) or len(vertices):
            places.append(self._at(self.box.vertices_of(inside), vertices))
        return sampled_trace(places, [self._numbers(points.x) for points in places])

    def along_edges(self, edges: Array) -> Trace:
        points = self._at(self.mesh.topology.entities(1).vertices[:, edges].ravel())
        return sampled_trace([points], [self._numbers(points.x)])

    def _at(self, *vertices: Array) -> Points:
        """The nodes at some vertices of the topology."""
        loose = np.unique(np.concatenate(vertices)).astype(np.intp)
        return Points(
            self.mesh, np.array([x[i[loose]] for x, i in zip(self.grid.nodes, self.grid.indices, strict=True)])
        )

    def from_trace(self, values: Array, held: Array) -> None:
        """Values at the nodes are the coefficients already."""

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        places = [np.unique(self._along_grid(facet_corners(self.mesh, facets))) for facets in (first, second)]
        here, there = (
            np.array(list(map(np.take, self.grid.nodes, np.unravel_index(p, self.shape)[::-1]))) for p in places
        )
        slack = max(self.box.slack.max(), self.mesh.geometry.slack(union(first, second)))
        if here.shape != there.shape or np.abs(here + shift[:, None] - there).max() > slack:
            raise MeshError(
                "The nodes of the two periodic parts do not match. Give parts that lie opposite each other."
            )
        masters, images = map(self._unknowns, places)
        return Ties(images, eye_array(self.size, format="csr")[masters])

    def _along_grid(self, x: Sequence[Array] | Array) -> Array:
        """The places of points that are nodes."""
        return np.ravel_multi_index(self.grid.places(x)[::-1], self.shape).ravel()

    def _numbers(self, x: Sequence[Array] | Array) -> Array:
        """Their unknowns."""
        return self._unknowns(self._along_grid(x))

    @cached_property
    def _places(self) -> Array:
        """Where each unknown comes along the grid."""
        places = np.empty(self.size, np.intp)
        places[self.order] = np.arange(self.size)
        return places

    def _from_grid(self, rows: Array) -> Array:
        return rows if self.order is None else rows.take(self._places, axis=0)

    def _matrix_from_grid(self, matrix: csr_array) -> csr_array:
        return selected(matrix, self._places, self._places)

    def _jobs(self, integral: Integral, tests: Sequence[Any], trials: Sequence[Any]) -> Iterator[Job]:
        domain = integral.domain
        if not tests and domain.degree is not None:
            yield from super()._jobs(integral, tests, trials)
            return
        if domain.kind == "dS":
            self.refuse("cannot integrate over interior facets", "interior facets")
        groups: dict[tuple[int, ...], list[Term]] = {}
        for term in integral.terms:
            for kinds, part in _rules(term, domain, self.mesh.dim):
                groups.setdefault(kinds, []).append(term._replace(coefficient=part))
        for kinds, terms in groups.items():
            yield quadrature_job(terms, self._patches(domain, kinds).copy, tests, trials)

    def _patches(self, domain: Domain, kinds: Sequence[int]) -> list[GridPatch]:
        if domain.kind == "dx":
            return [GridPatch(GridPoints(self.box, self._lines(kinds)), domain.entities)]
        assert domain.entities is not None
        return [self._on_side(side, facets, kinds) for side, facets in self._by_side(domain.entities)]

    def _by_side(self, facets: Array) -> list[tuple[Face, Array]]:
        return [(side, own) for side in self.box.sides if len(own := common(side.facets, facets))]

    def _lines(self, kinds: Sequence[int], cells: Sequence[Array | None] = (None,) * 3) -> list[Line]:
        # Unequal insets give each triangle of a box two of its corners.
        return [axis.rule(kinds[i], 0.25 / (i + 1), cells[i]) for i, axis in enumerate(self.axes)]

    def _on_side(self, side: Face, facets: Array, kinds: Sequence[int]) -> GridPatch:
        """On part of a side, each box counts by the share of its face that the facets cover."""
        if len(facets) == len(side.facets):
            return GridPatch(GridPoints(self.box, self._lines(kinds), side))
        places = np.array(self.grid.places(facet_corners(self.mesh, facets)))  # (dim, vertices a facet, facets)
        halves = self.mesh.dim == 3 and (places.shape[1] == 3 or (places[:, -1] == places[:, -2]).all(axis=0))
        cells, boxes = zip(*(np.unique(axis, return_inverse=True) for axis in places.min(axis=1)), strict=True)
        shares = np.zeros([len(own) for own in cells[::-1]])
        np.add.at(shares, boxes[::-1], np.where(halves, 0.5, 1.0))
        lines = self._lines(kinds, [None if i == side.axis else own for i, own in enumerate(cells)])
        copies = [1 if i == side.axis or kinds[i] == MIDPOINTS else 2 for i in range(len(lines))]
        return GridPatch(GridPoints(self.box, lines, side), shares=np.tile(shares, copies[::-1]))


def _rules(term: Term, domain: Domain, dim: int) -> Iterator[tuple[tuple[int, ...], Node]]:
    """The parts of a term's coefficient, each with its kind of rule along every axis."""
    sloped = frozenset(term.test.derivatives if term.test else ())
    both = sloped.intersection(term.trial.derivatives if term.trial else ())
    region = domain.kind == "dx" and domain.entities is not None

    def second_slopes(leaf: Leaf) -> frozenset[int]:
        return (sloped - both).intersection(leaf.derivatives if isinstance(leaf.source, Member) else ())

    for midway, part in _separate(term.coefficient, second_slopes).items():
        ends = [CELL_ENDS if region or any(_jumps(leaf, i) for leaf in part.leaves) else NODES for i in range(dim)]
        yield tuple(MIDPOINTS if i in both | midway else ends[i] for i in range(dim)), part


def _jumps(leaf: Leaf, axis: int) -> bool:
    """Whether a leaf has two values at a node, one for each cell along the axis."""
    if (basis := tensor_basis(leaf)) is not None:
        return leaf.derivatives.count(axis) > basis.smoothness
    return follows_cells(leaf) and not leaf.source.is_continuous(leaf)


def _separate(node: Node, tags_of: Callable[[Leaf], frozenset[Any]]) -> dict[frozenset[Any], Node]:
    """A graph as a sum of parts, by the tags of the leaves in each. Products are multiplied out where that helps."""
    done: dict[Node, dict[frozenset[Any], Node]] = {}
    for part in nodes.walk(node, holding=frozenset(filter(tags_of, node.leaves))):
        if part.op in ("add", "mul", "select", *nodes.REAL_LINEAR):
            done[part] = _joined(part, [done.get(arg, {frozenset(): arg}) for arg in part.args])
        else:
            done[part] = {frozenset().union(*map(tags_of, part.leaves)): part}
    return done.get(node, {frozenset(): node})


def _joined(node: Node, args: list[dict[frozenset[Any], Node]]) -> dict[frozenset[Any], Node]:
    """The parts of a sum, a product or a choice, from those of its arguments."""
    if node.op == "add":
        parts = [part for arg in args for part in arg.items()]
    elif node.op == "mul":
        parts = [(frozenset(), nodes.ONE)]
        for arg in args:
            parts = [(a | b, nodes.mul(left, right)) for a, left in parts for b, right in arg.items()]
    elif node.op == "select":
        own = frozenset().union(*args[0])
        parts = [
            (own | key, nodes.apply("select", node.args[0], *(arg.get(key, nodes.ZERO) for arg in args[1:])))
            for key in args[1] | args[2]
        ]
    else:
        parts = [(key, nodes.apply(node.op, part)) for key, part in args[0].items()]
    sums: dict[frozenset[Any], Node] = {}
    for key, part in parts:
        sums[key] = nodes.add(sums[key], part) if key in sums else part
    return {key: part for key, part in sums.items() if part is not nodes.ZERO}
