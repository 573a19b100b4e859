"""Medit's format, as text (.mesh) and binary (.meshb). An element's reference is the number of its part."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, split_by
from femlite.io.reading.files import damaged, decode, load
from femlite.io.reading.parsers.scanning import ByteStream, Stream, TextStream, sections
from femlite.io.reading.parsers.triangle import infer_boundary
from femlite.io.reading.shapes import (
    SHAPES,
    are_free,
    node_counts,
    node_weights,
    reordered_by_position,
    sides,
    unsupported,
)
from femlite.support.arrays import Array


def _indices(shape: str) -> list[list[int]]:
    """Each node of a quadratic element: twice its place along each line, and twice its weights in a simplex."""
    cell = SHAPES[shape]
    places = cell.split(2 * cell.vertices @ node_weights(shape).T)
    return np.vstack([x if len(x) == 1 else np.vstack([2 - x.sum(axis=0), x]) for x in places]).T.astype(int).tolist()


_ELEMENTS = {"edges": ("line", 2), "edgesp2": ("line", 3), "triangles": ("triangle", 3), "trianglesp2": ("triangle", 6)}
_ELEMENTS |= {"tetrahedra": ("tetrahedron", 4), "tetrahedrap2": ("tetrahedron", 10)}
_ELEMENTS |= {"quadrilaterals": ("quad", 4), "quadrilateralsq2": ("quad", 9), "prismsp2": ("prism", 18)}
_ELEMENTS |= dict.fromkeys(["prisms", "pentahedra"], ("prism", 6)) | {"hexahedraq2": ("hexahedron", 27)}
_ELEMENTS |= dict.fromkeys(["hexahedra", "hexaedra"], ("hexahedron", 8))
_REFUSED = {  # every other keyword that lists cells, by what it is refused as
    "pyramid": r"pyramids?([pq]?\d+)?",
    "polyhedron": r"polyh?(edra|edrons?)([pq]?\d+|headers|faces)?",
    "": r"((triangle|edge|segment|line|quad|quadrilateral|quadrangle|prism|wedge)s?|"
    r"(tetra|penta|hexa?)h?(edra|edrons?))([pq]?\d+)?|"
    r"(inner|boundary)?polygon(s|headers|vertices)",
}
_CORNERS = ("corners", "requiredvertices")
_ORDERINGS = {  # the indices of each node, as femlite orders them; a file may declare another order
    "edgesp2ordering": [[0], [2], [1]],
    **{
        f"{key}ordering": _indices(shape) for key, (shape, _) in _ELEMENTS.items() if key[-1] == "2" and shape != "line"
    },
}
_CODES = {3: "dimension", 4: "vertices", 5: "edges", 6: "triangles", 7: "quadrilaterals", 8: "tetrahedra", 9: "prisms"}
_CODES |= {10: "hexahedra", 13: "corners", 15: "requiredvertices", 24: "trianglesp2", 25: "edgesp2", 49: "pyramids"}
_CODES |= {46: "polyhedra", 47: "polygons", 90: "trianglesp3", 91: "trianglesp4", 92: "edgesp3", 93: "edgesp4"}
_CODES |= {125: "bezierbasis", 127: "edgesp2ordering", 129: "trianglesp2ordering", 199: "referencestrings"}
_CODES |= {27: "quadrilateralsq2", 88: "quadrilateralsq3", 89: "quadrilateralsq4", 202: "quadrilaterals6"}
_CODES |= {86: "prismsp2", 102: "prismsp3", 103: "prismsp4", 200: "prisms9", 201: "hexahedra12"}
_CODES |= {33: "hexahedraq2", 98: "hexahedraq3", 99: "hexahedraq4"} | dict.fromkeys([87, 100, 101], "pyramids")
_CODES |= {131: "quadrilateralsq2ordering", 137: "prismsp2ordering", 139: "hexahedraq2ordering"}
_CODES |= dict.fromkeys(range(203, 207), "polygons") | dict.fromkeys([207, 208], "polyhedra")
_CODES |= {30: "tetrahedrap2", 96: "tetrahedrap3", 97: "tetrahedrap4", 133: "tetrahedrap2ordering"}
_END, _LAST_CODE = 54, 217  # of libMeshb 7, whose other codes list no cells


def read(path: Path) -> Contents:
    data = load(path)
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[:4])
    text = "" if order else decode(data)
    dim, tables, corners = 3, {}, [np.zeros(0, int)]
    orders, doubts = {}, []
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
            count = stream.count()
            if keyword in ("quadrilaterals", "hexahedra") and count and not order:  # gmsh lists quadratic ones here too
                sizes = node_counts(_ELEMENTS[keyword][0])
                columns = next((("n", size) for size in sizes if stream.left == count * (size + 1)), columns)
            tables[keyword] = stream.table(count, columns, ("n", 1))
        elif keyword in _ORDERINGS:
            usual = _ORDERINGS[keyword]
            given = stream.table(stream.count(), ("n", len(usual[0])))[0].tolist()
            if sorted(given) != sorted(usual):
                raise damaged(f"The list of {keyword} does not name each node once")
            orders[keyword.removesuffix("ordering")] = [given.index(node) for node in usual]
        elif keyword == "bezierbasis":
            if stream.one():
                raise MeshError("The nodes are Bézier control points. Save the mesh with Lagrange nodes.")
        elif keyword == "referencestrings":
            doubts.append("The names under ReferenceStrings are not read. Select the parts by their numbers.")
        elif (shape := _refused_as(keyword)) is None:
            if _may_be_cells(stream, len(tables["vertices"][0]) if "vertices" in tables else np.inf):
                raise MeshError(
                    f"The file has a section of {keyword}, which femlite does not know, and which may hold cells. "
                    "Save the mesh as text (.mesh)."
                )
        elif stream.count():
            raise unsupported(shape)
    if "vertices" not in tables:
        raise damaged("There is no list of Vertices")
    points, references = tables.pop("vertices")
    contents = Contents(points, 1)
    for keyword, (nodes, tags) in tables.items():
        shape, nodes = _ELEMENTS[keyword][0], nodes[:, orders.get(keyword, slice(None))]
        if keyword not in orders and not SHAPES[shape].is_simplex:  # the format fixes no order for these
            nodes = 1 + reordered_by_position(contents.nodes.find(nodes), shape, points)
        contents.tag(contents.add(shape, nodes, np.arange(1, len(nodes) + 1)), tags[:, 0])
    shapes = {block.shape for block in contents.blocks}
    if {block.dim for block in contents.blocks} in ({2}, {3}) and len(shapes) == len(contents.blocks):
        _tag_boundary(contents, references[:, 0])
    contents.doubts += doubts
    _tag_points(contents, references[:, 0], np.concatenate(corners))
    contents.check_ending(text)
    return contents


def _refused_as(keyword: str) -> str | None:
    return next((shape or keyword for shape, pattern in _REFUSED.items() if re.fullmatch(pattern, keyword)), None)


def _may_be_cells(section: Stream, vertex_count: float) -> bool:
    """Whether a binary section is a count and that many rows, each of different vertices and a reference."""
    if not isinstance(section, ByteStream):
        return True
    words = section.read("n", section.left // np.dtype(section.types["n"]).itemsize)
    if len(words) < 4 or not 0 < 3 * int(words[0]) < len(words) or (len(words) - 1) % words[0]:
        return False
    nodes = words[1:].reshape(words[0], -1)[:, :-1]
    return bool(nodes.min() > 0 and nodes.max() <= vertex_count and (nodes != nodes[:, :1]).any(axis=1).all())


def _tag_boundary(contents: Contents, references: Array) -> None:
    """With no list of facets, references that only boundary vertices have are the labels of the boundary."""
    tables, inner = [sides(block.nodes, block.shape) for block in contents.blocks], np.zeros(len(references), bool)
    for facets in tables:
        inner[facets] = True
    for facets, free in zip(tables, are_free(tables), strict=True):
        inner[facets[free]] = False
    if inner.any() and not references[inner].any():
        listing = "Edges" if contents.blocks[0].dim == 2 else "Triangles and Quadrilaterals"
        infer_boundary(contents, list(contents.blocks), references, f"save the mesh with its {listing}")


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
    if not re.search("MeshVersionFormatted", text, re.IGNORECASE):
        kind = "MFEM's own format" if text.lstrip().startswith("MFEM") else "some other format"
        raise MeshError(f"This is not a Medit file but {kind} with the same suffix. Export the mesh as .vtk or .msh.")
    plain = re.sub('"[^"\n]*"', "", re.sub("#.*", "", text))
    for word, body in sections(plain, r"([A-Za-z](?<!\S.)[A-Za-z]{2}\w*)(?<![Nn]a[Nn])(?<![Ii]nf)(?!\S)"):
        keyword = word.lower()
        if word[0].islower() and not re.match(r"\s*\d", body):  # a word of a title, or of a file's name
            continue
        if keyword == "end":
            return
        if keyword in _CODES.values() or _refused_as(keyword):
            stream = TextStream("" if keyword == "referencestrings" else body, f"the list of {word}")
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
        elif keyword > _LAST_CODE:
            yield f"the code {keyword}", ByteStream(data[stream.position : following], 0, "the file", stream.types)
        if stream.position <= following <= len(data):
            stream.position = following
        elif keyword not in _CODES or _CODES[keyword] == "referencestrings":
            raise damaged("A section points outside the file")
