"""Which elements of a file are the cells of its mesh, and in what space they lie."""

from __future__ import annotations

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.collapsed import true_shapes
from femlite.io.reading.contents import Block, Contents
from femlite.io.reading.shapes import copies
from femlite.mesh.midpoints import chord_middles, complete
from femlite.mesh.rows import stacked, widened
from femlite.support.arrays import Array, format_point

_TAGS = "A file of facet tags goes in read_mesh(mesh_file, tags=this_file)."
_NO_SURFACE = (
    "If this is a 2D model, it was saved without its surface: in gmsh, add a Physical Surface, mesh in 2D and save "
    f"again. {_TAGS} A 1D mesh must lie along the x axis."
)
NO_VOLUME = (
    "If this is a 3D model, it was saved without its volume: in gmsh, add a Physical Volume, mesh in 3D and save "
    f"again. {_TAGS}"
)


class Cells:
    """The elements of the highest dimension, each once and as the shape that it is.

    They come in the order of their blocks, but by their numbers where a reader has had to sort them by shape.
    """

    def __init__(self, contents: Contents) -> None:
        self.dim = _dimension(contents)
        self.points = _flat_points(contents, contents.cell_blocks(), self.dim)
        self.joined = np.arange(len(self.points)) if contents.joined is None else contents.joined
        found = [pair for block in contents.cell_blocks() for pair in true_shapes(contents, block, self.joined)]
        self.blocks = [block for block, _ in found]
        self.columns = [columns for _, columns in found]  # of the file's nodes, in the blocks that were collapsed
        self.shapes = sorted({block.cell for block in self.blocks}, key=lambda cell: cell.vertex_count)
        corners = self.joined[stacked([block.corners for block in self.blocks])]
        ids, numbers = (np.concatenate([getattr(block, key) for block in self.blocks]) for key in ("ids", "numbers"))
        first, copy_of = copies(corners)
        order = np.argsort(ids[first])
        if len(self.shapes) > 1 and len(np.unique(numbers[first])) == len(first):
            order = np.argsort(numbers[first])
        self._kept = first[order]
        self.corners = corners[self._kept]  # as positions in the points; a smaller shape repeats its last
        self.ids, self.numbers = ids[self._kept], numbers[self._kept]
        self.cell_of = np.full(contents.element_count, -1)  # by an element's id
        self.cell_of[ids] = np.argsort(order)[copy_of]
        if contents.model_dim > self.dim:
            kind = "a 2D mesh" if self.points.shape[1] == 2 else "a surface in space, with its groups as regions"
            contents.doubts.append(
                f"The file holds {' and '.join(cell.plural for cell in self.shapes)} but no solid cells, though its "
                f"model has a volume. It is read as {kind}; if that is meant, remove the volume from the model. "
                + NO_VOLUME
            )

    def midpoints(self) -> Array | None:
        """(cells, middles a cell, space), if some cells are quadratic and not intervals."""
        if self.dim == 1 or all(block.nodes.shape[1] == block.cell.vertex_count for block in self.blocks):
            return None
        width = len(self.shapes[-1].outline)
        return np.concatenate([widened(self._midpoints(block), width) for block in self.blocks])[self._kept]

    def _midpoints(self, block: Block) -> Array:
        corners, middles = np.split(self.joined[block.nodes], [block.cell.vertex_count], axis=1)
        if not middles.size:
            return chord_middles(self.points, corners, self.dim)
        if middles.shape[1] == len(block.cell.outline):
            return self.points[middles]
        return complete(self.points[middles], self.points, corners, self.dim, self.points.shape[1])


def _dimension(contents: Contents) -> int:
    if (dim := max((block.dim for block in contents.blocks), default=0)) > 1:
        return dim
    if not dim:
        raise MeshError(
            "The file holds no cells. Generate the mesh before saving it; in gmsh, give the model a Physical Surface "
            "or a Physical Volume."
        )
    if contents.model_dim > 2:
        raise MeshError(f"The file holds lines but no solid cells, though its model has a volume. {NO_VOLUME}")
    if contents.model_dim > 1:
        raise MeshError(f"The file holds lines but no faces, though its model has a surface. {_NO_SURFACE}")
    return 1


def _flat_points(contents: Contents, blocks: list[Block], dim: int) -> Array:
    """The first `dim` coordinates of the points if the others are constant over the cells, or else all three."""
    points = contents.points
    if (bad := ~(np.abs(points) < 1e100).all(axis=1)).any():
        raise MeshError(
            f"Node {contents.point_numbers[bad.argmax()]} is at {format_point(points[bad.argmax()])}. Coordinates "
            "must be finite, not NaN, and below 1e100: repair the geometry and mesh it again."
        )
    if points.shape[1] < dim:
        raise MeshError("The points have too few coordinates for the cells. Export the mesh again, with all of them.")
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block.nodes] = True
    extent = np.ptp(points[used], axis=0)
    uneven = (extent[dim:] > 1e-9 * extent.max() + 1e-15 * np.abs(points[used][0, dim:])).any()
    if uneven and extent[dim:].max() < 1e-6 * extent.max():  # single precision, unless it tilts a small cell
        spans = np.concatenate([np.ptp(points[block.nodes], axis=1) for block in blocks])
        uneven = (spans[:, dim:].max(axis=1) > 1e-4 * spans.max(axis=1)).any()
    if uneven and dim == 1:
        raise MeshError(f"The file holds lines but no faces, and the lines leave the x axis. {_NO_SURFACE}")
    return points if uneven else points[:, :dim]
