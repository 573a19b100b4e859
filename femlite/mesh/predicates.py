"""Calling a user's functions of position, and selecting cells and facets by them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from femlite.arrays import Array, format_point, real_array
from femlite.errors import FemliteError, InputError, InputTypeError

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

Predicate: TypeAlias = Callable[[Array], Any]


def near(a: Any, b: Any, tol: float | None = None) -> Any:
    """Whether |a − b| ≤ tol, entry by entry. By default tol follows the spread of the values, so units do not matter.

    >>> near(np.array([0.0, 0.1 + 0.2, 1.0]), 0.3).tolist()
    [False, True, False]
    """
    a, b = real_array(a, "The arguments of near"), real_array(b, "The arguments of near")
    gap = a - b
    if tol is None:
        size = max(np.abs(a).max(initial=0), np.abs(b).max(initial=0))
        tol = 1e-10 * np.ptp(gap) + 1e-15 * size if gap.size > 1 else 1e-12 * (size if b.any() else 1)
    return np.abs(gap) <= tol


def holds(predicate: Predicate, x: Array) -> Array:
    """The predicate at (dim, ...) coordinates, from one call on all of them."""
    example = "lambda x: near(x[0], 0) & (x[1] < 0.5)"
    result = _call(predicate, x, "The predicate", example)
    if result.dtype != bool:
        raise InputError(f"A predicate must give True or False for each point, as in {example}.")
    return result


def numbers_at(function: Callable[[Array], Any], x: Array, what: str, example: str) -> Array:
    """A caller's real function at (dim, ...) coordinates, from one call on all of them."""
    result = _call(function, x, what, example)
    if result.dtype.kind not in "iuf":
        raise InputError(f"{what} must give a real number for each point, as in {example}.")
    if not (finite := np.isfinite(result)).all():
        raise InputError(f"{what} is NaN or infinite at {format_point(x[:, ~finite][:, 0])}.")
    return result.astype(float, copy=False)


def _call(function: Callable[[Array], Any], x: Array, what: str, example: str) -> Array:
    flat = x.reshape(len(x), -1).copy()
    example = f"as in {example}, where x[0] and x[1] are arrays"
    if hasattr(function, "_nodes"):  # an expression of the form language, which is callable for another purpose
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
    return np.flatnonzero(holds(predicate, mesh.topology.coordinates[:, mesh.topology.cells].mean(axis=1)))


def matching_facets(mesh: Mesh, predicate: Predicate, facets: Array) -> Array:
    """Those of `facets` on which the predicate holds.

    A facet matches if its inside does, so `x[0] > 0` takes the edges that end at x = 0. It also matches if
    only its ends do, as a chord of a circle does, unless it merely bridges two facets of the first kind.
    """
    if not len(facets):
        return facets
    vertices = mesh.topology.facets.vertices[:, facets]  # (dim, facets)
    corners = mesh.topology.coordinates[:, vertices]  # (dim, dim, facets)
    centre = corners.mean(axis=1, keepdims=True)
    result = holds(predicate, np.concatenate([corners, corners + 0.01 * (centre - corners), centre], axis=1))
    ends, inside = result[: mesh.dim].all(axis=0), result[mesh.dim :].all(axis=0)
    reached = np.zeros(mesh.topology.vertex_count, bool)
    reached[vertices[:, inside]] = True
    return facets[inside | (ends & ~reached[vertices].all(axis=0))]
