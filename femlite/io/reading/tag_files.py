"""Parts from further files, whose points and cells may come in another order."""

from __future__ import annotations

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.cells import Cells
from femlite.io.reading.contents import Contents, Label
from femlite.io.reading.shapes import copies, vertex_sets
from femlite.mesh.rows import stacked
from femlite.support.arrays import Array, format_point


def add_tags(contents: Contents, cells: Cells, other: Contents, name: str) -> None:
    """Put the groups of `other`, the file `name`, on the same places of `contents`. They displace any of their keys."""
    if not other.groups and not other.node_sets:
        raise MeshError(
            " ".join(["The file holds no tags.", *other.doubts, "Leave it out of tags=, or export it again."])
        )
    place = _places(cells, other)
    tagged, ids = np.zeros(other.element_count, bool), np.zeros(other.element_count, int)
    tagged[_joined([part for parts in other.groups.values() for part in parts])] = True
    for block in other.blocks:
        dim, rows = block.dim, np.flatnonzero(tagged[block.ids])
        nodes = place[block.corners[rows]]
        strange = (nodes < 0).any(axis=1) | (dim > cells.dim)
        if dim == cells.dim and not strange.any():
            found = _find(cells.corners, nodes)
            strange, ids[block.ids[rows]] = found < 0, cells.ids[found]
        if strange.any():
            corner = format_point(other.points[block.nodes[rows[strange.argmax()], 0]])
            noun = block.cell.name if dim > 1 else block.shape
            raise MeshError(
                f"{strange.sum()} of its tagged elements, such as a {noun} at {corner}, are not in the mesh. "
                "The tags belong to another mesh, or are in other units: export both files together."
            )
        if dim < cells.dim:
            ids[block.ids[rows]] = contents.add(block.shape, contents.nodes.numbers[nodes]).ids
    earlier = dict(contents.groups)
    for label, parts in other.groups.items():
        members = [ids[part] for part in parts]
        for rival in [rival for rival in earlier if _share_a_key(label, rival)]:
            old, new = (_corners(contents, cells, label.dim, group) for group in (earlier[rival], members))
            if np.array_equal(old, new):
                if label.name and rival.name not in (None, label.name):
                    continue
                label = Label(
                    label.dim, label.name or rival.name, rival.number if label.number is None else label.number
                )
            elif label.name or label.number:
                contents.doubts.append(
                    f"The tag {label.name or label.number!r} of {name} was in use already, and here selects only what "
                    "that file gives it. Give the two different numbers."
                )
            del contents.groups[rival], earlier[rival]
        contents.groups[label] = members
    for key, parts in other.node_sets.items():
        contents.node_sets[key] = [np.setdiff1d(place[part], -1) for part in parts]
    contents.doubts += [f"In {name}: {doubt}" for doubt in other.doubts]


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([np.zeros(0, int), *parts])


def _share_a_key(first: Label, second: Label) -> bool:
    return first.dim == second.dim and any(a == b is not None for a, b in zip(first[1:], second[1:], strict=True))


def _find(corners: Array, wanted: Array) -> Array:
    """The row of `corners` with the same vertices as each wanted one, or −1."""
    first, copy_of = copies(stacked([corners, wanted]))
    found = first[copy_of[len(corners) :]]
    return np.where(found < len(corners), found, -1)


def _corners(contents: Contents, cells: Cells, dim: int, parts: list[Array]) -> Array:
    """The vertices of a group's elements, in an order that depends on nothing else."""
    chosen = np.zeros(contents.element_count, bool)
    chosen[_joined(parts)] = True
    tables = [block.corners[chosen[block.ids]] for block in contents.blocks if block.dim == dim]
    return np.unique(vertex_sets(cells.joined[stacked([np.zeros((0, 2**dim), int), *tables])]), axis=0)


def _places(cells: Cells, other: Contents) -> Array:
    """For each point of `other`, its position among the points of the cells, or −1."""
    from femlite.io.reading.matching import nearest, reach

    points = np.pad(other.points, [(0, 0), (0, 2)])[:, : cells.points.shape[1]]
    if np.array_equal(points, cells.points):  # which also tells the two sides of a crack apart
        return cells.joined
    radius = np.full(len(cells.points), np.inf)
    np.minimum.at(radius, cells.corners, reach(cells.points[cells.corners])[:, None])
    vertices = np.flatnonzero(radius < np.inf)
    distance, found = nearest(cells.points[vertices], np.nan_to_num(points, nan=1e100).clip(-1e100, 1e100))
    return np.where(distance <= radius[vertices[found]], vertices[found], -1)
