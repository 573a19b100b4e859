"""Abaqus input files, flat or with parts and an assembly. Sets, surfaces and materials become named parts."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

import numpy as np

from femlite.arrays import Array
from femlite.errors import MeshError
from femlite.io.reading.abaqus_scope import Options, Scope
from femlite.io.reading.contents import Contents
from femlite.io.reading.files import damaged, with_includes
from femlite.io.reading.scanning import Rows, sections

_INCLUDE = re.compile(r'(?im)^[ \t]*\*include[ \t]*,\s*input[ \t]*=[ \t]*"?([^"\n,]+).*')
_OPTION = re.compile(r',\s*([^,=]+)(?:=\s*(?:"([^"]*)"|([^,]*)))?')
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")


def read(path: Path) -> Contents:
    text = with_includes(path, _INCLUDE)
    model = scope = Scope()
    parts: dict[str, Scope] = {}
    unclosed, keyword = [], ""
    for line, body in sections(
        re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text), r"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)"
    ):
        keyword = "".join(line.partition(",")[0].lower().split())
        options: Options = {
            key.strip().lower(): (quoted or bare).strip() for key, quoted, bare in _OPTION.findall(line)
        }
        name = options.get("name", "")
        if keyword in ("part", "instance", "assembly"):
            unclosed.append(keyword)
        if keyword == "part":
            scope = parts[name.lower()] = Scope()
        elif keyword == "instance":
            if options.get("part", "").lower() not in parts:
                raise damaged(f"The instance {name} is of a part that is not defined")
            scope = model.instances[name.lower()] = parts[options.get("part", "").lower()].instance(
                name, _placement(body)
            )
        elif unclosed and keyword == f"end{unclosed[-1]}":
            scope = model
            unclosed.pop()
        elif keyword in _GENERATORS or (keyword == "system" and body.strip()) or options.get("system", "R") not in "Rr":
            raise MeshError(
                f"The line *{line.strip()[:60]} generates or moves nodes or elements, which femlite does not do. "
                "Import the file in Abaqus/CAE and write it again, which lists them all."
            )
        else:
            if "input" in options and keyword in ("node", "element"):
                body = with_includes(path.parent / options["input"].replace("\0", ""), _INCLUDE)
            scope.read(keyword, options, body)
    if unclosed:
        raise damaged(f"*End {unclosed[-1].title()} is missing")
    contents = _gather([model, *(model.instances or parts).values()])
    contents.doubt_ending(text if keyword in ("node", "element", "nset", "elset") else "")
    return contents


def _placement(body: str) -> tuple[Array, Array]:
    """An instance is moved by its first line, then turned about the axis of its second: x → matrix·x + shift."""
    rows = Rows(body.replace(",", " "), "the position of an *Instance")
    shift = np.zeros(3)
    if len(rows):
        shift[: rows.widths[0]] = rows.floats(0, min(rows.widths[0], 3), slice(1))[0]
    if len(rows) < 2:
        return np.eye(3), shift
    start, stop, (degrees,) = np.split(rows.floats(0, 7, slice(1, 2))[0], [3, 6])
    axis, angle = (stop - start) / np.linalg.norm(stop - start), np.radians(degrees)
    cross = np.cross(np.eye(3), axis)
    matrix = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return matrix, matrix @ (shift - start) + start


def _gather(scopes: list[Scope]) -> Contents:
    """One mesh of the model and its instances, each of which numbers its nodes and elements for itself."""
    points = [scope.points() for scope in scopes]
    if not sum(map(len, points)):
        raise MeshError("The file has no *Node. Mesh the part before writing the input file.")
    contents = Contents(np.concatenate(points), 0)
    contents.point_numbers = np.concatenate([scope.numbering("nset").numbers for scope in scopes])
    offsets = dict(zip(scopes, np.cumsum([0, *map(len, points)]), strict=False))
    blocks = {
        scope: [
            contents.add(shape, scope.numbering("nset").find(nodes) + offsets[scope], numbers)
            for shape, nodes, numbers in scope.elements
        ]
        for scope in scopes
    }
    # A name that several instances or the assembly use is told apart as Abaqus does it: Instance.Name.
    uses = Counter(name for scope in scopes for name in {name for _, name in scope.sets})
    for scope in scopes:
        for (kind, key), members in scope.sets.items():
            name = f"{scope.name}.{members.name}" if scope.name and uses[key] > 1 else members.name
            if members.hidden:
                continue
            if kind == "nset":
                nodes = [offsets[owner] + positions for owner, positions, _ in members.entries]
                contents.node_sets[name] = np.concatenate([np.zeros(0, int), *nodes])
                continue
            for owner, positions, face in members.entries:
                first = 0
                for block in blocks[owner]:
                    rows = positions[(positions >= first) & (positions < first + len(block.ids))] - first
                    first += len(block.ids)
                    if len(rows) and face and block.shape == "triangle":
                        contents.group(contents.add("line", owner.faces(block.nodes, rows, face)), name, None)
                    elif len(rows):
                        contents.group(block, name, None, rows)
    return contents
