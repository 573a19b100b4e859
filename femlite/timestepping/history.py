"""What a run leaves with its Function and its Times, for a later run that goes on from there or only seems to."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np

from femlite.assembly import assemble
from femlite.assembly.local import comes_back_as, local_values
from femlite.errors import FemliteError, warn
from femlite.forms import Form, Time, rates
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import ZERO, Leaf, Node
from femlite.spaces import Function
from femlite.support.arrays import Array
from femlite.timestepping.pacing import Moment

if TYPE_CHECKING:
    from femlite.timestepping.equations.clock import Clock
    from femlite.timestepping.equations.from_form import FormODE

_courses: WeakKeyDictionary[Time, Course] = WeakKeyDictionary()  # of the run that was last to start with each Time
_loaded: WeakKeyDictionary[Function, Checkpoint] = WeakKeyDictionary()


class Course:
    """Where a run began, and where it is. It holds no form, and so keeps no Time alive."""

    def __init__(self, now: Moment) -> None:
        self.now, self.first = now, now.state.y[0]
        self.unknown: ref[Function] | None = None

    def join(self, u: Function, form: Form, clock: Clock, earlier: list[Course]) -> None:
        """At the first step: warn if the Time comes from `earlier` runs, but the state does not."""
        self.first, self.space, self.unknown, self.text = self.now.state.y[0], u.space.local(), ref(u), str(form)
        verdicts = [self._follows(course, form) for course in earlier if course.now.time == self.now.time]
        for time in clock.times:
            _courses[time] = self
        if False in verdicts and True not in verdicts:
            warn(
                f"The run starts at t = {self.now.time:g}, where an earlier run left the Time, but {u} holds initial "
                "values and not that run's solution. To begin again, call t.assign(0) before making the "
                f"TimeIntegrator. If this start is meant, give it start={self.now.time:g}."
            )
        elif True in verdicts and (course := earlier[0]).space == self.space:
            self.first = course.first

    def _follows(self, earlier: Course, form: Form) -> bool | None:
        """Whether this run goes on from another; None if nothing tells."""
        assert earlier.unknown is not None and self.unknown is not None
        old, same = earlier.unknown(), earlier.unknown() is self.unknown()
        if not same and old is not None and old in form.terminals:
            return True
        mesh = self.space.mesh
        if mesh.space_dim != earlier.space.mesh.space_dim:
            return None
        count = mesh.topology.cell_count
        corners = mesh._corners(np.arange(0, count, count // 40 + 1))  # (cells, vertices, dim)
        shares = np.random.default_rng(0).dirichlet(np.ones(corners.shape[1]), 60 // len(corners) + 1)
        x = (shares @ corners).reshape(-1, mesh.space_dim).T
        states = (self.space, self.first), (earlier.space, earlier.first), (earlier.space, earlier.now.state.y[0])
        values = [Function(space, state)(*x, fill=np.nan).reshape(x.shape[1], -1) for space, state in states]
        inside = ~np.isnan(np.hstack(values)).any(axis=1)
        if not inside.any():
            return None
        new, first, last = (part[inside].T for part in values)
        moved = np.abs(last - first).max(axis=1)
        moving = moved > 1e-10 * np.abs(last).max(axis=1)
        if not moving.any():
            return None
        # (new components, old ones that have moved)
        to_first, to_last = (np.abs(new[:, None] - end[moving]).max(axis=2) / moved[moving] for end in (first, last))
        if (to_last < 0.25).any():
            return True
        uniform = (np.abs(new - new[:, :1]).max(axis=1) <= 1e-12 * np.abs(new).max(axis=1)).all()
        alike = len(new) == len(last) and (_unlikeness(new, first) < 0.01 * _unlikeness(new, last) - 1e-12).any()
        anew = not same and (uniform or (self.text == earlier.text and alike))
        return False if (to_first < 0.1).any() or anew else None


def _unlikeness(first: Array, second: Array) -> Array:
    """For each component, 0 if two sets of samples have one shape, whatever their sizes, and at most 1."""
    a, b = (part - part.mean(axis=1, keepdims=True) for part in (first, second))
    return 1 - np.abs((a.conj() * b).sum(axis=1)) / (np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1) + 1e-300)


def earlier_courses(clock: Clock) -> list[Course]:
    """The runs that left the Times of a new problem where they stand."""
    return [_courses[time] for time in clock.times if time in _courses] if clock.inherited() else []


class Checkpoint(NamedTuple):
    """What a restart needs beside the solution. A run takes it up only if all but `now` is as its own.

    Its vectors are in the order of `u.space.local()`.
    """

    scheme: str
    control: tuple[float, float] | None  # the tolerance and the longest step
    now: Moment
    signature: tuple[Array, Array]  # of the problem


class Provenance:
    """What a Function knows of the run that computed it, if a restart needs more than its values."""

    def __init__(self, course: Course, ode: FormODE, scheme: str, control: tuple[float, float] | None) -> None:
        self._course, self._form, self._constraints = course, ode.form, ode.constraints
        self._unknown = ode.unknown
        self._scheme, self._control = scheme, control

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """A copy of the Function was not computed by this run."""
        return type(None), ()

    def checkpoint(self, u: Function) -> Checkpoint | None:
        now = self._course.now
        if not now.begun or not comes_back_as(now.state.y[0], local_values(u), u.space):
            return None
        signature = self._signature(u, now.dt)
        return None if signature is None else Checkpoint(self._scheme, self._control, now, signature)

    def resumed(self, u: Function) -> Moment:
        """The start of the run, with the past of a loaded solution if that is this one, of this problem."""
        now = self._course.now
        for saved in list(_loaded.values()):
            if saved.scheme != self._scheme or len(saved.now.state.y) != len(now.state.y):
                continue
            if not all(comes_back_as(*pair, u.space) for pair in zip(saved.now.state.y, now.state.y, strict=True)):
                continue
            signature = self._signature(u, saved.now.dt)
            if signature is None or not all(map(_alike, [u] * 2, signature, saved.signature)):
                continue
            old, shift = saved.now, now.time - saved.now.time  # a problem without a Time may start its clock anew
            now = now._replace(state=now.state._replace(memory=old.state.memory))
            if self._control is not None and saved.control == self._control and old.gauge is not None:
                gauge = old.gauge._replace(start=old.gauge.start + shift, due=old.gauge.due + shift)
                now = now._replace(dt=old.dt, gauge=gauge)
            return now._replace(anchor=old.anchor + shift, taken=old.taken) if now.dt == old.dt else now
        return now

    def _signature(self, u: Function, dt: float) -> tuple[Array, Array] | None:
        """The residual with u/dt for Dt(u), and the boundary values. Another problem has others."""

        def steady(leaf: Leaf) -> Node | None:
            if not leaf.rate:
                return None
            weight = nodes.number(dt**-leaf.rate) if leaf.source is self._unknown else ZERO
            return nodes.mul(weight, nodes.leaf(leaf._replace(rate=0)))

        self._unknown.values = local_values(u)
        try:
            form = self._form.mapped(
                lambda node: nodes.substitute(rates.by_chain_rule(node), steady), self._form.terminals
            )
            return assemble(form), self._constraints.lifting()
        except (FemliteError, ArithmeticError):
            return None


def _alike(u: Function, first: Array, second: Array) -> bool:
    spans = (field.unknowns for field in u.space.fields)
    return all(np.abs(first[span] - second[span]).max() <= 1e-11 * np.abs(first[span]).max() for span in spans)


def checkpoint_of(u: Function) -> Checkpoint | None:
    """What `save` should store with a Function."""
    trail = getattr(u, "_trail", None)
    if trail is not None and (checkpoint := trail.checkpoint(u)) is not None:
        return checkpoint
    loaded = _loaded.get(u)
    return loaded if loaded is not None and np.array_equal(loaded.now.state.y[0], local_values(u)) else None


def offer(u: Function, checkpoint: Checkpoint) -> None:
    """Keep what `load` found with a Function, for as long as that lives."""
    _loaded[u] = checkpoint
