"""Nastran bulk data. An element's property is the number of its part."""

from __future__ import annotations

import os
import re
from functools import partial
from pathlib import Path

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, Numbering, split_by
from femlite.io.reading.files import beside, damaged
from femlite.io.reading.parsers.includes import with_includes
from femlite.io.reading.parsers.nastran_cards import Cards
from femlite.io.reading.shapes import SHAPES, node_counts, reordered, unsupported
from femlite.support.arrays import Array

_ELEMENTS = {  # the shape, and the fields that hold the nodes
    name: (shape, fields)
    for names, shape, fields in [
        ("CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3 CTRIA1 CTRIA2 CTRMEM CTRPLT CTRBSC CTRIA3K", "triangle", [2, 3, 4]),
        ("CTRIA6 CPLSTN6 CPLSTS6 CTRAX6 CTRIAX", "triangle", [2, 3, 4, 5, 6, 7]),
        ("CTRIAX6", "triangle", [2, 4, 6, 3, 5, 7]),
        ("CTETRA CTETRA_", "tetrahedron", list(range(2, 12))),  # the second is meshio's name for ten nodes
        ("CPENTA CPENTA_", "prism", list(range(2, 20))),
        ("CHEXA CHEXA_", "hexahedron", list(range(2, 29))),
        ("CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4 CQUAD1 CQUAD2 CQDMEM CQDPLT CQUAD4K", "quad", [2, 3, 4, 5]),
        ("CQUAD8 CPLSTN8 CPLSTS8 CQUADX8", "quad", list(range(2, 10))),
        ("CQUAD CQUADX CQUAD9", "quad", list(range(2, 11))),
        ("CBAR CBEAM CBEAM3 CROD CTUBE", "line", [2, 3]),
        ("CONROD", "line", [1, 2]),
    ]
    for name in names.split()
}
_SECTIONS = r"CTRIAX6|CTRAX.|CQUADX.|CPLST.."  # cells that may lie in the xz plane
_OTHER_CELLS = "CPYRA.*|CI?HEX.*|C(PENT|WEDGE).*|CQ(UAD|D|AX).*"
_NO_CELLS = (  # of the cards that begin with C: connectors, masses, loads, aerodynamic panels and settings
    "C(ELAS|DAMP|MASS|ONM|BUSH|BUTT|GAP|VISC|WELD|FAST|SEAM|JOINT|BEAR|HBDY|ONV|ONTACT|AERO|ORD|SET|SUP|SSCHD|LOAD|"
    "BARAO|REEP|OHESI|AMPB|Y|MFREE|MSMETH|END$|NGRNT).*"
)
_INCLUDE = re.compile(
    r"""(?im)^[ \t]*incl(?:u(?:de?)?)?(?![a-z\d_])[ \t,=]*(?:'([^']{1,1000})'|"([^"]{1,1000})"|([^$\n]*)).*"""
)
_BEGIN, _END = re.compile(r"(?im)^[ \t]*BEGIN[ \t]*BULK.*"), re.compile(r"(?im)^[ \t]*END[ \t]?DATA")
_PROPERTY_NAMES = (  # as HyperMesh, ANSA, Femap and Patran write them in comments
    r'\$HMNAME PROP[ \t]+(?P<number>\d{1,18})[ \t]*"(?P<name>[^"\n]+)"',
    r"\$ANSA_NAME(?:_COMMENT)?;(?P<number>\d{1,18});P(?:SOLID|SHELL|COMPG?|BARL?|BEAML?|ROD|TUBE);(?P<name>[^;\n]+)",
    r"\$ Femap[\w ]* Property (?P<number>\d{1,18}) : (?P<name>.+)",
    r"\$ Elements and Element Properties for region : (?P<name>.+)\nP[A-Z]+\*?[ ,]+(?P<number>\d{1,8})[ ,]",
)


