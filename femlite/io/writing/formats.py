"""`write`, and the choice of a format."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from femlite.errors import InputError
from femlite.io.writing.files import as_path
from femlite.mesh import Mesh


def write(path: str | PathLike[str], *functions: Any, mesh: Mesh | None = None, **named: Any) -> Path:
    """Write Functions, expressions or a mesh for ParaView (.vtu, .xdmf), or a mesh with its parts for gmsh (.msh).

    A field takes its Function's name, or its keyword: `write("beam.vtu", u, stress=sigma)`. A dictionary gives
    names that are no keywords. `mesh` is the one to sample on, where the fields do not tell.
    """
    from femlite.io.writing.dataset import make_dataset
    from femlite.io.writing.gmsh import write_gmsh
    from femlite.io.writing.vtu import write_vtu
    from femlite.io.writing.xdmf import write_xdmf

    if as_path(path, "write(path, *functions)").suffix.lower() == ".pvd":
        raise InputError(f"A .pvd file lists time steps. Write it with TimeSeries({str(path)!r}), or write a .vtu.")
    writers = {".vtu": write_vtu, ".xdmf": write_xdmf}
    file = as_path(path, "write", (*writers, ".msh"))
    if file.suffix.lower() in writers:
        writers[file.suffix.lower()](file, make_dataset(functions, named, mesh))
        return file
    things = [*functions, *named.values(), *([] if mesh is None else [mesh])]
    if len(things) != 1 or not isinstance(things[0], Mesh):
        raise InputError("A .msh file takes one mesh and nothing else. Write Functions to a .vtu or an .xdmf file.")
    write_gmsh(file, things[0])
    return file
