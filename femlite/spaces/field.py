"""The field: one block of a space's unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.spaces.basis import Basis


class Field(NamedTuple):
    """A quantity on the mesh, as a space holds it: `values[unknowns]` are its coefficients in `basis`.

    It gives the `components` of the space's functions: one for a scalar basis, and several for a basis of vectors.
    A vector of Lagrange functions is one field a component. `number` is its place in `space.fields`.
    """

    basis: Basis
    number: int
    unknowns: slice
    components: range


def through_wavelets(fields: Sequence[Field], step: Literal["forward", "backward", "inverse"], values: Array) -> Array:
    """T·values, Tᵀ·values or T⁻¹·values, for wavelets or their twins. Other fields stay as they are."""
    parts = []
    for basis, _, unknowns, _ in fields:
        transform = basis.transform or basis.wavelets
        parts.append(getattr(transform, step)(values[unknowns]) if transform else values[unknowns])
    return np.concatenate(parts)
