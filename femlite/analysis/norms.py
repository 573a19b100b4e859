"""The size of an error."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from femlite.assembly import assemble
from femlite.errors import InputError, InputTypeError
from femlite.forms import dx, grad, inner
from femlite.forms.callables import as_data
from femlite.forms.evaluation import Evaluator
from femlite.forms.expr import Expr
from femlite.forms.visitors import visiting
from femlite.mesh import Mesh
from femlite.mesh.points import CellPoints
from femlite.spaces import Function

NORMS = ("L2", "H1", "H10", "Linf")
_SAMPLES_A_BLOCK = 1 << 16


def errornorm(exact: Any, uh: Function, norm: str = "L2") -> float:
    """‖exact − uh‖ in "L2", "H1", "H10" (the gradient alone) or "Linf".

    `exact` is a number, an expression, a Python function of x, or a Function on any mesh that covers this
    one. It is evaluated itself, never interpolated. "Linf" is the largest of ten or more samples along each
    cell's edge.

    >>> from femlite import FunctionSpace, UnitIntervalMesh, interpolate
    >>> uh = interpolate(lambda x: x[0] ** 2, FunctionSpace(UnitIntervalMesh(1), "P", 1))
    >>> errornorm(lambda x: x[0] ** 2, uh, "Linf")
    0.25
    """
    if not isinstance(uh, Function):
        raise InputTypeError(f"errornorm(exact, uh) takes the computed Function second, not {uh!r}.")
    name = norm_name(norm)
    mesh = uh.space.mesh
    error = visiting(as_data(exact, uh.shape, "The exact solution"), mesh) - uh
    if name == "Linf":
        return _maximum(error, mesh, max(basis.samples_an_edge for basis in uh.space.bases))
    parts = [error] * (name != "H10") + [grad(error)] * (name != "L2")
    return float(np.sqrt(abs(assemble(sum(inner(part, part) for part in parts) * dx(domain=mesh)))))


def norm_name(norm: Any) -> str:
    for name in NORMS:
        if isinstance(norm, str) and norm.lower() == name.lower():
            return name
    raise InputError(f"Unknown norm {norm!r}. The norms are {', '.join(map(repr, NORMS))}.")


def _maximum(error: Expr, mesh: Mesh, steps: int) -> float:
    lattice = np.array([i for i in product(range(steps + 1), repeat=mesh.dim) if sum(i) <= steps]).T / steps
    node, block = inner(error, error)._nodes.item(), max(_SAMPLES_A_BLOCK // lattice.shape[1], 1)
    spans = (slice(start, start + block) for start in range(0, len(mesh.cells), block))
    squares = (Evaluator(CellPoints(mesh, span, lattice, exact=True)).finite(node) for span in spans)
    return float(np.sqrt(max(np.max(np.abs(values)) for values in squares)))
