"""Matrices on a grid as their few diagonals, which add up without any indices."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np
from scipy.sparse import csr_array, dia_array

from femlite.support.arrays import Array


class Bands:
    """A square matrix by diagonals. Each is a [z, y, x] array of the entries A[j − offset, j] for the columns j."""

    def __init__(self, diagonals: Sequence[tuple[int, Array]]) -> None:
        self._diagonals: dict[int, Array] = {}
        for offset, entries in diagonals:
            self._diagonals[offset] = self._diagonals[offset] + entries if offset in self._diagonals else entries

    @classmethod
    def of(cls, entries: Array, offsets: Sequence[Array], shape: tuple[int, ...]) -> Bands:
        """From an array that along each axis has one run of all the columns for each of that axis's offsets."""
        runs = []
        for axis, own in reversed(list(enumerate(offsets))):
            size, stride = shape[-1 - axis], prod(shape[len(shape) - axis :])
            runs.append([(int(offset) * stride, slice(k * size, (k + 1) * size)) for k, offset in enumerate(own)])
        choices = (zip(*choice, strict=True) for choice in product(*runs))
        return cls([(sum(shifts), entries[spans]) for shifts, spans in choices])

    def __add__(self, other: Bands) -> Bands:
        return Bands([*self._diagonals.items(), *other._diagonals.items()])

    def release(self) -> csr_array:
        """The matrix, without its zeros. The diagonals are given up as it grows."""
        offsets, diagonals = sorted(self._diagonals), self._diagonals
        dtype, shape = np.result_type(*{entries.dtype for entries in diagonals.values()}), diagonals[offsets[0]].shape
        data = np.empty((len(offsets), *shape), dtype)
        for row, offset in zip(data, offsets, strict=True):
            row[...] = diagonals.pop(offset)
        return csr_array(dia_array((data.reshape(len(offsets), -1), offsets), shape=(prod(shape),) * 2).tocsr())
