"""The files of Triangle and TetGen: .node and .ele, with markers from .face, .edge or .poly where they exist.

Chaste writes its meshes, also those of intervals, in the same form.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, split_by
from femlite.io.reading.files import beside, damaged, decode, load
from femlite.io.reading.parsers.scanning import Rows, whole
from femlite.io.reading.shapes import (
    are_free,
    face_shape,
    node_counts,
    reordered,
    reordered_by_position,
    sides,
    unsupported,
)
from femlite.support.arrays import Array


def read(path: Path) -> Contents:
    files = {kind: beside(path, f"{path.stem}.{kind}") for kind in ("node", "ele", "face", "edge", "poly")}
    texts = {kind: decode(load(file)) for kind, file in files.items() if kind in ("node", "ele") or file.is_file()}
    if any(re.match(r"[\d\s]+BIN\b", text) for text in texts.values()):
        raise MeshError("This is the binary form of Chaste's files, which femlite does not read. Write them as text.")
    tables = {kind: Rows(re.sub("#.*", "", text).replace(",", " "), files[kind].name) for kind, text in texts.items()}

    nodes = tables["node"]
    count, dim, attributes, marked = _header(nodes, [2, 0, 0])
    if dim not in (1, 2, 3):
        raise damaged(f"{nodes.what} gives the dimension as {dim}")
    contents = Contents(nodes.expect(count).floats(1, dim), nodes.column(0))
    markers = nodes.column(1 + dim + attributes) if marked else np.zeros(count, int)

    elements = tables["ele"]
    count, size, attributes = _header(elements, [3, 0])
    shape = "line" if dim == 1 or size == 2 else "tetrahedron" if dim == 3 and size in (4, 10) else "triangle"
    if size not in node_counts(shape):
        raise unsupported(f"{shape} with {size} nodes")
    table = reordered(elements.expect(count).integers(1, size), shape, "triangle")
    if shape == "tetrahedron":  # TetGen's order of midside nodes depends on its version
        table = contents.point_numbers[reordered_by_position(contents.nodes.find(table), shape, contents.points)]
    cells = contents.add(shape, table, elements.column(0))
    if attributes:
        regions = elements.floats(size + attributes, 1)[:, 0]  # that of a region comes after any others
        if (regions == np.round(regions)).all():
            contents.tag(cells, whole(regions, elements.what))
        else:
            contents.doubts.append("The attributes of the cells are not whole numbers, so they make no regions.")

    if shape == "triangle" and not _add_segments(contents, tables):
        infer_boundary(contents, [cells], markers, "keep Triangle's .poly or .edge output (option -e) beside this file")
    if shape == "tetrahedron":
        _add_marked(contents, tables.get("edge"), "line", size)
        if not _add_marked(contents, tables.get("face"), "triangle", size):
            infer_boundary(contents, [cells], markers, "keep TetGen's .face output beside this file")
    contents.node_sets = {number: [rows] for number, rows in split_by(markers) if number}
    for text in texts.values():
        contents.check_ending(text.rpartition("\n")[2].partition("#")[0])
    return contents


def _header(rows: Rows, defaults: list[int]) -> list[int]:
    """A count, and further numbers that may be left out."""
    header = rows.pop()
    return (header + defaults[len(header) - 1 :])[: 1 + len(defaults)]


def _add_segments(contents: Contents, tables: dict[str, Rows]) -> bool:
    """Tag the marked edges, if a file lists them. A .poly with vertices of its own is input, not output."""
    for kind in ("edge", "poly"):
        if kind in tables and (kind == "edge" or tables[kind].pop()[0] == 0):
            rows = tables[kind]
            count, marked = _header(rows, [0])
            if not 0 <= count <= len(rows):
                rows.expect(count)
            if marked:
                table = rows.integers(1, 3, slice(count))
                if kind == "edge" and (rows.widths[:count] == 5).all():  # Chaste puts a midpoint before the marker
                    table[:, 2] = rows.column(4, slice(count))
                contents.tag(contents.add("line", table[:, :2]), table[:, 2], untagged=0)
                return True
    return False


def _add_marked(contents: Contents, rows: Rows | None, shape: str, cell_size: int) -> bool:
    """Tag TetGen's faces or edges, if they are marked. Midside nodes may precede the marker, and neighbours follow."""
    if rows is None:
        return False
    count, marked = _header(rows, [0])
    if not marked or not len(rows.expect(count)):
        return False
    linear, quadratic, _ = node_counts(shape)
    size = quadratic if cell_size == 10 and rows.widths.min() > 1 + quadratic else linear
    contents.tag(contents.add(shape, rows.integers(1, linear)), rows.column(1 + size), untagged=0)
    return True


def infer_boundary(contents: Contents, blocks: list[Block], markers: Array, advice: str) -> None:
    """Give each boundary facet the marker that its corners share. An edge with a midpoint takes that one's."""
    if not markers.any():
        return
    tables, dim, unclear = [sides(block.nodes, block.shape) for block in blocks], blocks[0].dim, 0
    for block, facets, outer in zip(blocks, tables, are_free(tables), strict=True):
        middles = block.nodes[:, block.cell.vertex_count :][:, : facets.shape[1]]
        given = markers[middles[outer][:, None] if dim == 2 and middles.size else facets[outer]]
        agree = (given == given[:, :1]).all(axis=1)
        added = contents.add(face_shape(facets.shape[2]), contents.point_numbers[facets[outer]])
        contents.tag(added, given[:, 0] * agree, untagged=0)
        unclear += int(np.count_nonzero(~agree & given.all(axis=1)))
    if unclear:
        noun = "edges" if dim == 2 else "faces"
        contents.doubts.append(
            f"{unclear} boundary {noun} join nodes with different markers, and are in no part. For the markers of the "
            f"{noun} themselves, {advice}."
        )
