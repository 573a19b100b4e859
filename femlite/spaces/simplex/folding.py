"""Parting what changes in an integral from what does not, so that the latter is computed only once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from femlite.arrays import Array
from femlite.forms import nodes
from femlite.forms.lowering import Integral, Term
from femlite.forms.nodes import Node
from femlite.spaces.simplex.pullback import is_geometry

_MOST_FACTORS = 6  # each costs a matrix of memory


class Factor(NamedTuple):
    """Σ_k node · cellwise[k] · tables[k], summed over the points. Without `cellwise` there is one table."""

    node: Node
    cellwise: tuple[Node, ...]  # the geometry of straight cells
    tables: Array  # (k, points, test nodes · trial nodes)


def is_fixed(node: Node) -> bool:
    """Whether the values depend on the mesh alone."""
    return all(leaf.source._state() is None for leaf in node.leaves)


def fold(integral: Integral) -> dict[Node, Integral] | None:
    """The integral as Σ factor · fixed integral, with factors made of Constants; None if it is no such sum."""
    if integral.domain.kind == "dS":
        return None
    groups: dict[Node, list[Term]] = {}
    for term in integral.terms:
        for summand in nodes.summands(term.coefficient):
            changing = [factor for factor in nodes.factors(summand) if not is_fixed(factor)]
            if not all(leaf.source._uniform for factor in changing for leaf in factor.leaves):
                return None
            fixed = nodes.mul(*filter(is_fixed, nodes.factors(summand)))
            groups.setdefault(nodes.mul(*changing), []).append(term._replace(coefficient=fixed))
    if len(groups) > _MOST_FACTORS:
        return None
    return {factor: integral._replace(terms=tuple(terms)) for factor, terms in groups.items()}


def regroup(factors: list[Factor]) -> list[Factor]:
    """Take the geometry of straight cells out of each factor, and join those that then are the same."""
    groups: dict[Node, list[tuple[Node, Array]]] = {}
    others = []
    for factor in factors:
        parts = nodes.factors(factor.node)
        if (cellwise := nodes.mul(*filter(is_geometry, parts))).leaves:
            rest = nodes.mul(*(part for part in parts if not is_geometry(part)))
            groups.setdefault(rest, []).append((cellwise, factor.tables[0]))
        else:
            others.append(factor)
    return others + [
        Factor(rest, tuple(node for node, _ in pairs), np.array([table for _, table in pairs]))
        for rest, pairs in groups.items()
    ]
