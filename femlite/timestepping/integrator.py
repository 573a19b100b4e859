"""`TimeIntegrator`: the run, its time and its state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from femlite.assembly.conditions import Conditions, condition_list
from femlite.errors import ConvergenceError, FormError, InputError, InputTypeError, SerialError, SolverError, warn
from femlite.forms.callables import Data
from femlite.forms.form import Equation, Form
from femlite.forms.frozen import warn_of_frozen_times
from femlite.problems.linear import Nullspace
from femlite.solvers.base import LinearSolver, as_vector
from femlite.spaces import Function
from femlite.support.arrays import Array, is_finite, positive_number
from femlite.support.limits import check_size
from femlite.support.threads import serial_blas
from femlite.timestepping import schemes
from femlite.timestepping.arguments import duration, instant, require_scheme
from femlite.timestepping.equations.ode import ODE, Span
from femlite.timestepping.history import Course, Provenance, earlier_courses
from femlite.timestepping.pacing import Moment, Step, fixed_step, slack
from femlite.timestepping.progress import Progress
from femlite.timestepping.schemes.base import Scheme, State

if TYPE_CHECKING:
    from femlite.timestepping.equations.from_arrays import TimedMatrix, TimedVector
    from femlite.timestepping.equations.from_form import FormODE
    from femlite.timestepping.stability.von_neumann import Amplification

_SHORTEST = 1e-50  # step that any unit of time explains
_SELDOM = 64  # steps between two looks at the offsets of the fields


class TimeIntegrator:
    """Advances the Function `u` by a form with `Dt(u)` or `Dt(u, 2)`, and with it every `Time` in the problem.

    `scheme` is by default BackwardEuler(), or Newmark() for second order, where `velocity` is the initial Dt(u).
    With `tolerance`, `dt` is the first step, and later ones, up to `max_dt`, keep each step's error in each field
    below that share of how much the field has varied. After an error or Ctrl-C, `u` and the time are those of the
    last good step.

    >>> from femlite import *
    >>> V = FunctionSpace(UnitIntervalMesh(4), "P", 1)
    >>> t, u, v = Time(), Function(V), TestFunction(V)
    >>> F = Dt(u) * v * dx + u.dx(0) * v.dx(0) * dx - v * dx
    >>> round(TimeIntegrator(F, u, bcs=DirichletBC(V, t), dt=0.1).run(until=0.25)(0.5), 12)
    0.25
    """

    def __init__(
        self,
        form: Form | Equation,
        u: Function,
        bcs: Conditions = (),
        *,
        dt: float,
        scheme: Scheme | None = None,
        velocity: Data | None = None,
        start: float | None = None,
        tolerance: float | None = None,
        max_dt: float | None = None,
        solver: LinearSolver | None = None,
        nullspace: Nullspace = None,
        progress: bool = True,
    ) -> None:
        from femlite.timestepping.equations.from_form import FormODE

        if not isinstance(u, Function):
            raise InputTypeError(
                f"The second argument of TimeIntegrator is the Function that holds the initial values, not {u!r}. "
                "Make it with u = interpolate(u0, V), and write the form with it."
            )
        ode = FormODE(form, u, bcs, solver, nullspace, None if start is None else instant(start, "start"))
        parts = [u]
        if ode.order == 2:
            parts.append(Function(u.space, name=f"Dt({u})", dtype=u.values.dtype))
            parts[1].assign(0 if velocity is None else velocity)
        elif velocity is not None:
            raise FormError("velocity= is the initial Dt(u) of an equation with Dt(u, 2), but this form has none.")
        self._recipe: Callable[..., ODE] = partial(FormODE, form, u, condition_list(bcs), solver, nullspace)
        self._begin(ode, parts, dt, scheme, tolerance, max_dt, progress)

    @classmethod
    def from_matrices(
        cls,
        M: TimedMatrix,
        A: TimedMatrix,
        b: TimedVector,
        initial: ArrayLike,
        *,
        dt: float,
        scheme: Scheme | None = None,
        velocity: ArrayLike | None = None,
        damping: TimedMatrix = None,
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
        from femlite.timestepping.equations.from_arrays import ArrayODE, initial_state

        if velocity is None and (damping is not None or isinstance(scheme, schemes.Newmark)):
            raise InputError("An equation of second order needs velocity=, the initial ξ′. It may be 0.")
        parts = initial_state(initial, velocity)
        matrices = {"A": A, "M": M} if velocity is None else {"A": A, "damping": damping, "M": M}
        self = cls.__new__(cls)
        ode = ArrayODE(matrices, b, len(parts[0]), solver, instant(start, "start"))
        self._recipe = partial(ArrayODE, *ode.given, len(parts[0]), solver)
        self._begin(ode, parts, dt, scheme, tolerance, max_dt, progress)
        return self

    def _begin(
        self,
        ode: ODE,
        parts: Sequence[Function | Array],
        dt: float,
        scheme: Scheme | None,
        tolerance: float | None,
        max_dt: float | None,
        progress: bool,
    ) -> None:
        self._parts, self._progress, self._given_scheme = parts, progress, scheme
        self._control: tuple[float, float] | None = None
        dt = duration(dt, "dt")
        if tolerance is not None:
            longest = np.inf if max_dt is None else duration(max_dt, "max_dt")
            self._control, dt = (positive_number(tolerance, "tolerance"), longest), min(dt, longest)
        elif max_dt is not None:
            raise InputError("max_dt bounds the steps that tolerance= chooses. Without that, every step is dt.")
        time = ode.clock.reading()
        self._inherited, self._earlier = ode.clock.inherited(), earlier_courses(ode.clock)
        self._course = Course(Moment(time, State(tuple(array.copy() for array in self._arrays(ode))), dt, time))
        self._attach(ode)
        if self._trail is not None:
            self._course.now = self._trail.resumed(self.state)

    def _attach(self, ode: ODE) -> None:
        """Make all that is not the run's state, and that a copy makes anew."""
        from femlite.timestepping.stability.limit import Lookout

        self._ode, now, u = ode, self._course.now, self._parts[0]
        ode.classify(now.time, now.state.y)
        self._scheme = require_scheme(self._given_scheme, ode).bind(ode)
        self._check = ode.chain_rule_check(self._scheme)
        self._pace: Callable[[Step, Moment, float | None], Moment] = fixed_step
        if self._control is not None:
            from femlite.timestepping.control import StepControl

            self._pace, ode.hasty = StepControl(ode, *self._control, self._scheme.order), True
        # Steps that may shrink without end must not each meet the jump to the boundary values.
        self._settles = self._scheme.settles or (ode.hasty and ode.balance is not None)
        self._lookout = Lookout(self._scheme, ode)
        self._steps = 0
        self._settled = -1  # the revision of the data for which the state obeys the boundary conditions
        self._data = None if ode.data is None or ode.data.empty else ode.data
        self._feeds_back = isinstance(u, Function) and u in ode.constraints.terminals
        self._behind = False  # whether the user's Functions have yet to get the state
        self._trail = None
        if ode.form is not None and (self._control is not None or self._scheme.looks_back(ode)):
            self._trail = Provenance(self._course, cast("FormODE", ode), repr(self._scheme), self._control)
        ode.clock.set(now.time)

    def __getstate__(self) -> dict[str, object]:
        """The problem as it was given, and the moment reached. Matrices and their factors are made again."""
        self._catch_up()
        kept = {name: getattr(self, name) for name in ("_recipe", "_parts", "_progress", "_given_scheme", "_control")}
        return kept | {"now": self._course.now, "revisions": (self._settled, self._ode.revision)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        now, revisions = state.pop("now"), state.pop("revisions")
        vars(self).update(state, _course=Course(now), _inherited=False, _earlier=[])
        self._attach(self._recipe(now.time))
        self._settled, self._ode.revision = revisions
        for array in now.state.y:  # so that it knows the Functions' values as its own
            self._ode.outward(array)
        if self._data is not None:
            self._data.remember(now.time)

    @property
    def time(self) -> float:
        """The time of the state. Set it to start again from another."""
        return self._course.now.time

    @time.setter
    def time(self, time: float) -> None:
        self._start_again(instant(time, "The time"), self._course.now.state.y)

    @property
    def dt(self) -> float:
        """The next step. It can be changed between steps."""
        return self._course.now.dt

    @dt.setter
    def dt(self, dt: float) -> None:
        self._course.now = self._course.now.with_step(duration(dt, "dt"))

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
        return self._course.now.time

    def steps(self, until: float) -> Iterator[float]:
        """Give the time after each step, up to exactly `until`. The loop may change any data, and may be left."""
        until = self._goal(until)
        if self._control is None and self.dt < _SHORTEST:  # any other count of steps may be a loop that is left early
            check_size("time steps", (until - self.time) / self.dt, "The number of time steps")
        return self._march(until, True)

    def run(self, until: float) -> Any:
        """Step to exactly `until`, and return the state."""
        until, longest = self._goal(until), self.dt if self._control is None else self._control[1]
        warn_of_frozen_times(self._ode.terminals, running=True)
        check_size("time steps", (until - self.time) / longest, "The number of time steps")
        with serial_blas(self._ode.size):  # once, which is cheaper than at each step
            try:
                for _ in self._march(until, self._feeds_back, self._reads_state):
                    pass
                self._show_if_behind()
            except BaseException:
                self._show_if_behind()
                raise
        return self.state

    def stable_step(self) -> float:
        """The largest stable step of this scheme on the present operator: 0 if there is none, inf if any will do."""
        from femlite.timestepping.stability.limit import stable_step

        self._catch_up()
        with np.errstate(all="ignore"):
            return stable_step(self._scheme, self._ode, self.time, self._course.now.state.y, self.dt)

    def amplification(self) -> Amplification:
        """Von Neumann's factor of one step against kΔx, with its damping, phase error and modified equation."""
        from femlite.timestepping.stability.von_neumann import Amplification

        if self._ode.distributed:
            raise SerialError.of("Von Neumann's analysis")
        self._catch_up()
        return Amplification(self._scheme, self._ode, self.time, self._course.now.state.y, self.dt)

    def _goal(self, until: float) -> float:
        until = instant(until, "until")
        self._catch_up()
        margin = slack(self.dt, until)
        if until < self.time - margin or (self._inherited and self.time and until <= self.time + margin):
            raise InputError(
                f"until={until:g} is not ahead of the present time, {self.time:g}. It is the time at which to stop, "
                "not a duration. To begin again with a Time that an earlier run has advanced, call t.assign(0)."
            )
        return until

    def _march(self, until: float, watchful: bool, shown: bool = True) -> Iterator[float]:
        progress, course = Progress(self.time, until, self._progress), self._course
        try:
            self._catch_up()
            while until - course.now.time > slack(course.now.dt, until):
                self._advance(until, shown)
                progress.update(course.now.time)
                yield course.now.time
                if watchful:
                    self._catch_up()
            if 0 < abs(until - self.time) <= slack(self.dt, until):
                course.now = course.now._replace(time=until, anchor=until, taken=0)
                self._ode.clock.set(until)
        finally:
            progress.close()

    def _arrays(self, ode: ODE) -> list[Array]:
        return [ode.inward(part.values) if isinstance(part, Function) else part for part in self._parts]

    def _start_again(self, time: float, y: tuple[Array, ...]) -> None:
        self._settled, self._inherited, self._earlier = -1, False, []
        self._course.now = Moment(time, State(y), self.dt, time)
        self._ode.clock.set(time)

    def _catch_up(self) -> None:
        """Take in whatever the user has changed since the last step."""
        self._ode.refresh()
        now = self._course.now
        assigned = [t for t in self._ode.clock.assigned() if abs(t - now.time) > slack(now.dt, now.time)]
        arrays, changed = self._arrays(self._ode), False
        for mine, theirs in zip(now.state.y, arrays, strict=True):
            changed = changed or bool(np.count_nonzero(mine != theirs))
        if changed:
            y = tuple(as_vector(array, len(array), "The state").copy() for array in arrays)
            if assigned:
                self._start_again(assigned[0], y)
            else:
                self._settled, self._course.now = -1, now._replace(state=State(y))
        elif assigned:
            self._ode.clock.set(now.time)
            warn(
                f"A Time was set to {assigned[0]:g}, but the solution is still that of t = {now.time:g}, and the run "
                "goes on from there. The integrator advances every Time itself. To move it, set stepper.time."
            )
        if self._data is not None:
            if self._course.now.begun:
                self._data.check(now.time, changed)
            else:
                self._data.remember(self.time)

    def _advance(self, until: float | None, shown: bool = True) -> None:
        """One step. Unless it is `shown`, the user's Functions stay behind."""
        ode, course = self._ode, self._course
        now = course.now
        if course.unknown is None and ode.form is not None:
            course.join(self.state, ode.form, ode.clock, self._earlier)
        try:
            with np.errstate(all="ignore"), serial_blas(ode.size):
                if ode.algebraic is not None and self._settled != ode.revision:  # a zero factor may have gone
                    ode.find_algebraic_part(now.time, now.state.y)
                if self._settles and self._settled != ode.revision:
                    y = now.state.y
                    settled = ode.settle(now.time, y, 0, ode.lifting(now.time))
                    if settled is not y[0]:
                        now = now._replace(state=State((settled, *y[1:]), now.state.memory))
                before, now = now, self._pace(self._step, now, until)
                if self._steps % _SELDOM == 0 and ode.lifted != ode.is_lifted(now.state.y[0]):
                    ode.lifted = not ode.lifted
                    now = self._pace(self._step, before, until)
            self._require_room(now.state)
            self._behind = True
            course.now, self._settled, self._inherited = now, ode.revision, False
            self._steps += 1
            if shown:
                self._show()
            else:
                ode.clock.set(now.time)
        except BaseException as error:
            self._show()
            if not isinstance(error, Exception):
                ode.forget()
            elif isinstance(error, SolverError):
                warning = self._lookout.warning
                if isinstance(error, ConvergenceError) and self._control is None and not warning:
                    warning = "A shorter step may succeed, and tolerance= finds one."
                cause = str(error).replace(" Raise max_iterations.", "")  # which only `solve` takes
                error.args = (f"The run stops at t = {self.time:.6g}, whose state is kept. {cause} {warning}".strip(),)
            raise
        if self._data is not None:
            self._data.follow(now.time)

    def _step(self, span: Span, state: State) -> State:
        if self._control is None:  # control rejects an unstable step by its error
            self._lookout.check(span.start, state.y, span.length)
        before, state = state.y, self._scheme.step(self._ode, span, state)
        for array in state.y:
            if not (abs(np.vdot(array, array)) < np.inf or is_finite(array)):  # BLAS has the quickest pass
                raise SolverError("In the next step the solution overflows to NaN or infinity.")
        if self._check is not None:
            self._check(span, before, state.y)
        u = self._ode.conclude(span.end, state.y[0])
        return state if u is state.y[0] else state._replace(y=(u, *state.y[1:]))

    def _require_room(self, state: State) -> None:
        for array in state.y:
            if array.dtype.kind == "c" and self._ode.form is not None and self._ode.dtype.kind != "c":
                from femlite.timestepping.equations.from_form import complex_solution

                raise complex_solution()

    def _show(self) -> None:
        """Give the user's Functions and Times the values of the moment. It can be repeated."""
        now = self._course.now
        if self._ode.form is None:
            self._parts = [array.copy() for array in now.state.y]
        else:
            for part, array in zip(self._parts, now.state.y, strict=True):
                assert isinstance(part, Function)
                part.values[:] = self._ode.outward(array)
            self.state._trail = self._trail
        self._ode.clock.set(now.time)
        self._behind = False

    def _show_if_behind(self) -> None:
        if self._behind:
            self._show()

    @property
    def _reads_state(self) -> bool:
        """Whether a step might look at the user's Function, which must then be up to date all through a run."""
        ode, u = self._ode, self.state
        if ode.form is None or ode.nonlinear_in or ode.balance or self._check or self._data or self._feeds_back:
            return True
        return any(
            terminal.is_opaque
            or u in terminal.terminals
            or (isinstance(terminal, Function) and np.may_share_memory(terminal.values, u.values))
            for terminal in ode.terminals
            if terminal is not u
        )

    def __repr__(self) -> str:
        return f"<TimeIntegrator {self._scheme}, dt = {self.dt:g}, at t = {self.time:g}>"
