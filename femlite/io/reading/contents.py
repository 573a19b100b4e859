"""What a mesh file holds, in the same terms for every format."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.files import damaged
from femlite.io.reading.shapes import DIMENSIONS, SHAPES, node_counts, unsupported
from femlite.reference.cells import ReferenceCell
from femlite.support.arrays import Array

UNMARKED = "femlite:unmarked"  # the group of the cells that are in no region, in .msh files that femlite writes


def split_by(keys: Array) -> Iterator[tuple[Any, Array]]:
    """Each distinct key, with the positions that hold it."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    for positions in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1) if len(keys) else ():
        yield keys[positions[0]].item(), positions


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
    """Elements of one shape. Corners come first, then any further nodes along the cell's `outline`."""

    shape: str
    nodes: Array  # (elements, nodes an element), as positions in the points
    numbers: Array  # (elements,), as the file numbers them
    ids: Array  # (elements,), counting through all blocks

    @property
    def cell(self) -> ReferenceCell:
        return SHAPES[self.shape]

    @property
    def dim(self) -> int:
        return self.cell.dim

    @property
    def corners(self) -> Array:
        return self.nodes[:, : self.cell.vertex_count]

    def some(self, rows: Array) -> Block:
        return Block(self.shape, self.nodes[rows], self.numbers[rows], self.ids[rows])


class Label(NamedTuple):
    dim: int
    name: str | None
    number: int | None


class Samples(NamedTuple):
    """Values at some points, as (rows, components), or on some elements, as (rows, values an element, components).

    An element has one value, or one at each node in the order of a `Block`.
    """

    values: Array
    rows: Array  # positions in the points, or element ids


class Data(NamedTuple):
    """The values of one field at one time, with the contents that they refer to."""

    contents: Contents
    samples: list[Samples]
    discontinuous: bool = False  # whether the file says so


class StoredField(NamedTuple):
    """A field at one time, which is read only if it is asked for."""

    name: str
    time: float | None
    load: Callable[[], Data]


class Contents:
    """Points, blocks of elements, groups of elements, sets of nodes, and fields.

    `numbers` is the file's number for each point, or the number of the first where it only counts them.
    """

    def __init__(self, points: Array, numbers: Array | int) -> None:
        self.points = points
        self.nodes = Numbering(np.arange(len(points)) + numbers if isinstance(numbers, int) else numbers)
        self.point_numbers = self.nodes.numbers
        self.blocks: list[Block] = []
        self.groups: dict[Label, list[Array]] = {}  # element ids
        self.node_sets: dict[str | int | Label, list[Array]] = {}  # positions in the points
        self.fields: Callable[[], Iterable[StoredField]] = list
        self.joined: Array | None = None  # for each point the one that stands for it, where the file repeats points
        self.side_files: list[Path] = []  # of tags, which belong to the mesh by their names
        self.element_count = 0
        self.model_dim = 0  # of the geometry that was meshed, where the file tells
        self.open_ended = False  # whether the file stops in what may be the middle of a number
        self.doubts: list[str] = []  # become warnings

    def add(self, shape: str, nodes: Array, numbers: Array | None = None) -> Block:
        """Add elements by the file's numbers of their nodes. Without `numbers` they are counted from 0."""
        if shape not in DIMENSIONS:
            raise unsupported(shape)
        if nodes.shape[1] <= DIMENSIONS[shape] or (DIMENSIONS[shape] > 1 and nodes.shape[1] not in node_counts(shape)):
            raise unsupported(f"{shape} with {nodes.shape[1]} nodes")
        ids = self.element_count + np.arange(len(nodes))
        block = Block(shape, self.nodes.find(nodes), ids if numbers is None else numbers, ids)
        if len(nodes):
            self.blocks.append(block)
        self.element_count += len(nodes)
        return block

    def cell_blocks(self) -> list[Block]:
        """The blocks of the highest dimension."""
        dim = max((block.dim for block in self.blocks), default=0)
        return [block for block in self.blocks if block.dim == dim]

    def join_copies(self, sizes: Sequence[int] = ()) -> None:
        """Make one point of its copies, if every cell has its own or the mesh is in pieces of so many points."""
        blocks = self.cell_blocks()
        if not blocks or blocks[0].shape == "point" or not np.isfinite(self.points).all():
            return
        if (apart := _lie_apart(blocks)) or len(sizes) > 1:
            from femlite.io.reading.matching import first_copies

            first = first_copies(self.points, blocks)
            piece = np.arange(len(first)) if apart else np.repeat(np.arange(len(sizes)), sizes)
            self.joined = np.where(piece[first] < piece, first, np.arange(len(first)))

    def on_points(self, values: Array) -> Data:
        """A field with one row for each point."""
        if len(values) != len(self.points):
            raise damaged(f"A field has {len(values)} rows for {len(self.points)} points")
        return Data(self, [Samples(values.reshape(len(values), -1), np.arange(len(values)))])

    def on_cells(self, values: Array, first: int = 0) -> Data:
        """A field with one row for each element, in a file that counts them from `first`."""
        if len(values) <= max((block.numbers.max() - first for block in self.blocks), default=0):
            raise damaged(f"A field has only {len(values)} rows, which is fewer than there are cells")
        values = values.reshape(len(values), 1, -1)
        return Data(self, [Samples(values[block.numbers - first], block.ids) for block in self.blocks])

    def offer(
        self,
        on_points: Mapping[str, Callable[[], Array]],
        on_cells: Mapping[str, Callable[[], Array]],
        first: int = 0,
    ) -> None:
        """Make these the fields of a file that has no times. Each function reads one array."""

        def field(name: str, read: Callable[[], Array], place: Callable[[Array], Data]) -> StoredField:
            return StoredField(name, None, lambda: place(read()))

        self.fields = lambda: [
            *(field(name, read, self.on_points) for name, read in on_points.items()),
            *(
                field(name + " (cells)" * (name in on_points), read, lambda values: self.on_cells(values, first))
                for name, read in on_cells.items()
            ),
        ]

    def group(self, block: Block, name: str | None, number: int | None, rows: Array | slice = slice(None)) -> None:
        """Put a block, or some rows of it, in a group."""
        self.groups.setdefault(Label(block.dim, name or None, number), []).append(block.ids[rows])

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


