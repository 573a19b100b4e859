"""The size of an error."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from femlite.assembly import assemble
from femlite.errors import InputError, InputTypeError, SpaceError
from femlite.forms import curl, div, dx, grad, inner
from femlite.forms.callables import as_data
from femlite.forms.expr import Expr
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.visitors import visiting
from femlite.mesh.points import Points
from femlite.spaces import Function
from femlite.spaces.basis import leading_basis
from femlite.spaces.products import product_on

NORMS: dict[str, tuple[Callable[[Expr], Expr] | None, ...]] = {  # the derivatives that are squared; None is the value
    "L2": (None,),
    "H1": (None, grad),
    "H10": (grad,),
    "Linf": (),
    "Hdiv": (None, div),
    "Hdiv0": (div,),
    "Hcurl": (None, curl),
    "Hcurl0": (curl,),
}


def errornorm(exact: Any, uh: Function, norm: str = "L2") -> float:
    """‖exact − uh‖ in "L2", "H1", "Hdiv", "Hcurl" or "Linf". "H10", "Hdiv0" and "Hcurl0" have the derivative alone.

    `exact` is a number, an expression, a Python function of x, or a Function on any mesh that covers this
    one. It is evaluated itself, never interpolated, and two meshes are integrated over the intersections of their
    cells. "Linf" is the largest of ten or more samples along each cell's edge, or of several for each mode of a
    spectral space. Finite differences are read as linear along each axis between their nodes. A Function on a region
    or on facets is compared there alone.

    >>> from femlite import FunctionSpace, UnitIntervalMesh, interpolate
    >>> uh = interpolate(lambda x: x[0] ** 2, FunctionSpace(UnitIntervalMesh(1), "P", 1))
    >>> errornorm(lambda x: x[0] ** 2, uh, "Linf")
    0.25
    """
    if not isinstance(uh, Function):
        raise InputTypeError(f"errornorm(exact, uh) takes the computed Function second, not {uh!r}.")
    from femlite.assembly import across

    name = norm_name(norm)
    mesh = uh.space.mesh
    if {div, curl} & {*NORMS[name]}:
        _require_vector(uh, name)
    error = visiting(as_data(exact, uh.shape, "The exact solution"), mesh) - uh
    crosses = across.crosses(error, uh.space)
    partial = any(field.basis.support for field in uh.space.fields)
    if partial and name == "Linf":
        bases = [field.basis for field in uh.space.by_component]
        pairs = zip(error.graphs.flat, bases, strict=True)
        faced = [(basis.support.facing(node) if basis.support else node, basis) for node, basis in pairs]
        return max(_maximum(Expr(node, error._text, error), basis.sample_points()) for node, basis in faced)
    if partial:
        return float(np.sqrt(abs(sum(assemble(product_on(uh.space, error, error, d)) for d in NORMS[name]))))
    if name == "Linf":
        finest = max((field.basis for field in uh.space.fields), key=lambda basis: basis.samples_an_edge)
        return _maximum(error, across.sample_points(error, mesh) if crosses else finest.sample_points())
    parts = [error if derivative is None else derivative(error) for derivative in NORMS[name]]
    square = reduce(add, (inner(part, part) for part in parts))
    if crosses:
        return float(np.sqrt(abs(across.integral(square, mesh))))
    measure = dx(domain=mesh, degree=(leading_basis(error.terminals) or uh.space.fields[0].basis).norm_degree)
    return float(np.sqrt(abs(assemble(square * measure))))


def norm_name(norm: object) -> str:
    for name in NORMS:
        if isinstance(norm, str) and norm.lower() == name.lower():
            return name
    raise InputError(f"Unknown norm {norm!r}. The norms are {', '.join(map(repr, NORMS))}.")


def _require_vector(uh: Function, name: str) -> None:
    space, dim = uh.space, uh.space.mesh.space_dim
    if space.shape != (dim,) or space.basis is None or (space.support is not None and not space.support.is_region):
        raise SpaceError(
            f"The norm {name!r} needs one field of vectors with {dim} components in cells, not {space}. Of a mixed "
            "Function, pass that part: w.split()[0]."
        )


def _maximum(error: Expr, blocks: Iterable[Points]) -> float:
    node = inner(error, error).graphs.item()
    return float(np.sqrt(max(np.max(np.abs(Evaluator(points).finite(node))) for points in blocks)))
