"""Uniform and local refinement. Neighbours of the marked cells are cut as far as is needed to leave no hanging node."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from femlite.errors import MeshError
from femlite.mesh.bisection import Halving, bisect, check_count, chord_centres, first_marks
from femlite.mesh.curves import Curve, places_among, settle
from femlite.mesh.masks import marked_cells
from femlite.mesh.midpoints import chord_middles, outline_bulges, outline_numbers
from femlite.mesh.parts import Part
from femlite.mesh.rows import by_shape, stacked, widened
from femlite.mesh.topology import runs
from femlite.reference.cells import TETRAHEDRON, ReferenceCell
from femlite.reference.subdivision import CHILDREN, best_diagonal, bulge_weights, node_weights
from femlite.support.arrays import BLOCK, Array, slices

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh


class _Cut(NamedTuple):
    """The children of all cells, as if those were straight."""

    points: Array
    cells: Array
    parents: Array  # ascending
    weights: Callable[[ReferenceCell, Array], Array]  # of children of one shape: (children, vertices, the parent's)
    middles: Callable[[Array], Array]  # of (edges, 2): the new point on each, or −1
    marks: Array | None = None  # for the next bisection


class Refinement:
    """The `fine` mesh that comes of cutting the marked cells of a `coarse` one, and the way from one to the other.

    The old points keep their numbers. The children of a cell follow one another, have its shape, and turn as it does.
    Each of the `twins` holds the (2, facets, vertices) points of two periodic sides, which are cut alike.
    """

    def __init__(self, coarse: Mesh, marked: Any = None, twins: Sequence[Array] = ()) -> None:
        self.coarse = coarse
        if marked is None:
            check_count(len(coarse.cells) << coarse.dim)
        chosen = None if marked is None else marked_cells(coarse, marked)
        if chosen is not None and not coarse.topology.is_simplicial:
            if len(np.unique(chosen % len(coarse.cells))) < len(coarse.cells):
                raise MeshError(
                    f"A mesh of {coarse.plural} cannot be refined locally, since nodes would hang. Intervals, "
                    "triangles and tetrahedra can. Use those, or cut every cell with mesh.refine()."
                )
            chosen = None
        if coarse.dim == 3 and chosen is not None:
            self._cut = cut = _by_bisection(coarse, chosen, twins)
        else:
            self._cut = cut = _by_patterns(coarse, chosen, twins)
        straight = coarse.geometry.is_straight and not coarse._curves
        self.fine = coarse._of(coarse.dim, cut.points, cut.cells) if straight else self._curved()
        if cut.marks is not None:
            self.fine._bisection_marks = cut.marks
        for part in map(self.carry, coarse.parts):
            self.fine.parts.add(part.dim, part.members, part.name, part.number)

    def carry(self, part: Part) -> Part:
        """A part of the coarse mesh, as a part of the fine one."""
        if part.dim == self.coarse.dim:
            return replace(part, members=self._children(part.members))
        return replace(part, members=self._pieces(part.members)) if part.dim else part

    def _children(self, cells: Array) -> Array:
        return np.flatnonzero(np.isin(self._cut.parents, cells, kind="table"))

    def _curved(self) -> Mesh:
        """The children take the shape of their parents, and then that of the true curves."""
        coarse, cut = self.coarse, self._cut
        curved, old = coarse.geometry.curved[coarse.topology.cell_rank[cut.parents]], outline_bulges(coarse)
        points, bulges = cut.points.copy(), np.zeros((len(cut.cells), *old.shape[1:]))
        for cell, chosen in by_shape(cut.cells, coarse.dim):
            children, count, nodes = (
                np.arange(len(curved))[chosen][curved[chosen]],
                cell.vertex_count,
                node_weights(cell),
            )
            for some in (children[part] for part in slices(len(children), BLOCK // len(nodes))):
                shares = bulge_weights(cell, nodes @ cut.weights(cell, some))  # (children, nodes, middles)
                own, vertices = old[cut.parents[some], : len(cell.outline)], cut.cells[some, :count]
                points[vertices] = cut.points[vertices] + shares[:, :count] @ own
                bulges[some] = widened((shares[:, count:] - nodes[count:] @ shares[:, :count]) @ own, old.shape[1])
        curves = [Curve(curve.level, self._pieces(curve.facets)) for curve in coarse._curves]
        if curves and cut.marks is not None:  # only the middles of the old edges are on the curves already
            sizes = np.array([curve.sizes(points) for curve in curves])
            sizes[:, : len(coarse.points)] = 0
            points = settle(curves, sizes > 0, points, sizes.max(axis=0))
        return coarse._of(coarse.dim, points, cut.cells, chord_middles(points, cut.cells, coarse.dim) + bulges, curves)

    def _pieces(self, rows: Array) -> Array:
        """What edges, faces or the cells of a surface, given as rows of points, are cut into."""
        if rows.shape[1] == 2:
            return self._halved(rows)
        if self.coarse.dim == 2:
            return self._cut.cells[self._children(places_among(rows, self.coarse.cells))]
        return self._faces(rows)

    def _halved(self, edges: Array) -> Array:
        while ((middle := self._cut.middles(edges)) >= 0).any():
            first = edges[:, 0]
            rows = np.column_stack([first, middle, np.where(middle < 0, first, middle), edges[:, 1]]).reshape(-1, 2)
            edges = rows[rows[:, 1] >= 0]
            if self._cut.marks is None:  # a pattern halves an edge only once
                break
        return edges

    def _faces(self, faces: Array) -> Array:
        """Of the children of a cell beside each face, the faces that owe nothing to its other vertices."""
        topology, starts, pieces = self.coarse.topology, self._first_children, [faces[:0]]
        beside = topology.beside(topology.find(faces))[0]
        for cell, chosen in topology.groups(beside):
            hosts = topology.cell_order[beside[chosen]]
            others = (self.coarse.cells[hosts, : cell.vertex_count, None] != faces[chosen, None]).all(axis=2)
            face, place = runs(starts[hosts + 1] - starts[hosts])
            children = starts[hosts][face] + place
            on_face = ~(self._cut.weights(cell, children) * others[face, None]).any(axis=2)  # (children, vertices)
            facets = stacked([np.array([facet]) for facet in cell.facets])
            child, facet = np.nonzero(on_face[:, facets].all(axis=2))
            pieces.append(self._cut.cells[children[child, None], facets[facet]])
        return widened(stacked(pieces), faces.shape[1])

    @cached_property
    def _first_children(self) -> Array:
        return np.append(0, np.cumsum(np.bincount(self._cut.parents)))


def _by_bisection(mesh: Mesh, chosen: Array, twins: Sequence[Array]) -> _Cut:
    halving = Halving(mesh.points, twins)
    marks = first_marks(mesh.points, mesh.cells) if mesh._bisection_marks is None else mesh._bisection_marks
    cells, marks, parents, weights = bisect(halving, mesh.cells, marks, chosen)
    return _Cut(halving.points, cells, parents, lambda _, some: weights[some].astype(float), halving.middles, marks)


def _by_patterns(mesh: Mesh, chosen: Array | None, twins: Sequence[Array]) -> _Cut:
    topology = mesh.topology
    ends = topology.vertex_order[topology.entities(1).vertices]  # (2, edges)
    middles = outline_numbers(mesh)  # (cells, middles a cell); the edges have the lowest numbers
    cut = np.zeros(middles.max() + 1, bool)
    cut[middles if chosen is None else middles[chosen]] = True
    longest = np.zeros(len(middles), np.intp)
    if mesh.dim == 2 and not cut.all():
        longest = np.hypot.reduce(mesh.points[ends[0]] - mesh.points[ends[1]], axis=1)[middles].argmax(axis=1)
        pairs = np.array([topology.find(side) for side in np.hstack(twins)]) if twins else None
        _close(mesh, cut, middles[np.arange(len(middles)), longest], pairs)

    centres = chord_centres(mesh.points, ends[:, cut[: ends.shape[1]]].T)
    if not topology.is_simplicial:
        centres = np.empty((len(cut), mesh.space_dim))
        centres[middles] = chord_middles(mesh.points, mesh.cells, mesh.dim)
    middle = np.where(cut, len(mesh.points) + np.cumsum(cut) - 1, -1)  # the new point on each

    patterns: list[tuple[ReferenceCell, Array]] = []
    width, pattern = mesh.cells.shape[1], np.zeros(len(middles), np.intp)
    for cell, own in by_shape(mesh.cells, mesh.dim):
        if cell is TETRAHEDRON:
            pattern[own] = best_diagonal(mesh.points[mesh.cells[own, :4]])
        elif cell.is_simplex:
            edges = len(cell.edges)
            pattern[own] = (longest[own] << edges) + cut[middles[own, :edges]] @ (1 << np.arange(edges))
        pattern[own] += len(patterns)
        patterns += [(cell, np.array(children)) for children in CHILDREN[cell]]
    counts = np.array([len(children) for _, children in patterns])
    check_count(int(counts[pattern].sum()))
    parents, place = runs(counts[pattern])
    rows = (np.cumsum(counts) - counts)[pattern][parents] + place
    numbers = np.hstack([mesh.cells, middle[middles]])  # (cells, nodes)
    columns = stacked([nodes + (nodes >= cell.vertex_count) * (width - cell.vertex_count) for cell, nodes in patterns])
    cells = numbers.take(columns.take(rows, axis=0) + numbers.shape[1] * parents[:, None])
    table = stacked([nodes for _, nodes in patterns])

    def weights(cell: ReferenceCell, children: Array) -> Array:
        return node_weights(cell)[table[rows[children], : cell.vertex_count]]

    return _Cut(np.vstack([mesh.points, centres]), cells, parents, weights, lambda some: middle[topology.find(some)])


def _close(mesh: Mesh, cut: Array, longest: Array, twins: Array | None) -> None:
    """Cut the longest edge of each triangle that has any edge cut, and the twin of each cut edge."""
    topology, fresh = mesh.topology, np.flatnonzero(cut)
    while len(fresh):
        needed = longest[topology.cell_order[topology.facet_sides[:, fresh] % topology.cell_count]]
        if twins is not None:
            needed = np.append(needed, twins[::-1][cut[twins]])
        fresh = np.unique(needed[~cut[needed]])
        cut[fresh] = True
