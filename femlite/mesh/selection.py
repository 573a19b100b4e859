"""What a `where` argument selects, as its names are marked again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from femlite.mesh.parts import Parts, Where, keys_of
from femlite.mesh.skin import same, union
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

Found = TypeVar("Found", Array, tuple[Array, ...])


class Selection(Generic[Found]):
    """The result of a method of `Parts`, such as `Parts.cells`. Names are followed; a predicate is called once.

    Calling it gives the present entities, as the same object for as long as they are the same.
    """

    def __init__(self, mesh: Mesh, where: Where, select: Callable[[Parts, Where], Found]) -> None:
        keys = [] if where is None else keys_of(where)
        self.names: list[Any] = [key for key in keys if isinstance(key, str | Integral)]
        others = [key for key in keys if not isinstance(key, str | Integral)]
        self._mesh: Mesh = mesh
        self._revision: int = mesh.parts.revision
        self._given, self._has_predicates = (None, True) if any(map(callable, keys)) else (where, False)
        self._select: Callable[[Parts, Where], Found] = select
        self._fixed: Found | None = select(mesh.parts, others) if others and self.names else None
        self._found: Found = select(mesh.parts, where) if self._fixed is None else self._look_up()

    def __call__(self) -> Found:
        parts = self._mesh.parts
        if self._revision != parts.revision:
            found: Found = self._look_up() if self.names else self._found
            if not all(map(same, _each(found), _each(self._found))):
                self._found = found
            self._revision = parts.revision
        return self._found

    def where(self, dims: Sequence[int]) -> Where:
        """The argument, with its predicates replaced by their entities, which have these dimensions."""
        if not self._has_predicates:
            return self._given
        found: tuple[Array, ...] = _each(self._found if self._fixed is None else self._fixed)
        return [*self.names, *(part for part in map(self._mesh.parts.unnamed, dims, found) if len(part.members))]

    def _look_up(self) -> Found:
        found = self._select(self._mesh.parts, self.names)
        if self._fixed is None:
            return found
        joined: Any = tuple(map(union, _each(found), _each(self._fixed)))
        return joined if isinstance(found, tuple) else joined[0]


def _each(found: Array | tuple[Array, ...]) -> tuple[Array, ...]:
    return found if isinstance(found, tuple) else (found,)