def read(path: Path) -> Contents:
    text = with_includes(path, _INCLUDE, partial(_included_name, path))
    plain = re.sub(r"\$.*", "", text).upper()
    if "#" in plain or "//" in plain:
        plain = re.sub(r"(?m)^(#|//).*", "", plain)
    pieces = _BEGIN.split(plain, maxsplit=1)
    bulk, *after = _END.split(pieces[-1], maxsplit=1)
    cards = Cards(bulk)
    if "GRID" not in cards.by_name:
        raise MeshError("The file has no GRID card, so it is not a Nastran mesh. Export the bulk data with the nodes.")
    points, labels = _once(_points(cards), cards.numbers("GRID", 0, 1, int)[:, 0])
    _refuse_other_cells(cards, labels)
    tables = {
        name: cards.numbers(name, 0, 1 + max(_ELEMENTS[name][1]), int) for name in cards.by_name if name in _ELEMENTS
    }
    nodes = {name: _nodes(table, *_ELEMENTS[name]) for name, table in tables.items()}
    cells = [name for name in tables if _ELEMENTS[name][0] != "line"]
    if cells and all(re.fullmatch(_SECTIONS, name) for name in cells) and not points[:, 1].any():
        points = points[:, [0, 2, 1]]
    for name in cells:
        points, labels, nodes[name] = _with_midpoints(points, labels, nodes[name], _ELEMENTS[name][0])

    contents = Contents(points, labels)
    found = (match for pattern in _PROPERTY_NAMES for match in re.finditer(pattern, text))
    names = {int(match["number"]): match["name"].strip() for match in found}
    blocks = [contents.add(_ELEMENTS[name][0], nodes[name], table[:, 0]) for name, table in tables.items()]
    for block, (name, table) in zip(blocks, tables.items(), strict=True):
        if name != "CONROD":
            contents.tag(block, _properties(cards, name, table), {} if name == "CTRIAX6" else names, untagged=0)
    _add_sets(contents, cards, blocks)
    if not after and (len(pieces) > 1 or text.lstrip().startswith("$ Created by Gmsh")):
        contents.doubts.append("The closing line, ENDDATA, is missing, so the file may be cut off. If not, add it.")
    if after and re.search(rf"(?m)^[ \t]*({'|'.join(_ELEMENTS)}|{_OTHER_CELLS})\b", after[0]):
        contents.doubts.append("The elements after ENDDATA are left out, as in Nastran. For them, move that line.")
    contents.check_ending("" if after else text, counted=cards.last not in ("GRID", *_ELEMENTS))
    return contents


def _included_name(path: Path, line: re.Match[str]) -> str | None:
    """A name in quotes may go on over several lines. One that starts with a symbol and a colon is looked for here.

    Outside the bulk data, a file holds no mesh and need not be there.
    """
    name = "".join(piece.strip() for piece in (line[1] or line[2] or line[3]).split("\n"))
    if not name:
        raise damaged("An INCLUDE line names no file")
    name = re.sub(r"^\w{2,}:[/\\]?", "", name)
    if not os.path.isfile(beside(path, name)):
        if _BEGIN.search(line.string, line.end()) and not _BEGIN.search(line.string, 0, line.start()):
            return None
        if _END.search(line.string, 0, line.start()):
            return None
    return name


def _refuse_other_cells(cards: Cards, grids: Array) -> None:
    """A card of an unknown name is a cell if it starts with C and has a node where an element has its first."""
    for name in [*cards.by_name, *(f"{name} " for name in cards.indented & {"GRID", *_ELEMENTS})]:
        if name in ("GRID", *_ELEMENTS):
            continue
        if name.startswith(("=", "BEGIN")):
            raise MeshError(
                "Replicated cards (=) and superelements cannot be read. Export the model as one plain deck."
            )
        if name.partition(" ")[0].rstrip("*") in ("GRID", *_ELEMENTS):
            raise MeshError(f"The card {name!r} is out of line. Give each field 8 columns, or separate them by commas.")
        if re.fullmatch(_OTHER_CELLS, name):
            raise unsupported("pyramid" if name.startswith("CPYRA") else name)
        if name.startswith("C") and not re.fullmatch(_NO_CELLS, name):
            first = [int(field) for field in cards.fields(name, 2, 1).ravel() if field.isdigit() and len(field) < 18]
            if np.isin(first, grids).any():
                raise unsupported(name)


def _once(points: Array, labels: Array) -> tuple[Array, Array]:
    """Without the GRID cards that repeat an earlier one exactly, which Nastran allows."""
    _, first, copy_of = np.unique(labels, return_index=True, return_inverse=True)
    original = first[copy_of]
    kept = (original == np.arange(len(labels))) | (points != points[original]).any(axis=1)
    return points[kept], labels[kept]


def _nodes(table: Array, shape: str, fields: list[int]) -> Array:
    """Nastran's solids have no nodes on their faces. gmsh writes those too, and then all in its own order."""
    nodes, count = table[:, fields], node_counts(shape)[1]
    if SHAPES[shape].dim < 3:
        return nodes
    return reordered(nodes, shape, "gmsh") if nodes[:, count:].any() else reordered(nodes[:, :count], shape, "nastran")


def _with_midpoints(points: Array, labels: Array, nodes: Array, shape: str) -> tuple[Array, Array, Array]:
    """A blank midside node makes its edge straight. If others are given, it gets a point halfway along."""
    size, with_edges, _ = node_counts(shape)
    if not nodes[:, size:].any():
        return points, labels, nodes[:, :size]
    nodes = nodes if nodes[:, with_edges:].any() else nodes[:, :with_edges]
    for column, corners in zip(range(size, nodes.shape[1]), SHAPES[shape].outline, strict=False):
        if len(rows := np.flatnonzero(nodes[:, column] == 0)):
            find = Numbering(labels).find
            middles = points[find(nodes[rows][:, corners])].mean(axis=1)
            if column == with_edges:  # the centre of a quadrilateral follows its edges
                middles = 2 * points[find(nodes[rows, size:column])].mean(axis=1) - middles
            nodes[rows, column] = fresh = max(labels.max(), nodes.max()) + 1 + np.arange(len(rows))
            points, labels = np.concatenate([points, middles]), np.concatenate([labels, fresh])
    return points, labels, nodes


