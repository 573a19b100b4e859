"""Meshes of intervals, rectangles and boxes."""

from __future__ import annotations

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import MeshError
from femlite.mesh.extrusion import ENDS
from femlite.mesh.fixed import fixed
from femlite.mesh.given import increasing, named_cell
from femlite.mesh.mesh import Mesh
from femlite.mesh.parts import Part, Parts
from femlite.mesh.raster import DeferredGeometry, DeferredTopology, Raster
from femlite.mesh.rows import widened
from femlite.reference.cells import CELLS, SHAPES, ReferenceCell
from femlite.support.arrays import Array, real_array, whole_number
from femlite.support.limits import check_size

SIDES = ("left", "right", "bottom", "top", *ENDS)


class GridMesh(Mesh):
    """An interval with nodes at `xs`, or a rectangle or a box with nodes at every (x, y, z), x running fastest.

    The sides are "left" and "right" in x, "bottom" and "top" in y, and "back" and "front" in z. The two triangles or
    six tetrahedra of each box share its diagonal from the lowest corner to the highest. With `cell="quadrilateral"`
    or `"hexahedron"` the boxes stay whole, and with `"prism"` each is cut into two that stand along z.

    The cells are made when something first needs them, which finite differences and spectral families seldom do.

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
        raster = Raster([np.array(nodes) for nodes in axes], _checked_shape(cell, *(len(nodes) - 1 for nodes in axes)))
        if raster.is_sound:
            self._defer(raster)
        else:
            super().__init__(raster.points, raster.cells, raster.cell.name)
        width = max(side.shape[1] for side in raster.sides)
        sides = (side if side.shape[1] == width else widened(side, width) for side in raster.sides)
        self.parts = Parts(
            self, [Part(self.dim - 1, name, None, side) for name, side in zip(SIDES, sides, strict=False)]
        )

    def _defer(self, raster: Raster, vertex_order: Array | None = None) -> None:
        self.midpoints, self.dim, self.space_dim = None, raster.dim, raster.dim
        self.topology = DeferredTopology(raster, vertex_order)
        self.geometry = DeferredGeometry(raster, self.topology)
        self.raster = raster

    @cached_property
    def points(self) -> Array:  # type: ignore[override]
        assert self.raster is not None
        return fixed(self.raster.points)

    @cached_property
    def cells(self) -> Array:  # type: ignore[override]
        assert self.raster is not None
        return fixed(self.raster.cells)

    def __getstate__(self) -> dict[str, object]:
        """The nodes along the axes stand for the points and cells."""
        state = {name: value for name, value in super().__getstate__().items() if name != "raster"}
        if self.raster is None:
            return state
        kept = {name: value for name, value in state.items() if name not in ("points", "cells", "midpoints")}
        return kept | {"nodes": self.raster.nodes, "cell": self.raster.cell.name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "nodes" not in state:
            return super().__setstate__(state)
        state = dict(state)
        self._defer(
            Raster([np.array(line) for line in state.pop("nodes")], CELLS[state.pop("cell")]), state.pop("order")
        )
        self.parts = Parts(self, state.pop("parts"), state.pop("marks"))
        vars(self).update(state)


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
    kind = ("cells", "triangles", "cells of a grid")[dim - 1]
    check_size(kind, boxes * round(1 / shape.volume), "The number of cells")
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
