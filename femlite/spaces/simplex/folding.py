"""Taking Constants out of an integral, so that what is left need be integrated only once."""

from __future__ import annotations

from femlite.forms import nodes
from femlite.forms.lowering import Integral, Term
from femlite.forms.nodes import Node

_MOST_FACTORS = 6  # each costs a matrix of memory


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
