"""The fast transform between the coefficients of wavelets and those of B-splines, along one axis and in a box."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, reduce
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack
from scipy.sparse.linalg import splu

from femlite.spaces.tensor import prewavelets
from femlite.spaces.tensor.axis import Map, row_products
from femlite.support.arrays import Array, for_complex

_DENSE = 6  # levels that are quicker as one dense matrix
_SHARED = 10  # levels that are kept for all spaces


class Level:
    """The splines of some cells and their wavelets, as combinations of the splines of twice as many."""

    def __init__(self, cells: int, degree: int) -> None:
        self.splines, self.wavelets = prewavelets.halving(cells, degree), prewavelets.wavelets(cells, degree)
        self.fine, self.coarse = self.splines.shape

    @cached_property
    def split(self) -> Map:
        """From the fine coefficients to the coarse ones, followed by those of the wavelets."""
        both = csc_array(hstack([self.splines, self.wavelets]))
        order = np.argsort(np.add.reduceat(both.indices, both.indptr[:-1], dtype=float) / np.diff(both.indptr))
        solve, places = for_complex(splu(both[:, order], permc_spec="NATURAL").solve), np.argsort(order)  # it is banded
        return lambda values: solve(values)[places]


_shared_level = lru_cache(maxsize=100)(Level)


class Pyramid:
    """T, whose columns are the wavelets of an axis of 2^depth cells in terms of its B-splines.

    Its maps act along the first axis of an array, and cost in proportion to its size.
    """

    def __init__(self, depth: int, degree: int) -> None:
        self.degree, self.size = degree, (1 << depth) + degree
        self._levels = [(_shared_level if j < _SHARED else Level)(1 << j, degree) for j in range(depth)]
        self._polynomials = self._top = prewavelets.polynomials(degree)
        for level in self._levels[:_DENSE]:
            self._top = np.hstack([level.splines @ self._top, level.wavelets.toarray()])
        self.levels = np.repeat(np.arange(depth + 1), [degree + 1, *(1 << j for j in range(depth))])  # of each function

    def forward(self, values: Array) -> Array:
        """T·values."""
        total = self._top @ values[: len(self._top)]
        for level in self._levels[_DENSE:]:
            total = level.splines @ total
            total += level.wavelets @ values[level.coarse : level.fine]
        return total

    def backward(self, loads: Array) -> Array:
        """Tᵀ·loads."""
        parts = []
        for level in self._levels[_DENSE:][::-1]:
            parts.append(level.wavelets.T @ loads)
            loads = level.splines.T @ loads
        return np.concatenate([self._top.T @ loads, *parts[::-1]])

    def inverse(self, values: Array) -> Array:
        """T⁻¹·values."""
        values = values.astype(np.result_type(values, float))
        for level in self._levels[::-1]:
            values[: level.fine] = level.split(values[: level.fine])
        values[: self.degree + 1] = np.linalg.solve(self._polynomials, values[: self.degree + 1])
        return values

    def table(self, rows: csr_array) -> csr_array:
        """rows·T. A row with a few neighbouring entries gets a few on each level."""
        parts = []
        for level in self._levels[::-1]:
            parts.append(rows @ level.wavelets)
            rows = rows @ level.splines
        return csr_array(hstack([csr_array(rows @ self._polynomials), *parts[::-1]], format="csr"))

    def diagonal(self, band: Array) -> Array:
        """The diagonal of Tᵀ A T, from the rows of A's band one after the other. A is coarsened level by level."""
        width, parts = len(band) // self.size // 2, []
        for level in self._levels[::-1]:
            parts.append(_pairs(level.wavelets, width, 0).T @ band)
            band = _pairs(level.splines, width, width).T @ band
        return np.concatenate([_pairs(csr_array(self._polynomials), width, 0).T @ band, *parts[::-1]])


