"""Meshes of intervals, rectangles and boxes."""

from __future__ import annotations

from itertools import combinations, permutations
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import MeshError
from femlite.mesh.extrusion import ENDS
from femlite.mesh.given import increasing, named_cell
from femlite.mesh.mesh import Mesh
from femlite.reference.cells import CELLS, PRISM, SHAPES, ReferenceCell
from femlite.support.arrays import Array, real_array, whole_number
from femlite.support.limits import check_size

_SIDES = (("left", "right"), ("bottom", "top"), ENDS)


class GridMesh(Mesh):
    """An interval with nodes at `xs`, or a rectangle or a box with nodes at every (x, y, z), x running fastest.

    The sides are "left" and "right" in x, "bottom" and "top" in y, and "back" and "front" in z. The two triangles or
    six tetrahedra of each box share its diagonal from the lowest corner to the highest. With `cell="quadrilateral"`
    or `"hexahedron"` the boxes stay whole, and with `"prism"` each is cut into two that stand along z.

    >>> GridMesh([0, 0.1, 1], [0, 2])
    <Mesh of 4 triangles and 6 points>
    >>> GridMesh([0, 0.1, 1], [0, 2], cell="quadrilateral")
    <Mesh of 2 quadrilaterals and 6 points>
    """

    def __init__(
        self, xs: ArrayLike, ys: ArrayLike | None = None, zs: ArrayLike | None = None, cell: str | None = None
    ) -> None:
        if isinstance(zs, str):
            raise MeshError(f"Give the shape by keyword: GridMesh(xs, ys, cell={zs!r}).")
        if ys is None and zs is not None:
            raise MeshError("A grid with z positions needs y positions too: GridMesh(xs, ys, zs).")
        axes = [increasing(xs, "x")]
        axes += [increasing(nodes, axis) for nodes, axis in ((ys, "y"), (zs, "z")) if nodes is not None]
        shape = _checked_shape(cell, *(len(nodes) - 1 for nodes in axes))
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij", copy=False)[::-1], axis=-1)
        grid = np.arange(points.size // len(axes)).reshape(points.shape[:-1])
        super().__init__(points.reshape(-1, len(axes)), _cells(grid, shape), shape.name)
        for axis, names in enumerate(_SIDES[: self.dim]):
            side = shape.facet_shape(int(shape.normals[:, axis].argmin()))
            for end, name in zip((0, -1), names, strict=True):
                self.parts.add(self.dim - 1, _cells(np.asarray(grid.take(end, axis=-1 - axis)), side), name)


class IntervalMesh(GridMesh):
    """`n` equal cells from `a` to `b`, with ends "left" and "right"."""

    def __init__(self, n: int, a: float, b: float) -> None:
        _checked_shape(None, n)
        super().__init__(_even_nodes(n, a, b))


class UnitIntervalMesh(IntervalMesh):
    """`n` equal cells from 0 to 1."""

    def __init__(self, n: int) -> None:
        super().__init__(n, 0.0, 1.0)


class RectangleMesh(GridMesh):
    """`nx` by `ny` equal boxes between two corners, each two triangles, or one `cell="quadrilateral"`."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, nx: int, ny: int, cell: str | None = None) -> None:
        corners = real_array([lower, upper], "The corners of a rectangle")
        if corners.shape != (2, 2):
            raise MeshError("A rectangle takes two corners: RectangleMesh((x0, y0), (x1, y1), nx, ny).")
        _checked_shape(cell, nx, ny)
        super().__init__(_even_nodes(nx, *corners[:, 0]), _even_nodes(ny, *corners[:, 1]), cell=cell)


class UnitSquareMesh(RectangleMesh):
    """`nx` by `ny` equal boxes in the unit square, each two triangles, or one `cell="quadrilateral"`."""

    def __init__(self, nx: int, ny: int, cell: str | None = None) -> None:
        super().__init__((0.0, 0.0), (1.0, 1.0), nx, ny, cell)


class BoxMesh(GridMesh):
    """`nx` by `ny` by `nz` equal boxes between two corners, each six tetrahedra, or the `cell` of a `GridMesh`."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, nx: int, ny: int, nz: int, cell: str | None = None) -> None:
        corners = real_array([lower, upper], "The corners of a box")
        if corners.shape != (2, 3):
            raise MeshError("A box takes two corners: BoxMesh((x0, y0, z0), (x1, y1, z1), nx, ny, nz).")
        _checked_shape(cell, nx, ny, nz)
        xs, ys, zs = (_even_nodes(n, *ends) for n, ends in zip((nx, ny, nz), corners.T, strict=True))
        super().__init__(xs, ys, zs, cell)


class UnitCubeMesh(BoxMesh):
    """`nx` by `ny` by `nz` equal boxes in the unit cube, each six tetrahedra, or the `cell` of a `GridMesh`.

    >>> UnitCubeMesh(2, 1, 1)
    <Mesh of 12 tetrahedra and 12 points>
    """

    def __init__(self, nx: int, ny: int, nz: int, cell: str | None = None) -> None:
        super().__init__((0.0, 0.0, 0.0), (1.0, 1.0, 1.0), nx, ny, nz, cell)


def _checked_shape(name: str | None, *counts: int) -> ReferenceCell:
    """The shape that is asked for, of a grid with this many steps along each axis."""
    boxes, dim = prod(whole_number(count, "The number of cells", 1) for count in counts), len(counts)
    shape = SHAPES[dim, dim + 1] if name is None else named_cell(name)
    if shape.dim != dim:
        fitting = " or ".join(repr(cell.name) for cell in CELLS.values() if cell.dim == dim)
        raise MeshError(f"A grid of dimension {dim} cannot be made of {shape.plural}. It takes cell={fitting}.")
    check_size("cells" if dim == 1 else "triangles", boxes * round(1 / shape.volume), "The number of cells")
    return shape


def _even_nodes(n: int, start: float, stop: float) -> Array:
    start, stop = real_array([start, stop], "The ends of an interval")
    if not start < stop:
        raise MeshError(f"The mesh would run from {start:g} to {stop:g}. Give the lower end first, then a higher one.")
    nodes = np.linspace(start, stop, int(n) + 1)
    if not (nodes[1:] > nodes[:-1]).all():
        raise MeshError(
            f"Floating point cannot tell {n:,} cells apart between {float(start)!r} and {float(stop)!r}. Move the "
            "origin to the mesh."
        )
    return nodes


def _cells(grid: Array, shape: ReferenceCell) -> Array:
    """The cells of a (z, y, x) table of point numbers, box by box."""
    if shape.is_simplex:
        return _simplices(grid)
    if shape is PRISM:
        lower = _simplices(grid[0]) + grid[:-1, :1, :1]
        return np.concatenate([lower, lower + grid[0].size], axis=2).reshape(-1, shape.vertex_count)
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
