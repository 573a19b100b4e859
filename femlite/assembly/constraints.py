"""Dirichlet, periodic and slip conditions as one affine map, u = P·free + g, and the system that is left."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from operator import is_
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, issparse

from femlite.assembly.conditions import BoundaryCondition, DirichletBC, PeriodicBC, SlipBC, condition_list
from femlite.assembly.suitability import check_suitability
from femlite.assembly.ties import resolve
from femlite.errors import FormError, InputError, MeshError
from femlite.forms import Form
from femlite.forms.frozen import note_use
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.terminal import Terminal
from femlite.mesh.points import CellPoints
from femlite.mesh.skin import same, without
from femlite.spaces import FunctionSpace
from femlite.spaces.field import Field
from femlite.spaces.sampling import sampler
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix
from femlite.support.selection import selected


class Constraints:
    """u = P·free + g for the conditions on one space.

    `free` lists the unknowns that stay, and they keep their values: `u[free]` undoes `expand`. They come
    field by field, and in each in the basis's `order`, so that the reduced system is local in memory however
    the user numbered the mesh. Pᴴ A P is Hermitian if A is. `terminals` are the data that g depends on. Given
    the problem's `form`, and its `unknown` if that is a Function, the conditions are checked to be enough for it.
    """

    def __init__(
        self, space: FunctionSpace, bcs: Any = (), form: Form | None = None, unknown: Terminal | None = None
    ) -> None:
        assert not space.is_transformed, "conditions hold the unknowns of the twin"
        self.space = space
        conditions = condition_list(bcs)
        self._dirichlet = [bc for bc in conditions if isinstance(bc, DirichletBC)]
        periodic = [bc for bc in conditions if isinstance(bc, PeriodicBC)]
        slipping = [bc for bc in conditions if isinstance(bc, SlipBC)]
        self._essential = [(bc, bc.entities) for bc in conditions if isinstance(bc, DirichletBC | PeriodicBC | SlipBC)]
        self.terminals: frozenset[Terminal] = frozenset().union(*(bc.terminals for bc, _ in self._essential))

        self._held = np.zeros(space.dim, bool)
        for bc in self._dirichlet:
            for field, trace in zip(bc.fields(space), bc.traces, strict=True):
                self._held[field.unknowns][trace.unknowns] = True
        for field in space.fields:
            unheld = _without(space.mesh.parts.facets(None), self._dirichlet, space, field)
            rest = _without(unheld, periodic, space, field)
            self._held[field.unknowns][field.basis.unconstrained(rest)] = True
            if form is not None and field.basis.leaves_flux_open(len(rest) > 0, len(unheld) > len(rest)):
                _refuse_strong_form(form, unknown, field)
            if form is not None:
                check_suitability(form, unknown, field)

        self._factors = [(bc, bc.present_factor()) for bc in periodic]
        self._ties = self._test_ties = resolve(space, self._factors)
        if any(abs(abs(factor) - 1) > 1e-14 for _, factor in self._factors):
            # The fluxes through the two parts cancel in the form only against these test functions.
            self._test_ties = resolve(space, [(bc, 1 / factor.conjugate()) for bc, factor in self._factors])
        self.is_complex = self._ties is not None and self._ties.dtype.kind == "c"  # whether P is
        dependent = np.zeros(space.dim, bool)
        self._copies = self._originals = np.zeros(0, np.intp)
        if self._ties is not None:
            dependent = self._ties.diagonal() == 0
            # A value held on a copy holds its original too.
            copies = np.flatnonzero(dependent & self._held & (np.diff(self._ties.indptr) == 1))
            originals = self._ties.indices[self._ties.indptr[copies]]
            self._copies, self._originals = copies[~self._held[originals]], originals[~self._held[originals]]
            self._held[self._originals] = True
        self._slips = []
        for fields in {bc.fields(space)[0].number: bc.fields(space) for bc in slipping}.values():
            from femlite.assembly.slip import Slip

            self._slips.append(
                Slip([bc for bc in slipping if bc.fields(space) == fields], fields, self._held, self._ties)
            )
        for slip in self._slips:
            dependent[slip.dependent] = True
        self._selects = self._ties is None and not self._slips  # whether P only picks unknowns
        stays, order = ~(self._held | dependent), space.local_order()
        self.free = np.flatnonzero(stays) if order is None else order[stays.take(order)]
        self.is_identity = order is None and len(self.free) == space.dim  # whether P is

    @cached_property
    def prolongation(self) -> csr_array:
        """P."""
        return self._spanned(self._ties)

    @cached_property
    def restriction(self) -> csr_array:
        """Pᴴ. Under a periodic factor whose modulus is not 1, the test functions have a P of their own."""
        tests = self.prolongation if self._test_ties is self._ties else self._spanned(self._test_ties)
        return csr_array(tests.conj().T)

    def _spanned(self, ties: csr_array | None) -> csr_array:
        spanned = eye_array(self.space.dim, format="csr")[:, self.free]
        for step in [*(slip.projection for slip in self._slips), *([] if ties is None else [ties])]:
            spanned = step @ spanned
        return csr_array(spanned).sorted_indices()

    def is_like(self, other: Constraints) -> bool:
        """Whether the two give one reduced system, whatever their g."""
        if (self._selects, self.is_complex) != (other._selects, other.is_complex):
            return False
        if self.space != other.space or not np.array_equal(self.free, other.free):
            return False
        return self._selects or not (
            (self.prolongation != other.prolongation).nnz or (self.restriction != other.restriction).nnz
        )

    def lifting(self) -> Array:
        """g, from the present data: the held values, and zero at the free unknowns."""
        for bc, entities in self._essential:
            if not all(map(is_, bc.entities, entities)) and not all(map(same, bc.entities, entities)):
                raise MeshError(
                    f"The part of {bc} was marked again, and a running problem cannot change which unknowns it holds. "
                    "Make a new TimeIntegrator on the same Function and conditions; it goes on from the present state."
                )
        for bc, factor in self._factors:
            if bc.present_factor() != factor:
                raise InputError(
                    f"The factor of {bc} has changed, and a running problem cannot follow that. Make a new "
                    "TimeIntegrator on the same Function and conditions; it goes on from the present state."
                )
        note_use(self.terminals)
        g = np.zeros(self.space.dim)
        for bc in self._dirichlet:
            for field, trace, graphs in zip(bc.fields(self.space), bc.traces, bc.graphs, strict=True):
                values = trace.fit(sampler(graphs, field.basis))
                g = g.astype(np.result_type(g, values), copy=False)
                g[field.unknowns][trace.unknowns] = values
        for field in self.space.fields:
            field.basis.from_trace(g[field.unknowns], self._held[field.unknowns])
        g = self._tied(g)
        for slip in self._slips:
            g = slip.projection @ g + slip.offset()
        return self._ties @ g if self._slips and self._ties is not None else g

    def _tied(self, g: Array) -> Array:
        """The held values, with their periodic copies and originals."""
        if self._ties is None:
            return g
        g = g.astype(np.result_type(g, self._ties.dtype), copy=False)
        g[self._originals] = g[self._copies] / self._ties.data[self._ties.indptr[self._copies]]
        tied = self._ties @ g
        # A tie with several weights makes a spline smooth, which interpolated data are only nearly.
        gaps = np.abs(tied - g) * (self._held & (np.diff(self._ties.indptr) <= 1))
        for field in self.space.fields:
            span = field.unknowns
            if (gap := gaps[span].max()) and not self._is_rounding(gap, g[span][self._held[span]], field):
                raise InputError(
                    "The Dirichlet data differ at points that a PeriodicBC makes one. Give periodic data, with its "
                    "factor if it has one, or drop one of the two conditions there."
                )
        return tied

    def _is_rounding(self, gap: float, held: Array, field: Field) -> bool:
        """Whether a gap between the held values is small beside how much the data vary, in whatever units."""
        mesh = self.space.mesh
        noise = 1e-10 + 10 * mesh.geometry.rounding / mesh.geometry.extent
        if gap <= (1e-8 + noise) * np.abs(held - held[0]).max() + 1e-14 * np.abs(held).max():
            return True
        # The held values may all be rounding, as those of sin(2πx) at x = 0 and 1 are. Then the size shows elsewhere.
        step = len(mesh.cells) // 100 + 1
        samples = (np.arange(span.start, span.stop, step) for _, span in mesh.topology.blocks)
        places = [CellPoints(mesh, cells, np.full((mesh.dim, 1), 0.5**1.5), facet=0) for cells in samples]
        return any(
            gap <= noise * np.nan_to_num(np.abs(at(node)), posinf=0).max()
            for at in map(Evaluator, places)
            for bc in self._dirichlet
            for own, graphs in zip(bc.fields(self.space), bc.graphs, strict=True)
            for node in graphs
            if own == field
        )

    def expand(self, free: Array) -> Array:
        """P·free."""
        if not self._selects:
            return self.prolongation @ free
        full = np.zeros(self.space.dim, free.dtype)
        full[self.free] = free
        return full

    def restrict(self, vector: Array) -> Array:
        """Pᴴ·vector."""
        return vector.take(self.free) if self._selects else self.restriction @ vector

    def reduce(self, matrix: Matrix) -> Matrix:
        """Pᴴ·matrix·P."""
        if self.is_identity:
            return matrix
        if self._selects and issparse(matrix):
            return selected(matrix, self.free, self.free)
        return self.restriction @ matrix @ self.prolongation


def _without(facets: Array, conditions: Sequence[BoundaryCondition], space: FunctionSpace, field: Field) -> Array:
    """The facets on which none of these conditions is about the field."""
    covered = [bc.facets for bc in conditions if field in bc.fields(space)]
    return without(facets, *covered)


def _refuse_strong_form(form: Form, unknown: Terminal | None, field: Field) -> None:
    """−u″v says nothing about the flux, so a free or a Neumann side would be left without a condition."""
    found = set()  # (measure, order of the test function, order of the unknown)
    for domain, terms, _ in form.integrals:
        for coefficient, test, trial in terms:
            for leaf in [trial] if trial else [leaf for leaf in coefficient.leaves if leaf.source is unknown]:
                if test and leaf.component in field.components and leaf.derivatives:
                    found.add((domain.kind, len(test.derivatives), len(leaf.derivatives)))
    if any(order > 1 for *_, order in found) and all(kind == "dx" and not order for kind, order, _ in found):
        raise FormError(
            "The form has second derivatives of the unknown and none of the test function. Such a strong form needs "
            "a DirichletBC on every side: it implies no flux, and NeumannBC and RobinBC do not supply one. Integrate "
            "by parts, or add the boundary term yourself, as in dot(grad(u), n)*v*ds."
        )
