"""Adding local matrices, vectors and numbers into global arrays, on one thread or on several."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from femlite.spaces.elements.local import LocalIntegral, Slots
from femlite.spaces.elements.placement import Placement, Sums, Target
from femlite.support.arrays import Array
from femlite.support.indexing import add_at
from femlite.support.threads import in_parallel, serial_blas

Entries: TypeAlias = Callable[[slice], Iterable[tuple[Slots, Array]]]
"""As `LocalIntegral.entries`."""

_LANES = 8  # whatever the number of threads, so that every machine adds in the same order
_FEWEST_BLOCKS = 8


class _Batch(NamedTuple):
    target: Target
    size: int
    places: Array | None  # None for a number
    entries: Array


class _Split(NamedTuple):
    """The cells of a block that are put off. For now they add zero, at the places of a cell that is not."""

    shared: Array
    later: Array  # their places
    now: Array | None  # those of the whole block, where they are not the usual ones


class Scatter:
    """Adds up the entries of one local integral. One that `keeps` remembers how it shared them among threads."""

    def __init__(self, part: LocalIntegral, placement: Placement, keeps: bool = False) -> None:
        self._part, self._placement = part, placement
        self._splits: dict[tuple[int, Target], _Split] | None = {} if keeps else None  # by the start of a block
        safe = all(leaf.source.is_thread_safe for term in part.integral.terms for leaf in term.coefficient.leaves)
        self._threaded = safe and part.run.sides[0].facet is None and len(part.blocks) >= _FEWEST_BLOCKS

    def add(self, sums: Sums, entries: Entries) -> None:
        blocks = self._part.blocks
        with serial_blas(4 * self._part.run.size):
            for block in blocks[: 1 if self._threaded else None]:  # the first makes the arrays and fills the caches
                for batch in self._batches(entries, block):
                    _add(sums, batch)
            if self._threaded:
                self._add_on_threads(sums, entries, blocks[1:])

    def _batches(self, entries: Entries, block: slice) -> Iterator[_Batch]:
        with np.errstate(all="ignore"):
            for slots, values in entries(block):
                places = self._placement.places(self._part, block, slots)
                yield _Batch(Target.of(slots), *places, self._part.transformed(block, slots, values))

    def _add_on_threads(self, sums: Sums, entries: Entries, blocks: list[slice]) -> None:
        """Cells are sorted by their lowest vertex, and each thread takes a lane of them.

        Only a cell that reaches the next lane's vertices can share an entry with another thread, and those few are
        put off until the end. That holds while every unknown belongs to a vertex, an edge or a cell.
        """
        side, topology = self._part.run.sides[0], self._part.run.mesh.topology

        def run(lane: slice) -> list[_Batch]:
            following = blocks[lane.stop :]
            limit = topology.cells[:, side.block(following[0])][:, 0].min() if following else topology.vertex_count
            put_off = []
            for block in blocks[lane]:
                splits = {} if self._splits is None else self._splits
                for batch in self._batches(entries, block):
                    if batch.places is None:
                        put_off.append(batch._replace(entries=batch.entries.sum()))
                        continue
                    if (key := (block.start, batch.target)) not in splits:
                        splits[key] = _split(batch.places, topology.cells[:, side.block(block)].max(axis=0) >= limit)
                    shared, later, now = splits[key]
                    if len(shared):
                        put_off.append(batch._replace(places=later, entries=batch.entries.take(shared, 0)))
                        batch.entries[shared] = 0
                    if len(shared) < len(batch.entries):
                        _add(sums, batch if now is None else batch._replace(places=now))
            return put_off

        ends = sorted({lane * len(blocks) // _LANES for lane in range(_LANES + 1)})
        for put_off in in_parallel(run, list(map(slice, ends, ends[1:]))):
            for batch in put_off:
                _add(sums, batch)


def _split(places: Array, reaching: Array) -> _Split:
    shared = np.flatnonzero(reaching)
    if not len(shared):
        return _Split(shared, places[:0].copy(), None)
    now = places.copy()
    now[shared] = places[reaching.argmin()]
    return _Split(shared, places.take(shared, 0), now)


def _add(sums: Sums, batch: _Batch) -> None:
    target, size, places, entries = batch
    if target not in sums:
        sums[target] = np.zeros(size, entries.dtype)
    elif not np.can_cast(entries.dtype, sums[target].dtype):
        sums[target] = sums[target].astype(entries.dtype)
    with np.errstate(all="ignore"):
        if places is None:
            sums[target] += entries.sum()
        else:
            add_at(sums[target], places, entries)
