"""Numbering the degrees of freedom of an element on a mesh, so that the cells round an entity agree."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from femlite.mesh.rows import alike, shared_order, stacked
from femlite.mesh.topology import Topology
from femlite.reference.cells import Entity, ReferenceCell
from femlite.reference.element import Element
from femlite.support.arrays import Array

Elements = Mapping[ReferenceCell, Element]
"""One for each shape of a mesh."""


class Kind(NamedTuple):
    """The entities of one shape. Each has as many unknowns as this `entity` of this `element` has."""

    dim: int
    members: Array | slice
    size: int
    element: Element
    entity: Entity

    @property
    def freedoms(self) -> Array:
        return self.element.on_entity[self.entity]


def kinds(topology: Topology, elements: Elements) -> Iterator[Kind]:
    """Those that have unknowns, in the order in which they are numbered."""
    for dim in range(topology.dim + 1):
        found = {len(e): (own, e) for own in elements.values() for e in own.cell.entities[dim] if len(own.on_entity[e])}
        for shape, members in topology.shapes_of(dim) if found else ():
            if shape.vertex_count in found:
                size = topology.entities(dim).vertices[0, members].size
                yield Kind(dim, members, size, *found[shape.vertex_count])


def count_of(topology: Topology, elements: Elements) -> int:
    return sum(kind.size * len(kind.freedoms) for kind in kinds(topology, elements))


def numbering(topology: Topology, elements: Elements) -> Array:
    """(functions, cells): the unknown of each function in each cell. A smaller element repeats its last one."""
    firsts: dict[int, Array] = {}  # by dimension: the first unknown of each entity
    start = 0
    for kind in kinds(topology, elements):
        first = firsts.setdefault(kind.dim, np.empty(topology.entities(kind.dim).vertices.shape[1], np.int32))
        stop = start + kind.size * len(kind.freedoms)
        first[kind.members], start = np.arange(start, stop, len(kind.freedoms), dtype=np.int32), stop
    tables = []
    for cell, span in topology.blocks:
        element = elements[cell]
        tables.append(table := np.empty((element.size, span.stop - span.start), np.int32))
        for dim, first in firsts.items():
            for entity, numbers in zip(cell.entities[dim], topology.entities(dim).of_cells[:, span], strict=False):
                if len(own := element.on_entity[entity]):
                    turns = len(own) > 1 and 0 < dim < cell.dim and not cell.is_simplex
                    places = _places(element, entity, topology.cells[list(entity), span]) if turns else None
                    table[own] = first.take(numbers) + (np.arange(len(own))[:, None] if places is None else places)
    return stacked(tables, axis=1)


def _places(element: Element, entity: Entity, vertices: Array) -> Array:
    """(freedoms, cells): their order on an entity is that of descending labels, with its vertices in shared order."""
    labels = np.array([element.freedoms[i].label for i in element.on_entity[entity]]).T[list(entity)]
    places = np.empty((labels.shape[1], vertices.shape[1]), np.int32)
    for order, cells in alike(shared_order(vertices)):
        places[:, cells] = np.lexsort(-labels[list(order[::-1])]).argsort()[:, None]
    return places
