"""Netgen's .vol format, old and current."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from femlite.io.reading.contents import Contents, split_by
from femlite.io.reading.files import damaged, decode, load
from femlite.io.reading.parsers.scanning import Rows, integer, sections
from femlite.io.reading.shapes import SOLIDS, refuse_others, reordered, unsupported

_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # by codimension
_SURFACES = ("surfaceelements", "surfaceelementsgi", "surfaceelementsuv")
_EDGES = ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2", "edgesegmentsgi3")


def read(path: Path) -> Contents:
    text = re.sub(r"(?m)^[ \t]*#.*", "", decode(load(path)))
    text, end, _ = text.partition("endmesh")
    bodies = dict(sections(text, r"^[ \t]*([a-z]\w+)[ \t]*$"))
    if "points" not in bodies:
        raise damaged("There is no list of points, as a Netgen file has")
    if not end and "facedescriptors" in bodies:  # old versions write neither
        raise damaged("The closing line, endmesh, is missing")

    def table(keyword: str) -> Rows:
        return Rows(bodies.get(keyword, "0"), f"the list of {keyword}").expect()

    def names(dim: int) -> dict[int, str]:
        body = bodies.get(_NAMES[(model_dim - dim) % 4], "")
        return {int(number): name.strip() for number, name in re.findall(r"(?m)^[ \t]*(\d{1,18})[ \t]+(\S.*)", body)}

    volumes = table("volumeelements")  # material, number of nodes, nodes
    refuse_others(SOLIDS.get(size, f"solid with {size} nodes") for size in np.unique(volumes.column(1)).tolist())
    for keyword in bodies.keys() - {*_SURFACES, *_EDGES, "volumeelements", "pointelements", "curvedelements"}:
        if re.search("^(?!singular).*(elements|segments)", keyword) and bodies[keyword].split()[:1] != ["0"]:
            raise unsupported(f"that Netgen lists as {keyword}")
    model_dim = integer(bodies.get("dimension", "3"), "the dimension")
    points = table("points")
    contents = Contents(points.floats(0, min(3, points.widths.max(initial=1))), 1)

    for size, chosen in split_by(volumes.column(1)):
        nodes = reordered(volumes.integers(2, size, chosen), SOLIDS[size], "netgen")
        contents.tag(contents.add(SOLIDS[size], nodes, chosen + 1), volumes.column(0, chosen), names(3))

    for keyword in _SURFACES:
        rows = table(keyword)  # surface, condition, domain in, domain out, number of nodes, nodes
        for size, chosen in split_by(rows.column(4)):
            shape = "triangle" if size in (3, 6) else "quad"
            block = contents.add(shape, reordered(rows.integers(5, size, chosen), shape, "netgen"), chosen + 1)
            contents.tag(block, rows.column(1, chosen), names(2))

    for keyword in _EDGES:
        rows = table(keyword)
        if keyword.endswith("3"):  # the ends, four places on the geometry, the edge counted from 0
            ends, tags = rows.integers(0, 2), rows.column(6) + 1
        else:  # the condition, 0, the ends, ...; a 3D model that has places on the geometry gives the edge ninth
            in_space = model_dim == 3 and keyword.endswith("2") and rows.floats(9, 3)[:, ::2].any()
            ends, tags = rows.integers(2, 2), rows.column(8 if in_space else 0)
        contents.tag(contents.add("line", ends, np.arange(1, len(ends) + 1)), tags, names(1))

    rows = table("pointelements")
    contents.tag(contents.add("point", rows.integers(0, 1)), rows.column(1), names(0), untagged=0)
    if "curvedelements" in bodies:
        contents.doubts.append(
            "The curving that Netgen's Curve() stores is not read, so all edges are straight. For curved edges, save "
            "the mesh after SecondOrder()."
        )
    contents.check_ending("" if end else text)
    return contents
