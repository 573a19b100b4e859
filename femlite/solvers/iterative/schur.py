"""A block preconditioner for a velocity or a displacement, and its pressure."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array

from femlite.errors import SolverError
from femlite.solvers.base import compact, probe
from femlite.solvers.iterative.multigrid import VCycle
from femlite.support.arrays import Array, for_complex
from femlite.support.csr import product, scaled_rows, submatrix, times, with_data

if TYPE_CHECKING:
    from femlite.solvers.hints import Hints, Saddle

_COARSEST = 1500
_REACH = 3  # layers of cells, beyond which a row takes the mean density
_FAINT = 1e-9  # of the diagonal: a mass term below this is rounding


class SchurComplement:
    """Approximates the inverse of [[A, G], [B, −C]] by that of its upper triangle [[A, G], [0, −S]].

    A V-cycle stands for A⁻¹. For the complement S = B A⁻¹ G + C, after Cahouet and Chabard,

        S⁻¹ ≈ (W + C)⁻¹ + (B R⁻¹ G + C)⁻¹,

    where W is the pressure's mass matrix over the viscosity, and R the diagonal of a mass term in A, if it has one.
    Both coefficients are read from the entries, so they may vary in space, and units and signs do not matter.

    The `witness` is B D⁻¹ G + C for a diagonal D, with its cycle. It is small, and singular if some pressure is free.
    """

    def __init__(self, matrix: csr_array, hints: Hints | None) -> None:
        if (saddle := hints.saddle() if hints else None) is None or matrix.dtype.kind == "c":
            raise SolverError(
                "The preconditioner 'schur' needs a real form on a mixed space of one continuous vector and one "
                "scalar pressure, such as Taylor–Hood or MINI, on the whole mesh. Use solver=None."
            )
        self._moving, self._pressing = u, p = saddle.velocities, saddle.pressures
        (A, G), (B, C) = ([compact(submatrix(matrix, rows, columns)) for columns in (u, p)] for rows in (u, p))
        self._sign = np.sign(A.diagonal()[0])
        A.data *= self._sign
        G.data *= self._sign
        diagonal = _positive(A.diagonal())
        pairs = csr_array(B.multiply(G.T))
        sizes = pairs @ (1 / diagonal)
        self._turn = np.sign(sizes.sum())
        B.data *= self._turn
        C.data *= -self._turn
        sizes = np.abs(sizes)
        _positive(sizes + C.diagonal())

        self._gradient, self._velocity = G, _velocity_cycle(A, saddle.hints, diagonal)
        scales = diags_array(np.sqrt(sizes / saddle.mass.diagonal()))
        mass = csr_array(scales @ saddle.mass @ scales)
        trial = probe(len(p)) / np.sqrt(sizes + C.diagonal())
        mass.data *= abs(trial @ (B @ self._velocity(G @ trial))) / (trial @ (mass @ trial) or 1)
        if (inertia := _inertia(A, saddle, diagonal)) is not None:
            viscous = np.abs(pairs @ (1 / np.maximum(diagonal - inertia, 0.1 * diagonal)))
            scales = diags_array(np.sqrt(viscous / np.where(sizes > 0, sizes, 1)))
            mass = scales @ mass @ scales
            inertia *= saddle.integrals.sum() / saddle.squares.sum()
        self._viscous = VCycle(_sum(mass, C), None, _COARSEST)

        weighted = with_data(G, scaled_rows(G, 1 / (diagonal if inertia is None else inertia), float))
        laplacian = _sum(product(B, weighted), C)
        self._laplacian = VCycle(laplacian, None, _COARSEST)
        self.witness = laplacian, self._laplacian
        self._inertial = inertia is not None
        # A pressure that is held at one point has a constant that costs next to nothing, so that is solved for apart.
        self._level = B @ self._velocity(G @ np.ones(len(p))) + C @ np.ones(len(p))

    def __call__(self, b: Array) -> Array:
        return for_complex(self._solve)(b)

    def _solve(self, b: Array) -> Array:
        x = np.empty(len(b))
        x[self._pressing] = pressure = self._pressure(-self._turn * b[self._pressing])
        x[self._moving] = self._velocity(self._sign * b[self._moving] - times(self._gradient, pressure))
        return x

    def _pressure(self, load: Array) -> Array:
        level, total = self._level, self._level.sum()
        constant = load.sum() / total
        load = load - constant * level
        pressure = self._viscous(load)
        if self._inertial:
            pressure += self._laplacian(load)
        return pressure + (constant - level @ pressure / total)


def _velocity_cycle(matrix: csr_array, hints: Hints, diagonal: Array) -> VCycle:
    """Components that are not coupled are scalars, for which multigrid is quicker."""
    first = hints.fields.spans[0]
    coupled = (matrix.indices[: matrix.indptr[first.stop]] >= first.stop).any()
    hints = hints if coupled else replace(hints, motions=lambda: None)
    return VCycle(matrix, hints, _COARSEST, np.float32, diagonal, twice=True)


def _inertia(matrix: csr_array, saddle: Saddle, diagonal: Array) -> Array | None:
    """The diagonal of the term ρ u·v in the velocity's matrix, or None if it has none that matters.

    A constant meets that term alone, in the rows that no condition touches. The others take ρ from their neighbours.
    """
    fields, size = saddle.hints.fields, len(diagonal)
    forces = np.zeros(size)
    for field, span in enumerate(fields.spans):
        forces[span] = times(matrix, fields.only(field, np.ones(size)))[span]

    # Summed over the components at a node, the term (u·∇)w of Newton's method leaves div w, which is nothing.
    def at_nodes(values: Array) -> Array:
        return np.bincount(saddle.nodes, saddle.inner * values)[saddle.nodes]

    weights = saddle.integrals / saddle.squares
    found, known = at_nodes(forces * weights), at_nodes(saddle.integrals * weights)
    if not (np.abs(found) > _FAINT * at_nodes(diagonal)).any():
        return None
    links = with_data(matrix, np.ones(matrix.nnz))
    sums = times(links, np.column_stack([found, known]))
    for _ in range(_REACH):
        if (reached := sums[:, 1:] > 0).all():
            break
        sums = np.where(reached, sums, times(links, sums))
    sums[sums[:, 1] <= 0] = found.sum(), known.sum()
    density = sums[:, 0] / sums[:, 1]
    if np.abs(density).sum() > 2 * density.sum():  # no mass, but what advection leaves
        return None
    inertia = density * saddle.squares
    return np.clip(inertia, 1e-6 * inertia.sum() / diagonal.sum() * diagonal, diagonal)


def _sum(first: csr_array, second: csr_array) -> csr_array:
    return compact(csr_array(first + second)).sorted_indices()


def _positive(diagonal: Array) -> Array:
    if not (diagonal > 0).all():
        raise SolverError(
            "The preconditioner 'schur' needs a viscosity or a stiffness of one sign, and a pressure that acts on the "
            "vector everywhere. Check the form and the pair of spaces, or use solver=None."
        )
    return diagonal
