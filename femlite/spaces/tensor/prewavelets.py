"""One level of semi-orthogonal spline wavelets on [0, 1], in terms of the B-splines of the next finer grid.

Restart files hold coefficients of these functions, so nothing here may change: no sign, order or scale.
docs/wavelets.md defines them.
"""

from __future__ import annotations

from functools import cache
from math import comb

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.linalg import eigh, svd
from scipy.sparse import coo_array, csr_array

from femlite.spaces.tensor.axis import Line
from femlite.spaces.tensor.splines import SplineAxis
from femlite.support.arrays import Array


def polynomials(degree: int) -> Array:
    """(splines of one cell, polynomials): Legendre's, each with a mean square of 1."""
    cell = _splines(1, degree)
    return cell.fit(legvander(2 * cell.nodes().x - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1))


def halving(cells: int, degree: int) -> csr_array:
    """(splines of twice the cells, splines of these cells)."""
    return _splines(cells, degree).within(_splines(2 * cells, degree))


def wavelets(cells: int, degree: int) -> csr_array:
    """(splines of twice the cells, cells): functions with a mean square of 1, orthogonal to the splines of `cells`."""
    if cells < 2 * degree:
        return csr_array(_modes(cells, degree, 2 * cells + degree, cells))
    (outer, inner), size = _shapes(degree), 2 * cells + degree
    rows, columns = np.indices(outer.shape).reshape(2, -1)
    shifts, taps = np.indices((cells - 2 * degree, len(inner))).reshape(2, -1)
    entries = np.concatenate([outer.ravel(), inner[taps], outer.ravel()]) * np.sqrt(cells)
    places = [rows, degree + 2 * shifts + taps, size - 1 - rows], [columns, degree + shifts, cells - 1 - columns]
    return coo_array((entries, tuple(map(np.concatenate, places))), shape=(size, cells)).tocsr()


@cache
def _shapes(degree: int) -> tuple[Array, Array]:
    """The wavelets at the left end, and Chui and Wang's inner one, with ∫ψ² = 1 on cells of length 1."""
    cells, order = 2 * degree + 1, degree + 1
    outer = _modes(cells, degree, 4 * degree, degree) / np.sqrt(cells)
    fine = _table(2 * cells, degree, 0, 2 * cells)
    mass = fine.T @ fine
    overlaps = mass[2 * degree, degree : 3 * degree + 1]  # of an inner B-spline with its neighbours
    inner = np.convolve([comb(order, k) for k in range(order + 1)], overlaps) * (-1) ** np.arange(3 * degree + 2)
    return outer, inner / np.sqrt(cells * inner @ mass[degree:-degree, degree:-degree] @ inner)


def _modes(cells: int, degree: int, reach: int, count: int) -> Array:
    """(reach, count): the wavelets that consist of the first `reach` B-splines.

    They are orthonormal, have orthogonal slopes, ascend in ∫ψ′², and are positive at the left end.
    """
    values, slopes = (_table(2 * cells, degree, order, 2 * cells)[:, :reach] for order in (0, 1))
    overlaps = _table(cells, degree, 0, 2 * cells)[:, : reach - count].T @ values
    # The last coarse splines barely reach these. Unscaled, their rows would leave the result to rounding.
    span = svd(overlaps / overlaps.max(axis=1, keepdims=True))[2][-count:].T
    values, slopes = values @ span, slopes @ span
    modes = span @ eigh(slopes.T @ slopes, values.T @ values)[1]
    return modes * np.sign(modes[0])


def _splines(cells: int, degree: int) -> SplineAxis:
    return SplineAxis(np.arange(cells + 1) / cells, degree)


def _table(cells: int, degree: int, order: int, panels: int) -> Array:
    """(Gauss points, splines): a derivative times the root of the weight, so that products of columns are integrals."""
    x, weights = leggauss(degree + 1)
    line = Line(np.add.outer(np.arange(panels), (x + 1) / 2).ravel() / panels)
    roots = np.tile(np.sqrt(weights / (2 * panels)), panels)
    return roots[:, None] * _splines(cells, degree).table(line, order).toarray()
