"""Named parts of a mesh, and how a `where` argument selects from them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import InputTypeError, MeshError
from femlite.mesh.predicates import Predicate, matching_cells, matching_edges, matching_facets, matching_vertices
from femlite.mesh.rows import widened
from femlite.mesh.skin import SkinFacets, inner_facets, on_skin, same, union
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

_NO_LINE_LOADS = "An edge of a solid takes a DirichletBC, but no integral. Spread a line load over a strip of faces."
_MARKERS = {"boundary part": "boundary", "interface": "curve"}  # the mark_ methods that are not named by the kind


@dataclass(frozen=True, eq=False, repr=False)
class Part:
    """Cells, faces, edges or points under a name, a number or both.

    `members` is in the caller's numbering: cell indices for a region, and otherwise one row of point
    indices for each face, edge or point. Among quadrilaterals, a triangle repeats its last point.
    """

    dim: int
    name: str | None
    number: int | None
    members: Array

    def __str__(self) -> str:
        if self.name is None:
            return str(self.number)
        return repr(self.name) if self.number is None else f"{self.name!r} ({self.number})"

    def __repr__(self) -> str:
        return "..." if self.name is None and self.number is None else f"<Part {self}>"

    def answers_to(self, key: str | int) -> bool:
        return key == (self.name if isinstance(key, str) else self.number)


Where: TypeAlias = str | int | Predicate | Part | Sequence[Any] | None


class Parts:
    """The parts of one mesh. Selections come back as sorted entity numbers of the mesh's topology.

    While that of a grid is not built, boundary facets come as `SkinFacets`, which stand for those numbers.
    `revision` counts how often a key in use was given other members. What keeps a selection must watch it.
    """

    def __init__(self, mesh: Mesh, parts: Iterable[Part] = (), revision: int = 0) -> None:
        self._mesh, self._parts, self.revision = mesh, list(parts), revision

    def __iter__(self) -> Iterator[Part]:
        return iter(self._parts)

    def add(self, dim: int, members: ArrayLike, name: str | None = None, number: int | None = None) -> None:
        """Add a part, with `members` as in `Part`. Parts may overlap; all that share a key are selected by it."""
        mesh = self._mesh
        members = np.asarray(members, dtype=np.intp)
        if dim == mesh.dim:
            members = np.unique(members)
        elif dim < 2 or members.shape[-1:] != (4,):
            members = members.reshape(-1, dim + 1)
        part = Part(dim, name, number, members)
        points = mesh.topology.vertex_count if mesh.raster else len(mesh.points)
        if members.size and not 0 <= members.min() <= members.max() < (
            mesh.topology.cell_count if dim == mesh.dim else points
        ):
            raise MeshError(f"The part {part} refers to cells or points that the mesh does not have.")
        if isinstance(outer := self._on_skin(part), SkinFacets):
            self._parts.append(replace(part, members=widened(members, outer.skin.members.shape[1])))
            return
        if dim < mesh.dim and ((found := mesh.topology.find(members)) < 0).any():
            corners = " to ".join(format_point(point) for point in mesh.points[members[found.argmin()]])
            raise MeshError(
                f"The part {part} holds {corners}, which is not {('a vertex', 'an edge', 'a face')[dim]} of any cell. "
                f"Embed it in the {'volume' if mesh.dim == 3 else 'surface'} before meshing."
            )
        if dim == 2 < mesh.dim:
            part = replace(part, members=widened(members, len(mesh.topology.facets.vertices)))
        self._parts.append(part)

    def mark(self, key: str | int, dim: int, entities: Array) -> None:
        """Make `key` select these entities of the topology. An earlier part gives the key up, and keeps any other."""
        name, number = name_and_number(key)
        named = name is not None
        if any(part.answers_to(key) for part in self._parts):
            before = [self._selected(part) for part in self._find(key, dim)]
            self.revision += not (len(before) == 1 and same(before[0], entities))
        kept = [
            Part(dim, None if named else part.name, part.number if named else None, part.members)
            if part.dim == dim and part.answers_to(key)
            else part
            for part in self._parts
        ]
        self._parts = [part for part in kept if part.name is not None or part.number is not None]
        self.add(dim, self.unnamed(dim, entities).members, name, number)

    def unnamed(self, dim: int, entities: Array) -> Part:
        """These entities of the topology as a part that is not listed, but can stand wherever a name can."""
        topology = self._mesh.topology
        if isinstance(entities, SkinFacets):
            return Part(dim, None, None, entities.members)
        if not len(entities):
            return Part(dim, None, None, np.zeros(0 if dim == topology.dim else (0, dim + 1), np.intp))
        if dim == topology.dim:
            return Part(dim, None, None, topology.cell_order[entities])
        return Part(dim, None, None, topology.vertex_order[topology.entities(dim).vertices[:, entities].T])

    def entities(self, part: Part) -> Array:
        """The members of a part, as numbers of the topology."""
        topology = self._mesh.topology
        return np.unique(topology.cell_rank[part.members] if part.dim == topology.dim else topology.find(part.members))

    def _selected(self, part: Part) -> Array:
        return self.entities(part) if (outer := self._on_skin(part)) is None else outer

    def _on_skin(self, part: Part) -> Array | None:
        mesh = self._mesh
        if mesh.raster is None or not mesh.topology.is_deferred or part.dim != mesh.dim - 1:
            return None
        numbers = mesh.raster.skin.find(part.members)
        return None if numbers is None else on_skin(mesh, numbers)

    def _outer(self) -> Array:
        mesh = self._mesh
        if mesh.raster and mesh.topology.is_deferred:
            return on_skin(mesh, np.arange(len(mesh.raster.skin.members)))
        return mesh.topology.boundary_facets

    def kind(self, part: Part) -> str:
        """What a user would call the part."""
        if part.dim == self._mesh.dim:
            return "region"
        if part.dim == self._mesh.dim - 1 and not len(inner_facets(self._mesh, self._selected(part))):
            return "boundary part"
        return ("point", "edge" if self._mesh.dim == 3 else "curve", "interface")[part.dim]

    def cells(self, where: Where) -> Array:
        """The cells of a region."""
        if where is None:
            return np.arange(len(self._mesh.cells))
        return self._select(where, self._mesh.dim, "region", lambda test: matching_cells(self._mesh, test))

    def facets(self, where: Where, interior: bool = False) -> Array:
        """The facets of a named part, wherever they lie; None or a predicate takes boundary or interior ones."""
        pool = np.flatnonzero(~self._mesh.topology.on_boundary) if interior else self._outer()
        if where is None:
            return pool
        kind = "boundary part" if not interior else "interface" if self._mesh.dim == 3 else "curve"
        return self._select(where, self._mesh.dim - 1, kind, lambda test: matching_facets(self._mesh, test, pool))

    def interior(self, where: Where) -> Array:
        """Facets that must all lie in the interior."""
        facets = self.facets(where, interior=True)
        if self._mesh.topology.on_boundary[facets].any():
            raise MeshError(
                f"{where!r} has facets on the boundary, where dS has only one side. Use ds({where!r}), "
                "or name the interior facets alone with mesh.mark_curve."
            )
        return facets

    def facets_or_rim(self, where: Where, interior: bool = False) -> Array:
        """Like `facets`, but a key that only a region has gives the facets between that region and other cells."""
        dim, selections = self._mesh.dim, []
        for key in [None] if where is None else keys_of(where):
            if key is None or callable(key) or self._find(key, dim - 1) or not self._find(key, dim):
                selections.append(self.facets(key, interior))
            elif len(rim := self.rim(self.cells(key))):
                selections.append(rim)
            else:
                raise MeshError(f"The region {key!r} borders on no other cells. {self._inventory(dim - 1)}")
        return union(*selections)

    def rim(self, cells: Array) -> Array:
        """The interior facets that have one of these cells on one side only."""
        topology = self._mesh.topology
        inside = np.zeros(topology.cell_count, bool)
        inside[cells] = True
        return np.flatnonzero(np.not_equal(*inside[topology.facet_sides % topology.cell_count]))

    def edges(self, where: Where) -> Array:
        """Edges of a solid, wherever they lie."""
        return self._select(where, 1, "edge", lambda test: matching_edges(self._mesh, test))

    def vertices(self, where: Where) -> Array:
        """Tagged points."""
        return self._select(where, 0, "point", lambda test: matching_vertices(self._mesh, test))

    def boundary(self, where: Where) -> Array:
        """Facets that must all lie on the boundary."""
        facets = self.facets(where)
        if len(inner_facets(self._mesh, facets)):
            raise MeshError(
                f"{where!r} runs through the interior of the mesh, where ds and boundary fluxes have no meaning. "
                f"Integrate over it with dS({where!r}); a DirichletBC works there too."
            )
        return facets

    def held(self, where: Where) -> tuple[Array, ...]:
        """What a Dirichlet condition holds: `facets_and_vertices`, and in a solid thirdly its named edges."""
        if self._mesh.dim < 3:
            return self.facets_and_vertices(where)
        none, keys = np.zeros(0, np.intp), [] if where is None else keys_of(where)
        lines = [key for key in keys if not callable(key) and self._find(key, 1) and not self._find(key, 2)]
        if not lines:
            return *self.facets_and_vertices(where), none
        others = [key for key in keys if key not in lines]
        return *(self.facets_and_vertices(others) if others else (none, none)), self.edges(lines)

    def facets_and_vertices(self, where: Where) -> tuple[Array, Array]:
        """Facets, and else tagged points or the one vertex that a predicate picks."""
        facets, vertices = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        for key in [None] if where is None else keys_of(where):
            if callable(key):
                pointwise = not len(matching_facets(self._mesh, key, self._outer()))
                pointwise = pointwise and len(matching_vertices(self._mesh, key)) == 1
            else:
                pointwise = key is not None and not self._find(key, self._mesh.dim - 1) and bool(self._find(key, 0))
            if pointwise and self._mesh.dim > 1:
                vertices.append(self.vertices(key))
            else:
                facets.append(self.facets(key))
        return union(*facets), union(*vertices)

    def _find(self, key: str | int | Part, dim: int) -> list[Part]:
        if isinstance(key, Part):
            return [key] * (key.dim == dim)
        return [part for part in self._parts if part.dim == dim and part.answers_to(key)]

    def _select(self, where: Where, dim: int, kind: str, match: Callable[[Predicate], Array]) -> Array:
        selections = []
        for key in keys_of(where):
            if callable(key):
                found, fault = [match(key)], f"The predicate selects no {kind}."
            else:
                found = [self._selected(part) for part in self._find(key, dim)]
                label = f"named {key!r}" if isinstance(key, str) else f"numbered {key}"
                fault = f"The {kind} {label} is empty." if found else f"No {kind} {label}."
            if not any(len(entities) for entities in found):
                on_edge = self._mesh.dim == 3 and dim > 1 and not callable(key) and self._find(key, 1)
                advice = _NO_LINE_LOADS if on_edge else _advice(key, kind, self._mesh.dim)
                raise MeshError(f"{fault} {self._inventory(dim)}\n{advice}")
            selections += found
        return union(*selections)

    def _inventory(self, dim: int) -> str:
        fitting = [str(part) for part in self._parts if part.dim == dim and len(part.members)]
        others = [f"{self.kind(part)} {part}" for part in self._parts if part.dim != dim and len(part.members)]
        text = f"This mesh has {_listing(fitting)}." if fitting else "This mesh has no named part of that kind."
        return f"{text} Its other parts are {_listing(others)}." if others else text


def name_and_number(key: object) -> tuple[str | None, int | None]:
    """A caller's key for a new part, as the last two arguments of `Parts.add`."""
    if isinstance(key, bool) or not isinstance(key, str | Integral) or key == "":
        raise InputTypeError(f"A part is marked with a name or a whole number, not {key!r}.")
    return (str(key), None) if isinstance(key, str) else (None, int(key))


