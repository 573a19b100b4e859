"""Matrices on a grid as their few diagonals, which add up without any indices."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product
from math import prod

import numpy as np
from scipy.sparse import csr_array

from femlite.support.arrays import BLOCK, Array, slices
from femlite.support.threads import in_parallel


class Bands:
    """A square matrix by diagonals. Each is a [z, y, x] array of the entries A[i, i + offset] for the rows i.

    The arrays become its own, and are zero where the column is missing.
    """

    def __init__(self, diagonals: Sequence[tuple[int, Array]]) -> None:
        self._diagonals: dict[int, Array] = {}
        self._take(diagonals)

    def _take(self, diagonals: Iterable[tuple[int, Array]]) -> None:
        for offset, entries in diagonals:
            if (own := self._diagonals.setdefault(offset, entries)) is not entries:
                self._diagonals[offset] = np.add(own, entries, out=own if own.dtype == entries.dtype else None)

    @classmethod
    def of(cls, entries: Array, offsets: Sequence[Array], shape: tuple[int, ...]) -> Bands:
        """From an array that along each axis has one run of all the rows for each of that axis's offsets."""
        runs = []
        for axis, own in reversed(list(enumerate(offsets))):
            size, stride = shape[-1 - axis], prod(shape[len(shape) - axis :])
            runs.append([(int(offset) * stride, slice(k * size, (k + 1) * size)) for k, offset in enumerate(own)])
        choices = (zip(*choice, strict=True) for choice in product(*runs))
        return cls([(sum(shifts), entries[spans]) for shifts, spans in choices])

    def __iadd__(self, other: Bands) -> Bands:
        self._take(other._diagonals.items())
        return self

    def tocsr(self) -> csr_array:
        """The matrix, without its zeros."""
        offsets, diagonals = zip(*sorted(self._diagonals.items()), strict=True)
        shape, size, count = diagonals[0].shape, diagonals[0].size, len(offsets)
        index = np.int32 if (count + 1) * size < 2**31 else np.int64
        data = np.empty((*shape, count), np.result_type(*{entries.dtype for entries in diagonals}))
        columns = np.empty(data.shape, index)  # (z, y, x, diagonals)
        blocks = slices(shape[0], 2 * BLOCK // data[0].size)
        rows = np.arange(prod(data[blocks[0]].shape[:-1]), dtype=index).reshape(-1, *shape[1:], 1)
        pattern = rows + np.array(offsets, index)

        def fill(block: slice) -> None:
            for k, entries in enumerate(diagonals):
                data[block, ..., k] = entries[block]
            own = np.add(pattern[: block.stop - block.start], block.start * prod(shape[1:]), out=columns[block])
            if own.flat[0] < 0 or own.flat[-1] >= size:
                own.clip(0, size - 1, out=own)

        in_parallel(fill, blocks)
        starts = np.arange(0, data.size + 1, count, dtype=index)
        matrix = csr_array((data.ravel(), columns.ravel(), starts), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix
