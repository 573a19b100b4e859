"""Salome's MED format. Each element and node has one family, and a family lists the groups that it belongs to."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, Data, Samples, StoredField, split_by
from femlite.io.reading.files import damaged, decode
from femlite.io.reading.parsers.containers import open_hdf5, stored_array
from femlite.io.reading.shapes import refuse_others, reordered
from femlite.support.arrays import Array

_TYPES = {"PO1": "point", "SE2": "line", "SE3": "line", "SE4": "line", "TR3": "triangle", "TR6": "triangle"}
_TYPES |= dict.fromkeys(["QU4", "QU8", "QU9"], "quad") | dict.fromkeys(["TE4", "T10"], "tetrahedron")
_TYPES |= dict.fromkeys(["PE6", "P15", "P18"], "prism") | dict.fromkeys(["HE8", "H20", "H27"], "hexahedron")
_REFUSED = {"polygon": "PO[G2]", "triangle with 7 nodes": "TR7", "pyramid": "PY5|P13", "polyhedron": "POE"}
_NAME_LENGTH = 80
_GMSH_GROUP = re.compile(r"G_\dD_(-?\d{1,18})")  # what gmsh calls a group without a name


def read(path: Path) -> Contents:
    with open_hdf5(path) as file:
        names = list(file.get("ENS_MAA", ()))
        if len(names) != 1:
            raise MeshError(f"The file holds {len(names)} meshes. Export exactly one mesh to a MED file.")
        mesh = file["ENS_MAA"][names[0]]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})

        nodes = step["NOE"]
        contents = Contents(stored_array(nodes["COO"]).reshape(int(mesh.attrs["ESP"]), -1).T.astype(float), 1)
        groups = _groups(families.get("ELEME", {}))
        blocks = {}
        refuse_others(map(_shape, step.get("MAI", {})))
        for kind, elements in step.get("MAI", {}).items():
            table = stored_array(elements["NOD"]).reshape(int(kind.lstrip(ascii_uppercase)), -1).T.astype(np.int64)
            table = reordered(table, _TYPES[kind], "med")
            block = contents.add(_TYPES[kind], table, _column(elements, "NUM", np.arange(1, len(table) + 1)))
            blocks[kind] = block
            for family, rows in split_by(_column(elements, "FAM", np.zeros(len(table), int))):
                for name in groups.get(family, ()):
                    unnamed = _GMSH_GROUP.fullmatch(name)
                    contents.group(block, name, abs(int(unnamed[1])) if unnamed else None, rows)
                if family and not groups.get(family):
                    contents.group(block, None, family, rows)

        family_of = _column(nodes, "FAM", np.zeros(len(contents.points), int))
        for family, group_names in _groups(families.get("NOEUD", {})).items():
            for name in group_names:
                contents.node_sets.setdefault(name, []).append(np.flatnonzero(family_of == family))
        contents.point_numbers = _column(nodes, "NUM", contents.point_numbers)  # elements refer to positions
        contents.fields = partial(_fields, path, contents, blocks)
    names = [label.name for label in contents.groups if label.name]
    if split := [name for name in names if "D_-" in name and _GMSH_GROUP.fullmatch(name)]:
        contents.doubts.append(
            f"gmsh has moved the reversed curves of a physical group to {', '.join(split)}, so the group's own name "
            "may select only some of it. List its curves without minus signs, or save the mesh as .msh."
        )
    return contents


def _shape(kind: str) -> str:
    return _TYPES.get(kind) or next((shape for shape, kinds in _REFUSED.items() if re.fullmatch(kinds, kind)), kind)


def _fields(path: Path, contents: Contents, blocks: dict[str, Block]) -> list[StoredField]:
    """A field has a group for each step, and that has one for the nodes or for each kind of element."""
    fields = []
    with open_hdf5(path) as file:
        for name, field in file.get("CHA", {}).items():
            if any(key.startswith(("NOE", "MAI")) for key in field):
                raise MeshError(
                    "The fields are stored as in MED 2, which is not read. Convert the file with medimport."
                )
            for step in sorted(field.values(), key=lambda step: (step.attrs.get("NDT", 0), step.attrs.get("NOR", 0))):
                load = partial(_step, path, step.name, contents, blocks)
                fields.append(StoredField(name.strip(), float(step.attrs.get("PDT", 0)), load))
    return fields


def _step(path: Path, name: str, contents: Contents, blocks: dict[str, Block]) -> Data:
    samples = []
    with open_hdf5(path) as file:
        components = int(file[name].parent.attrs["NCO"])
        for support, profiles in file[name].items():
            place, _, kind = support.partition(".")
            if kind and kind not in blocks:
                continue
            for profile, group in profiles.items():
                rows = blocks[kind].ids if kind else np.arange(len(contents.points))
                if f"PROFILS/{profile}" in file:  # the values are on some of them only
                    rows = rows[stored_array(file[f"PROFILS/{profile}/PFL"]) - 1]
                values = stored_array(group["CO"]).reshape(components, len(rows), -1).transpose(1, 2, 0)
                at_nodes = place == "NOE" or group.attrs.get("GAU") == b"MED_GAUSS_ELNO"
                if values.shape[1] > 1 and not at_nodes:
                    raise MeshError("The field is given at Gauss points. Export it at the nodes or on the cells.")
                samples.append(Samples(reordered(values, _TYPES[kind], "med") if kind else values[:, 0], rows))
    return Data(contents, samples)


def _column(entities: Any, name: str, default: Array) -> Array:
    """An optional array with one whole number for each entity."""
    values = stored_array(entities[name]).astype(np.int64) if name in entities else default
    if values.shape != default.shape:
        raise damaged(f"The array {name} of {entities.name} has the wrong length")
    return values


def _groups(families: Any) -> dict[int, list[str]]:
    """The names of the groups of each family."""
    groups = {}
    for family in families.values():
        data = stored_array(family["GRO/NOM"]).tobytes() if "GRO/NOM" in family else b""
        names = [data[start : start + _NAME_LENGTH].partition(b"\0")[0] for start in range(0, len(data), _NAME_LENGTH)]
        groups[int(family.attrs["NUM"])] = [decode(name).strip() for name in names if name.strip()]
    return groups
