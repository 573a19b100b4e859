"""`TimeIntegrator`: the run, its time and its state."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.arrays import Array, is_finite, positive_number
from femlite.errors import FormError, InputError, InputTypeError, SolverError, warn
from femlite.solvers.base import LinearSolver, as_vector
from femlite.solvers.petsc import SerialError
from femlite.spaces import Function
from femlite.threads import serial_blas
from femlite.timestepping import schemes
from femlite.timestepping.arguments import duration, instant, require_scheme
from femlite.timestepping.pacing import ControlledSteps, FixedSteps, slack
from femlite.timestepping.progress import Progress
from femlite.timestepping.scheme import Scheme, State
from femlite.timestepping.system import Span, System

if TYPE_CHECKING:
    from femlite.timestepping.stability.von_neumann import Amplification


class TimeIntegrator:
    """Advances the Function `u` by a form with `Dt(u)` or `Dt(u, 2)`, and with it every `Time` in the problem.

    `scheme` is by default BackwardEuler(), or Newmark() for second order, where `velocity` is the initial Dt(u).
    With `tolerance`, `dt` is the first step, and later ones, up to `max_dt`, keep each step's error below that share
    of the largest |u| so far. After an error, `u` and the time are those of the last good step.

    >>> from femlite import *
    >>> V = FunctionSpace(UnitIntervalMesh(4), "P", 1)
    >>> t, u, v = Time(), Function(V), TestFunction(V)
    >>> F = Dt(u) * v * dx + u.dx(0) * v.dx(0) * dx - v * dx
    >>> round(TimeIntegrator(F, u, bcs=DirichletBC(V, t), dt=0.1).run(until=0.25)(0.5), 12)
    0.25
    """

    def __init__(
        self,
        form: Any,
        u: Function,
        bcs: Any = (),
        *,
        dt: float,
        scheme: Scheme | None = None,
        velocity: Any = None,
        start: float | None = None,
        tolerance: float | None = None,
        max_dt: float | None = None,
        solver: LinearSolver | None = None,
        nullspace: Any = None,
        progress: bool = True,
    ) -> None:
        from femlite.timestepping.from_form import FormSystem

        if not isinstance(u, Function):
            raise InputTypeError(
                f"The second argument of TimeIntegrator is the Function that holds the initial values, not {u!r}. "
                "Make it with u = interpolate(u0, V), and write the form with it."
            )
        system = FormSystem(form, u, bcs, solver, nullspace, None if start is None else instant(start, "start"))
        parts = [u]
        if system.order == 2:
            parts.append(Function(u.space, name=f"Dt({u})", dtype=u.values.dtype))
            parts[1].assign(0 if velocity is None else velocity)
        elif velocity is not None:
            raise FormError("velocity= is the initial Dt(u) of an equation with Dt(u, 2), but this form has none.")
        self._feeds_back = u in system.constraints.terminals
        self._begin(system, parts, dt, scheme, tolerance, max_dt, progress)

    @classmethod
    def from_matrices(
        cls,
        M: Any,
        A: Any,
        b: Any,
        initial: Any,
        *,
        dt: float,
        scheme: Scheme | None = None,
        velocity: Any = None,
        damping: Any = None,
        start: float = 0.0,
        tolerance: float | None = None,
        max_dt: float | None = None,
        solver: LinearSolver | None = None,
        progress: bool = True,
    ) -> TimeIntegrator:
        """M ξ′ + A ξ = b, or with `velocity`, M ξ″ + damping ξ′ + A ξ = b. The state is an array.

        The matrices are dense or sparse. Each, and b, may be a function of t; None is the identity for M, else zero.

        >>> TimeIntegrator.from_matrices(np.eye(2), [[4, 14], [4, 8]], None, [1, 1], dt=0.5).run(until=1).round(9)
        array([-17.,   7.])
        """
        from femlite.timestepping.from_arrays import ArraySystem, initial_state

        if velocity is None and (damping is not None or isinstance(scheme, schemes.Newmark)):
            raise InputError("An equation of second order needs velocity=, the initial ξ′. It may be 0.")
        parts = initial_state(initial, velocity)
        matrices = {"A": A, "M": M} if velocity is None else {"A": A, "damping": damping, "M": M}
        self = cls.__new__(cls)
        self._feeds_back = False
        system = ArraySystem(matrices, b, len(parts[0]), solver, instant(start, "start"))
        self._begin(system, parts, dt, scheme, tolerance, max_dt, progress)
        return self

    def _begin(
        self,
        system: System,
        parts: list[Any],
        dt: float,
        scheme: Scheme | None,
        tolerance: float | None,
        max_dt: float | None,
        progress: bool,
    ) -> None:
        from femlite.timestepping.stability.limit import Lookout

        self._system, self._parts, self._progress = system, parts, progress
        self._time, self._inherited = system.clock.reading(), system.clock.inherited()
        self._state = State(tuple(array.copy() for array in self._arrays()))
        system.classify(self._time, self._state.y)
        self._scheme = require_scheme(scheme, system).bind(system)
        self._pace = FixedSteps(duration(dt, "dt"))
        if tolerance is not None:
            longest = np.inf if max_dt is None else duration(max_dt, "max_dt")
            tolerance = positive_number(tolerance, "tolerance")
            self._pace = ControlledSteps(self.dt, tolerance, longest, self._scheme.order, system.passive)
        elif max_dt is not None:
            raise InputError("max_dt bounds the steps that tolerance= chooses. Without that, every step is dt.")
        self._lookout = Lookout(self._scheme, system)
        self._settled = -1  # the revision of the data for which the state obeys the boundary conditions
        system.clock.set(self._time)

    @property
    def time(self) -> float:
        """The time of the state. Set it to start again from another."""
        return self._time

    @time.setter
    def time(self, time: float) -> None:
        self._time, self._state = instant(time, "The time"), State(self._state.y)
        self._settled, self._inherited = -1, False
        self._system.clock.set(self._time)

    @property
    def dt(self) -> float:
        """The next step. It can be changed between steps."""
        return self._pace.dt

    @dt.setter
    def dt(self, dt: float) -> None:
        self._pace.dt = duration(dt, "dt")

    @property
    def state(self) -> Any:
        """The Function `u`, or the array ξ."""
        return self._parts[0]

    @property
    def velocity(self) -> Any:
        """Dt(u) as a Function, or ξ′, for an equation of second order; else None."""
        return self._parts[1] if len(self._parts) > 1 else None

    def step(self) -> float:
        """Take one step, and return the new time."""
        self._catch_up()
        self._advance(None)
        return self._time

    def steps(self, until: float) -> Iterator[float]:
        """Give the time after each step, up to exactly `until`. The loop may change any data, and may be left."""
        return self._march(self._goal(until), True)

    def run(self, until: float) -> Any:
        """Step to exactly `until`, and return the state."""
        with serial_blas(self._system.size):  # once, which is cheaper than at each step
            for _ in self._march(self._goal(until), self._feeds_back):
                pass
        return self.state

    def stable_step(self) -> float:
        """The largest stable step of this scheme on the present operator: 0 if there is none, inf if any will do."""
        from femlite.timestepping.stability.limit import stable_step

        self._catch_up()
        with np.errstate(all="ignore"):
            return stable_step(self._scheme, self._system, self._time, self._state.y, self.dt)

    def amplification(self) -> Amplification:
        """Von Neumann's factor of one step against kΔx, with its damping, phase error and modified equation."""
        from femlite.timestepping.stability.von_neumann import Amplification

        if self._system.distributed:
            raise SerialError.of("Von Neumann's analysis")
        self._catch_up()
        return Amplification(self._scheme, self._system, self._time, self._state.y, self.dt)

    def _goal(self, until: float) -> float:
        until = instant(until, "until")
        self._catch_up()
        margin = slack(self.dt, until)
        if until < self._time - margin or (self._inherited and self._time and until <= self._time + margin):
            raise InputError(
                f"until={until:g} is not ahead of the present time, {self._time:g}. It is the time at which to stop, "
                "not a duration. To begin again with a Time that an earlier run has advanced, call t.assign(0)."
            )
        return until

    def _march(self, until: float, watchful: bool) -> Iterator[float]:
        progress = Progress(self._time, until, self._progress)
        try:
            self._catch_up()
            while until - self._time > slack(self._pace.dt, until):
                self._advance(until)
                progress.update(self._time)
                yield self._time
                if watchful:
                    self._catch_up()
            if 0 < abs(until - self._time) <= slack(self.dt, until):
                self._time = until
                self._system.clock.set(until)
        finally:
            progress.close()

    def _arrays(self) -> list[Array]:
        return [part.values if isinstance(part, Function) else part for part in self._parts]

    def _catch_up(self) -> None:
        """Take in whatever the user has changed since the last step."""
        self._system.refresh()
        assigned = [t for t in self._system.clock.assigned() if abs(t - self._time) > slack(self.dt, self._time)]
        arrays, changed = self._arrays(), False
        for mine, theirs in zip(self._state.y, arrays, strict=True):
            changed = changed or bool(np.count_nonzero(mine != theirs))
        if changed:
            self._state = State(tuple(as_vector(array, len(array), "The state").copy() for array in arrays))
            self.time = assigned[0] if assigned else self._time
        elif assigned:
            self._system.clock.set(self._time)
            warn(
                f"A Time was set to {assigned[0]:g}, but the solution is still that of t = {self._time:g}, and the run "
                "goes on from there. The integrator advances every Time itself. To move it, set stepper.time."
            )

    def _advance(self, until: float | None) -> None:
        system, state = self._system, self._state
        try:
            with np.errstate(all="ignore"), serial_blas(system.size):
                if self._scheme.settles and self._settled != system.revision:
                    settled = system.settle(self._time, state.y, 0, system.lifting(self._time))
                    state = state._replace(y=(settled, *state.y[1:]))
                time, state = self._pace.advance(self._step, self._time, until, state)
            self._publish(time, state)
        except SolverError as error:
            error.args = (
                f"The run stops at t = {self._time:.6g}, whose state is kept. {error} {self._lookout.warning}".strip(),
            )
            raise
        finally:
            system.clock.set(self._time)

    def _step(self, span: Span, state: State) -> State:
        if not isinstance(self._pace, ControlledSteps):  # which rejects an unstable step by its error
            self._lookout.check(span.start, state.y, span.length)
        state = self._scheme.step(self._system, span, state)
        for array in state.y:
            if not is_finite(array):
                raise SolverError("In the next step the solution overflows to NaN or infinity.")
        u = self._system.conclude(span.end, state.y[0])
        return state if u is state.y[0] else state._replace(y=(u, *state.y[1:]))

    def _publish(self, time: float, state: State) -> None:
        if not isinstance(self._parts[0], Function):
            self._parts = [array.copy() for array in state.y]
        else:
            for part, array in zip(self._parts, state.y, strict=True):
                if array.dtype.kind == "c" and part.values.dtype.kind != "c":
                    from femlite.timestepping.from_form import complex_solution

                    raise complex_solution()
                part.values[:] = array
        self._time, self._state, self._settled, self._inherited = time, state, self._system.revision, False

    def __repr__(self) -> str:
        return f"<TimeIntegrator {self._scheme}, dt = {self.dt:g}, at t = {self._time:g}>"
