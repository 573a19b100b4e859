"""Pictures of a solid or a surface: its mesh with the named parts, or a field on its skin."""

from __future__ import annotations

from functools import cached_property
from itertools import cycle

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, to_rgba, to_rgba_array
from matplotlib.patches import Patch

from femlite.errors import InputError
from femlite.mesh import Mesh
from femlite.mesh.parts import Part
from femlite.plotting.colors import contour_levels, is_constant, is_logarithmic, negligible, overflow
from femlite.plotting.fields import Painter
from femlite.plotting.figures import INK, Axes, Options, styled
from femlite.plotting.layers import Layer, Sight
from femlite.plotting.meshes import PALE, STRONG, add_legend, layers_of, shown_parts
from femlite.plotting.rulers import Rulers
from femlite.plotting.scenes import Snapshot
from femlite.plotting.skins import Plane, Skin, positions
from femlite.support.arrays import Array

_OPTIONS = ("alpha", "color", "edgecolor", "linewidth", "zorder")


class SolidPainter(Painter):
    """Draws snapshots that were taken on a `Skin`."""

    def draw(self, ax: Axes, snapshot: Snapshot) -> None:
        skin = snapshot.lattice
        assert isinstance(skin, Skin)
        options, alone = dict(self._options), is_empty(ax)
        if self._scene.kind == "contour":
            options.pop("levels", None)
        style, kind = _style(options, linewidth=0.4), self._scene.kind
        ink = to_rgba_array(style.pop("color")) if "color" in style else None
        if ink is not None and kind != "arrows":
            raise InputError("A field in space is coloured by cmap=. For the edges of the cells, use edgecolor=.")
        values = snapshot.values.ravel()[skin.small_cells]
        if is_logarithmic(self._scale):  # which has no colour for zero
            values = np.maximum(values, self._scale.norm.vmin / 10)
        if kind == "contour":  # a face may lie on a level, and rounding would pick the band
            slack = negligible(self._low, self._high)
            values = np.minimum(values + slack, self._high - slack)
        scale, bare = self._bands if kind == "contour" else self._scale, kind == "arrows" and not alone

        def paint(sight: Sight) -> Array:
            return np.asarray(scale.to_rgba(np.ma.masked_invalid(sight.blend(values)))) * [1, 1, 1, not bare]

        layer = Layer(self._positions(snapshot)[:, skin.small_cells], paint, skin.depths)
        if snapshot.vectors is not None:
            layer.arrows = self._arrow_scale * snapshot.vectors.reshape(3, -1)[:, skin.small_cells]
            if ink is not None or bare:
                layer.ink = lambda _: to_rgba_array(INK) if ink is None else ink
        notes, box = [], self._box
        if snapshot.whole is not None and alone:
            draw_ghost(ax, snapshot.whole, skin.plane)
        if snapshot.displacement is not None:
            _add_faintly(ax, skin)
            box = np.hstack([box, _bounds(skin.x)])
            notes += [f"displacement × {self._magnification:g}"] * (self._magnification != 1)
        if snapshot.varies_unseen and is_constant(self._low, self._high):
            notes.append("constant here, but not inside: use cut=")
        _add(ax, layer, style)
        if notes and not ax.texts:
            below = {"xycoords": Rulers.of(ax), "xytext": (0, -8), "textcoords": "offset points"}
            ax.annotate("; ".join(notes), (0.5, 0), ha="center", va="top", fontsize="small", **below)
        frame_space(ax, box, skin.plane, alone)
        if not bare:
            self._add_colorbar(ax, snapshot, scale)

    @cached_property
    def _bands(self) -> ScalarMappable:
        """One colour between each two levels."""
        levels = contour_levels(self._scale, self._options.get("levels", 14))
        cmap, extend = self._scale.cmap, overflow((self._low, self._high), (levels[0], levels[-1]))
        return ScalarMappable(BoundaryNorm(levels, cmap.N, extend=extend), cmap)  # type: ignore[arg-type]

    @property
    def _arrow_scale(self) -> float:
        return float(self._scene.scale or 0.06 * np.ptp(self._box, axis=1).max() / (self._high or 1))


def draw_solid(ax: Axes, mesh: Mesh, parts: bool | None = None, cut: object = None, **options: object) -> None:
    """The skin in the colours of its parts. Interfaces, edges and points shine through. Over a picture, lines alone."""
    alone, topology = is_empty(ax), mesh.topology
    shown, strong, pale = shown_parts(mesh, alone if parts is None else parts), cycle(STRONG), cycle(PALE)
    colors = {part: next(pale if part.dim == mesh.dim else strong) for part in shown}
    plane = None if cut is None else Plane.of(cut, mesh)
    skin = Skin(mesh, plane, 0)
    cells, faces = skin.triangles[:2]
    fill = np.tile(to_rgba("#f4f5f7", float(alone)), (len(cells), 1))
    handles: dict[Part, object] = {}
    for part, members, _ in (layer for dim in range(mesh.dim, 1, -1) for layer in layers_of(mesh, colors, dim)):
        color = np.array(to_rgba(colors[part]))
        if part.dim < mesh.dim:
            color = 0.25 + 0.75 * color  # light enough for the edges to show
            if len(inner := members[~topology.on_boundary[members]]):
                _add(ax, _plain(Skin(mesh, plane, 0, inner), color[None]), {"alpha": 0.45, "zorder": 2})
        fill[np.isin(cells if part.dim == 3 else faces, members)] = color
        handles[part] = Patch(facecolor=tuple(color))
    width = float(np.clip(30 / len(mesh.cells if mesh.is_surface else topology.boundary_facets) ** 0.5, 0.1, 0.6))
    style = _style(options, color="#39424d" if alone else (0, 0, 0, 0.45), linewidth=width)
    _add(ax, _plain(skin, fill), {"edgecolor": style.pop("color")} | style)
    for dim in (1, 0):
        for part, members, covers in layers_of(mesh, colors, dim):
            style = {"lw": 2.5 + 3 * covers} if dim else {"marker": "o", "ms": 8 + 4 * covers, "mec": "white", "ls": ""}
            x = _along(mesh, dim, members, plane)
            (handles[part],) = ax.plot(*x, color=colors[part], zorder=4 - dim, in_layout=False, clip_on=False, **style)
    frame_space(ax, _bounds(skin.x), plane, alone)
    add_legend(ax, mesh, shown, handles, Rulers.of(ax).beside())


