"""Gauss rules that follow the data: panels are halved until everything is a polynomial on each, to rounding."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from math import prod

import numpy as np

from femlite.forms.graph.evaluation import Evaluator, Watch
from femlite.spaces.tensor.axis import Line, spread
from femlite.spaces.tensor.bandwidth import Survey, gauss_line
from femlite.spaces.tensor.cuboid import Cuboid, Face, interval_of
from femlite.spaces.tensor.patches import GridPatch
from femlite.spaces.tensor.points import GridPoints
from femlite.support.arrays import Array

_PROBES = 32  # the degree of the Chebyshev interpolant that shows how smooth data are on a panel
_ANGLES = np.linspace(np.pi, 0, _PROBES + 1)
_CHEBYSHEV = np.linalg.inv(np.cos(np.outer(_ANGLES, np.arange(_PROBES + 1))))  # from values to coefficients
_PANEL_PHASE = 150  # keeps a panel's rule at about a hundred points
_MOST_PROBES = 1 << 22
_EXTRA_PANELS = {1: 4000, 2: 24, 3: 24}  # an axis, by dimension; data with a jump across the axes would never stop


class AdaptiveRule:
    """Gives the patch on which some integrands are integrated to rounding, with their data as they are now.

    It covers the box, one `side` of it, or some `cells` that make up boxes of its grid.
    """

    def __init__(self, box: Cuboid, survey: Survey, side: Face | None = None, cells: Array | None = None) -> None:
        self._box, self._survey, self._side, self._cells = box, survey, side, cells
        self._panels = [self._first_panels(axis) for axis in range(box.mesh.dim)]  # each (2, panels)
        # In a box, each point that one axis is spared saves a whole plane of them.
        self._bands = [survey.along(axis) if box.mesh.dim > 2 else survey.band for axis in range(box.mesh.dim)]
        self._first_probes = self._probes(self._panels) if survey.rough else None
        self._watch = Watch({leaf.source for node in survey.rough for leaf in node.leaves})
        self._key: Hashable = None
        self._patch: GridPatch

    def __call__(self) -> list[GridPatch]:
        if self._watch.changed():
            panels, degrees = self._resolve()
            key = tuple(array.tobytes() for array in (*panels, *degrees))
            if key != self._key:
                lines = [self._line(axis, *pair) for axis, pair in enumerate(zip(panels, degrees, strict=True))]
                points = GridPoints(self._box, lines, self._side)
                self._key, self._patch = key, GridPatch(points, self._cells if len(lines) > 1 else None)
            self._watch.remember()
        return [self._patch]

    def _first_panels(self, axis: int) -> Array:
        box, survey = self._box, self._survey
        start, stop = box.limits[axis]
        if self._side is not None and self._side.axis == axis:
            return np.array([[start], [stop]])
        fewest = (8 if box.mesh.dim == 1 else 2) if survey.rough else 1
        even = np.linspace(0, 1, max(int(survey.band.waves * np.pi / 2 / _PANEL_PHASE) + 1, fewest) + 1)
        graded = np.sin(np.linspace(0, np.pi / 2, survey.band.polynomial // (2 * _PANEL_PHASE) + 2)) ** 2
        breaks = np.append(start + (stop - start) * np.union1d(even, graded.round(12))[:-1], stop)
        if box.grid is not None and (survey.knots or survey.cellwise or self._cells is not None):
            breaks = np.union1d(breaks, box.grid.nodes[axis])
        panels = np.array([breaks[:-1], breaks[1:]])
        if box.grid is None or self._cells is None:
            return panels
        return panels[
            :, np.isin(interval_of(box.grid.nodes[axis], panels.mean(axis=0)), box.grid.boxes[-1 - axis][self._cells])
        ]

    def _line(self, axis: int, panels: Array, rough_degrees: Array) -> Line:
        start, stop = self._box.limits[axis]
        band = self._bands[axis]
        # Much of a factor's degree is the tail that falls to rounding, and the tails of a product do not add up.
        allowance = min(2 * band.rough, band.rough + 2) * rough_degrees // 2
        return gauss_line(panels, band.degrees(*(panels - start) / (stop - start)) + allowance)

    def _probes(self, panels: Sequence[Array]) -> GridPoints:
        """Chebyshev points on each panel, the outer ones just inside it."""
        margin, lines = self._box.mesh.geometry.rounding, []
        for low, high in (ends[:, :, None] for ends in panels):
            x = low + (high - low) * (1 + np.cos(_ANGLES)) / 2
            lines.append(
                Line(np.clip(x, low + margin, high - margin).ravel(), ((high - low) * np.sin(_ANGLES)).ravel())
            )
        return GridPoints(self._box, lines, self._side)

    def _resolve(self) -> tuple[list[Array], list[Array]]:
        """The panels along each axis, and on each the degree that the rough factors need."""
        panels, probes, rounding = self._panels, self._first_probes, self._box.mesh.geometry.rounding
        if probes is None or np.prod(probes.shape) > _MOST_PROBES:
            return panels, [np.full(ends.shape[1], 8) for ends in panels]
        while True:
            degrees, finer = self._degrees(panels, probes), []
            for first, (low, high), degree in zip(self._panels, panels, degrees, strict=True):
                split = (degree > _PROBES - 4) & (high - low > 200 * rounding)
                split &= len(low) + split.sum() <= first.shape[1] + _EXTRA_PANELS[len(panels)]
                middle = (low + high) / 2
                finer.append(np.array([np.r_[low, middle[split]], np.r_[np.where(split, middle, high), high[split]]]))
            settled = all(new.shape == old.shape for new, old in zip(finer, panels, strict=True))
            if settled or prod(ends.shape[1] * (_PROBES + 1) for ends in finer) > 2 * _MOST_PROBES:
                return panels, [-(-degree // 4) * 4 for degree in degrees]
            panels, probes = finer, self._probes(finer)

    def _degrees(self, panels: Sequence[Array], probes: GridPoints) -> list[Array]:
        """The last Chebyshev coefficient that matters to an integral, on each panel of each axis."""
        at, lengths = Evaluator(probes), np.diff(self._box.limits).ravel()
        tolerance = 3e-14 + 10 * self._box.mesh.geometry.rounding / lengths
        shares = spread([line.weights / line.weights.sum() for line in probes.lines])
        degrees = [np.zeros(ends.shape[1], int) for ends in panels]
        for node in self._survey.rough:
            values = np.array(at(node), ndmin=len(panels))
            values[~np.isfinite(values)] = 0  # reported later, if a point of the rule meets it
            varying = [axis for axis in range(len(panels)) if values.shape[-1 - axis] > 1]
            scale = np.abs(values)
            for axis in varying:
                scale = (scale * shares[axis]).sum(axis=-1 - axis, keepdims=True)
            for axis in varying:
                low, high = panels[axis]
                series = np.moveaxis(values, -1 - axis, -1).reshape(-1, _PROBES + 1) @ _CHEBYSHEV.T
                sizes = np.abs(series).reshape(-1, len(low), _PROBES + 1).max(axis=0)
                matters = sizes * ((high - low) / lengths[axis])[:, None] > tolerance[axis] * scale.item()
                degrees[axis] = np.maximum(degrees[axis], (matters * np.arange(_PROBES + 1)).max(axis=1))
        return degrees
