"""Points that form a grid, so that whatever is a product over the axes stays cheap."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from femlite.mesh.points import Points, ReferencePoints, outside_error
from femlite.spaces.tensor.axis import Line, spread
from femlite.spaces.tensor.cuboid import Cuboid, Face, reference_coordinates
from femlite.support.arrays import Array


class GridPoints(Points):
    """Every combination of one point from each line, as arrays that broadcast to (z, y, x).

    On a side of the box, the line across it is replaced by the one point there.
    """

    def __init__(self, box: Cuboid, lines: Sequence[Line], side: Face | None = None) -> None:
        self.box, self.lines, normal = box, list(lines), None
        if side is not None:
            self.lines[side.axis] = Line(box.limits[side.axis, [side.end]])
            normal = np.where(np.arange(len(lines)) == side.axis, 2.0 * side.end - 1, 0.0)
        self.sided = any(line.inside is not None for line in self.lines)
        super().__init__(box.mesh, spread([line.x for line in self.lines]), normal)

    @cached_property
    def location(self) -> tuple[Array | slice, Array]:
        if self.box.grid is None:
            return Points(self.mesh, self.x).location
        cells = self.box.grid.cells_at(spread([line.x if line.inside is None else line.inside for line in self.lines]))
        return cells, reference_coordinates(self.mesh, cells, list(self.x))


class FacetCorners(Points):
    """The (dim, vertices a facet, facets) corners of some facets in a side of a grid, each seen from its facet."""

    sided = True

    def __init__(self, box: Cuboid, corners: Array, side: Face) -> None:
        normal = np.where(np.arange(len(corners)) == side.axis, 2.0 * side.end - 1, 0.0)
        super().__init__(box.mesh, corners, normal)
        self.box, self.inside = box, (corners + corners.mean(axis=1, keepdims=True)) / 2

    @cached_property
    def location(self) -> tuple[Array | slice, Array]:
        assert self.box.grid is not None
        cells = self.box.grid.cells_at(list(self.inside))
        return cells, reference_coordinates(self.mesh, cells, list(self.x))


def one_point(box: Cuboid, side: Face | None = None) -> GridPoints:
    """The middle of the box or of a side."""
    return GridPoints(box, [Line(ends.mean(keepdims=True)) for ends in box.limits], side)


def scattered_lines(box: Cuboid, points: Points) -> list[Line]:
    """The coordinates of any points in the box, flattened: point k is the k-th of every line."""
    x = points.stacked()
    slack = box.slack[:, None] + 1e-10 * np.diff(box.limits)
    outside = ((x < box.limits[:, :1] - slack) | (x > box.limits[:, 1:] + slack)).any(axis=0)
    if outside.any():
        raise outside_error(box.mesh, x[:, outside])
    if isinstance(points, FacetCorners):
        return [Line(axis, inside=inside.ravel()) for axis, inside in zip(x, points.inside, strict=True)]
    if not isinstance(points, ReferencePoints):
        return [Line(axis) for axis in x]
    topology = box.mesh.topology
    centroids = topology.coordinates[:, points.take(topology.cells)].mean(axis=1)
    return [
        Line(axis, inside=np.broadcast_to(centroid, points.shape).ravel())
        for axis, centroid in zip(x, centroids, strict=True)
    ]


def pieces(lines: Sequence[Line], length: int) -> list[tuple[slice, list[Line]]]:
    """Scattered points in runs of at most `length`."""
    spans = [slice(start, start + length) for start in range(0, max(len(lines[0].x), 1), length)]
    return [
        (span, [Line(line.x[span], inside=None if line.inside is None else line.inside[span]) for line in lines])
        for span in spans
    ]
