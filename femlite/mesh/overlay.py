"""The cells of a mesh, cut by those of other meshes into pieces that lie in one cell of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femlite.mesh.points import Points, ReferencePoints
from femlite.reference.cells import SHAPES, ReferenceCell
from femlite.reference.coordinates import determinant
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

_BLOCK = 8192  # simplices of the finest mesh at a time
_GAP = 1e-7  # the part of a cell that may stay uncovered
_MOST_CUTS = {1: 32, 2: 32, 3: 8}  # along an edge, by dimension, for the sake of the smallest cell that meets it
_CUTS_A_CELL = {1: 2.0, 2: 1.6, 3: 0.8}  # at least so many across a cell of the other mesh, by the axes of space


class Pieces(NamedTuple):
    """Affine images of one `shape` inside the `cells` of a mesh, which are of that shape too unless it is a simplex.

    The (dim, dim + 1, pieces) `corners` are the images of the origin and of the unit points on the axes, in reference
    coordinates. `others` has the cell of each piece in some other meshes. It need not lie in one of any further mesh.
    """

    mesh: Mesh
    shape: ReferenceCell
    cells: Array
    corners: Array
    others: dict[Mesh, Array]

    @staticmethod
    def evenly(mesh: Mesh, shape: ReferenceCell, cells: Array, cuts: int) -> Pieces:
        """Cells of one shape, with each edge cut into so many parts."""
        frame = [0, *np.flatnonzero(shape.vertices.sum(axis=0) == 1)]
        corners = shape.lattice_cells(cuts)[..., frame].swapaxes(1, 2) / cuts
        return Pieces(mesh, shape, np.repeat(cells, corners.shape[2]), np.tile(corners, len(cells)), {})

    def take(self, chosen: Array | slice) -> Pieces:
        others = {mesh: cells[chosen] for mesh, cells in self.others.items()}
        return Pieces(self.mesh, self.shape, self.cells[chosen], self.corners[..., chosen], others)

    @property
    def shares(self) -> Array:
        """The size of each piece in reference coordinates, over that of its `shape`."""
        return np.abs(determinant(self.corners[:, 1:] - self.corners[:, :1]))

    def place(self, points: Array) -> Array:
        """(dim, points, pieces): some (dim, points) of the `shape`, in the reference coordinates of the cells."""
        return _simplex(self.shape).weights(points).T @ self.corners

    def simplices(self) -> Pieces:
        if self.shape.is_simplex:
            return self
        parts = [self.place(self.shape.vertices[:, path]) for path in _staircases(self.shape)]
        copies = self.take(np.tile(np.arange(len(self.cells)), len(parts)))
        return copies._replace(shape=_simplex(self.shape), corners=np.concatenate(parts, axis=2))

    def box(self) -> tuple[Array, Array]:
        """The lowest and highest (space, pieces) coordinates, were the cells affine."""
        x = _offsets(self.mesh, self.cells, self.place(self.shape.vertices))
        origin = self.mesh.geometry.origin[:, self.cells]
        return x.min(axis=1) + origin, x.max(axis=1) + origin

    def steps_in(self, other: Mesh, reference: Array) -> Array:
        """(space, points, pieces): the way to reference points from the origin of the cell in another mesh."""
        gap = self.mesh.geometry.origin[:, self.cells] - other.geometry.origin[:, self.others[other]]
        return _offsets(self.mesh, self.cells, reference) + gap[:, None]

    def reference_in(self, other: Mesh, reference: Array) -> Array:
        """(dim, points, pieces) reference coordinates in `mesh`, as those in another. A far origin costs no digits."""
        return _times(other.geometry.inverse_jacobian[..., self.others[other]], self.steps_in(other, reference))


class PiecePoints(ReferencePoints):
    """The same (dim, points) reference points in each piece, as arrays of shape (points, pieces)."""

    def __init__(self, pieces: Pieces, reference: Array, guests: Sequence[Mesh]) -> None:
        super().__init__(pieces.mesh, pieces.cells[None], pieces.place(reference))
        self._pieces, self._guests = pieces, guests
        self._seen: dict[Mesh, Points] = {}

    @property
    def curved(self) -> bool:
        return not self.mesh.geometry.is_affine and bool(self.mesh.geometry.warped[self._pieces.cells].any())

    @property
    def scale(self) -> Array:
        """The size of a bit of the piece over that of the reference bit."""
        volume = determinant(self.jacobian) if self.curved else self.take(self.mesh.geometry.determinant)
        return np.abs(volume) * self._pieces.shares

    def on(self, mesh: Mesh) -> Points:
        if mesh not in self._guests:
            return super().on(mesh)
        if mesh not in self._seen:
            if mesh in self._pieces.others:
                cells, reference = self._pieces.others[mesh][None], self._pieces.reference_in(mesh, self.location[1])
            else:
                cells, reference = mesh.locator.nearest(self.stacked())
                cells, reference = cells.reshape(self.shape), reference.reshape(mesh.dim, *self.shape)
            self._seen[mesh] = ReferencePoints(mesh, cells, reference)
        return self._seen[mesh]


def overlay(mesh: Mesh, guests: Sequence[Mesh]) -> Iterator[tuple[Pieces, Array]]:
    """Blocks of pieces that fill the mesh, each with the cells among its own that the guests may not cover.

    Those cells, warped ones and those that meet a warped one are not cut exactly, but evenly and as finely. So is a
    surface in a solid.
    """
    count, geometry = len(mesh.cells), mesh.geometry
    finest = max(len(one.cells) * len(_staircases(one.topology.shapes[-1])) for one in (mesh, *guests))
    for shape, span in mesh.topology.batches(max(_BLOCK * count // finest, 16)):
        cells = np.arange(span.start, span.stop)
        whole = Pieces.evenly(mesh, shape, cells, 1)
        pairs = {guest: guest.locator.overlapping(*whole.box()) for guest in guests}
        rough = (geometry.warped[cells] & bool(guests)) | any(guest.dim != mesh.dim for guest in guests)
        for guest, (owners, met) in pairs.items():
            rough[owners[guest.geometry.warped[met]]] = True
        blocks, slack, covered = [whole.take(~rough)], _GAP, np.zeros(len(cells))
        for guest in guests if not rough.all() else ():
            blocks = [part for pieces in blocks for part in _cut(pieces, guest)]
            slack += 4 * guest.geometry.rounding * np.abs(geometry.inverse_jacobian[..., cells]).sum(axis=(0, 1))
        for pieces in blocks:
            covered += np.bincount(pieces.cells - span.start, pieces.shares, len(cells)) * pieces.shape.volume
        rough |= np.abs(covered / shape.volume - 1) > slack
        for pieces in blocks:
            yield pieces.take(~rough[pieces.cells - span.start]), cells[:0]
        if rough.any():
            cuts = np.max([_cuts(mesh, cells, guest, *pair) for guest, pair in pairs.items()], axis=0)
            for number in np.unique(cuts[rough]).tolist():
                chosen = cells[rough & (cuts == number)]
                yield Pieces.evenly(mesh, shape, chosen, number), chosen


def _cuts(mesh: Mesh, cells: Array, guest: Mesh, owners: Array, met: Array) -> Array:
    """How often to cut the edges of each cell, given the guest's cells that it meets. Powers of 2 suit refinements."""
    here, there, ratios = mesh.geometry, guest.geometry, np.zeros(len(cells))
    sizes = np.abs(here.determinant[cells[owners]]) ** (1 / mesh.dim) / np.abs(there.determinant[met]) ** (
        1 / guest.dim
    )
    np.maximum.at(ratios, owners, np.maximum(here.diameter[cells[owners]] / there.diameter[met], sizes))
    most = np.maximum(np.bincount(owners, minlength=len(cells)) ** (1 / mesh.dim), _MOST_CUTS[mesh.dim])
    fewest = np.where((mesh.dim == 3) & (ratios < 0.6), 1, 2)
    return 2 ** np.ceil(np.log2(np.clip(_CUTS_A_CELL[mesh.space_dim] * ratios, fewest, most))).astype(int)