def draw_ghost(ax: Axes, mesh: Mesh, plane: Plane | None) -> None:
    """The mesh, faint, behind a field that lives on a part of it."""
    _add_faintly(ax, Skin(mesh, plane, 0))


def _add_faintly(ax: Axes, skin: Skin) -> None:
    layer = _plain(skin, np.array([[0.5, 0.5, 0.5, 0.08]]))
    layer.crease_color = to_rgba("0.6")
    _add(ax, layer, {"zorder": 0.9})


def _along(mesh: Mesh, dim: int, members: Array, plane: Plane | None) -> Array:
    """(3, points) on vertices or along edges, with NaN between them and where they are cut away."""
    topology, of_cells = mesh.topology, mesh.topology.entities(dim).of_cells
    slots = np.flatnonzero(np.isin(of_cells.ravel(), members))
    local, cells = np.divmod(slots[np.unique(of_cells.ravel()[slots], return_index=True)[1]], len(mesh.cells))
    shares = np.linspace([1, 0], [0, 1], 9) if dim else np.ones((1, 1))
    ends = np.empty((len(cells), dim + 1, mesh.dim))
    for shape, chosen in topology.groups(cells):
        ends[chosen] = shape.vertices.T[np.take(shape.entities[dim], local[chosen], axis=0, mode="clip")]
    x = positions(mesh, cells, shares @ ends)
    if plane is not None:
        x[:, plane.heights(x, mesh) > 0] = np.nan
    return np.pad(x, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan).reshape(3, -1)


def _plain(skin: Skin, colors: Array) -> Layer:
    """A skin at rest, with one RGBA colour for each of its triangles or for all."""
    colors = np.broadcast_to(colors, (len(skin.triangles.cells), 4))
    corners = skin.x.reshape(3, -1)[:, skin.small_cells]
    return Layer(corners, lambda sight: colors[sight.triangles // skin.steps**2], skin.depths)


def _style(options: Options, **defaults: object) -> Options:
    spelled = {"ec": "edgecolor", "edgecolors": "edgecolor", "linewidths": "linewidth"}
    style = styled({spelled.get(key, key): value for key, value in options.items()}, **defaults)
    if unknown := [key for key in style if key not in _OPTIONS]:
        raise InputError(
            f"A solid or a surface is drawn with matplotlib's options {', '.join(_OPTIONS)}, not {', '.join(unknown)}."
        )
    return style


def is_empty(ax: Axes) -> bool:
    if ax.name != "3d":
        raise InputError(
            "A mesh in space is drawn on 3D axes. Leave ax= out, or use figure.add_subplot(projection='3d')."
        )
    return not any(isinstance(artist, Layer) for artist in ax.collections)


def _add(ax: Axes, layer: Layer, style: Options) -> None:
    layer.set(**style)
    ax.add_collection(layer, autolim=False)


def _bounds(x: Array) -> Array:
    return np.column_stack([x.reshape(3, -1).min(axis=1), x.reshape(3, -1).max(axis=1)])


def frame_space(ax: Axes, x: Array, plane: Plane | None, alone: bool) -> None:
    """Equal scales round (3, ...) points, without perspective. A view that would miss the cut turns to face it."""
    if not alone:
        x = np.hstack([x, [ax.get_xlim(), ax.get_ylim(), ax.get_zlim()]])
    low, high = _bounds(x).T
    sides = np.maximum(high - low, 0.12 * (high - low).max())  # room for a number beside a thin plate
    limits = np.column_stack([low + high - sides, low + high + sides]) / 2
    ax.set(xlabel="x", ylabel="y", zlabel="z", xlim=limits[0], ylim=limits[1], zlim=limits[2])
    ax.set_box_aspect(sides, zoom=0.92)
    ax.set_proj_type("ortho")
    ax.computed_zorder = False
    Rulers.of(ax)
    for name, side in zip("xyz", sides, strict=True):
        ax.locator_params(name, nbins=max(round(5 * side / sides.max()), 2), min_n_ticks=1)
    up, around = np.radians([ax.elev, ax.azim])
    eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    if alone and plane is not None and (ax.elev, ax.azim) == (30, -60) and eye @ plane.normal < 0.45:
        a, b, c = plane.normal
        ax.view_init(-30 if c < -0.3 else 30, np.degrees(np.arctan2(b, a)) - 30 if a or b else -60)
