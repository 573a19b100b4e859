"""Abaqus input files, flat or with parts and an assembly. Sets, surfaces and materials become named parts."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

import numpy as np

from femlite.arrays import Array
from femlite.errors import MeshError
from femlite.io.reading.abaqus_scope import FREE_FACES, Motion, Scope
from femlite.io.reading.contents import Block, Contents, free_edges, split_by, triangle_edges
from femlite.io.reading.files import beside, damaged, decode, load, with_includes
from femlite.io.reading.scanning import Rows, numbers, sections

_INCLUDE = re.compile(r'(?im)^[ \t]*\*include[ \t]*,\s*input[ \t]*=[ \t]*"?([^"\n,]+).*')
_KEYWORD_LINE = r"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)"  # goes on after a comma at its end
_OPTION = re.compile(r',\s*([^,=]+)(?:=\s*(?:"([^"]*)"|([^,]*)))?')
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")


def read(path: Path) -> Contents:
    text = with_includes(path, _INCLUDE)
    model = scope = Scope()
    parts: dict[str, Scope] = {}
    unclosed, keyword = [], ""
    for line, body in sections(re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text), _KEYWORD_LINE):
        keyword = "".join(line.partition(",")[0].lower().split())
        options = {key.strip().lower(): (quoted or bare).strip() for key, quoted, bare in _OPTION.findall(line)}
        name = options.get("name", "")
        if keyword in ("part", "instance", "assembly"):
            unclosed.append(keyword)
        if keyword == "part":
            scope = parts[name.lower()] = Scope()
        elif keyword == "instance":
            if (part := parts.get(options.get("part", "").lower())) is None:
                raise damaged(f"The instance {name} is of a part that is not defined")
            scope = model.instances[name.lower()] = part.instance(name, _placement(body))
        elif unclosed and keyword == f"end{unclosed[-1]}":
            scope = model
            unclosed.pop()
        elif keyword == "system":
            scope.system = _local_system(body)
        elif keyword in _GENERATORS or (keyword == "node" and options.get("system", "R") not in "Rr"):
            raise MeshError(
                f"The line *{line.strip()[:60]} generates or moves nodes or elements, which femlite does not do. "
                "Import the file in Abaqus/CAE and write it again, which lists them all."
            )
        elif "input" in options and keyword in ("node", "element"):
            scope.read(keyword, options, decode(load(beside(path, options["input"]))))
        else:
            scope.read(keyword, options, body)
    if unclosed:
        raise damaged(f"*End {unclosed[-1].title()} is missing")
    contents = _gather([*(model.instances or parts).values(), model])
    contents.check_ending(text if keyword in ("node", "element", "nset", "elset") else "", counted=keyword != "element")
    return contents


def _local_system(body: str) -> Motion:
    """An origin, and perhaps a point on the x axis and one in the xy plane."""
    values = numbers(body.replace(",", " "), "the lines of *System")[:9]
    origin, on_x, in_xy = np.pad(values, (0, 9 - len(values))).reshape(3, 3)
    x = on_x - origin if len(values) > 3 else np.eye(3)[0]
    z = np.cross(x, in_xy - origin) if len(values) > 6 else np.eye(3)[2]
    y = np.cross(z, x)
    axes = np.column_stack([np.cross(y, z), y, z])
    return Motion(axes / np.linalg.norm(axes, axis=0), origin)


def _placement(body: str) -> Motion:
    """An instance is moved by its first line, then turned about the axis of its second."""
    rows = Rows(body.replace(",", " "), "the position of an *Instance")
    shift = np.zeros(3)
    if len(rows):
        shift[: rows.widths[0]] = rows.floats(0, min(rows.widths[0], 3), slice(1))[0]
    if len(rows) < 2:
        return Motion(np.eye(3), shift)
    start, stop, (degrees,) = np.split(rows.floats(0, 7, slice(1, 2))[0], [3, 6])
    axis, angle = (stop - start) / np.linalg.norm(stop - start), np.radians(degrees)
    cross = np.cross(np.eye(3), axis)
    matrix = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return Motion(matrix, matrix @ (shift - start) + start)


def _gather(scopes: list[Scope]) -> Contents:
    """One mesh of the model and its instances, each of which numbers its nodes and elements for itself."""
    points = [scope.points() for scope in scopes]
    if not sum(map(len, points)):
        raise MeshError("The file has no *Node. Mesh the part before writing the input file.")
    contents = Contents(np.concatenate(points), 0)
    contents.point_numbers = np.concatenate([scope.node_numbering.numbers for scope in scopes])
    offsets = dict(zip(scopes, np.cumsum([0, *map(len, points)]), strict=False))
    blocks: dict[Scope, list[Block]] = {}
    for scope in scopes:
        scope.resolve_sets()
        blocks[scope] = [
            contents.add(shape, scope.node_numbering.find(nodes) + offsets[scope], labels)
            for shape, nodes, labels in scope.elements
        ]
    # A name that several instances or the assembly use is told apart as Abaqus does it: Instance.Name.
    uses = Counter(name for scope in scopes for name in {name for _, name in scope.sets})
    for scope in scopes:
        for (kind, key), members in scope.sets.items():
            name = (
                f"{scope.name}.{members.name}" if scope.name and uses[key] > 1 and kind != "material" else members.name
            )
            for owner, positions, face in () if members.hidden else members.entries:
                if kind == "nset":
                    contents.node_sets.setdefault(name, []).append(offsets[owner] + positions)
                else:
                    _group(contents, name, blocks[owner], positions, face)
    return contents


def _group(contents: Contents, name: str, blocks: list[Block], positions: Array, face: int) -> None:
    """Group some elements of one scope, or one face of each of them, or their free faces."""
    starts = np.cumsum([0, *(len(block.ids) for block in blocks)])
    for index, chosen in split_by(np.searchsorted(starts, positions, side="right") - 1):
        block, rows = blocks[index], positions[chosen] - starts[index]
        if face == 0 or block.shape != "triangle":
            contents.group(block, name, None, rows)
            continue
        edges = triangle_edges(block.nodes[rows])
        if face == FREE_FACES:
            triangles = [
                other.nodes[:, :3]
                for other in (block, *blocks[:index], *blocks[index + 1 :])
                if other.shape == "triangle"
            ]
            edges = edges[free_edges(np.concatenate(triangles))[rows]]
        contents.group(contents.add("line", edges if face == FREE_FACES else edges[:, face - 1]), name, None)
