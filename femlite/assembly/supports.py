"""Integrating forms whose trial or test functions live on a region, on facets, or are one number.

Each term is narrowed to where its functions are not zero. A function on a region is then integrated like one of the
whole mesh. A number drops out, which leaves a form of lower rank. So no matrix of cells ever
has a dense row. Functions on facets are tabulated.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femlite.assembly.points import TableIntegrator
from femlite.forms.graph.nodes import Leaf
from femlite.forms.lowering import Integral, Term
from femlite.mesh import Mesh
from femlite.spaces.basis import Blocks, Integrator
from femlite.spaces.elements.integrator import CellIntegrator
from femlite.spaces.elements.rules import choose_rule
from femlite.spaces.elements.runs import runs_of
from femlite.spaces.families import make_basis
from femlite.spaces.field import Field
from femlite.spaces.supports.facets import FacetBasis
from femlite.spaces.supports.placement import RegionPlacement
from femlite.spaces.supports.region import RegionBasis
from femlite.support.arrays import slices

_FACETS = 4096  # that are tabulated at a time


class _Numbers(NamedTuple):
    """The fields of the test and of the trial function, where those are global numbers."""

    test: int | None
    trial: int | None


class SupportIntegrator(Integrator):
    def __init__(
        self, mesh: Mesh, integrals: Sequence[Integral], tests: Sequence[Field], trials: Sequence[Field]
    ) -> None:
        self._mesh, self._fields = mesh, (tests, trials)
        self._tabulated: list[Integrator] = []
        groups: dict[_Numbers, list[Integral]] = {}
        for integral in chain.from_iterable(map(self._narrowed, integrals)):
            fields = [
                leaf and own[leaf.component] for leaf, own in zip(integral.terms[0][1:], self._fields, strict=True)
            ]
            if any(field and isinstance(field.basis, FacetBasis) for field in fields):
                self._tabulated += self._tables(integral)
            else:
                numbers = _Numbers(*(field.number if field and field.basis.is_global else None for field in fields))
                groups.setdefault(numbers, []).append(integral)
        self._plain = {numbers: self._on_whole_mesh(numbers, group) for numbers, group in groups.items()}

    def __call__(self) -> Blocks:
        found = [item for part in self._tabulated for item in part().items()]
        found += [self._restored(numbers, *item) for numbers, part in self._plain.items() for item in part().items()]
        blocks: Blocks = {}
        for key, block in found:
            blocks[key] = blocks[key] + block if key in blocks else block
        return blocks

    def for_reuse(self) -> Integrator:
        self._plain = {numbers: part.for_reuse() for numbers, part in self._plain.items()}
        return self

    def explain_non_finite(self) -> None:
        for part in self._plain.values():
            part.explain_non_finite()

    def _narrowed(self, integral: Integral) -> Iterator[Integral]:
        """The terms in groups whose functions are alike, each on the entities that those reach."""
        domain, groups = integral.domain, dict[tuple[Any, ...], list[Term]]()
        for term in integral.terms:
            pairs = [(leaf, own[leaf.component]) for leaf, own in zip(term[1:], self._fields, strict=True) if leaf]
            places = tuple((field.basis.support, leaf.side) for leaf, field in pairs if field.basis.support)
            numbers = tuple(field.number if field.basis.is_global else None for _, field in pairs)
            tabulated = any(isinstance(field.basis, FacetBasis) for _, field in pairs)
            groups.setdefault((places, numbers, tabulated), []).append(term)
        for (places, *_), terms in groups.items():
            entities = domain.entities
            for support, side in places:
                entities = np.arange(len(self._mesh.cells)) if entities is None else entities
                entities = entities[support.reaches(domain.kind, entities, side)]
            if entities is None or len(entities):
                yield Integral(replace(domain, entities=entities), tuple(terms), integral.sizing)

    def _tables(self, integral: Integral) -> Iterator[Integrator]:
        for run in runs_of(self._mesh, integral.domain):
            reference, weights = choose_rule(integral, run)
            for block in slices(run.size, _FACETS):
                points = run.points(run.embed(reference), block)
                yield TableIntegrator(points, weights[:, None] * points.scale, integral.terms, *self._fields)

    def _on_whole_mesh(self, numbers: _Numbers, integrals: list[Integral]) -> Integrator:
        kept = [slot for slot in (0, 1) if numbers[slot] is None and self._fields[slot]]

        def lowered(term: Term) -> Term:
            leaves: list[Leaf | None] = [*(term[1:][slot] for slot in kept), None, None]
            return Term(term.coefficient, *leaves[:2])

        tests, trials = [*(_whole_fields(self._fields[slot]) for slot in kept), [], []][:2]
        basis = tests[0].basis if tests else make_basis(self._mesh, "P", 1)
        integrals = [integral._replace(terms=tuple(map(lowered, integral.terms))) for integral in integrals]
        own = [self._fields[slot] for slot in kept]
        if any(isinstance(field.basis, RegionBasis) for fields in own for field in fields):
            for field in chain(tests, trials):
                if field.basis.element is None:
                    field.basis.refuse("cannot be a trial or test space beside one on a region", "region")
            return CellIntegrator(self._mesh, integrals, tests, trials, partial(RegionPlacement, own=own))
        return basis.integrator(integrals, tests, trials)

    def _restored(self, numbers: _Numbers, key: tuple[int | None, ...], block: Any) -> tuple[Any, Any]:
        """A block of `_on_whole_mesh`, as one of the form's own fields."""
        others = iter(key)
        i, j = (next(others) if number is None else number for number in numbers)
        if numbers == (None, None):
            return (i, j), block
        block = np.atleast_1d(block)
        return (i, j), block if j is None else csr_array(block[:, None] if numbers.test is None else block[None])


def _whole_fields(fields: Sequence[Field]) -> list[Field]:
    """With bases of the whole mesh. Fields that are integrated in another way borrow one, and have no terms."""
    bases = [f.basis.whole if isinstance(f.basis, RegionBasis) else f.basis for f in fields]
    plain = [basis for basis in bases if basis.support is None and not basis.is_global]
    return [
        field._replace(basis=basis if basis in plain else plain[0]) for field, basis in zip(fields, bases, strict=True)
    ]
