"""The spectral families, and the conditions that each can honour."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len
from scipy.sparse import csr_array

from femlite.mesh.skin import union
from femlite.spaces.basis import Sampler, Ties, Trace
from femlite.spaces.tensor.axis import Axis, Line, along_axes
from femlite.spaces.tensor.bandwidth import Survey
from femlite.spaces.tensor.modes import LegendreAxis
from femlite.spaces.tensor.points import GridPoints
from femlite.spaces.tensor.spectral import SpectralBasis
from femlite.spaces.tensor.waves import CosineAxis, FourierAxis, LiftedSineAxis, SineAxis
from femlite.support.arrays import Array


class Legendre(SpectralBasis):
    """The polynomials of one degree along each axis."""

    def _axis(self, index: int) -> Axis:
        return LegendreAxis(*self.box.span(index), self.degree)

    def degrees(self) -> Array:
        return (np.indices(self.shape).reshape(self.mesh.dim, -1) + 1.0) % (self.degree + 1)

    def leaves_flux_open(self, free: bool, periodic: bool) -> bool:
        return free or periodic  # a periodic condition ties the values alone


class Fourier(SpectralBasis):
    """Trigonometric polynomials, periodic along every axis whether or not a condition says so."""

    first_is_mean = True

    axes: Sequence[FourierAxis]

    def _axis(self, index: int) -> Axis:
        return FourierAxis(*self.box.span(index), self.degree, self.mesh.dim == 1)

    def _even_lines(self, survey: Survey) -> list[Line] | None:
        if survey.cellwise or any(survey.band[1:]) or not all(isinstance(basis, Fourier) for basis in survey.bases):
            return None
        count = max([survey.band.waves // 2 + 1, *(basis.shape[0] for basis in survey.bases)])
        return [axis.even_line(next_fast_len(count, real=True)) for axis in self.axes]

    def _check_boundary_term(self, derivatives: tuple[int, ...]) -> None:
        self.refuse("is periodic, so it has no boundary for a flux, a Robin condition or a term with ds", "flux")

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        self.refuse("is periodic, so it cannot take a Dirichlet condition", "dirichlet")

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        self.whole_sides(union(first, second), (), "be periodic")
        return Ties(np.zeros(0, np.intp), csr_array((0, self.size)))

    def fourier_coefficients(self, values: Array) -> Array:
        return along_axes(values.reshape(self.shape), [axis.exponentials for axis in self.axes]).T


class Cosine(SpectralBasis):
    """The eigenfunctions of the Laplacian with zero flux."""

    first_is_mean = True

    def _axis(self, index: int) -> Axis:
        return CosineAxis(*self.box.span(index), self.degree, self.mesh.dim == 1)

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        self.refuse("has zero slope across the boundary, and cannot take a Dirichlet condition", "dirichlet")

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        self.refuse("cannot be made periodic", "periodic")


class Sine(SpectralBasis):
    """The eigenfunctions of the Laplacian with zero values. On an interval, linear functions carry the end values."""

    def _axis(self, index: int) -> Axis:
        return (LiftedSineAxis if self.mesh.dim == 1 else SineAxis)(*self.box.span(index), self.degree)

    def _check_boundary_term(self, derivatives: tuple[int, ...]) -> None:
        if not derivatives:
            self.refuse("holds the values on the whole boundary, so it cannot take a flux or a Robin condition", "flux")

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        if self.mesh.dim == 1:
            return super().dirichlet(facets, vertices)
        lines = [Line(axis.samples(3)) for axis in self.axes]
        sides = self.whole_sides(facets, vertices, "take a Dirichlet condition")
        grids = [GridPoints(self.box, lines, side) for side in sides]
        inside = GridPoints(self.box, [Line(line.x[:: len(line.x) // 23]) for line in lines])

        def fit(sample: Sampler) -> Array:
            largest = max(np.abs(sample(points)).max() for points in grids)
            if largest and largest > 1e-11 * np.abs(sample(inside)).max():  # sin πx is zero at 1 only to rounding
                shape = "rectangle" if self.mesh.dim == 2 else "box"
                self.refuse(f"is zero on the sides of a {shape}, but the data there reach {largest:.3g}", "dirichlet")
            return np.zeros(0)

        return Trace(np.zeros(0, np.intp), fit)

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        self.refuse("cannot be made periodic", "periodic")

    def unconstrained(self, facets: Array) -> Array:
        """With no condition at all, the boundary values are zero. A side that is left out was meant to be free."""
        sides = self.box.whole_sides(facets) or []
        if 0 < len(sides) < len(self.box.sides):
            self.refuse(
                f"cannot leave the {sides[0]} side free: it needs a DirichletBC on every side, or on none for zero "
                "values all round",
                "flux",
            )
        return np.concatenate([np.zeros(0, np.intp), *map(self._on, sides)])
