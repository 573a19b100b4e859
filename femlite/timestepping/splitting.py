"""Taking a form with Dt apart: a bilinear form for each time derivative, loads, and a nonlinear rest."""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import numpy as np

from femlite.assembly.conditions import flux_terms
from femlite.errors import FormError, SpaceError
from femlite.forms import Form, TestFunction, Time, TrialFunction, action, nodes
from femlite.forms.form import Equation, Summand, require_form
from femlite.forms.lowering import Term, term_node
from femlite.forms.nodes import ONE, ZERO, Leaf, Node
from femlite.forms.terminal import Terminal
from femlite.spaces import Function


class Pieces(NamedTuple):
    """F = Σ_k bilinear[k](u⁽ᵏ⁾) − Σ factor·load + rest. The rest holds `stand_ins[k]` for u⁽ᵏ⁾."""

    bilinear: list[Form | None]
    loads: list[tuple[Node, Form]]
    rest: Form | None
    stand_ins: list[Function]
    resting: list[Terminal]  # other Functions under Dt, whose rate was taken as zero


def residual_form(problem: Any, u: Function, bcs: Any) -> Form:
    """The user's form or equation as one residual in `u`, with the terms of the Neumann and Robin conditions."""
    if isinstance(problem, Equation):
        problem = problem.residual
    form = require_form(problem, "TimeIntegrator")
    if form.test_space is None:
        raise FormError(f"{form} has no TestFunction. Write the equation as a residual: Dt(u)*v*dx + ...")
    for space in (form.test_space, form.trial_space):
        if space not in (None, u.space):
            raise SpaceError(f"The unknown is in {u.space}, but the form is tested in {space}. Use one space.")
    if form.trial_space is not None:
        if u in form.terminals:
            raise FormError(
                f"The form holds both a TrialFunction and the unknown {u}. Write it with one of them and Dt; the "
                "TimeIntegrator makes the difference quotients."
            )
        form = action(form, u)
    form = sum(flux_terms(bcs, u, u.space), form)
    for other in form.terminals:
        if isinstance(other, Function) and other is not u and np.may_share_memory(other.values, u.values):
            raise FormError(f"{other} comes from {u}.split(), which is for results. Inside a form, use split({u}).")
    return form


def take_apart(form: Form, u: Function) -> Pieces:
    leaves = _leaves(form.summands)
    order = max((leaf.rate for leaf in leaves if leaf.source is u), default=0)
    if order == 0:
        raise FormError(
            f"{form} has no time derivative of the Function that was passed as the unknown. Write Dt(u)*v*dx with "
            "that very Function, or call solve for a steady problem."
        )
    if order > 2:
        raise FormError(f"The form has Dt({u}, {order}). Write it as a system of first or second order in time.")
    stand_ins = [Function(u.space, name=name, dtype=u.values.dtype) for name in (u.name, f"Dt({u})", f"Dt({u}, 2)")]
    trial = TrialFunction(u.space)
    bilinear: list[list[Summand]] = [[] for _ in range(order + 1)]
    loads: dict[tuple[Node, bool], list[Summand]] = {}
    rest = []

    def settled(leaf: Leaf) -> Node | None:
        if leaf.source is u:
            return nodes.leaf(leaf._replace(source=stand_ins[leaf.rate], rate=0))
        return ZERO if leaf.rate else None

    def as_trial(leaf: Leaf) -> Node | None:
        return nodes.leaf(leaf._replace(source=trial)) if leaf.source is u else settled(leaf)

    for summand in form.summands:
        try:
            terms = Summand.of(nodes.substitute(summand.integrand, as_trial), summand.domain).terms
        except FormError:
            terms = None
        if terms is None or conjugates(summand.integrand, u):
            rest.append(Summand.of(nodes.substitute(summand.integrand, settled), summand.domain))
            continue
        for k, summands in enumerate(bilinear):
            own = [
                term._replace(trial=term.trial._replace(rate=0)) for term in terms if _rate(term) == k and term.trial
            ]
            if own:
                summands.append(Summand.of(nodes.add(*map(term_node, own)), summand.domain))
        for key, parts in _by_time_factor(term for term in terms if term.trial is None).items():
            loads.setdefault(key, []).append(Summand.of(nodes.negative(nodes.add(*parts)), summand.domain))

    def joined(summands: list[Summand]) -> Form:
        terminals = {inner for leaf in _leaves(summands) for inner in leaf.source._terminals}
        return Form.of(form.mesh, summands, terminals | {TestFunction(u.space)})

    return Pieces(
        [joined(summands) if summands else None for summands in bilinear],
        [(factor, joined(summands)) for (factor, _), summands in loads.items()],
        joined(rest) if rest else None,
        stand_ins[: order + 1],
        list({leaf.source for leaf in leaves if leaf.rate and leaf.source is not u}),
    )


def _leaves(summands: Iterable[Summand]) -> set[Leaf]:
    return {leaf for summand in summands for leaf in summand.integrand.leaves}


def _rate(term: Term) -> int | None:
    return None if term.trial is None else term.trial.rate


def conjugates(integrand: Node, u: Function) -> bool:
    """Whether a complex unknown stands under conj, real or imag, which are not linear."""
    return u.values.dtype.kind == "c" and _stands_under(nodes.REAL_LINEAR, integrand, u)


def switches(integrand: Node, u: Function) -> bool:
    """Whether u stands in a test or under sign. That has no slope, and is not affine for all that."""
    return _stands_under({"sign", *nodes.COMPARISONS}, integrand, u)


def _stands_under(operations: Container[str], integrand: Node, u: Function) -> bool:
    return any(leaf.source is u for node in nodes.walk(integrand) if node.op in operations for leaf in node.leaves)


def _by_time_factor(terms: Iterable[Term]) -> dict[tuple[Node, bool], list[Node]]:
    """Load terms by (a factor that depends on time alone, whether what is left moves).

    So sin(t)·f(x) is integrated once, and a source that does move drags no steady one along.
    """
    groups: dict[tuple[Node, bool], list[Node]] = {}
    for term in terms:
        for addend in nodes.summands(term.coefficient):
            outside = [f for f in nodes.factors(addend) if _moves(f) and all(leaf.source._uniform for leaf in f.leaves)]
            inside = nodes.mul(*(factor for factor in nodes.factors(addend) if factor not in outside))
            key, part = ((ONE, True), addend) if _moves(inside) else ((nodes.mul(*outside), False), inside)
            groups.setdefault(key, []).append(term_node(term._replace(coefficient=part)))
    return groups


def _moves(node: Node) -> bool:
    return any(isinstance(leaf.source, Time) or leaf.source._state() is True for leaf in node.leaves)
