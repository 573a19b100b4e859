"""The mesh: points, cells and named parts."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from femlite.arrays import Array, format_point, read_only, real_array
from femlite.errors import MeshError
from femlite.mesh.geometry import Geometry
from femlite.mesh.location import Locator
from femlite.mesh.parts import Parts, Where
from femlite.mesh.topology import Topology
from femlite.mesh.validation import check_cells, clean_arrays


class Mesh:
    """Intervals or triangles, from one row a point and one row a cell.

    `points` and `cells` keep the caller's order, and cells may run either way round. For curved triangles,
    `midpoints[c, k]` is the midpoint of the edge from vertex k to vertex k + 1 of cell c.

    >>> Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    <Mesh of 1 triangles and 3 points>
    """

    def __init__(self, points: Any, cells: Any, *, midpoints: Any = None) -> None:
        self.points, self.cells = clean_arrays(points, cells)
        self.dim: int = self.points.shape[1]
        self.midpoints = None if midpoints is None else read_only(real_array(midpoints, "The midpoints").copy())
        self.topology = Topology(self.points, self.cells)
        self.geometry = Geometry(self.topology, self._edge_bulge())
        self.parts = Parts(self)
        check_cells(self)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self)

    def mark_boundary(self, name: str | int, predicate: Where) -> None:
        """Name the boundary facets on which `predicate(x)` holds, as in `lambda x: near(x[0], 1)`."""
        self.parts.mark(name, self.dim - 1, self.parts.boundary(predicate))

    def mark_region(self, name: str | int, predicate: Where) -> None:
        """Name the cells at whose centroid `predicate(x)` holds."""
        self.parts.mark(name, self.dim, self.parts.cells(predicate))

    def mark_curve(self, name: str | int, predicate: Where) -> None:
        """Name the interior facets on which `predicate(x)` holds, for `dS` or a Dirichlet condition."""
        self.parts.mark(name, self.dim - 1, self.parts.facets(predicate, interior=True))

    def mark_point(self, name: str | int, predicate: Where) -> None:
        """Name the vertices at which `predicate(x)` holds, for a point source or a Dirichlet condition."""
        self.parts.mark(name, 0, self.parts.vertices(predicate))

    def refine(self) -> Mesh:
        """A new mesh with every edge halved and all named parts kept."""
        from femlite.mesh.refinement import refine_uniformly

        return refine_uniformly(self)

    def __repr__(self) -> str:
        kind = "intervals" if self.dim == 1 else "triangles" if self.geometry.bulge is None else "curved triangles"
        return f"<Mesh of {len(self.cells)} {kind} and {len(self.points)} points>"

    def __str__(self) -> str:
        low, high = self.topology.coordinates.min(axis=1), self.topology.coordinates.max(axis=1)
        diameter = self.geometry.diameter
        lines = [
            repr(self)[1:-1],
            f"  from {format_point(low)} to {format_point(high)}",
            f"  cell diameters {diameter.min():.3g} to {diameter.max():.3g}",
        ]
        if self.dim == 2:
            lines[-1] += f", smallest angle {self.geometry.smallest_angle():.1f}°"
        for part in sorted(self.parts, key=lambda part: -part.dim):
            count = len(self.parts.entities(part))
            unit = "cell" if part.dim == self.dim else "edge" if part.dim else "point"
            lines.append(f"  {self.parts.kind(part)} {part}: {count} {unit}{'' if count == 1 else 's'}")
        return "\n".join(lines)

    def _edge_bulge(self) -> Array | None:
        """(dim, edges): each midpoint less the middle of its chord, and exactly zero on straight edges."""
        if self.midpoints is None:
            return None
        if self.dim != 2 or self.midpoints.shape != (len(self.cells), 3, 2):
            raise MeshError(f"midpoints must have shape (triangles, 3, 2), not {self.midpoints.shape}.")
        ends = np.stack([self.cells, np.roll(self.cells, -1, axis=1)], axis=-1).reshape(-1, 2)
        start, stop = self.points[ends[:, 0]], self.points[ends[:, 1]]
        bulge = self.midpoints.reshape(-1, 2) - (start + stop) / 2
        noise = 1e-10 * np.abs(stop - start).max(axis=1) + 1e-15 * np.abs(start).max(axis=1)
        bulge[np.abs(bulge).max(axis=1) <= noise] = 0
        edges = self.topology.find(ends)
        shared = np.zeros((self.topology.facets.vertices.shape[1], 2))
        shared[edges] = bulge
        if (np.abs(shared[edges] - bulge).max(axis=1) > 2 * noise).any():
            raise MeshError("Two cells give different midpoints to the edge that they share. Make them equal.")
        return shared.T
