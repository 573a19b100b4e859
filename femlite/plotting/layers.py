"""Triangles in space as one matplotlib artist, which finds the nearest of them for each pixel whenever it is drawn.

matplotlib's own 3D polygons have one colour each and are sorted by their middles, so a far one can cover a near one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.transforms import IdentityTransform
from mpl_toolkits.mplot3d.proj3d import proj_transform
from PIL import Image

from femlite.mesh.topology import runs
from femlite.plotting.figures import INK, Axes
from femlite.reference.coordinates import polygon_normals
from femlite.support.arrays import Array

_LIGHT = np.array([-0.3, 0.55, -0.78])  # towards it: to the right, up, and away from the eye
_CREASE = np.cos(np.radians(40))  # faces that meet at a greater angle have a line between them
_FRAGMENTS = 1 << 21  # pixels of triangles, hidden ones too, that are handled at a time
_ARROWS = 22  # across the picture


class Sight(NamedTuple):
    """What the pixels show. Arrays of pixels have their lowest row first."""

    covered: Array  # (rows, columns): whether there is any triangle
    triangles: Array  # (covered pixels,): the nearest
    shares: Array  # (covered pixels, 3): the share of each of its corners

    def blend(self, values: Array) -> Array:
        """(..., covered pixels), from (..., triangles, 3) values at the corners."""
        corners = values.take(self.triangles, axis=-2)
        rises = corners[..., 1:] - corners[..., :1]  # so that an offset leaves no rounding errors
        return np.asarray(corners[..., 0] + np.einsum("...pc,pc->...p", rises, self.shares[:, 1:]))


class Layer(PolyCollection):
    """Shaded (3, triangles, 3) corners, with the RGBA colours that `paint` gives to the covered pixels.

    `depths` gives (functions, triangles, 3) values at the corners of some triangles. Where one of them falls to zero a
    cell ends, and the `edgecolor` is drawn. `arrows` are (3, triangles, 3) vectors, of which some are drawn at evenly
    spaced pixels, in the colours that `ink` gives to those of the ground.
    """

    def __init__(self, corners: Array, paint: Callable[[Sight], Array], depths: Callable[[Array], Array]) -> None:
        super().__init__([], edgecolor="none")
        self.corners, self._paint, self._depths = corners, paint, depths
        self.crease_color: tuple[float, float, float, float] = to_rgba(INK)
        self.arrows: Array | None = None
        self.ink: Callable[[Array], Array] = _contrast
        self._normals = polygon_normals(corners.swapaxes(1, 2))
        self._view: object = None
        self.set_in_layout(False)

    def do_3d_projection(self) -> float:
        """The 3D axes ask for a depth to sort by. Layers follow their `zorder`."""
        return 0.0

    def draw(self, renderer: RendererBase) -> None:
        ax: Axes = self.axes
        if not self.get_visible() or not self.corners.size:
            return
        zoom = renderer.get_image_magnification()
        view = ax.M.tobytes(), zoom, ax.bbox.size.round(3).tobytes(), self._edgecolor_and_width(), self.get_alpha()
        if view != self._view:  # saving a figure draws it twice
            self._render(zoom, np.asarray(renderer.points_to_pixels(1)).item())
            self._view = view
        if self._image is None:
            return
        context = renderer.new_gc()
        left, bottom = np.round(zoom * (ax.bbox.p0 + self._corner)) / zoom
        renderer.draw_image(context, left, bottom, self._image)
        context.restore()
        if self.arrows is not None:
            lines = LineCollection(list(self._strokes + ax.bbox.p0), colors=self._inks, linewidths=0.8)
            lines.set(transform=IdentityTransform(), figure=ax.figure)
            lines.draw(renderer)

    def _edgecolor_and_width(self) -> tuple[tuple[float, ...], float]:
        return tuple(np.ravel(self.get_edgecolor())[:4]), float(np.ravel(self.get_linewidth())[0])

    def _project(self, x: Array) -> Array:
        """(3, ...): the place on the screen beside the corner of the Axes, and the depth."""
        ax: Axes = self.axes
        across, up, depth = proj_transform(*x.reshape(3, -1), ax.M)
        place = ax.transData.transform(np.column_stack([across, up])) - ax.bbox.p0
        return np.vstack([place.T, depth]).reshape(x.shape)

    def _render(self, zoom: float, point: float) -> None:
        """`zoom` pixels make a unit of the screen, and `point` units a point."""
        ax: Axes = self.axes
        screen, size = self._project(self.corners), ax.bbox.size
        low = np.maximum(screen[:2].min(axis=(1, 2)) - 2, -0.2 * size)
        width, height = np.ceil(zoom * (np.minimum(screen[:2].max(axis=(1, 2)) + 2, 1.2 * size) - low)).astype(int)
        self._image: Array | None = None
        if min(width, height) <= 0:
            return
        fine = 2 if width * height < 1e6 else 1  # samples along a pixel, which smooth the edges
        density, self._corner = zoom * fine, low
        screen[:2] = density * (screen[:2] - low[:, None, None]) - 0.5
        planes = _planes(screen)
        sight = _nearest(screen, planes, (fine * height, fine * width))
        colors = np.array(self._paint(sight), np.float32)
        if self.arrows is not None:
            self._place_arrows(self.arrows, sight, colors)
        eye = ax.M[[0, 1, 3 if ax.M[3, :3].any() else 2], :3]  # in perspective, the last row gives the distance
        normals = eye / np.linalg.norm(eye, axis=1, keepdims=True) @ self._normals
        lengths = np.maximum(np.sqrt(np.einsum("it,it->t", normals, normals)), np.finfo(float).tiny)
        normals /= np.where(normals[2] > 0, -lengths, lengths)
        colors[:, :3] *= (0.8 + 0.2 * (_LIGHT @ normals)).astype(np.float32)[sight.triangles, None]
        colors[:, 3] *= 1 if (alpha := self.get_alpha()) is None else alpha
        color, thickness = self._edgecolor_and_width()
        if color and thickness and len(colors):
            reach = thickness * point * density / 2
            distance = _edge_distances(sight, planes, self._depths, reach + 0.5)
            _cover(colors, color, np.clip(reach + 0.5 - distance, 0, min(2 * reach, 1)))
        _cover(colors, self.crease_color, _creases(sight, normals, screen[2], planes).astype(float))
        image = np.zeros((*sight.covered.shape, 4), np.uint8)
        image[sight.covered] = 255 * colors + 0.5
        self._image = np.array(Image.fromarray(image).reduce(fine))

    def _place_arrows(self, vectors: Array, sight: Sight, colors: Array) -> None:
        rows, columns = np.nonzero(sight.covered)
        step = max(max(sight.covered.shape) // _ARROWS, 1)
        picked = np.flatnonzero((rows % step == step // 2) & (columns % step == step // 2))
        some = Sight(sight.covered, sight.triangles[picked], sight.shares[picked])
        x, half = some.blend(self.corners), some.blend(vectors) / 2
        tail, tip = (self._project(x + sign * half)[:2].T for sign in (-1, 1))
        back, aside = 0.3 * (tail - tip), 0.12 * (tip - tail)[:, ::-1] * [1, -1]
        self._strokes = np.stack([tail, tip, tip + back + aside, tip, tip + back - aside], axis=1)
        self._inks = self.ink(colors[picked])


def _contrast(colors: Array) -> Array:
    return np.where((colors[:, :3] @ [0.3, 0.59, 0.11] > 0.6)[:, None], to_rgba(INK), 1.0)


def _cover(colors: Array, color: tuple[float, ...], share: Array) -> None:
    """Lay a colour over a share of each pixel."""
    some = np.flatnonzero(share * color[3] > 0)
    over = color[3] * share[some, None]
    under = colors[some, 3:] * (1 - over)
    colors[some] = np.hstack([(over * color[:3] + under * colors[some, :3]) / (over + under), over + under])


def _planes(screen: Array) -> Array:
    """(3, triangles, 3): a corner's share in a pixel is a·column + b·row + c. Zero for a triangle seen edge on."""
    (x1, y1), (x2, y2) = screen[:2, :, [1, 2, 0]], screen[:2, :, [2, 0, 1]]
    planes = np.array([y1 - y2, x2 - x1, x1 * y2 - x2 * y1])
    area = (planes[0] * screen[0]).sum(axis=1, keepdims=True)
    return np.asarray(planes / np.where(np.abs(area) > 1e-7, area, np.inf))


