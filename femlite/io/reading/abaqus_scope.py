"""The nodes, elements and sets of one Abaqus part, one instance, or the model around them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from femlite.arrays import Array
from femlite.io.reading.contents import Numbering, unsupported
from femlite.io.reading.files import damaged
from femlite.io.reading.scanning import Rows, numbers

Options: TypeAlias = dict[str, str]
Entry: TypeAlias = tuple["Scope", Array, int]  # whose nodes or elements, their positions, and which face of them

_SHAPES = {
    "triangle": r"(CPS|CPEG?|CG?AX|[DA]?C2D|[DA]CAX|EMC2D|S|STRI|DS|(SF)?M3D|R3D)(3|6|65)[A-Z]*",
    "quad": r"(CPS|CPEG?|CG?AX|[DA]?C2D|[DA]CAX|EMC2D|COH2D|COHAX|S|DS|(SF)?M3D|R3D)[489][A-Z]*5?",
    "line": r"([TR][23]D|RB[23]D|[DA]C1D|(B|PIPE)[23]|[SMR]AX)[123][A-Z]*",
    "solid": r"[A-Z]*(C|COH)3D\d.*|SC\d.*",
    "point": r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT)[12A]|CONN[23]D2",  # not geometry: only the first node is kept
}
_WORD = re.compile(r'"[^"\n]*"|[^\s,"]+')
_FACES = {"S1": 1, "S2": 2, "S3": 3, "E1": 1, "E2": 2, "E3": 3, "SPOS": 0, "SNEG": 0}
FREE_FACES = -1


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


class Scope:
    def __init__(self, name: str = "") -> None:
        self.name = name
        self.nodes: list[tuple[Array, Array]] = []  # numbers, coordinates
        self.elements: list[tuple[str, Array, Array]] = []  # shape, nodes, numbers
        self.sets: dict[tuple[str, str], Members] = {}  # by kind and name in lower case
        self.instances: dict[str, Scope] = {}
        self.system = self._placement = Motion()  # of the nodes still to come; of the whole instance
        self._definitions: list[tuple[str, Options, str | Array]] = []  # of sets, which may precede their members

    def instance(self, name: str, placement: Motion) -> Scope:
        copy = Scope(name)
        copy.nodes, copy.elements, copy._definitions = list(self.nodes), list(self.elements), list(self._definitions)
        copy._placement = placement
        return copy

    def points(self) -> Array:
        return self._placement.apply(np.concatenate([np.zeros((0, 3)), *(points for _, points in self.nodes)]))

    @cached_property
    def node_numbering(self) -> Numbering:
        return Numbering(np.concatenate([np.zeros(0, int), *(labels for labels, _ in self.nodes)]))

    @cached_property
    def element_numbering(self) -> Numbering:
        return Numbering(np.concatenate([np.zeros(0, int), *(labels for *_, labels in self.elements)]), "element")

    def read(self, keyword: str, options: Options, body: str) -> None:
        """Take in one keyword with its data lines. Those that say nothing about the mesh are passed over."""
        if keyword == "node":
            self._definitions.append(("nset", {"nset": options.get("nset", "")}, self._nodes(body)))
        elif keyword == "element":
            self._definitions.append(("elset", options, self._elements(body, options.get("type", "").upper())))
        elif keyword in ("nset", "elset", "surface") or (keyword.endswith("section") and "material" in options):
            self._definitions.append((keyword, options, body))

    def resolve_sets(self) -> None:
        """Fill `sets`, once all nodes and elements are known. Surfaces and sections come last, as they use sets."""
        for keyword, options, body in sorted(self._definitions, key=lambda item: not item[0].endswith("set")):
            if not isinstance(body, str):
                self._set(keyword, options.get(keyword, "")).entries.append(
                    (self, self._numbering(keyword).find(body), 0)
                )
            elif keyword == "surface":
                self._surface(options, body)
            elif keyword.endswith("set"):
                members = self._set(keyword, options.get(keyword, ""))
                members.entries = _merged(members.entries + self._listed(keyword, options, body))
            elif ("elset", options["material"].lower()) not in self.sets:
                section = self.sets.get(("elset", options.get("elset", "").lower()))
                self._set("material", options["material"]).entries += section.entries if section else []

    def _numbering(self, kind: str) -> Numbering:
        return self.node_numbering if kind == "nset" else self.element_numbering

    def _set(self, kind: str, name: str) -> Members:
        return self.sets.setdefault((kind, name.lower()), Members(name, hidden=not name))

    def _nodes(self, body: str) -> Array:
        rows = Rows(re.sub(r",[ \t]*(?=,)", ",0", body).replace(",", " "), "the lines of *Node")
        points = np.zeros((len(rows), 3))
        for axis in range(3):
            given = np.flatnonzero(rows.widths > (1 + axis if axis else 0))
            points[given, axis] = rows.floats(1 + axis, 1, given)[:, 0]
        self.nodes.append((rows.column(0), self.system.apply(points)))
        return rows.column(0)

    def _elements(self, body: str, kind: str) -> Array:
        shape = next((shape for shape, pattern in _SHAPES.items() if re.fullmatch(pattern, kind)), repr(kind))
        if shape not in ("point", "line", "triangle"):
            raise unsupported(shape)
        values = numbers(body.replace(",", " "), "the lines of *Element", int)
        if shape == "triangle":
            size = 6 if "6" in kind else 3
        else:
            size = len(_WORD.findall(body.lstrip().partition("\n")[0])) - 1 if len(values) else 2
        if size < 1 or len(values) % (1 + size):
            raise damaged(f"An element of type {kind} is incomplete")
        table = values.reshape(-1, 1 + size)
        nodes = table[:, 1:2] if shape == "point" else table[:, 1:]
        if shape == "line" and size > 2:  # a middle node stands between the ends, and a beam's direction after them
            nodes = nodes[:, [0, 2, 1] if re.fullmatch(r".*D3[A-Z]*|(B.|PIPE.|.AX)2[A-Z]*", kind) else [0, 1]]
        self.elements.append((shape, nodes, table[:, 0]))
        return table[:, 0]

    def _listed(self, kind: str, options: Options, body: str) -> list[Entry]:
        """The members on the data lines of a set: numbers, ranges or other sets."""
        owner, what = self._owner(options.get("instance", "")), f"the set {options.get(kind)}"
        if kind == "nset" and "elset" in options:
            return [(scope, scope._nodes_of(rows), 0) for scope, rows, _ in owner._named("elset", options["elset"])]
        if "generate" in options:
            rows, known = Rows(body.replace(",", " "), what, int), owner._numbering(kind).numbers
            steps = np.where(rows.widths > 2, rows.integers(rows.widths - 1, 1)[:, 0], 1).clip(1)
            chosen = np.zeros(len(known), bool)
            for (first, last), step in zip(rows.integers(0, 2), steps, strict=True):
                chosen |= (known >= first) & (known <= last) & ((known - first) % step == 0)
            return [(owner, np.flatnonzero(chosen), 0)]
        if re.search(r"[^\d\s,]", body):
            return _merged([entry for word in _WORD.findall(body) for entry in owner._named(kind, word)])
        return [(owner, owner._numbering(kind).find(numbers(body.replace(",", " "), what, int)), 0)]

    def _nodes_of(self, positions: Array) -> Array:
        chosen = self.element_numbering.numbers[positions]
        nodes = [nodes[np.isin(labels, chosen)].ravel() for _, nodes, labels in self.elements]
        return self.node_numbering.find(np.concatenate([np.zeros(0, int), *nodes]))

    def _owner(self, instance: str) -> Scope:
        if instance and instance.lower() not in self.instances:
            raise damaged(f"The instance {instance} is not defined")
        return self.instances.get(instance.lower(), self)

    def _named(self, kind: str, word: str, hide: bool = False) -> list[Entry]:
        """A set or one number, perhaps after the name of an instance and a dot."""
        word = word.strip().replace('"', "")
        if members := self.sets.get((kind, word.lower())):
            members.hidden |= hide and word.startswith("_")
            return list(members.entries)
        if re.fullmatch("[0-9]{1,18}", word):
            return [(self, self._numbering(kind).find(np.array([int(word)])), 0)]
        instance, _, rest = word.partition(".")
        if instance.lower() not in self.instances:
            raise damaged(f"The set {word[:80]} is used but not defined")
        return self._owner(instance)._named(kind, rest, hide)

    def _surface(self, options: Options, body: str) -> None:
        """Lines of elements and one of their faces, or of nodes. The sets that CAE makes for the purpose are hidden."""
        kind = {"element": "elset", "node": "nset"}.get(options.get("type", "element").lower())
        if kind is None or "combine" in options or "crop" in options:
            return
        entries: list[Entry] = []
        for word, face in re.findall(r"(?m)^([^,\n]*[^,\s][^,\n]*),?([^,\n]*)", body):
            side = _FACES.get(face.strip().upper(), None if face.strip() else FREE_FACES) if kind == "elset" else 0
            if side is None:
                raise damaged(f"The surface {options.get('name')} names the face {face.strip()[:20]} of a triangle")
            entries += [(owner, positions, side) for owner, positions, _ in self._named(kind, word, hide=True)]
        self._set("surface" if kind == "elset" else kind, options.get("name", "")).entries += _merged(entries)


def _merged(entries: list[Entry]) -> list[Entry]:
    """One entry for each scope and face, so that sets of sets cannot multiply."""
    gathered: dict[tuple[Scope, int], list[Array]] = {}
    for owner, positions, face in entries:
        gathered.setdefault((owner, face), []).append(positions)
    return [(owner, np.unique(np.concatenate(parts)), face) for (owner, face), parts in gathered.items()]
