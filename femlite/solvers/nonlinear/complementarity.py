"""Which bounds hold the solution of a linear problem, on plain vectors.

The problem is to find lower ≤ d ≤ upper such that the force r + A d is zero where d is between its bounds, and
elsewhere presses d against the bound that it has reached.

A step of the active-set method holds some unknowns at their bounds and solves for the others. That is exact for the
right set, but moves the rim of a wrong one by a cell a step, and can cycle unless A is an M-matrix. So it goes on only
while it gains fast. Otherwise Mehrotra's interior-point method, whose pace hardly depends on the mesh, finds the set.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from femlite.errors import ConvergenceError, SingularError
from femlite.solvers.base import UNDERFLOW, magnitudes
from femlite.solvers.nonlinear.held import BoundedMatrix
from femlite.solvers.nonlinear.interior import CentralPath
from femlite.support.arrays import Array

_PATIENT_STEPS = 100
_ACCURACY = 1e-10  # of a solve with an active set


class _Trial(NamedTuple):
    sides: Array  # −1 where the lower bound holds, 1 where the upper one does, else 0
    d: Array
    force: Array


class Complementarity:
    """The problem for the change d of an iterate `x`, whose size tells what is rounding."""

    def __init__(self, system: BoundedMatrix, residual: Array, lower: Array, upper: Array, x: Array) -> None:
        self._system, self._residual, self._x = system, residual, x
        self._lower, self._upper = lower - x, upper - x
        self._pinned, self._bounded = self._lower == self._upper, np.isfinite(lower) | np.isfinite(upper)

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
        path = CentralPath(self._system, self._residual, self._lower, self._upper, trials[-1].d, self._scales(trials))
        singular = False
        for guess in path.guesses():
            try:
                attempt, singular = [self._trial(guess)], False
            except SingularError:
                singular = True
                continue
            if (found := self._settle(attempt)) is not None:
                return found
        if (found := self._settle([start], patient=True)) is not None:  # an indefinite matrix has no central path
            return found
        if singular:
            raise SingularError(
                "The system is singular: the bounds and conditions that hold the solution leave it free to move. If a "
                "body rests only on its bounds, a load must press it onto them. Bounds must not contradict a "
                "constraint such as div(u) = 0."
            )
        raise ConvergenceError(
            "No solution within the bounds was found. A load may pull a body away from the bounds that alone could "
            "hold it, the bounds may contradict a constraint such as div(u) = 0, or the problem may be unstable. Add a "
            "Dirichlet condition, or raise the load in steps.",
            path.history,
        )

    def _trial(self, sides: Array) -> _Trial:
        d = self._system.solve(sides != 0, np.where(sides < 0, self._lower, self._upper), -self._residual, _ACCURACY)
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
