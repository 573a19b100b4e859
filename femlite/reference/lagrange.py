"""Lagrange elements: all polynomials of a degree, known by their values at nodes."""

from __future__ import annotations

from functools import cache

from femlite.reference.cells import ReferenceCell
from femlite.reference.element import Element, Freedom
from femlite.reference.polynomials import polynomials


@cache
def lagrange(cell: ReferenceCell, degree: int) -> Element:
    """A node belongs to the vertex, edge, face or cell in whose inside it lies, so neighbours agree where they meet."""
    nodes = polynomials(cell, degree)
    freedoms = [
        Freedom.value_at(point, cell.spanned_by(vertex for vertex, share in enumerate(index) if share), index)
        for point, index in zip(nodes.points.T, nodes.indices, strict=True)
    ]
    return Element(cell, degree, freedoms, smoothness=0)


@cache
def discontinuous_lagrange(cell: ReferenceCell, degree: int) -> Element:
    """The same nodes, but all belong to the cell."""
    nodes, whole = polynomials(cell, degree), cell.entities[-1][0]
    freedoms = [
        Freedom.value_at(point, whole, index) for point, index in zip(nodes.points.T, nodes.indices, strict=True)
    ]
    return Element(cell, degree, freedoms, smoothness=-1)
