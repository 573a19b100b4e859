"""The grid for functions that live on facets."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from femlite.forms.lowering import Domain
from femlite.io.writing.sampling import Quantity, small_nodes
from femlite.mesh import Mesh
from femlite.mesh.points import CellPoints
from femlite.mesh.rows import alike, stacked, vertex_counts
from femlite.spaces.elements.runs import Run, runs_of
from femlite.support.arrays import Array


class OutputFacets:
    """Like an `OutputMesh`, for some facets. Each small cell has its own points, and a face looks along FacetNormal."""

    def __init__(self, mesh: Mesh, facets: Array, pieces: int, order: int) -> None:
        self.mesh, self.dim, self.layout = mesh, mesh.dim - 1, (pieces, order, facets.tobytes())
        outer = mesh.topology.on_boundary[facets]
        domains = Domain("ds", facets[outer], ""), Domain("dS", facets[~outer], "")
        self._sets: list[CellPoints] = []
        tables, start = [], 0
        for run in (run for domain in domains for run in runs_of(mesh, domain)):
            for points in _points_of(run, pieces, order):
                count = points.shape[0] * points.shape[1]
                self._sets.append(points)
                tables.append(np.arange(start, start := start + count).reshape(-1, run.shape.polynomial_count(order)))
        self.cells = stacked(tables)
        self.node_counts = vertex_counts(self.cells)
        self.points = np.pad(self._rows([points.x for points in self._sets]), [(0, 0), (0, 3 - mesh.space_dim)])

    def on_points(self, quantity: Quantity, finite: bool = True) -> Array:
        """(points, components)"""
        return self._rows([quantity.at(points, finite) for points in self._sets])

    def on_cells(self, quantity: Quantity) -> Array:
        """(cells, components), for a quantity that is constant on each facet."""
        return self.on_points(quantity)[self.cells[:, 0]]

    @staticmethod
    def _rows(found: list[Array]) -> Array:
        return np.concatenate([values.T.reshape(-1, len(values)) for values in found])


def _points_of(run: Run, pieces: int, order: int) -> Iterator[CellPoints]:
    """The nodes of all small cells. A face that would look inwards has its two axes swapped."""
    (cell, cells, facet, _), shape = run.sides[0], run.shape
    assert cells is not None and facet is not None
    nodes = small_nodes(shape, pieces, order).reshape(shape.dim, -1) if shape.dim else np.zeros((0, 1))
    inwards = (run.mesh.geometry.determinant[cells] < 0) != cell.facet_turns[facet]
    for (turned,), chosen in alike(inwards[None].astype(int)):
        reference = cell.on_facet(facet, (nodes[::-1] if turned else nodes) / (pieces * order))
        yield CellPoints(run.mesh, cells[chosen], reference, facet, exact=True)
