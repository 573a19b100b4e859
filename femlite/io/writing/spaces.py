"""A space as an entry in the header of a restart file."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from femlite.io.writing.archive import Archive, NewerFileError
from femlite.io.writing.ordering import listed_facets
from femlite.mesh import Mesh
from femlite.mesh.parts import Parts
from femlite.spaces import FunctionSpace, MixedSpace, TensorFunctionSpace, VectorFunctionSpace
from femlite.spaces.families import FAMILIES, make_basis
from femlite.spaces.supports.support import Support
from femlite.support.arrays import Array


def describe_space(space: FunctionSpace, name: str, arrays: dict[str, Array]) -> dict[str, Any]:
    """The entry. Any arrays are added to `arrays`, under names that start with this one."""
    if isinstance(space, MixedSpace):
        return {"parts": [describe_space(part, f"{name}_{k}", arrays) for k, part in enumerate(space.subspaces)]}
    degree = space.degree if FAMILIES[space.family].only_degree is None else None
    entry: dict[str, Any] = {"family": space.family, "degree": degree, "components": len(space.subspaces) or None}
    if isinstance(space, TensorFunctionSpace):
        entry |= {"shape": list(space.shape), "symmetry": len(space.fields) < space.width}
    if (support := space.fields[0].basis.support) is not None:
        entry["where"] = {"dim": support.dim, "label": support.label, "members": name}
        arrays[name] = np.sort(support.part.members) if support.is_region else listed_facets(support)[1]
    return entry


def needs_version_3(entry: dict[str, Any]) -> bool:
    """An earlier reader would skip these keys, and build another space."""
    return "shape" in entry or "where" in entry or any(map(needs_version_3, entry.get("parts", ())))


def read_space(archive: Archive, mesh: Mesh, entry: dict[str, Any], count: int) -> FunctionSpace:
    """The space of a Function with `count` values."""
    if "parts" in entry:
        return MixedSpace(*(read_space(archive, mesh, part, count) for part in entry["parts"]))
    family, degree, components = (entry[key] for key in ("family", "degree", "components"))
    if family not in FAMILIES:
        raise NewerFileError(f"it uses the family {family!r}, which this one does not have")
    shape, where = (entry.get(key) if archive.header["version"] > 2 else None for key in ("shape", "where"))
    support = where and _read_support(archive, mesh, where)
    least = 1 if "samples" in FAMILIES[family].abilities else max(degree or 1, 1) ** (support or mesh).dim
    if least * (components or 1) > 6 * count or prod(shape or ()) > 2 * count:  # before a space of that size is built
        raise ValueError(f"its {count} values are too few for its space")
    basis = make_basis(mesh, family, degree, support)  # the space finds this one in use, with its label
    part = basis.support and basis.support.part
    if shape is not None:
        return TensorFunctionSpace(mesh, family, degree, shape, entry["symmetry"], where=part)
    if components is None:
        return FunctionSpace(mesh, family, degree, where=part)
    return VectorFunctionSpace(mesh, family, degree, components, where=part)


def _read_support(archive: Archive, mesh: Mesh, where: dict[str, Any]) -> Support:
    parts = Parts(mesh)
    parts.add(where["dim"], archive.array(where["members"], "i"))
    (part,) = parts
    if part.dim not in (mesh.dim, mesh.dim - 1) or not len(part.members):
        raise ValueError("a space lives on neither cells nor facets")
    return Support(mesh, part.dim, parts.entities(part), str(where["label"]))
