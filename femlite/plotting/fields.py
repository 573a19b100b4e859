"""Drawing a snapshot of a field: curves, colours, contours, surfaces, arrows and streamlines."""

from __future__ import annotations

from typing import Any

import numpy as np

from femlite.arrays import Array
from femlite.errors import InputError
from femlite.plotting.figures import INK, Axes, Options, draw_curves, frame_chart, frame_domain, literal, styled
from femlite.plotting.scenes import Scene, Snapshot


class Painter:
    """Draws any snapshot of a scene, always with the same colours, axes and lengths of arrows."""

    def __init__(self, scene: Scene, label: Any = None, colorbar: bool = True, **options: Any) -> None:
        self._scene, self._label, self.colorbar = scene, label, colorbar
        self._colors: Options = {key: options.pop(key) for key in ("cmap", "norm", "vmin", "vmax") if key in options}
        self._options = options
        self._low, self._high = scene.limits()
        self._magnification = scene.magnification()
        corners = [[f(self._positions(s), axis=1) for f in (np.min, np.max)] for s in scene.snapshots]
        self._box = np.concatenate(corners).T  # (dim, points) that span all snapshots

    def draw(self, ax: Axes, snapshot: Snapshot) -> None:
        kind = self._scene.kind
        if (ax.name == "3d") != (kind == "surface"):
            raise InputError(
                "kind='surface', and no other kind, draws on 3D axes. Leave ax= out, or make them with "
                "figure.add_subplot(projection='3d')."
            )
        if kind == "line":
            self._curves(ax, snapshot)
        elif kind == "surface":
            self._add_colorbar(ax, snapshot, self._surface(ax, snapshot))
        else:
            self._plane(ax, snapshot, kind)

    def _positions(self, snapshot: Snapshot) -> Array:
        x = snapshot.lattice.x
        if snapshot.displacement is not None:
            x = x + self._magnification * snapshot.displacement
        return x.reshape(len(x), -1)

    def _curves(self, ax: Axes, snapshot: Snapshot) -> None:
        """One line a component, broken where it jumps."""
        x, names = snapshot.lattice.x[0], [literal(name) for name in snapshot.names]
        if set(self._colors) - {"vmin", "vmax"}:
            raise InputError("A function on an interval is drawn as a line, which takes color= and no colour map.")
        for values, name in zip(snapshot.values, names, strict=True):
            jumps = np.abs(values[1:, 0] - values[:-1, -1]) > 1e-9 * max(-self._low, self._high)
            broken = (x[1:, 0] != x[:-1, -1]) | (jumps & (not snapshot.continuous))
            keep = np.ones((len(x), x.shape[1] + 1), bool)  # the points of each cell, then a gap
            keep[:-1, -2:], keep[-1, -1] = broken[:, None], False
            vertex = np.isin(np.arange(keep.shape[1]), (0, x.shape[1] - 1))
            label = self._label if len(names) == 1 else name if self._label is None else f"{self._label}, {name}"
            style = styled(self._options, label=label, markevery=np.broadcast_to(vertex, keep.shape)[keep])
            ax.plot(*(np.pad(a, [(0, 0), (0, 1)], constant_values=np.nan)[keep] for a in (x, values)), **style)
        ax.update_datalim([(self._box.min(), self._low), (self._box.max(), self._high)])
        if self._colors:
            ax.set_ylim(self._colors.get("vmin"), self._colors.get("vmax"))
        frame_chart(ax, "x", names[0] if len(names) == 1 and self._label is None else "")

    def _plane(self, ax: Axes, snapshot: Snapshot, kind: str) -> None:
        alone, lattice = not ax.has_data(), snapshot.lattice
        x, boundary = self._positions(snapshot), lattice.along(lattice.mesh.topology.boundary_facets)
        if kind == "contour":
            self._contours(ax, snapshot, alone)
        elif alone or snapshot.grid is None:
            style = styled(self._options if snapshot.grid is None else {}, shading="gouraud", rasterized=True)
            self._add_colorbar(ax, snapshot, ax.tripcolor(*self._triangles(snapshot), **self._scale(), **style))
        if snapshot.grid is not None:
            (self._arrows if kind == "arrows" else self._streamlines)(ax, snapshot.grid, "white" if alone else INK)
        draw_curves(ax, x[:, boundary], {"color": INK, "linewidth": 0.8})
        if snapshot.displacement is not None:
            rest = lattice.x.reshape(2, -1)
            draw_curves(ax, rest[:, boundary], {"color": "0.6", "linewidth": 0.8, "zorder": 1.5})
            frame_domain(ax, rest)
            if self._magnification != 1:
                ax.set_xlabel(f"x    (displacement × {self._magnification:g})")
        frame_domain(ax, self._box)

    def _triangles(self, snapshot: Snapshot) -> tuple[Any, Array]:
        """A triangulation that leaves out what is not finite, and the values at its points."""
        from matplotlib.tri import Triangulation

        x, values = self._positions(snapshot), snapshot.values.ravel()
        triangles = snapshot.lattice.simplices().reshape(-1, 3)
        if snapshot.continuous:
            numbers, copies = snapshot.lattice.joined
            x, values, triangles = x[:, copies], values[copies], numbers[triangles]
        blank = np.isnan(values)
        return Triangulation(x[0], x[1], triangles[~blank[triangles].any(axis=1)]), np.where(blank, self._high, values)

    def _scale(self) -> Options:
        """The colour map and its range. A field with much of both signs gets one that is pale at zero."""
        from matplotlib import rcParams
        from matplotlib.colors import Normalize

        low, high, given = self._low, self._high, {k: v for k, v in self._colors.items() if v is not None}
        if isinstance(given.get("norm"), Normalize):
            given["norm"].autoscale_None([low, high])
            return given
        if high - low <= 1e-11 * abs(high):  # a constant, whose rounding errors are no pattern
            low, high = low - (0.1 * abs(low) or 1), high + (0.1 * abs(high) or 1)
        elif "norm" in given:  # the name of a scale, such as "log", which may not reach down to the least value
            return {"vmax": high} | ({"vmin": low} if low > 0 else {}) | given
        low, high = given.get("vmin", low), given.get("vmax", high)
        if not low < high:
            raise InputError(f"The colours would run from {low:g} to {high:g}. Give a vmin that is below vmax.")
        signed = min(-low, high) > 0.2 * max(-low, high) and self._low < self._high
        if signed and not given:
            low, high = -max(-low, high), max(-low, high)
        diverging = signed and low == -high
        return {"cmap": "RdBu_r" if diverging else rcParams["image.cmap"], "vmin": low, "vmax": high} | given

    def _add_colorbar(self, ax: Axes, snapshot: Snapshot, colors: Any) -> None:
        if not self.colorbar:
            return
        width, height = np.ptp(self._box, axis=1)
        place: Options = {"shrink": 0.6, "pad": 0.1} if ax.name == "3d" else {"pad": 0.03, "aspect": 24}
        if ax.name != "3d" and 2.5 * height < width <= 50 * height:
            place = {"location": "bottom", "aspect": 40, "shrink": 0.7}
        slack = 1e-9 * (self._high - self._low)
        beyond = int(self._low < colors.norm.vmin - slack) + 2 * int(self._high > colors.norm.vmax + slack)
        label = literal(snapshot.names[0]) if self._label is None else self._label
        bar = ax.figure.colorbar(colors, ax=ax, label=label, extend=("neither", "min", "max", "both")[beyond], **place)
        bar.outline.set_visible(False)
        bar.ax.tick_params(color="0.6", labelsize="small")
        if hasattr(bar.formatter, "set_powerlimits"):
            bar.formatter.set_powerlimits((-3, 4))
            bar.formatter.set_useMathText(True)

    def _contours(self, ax: Axes, snapshot: Snapshot, alone: bool) -> None:
        """Filled bands; over another picture, the lines alone."""
        from matplotlib.ticker import MaxNLocator

        options, scale, triangles = dict(self._options), self._scale(), self._triangles(snapshot)
        levels = options.pop("levels", None if "norm" in scale else 14)
        if isinstance(levels, int) and "norm" not in scale:
            levels = MaxNLocator(levels).tick_values(scale["vmin"], scale["vmax"])
        if alone:
            bands = ax.tricontourf(*triangles, levels=levels, **scale)
            self._add_colorbar(ax, snapshot, bands)
            levels = bands.levels
        inner = None if levels is None else [level for level in levels if self._low < level < self._high]
        if inner != []:
            ax.tricontour(*triangles, levels=inner, **{"colors": INK, "linewidths": 0.4 if alone else 0.7} | options)

    def _surface(self, ax: Axes, snapshot: Snapshot) -> Any:
        scale = self._scale()
        surface = ax.plot_trisurf(
            *self._triangles(snapshot),
            **scale,
            **styled(self._options, linewidth=0, antialiased=False, rasterized=True),
        )
        size = np.ptp(self._box, axis=1)
        ax.set_box_aspect((*np.maximum(size / size.max(), 0.2), 0.6), zoom=0.95)
        ax.set(xlabel="x", ylabel="y")
        if self._high - self._low > 1e-11 * abs(self._high):
            ax.set_zlim(self._low, self._high)
        ax.locator_params(nbins=5)
        ax.tick_params(labelsize="small")
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_pane_color((1, 1, 1, 0))
        return surface

    def _arrows(self, ax: Axes, grid: Array, color: str) -> None:
        x, y, u, v = grid[:, np.isfinite(grid).all(axis=0)]
        spacing = min(grid[0, 0, 1] - grid[0, 0, 0], grid[1, 1, 0] - grid[1, 0, 0])
        scale = self._scene.scale
        if scale is None:
            grids = [snapshot.grid for snapshot in self._scene.snapshots if snapshot.grid is not None]
            scale = 1.1 * spacing / (max(np.nan_to_num(np.hypot(*g[2:]), posinf=0).max() for g in grids) or 1)
        style = styled(self._options, color=color, pivot="middle", width=0.0035, minlength=0.5, zorder=2.5)
        ax.quiver(x, y, scale * u, scale * v, angles="xy", scale_units="xy", scale=1, **style)

    def _streamlines(self, ax: Axes, grid: Array, color: str) -> None:
        size = np.ptp(self._box, axis=1)
        density = np.maximum(1.3 * size / size.max(), 0.5)
        style = styled(self._options, color=color, linewidth=0.7, arrowsize=0.7, density=density)
        ax.streamplot(grid[0, 0], grid[1, :, 0], *np.ma.masked_invalid(grid[2:]), **style)
