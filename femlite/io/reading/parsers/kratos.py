"""Kratos's model parts (.mdpa). meshio drops their parts, and takes the numbers of nodes for their places."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, Data, Samples, StoredField
from femlite.io.reading.files import damaged, decode, load, without_numpy_types
from femlite.io.reading.matching import look_up
from femlite.io.reading.parsers.scanning import Rows, numbers
from femlite.io.reading.shapes import SOLIDS, refuse_others, reordered_by_position, unsupported

_ENTITIES = ("Elements", "Conditions", "Geometries")


def read(path: Path) -> Contents:
    sections = list(_sections(re.sub("//.*", "", decode(without_numpy_types(load(path))))))
    nodes = Rows("\n".join(body for kind, _, _, body in sections if kind == "Nodes"), "the nodes")
    if not len(nodes):
        raise MeshError("This is not a Kratos model part with nodes. Export the mesh again.")
    contents = Contents(nodes.floats(1, 3), nodes.column(0))
    blocks: dict[str, list[Block]] = {kind: [] for kind in _ENTITIES}
    for kind, name, _, body in sections:
        if kind in _ENTITIES and len(rows := Rows(body, f"the {kind.lower()}", int)):
            first = 1 if kind == "Geometries" else 2
            size = int(rows.widths.max()) - first
            shape, table = _shape(kind, name, size), rows.integers(first, size)
            if shape in ("prism", "hexahedron"):  # Kratos and meshio differ in the quadratic ones
                table = contents.point_numbers[
                    reordered_by_position(contents.nodes.find(table), shape, contents.points)
                ]
            block = contents.add(shape, table, rows.column(0))
            blocks[kind].append(block)
            if first == 2:
                contents.tag(block, rows.column(1), untagged=0)
    for kind, _, part, body in sections:
        if kind == "SubModelPartNodes":
            members = contents.nodes.find(numbers(body, f"the part {part}", int))
            contents.node_sets.setdefault(part, []).append(members)
        for block in blocks.get(kind.removeprefix("SubModelPart"), ()) if kind not in _ENTITIES else ():
            if (chosen := np.isin(block.numbers, numbers(body, f"the part {part}", int))).any():
                contents.group(block, part, None, chosen)
    contents.fields = lambda: [
        StoredField(name, None, partial(_data, contents, body, blocks["Elements"] if kind == "ElementalData" else None))
        for kind, name, _, body in sections
        if kind in ("NodalData", "ElementalData")
    ]
    return contents


def _sections(text: str) -> Iterator[tuple[str, str, str, str]]:
    """The kind and name of each section, the dotted name of the part that it is in, and its own text."""
    pieces = re.split(r"(?m)^[ \t]*(Begin|End)[ \t]+(\w+)(.*)", text)
    parts: list[str] = []
    if pieces[1::4].count("Begin") != pieces[1::4].count("End"):
        raise damaged("A section has no end")
    for word, kind, name, body in zip(*(pieces[start::4] for start in range(1, 5)), strict=True):
        if kind == "SubModelPart":
            parts = [*parts, name.strip()] if word == "Begin" else parts[:-1]
        elif word == "Begin":
            yield kind, name.strip(), ".".join(parts), body


def _shape(kind: str, name: str, size: int) -> str:
    """Names end in the dimension of space and the number of nodes, as Element2D3N does."""
    is_line = re.search("Line(?!ar)|Beam|Truss|Cable", name) or (kind == "Conditions" and "2D" in name)
    if size < 3 or (is_line and not re.search("Triangle|Quadrilateral", name)):
        return "point" if size == 1 else "line"
    flat = re.search("Shell|Membrane|Surface|Triangle|Quad(?!ratic)", name) or kind == "Conditions"
    if size in (3, 9) or "2D" in name or (flat and not re.search("(?i)Tetra|Hexa|Prism|SolidShell", name)):
        if size not in (3, 4, 6, 8, 9):
            raise unsupported(repr(name))
        return "triangle" if size in (3, 6) else "quad"
    refuse_others([shape := SOLIDS.get(size, repr(name))])
    return shape


def _data(contents: Contents, body: str, blocks: list[Block] | None) -> Data:
    """Lines of a number, for a node whether it is fixed, and a value such as 2.5 or [3](1, 2, 0).

    meshio leaves out whether a node is fixed, and writes a vector as bare numbers.
    """
    rows = Rows(re.sub(r"\[[\d, ]*\]|[(),]", " ", body), "the data")
    flagged = len(re.findall(r"(?m)^[ \t]*\d+[ \t]+[01][ \t]+(?:\[.*|\S+[ \t]*)$", body))
    first = 2 if blocks is None and flagged == len(rows) else 1
    values = rows.floats(first, max(int(rows.widths.max(initial=0)) - first, 1))
    if blocks is None:
        return Data(contents, [Samples(values, contents.nodes.find(rows.column(0)))])
    places = [(look_up(rows.column(0), block.numbers), block.ids) for block in blocks]
    return Data(contents, [Samples(values[found[found >= 0], None], ids[found >= 0]) for found, ids in places])
