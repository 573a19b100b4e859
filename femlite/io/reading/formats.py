"""`read_mesh`, and the choice of a reader."""

from __future__ import annotations

import os
from pathlib import Path

from femlite.errors import FemliteError, InputTypeError, MeshError, warn
from femlite.io.reading import gmsh
from femlite.io.reading.building import FileMesh, build_mesh
from femlite.io.reading.contact import unjoined_pieces
from femlite.io.reading.files import load


def read_mesh(path: str | os.PathLike[str]) -> FileMesh:
    """Read a mesh of intervals or triangles, with its named and numbered parts."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"read_mesh takes the path of a file, not {type(path).__name__}.")
    try:
        contents = gmsh.read(load(Path(path)))
        mesh = build_mesh(contents)
    except FemliteError as error:
        raise (type(error) if isinstance(error, OSError) else MeshError)(f"{path}: {error}") from error.__cause__
    for doubt in contents.doubts + unjoined_pieces(mesh):
        warn(f"{path}: {doubt}")
    return mesh
