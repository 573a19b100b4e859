"""Integrating a whole form with finite elements: local matrices, added into their places."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

from femlite.errors import SpaceError, warn
from femlite.forms.graph.printing import node_text
from femlite.forms.lowering import Integral, term_node
from femlite.forms.symbols import CellDiameter
from femlite.mesh import Mesh
from femlite.spaces.basis import Blocks, Integrator
from femlite.spaces.elements.local import Factors, LocalIntegral
from femlite.spaces.elements.placement import Placement, Sums
from femlite.spaces.elements.runs import runs_of
from femlite.spaces.elements.scatter import Scatter
from femlite.spaces.families import families_that_have
from femlite.spaces.field import Field


class CellIntegrator(Integrator):
    """Integrates a form cell by cell. `tests` and `trials` have the field of each component."""

    def __init__(
        self,
        mesh: Mesh,
        integrals: Sequence[Integral],
        tests: Sequence[Field],
        trials: Sequence[Field],
        placement: Callable[..., Placement] = Placement,
    ) -> None:
        if trials:
            _check_second_derivatives(integrals, tests, trials)
            _check_strains(integrals, tests)
        self.mesh, self.integrals, self._fields = mesh, integrals, (tests, trials)
        self.parts = [self.parts_of(integral) for integral in integrals]
        self.placement = placement(list(chain(*self.parts)), tests, trials)

    def __call__(self) -> Blocks:
        return self.placement.blocks(self.add_up(chain(*self.parts)))

    def parts_of(self, integral: Integral) -> list[LocalIntegral]:
        known: Factors = {}
        return [LocalIntegral(integral, run, *self._fields, known) for run in runs_of(self.mesh, integral.domain)]

    def add_up(self, parts: Iterable[LocalIntegral]) -> Sums:
        sums: Sums = {}
        for part in parts:
            Scatter(part, self.placement).add(sums, part.entries)
        return sums

    def for_reuse(self) -> Integrator:
        from femlite.spaces.elements.reuse import ReusingIntegrator

        return ReusingIntegrator(self)

    def explain_non_finite(self) -> None:
        for part in chain(*self.parts):
            part.explain_non_finite()


def _check_second_derivatives(integrals: Sequence[Integral], tests: Sequence[Field], trials: Sequence[Field]) -> None:
    """Cellwise second derivatives miss the kinks between cells, so they may stabilise a form but not lead it."""
    if any(integral.domain.kind == "dS" for integral in integrals):
        return
    terms = [term for integral in integrals if integral.domain.kind == "dx" for term in integral.terms]
    orders = [(len(term.test.derivatives), len(term.trial.derivatives)) for term in terms if term.test and term.trial]
    for term, order in zip(terms, orders, strict=True):
        scaled = any(isinstance(leaf.source, CellDiameter) for leaf in term.coefficient.leaves)
        if max(order) > 1 and not scaled and (min(order) > 1 or (1, 1) not in orders):
            sides = [
                (fields[x.component].basis, len(x.derivatives))
                for x, fields in zip(term[1:], (tests, trials), strict=True)
                if x
            ]
            rough = [(basis, count) for basis, count in sides if count > 1 + basis.can("second derivatives")]
            if not rough:
                continue
            basis, count = rough[0]
            if basis.can("second derivatives"):
                raise SpaceError(
                    f"The term {node_text(term_node(term)).formula} needs derivatives of order {count}, but the family "
                    f"{basis.family!r} has two. Integrate by parts, so that the test function takes two of them."
                )
            raise SpaceError(
                f"The term {node_text(term_node(term)).formula} needs second derivatives, but the slopes of the family "
                f"{basis.family!r} jump between cells. Integrate by parts, or add interior penalty terms with dS. "
                "A stabilising term is accepted if its weight holds CellDiameter. "
                f"Families with second derivatives: {families_that_have('second derivatives')}."
            )


def _check_strains(integrals: Sequence[Integral], tests: Sequence[Field]) -> None:
    """Cells that meet in single points can turn against each other, at no cost if only the strain has a stiffness."""
    hinged = [basis.smoothness < 0 and not basis.is_broken and basis.can("nodes") for basis, *_ in tests]
    if sum(hinged) < 2 or any(integral.domain.kind == "dS" for integral in integrals):
        return
    for integral in integrals:
        weights = {
            (test.component, test.derivatives, trial.component, trial.derivatives): coefficient
            for coefficient, test, trial in integral.terms
            if test and trial and hinged[test.component]
        }
        for i in range(len(tests)):
            shear = weights.get((i, (1,), i, (1,)))
            if shear is not None and shear is weights.get((i, (1,), i + 1, (0,))):
                return warn(
                    f"With the symmetric gradient alone, cells of the family {tests[i].basis.family!r} can turn "
                    "against each other, and the result is too soft. Add a term like "
                    "mu / avg(h) * dot(jump(u), jump(v)) * dS, or use the family 'P'."
                )
