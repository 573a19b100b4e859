"""The parts of forms and data that are given by name, and so follow when a name is marked again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from femlite.errors import FormError
from femlite.mesh import Mesh
from femlite.mesh.parts import Parts
from femlite.mesh.selection import Selection
from femlite.mesh.skin import same
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from femlite.forms.lowering import Domain


class Named(NamedTuple):
    """The selections behind a domain, and what they gave. With `sided`, its integrand was written to fit that."""

    mesh: Mesh
    selections: tuple[Selection[Array], ...]
    found: tuple[Array, ...]
    sided: bool


def following(domain: Domain, mesh: Mesh, selections: Sequence[Selection[Array]], sided: bool = False) -> Domain:
    """The domain, made to remember where its entities came from: they are those of the first selection."""
    if any(selection.names for selection in selections):
        found = tuple(selection() for selection in selections)
        object.__setattr__(domain, "named", Named(mesh, tuple(selections), found, sided))
    return domain


def current(domain: Domain) -> Domain:
    """The domain with the entities that its names have at present."""
    if domain.named is None:
        return domain
    mesh, selections, found, sided = domain.named
    if all(same(selection(), old) for selection, old in zip(selections, found, strict=True)):
        return domain
    if sided:
        raise FormError(
            f"A part in {domain.label} was marked again, and the sides '+' and '-' were chosen for the old one. "
            "Write the form anew."
        )
    entities = selections[0]()
    whole = domain.kind == "dx" and len(entities) == len(mesh.cells)
    return following(replace(domain, entities=None if whole else entities), mesh, selections)


class Partition:
    """Regions that must not overlap, and must cover the mesh unless there is a place `elsewhere`."""

    def __init__(self, mesh: Mesh, keys: Sequence[Any], elsewhere: bool) -> None:
        self.home, self._elsewhere = mesh, elsewhere
        self._regions = [("a predicate" if callable(k) else repr(k), Selection(mesh, k, Parts.cells)) for k in keys]
        self._revision, self._masks = mesh.parts.revision, self._divide()

    def cells(self, index: int) -> Array:
        """Marks on the topology's cells in one of the regions, or after the last on all the others."""
        if self._revision != self.home.parts.revision:
            self._masks = self._divide()
            self._revision = self.home.parts.revision
        return self._masks[index]

    def _divide(self) -> list[Array]:
        count = len(self._regions)
        owner = np.full(len(self.home.cells), count)
        for index, (label, region) in enumerate(self._regions):
            if (other := owner[region()].min()) < count:
                raise FormError(f"The regions {self._regions[other][0]} and {label} overlap. Give each cell one value.")
            owner[region()] = index
        if not self._elsewhere and (owner == count).any():
            raise FormError(_uncovered(self.home, owner == count))
        return [owner == index for index in range(count + self._elsewhere)]


def _uncovered(mesh: Mesh, missing: Array) -> str:
    regions = [str(part) for part in mesh.parts if part.dim == mesh.dim and missing[mesh.parts.entities(part)].any()]
    centroid = mesh.geometry.centroids[:, missing.argmax()]
    place = f"in {', '.join(regions)}" if regions else f"such as the one at {format_point(centroid)}"
    return f"Piecewise gives no value to {missing.sum()} cells, {place}. Add their region, or pass default=."
