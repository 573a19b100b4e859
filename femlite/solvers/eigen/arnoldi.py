"""Arnoldi's iteration with Stewart's Krylov–Schur restarts.

scipy's `eigs` gives only eigenvectors, which may be nearly parallel. To search the rest takes Schur vectors.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs, schur

from femlite.errors import ConvergenceError
from femlite.solvers.base import norm, probe
from femlite.support.arrays import Array

_TOLERANCE = 1e-13
_WHOLE = 100  # a space up to this size is searched in full
_WIDTHS = 4  # how often the basis is doubled, counting the first
_RESTARTS = 12  # at each width


def dominant_subspace(
    apply: Callable[[Array], Array], known: Array, count: int, seed: int, above: float = 0, noise: float = 0
) -> tuple[Array, Array]:
    """The `count` largest eigenvalues beyond those of an invariant subspace, and the rows that extend its basis.

    The rows of `known` are orthonormal, and have the operator's type. A real operator keeps conjugate pairs together.
    Nothing comes back once it is clear that no value is as large as `above`. Errors below `noise` count as none.
    """
    (first, size), kept = known.shape, 0
    room = size - first
    width = room if room <= _WHOLE else min(room, 2 * count + 20)
    basis, projected = np.zeros((first + width + 1, size), known.dtype), np.zeros((width + 1, width), known.dtype)
    basis[:first] = known
    basis[first] = _fresh(apply, known, seed)
    for restart in range(1, _WIDTHS * _RESTARTS + 1):
        for step in range(kept, width):
            old = basis[: first + step + 1]
            vector, overlaps, length = _cleared(apply(old[-1]), old)
            projected[: step + 1, step] = overlaps[first:]
            if step + 1 < room:
                projected[step + 1, step] = length
                basis[len(old)] = vector if length else _fresh(apply, old, seed + 1000 * restart + step)
        triangle, mixing = schur(projected[:width])
        wanted, axes = _leading(triangle, mixing, count)
        values, error = np.linalg.eigvals(wanted), norm(projected[width] @ axes)
        sizes = np.abs(values)
        if error < 0.01 * min(above - sizes.max(), sizes.max()):
            return values[:0], known[:0]
        if error <= max(_TOLERANCE * sizes.min(), 1e-16 * sizes.max(), noise):
            return values, axes.T @ basis[first:-1]
        triangle, axes = _leading(triangle, mixing, (count + width) // 2)
        kept, coupling, rows = len(triangle), projected[width] @ axes, [axes.T @ basis[first:-1], basis[-1:]]
        if restart % _RESTARTS == 0:
            width = min(room, 2 * width)
            basis = np.concatenate([known, np.zeros((width + 1, size), known.dtype)])
        basis[first : first + kept + 1] = np.concatenate(rows)
        projected = np.zeros((width + 1, width), known.dtype)
        projected[:kept, :kept], projected[kept, :kept] = triangle, coupling
    raise ConvergenceError(
        "The eigenvalues did not converge, since many lie at nearly the same distance from the target. Give a target "
        "closer to those that you want."
    )


def _leading(triangle: Array, mixing: Array, count: int) -> tuple[Array, Array]:
    """The part of a Schur form that has the eigenvalues of largest size, and its vectors as columns."""
    pairs = np.abs(triangle.diagonal(-1) * triangle.diagonal(1))  # the squared imaginary parts in a real form
    squares = np.abs(triangle.diagonal()) ** 2 + np.append(pairs, 0) + np.append(0, pairs)
    chosen = np.zeros(len(squares), np.int32)
    chosen[np.argsort(-squares, kind="stable")[:count]] = 1
    triangle, mixing, *_, count, _, _, _ = get_lapack_funcs("trsen", [triangle])(chosen, triangle, mixing, job="N")
    count += bool(
        count < len(triangle) and triangle[count, count - 1]
    )  # values too close to swap may leave a pair here
    return triangle[:count, :count], mixing[:, :count]


def _cleared(vector: Array, rows: Array) -> tuple[Array, Array, float]:
    """The unit vector along what the rows lack, the overlaps with them, and its length: 0 if it is only rounding."""
    overlaps, length = np.zeros(len(rows), rows.dtype), norm(vector)
    for _ in range(3):
        part = (rows @ vector.conj()).conj()
        vector, overlaps, before = vector - part @ rows, overlaps + part, length
        if (length := norm(vector)) > 0.7 * before:
            return vector / length, overlaps, length
    return vector, overlaps, 0.0


def _fresh(apply: Callable[[Array], Array], rows: Array, seed: int) -> Array:
    """An arbitrary unit vector orthogonal to the rows; from the operator's range, unless they fill that."""
    start = _cleared(probe(rows.shape[1], seed).astype(rows.dtype), rows)[0]
    vector, _, length = _cleared(apply(start), rows)
    return vector if length else start
