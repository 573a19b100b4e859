"""Nastran bulk data in small, large and free fields. An element's property is the number of its part."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from femlite.arrays import Array
from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, split_by, unsupported
from femlite.io.reading.files import damaged, with_includes
from femlite.io.reading.scanning import numbers

_ELEMENTS = dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"], ("triangle", 3))
_ELEMENTS |= dict.fromkeys(["CTRIA6", "CPLSTN6", "CPLSTS6", "CTRAX6"], ("triangle", 6))
_ELEMENTS |= dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE", "CONROD"], ("line", 2))
_REFUSED = {"solid": "C(TETRA|HEXA|PENTA|PYRA).*", "quad": "CQUAD.*|CSHEAR|CPLST.[48]", "CTRIAX": "CTRIAX6?"}
_INCLUDE = re.compile(r"""(?im)^include[ \t]+['"]?([^'"\n]+).*""")
_FREE_FIELDS = re.compile(rb"(?m)^([^,\n]*)" + rb",?([^,\n]*)" * 8 + rb".*\n")
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[-+]\d)")  # 1.5-3 is 1.5e-3
_LONGEST_FIELD = 32


def read(path: Path) -> Contents:
    text = with_includes(path, _INCLUDE)
    pieces = re.split(r"(?m)^[ \t]*BEGIN[ \t]+BULK.*", re.sub(r"\$.*", "", text).upper(), maxsplit=1)
    bulk, closed, _ = pieces[-1].partition("ENDDATA")
    cards = _Cards(bulk)
    if "GRID" not in cards.by_name:
        raise MeshError("The file has no GRID card, so it is not a Nastran mesh. Export the bulk data with the nodes.")
    if not closed and (len(pieces) > 1 or text.lstrip().startswith("$ Created by Gmsh")):
        raise damaged("The closing line, ENDDATA, is missing")
    contents = Contents(_points(cards), cards.numbers("GRID", 0, 1, int)[:, 0])
    for name in cards.by_name:
        if name in _ELEMENTS:
            (shape, size), has_property = _ELEMENTS[name], name != "CONROD"
            table = cards.numbers(name, 0, 1 + has_property + size, int)
            contents.tag(
                contents.add(shape, table[:, -size:], table[:, 0]), np.abs(table[:, 1]) * has_property, untagged=0
            )
        elif name.startswith(("=", "BEGIN")):
            raise MeshError(
                "Replicated cards (=) and superelements cannot be read. Export the model as one plain deck."
            )
        elif name.partition(" ")[0] in ("GRID", *_ELEMENTS) and name != "GRID":
            raise MeshError(f"The card {name!r} is out of line. Give each field 8 columns, or separate them by commas.")
        for shape, pattern in _REFUSED.items():
            if re.fullmatch(pattern, name):
                raise unsupported(shape)
    contents.check_ending("" if closed else text, counted=False)
    return contents


def _points(cards: _Cards) -> Array:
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


class _Cards:
    """The data fields of all cards in one row, whatever their width and however many lines a card takes."""

    def __init__(self, bulk: str) -> None:
        lines = np.array(re.findall(rb"(?m)^.*\S", bulk.expandtabs(8).encode("ascii", "replace")), object)
        columns = lines.astype("S72").view(np.uint8).reshape(-1, 72)
        free = (columns[:, :10] == ord(",")).any(axis=1)
        table = np.zeros((len(lines), 9), f"S{_LONGEST_FIELD if free.any() else 16}")  # a name and eight fields a line
        table[:] = columns.view("S8")
        split = np.array(_FREE_FIELDS.findall(b"\n".join([*lines[free], b""])), f"S{_LONGEST_FIELD + 1}").reshape(-1, 9)
        table[free] = split = np.char.strip(split)
        if (np.char.str_len(split) > _LONGEST_FIELD).any():
            raise damaged(f"A field has more than {_LONGEST_FIELD} characters")
        large = np.char.find(table[:, 0], b"*") >= 0
        table[large & ~free, 1:5] = columns[large & ~free, 8:].copy().view("S16")
        names = np.char.strip(table[:, 0], b" ")
        continues = np.isin(names.astype("S1"), [b"", b"+", b"*"])

        widths = np.where(large, 4, 8)
        self._fields = np.append(table[:, 1:][np.arange(8) < widths[:, None]], b"")
        starts = (np.cumsum(widths) - widths)[~continues]
        spans = np.column_stack([starts, np.append(starts[1:], widths.sum())[: len(starts)]])
        self.by_name = {name.decode(): spans[rows] for name, rows in split_by(np.char.rstrip(names[~continues], b"* "))}

    def fields(self, name: str, first: int, count: int) -> Array:
        """(cards, count) texts, which are empty past the end of a card."""
        start, stop = self.by_name[name].T[:, :, None]
        places = start + first + np.arange(count)
        return np.char.strip(self._fields[np.where(places < stop, places, -1)])

    def numbers(self, name: str, first: int, count: int, dtype: type = float) -> Array:
        """(cards, count) numbers, where a blank field is 0."""
        fields = self.fields(name, first, count)
        text = b" ".join(np.where(fields == b"", b"0", fields).ravel().tolist())
        values = numbers(_BARE_EXPONENT.sub(b"e", text) if dtype is float else text, f"the {name} cards", dtype)
        if values.size != fields.size:
            raise damaged(f"The fields of a {name} card are out of line")
        return values.reshape(fields.shape)
