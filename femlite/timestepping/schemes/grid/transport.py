"""Upwind, Lax–Wendroff, box and leapfrog for u_t + A u_x = f."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from math import isclose
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from femlite.errors import InputError, SingularError
from femlite.solvers.direct.lu import Direct
from femlite.support.arrays import Array
from femlite.timestepping.equations.ode import ODE, Derivatives, Span
from femlite.timestepping.equations.products import for_products
from femlite.timestepping.schemes.base import Growth, Scheme, State, Symbol, Waves
from femlite.timestepping.schemes.grid.differences import (
    Coefficients,
    Differences,
    GridOperator,
    grid_coefficients,
    grid_differences,
    mode_differences,
)
from femlite.timestepping.schemes.grid.recognition import Speeds, Transport


class Recurrence(NamedTuple):
    """new·u₁ = now·u₀ + old·u₋₁ + source·f. None is zero for `old`, and the identity for `new`."""

    now: GridOperator
    source: GridOperator
    old: GridOperator | None = None
    new: GridOperator | None = None


class TransportScheme(Scheme):
    """A scheme for u_t + A u_x = f. Bound to an ODE, it is a copy that holds the form's reading."""

    centre = 0.5  # the fraction of the step at which A and f are taken

    def bind(self, ode: ODE) -> Scheme:
        bound = copy(self)
        bound._read(Transport(self, ode))
        return bound

    def _read(self, line: Transport) -> None:
        self._line = line
        self._differences = grid_differences(line.x, line.periodic, line.components)
        line.inflow(line.speeds(line.ode.start))

    @abstractmethod
    def recurrence(self, d: Differences, a: Coefficients, h: float) -> Recurrence:
        """The scheme's formula."""

    def step(self, ode: ODE, span: Span, state: State) -> State:
        return State((self._march(span, state.y[0], None, self),), True)

    def _march(self, span: Span, u: Array, older: Array | None, formula: TransportScheme) -> Array:
        line, t = self._line, span.at(formula.centre)
        speeds = line.speeds(t)
        key = type(formula), span.length
        recurrence, close = line.ode.keep(key, (speeds,), lambda: self._build(formula, speeds, span.length))
        total = recurrence.now @ line.gather(u)
        if older is not None:
            total = total + recurrence.old @ line.gather(older)
        if (source := line.source(t, speeds)) is not None:
            total = total + recurrence.source @ source
        return line.scatter(close(total, line.data(span.end)))

    def _build(
        self, formula: TransportScheme, speeds: Speeds, h: float
    ) -> tuple[Recurrence, Callable[[Array, Array], Array]]:
        """The matrices, and what gives the new values from the right side and the boundary data."""
        line = self._line
        held, inflow = np.flatnonzero(line.held), line.inflow(speeds)
        coefficients = grid_coefficients(speeds.matrices, speeds.rightward, line.periodic)
        recurrence = formula.recurrence(self._differences, coefficients, h)
        if recurrence.new is None:
            fast = recurrence._replace(now=for_products(recurrence.now))
            return fast, lambda total, data: total + inflow @ (data - total[held]) if len(held) else total
        matrix = csr_array(vstack([recurrence.new, eye_array(line.held.size, format="csr")[held]]))
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"{self} needs speeds that keep their signs from end to end. Use LaxWendroff().")
        try:
            solve = Direct().prepare(matrix)
        except SingularError:
            raise SingularError(f"{self} is singular where a speed is zero. Use LaxWendroff().") from None
        return recurrence, lambda total, data: solve(np.append(total, data), None).x

    def waves(self, ode: ODE, t: float, y: Derivatives, symbol: Symbol) -> Waves:
        return self._frozen(self._line.speeds(t), self._line.count // 2, self._line.x[1] - self._line.x[0])

    def growth(self, ode: ODE, t: float, y: Derivatives, precise: bool) -> Growth:
        """Von Neumann's test, with the speeds frozen where they cross a cell soonest."""
        speeds, widths = self._line.speeds(t), np.diff(self._line.x)
        fastest = np.abs(speeds.values).max(axis=1)
        left = np.roll(widths, 1) if self._line.periodic else np.append(np.inf, widths)
        narrowest = np.minimum(left, np.append(widths, np.inf)[: len(left)])
        node = int((fastest / narrowest).argmax())
        waves, angles = self._frozen(speeds, node, narrowest[node]), np.linspace(0, np.pi, 17)[:, None]
        return lambda h: float(np.abs(waves(angles, h)).max())

    def _frozen(self, speeds: Speeds, node: int, width: float) -> Waves:
        size = self._line.components
        coefficients = Coefficients(speeds.matrices[node], speeds.matrices[node], speeds.rightward[node])

        def roots(angles: Array, h: float) -> Array:
            now, _, old, new = self.recurrence(mode_differences(angles[..., 0], width, size), coefficients, h)
            if old is not None:
                now = np.block([[now, old + 0 * now], [np.eye(size) + 0 * now, 0 * now]])
            return np.moveaxis(np.linalg.eigvals(now if new is None else np.linalg.solve(new, now)), -1, 0)

        return roots


def _upwinded(d: Differences, a: Coefficients) -> GridOperator:
    """A u_x, with each characteristic differenced towards the side that it comes from."""
    return (a.rightward @ d.from_left + (a.speed - a.rightward) @ d.from_right) @ d.slope


class Upwind(TransportScheme):
    """u_j − ν (u_j − u_j₋₁) for a > 0, with ν = aΔt/Δx. A system is upwinded characteristic by characteristic."""

    order, centre = 1, 0.0

    def recurrence(self, d: Differences, a: Coefficients, h: float) -> Recurrence:
        return Recurrence(d.one - h * _upwinded(d, a), h * d.one)


class LaxWendroff(TransportScheme):
    """u − Δt a u_x + (Δt²/2) a (a u_x)_x by central differences, of order 2. An outflow node is upwinded."""

    order = 2

    def recurrence(self, d: Differences, a: Coefficients, h: float) -> Recurrence:
        halfway, transport = d.mean - h / 2 * a.cell_speed @ d.slope, a.speed @ d.gap
        now = d.one - h * (transport @ halfway + (d.one - d.inner) @ _upwinded(d, a))
        return Recurrence(now, h * d.one - h * h / 2 * transport @ d.mean)


class Box(TransportScheme):
    """The equation at the centre of each cell and step, from its four corners: of order 2, and stable at any step."""

    order = 2

    def recurrence(self, d: Differences, a: Coefficients, h: float) -> Recurrence:
        transport = h / 2 * a.cell_speed @ d.slope
        return Recurrence(d.mean - transport, h * d.mean, new=d.mean + transport)


class TransportLeapfrog(TransportScheme):
    """What Leapfrog() is for transport on a grid."""

    order, centre = 2, 0.0

    def recurrence(self, d: Differences, a: Coefficients, h: float) -> Recurrence:
        now = (d.one - d.inner) @ (d.one - h * _upwinded(d, a)) - 2 * h * a.speed @ d.gap @ d.mean
        return Recurrence(now, h * (d.one + d.inner), old=d.inner)

    def looks_back(self, ode: ODE) -> bool:
        return True

    def step(self, ode: ODE, span: Span, state: State) -> State:
        u, memory = state.y[0], (state.y[0], span.length)
        if state.memory is None or not isclose(state.memory[1], span.length):
            return State((self._march(span, u, None, LaxWendroff()),), memory)
        return State((self._march(span, u, state.memory[0], self),), memory)

    def __repr__(self) -> str:
        return "Leapfrog()"
