"""Making, framing and saving matplotlib figures."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakSet

import numpy as np

from femlite.errors import FemliteError, InputError, InputTypeError
from femlite.io.writing.files import replace_file
from femlite.support.arrays import Array

Axes: TypeAlias = Any  # matplotlib's, of two dimensions or three
Options: TypeAlias = dict[str, Any]

INK = "#22262b"
FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")

_on_screen: WeakSet[Any] = WeakSet()  # the figures that femlite has asked pyplot for


def new_axes(on_screen: bool, three_d: bool = False) -> Axes:
    """Axes in a figure of their own. pyplot, which keeps a figure until it is closed, has it only if `on_screen`."""
    if on_screen:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="compressed")
        _on_screen.add(figure)
    else:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = FigureCanvasAgg(Figure(layout="compressed")).figure
    return figure.add_subplot(projection="3d" if three_d else None)


def widen(ax: Axes) -> None:
    """Make a new figure wider if it shows a long domain."""
    if ax.name != "3d" and ax.get_aspect() == 1:
        stretch = np.sqrt(ax.dataLim.width / ax.dataLim.height / 1.4)
        ax.figure.set_figwidth(ax.figure.get_figwidth() * np.clip(stretch, 1, 1.6))


def require_axes(ax: Any) -> Axes:
    from matplotlib import axes

    if not isinstance(ax, axes.Axes):
        raise InputTypeError(
            f"The second argument of plot is one matplotlib Axes, not {ax!r}. To save a picture, write "
            "plot(u, path='u.png'). To draw two things together, write plot(v, ax=plot(u))."
        )
    return ax


def release(ax: Axes) -> None:
    """Let pyplot forget a figure that femlite made. It can still be drawn on and saved."""
    if ax.figure in _on_screen:
        _on_screen.discard(ax.figure)
        sys.modules["matplotlib.pyplot"].close(ax.figure)


def save_figure(ax: Axes, path: Path, dpi: float) -> None:
    figure, kind = ax.figure.figure, path.suffix[1:].lower()  # the outer one, if the Axes are in a subfigure
    replace_file(path, lambda file: figure.savefig(file, format=kind, dpi=dpi, bbox_inches="tight"))
    release(ax)


@contextmanager
def explaining(options: Options) -> Iterator[None]:
    """Turn matplotlib's complaints about a caller's options into femlite's errors."""
    try:
        yield
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        if isinstance(error, FemliteError) or not options:
            raise
        kind = InputError if isinstance(error, ValueError | KeyError) else InputTypeError
        raise kind(f"This picture cannot be drawn with the options {', '.join(options)}: {error}") from error


def styled(options: Options, **defaults: Any) -> Options:
    """The caller's options over femlite's, with matplotlib's short names such as `lw` spelled out."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(options, Line2D)


def literal(text: str) -> str:
    """A name as matplotlib must be given it to show it unchanged."""
    return text.replace("$", r"\$")


def frame_chart(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label the axes of a graph, unless they have labels, and list its labelled curves."""
    ax.set(xlabel=ax.get_xlabel() or xlabel, ylabel=ax.get_ylabel() or ylabel, axisbelow=True)
    ax.grid(True, color="0.9")
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")


def frame_sides(x: Array) -> Array:
    """The length along each axis that fills a picture of (dim, ...) points. They differ only for a plane sliver."""
    size = np.ptp(x.reshape(len(x), -1), axis=1)
    return size if len(x) < 3 and size.max() > 50 * size.min() else np.full(len(x), size.max())


def frame_domain(ax: Axes, x: Array) -> None:
    """Show the (2, ...) points with a margin, and with equal axes unless they would be only a sliver."""
    low, high = x.reshape(2, -1).min(axis=1), x.reshape(2, -1).max(axis=1)
    sides = frame_sides(x)
    margin = 0.02 * sides
    ax.use_sticky_edges = False
    ax.update_datalim([low - margin, high + margin])
    ax.margins(0)
    ax.set(
        aspect="equal" if np.ptp(sides) == 0 else "auto", xlabel=ax.get_xlabel() or "x", ylabel=ax.get_ylabel() or "y"
    )
    ax.spines[:].set_visible(False)
    ax.tick_params(color="0.6", labelsize="small")


def draw_curves(ax: Axes, x: Array, options: Options) -> Any:
    """Draw (2, curves, points) as one collection. Long paths with gaps are far quicker than a path a curve."""
    from matplotlib.collections import LineCollection

    gapped = np.pad(np.moveaxis(x, 0, -1), [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    paths = [gapped[start : start + 2000].reshape(-1, 2) for start in range(0, len(gapped), 2000)]
    return ax.add_collection(LineCollection(paths, **styled(options, capstyle="round", zorder=2)), autolim=False)
