"""Schemes with one unknown level a step: the θ-method, BDF2 and leapfrog."""

from __future__ import annotations

from collections.abc import Sequence
from math import isclose
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import diags_array, issparse

from femlite.arrays import Array
from femlite.errors import InputError
from femlite.timestepping.grid.reading import UnsuitableError
from femlite.timestepping.grid.transport import TransportLeapfrog
from femlite.timestepping.matrices import combine, for_products
from femlite.timestepping.newmark import Newmark
from femlite.timestepping.runge_kutta import RK4, RadauIIA, RungeKutta
from femlite.timestepping.scheme import Scheme, State
from femlite.timestepping.stability.spectrum import exponents, quadratic_roots
from femlite.timestepping.system import Span, System


class Theta(Scheme):
    """M (u₁ − u₀)/Δt + θ (A u − b)₁ + (1 − θ) (A u − b)₀ = 0. It has order 2 at θ = 1/2, and else order 1."""

    def __init__(self, theta: float) -> None:
        if not isinstance(theta, Real) or not 0 <= theta <= 1:
            raise InputError(f"theta must be a number from 0 (explicit) to 1 (implicit), not {theta!r}.")
        self.theta: float = float(theta)
        self.order = 2 if theta == 0.5 else 1
        self.settles = theta != 1

    def bind(self, system: System) -> Scheme:
        if self.theta < 0.5:
            self.require_rates(system)
        return self

    def step(self, system: System, span: Span, state: State) -> State:
        theta, h, u = self.theta, span.length, state.y[0]
        if theta == 1:
            return State(_backward(system, span.end, 1 / h, state.y, u), True)
        if system.algebraic is not None and (state.memory is None or system.order == 2):
            return RadauIIA(2).step(system, span, state)  # it needs no initial value for the algebraic part
        if system.order == 2:
            return RungeKutta([[0, 0], [1 - theta, theta]], [1 - theta, theta]).step(system, span, state)
        if theta == 0 and (new := _explicit_on_a_diagonal(system, span, u)) is not None:
            return State((new,), True)
        if theta == 0 or system.timed(1):  # one evaluation inside the step keeps the order when the mass varies
            offsets = (1 - theta) * u, u * (-1 / h)
            new = system.solve(span.at(theta), (theta, 1 / h), offsets, system.lifting(span.end), u)
            return State((new,), True)
        old = (1 - theta) / theta * system.residual(span.start, (u,))
        if system.algebraic is not None:
            old[system.algebraic] = 0
        rate = 1 / (theta * h)
        return State((system.solve(span.end, (1, rate), (None, u * -rate), system.lifting(span.end), u, old),), True)

    def factors(self, symbols: Sequence[Array], h: Any) -> Array:
        z = np.array([h * exponent for exponent in exponents(symbols)])
        return (1 + (1 - self.theta) * z) / (1 - self.theta * z)

    def __repr__(self) -> str:
        return f"Theta({self.theta:g})" if type(self) is Theta else super().__repr__()


class BackwardEuler(Theta):
    """M (u₁ − u₀)/Δt + A u₁ = b₁: of order 1, and stable at any step."""

    def __init__(self) -> None:
        super().__init__(1)


class ForwardEuler(Theta):
    """M (u₁ − u₀)/Δt + A u₀ = b₀: explicit, and of order 1."""

    def __init__(self) -> None:
        super().__init__(0)


class CrankNicolson(Theta):
    """The trapezoidal rule: of order 2, and stable at any step, though it hardly damps the finest modes."""

    def __init__(self) -> None:
        super().__init__(0.5)


class BDF2(Scheme):
    """M (3u₂ − 4u₁ + u₀)/(2Δt) + A u₂ = b₂, with the weights of uneven steps where needed. Backward Euler starts it."""

    order = 2

    def step(self, system: System, span: Span, state: State) -> State:
        h, y = span.length, state.y
        if state.memory is None:
            return State(_backward(system, span.end, 1 / h, y, y[0]), (y, h))
        older, gap = state.memory
        ratio = h / gap
        lag = ratio**2 / (1 + 2 * ratio)
        known = [now + lag * (now - then) for now, then in zip(y, older, strict=True)]
        guess = y[0] + ratio * (y[0] - older[0])
        new = _backward(system, span.end, (1 + 2 * ratio) / (1 + ratio) / h, known, guess)
        # After a very short step, the next one looks back past it.
        return State(new, (y, h) if ratio > 0.4 else (older, gap + h))

    def factors(self, symbols: Sequence[Array], h: Any) -> Array:
        return np.concatenate([quadratic_roots(0.5, -2, 1.5 - h * exponent) for exponent in exponents(symbols)])


class Leapfrog(Scheme):
    """M (u₂ − u₀)/(2Δt) + A u₁ = b₁, or central differences for Dt(u, 2): explicit, of order 2, and without damping.

    RK4 takes the first step and any of another length. For transport on "FD", Lax–Wendroff does, and the outflow
    node is upwinded, as a one-sided difference there would be unstable.
    """

    order = 2

    def bind(self, system: System) -> Scheme:
        self.require_rates(system)
        if system.order == 2:
            return _CentralDifferences()
        try:
            return TransportLeapfrog().bind(system)
        except UnsuitableError:
            return self

    def step(self, system: System, span: Span, state: State) -> State:
        h, u = span.length, state.y[0]
        if state.memory is None or not isclose(state.memory[1], h):
            return State(RK4().step(system, span, state).y, (u, h))
        offsets = u, state.memory[0] * (-0.5 / h)
        return State((system.solve(span.start, (0, 0.5 / h), offsets, system.lifting(span.end), u),), (u, h))

    def factors(self, symbols: Sequence[Array], h: Any) -> Array:
        return quadratic_roots(-1, -2 * h * exponents(symbols)[0], 1)


class _CentralDifferences(Newmark):
    def __init__(self) -> None:
        super().__init__(beta=0)

    def __repr__(self) -> str:
        return "Leapfrog()"


def _backward(system: System, t: float, rate: float, known: Sequence[Array], guess: Array) -> tuple[Array, ...]:
    """The state y at t, where the derivative of each of its parts is rate·(y − known)."""
    offset = known[0] * -rate
    if system.order == 1:
        return (system.solve(t, (1, rate), (None, offset), system.lifting(t), guess),)
    u = system.solve(t, (1, rate, rate**2), (None, offset, rate * (offset - known[1])), system.lifting(t), guess)
    return u, rate * u + offset


def _explicit_on_a_diagonal(system: System, span: Span, u: Array) -> Array | None:
    """Forward Euler as one product with I − Δt M⁻¹A, if these are constant and M is diagonal."""
    if system.nonlinear_in or system.timed(0) or system.timed(1):
        return None
    stiffness, mass = system.matrix(0, span.start), system.matrix(1, span.start)

    def build() -> tuple[Any, Array] | None:
        inverse = system.reciprocal(mass) if issparse(stiffness) else None
        if inverse is None:
            return None
        gain = span.length * inverse
        return for_products(diags_array((inverse != 0) * 1.0) - diags_array(gain) @ stiffness), gain

    built = system.keep(("forward", span.length), (stiffness, mass), build)
    if built is None:
        return None
    load, lifting = system.load(span.start), system.lifting(span.end)
    if load is None and lifting is None:
        return built[0] @ u
    forcing = system.keep(
        "forcing", (built, load, lifting), lambda: combine((1, 1), (None if load is None else built[1] * load, lifting))
    )
    return built[0] @ u + forcing
