"""`read_mesh` and `read_field`. All that they need is imported when they are called."""

from __future__ import annotations

import os
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from femlite.errors import InputError, InputTypeError
from femlite.forms.symbols import require_mesh

if TYPE_CHECKING:
    import meshio

    from femlite.io.reading.building import FileMesh
    from femlite.mesh import Mesh
    from femlite.spaces import Function

Source: TypeAlias = "str | os.PathLike[str] | meshio.Mesh | type"  # gmsh.model is a class


def read_mesh(
    path: Source | None = None,
    tags: Source | Iterable[Source] | None = None,
    scale: float = 1,
    *,
    source: Source | None = None,
) -> FileMesh:
    """Read a mesh of any shapes, in the plane or in space, with its named and numbered parts.

    The first argument, by keyword `source` or `path`, is the path of a file, a `meshio.Mesh` or `gmsh.model`. `tags`
    is one or more further files with tags on the same mesh. `scale` multiplies the coordinates: 1e-3 turns
    millimetres into metres. Points that are no cell's corner are dropped; `mesh.point_numbers` and
    `mesh.cell_numbers` give the file's number for each row of `mesh.points` and `mesh.cells`.

    >>> import meshio
    >>> read_mesh(meshio.Mesh([(0, 0), (20, 0), (0, 20)], {"triangle": [(0, 1, 2)]}), scale=1e-3).points.max().item()
    0.02
    """
    from femlite.io.reading.sources import mesh_from

    if (path is None) == (source is None):
        raise InputTypeError("read_mesh takes one source: the path of a file, a meshio.Mesh or gmsh.model.")
    if isinstance(tags, Real):
        raise InputTypeError(f"The second argument of read_mesh is files of tags. For a factor, write scale={tags}.")
    if isinstance(scale, bool) or not isinstance(scale, Real):
        raise InputTypeError(f"scale is a number, such as 1e-3 for millimetres, not {scale!r}.")
    if not 0 < float(scale) < np.inf:
        raise InputError(f"scale must be positive and finite, not {scale}.")
    many = isinstance(tags, Iterable) and not isinstance(tags, str | bytes)
    further = [] if tags is None else list(tags) if many else [tags]
    return mesh_from(source if path is None else path, further, float(scale))


def read_field(path: Source, name: str, mesh: Mesh | None = None, *, time: float | None = None) -> Function:
    """The data of this name in a file, as a Function.

    Data on points give P1, or P2 on quadratic cells, and data on cells give DG 0. The Function is on the file's mesh,
    or on `mesh`, whose cells are found in the file by their positions. Of several steps it is the last, or the one
    at `time`.
    """
    from femlite.io.reading.sources import field_from

    if not isinstance(name, str):
        raise InputTypeError(f"read_field(path, name) takes the field's name as text, not {name!r}.")
    try:
        time = None if time is None else float(time)
    except (TypeError, ValueError):
        raise InputTypeError(f"time is a number, not {time!r}.") from None
    return field_from(path, name, None if mesh is None else require_mesh(mesh, "read_field"), time)
