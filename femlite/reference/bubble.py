"""Lagrange elements with the bubble of the cell. That of degree 1 is the velocity of the MINI element."""

from __future__ import annotations

from functools import cache

import numpy as np

from femlite.errors import SpaceError
from femlite.reference.cells import ReferenceCell
from femlite.reference.element import Element, Freedom
from femlite.reference.lagrange import lagrange
from femlite.support.arrays import Array


@cache
def lagrange_with_bubble(cell: ReferenceCell, degree: int) -> Element:
    """The bubble is the product of the barycentric coordinates, and the centroid is its node."""
    if degree > cell.dim:
        raise SpaceError(f"On {cell.plural}, the family 'P' of degree {degree} has the bubble already. Use that one.")
    plain = lagrange(cell, degree)
    middle = Freedom.value_at(cell.centroid, cell.entities[-1][0], (1,) * cell.vertex_count)

    def span(x: Array) -> Array:
        return np.vstack([plain.tabulate(x).T, cell.weights(x).prod(axis=0)])[:, None]

    return Element(cell, cell.vertex_count, [*plain.freedoms, middle], 0, span)
