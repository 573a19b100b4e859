"""Assembling each rank's own cells. The topology orders cells along a space-filling curve, so a run is compact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from femlite.assembly.assembler import Assembler
from femlite.errors import SerialError
from femlite.forms import Form
from femlite.forms.data import constants_read, living_times
from femlite.forms.lowering import Integral
from femlite.mesh import Mesh
from femlite.parallel.matrix import DistributedMatrix, require_real
from femlite.parallel.world import combined, together, world
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Blocks, Integrator
from femlite.spaces.elements.basis import ElementBasis
from femlite.spaces.elements.integrator import CellIntegrator
from femlite.spaces.elements.local import LocalIntegral
from femlite.spaces.elements.pattern import Pattern, pattern_of
from femlite.spaces.elements.placement import Placement
from femlite.spaces.field import Field
from femlite.support.arrays import Array


class SharedAssembler(Assembler):
    """Gives a bilinear form as a DistributedMatrix, and a linear form as the same vector on every rank."""

    def __init__(self, form: Form) -> None:
        if form.test_space is not None:
            _require_lagrange(form.test_space)
        topology = form.mesh.topology
        with together(f"a form on {topology.cell_count} cells", [topology.coordinates, topology.cells]):
            super().__init__(form)

    def assemble(self) -> Array | DistributedMatrix:
        states = [terminal.state() for terminal in self.form.terminals if not (terminal.is_fixed or terminal.is_opaque)]
        task = f"the assembly of a {'vector' if self.form.trial_space is None else 'matrix'}"
        with together(task, states), constants_read() as read:
            part = super().assemble()
            require_real(part)
        # A Python function may read a Time on some ranks only, but every rank's clock must hear of it.
        numbers = [number for number, time in living_times.items() if time in read]
        for number in set().union(*world().allgather(numbers)) & set(living_times):
            float(living_times[number])
        return combined(part) if self.form.trial_space is None else DistributedMatrix(part)

    def _at_points(self, integral: Integral) -> Integrator:
        return super()._at_points(integral) if world().rank == 0 else _Nothing()

    def _over_cells(self, integrals: Sequence[Integral]) -> Integrator:
        shares = [_share(self.form.mesh, integral) for integral in integrals]
        return CellIntegrator(self.form.mesh, shares, self._tests, self._trials, _SharePlacement)


class _Nothing(Integrator):
    def __call__(self) -> Blocks:
        return {}


class _SharePlacement(Placement):
    """Its patterns cover only the cells that its integrals touch."""

    def __init__(self, parts: Sequence[LocalIntegral], tests: Sequence[Field], trials: Sequence[Field]) -> None:
        super().__init__(parts, tests, trials)
        self._parts = parts
        self._own_pattern: Pattern | None = None  # all fields have one basis

    @cached_property
    def _cells(self) -> Array:
        touched = np.zeros(len(self._parts[0].run.mesh.cells), bool)
        for side in (side for part in self._parts for side in part.run.sides):
            touched[side.cells] = True
        return np.flatnonzero(touched)

    def _cell_pattern(self, test: ElementBasis, trial: ElementBasis) -> Pattern:
        if self._own_pattern is None:
            unknowns = test.unknowns[:, self._cells]
            self._own_pattern = pattern_of(unknowns, unknowns, (test.size, trial.size))
        return self._own_pattern

    def _cell_places(self, pattern: Pattern, cells: Array | slice) -> Array:
        if isinstance(cells, slice):
            return pattern.places[slice(*np.searchsorted(self._cells, [cells.start, cells.stop]))]
        return pattern.places.take(np.searchsorted(self._cells, cells), axis=0)


def _share(mesh: Mesh, integral: Integral) -> Integral:
    """The integral over this rank's cells, or over the facets whose "+" side they are."""
    domain, comm = integral.domain, world()
    start, stop = (mesh.topology.cell_count * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    if domain.entities is None:
        own = np.arange(start, stop)
    else:
        cells = domain.entities if domain.kind == "dx" else mesh.topology.beside(domain.entities)[0]
        own = domain.entities[(start <= cells) & (cells < stop)]
    return integral._replace(domain=replace(domain, entities=own))


def _require_lagrange(space: FunctionSpace) -> None:
    for basis, *_ in space.fields:
        if not basis.can("ranks"):
            raise SerialError.of(f"The family {basis.family!r}")
        if basis.support is not None:
            raise SerialError.of(f"A space on {basis.support.label}")
    if space.basis is None:
        raise SerialError.of(f"The mixed space {space}")
