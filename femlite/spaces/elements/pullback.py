"""Physical derivatives and measures in terms of reference ones, as graphs that are evaluated like any data."""

from __future__ import annotations

from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from femlite.forms.graph import calculus, nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import ONE, ZERO, Leaf, Node
from femlite.forms.terminal import Terminal
from femlite.mesh import Mesh
from femlite.reference.element import Element, Map
from femlite.support.arrays import Array


class Derivative(NamedTuple):
    """Of one component of a function, along some axes."""

    component: int
    axes: tuple[int, ...]


class Chart(NamedTuple):
    """What the graphs of a cell's map depend on."""

    dim: int
    space_dim: int
    curved: bool  # whether the Jacobian varies in the cell

    @staticmethod
    def of(mesh: Mesh, curved: bool) -> Chart:
        return Chart(mesh.dim, mesh.space_dim, curved)


class _MapProperty(Terminal):
    """The attribute of that name of the points at which it is evaluated."""

    is_real = True

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        return ZERO

    def values_of(self, leaf: Leaf, at: Evaluator) -> Array | float:
        return getattr(at.points, self.name)[np.unravel_index(leaf.component, self.shape) if self.shape else ...]


class _MapDerivative(_MapProperty):
    """J = ∂x/∂ξ, or a higher derivative such as H, on a warped cell. There ∂J_ia/∂x_j = H_iab K_bj."""

    def __init__(self, chart: Chart, order: int) -> None:
        super().__init__("jacobian" if order == 1 else "hessian", (chart.space_dim, *(chart.dim,) * order))
        self._chart, self._order = chart, order

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        higher = _jacobian(self._chart, self._order + 1)[np.unravel_index(leaf.component, self.shape)]
        return nodes.add(*map(nodes.mul, higher, _inverse(self._chart)[:, axis]))

    def values_of(self, leaf: Leaf, at: Evaluator) -> Array | float:
        if self._order > 1 and not at.points.curved:
            return 0.0
        if self._order < 3:
            return super().values_of(leaf, at)
        if (self, "all") not in at.memo:
            at.memo[self, "all"] = at.points.map_derivatives(self._order)
        return at.memo[self, "all"][np.unravel_index(leaf.component, self.shape)]


class _CurvedInverse(_MapProperty):
    """K = ∂ξ/∂x on a warped cell, where ∂K = −K ∂J K. A surface adds K Kᵀ ∂Jᵀ (I − J K), as its tangents turn."""

    def __init__(self, chart: Chart) -> None:
        super().__init__("inverse_jacobian", (chart.dim, chart.space_dim))
        self._chart = chart

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        inverse, jacobian, (a, i) = self.graphs, _jacobian(self._chart), divmod(leaf.component, self.shape[1])
        terms = []
        for m, b in product(*map(range, jacobian.shape)):
            weight = nodes.negative(nodes.mul(inverse[a, m], inverse[b, i]))
            if self._chart.dim < self._chart.space_dim:
                across = nodes.subtract(ONE if m == i else ZERO, _dot(jacobian[m], inverse[:, i]))
                weight = nodes.add(weight, nodes.mul(_dot(inverse[a], inverse[b]), across))
            terms.append(nodes.mul(weight, calculus.partial(jacobian[m, b], axis)))
        return nodes.add(*terms)


class _Orientation(_MapProperty):
    """±1 on a surface: whether a cell's vertices run round the normal that it shares with its neighbours."""

    def values_of(self, leaf: Leaf, at: Evaluator) -> Array:
        return at.points.take(at.points.mesh.orientation)


def _dot(first: Array, second: Array) -> Node:
    return nodes.add(*map(nodes.mul, first, second))


SCALE: Node = _MapProperty("scale").graphs.item()
"""The size of a piece of a cell or a facet, over that of the reference piece."""

_ORIENTATION: Node = _Orientation("orientation").graphs.item()


def is_geometry(node: Node) -> bool:
    """Whether the values depend on the map of the cell alone."""
    return all(isinstance(leaf.source, _MapProperty) for leaf in node.leaves)


@cache
def pull_back(element: Element, chart: Chart, physical: Derivative) -> list[tuple[Derivative, Node]]:
    """A derivative of an element's function, as a sum of derivatives of the reference function with their weights."""
    component, axes = physical
    if not axes:
        return [(Derivative(a, ()), weight) for a, weight in enumerate(_map(element.mapping, chart)[component])]
    weights: dict[Derivative, Node] = {}
    for derivative, weight in pull_back(element, chart, Derivative(component, axes[:-1])):
        weights[derivative] = nodes.add(weights.get(derivative, ZERO), calculus.partial(weight, axes[-1]))
        for a, slope in enumerate(_inverse(chart)[:, axes[-1]]):
            higher = derivative._replace(axes=tuple(sorted((*derivative.axes, a))))
            weights[higher] = nodes.add(weights.get(higher, ZERO), nodes.mul(weight, slope))
    return [
        (key, weight) for key, weight in weights.items() if weight is not ZERO and len(key.axes) <= element.total_degree
    ]


@cache
def _map(mapping: Map, chart: Chart) -> list[list[Node]]:
    """The matrix M of f = M f̂. Its determinant keeps its sign, so two cells agree on the way through a facet."""
    if mapping is Map.IDENTITY:
        return [[ONE]]
    if mapping is Map.COVARIANT:
        return _inverse(chart).T.tolist()
    dim, jacobian = chart.dim, _jacobian(chart)
    if dim == chart.space_dim:
        determinant = _determinant(jacobian)
    else:
        minors = [_determinant(np.delete(jacobian, axis, axis=0)) for axis in range(3)]
        determinant = nodes.mul(_ORIENTATION, nodes.power(nodes.add(*map(nodes.mul, minors, minors)), 0.5))
    return [[nodes.divide(entry, determinant) for entry in row] for row in jacobian]


def _determinant(matrix: Array) -> Node:
    axes = range(len(matrix))
    signs = {order: round(np.linalg.det(np.eye(len(matrix))[list(order)])) for order in permutations(axes)}
    return nodes.add(*(nodes.mul(nodes.number(sign), *matrix[axes, order]) for order, sign in signs.items()))


@cache
def _inverse(chart: Chart) -> Array:
    return (_CurvedInverse(chart) if chart.curved else _MapProperty("inverse_jacobian", chart[:2])).graphs


@cache
def _jacobian(chart: Chart, order: int = 1) -> Array:
    return (_MapDerivative(chart, order) if chart.curved else _MapProperty("jacobian", chart[1::-1])).graphs
