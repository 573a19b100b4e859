"""The functions along one axis, and the maps between their coefficients and their values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from femlite.support.arrays import BLOCK, Array, slices
from femlite.support.limits import check_size
from femlite.support.threads import in_parallel

Map: TypeAlias = Callable[[Array], Array]
"""A linear map along the first axis of an array. It may return its argument."""


class Transform(NamedTuple):
    """From coefficients to values at some points, and the transpose of that."""

    forward: Map
    backward: Map


class Line:
    """Points along one axis, perhaps with quadrature weights.

    For a point between two cells, `inside` is a position in the cell that it stands for. With `even`, the points
    are those of the trapezoid rule on a period.
    """

    def __init__(self, x: Array, weights: Any = 1.0, inside: Array | None = None, even: bool = False) -> None:
        self.x, self.inside, self.even = x, inside, even
        self.weights = np.broadcast_to(weights, x.shape)
        self._transforms: dict[tuple[Axis, int], Transform] = {}

    def transform(self, axis: Axis, order: int) -> Transform:
        if (axis, order) not in self._transforms:
            self._transforms[axis, order] = axis.transform(self, order)
        return self._transforms[axis, order]


class Axis(ABC):
    """`size` real functions on [start, stop]."""

    size: int
    ends: tuple[int, int] | None = (0, -1)  # the only functions that are not zero at the ends, where they are 1

    def __init__(self, start: float, stop: float, degree: int) -> None:
        self.start, self.stop, self.length, self.degree = start, stop, stop - start, degree

    @property
    def overlap(self) -> int:
        """How many numbers one point takes in a table."""
        return self.size

    @abstractmethod
    def table(self, line: Line, order: int) -> Any:
        """(points, size), dense or CSR: a derivative of every function."""

    def transform(self, line: Line, order: int) -> Transform:
        table = self.table(line, order)
        return Transform(table.__matmul__, table.T.__matmul__)

    @abstractmethod
    def nodes(self) -> Line:
        """The points of interpolation."""

    @abstractmethod
    def fit(self, values: Array) -> Array:
        """The coefficients of the interpolant, along the first axis of the values at the nodes."""

    @abstractmethod
    def constant(self) -> Array:
        """The coefficients of 1, or zeros if the functions cannot form it."""

    @abstractmethod
    def samples(self, density: int) -> Array:
        """Points from end to end, about `density` of them for each turn that a function can take."""

    def ties(self) -> tuple[Array, csr_array]:
        """The tied coefficients of a periodic function, and the rows that give them from the rest."""
        return np.array([self.size - 1]), csr_array(([1.0], ([0], [0])), shape=(1, self.size))


class AxisProduct:
    """The products of one function from each axis. Their coefficients, in `shape`, are indexed [z, y, x]."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = axes
        self.shape = tuple(axis.size for axis in axes[::-1])
        self.size = prod(self.shape)
        widest = prod(sorted(axis.overlap for axis in axes)[-max(len(axes) - 1, 1) :])
        self.block_length = max((1 << 19) // widest, 64)  # points to tabulate at a time

    def tables(self, lines: Sequence[Line], derivatives: tuple[int, ...]) -> list[Any]:
        """For each axis, the (points, functions) table of its factor in a derivative."""
        return [axis.table(lines[i], derivatives.count(i)) for i, axis in enumerate(self.axes)]

    def transforms(self, lines: Sequence[Line], derivatives: tuple[int, ...], backward: bool = False) -> list[Any]:
        """For each axis, the map from coefficients to the values of a derivative, or its transpose."""
        return [lines[i].transform(axis, derivatives.count(i))[backward] for i, axis in enumerate(self.axes)]

    def scattered_table(self, lines: Sequence[Line], derivatives: tuple[int, ...]) -> csr_array:
        return csr_array(reduce(row_products, self.tables(lines, derivatives)[::-1]))


def along_axes(array: Array, maps: Sequence[Map]) -> Array:
    """Apply one map along each of x, y and z. Arrays are (z, y, x), so that x runs fastest."""
    given, array = array, along(array, len(maps) - 1, maps[-1])
    rest = [(axis, apply) for axis, apply in enumerate(maps[:-1]) if apply is not np.asarray]

    def within(slabs: Array) -> Array:
        for axis, apply in rest[::-1]:
            slabs = along(slabs, axis, apply)
        return slabs

    return _by_slabs(within, array, spare=not np.may_share_memory(array, given)) if len(rest) > 1 else within(array)


def along(array: Array, axis: int, apply: Map) -> Array:
    """Apply a map along x[axis]. It is given a vector or a table."""
    if array.ndim == 1 or apply is np.asarray:
        return apply(array)
    before, (length, *after) = array.shape[: -1 - axis], array.shape[-1 - axis :]
    stack = array.reshape(prod(before), length, prod(after))

    def on_slabs(slabs: Array) -> Array:
        columns = apply(slabs.swapaxes(0, 1).reshape(length, len(slabs) * stack.shape[2]))
        return columns.reshape(len(columns), len(slabs), stack.shape[2]).swapaxes(0, 1)

    result = _by_slabs(on_slabs, stack) if stack.shape[2] > 1 else on_slabs(stack)  # only a middle axis takes a copy
    return result.reshape(*before, result.shape[1], *after)


def _by_slabs(work: Callable[[Array], Array], array: Array, spare: bool = False) -> Array:
    """`work(array)`, a few of its first entries at a time so that they stay in the cache. A `spare` array is reused."""
    if len(array) < 2 or array.size <= 2 * BLOCK:
        return work(array)
    first, *others = slices(len(array), max(BLOCK // array[0].size, 1))
    part = work(array[first])
    fits = spare and part.shape[1:] == array.shape[1:] and part.dtype == array.dtype
    result = array if fits else np.empty((len(array), *part.shape[1:]), part.dtype)
    result[first] = part
    for span in others:
        result[span] = work(array[span])
    return result


def in_strips(apply: Map) -> Map:
    """The same map, which for a large array takes a few columns at a time, in the cache and on several threads.

    It must be safe on threads, which scipy's `lu_solve` is not.
    """

    def blocked(array: Array) -> Array:
        if array.ndim < 2 or array.size < 8 * BLOCK:
            return apply(array)
        first, *others = slices(array.shape[1], 2 * BLOCK // len(array))
        part = apply(array[:, first])
        result = np.empty_like(array, part.dtype, shape=(len(part), array.shape[1]))
        result[:, first] = part
        in_parallel(lambda strip: np.copyto(result[:, strip], apply(array[:, strip])), others)
        return result

    return blocked


def spread(arrays: Sequence[Array]) -> list[Array]:
    """One array an axis, shaped to broadcast to (z, y, x)."""
    dim = len(arrays)
    return list(arrays) if dim == 1 else [a.reshape(*[1] * (dim - 1 - i), -1, *[1] * i) for i, a in enumerate(arrays)]


def outer_rows(tables: Sequence[Array]) -> Array:
    """The Kronecker products of the rows of some dense tables, the first of which runs fastest."""
    result, *others = tables
    for slow in others:
        result = (slow[:, :, None] * result[:, None]).reshape(len(slow), slow.shape[1] * result.shape[1])
    return result


def scale_rows(factors: Array, array: Array) -> Array:
    return (array.T * factors).T


def row_products(slow: Any, fast: Any) -> csr_array:
    """The Kronecker product of each row of one table with the same row of another."""
    slow, fast = csr_array(slow), csr_array(fast)
    size = int(np.diff(slow.indptr).astype(np.int64) @ np.diff(fast.indptr))
    check_size("entries", 3 * size, "The size of a table of the basis functions")
    rows = np.repeat(np.arange(slow.shape[0]), np.diff(slow.indptr))
    copies = fast[rows]  # one for each entry of the slow table
    counts = np.diff(copies.indptr)
    columns = np.repeat(slow.indices.astype(np.int64) * fast.shape[1], counts) + copies.indices
    entries = np.repeat(slow.data, counts) * copies.data, columns, copies.indptr[slow.indptr]
    return csr_array(entries, shape=(slow.shape[0], slow.shape[1] * fast.shape[1]))
