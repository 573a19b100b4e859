"""The true curves that edges of a plane mesh follow, and the true surfaces that polygons in space follow."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from femlite.errors import MeshError
from femlite.mesh.predicates import numbers_at
from femlite.mesh.rows import ascending, sides
from femlite.mesh.topology import edge_keys, search_columns
from femlite.support.arrays import Array, format_point

NOUNS = {2: "curve", 3: "surface"}
_EXAMPLE = "lambda x: x[0] ** 2 + x[1] ** 2 - 1"
_TANGENT = 1e-2  # surfaces that meet at less than about twice this angle are taken as one


class Curve(NamedTuple):
    """The curve or surface level(x) = 0, and the facets that follow it, as rows of the caller's point numbers.

    On a mesh that is a surface itself, the `facets` are either rows of its cells, or edges.
    """

    level: Callable[[Array], Any]
    facets: Array

    @property
    def edges(self) -> Array:
        """(edges, 2): those of the facets, each once."""
        if self.facets.shape[1] == 2:
            return self.facets
        edges = sides(self.facets)[0]
        return edges[np.unique(edge_keys(edges), return_index=True)[1]]

    @property
    def quadrilaterals(self) -> Array:
        """(quadrilaterals, 4): those among the facets."""
        if self.facets.shape[1] < 4:
            return np.zeros((0, 4), np.intp)
        return self.facets[self.facets[:, 2] != self.facets[:, 3]]

    def gaps(self, points: Array) -> Array:
        """For each edge, about how far its parabola strays from the curve."""
        start, stop = points[self.edges.T]
        middle, size = (start + stop) / 2, np.linalg.norm(stop - start, axis=1)
        bulge = project([self], middle, size) - middle
        samples = [start + t * (stop - start) + 4 * t * (1 - t) * bulge for t in (0.2, 0.8)]
        return np.max([np.linalg.norm(project([self], x, size) - x, axis=1) for x in samples], axis=0)

    def sizes(self, points: Array) -> Array:
        """For each point, the length of one of its edges on the curve, or zero if it has none."""
        size, edges = np.zeros(len(points)), self.edges
        size[edges] = np.linalg.norm(np.diff(points[edges], axis=1), axis=2)
        return size


def places_among(rows: Array, known: Array) -> Array:
    """For each row of points, the first known row that has the same ones in any order; −1 if there is none."""
    if not len(known):
        return np.full(len(rows), -1)
    columns = ascending(known.T)
    order = np.lexsort(columns[::-1])
    found = search_columns(columns[:, order], ascending(rows.T))
    return np.where(found < 0, -1, order[found])


def project(curves: Sequence[Curve], points: Array, size: Array) -> Array:
    """Move (points, dim) onto all the curves at once by Newton's method. `size` is the length of an edge at each."""
    dim, rounding = points.shape[1], 8 * np.finfo(float).eps * np.abs(points).max(axis=1)
    offsets = np.hstack([np.zeros((dim, 1)), np.kron(np.eye(dim), [1, -1])])[..., None]
    x, step, noun = points.T.copy(), 1e-4 * size + 100 * rounding, NOUNS[dim]
    for _ in range(40):
        stencil, what = x[:, None] + offsets * step, f"The function that is zero on the {noun}"
        values = np.stack([numbers_at(curve.level, stencil, what, _EXAMPLE) for curve in curves], axis=1)
        slope = (values[1::2] - values[2::2]) / (2 * step)  # (dim, curves, points)
        steepness = np.hypot.reduce(slope)
        if not (settled := (steepness > 0).all(axis=0)).all():
            break
        distance = values[0] / steepness
        if len(curves) == 1:
            move = (distance * slope / steepness)[:, 0]
        else:
            move = np.einsum("pic,cp->ip", np.linalg.pinv((slope / steepness).T, _TANGENT), distance)
        x -= move
        if (settled := np.hypot.reduce(move) <= 1e-10 * size + rounding).all():
            return x.T
    place = format_point(points[settled.argmin()])
    if len(curves) > 1:
        raise MeshError(f"The {noun}s that parts are bent onto do not meet near {place}, where those parts do.")
    raise MeshError(
        f"Found no point of the {noun} near {place}. Give a function that is zero on the {noun} and changes sign "
        f"across it, such as {_EXAMPLE}."
    )


def settle(curves: Sequence[Curve], on: Array, points: Array, size: Array) -> Array:
    """Move each point onto those of the curves that it is `on`, a (curves, points) mask, or to where they meet."""
    points, moving = points.copy(), np.flatnonzero(on.any(axis=0))
    kinds, kind = np.unique(on[:, moving], axis=1, return_inverse=True)
    for number, chosen in enumerate(kinds.T):
        group = moving[kind.ravel() == number]
        together = list(compress(curves, chosen))
        points[group] = project(together[-1:] if points.shape[1] == 2 else together, points[group], size[group])
    return points