def _cut(pieces: Pieces, guest: Mesh) -> Iterator[Pieces]:
    """The parts of the pieces in each cell of the guest that they meet."""
    owners, met = guest.locator.overlapping(*pieces.box())
    for shape, own in guest.topology.groups(met):
        pairs = pieces.take(owners[own])
        pairs = pairs._replace(others=pairs.others | {guest: met[own]})
        if guest.is_surface:
            pairs = pairs.take(_coplanar(pairs, guest))
        if pairs.shape is shape and len(shape.factors) == shape.dim > 1:
            aligned = _aligned(pairs, guest)
            yield _inside_boxes(pairs.take(aligned), guest)
            pairs = pairs.take(~aligned)
        yield _inside(pairs.simplices(), guest, shape)


def _coplanar(pieces: Pieces, guest: Mesh) -> Array:
    """Whether each piece of a surface lies in the plane of its cell of the guest."""
    cells, back = pieces.others[guest], pieces.reference_in(guest, pieces.corners)
    steps = pieces.steps_in(guest, pieces.corners)
    off, far = (np.abs(x).max(axis=(0, 1)) for x in (steps - _offsets(guest, cells, back), back))
    return off <= 1e-10 * np.abs(steps).max(axis=(0, 1)) + guest.geometry.rounding * (1 + far)


def _aligned(pieces: Pieces, guest: Mesh) -> Array:
    """Whether the edges of each box run along those of its cell of the guest."""
    there = pieces.reference_in(guest, pieces.corners)
    slopes = np.abs(there[:, 1:] - there[:, :1])
    noise = guest.geometry.rounding * np.abs(guest.geometry.inverse_jacobian[..., pieces.others[guest]]).sum(axis=1)
    across = slopes > np.minimum(1e-13 + noise, 1e-9)[:, None]
    return (across.sum(axis=0) == 1).all(axis=0) & (across.sum(axis=1) == 1).all(axis=0)


