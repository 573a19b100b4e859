"""Splitting a domain of integration into runs of cells that share their reference points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femlite.forms.lowering import Domain
from femlite.mesh import Mesh
from femlite.mesh.points import CellPoints
from femlite.mesh.rows import alike
from femlite.reference.cells import ReferenceCell
from femlite.support.arrays import Array


class Side(NamedTuple):
    """The cells of a run, or those on one side of its facets."""

    shape: ReferenceCell
    cells: Array | None  # None for all
    facet: int | None = None  # the local facet that is integrated over
    order: tuple[int, ...] | None = None  # its vertices as the first side lists them, if that can differ

    def block(self, span: slice) -> Array | slice:
        """Some of the cells, as a slice if they follow each other, since that gathers nothing."""
        if self.cells is None:
            return span
        cells = self.cells[span]
        adjacent = self.facet is None and cells[-1] - cells[0] == len(cells) - 1  # those of facets are not sorted
        return slice(int(cells[0]), int(cells[-1]) + 1) if adjacent else cells


class Run(NamedTuple):
    """Cells, or facets with one or two sides, that are alike in shape, and all affine or all warped."""

    mesh: Mesh
    sides: tuple[Side, ...]
    size: int
    curved: bool

    @property
    def shape(self) -> ReferenceCell:
        """Of what is integrated over."""
        cell, _, facet, _ = self.sides[0]
        return cell if facet is None else cell.facet_shape(facet)

    def embed(self, points: Array) -> list[Array]:
        """A rule's points in the coordinates of the cell on each side."""
        return [
            points if facet is None else cell.on_facet(facet, points, order) for cell, _, facet, order in self.sides
        ]

    def points(self, embedded: list[Array], span: slice, exact: bool = False) -> CellPoints:
        """The embedded points in some of the cells, seen from the first side."""
        points = None
        for side, reference in zip(self.sides[::-1], embedded[::-1], strict=True):
            points = CellPoints(self.mesh, side.block(span), reference, side.facet, opposite=points, exact=exact)
        assert points is not None
        return points


def runs_of(mesh: Mesh, domain: Domain) -> Iterator[Run]:
    topology, geometry = mesh.topology, mesh.geometry
    if domain.entities is None and len(topology.blocks) == 1 and (geometry.is_affine or geometry.warped.all()):
        yield Run(mesh, (Side(topology.shapes[0], None),), topology.cell_count, not geometry.is_affine)
        return
    entities = np.arange(topology.cell_count) if domain.entities is None else domain.entities
    beside: list[tuple[Array, ...]] = [(entities,)]
    if domain.kind != "dx":
        beside = [topology.beside(entities, side) for side in range(2 if domain.kind == "dS" else 1)]
    curved = np.any([geometry.warped[cells] for cells, *_ in beside], axis=0)
    marks = [curved, *(mark for cells, *facets in beside for mark in (topology.block_numbers(cells), *facets))]
    for _, chosen in alike(np.array(marks)):
        sides = tuple(
            Side(topology.shape_of(cells[chosen[0]]), cells[chosen], int(local[0][chosen[0]]) if local else None)
            for cells, *local in beside
        )
        run = Run(mesh, sides, len(chosen), bool(curved[chosen[0]]))
        yield from [run] if len(sides) == 1 or topology.is_simplicial else _aligned(run)


def _aligned(run: Run) -> Iterator[Run]:
    """Split by how the second side's facets are turned against the first's."""
    first, second = (run.mesh.topology.facet_orders(cells, shape, facet) for shape, cells, facet, _ in run.sides)  # type: ignore[arg-type]
    for order, chosen in alike(np.take_along_axis(second, first.argsort(axis=0), axis=0)):
        plus, minus = (side._replace(cells=np.asarray(side.cells)[chosen]) for side in run.sides)
        yield run._replace(sides=(plus, minus._replace(order=order)), size=len(chosen))
