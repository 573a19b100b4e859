"""Splitting a domain of integration into runs of cells that share their reference points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femlite.arrays import Array
from femlite.forms.lowering import Domain
from femlite.mesh import Mesh
from femlite.mesh.geometry import barycentric, reference_vertices
from femlite.mesh.topology import local_entities


class Side(NamedTuple):
    cells: Array | None  # None for all
    facet: int | None  # the local facet that is integrated over

    def block(self, span: slice) -> Array | slice:
        """Some of the cells, as a slice if they follow each other, since that gathers nothing."""
        if self.cells is None:
            return span
        cells = self.cells[span]
        in_a_run = self.facet is None and cells[-1] - cells[0] == len(cells) - 1  # those of facets are not sorted
        return slice(int(cells[0]), int(cells[-1]) + 1) if in_a_run else cells

    def embed(self, points: Array) -> Array:
        """A rule's points in the coordinates of the cell."""
        if self.facet is None:
            return points
        dim = len(points) + 1
        return reference_vertices(dim)[:, local_entities(dim, dim - 1)[self.facet]] @ barycentric(points)


class Patch(NamedTuple):
    """Cells, or facets with one or two sides, that are all straight or all curved."""

    sides: tuple[Side, ...]
    size: int
    curved: bool


def patches(mesh: Mesh, domain: Domain) -> Iterator[Patch]:
    topology, geometry = mesh.topology, mesh.geometry
    if domain.entities is None and geometry.bulge is None:
        yield Patch((Side(None, None),), topology.cell_count, False)
        return
    entities = np.arange(topology.cell_count) if domain.entities is None else domain.entities
    sides: list[tuple[Array, Array | None]] = [(entities, None)]
    if domain.kind != "dx":
        sides = [topology.beside(entities, side) for side in range(2 if domain.kind == "dS" else 1)]
    curved = np.any([geometry.curved[cells] for cells, _ in sides], axis=0)
    kinds = curved.astype(np.intp)
    for _, facets in sides:
        kinds = kinds if facets is None else kinds * (mesh.dim + 1) + facets
    for kind in np.flatnonzero(np.bincount(kinds)):
        chosen = np.flatnonzero(kinds == kind)
        found = (Side(cells[chosen], None if facets is None else int(facets[chosen[0]])) for cells, facets in sides)
        yield Patch(tuple(found), len(chosen), bool(curved[chosen[0]]))
