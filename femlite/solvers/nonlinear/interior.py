"""Mehrotra's interior-point method, as a way to guess which bounds hold the solution of a linear problem."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from femlite.errors import FemliteWarning, SolverError
from femlite.solvers.base import norm
from femlite.solvers.nonlinear.held import BoundedMatrix
from femlite.solvers.nonlinear.tangent import Inverse
from femlite.support.arrays import Array
from femlite.support.selection import selected

_STEPS = 80
_ACCURACY = 1e-6  # of a solve
_RUNAWAY = 1e12  # times the scale of a field


class _Direction(NamedTuple):
    d: Array
    gap: Array
    push: Array


class CentralPath:
    """Follows the solutions of r + A d = (the push of the bounds), in which each gap times its push is one number μ.

    It starts from a `d` that may cross the bounds. `scales` say how far the field of each unknown may be from the
    solution. A gap is counted in that unit, and a push in the force that moves its unknown alone by as much.
    """

    def __init__(
        self, system: BoundedMatrix, residual: Array, lower: Array, upper: Array, d: Array, scales: Array
    ) -> None:
        self._system, self._residual, self._d, self._pinned = system, residual, d, lower == upper
        self._loose = np.flatnonzero(~self._pinned)
        self._matrix = selected(system.matrix, self._loose, self._loose)
        self.history: list[float] = []  # the norms of the residual
        # These have one entry for each bound.
        low, high = (np.flatnonzero(np.isfinite(bound) & ~self._pinned) for bound in (lower, upper))
        self._rows, self._side = np.append(low, high), np.repeat([-1, 1], [len(low), len(high)])
        self._bound, self._unit = np.append(lower[low], upper[high]), scales[self._rows]
        # μ must be the work of the true forces: with every row in its own unit, a definite matrix is no longer so.
        largest = system.fields.filled(system.fields.magnitude(system.stiffness), len(d))
        self._share = np.abs(system.stiffness[self._rows]) / largest[self._rows]
        self._gap = np.maximum(self._clearance(), 0) + 1
        self._push = 1 / (self._share * self._gap)

    def guesses(self) -> Iterator[Array]:
        """From ever further along the path: −1 where the lower bound holds, 1 where the upper one does, else 0."""
        goal, last = 1.0, None
        for _ in range(_STEPS):
            try:
                with warnings.catch_warnings():  # a matrix on the way may be nearly singular, and no harm done
                    warnings.simplefilter("ignore", FemliteWarning)
                    active, error = self._advance()
            except SolverError:
                return
            # A push is about the gap that opens within one cell, so an error below it leaves the rim in its place.
            if error <= goal * (max(float(np.median(self._push[active])), 1e-12) if active.any() else 1e-6):
                guess = np.where(self._pinned, -1, 0)
                guess[self._rows[active]] = self._side[active]
                if last is None or not np.array_equal(guess, last):
                    yield guess
                goal, last = goal / 30, guess
            if not (error < _RUNAWAY and 1e-60 < self._work(self._gap, self._push) < _RUNAWAY):
                return

    def _advance(self) -> tuple[Array, float]:
        """Take a step. It shows which gaps close faster than their push fades, and how far d was from its limit."""
        gap, push, loose, stiffness = self._gap, self._push, self._loose, self._system.stiffness
        force = self._residual + self._system.matrix @ self._d
        self.history.append(norm((force + self._as_force(push))[loose]))
        springs = diags_array((stiffness * np.bincount(self._rows, push / gap, len(force)))[loose])
        inverse = self._system.prepare(csr_array(self._matrix + springs), loose)

        predictor = self._direction(inverse, force, 0.0)
        reach, work = min(1, self._reach(predictor)), self._work(gap, push)
        centring = min(1, self._work(gap + reach * predictor.gap, push + reach * predictor.push) / work) ** 3
        curvature = predictor.gap * predictor.push * (reach if reach < 0.1 else 1)
        step = self._direction(inverse, force, centring * work / self._share - curvature)

        reach = min(1, 0.98 * self._reach(step))
        self._d, self._gap, self._push = self._d + reach * step.d, gap + reach * step.gap, push + reach * step.push
        return predictor.gap / gap < predictor.push / push, np.abs(predictor.d[self._rows] / self._unit).max()

    def _direction(self, inverse: Inverse, force: Array, aim: Array | float) -> _Direction:
        """Newton's step towards gap · push = aim."""
        gap, push, d = self._gap, self._push, np.zeros(len(force))
        miss = self._clearance() - gap
        d[self._loose] = -inverse((force + self._as_force((aim - push * miss) / gap))[self._loose], _ACCURACY)
        widening = miss - self._side * d[self._rows] / self._unit
        return _Direction(d, widening, (aim - push * widening) / gap - push)

    def _reach(self, step: _Direction) -> float:
        """The multiple of a step at which a gap or a push would turn negative, if that is below 2."""
        return 1 / max(0.5, -(step.gap / self._gap).min(), -(step.push / self._push).min())

    def _clearance(self) -> Array:
        return self._side * (self._bound - self._d[self._rows]) / self._unit

    def _as_force(self, push: Array) -> Array:
        return self._system.stiffness * np.bincount(self._rows, self._side * self._unit * push, len(self._d))

    def _work(self, gap: Array, push: Array) -> float:
        return float(np.mean(self._share * gap * push))
