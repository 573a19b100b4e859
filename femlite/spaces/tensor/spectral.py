"""How the spectral families integrate: exactly where that is possible, and else to rounding whatever the cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

from femlite.forms import nodes
from femlite.forms.evaluation import Evaluator
from femlite.forms.lowering import Domain, Integral, Term, term_node
from femlite.forms.nodes import Node
from femlite.forms.symbols import FacetNormal
from femlite.spaces.tensor.axis import Line
from femlite.spaces.tensor.bandwidth import Band, Survey, tensor_basis
from femlite.spaces.tensor.basis import TensorBasis
from femlite.spaces.tensor.box import Side
from femlite.spaces.tensor.integrator import Factor, Job, factors_of, quadrature_job
from femlite.spaces.tensor.modes import SpectralAxis
from femlite.spaces.tensor.operators import Operator
from femlite.spaces.tensor.patches import GridPatch, Patch, cell_patches, cell_ranges
from femlite.spaces.tensor.points import GridPoints, one_point
from femlite.spaces.tensor.resolution import AdaptiveRule


class SpectralBasis(TensorBasis):
    """Functions that are smooth over the whole box. Only data that are tied to the mesh's cells bring those in."""

    method = "spectral"
    precedence = 2
    smoothness = 1 << 30
    polynomial_degree = None
    axes: Sequence[SpectralAxis]

    @property
    def band(self) -> Band:
        return self.axes[0].band

    @cached_property
    def samples_an_edge(self) -> int:
        low, high = cell_ranges(self.box, Domain("dx", None, ""))
        return max(int(10 * max(self.shape[0], 16) * (high - low).max()), 10)

    @property
    def _sample_density(self) -> int:
        return 20 if self.mesh.dim == 1 else 10 if self.shape[0] < 200 else 4

    def _even_lines(self, survey: Survey) -> list[Line] | None:
        """A trapezoid rule that is exact for the integrands, if there is one."""
        return None

    def _check_boundary_term(self, factors: Sequence[Factor]) -> None:
        """Refuse an integral over the boundary that cannot do what it is there for."""

    def _jobs(self, integral: Integral, tests: Sequence[Any], trials: Sequence[Any]) -> Iterator[Job]:
        domain = integral.domain
        sides = self.box.sides_of(domain)
        if domain.rule and sides is None:
            self.refuse(f"has nodes only for the whole domain and whole sides, not for {domain.label}", "any part")
        loads: dict[SpectralBasis, list[Term]] = {}
        for term in integral.terms:
            factors = factors_of(term, tests, trials)
            basis = tests[term.test.component] if term.test else self
            if domain.kind == "ds" and term.test:
                basis._check_boundary_term(factors)
            if term.trial:
                yield from (basis._matrix_job(term, factors, domain, side) for side in sides or [None])
            else:
                loads.setdefault(basis, []).append(term)
        for basis, terms in loads.items():
            groups = [terms]
            if tests and domain.entities is None:
                jobs, groups = basis._sort_loads(terms, domain)
                yield from jobs
            for group in filter(None, groups):
                yield from (
                    quadrature_job(group, basis._rule(group, domain, s), tests, trials) for s in sides or [None]
                )

    def _matrix_job(self, term: Term, factors: Sequence[Factor], domain: Domain, side: Side | None) -> Job:
        operator = Operator(self.box, factors[0], factors[1], bool(domain.rule), side)
        if (domain.entities is None or side is not None) and _is_constant(term.coefficient) and operator.is_sparse:
            point = one_point(self.box, side)
            return lambda: [(term, operator.plain * Evaluator(point).finite(term.coefficient))]
        patches = self._rule([term], domain, side)
        return lambda: [(term, operator.matrix(patches(), term.coefficient))]

    def _sort_loads(self, terms: Sequence[Term], domain: Domain) -> tuple[list[Job], list[list[Term]]]:
        """Jobs for the parts that are linear in a Function of this space, and the other parts by their kind of rule."""
        jobs, groups = [], [[], []]  # type: list[Job], list[list[Term]]
        for term in terms:
            rest: list[list[Node]] = [[], []]
            for scale, part in _scaled_parts(term.coefficient):
                if part.op == "leaf" and tensor_basis(part.value) is self and term.test:
                    test, data = Factor(self, term.test.derivatives), Factor(self, part.value.derivatives)
                    if (operator := Operator(self.box, test, data, bool(domain.rule))).is_sparse:
                        jobs.append(self._product_job(term, operator, scale, part.value))
                        continue
                rest[self._even_lines(Survey([part])) is None].append(nodes.mul(scale, part))
            for group, parts in zip(groups, rest, strict=True):
                group += [term._replace(coefficient=nodes.add(*parts))] if parts else []
        return jobs, groups

    def _product_job(self, term: Term, operator: Operator, scale: Node, leaf: Any) -> Job:
        function, point = leaf.source, one_point(self.box)
        span = function.space.span(leaf.component)
        return lambda: [(term, (operator.plain @ function.values[span]) * Evaluator(point).finite(scale))]

    def _rule(self, terms: Sequence[Term], domain: Domain, side: Side | None) -> Callable[[], Iterable[Patch]]:
        """What gives the patches for some terms: on one side, or else on the whole of the domain."""
        survey, whole = Survey(map(term_node, terms)), domain.entities is None or side is not None
        lines = [axis.nodes() for axis in self.axes] if domain.rule else self._even_lines(survey) if whole else None
        if lines is not None:
            return [GridPatch(GridPoints(self.box, lines, side))].copy
        if self.mesh.dim == 1 and domain.kind != "dS":
            return AdaptiveRule(self.box, survey, side, None if whole else domain.entities)
        if whole and not survey.cellwise:
            return AdaptiveRule(self.box, survey, side)
        domain = domain if side is None else Domain("ds", side.facets, domain.label)
        low, high = cell_ranges(self.box, domain)
        allowance = (12 + 80 * (high - low).max(axis=0)).astype(int) if survey.rough else 0
        return partial(cell_patches, self.box, domain, survey.band.degrees(low, high) + allowance)


def _is_constant(node: Node) -> bool:
    """Whether a graph has one value over the box, or over each side."""
    return all(leaf.source._uniform or isinstance(leaf.source, FacetNormal) for leaf in node.leaves)


def _scaled_parts(node: Node) -> Iterator[tuple[Node, Node]]:
    """A graph as a sum of products of a constant and something else."""
    for summand in nodes.summands(node):
        scale = nodes.mul(*filter(_is_constant, nodes.factors(summand)))
        rest = nodes.mul(*(factor for factor in nodes.factors(summand) if not _is_constant(factor)))
        if rest.op == "add":
            yield from ((nodes.mul(scale, inner), part) for inner, part in _scaled_parts(rest))
        else:
            yield scale, rest
