"""The three axes round a solid or a surface, as one matplotlib artist that lays them out on the screen.

matplotlib's own 3D axes set their numbers off by a share of the box, which is nothing beside a thin one.
"""

from __future__ import annotations

from itertools import combinations, count, product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform, Transform, offset_copy
from mpl_toolkits.mplot3d.proj3d import proj_transform

from femlite.plotting.figures import INK, Axes
from femlite.support.arrays import Array

_TICK, _GAP = 3.5, 3.0  # in points


class Rulers(Artist):
    """Each runs along the outline of the box, with those of its numbers that have room, and its name beyond them.

    The limits, ticks, names and fonts are those of the Axes.
    """

    zorder = 0.5

    def __init__(self) -> None:
        super().__init__()
        self._boxes: dict[tuple[str, int, float], Bbox] = {}  # of each text at the origin, by its font and resolution

    @classmethod
    def of(cls, ax: Axes) -> Rulers:
        """Those of the Axes, which on first use take the place of matplotlib's."""
        for artist in ax.artists:
            if isinstance(artist, cls):
                return artist
        ax.grid(False)
        ax.tick_params(labelsize="small")
        for axis in _axes(ax):
            axis.set_major_formatter(_number)
            axis.set_tick_params(tick1On=False, label1On=False)
            for part in (axis.line, axis.label, axis.pane):
                part.set_visible(False)
        ax.add_artist(rulers := cls())
        rulers.set_clip_on(False)
        return rulers

    def beside(self) -> Transform:
        """The coordinates of the Axes, moved to the right by as much as the rulers can stick out in any view."""
        ax: Axes = self.axes
        digits = max(len(text) for axis in _axes(ax) for text in _ticks(axis)[1] or [""])
        return offset_copy(ax.transAxes, ax.figure, x=10 + 5.5 * digits, units="points")

    def draw(self, renderer: RendererBase) -> None:
        strokes, texts = self.layout(renderer)
        lines = LineCollection(strokes, colors=INK, linewidths=0.7, transform=IdentityTransform(), figure=self.figure)
        for artist in (lines, *texts):
            artist.draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        corners = self._project(np.array(list(product(*(axis.get_view_interval() for axis in _axes(self.axes))))))
        return Bbox.union([Bbox([corners.min(axis=0), corners.max(axis=0)]), *self.layout(renderer)[1].values()])

    def layout(self, renderer: RendererBase | None) -> tuple[list[Array], dict[Text, Bbox]]:
        """The lines for the present view, and the texts with the room that each takes."""
        ax: Axes = self.axes
        if not self.get_visible() or not getattr(ax, "_axis3don", True):  # after set_axis_off
            return [], {}
        point, limits = ax.figure.dpi / 72, np.array([axis.get_view_interval() for axis in _axes(ax)])
        corners = self._project(np.array(list(product(*limits)))).reshape(2, 2, 2, 2)
        edges = [np.moveaxis(corners, k, 2).reshape(4, 2, 2) for k in range(3)]  # (parallel edges, ends, 2) each
        lengths = [np.hypot(*(four[0, 1] - four[0, 0])) for four in edges]
        strokes, names = [], []
        taken: dict[Text, Bbox] = {}

        def place(text: str, style: Text, foot: Array, outward: Array) -> tuple[Text, Bbox]:
            """A text that stays on the outer side of the line through `foot`, and the room that it needs."""
            font, color = style.get_fontproperties(), style.get_color()
            label = Text(0, 0, text, color=color, fontproperties=font, ha="center", va="center", figure=ax.figure)
            if (key := (text, hash(font), point)) not in self._boxes:
                self._boxes[key] = label.get_window_extent(renderer)
            box = self._boxes[key]
            x, y = foot + outward * (np.abs(outward) @ box.size / 2)
            label.set_position((x, y))
            return label, box.translated(x, y).padded(_GAP * point)

        for k in np.argsort(lengths):  # a short ruler has few numbers to spare
            if lengths[k] < point:
                continue
            axis, (a, b) = _axes(ax)[k], (edges[k][0, 1] - edges[k][0, 0]) / lengths[k]
            outward = np.array([b, -a]) * np.sign(b if abs(a) < 1e-6 else a)  # below, or else to the right
            start, stop = edges[k][(edges[k][:, 0] @ outward).argmax()]
            values, numbers = _ticks(axis)
            feet = start + np.outer((values - limits[k, 0]) / (limits[k, 1] - limits[k, 0]), stop - start)
            strokes += [np.array([start, stop]), *np.stack([feet, feet + _TICK * point * outward], axis=1)]
            style, off = axis.majorTicks[0].label1, (_TICK + _GAP) * point * outward
            labels = [place(number, style, foot + off, outward) for number, foot in zip(numbers, feet, strict=True)]
            labels = _thinned([label for label in labels if not label[1].count_overlaps(list(taken.values()))])
            taken.update(labels)
            depth = max([off @ outward, *(((box.corners() - start) @ outward).max() for _, box in labels)])
            names.append((axis.label, (start + stop) / 2 + depth * outward, outward))
        for style, foot, outward in names:
            tries = (place(style.get_text(), style, foot + n * _GAP * point * outward, outward) for n in count(1))
            taken.update([next(name for name in tries if not name[1].count_overlaps(list(taken.values())))])
        return strokes, taken

    def _project(self, x: Array) -> Array:
        """(points, 2) places on the screen, of (points, 3)."""
        ax: Axes = self.axes
        return np.asarray(ax.transData.transform(np.column_stack(proj_transform(*x.T, ax.get_proj())[:2])))


def _axes(ax: Axes) -> tuple[Any, Any, Any]:
    return ax.xaxis, ax.yaxis, ax.zaxis


def _number(value: float, _: object = None) -> str:
    """In full, since an offset would be one more text to find room for."""
    return f"{value + 0:.12g}".replace("e-0", "e-").replace("-", "−")


def _ticks(axis: Any) -> tuple[Array, list[str]]:
    """Those within the limits, and their texts."""
    (low, high), values = sorted(axis.get_view_interval()), np.asarray(axis.get_majorticklocs(), float)
    slack = 1e-9 * (high - low)
    values = np.where(np.abs(values) < slack, 0, values)
    texts, inside = axis.get_major_formatter().format_ticks(values), (low - slack <= values) & (values <= high + slack)
    return values[inside], [text for text, shown in zip(texts, inside, strict=True) if shown]


def _thinned(labels: list[tuple[Text, Bbox]]) -> list[tuple[Text, Bbox]]:
    """Every n-th, for the least n at which none overlap."""
    choices = (labels[::stride] for stride in range(1, len(labels) + 2))
    return next(some for some in choices if not any(a.overlaps(b) for (_, a), (_, b) in combinations(some, 2)))
