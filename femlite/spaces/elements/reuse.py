"""Tuning for a form that is assembled again and again: what no change of data can touch is computed once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femlite.forms.graph import nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.forms.lowering import Integral, Term
from femlite.mesh.points import Points
from femlite.spaces.basis import Blocks, Integrator
from femlite.spaces.elements.local import LocalIntegral, Product, Slots
from femlite.spaces.elements.placement import Sums
from femlite.spaces.elements.pullback import is_geometry
from femlite.spaces.elements.scatter import Entries, Scatter
from femlite.spaces.elements.tables import Stack, Table
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.spaces.elements.integrator import CellIntegrator

_MOST_FACTORS = 6  # each costs a matrix of memory
_MOST_KEPT = 4e8  # bytes


class ReusingIntegrator(Integrator):
    """Gives the blocks of a plain integrator, for less work a call.

    An integral that only Constants can change is integrated once, and then scaled. Any other keeps its geometry.
    """

    def __init__(self, plain: CellIntegrator) -> None:
        self._plain = plain
        self._scaled: dict[Node, Sums] = {}  # what each factor of Constants multiplies
        self._changing: list[tuple[Scatter, Entries]] = []
        for integral, parts in zip(plain.integrals, plain.parts, strict=True):
            if (scaled := _by_constant_factor(integral)) is not None:
                for factor, fixed in scaled.items():
                    _accumulate(self._scaled.setdefault(factor, {}), plain.add_up(plain.parts_of(fixed)))
                continue
            for part in parts:
                kept = _KeptIntegral(part)
                fits = kept.size <= _MOST_KEPT
                self._changing.append((Scatter(part, plain.placement, keeps=fits), (kept if fits else part).entries))

    def __call__(self) -> Blocks:
        sums: Sums = {}
        for scatter, entries in self._changing:
            scatter.add(sums, entries)
        if self._scaled:
            mesh = self._plain.mesh
            at = Evaluator(Points(mesh, mesh.topology.coordinates[:, :1]))
            for factor, fixed in self._scaled.items():
                _accumulate(sums, {target: at.finite(factor) * data for target, data in fixed.items()})
        return self._plain.placement.blocks(sums)

    def explain_non_finite(self) -> None:
        self._plain.explain_non_finite()


class _Group(NamedTuple):
    """Σ_k factor · geometry[k] · tables[k]: products that differ only in the geometry of straight cells."""

    factor: Node
    geometry: tuple[Node, ...]  # empty for a single product that has none
    tables: list[Table]


class _Kept(NamedTuple):
    """What lasts in one block of cells."""

    values: dict[Node, Array]
    geometry: dict[tuple[Node, ...], Array]


class _KeptIntegral:
    """A local integral that keeps the values of the largest subexpressions that depend on the mesh alone."""

    def __init__(self, part: LocalIntegral) -> None:
        self._part = part
        self._groups = {slots: _grouped(products, part.run.curved) for slots, products in part.products.items()}
        self._tables = {slots: Stack([group.tables for group in groups]) for slots, groups in self._groups.items()}
        groups = [group for found in self._groups.values() for group in found]
        roots = [group.factor for group in groups]
        used = roots + [arg for node in nodes.walk(*roots) if not _is_fixed(node) for arg in node.args]
        self._lasting = [node for node in dict.fromkeys(used) if node.leaves and _is_fixed(node)]
        self._geometry = {group.geometry for group in groups if group.geometry}
        rows = len(self._lasting) * len(part.rule.weights) + sum(len(group.geometry) for group in groups)
        self.size = 8 * rows * part.run.size  # bytes
        self._kept: dict[int, _Kept] = {}  # by the start of a block

    def entries(self, block: slice) -> Iterator[tuple[Slots, Array]]:
        at = self._part.evaluator(block)
        if block.start not in self._kept:
            geometry = {group: np.array([at(node) for node in group]) for group in self._geometry}
            self._kept[block.start] = _Kept({node: at(node) for node in self._lasting}, geometry)
        kept = self._kept[block.start]
        at.values.update(kept.values)
        for slots, groups in self._groups.items():
            factors = [at(group.factor) for group in groups]
            rows = [kept.geometry[g.geometry] * f if g.geometry else f for g, f in zip(groups, factors, strict=True)]
            yield slots, self._tables[slots].times(factors, rows, at.points.shape[1])


def _grouped(products: list[Product], curved: bool) -> list[_Group]:
    """Take the geometry of straight cells out of each factor, and join the factors that then are the same."""
    groups: dict[Node, list[tuple[Node, Table]]] = {}
    others = []
    for factor, table in products:
        geometry, rest = nodes.split_product(factor, is_geometry)
        if geometry.leaves and not curved:
            groups.setdefault(rest, []).append((geometry, table))
        else:
            others.append(_Group(factor, (), [table]))
    return others + [
        _Group(rest, tuple(node for node, _ in pairs), [table for _, table in pairs]) for rest, pairs in groups.items()
    ]


def _by_constant_factor(integral: Integral) -> dict[Node, Integral] | None:
    """The integral as Σ factor · fixed integral, with factors made of Constants; None if it is no such sum."""
    if integral.domain.kind == "dS":
        return None
    groups: dict[Node, list[Term]] = {}
    for term in integral.terms:
        for summand in nodes.summands(term.coefficient):
            fixed, factor = nodes.split_product(summand, _is_fixed)
            if not all(leaf.source.is_uniform for leaf in factor.leaves):
                return None
            groups.setdefault(factor, []).append(term._replace(coefficient=fixed))
    if len(groups) > _MOST_FACTORS:
        return None
    return {factor: integral._replace(terms=tuple(terms)) for factor, terms in groups.items()}


def _is_fixed(node: Node) -> bool:
    return all(leaf.source.is_fixed for leaf in node.leaves)


def _accumulate(sums: Sums, more: Sums) -> None:
    for target, data in more.items():
        sums[target] = sums[target] + data if target in sums else data
