"""Forms that an element can assemble, but whose solutions do not converge to those of the equation."""

from __future__ import annotations

from collections.abc import Iterable

from femlite.errors import warn
from femlite.forms import Form
from femlite.forms.graph.nodes import Leaf
from femlite.forms.lowering import Integral
from femlite.forms.symbols import CellDiameter, Member
from femlite.forms.terminal import Terminal
from femlite.reference.element import Map
from femlite.spaces.field import Field


def check_suitability(form: Form, unknown: Terminal | None, field: Field) -> None:
    """Warn if the form leads with derivatives that miss the jumps of the field, and has no dS terms to see those."""
    element, name = field.basis.element, repr(field.basis.family)
    if element is not None and element.degree > 1:
        _check_sampled_rule(form, unknown, field, element.degree)
    if element is None or element.is_nodal or element.smoothness >= 0:
        return
    tests = _stiff_tests(form.integrals, unknown, field)
    if not tests or any(integral.domain.kind == "dS" for integral in form.integrals):
        return
    if element.has_slopes:
        if all(len(test.derivatives) < 2 for test in tests):
            warn(
                f"The family {name} is for plates, and does not converge for an equation of second order. Use 'P' "
                "for that."
            )
        elif all(test.derivatives != (0, 1) for test in tests):
            warn(
                f"With the Laplacian alone, the family {name} gives a singular or wrong system. Write the energy "
                "with the whole Hessian, as in inner(grad(grad(u)), grad(grad(v))). For a clamped plate it is the same."
            )
        return
    # The divergence has only the diagonal of the gradient, and the curl only the rest.
    fluxes = element.mapping is Map.CONTRAVARIANT
    if any((test.derivatives == (field.components.index(test.component),)) != fluxes for test in tests):
        kept, others = ("div", "'N1curl' for curl") if fluxes else ("curl", "'RT' for div")
        warn(
            f"Functions of the family {name} jump between cells, and of their derivatives only {kept} takes that into "
            f"account. This form has others, so it will not converge. Use {others}, a VectorFunctionSpace for grad, "
            "or add dS terms for the jumps."
        )


def _check_sampled_rule(form: Form, unknown: Terminal | None, field: Field, degree: int) -> None:
    """Warn if all the field's stiffness is integrated on the points of a "Quadrature" space, and those are too few."""
    members = [terminal for terminal in form.terminals if isinstance(terminal, Member)]
    sampled = {other.basis.rule_degree for member in members for other in member.space.fields} - {None}
    if not sampled:
        return
    found = {own.domain.degree: tests for own in form.integrals if (tests := _stiff_tests([own], unknown, field))}
    if not found or not sampled.issuperset(found):
        return
    rule = max(filter(None, found), default=0)
    needed = 2 * (degree - max(len(test.derivatives) for tests in found.values() for test in tests))
    if rule < needed:
        warn(
            f"A 'Quadrature' function makes this form use dx(degree={rule}), which has too few points for the family "
            f"{field.basis.family!r} of degree {degree}: some motions then cost nothing. Give it the degree {needed}."
        )


def _stiff_tests(integrals: Iterable[Integral], unknown: Terminal | None, field: Field) -> list[Leaf]:
    """The derivatives of the field's test function that meet one of its unknown, unless the term only stabilises."""
    pairs = []
    for domain, terms, _ in integrals:
        for coefficient, test, trial in terms if domain.kind == "dx" else ():
            if test and not any(isinstance(leaf.source, CellDiameter) for leaf in coefficient.leaves):
                others = [trial] if trial else [leaf for leaf in coefficient.leaves if leaf.source is unknown]
                pairs += [(test, other) for other in others]
    return [pair[0] for pair in pairs if all(x.derivatives and x.component in field.components for x in pair)]