def _lie_apart(blocks: list[Block]) -> bool:
    """Whether each cell has its own points, or each run of quadratic cells that `write` has cut from one."""
    uses = np.bincount(np.concatenate([block.nodes.ravel() for block in blocks]))
    if uses.max() > 1 and np.count_nonzero(uses) >= sum((block.dim + 1) * len(block.ids) for block in blocks):
        rows = [np.sort(block.nodes, axis=1) for block in blocks]  # a collapsed cell uses a point more than once
        uses = np.bincount(np.concatenate([own[np.diff(own, axis=1, prepend=-1) > 0] for own in rows]))
    if uses.max() == 1 or any(block.nodes.shape[1] != block.cell.polynomial_count(2) for block in blocks):
        return bool(uses.max() == 1)
    tables = {cell: np.vstack([b.nodes for b in blocks if b.cell is cell]) for cell in {b.cell for b in blocks}}

    def are_runs(pieces: int) -> bool:
        count, taken = pieces ** blocks[0].dim, []
        for cell, nodes in tables.items():
            size = cell.polynomial_count(2 * pieces)  # the points of one run, which follow each other
            if len(nodes) % count or np.ptp(nodes[:count]) != size - 1:
                return False
            runs = nodes.reshape(len(nodes) // count, -1)
            if (np.ptp(runs, axis=1) != size - 1).any():
                return False
            taken.append((runs.min(axis=1)[:, None] + np.arange(size)).ravel())
        return bool(np.bincount(np.concatenate(taken)).max() == 1)

    most = min(min(map(len, tables.values())) ** (1 / blocks[0].dim), 1000)
    return any(map(are_runs, range(2, round(most) + 1)))


def borrowed(base: Contents | None) -> Contents:
    """The points and cells of another file, for one that only refers to them by their numbers."""
    if base is None:
        raise MeshError(
            "The file holds tags or values but no mesh. Give it with the file of its mesh, as in "
            "read_mesh(mesh_file, tags=this_file) or read_field(this_file, name, mesh=read_mesh(mesh_file)). "
            "Values on quadratic cells must be saved with their mesh."
        )
    contents = Contents(base.points, base.point_numbers)
    for block in base.cell_blocks():
        contents.add(block.shape, base.point_numbers[block.nodes], block.numbers)
    return contents
