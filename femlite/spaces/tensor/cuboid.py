"""The interval, rectangle or box that a mesh covers, and the grid that its vertices form."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from femlite.forms.lowering import Domain
from femlite.mesh import Mesh
from femlite.mesh.generation.grids import SIDES
from femlite.mesh.skin import on_skin, without
from femlite.support.arrays import Array


class Face(NamedTuple):
    """Where x[axis] is lowest (`end` 0) or highest (`end` 1)."""

    axis: int
    end: int
    facets: Array

    def __str__(self) -> str:
        return SIDES[2 * self.axis + self.end]


class Cuboid:
    """The bounding box of a mesh, with the boundary facets that lie on each of its sides."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.limits = mesh, mesh.geometry.limits  # (dim, 2)
        self.slack = 1e-10 * np.diff(self.limits).ravel() * (mesh.dim > 1) + mesh.geometry.rounding
        if mesh.raster is None:
            facets, count = self._find_sides(), len(mesh.topology.boundary_facets)
        else:
            starts = mesh.raster.skin.starts
            facets, count = [on_skin(mesh, np.arange(*ends)) for ends in pairwise(starts)], starts[-1]
        self.sides = [Face(*divmod(number, 2), own) for number, own in enumerate(facets)]
        self.is_filled = mesh.geometry.is_straight and sum(map(len, facets)) == count

    def _find_sides(self) -> list[Array]:
        topology = self.mesh.topology
        facets = topology.boundary_facets
        corners = topology.coordinates[:, topology.facets.vertices[:, facets]]  # (dim, vertices a facet, facets)
        # On a strongly graded grid, a whole facet of the next side can lie within the slack.
        near = np.abs(corners[:, None] - self.limits[:, :, None, None]).max(axis=2) <= self.slack[:, None, None]
        across = np.ptp(corners, axis=1).argmin(axis=0)
        return [facets[near[axis, end] & (across == axis)] for axis in range(topology.dim) for end in (0, 1)]

    def span(self, axis: int) -> tuple[float, float]:
        return float(self.limits[axis, 0]), float(self.limits[axis, 1])

    def sides_of(self, domain: Domain) -> Sequence[Face | None] | None:
        """The whole sides that a domain consists of, with None for the box itself; None if it is something else."""
        if domain.entities is None:
            return [None]
        return self.whole_sides(domain.entities) if domain.kind == "ds" else None

    def whole_sides(self, facets: Array) -> list[Face] | None:
        """The sides that these facets make up; None if some are left over."""
        sides = [side for side in self.sides if not len(without(side.facets, facets))]
        return sides if sum(len(side.facets) for side in sides) == len(facets) else None

    def vertices_of(self, facets: Array) -> Array:
        return np.unique(self.mesh.topology.facets.vertices[:, facets])

    @cached_property
    def grid(self) -> Grid | None:
        """The grid of the vertices, if each cell is one of its boxes, or a piece of one that reaches across it."""
        mesh = self.mesh
        if mesh.raster is not None:
            return Grid(mesh, mesh.raster.nodes)
        coordinates = mesh.topology.coordinates
        if mesh.dim == 1:
            return Grid(mesh, [coordinates[0]], [np.arange(coordinates.shape[1])])
        lower = [self.vertices_of(side.facets) for side in self.sides[::2]]
        nodes = [np.sort(x[reduce(np.intersect1d, lower[:i] + lower[i + 1 :])]) for i, x in enumerate(coordinates)]
        if prod(map(len, nodes)) != coordinates.shape[1]:
            return None
        indices = []
        for x, line in zip(coordinates, nodes, strict=True):
            index = np.searchsorted((line[1:] + line[:-1]) / 2, x).astype(np.int32)
            steps = np.minimum(*(np.pad(np.diff(line), ends, "edge") for ends in ((0, 1), (1, 0))))  # at each node
            slack = np.maximum(np.minimum(1e-9 * np.ptp(line), 1e-3 * steps), 1e-7 * steps) + mesh.geometry.rounding
            if (np.abs(x - line.take(index)) > slack.take(index)).any():
                return None
            if (np.ptp(index.take(mesh.topology.cells), axis=0) != 1).any():
                return None
            indices.append(index)
        return Grid(mesh, nodes, indices)


class Grid:
    """`nodes[axis]` are the positions along an axis, and `indices[axis]` gives each vertex's place among them."""

    def __init__(self, mesh: Mesh, nodes: list[Array], indices: list[Array] | None = None) -> None:
        self.mesh, self.nodes, self._indices = mesh, nodes, indices

    @cached_property
    def indices(self) -> list[Array]:
        shape = [len(line) for line in self.nodes[::-1]]
        return self._indices or list(np.unravel_index(self.mesh.topology.vertex_order, shape)[::-1])

    def places(self, x: Sequence[Array] | Array) -> list[Array]:
        """Along each axis, the place of the nearest node to some points."""
        return [np.searchsorted((line[1:] + line[:-1]) / 2, axis) for line, axis in zip(self.nodes, x, strict=True)]

    @cached_property
    def numbers(self) -> Array:
        """For each vertex, its number when x runs fastest."""
        return np.ravel_multi_index(self.indices[::-1], [len(line) for line in self.nodes[::-1]])

    @property
    def boxes(self) -> list[Array]:
        """For each cell, the place of its box along z, y and x."""
        return [index.take(self.mesh.topology.cells).min(axis=0) for index in self.indices[::-1]]

    @cached_property
    def _cells(self) -> Array:
        """(boxes along z, y, x, cells a box). A box that has fewer than another repeats its last."""
        shape = [len(line) - 1 for line in self.nodes[::-1]]
        boxes = np.ravel_multi_index(self.boxes, shape)
        counts = np.bincount(boxes)[:, None]
        places = counts.cumsum(axis=0) - counts + np.minimum(np.arange(counts.max()), counts - 1)
        return np.argsort(boxes, kind="stable")[places].reshape(*shape, -1)

    def is_boxwise(self, values: Array) -> bool:
        """Whether an array with one entry a cell has one value in each box."""
        return bool((values[self._cells] == values[self._cells[..., :1]]).all())

    @property
    def has_whole_boxes(self) -> bool:
        return self.mesh.topology.cell_count == prod(len(line) - 1 for line in self.nodes)

    def cells_at(self, x: Sequence[Array]) -> Array:
        """The first cell of its box that holds each point, given coordinates that broadcast."""
        boxes = tuple(interval_of(line, axis) for line, axis in zip(self.nodes, x, strict=True))[::-1]
        found = self._cells[..., -1][boxes]
        for piece in reversed(range(self._cells.shape[-1] - 1)):
            cells = self._cells[..., piece][boxes]
            reference = reference_coordinates(self.mesh, cells, x).reshape(len(x), -1)
            holds = np.empty(cells.size, bool)
            for cell, own in self.mesh.topology.groups(cells.ravel()):
                holds[own] = cell.depths(reference[:, own]).min(axis=0) > -1e-9
            found = np.where(holds.reshape(cells.shape), cells, found)
        return found


def interval_of(nodes: Array, x: Array) -> Array:
    """The interval between nodes that holds each x. A node belongs to the one on its right."""
    return np.searchsorted(nodes[1:-1], x, side="right")


def reference_coordinates(mesh: Mesh, cells: Array, x: Sequence[Array]) -> Array:
    """(dim, ...): where points lie in their straight cells."""
    geometry = mesh.geometry
    steps = (axis - origin.take(cells) for axis, origin in zip(x, geometry.origin, strict=True))
    return np.asarray(sum(geometry.inverse_jacobian[:, i].take(cells, axis=-1) * step for i, step in enumerate(steps)))
