"""Local matrices: for each cell, a few numbers of geometry and coefficients times tables of the reference element."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from femlite.forms.graph import calculus, nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import ONE, Leaf, Node
from femlite.forms.lowering import Integral
from femlite.reference.element import Element
from femlite.spaces.elements.pullback import SCALE, Chart, Derivative, pull_back
from femlite.spaces.elements.rules import choose_rule
from femlite.spaces.elements.runs import Run
from femlite.spaces.elements.tables import Stack, Table
from femlite.spaces.field import Field
from femlite.support.arrays import Array, slices
from femlite.support.limits import check_size

if TYPE_CHECKING:
    from femlite.spaces.elements.basis import ElementBasis

_BLOCK_ENTRIES = 250_000  # the largest array of a block should stay in the processor's cache
_BLOCK_CELLS = 15_000


class Slot(NamedTuple):
    """The field of a trial or test function that a local matrix belongs to, and its side of a facet."""

    field: int | None  # None where the form has no such function
    side: int


class Product(NamedTuple):
    """Σ over the quadrature points of factor(point, cell) · table[point]."""

    factor: Node
    table: Table


class _Operand(NamedTuple):
    """A derivative of the reference functions in one slot."""

    slot: Slot
    element: Element | None
    derivative: Derivative


Slots: TypeAlias = tuple[Slot, Slot]
Factors: TypeAlias = dict[tuple[object, ...], list[tuple[_Operand, _Operand, Node]]]
"""What multiplies each pair of reference derivatives in one integral, by the shapes of a run and its kind of map."""


class LocalIntegral:
    """One integral on one run of cells. It gives their local matrices, vectors or numbers, a block at a time.

    `tests` and `trials` have the field of each component.
    """

    def __init__(
        self, integral: Integral, run: Run, tests: Sequence[Field], trials: Sequence[Field], known: Factors
    ) -> None:
        self.integral, self.run, self._fields = integral, run, (tests, trials)
        self.rule = choose_rule(integral, run)
        self._points = run.embed(self.rule.points)
        if (kind := (run.curved, *(side.shape for side in run.sides))) not in known:
            known[kind] = self._pull_back_terms()
        self.products = self._products(known[kind])
        widths = [table.width for products in self.products.values() for _, table in products]
        cells = _BLOCK_ENTRIES // max([4 * len(self.rule.weights), *widths])
        self.blocks = slices(
            run.size, max(min(cells, _BLOCK_CELLS), 1 if max(widths, default=0) > _BLOCK_ENTRIES else 16)
        )
        self._tables = {slots: Stack([[table] for _, table in found]) for slots, found in self.products.items()}

    def entries(self, block: slice) -> Iterator[tuple[Slots, Array]]:
        """For each pair of slots, the (cells, test functions · trial functions) entries."""
        at = self.evaluator(block)
        for slots, products in self.products.items():
            values = [at(factor) for factor, _ in products]
            yield slots, self._tables[slots].times(values, values, at.points.shape[1])

    def transformed(self, block: slice, slots: Slots, entries: Array) -> Array:
        """The entries for the functions of each cell, where those are combinations of the mapped ones."""
        for axis, (slot, fields) in enumerate(zip(slots, self._fields, strict=True)):
            basis = next((field.basis for field in fields if field.number == slot.field), None)
            if basis is not None and (every := cast("ElementBasis", basis).transformation) is not None:
                own = np.moveaxis(every[..., self.run.sides[slot.side].block(block)], -1, 0)
                count, size, _ = own.shape
                if axis:
                    entries = (entries.reshape(count, -1, size) @ own).reshape(count, -1)
                else:
                    entries = (own.transpose(0, 2, 1) @ entries.reshape(count, size, -1)).reshape(count, -1)
        return entries

    def evaluator(self, block: slice) -> Evaluator:
        return Evaluator(self.run.points(self._points, block, exact=self.integral.domain.rule is not None))

    def explain_non_finite(self) -> None:
        """Raise an error that names the coefficient and the place, if one is NaN or infinite."""
        for at in map(self.evaluator, self.blocks):
            for term in self.integral.terms:
                at.finite(term.coefficient)

    def _pull_back_terms(self) -> list[tuple[_Operand, _Operand, Node]]:
        """Rewrite physical derivatives as reference ones, and collect what multiplies each pair of those."""
        weights: dict[tuple[_Operand, _Operand], dict[Node, Node]] = {}  # by the coefficient of the term
        for term in self.integral.terms:
            for (test, left), (trial, right) in product(*map(self._operands, term[1:], self._fields)):
                sums = weights.setdefault((test, trial), {})
                sums[term.coefficient] = nodes.add(sums.get(term.coefficient, nodes.ZERO), nodes.mul(left, right))
        return [
            (test, trial, nodes.add(*(nodes.mul(coefficient, weight, SCALE) for coefficient, weight in sums.items())))
            for (test, trial), sums in weights.items()
        ]

    def _products(self, factors: list[tuple[_Operand, _Operand, Node]]) -> dict[Slots, list[Product]]:
        tables: dict[Slots, dict[Node, Table]] = {}
        for test, trial, factor in factors:
            if factor is not nodes.ZERO:
                known = tables.setdefault((test.slot, trial.slot), {})
                sizes = [operand.element.size for operand in (test, trial) if operand.element]
                size = (len(known) + 2) * (prod(sizes) + len(self.rule.weights) * sum(sizes))
                check_size("entries", size, "The size of the tables for one cell", "Use a lower degree")
                if factor in known:
                    known[factor].pairs.append((self._table(test), self._table(trial)))
                else:
                    known[factor] = Table(self.rule.weights, self._table(test), self._table(trial))
        return {slots: [Product(*pair) for pair in known.items()] for slots, known in tables.items()}

    def _operands(self, leaf: Leaf | None, fields: Sequence[Field]) -> list[tuple[_Operand, Node]]:
        """A trial or test leaf as a sum of weights times reference derivatives."""
        if leaf is None:
            return [(_Operand(Slot(None, 0), None, Derivative(0, ())), ONE)]
        field = fields[leaf.component]
        slot, chart = Slot(field.number, leaf.side == "-"), Chart.of(self.run.mesh, self.run.curved)
        element = field.basis.elements[self.run.sides[slot.side].shape]
        physical = Derivative(field.components.index(leaf.component), leaf.derivatives)
        return [
            (_Operand(slot, element, derivative), calculus.restrict(weight, leaf.side) if leaf.side else weight)
            for derivative, weight in pull_back(element, chart, physical)
        ]

    def _table(self, operand: _Operand) -> Array:
        """(points, functions)."""
        if operand.element is None:
            return np.ones((len(self.rule.weights), 1))
        component, axes = operand.derivative
        return operand.element.table(self._points[operand.slot.side], axes, component)
