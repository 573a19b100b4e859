"""Bending facets of a mesh, or the cells of a surface, onto a true curve or surface."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from femlite.errors import InputTypeError, MeshError
from femlite.mesh.curves import NOUNS, Curve, places_among, settle
from femlite.mesh.midpoints import chord_middles, outline_bulges
from femlite.mesh.moving import turned_over
from femlite.mesh.parts import Part, Where, keys_of
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh


def bend(mesh: Mesh, where: Where, level: Callable[[Array], object]) -> Mesh:
    """The mesh with the vertices of some facets or cells, and their midpoints, on level(x) = 0."""
    if mesh.dim not in NOUNS:
        raise MeshError("Only a mesh in the plane or in space has edges to bend.")
    noun = NOUNS[mesh.space_dim]
    if not callable(level):
        raise InputTypeError(
            f"bend takes a part, then a function that is zero on the {noun}: bend('hole', lambda x: ...)"
        )
    if whole := _means_cells(mesh, where):
        cells = mesh.topology.cell_order[mesh.parts.cells(where)]
        rows, staying = mesh.cells[cells], np.delete(mesh.cells, cells, axis=0)
    else:
        facets = mesh.parts.facets_or_rim(where)
        rows = _corners(mesh, facets)
        lines = [curve for curve in mesh._curves if not mesh.is_surface or curve.facets.shape[1] == 2]
        staying = _other_sides(mesh, lines, facets)
    curves = [_without(mesh, old, rows) for old in mesh._curves]
    curves = [*(curve for curve in curves if len(curve.facets)), Curve(level, rows)]
    points = mesh.points + _displacement(mesh, curves, staying)
    fault = f"The {noun} is too far from the {'cells' if whole else 'edges'} that are bent onto it"
    advice = (
        f"Check its formula, give the {'mesh' if whole else 'polygon'} more vertices on it, or use smaller cells there."
    )
    if turned_over(mesh, mesh.topology.at(points)).any():
        raise MeshError(f"{fault}: cells would turn over. {advice}")
    midpoints = chord_middles(points, mesh.cells, mesh.dim) + outline_bulges(mesh)
    try:
        bent = mesh._of(mesh.dim, points, mesh.cells, midpoints, curves)
    except MeshError as error:
        raise MeshError(f"{fault}. {error}") from error
    for part in mesh.parts:
        bent.parts.add(part.dim, part.members, part.name, part.number)
    return bent


def _means_cells(mesh: Mesh, where: Where) -> bool:
    """On a surface, `where` stands for cells unless it names boundary parts or curves."""
    if not mesh.is_surface or where is None:
        return mesh.is_surface
    lines = [part for part in mesh.parts if part.dim == 1]
    named = [
        key.dim == 1 if isinstance(key, Part) else any(part.answers_to(key) for part in lines) for key in keys_of(where)
    ]
    if any(named) and not all(named):
        raise MeshError("On a surface, bend takes either regions, or boundary parts and curves. Use a call for each.")
    return not any(named)


def _other_sides(mesh: Mesh, curves: list[Curve], facets: Array) -> Array:
    """The points on all facets but these that bound the mesh or a region, have a name, or are bent."""
    lines = [mesh.topology.boundary_facets, *(mesh.topology.find(curve.facets) for curve in curves)]
    lines += [mesh.parts.entities(part) for part in mesh.parts if part.dim == mesh.dim - 1]
    lines += [mesh.parts.rim(mesh.parts.entities(part)) for part in mesh.parts if part.dim == mesh.dim]
    return _corners(mesh, np.setdiff1d(np.concatenate(lines), facets))


def _without(mesh: Mesh, curve: Curve, rows: Array) -> Curve:
    """The curve without these edges, faces or cells."""
    if mesh.is_surface:
        if curve.facets.shape[1] != rows.shape[1]:
            return curve
        return Curve(curve.level, curve.facets[places_among(curve.facets, rows) < 0])
    return Curve(curve.level, curve.facets[~np.isin(mesh.topology.find(curve.facets), mesh.topology.find(rows))])


def _displacement(mesh: Mesh, curves: list[Curve], staying: Array) -> Array:
    """(points, space): the way to the last curve for its vertices, and a harmonic blend of that for those nearby."""
    from scipy.sparse.linalg import spsolve
    from scipy.spatial import KDTree

    sizes = np.array([curve.sizes(mesh.points) for curve in curves])
    size, noun = sizes[-1], NOUNS[mesh.space_dim]
    moved = np.flatnonzero(size)
    step = settle(curves, (sizes > 0) & (size > 0), mesh.points, size) - mesh.points
    distance = np.linalg.norm(step, axis=1)
    step[distance <= 1e-13 * size + mesh.geometry.rounding] = 0

    pinned = np.zeros(len(mesh.points), bool)
    pinned[staying] = True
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
            on, points = sizes[:, free] > 0, mesh.points[free] + step[free]  # points of a surface stay on it
            step[free] += settle(curves, on, points, sizes[:, free].max(axis=0)) - points
    return step


def _corners(mesh: Mesh, facets: Array) -> Array:
    return mesh.parts.unnamed(mesh.dim - 1, facets).members
