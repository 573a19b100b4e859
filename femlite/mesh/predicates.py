"""Calling a user's functions of position, and selecting cells and facets by them."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from femlite.errors import FemliteError, InputError, InputTypeError
from femlite.mesh.rows import centroids
from femlite.mesh.skin import SkinFacets, facet_table, on_skin
from femlite.support.arrays import Array, format_point, real_array

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

Predicate: TypeAlias = Callable[[Array], Any]


class _Probe(NamedTuple):
    """The points that a predicate is being called on."""

    mesh: Mesh
    size: int
    cells: Callable[[], Array]  # one at each point


_probe: ContextVar[_Probe | None] = ContextVar("probe", default=None)


def near(a: Any, b: Any, tol: float | None = None) -> Any:
    """Whether |a − b| ≤ tol, entry by entry. By default tol follows the spread of the values, so units do not matter.

    In a predicate, it also allows for the rounding of the mesh's coordinates, and stays well below the size of a cell.

    >>> near(np.array([0.0, 0.1 + 0.2, 1.0]), 0.3).tolist()
    [False, True, False]
    """
    a, b = real_array(a, "The arguments of near"), real_array(b, "The arguments of near")
    gap = a - b
    if tol is None:
        size = max(np.abs(a).max(initial=0), np.abs(b).max(initial=0))
        tol = 1e-10 * np.ptp(gap) + 1e-15 * size if gap.size > 1 else 1e-12 * (size if b.any() else 1)
        if (probe := _probe.get()) is not None and gap.size == probe.size > 1:
            return _near_on_mesh(np.abs(gap), size, float(np.ptp(gap)), probe)
    return np.abs(gap) <= tol


def _near_on_mesh(gap: Array, size: float, spread: float, probe: _Probe) -> Array:
    geometry = probe.mesh.geometry
    # A distance from a centre far off the origin is small, but has the rounding of the coordinates.
    rounding = 1e-15 * size + geometry.rounding * min(size / geometry.extent, 1)
    result = gap <= 1e-10 * spread + rounding
    if (doubtful := result & (gap > rounding)).any():
        heights = geometry.heights(probe.cells().ravel()[doubtful.ravel()])
        result[doubtful] = gap[doubtful] <= 1e-3 * spread * heights / geometry.extent + rounding
    return result


def holds(predicate: Predicate, x: Array, mesh: Mesh, cells: Callable[[], Array]) -> Array:
    """The predicate at (dim, ...) coordinates, from one call on all of them. `cells` gives a cell at each."""
    example = "lambda x: near(x[0], 0) & (x[1] < 0.5)"
    token = _probe.set(_Probe(mesh, x[0].size, lambda: np.broadcast_to(cells(), x.shape[1:])))
    try:
        result = _call(predicate, x, "The predicate", example)
    finally:
        _probe.reset(token)
    if result.dtype != bool:
        raise InputError(f"A predicate must give True or False for each point, as in {example}.")
    return result


def numbers_at(function: Callable[[Array], object], x: Array, what: str, example: str) -> Array:
    """A caller's real function at (dim, ...) coordinates, from one call on all of them."""
    result = _call(function, x, what, example)
    if result.dtype.kind not in "iuf":
        raise InputError(f"{what} must give a real number for each point, as in {example}.")
    if not (finite := np.isfinite(result)).all():
        raise InputError(f"{what} is NaN or infinite at {format_point(x[:, ~finite][:, 0])}.")
    return result.astype(float, copy=False)


def _call(function: Callable[[Array], object], x: Array, what: str, example: str) -> Array:
    flat = x.reshape(len(x), -1).copy()
    example = f"as in {example}, where x[0], x[1] and so on are arrays"
    if hasattr(function, "graphs"):  # an expression of the form language, which is callable for another purpose
        raise InputTypeError(f"{what} must be a Python function, {example}; not the symbolic {function}.")
    try:
        result = np.asarray(function(flat))
    except FemliteError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"{what} failed on an array of points of shape {flat.shape}: {error}\n"
            f"It takes one argument and uses numpy's functions, & and |, not 'if', 'and' and 'or', {example}."
        ) from error
    if result.shape not in ((), flat.shape[1:], (1, flat.shape[1])):
        raise InputError(f"{what} must give one value for each point, {example}.")
    return np.broadcast_to(result, (1, flat.shape[1])).reshape(x.shape[1:])


def matching_cells(mesh: Mesh, predicate: Predicate) -> Array:
    """The cells whose centroid satisfies the predicate."""
    return np.flatnonzero(holds(predicate, mesh.geometry.centroids, mesh, lambda: np.arange(len(mesh.cells))))


def matching_vertices(mesh: Mesh, predicate: Predicate) -> Array:
    """The vertices at which the predicate holds."""
    topology = mesh.topology

    def cells() -> Array:
        starts, slots = topology.stars
        return slots[starts[:-1]] % topology.cell_count

    return np.flatnonzero(holds(predicate, topology.coordinates, mesh, cells))


def matching_facets(mesh: Mesh, predicate: Predicate, facets: Array) -> Array:
    """Those of `facets` on which the predicate holds.

    A facet matches if its inside does, so `x[0] > 0` takes the edges that end at x = 0. It also matches if
    only its ends do, as a chord of a circle does, unless it merely bridges two facets of the first kind.
    """
    if not len(facets):
        return facets
    coordinates, vertices = facet_table(mesh, facets)

    def cells() -> Array:
        own = mesh.topology.find(facets.members) if isinstance(facets, SkinFacets) else facets
        return mesh.topology.beside(own)[0]

    inside, chords = _matching(mesh, predicate, coordinates, vertices, cells)
    if mesh.dim == 3 and chords.any():
        from femlite.mesh.chords import curved_faces

        chords = curved_faces(coordinates, vertices, chords)
    return on_skin(mesh, facets.numbers[inside | chords]) if isinstance(facets, SkinFacets) else facets[inside | chords]


def matching_edges(mesh: Mesh, predicate: Predicate) -> Array:
    """The edges on which the predicate holds, in the same sense."""
    edges = mesh.topology.entities(1)

    def cells() -> Array:
        found = np.empty(edges.vertices.shape[1], np.intp)
        found[edges.of_cells] = np.arange(len(mesh.cells))
        return found

    inside, chords = _matching(mesh, predicate, mesh.topology.coordinates, edges.vertices, cells)
    if chords.any():
        from femlite.mesh.chords import report_spanned_faces

        report_spanned_faces(mesh, edges.vertices[:, chords])
    return np.flatnonzero(inside | chords)


def _matching(
    mesh: Mesh, predicate: Predicate, coordinates: Array, vertices: Array, cells: Callable[[], Array]
) -> tuple[Array, Array]:
    """Of the entities with these (vertices an entity, entities) vertices: which match inside, and which as chords."""
    corners = coordinates[:, vertices]
    centre = centroids(coordinates, vertices)[:, None]
    x = np.concatenate([corners, corners + 0.01 * (centre - corners), centre], axis=1)
    result = holds(predicate, x, mesh, cells)
    ends, inside = result[: len(vertices)].all(axis=0), result[len(vertices) :].all(axis=0)
    reached = np.zeros(coordinates.shape[1], bool)
    reached[vertices[:, inside]] = True
    return np.asarray(inside), np.asarray(ends & ~reached[vertices].all(axis=0))
