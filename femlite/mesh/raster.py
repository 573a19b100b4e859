"""A grid as its nodes along each axis. Its points, cells, topology and geometry are made when something asks."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations, permutations, product
from math import prod
from typing import Any

import numpy as np

from femlite.mesh.geometry import Geometry
from femlite.mesh.skin import Skin
from femlite.mesh.topology import Block, Topology
from femlite.reference.cells import PRISM, ReferenceCell
from femlite.support.arrays import Array
from femlite.support.limits import check_size


class Raster:
    """`nodes[axis]` are the positions along an axis. Points are numbered with x running fastest, and so are boxes."""

    def __init__(self, nodes: list[Array], cell: ReferenceCell) -> None:
        self.nodes, self.cell, self.dim = nodes, cell, len(nodes)
        self.shape = tuple(map(len, nodes[::-1]))  # of a (z, y, x) table of the points
        self.point_count = prod(self.shape)
        self.cell_count = prod(n - 1 for n in self.shape) * round(1 / cell.volume)
        self.limits = np.array([line[[0, -1]] for line in nodes])

    @property
    def is_sound(self) -> bool:
        """Whether it passes the checks of a mesh by a wide margin."""
        steps, size = [np.diff(line) for line in self.nodes], np.abs(self.limits).max()
        longest = max(step.max() for step in steps)
        if not 1e-30 < size < 1e30 or np.diff(self.limits).min() < 1e-10 * size:
            return False
        return bool(prod(step.min() / longest for step in steps) > 1e-14 * (size / longest + 1))

    @cached_property
    def points(self) -> Array:
        grids = np.meshgrid(*self.nodes[::-1], indexing="ij", copy=False)
        return np.stack(grids[::-1], axis=-1).reshape(-1, self.dim)

    @cached_property
    def cells(self) -> Array:
        check_size("cells" if self.dim == 1 else "triangles", self.cell_count, "The number of cells")
        return _cells(np.arange(self.point_count).reshape(self.shape), self.cell)

    def coordinates(self, points: Array) -> Array:
        """(dim, ...): where the points with these numbers lie."""
        indices = np.unravel_index(points, self.shape)[::-1]
        return np.array([line.take(index) for line, index in zip(self.nodes, indices, strict=True)])

    def some_cells(self, numbers: Array) -> Array:
        """`cells[numbers]`."""
        first = _cells(self._table([[0, 1]] * self.dim), self.cell)
        boxes, pieces = np.divmod(numbers, len(first))
        starts = np.ravel_multi_index(np.unravel_index(boxes, [n - 1 for n in self.shape]), self.shape)
        return first[pieces] + starts[:, None]

    def as_boxes(self) -> tuple[Array, Array, Array]:
        """The (dim, points) coordinates, the steps there, and the (corners, boxes) points of each box."""
        numbers = np.arange(self.point_count)
        steps = Raster([np.gradient(line) for line in self.nodes], self.cell).coordinates(numbers)
        table = numbers.reshape(self.shape)
        corners = [table[spans].ravel() for spans in product((slice(-1), slice(1, None)), repeat=self.dim)]
        return self.coordinates(numbers), steps, np.array(corners)

    @cached_property
    def sides(self) -> list[Array]:
        """The facets at the lower and the upper end of each axis, as rows of point numbers."""
        sides = []
        for axis in range(self.dim):
            shape = self.cell.facet_shape(int(self.cell.normals[:, axis].argmin()))
            for end in (0, len(self.nodes[axis]) - 1):
                table = self._table([[end] if i == axis else np.arange(len(x)) for i, x in enumerate(self.nodes)])
                sides.append(_cells(table.squeeze(-1 - axis), shape))
        return sides

    @cached_property
    def skin(self) -> Skin:
        return Skin(self)

    def _table(self, indices: list[Any]) -> Array:
        """(z, y, x): the numbers of the points at all combinations of some indices along each axis."""
        return np.asarray(np.ravel_multi_index(np.ix_(*indices[::-1]), self.shape))


class DeferredTopology(Topology):
    """It knows its sizes and shapes. The first look at anything else builds it."""

    def __init__(self, raster: Raster, vertex_order: Array | None = None) -> None:
        self._raster, self.given_order, self.is_deferred = raster, vertex_order, True
        self.dim, self.vertex_count, self.cell_count = raster.dim, raster.point_count, raster.cell_count
        self.blocks = [Block(raster.cell, slice(0, raster.cell_count))]
        self.shapes, self.is_simplicial = (raster.cell,), raster.cell.is_simplex

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not self.is_deferred:
            raise AttributeError(name)
        cells = self._raster.cells  # first, since it may be refused for its size
        vars(self).update(vars(Topology(self.dim, self._raster.points, cells, self.given_order)), is_deferred=False)
        return getattr(self, name)


class DeferredGeometry(Geometry):
    """The same for the geometry, which knows its extent."""

    _is_deferred = False

    def __init__(self, raster: Raster, topology: Topology) -> None:
        self._topology, self._is_deferred, self.is_straight, self.is_affine = topology, True, True, True
        self.limits, self.centre = raster.limits, np.array([line.mean() for line in raster.nodes])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not self._is_deferred:
            raise AttributeError(name)
        _ = self._topology.cells  # before several threads ask for them
        vars(self).update(vars(Geometry(self._topology)), _is_deferred=False)
        return getattr(self, name)


def _cells(grid: Array, shape: ReferenceCell) -> Array:
    """The cells of a (z, y, x) table of point numbers, box by box."""
    if shape.is_simplex:
        return _simplices(grid)
    if shape is PRISM:
        lower = _simplices(grid[0]) + grid[:-1, :1, :1]
        return np.concatenate([lower, lower + grid[1, 0, 0]], axis=2).reshape(-1, shape.vertex_count)
    corners = [grid[tuple(slice(1, None) if step else slice(-1) for step in steps[::-1])] for steps in shape.corners]
    return np.stack(corners, axis=-1).reshape(-1, shape.vertex_count)


def _simplices(grid: Array) -> Array:
    """In each box, one for each order of stepping along the axes.

    All turn the positive way.
    """
    corners = []
    for axes in permutations(reversed(range(grid.ndim))):
        path = [
            grid[tuple(slice(1, None) if axis in axes[:steps] else slice(-1) for axis in range(grid.ndim))]
            for steps in range(grid.ndim + 1)
        ]
        if sum(a < b for a, b in combinations(axes, 2)) % 2:
            path[-2:] = path[-1], path[-2]
        corners += path
    return np.stack(corners, axis=-1).reshape(-1, grid.ndim + 1)
