"""Adding local matrices, vectors and numbers into global arrays, on several threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from femlite.arrays import Array
from femlite.indexing import add_at
from femlite.mesh import Mesh
from femlite.spaces.simplex.kernel import Kernel, Slot
from femlite.threads import in_parallel

Key: TypeAlias = tuple[int | None, int | None, bool]  # test and trial component, and whether on opposite sides
Sums: TypeAlias = dict[Key, Array]
Destination: TypeAlias = Callable[[slice, Slot, Slot], tuple[int, Array | None]]

_LANES = 8  # whatever the number of threads, so that every machine adds in the same order
_FEWEST_BLOCKS = 8


class _Batch(NamedTuple):
    key: Key
    size: int
    places: Array | None  # None for a number
    entries: Array


class _Split(NamedTuple):
    """The cells of a block that are put off. For now they add zero, at the places of a cell that is not."""

    shared: Array
    later: Array  # their places
    now: Array | None  # those of the whole block, where they are not the usual ones


def scatter(sums: Sums, kernel: Kernel, destination: Destination, mesh: Mesh) -> None:
    """Add all the kernel's entries to `sums`.

    Cells are sorted by their lowest vertex, and each thread takes a run of them. Only a cell that reaches the
    next run's vertices can share an entry with another thread, and those few are put off until the end.
    """

    def batches(span: slice) -> Iterator[_Batch]:
        with np.errstate(all="ignore"):
            for test, trial, entries in kernel.local(span):
                key = test.component, trial.component, trial.component is not None and test.side != trial.side
                yield _Batch(key, *destination(span, test, trial), entries)

    side, blocks, vertices = kernel.patch.sides[0], kernel.blocks, mesh.topology.cells
    threaded = kernel.threadsafe and side.facet is None and len(blocks) >= _FEWEST_BLOCKS
    for span in blocks[: 1 if threaded else None]:  # the first block makes the arrays and fills the caches
        for batch in batches(span):
            _add(sums, batch)
    if not threaded:
        return

    def run(lane: slice) -> list[_Batch]:
        following = blocks[1 + lane.stop :]
        limit = vertices[0, side.block(following[0])][0] if following else mesh.topology.vertex_count
        put_off = []
        for span in blocks[1:][lane]:
            for batch in batches(span):
                if batch.places is None:
                    put_off.append(batch._replace(entries=batch.entries.sum()))
                    continue
                if batch.key not in (known := kernel.memory(span)):
                    known[batch.key] = _split(batch.places, vertices[-1, side.block(span)] >= limit)
                shared, later, now = known[batch.key]
                if len(shared):
                    put_off.append(batch._replace(places=later, entries=batch.entries.take(shared, 0)))
                    batch.entries[shared] = 0
                if len(shared) < len(batch.entries):
                    _add(sums, batch if now is None else batch._replace(places=now))
        return put_off

    ends = sorted({lane * (len(blocks) - 1) // _LANES for lane in range(_LANES + 1)})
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
    key, size, places, entries = batch
    if key not in sums:
        sums[key] = np.zeros(size, entries.dtype)
    elif not np.can_cast(entries.dtype, sums[key].dtype):
        sums[key] = sums[key].astype(entries.dtype)
    with np.errstate(all="ignore"):
        if places is None:
            sums[key] += entries.sum()
        else:
            add_at(sums[key], places, entries)