def _inside_boxes(pieces: Pieces, guest: Mesh) -> Pieces:
    """What lies within each box's cell of the guest, if they are aligned: a box again, which needs far fewer points."""
    dim, there = guest.dim, pieces.reference_in(guest, pieces.corners)
    slopes = there[:, 1:] - there[:, :1]
    partner = np.abs(slopes).argmax(axis=0)  # (dim, pieces): the guest's axis along each of ours
    slope, start = (
        np.take_along_axis(slopes, partner[None], axis=0)[0],
        np.take_along_axis(there[:, 0], partner, axis=0),
    )
    low, high = np.sort(np.clip([-start / slope, (1 - start) / slope], 0, 1), axis=0)
    unit = low[:, None] + _simplex(pieces.shape).vertices[..., None] * (high - low)[:, None]
    corners = pieces.corners[:, :1] + _times(pieces.corners[:, 1:] - pieces.corners[:, :1], unit)
    thick = ((high - low) * np.maximum(np.abs(slope), 1) > 1e-13).sum(axis=0) == dim
    return pieces._replace(corners=corners).take(thick)


def _inside(pieces: Pieces, guest: Mesh, shape: ReferenceCell) -> Pieces:
    """What lies within each simplex's cell of the guest, cut off along one facet of that after the other."""
    dim, facets = guest.dim, len(shape.facets)
    # Each corner carries its depths below the facets of the guest's cell along.
    levels = shape.depths(pieces.reference_in(guest, pieces.corners))
    corners, source = np.concatenate([levels, pieces.corners]), np.flatnonzero((levels.max(axis=1) > 0).all(axis=0))
    corners, rounding = corners[..., source], 1e-15 * np.abs(levels).max(axis=(0, 1))
    for facet in range(facets):
        level = corners[facet]
        level[np.abs(level) <= rounding[source]] = 0
        reaches, leaves = level.max(axis=0) > 0, level.min(axis=0) < 0
        whole, cut = np.flatnonzero(reaches & ~leaves), np.flatnonzero(reaches & leaves)
        order = np.argsort(-level[:, cut], axis=0)
        first, *rest = np.take_along_axis(corners[..., cut], order[None], axis=1).swapaxes(0, 1)  # the deepest first
        parts = [(corners[..., whole], whole), (np.stack([first, *(_exit(first, b, facet) for b in rest)], 1), cut)]
        if dim == 2:
            two = rest[0][facet] > 0  # a quadrilateral is left
            a, b, c = first[:, two], rest[0][:, two], rest[1][:, two]
            parts.append((np.stack([b, _exit(b, c, facet), _exit(a, c, facet)], axis=1), cut[two]))
        if dim == 3:  # a prism is left if two or three corners are inside
            two, three = rest[0][facet] > 0, rest[1][facet] > 0
            b, c, d = rest
            with np.errstate(all="ignore"):
                ac, ad, bc, bd, cd = (_exit(*way, facet) for way in ((first, c), (first, d), (b, c), (b, d), (c, d)))
            last = np.where(three, np.stack([c, ad, bd, cd], axis=1), np.stack([b, ac, bc, bd], axis=1))
            parts += [(np.stack([b, ac, ad, bd], axis=1)[..., two], cut[two]), (last[..., two], cut[two])]
        corners = np.concatenate([part for part, _ in parts], axis=2)
        source = source[np.concatenate([chosen for _, chosen in parts])]
    pieces = pieces.take(source)._replace(corners=corners[facets:])
    # Cells that only touch leave slivers, which are thin beside both of them.
    axes = corners[[number for number, facet in enumerate(shape.facets) if 0 in facet]]
    return pieces.take(np.maximum(pieces.shares, np.abs(determinant(axes[:, 1:] - axes[:, :1]))) > 1e-13)


def _simplex(shape: ReferenceCell) -> ReferenceCell:
    return SHAPES[shape.dim, shape.dim + 1]


@cache
def _staircases(shape: ReferenceCell) -> list[list[int]]:
    """The vertices of simplices that fill a shape: each way from first to last, by steps in one factor."""
    steps = [number for number, factor in enumerate(shape.factors) for _ in range(factor.dim)]
    numbers = range(len(shape.factors))
    return [
        [shape.corners.index(tuple(map(way[:length].count, numbers))) for length in range(shape.dim + 1)]
        for way in sorted(set(permutations(steps)))
    ]


def _exit(start: Array, stop: Array, row: int) -> Array:
    """Where the way from `start` to `stop` ends, or leaves the side on which this row is positive."""
    return start + start[row] / (start[row] - np.minimum(stop[row], 0)) * (stop - start)


def _offsets(mesh: Mesh, cells: Array, reference: Array) -> Array:
    return _times(mesh.geometry.jacobian[..., cells], reference)


def _times(matrices: Array, vectors: Array) -> Array:
    """(rows, columns, pieces) matrices times (columns, points, pieces) vectors."""
    return np.asarray(sum(matrices[:, axis, None] * vector for axis, vector in enumerate(vectors)))
