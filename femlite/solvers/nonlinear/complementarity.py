"""Which bounds hold the solution of a linear problem, on plain vectors.

The problem is to find lower ≤ d ≤ upper such that the force r + A d is zero where d is between its bounds, and
elsewhere presses d against the bound that it has reached.

A step of the active-set method holds some unknowns at their bounds and solves for the others. That is exact for the
right set, but moves the rim of a wrong one by a cell a step, and can cycle unless A is an M-matrix. So it goes on only
while it gains fast. Otherwise Mehrotra's interior-point method, whose pace hardly depends on the mesh, finds the set.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array, diags_array

from femlite.errors import ConvergenceError, SingularError, SolverError
from femlite.solvers.accuracy import Fields
from femlite.solvers.base import UNDERFLOW, magnitudes, norm
from femlite.solvers.nonlinear.tangent import Inverse
from femlite.support.arrays import Array
from femlite.support.selection import selected

Prepare: TypeAlias = Callable[[csr_array, Array], Inverse]
"""Gives the inverse of a matrix on these rows of the whole."""

_INTERIOR_STEPS = 80
_PATIENT_STEPS = 100
_FINE, _ROUGH = 1e-10, 1e-6  # the accuracy of a solve with an active set, and of one in the interior
_RUNAWAY = 1e12  # times the first scale of the problem


class _Trial(NamedTuple):
    sides: Array  # −1 where the lower bound holds, 1 where the upper one does, else 0
    d: Array
    force: Array


class BoundedMatrix:
    """A matrix whose unknowns may be held. It keeps the factors for the latest choice of them.

    `stiffness` is about the force that moving each unknown by 1 takes, and so has the sign of its equation.
    """

    def __init__(self, matrix: csr_array, fields: Fields, prepare: Prepare) -> None:
        self.matrix, self.fields, self.prepare = matrix, fields, prepare
        self.stiffness = stiffness_of(matrix, fields)
        self._latest: tuple[Array, Inverse] | None = None

    def solve(self, held: Array, values: Array, load: Array, accuracy: float) -> Array:
        """The d that has these `values` where it is `held`, with A d = load in the other rows."""
        d, rows = np.where(held, values, 0), np.flatnonzero(~held)
        if len(rows):
            if self._latest is None or not np.array_equal(self._latest[0], rows):
                self._latest = None
                self._latest = rows, self.prepare(selected(self.matrix, rows, rows), rows)
            d[rows] = self._latest[1]((load - self.matrix @ d)[rows], accuracy)
        return d


def stiffness_of(matrix: csr_array, fields: Fields) -> Array:
    """The size of the diagonal, with the sign that prevails in each field.

    A multiplier has no diagonal, and takes the one that eliminating the others would give it.
    """
    diagonal = matrix.diagonal()
    if (passive := fields.magnitude(diagonal) == 0).any():
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)
        diagonal = np.where(fields.filled(passive, len(diagonal)), -(matrix.multiply(matrix.T) @ inverse), diagonal)
    sizes, count = np.abs(diagonal), len(diagonal)
    typical = fields.filled(np.array([sizes[span].sum() / (len(sizes[span]) or 1) for span in fields.spans]), count)
    signs = np.array([np.sign(diagonal[span].real.sum()) or 1 for span in fields.spans])
    return np.where(sizes > 1e-30 * typical, sizes, typical) * fields.filled(signs, count)


class Complementarity:
    """The problem for the change d of an iterate `x`, whose size tells what is rounding."""

    def __init__(self, system: BoundedMatrix, residual: Array, lower: Array, upper: Array, x: Array) -> None:
        self._system, self._residual, self._x = system, residual, x
        self._lower, self._upper = lower - x, upper - x
        self._pinned, self._bounded = lower == upper, np.isfinite(lower) | np.isfinite(upper)
        self._history: list[float] = []

    def solve(self, sides: Array | None = None) -> Array:
        """−1 where the lower bound holds, 1 where the upper one does, else 0. `sides` that will do are kept."""
        if sides is None:
            pressed = self._residual * np.sign(self._system.stiffness)
            sides = np.select(
                [self._pinned | (self._lower >= 0) & (pressed > 0), (self._upper <= 0) & (pressed < 0)], [-1, 1]
            )
        try:
            trials = [self._trial(sides)]
        except SingularError:  # a body that only its bounds hold
            nearest = np.where(-self._lower <= self._upper, -1, 1)
            trials = [self._trial(nearest * self._bounded)]
        start = trials[0]
        if (found := self._settle(trials)) is not None:
            return found
        singular = False
        for guess in self._interior_guesses(trials):
            with suppress(SolverError):
                singular = True
                attempt = [self._trial(guess)]
                singular = False
                if (found := self._settle(attempt)) is not None:
                    return found
        if (found := self._settle([start], patient=True)) is not None:  # an indefinite matrix has no central path
            return found
        if singular:
            raise SingularError(
                "The system is singular: the bounds and conditions that hold the solution leave it free to move. If a "
                "body rests only on its bounds, a load must press it onto them."
            )
        raise ConvergenceError(
            "No solution within the bounds was found. A load may pull a body away from the bounds that alone could "
            "hold it, the bounds may contradict a constraint such as div(u) = 0, or the problem may be unstable. Add a "
            "Dirichlet condition, or raise the load in steps.",
            self._history,
        )

    def _trial(self, sides: Array) -> _Trial:
        d = self._system.solve(sides != 0, np.where(sides < 0, self._lower, self._upper), -self._residual, _FINE)
        return _Trial(sides, d, self._force(d))

    def _force(self, d: Array) -> Array:
        """In the units of d, and positive where it presses downward."""
        stiffness = self._system.stiffness
        return (self._residual + self._system.matrix @ d) / np.where(stiffness == 0, 1, stiffness)

    def _tolerance(self, d: Array) -> Array:
        fields, x = self._system.fields, self._x + d
        sizes = 1e-9 * fields.magnitude(d) + 1e-13 * fields.variation(x) + 1e-15 * fields.magnitude(x) + UNDERFLOW
        return fields.filled(sizes, len(d))

    def _settle(self, trials: list[_Trial], patient: bool = False) -> Array | None:
        """The sides at which active-set steps arrive, while each halves the changes. Its trials join the list."""
        before, seen = np.inf, set[int]()
        for _ in range(_PATIENT_STEPS):
            sides, d, force = trials[-1]
            tolerance = self._tolerance(d)
            below, above = d < self._lower - tolerance, d > self._upper + tolerance
            # Beside an unknown that is firmly held, a faint pull moves nothing. The vertices of P2 carry no force.
            pull = np.where(self._pinned, -np.inf, sides * force)
            anchored = magnitudes(self._system.matrix) @ (pull < -tolerance) > 0
            better = np.select([below, above, pull > anchored * tolerance], [-1, 1, 0], sides)
            if not (changes := int(np.count_nonzero(better != sides))):
                return sides
            if (key := hash(better.tobytes())) in seen or not (
                patient or changes <= max(before / 2, 2 * (len(seen) < 3))
            ):
                break
            before = changes
            seen.add(key)
            try:
                trials[1:] = [trials[-1], self._trial(better)]
            except SingularError:
                break
            # A force of the wrong sign may be rounding. It is if letting go changes nothing.
            if not (below | above).any() and (np.abs(trials[-1].d - d) <= tolerance)[self._bounded].all():
                return sides
        return None

    def _scales(self, trials: list[_Trial]) -> Array:
        """For each unknown, a generous measure of how far its field is from the solution."""
        fields, (sides, d, force) = self._system.fields, trials[-1]
        excess = fields.magnitude(d - np.clip(d, self._lower, self._upper))
        pull = np.maximum(sides * force * ~self._pinned, 0)
        moved = fields.magnitude(d - trials[max(len(trials) - 2, 0)].d)
        scales = np.max(
            [excess, moved, fields.variation(self._x + d), np.array([pull[span].sum() for span in fields.spans])],
            axis=0,
        )
        scales = np.where(scales > 0, scales, fields.magnitude(d))
        return fields.filled(np.where(scales > 0, scales, 1), len(d))

    def _interior_guesses(self, trials: list[_Trial]) -> Iterator[Array]:
        """Sides from ever further along the central path, on which each gap times its force is the same."""
        system, scales, d = self._system, self._scales(trials), trials[-1].d.copy()
        stiffness, size = system.stiffness, len(d)
        low, high = (np.flatnonzero(np.isfinite(bound) & ~self._pinned) for bound in (self._lower, self._upper))
        # One entry for each bound: its unknown, its side, its gap, and the force with which it pushes back.
        rows, side = np.append(low, high), np.repeat([-1, 1], [len(low), len(high)])
        bound, unit = np.append(self._lower[low], self._upper[high]), scales[rows]
        gap = np.maximum(side * (bound - d[rows]), 0) / unit + 1
        push, loose, goal, last = 1 / gap, np.flatnonzero(~self._pinned), 1.0, None
        matrix = selected(system.matrix, loose, loose)

        def direction(inverse: Inverse, force: Array, miss: Array, aim: Array | float) -> tuple[Array, Array, Array]:
            load = force + np.bincount(rows, side * unit * (aim - push * miss) / gap, size)
            step = np.zeros(size)
            step[loose] = -inverse((stiffness * load)[loose], _ROUGH)
            widening = miss - side * step[rows] / unit
            return step, widening, (aim - push * widening) / gap - push

        for _ in range(_INTERIOR_STEPS):
            force, miss = self._force(d), side * (bound - d[rows]) / unit - gap
            self._history.append(norm((stiffness * (force + np.bincount(rows, side * unit * push, size)))[loose]))
            springs = diags_array((stiffness * np.bincount(rows, push / gap, size))[loose])
            try:
                inverse = system.prepare(csr_array(matrix + springs), loose)
                step, widening, rise = direction(inverse, force, miss, 0.0)
                reach, mean = _reach(gap, widening, push, rise), gap @ push / len(gap)
                centring = ((gap + reach * widening) @ (push + reach * rise) / len(gap) / mean) ** 3
                active, left = widening / gap < rise / push, np.abs(step[rows] / unit).max()
                aim = min(centring, 1) * mean - (reach if reach < 0.1 else 1) * widening * rise
                step, widening, rise = direction(inverse, force, miss, aim)
            except SolverError:
                return
            del inverse
            # A force is about the gap that opens within one cell, so an error below it leaves the rim in its place.
            if left <= goal * (max(np.median(push[active]), 1e-12) if active.any() else 1e-6):
                guess = np.where(self._pinned, -1, 0)
                guess[rows[active]] = side[active]
                if last is None or not np.array_equal(guess, last):
                    yield guess
                goal, last = goal / 30, guess
            reach = min(1, 0.995 * _reach(gap, widening, push, rise, 2))
            d, gap, push = d + reach * step, gap + reach * widening, push + reach * rise
            if not (
                mean > 1e-40 and np.abs((d - trials[-1].d) / scales)[rows].max() < _RUNAWAY and push.max() < _RUNAWAY
            ):
                return


def _reach(gap: Array, widening: Array, push: Array, rise: Array, most: float = 1) -> float:
    """The longest step that leaves no gap and no force negative."""
    return 1 / max(1 / most, -(widening / gap).min(), -(rise / push).min())
