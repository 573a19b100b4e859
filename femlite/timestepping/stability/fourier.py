"""What the matrices of a problem, and its differential equation, do to one Fourier mode."""

from __future__ import annotations

from contextlib import suppress
from typing import NoReturn

import numpy as np
from scipy.sparse import issparse

from femlite.errors import InputError, SpaceError
from femlite.forms.graph.evaluation import Evaluator
from femlite.mesh.points import Points
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix
from femlite.timestepping.equations.from_form import FormODE
from femlite.timestepping.equations.ode import ODE, Derivatives
from femlite.timestepping.stability.spectrum import coupled_symbols, exponents


class UniformProblem:
    """A problem that looks the same from every inner node. `angles` are (…, dim) arrays of k·Δx."""

    def __init__(self, ode: ODE, t: float, y: Derivatives) -> None:
        nodes = _vertex_nodes(ode)
        assert isinstance(ode, FormODE)
        self._components, self._count = ode.space.width, len(nodes)
        low, extent = nodes.min(axis=0), np.ptp(nodes, axis=0)
        cells = np.array([(np.diff(np.sort(axis)) > 0.1 / len(nodes)).sum() for axis in ((nodes - low) / extent).T])
        self.spacing = extent / cells
        self._places = np.round((nodes - low) / self.spacing)  # (nodes, dim), in cells
        self._slack = 1e-7 + ode.space.mesh.geometry.rounding / self.spacing.min()
        even = np.abs(low + self._places * self.spacing - nodes) < self._slack * self.spacing
        if cells.min() < 2 or np.prod(cells + 1) != len(nodes) or not even.all():
            _refuse("an even grid of two or more cells each way")
        self._middle = int(np.abs(self._places - cells // 2).sum(axis=1).argmin())
        inner = ((self._places > 0) & (self._places < cells)).all(axis=1)
        for k in range(ode.order + 1):
            if (matrix := ode.jacobian(k, t, y)) is not None and not self._is_uniform(matrix, inner):
                _refuse("coefficients that do not vary in space, and a constant state if the form is nonlinear")
        at = Evaluator(Points(ode.space.mesh, nodes[self._middle, :, None]))
        self._terms = [
            [
                (ode.clock.evaluate(t, lambda term=term: at.full(term.coefficient).item())[0], term)  # type: ignore[misc]
                for form in ode.linearisation(k)
                for domain, terms, _ in form.integrals
                if domain.kind == "dx"
                and (domain.entities is None or np.isin(np.asarray(at.points.location[0]), domain.entities))
                for term in terms
            ]
            for k in range(ode.order + 1)
        ]

    def _is_uniform(self, matrix: Matrix, inner: Array) -> bool:
        if not issparse(matrix):
            return False
        angles = np.array([1.0, 0.7, 0.45])[: len(self.spacing)]
        wave, symbol = np.exp(1j * self._places @ angles), self.symbol(matrix, angles)
        middle = abs(matrix[self._middle + self._count * np.arange(self._components)])
        for column, unit in enumerate(np.eye(self._components)):  # each pair of components has its own units
            response = (matrix @ np.kron(unit, wave)).reshape(self._components, -1) / wave
            misses = np.abs(response[:, inner] - symbol[:, [column]]).max(axis=1)
            if (misses > self._slack * (middle @ np.repeat(unit, self._count))).any():
                return False
        return True

    def symbol(self, matrix: Matrix | None, angles: Array) -> Array:
        """(…, components, components): the middle node's rows applied to exp(ikx), over its value there."""
        size = self._components
        result = np.zeros((*angles.shape[:-1], size, size), complex)
        if matrix is not None:
            rows = matrix[self._middle + self._count * np.arange(size)].tocoo()
            component, node = np.divmod(rows.col, self._count)
            waves = rows.data * np.exp(1j * angles @ (self._places[node] - self._places[self._middle]).T)
            result += (waves @ np.eye(size * size)[rows.row * size + component]).reshape(result.shape)
        return result

    def exponents(self, angles: Array) -> Array:
        """(branches, …): the μ for which exp(μt + ikx) solves the differential equation."""
        derivative = 1j * angles / self.spacing
        blocks = np.zeros((len(self._terms), *angles.shape[:-1], self._components, self._components), complex)
        for block, terms in zip(blocks, self._terms, strict=True):
            for value, (_, test, trial) in terms:
                assert test is not None and trial is not None
                factors = derivative[..., [*test.derivatives, *trial.derivatives]]
                block[..., test.component, trial.component] += value * (-1) ** len(test.derivatives) * factors.prod(-1)
        return exponents(coupled_symbols(list(blocks))).reshape(-1, *angles.shape[:-1])


def _vertex_nodes(ode: ODE) -> Array:
    if isinstance(ode, FormODE) and ode.algebraic is None:
        with suppress(SpaceError):
            nodes, basis = ode.space.nodes, ode.space.fields[0].basis
            if basis.smoothness == 0 and len(nodes) == ode.space.mesh.topology.vertex_count:
                return nodes
    _refuse("a form with Dt of every component, on 'FD' or on 'P' of degree 1")


def _refuse(need: str) -> NoReturn:
    raise InputError(f"Von Neumann analysis needs {need}. stable_step() works on any problem.")
