"""Quotients by a coordinate where that coordinate is zero, such as the hoop strain u / r on the axis."""

from __future__ import annotations

from collections.abc import Iterable
from math import factorial
from typing import NamedTuple

import numpy as np

from femlite.errors import FormError
from femlite.forms.graph import calculus, nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.forms.symbols import SpatialCoordinate
from femlite.mesh import Mesh
from femlite.mesh.rows import vertex_counts
from femlite.support.arrays import Array

# At a kink the derivative need not be the slope on the side where the mesh is.
_SMOOTH = {"number", "leaf", "add", "mul", "pow", "sqrt", "exp", "ln", "erf", *nodes.REAL_LINEAR}
_SMOOTH |= {"sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"}


class Quotient(NamedTuple):
    """`node` is `numerator` · `coordinate` ** `power`, and divides by the coordinate somewhere."""

    node: Node
    numerator: Node
    coordinate: Node
    power: int
    near: float  # below this, the coordinate is nothing against the width of the cells
    noise: float  # below this, it is a rounding error of the mesher


def find_quotients(roots: Iterable[Node], mesh: Mesh) -> list[Quotient]:
    """The quotients by a coordinate that is zero on some facet of the mesh, inner ones first."""
    products = [node for node in nodes.walk(*roots) if node.op in ("mul", "pow")]
    divisors = [node.args[0] for node in products if (_exponent(node) or 0) < 0]
    coordinates = {node: None for node in nodes.walk(*divisors) if _is_coordinate(node)}
    found = []
    for coordinate in coordinates:
        x = mesh.points[mesh.cells, coordinate.value.component]  # (cells, vertices)
        widths = np.ptp(x, axis=1)
        own = np.arange(x.shape[1]) < vertex_counts(mesh.cells)[:, None]
        on_axis = np.count_nonzero(own & (np.abs(x) <= 1e-6 * widths[:, None]), axis=1) >= mesh.dim
        if not on_axis.any():
            continue
        near = 1e-6 * widths[on_axis].min()
        noise = min(near, 1e-13 * np.abs(mesh.points).max())
        for node in products:
            numerator, power, divides = _factor_out(node, coordinate)
            if divides:
                found.append(Quotient(node, numerator, coordinate, power, near, noise))
    return sorted(found, key=lambda quotient: quotient.node.depth)


def take_limits(quotients: list[Quotient], at: Evaluator) -> None:
    """Make `at` give each quotient its limit on the axis. One that has none is infinite or NaN there."""
    for quotient in quotients:
        r = np.abs(np.broadcast_to(at(quotient.coordinate), at.points.shape))
        if (axis := r <= quotient.near).any():
            values, limit = at(quotient.node), _limit(quotient, at, r, axis)
            with np.errstate(all="ignore"):
                if limit is None:
                    at.values[quotient.node] = np.where(r <= quotient.noise, values * np.inf, values)
                else:
                    at.values[quotient.node] = np.where(axis, limit, values)


def _limit(quotient: Quotient, at: Evaluator, r: Array, axis: Array) -> Array | None:
    """By l'Hôpital's rule, if the numerator vanishes all along the axis, and to the order of the denominator."""
    top = quotient.numerator
    if quotient.power >= 0:
        return np.asarray(at(nodes.mul(top, nodes.power(quotient.coordinate, quotient.power))))
    if any(node.op not in _SMOOTH or _divides(node, quotient.coordinate) for node in nodes.walk(top)):
        return None
    for _ in range(-quotient.power):
        try:
            slope = calculus.partial(top, quotient.coordinate.value.component)
            size, steepness = (np.abs(np.broadcast_to(at(node), r.shape)) for node in (top, slope))
        except FormError:  # a Python function has no derivative
            return None
        rounding = 1e-12 * size.max(initial=0, where=np.isfinite(size))
        if not np.isfinite(steepness[axis]).all() or not (size[axis] <= rounding + 2 * r[axis] * steepness[axis]).all():
            return None
        top = slope
    return np.asarray(at(top)) / factorial(-quotient.power)


def _is_coordinate(node: Node) -> bool:
    if node.op != "leaf":
        return False
    source = node.value.source
    return isinstance(getattr(source, "_guest", source), SpatialCoordinate)  # perhaps written on another mesh


def _exponent(node: Node) -> int | None:
    """The exponent, if this is a power with a whole number."""
    value = node.args[1].value if node.op == "pow" and node.args[1].op == "number" else None
    return int(value) if isinstance(value, float) and value.is_integer() else None


def _divides(node: Node, coordinate: Node) -> bool:
    return _factor_out(node, coordinate)[2]


def _factor_out(node: Node, coordinate: Node) -> tuple[Node, int, bool]:
    """`node` as a factor times a power of the coordinate, and whether it is written with a division by that."""
    if node is coordinate:
        return nodes.ONE, 1, False
    if node.op == "mul":
        factors, powers, divisions = zip(*(_factor_out(arg, coordinate) for arg in node.args), strict=True)
        return nodes.mul(*factors), sum(powers), any(divisions)
    if (exponent := _exponent(node)) is not None:
        factor, power, divides = _factor_out(node.args[0], coordinate)
        return nodes.power(factor, exponent), power * exponent, divides or power * exponent < 0
    return node, 0, False
