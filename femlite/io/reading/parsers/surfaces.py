"""Lists of faces from graphics and maps: STL, OBJ, OFF and WKT.

meshio drops their names, and fails on normals, colours and exponents.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, split_by
from femlite.io.reading.files import damaged, decode, load, unpacked
from femlite.io.reading.parsers.scanning import Rows, numbers
from femlite.io.reading.shapes import face_shape, unsupported
from femlite.support.arrays import Array

_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def _soup(corners: Array) -> Contents:
    """Triangles that each list their own corners."""
    contents = Contents(corners.astype(float), 0)
    contents.add("triangle", np.arange(len(corners)).reshape(-1, 3))
    contents.join_copies()
    return contents


def read_stl(path: Path) -> Contents:
    """Each solid of a text file is a region, by its name and by its place from 1."""
    data = unpacked(path)
    count = int.from_bytes(data[80:84], "little")
    if count and 0 <= len(data) - 84 - 50 * count < 50:  # a binary file too may start with "solid"
        return _soup(np.frombuffer(data, _STL_FACET, count, 84)["corners"].reshape(-1, 3))
    text = decode(load(path))
    solids = re.split(r"(?im)^[ \t]*solid\b(.*)", text)
    if "\0" in text[:1000] or len(solids) < 3:
        raise damaged("The file is neither text that starts with 'solid' nor as long as its count of triangles says")
    tables = []
    for body in solids[2::2]:
        corners = re.findall(r"(?i)\bvertex\s+(\S+\s+\S+\s+\S+)", body)
        loops = len(re.findall(r"(?i)\bendloop\b", body))
        if not re.search(r"(?i)\bend ?solid", body) or len(corners) < 3 * loops:
            raise damaged("A solid or one of its facets has no end")
        if len(corners) > 3 * loops:
            raise damaged("A facet has more than three vertices")
        tables.append(numbers(" ".join(corners), "the vertices").reshape(-1, 3))
    contents = _soup(np.concatenate(tables))
    places = np.repeat(1 + np.arange(len(tables)), [len(table) // 3 for table in tables])
    for block in contents.blocks:
        contents.tag(block, places, {place: name.strip() for place, name in enumerate(solids[1::2], 1)})
    return contents


def read_wkt(path: Path) -> Contents:
    text = decode(load(path)).strip()
    if not re.match(r"(?i)(SRID=\d+;)?\s*(TIN|MULTIPOLYGON|POLYHEDRALSURFACE)", text):
        raise MeshError("This WKT is an outline, not a TIN of triangles. Mesh its corners with PolygonMesh.")
    if text.count("(") != text.count(")"):
        raise damaged("The brackets do not close")
    rings = re.findall(r"\(([^()]*)\)", text)
    if any(ring.count(",") != 3 for ring in rings) or re.search(r"[^)\s]\s*\)\s*,\s*\(\s*[^(\s]", text):
        raise unsupported("polygon")
    rows = Rows(",".join(rings).replace("\n", " ").replace(",", "\n"), "the triangles").expect(4 * len(rings))
    width = min(int(rows.widths.min(initial=3)), 3)
    return _soup(rows.floats(0, width).reshape(-1, 4, width)[:, :3].reshape(-1, width))


def read_off(path: Path) -> Contents:
    text = re.sub("#.*", "", decode(load(path)))
    if not (header := re.match(r"\s*(?:ST)?C?N?OFF(?!\s+BINARY)", text)):
        raise MeshError("This is not an OFF file of text with three coordinates. Export the mesh as .obj or .ply.")
    rows = Rows(text[header.end() :], "the file")
    points, faces = rows.pop(2)[:2]
    if min(points, faces) < 0 or len(rows) < points + faces:
        raise damaged("The header claims more than the file holds")
    contents, places = Contents(rows.floats(0, 3, slice(points)), 0), points + np.arange(faces)
    for size, chosen in split_by(rows.column(0, places)):
        contents.add(face_shape(size), rows.integers(1, size, places[chosen]), chosen)
    contents.join_copies()
    contents.check_ending(text)
    return contents


def read_obj(path: Path) -> Contents:
    """Groups, objects and materials are parts by their names. Groups are also numbered, from 0."""
    text = decode(load(path))
    vertices: list[str] = []
    elements: dict[int, list[list[int]]] = {}  # by size: the element's place, that of its labels, and its nodes
    labels: list[dict[str, list[tuple[str | None, int | None]]]] = [{}]
    group_count = count = 0
    for line in re.sub("#.*", "", text).replace("\\\n", " ").split("\n"):
        keyword, *words = line.split() or [""]
        if keyword == "v":
            vertices.append(" ".join(words) or "0")
        elif keyword in ("f", "l", "p"):
            try:
                nodes = [int(word.partition("/")[0][:18]) for word in words]
            except ValueError:
                raise damaged(f"The line {line[:60]!r} does not list vertices") from None
            nodes = [node if node >= 0 else node + len(vertices) + 1 for node in nodes]
            size = {"l": 2, "p": 1}.get(keyword, max(len(nodes), 3))
            if len(nodes) < size:
                raise damaged(f"The line {line[:60]!r} is incomplete")
            for start in range(len(nodes) - size + 1):
                elements.setdefault(size, []).append([count + 1, len(labels) - 1, *nodes[start : start + size]])
            count += 1
        elif keyword == "g":
            labels.append(labels[-1] | {keyword: [(name or None, group_count) for name in words or [""]]})
            group_count += 1
        elif keyword in ("o", "usemtl"):
            labels.append(labels[-1] | {keyword: [(" ".join(words), None)] * bool(words)})
        elif keyword in ("curv", "curv2", "surf"):
            raise unsupported("free-form curve or surface")
    if not vertices:
        raise MeshError("This is not a Wavefront OBJ file: it has no vertices. Export the mesh again.")
    contents = Contents(Rows("\n".join(vertices), "the vertices").floats(0, 2 + (len(vertices[0].split()) > 2)), 1)
    for size, entries in elements.items():
        table = np.array(entries)
        block = contents.add(face_shape(size), table[:, 2:], table[:, 0])
        for place, rows in split_by(table[:, 1]):
            for name, number in dict.fromkeys(label for kind in labels[place].values() for label in kind):
                contents.group(block, name, number, rows)
    contents.check_ending(text)
    contents.join_copies()
    return contents
