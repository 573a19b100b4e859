"""Drawing a snapshot of a field: curves, colours, contours, surfaces, arrows and streamlines."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from femlite.errors import InputError
from femlite.io.writing.sampling import Lattice
from femlite.mesh import Mesh
from femlite.plotting.colors import (
    add_colorbar,
    color_scale,
    contour_levels,
    contrast,
    is_constant,
    is_logarithmic,
    negligible,
    overflow,
)
from femlite.plotting.figures import (
    INK,
    Axes,
    Options,
    draw_curves,
    frame_chart,
    frame_domain,
    frame_sides,
    literal,
    styled,
)
from femlite.plotting.scenes import Scene, Snapshot
from femlite.support.arrays import Array


class Painter:
    """Draws any snapshot of a scene, always with the same colours, axes and lengths of arrows."""

    def __init__(self, scene: Scene, label: Any = None, colorbar: bool = True, **options: Any) -> None:
        self._scene, self._label, self.colorbar = scene, label, colorbar
        self._colors: Options = {key: options.pop(key) for key in ("cmap", "norm", "vmin", "vmax") if key in options}
        self._options = options
        self._low, self._high = scene.limits()
        self._magnification = scene.magnification()
        corners = [[f(self._positions(s), axis=1) for f in (np.min, np.max)] for s in scene.snapshots]
        wholes = {snapshot.whole for snapshot in scene.snapshots if snapshot.whole}
        corners += [[f(mesh.topology.coordinates, axis=1) for f in (np.min, np.max)] for mesh in wholes]
        self._box = np.concatenate(corners).T  # (dim, points) that span all snapshots
        self._sides = frame_sides(self._box)
        self._shape = np.ptp(self._box, axis=1) / self._sides  # of the domain in the picture

    def draw(self, ax: Axes, snapshot: Snapshot) -> None:
        kind = self._scene.kind
        if (ax.name == "3d") != (kind == "surface"):
            raise InputError(
                "Of a field in the plane, kind='surface' and no other kind draws on 3D axes. Leave ax= out, or make "
                "them with figure.add_subplot(projection='3d')."
            )
        if kind == "line":
            self._curves(ax, snapshot)
        elif kind == "surface":
            self._surface(ax, snapshot)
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
            jumps = np.abs(values[1:, 0] - values[:-1, -1]) > negligible(self._low, self._high)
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
        alone, lattice = not ax.has_data(), _lattice(snapshot)
        x, boundary = self._positions(snapshot), lattice.along(lattice.mesh.topology.boundary_facets)
        if snapshot.whole is not None:
            draw_faint(ax, snapshot.whole)
        if kind == "contour":
            self._contours(ax, snapshot, alone)
        elif alone or snapshot.grid is None:
            style = styled(self._options if snapshot.grid is None else {}, shading="gouraud", rasterized=True)
            colors = ax.tripcolor(*self._triangles(snapshot), cmap=self._scale.cmap, norm=self._scale.norm, **style)
            self._add_colorbar(ax, snapshot, colors)
        if snapshot.grid is not None:
            (self._arrows if kind == "arrows" else self._streamlines)(ax, snapshot.grid, alone)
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
        triangles = _halved(_lattice(snapshot).small_cells())
        if snapshot.continuous:
            numbers, copies = _lattice(snapshot).joined
            x, values, triangles = x[:, copies], values[copies], numbers[triangles]
        if is_logarithmic(self._scale):  # which has no colour for zero
            values = np.maximum(values, self._scale.norm.vmin / 10)
        blank = np.isnan(values)
        return Triangulation(x[0], x[1], triangles[~blank[triangles].any(axis=1)]), np.where(blank, self._high, values)

    @cached_property
    def _scale(self) -> Any:
        return color_scale(self._low, self._high, **self._colors)

    def _add_colorbar(self, ax: Axes, snapshot: Snapshot, colors: Any) -> None:
        if self.colorbar:
            width, height = self._shape[:2]
            label = literal(snapshot.names[0]) if self._label is None else self._label
            add_colorbar(ax, colors, label, (self._low, self._high), wide=width > 3 * height)

    def _contours(self, ax: Axes, snapshot: Snapshot, alone: bool) -> None:
        """Filled bands; over another picture, the lines alone."""
        options, scale, (triangles, values) = dict(self._options), self._scale, self._triangles(snapshot)
        levels = contour_levels(scale, options.pop("levels", 14))
        slack = negligible(self._low, self._high)
        if is_constant(self._low, self._high):  # it lies on a level, and rounding would pick the band
            values = np.full_like(values, self._high)
        if alone:
            extend = overflow((self._low, self._high), (levels[0], levels[-1]))
            inside = np.clip(values, levels[0], levels[-1])  # rounding must leave no gap at the outer levels
            bands = ax.tricontourf(
                triangles,
                np.where(np.abs(inside - values) <= slack, inside, values),
                levels=levels,
                extend=extend,
                cmap=scale.cmap,
                norm=scale.norm,
            )
            self._add_colorbar(ax, snapshot, bands)
        if inner := [level for level in levels if self._low + slack < level < self._high - slack]:
            style = styled(options, color=INK, linewidth=0.4 if alone else 0.7)
            plural = {key: f"{key}s" for key in ("color", "linewidth", "linestyle")}  # as contours spell them
            ax.tricontour(triangles, values, levels=inner, **{plural.get(k, k): v for k, v in style.items()})

    def _surface(self, ax: Axes, snapshot: Snapshot) -> None:
        """The graph, coloured by height and lit from the side."""
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection

        triangulation, values = self._triangles(snapshot)
        corners = np.column_stack([triangulation.x, triangulation.y, values])[triangulation.triangles]
        flat = is_constant(self._low, self._high)
        limits = np.vstack(
            [np.sort(self._box)[:, [0, -1]], self._scale.get_clim() if flat else (self._low, self._high)]
        )
        size = np.diff(limits).ravel()
        box = np.append(np.maximum(self._shape, 0.2), 0.55)
        sides = (corners[:, 1:] - corners[:, :1]) * box / size
        normals = np.cross(sides[:, 0], sides[:, 1])
        light = np.sign(normals[:, 2]) * (normals @ [-0.35, -0.5, 0.79]) / np.linalg.norm(normals, axis=1)
        colors = self._scale.to_rgba(corners[:, :, 2].mean(axis=1))
        colors[:, :3] *= 0.72 + 0.28 * light[:, None]
        style = styled(self._options, facecolor=colors, linewidth=0.3, rasterized=True)
        edges = {} if {"edgecolor", "edgecolors", "ec"} & set(style) else {"edgecolor": colors}  # these close the seams
        ax.add_collection3d(Poly3DCollection(corners, **style | edges))
        ax.set(xlabel="x", ylabel="y", xlim=limits[0], ylim=limits[1], zlim=limits[2])
        ax.set_box_aspect(box, zoom=0.95)
        ax.locator_params(nbins=4)
        ax.tick_params(labelsize="small")
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_pane_color((1, 1, 1, 0))
        self._add_colorbar(ax, snapshot, self._scale)

    def _arrows(self, ax: Axes, grid: Array, on_own_colors: bool) -> None:
        x, y, u, v = grid[:, np.isfinite(grid).all(axis=0)]
        spacing = ((grid[:2, 1, 1] - grid[:2, 0, 0]) / self._sides).max()
        scale = self._scene.scale or 1.05 * spacing / self._longest
        shade = [np.hypot(u, v)] if on_own_colors and "color" not in self._options else []
        style = styled(
            self._options, pivot="middle", units="x", width=0.07 * spacing * self._sides[0], minlength=0.5, zorder=2.5
        )
        style = (contrast(self._scale) if shade else {"color": INK}) | style
        ax.quiver(x, y, scale * u, scale * v, *shade, angles="xy", scale_units="xy", scale=1, **style)

    @cached_property
    def _longest(self) -> float:
        """The length of the longest vector in any snapshot, as a share of the picture's side."""
        grids = [snapshot.grid for snapshot in self._scene.snapshots if snapshot.grid is not None]
        lengths = [np.nan_to_num(np.hypot(*(grid[2:].T / self._sides).T), posinf=0).ravel() for grid in grids]
        # One arrow beside a singularity must not shrink all the others.
        return max(np.clip(np.quantile(row, 0.98), row.max() / 2.5, None) for row in lengths) or 1

    def _streamlines(self, ax: Axes, grid: Array, on_own_colors: bool) -> None:
        vectors, density = np.ma.masked_invalid(grid[2:]), np.maximum(1.3 * self._shape, 0.5)
        style = styled(self._options, linewidth=0.7, arrowsize=0.7, density=density, minlength=0.25)
        if on_own_colors and "color" not in style:
            style |= contrast(self._scale) | {"color": np.nan_to_num(np.hypot(*grid[2:]))}
        ax.streamplot(grid[0, 0], grid[1, :, 0], *vectors, **{"color": INK} | style)


def draw_faint(ax: Axes, mesh: Mesh) -> None:
    """The outline of a plane mesh, round a field that lives on a part of it."""
    lattice = Lattice(mesh, 1 if mesh.geometry.is_straight else 4)
    outline = lattice.x.reshape(2, -1)[:, lattice.along(mesh.topology.boundary_facets)]
    draw_curves(ax, outline, {"color": "0.7", "linewidth": 0.8, "zorder": 1.5})


def _halved(polygons: Array) -> Array:
    """(triangles, 3), from (..., vertices) rows of triangles and quadrilaterals."""
    rows = polygons.reshape(-1, polygons.shape[-1])
    if rows.shape[1] == 3:
        return rows
    return np.vstack([rows[:, :3], rows[rows[:, 2] != rows[:, 3]][:, [0, 2, 3]]])


def _lattice(snapshot: Snapshot) -> Lattice:
    assert isinstance(snapshot.lattice, Lattice)
    return snapshot.lattice
