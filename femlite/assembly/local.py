"""A problem restated on a twin of its space, whose unknowns are numbered for speed and not as the user's mesh.

Then no matrix is ever permuted, and products stay local in memory. Only the result goes back to the user's order.
The twin of wavelets is their B-splines, whose matrices are sparse and whose conditions hold single unknowns.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cache, partial

import numpy as np

from femlite.assembly.conditions import BoundaryCondition, Conditions, condition_list
from femlite.forms import Form, TestFunction, TrialFunction
from femlite.forms.form import Summand
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import Leaf, Node
from femlite.forms.terminal import Terminal
from femlite.spaces import Function, FunctionSpace
from femlite.support.arrays import Array

MANY = 10_000  # unknowns, from which restating a problem is quicker than permuting its matrix once


def is_restated(space: FunctionSpace) -> bool:
    """Whether a problem that is solved once goes to the twin."""
    return space.dim > MANY or space.is_transformed


def local_values(u: Function) -> Array:
    """The values in the twin's order. They may be the Function's own."""
    return u.space.to_local(u.values)


def comes_back_as(given: Array, read: Array, space: FunctionSpace) -> bool:
    """Whether `read` is what a Function in the space has of values on the twin that were given to it."""
    if np.array_equal(given, read):
        return True
    comparable = space.is_transformed and given.shape == read.shape
    return comparable and np.array_equal(space.to_local(space.from_local(given)), read)


class Exchange:
    """Takes values to the twin and back. A transform rounds, but the last two that went out come back exactly."""

    def __init__(self, space: FunctionSpace) -> None:
        self._space = space
        self._recent: list[tuple[Array, Array]] = []

    def outward(self, local: Array) -> Array:
        self._recent = [(local, self._space.from_local(local)), *self._recent[:1]]
        return self._recent[0][1]

    def inward(self, values: Array) -> Array:
        known = [local for local, given in self._recent if np.array_equal(given, values)]
        return known[0] if known else self._space.to_local(values)


def local_conditions(bcs: Conditions, space: FunctionSpace) -> list[BoundaryCondition]:
    """The conditions for an unknown in the space, on its twin."""
    conditions = condition_list(bcs)
    for condition in conditions:
        condition.fields(space)
    return conditions if space.local() is space else [bc.on(bc.space.local()) for bc in conditions]


def local_form(form: Form, stand_ins: Mapping[Terminal, Terminal] | None = None) -> Form:
    """The form with trial and test functions of the twin, and some Functions replaced. Other data stay as they are."""
    arguments = (terminal for terminal in form.terminals if isinstance(terminal, TestFunction | TrialFunction))
    twins: dict[Hashable, Terminal] = {
        argument.identity_key(): type(argument)(space)
        for argument in arguments
        if (space := argument.space.local()) is not argument.space
    }
    if not twins:
        return form
    twins |= {given.identity_key(): twin for given, twin in (stand_ins or {}).items()}

    def replaced(leaf: Leaf) -> Node | None:
        twin = twins.get(leaf.source.identity_key())
        return None if twin is None else nodes.leaf(leaf._replace(source=twin))

    restated = cache(partial(nodes.substitute, replacement=replaced))
    summands = [
        Summand.of(restated(s.integrand), s.domain, s.text, tuple(map(restated, s.sizing))) for s in form.summands
    ]
    return Form.of(form.mesh, summands, (twins.get(terminal.identity_key(), terminal) for terminal in form.terminals))


def localized(residual: Form, u: Function, bcs: Conditions) -> tuple[Form, Function, list[BoundaryCondition]]:
    """A residual in u, with u and the conditions, on the twin. A new Function has a copy of the values."""
    if u.space.local_order() is None and not u.space.is_transformed:
        return residual, u, condition_list(bcs)
    unknown = Function(u.space.local(), local_values(u), name=u.name)
    return local_form(residual, {u: unknown}), unknown, local_conditions(bcs, u.space)
