"""`write` with its choice of a format, and `to_meshio`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from femlite.errors import InputError
from femlite.io.writing.files import as_path
from femlite.mesh import Mesh

if TYPE_CHECKING:
    import meshio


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


def to_meshio(*functions: Any, mesh: Mesh | None = None, **named: Any) -> meshio.Mesh:
    """What `write` would write, as a `meshio.Mesh`. A mesh among the arguments brings its parts, as `cell_sets`.

    >>> from femlite import SpatialCoordinate, UnitIntervalMesh
    >>> line = UnitIntervalMesh(2)
    >>> to_meshio(twice=2 * SpatialCoordinate(line)[0]).point_data["twice"]
    array([0., 1., 2.])
    >>> sorted(to_meshio(line).cell_sets)
    ['left', 'right']
    """
    from femlite.io.writing.dataset import make_dataset
    from femlite.io.writing.memory import meshio_mesh

    return meshio_mesh(make_dataset(functions, named, mesh, part_fields=False))