def _pairs(columns: csr_array, width: int, kept: int) -> csr_array:
    """(band of A, band of Cᵀ A C), for bands that reach `width` and `kept` places from the diagonal."""
    size, count = columns.shape
    first = np.repeat(np.arange(size), 2 * width + 1)
    second = np.clip(first + np.tile(np.arange(-width, width + 1), size), 0, size - 1)  # beyond the ends, A has zeros
    if not kept:
        return csr_array(columns[first].multiply(columns[second]))
    products = row_products(columns[first], columns[second])
    i, j = np.divmod(products.indices, count)
    places = i * (2 * kept + 1) + j - i + kept
    return csr_array((products.data, places, products.indptr), shape=(len(first), count * (2 * kept + 1)))


class WaveletTransform:
    """T for the products of one function from each pyramid, x first.

    The B-splines are numbered with x running fastest. `order` lists the products in that numbering, level by level.
    The first is the constant 1, which is kept out of the rounding.
    """

    def __init__(self, pyramids: Sequence[Pyramid]) -> None:
        self.pyramids = pyramids
        self.shape = tuple(pyramid.size for pyramid in pyramids[::-1])
        self.size = prod(self.shape)
        levels = reduce(np.maximum.outer, [pyramid.levels.astype(np.int8) for pyramid in pyramids[::-1]])
        self.order = np.argsort(levels.ravel(), kind="stable")

    def forward(self, values: Array) -> Array:
        """The coefficients of the B-splines, from those of the wavelets."""
        products = np.empty_like(values)
        products[self.order], products[0] = values, 0
        return self._along(products.reshape(self.shape), Pyramid.forward) + values[0]

    def backward(self, loads: Array) -> Array:
        """The integrals against the wavelets, from those against the B-splines."""
        return self._along(loads.reshape(self.shape), Pyramid.backward).take(self.order)

    def inverse(self, values: Array) -> Array:
        """The coefficients of the wavelets, from those of the B-splines."""
        offset = values[len(values) // 2]
        result = self._along((values - offset).reshape(self.shape), Pyramid.inverse).take(self.order)
        result[0] += offset
        return result

    def table(self, tables: Sequence[Any]) -> csr_array:
        """(points, wavelets), from the (points, B-splines) table of each axis."""
        factors = [pyramid.table(table) for pyramid, table in zip(self.pyramids, tables, strict=True)]
        return csr_array(reduce(row_products, factors[::-1]))[:, self.order]

    def rows(self, splines: Array) -> csr_array:
        """Some rows of T."""
        places, count = np.unravel_index(splines, self.shape)[::-1], len(splines)
        picks = (
            csr_array((np.ones(count), place, np.arange(count + 1)), shape=(count, pyramid.size))
            for place, pyramid in zip(places, self.pyramids, strict=True)
        )
        return self.table(list(picks))

    def diagonal(self, matrix: csr_array) -> Array:
        """That of Tᵀ·matrix·T."""
        entries, places, lengths = matrix.tocoo(), np.zeros(1, np.intp), []
        rows, columns = (np.unravel_index(index, self.shape) for index in (entries.row, entries.col))
        for i, j, pyramid in zip(rows, columns, self.pyramids[::-1], strict=True):
            width = max(int(np.abs(j - i).max(initial=0)), pyramid.degree)
            lengths.append(pyramid.size * (2 * width + 1))
            places = places * lengths[-1] + (2 * width * i + j + width)
        band = for_complex(lambda data: np.bincount(places[: len(data)], data, prod(lengths)))(entries.data)
        return self._along(band.reshape(lengths), Pyramid.diagonal).take(self.order)

    def _along(self, array: Array, apply: Callable[[Pyramid, Array], Array]) -> Array:
        """Each pyramid acts on the first axis, which then becomes the last."""
        if array.ndim == 1:
            return apply(self.pyramids[0], array)
        for pyramid, length in zip(self.pyramids[::-1], array.shape, strict=True):
            array = apply(pyramid, np.ascontiguousarray(array).reshape(length, -1)).T
        return array.ravel()
