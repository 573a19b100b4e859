"""Solids made by sweeping a plane mesh along z."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import MeshError
from femlite.mesh.curves import Curve
from femlite.mesh.given import increasing, named_cell
from femlite.mesh.midpoints import chord_middles, outline_bulges, outline_numbers
from femlite.mesh.rows import by_shape, widened
from femlite.reference.cells import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE
from femlite.reference.coordinates import coordinate_element, determinant
from femlite.support.arrays import Array
from femlite.support.limits import check_size

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

ENDS = ("back", "front")
_SOLIDS: dict[object, tuple[object, ...]] = {(TRIANGLE,): (TETRAHEDRON, PRISM), (QUADRILATERAL,): (HEXAHEDRON,)}
_UPHILL = np.array([1, 0.7548776662])  # a direction that no edge is likely to be normal to


def extrude(mesh: Mesh, zs: ArrayLike, name: str | None) -> Mesh:
    """The solid over a plane mesh, with a copy of its points at each level."""
    if mesh.space_dim != 2:
        advice = " For a rectangle, use GridMesh(xs, ys)." * (mesh.dim == 1)
        raise MeshError(
            f"Only a mesh of triangles or quadrilaterals in the plane can be extruded, not one of {mesh.plural}."
            + advice
        )
    pieces = 3 if _in_tetrahedra(mesh, name) else 1
    if np.isscalar(zs):
        raise MeshError("extrude takes the z of every level, as in mesh.extrude(np.linspace(0, height, layers + 1)).")
    zs, count = increasing(zs, "z"), len(mesh.points)
    layers = len(zs) - 1
    check_size("cells", pieces * len(mesh.cells) * layers, "The number of cells", "Use fewer levels or a coarser mesh")
    for part in mesh.parts:
        if part.dim == 1 and part.name in ENDS:
            raise MeshError(
                f"The ends of an extruded mesh are named 'back' and 'front', and this mesh has a part {part} already. "
                "Give that part another name when you make the mesh."
            )

    ranks = np.argsort(np.argsort((mesh.points - mesh.points[mesh.cells[0, 0]]) @ _UPHILL))

    def repeated(rows: Array) -> Array:
        return (rows + count * np.arange(layers)[:, None, None]).reshape(-1, rows.shape[1])

    def swept(rows: Array) -> Array:
        """What points or edges become."""
        return repeated(_staircases(rows, ranks) if pieces > 1 else np.hstack([rows, rows[:, ::-1] + count]))

    points = np.column_stack([np.tile(mesh.points, (len(zs), 1)), np.repeat(zs, count)])
    first = _staircases(mesh.cells, ranks) if pieces > 1 else _columns(mesh)
    if pieces > 1:
        turned = determinant((points[first[:, 1:]] - points[first[:, :1]]).T) < 0
        first[turned] = first[turned][:, [0, 1, 3, 2]]
    cells, midpoints = repeated(first), None
    if not mesh.geometry.is_straight or mesh._curves:
        midpoints = chord_middles(points, cells, 3)
        midpoints[..., :2] += np.tile(_bulges_below(mesh, first), (layers, 1, 1))
    curves = [Curve(partial(_upright, curve.level), swept(curve.facets)) for curve in mesh._curves]
    solid = mesh._of(3, points, cells, midpoints, curves)
    for part in mesh.parts:
        if part.dim == mesh.dim:
            members = np.arange(len(cells)).reshape(layers, -1, pieces)[:, part.members].ravel()
        else:
            members = swept(part.members)
        solid.parts.add(part.dim + 1, members, part.name, part.number)
    for name, level in zip(ENDS, (0, layers), strict=True):
        solid.parts.add(2, mesh.cells + count * level, name)
    return solid


def _in_tetrahedra(mesh: Mesh, name: str | None) -> bool:
    shapes = mesh.topology.shapes
    if name is None:
        return shapes == (TRIANGLE,)
    if (cell := named_cell(name)) not in _SOLIDS.get(shapes, ()):
        raise MeshError(
            f"Extruding {mesh.plural} cannot give {cell.plural} alone. Triangles give cell='tetrahedron' or 'prism', "
            "and quadrilaterals 'hexahedron'. Without cell=, a mixed mesh gives prisms and hexahedra."
        )
    return cell is TETRAHEDRON


def _columns(mesh: Mesh) -> Array:
    """The prism or hexahedron over each cell. All turn the positive way."""
    columns = np.empty((len(mesh.cells), 2 * mesh.cells.shape[1]), np.intp)
    for cell, chosen in by_shape(mesh.cells, 2):
        rows = mesh.cells[chosen, : cell.vertex_count]
        clockwise = determinant(coordinate_element(cell).jacobian(mesh.points[rows].T)) < 0
        rows = np.where(clockwise[:, None], rows[:, ::-1], rows)
        columns[chosen] = widened(np.hstack([rows, rows + len(mesh.points)]), columns.shape[1])
    return columns


def _staircases(rows: Array, ranks: Array) -> Array:
    """The simplices that fill the prism over each row of points, whose copies one level up come after them all.

    Each diagonal rises from the point of lower rank, so two prisms cut the side between them alike. With ranks along
    one direction, two periodic sides are cut alike too.
    """
    rows, count = np.take_along_axis(rows, ranks[rows].argsort(axis=1), axis=1), len(ranks)
    steps = [np.hstack([rows[:, : k + 1], rows[:, k:] + count]) for k in range(rows.shape[1])]
    return np.stack(steps, axis=1).reshape(-1, rows.shape[1] + 1)


def _bulges_below(mesh: Mesh, layer: Array) -> Array:
    """(cells, middles a cell, 2): for the solid cells of one layer, the bulge of the plane mesh under each middle."""
    numbers, groups = outline_numbers(mesh), by_shape(layer, 3)
    bulges = np.zeros((numbers.max() + 2, 2))  # the last is for an upright edge, which has none below it
    bulges[numbers] = outline_bulges(mesh)
    below = np.empty((len(layer), len(groups[-1][0].outline)), np.intp)
    for cell, chosen in groups:
        rows, found = layer[chosen] % len(mesh.points), []
        for entity in cell.outline:
            if cell is HEXAHEDRON and len({vertex % 4 for vertex in entity}) == 4:
                found.append(numbers[chosen, -1])
            else:
                found.append(mesh.topology.find(np.sort(rows[:, entity], axis=1)[:, [0, -1]]))
        below[chosen] = widened(np.column_stack(found), below.shape[1])
    return bulges[below]


def _upright(level: Callable[[Array], object], x: Array) -> Any:
    return level(x[:2])
