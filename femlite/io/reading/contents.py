"""What a mesh file holds, in the same terms for every format."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from femlite.arrays import Array
from femlite.errors import MeshError
from femlite.io.reading.files import damaged

DIMENSIONS = {"point": 0, "line": 1, "triangle": 2}
OPPOSITE_MIDPOINTS = [0, 1, 2, 5, 3, 4]  # reorders a triangle that has midpoint k opposite corner k

_TAG_NAMES = (
    *("gmsh:physical", "cellentityids", "medit:ref", "nastran:ref", "su2:tag", "netgen:index", "cell_tags"),
    *(
        "mat_id",
        "material",
        "materialids",
        "materialid",
        "material_id",
        "attribute",
        "region",
        "subdomain",
        "subdomains",
    ),
)
_NOT_TAGS = re.compile("^vtk|global|ghost|geometrical|partition|rank")


def unsupported(shape: str) -> MeshError:
    """The error for a "solid", a "quad", or any other kind of cell under the name that the file gives it."""
    fault, advice = {
        "solid": ("This is a 3D mesh, with tetrahedra or other solid cells", "Mesh a 2D section of the model"),
        "quad": ("The mesh has quadrilaterals", "Mesh in 2D with triangles alone; in gmsh, leave out Recombine"),
    }.get(shape, (f"The mesh has cells of the kind {shape}", "Mesh in 2D with triangles of order 1 or 2"))
    return MeshError(f"{fault}, and femlite has only intervals and triangles of 3 or 6 nodes. {advice}.")


def split_by(keys: Array) -> Iterator[tuple[Any, Array]]:
    """Each distinct key, with the positions that hold it."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    for positions in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1) if len(keys) else ():
        yield keys[positions[0]].item(), positions


def triangle_edges(nodes: Array) -> Array:
    """(triangles, 3, 2): the ends of the edges 01, 12 and 20."""
    return nodes[:, [[0, 1], [1, 2], [2, 0]]]


def free_edges(nodes: Array) -> Array:
    """(triangles, 3): whether each of the `triangle_edges` belongs to no other triangle."""
    edges = triangle_edges(nodes)
    keys = edges.min(axis=2) * (edges.max(initial=0) + 1) + edges.max(axis=2)
    distinct, counts = np.unique(keys, return_counts=True)
    return np.isin(keys, distinct[counts == 1])


class Numbering:
    """The numbers that a file gives its nodes or elements, in any order and with any gaps."""

    def __init__(self, numbers: Array, noun: str = "node") -> None:
        self.numbers, self._noun = numbers, noun
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        if (repeated := self._sorted[1:] == self._sorted[:-1]).any():
            raise damaged(f"Two {noun}s have the number {self._sorted[repeated.argmax()]}")
        self._dense = len(numbers) > 0 and int(self._sorted[-1]) - int(self._sorted[0]) == len(numbers) - 1

    def find(self, wanted: Array) -> Array:
        """The position of each number, all of which must exist."""
        places = wanted - self._sorted[0] if self._dense else np.searchsorted(self._sorted, wanted)
        known = (places >= 0) & (places < len(self._sorted))
        known[known] = self._sorted[places[known]] == wanted[known]
        if not known.all():
            raise damaged(f"There is a reference to {self._noun} {wanted[~known][0]}, which is not defined")
        return self._order[places]


class Block(NamedTuple):
    """Elements of one shape. Corners come first, then the midpoints of the edges 01, 12 and 20."""

    shape: str
    nodes: Array  # (elements, nodes an element), as positions in the points
    numbers: Array  # (elements,), as the file numbers them
    ids: Array  # (elements,), counting through all blocks


class Label(NamedTuple):
    dim: int
    name: str | None
    number: int | None


class Contents:
    """Points, blocks of elements, groups of elements and sets of nodes.

    `numbers` is the file's number for each point, or the number of the first where it only counts them.
    """

    def __init__(self, points: Array, numbers: Array | int) -> None:
        self.points = points
        self.nodes = Numbering(np.arange(len(points)) + numbers if isinstance(numbers, int) else numbers)
        self.point_numbers = self.nodes.numbers
        self.blocks: list[Block] = []
        self.groups: dict[Label, list[Array]] = {}  # element ids
        self.node_sets: dict[str | int, list[Array]] = {}  # positions in the points
        self.element_count = 0
        self.model_dim = 0  # of the geometry that was meshed, where the file tells
        self.open_ended = False  # whether the file stops in what may be the middle of a number
        self.doubts: list[str] = []  # become warnings

    def add(self, shape: str, nodes: Array, numbers: Array | None = None) -> Block:
        """Add elements by the file's numbers of their nodes. Without `numbers` they are counted from 0."""
        if shape not in DIMENSIONS:
            raise unsupported(shape)
        if nodes.shape[1] <= DIMENSIONS[shape] or (shape == "triangle" and nodes.shape[1] not in (3, 6)):
            raise unsupported(f"{shape} with {nodes.shape[1]} nodes")
        ids = self.element_count + np.arange(len(nodes))
        block = Block(shape, self.nodes.find(nodes), ids if numbers is None else numbers, ids)
        if len(nodes):
            self.blocks.append(block)
        self.element_count += len(nodes)
        return block

    def join_pieces(self, sizes: Sequence[int]) -> None:
        """For a mesh stored in pieces with these numbers of points: make the points that pieces share into one."""
        if len(sizes) > 1:
            piece = np.repeat(np.arange(len(sizes)), sizes)
            _, first, place = np.unique(self.points + 0.0, axis=0, return_index=True, return_inverse=True)
            first = first[place.ravel()]
            joined = np.where(piece[first] < piece, first, np.arange(len(piece)))
            self.blocks = [block._replace(nodes=joined[block.nodes]) for block in self.blocks]

    def group(self, block: Block, name: str | None, number: int | None, rows: Array | slice = slice(None)) -> None:
        """Put a block, or some rows of it, in a group."""
        self.groups.setdefault(Label(DIMENSIONS[block.shape], name or None, number), []).append(block.ids[rows])

    def tag(self, block: Block, tags: Array, names: Mapping[int, str] = {}, untagged: int | None = None) -> None:
        """Put each element of a block in the group with the number of its tag."""
        for number, rows in split_by(tags):
            if number != untagged:
                self.group(block, names.get(number), number, rows)

    def check_ending(self, text: str, counted: bool = True) -> None:
        """For formats with no closing line, in which a last number that has lost digits looks like any other.

        Where not even the elements are `counted`, nodes that none of them uses show that the rest is missing.
        """
        if text[-1:].isdigit() or text.endswith("."):
            self.open_ended = True
            used = np.concatenate([np.zeros(0, int), *(block.nodes.ravel() for block in self.blocks)])
            if not counted and len(np.unique(used)) < len(self.points):
                raise damaged("The last line has no end, and some nodes have no elements")


def choose_tags(arrays: Mapping[str, Array]) -> Array | None:
    """Among the data on cells, the array that numbers their groups: one with a usual name, or the only whole one."""
    arrays = {name.lower(): array.ravel() for name, array in arrays.items() if array.size == len(array) > 0}
    for name in _TAG_NAMES:
        if name in arrays and (np.abs(arrays[name]) < 2**53).all() and (arrays[name] == np.round(arrays[name])).all():
            return arrays[name].astype(np.int64)
    others = [array for name, array in arrays.items() if array.dtype.kind in "iu" and not _NOT_TAGS.search(name)]
    return others[0].astype(np.int64) if len(others) == 1 else None
