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


class SchurComplement:
    """Approximates the inverse of [[A, G], [B, −C]] by that of its upper triangle [[A, G], [0, −S]].

    A V-cycle stands for A⁻¹. For the complement S = B A⁻¹ G + C, after Cahouet and Chabard,

        S⁻¹ ≈ (W + C)⁻¹ + (B R⁻¹ G + C)⁻¹,

    where W is the pressure's mass matrix over the viscosity. The diagonal R is the drag on a uniform flow: the mass
    term of a time step, or the friction of the walls in a long channel. Both are found from the entries, so they may
    vary in space, and units and signs do not matter.

    The `witness` is B R⁻¹ G + C with its cycle. It is small, and singular if some pressure is free.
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
        # The diagonal of B D⁻¹ G varies as that of W does, and one trial gives the factor between them.
        scales = diags_array(np.sqrt(sizes / saddle.mass.diagonal()))
        mass = csr_array(scales @ saddle.mass @ scales)
        trial = probe(len(p)) / np.sqrt(sizes + C.diagonal())
        mass.data *= abs(trial @ (B @ self._velocity(G @ trial))) / (trial @ (mass @ trial) or 1)
        # Where drag makes up the diagonal, less of it is viscosity.
        drag = _drag(A, self._velocity, saddle, diagonal)
        viscous = np.abs(pairs @ (1 / np.maximum(diagonal - drag, 0.1 * diagonal)))
        scales = diags_array(np.sqrt(viscous / np.where(sizes > 0, sizes, 1)))
        self._viscous = VCycle(_sum(scales @ mass @ scales, C), None, _COARSEST)

        weighted = with_data(G, scaled_rows(G, saddle.squares.sum() / saddle.integrals.sum() / drag, float))
        laplacian = _sum(product(B, weighted), C)
        self._laplacian = VCycle(laplacian, None, _COARSEST)
        self.witness = laplacian, self._laplacian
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
        pressure = self._viscous(load) + self._laplacian(load)
        return pressure + (constant - level @ pressure / total)


def _velocity_cycle(matrix: csr_array, hints: Hints, diagonal: Array) -> VCycle:
    """Components that are not coupled are scalars, for which multigrid is quicker."""
    first = hints.fields.spans[0]
    coupled = (matrix.indices[: matrix.indptr[first.stop]] >= first.stop).any()
    hints = hints if coupled else replace(hints, motions=lambda: None)
    return VCycle(matrix, hints, _COARSEST, np.float32, diagonal, twice=True)


def _drag(matrix: csr_array, cycle: VCycle, saddle: Saddle, diagonal: Array) -> Array:
    """The diagonal of ρ u·v, for the ρ under which a uniform force gives the same speed as under the whole matrix."""
    fields, speeds = saddle.hints.fields, np.empty(len(diagonal))
    for field, span in enumerate(fields.spans):
        force = fields.only(field, saddle.integrals)
        speed = cycle(force)
        speeds[span] = (speed + cycle(force - times(matrix, speed)))[span]
    return saddle.squares / np.maximum(np.abs(speeds), saddle.squares / diagonal)


def _sum(first: csr_array, second: csr_array) -> csr_array:
    return compact(csr_array(first + second)).sorted_indices()


def _positive(diagonal: Array) -> Array:
    if not (diagonal > 0).all():
        raise SolverError(
            "The preconditioner 'schur' needs a viscosity or a stiffness of one sign, and a pressure that acts on the "
            "vector everywhere. Check the form and the pair of spaces, or use solver=None."
        )
    return diagonal
