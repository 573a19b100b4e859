"""B-splines whose knots are the nodes of the mesh."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from femlite.errors import SpaceError
from femlite.forms.lowering import Integral
from femlite.mesh import Mesh
from femlite.spaces.tensor.axis import Axis, Line, Map
from femlite.spaces.tensor.bandwidth import Band, Survey, gauss_line
from femlite.spaces.tensor.basis import TensorBasis
from femlite.spaces.tensor.cuboid import Grid, interval_of
from femlite.spaces.tensor.integrator import Job, quadrature_job
from femlite.spaces.tensor.patches import GridPatch, Patch, cell_patches, cell_ranges
from femlite.spaces.tensor.points import GridPoints
from femlite.support.arrays import Array, for_complex


class SplineAxis(Axis):
    """The B-splines with a simple knot at each inner break, and the end knots repeated."""

    def __init__(self, breaks: Array, degree: int) -> None:
        super().__init__(breaks[0], breaks[-1], degree)
        self.breaks = breaks
        self.size = len(breaks) - 1 + degree
        self._knots = np.pad(breaks, degree, mode="edge")

    @property
    def overlap(self) -> int:
        return (self.degree + 1) ** 2

    def table(self, line: Line, order: int) -> csr_array:
        return self._table(line.x, order, interval_of(self.breaks, line.x if line.inside is None else line.inside))

    def _table(self, x: Array, order: int, cells: Array) -> csr_array:
        """De Boor's recurrence, whose last `order` steps differentiate. A row of `x` may give each step its own."""
        degree = self.degree
        x = np.broadcast_to(x[:, None] if x.ndim == 1 else x, (len(x), degree))
        values = np.full((len(x), 1), float(order <= degree))  # (points, splines that are not zero there)
        for step in range(1, degree + 1):
            first = cells[:, None] + np.arange(degree + 1 - step, degree + 1)
            low, high = self._knots[first], self._knots[first + step]
            at = x[:, step - 1, None]
            falling, rising = (-step, step) if step > degree - order else (high - at, at - low)
            lower, values = values, np.zeros((len(x), step + 1))
            values[:, :-1] = lower * (falling / (high - low))
            values[:, 1:] += lower * (rising / (high - low))
        columns, starts = cells[:, None] + np.arange(degree + 1), np.arange(0, values.size + 1, degree + 1)
        table = csr_array((values.ravel(), columns.ravel(), starts), shape=(len(x), self.size))
        table.eliminate_zeros()
        return table

    def within(self, finer: SplineAxis) -> csr_array:
        """(its size, size): these splines as combinations of those with more knots, by the Oslo algorithm."""
        inner = np.lib.stride_tricks.sliding_window_view(finer._knots[1:-1], self.degree)
        return self._table(inner, 0, interval_of(self.breaks, finer._knots[: finer.size]))

    def nodes(self) -> Line:
        """Greville's points: the mean of each spline's inner knots."""
        x = np.lib.stride_tricks.sliding_window_view(self._knots[1:-1], self.degree).mean(axis=1)
        x[[0, -1]] = self.start, self.stop
        return Line(x)

    def fit(self, values: Array) -> Array:
        return values if self.degree == 1 else self._interpolation(values)

    @cached_property
    def _interpolation(self) -> Map:
        return for_complex(splu(csc_array(self.table(self.nodes(), 0)), permc_spec="NATURAL").solve)

    def constant(self) -> Array:
        return np.ones(self.size)

    def samples(self, density: int) -> Array:
        steps = np.arange(density * (len(self.breaks) - 1) + 1) / density
        return np.interp(steps, np.arange(len(self.breaks)), self.breaks)

    def ties(self) -> tuple[Array, csr_array]:
        """Every derivative that is continuous at a knot is the same at both ends.

        Pivoting picks the tied coefficients from both ends. Those of one end alone would be extrapolated from the
        other, with weights in the thousands, which a box's matrix has to the sixth power.
        """
        degree, ends = self.degree, Line(self.breaks[[0, -1]])
        jumps = np.array([np.array([1.0, -1.0]) @ self.table(ends, order) for order in range(degree)])
        jumps /= np.abs(jumps).max(axis=1, keepdims=True)
        if (cells := len(self.breaks) - 1) < degree and np.linalg.matrix_rank(jumps[:, -degree:]) < degree:
            raise SpaceError(f"Periodic splines of degree {degree} need at least {degree} cells, not {cells}.")
        tied, weights = np.full(degree, self.size - 1), np.zeros((degree, self.size))
        weights[-1, 0] = 1  # the end values are plain copies, so that a value held at either end holds both
        if degree > 1:
            slopes = jumps[1:, :-1]
            slopes[:, 0] += jumps[1:, -1]
            inner = 1 + np.flatnonzero(slopes[:, 1:].any(axis=0))
            pivots = qr(np.linalg.qr(slopes[:, inner].T)[0].T, mode="r", pivoting=True)[1]
            tied[:-1] = np.sort(inner[pivots[: degree - 1]])
            weights[:-1, :-1] = -np.linalg.solve(slopes[:, tied[:-1]], slopes)
            weights[:, tied] = 0
        return tied, csr_array(weights)


