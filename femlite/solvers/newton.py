"""Newton's method with a line search, on plain vectors.

Progress is judged by the correction J⁻¹ F, which estimates the error of x in the units of x. So neither the scale
of the equations nor the size of the first residual enters the stopping test.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from femlite.arrays import Array, positive_number, whole_number
from femlite.errors import ConvergenceError, InputError, SingularError, SolverError
from femlite.solvers.base import Result, norm, probe

Inverse: TypeAlias = Callable[[Array, float], Array]
"""Gives J⁻¹ r. The second argument is the relative accuracy that is enough; a direct solver ignores it."""

_ROUGH = 1e-2  # the accuracy of a correction that is only measured
_TRIALS = 40  # of one line search


class SingularJacobianError(ConvergenceError, SingularError):
    """Newton's method met a Jacobian that has no inverse."""


class _Iterate(NamedTuple):
    x: Array
    residual: Array
    seems_done: bool = False  # by the old Jacobian; a new one must confirm it
    done: bool = False


class Newton:
    """Solves residual(x) = 0, where `linearise(x)` returns the Inverse of the Jacobian at x.

    It stops when the estimated error of each of the `blocks` of x is below `rtol` times that block's largest entry,
    or is rounding. `residual` may raise InputError or return NaN where it is undefined. `monitor` hears each
    residual norm.

    >>> newton = Newton(lambda x: x**2 - 2, lambda x: lambda r, accuracy: r / (2 * x))
    >>> newton.solve(np.ones(1)).x
    array([1.41421356])
    """

    def __init__(
        self,
        residual: Callable[[Array], Array],
        linearise: Callable[[Array], Inverse],
        *,
        blocks: Sequence[slice] = (slice(None),),
        rtol: float = 1e-10,
        max_iterations: int = 50,
        monitor: Callable[[float], object] | None = None,
    ) -> None:
        self._residual, self._linearise, self._blocks, self._monitor = residual, linearise, blocks, monitor
        self.rtol = positive_number(rtol, "rtol")
        self.max_iterations = whole_number(max_iterations, "max_iterations", 1)

    def solve(self, start: Array) -> Result:
        """The root and the residual norms, or a ConvergenceError that holds them. `start` is not changed."""
        self._was_damped = False
        try:
            return self._iterate(start, search=True)
        except ConvergenceError:
            if self._was_damped:  # a line search can crawl along a kink that full steps jump over
                with suppress(ConvergenceError):
                    return self._iterate(start, search=False)
            raise

    def _iterate(self, x: Array, search: bool) -> Result:
        self._history: list[float] = []
        residual = self._residual(x)
        self._record(residual)
        sizes, seemed_done = [self._sizes(x).max()], False
        while residual.any():
            if len(self._history) > self.max_iterations + seemed_done:
                raise self._failure(f"did not converge in {self.max_iterations} iterations", "Raise max_iterations.")
            try:
                inverse = self._linearise(x)
                step = inverse(residual, min(_ROUGH / 10, max(self._history[-1] / self._history[0], 1e-6)))
                if seemed_done and self._within_tolerance(step, x).all():
                    return Result(x - step, self._history)
                if self._is_on_the_floor(step, x):
                    break
                advanced = self._advance(x, residual, step, inverse, search)
            except (SolverError, InputError) as error:
                if isinstance(error, InputError) and len(self._history) == 1:
                    raise
                kind = SingularJacobianError if isinstance(error, SingularError) else ConvergenceError
                raise self._failure("could not solve with the Jacobian", str(error), kind) from error
            if advanced is None:
                raise self._failure(f"stalled after {len(self._history) - 1} iterations", "No step lowers the error.")
            x, residual, seemed_done, done = advanced
            self._record(residual)
            if done:
                break
            # No relative test can tell that an iteration is arriving at zero, in a rush or slowly.
            sizes.append(self._sizes(x).max())
            last = len(self._history) > self.max_iterations
            if sizes[-1] < 1e-4 * sizes[-2] or (last and sizes[-1] < 1e-6 * max(sizes)):
                at_zero = self._try(0 * x)
                if at_zero is not None and not at_zero.any():
                    x, residual = 0 * x, at_zero
                    self._record(residual)
        return Result(x, self._history)

    def _advance(self, x: Array, before: Array, step: Array, inverse: Inverse, search: bool) -> _Iterate | None:
        """The iterate after x, whose residual is `before`; None if the line search stalls."""
        damping, length, asked = 1.0, self._excess(step, x), False
        for _ in range(_TRIALS):
            trial = x - damping * step
            residual, shrink = self._try(trial), 0.25
            if residual is not None:
                halved = norm(residual) <= self._history[-1] / 2
                short = self._sizes(step) <= max(1e-3, self.rtol) * self._sizes(trial)
                if halved and not (short | self._is_tiny(step, x)).all():
                    return _Iterate(trial, residual)
                correction = inverse(residual, _ROUGH)
                unmet = ~self._within_tolerance(correction, trial)
                if damping == 1 and not unmet.any():
                    # The old Jacobian is a guide only if the step was short and crossed no kink.
                    done = bool(halved and short.all())
                    return _Iterate(trial - correction if done else trial, residual, True, done)
                slow = (self._sizes(correction) > self._sizes(step) / 10)[unmet].any()
                if damping == 1 and slow and self._is_rounding(x, before, step, inverse, unmet):
                    return _Iterate(trial, residual, True, True)
                left = self._excess(correction, x)
                if halved or not search or left <= (1 - 1e-4 * damping) * length:
                    return _Iterate(trial, residual)
                # A bending beam is near its solution long before the old Jacobian says so. Ask a new one, once.
                if not asked and left <= 300 * length:
                    asked = True
                    if self._next_length(trial, residual) <= length / 2:
                        return _Iterate(trial, residual)
                bend = norm(correction - (1 - damping) * step)  # of a quadratic model of the correction
                shrink = min(0.5, max(0.1, damping * length / (2 * bend))) if 0 < bend < np.inf else 0.1
            damping *= shrink
            self._was_damped = True
            if not search or (damping < 1e-3 and (damping * self._sizes(step) <= 1e-8 * self._sizes(x)).all()):
                break
        return None

    def _next_length(self, x: Array, residual: Array) -> float:
        """The length of Newton's step from x."""
        try:
            return self._excess(self._linearise(x)(residual, _ROUGH), x)
        except (SolverError, InputError):
            return np.inf

    def _is_rounding(self, x: Array, residual: Array, step: Array, inverse: Inverse, unmet: Array) -> bool:
        """Whether the Jacobian predicts the effect of a far longer step, but not of a far shorter one."""
        steps = self._sizes(step)

        def predicts(multiple: float) -> Array:
            moved = self._try(x - multiple * step)
            if moved is None:
                return np.zeros(len(steps), bool)[unmet]
            return (self._sizes(inverse((residual - moved) / multiple, _ROUGH) - step) <= steps / 10)[unmet]

        # A jump in the residual could pass for noise too, but it leaves neither a tiny step nor a tiny residual.
        if not self._is_tiny(step, x)[unmet].all():
            jittered = self._try(x * (1 + 1e-9 * probe(len(x))))
            if jittered is None or norm(jittered - residual) < 1e4 * norm(residual):
                return False
        return not predicts(1e-3).any() and any(predicts(multiple).all() for multiple in (1e3, 1e6))

    def _is_on_the_floor(self, step: Array, x: Array) -> bool:
        """Whether the residual has fallen through all its digits and stays there, while x barely moves."""
        recent = self._history[-3:]
        level = len(self._history) > 3 and max(recent) <= min(4 * recent[-1], 1e-14 * max(self._history))
        return level and bool(self._sizes(step).max() <= 1e-5 * self._sizes(x).max())

    def _is_tiny(self, step: Array, x: Array) -> Array:
        """Which blocks of a step are small enough to be rounding: of their own, of others, or of a sum like 1 + x."""
        sizes, fallen = self._sizes(x), self._history[-1] <= 1e-10 * max(self._history)
        return fallen | (self._sizes(step) <= np.maximum(1e-6 * sizes, max(1e-9 * sizes.max(), 1e-12)))

    def _try(self, x: Array) -> Array | None:
        """The residual, or None where it is undefined."""
        with suppress(InputError), np.errstate(all="ignore"):
            residual = self._residual(x)
            if norm(residual) <= 1e50 * self._history[0]:  # beyond that, a solver may overflow
                return residual
        return None

    def _sizes(self, x: Array) -> Array:
        return np.array([np.abs(x[block]).max(initial=0) for block in self._blocks])

    def _within_tolerance(self, error: Array, x: Array) -> Array:
        return self._sizes(error) <= self.rtol * self._sizes(x)

    def _excess(self, error: Array, x: Array) -> float:
        """The size of an error, without the blocks that are done: their rounding could drown the others."""
        unmet = ~self._within_tolerance(error, x)
        return norm(np.array([norm(error[block]) for block in self._blocks])[unmet])

    def _record(self, residual: Array) -> None:
        self._history.append(norm(residual))
        if self._monitor is not None:
            self._monitor(self._history[-1])

    def _failure(self, what: str, detail: str, kind: type[ConvergenceError] = ConvergenceError) -> ConvergenceError:
        norms = [f"{value:.3g}" for value in self._history]
        shown = ", ".join(norms if len(norms) <= 10 else [*norms[:5], "…", *norms[-4:]])
        return kind(
            f"Newton's method {what}. {detail}\nResiduals: {shown}.\nThe problem may have no solution, or the start "
            "may be too far from it: start from a better guess, or raise the load in steps.",
            self._history,
        )
