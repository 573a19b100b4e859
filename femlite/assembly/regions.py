"""Dirichlet conditions on whole regions."""

from __future__ import annotations

from typing import cast

import numpy as np

from femlite.mesh.parts import Part, Parts, Where, keys_of
from femlite.mesh.points import Points, ReferencePoints
from femlite.spaces.basis import Basis, Sampler, Trace
from femlite.spaces.elements.basis import ElementBasis
from femlite.spaces.sampling import Averaging
from femlite.support.arrays import Array


def held_entities(parts: Parts, where: Where) -> tuple[Array, ...]:
    """The facets, vertices, edges of a solid, and cells. A key means a region only if no other part has it."""
    none, keys = np.zeros(0, np.intp), [] if where is None else keys_of(where)
    regions = [key for key in keys if not callable(key) and _is_region(parts, key)]
    others = [key for key in keys if key not in regions] if regions else where
    lesser = parts.held(others) if others or not regions else ()
    return *(*lesser, none, none, none)[:3], parts.cells(regions) if regions else none


def _is_region(parts: Parts, key: str | int | Part) -> bool:
    named = [key] if isinstance(key, Part) else [part for part in parts if part.answers_to(key)]
    return {parts.kind(part) for part in named} == {"region"}


def region_trace(basis: Basis, cells: Array) -> Trace:
    """Holds all the unknowns of these cells. Data are read in them alone, so they may jump or end at the rim."""
    mesh, table = basis.mesh, basis.cell_unknowns()
    if table is None:
        if not basis.can("any part"):
            basis.refuse("cannot be held in a region", "any part")
        return basis.dirichlet(cells[:0], np.unique(mesh.topology.cells[:, cells]))
    if basis.element is not None and not basis.element.is_nodal:
        return cast(ElementBasis, basis).in_cells(cells)
    unknowns, numbers = np.setdiff1d(table[:, cells], -1), np.arange(len(mesh.cells))
    inside = np.isin(numbers, cells)

    def mean(sample: Sampler) -> Array:
        """Over all the cells at each unknown, where those outside count as zero."""

        def masked(points: Points) -> Array:
            own = np.broadcast_to(points.take(numbers), points.shape)
            chosen, reference = inside[own], points.location[1]
            if not chosen.any():
                return np.zeros(points.shape)
            reference = np.broadcast_to(reference, (len(reference), *points.shape))[:, chosen]
            found = sample(ReferencePoints(mesh, own[chosen], reference, exact=True))
            values = np.zeros(points.shape, found.dtype)
            values[chosen] = found
            return values

        return basis.interpolate(Averaging(masked, False))[unknowns]

    shares = mean(lambda points: np.ones(points.shape))
    return Trace(unknowns, lambda sample: mean(sample.sided if isinstance(sample, Averaging) else sample) / shares)
