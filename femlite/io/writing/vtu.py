"""VTK's XML formats: an unstructured grid (.vtu), and a collection of them in time (.pvd)."""

from __future__ import annotations

from base64 import b64encode
from pathlib import Path
from typing import BinaryIO

import numpy as np

from femlite.io.writing.cells import type_codes, without_repeats
from femlite.io.writing.dataset import Dataset, quoted
from femlite.io.writing.files import replace_file
from femlite.support.arrays import Array

_TYPES = {"Float64": "<f8", "Int32": "<i4", "Int64": "<i8", "UInt8": "u1"}


def write_vtu(path: Path, dataset: Dataset) -> None:
    replace_file(path, lambda file: _write(file, dataset))


def _write(file: BinaryIO, dataset: Dataset) -> None:
    grid = dataset.grid
    count, sizes = len(grid.cells), grid.node_counts

    def line(text: str) -> None:
        file.write(f"{text}\n".encode())

    def array(name: str, values: Array, kind: str = "Float64") -> None:
        columns = f' NumberOfComponents="{values.shape[1]}"' if values.size > len(values) else ""
        data = values.astype(_TYPES[kind], copy=False).tobytes()
        line(f'<DataArray type="{kind}" Name={quoted(name)}{columns} format="binary">')
        file.write(b64encode(len(data).to_bytes(8, "little") + data))
        line("\n</DataArray>")

    line('<?xml version="1.0"?>')
    line('<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">')
    line(f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{count}">\n<Points>')
    array("Points", grid.points)
    line("</Points>\n<Cells>")
    index = "Int32" if grid.cells.size < 2**31 else "Int64"
    array("connectivity", without_repeats(grid.cells, sizes), index)
    array("offsets", np.cumsum(sizes), index)
    array("types", type_codes(grid.dim, sizes, "vtk"), "UInt8")
    line("</Cells>")
    for tag, arrays in (("PointData", dataset.point_data), ("CellData", dataset.cell_data)):
        # A viewer colours by the first scalar and warps by the first vector.
        first = {values.shape[1]: name for name, values in reversed(arrays.items())}
        roles = {"Scalars": first.get(1), "Vectors": first.get(3), "Tensors": first.get(9)}
        line(f"<{tag}{''.join(f' {role}={quoted(name)}' for role, name in roles.items() if name)}>")
        for name, values in arrays.items():
            array(name, values)
        line(f"</{tag}>")
    line("</Piece>\n</UnstructuredGrid>\n</VTKFile>")


def collection_entry(file: str, time: float) -> str:
    return f'<DataSet timestep="{time!r}" part="0" file={quoted(file)}/>'


def collection(entries: str) -> str:
    return (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n'
        f"<Collection>\n{entries}\n</Collection>\n</VTKFile>\n"
    )
