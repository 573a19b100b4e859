"""Amplification factors and modified equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import InputError, SolverError
from femlite.support.arrays import Array, Values, real_array, whole_number
from femlite.timestepping.equations.ode import ODE, Derivatives
from femlite.timestepping.stability.fourier import UniformProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from femlite.timestepping.schemes.base import Scheme

_WAY = np.append(np.geomspace(1e-3, 1 / 64, 8)[:-1], np.arange(1, 65) / 64)  # from long waves to the one asked for


@dataclass(frozen=True)
class WaveCurve:
    """A function of kΔx, with one argument an axis. `plot` draws it from 0 to π, with the same angle on every axis."""

    _function: Callable[..., Values]
    _name: str
    _scheme: str
    _dim: int

    def __call__(self, *angles: ArrayLike) -> Any:
        return self._function(*angles)

    def _plot(self, ax: Axes) -> None:
        angles = np.linspace(0, np.pi, 181)
        values = self(*[angles] * self._dim)
        if np.isnan(values[1:]).all():
            raise InputError("The modes of this problem do not travel, so there is no phase error. Plot the damping.")
        ax.plot(angles, values, label=self._scheme)
        ax.set_xticks(np.linspace(0, np.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
        ax.set(xlabel=" = ".join(("kΔx", "lΔy", "mΔz")[: self._dim]), ylabel=self._name, xlim=(0, np.pi))
        ax.legend()


class Amplification:
    """What one step does to exp(ikx). Called with kΔx, one number or array an axis, it gives the complex factor λ.

    Of several roots, that is the one that follows the true solution for long waves; of several true waves, the one
    that travels fastest to the right. `damping` is |λ|, and `phase_error` is arg λ over its exact value, less 1.
    """

    def __init__(self, scheme: Scheme, ode: ODE, t: float, y: Derivatives, dt: float) -> None:
        self._lattice, self._dt, self._name = UniformProblem(ode, t, y), dt, str(scheme)
        self._waves = scheme.waves(ode, t, y, self._lattice.symbol)
        self._dim = len(self._lattice.spacing)
        self.damping = WaveCurve(lambda *angles: abs(self(*angles)), "|λ|", self._name, self._dim)
        self.phase_error = WaveCurve(self._phase_error, "relative phase error", self._name, self._dim)

    def __call__(self, *angles: ArrayLike) -> Any:
        return self._follow(self._way_to(angles))[0][-1]

    def exact(self, *angles: ArrayLike) -> Any:
        """The factor of the differential equation over one step."""
        return np.exp(self._follow(self._way_to(angles))[1][-1])

    def roots(self, *angles: ArrayLike) -> Array:
        """All factors, one a row: a system has one for each component, and a two-step scheme twice as many."""
        return self._waves(self._way_to(angles)[-1], self._dt)

    def _phase_error(self, *angles: ArrayLike) -> Values:
        way = self._way_to(angles)
        factors, logarithms = self._follow(way)
        phase, exact = np.unwrap(np.angle(factors), axis=0)[-1], logarithms[-1].imag
        travels = np.abs(exact) > 1e-12 * np.abs(logarithms[-1])
        still = np.where(way[-1].any(axis=-1), np.nan, 0)
        return np.where(travels, phase / np.where(travels, exact, 1) - 1, still)[()]

    def _way_to(self, angles: tuple[ArrayLike, ...]) -> Array:
        if len(angles) != self._dim:
            raise InputError(f"Give kΔx for each axis: {self._dim} here, not {len(angles)}.")
        return np.multiply.outer(_WAY, np.stack(np.broadcast_arrays(*(real_array(a, "kΔx") for a in angles)), -1))

    def _follow(self, way: Array) -> tuple[Array, Array]:
        """The principal root and the logarithm of the exact factor, each continued along the first axis of `way`."""
        logarithms = self._dt * self._lattice.exponents(way)
        merit = logarithms.real[:, 0] - logarithms.imag[:, 0] * np.where(way[0].real.sum(axis=-1) < 0, -1, 1)
        distance = np.append(1, np.abs(np.diff(way, axis=0)).reshape(len(way) - 1, -1).max(axis=1)) + 1e-300
        exact = _continued(logarithms, np.take_along_axis(logarithms[:, 0], merit.argmax(axis=0)[None], 0)[0], distance)
        return _continued(self._waves(way, self._dt), np.exp(exact[0]), distance), exact

    def _plot(self, ax: Axes) -> None:
        self.damping._plot(ax)
        principal = ax.lines[-1]
        angles = [principal.get_xdata()] * self._dim
        largest, color = np.abs(self.roots(*angles)).max(axis=0), principal.get_color()
        if (largest > np.asarray(principal.get_ydata()) + 1e-6).any():
            ax.plot(angles[0], largest, ":", label="largest root", color=color, linewidth=1)
        ax.plot(angles[0], np.abs(self.exact(*angles)), "--", label="exact", color=color, linewidth=1)
        ax.legend()

    def modified_equation(self, axis: int = 0) -> ModifiedEquation:
        """The equation that the scheme solves exactly for long waves along an axis: the series of ln(λ)/Δt in ik."""
        if whole_number(axis, "axis") >= self._dim:
            raise InputError(f"This problem has {self._dim} axes, counted from 0, so there is no axis {axis}.")
        circle, powers = np.exp(2j * np.pi * np.arange(128) / 128), np.arange(5)
        for radius in 0.5 ** np.arange(1, 16):  # Cauchy's formula, on a circle inside which the root is analytic
            way = np.multiply.outer(radius * np.append(_WAY[:-1], circle), np.eye(self._dim)[axis])
            factors, exact = (values[-len(circle) :] for values in self._follow(way))
            series = np.fft.fft([np.log(factors), np.log(factors) - exact]) / len(circle)
            noise = 1e-14 * (1 + np.abs(exact).max())
            if np.abs(series[:, len(circle) // 2 :]).max() <= 10 * noise:
                real, imaginary = (np.where(abs(part) > noise, part, 0) for part in _parts(series[:, :5] / 1j**powers))
                terms = (real + 1j * imaginary if imaginary.any() else real) / self._dt
                terms = terms * (self._lattice.spacing[axis] / radius) ** powers
                own, added = terms.tolist()
                return ModifiedEquation(tuple(own), added[2], added[3], "xyz"[axis])
        raise SolverError("The amplification factor has no series in k at this step. Try a shorter one.")

    def __repr__(self) -> str:
        return f"<Amplification of {self._name} at dt = {self._dt:g}>"


@dataclass(frozen=True)
class ModifiedEquation:
    """u_t = Σ coefficients[m]·∂ᵐu/∂xᵐ + …, up to m = 4.

    `diffusion` and `dispersion` are what the scheme adds to the true equation's coefficients of u_xx and u_xxx.
    """

    coefficients: tuple[complex, ...]
    diffusion: float
    dispersion: float
    _axis: str = "x"

    def __str__(self) -> str:
        terms = (f"{c:.6g} u{'_' * (m > 0)}{self._axis * m}" for m, c in enumerate(self.coefficients) if c)
        return f"u_t = {' + '.join([*terms, '…'])}".replace("+ -", "- ")


def _parts(values: Array) -> tuple[Array, Array]:
    return values.real, values.imag


def _continued(branches: Array, start: Array, distance: Array) -> Array:
    """(way, …): the smooth one of (branches, way, …) that begins nearest to `start`."""
    picked: list[Array] = []
    for i in range(branches.shape[1]):
        expected = picked[-1] if picked else start
        if i > 1:
            expected = expected + (picked[-1] - picked[-2]) * distance[i] / distance[i - 1]
        picked.append(np.take_along_axis(branches[:, i], np.abs(branches[:, i] - expected).argmin(axis=0)[None], 0)[0])
    return np.array(picked)
