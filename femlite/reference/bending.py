"""Elements for equations of fourth order: Hermite's for beams, and Morley's for plates."""

from __future__ import annotations

from functools import cache

from femlite.reference.cells import ReferenceCell
from femlite.reference.element import Element, Freedom
from femlite.reference.lagrange import lagrange


@cache
def hermite(cell: ReferenceCell, degree: int) -> Element:
    """Cubics on an interval, known by their value and their slope du/dx at each end."""
    values = lagrange(cell, 1).freedoms
    slopes = [Freedom(value.entity, value.points, value.weights, normal=(1,)) for value in values]
    return Element(cell, degree, [*values, *slopes], smoothness=1)


@cache
def morley(cell: ReferenceCell, degree: int) -> Element:
    """Quadratics on a triangle, known by their values at the vertices and their mean slope across each edge.

    Neighbours agree in those alone.
    """
    freedoms, (points, weights) = list(lagrange(cell, 1).freedoms), cell.facet_shape(0).rule(7)
    for facet, edge in enumerate(cell.facets):
        x, y = cell.vertices[:, edge[1]] - cell.vertices[:, edge[0]]
        freedoms.append(Freedom(edge, cell.on_facet(facet, points), weights[None], normal=(y, -x)))
    return Element(cell, degree, freedoms, smoothness=-1)
