"""Uniform and local refinement. Neighbours of the marked cells are cut as far as is needed to leave no hanging node."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from femlite.mesh.bisection import Halving, bisect, check_count, chord_centres, first_marks
from femlite.mesh.curves import Curve, settle
from femlite.mesh.masks import marked_cells
from femlite.mesh.midpoints import chord_middles, outline_bulges, outline_numbers
from femlite.mesh.parts import Part
from femlite.mesh.topology import runs
from femlite.reference.cells import TETRAHEDRON
from femlite.reference.subdivision import CHILDREN, best_diagonal, node_weights
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh


class _Cut(NamedTuple):
    """The children of all cells, as if those were straight."""

    points: Array
    cells: Array
    parents: Array  # ascending
    weights: Callable[[Array], Array]  # of some children: (children, their vertices, the parent's vertices)
    middles: Callable[[Array], Array]  # of (edges, 2): the new point on each, or −1
    marks: Array | None = None  # for the next bisection


class Refinement:
    """The `fine` mesh that comes of cutting the marked cells of a `coarse` one, and the way from one to the other.

    The old points keep their numbers. The children of a cell follow one another, and turn the way it does.
    Each of the `twins` holds the (2, facets, vertices) points of two periodic sides, which are cut alike.
    """

    def __init__(self, coarse: Mesh, marked: Any = None, twins: Sequence[Array] = ()) -> None:
        self.coarse = coarse
        if marked is None:
            check_count(len(coarse.cells) << coarse.dim)
        chosen = None if marked is None else marked_cells(coarse, marked)
        if coarse.reference_cell is TETRAHEDRON and chosen is not None:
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
            return replace(part, members=np.flatnonzero(np.isin(self._cut.parents, part.members, kind="table")))
        return replace(part, members=self._pieces(part.members)) if part.dim else part

    def _curved(self) -> Mesh:
        """The children take the shape of their parents, and then that of the true curves."""
        coarse, cut = self.coarse, self._cut
        curved = np.flatnonzero(coarse.geometry.curved[coarse.topology.cell_rank[cut.parents]])
        bulges, weights = outline_bulges(coarse)[cut.parents[curved]], cut.weights(curved)
        first, second = np.transpose(coarse.reference_cell.outline)
        points = cut.points.copy()
        points[cut.cells[curved]] += 4 * (weights[..., first] * weights[..., second]) @ bulges
        curves = [Curve(curve.level, self._pieces(curve.facets)) for curve in coarse._curves]
        if curves and cut.marks is not None:  # only the middles of the old edges are on the curves already
            sizes = np.array([curve.sizes(points) for curve in curves])
            sizes[:, : len(coarse.points)] = 0
            points = settle(curves, sizes > 0, points, sizes.max(axis=0))
        midpoints, steps = chord_middles(points, cut.cells, coarse.dim), weights[:, second] - weights[:, first]
        midpoints[curved] -= (steps[..., first] * steps[..., second]) @ bulges
        return coarse._of(coarse.dim, points, cut.cells, midpoints, curves)

    def _pieces(self, rows: Array) -> Array:
        """What edges or faces, given as rows of points, are cut into."""
        return self._halved(rows) if rows.shape[1] == 2 else self._faces(rows)

    def _halved(self, edges: Array) -> Array:
        while ((middle := self._cut.middles(edges)) >= 0).any():
            first = edges[:, 0]
            rows = np.column_stack([first, middle, np.where(middle < 0, first, middle), edges[:, 1]]).reshape(-1, 2)
            edges = rows[rows[:, 1] >= 0]
            if self._cut.marks is None:  # a pattern halves an edge only once
                break
        return edges

    def _faces(self, faces: Array) -> Array:
        """Of the children of a cell beside each face, the faces that owe nothing to the vertex opposite."""
        topology, starts = self.coarse.topology, self._first_children
        hosts = topology.cell_order[topology.beside(topology.find(faces))[0]]
        opposite = (self.coarse.cells[hosts, :, None] != faces[:, None]).all(axis=2).argmax(axis=1)
        face, place = runs(starts[hosts + 1] - starts[hosts])
        children = starts[hosts][face] + place
        on_face = self._cut.weights(children)[np.arange(len(face)), :, opposite[face]] == 0
        on_face &= on_face.sum(axis=1, keepdims=True) == faces.shape[1]
        return self._cut.cells[children][on_face].reshape(-1, faces.shape[1])

    @cached_property
    def _first_children(self) -> Array:
        return np.append(0, np.cumsum(np.bincount(self._cut.parents)))


def _by_bisection(mesh: Mesh, chosen: Array, twins: Sequence[Array]) -> _Cut:
    halving = Halving(mesh.points, twins)
    marks = first_marks(mesh.points, mesh.cells) if mesh._bisection_marks is None else mesh._bisection_marks
    cells, marks, parents, weights = bisect(halving, mesh.cells, marks, chosen)
    return _Cut(halving.points, cells, parents, lambda some: weights[some].astype(float), halving.middles, marks)


def _by_patterns(mesh: Mesh, chosen: Array | None, twins: Sequence[Array]) -> _Cut:
    topology, cell = mesh.topology, mesh.reference_cell
    ends = topology.vertex_order[topology.entities(1).vertices]  # (2, edges)
    edges = outline_numbers(mesh)  # (cells, edges a cell)
    cut = np.zeros(ends.shape[1], bool)
    cut[edges if chosen is None else edges[chosen]] = True
    if cell is TETRAHEDRON:
        pattern = best_diagonal(mesh.points[mesh.cells])
    else:
        pattern = np.zeros(len(edges), np.intp)
        if len(cell.edges) > 1 and not cut.all():
            longest = np.hypot(*(mesh.points[ends[0]] - mesh.points[ends[1]]).T)[edges].argmax(axis=1)
            pairs = np.array([topology.find(side) for side in np.hstack(twins)]) if twins else None
            _close(mesh, cut, edges[np.arange(len(edges)), longest], pairs)
            pattern = longest << len(cell.edges)
        pattern += cut[edges] @ (1 << np.arange(edges.shape[1]))

    points = np.vstack([mesh.points, chord_centres(mesh.points, ends[:, cut].T)])
    middle = np.where(cut, len(mesh.points) + np.cumsum(cut) - 1, -1)  # the new point on each edge
    counts = np.array([len(children) for children in CHILDREN[cell]])
    check_count(int(counts[pattern].sum()))
    parents, place = runs(counts[pattern])
    rows = (np.cumsum(counts) - counts)[pattern][parents] + place
    nodes = np.concatenate(CHILDREN[cell]).take(rows, axis=0)  # (children, vertices a cell)
    numbers = np.hstack([mesh.cells, middle[edges]])  # (cells, nodes)
    cells = numbers.take(nodes + numbers.shape[1] * parents[:, None])
    return _Cut(
        points, cells, parents, lambda some: node_weights(cell)[nodes[some]], lambda some: middle[topology.find(some)]
    )


def _close(mesh: Mesh, cut: Array, longest: Array, twins: Array | None) -> None:
    """Cut the longest edge of each triangle that has any edge cut, and the twin of each cut edge."""
    topology, fresh = mesh.topology, np.flatnonzero(cut)
    while len(fresh):
        needed = longest[topology.cell_order[topology.facet_sides[:, fresh] % topology.cell_count]]
        if twins is not None:
            needed = np.append(needed, twins[::-1][cut[twins]])
        fresh = np.unique(needed[~cut[needed]])
        cut[fresh] = True
