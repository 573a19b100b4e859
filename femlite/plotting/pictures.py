"""`plot`: one call for every picture."""

from __future__ import annotations

from os import PathLike
from typing import Any

from femlite.io.writing.files import as_path
from femlite.plotting.figures import (
    FORMATS,
    Axes,
    explaining,
    new_axes,
    release,
    require_axes,
    save_figure,
    widen,
)
from femlite.support.arrays import positive_number


def plot(
    thing: Any,
    ax: Axes = None,
    path: str | PathLike[str] | None = None,
    *,
    title: str | None = None,
    dpi: float = 150,
    **options: Any,
) -> Axes:
    """Draw a mesh, a Function, an expression, a matrix, a convergence table or a residual history.

    The picture goes on the matplotlib Axes `ax`, or on new ones, which are returned. With `path` it is saved
    there; without, `matplotlib.pyplot.show()` or a notebook shows it.

    `kind=` is "color", "contour" or "surface" for a scalar field, and "arrows", "streamlines" or "deformed" for a
    vector field. `label=` names a curve or a colour bar. Options such as `cmap=`, `vmin=` and `linestyle=` go on to
    matplotlib.

    A solid shows its skin. `cut=` opens it, or a surface: "x", "y" or "z" through the middle, or `(point, normal)` for
    any plane.

    >>> from femlite import SpatialCoordinate, UnitIntervalMesh
    >>> (x,) = SpatialCoordinate(UnitIntervalMesh(2))
    >>> plot(4 * x, label="a line").lines[0].get_ydata()
    array([0., 2., 4.])
    """
    from femlite.plotting.choice import drawing

    file = None if path is None else as_path(path, "plot", FORMATS)
    dpi, own = positive_number(dpi, "dpi"), ax is None
    on_3d_axes = not own and require_axes(ax).name == "3d"
    draw, three_d = drawing(thing, dict(options), on_3d_axes)
    if own:
        ax = new_axes(on_screen=file is None, three_d=three_d)
    try:
        with explaining(options if title is None else options | {"title": title}):
            draw(ax)
            if own:
                widen(ax)
            if title is not None:
                ax.set_title(title)
            if file is not None:
                save_figure(ax, file, dpi)
    except BaseException:
        if own:
            release(ax)
        raise
    return ax
