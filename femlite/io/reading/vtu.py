"""VTK's XML format for unstructured grids, through meshio.

meshio keeps only the last piece of a file, can mix up raw appended arrays, and stops at a newer version number or at
fields that it does not know. So it is given one piece at a time, with only the arrays that make the mesh.
"""

from __future__ import annotations

import base64
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.containers import parse_xml
from femlite.io.reading.contents import Contents, unsupported
from femlite.io.reading.files import damaged, library, load
from femlite.io.reading.others import from_meshio, scratch_copy

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_APPENDED = re.compile(rb"<AppendedData[^>]*encoding=.(raw|base64)[^>]*>\s*_")


def read(path: Path) -> Contents:
    data = load(path)
    appended = _APPENDED.search(data)
    root = parse_xml(data[: appended.start()] + b"</VTKFile>" if appended else data, "VTKFile")
    if "LZ4" in root.get("compressor", ""):
        raise MeshError("The file is compressed with LZ4, which cannot be read. Save it with zlib or uncompressed.")
    pieces = [piece for piece in root.findall("UnstructuredGrid/Piece") if piece.get("NumberOfCells") != "0"]
    if not pieces:
        raise MeshError("The file holds no unstructured grid with cells. Save the mesh as one, made of triangles.")
    with library("meshio"):
        if appended:
            body, closed, _ = data[appended.end() :].rpartition(b"</AppendedData>")
            if not closed:
                raise damaged("The appended data have no end")
            _move_inline(root, body, raw=appended[1] == b"raw")
        return from_meshio([_read_piece(root, piece) for piece in pieces])


def _move_inline(root: Element, body: bytes, raw: bool) -> None:
    """Give each appended array its data as base64 text, in which a compressed array's header is coded apart."""
    arrays = [array for array in root.iter() if array.get("format") == "appended"]
    offsets = sorted({int(array.attrib["offset"]) for array in arrays})
    ends = dict(zip(offsets, [*offsets[1:], len(body)], strict=False))
    size = 8 if root.get("header_type") == "UInt64" else 4
    for array in arrays:
        start = int(array.attrib["offset"])
        chunk = body[start : ends[start]]
        if raw:
            blocks = int.from_bytes(chunk[:size], "big" if root.get("byte_order") == "BigEndian" else "little")
            header = (3 + blocks) * size if root.get("compressor") else 0
            chunk = base64.b64encode(chunk[:header]) + base64.b64encode(chunk[header:])
        array.text = chunk.decode("latin-1")
        array.set("format", "binary")


def _read_piece(root: Element, piece: Element) -> Any:
    from xml.etree.ElementTree import Element, SubElement, tostring

    file = Element("VTKFile", {key: value for key, value in root.attrib.items() if key != "version" and value})
    copy = SubElement(SubElement(file, "UnstructuredGrid"), "Piece", piece.attrib)
    for section in ("Points", "Cells", "CellData"):
        arrays = [
            array for array in piece.findall(f"{section}/DataArray") if array.get("type") not in ("String", "Bit")
        ]
        SubElement(copy, section).extend(arrays)
        for array in arrays:
            if array.get("format", "ascii") == "ascii":  # keep every digit that was written
                array.set("type", "Float64" if array.get("type", "").startswith("Float") else "Int64")
    with scratch_copy(tostring(file)) as (meshio, path):
        mesh = meshio.vtu.read(path)
    if np.sum([len(cells) for cells in mesh.cells]) != int(piece.attrib["NumberOfCells"]):
        raise unsupported("polyline, triangle strip or voxel")
    return mesh
