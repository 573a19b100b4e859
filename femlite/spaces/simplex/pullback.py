"""Physical derivatives and measures in terms of reference ones, as graphs that are evaluated like any data."""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import Any

import numpy as np

from femlite.forms import calculus, nodes
from femlite.forms.evaluation import Evaluator
from femlite.forms.nodes import ONE, ZERO, Leaf, Node
from femlite.forms.terminal import Terminal


class _MapProperty(Terminal):
    """The attribute of that name of the points at which it is evaluated."""

    _real = True

    def _partial(self, leaf: Leaf, axis: int) -> Node:
        return ZERO

    def _evaluate(self, leaf: Leaf, at: Evaluator) -> Any:
        if self.name == "hessian" and not at.points.curved:
            return 0.0
        return getattr(at.points, self.name)[np.unravel_index(leaf.component, self.shape) if self.shape else ...]


class _CurvedInverse(_MapProperty):
    """K = ∂ξ/∂x on a curved cell, where ∂K_ai/∂x_j = −K_am H_mbc K_bi K_cj."""

    def __init__(self, dim: int) -> None:
        super().__init__("inverse_jacobian", (dim, dim))
        self._hessian = _MapProperty("hessian", (dim,) * 3)._nodes

    def _partial(self, leaf: Leaf, axis: int) -> Node:
        inverse, (a, i) = self._nodes, divmod(leaf.component, len(self))
        indices = product(range(len(self)), repeat=3)
        terms = (
            nodes.mul(inverse[a, m], self._hessian[m, b, c], inverse[b, i], inverse[c, axis]) for m, b, c in indices
        )
        return nodes.negative(nodes.add(*terms))


SCALE: Node = _MapProperty("scale")._nodes.item()


def is_geometry(node: Node) -> bool:
    """Whether the values depend on the map of the cell alone."""
    return all(isinstance(leaf.source, _MapProperty) for leaf in node.leaves)


@cache
def _inverse_jacobian(dim: int, curved: bool) -> Any:
    return (_CurvedInverse(dim) if curved else _MapProperty("inverse_jacobian", (dim, dim)))._nodes


@cache
def pull_back(dim: int, curved: bool, derivatives: tuple[int, ...]) -> dict[tuple[int, ...], Node]:
    """A physical derivative as {reference derivative: its weight}."""
    if not derivatives:
        return {(): ONE}
    inverse, axis = _inverse_jacobian(dim, curved), derivatives[-1]
    weights: dict[tuple[int, ...], Node] = {}
    for reference, weight in pull_back(dim, curved, derivatives[:-1]).items():
        weights[reference] = nodes.add(weights.get(reference, ZERO), calculus.partial(weight, axis))
        for a in range(dim):
            higher = tuple(sorted((*reference, a)))
            weights[higher] = nodes.add(weights.get(higher, ZERO), nodes.mul(weight, inverse[a, axis]))
    return {reference: weight for reference, weight in weights.items() if weight is not ZERO}
