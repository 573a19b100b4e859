"""`read_mesh`, and the choice of a reader."""

from __future__ import annotations

import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femlite.errors import FemliteError, InputTypeError, MeshError, warn
from femlite.io.reading.files import damaged, require

if TYPE_CHECKING:
    from femlite.io.reading.building import FileMesh
    from femlite.io.reading.contents import Contents

_READERS = {  # the module for each suffix, which is imported when it is needed
    suffix: reader
    for reader, suffixes in {
        "gmsh": ".msh .msh1 .msh2 .msh22 .msh4 .msh40 .msh41 .gmsh",
        "medit": ".mesh .meshb",
        "vtk": ".vtk",
        "vtu": ".vtu",
        "xdmf": ".xdmf .xmf",
        "med": ".med .rmed .mmed",
        "abaqus": ".inp",
        "nastran": ".bdf .nas .fem .dat",
        "su2": ".su2",
        "triangle": ".node .ele",
        "netgen": ".vol",
        "others": ".xml .obj .off .ply",
    }.items()
    for suffix in suffixes.split()
}
_COMPANIONS = {
    ".geo": "This is gmsh's geometry, not yet a mesh. Run gmsh -2 on it and read the .msh file",
    ".poly": "This is an outline for Triangle, not a mesh. Read the .node or .ele file that Triangle makes from it",
    ".h5": "This file holds only arrays. Read the .xdmf file that describes them",
}


def read_mesh(path: str | os.PathLike[str]) -> FileMesh:
    """Read a mesh of intervals or triangles, with its named and numbered parts.

    The suffix gives the format: gmsh, Medit, VTK, VTU, XDMF, MED, Abaqus, Nastran, SU2, Triangle or Netgen. Points that
    are no cell's corner are dropped; `mesh.point_numbers` and `mesh.cell_numbers` give the file's number for each
    row of `mesh.points` and `mesh.cells`.
    """
    from femlite.io.reading.building import build_mesh
    from femlite.io.reading.contact import unjoined_pieces

    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"read_mesh takes the path of a file, not {type(path).__name__}.")
    try:
        with np.errstate(all="ignore"):  # wild numbers are refused when the mesh is built
            contents = _reader(require(Path(path)))(Path(path))
        mesh = build_mesh(contents)
        overlaps = unjoined_pieces(mesh)
        if contents.open_ended:
            if overlaps:
                raise damaged("The last line has no end, and cells overlap")
            contents.doubts.append("The file ends in a number, so it may be cut off. If it is whole, add a line end.")
    except FemliteError as error:
        raise (type(error) if isinstance(error, OSError) else MeshError)(f"{path}: {error}") from error.__cause__
    for doubt in contents.doubts + overlaps:
        warn(f"{path}: {doubt}")
    return mesh


def _reader(path: Path) -> Callable[[Path], Contents]:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _READERS:
        fault = _COMPANIONS.get(suffix, f"The suffix {suffix!r} names no mesh format that femlite reads")
        raise MeshError(f"{fault}. The suffixes that it reads are {', '.join(sorted(_READERS))}.")
    return import_module(f"{__package__}.{_READERS[suffix]}").read
