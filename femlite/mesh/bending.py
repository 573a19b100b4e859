"""Bending facets of a mesh onto a true curve or surface."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from femlite.errors import InputTypeError, MeshError
from femlite.mesh.curves import NOUNS, Curve, settle
from femlite.mesh.midpoints import chord_middles, outline_bulges
from femlite.mesh.parts import Where
from femlite.reference.coordinates import coordinate_element, determinant
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh


def bend(mesh: Mesh, where: Where, level: Callable[[Array], object]) -> Mesh:
    """The mesh with the vertices of some facets, and the middles of their edges, on level(x) = 0."""
    if mesh.dim not in NOUNS:
        raise MeshError("Only a mesh in the plane or in space has edges to bend.")
    noun = NOUNS[mesh.dim]
    if not callable(level):
        raise InputTypeError(
            f"bend takes a part, then a function that is zero on the {noun}: bend('hole', lambda x: ...)"
        )
    facets = mesh.parts.facets_or_rim(where)
    curves = [Curve(old.level, old.facets[~np.isin(mesh.topology.find(old.facets), facets)]) for old in mesh._curves]
    curves = [*(curve for curve in curves if len(curve.facets)), Curve(level, _corners(mesh, facets))]
    points = mesh.points + _displacement(mesh, curves, facets)
    fault = f"The {noun} is too far from the edges that are bent onto it"
    advice = "Check its formula, give the polygon more vertices on it, or use smaller cells there."
    if (_orientations(mesh, points) != _orientations(mesh, mesh.points)).any():
        raise MeshError(f"{fault}: cells would turn over. {advice}")
    midpoints = chord_middles(points, mesh.cells, mesh.dim) + outline_bulges(mesh)
    try:
        bent = mesh._of(mesh.dim, points, mesh.cells, midpoints, curves)
    except MeshError as error:
        raise MeshError(f"{fault}. {error}") from error
    for part in mesh.parts:
        bent.parts.add(part.dim, part.members, part.name, part.number)
    return bent


def _displacement(mesh: Mesh, curves: list[Curve], facets: Array) -> Array:
    """(points, dim): the way to the last curve for its own vertices, and a harmonic blend of that for those nearby."""
    from scipy.sparse.linalg import spsolve
    from scipy.spatial import KDTree

    sizes = np.array([curve.sizes(mesh.points) for curve in curves])
    size, noun = sizes[-1], NOUNS[mesh.dim]
    moved = np.flatnonzero(size)
    step = settle(curves, (sizes > 0) & (size > 0), mesh.points, size) - mesh.points
    distance = np.linalg.norm(step, axis=1)
    step[distance <= 1e-13 * size + mesh.geometry.rounding] = 0

    lines = [mesh.topology.boundary_facets, *(mesh.topology.find(other.facets) for other in curves)]
    lines += [mesh.parts.entities(part) for part in mesh.parts if part.dim == mesh.dim - 1]
    lines += [mesh.parts.rim(mesh.parts.entities(part)) for part in mesh.parts if part.dim == mesh.dim]
    pinned = np.zeros(len(mesh.points), bool)
    pinned[_corners(mesh, np.setdiff1d(np.concatenate(lines), facets))] = True
    if (torn := pinned & (distance > 0.01 * size)).any():
        raise MeshError(
            f"The part meets another side at {format_point(mesh.points[torn.argmax()])}, which is "
            f"{distance[torn.argmax()]:.3g} away from the {noun}. Check the formula, or put that corner on the {noun}."
        )
    for part in mesh.parts:
        if part.dim < mesh.dim - 1:
            pinned[part.members] = True
    pinned[moved] = True

    if (far := distance > 0.01 * size).any():
        reach, _ = KDTree(mesh.points[far]).query(mesh.points, distance_upper_bound=10 * distance.max())
        free = np.flatnonzero(np.isfinite(reach) & ~pinned & (mesh.topology.vertex_rank >= 0))
        if len(free):
            links = mesh.topology.vertex_order[mesh.topology.entities(1).vertices.T]
            graph = sparse.csr_array((np.ones(len(links)), tuple(links.T)), shape=(len(size), len(size)))
            graph = (graph + graph.T)[free]
            laplacian = sparse.diags_array(graph.sum(axis=1)) - graph[:, free]
            step[free] = spsolve(sparse.csc_array(laplacian), graph @ step)
    return step


def _corners(mesh: Mesh, facets: Array) -> Array:
    return mesh.parts.unnamed(mesh.dim - 1, facets).members


def _orientations(mesh: Mesh, points: Array) -> Array:
    return determinant(coordinate_element(mesh.reference_cell).jacobian(points[mesh.cells].T)) > 0
