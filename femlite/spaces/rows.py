"""A user's array as one row of components for each node of a space."""

from __future__ import annotations

import numpy as np

from femlite.errors import InputError
from femlite.spaces.space import FunctionSpace
from femlite.support.arrays import Array


def as_rows(array: Array, space: FunctionSpace) -> Array:
    """(nodes, fields). Where the nodes are `mesh.points`, there may be rows for the points that no cell uses."""
    basis, width, mesh = space.fields[0].basis, space.width, space.mesh
    alike = space.basis is not None and not basis.value_shape
    if alike and len(space.shape) > 1 and array.shape[1:] == space.shape:
        array = array.reshape(-1, width)
    if alike and width > len(space.fields) and array.shape[1:] == (width,):
        if np.abs(array - space.mirrored(array.copy())).max() > 1e-12 * np.abs(array).max():
            raise InputError(f"{space} holds symmetric matrices, but these are not. Give (A + Aᵀ)/2.")
        array = array[:, [field.components.start for field in space.fields]]
    width = len(space.fields) if alike else width
    if alike and array.ndim in (1, 2) and (array.shape[1:] or (1,)) == (width,):
        if len(array) == basis.size:
            return array.reshape(-1, width)
        if basis.follows_points and len(array) == len(mesh.points):
            return array.reshape(-1, width)[mesh.topology.vertex_rank >= 0]
    if array.shape == (space.dim,):
        raise InputError(f"A plain list does not say which samples belong to which component of {space}. Give rows.")
    rows = f", or rows of shape {(basis.size, width)}" if alike and space.shape else ""
    raise InputError(
        f"{space} takes {space.dim} values{rows}, not an array of shape {array.shape}.{_hint(array, space)}"
    )


def _hint(array: Array, space: FunctionSpace) -> str:
    mesh, size, width = space.mesh, space.fields[0].basis.size, space.width
    if space.basis is None:
        return " Fill its parts one by one: u.split()[0].values = ..."
    if array.shape == (width, size):
        return " Transpose it."
    if array.ndim == 2 and len(array) == size:
        return (
            f" It has {array.shape[1]} columns: pick {width}, or use a VectorFunctionSpace with dim={array.shape[1]}."
        )
    for count, entity, family in ((len(mesh.points), "point", "'P', 1"), (len(mesh.cells), "cell", "'DG', 0")):
        if len(array) == count != size:
            return f" Data for each {entity} go into the space ({family}); interpolate from there."
    return " For a table of values on a grid, indexed [y, x] or [z, y, x], use interpolate with 'FD'." * (
        array.size == size
    )