def _properties(cards: Cards, name: str, table: Array) -> Array:
    """A blank property is that of BAROR or BEAMOR, or else the one with the element's own number, if there is one."""
    given = np.abs(table[:, 1])
    if given.all():
        return given
    if (defaults := f"{name[1:]}OR") in cards.by_name and (common := cards.numbers(defaults, 1, 1, int)[0, 0]):
        return np.where(given, given, common)
    kinds = [
        kind for kind in cards.by_name if re.fullmatch("P(L?SOLID|SHELL|COMPG?|L?PLANE|BARL?|BEAML?|ROD|TUBE)", kind)
    ]
    defined = [number for kind in kinds for number in cards.numbers(kind, 0, 1, int)[:, 0]]
    return np.where(given, given, table[:, 0] * np.isin(table[:, 0], defined))


def _add_sets(contents: Contents, cards: Cards, blocks: list[Block]) -> None:
    """A list of nodes or elements, with THRU for ranges, is the part "SET 7"."""
    unclear = [words[0] for words in cards.words("SET1") if words]
    for words in (words for name in ("SET3", "SET") for words in cards.words(name) if len(words) > 2):
        listed = " ".join(words[2:]).removeprefix("LIST ") + " "
        if words[1] not in ("GRID", "ELEM") or not re.fullmatch(r"(\d{1,18} (THRU \d{1,18} )?)+", listed):
            unclear.append(words[0])
            continue
        ranges = np.array([(a, b or a) for a, b in re.findall(r"(\d+)(?: THRU (\d+))?", listed)]).astype(np.int64)
        if words[1] == "GRID":
            contents.node_sets.setdefault(f"SET {words[0]}", []).append(_within(contents.point_numbers, ranges))
        for block in blocks if words[1] == "ELEM" else ():
            if len(rows := _within(block.numbers, ranges)):
                contents.group(block, f"SET {words[0]}", None, rows)
    if unclear:
        contents.doubts.append(
            f"The sets {', '.join(unclear[:10])} are left out, as they do not say that they list nodes or elements. "
            "If you need one as a part, write it as a SET3 card of GRID or ELEM."
        )


def _within(labels: Array, ranges: Array) -> Array:
    """The positions of the labels that lie in any of the (ranges, 2) first and last numbers."""
    first, last = np.sort(np.sort(ranges, axis=1), axis=0).T
    return np.flatnonzero(np.searchsorted(first, labels, side="right") > np.searchsorted(last, labels))


def _points(cards: Cards) -> Array:
    """The grid points in the basic coordinate system."""
    points, systems = cards.numbers("GRID", 2, 3), cards.numbers("GRID", 1, 1, int)[:, 0]
    if "GRDSET" in cards.by_name:
        systems[cards.fields("GRID", 1, 1)[:, 0] == b""] = cards.numbers("GRDSET", 1, 1, int)[0, 0]
    definitions = {}  # of each system: its kind, the system it is given in, its origin, a point on z and one in xz
    for name in cards.by_name.keys() & {"CORD2R", "CORD2C", "CORD2S"}:
        if np.diff(cards.by_name[name]).min() < 11:
            raise damaged(f"A {name} card lacks its second line")
        for (number, parent), given in zip(cards.numbers(name, 0, 2, int), cards.numbers(name, 2, 9), strict=True):
            definitions[number] = name[-1], parent, given.reshape(3, 3)

    def to_basic(x: Array, system: int, depth: int = 0) -> Array:
        if system == 0:
            return x
        if system not in definitions or depth > 50:
            raise MeshError(
                f"Nodes are given in the coordinate system {system}, which no CORD2R, CORD2C or CORD2S card defines. "
                "Export the mesh in the basic system."
            )
        kind, parent, given = definitions[system]
        radius, first, second = x[:, 0], np.radians(x[:, 1]), np.radians(x[:, 2])
        if kind == "C":
            x = np.column_stack([radius * np.cos(first), radius * np.sin(first), x[:, 2]])
        elif kind == "S":
            across = radius * np.sin(first)
            x = np.column_stack([across * np.cos(second), across * np.sin(second), radius * np.cos(first)])
        origin, on_z, in_xz = to_basic(given, parent, depth + 1)
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        return origin + x @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))

    for system, rows in split_by(systems):
        points[rows] = to_basic(points[rows], system)
    return points
