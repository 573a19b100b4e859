"""Pictures that are not drawn on a mesh: convergence tables, residual histories and sparsity patterns."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from femlite.analysis.convergence import ConvergenceTable
from femlite.errors import InputError
from femlite.plotting.figures import Axes, frame_chart, styled

_PIXELS = 400  # along the longer side of a sparsity pattern


def draw_table(
    ax: Axes, table: ConvergenceTable, norms: Any = None, against: Any = None, label: Any = None, **options: Any
) -> None:
    """Errors against h, or against the number of unknowns, with the last rate of each in the legend."""
    from matplotlib.ticker import LogLocator, NullFormatter

    spelled = {name.lower(): name for name in table.errors}
    if norms is None:
        norms = [name for name in table.errors if name != "H10" or "H1" not in table.errors]  # the two lie together
    names = [str(name).lower() for name in ([norms] if isinstance(norms, str) else norms)]
    if not names or not set(names) <= set(spelled):
        raise InputError(f"This table has the norms {', '.join(map(repr, table.errors))}, not {norms!r}.")
    one_mesh = len(table.h) > 1 and np.ptp(table.h) <= 1e-9 * table.h.max()
    if against not in (None, "h", "unknowns"):
        raise InputError(f"A table is drawn against 'h' or 'unknowns', not {against!r}.")
    by_h = against == "h" or (against is None and not one_mesh)
    for name, marker in zip((spelled[name] for name in names), cycle("osD^")):
        words = [str(label)] * (label is not None) + [name] * (label is None or len(names) > 1)
        if not one_mesh and len(rates := table.rates[name]) and np.isfinite(rates[-1]):
            words.append(f"rate {rates[-1]:.2f}")
        style = styled(options, marker=marker, markersize=5, label=", ".join(words))
        ax.plot(table.h if by_h else table.unknowns, _positive(table.errors[name]), **style)
    _logarithmic(ax)
    if against is not None or not one_mesh:
        ax.set_xscale("log")
        if ax.dataLim.x1 < 200 * ax.dataLim.x0:
            digits = (1, 2, 3, 5, 7) if ax.dataLim.x1 < 10 * ax.dataLim.x0 else (1, 2, 5)
            ax.xaxis.set(major_locator=LogLocator(subs=digits), major_formatter="{x:g}")
            ax.xaxis.set_minor_formatter(NullFormatter())
    frame_chart(ax, "cell size h" if by_h else "unknowns", "error")


def draw_residuals(ax: Axes, residuals: Sequence[float], **options: Any) -> None:
    """The norm of the residual against the iteration."""
    from matplotlib.ticker import MaxNLocator

    if not len(residuals):
        raise InputError("There is no residual history to draw: the iteration stopped before it had measured one.")
    ax.plot(_positive(residuals), **styled(options, marker="o" if len(residuals) <= 40 else None, markersize=4))
    _logarithmic(ax)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    frame_chart(ax, "iteration", "residual norm")


def draw_sparsity(ax: Axes, matrix: Any, color: Any = "#27508f", label: Any = None, **options: Any) -> None:
    """A square for each entry that is not zero; in a large matrix, for each block that has one."""
    from matplotlib.colors import ListedColormap

    entries = coo_array(matrix)
    (height, width), nonzero = entries.shape, entries.data != 0
    if not height or not width:
        raise InputError(f"The matrix has the shape {entries.shape}, so there is nothing to draw.")
    block = -(-max(height, width) // _PIXELS)
    image = np.zeros((-(-height // block), -(-width // block)))
    image[entries.row[nonzero] // block, entries.col[nonzero] // block] = 1
    extent = (-0.5, block * image.shape[1] - 0.5, block * image.shape[0] - 0.5, -0.5)
    style = styled(options, cmap=ListedColormap(["white", color]), vmin=0, vmax=1, interpolation="nearest")
    ax.imshow(image, extent=extent, **style)
    ax.locator_params(integer=True, nbins=6)
    ax.xaxis.tick_top()
    ax.tick_params(labelsize="small")
    ax.set_xlabel(f"{height:,} × {width:,}, {nonzero.sum():,} nonzeros" if label is None else label)


def _positive(values: Any) -> Any:
    """What a logarithmic axis can show."""
    return np.where((np.asarray(values) > 0) & (np.asarray(values) < 1e200), values, np.nan)


def _logarithmic(ax: Axes) -> None:
    if ax.dataLim.y1 > 0:  # otherwise every value is zero
        ax.set_yscale("log")
