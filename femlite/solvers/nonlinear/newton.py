"""Newton's method with a line search, on plain vectors.

Progress is judged by the correction J⁻¹ F, which estimates the error of x in the units of x, and converged means what
it does in `accuracy`. No test compares one field with another, or one field's equations with another's.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from femlite.errors import ConvergenceError, InputError, SingularError, SolverError, warn
from femlite.solvers.accuracy import ROUNDING, Fields
from femlite.solvers.base import Result, norm
from femlite.solvers.nonlinear.tangent import ROUGH, Inverse, Tangent
from femlite.support.arrays import Array, positive_number, whole_number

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

    It stops when the estimated error of each of the `fields` of x is within their tolerance, or is rounding.
    `equations` are the runs of the residual that go with them. `residual` may raise InputError or return NaN where it
    is undefined. `monitor` hears each residual norm. `restate` may change the equations before the step from an x, and
    tells whether it has.

    >>> newton = Newton(lambda x: x**2 - 2, lambda x: lambda r, accuracy: r / (2 * x))
    >>> newton.solve(np.ones(1)).x
    array([1.41421356])
    """

    def __init__(
        self,
        residual: Callable[[Array], Array],
        linearise: Callable[[Array], Inverse],
        *,
        fields: Fields | None = None,
        equations: Fields | None = None,
        rtol: float = 1e-10,
        max_iterations: int = 50,
        monitor: Callable[[float], object] | None = None,
        restate: Callable[[Array], bool] = lambda x: False,
    ) -> None:
        self._residual, self._linearise, self._monitor, self._restate = residual, linearise, monitor, restate
        self._fields, self._equations = fields or Fields(), equations or Fields()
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
        self._norms: list[Array] = []  # as the history, but for each field's equations
        self._restate(x)
        residual = self._residual(x)
        self._record(residual)
        sizes, seemed_done, step, doubts = [self._fields.magnitude(x)], False, x, 0
        while residual.any():
            if len(self._history) > self.max_iterations + seemed_done:
                with suppress(SolverError, InputError):  # the last step was the error of the iterate before x
                    step = self._linearise(x)(residual, self._accuracy())
                return self._give_up(x, step, f"did not converge in {self.max_iterations} iterations")
            try:
                inverse = self._linearise(x)
                step = inverse(residual, self._accuracy())
                if seemed_done and self._within_tolerance(step, x).all():
                    return Result(x - step, self._history)
                tangent = Tangent(x, residual, step, inverse, self._try, self._fields)
                if self._is_on_the_floor(tangent):
                    break
                advanced = self._advance(tangent, search)
            except (SolverError, InputError) as error:
                if isinstance(error, InputError) and len(self._history) == 1:
                    raise
                kind = SingularJacobianError if isinstance(error, SingularError) else ConvergenceError
                raise self._failure("could not solve with the Jacobian", str(error), kind) from error
            if advanced is None:
                return self._give_up(x, step, f"stalled after {len(self._history) - 1} iterations")
            x, residual, seemed_done, done = advanced
            if self._restate(x):
                doubts += done  # the equations of a field that is only rounding may change for ever
                residual, done = self._residual(x), done and doubts > 2
            self._record(residual)
            if done:
                break
            sizes.append(self._fields.magnitude(x))
            x, residual = self._at_zero(x, residual, sizes)
            step = np.where(self._fields.filled((sizes[-1] == 0) & (self._norms[-1] == 0), len(x)), 0, step)
        return Result(x, self._history)

    def _accuracy(self) -> float:
        """That of the next step: rough at first, and finer as the residuals fall."""
        highest = np.max(self._norms, axis=0)
        fall = (self._norms[-1] / np.where(highest > 0, highest, 1)).max()
        return min(ROUGH / 10, max(fall, 1e-6))

    def _at_zero(self, x: Array, residual: Array, sizes: list[Array]) -> tuple[Array, Array]:
        """No relative test can tell that a field is arriving at zero, in a rush or slowly. So zero is tried."""
        rushing, last = sizes[-1] < 1e-4 * sizes[-2], len(self._history) > self.max_iterations
        if not (rushing.any() or last):
            return x, residual
        for vanishing in rushing | (sizes[-1] < 1e-6 * np.max(sizes, axis=0)), rushing:
            trial = np.where(self._fields.filled(vanishing, len(x)), 0, x)
            at_zero = self._try(trial) if vanishing.any() else None
            if at_zero is not None and not (self._equations.norms(at_zero) * vanishing).any():
                self._record(at_zero)
                sizes[-1] = sizes[-1] * ~vanishing
                return trial, at_zero
        return x, residual

    def _advance(self, tangent: Tangent, search: bool) -> _Iterate | None:
        """The iterate after the tangent's; None if the line search stalls."""
        fields, x, step, damping, asked = self._fields, tangent.x, tangent.step, 1.0, False
        # Each field counts by its own size. Those that are done do not count, for their steps are noise.
        scales = np.where(self._within_tolerance(step, x), np.inf, np.maximum(fields.variation(x), tangent.lengths))
        tiny = self._is_tiny(tangent)

        def length(error: Array) -> float:
            return norm(fields.norms(error) / scales)

        def shortens(correction: Array) -> bool:
            return length(correction) <= (1 - 1e-4 * damping) * length(step)

        for _ in range(_TRIALS):
            trial = x - damping * step
            residual, shrink = self._try(trial), 0.25
            if residual is not None:
                halved, resting = self._has_halved(tangent, residual)
                short = tangent.lengths <= fields.tolerance(trial, max(1e-3, self.rtol))
                if halved and not (short | tiny | resting).all():
                    return _Iterate(trial, residual)
                correction = tangent.inverse(residual, ROUGH)
                if damping == 1:
                    unmet = ~self._within_tolerance(correction, trial)
                    if not unmet.any():
                        # The old Jacobian is a guide only if the step was short and crossed no kink.
                        done = bool(halved and short.all())
                        return _Iterate(trial - correction if done else trial, residual, True, done)
                    if (unmet & (fields.magnitude(correction) > tangent.lengths / 10)).any():
                        noisy = tangent.is_rounding(unmet, tiny)
                        if (noisy == unmet).all() and (short | noisy).all():
                            return _Iterate(trial, residual, True, True)
                        scales[noisy] = np.inf
                if halved or not search or shortens(correction):
                    return _Iterate(trial, residual)
                if damping == 1:  # what the other fields do to one is no overshoot of its own
                    scales = np.maximum(scales, 2 * tangent.driven(correction))
                    if shortens(correction):
                        return _Iterate(trial, residual)
                # A bending beam is near its solution long before the old Jacobian says so. Ask a new one, once.
                if not asked and length(correction) <= 300 * length(step):
                    asked = True
                    if self._gains(trial, residual, step, scales):
                        return _Iterate(trial, residual)
                bend = length(correction - (1 - damping) * step)  # of a quadratic model of the correction
                shrink = min(0.5, max(0.1, damping * length(step) / (2 * bend))) if 0 < bend < np.inf else 0.1
            damping *= shrink
            self._was_damped = True
            moves = damping * tangent.lengths > fields.tolerance(x, 1e-8)
            if not search or (damping < 1e-3 and not moves[scales < np.inf].any()):
                break
        return None

    def _gains(self, x: Array, residual: Array, step: Array, scales: Array) -> bool:
        """Whether Newton's step from x is half as long as this one. A field that is only starting counts for little."""
        try:
            ahead = self._linearise(x)(residual, ROUGH)
        except (SolverError, InputError):
            return False
        scales = np.maximum(scales, 4 * self._fields.magnitude(ahead))
        return norm(self._fields.norms(ahead) / scales) <= norm(self._fields.norms(step) / scales) / 2

    def _has_halved(self, tangent: Tangent, residual: Array) -> tuple[bool, Array]:
        """Whether the residual has in every field where it was more than rounding, and the fields where it was not."""
        before, after = self._norms[-1], self._equations.norms(residual)
        halved, resting = after <= before / 2, np.zeros(len(before), bool)
        if not halved.all() and (halved & (before > 0)).any():
            floors = 10 * self._equations.norms(tangent.floor)
            halved, resting = halved | (after <= floors), before <= floors
        return bool(halved.all() and not resting.all()), resting

    def _is_on_the_floor(self, tangent: Tangent) -> bool:
        """Whether the residuals have fallen through all their digits and stay there, while x barely moves."""
        if len(self._norms) <= 3:
            return False
        if (
            (ROUNDING * np.max(self._norms, axis=0) < self._norms[-1]) & (self._norms[-1] < self._norms[-2] / 10)
        ).any():
            return False  # a multiplier is not decided by its own equation, but by one that is still converging
        recent = np.max(self._norms[-3:], axis=0)
        level = recent <= np.minimum(4 * self._norms[-1], ROUNDING * np.max(self._norms, axis=0))
        resting = level & (tangent.lengths <= self._fields.tolerance(tangent.x, 1e-5))
        return bool(resting.any() and (resting | self._within_tolerance(tangent.step, tangent.x)).all())

    def _is_tiny(self, tangent: Tangent) -> Array:
        """The fields whose step is small enough to be rounding: their own, or that of a sum like 1 + x."""
        fallen = self._norms[-1] <= 1e-10 * np.max(self._norms, axis=0)
        return fallen | (tangent.lengths <= np.maximum(self._fields.tolerance(tangent.x, 1e-6), 1e-12))

    def _try(self, x: Array) -> Array | None:
        """The residual, or None where it is undefined."""
        with suppress(InputError), np.errstate(all="ignore"):
            residual = self._residual(x)
            norms, first = self._equations.norms(residual), np.max(self._norms, axis=0)
            if (norms <= np.where(first > 0, 1e50 * first, 1e250)).all():  # beyond that, a solver may overflow
                return residual
        return None

    def _within_tolerance(self, error: Array, x: Array) -> Array:
        return self._fields.magnitude(error) <= self._fields.tolerance(x, self.rtol)

    def _record(self, residual: Array) -> None:
        self._norms.append(self._equations.norms(residual))
        self._history.append(norm(self._norms[-1]))
        if self._monitor is not None:
            self._monitor(self._history[-1])

    def _give_up(self, x: Array, step: Array, what: str) -> Result:
        """Raise, unless x is right to `rtol` of its magnitude. It then comes with a warning if that is too little."""
        fields, stalled = self._fields, what.startswith("stalled")
        errors = fields.magnitude(step)
        if (errors > self.rtol * fields.magnitude(x)).any():
            raise self._failure(what, "No step lowers the error." if stalled else "Raise max_iterations.")
        if (errors > 100 * fields.tolerance(x, self.rtol)).any():
            warn(
                f"Newton's method {what}. The solution is right to {self.rtol:.0e} of its size, but its variation "
                "about its mean has fewer digits. Raise max_iterations, or solve for the difference from that mean."
            )
        return Result(x, self._history)

    def _failure(self, what: str, detail: str, kind: type[ConvergenceError] = ConvergenceError) -> ConvergenceError:
        norms = [f"{value:.3g}" for value in self._history]
        shown = ", ".join(norms if len(norms) <= 10 else [*norms[:5], "…", *norms[-4:]])
        return kind(
            f"Newton's method {what}. {detail}\nResiduals: {shown}.\nThe problem may have no solution, or the start "
            "may be too far from it: start from a better guess, or raise the load in steps.",
            self._history,
        )
