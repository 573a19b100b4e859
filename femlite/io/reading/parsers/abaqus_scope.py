"""The nodes, elements and sets of one Abaqus part, one instance, or the model around them."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Numbering
from femlite.io.reading.files import damaged
from femlite.io.reading.parsers.abaqus_keywords import Options, not_followed, spelled_out, squeezed
from femlite.io.reading.parsers.scanning import Rows, numbers
from femlite.io.reading.shapes import DIMENSIONS, SHAPES, are_free, sides, unsupported
from femlite.support.arrays import Array

Entry: TypeAlias = tuple["Scope", Array, int]  # whose nodes or elements, their positions, and which face of them

_PLANE = "CPS|CPEG?|CG?AX|[DA]?C2D|[DA]CAX|EMC2D|WARP2D|S|DS|(SF)?M3D|[RF]3D"
_SHAPES = {
    "triangle": rf"({_PLANE}|STRI)(3|6|65)[A-Z]*",
    "quad": rf"({_PLANE}|DCC2D|DCCAX)[489][A-Z]*5?|COH(2D|AX)4T?",
    "line": r"([TRF][23]D|RB[23]D|(D|A|DC)C1D|(B|PIPE)[23]|(D?S|(SF)?MG?|R|F|DCC)AX)[123][A-Z]*|FRAME[23]D",
    "tetrahedron": r"([A-Z]*C|Q)3D(4|10)[A-Z]*",
    "pyramid": r"[A-Z]*C3D(5|13)[A-Z]*",
    "prism": r"([A-Z]*C|Q)3D(6|15|18)[A-Z]*|SC6RT?|COH3D6T?",
    "hexahedron": r"([A-Z]*C|Q)3D(8|20|27)[A-Z]*|SC8RT?|CSS8|COH3D8T?",
    "other": r"[A-Z]*(C|COH|CIN)3D\d.*|SC\d.*|(COH2D|COHAX|CINP[SE]|CINAX)\d.*",  # refused under their own names
    # These are not geometry, and only their first node is kept.
    "point": r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT)[12A]|CONN[23]D2|DCOUP[23]D|D?GAP[A-Z]*|JOINT(C|[23]D)",
}
_THREE_NODES = r".*D3[A-Z]*|(B.|PIPE.|.*[SMG]AX)2[A-Z]*"  # lines with a node between their ends
_FIELD = re.compile(r'(?:"[^"\n]*"|[^,"\n])+')
ENDS = (7, 8)  # of a line, numbered after the six faces of a hexahedron
_FREE = -1  # all faces that belong to no other element
_FACES = {f"S{k}": k for k in range(1, 7)} | {f"E{k}": k for k in range(1, 5)} | {"END1": 7, "END2": 8}
_FACES |= {"SPOS": 0, "SNEG": 0, "": _FREE, "EDGE": _FREE}
_COMBINATIONS: dict[str, Callable[[Array, Array], Array]] = {
    "union": np.union1d,
    "intersection": np.intersect1d,
    "difference": np.setdiff1d,
}
_BLANK = re.compile(r"[,\n][ \t]*,")
_NONE = np.zeros(0, int)


@dataclass
class Members:
    name: str
    entries: list[Entry] = field(default_factory=list)
    hidden: bool = False


class Motion(NamedTuple):
    matrix: Array = np.eye(3)
    shift: Array = np.zeros(3)

    def apply(self, points: Array) -> Array:
        return points @ self.matrix.T + self.shift


def shape_of(kind: str) -> str | None:
    """The shape of an element type."""
    return next((shape for shape, pattern in _SHAPES.items() if re.fullmatch(pattern, squeezed(kind).upper())), None)


def _node_count(kind: str) -> int:
    """The first number in the name of a type, after any dimension. STRI65 has six nodes, and C3D15V eighteen."""
    return int(re.findall(r"\d+", re.sub(r"[23]D(?=\d)", "", kind).replace("65", "6").replace("15V", "18"))[0])


def data_rows(body: str, what: str, dtype: type = float) -> Rows:
    """Lines of numbers, in which a blank field before a comma is 0."""
    if found := re.search(r"<\w+>", body) if "<" in body else None:
        raise MeshError(
            f"In {what} stands the parameter {found[0]}, and femlite does not evaluate *Parameter. Read the .pes "
            "file that Abaqus makes from this one, renamed to .inp."
        )
    if dtype is float:
        body = re.sub(r"(?m)(^|,)[ \t]*(?=,[ \t,]*[^\s,])", r"\g<1>0", body) if _BLANK.search(body) else body
    return Rows(body.replace(",", " "), what, dtype)


class Scope:
    def __init__(self, doubts: list[str], name: str = "") -> None:
        self.name, self._doubts = name, doubts
        self.nodes: list[tuple[Array, Array]] = []  # numbers, coordinates
        self.elements: list[tuple[str, Array, Array]] = []  # shape, nodes, numbers
        self.sets: dict[tuple[str, str], Members] = {}  # by kind and squeezed name
        self.instances: dict[str, Scope] = {}
        self.system = self._placement = Motion()  # of the nodes still to come; of the whole instance
        self._definitions: list[tuple[str, Options, str | Array]] = []  # of sets, which may precede their members
        self._links: list[int] = []  # the numbers of springs and the like between instances

    def instance(self, name: str, placement: Motion) -> Scope:
        copy = Scope(self._doubts, name)
        copy.nodes, copy.elements, copy._definitions = list(self.nodes), list(self.elements), list(self._definitions)
        copy._placement = placement
        return copy

    def points(self) -> Array:
        return self._placement.apply(np.concatenate([np.zeros((0, 3)), *(points for _, points in self.nodes)]))

    @cached_property
    def node_numbering(self) -> Numbering:
        return Numbering(np.concatenate([_NONE, *(labels for labels, _ in self.nodes)]))

    @cached_property
    def element_numbering(self) -> Numbering:
        return Numbering(np.concatenate([_NONE, *(labels for *_, labels in self.elements)]), "element")

    def read(self, keyword: str, options: Options, body: str) -> None:
        """Take in one keyword with its data lines. Those that say nothing about the mesh are passed over."""
        if keyword == "node":
            labels = self._nodes(body, options.get("system", "R"))
            self._definitions.append(("nset", {"nset": options.get("nset", "")}, labels))
        elif keyword == "element":
            self._definitions.append(("elset", options, self._elements(body, squeezed(options["type"]).upper())))
        elif keyword in ("nset", "elset", "surface") or (keyword == "section" and options.get("material")):
            self._definitions.append((keyword, options, body))

    def drop_redefined(self) -> None:
        """Of the nodes or elements that have one number, the last counts."""
        kept = self._last([labels for labels, _ in self.nodes], [points for _, points in self.nodes], "node")
        self.nodes = [(labels[rows], points[rows]) for (labels, points), rows in zip(self.nodes, kept, strict=True)]
        kept = self._last([item[2] for item in self.elements], [item[1] for item in self.elements], "element")
        pairs = zip(self.elements, kept, strict=True)
        self.elements = [(shape, nodes[rows], labels[rows]) for (shape, nodes, labels), rows in pairs]

    def resolve_sets(self) -> None:
        """Fill `sets`, once all nodes and elements are known. Surfaces and sections come last, as they use sets."""

        def stage(definition: tuple[str, Options, str | Array]) -> int:
            keyword, options, _ = definition
            return {"elset": 0, "nset": 1}.get(keyword, 2 + ("combine" in options))

        for keyword, options, body in sorted(self._definitions, key=stage):
            if not isinstance(body, str):
                entry = self, self._numbering(keyword).find(body), 0
                self._set(keyword, options.get(keyword, "")).entries.append(entry)
            elif keyword == "surface":
                self._surface(options, body)
            elif keyword == "section":
                self._section(options)
            else:
                members = self._set(keyword, options[keyword])
                members.entries = _merged(members.entries + self._listed(keyword, options, body))

    def _last(self, labels: list[Array], tables: list[Array], noun: str) -> list[Array]:
        """For each table, whether each row is the last with its label."""
        joined = np.concatenate([_NONE, *labels])
        order = np.argsort(joined, kind="stable")
        again = np.flatnonzero(np.diff(joined[order]) == 0)
        kept = np.ones(len(joined), bool)
        kept[order[again]] = False
        if len(again):
            width = max(table.shape[1] for table in tables)
            rows = np.concatenate([np.pad(table, [(0, 0), (0, width - table.shape[1])]) for table in tables])
            if len(changed := again[(rows[order[again]] != rows[order[again + 1]]).any(axis=1)]):
                self._doubts.append(
                    f"The {noun} {joined[order[changed[0]]]} is defined again in another way, as are "
                    f"{len(changed) - 1} more. As in Abaqus, the last definition counts."
                )
        return np.split(kept, np.cumsum([len(part) for part in labels], dtype=int))[:-1]

    def _numbering(self, kind: str) -> Numbering:
        return self.node_numbering if kind == "nset" else self.element_numbering

    def _set(self, kind: str, name: str) -> Members:
        return self.sets.setdefault((kind, squeezed(name)), Members(name, hidden=not name))

    def _nodes(self, body: str, system: str) -> Array:
        rows = data_rows(body, "the lines of *Node")
        points = np.zeros((len(rows), 3))
        for axis in range(3):
            given = np.flatnonzero(rows.widths > (1 + axis if axis else 0))
            points[given, axis] = rows.floats(1 + axis, 1, given)[:, 0]
        if spelled_out(system, ["cylindrical"]):
            angles = np.radians(points[:, 1])
            points[:, :2] = points[:, :1] * np.column_stack([np.cos(angles), np.sin(angles)])
        elif not spelled_out(system or "R", ["rectangular"]):
            raise not_followed(f"Node, system={system}")
        self.nodes.append((rows.column(0), self.system.apply(points)))
        return rows.column(0)

    def _elements(self, body: str, kind: str) -> Array:
        shape = shape_of(kind) or repr(kind)
        if not body.strip():
            return _NONE
        if shape not in SHAPES:
            raise unsupported(repr(kind) if shape == "other" else shape)
        if shape == "point" and "." in body:
            self._links += map(int, re.findall(r"(?m)^[ \t]*(\d{1,18})[ \t]*,", body))
            return _NONE
        rows = data_rows(body, "the lines of *Element", int)
        if DIMENSIONS[shape] > 1:  # an element may take several lines, but no line holds parts of two
            width = 1 + (18 if kind == "C3D6" and rows.widths[0] > 15 else _node_count(kind))  # as gmsh has it
            if len(rows.values) % width or not np.isin(np.arange(0, len(rows.values), width), rows.starts).all():
                raise damaged(f"An element of type {kind} does not have {width - 1} nodes")
            table = rows.values.reshape(-1, width)
        elif shape == "line" and re.fullmatch(_THREE_NODES, kind) and rows.widths.min(initial=4) > 3:
            table = rows.integers(0, 4)[:, [0, 1, 3, 2]]
        else:  # a beam's direction may follow its ends
            table = rows.integers(0, 3 if shape == "line" else 2)
        self.elements.append((shape, table[:, 1:], table[:, 0]))
        return table[:, 0]

    def _listed(self, kind: str, options: Options, body: str) -> list[Entry]:
        """The members on the data lines of a set: numbers, ranges or other sets."""
        owner, what = self._owner(options.get("instance", "")), f"the set {options[kind]}"
        if kind == "nset" and "elset" in options:
            return [(scope, scope._nodes_of(rows), 0) for scope, rows, _ in owner._named("elset", options["elset"])]
        if "generate" in options:
            return [(owner, _in_ranges(data_rows(body, what, int), owner._numbering(kind).numbers), 0)]
        listed, entries = [], []
        if re.search(r"[^\d\s,]", body):
            for text in _FIELD.findall(body):
                for word in [text] if owner._lookup(kind, text) else re.findall(r'(?:"[^"]*"|[^\s"])+', text):
                    if word.strip().isdecimal() and not owner._lookup(kind, word):
                        listed.append(word)
                    else:
                        entries += owner._named(kind, word)
        wanted = numbers(" ".join(listed) if listed or entries else body.replace(",", " "), what, int)
        with suppress(MeshError):  # as a rule they all exist, and a test for that would go through the whole mesh
            return [*entries, (owner, owner._numbering(kind).find(wanted), 0)]
        known = np.isin(wanted, owner._numbering(kind).numbers)
        if len(missing := np.setdiff1d(wanted[~known], owner._links if kind == "elset" else [])):
            self._doubts.append(
                f"The set {options[kind]!r} lists {len(missing)} {'nodes' if kind == 'nset' else 'elements'} that are "
                f"not defined, such as {missing[0]}. They are left out of it."
            )
        return [*entries, (owner, owner._numbering(kind).find(wanted[known]), 0)]

    def _nodes_of(self, positions: Array) -> Array:
        chosen = self.element_numbering.numbers[positions]
        nodes = [nodes[np.isin(labels, chosen)].ravel() for _, nodes, labels in self.elements]
        return self.node_numbering.find(np.concatenate([_NONE, *nodes]))

    def _owner(self, instance: str) -> Scope:
        if instance and squeezed(instance) not in self.instances:
            raise damaged(f"The instance {instance} is not defined")
        return self.instances.get(squeezed(instance), self)

    def _within(self, word: str) -> tuple[Scope, str]:
        """The instance whose name, with a dot, starts the word, and the rest; else this scope and the whole word."""
        key = squeezed(word.replace('"', ""))
        for dot in re.finditer(r"\.", key):
            if key[: dot.start()] in self.instances:
                return self.instances[key[: dot.start()]], key[dot.end() :]
        return self, key

    def _lookup(self, kind: str, word: str) -> Members | None:
        owner, key = self._within(word)
        found = self.sets.get((kind, squeezed(word.replace('"', "")))) or owner.sets.get((kind, key))
        return found if key else None

    def _named(self, kind: str, word: str, hide: bool = False) -> list[Entry]:
        """A set or one number, perhaps after the name of an instance and a dot."""
        if members := self._lookup(kind, word):
            members.hidden |= hide and members.name.startswith("_")
            return list(members.entries)
        owner, key = self._within(word)
        if not re.fullmatch("[0-9]{1,18}", key):
            raise damaged(f"The set {word.strip()[:80]} is used but not defined")
        return [(owner, owner._numbering(kind).find(np.array([int(key)])), 0)]

    def _section(self, options: Options) -> None:
        if members := self._lookup("elset", options.get("elset", "")):
            self._set("material", options["material"]).entries += members.entries
        else:
            self._doubts.append(
                f"A section gives the material {options['material']!r} to the set {options.get('elset', '')!r}, "
                "which is not defined. Check its name."
            )

    def _surface(self, options: Options, body: str) -> None:
        """Lines of elements and one of their faces, or of nodes. The sets that CAE makes for the purpose are hidden."""
        kinds = spelled_out(options.get("type", "element"), ["element", "node"])
        if "combine" in options:
            self._combination(options, [word for word in _FIELD.findall(body) if word.strip()])
            return
        lines = [fields for line in body.split("\n") if "".join(fields := _FIELD.findall(line)).strip()]
        if not kinds or "crop" in options or any(re.match(r"[ \t]*,", line) for line in body.split("\n")):
            self._left_out(options["name"])
            return
        kind, entries = "nset" if kinds == ["node"] else "elset", []
        for word, face, *_ in ([*fields, ""] for fields in lines):
            side = _FACES.get(squeezed(face).upper()) if kind == "elset" else 0
            solid_edges = re.fullmatch(r"E\d|EDGE", squeezed(face).upper()) and any(
                owner._is_solid for owner, *_ in self._named(kind, word)
            )
            if solid_edges or (side is None and spelled_out(face, ["interior"])):
                self._left_out(options["name"])
                return
            if side is None:
                raise damaged(f"The surface {options['name']} names the face {face.strip()[:20]}, which no cell has")
            for owner, positions, _ in self._named(kind, word, hide=True):
                own = 0 if not face.strip() and owner._is_shell else side  # which means both sides of a shell
                entries += owner._free_faces(positions) if own == _FREE else [(owner, positions, own)]
        self._set("surface" if kind == "elset" else "nodes", options["name"]).entries += _merged(entries)

    def _combination(self, options: Options, names: list[str]) -> None:
        """A surface from the faces, or the nodes, of others."""
        how = spelled_out(options["combine"], _COMBINATIONS)
        for kind in ("surface", "nodes"):
            operands = [members for name in names if (members := self._lookup(kind, name))]
            if how and len(operands) == len(names) > 0:
                first, *rest = ({(o, face): rows for o, rows, face in _merged(m.entries)} for m in operands)
                for other in rest:
                    combine = _COMBINATIONS[how[0]]
                    first = {key: combine(first.get(key, _NONE), other.get(key, _NONE)) for key in first | other}
                self._set(kind, options["name"]).entries += [(o, rows, face) for (o, face), rows in first.items()]
                return
        self._left_out(options["name"])

    def _left_out(self, name: str) -> None:
        self._doubts.append(
            f"The surface {name!r} is left out, as it is no list of element faces or of nodes. If you need it, mark "
            "it with mesh.mark_boundary."
        )

    def _free_faces(self, positions: Array) -> list[Entry]:
        """The faces of these cells that belong to no other. An element of a lower dimension is its own face."""
        free = self._free[positions]
        return [(self, positions[free[:, face]], face) for face in range(free.shape[1])]

    @cached_property
    def _is_solid(self) -> bool:
        return any(DIMENSIONS[shape] == 3 for shape, *_ in self.elements)

    @cached_property
    def _is_shell(self) -> bool:
        """Whether the cells form a surface that leaves the xy plane."""
        extent = np.ptp(points, axis=0) if len(points := self.points()) else np.zeros(3)
        return not self._is_solid and bool(extent[2] > 1e-6 * extent.max())

    @cached_property
    def _free(self) -> Array:
        """(elements, 1 + faces): whether each is no cell, and whether each of its faces is free."""
        free, start = np.zeros((len(self.element_numbering.numbers), 7), bool), 0
        spans, tables = [], []
        for shape, nodes, _ in self.elements:
            span = slice(start, start := start + len(nodes))
            if DIMENSIONS[shape] == 2 + self._is_solid:
                spans.append(span)
                tables.append(sides(self.node_numbering.find(nodes[:, : SHAPES[shape].vertex_count]), shape, "abaqus"))
            else:
                free[span, 0] = True
        for span, own in zip(spans, are_free(tables), strict=True):
            free[span, 1 : 1 + own.shape[1]] = own
        return free


def _in_ranges(rows: Rows, known: Array) -> Array:
    """The positions of the known numbers that lines of first, last and step take in."""
    steps = np.where(rows.widths > 2, rows.integers(np.minimum(rows.widths - 1, 2), 1)[:, 0], 1).clip(1)
    first, last = rows.integers(0, 2).T
    if (backwards := last < first).any():
        raise damaged(f"In {rows.what}, a range runs back from {first[backwards][0]} to {last[backwards][0]}")
    order, chosen = np.argsort(known, kind="stable"), np.zeros(len(known), bool)
    starts, stops = np.searchsorted(known, [first - 1, last], side="right", sorter=order)
    for start, stop, origin, step in zip(starts, stops, first, steps, strict=True):
        inside = order[start:stop]
        chosen[inside[(known[inside] - origin) % step == 0]] = True
    return np.flatnonzero(chosen)


def _merged(entries: list[Entry]) -> list[Entry]:
    """One entry for each scope and face, so that sets of sets cannot multiply."""
    gathered: dict[tuple[Scope, int], list[Array]] = {}
    for owner, positions, face in entries:
        gathered.setdefault((owner, face), []).append(positions)
    return [(owner, np.unique(np.concatenate(parts)), face) for (owner, face), parts in gathered.items()]
