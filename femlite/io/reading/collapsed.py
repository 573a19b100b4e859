"""Elements that repeat nodes to stand for a smaller shape, as a quadrilateral does for a triangle."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import combinations, permutations

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents
from femlite.io.reading.shapes import SHAPES, node_corners, node_counts, unsupported
from femlite.mesh.rows import alike
from femlite.support.arrays import Array, format_point


def true_shapes(contents: Contents, block: Block, joined: Array) -> Iterator[tuple[Block, list[int] | None]]:
    """The cells of a block as the shapes that they are. Those that shrink come with the columns that they keep."""
    corners, collapsed = joined[block.corners], np.zeros(len(block.ids), bool)
    for first, second in combinations(corners.T, 2):
        collapsed |= first == second
    if not collapsed.all():
        yield block.some(~collapsed) if collapsed.any() else block, None
    if not len(rows := np.flatnonzero(collapsed)):
        return
    patterns = (corners[rows, :, None] == corners[rows, None]).argmax(axis=2)  # each corner's first copy
    for pattern, chosen in alike(patterns.T):
        some, count = block.some(rows[chosen]), len(set(pattern))
        if (found := _smaller(block.shape, pattern, block.nodes.shape[1])) is None:
            places = ", ".join(format_point(point) for point in contents.points[some.corners[0]])
            cell = f"Cell {some.numbers[0]} of the file, with corners {places},"
            if count == 5:
                raise MeshError(f"{cell} is a collapsed {block.cell.name}. {unsupported('pyramid')}")
            fault = f"has zero {block.cell.measure}" if count <= block.dim else "is collapsed into no shape"
            raise MeshError(f"{cell} repeats a node and {fault}. Remove it, or repair the geometry and mesh again.")
        yield some._replace(shape=found[0], nodes=some.nodes[:, found[1]]), found[1]


def true_faces(rows: Array) -> Array:
    """Faces of four corners, in which each triangle repeats its last corner rather than another."""
    if rows.shape[1] < 4:
        return rows
    repeats = rows == np.roll(rows, 1, axis=1)
    rows = np.take_along_axis(rows, np.argsort(repeats, axis=1, kind="stable"), axis=1)
    rows[:, 3] = np.where(repeats.any(axis=1), rows[:, 2], rows[:, 3])
    return rows


@cache
def _smaller(shape: str, pattern: tuple[int, ...], size: int) -> tuple[str, list[int]] | None:
    """The shape of an element of `size` nodes whose corners are copies of those in `pattern`, and its columns."""
    cell, kept = SHAPES[shape], sorted(set(pattern))
    smaller = {(2, 3): "triangle", (3, 4): "tetrahedron", (3, 6): "prism"}.get((cell.dim, len(kept)))
    if smaller == "triangle":
        kept = [corner for corner in range(4) if pattern[corner] != pattern[corner - 1]]
    elif smaller == "prism":
        faces = [{pattern[corner] for corner in face} for face in cell.facets]
        fits = (o for o in permutations(kept) if all({o[k] for k in face} in faces for face in SHAPES["prism"].facets))
        kept = list(next(fits, ()))
    if smaller is None or len(kept) != SHAPES[smaller].vertex_count:
        return None
    given = [{pattern[corner] for corner in node} for node in node_corners(shape)[:size]]
    count = node_counts(smaller)[node_counts(shape).index(size)]
    wanted = [{pattern[kept[corner]] for corner in node} for node in node_corners(smaller)[len(kept) : count]]
    return (smaller, kept + [given.index(node) for node in wanted]) if all(n in given for n in wanted) else None
