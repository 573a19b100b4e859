"""AVS's unstructured cell data, as LaGriT and deal.II write them. A cell's material is the number of its part.

meshio drops the numbers of nodes and cells, and fails on data for cells of two kinds.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from femlite.io.reading.contents import Contents, Data, Numbering, Samples, StoredField
from femlite.io.reading.files import damaged, decode, load, without_numpy_types
from femlite.io.reading.parsers.scanning import Rows
from femlite.io.reading.shapes import reordered_by_position, unsupported
from femlite.support.arrays import Array

_SHAPES = {"pt": "point", "line": "line", "line2": "line", "tri": "triangle", "tri2": "triangle"}
_SHAPES |= {"tet": "tetrahedron", "tet2": "tetrahedron"}
_SHAPES |= {"quad": "quad", "quad2": "quad", "prism": "prism", "prism2": "prism"}
_SHAPES |= {"hex": "hexahedron", "hex2": "hexahedron"}
_KIND = re.compile(r"(?<!\S)[A-Za-z]\w*")


def read(path: Path) -> Contents:
    text = decode(without_numpy_types(load(path)))
    lines = iter(re.findall(r"(?m)^[ \t]*[^\s#].*", text))
    points, cells, on_points, on_cells = Rows(next(lines, ""), "the header", int).pop(4)[:4]
    nodes = Rows("\n".join(_take(lines, points, "nodes")), "the nodes")
    contents = Contents(nodes.floats(1, min(int(nodes.widths.max(initial=4)) - 1, 3)), nodes.column(0))
    labels = [np.zeros(0, int)]
    for kind, run in groupby(_take(lines, cells, "cells"), _kind):
        if kind not in _SHAPES:
            raise unsupported("pyramid" if kind.startswith("pyr") else repr(kind))
        rows = Rows(_KIND.sub("", "\n".join(run)), "the cells", int)
        labels.append(rows.column(0))
        shape, table = _SHAPES[kind], rows.integers(2, max(int(rows.widths.max()) - 2, 1))
        if shape != "triangle":
            table = contents.point_numbers[reordered_by_position(contents.nodes.find(table), shape, contents.points)]
        block = contents.add(shape, table, rows.column(0))
        contents.tag(block, rows.column(1))
    contents.fields = partial(_fields, contents, list(lines), np.concatenate(labels), on_points > 0, on_cells > 0)
    contents.check_ending(text)
    contents.join_copies()
    return contents


def _take(lines: Iterator[str], count: int, what: str) -> list[str]:
    taken = list(islice(lines, np.clip(count, 0, 2**31)))
    if len(taken) != count:
        raise damaged(f"There should be {count} lines of {what}, but there are {len(taken)}")
    return taken


def _kind(line: str) -> str:
    if not (found := _KIND.search(line)):
        raise damaged("A cell does not say what kind it is")
    return found[0].lower()


def _fields(contents: Contents, rest: list[str], labels: Array, on_points: bool, on_cells: bool) -> list[StoredField]:
    """For the nodes, then the cells: the sizes of the fields, a line with the name of each, and the values."""
    lines, fields = iter(rest), list[StoredField]()
    for numbering in [contents.nodes] * on_points + [Numbering(labels, "cell")] * on_cells:
        sizes = Rows(next(lines, ""), "the data", int).pop(2)[1:]
        names = [line.partition(",")[0].strip() for line in _take(lines, len(sizes), "names")]
        rows = Rows("\n".join(_take(lines, len(numbering.numbers), "data")), "the data")
        places, start = numbering.find(rows.column(0)), 1
        for name, size in zip(names, sizes, strict=True):
            values, start = rows.floats(start, max(size, 1)), start + size
            samples = Samples(values if numbering is contents.nodes else values[:, None], places)
            taken = any(field.name == name for field in fields)
            fields.append(StoredField(name + " (cells)" * taken, None, partial(Data, contents, [samples])))
    return fields
