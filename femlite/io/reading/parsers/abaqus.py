"""Abaqus input files, flat or with parts and an assembly. Sets, surfaces and materials become named parts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, split_by
from femlite.io.reading.files import beside, damaged, decode, load
from femlite.io.reading.parsers.abaqus_keywords import deck_text, keywords, squeezed, without_comments
from femlite.io.reading.parsers.abaqus_scope import ENDS, Entry, Motion, Scope, data_rows, shape_of
from femlite.io.reading.shapes import face_shape, reordered_by_position, sides, vertex_sets
from femlite.mesh.rows import stacked
from femlite.support.arrays import Array

_Piece: TypeAlias = tuple[Block, Array]  # some rows of a block


def read(path: Path) -> Contents:
    text = deck_text(path)
    doubts: list[str] = []
    model = scope = Scope(doubts)
    parts: dict[str, Scope] = {}
    unclosed, keyword = [], ""
    for keyword, options, body in keywords(text):
        name = options.get("name", "")
        if keyword in ("part", "instance", "assembly"):
            unclosed.append(keyword)
        if keyword == "part":
            if squeezed(name) in parts:
                raise MeshError(f"Two parts are named {name}. Rename one of them.")
            scope = parts[squeezed(name)] = Scope(doubts)
        elif keyword == "instance":
            if (part := parts.get(squeezed(options.get("part", "")))) is None:
                raise damaged(f"The instance {name} is of a part that is not defined")
            if squeezed(name) in model.instances:
                raise MeshError(f"Two instances are named {name}. Rename one of them.")
            scope = model.instances[squeezed(name)] = part.instance(name, _placement(body))
        elif unclosed and keyword in ("end", f"end{unclosed[-1]}"):
            scope = model
            unclosed.pop()
        elif keyword == "system":
            scope.system = _local_system(body)
        elif keyword == "imperfection":
            doubts.append("*Imperfection is not applied: the nodes are where *Node puts them.")
        elif keyword != "element" and shape_of(options.get("type", "")) not in (None, "point"):
            raise MeshError(f"*{keyword.upper()} lists elements, but is no keyword of Abaqus. Write *ELEMENT.")
        elif "input" in options and keyword in ("node", "element"):
            scope.read(keyword, options, without_comments(decode(load(beside(path, options["input"])))) + "\n" + body)
        else:
            scope.read(keyword, options, body)
    if unclosed:
        raise damaged(f"*End {unclosed[-1].title()} is missing")
    if not keyword:
        raise MeshError("This is not an Abaqus deck: no line starts with a keyword. Export the mesh as .msh or .vtu.")
    contents = _gather([*(model.instances or parts).values(), model])
    contents.doubts += dict.fromkeys(doubts)
    contents.check_ending(text if keyword in ("node", "element", "nset", "elset") else "", counted=keyword != "element")
    return contents


def _local_system(body: str) -> Motion:
    """An origin, and perhaps a point on the x axis; on a second line, one in the xy plane."""
    rows = data_rows(body, "the lines of *System")
    first, *rest = np.split(rows.values, rows.starts[1:])
    values = np.concatenate([np.pad(first, (0, max(6 - len(first), 0))), *rest] if rest else [first])[:9]
    origin, on_x, in_xy = np.pad(values, (0, 9 - len(values))).reshape(3, 3)
    x = on_x - origin if len(values) > 3 else np.eye(3)[0]
    z = np.cross(x, in_xy - origin) if len(values) > 6 else np.eye(3)[2]
    y = np.cross(z, x)
    axes = np.column_stack([np.cross(y, z), y, z])
    return Motion(axes / np.linalg.norm(axes, axis=0), origin)


def _placement(body: str) -> Motion:
    """An instance is moved by its first line, which may be blank, then turned about the axis of its second."""
    rows = data_rows(body, "the position of an *Instance")
    shift, moved = np.zeros(3), int(len(rows) > 0 and rows.widths[0] < 7)
    if moved:
        shift[: rows.widths[0]] = rows.floats(0, min(rows.widths[0], 3), slice(1))[0]
    if len(rows) == moved:
        return Motion(np.eye(3), shift)
    start, stop, (degrees,) = np.split(rows.floats(0, 7, slice(moved, moved + 1))[0], [3, 6])
    axis, angle = (stop - start) / (np.linalg.norm(stop - start) if degrees else 1), np.radians(degrees)
    cross = np.cross(np.eye(3), axis)
    matrix = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return Motion(matrix, matrix @ (shift - start) + start)


def _gather(scopes: list[Scope]) -> Contents:
    """One mesh of the model and its instances, each of which numbers its nodes and elements for itself."""
    for scope in scopes:
        scope.drop_redefined()
    points = [scope.points() for scope in scopes]
    if not sum(map(len, points)):
        raise MeshError("The file has no *Node. Mesh the part before writing the input file.")
    contents = Contents(np.concatenate(points), 0)
    contents.point_numbers = np.concatenate([scope.node_numbering.numbers for scope in scopes])
    offsets = dict(zip(scopes, np.cumsum([0, *map(len, points)]), strict=False))
    blocks: dict[Scope, list[Block]] = {}
    for scope in scopes:
        scope.resolve_sets()
        blocks[scope] = []
        for shape, listed, labels in scope.elements:
            table = scope.node_numbering.find(listed) + offsets[scope]
            if table.shape[1] in (18, 27):  # Abaqus and gmsh differ in the middles of the faces
                table = reordered_by_position(table, shape, contents.points)
            blocks[scope].append(contents.add(shape, table, labels))
    top = max((block.dim for block in contents.blocks), default=0)
    for name, kinds in _by_name(scopes).items():
        taken: dict[int, list[_Piece]] = {}  # what the name selects in each dimension
        for kind in ("elset", "surface", "material"):  # of those that share a name, the first keeps it
            entries = kinds.get(kind, [])
            pieces = [piece for owner, rows, face in entries for piece in _pieces(contents, blocks[owner], rows, face)]
            if kind == "surface" and (solids := [block.cell.name for block, _ in pieces if block.dim == 3]):
                raise damaged(f"The surface {name} names a side of a shell, SPOS or SNEG, on a {solids[0]}")
            for dim in {block.dim for block, _ in pieces}:
                own = [piece for piece in pieces if piece[0].dim == dim]
                same = taken.setdefault(dim, own) is own or _same_elements(taken[dim], own)
                label = name if same else _renamed(contents, kind, name)
                for block, rows in own if taken[dim] is own or not same else ():
                    contents.group(block, label, None, rows)
        for kind, noun in [("nset", "nset"), ("nodes", "surface")]:
            if nodes := [offsets[owner] + positions for owner, positions, _ in kinds.get(kind, [])]:
                if re.search(r"(^|\.)_", name) and _same_vertices(contents, np.concatenate(nodes), np.zeros(0, int)):
                    continue  # CAE's own set for a reference point, which nobody will miss
                lower = [_corners(pieces).ravel() for dim, pieces in taken.items() if dim < top]
                rivals = lower or contents.node_sets.get(name)
                same = not rivals or _same_vertices(contents, np.concatenate(nodes), np.concatenate(rivals))
                contents.node_sets[name if same else _renamed(contents, noun, name)] = nodes
    return contents


def _by_name(scopes: list[Scope]) -> dict[str, dict[str, list[Entry]]]:
    """The members of each kind under each name.

    A name that several instances or the assembly use is told apart as Abaqus does it: Instance.Name. A material
    belongs to the whole model.
    """
    uses = Counter(key for scope in scopes for key in {key for _, key in scope.sets})
    materials: dict[str, str] = {}
    found: dict[str, dict[str, list[Entry]]] = {}
    for scope in scopes:
        for (kind, key), members in scope.sets.items():
            if kind == "material":
                name = materials.setdefault(key, members.name)
            else:
                name = f"{scope.name}.{members.name}" if scope.name and uses[key] > 1 else members.name
            if not members.hidden:
                found.setdefault(name, {}).setdefault(kind, []).extend(members.entries)
    return found


def _renamed(contents: Contents, kind: str, name: str) -> str:
    contents.doubts.append(
        f"The {kind} {name!r} shares its name with a set or a surface that holds something else, and which keeps "
        f"the name. Select the {kind} as '{kind} {name}'."
    )
    return f"{kind} {name}"


def _corners(pieces: list[_Piece]) -> Array:
    """(elements, corners) of pieces of one dimension, ascending in each row."""
    return vertex_sets(stacked([block.corners[rows] for block, rows in pieces]), 2 ** pieces[0][0].dim)


def _same_elements(first: list[_Piece], second: list[_Piece]) -> bool:
    one, other = _corners(first), _corners(second)
    return np.array_equal(one, other) or np.array_equal(np.unique(one, axis=0), np.unique(other, axis=0))


def _same_vertices(contents: Contents, nodes: Array, others: Array) -> bool:
    """Whether two lists have the same nodes, but for any in the middle of an edge."""
    corners = np.zeros(len(contents.points), bool)
    for block in contents.blocks:
        corners[block.corners] = True
    return np.array_equal(np.unique(nodes[corners[nodes]]), np.unique(others[corners[others]]))


def _pieces(contents: Contents, blocks: list[Block], positions: Array, face: int) -> Iterator[_Piece]:
    """Some elements of one scope, or one face or end of each of them."""
    starts = np.cumsum([0, *(len(block.ids) for block in blocks)])
    for index, chosen in split_by(np.searchsorted(starts, positions, side="right") - 1):
        block, rows = blocks[index], positions[chosen] - starts[index]
        dim = block.dim
        if dim > 1 and face in ENDS:
            raise damaged(f"A surface names an end of a {block.cell.name}")
        if dim > 1 and face > len(block.cell.facets):
            raise damaged(f"A surface names the face S{face} of a {block.cell.name}")
        if dim > 1 and face:
            nodes = sides(block.nodes[rows], block.shape, "abaqus")[:, face - 1]
            yield contents.add(face_shape(nodes.shape[1]), nodes), np.arange(len(rows))
        elif block.shape == "line" and face in ENDS:
            yield contents.add("point", block.nodes[rows, ENDS.index(face), None]), np.arange(len(rows))
        else:
            yield block, rows
