"""Moving the points of a mesh."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import InputError, MeshError
from femlite.mesh.geometry import Geometry
from femlite.mesh.midpoints import chord_middles, middle_numbers, outline_bulges, outline_numbers
from femlite.mesh.rows import centroids
from femlite.mesh.topology import Topology
from femlite.reference.coordinates import cross_of, inverse
from femlite.support.arrays import Array, format_point, number_array, real_array

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

_SHUT = np.cos(np.radians(30))  # cells of a surface that come this close have folded over

nodal_values: Callable[[Mesh, Any, int], tuple[Array, Array]] | None = None
"""A field's (points, space) values at `mesh.points`, and its (space, nodes) values at the nodes of a degree.

A mesh cannot evaluate expressions, so `spaces.displacement` provides this.
"""


def moved(mesh: Mesh, displacement: object) -> Mesh:
    """The mesh at x + displacement(x), on the same topology. A mesh with curved cells moves its midpoints too."""
    if (steps := _given_steps(mesh, displacement)) is None:
        steps, bulges = _sampled_steps(mesh, displacement)
    else:
        bulges = None
    points = real_array(mesh.points + steps, "The moved points")
    topology = mesh.topology.at(points)
    advice = "Move it by less, or spread the motion over the interior, as by solving an elasticity problem for it."
    if (turned := turned_over(mesh, topology)).any():
        cell = topology.cell_order[turned].min()
        raise MeshError(
            f"The displacement folds {turned.sum()} of the cells over, or flattens them. The first is cell {cell}, at "
            f"{format_point(mesh.points[mesh.cells[cell]].mean(axis=0))}. {advice}"
        )
    if bulges is None and not mesh.geometry.is_straight:
        bulges = _carried_bulges(mesh, topology)
    midpoints = None if bulges is None else chord_middles(points, mesh.cells, mesh.dim) + bulges
    try:
        return mesh._at(points, midpoints, topology)
    except MeshError as error:
        raise MeshError(f"The displacement folds or flattens the mesh. {error} {advice}") from None


def turned_over(mesh: Mesh, topology: Topology) -> Array:
    """Which cells the new coordinates of this topology turn over or flatten.

    A surface may turn freely in space. There it is the cells that double back on a neighbour, and all of a
    closed one that is turned inside out.
    """
    if not mesh.is_surface:
        return np.sign(Geometry(topology).determinant) != np.sign(mesh.geometry.determinant)
    turned, creased = np.zeros(len(mesh.cells), bool), (_creases(topology) > _SHUT) & (_creases(mesh.topology) < 0.1)
    turned[topology.facet_sides[:, creased & ~topology.on_boundary] % len(turned)] = True
    if not turned.any() and not len(topology.boundary_facets):
        with suppress(MeshError):  # a surface with one side has no inside
            turned[:] = _enclosed(mesh, mesh.geometry) * _enclosed(mesh, Geometry(topology)) < 0
    return turned


def _enclosed(mesh: Mesh, geometry: Geometry) -> float:
    """The sign of the volume behind the normals of a closed surface."""
    arms = geometry.centroids - geometry.centroids[:, :1]
    volumes = (arms * cross_of(geometry.jacobian)).sum(axis=0) * mesh.orientation
    return np.sign(sum(cell.volume * volumes[span].sum() for cell, span in mesh.topology.blocks))


def _creases(topology: Topology) -> Array:
    """(edges,): the cosine of the angle between the two cells of a surface, which is −1 where it is flat."""
    start, stop = topology.coordinates[:, topology.facets.vertices].swapaxes(0, 1)
    spokes = centroids(topology.coordinates, topology.cells)[:, topology.facet_sides % topology.cell_count]
    normals = np.cross((stop - start)[:, None], spokes - start[:, None], axis=0)  # (3, sides, edges)
    with np.errstate(invalid="ignore"):
        return (normals / np.hypot.reduce(normals)).prod(axis=1).sum(axis=0)


def _given_steps(mesh: Mesh, displacement: Any) -> Array | None:
    """(points, space), if the displacement is plain numbers."""
    listed = isinstance(displacement, list | tuple)
    if callable(displacement) or (listed and any(map(callable, displacement))):
        return None
    steps = number_array(displacement, "The displacement")
    if steps.shape == (mesh.space_dim,) or (not steps.shape and (mesh.dim == 1 or steps == 0)):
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
    """The (points, space) steps of a field, and on a curved mesh the new `outline_bulges`."""
    curved = not mesh.geometry.is_straight
    assert nodal_values is not None
    steps, values = nodal_values(mesh, displacement, 1 + curved)
    if not curved:
        return steps, None
    at_middles = values.T[mesh.topology.vertex_count + outline_numbers(mesh)]
    return steps, outline_bulges(mesh) + (at_middles - chord_middles(steps, mesh.cells, mesh.dim))


def _carried_bulges(mesh: Mesh, topology: Topology) -> Array:
    """The `outline_bulges`, each turned and stretched as its cells are. That is exact for an affine motion."""
    if mesh.is_surface:  # one cell does not show what becomes of its normal, but all together may
        old, new = ((x - x[:, :1]).T for x in (mesh.topology.coordinates, topology.coordinates))
        matrix, _, rank, _ = np.linalg.lstsq(old, new, 1e-8)
        if rank == 3 and np.abs(old @ matrix - new).max() <= 1e-10 * np.abs(new).max() + mesh.geometry.rounding:
            return outline_bulges(mesh) @ matrix
    before, after = _frames(mesh.geometry), _frames(Geometry(topology))
    carried = np.einsum("iac,amc->imc", after, np.einsum("aic,imc->amc", inverse(before), mesh.geometry.bulge))
    numbers = middle_numbers(topology).ravel()
    sums = np.column_stack([np.bincount(numbers, axis.ravel()) for axis in carried])
    return (sums / np.bincount(numbers)[:, None])[outline_numbers(mesh)]


def _frames(geometry: Geometry) -> Array:
    """(space, space, cells): the Jacobians, and on a surface a normal of their size as the last column."""
    jacobian = geometry.jacobian
    if len(jacobian) == jacobian.shape[1]:
        return jacobian
    normals = cross_of(jacobian) / np.sqrt(np.where(geometry.flat, 1, geometry.determinant))
    return np.concatenate([jacobian, normals[:, None]], axis=1)
