"""Pictures of a field that lives on curves, or on points of an interval."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection

from femlite.errors import InputError
from femlite.plotting.fields import Painter, draw_faint
from femlite.plotting.figures import INK, Axes, frame_chart, frame_domain, literal, styled
from femlite.plotting.scenes import Snapshot
from femlite.support.arrays import Array

_ARROWS = 20  # across the picture


class StrokePainter(Painter):
    """Draws snapshots that were taken on `Strokes`."""

    def draw(self, ax: Axes, snapshot: Snapshot) -> None:
        mesh = snapshot.lattice.mesh
        if mesh.is_surface:
            self._in_space(ax, snapshot)
        elif ax.name == "3d":
            raise InputError("A function on curves in the plane is drawn on plane axes. Leave ax= out.")
        elif mesh.dim == 1:
            self._points(ax, snapshot)
        else:
            draw_faint(ax, mesh)
            ax.add_collection(self._lines(LineCollection, snapshot), autolim=False)
            if snapshot.vectors is not None:
                self._some_arrows(ax, snapshot.lattice.x.mean(axis=2), snapshot.vectors.mean(axis=2))
            frame_domain(ax, self._box)
            self._add_colorbar(ax, snapshot, self._scale)

    def _lines(self, kind: type[LineCollection], snapshot: Snapshot) -> LineCollection:
        segments = self._positions(snapshot).T.reshape(-1, 2, len(self._box))
        colors = self._scale.to_rgba(np.ma.masked_invalid(snapshot.values[0].mean(axis=1)))
        return kind(
            list(segments),
            **styled(self._options, color=colors, linewidth=4, capstyle="round", zorder=3, clip_on=False),
        )

    def _points(self, ax: Axes, snapshot: Snapshot) -> None:
        for values, name in zip(snapshot.values, snapshot.names, strict=True):
            label = self._label if len(snapshot.names) == 1 else literal(name)
            style = styled(self._options, marker="o", linestyle="", label=label)
            ax.plot(snapshot.lattice.x.ravel(), values.ravel(), **style)
        ax.update_datalim([(self._box.min(), self._low), (self._box.max(), self._high)])
        ax.autoscale_view()
        frame_chart(ax, "x", literal(snapshot.names[0]) if len(snapshot.names) == 1 and self._label is None else "")

    def _some_arrows(self, ax: Axes, x: Array, vectors: Array) -> None:
        """One in each box of a coarse grid."""
        chosen = np.unique(np.floor(x.T * _ARROWS / self._sides), axis=0, return_index=True)[1]
        x, vectors = (
            x[:, chosen],
            vectors[:, chosen] * (self._scene.scale or 0.1 * self._sides.max() / (self._high or 1)),
        )
        ax.quiver(*x, *vectors, angles="xy", scale_units="xy", scale=1, color=INK, width=0.004, zorder=4)
        ax.update_datalim(np.nan_to_num(x + vectors).T)

    def _in_space(self, ax: Axes, snapshot: Snapshot) -> None:
        from mpl_toolkits.mplot3d.art3d import Line3DCollection

        from femlite.plotting.solids import draw_ghost, frame_space, is_empty

        if alone := is_empty(ax):
            draw_ghost(ax, snapshot.lattice.mesh, None)
        ax.add_collection(self._lines(Line3DCollection, snapshot), autolim=False)
        frame_space(ax, self._box, None, alone)
        self._add_colorbar(ax, snapshot, self._scale)
