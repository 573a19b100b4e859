"""Moving the points of a mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import InputError, MeshError
from femlite.mesh.midpoints import chord_middles, outline_bulges, outline_numbers
from femlite.reference.coordinates import coordinate_element, determinant
from femlite.support.arrays import Array, format_point, number_array, real_array

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

nodal_values: Callable[[Mesh, Any, int], tuple[Array, Array]] | None = None
"""A field's (points, dim) values at `mesh.points`, and its (dim, nodes) values at the nodes of a degree.

A mesh cannot evaluate expressions, so `spaces.displacement` provides this.
"""


def moved(mesh: Mesh, displacement: object) -> Mesh:
    """The mesh at x + displacement(x), on the same topology. A mesh with curved cells moves its midpoints too."""
    if (steps := _given_steps(mesh, displacement)) is None:
        steps, bulges = _sampled_steps(mesh, displacement)
    else:
        bulges = None if mesh.geometry.is_straight else _carried_bulges(mesh, steps)
    points, midpoints = real_array(mesh.points + steps, "The moved points"), None
    if bulges is not None:
        midpoints = chord_middles(points, mesh.cells, mesh.dim) + bulges[outline_numbers(mesh)]
    topology = mesh.topology.at(points)
    corners = topology.coordinates.take(topology.cells, axis=1)
    turned = np.sign(determinant(coordinate_element(mesh.reference_cell).jacobian(corners))) != np.sign(
        mesh.geometry.determinant
    )
    advice = "Move it by less, or spread the motion over the interior, as by solving an elasticity problem for it."
    if turned.any():
        cell = topology.cell_order[turned].min()
        raise MeshError(
            f"The displacement folds {turned.sum()} of the cells over, or flattens them. The first is cell {cell}, at "
            f"{format_point(mesh.points[mesh.cells[cell]].mean(axis=0))}. {advice}"
        )
    try:
        return mesh._at(points, midpoints, topology)
    except MeshError as error:
        raise MeshError(f"The displacement folds or flattens the mesh. {error} {advice}") from None


def _given_steps(mesh: Mesh, displacement: Any) -> Array | None:
    """(points, dim), if the displacement is plain numbers."""
    listed = isinstance(displacement, list | tuple)
    if callable(displacement) or (listed and any(map(callable, displacement))):
        return None
    steps = number_array(displacement, "The displacement")
    if steps.shape == (mesh.dim,) or (not steps.shape and (mesh.dim == 1 or steps == 0)):
        steps = np.broadcast_to(steps, mesh.points.shape)
    elif steps.shape == (mesh.points.size,) and mesh.dim == 1:
        steps = steps[:, None]
    if steps.shape != mesh.points.shape:
        raise InputError(
            f"A displacement of this mesh has shape {mesh.points.shape}, like mesh.points, or is one vector for all "
            f"points; not {steps.shape}. For a Function, pass it as it is, without .values."
        )
    unused = (mesh.topology.vertex_rank < 0)[:, None]
    return real_array(np.where(unused & np.isnan(steps), 0, steps), "The displacement")


def _sampled_steps(mesh: Mesh, displacement: object) -> tuple[Array, Array | None]:
    """The (points, dim) steps of a field, and on a curved mesh the new (edges, dim) bulges."""
    topology, curved = mesh.topology, not mesh.geometry.is_straight
    assert nodal_values is not None
    steps, values = nodal_values(mesh, displacement, 1 + curved)
    if not curved:
        return steps, None
    bulges = (values[:, topology.vertex_count :] - values[:, topology.entities(1).vertices].mean(axis=1)).T
    old = np.empty_like(bulges)
    old[outline_numbers(mesh)] = outline_bulges(mesh)
    return steps, old + bulges


def _carried_bulges(mesh: Mesh, steps: Array) -> Array:
    """(edges, dim): each bulge, turned and stretched as its cells are. That is exact for an affine motion."""
    before, after = (x[mesh.cells[:, 1:]] - x[mesh.cells[:, :1]] for x in (mesh.points, mesh.points + steps))
    carried, edges = outline_bulges(mesh) @ np.linalg.solve(before, after), outline_numbers(mesh).ravel()
    sums = np.column_stack([np.bincount(edges, carried[..., axis].ravel()) for axis in range(mesh.dim)])
    return sums / np.bincount(edges)[:, None]
