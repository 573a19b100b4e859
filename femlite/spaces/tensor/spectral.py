"""How the spectral families integrate: exactly where that is possible, and else to rounding whatever the cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from femlite.forms.graph import nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.forms.lowering import Domain, Integral, Term, term_node
from femlite.forms.symbols import FacetNormal
from femlite.spaces.tensor.axis import Line
from femlite.spaces.tensor.bandwidth import Band, Survey, tensor_basis
from femlite.spaces.tensor.basis import TensorBasis
from femlite.spaces.tensor.cuboid import Face
from femlite.spaces.tensor.integrator import Factor, Job, factors_of, quadrature_job
from femlite.spaces.tensor.modes import SpectralAxis
from femlite.spaces.tensor.operators import Operator, constant_matrix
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
        if self.mesh.raster is None:
            widest = np.subtract(*cell_ranges(self.box, Domain("dx", None, ""))[::-1]).max()
        else:
            widest = max(np.diff((x - x[0]) / np.ptp(x)).max() for x in self.mesh.raster.nodes)
        return max(int(10 * max(self.shape[0], 16) * widest), 10)

    @property
    def _sample_density(self) -> int:
        few, many = ((20, 20), (10, 4), (4, 1))[self.mesh.dim - 1]
        return few if self.size < 200**2 else many

    def _even_lines(self, survey: Survey) -> list[Line] | None:
        """A trapezoid rule that is exact for the integrands, if there is one."""
        return None

    def _check_boundary_term(self, derivatives: tuple[int, ...]) -> None:
        """Refuse a term on the boundary, with this derivative of the test function, if it cannot do its job."""

    def _jobs(self, integral: Integral, tests: Sequence[Any], trials: Sequence[Any]) -> Iterator[Job]:
        domain = integral.domain
        sides = self.box.sides_of(domain)
        if domain.rule and sides is None:
            self.refuse(f"has nodes only for the whole domain and whole sides, not for {domain.label}", "any part")
        blocks: dict[tuple[int | None, ...], list[Term]] = {}
        for term in integral.terms:
            if domain.kind == "ds" and term.test:
                tests[term.test.component]._check_boundary_term(term.test.derivatives)
            blocks.setdefault(tuple(leaf and leaf.component for leaf in term[1:]), []).append(term)
        for ((row, _), terms), side in product(blocks.items(), sides or [None]):
            basis = self if row is None else tests[row]
            if trials:
                yield from basis._matrix_jobs(terms, tests, trials, domain, side)
            elif tests and domain.entities is None:
                yield from basis._load_jobs(terms, tests, domain)
            else:
                yield quadrature_job(terms, basis._rule(terms, domain, side), tests, ())

    def _matrix_jobs(
        self, terms: Sequence[Term], tests: Sequence[Any], trials: Sequence[Any], domain: Domain, side: Face | None
    ) -> Iterator[Job]:
        """One job for all the terms that need no quadrature, and one for each of the others."""
        exact: dict[Term, Operator] = {}
        for term in terms:
            test, trial = factors_of(term, tests, trials)
            operator = Operator(self.box, test, trial, bool(domain.rule), side)
            if (domain.entities is None or side is not None) and _is_constant(term.coefficient) and operator.is_sparse:
                exact[term] = operator
            else:
                yield partial(_variable_block, term, operator, self._rule([term], domain, side))
        if exact:
            yield partial(_constant_block, exact, one_point(self.box, side))

    def _load_jobs(self, terms: Sequence[Term], tests: Sequence[Any], domain: Domain) -> Iterator[Job]:
        """What is linear in a Function of this space needs no quadrature. The rest is grouped by its kind of rule."""
        groups: dict[bool, dict[Term, Node]] = {}
        for term in terms:
            (test,) = factors_of(term, tests, ())
            for scale, part in _scaled_parts(term.coefficient):
                if part.op == "leaf" and tensor_basis(part.value) is self:
                    operator = Operator(self.box, test, Factor(self, part.value.derivatives), bool(domain.rule))
                    if operator.is_sparse:
                        yield partial(_linear_block, term, operator, scale, part.value, one_point(self.box))
                        continue
                sums = groups.setdefault(self._even_lines(Survey([part])) is None, {})
                sums[term] = nodes.add(sums.get(term, nodes.ZERO), nodes.mul(scale, part))
        for sums in groups.values():
            group = [term._replace(coefficient=coefficient) for term, coefficient in sums.items()]
            yield quadrature_job(group, self._rule(group, domain, None), tests, ())

    def _rule(self, terms: Sequence[Term], domain: Domain, side: Face | None) -> Callable[[], Iterable[Patch]]:
        """What gives the patches for some terms: on one side, or else on the whole of the domain."""
        survey, whole = Survey(map(term_node, terms)), domain.entities is None or side is not None
        lines = [axis.nodes() for axis in self.axes] if domain.rule else self._even_lines(survey) if whole else None
        if lines is not None:
            return [GridPatch(GridPoints(self.box, lines, side))].copy
        if (self.mesh.dim == 1 and domain.kind != "dS") or survey.suits_boxes(self.box, domain):
            return AdaptiveRule(self.box, survey, side, None if whole else domain.entities)
        if whole and not survey.cellwise:
            return AdaptiveRule(self.box, survey, side)
        domain = domain if side is None else Domain("ds", side.facets, domain.label)
        low, high = cell_ranges(self.box, domain)
        allowance = (12 + 80 * (high - low).max(axis=0)).astype(int) if survey.rough else 0
        return partial(cell_patches, self.box, domain, survey.band.degrees(low, high) + allowance)


def _variable_block(term: Term, operator: Operator, patches: Callable[[], Iterable[Patch]]) -> list[tuple[Term, Any]]:
    return [(term, operator.matrix(patches(), term.coefficient))]


def _constant_block(operators: dict[Term, Operator], point: GridPoints) -> list[tuple[Term, Any]]:
    coefficients = [Evaluator(point).finite(term.coefficient) for term in operators]
    return [(next(iter(operators)), constant_matrix(list(operators.values()), coefficients))]


def _linear_block(term: Term, operator: Operator, scale: Node, leaf: Any, point: GridPoints) -> list[tuple[Term, Any]]:
    values = leaf.source.values[leaf.source.space.field_of(leaf.component).unknowns]
    return [(term, operator.times(Evaluator(point).finite(scale), values))]


def _is_constant(node: Node) -> bool:
    """Whether a graph has one value over the box, or over each side."""
    return all(leaf.source.is_uniform or isinstance(leaf.source, FacetNormal) for leaf in node.leaves)


def _scaled_parts(node: Node) -> Iterator[tuple[Node, Node]]:
    """A graph as a sum of products of a constant and something else."""
    pending = [(nodes.ONE, node)]
    for outer, total in pending:
        for summand in nodes.summands(total):
            constant, rest = nodes.split_product(summand, _is_constant)
            scale = nodes.mul(outer, constant)
            if rest.op == "add":
                pending.append((scale, rest))
            else:
                yield scale, rest