def keys_of(where: object) -> list[Any]:
    keys = list(where) if isinstance(where, list | tuple | set | frozenset | range | np.ndarray) else [where]
    for key in keys:
        if isinstance(key, bool) or not (isinstance(key, str | Integral | Part) or callable(key)):
            hint = " Name a mask first: mesh.mark_region(name, mask)." * isinstance(key, bool | np.bool_)
            raise InputTypeError(
                f"A part is given by a name, a number, a predicate or a list of them, not {key!r}.{hint}"
            )
    if not keys:
        raise MeshError("The list of parts is empty. Name at least one, or leave the argument out to take all.")
    return keys


def _advice(key: object, kind: str, dim: int) -> str:
    if callable(key) and kind in ("curve", "interface", "edge"):
        return "Compare coordinates with near(x[0], value), not ==. The cells must have edges along what it selects."
    if callable(key):
        inner = "an interface use mesh.mark_curve, and for a line mesh.mark_edge"
        inner = inner if dim == 3 else "a curve inside the mesh use mesh.mark_curve"
        return f"Compare coordinates with near(x[0], value), not ==. For {inner}."
    if key in ("on_boundary", "boundary") and kind == "boundary part":
        return "For the whole boundary, leave the name out."
    return f"To name one yourself: mesh.mark_{_MARKERS.get(kind, kind)}({key!r}, lambda x: ...)"


def _listing(items: list[str]) -> str:
    if len(items) > 40:
        items = [*items[:40], f"{len(items) - 40} more"]
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
