"""The θ-method."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import issparse

from femlite.errors import InputError
from femlite.support.arrays import Array, Values
from femlite.support.matrixfree import Matrix
from femlite.timestepping.equations.matrices import combine, empty_lines
from femlite.timestepping.equations.ode import ODE, Level, Span
from femlite.timestepping.equations.products import for_products, scale_rows
from femlite.timestepping.schemes.base import Scheme, State
from femlite.timestepping.schemes.multistep import backward
from femlite.timestepping.schemes.runge_kutta import RadauIIA, RungeKutta
from femlite.timestepping.stability.spectrum import exponents

if TYPE_CHECKING:
    from femlite.timestepping.equations.balance import Balance


class Theta(Scheme):
    """M (u₁ − u₀)/Δt + θ (A u − b)₁ + (1 − θ) (A u − b)₀ = 0. It has order 2 at θ = 1/2, and else order 1."""

    def __init__(self, theta: float) -> None:
        if not isinstance(theta, Real) or not 0 <= theta <= 1:
            raise InputError(f"theta must be a number from 0 (explicit) to 1 (implicit), not {theta!r}.")
        self.theta: float = float(theta)
        self.order = 2 if theta == 0.5 else 1
        self.settles = theta != 1

    def bind(self, ode: ODE) -> Scheme:
        if self.theta < 0.5:
            self.require_rates(ode)
        return self

    def conserves(self, balance: Balance) -> bool:
        return True

    def looks_back(self, ode: ODE) -> bool:
        return ode.algebraic is not None and self.theta < 1

    def step(self, ode: ODE, span: Span, state: State) -> State:
        theta, h, u = self.theta, span.length, state.y[0]
        if ode.order == 2 and theta == 1:
            return State(backward(ode, span.end, 1 / h, state.y, u))
        if ode.algebraic is not None and theta < 1 and (state.memory is None or ode.order == 2):
            return State(RadauIIA(2).step(ode, span, state).y, u)  # it needs no initial value of the algebraic part
        if ode.order == 2:
            return RungeKutta([[0, 0], [1 - theta, theta]], [1 - theta, theta]).step(ode, span, state)
        if ode.balance is not None:
            return State((self._conserving_step(ode.balance, span, u),), u)
        if ode.constant and not ode.lifted:
            matrices = ode.matrix(0, t := span.end if theta else span.start), ode.matrix(1, t)
            propagate = ode.keep(h, matrices, lambda: _Propagator(ode, theta, h, matrices))
            return State((propagate(span, u, state.memory),), u)
        if theta in (0, 1) or ode.timed(1):  # one evaluation inside the step keeps the order when the mass varies
            offsets = None if theta == 1 else (1 - theta) * u, u * (-1 / h)
            return State((ode.solve(span.at(theta), (theta, 1 / h), offsets, ode.lifting(span.end), u),), u)
        old = (1 - theta) / theta * ode.residual(span.start, (u,))
        if ode.algebraic is not None:
            old[empty_lines(ode.matrix(1, span.start))[0]] = 0
        rate = 1 / (theta * h)
        return State((ode.solve(span.end, (1, rate), (None, u * -rate), ode.lifting(span.end), u, old),), u)

    def _conserving_step(self, balance: Balance, span: Span, u: Array) -> Array:
        theta, h, past = self.theta, span.length, [Level(span.start, u)]
        if theta == 1:
            return balance.step(past, span.end, h, u)
        if theta == 0 or not balance.pure:
            return balance.step(past, span.end, h, u, at=Level(span.at(theta), u, 1 - theta))
        old = (1 - theta) * h * balance.outflow(span.start, u)
        if balance.ode.algebraic is not None:
            old[balance.ode.algebraic] = 0
        return balance.step(past, span.end, theta * h, u, old)

    def factors(self, symbols: Sequence[Values], h: Array | float) -> Array:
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


class _Propagator:
    """The θ-method for constant matrices, made ready: a step is one product and one solve, or the product alone."""

    def __init__(self, ode: ODE, theta: float, h: float, matrices: tuple[Matrix | None, Matrix]) -> None:
        self._ode, self._theta, (stiffness, mass) = ode, theta, matrices
        # The shares of the old and the new time. An equation without Dt holds at the new one.
        self._old: Array | float = (1 - theta) * h
        if ode.algebraic is not None and theta < 1:
            self._old = np.where(empty_lines(mass)[0], 0, self._old)
        self._new = theta * h
        self._inverse = ode.reciprocal(mass) if theta == 0 and (stiffness is None or issparse(stiffness)) else None
        if self._inverse is not None:
            self._old, free = h * self._inverse, (self._inverse != 0).astype(float)
            self._explicit = for_products(0 * mass if stiffness is None else stiffness, -self._old, free)
        else:
            if theta == 0:  # these factors also serve the stability check
                self._solve = ode.keep((0, 1), (None, mass), lambda: ode.factorise((0, 1), matrices))
            else:
                self._solve = ode.factorise((self._new, 1), matrices)
            alone = stiffness is None or theta == 1
            self._explicit = for_products(mass if alone else mass - scale_rows(self._old, stiffness))
        self._sources: tuple[Array | None, Array | None] = (None, None)
        self._load: Array | None = None

    def __call__(self, span: Span, u: Array, older: Array | None) -> Array:
        ode, theta = self._ode, self._theta
        before, after = ode.load(span.start) if theta < 1 else None, ode.load(span.end) if theta else None
        if before is not self._sources[0] or after is not self._sources[1]:
            self._sources = before, after
            self._load = combine((1, self._new), (None if before is None else self._old * before, after))
        total, lifting = self._explicit @ u, ode.lifting(span.end)
        if self._inverse is not None:
            return _added(_added(total, self._load), lifting)
        if self._load is not None:
            total = total + self._load
        return self._solve(total, lifting, u if older is None or len(u) < 2000 else 2 * u - older)


def _added(own: Array, other: Array | None) -> Array:
    """The sum, in the place of the first if it fits there."""
    return own if other is None else np.add(own, other, out=own if own.dtype == other.dtype else None)
