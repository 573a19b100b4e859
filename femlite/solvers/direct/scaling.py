"""Scaling rows and columns, so that units and contrasts do not pass for ill-conditioning."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from femlite.errors import SingularError
from femlite.solvers.accuracy import Fields
from femlite.solvers.base import probe
from femlite.support.arrays import Array
from femlite.support.csr import times

_SLACK = 3  # powers of two by which a block and its transpose may differ and be left alone


def equilibrate(matrix: csr_array, fields: Fields | None = None) -> tuple[Array, Array, csr_array]:
    """Powers of two for the rows and the columns that bring the largest entry of each near 1, and the result."""
    counts, starts, indices = np.diff(matrix.indptr), matrix.indptr[:-1], matrix.indices
    if not counts.all():
        raise SingularError("The matrix is singular: a row is all zero.")
    # The diagonal does it for a definite matrix. A constraint, whose diagonal is zero, follows what it constrains.
    diagonal = np.abs(matrix.diagonal())
    rows = columns = _inverse_root(diagonal)
    tilt = None if fields is None else _tilt(matrix, rows, fields, fields.magnitude(diagonal) == 0)
    if not diagonal.all():
        known = np.where(diagonal > 0, rows if tilt is None else rows * tilt, 0)
        reach = np.maximum.reduceat(np.abs(matrix.data) * known.take(indices), starts)
        rows = columns = np.where(diagonal > 0, rows, _inverse_root(reach if tilt is None else reach / tilt) ** 2)
    if tilt is not None:
        rows, columns = rows / tilt, columns * tilt
    for _ in range(12):  # Ruiz's iteration for whatever is left
        data = columns.take(indices).astype(matrix.dtype, copy=False)
        data *= matrix.data
        data *= np.repeat(rows, counts)
        # scipy sorts a matrix in place when it sees fit, so two of them must never share their indices.
        scaled = rows, columns, csr_array((data, indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
        sizes = np.abs(data)
        if rows is columns and sizes.max() <= 16:
            break
        by_row, by_column = np.maximum.reduceat(sizes, starts), np.zeros(len(columns))
        np.maximum.at(by_column, indices, sizes)
        left, right = _inverse_root(by_row), _inverse_root(by_column)
        if (left == 1).all() and (right == 1).all():
            break
        rows, columns = rows * left, columns * right
    return scaled


def damp(scaled: csr_array, border: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Scale some dense rows and their columns further, in place, to a length near 1. Returns the new scales."""
    left, right = np.ones(len(rows)), np.ones(len(columns))
    for scales, lines in ((left, scaled[border]), (right, scaled[:, border].T)):
        scales[border] = _inverse_root(np.maximum((abs(lines) ** 2).sum(axis=1), 1))
    scaled.data *= np.repeat(left, np.diff(scaled.indptr)) * right.take(scaled.indices)
    return rows * left, columns * right


def _tilt(matrix: csr_array, scales: Array, fields: Fields, passive: Array) -> Array | None:
    """A factor for the columns of each field, and its inverse for the rows, that takes the units out of the coupling.

    Two blocks that couple a pair of fields become alike. A block that couples one way becomes faint, so that no pivot
    is taken from it. None if that holds already, as for a symmetric matrix. `passive` marks fields with no diagonal.
    """
    size, count = len(scales), len(fields)
    blocks = [fields.magnitude(scales * times(matrix, scales * trial)) for trial in _trials(fields, size)]
    with np.errstate(divide="ignore"):
        logs = np.log2(blocks).T  # (row field, column field)
    np.fill_diagonal(logs, -np.inf)
    # A passive field has no scale yet. It gets that of its strongest pair.
    strongest = (logs + logs.T)[:, ~passive].max(axis=1, initial=-np.inf) / 2
    shifts = np.where(passive & np.isfinite(strongest), strongest, 0)
    logs -= shifts + shifts[:, None]
    for faint in range(-30, 2000, 5):  # a cycle of one-way blocks cannot be made faint all round
        excess, powers = logs - np.maximum((logs + logs.T) / 2 + _SLACK, faint), np.zeros(count)
        for _ in range(count + 1):  # Bellman and Ford: excess[f, g] + powers[g] − powers[f] ≤ 0
            needed = (excess + powers).max(axis=1)
            if (needed <= powers).all():
                powers = np.rint(powers - powers.mean()).astype(int)
                return fields.filled(np.ldexp(1.0, powers), size) if powers.any() else None
            powers = np.maximum(powers, needed)
    return None


def couples_alike(matrix: csr_array, fields: Fields) -> bool:
    """Whether each block that couples two fields is the transpose of its partner, however faint the two are."""
    trials = _trials(fields, matrix.shape[0])
    images = [times(matrix, trial) for trial in trials]
    products = np.array([[trial @ image for trial in trials] for image in images])
    sizes = np.array([fields.norms(image) for image in images])
    return bool((np.abs(products - products.T) <= 1e-9 * (sizes + sizes.T)).all())


def _trials(fields: Fields, size: int) -> list[Array]:
    """For each field a vector that has no pattern and no small entry there, and is zero elsewhere."""
    trial = np.copysign(0.75 + np.abs(noise := probe(size)), noise)
    return [fields.only(field, trial) for field in range(len(fields))]


def _inverse_root(sizes: Array) -> Array:
    """A power of two near 1/sqrt(size), and 1 for a size of zero."""
    return np.ldexp(1.0, -(np.frexp(sizes)[1] // 2))
