"""Tecplot's text format. Zones of one time are pieces and parts of one mesh; meshio reads only the first."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, Data, StoredField
from femlite.io.reading.files import damaged, decode, library, load, room, too_large
from femlite.io.reading.parsers.scanning import TextStream
from femlite.io.reading.parsers.vtk_cells import Piece, from_pieces
from femlite.io.reading.shapes import unsupported
from femlite.support.arrays import Array

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_SETTING = re.compile(rf"[\s,]*(?:AUXDATA\s+)?([A-Za-z][\w.]*)\s*=\s*({_QUOTED}|\([^)]*\)|[^\s,]+)", re.I)
_RECORD = re.compile(r"(?im)^[ \t]*(ZONE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA)\b")
_AXIS = re.compile(r"(?i)(?:coordinate ?)?([xyz])(?:[-_ ]coordinate)?\s*(?:[\[(].*)?")
_KINDS = {  # the dimension, the number of nodes and VTK's type
    "ORDERED": (1, 2, 3),
    "LINESEG": (1, 2, 3),
    "TRIANGLE": (2, 3, 5),
    "QUADRILATERAL": (2, 4, 9),
    "TETRAHEDRON": (3, 4, 10),
    "BRICK": (3, 8, 12),
}


class _Zone(NamedTuple):
    title: str
    time: float | None
    columns: list[Array]
    on_cells: set[int]  # the columns that are
    cells: Array
    kind: str


def read(path: Path) -> Contents:
    data = load(path)
    if data.startswith(b"#!TDV"):
        raise MeshError("This is Tecplot's binary format, which is not read. Save the data as text.")
    text = decode(data)
    head, *records = _RECORD.split(re.sub(r"(?m)^[ \t]*#.*", "", text))
    listed = re.search(r"(?is)\bVARIABLES\s*=(.*?)(?=\b(?:TITLE|FILETYPE)\s*=|\Z)", head)
    words = re.findall(rf"{_QUOTED}|'[^']*'|[^\s,]+", listed[1] if listed else "")
    names = [word.strip("\"'").strip() for word in words]
    zones: list[_Zone] = []
    with library("The reader of Tecplot"):
        for keyword, body in zip(records[::2], records[1::2], strict=True):
            if keyword.upper() == "ZONE" and names:
                zones.append(_zone(body, len(names), zones, len(data)))
    if not zones:
        raise MeshError("This is not a Tecplot file with VARIABLES and a ZONE. Export the mesh again, or as .vtu.")
    axes = {
        found[1].lower(): index for index, name in reversed(list(enumerate(names))) if (found := _AXIS.fullmatch(name))
    }
    axes = axes if "x" in axes else dict(zip("xyz", range(_KINDS[zones[0].kind][0]), strict=False))
    if any(zone.on_cells & set(axes.values()) for zone in zones) or len(axes) > len(names):
        raise MeshError("The coordinates are not given at the nodes. Export the mesh again, with x and y.")
    steps = _steps(zones, list(axes.values()))
    at = cache(lambda time: _contents(steps[time], names, axes))
    contents = at(next(iter(steps)))
    first_fields = list(contents.fields())

    def step(time: float | None, index: int) -> Data:
        return (first_fields if at(time) is contents else list(at(time).fields()))[index].load()

    contents.fields = lambda: [
        StoredField(field.name, time, partial(step, time, index))
        for index, field in enumerate(first_fields)
        for time in steps
    ]
    contents.check_ending(text)
    return contents


def _steps(zones: list[_Zone], axes: list[int]) -> dict[float | None, list[_Zone]]:
    """The zones of each time. Those without one belong to all, unless they only repeat the first zone's mesh."""
    if times := dict.fromkeys(zone.time for zone in zones if zone.time is not None):
        return {time: [zone for zone in zones if zone.time in (time, None)] for time in times}
    first = zones[0]
    if len(zones) > 1 and all(
        np.array_equal(zone.cells, first.cells) and all(np.array_equal(zone.columns[k], first.columns[k]) for k in axes)
        for zone in zones
    ):
        return {float(index): [zone] for index, zone in enumerate(zones)}
    return {None: zones}


def _contents(zones: list[_Zone], names: list[str], axes: dict[str, int]) -> Contents:
    pieces = []
    for zone in zones:
        count, size = zone.cells.shape
        columns = [zone.columns[axes[axis]] if axis in axes else 0 * zone.columns[axes["x"]] for axis in "xyz"]
        data = {index: column.view for index, column in enumerate(zone.columns) if index not in axes.values()}
        on_points, on_cells = (
            {names[k]: read for k, read in data.items() if (k in zone.on_cells) == cellwise}
            for cellwise in (False, True)
        )
        types, sizes = np.full(count, _KINDS[zone.kind][2]), np.full(count, size)
        pieces.append(Piece(np.column_stack(columns), types, sizes, zone.cells.ravel(), on_points, on_cells))
    contents, places = from_pieces(pieces), np.repeat(np.arange(len(zones)), [len(zone.cells) for zone in zones])
    numbered = not contents.groups
    for block in contents.blocks:
        for index in np.unique(places[block.numbers]).tolist():
            if numbered or zones[index].title:
                contents.group(
                    block, zones[index].title, index + 1 if numbered else None, places[block.numbers] == index
                )
    contents.point_numbers = contents.point_numbers + 1
    return contents


