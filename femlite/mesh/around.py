"""The mean of data that have a value from each of the cells that meet at a point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from femlite.mesh.points import Points, ReferencePoints
from femlite.mesh.topology import Topology, runs
from femlite.support.arrays import Array


def mean_around(sample: Callable[[Points], Array], points: Points) -> Array:
    """At each point, the mean of the values from all cells that touch it, weighted by the angles that they take up.

    That is the mean over a small circle, so it depends neither on the numbering nor on how the cells are cut.
    """
    mesh, topology = points.mesh, points.mesh.topology

    def flat(array: Array) -> Array:
        return np.broadcast_to(array, (len(array), *points.shape)).reshape(len(array), -1)

    vertices, weights = flat(points.take(topology.cells)), flat(points.weights)
    vertices = vertices[: len(weights)]
    noise: Array | float = 1e-12
    if not isinstance(points, ReferencePoints):  # they were located by their coordinates
        noise = 1e-10 + mesh.geometry.rounding * flat(np.abs(points.inverse_jacobian).max(axis=(0, 1))[None])
    weights = np.where(weights > noise, weights, 0)
    weights /= weights.sum(axis=0)
    support = np.count_nonzero(weights, axis=0)

    # The cells of a point are those at its nearest vertex that also have the other vertices of nonzero weight.
    starts, slots = topology.stars
    nearest = np.take_along_axis(vertices, weights.argmax(axis=0)[None], axis=0)[0]
    point, place = runs(starts[nearest + 1] - starts[nearest])
    corner, cells = np.divmod(slots[starts[nearest][point] + place], topology.cell_count)
    found = _weights_in(topology, cells, vertices[:, point], weights[:, point])
    touches = np.count_nonzero(found, axis=0) == support.take(point)
    point, corner, cells = point[touches], corner[touches], cells[touches]

    sides = ReferencePoints(mesh, cells, _placed(topology, cells, found[:, touches]), exact=True)
    sides._normal = None if points._normal is None else [flat(np.asarray(n)[None])[0, point] for n in points._normal]
    shares = np.where(support.take(point) == 1, mesh.geometry.angles[corner, cells], 1.0)
    return mean_by(point, sample(sides), len(support), shares).reshape(points.shape)


def seen_from(points: Points, cells: Array) -> Array:
    """(dim, points): the reference coordinates of a flat set of points in other cells, which touch them too."""
    topology, weights = points.mesh.topology, points.weights
    return _placed(topology, cells, _weights_in(topology, cells, points.take(topology.cells)[: len(weights)], weights))


def _weights_in(topology: Topology, cells: Array, vertices: Array, weights: Array) -> Array:
    """The (vertices, points) weights of some vertices, as those of the same vertices in other cells."""
    theirs = topology.cells.take(cells, axis=1)
    theirs[1:][theirs[1:] == theirs[:-1]] = -1  # repeats
    return np.asarray(sum((theirs == vertex) * weight for vertex, weight in zip(vertices, weights, strict=True)))


def _placed(topology: Topology, cells: Array, weights: Array) -> Array:
    reference = np.empty((topology.dim, len(cells)))
    for cell, own in topology.groups(cells):
        reference[:, own] = cell.vertices @ weights[: cell.vertex_count, own]
    return reference


def mean_by(groups: Array, values: Array, count: int, shares: Array | None = None) -> Array:
    """The weighted mean of the values in each of `count` groups. Where they are equal, it is that very number."""
    result = np.empty(count, values.dtype)
    result[groups] = values
    if not (excess := values - result.take(groups)).any():
        return result
    excess = excess if shares is None else excess * shares
    sums = np.bincount(groups, excess.real, count)
    if excess.dtype.kind == "c":
        sums = sums + 1j * np.bincount(groups, excess.imag, count)
    return result + sums / np.bincount(groups, shares, count)
