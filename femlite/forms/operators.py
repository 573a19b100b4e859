"""Differential operators, jumps and averages. They work on any expression."""

from __future__ import annotations

from typing import Any

import numpy as np

from femlite.errors import FormError
from femlite.forms import rates
from femlite.forms.algebra import dot, named
from femlite.forms.expr import Expr, as_expr, meshes_of
from femlite.forms.graph import nodes, printing
from femlite.support.arrays import Array, whole_number
from femlite.support.limits import check_size


def grad(f: Any) -> Expr:
    """∂f_…/∂x_j, with j as the last index. On a surface it is the tangential part of that.

    >>> from femlite import SpatialCoordinate, UnitSquareMesh
    >>> grad(SpatialCoordinate(UnitSquareMesh(1, 1))).shape
    (2, 2)
    """
    f = as_expr(f)
    return Expr(np.moveaxis(_partials(f), 0, -1), printing.prefix("∇", f._text), f)


def nabla_grad(f: Any) -> Expr:
    """∂f_…/∂x_i, with i as the first index."""
    f = as_expr(f)
    return named("nabla_grad", f, _partials(f))


def div(f: Any) -> Expr:
    """Σ_j ∂f_…j/∂x_j."""
    f = as_expr(f)
    return named("div", f, _divergence(f, -1))


def nabla_div(f: Any) -> Expr:
    """Σ_i ∂f_i…/∂x_i."""
    f = as_expr(f)
    return named("nabla_div", f, _divergence(f, 0))


def curl(f: Any) -> Expr:
    """∇ × f. In the plane: the scalar ∂f_1/∂x − ∂f_0/∂y of a vector, or the vector (∂f/∂y, −∂f/∂x) of a scalar."""
    f = as_expr(f)
    if f.shape == (3,) and _dimension(f, 3) == 3:
        return named("curl", f, as_expr([f[k].dx(j) - f[j].dx(k) for j, k in ((1, 2), (2, 0), (0, 1))]).graphs)
    if f.shape not in ((), (2,)) or _dimension(f, 2) != 2:
        raise FormError(
            "curl takes a scalar or a vector of length 2 on a 2D mesh, or a vector of length 3 on a 3D mesh, "
            f"not {f._described()}." + " On a surface, write cross(grad(f), CellNormal(mesh))." * (not f.shape)
        )
    return named("curl", f, (f[1].dx(0) - f[0].dx(1) if f.shape else as_expr([f.dx(1), -f.dx(0)])).graphs)


def Dt(f: Any, order: int = 1) -> Expr:
    """The time derivative of the given order. `Time` and Functions depend on time.

    Its value is that of the chain rule, but a TimeIntegrator differences `f` itself, and so conserves it.
    """
    f = result = as_expr(f)
    check_size("order in time", whole_number(order, "The order of Dt", 1), "The order of Dt")
    for _ in range(order):
        result = result._map(rates.rate, f._text)
    return Expr(result.graphs, printing.Text(f"Dt({f})" if order == 1 else f"Dt({f}, {order})"), f)


def jump(f: Any, normal: Any = None) -> Expr:
    """f('+') − f('-'); with the normal, f('+')·n('+') + f('-')·n('-')."""
    f = as_expr(f)
    if normal is None:
        return named("jump", f, (f("+") - f("-")).graphs)
    if any(leaf.side for node in as_expr(normal).graphs.flat for leaf in node.leaves):
        raise FormError(f"jump takes the normal without a side, not {normal}. Write jump(f, n), or jump(f) * n('+').")
    flux = dot(f, normal) if f.shape else f * as_expr(normal)
    return Expr((flux("+") + flux("-")).graphs, printing.call("jump", f._text, as_expr(normal)._text), flux)


def avg(f: Any) -> Expr:
    """(f('+') + f('-'))/2."""
    f = as_expr(f)
    return named("avg", f, ((f("+") + f("-")) / 2).graphs)


def _dimension(f: Expr, default: int | None = None) -> int:
    dims = {mesh.space_dim for mesh in meshes_of(f.terminals)}
    dim = dims.pop() if dims else default
    if dims:
        raise FormError(f"{f} mixes meshes of different dimensions.")
    if dim is None:
        raise FormError(
            f"{f} belongs to no mesh, so the length of its gradient is unknown. Write it with SpatialCoordinate(mesh), "
            "or pass domain=mesh to its Constant or Expression."
        )
    return dim


def _partials(f: Expr) -> Array:
    """(dim, *f.shape)."""
    return np.stack([f.dx(axis).graphs for axis in range(_dimension(f))])


def _divergence(f: Expr, index: int) -> Any:
    if not f.shape or f.shape[index] != _dimension(f, f.shape[index]):
        raise FormError(
            f"div takes a vector or a matrix with one entry for each axis of the mesh, not {f._described()}."
        )
    parts = [f.dx(axis).graphs.take([axis], axis=index).squeeze(index) for axis in range(f.shape[index])]
    return np.frompyfunc(nodes.add, len(parts), 1)(*parts)