class BSpline(TensorBasis):
    """Piecewise polynomials on the boxes of a grid, with degree − 1 continuous derivatives."""

    method = "splines"
    precedence = 1
    axes: Sequence[SplineAxis]

    def __init__(self, mesh: Mesh, family: str, degree: int) -> None:
        self.smoothness, self.polynomial_degree, self.band = degree - 1, degree * mesh.dim, Band(local=degree)
        super().__init__(mesh, family, degree)

    @property
    def grid(self) -> Grid:
        if self.box.grid is None:
            self.refuse("needs a mesh whose vertices form a grid, as those of RectangleMesh and GridMesh do", "no grid")
        return self.box.grid

    def _axis(self, index: int) -> SplineAxis:
        return SplineAxis(self.grid.nodes[index], self.degree)

    @property
    def _sample_density(self) -> int:
        return self.samples_an_edge if self.mesh.dim < 3 else 2 * self.degree

    def leaves_flux_open(self, free: bool, periodic: bool) -> bool:
        return free and self.degree > 1

    def cell_unknowns(self) -> Array:
        """The splines that are not zero on the box that each cell lies in."""
        return self._on_boxes(self.grid.boxes)

    def box_unknowns(self) -> Array:
        return self._on_boxes(np.indices([n - self.degree for n in self.shape]).reshape(self.mesh.dim, -1))

    def _on_boxes(self, boxes: Sequence[Array] | Array) -> Array:
        offsets = np.indices([self.degree + 1] * self.mesh.dim).reshape(self.mesh.dim, -1)
        return np.add.outer(*(np.ravel_multi_index(tuple(i), self.shape) for i in (offsets, boxes)))

    def _jobs(self, integral: Integral, tests: Sequence[Any], trials: Sequence[Any]) -> Iterator[Job]:
        if integral.domain.rule:
            self.refuse(f"has no nodes for {integral.domain.label}", "nodal rule")
        patches = self._gauss_patches(integral)
        yield quadrature_job(integral.terms, lambda: patches, tests, trials)

    def _gauss_patches(self, integral: Integral) -> Sequence[Patch]:
        """Exact for polynomials. Other factors count as a few degrees above the splines, which keeps their rates."""
        domain, survey, dim = integral.domain, Survey(integral.sizing), self.mesh.dim
        allowance = self.degree + (16 if dim == 1 else 3) if survey.band.rough else 0

        def degrees(low: Array, high: Array) -> Array:
            """For ranges along one axis, or along all of them."""
            if domain.degree is None:
                return survey.band.degrees(low, high) + allowance
            return np.full(low.shape[-1], domain.degree)

        sides = self.box.sides_of(domain)
        if (sides is None or (survey.cellwise and dim > 1)) and not survey.suits_boxes(self.box, domain):
            return list(cell_patches(self.box, domain, degrees(*cell_ranges(self.box, domain))))
        lines = []
        for axis in self.axes:
            panels = np.array([axis.breaks[:-1], axis.breaks[1:]])
            lines.append(gauss_line(panels, degrees(*(panels - axis.start) / axis.length)))
        if sides is None:
            return [GridPatch(GridPoints(self.box, lines), domain.entities)]
        return [GridPatch(GridPoints(self.box, lines, side)) for side in sides]
