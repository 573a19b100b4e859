"""Some cells of a mesh as a mesh of their own."""

from __future__ import annotations

import numpy as np

from femlite.mesh.mesh import Mesh
from femlite.mesh.points import CellPoints, Points, ReferencePoints
from femlite.mesh.rows import by_shape, widened
from femlite.mesh.topology import Topology
from femlite.support.arrays import Array


class Submesh:
    """The `mesh` has the points of the `whole`, in the same order, so each cell keeps its reference coordinates.

    `cells` has the whole's number of each of its cells, and `ranks` leads back, with −1 for a cell outside.
    """

    def __init__(self, whole: Mesh, cells: Array) -> None:
        self.whole, topology = whole, whole.topology
        given = np.sort(topology.cell_order[cells])
        largest = by_shape(whole.cells[given], whole.dim)[-1][0]
        rows = np.array(widened(whole.cells[given], largest.vertex_count))
        midpoints = None if whole.midpoints is None else np.array(widened(whole.midpoints[given], len(largest.outline)))
        order = topology.vertex_order[np.flatnonzero(np.bincount(topology.cells[:, cells].ravel()))]
        self.mesh = Mesh.__new__(Mesh)
        self.mesh._build(np.asarray(whole.points), rows, midpoints, Topology(whole.dim, whole.points, rows, order))
        self.cells = topology.cell_rank[given[self.mesh.topology.cell_order]]
        self.ranks = np.full(topology.cell_count, -1, np.int32)
        self.ranks[self.cells] = np.arange(len(cells))

    def entities(self, dim: int, entities: Array) -> Array:
        """Those of some vertices, edges or faces of the whole that the submesh has, in its numbers."""
        found = self.mesh.topology.find(self.whole.parts.unnamed(dim, entities).members)
        return np.unique(found[found >= 0])

    def in_whole(self, points: Points) -> Points:
        """Points of the submesh, in the same cells of the whole."""
        cells, reference = points.location
        lifted: Points
        if isinstance(points, CellPoints):
            lifted = CellPoints(self.whole, self.cells[cells], reference[..., 0], points.facet, exact=True)
        else:
            lifted = ReferencePoints(self.whole, self.cells[cells], reference, exact=True)
        lifted._normal = points._normal
        return lifted
