"""Choosing the steps: all alike, or by an error tolerance."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from femlite.arrays import Array
from femlite.errors import ConvergenceError, SolverError
from femlite.timestepping.scheme import State
from femlite.timestepping.system import Span

Step: TypeAlias = Callable[[Span, State], State]


def slack(dt: float, time: float) -> float:
    """Times this close are one: their difference is rounding."""
    return 1e-9 * min(dt, abs(time) or dt) + 4e-16 * abs(time)


class FixedSteps:
    """Steps of `dt`. Each time is a multiple of it from an anchor, so no rounding builds up."""

    def __init__(self, dt: float) -> None:
        self.dt = dt
        self._anchor, self._count, self._spacing, self._reached = 0.0, 0, dt, 0.0

    def span(self, time: float, until: float | None) -> Span:
        """The next step, which is shortened only to land on `until`."""
        dt = self.dt
        if time != self._reached or dt != self._spacing:
            self._anchor, self._count, self._spacing, self._reached = time, 0, dt, time
        end = self._anchor + (self._count + 1) * dt
        if until is not None and end >= until - (margin := slack(dt, until)):
            return Span(time, until, dt if end <= until + margin else until - time)
        if end == time:
            raise SolverError(f"The step {dt:.3g} is lost in the rounding of the time. Shift or rescale the time.")
        self._count, self._reached = self._count + 1, end
        return Span(time, end, dt)

    def advance(self, step: Step, time: float, until: float | None, state: State) -> tuple[float, State]:
        span = self.span(time, until)
        return span.end, step(span, state)


class ControlledSteps(FixedSteps):
    """Compares each step with two of half its length, and keeps the two if they differ by little enough.

    The step only halves and doubles, so that factorisations are used again.
    """

    def __init__(self, dt: float, tolerance: float, longest: float, order: int, ignored: Array | None) -> None:
        super().__init__(min(dt, longest))
        self._tolerance, self._longest, self._growth = tolerance, longest, 2.0 ** (order + 1)
        self._measured = slice(None) if ignored is None else ~ignored
        self._scale = 0.0  # the largest magnitude so far

    def advance(self, step: Step, time: float, until: float | None, state: State) -> tuple[float, State]:
        first, cause = self.dt, None
        scale = max(self._scale, self._size(state.y[0]))
        for _ in range(40):
            span = self.span(time, until)
            middle, half = span.at(0.5), span.length / 2
            if half < 1e-14 * abs(time):
                break
            try:
                whole = step(span, state)
                halves = step(Span(middle, span.end, half), step(Span(time, middle, half), state))
            except SolverError as failure:
                cause = failure
            else:
                scale = scale or self._size(halves.y[0])
                allowed = self._tolerance * max(scale, self._size(halves.y[0]))
                error = self._size(halves.y[0] - whole.y[0])
                if error <= allowed:
                    self._scale = scale
                    if span.length == self.dt == first and error * self._growth <= 0.7 * allowed:
                        self.dt = min(2 * self.dt, self._longest)
                    return span.end, halves
            while self.dt > 0.75 * span.length:
                self.dt /= 2
        shortest, self.dt = self.dt, first
        raise ConvergenceError(
            f"The step fell to {shortest:.3g} without meeting the tolerance. The solution may blow up here, or the "
            f"tolerance may be below rounding. {cause or ''}".strip()
        ) from cause

    def _size(self, vector: Array) -> float:
        return float(np.abs(vector[self._measured]).max())
