"""Recognising forms that were just seen, so that a plain loop does its preparations once.

Forms are alike if they differ only in their data: Functions, Constants, Python functions and plain numbers. The second
time that they are seen, they are written again with stand-ins for those. What is built on that `Template` serves all
later ones, since the stand-ins become the caller's data for the length of each call.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from threading import Lock
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from femlite import errors
from femlite.assembly.outline import Outline
from femlite.forms.data import Constant
from femlite.forms.form import Form
from femlite.forms.terminal import Terminal
from femlite.support import launch

T = TypeVar("T")

_BUDGET = 20_000_000  # matrix entries, over all meshes. With its share of the factors, each takes about 100 bytes
_MOST = 64  # outlines that a mesh remembers
_VERSIONS = 4  # of a small matrix, as for several substances that obey one equation


class Template:
    """`forms` with stand-ins for their `data`, and for the numbers that are `varying`."""

    def __init__(self, outline: Outline, varying: frozenset[int]) -> None:
        self.varying, self.size, self._spaces = varying, outline.size, outline.spaces  # whose ids are in the key
        self.room = _VERSIONS if 4 * _VERSIONS * self.size <= _BUDGET else 1  # for versions of its matrix
        self.versions = 1  # that are kept
        self.data = [object.__new__(type(datum)) for datum in outline.data]
        self._constants = {place: Constant(0) for place in varying}
        self._made: dict[Callable[..., Any], Any] = {}
        self.bind(outline)
        self.forms = outline.written_with(self.data, self._constants)

    def bind(self, outline: Outline) -> None:
        """A stand-in shares all attributes of its datum, so it follows whatever happens to that."""
        for stand_in, datum in zip(self.data, outline.data, strict=True):
            stand_in.__dict__ = datum.__dict__
        for place, constant in self._constants.items():
            constant.assign(outline.numbers[place])

    def release(self) -> None:
        for stand_in in self.data:
            stand_in.__dict__ = {}

    def kept(self, make: Callable[..., T], *arguments: Any) -> T:
        """`make(*arguments)`, as it was made at the first call."""
        if make not in self._made:
            self._made[make] = make(*arguments)
        return self._made[make]


class _Seen:
    """All that is left of forms that were seen once: their numbers, to tell which of them vary."""

    def __init__(self, numbers: list[complex]) -> None:
        self.numbers = numbers
        self.template: Template | None = None

    def served(self, outline: Outline, work: Callable[[Template], T]) -> T:
        varying = frozenset(k for k, value in enumerate(outline.numbers) if value != self.numbers[k])
        if self.template is not None and varying <= self.template.varying:
            self.template.bind(outline)
        else:
            self.template = Template(outline, varying.union(self.template.varying if self.template else ()))
        result = work(self.template)
        self.template.release()
        return result


class _Memory(dict[Hashable, _Seen]):
    """What one mesh remembers, the oldest first."""

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ()


_holders: WeakValueDictionary[int, _Seen] = WeakValueDictionary()  # of templates on any mesh, the oldest first
_lock = Lock()


def recalling(
    forms: Sequence[Form],
    task: Hashable,
    afresh: Callable[[], T],
    again: Callable[[Template], T],
    unknown: Terminal | None = None,
) -> T:
    """`again(template)` if forms like these were just seen in this task, else `afresh()`. `unknown` is the first datum.

    A task that warns or fails is forgotten, and one that fails on a template is done afresh. So each message is that of
    a first call. Ranks keep nothing, since one that had done more than the others would round differently.
    """
    outline = None if launch.may_have_company() else Outline.of(forms, unknown, _BUDGET)
    if outline is None:
        return afresh()
    parts = forms[0].mesh.parts  # which go with the mesh, and into none of its copies
    memory, key = vars(parts).setdefault("_recent", _Memory()), (task, parts.revision, outline.key)
    with _lock:  # while it is in use, neither another thread nor a nested call can find it
        seen = memory.pop(key, None)
        _holders.pop(id(seen), None)
    if seen is not None:
        for form in forms:
            _ = form.integrals  # with the warnings about how it was written
        warnings = errors.warnings_given
        with suppress(errors.FemliteError):
            result = seen.served(outline, again)
            if errors.warnings_given == warnings:
                _remember(memory, key, seen)
            return result
        seen.template = None
    warnings, result = errors.warnings_given, afresh()
    if errors.warnings_given == warnings:
        _remember(memory, key, _Seen(outline.numbers))
    return result


def _remember(memory: _Memory, key: Hashable, seen: _Seen) -> None:
    with _lock:
        memory[key] = seen
        if len(memory) > _MOST:
            del memory[next(iter(memory))]
        if seen.template is None:
            return
        _holders[id(seen)], total = seen, 0
        for count, holder in enumerate(reversed(list(_holders.values()))):
            total += holder.template.size * holder.template.versions if holder.template else 0
            if total > _BUDGET or count >= _MOST:
                holder.template = None
                del _holders[id(holder)]
