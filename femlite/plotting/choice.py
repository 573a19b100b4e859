"""Which picture suits a thing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse

from femlite.analysis.convergence import ConvergenceTable
from femlite.errors import ConvergenceError, InputTypeError
from femlite.forms import Form
from femlite.io.writing.sampling import is_field, mesh_for
from femlite.mesh import Mesh
from femlite.plotting.charts import draw_residuals, draw_sparsity, draw_table
from femlite.plotting.fields import Painter
from femlite.plotting.figures import (
    Axes,
    Options,
)
from femlite.plotting.meshes import draw_mesh
from femlite.plotting.scenes import Scene, Strokes, refuse_cut
from femlite.solvers.base import Result
from femlite.spaces import FunctionSpace
from femlite.support.arrays import number_array
from femlite.support.matrixfree import MatrixFree


def drawing(thing: Any, options: Options, on_3d_axes: bool) -> tuple[Callable[[Axes], None], bool]:
    """What draws the thing on given Axes, and whether they must be 3D."""
    if isinstance(thing, Mesh) and thing.space_dim == 3:
        from femlite.plotting.solids import draw_solid

        return lambda ax: draw_solid(ax, thing, **options), True
    if isinstance(thing, Mesh):
        refuse_cut(options.pop("cut", None), thing)
        return lambda ax: draw_mesh(ax, thing, **options), False
    if (chart := _chart(thing, options)) is not None:
        return chart, False
    if on_3d_axes and mesh_for([thing], options.get("mesh")).space_dim < 3:
        options.setdefault("kind", "surface")
    scene = Scene.taking(options)
    scene.add(thing)
    return lambda ax: painter_for(scene, options).draw(ax, scene.snapshots[0]), scene.three_d


def painter_for(scene: Scene, options: Options) -> Painter:
    if isinstance(scene.snapshots[0].lattice, Strokes):
        from femlite.plotting.strokes import StrokePainter

        return StrokePainter(scene, **options)
    if not scene.in_space:
        return Painter(scene, **options)
    from femlite.plotting.solids import SolidPainter

    return SolidPainter(scene, **options)


def _chart(thing: Any, options: Options) -> Callable[[Axes], None] | None:
    """What draws a thing that is on no mesh. None is for a field."""
    if hasattr(thing, "_plot"):
        return lambda ax: _draw_itself(ax, thing, **options)
    if isinstance(thing, ConvergenceTable):
        return lambda ax: draw_table(ax, thing, **options)
    if isinstance(thing, Result | ConvergenceError):
        return lambda ax: draw_residuals(ax, thing.residuals, **options)
    if issparse(thing) and thing.ndim == 2:
        return lambda ax: draw_sparsity(ax, thing, **options)
    if isinstance(thing, np.ndarray) and thing.ndim == 2:
        return lambda ax: draw_sparsity(ax, number_array(thing, "The entries of a matrix"), **options)
    if is_field(thing):
        return None
    hints = {
        Form: "For the sparsity of a bilinear form, write plot(assemble(a)).",
        FunctionSpace: "For its mesh, write plot(V.mesh).",
        MatrixFree: "This operator stores no entries. If it is small, write plot(A.toarray()).",
        np.ndarray: "For the values of a function, write plot(Function(V, values)).",
        list | tuple: "To draw several things together, write plot(v, ax=plot(u)).",
    }
    hint = "".join(f" {hint}" for kind, hint in hints.items() if isinstance(thing, kind))
    raise InputTypeError(
        "plot draws a mesh, a Function, an expression, a matrix, a convergence table or a solver's result, not "
        f"this {type(thing).__name__}.{hint}"
    )


def _draw_itself(ax: Axes, thing: Any, label: Any = None, **options: Any) -> None:
    """Call the thing's `_plot(ax)`, and give the caller's label and options to the lines that it adds."""
    earlier = len(ax.lines)
    thing._plot(ax)
    lines = ax.lines[earlier:]
    for line in lines:
        line.set(**options)
    if label is not None and lines:
        named = [line for line in lines if not line.get_label().startswith("_")]
        for line in named or lines[:1]:
            line.set_label(f"{label}, {line.get_label()}" if len(named) > 1 else label)
    if (label is not None or options) and ax.get_legend_handles_labels()[0]:
        ax.legend()
