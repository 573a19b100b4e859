"""What lets `Mesh.moved` take a Function, an expression or a Python function."""

from __future__ import annotations

import numpy as np

from femlite.mesh import Mesh, moving
from femlite.spaces.function import interpolate
from femlite.spaces.space import FunctionSpace, VectorFunctionSpace
from femlite.support.arrays import Array, real_array


def _nodal_values(mesh: Mesh, displacement: object, degree: int) -> tuple[Array, Array]:
    scalar = mesh.dim == 1 and not getattr(displacement, "shape", isinstance(displacement, list | tuple))
    field = interpolate(displacement, (FunctionSpace if scalar else VectorFunctionSpace)(mesh, "P", degree))
    values = real_array(field.values, "The displacement").reshape(mesh.space_dim, -1)
    return np.nan_to_num(field.vertex_values()).reshape(-1, mesh.space_dim), values


moving.nodal_values = _nodal_values
