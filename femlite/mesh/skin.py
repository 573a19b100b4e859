"""The boundary facets of a grid whose topology is not built, and operations on any selections of facets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from femlite.mesh.rows import ascending, widened
from femlite.mesh.topology import search_columns
from femlite.support.arrays import Array
from femlite.support.indexing import lexical_order

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh
    from femlite.mesh.raster import Raster


class Skin:
    """All boundary facets of a raster, side after side. `members` has a row of point numbers for each."""

    def __init__(self, raster: Raster) -> None:
        self._raster, width = raster, max(side.shape[1] for side in raster.sides)
        self.members = np.concatenate([widened(side, width) for side in raster.sides])
        self.starts = np.cumsum([0, *map(len, raster.sides)])

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """The (dim, vertices) coordinates on the boundary, and the (vertices a facet, facets) numbers among those."""
        points, vertices = np.unique(self.members, return_inverse=True)
        return self._raster.coordinates(points), vertices.reshape(self.members.shape).T

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        vertices = ascending(self.members.T)
        order = lexical_order(list(vertices), [self._raster.point_count] * len(vertices))
        return vertices[:, order], order

    def find(self, members: Array) -> Array | None:
        """The ascending numbers of the facets with these rows of points, if all are here."""
        for side, rows in enumerate(self._raster.sides):
            if rows is members or np.array_equal(rows, members):
                return np.arange(*self.starts[side : side + 2])
        if members.shape[1] > self.members.shape[1]:
            return None
        known, order = self._sorted
        found = search_columns(known, ascending(widened(members, len(known)).T))
        return None if (found < 0).any() else np.unique(order[found]).astype(np.intp)


class SkinFacets(NDArrayOperatorsMixin):
    """Some facets by their ascending `numbers` in the skin. It stands wherever an array of the topology's numbers can.

    Its length and the functions of this module leave the topology alone. Any other use as an array builds it.
    """

    def __init__(self, mesh: Mesh, numbers: Array) -> None:
        self.mesh, self.numbers = mesh, numbers

    @property
    def skin(self) -> Skin:
        assert self.mesh.raster is not None
        return self.mesh.raster.skin

    @property
    def members(self) -> Array:
        return self.skin.members[self.numbers]

    @cached_property
    def _in_topology(self) -> Array:
        return np.unique(self.mesh.topology.find(self.members))

    def __len__(self) -> int:
        return len(self.numbers)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self._in_topology.astype(dtype or self._in_topology.dtype, copy=bool(copy))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = (item._in_topology if isinstance(item, SkinFacets) else item for item in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getitem__(self, key: Any) -> Any:
        return self._in_topology[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._in_topology, name)

    def __reduce__(self) -> tuple[type[SkinFacets], tuple[Mesh, Array]]:
        return type(self), (self.mesh, self.numbers)

    def tobytes(self) -> bytes:
        return b"skin" + self.numbers.tobytes()


def on_skin(mesh: Mesh, numbers: Array) -> Array:
    """`SkinFacets`, under the type that they stand for."""
    return SkinFacets(mesh, numbers)  # type: ignore[return-value]


def _alike(selections: Sequence[Any]) -> tuple[list[Array], Callable[[Array], Array]]:
    """Arrays in one numbering, and the way from such an array back to a selection."""
    filled = [selection for selection in selections if len(selection)]
    if filled and all(isinstance(selection, SkinFacets) for selection in filled):
        arrays = [selection.numbers if len(selection) else np.zeros(0, np.intp) for selection in selections]
        return arrays, lambda numbers: on_skin(filled[0].mesh, numbers) if len(numbers) else numbers
    return list(map(np.asarray, selections)), np.asarray


def union(*selections: Array) -> Array:
    arrays, back = _alike(selections)
    joined = np.sort(np.concatenate(arrays), kind="stable")  # which merges the sorted runs
    return back(joined[np.diff(joined, prepend=-1) > 0])


def without(selection: Array, *others: Array) -> Array:
    (own, *rest), back = _alike([selection, *others])
    return back(own[~np.isin(own, np.concatenate(rest))]) if rest else selection


def common(first: Array, second: Array) -> Array:
    (own, other), back = _alike([first, second])
    return back(own[np.isin(own, other)])


def same(first: Array, second: Array) -> bool:
    (own, other), _ = _alike([first, second])
    return np.array_equal(own, other)


def facet_table(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """Some (dim, vertices) coordinates, and the (vertices a facet, facets) numbers among them."""
    if isinstance(facets, SkinFacets):
        coordinates, vertices = facets.skin.table
        return coordinates, vertices[:, facets.numbers]
    return mesh.topology.coordinates, mesh.topology.facets.vertices[:, facets]


def facet_corners(mesh: Mesh, facets: Array) -> Array:
    """(dim, vertices a facet, facets)."""
    coordinates, vertices = facet_table(mesh, facets)
    return coordinates[:, vertices]


def inner_facets(mesh: Mesh, facets: Array) -> Array:
    """Those that do not lie on the boundary."""
    return np.zeros(0, np.intp) if isinstance(facets, SkinFacets) else facets[~mesh.topology.on_boundary[facets]]
