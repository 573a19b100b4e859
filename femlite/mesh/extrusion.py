"""Solids made by sweeping a plane mesh along z."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import MeshError
from femlite.mesh.curves import Curve
from femlite.mesh.given import increasing
from femlite.mesh.midpoints import chord_middles, outline_bulges, outline_ends, outline_numbers
from femlite.reference.coordinates import determinant
from femlite.support.arrays import Array
from femlite.support.limits import check_size

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

ENDS = ("back", "front")
_UPHILL = np.array([1, 0.7548776662])  # a direction that no edge is likely to be normal to


def extrude(mesh: Mesh, zs: ArrayLike) -> Mesh:
    """The solid over a plane mesh, with a copy of its points at each level."""
    if mesh.dim != 2:
        advice = " For a rectangle, use GridMesh(xs, ys)." * (mesh.dim == 1)
        raise MeshError(f"Only a mesh of triangles can be extruded, not one of {mesh.reference_cell.plural}.{advice}")
    if np.isscalar(zs):
        raise MeshError("extrude takes the z of every level, as in mesh.extrude(np.linspace(0, height, layers + 1)).")
    zs, count = increasing(zs, "z"), len(mesh.points)
    layers = len(zs) - 1
    check_size("cells", 3 * len(mesh.cells) * layers, "The number of cells", "Use fewer levels or a coarser mesh")
    for part in mesh.parts:
        if part.dim == 1 and part.name in ENDS:
            raise MeshError(
                f"The ends of an extruded mesh are named 'back' and 'front', and this mesh has a part {part} already. "
                "Give that part another name when you make the mesh."
            )

    ranks = np.argsort(np.argsort((mesh.points - mesh.points[mesh.cells[0, 0]]) @ _UPHILL))

    def swept(rows: Array) -> Array:
        return (_staircases(rows, ranks) + count * np.arange(layers)[:, None, None]).reshape(-1, rows.shape[1] + 1)

    points = np.column_stack([np.tile(mesh.points, (len(zs), 1)), np.repeat(zs, count)])
    cells, midpoints = swept(mesh.cells), None
    first = cells[: 3 * len(mesh.cells)]
    turned = np.tile(determinant((points[first[:, 1:]] - points[first[:, :1]]).T) < 0, layers)
    cells[turned] = cells[turned][:, [0, 1, 3, 2]]
    if not mesh.geometry.is_straight or mesh._curves:
        midpoints = chord_middles(points, cells, 3)
        midpoints[..., :2] += np.tile(_bulges_below(mesh, outline_ends(first) % count), (layers, 1, 1))
    curves = [Curve(partial(_upright, curve.level), swept(curve.facets)) for curve in mesh._curves]
    solid = mesh._of(3, points, cells, midpoints, curves)
    for part in mesh.parts:
        if part.dim == mesh.dim:
            members = np.arange(len(cells)).reshape(layers, -1, 3)[:, part.members].ravel()
        else:
            members = swept(part.members)
        solid.parts.add(part.dim + 1, members, part.name, part.number)
    for name, level in zip(ENDS, (0, layers), strict=True):
        solid.parts.add(2, mesh.cells + count * level, name)
    return solid


def _staircases(rows: Array, ranks: Array) -> Array:
    """The simplices that fill the prism over each row of points, whose copies one level up come after them all.

    Each diagonal rises from the point of lower rank, so two prisms cut the side between them alike. With ranks along
    one direction, two periodic sides are cut alike too.
    """
    rows, count = np.take_along_axis(rows, ranks[rows].argsort(axis=1), axis=1), len(ranks)
    steps = [np.hstack([rows[:, : k + 1], rows[:, k:] + count]) for k in range(rows.shape[1])]
    return np.stack(steps, axis=1).reshape(-1, rows.shape[1] + 1)


def _bulges_below(mesh: Mesh, ends: Array) -> Array:
    """(..., 2): the bulge of the plane edge between each (..., 2) pair of points, and zero from a point to itself."""
    bulges = np.zeros((mesh.topology.entities(1).vertices.shape[1] + 1, 2))
    bulges[outline_numbers(mesh)] = outline_bulges(mesh)
    return bulges[mesh.topology.find(ends.reshape(-1, 2))].reshape(ends.shape)


def _upright(level: Callable[[Array], object], x: Array) -> Any:
    return level(x[:2])
