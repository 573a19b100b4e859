"""From a path or an object in memory to a mesh or a Function, with errors and warnings that name the source."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femlite.errors import FemliteError, InputTypeError, MeshError, warn
from femlite.io.reading.building import FileMesh, build_mesh
from femlite.io.reading.cells import Cells
from femlite.io.reading.contact import unjoined_pieces
from femlite.io.reading.contents import Contents
from femlite.io.reading.files import damaged
from femlite.io.reading.formats import read_file
from femlite.io.reading.shapes import NAMES
from femlite.io.reading.tag_files import add_tags
from femlite.mesh import Mesh
from femlite.mesh.rows import by_shape

if TYPE_CHECKING:
    from femlite.spaces import Function

_MAY_BE_CUT = "The file ends in a number, so it may be cut off. If it is whole, add a line end."


def mesh_from(source: object, tags: Sequence[object], scale: float) -> FileMesh:
    name, tag_names = _name(source), [_name(file) for file in tags]
    with _blaming(name):
        contents = _contents(source)
        cells = Cells(contents)
        _add_side_files(contents, cells, only_usual=bool(tags))
        for file, tag_name in zip(tags, tag_names, strict=True):
            with _blaming(f"the tags in {tag_name}"):
                add_tags(contents, cells, _contents(file, contents), tag_name)
        mesh = build_mesh(contents, cells, scale)
        doubts = _faults(mesh, contents)
    for doubt in contents.doubts + doubts:
        warn(f"{name}: {doubt}")
    return mesh


def field_from(source: object, name: str, mesh: Mesh | None, time: float | None) -> Function:
    from femlite.io.reading.fields import choose_field, on_given_mesh, on_own_mesh

    with _blaming(source_name := _name(source)):
        contents = _contents(source, _numbered(mesh) if isinstance(mesh, FileMesh) else None)
        data = choose_field(list(contents.fields()), name, time)
        cells = Cells(data.contents)
        if mesh is None:
            _add_side_files(data.contents, cells, only_usual=False)
            own = build_mesh(data.contents, cells)
            function, doubts = on_own_mesh(data, cells, own, name), _faults(own, contents)
        else:
            function, doubts = on_given_mesh(data, cells, mesh, name), [_MAY_BE_CUT] * contents.open_ended
    for doubt in doubts:
        warn(f"{source_name}: {doubt}")
    return function


def _name(source: object) -> str:
    """What a message calls the source."""
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    if isinstance(source, getattr(sys.modules.get("meshio"), "Mesh", ())):
        return "meshio.Mesh"
    if hasattr(getattr(source, "model", source), "getPhysicalGroups"):
        return "gmsh.model"
    kind = "femlite.Mesh" if isinstance(source, Mesh) else type(source).__name__
    raise InputTypeError(f"A mesh is read from the path of a file, a meshio.Mesh or gmsh.model, not from this {kind}.")


def _contents(source: object, base: Contents | None = None) -> Contents:
    if isinstance(source, str | os.PathLike):
        return read_file(Path(os.path.expanduser(os.fsdecode(source))), base)
    if _name(source) == "meshio.Mesh":
        from femlite.io.reading.parsers.others import from_meshio

        return from_meshio(source)
    from femlite.io.reading.parsers.gmsh import from_model

    return from_model(getattr(source, "model", source))


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # wild numbers are refused when the mesh is built
            yield
    except FemliteError as error:
        raise (type(error) if isinstance(error, OSError) else MeshError)(f"{name}: {error}") from error.__cause__


def _add_side_files(contents: Contents, cells: Cells, only_usual: bool) -> None:
    """Tags from the files that belong to a mesh by their names. Any others yield to those of dolfin-convert."""
    usual = [file for file in contents.side_files if re.search(r"(?i)_(physical|facet)_region\.xml", file.name)]
    settled: set[int] = set()  # dimensions
    for file in usual if only_usual else dict.fromkeys(usual + contents.side_files):
        try:
            other = read_file(file, contents)
            dims = {label.dim for label in other.groups}
            if dims - settled:
                add_tags(contents, cells, other, file.name)
            settled |= dims if file in usual else set()
        except FemliteError as error:
            contents.doubts.append(f"The tags in {file.name} are left out: {error}")


def _faults(mesh: FileMesh, contents: Contents) -> list[str]:
    overlaps = unjoined_pieces(mesh)
    if contents.open_ended and overlaps:
        raise damaged("The last line has no end, and cells overlap")
    return [_MAY_BE_CUT] * contents.open_ended + overlaps


def _numbered(mesh: FileMesh) -> Contents | None:
    """A mesh under the numbers of its file, for values that refer to nothing else."""
    if mesh.midpoints is not None or len(np.unique(mesh.point_numbers)) < len(mesh.points):
        return None
    contents = Contents(mesh.points, mesh.point_numbers)
    for cell, rows in by_shape(mesh.cells, mesh.dim):
        contents.add(NAMES[cell], mesh.point_numbers[mesh.cells[rows, : cell.vertex_count]], mesh.cell_numbers[rows])
    return contents
