"""XDMF: an XML file that describes arrays in HDF5 files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from femlite.io.writing.cells import TYPES, type_codes, without_repeats
from femlite.io.writing.dataset import Dataset, Grid, quoted
from femlite.io.writing.files import replace_file, replace_text
from femlite.support.arrays import Array

_ATTRIBUTES = {1: "Scalar", 3: "Vector", 9: "Tensor"}


def write_xdmf(path: Path, dataset: Dataset) -> None:
    name = f"{referable(path.stem)}.h5"
    text = document(describe(dataset, name, name))
    write_arrays(path.with_name(name), dataset, with_grid=True)
    replace_text(path, text)


def referable(name: str) -> str:
    """A file name that VTK's reader takes whole: it stops at a colon, and skips a start that is not plain ASCII."""
    return re.sub(r"[:\\\x00-\x1f]|^[^!-~]", lambda match: f"%{ord(match[0]):02X}", name)


def write_arrays(path: Path, dataset: Dataset, with_grid: bool) -> None:
    import h5py

    arrays = {key: values for key, _, _, values in _fields(dataset)}
    if with_grid:
        arrays |= {"points": dataset.grid.points, "cells": _topology(dataset.grid)[1]}

    def fill(file: BinaryIO) -> None:
        with h5py.File(file, "w") as store:
            for key, values in arrays.items():
                store[key] = values

    replace_file(path, fill)


def describe(dataset: Dataset, grid_file: str, field_file: str, time: float | None = None) -> str:
    """The <Grid> element of a dataset whose arrays `write_arrays` has put in these files."""
    grid = dataset.grid
    topology, cells = _topology(grid)
    lines = [
        '<Grid Name="mesh" GridType="Uniform">' + ("" if time is None else f'<Time Value="{time!r}"/>'),
        f"<Topology {topology}>{_item(grid_file, 'cells', cells)}</Topology>",
        f'<Geometry GeometryType="XYZ">{_item(grid_file, "points", grid.points)}</Geometry>',
    ]
    for key, name, center, values in _fields(dataset):
        kind = _ATTRIBUTES[values.size // len(values)]
        item = _item(field_file, key, values)
        lines.append(f'<Attribute Name={quoted(name)} AttributeType="{kind}" Center="{center}">{item}</Attribute>')
    return "\n".join([*lines, "</Grid>"])


def collection(entries: str) -> str:
    return document(f'<Grid Name="steps" GridType="Collection" CollectionType="Temporal">\n{entries}\n</Grid>')


def document(grid: str) -> str:
    return f'<?xml version="1.0"?>\n<Xdmf Version="3.0">\n<Domain>\n{grid}\n</Domain>\n</Xdmf>\n'


def _topology(grid: Grid) -> tuple[str, Array]:
    """The attributes of <Topology>, and its array. Where shapes are mixed, each cell's type comes before its nodes."""
    (count, size), dim = grid.cells.shape, grid.dim
    if (grid.node_counts == size).all():
        return f'TopologyType="{TYPES[dim, size].xdmf}" NumberOfElements="{count}" NodesPerElement="{size}"', grid.cells
    rows = np.column_stack([type_codes(dim, grid.node_counts, "xdmf_mixed"), grid.cells])
    return f'TopologyType="Mixed" NumberOfElements="{count}"', without_repeats(rows, 1 + grid.node_counts)


def _fields(dataset: Dataset) -> list[tuple[str, str, str, Array]]:
    """The key, name, place and values of each field. Keys are numbers, since a name could be read as a path."""
    groups = {"Node": dataset.point_data, "Cell": dataset.cell_data}
    return [
        (f"{center.lower()}_{index}", name, center, values[:, 0] if values.shape[1] == 1 else values)
        for center, arrays in groups.items()
        for index, (name, values) in enumerate(arrays.items())
    ]


def _item(file: str, key: str, values: Array) -> str:
    kind = f'DataType="{"Float" if values.dtype.kind == "f" else "Int"}" Precision="{values.itemsize}"'
    shape = " ".join(map(str, values.shape))
    return f'<DataItem {kind} Dimensions="{shape}" Format="HDF">{quoted(file)[1:-1]}:/{key}</DataItem>'