def _ranges(text: str, count: int) -> Iterator[int]:
    """The columns in a list such as 1,3-5, from 0."""
    for first, last in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", text):
        yield from range(int(first) - 1, min(int(last or first), count))


def _zone(body: str, count: int, earlier: list[_Zone], file_size: int) -> _Zone:
    settings, position = {}, 0
    while found := _SETTING.match(body, position):
        settings[found[1].upper()], position = found[2].strip("\"'"), found.end()
    title, settings = settings.get("T", "").strip(), {key: value.upper() for key, value in settings.items()}
    kind = settings.get("ZONETYPE", settings.get("ET", "TRIANGLE" if "FE" in settings.get("F", "") else "ORDERED"))
    kind = kind.removeprefix("FE")
    if kind == "ORDERED" and int(settings.get("J", 1)) * int(settings.get("K", 1)) > 1:
        raise MeshError(
            "The zone is a structured grid. Save it as a zone of finite elements, or build it with GridMesh."
        )
    if kind not in _KINDS:
        raise unsupported("polygon" if kind == "POLYGON" else "polyhedron" if kind == "POLYHEDRON" else repr(kind))
    values = body[position:].replace(",", " ")
    if "*" in values:  # 3*0.5 is three times 0.5
        if 8 * sum(int(times) for times in re.findall(r"(\d+)\*", values)) > room(file_size):
            raise too_large("A zone", file_size)
        values = re.sub(r"(\d+)\*(\S+)", lambda found: f"{found[2]} " * int(found[1]), values)
    stream = TextStream(values, "a zone")
    points = int(settings.get("N") or settings.get("NODES") or settings.get("I") or stream.left // count)
    size = _KINDS[kind][1]
    cells = (
        points - 1
        if kind == "ORDERED"
        else int(settings.get("E") or settings.get("ELEMENTS") or settings.get("J") or -1)
    )

    on_cells = set(range(int(settings.get("NV", count)), count)) if "BLOCK" in settings.get("F", "") else set()
    locations = settings.get("VARLOCATION", "")
    on_cells |= {k for text in re.findall(r"\[([^]]*)\]\s*=\s*CELL", locations) for k in _ranges(text, count)}
    if "[" not in locations:
        on_cells |= {k for k, word in enumerate(re.findall(r"[A-Z]+", locations)) if word.startswith("CELL")}
    shares = re.findall(r"\[([^]]*)\](?:\s*=\s*(\d+))?", settings.get("VARSHARELIST", ""))
    columns = {}
    for text, source in [*shares, (settings.get("D", ""), "")]:
        for k in _ranges(text, count):
            zone = earlier[int(source or 0) - 1]
            columns[k], on_cells = zone.columns[k], on_cells | (zone.on_cells & {k})
    passive = set(_ranges(settings.get("PASSIVEVARLIST", ""), count))
    own = [k for k in range(count) if k not in columns and k not in passive]
    packing = settings.get("DATAPACKING") or settings.get("F") or ("POINT" if kind == "ORDERED" else "BLOCK")
    if "BLOCK" in packing or on_cells:
        columns |= {k: stream.read("d", cells if k in on_cells else points) for k in own}
    else:
        columns |= dict(zip(own, stream.table(points, ("d", len(own)))[0].T, strict=True))
    if any(len(column) != (cells if k in on_cells else points) for k, column in columns.items()) or not columns:
        raise damaged("A zone shares values with one of another size")

    if kind == "ORDERED":
        table = np.arange(cells)[:, None] + np.arange(2)
    elif "CONNECTIVITYSHAREZONE" in settings or "FECONNECT" in settings.get("D", ""):
        table = earlier[int(settings.get("CONNECTIVITYSHAREZONE", 0)) - 1].cells
    else:
        table = stream.table(stream.left // size if cells < 0 else cells, ("i", size))[0] - 1
    if not int(settings.get("FACENEIGHBORCONNECTIONS", 0)):
        stream.finish()
    columns |= {k: np.zeros(len(table) if k in on_cells else points) for k in passive}
    time = float(settings["SOLUTIONTIME"].replace("D", "E")) if "SOLUTIONTIME" in settings else None
    return _Zone(title, time, [columns[k] for k in range(count)], on_cells, table, kind)