def _nearest(screen: Array, planes: Array, shape: tuple[int, int]) -> Sight:
    """Fill each triangle row by row, and keep the least depth in each pixel."""
    depths, nearest = np.full(shape[0] * shape[1], np.inf), np.full(shape[0] * shape[1], -1)
    first = np.ceil(screen[1].min(axis=1) - 1e-6).clip(0, shape[0]).astype(int)
    counts = (np.floor(screen[1].max(axis=1) + 1e-6).clip(-1, shape[0] - 1).astype(int) + 1 - first).clip(0)
    counts *= planes.any(axis=(0, 2))
    slopes = (planes * screen[2]).sum(axis=2)  # of the depth
    work = np.cumsum(counts * (1 + np.ptp(screen[0], axis=1).clip(max=shape[1])))
    for block in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(work // _FRAGMENTS)) + 1):
        owner, offset = runs(counts[block])
        triangle = block[owner]
        row = first[triangle] + offset
        a, b, c = planes[:, triangle]
        with np.errstate(divide="ignore", invalid="ignore"):
            bounds = -(b * row[:, None] + c + 1e-7) / a  # the columns at which the shares turn negative
        start = np.ceil(np.where(a > 0, bounds, 0).max(axis=1)).clip(0, shape[1]).astype(int)
        stop = np.floor(np.where(a < 0, bounds, np.inf).min(axis=1)).clip(-1, shape[1] - 1).astype(int) + 1
        span, offset = runs((stop - start).clip(0))
        a, b, c = slopes[:, triangle]
        pixel, depth = (row * shape[1] + start)[span] + offset, (a * start + b * row + c)[span] + a[span] * offset
        np.minimum.at(depths, pixel, depth)
        wins = depths[pixel] == depth
        nearest[pixel[wins]] = triangle[span[wins]]
    covered = (nearest >= 0).reshape(shape)
    (rows, columns), triangles = np.nonzero(covered), nearest[nearest >= 0]
    a, b, c = (plane.take(triangles, axis=0) for plane in planes)
    return Sight(covered, triangles, a * columns[:, None] + b * rows[:, None] + c)


def _edge_distances(sight: Sight, planes: Array, depths_of: Callable[[Array], Array], reach: float) -> Array:
    """(covered pixels,): how many pixels each is from the edge of its cell, up to `reach`."""
    seen = np.bincount(sight.triangles) > 0
    visible, places = np.flatnonzero(seen), (np.cumsum(seen) - 1)[sight.triangles]
    distances, shares = np.full(len(places), reach, np.float32), sight.shares.astype(np.float32)
    slopes = planes[:2].take(visible, axis=1)
    for depths in depths_of(visible):
        heights = depths / np.maximum(np.hypot(*np.einsum("atc,tc->at", slopes, depths)), 1e-12)[:, None]
        heights[depths @ np.ones(3) < 1e-9] = reach  # the triangle lies in this facet
        if heights.min() < reach:
            corners = heights.astype(np.float32).take(places, axis=0)
            distances = np.minimum(distances, np.einsum("pc,pc->p", corners, shares))
    return distances


def _creases(sight: Sight, normals: Array, depths: Array, planes: Array) -> Array:
    """(covered pixels,): whether each lies on the silhouette, on a sharp edge, or where one face hides another."""
    places = np.full(sight.covered.shape, -1)
    places[sight.covered] = np.arange(len(sight.triangles))
    nearest, lines = np.append(sight.triangles, -1)[places], np.zeros(len(sight.triangles) + 1, bool)
    depth, steepness = sight.blend(depths), np.abs((planes[:2] * depths).sum(axis=2)).sum(axis=0)
    for pixels, triangles in ((places, nearest), (places.T, nearest.T)):
        differ = triangles[:-1] != triangles[1:]
        p, q, s, t = pixels[:-1][differ], pixels[1:][differ], triangles[:-1][differ], triangles[1:][differ]
        apart = np.abs(depth[p] - depth[q]) > 2 * (steepness[s] + steepness[t]) + 0.005 * np.ptp(depths)
        found = (s < 0) | (t < 0) | apart | ((normals[:, s] * normals[:, t]).sum(axis=0) < _CREASE)
        lines[p[found]] = lines[q[found]] = True
    return lines[:-1]
