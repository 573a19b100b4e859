"""Pictures of a mesh and its named parts."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle, pairwise
from typing import Any

import numpy as np

from femlite.io.writing.sampling import Lattice
from femlite.mesh import Mesh
from femlite.mesh.parts import Part
from femlite.plotting.figures import INK, Axes, draw_curves, frame_domain, literal, styled
from femlite.support.arrays import Array

STRONG = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#6a3d9a", "#56b4e9", "#8c564b", "#b2182b", "#7f8c1d")
PALE = ("#cfe3f3", "#fbe0c3", "#d3ecd0", "#ead7ee", "#faf3bf", "#f6d0d0", "#cdeeea", "#e2dccf")
_LISTED = 30  # parts in the legend


def draw_mesh(ax: Axes, mesh: Mesh, parts: bool | None = None, **options: Any) -> None:
    """The cells, and each named part in a colour of its own. Over another picture, the cells alone."""
    alone = not ax.has_data()
    shown = shown_parts(mesh, alone if parts is None else parts)
    strong, pale = cycle(STRONG), cycle(PALE)
    colors = {part: next(pale if part.dim == 2 else strong) for part in shown}
    handles = (_draw_intervals if mesh.dim == 1 else _draw_polygons)(ax, mesh, colors, alone, options)
    add_legend(ax, mesh, shown, handles)


def shown_parts(mesh: Mesh, wanted: bool) -> list[Part]:
    return [part for part in mesh.parts if len(part.members)] if wanted else []


def add_legend(ax: Axes, mesh: Mesh, shown: list[Part], handles: Mapping[Part, object], frame: Any = None) -> None:
    """To the right of the Axes, or of the unit square of the transform `frame`. Parts labelled alike get their kind."""
    if shown:
        listed = sorted(shown, key=lambda part: -part.dim)[:_LISTED]
        labels = [_label(part) for part in listed]
        ax.legend(
            [handles[part] for part in listed],
            [
                f"{mesh.parts.kind(part)} {label}" if labels.count(label) > 1 else label
                for part, label in zip(listed, labels, strict=True)
            ],
            title=f"{_LISTED} of {len(shown)} parts" if len(shown) > _LISTED else None,
            loc="center left",
            bbox_to_anchor=(1.01, 0.5),
            bbox_transform=frame,
            ncols=1 + (len(listed) > _LISTED // 2),
            fontsize="small",
            frameon=False,
        )


def _label(part: Part) -> str:
    if part.name is None:
        return str(part.number)
    name = literal(part.name if part.number is None else f"{part.name} ({part.number})")
    return f" {name}" if name.startswith("_") else name  # matplotlib hides a label that starts with _


def layers_of(mesh: Mesh, parts: Any, dim: int) -> list[tuple[Part, Array, int]]:
    """The parts of one dimension, largest first, with their entities and how many layers of parts will cover them."""
    found = sorted(((part, mesh.parts.entities(part)) for part in parts if part.dim == dim), key=lambda p: len(p[1]))
    depth, layers = np.zeros(mesh.topology.entities(dim).vertices.shape[1], int), []
    for part, entities in found:
        layers.append((part, entities, min(int(depth[entities].max()), 3)))
        depth[entities] = layers[-1][2] + 1
    return layers[::-1]


def _draw_points(ax: Axes, mesh: Mesh, colors: dict[Part, str]) -> dict[Part, Any]:
    x = np.pad(mesh.topology.coordinates, [(0, 2 - mesh.dim), (0, 0)])
    style = {"markeredgecolor": "white", "zorder": 4, "clip_on": False}
    return {
        part: ax.plot(*x[:, vertices], "o", color=colors[part], markersize=8 + 4 * covers, **style)[0]
        for part, vertices, covers in layers_of(mesh, colors, 0)
    }


def _draw_intervals(ax: Axes, mesh: Mesh, colors: dict[Part, str], alone: bool, options: Any) -> dict[Part, Any]:
    ends = mesh.topology.coordinates[0, mesh.topology.cells.T]
    x = np.pad(ends, [(0, 0), (0, 1)], constant_values=np.nan)  # (cells, 3)
    handles = {}
    for part, cells, covers in layers_of(mesh, colors, 1):
        style = {"color": colors[part], "linewidth": 5 + 5 * covers, "solid_capstyle": "butt"}
        handles[part] = ax.plot(x[cells].ravel(), 0 * x[cells].ravel(), **style)[0]
    style = styled(options, color=INK, linewidth=1, marker="|", markersize=10)
    if alone:
        ax.plot(x.ravel(), 0 * x.ravel(), **style)
        ax.set(yticks=[], xlabel="x", box_aspect=0.12)
        ax.spines[["left", "top", "right"]].set_visible(False)
    else:  # marks along the foot of the graph
        ax.plot(x.ravel(), 0 * x.ravel(), transform=ax.get_xaxis_transform(), **style)
    return handles | _draw_points(ax, mesh, colors)


def _draw_polygons(ax: Axes, mesh: Mesh, colors: dict[Part, str], alone: bool, options: Any) -> dict[Part, Any]:
    from matplotlib.patches import PathPatch

    topology, count = mesh.topology, len(mesh.cells)
    lattice = Lattice(mesh, 1 if mesh.geometry.is_straight else int(np.clip(300 / count**0.5, 2, 16)))
    x = lattice.x.reshape(2, -1)
    handles = {}
    if alone:
        ax.add_artist(PathPatch(_region(lattice, np.arange(count)), facecolor="#f4f5f7", linewidth=0))
    for part, cells, _ in layers_of(mesh, colors, 2):
        handles[part] = ax.add_artist(PathPatch(_region(lattice, cells), facecolor=colors[part], linewidth=0))
    width = float(np.clip(25 / count**0.5, 0.1, 0.8))
    style = styled(options, color="#59626d" if alone else (0, 0, 0, 0.45), linewidth=width, rasterized=count > 20_000)
    draw_curves(ax, x[:, lattice.along(np.arange(len(topology.on_boundary)))], style)
    draw_curves(ax, x[:, lattice.along(topology.boundary_facets)], {"color": style["color"], "linewidth": 1})
    for part, facets, covers in layers_of(mesh, colors, 1):
        style = {"color": colors[part], "linewidth": 2.5 + 3 * covers, "zorder": 3, "clip_on": False}
        handles[part] = draw_curves(ax, x[:, lattice.along(facets)], style)
    frame_domain(ax, x)
    return handles | _draw_points(ax, mesh, colors)


def _region(lattice: Lattice, cells: Array) -> Any:
    """One path round each of the cells. They all run anticlockwise, so that they fill without seams."""
    from matplotlib.path import Path

    mesh, paths = lattice.mesh, []
    for shape, chosen in mesh.topology.groups(cells):
        along = dict(zip(shape.edges, lattice.edges_of(shape), strict=True))
        ends = pairwise([*range(shape.vertex_count), 0])
        ring = np.concatenate([along[a, b] if (a, b) in along else along[b, a][::-1] for a, b in ends])
        ring = ring[np.append(True, np.diff(ring) != 0)]
        rings = np.where(mesh.geometry.determinant[cells[chosen], None] > 0, ring, ring[::-1])
        codes = np.full(rings.shape, Path.LINETO)
        codes[:, 0] = Path.MOVETO
        paths.append(Path(lattice.x[:, cells[chosen, None], rings].reshape(2, -1).T, codes.ravel()))
    return Path.make_compound_path(*paths)
