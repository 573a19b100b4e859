"""`save` and `load`: Functions with their meshes and spaces, exactly. docs/files.md specifies the format."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np

from femlite.errors import InputError, InputTypeError, MeshError
from femlite.forms import Constant, Time
from femlite.forms.symbols import require_mesh
from femlite.io.writing.files import as_path
from femlite.mesh import GridMesh, Mesh
from femlite.mesh.parts import Parts
from femlite.reference.cells import CELLS
from femlite.spaces import Function
from femlite.support.arrays import Array, is_finite
from femlite.timestepping import TimeIntegrator
from femlite.timestepping.history import checkpoint_of, offer

if TYPE_CHECKING:
    from femlite.io.writing.archive import Archive

_loaded: WeakSet[Mesh] = WeakSet()  # so that Functions from several files can meet in one form


def save(path: str | PathLike[str], *things: Function | Constant | Mesh) -> Path:
    """Store Functions with their meshes and spaces for `load`, and any Time, Constants or meshes with them.

    A Function that a TimeIntegrator has advanced takes along what the scheme and the step control remember.
    """
    from femlite.io.writing.archive import write_archive
    from femlite.io.writing.ordering import Layout
    from femlite.io.writing.runs import describe_run
    from femlite.io.writing.spaces import describe_space, needs_version_3

    file = as_path(path, "save(path, u)")
    if file.suffix.lower() in (".vtu", ".pvd", ".xdmf", ".msh", ".png"):
        raise InputError(
            f"save writes femlite's own format, for restarts; name the file {file.stem}.fem. For ParaView or gmsh "
            "use write or TimeSeries, and for a picture plot(u, path=...)."
        )
    if not things:
        raise InputError("There is nothing to save. Give the Function after the path: save('u.fem', u).")
    meshes: dict[Mesh, int] = {}
    arrays: dict[str, Array] = {}
    items: list[dict[str, Any]] = []
    for index, thing in enumerate(things):
        if isinstance(thing, Function):
            if not is_finite(thing.values):
                raise InputError(f"{thing} holds NaN or infinity, so it is not saved, and any old {file} is kept.")
            home = meshes.setdefault(thing.space.mesh, len(meshes))
            space = describe_space(thing.space, f"where{index}", arrays)
            items.append({"kind": "Function", "name": thing.name, "mesh": home, "space": space})
            arrays |= Layout(thing.space).arrays(f"item{index}", thing.values)
            if (checkpoint := checkpoint_of(thing)) is not None:
                items[-1]["run"] = describe_run(checkpoint, thing, f"run{index}", arrays)
        elif isinstance(thing, Constant):
            items.append({"kind": "Time" if isinstance(thing, Time) else "Constant", "name": thing.name})
            arrays[f"item{index}"] = np.asarray(thing.value)
        elif isinstance(thing, Mesh):
            items.append({"kind": "Mesh", "mesh": meshes.setdefault(thing, len(meshes))})
        elif isinstance(thing, TimeIntegrator):
            raise InputTypeError(
                "save takes a TimeIntegrator's Function and Time, as in save(path, u, t), and stores the scheme's "
                "earlier steps with u. A new TimeIntegrator goes on from the loaded u. Or pickle the whole integrator."
            )
        else:
            raise InputTypeError(
                f"save takes Functions, Constants, a Time and meshes, not this {type(thing).__name__}. Make an "
                "expression a Function with interpolate or project, and a number a Constant."
            )
    for mesh, index in meshes.items():
        arrays |= {f"mesh{index}/{name}": array for name, array in _arrays(mesh, by_axes=_is_solid_grid(mesh)).items()}
    # The earliest version that can hold it all, so that as many releases as possible can read it.
    plain = all(map(_is_plain, meshes)) and not any(needs_version_3(item.get("space", {})) for item in items)
    version = 3 if not plain else 2 if any("run" in item for item in items) else 1
    headers = [_header(mesh) | ({"grid": True} if _is_solid_grid(mesh) else {}) for mesh in meshes]
    write_archive(file, version, {"meshes": headers, "items": items}, arrays)
    return file


def load(path: str | PathLike[str], mesh: Mesh | None = None) -> Any:
    """What `save` stored: one thing, or a tuple of several.

    Functions that were saved on one mesh come back on one mesh, from separate files too. With `mesh`, they come
    back on that one, which must have the same points and cells.
    """
    from femlite.io.writing.archive import open_archive

    file = as_path(path, "load")
    mesh = None if mesh is None else require_mesh(mesh, "mesh=")
    with open_archive(file) as archive:
        meshes = [_read_mesh(archive, index) for index in range(len(archive.header["meshes"]))]
        meshes = [mesh if mesh and _same(saved, mesh, parts=False) else _shared(saved) for saved in meshes]
        things = [_read_item(archive, index, meshes) for index in range(len(archive.header["items"]))]
    if mesh is not None and mesh not in meshes:
        raise MeshError(
            f"{file} was saved on other points or cells than those of {mesh!r}. Load it without mesh=, and move "
            "the Function over with interpolate(u, V)."
        )
    return things[0] if len(things) == 1 else tuple(things)


def _read_item(archive: Archive, index: int, meshes: list[Mesh]) -> Any:
    from femlite.io.writing.archive import NewerFileError
    from femlite.io.writing.ordering import Layout
    from femlite.io.writing.runs import read_run
    from femlite.io.writing.spaces import read_space

    item = archive.header["items"][index]
    if item["kind"] == "Mesh":
        return meshes[item["mesh"]]
    if item["kind"] not in ("Function", "Constant", "Time"):
        raise NewerFileError(f"it holds a {item['kind']}, which this one does not have")
    stored = archive.array(f"item{index}", "fc")
    if item["kind"] != "Function":
        return Time(stored.item()) if item["kind"] == "Time" else Constant(stored, item["name"])
    space = read_space(archive, meshes[item["mesh"]], item["space"], stored.size)
    if stored.shape != (space.dim,):
        raise ValueError(f"it has {stored.size} values for {space.dim} unknowns")
    function = Function(space, Layout(space).values(archive, f"item{index}", stored), name=item["name"])
    if archive.header["version"] > 1 and "run" in item:
        offer(function, read_run(archive, item["run"], function))
    return function


def _is_plain(mesh: Mesh) -> bool:
    """Whether version 1 can hold it."""
    return mesh.space_dim < 3 and mesh.topology.is_simplicial


def _is_solid_grid(mesh: Mesh) -> bool:
    """Whether it is stored as its nodes along each axis."""
    return mesh.raster is not None and mesh.dim == 3


def _header(mesh: Mesh) -> dict[str, Any]:
    parts = [(part.dim, part.name, None if part.number is None else int(part.number)) for part in mesh.parts]
    return ({} if _is_plain(mesh) else {"cell": mesh.topology.shapes[-1].name}) | {
        "curved": mesh.midpoints is not None,
        "parts": [{"dim": int(dim), "name": name, "number": number} for dim, name, number in parts],
    }


def _arrays(mesh: Mesh, by_axes: bool, parts: bool = True) -> dict[str, Array]:
    if mesh.raster is not None and by_axes:
        arrays = dict(zip("xyz", mesh.raster.nodes, strict=True))
    else:
        arrays = {"points": mesh.points, "cells": mesh.cells}
    if mesh.midpoints is not None:
        arrays["midpoints"] = mesh.midpoints
    return arrays | {f"part{index}": part.members for index, part in enumerate(mesh.parts if parts else ())}


def _read_mesh(archive: Archive, index: int) -> Mesh:
    from femlite.io.writing.archive import NewerFileError

    header, folder = archive.header["meshes"][index], f"mesh{index}"
    midpoints = archive.array(f"{folder}/midpoints", "f") if header["curved"] else None
    cell = header.get("cell") if archive.header["version"] > 2 else None
    if cell is not None and cell not in CELLS:
        raise NewerFileError(f"it has cells of the shape {cell!r}, which this one does not have")
    if archive.header["version"] > 2 and header.get("grid"):
        xs, ys, zs = (archive.array(f"{folder}/{axis}", "f") for axis in "xyz")
        mesh: Mesh = GridMesh(xs, ys, zs, cell)
        mesh.parts = Parts(mesh)
    else:
        points, cells = archive.array(f"{folder}/points", "f"), archive.array(f"{folder}/cells", "i")
        mesh = Mesh(points, cells, cell, midpoints=midpoints)
    for number, part in enumerate(header["parts"]):
        mesh.parts.add(part["dim"], archive.array(f"{folder}/part{number}", "i"), part["name"], part["number"])
    return mesh


def _same(first: Mesh, second: Mesh, parts: bool) -> bool:
    """Whether two meshes have equal cells and points, and if `parts`, equal named parts too."""
    if first.topology.shapes != second.topology.shapes or first.topology.cell_count != second.topology.cell_count:
        return False
    by_axes = _is_solid_grid(first) and _is_solid_grid(second)
    ours, theirs = _arrays(first, by_axes, parts), _arrays(second, by_axes, parts)
    labelled_alike = not parts or _header(first) == _header(second)
    return labelled_alike and ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)


def _shared(mesh: Mesh) -> Mesh:
    """An equal mesh that an earlier load gave and that is still in use, or else this one."""
    mesh = next((other for other in _loaded if _same(mesh, other, parts=True)), mesh)
    _loaded.add(mesh)
    return mesh
