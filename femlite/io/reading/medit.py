"""Medit's format, as text (.mesh) and binary (.meshb). An element's reference is the number of its part."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femlite.arrays import Array
from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, split_by, unsupported
from femlite.io.reading.files import damaged, decode, load
from femlite.io.reading.scanning import ByteStream, Stream, TextStream, sections

_ELEMENTS = {"edges": ("line", 2), "edgesp2": ("line", 3), "triangles": ("triangle", 3), "trianglesp2": ("triangle", 6)}
_REFUSED = re.compile(r"(quadrilaterals|tetrahedra|hexah?edra|prisms|pyramids|pentahedra|triangles(?=p))([pq]\d)?")
_CORNERS = ("corners", "requiredvertices")
_CODES = {3: "dimension", 4: "vertices", 5: "edges", 6: "triangles", 7: "quadrilaterals", 8: "tetrahedra", 9: "prisms"}
_CODES |= {10: "hexahedra", 13: "corners", 15: "requiredvertices", 24: "trianglesp2", 25: "edgesp2", 49: "pyramids"}
_END = 54


def read(path: Path) -> Contents:
    data = load(path)
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[:4])
    text = "" if order else decode(data)
    dim, tables, corners = 3, {}, [np.zeros(0, int)]
    for keyword, stream in _binary(data, order) if order else _text(text):
        if keyword == "dimension":
            dim = stream.one()
            if dim not in (1, 2, 3):
                raise damaged(f"The dimension is given as {dim}")
        elif keyword in _CORNERS:
            corners.append(stream.read("n", stream.count()))
        elif keyword == "vertices" or keyword in _ELEMENTS:
            if keyword in tables:
                raise damaged(f"There are two lists of {keyword}")
            columns = ("d", dim) if keyword == "vertices" else ("n", _ELEMENTS[keyword][1])
            tables[keyword] = stream.table(stream.count(), columns, ("n", 1))
        elif stream.count():
            raise unsupported({"qua": "quad", "tri": keyword}.get(keyword[:3], "solid"))
    if "vertices" not in tables:
        raise damaged("There is no list of Vertices")
    points, references = tables.pop("vertices")
    contents = Contents(points, 1)
    for keyword, (nodes, tags) in tables.items():
        contents.tag(contents.add(_ELEMENTS[keyword][0], nodes, np.arange(1, len(nodes) + 1)), tags[:, 0])
    _tag_points(contents, references[:, 0], np.concatenate(corners))
    contents.check_ending(text)
    return contents


def _tag_points(contents: Contents, references: Array, corners: Array) -> None:
    """Most vertices only repeat the reference of their curve or surface. Corners and a line's ends have their own."""
    chosen = contents.nodes.find(corners)
    if contents.blocks and all(block.shape == "line" for block in contents.blocks):
        ends = np.concatenate([block.nodes[:, :2].ravel() for block in contents.blocks])
        chosen = np.union1d(chosen, np.flatnonzero(np.bincount(ends) == 1))
    for number, rows in split_by(references[chosen]):
        if number:
            contents.group(contents.add("point", chosen[rows, None] + 1), None, number)


def _text(text: str) -> Iterator[tuple[str, Stream]]:
    if "MeshVersionFormatted" not in text:
        kind = "MFEM's own format" if text.lstrip().startswith("MFEM") else "some other format"
        raise MeshError(f"This is not a Medit file but {kind} with the same suffix. Export the mesh as .vtk or .msh.")
    for word, body in sections(re.sub("#.*", "", text), r"([A-Z](?<!\S.)[A-Za-z]{2}\w*)(?<!NaN)(?<!Inf)(?!\S)"):
        keyword = word.lower()
        if keyword == "end":
            return
        if keyword in _CODES.values() or _REFUSED.fullmatch(keyword):
            stream = TextStream(body, f"the list of {word}")
            yield keyword, stream
            stream.finish()


def _binary(data: bytes, order: str) -> Iterator[tuple[str, Stream]]:
    """Each keyword is followed by the position of the next."""
    stream = ByteStream(data, 4, "the file", {"i": f"{order}i4"})
    version = stream.one()
    for kind, code, wide in [("d", "f", version > 1), ("p", "i", version > 2), ("n", "i", version > 3)]:
        stream.types[kind] = f"{order}{code}{8 if wide else 4}"
    while (keyword := stream.one()) != _END:
        following = stream.one("p")
        if keyword in _CODES:
            yield _CODES[keyword], stream
        elif stream.position <= following <= len(data):
            stream.position = following
        else:
            raise damaged("A section points outside the file")
