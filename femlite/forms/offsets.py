"""Keeping a constant that is added to the unknown, such as 300 K, from leaking into the solution."""

from __future__ import annotations

from collections.abc import Sequence

from femlite.forms.form import Form
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import ZERO, Leaf, Node
from femlite.forms.lowering import Domain
from femlite.forms.symbols import Argument, TrialFunction
from femlite.forms.terminal import Terminal
from femlite.support.arrays import Array


def on_common_rules(forms: Sequence[Form], unknown: Terminal) -> list[Form]:
    """The parts of one equation, such that k(x)·u·v and k(x)·g·v meet the same quadrature points.

    Else what is left of k·(u − g) is g times the error of a rule, however close u is to g.
    """
    shared: dict[Domain, list[Node]] = {
        summand.domain: [] for form in forms for summand in form.summands if _weighs(summand.integrand, unknown)
    }
    if not shared:
        return list(forms)
    for form in forms:
        for summand in form.summands:
            shared.get(summand.domain, []).extend(summand.sizing)
    rules = {domain: tuple(sizing) for domain, sizing in shared.items()}
    return [
        Form.of(form.mesh, [s._replace(sizing=rules.get(s.domain, s.sizing)) for s in form.summands], form.terminals)
        for form in forms
    ]


def _weighs(integrand: Node, unknown: Terminal) -> bool:
    """Whether it holds the unknown itself, not only its derivatives, and data that vary in space."""
    own = {leaf for leaf in integrand.leaves if leaf.source.identity_key() == unknown.identity_key()}
    data = (leaf.source for leaf in integrand.leaves - own if not isinstance(leaf.source, Argument))
    return any(not leaf.derivatives for leaf in own) and not all(source.is_uniform for source in data)


def on_constants(form: Form, values: Array, ones: Terminal) -> Form:
    """A bilinear form with these numbers for the fields of its trial function. Their derivatives are exactly 0.

    `ones` is the Function that is 1 in each field. It tells where those live that do not fill the mesh.
    """

    def constant(leaf: Leaf) -> Node | None:
        if not isinstance(leaf.source, TrialFunction):
            return None
        field = leaf.source.space.field_of(leaf.component)
        value = ZERO if leaf.derivatives else nodes.number(values[field.number].item())
        return value if field.basis.support is None else nodes.mul(value, nodes.leaf(leaf._replace(source=ones)))

    terminals = [terminal for terminal in form.terminals if not isinstance(terminal, TrialFunction)]
    if form.trial_space and any(field.basis.support for field in form.trial_space.fields):
        terminals.append(ones)
    return form.mapped(lambda node: nodes.substitute(node, constant), terminals, keep_rule=True)
