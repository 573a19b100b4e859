"""The residual estimator of the error in the energy norm.

The terms of a form say what the flux σ and the source r of a solution are: F(u; v) = ∫ (σ·∇v + r v) dx + ∫ g v ds.
On each cell σ is replaced by its projection Πσ onto polynomials. So no coefficient is ever differentiated, or
evaluated on a facet across which it may jump, and a jump inside a cell shows as σ − Πσ.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import FormError, InputTypeError
from femlite.forms import Form, action
from femlite.forms.data import Indicator
from femlite.forms.graph import nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import ZERO, Node
from femlite.forms.lowering import Domain
from femlite.forms.transformations import linearised
from femlite.mesh.points import CellPoints
from femlite.reference.polynomials import polynomials
from femlite.spaces import Function
from femlite.spaces.elements.runs import runs_of
from femlite.support.arrays import Array, format_point, slices

if TYPE_CHECKING:
    from femlite.analysis.problem import Problem

_BLOCK = 2048  # cells
_SHARE = 0.3  # of h/p: the length that weighs a residual. It puts the estimate a little above the error.


def error_indicators(equation: Any, u: Function, bcs: Any = ()) -> Array:
    """For each of `mesh.cells`, its share η of the error of the solution `u`. √Σ η² estimates the energy norm of it.

    >>> from femlite import *
    >>> V = FunctionSpace(GridMesh([0, 0.25, 1]), "P", 1)
    >>> u, v, ends = TrialFunction(V), TestFunction(V), DirichletBC(V, 0)
    >>> problem = u.dx(0) * v.dx(0) * dx == v * dx
    >>> int(error_indicators(problem, solve(problem, bcs=ends), ends).argmax())
    1
    """
    from femlite.analysis.problem import Problem

    if not isinstance(u, Function):
        raise InputTypeError("error_indicators takes the equation, its solution and then its conditions.")
    return Estimate(Problem.of(equation, u, bcs), u).indicators


class Estimate:
    """The `indicators` of a solution by cell, their `total`, and the energy `norm` of the solution itself.

    `variation` is the norm of the solution less the constant nearest to it. A total below `rounding` means nothing.
    """

    def __init__(self, problem: Problem, u: Function) -> None:
        self._mesh = mesh = u.space.mesh
        self._degree = degree = u.space.degree
        self._resolved = degree + (1 if mesh.dim == 3 else 2)  # the rules integrate squares of this degree
        self._cell_rule, self._facet_rule = (
            cell.rule(2 * self._resolved) for cell in (mesh.reference_cell, mesh.reference_cell.facet_shape(0))
        )
        count, facets = len(mesh.cells), mesh.topology.facets
        self._squares, self._diffusion, self._reach = np.zeros((3, count))
        # At the points of each facet, which its two cells list in the same order:
        self._weights = np.zeros((len(self._facet_rule.weights), facets.vertices.shape[1]))
        self._outflow = np.zeros((len(self._weights), *facets.of_cells.shape), complex)  # from each cell
        self._energy = self._level = 0.0  # of the diffusion term, and of rounding
        self._reacting: list[tuple[float, complex, float]] = []  # by block: ∫ c, the mean of u in c, ∫ c |u − mean|²
        self._sign = 0.0  # of the diffusion term, once it is known

        residual = action(problem.F, u) if problem.unknown is None else problem.F
        slope = linearised(residual, u) if problem.unknown is not None else problem.F
        self._add_cells(u, _cell_terms(residual), _cell_terms(slope))
        self._add_facets(problem, u, residual, slope)
        self.indicators = np.sqrt(self._squares)[mesh.topology.cell_rank]
        self.total = float(np.sqrt(self._squares.sum()))
        masses, means, spreads = map(np.array, zip(*self._reacting, strict=True))
        mean, energy = masses @ means / (masses.sum() or 1), self._energy + spreads.sum()
        self.norm, self.variation = (float(np.sqrt(energy + masses @ abs(means - level) ** 2)) for level in (0, mean))
        self.rounding = 1e-14 * degree**2 * float(np.sqrt(self._level))

    def _add_cells(self, u: Function, residual: dict[Any, Node], slope: dict[Any, Node]) -> None:
        """The residual inside each cell, and the flux out of it."""
        mesh, (points, weights) = self._mesh, self._cell_rule
        axes, basis = [(axis,) for axis in range(mesh.dim)], polynomials(mesh.reference_cell, self._degree)
        table = basis.tabulate(points)  # (points, nodes)
        projection = np.linalg.solve(table.T * weights @ table, table.T * weights)
        slopes = np.array([basis.tabulate(points, axis) for axis in axes])
        for cells in slices(len(mesh.cells), _BLOCK):
            inside = CellPoints(mesh, cells, points)
            at, dx = Evaluator(inside), weights[:, None] * inside.scale
            flux = np.array([at.full(residual.get((i, None), ZERO)) for i in axes])  # (dim, points, cells)
            tensor = np.array([[at.full(slope.get((i, j), ZERO)).real for j in axes] for i in axes])
            diffusion = self._least_diffusion(inside, weights @ tensor / weights.sum())
            reaction = np.maximum(self._sign * at.full(slope.get(((), ()), ZERO)).real, 0)
            length = _SHARE * mesh.geometry.diameter[cells] / self._degree
            reach = 1 / np.sqrt(diffusion / length**2 + reaction.min(axis=0))

            projected = projection @ flux  # (dim, nodes, cells)
            divergence = (inside.inverse_jacobian * (slopes[:, None] @ projected)).sum(axis=(0, 1))
            misfit = (abs(flux - table @ projected) ** 2).sum(axis=0) / diffusion
            remainder = abs(reach * (at.full(residual.get(((), None), ZERO)) - divergence)) ** 2
            self._squares[cells] = (dx * (remainder + misfit)).sum(axis=0)
            self._diffusion[cells], self._reach[cells] = diffusion, reach
            for facet, numbers in enumerate(mesh.topology.facets.of_cells[:, cells]):
                reference = mesh.reference_cell.on_facet(facet, self._facet_rule.points)
                rim = CellPoints(mesh, cells, reference, facet)
                self._outflow[:, facet, cells] = (rim.normal * (basis.tabulate(reference) @ projected)).sum(axis=0)
                self._weights[:, numbers] = self._facet_rule.weights[:, None] * rim.scale

            values, gradient = at.full(u.graphs.item()), [at.full(u.dx(*i).graphs.item()) for i in axes]
            stored = self._sign * np.einsum("ij...,i...,j...->...", tensor, np.conj(gradient), gradient).real
            self._energy += (dx * stored).sum()
            mass = dx * reaction
            mean = (mass * values).sum() / (mass.sum() or 1)
            self._reacting.append((mass.sum(), mean, (mass * abs(values - mean) ** 2).sum()))
            self._level += (dx * abs(values) ** 2 / reach**2).sum()

    def _least_diffusion(self, points: CellPoints, tensor: Array) -> Array:
        """The smallest eigenvalues of the (dim, dim, cells) tensors, which must all be definite with one sign."""
        eigenvalues = np.linalg.eigvalsh((tensor + tensor.swapaxes(0, 1)).T / 2)
        self._sign = self._sign or np.sign(eigenvalues[0].sum())
        least = (self._sign * eigenvalues).min(axis=1)
        if (least <= 0).any():
            raise FormError(
                f"The problem is not elliptic near {format_point(points.x[:, 0, least.argmin()])}, so its error cannot "
                "be estimated. It needs a term like inner(k * grad(u), grad(v)) * dx with k > 0 in every cell."
            )
        return least

    def _add_facets(self, problem: Problem, u: Function, residual: Form, slope: Form) -> None:
        """What the fluxes and loads fail to balance on each facet, and what the solution misses of its given values."""
        topology = self._mesh.topology
        outflow = self._outflow.reshape(len(self._outflow), -1)
        imbalance = outflow[:, topology.facet_sides[0]] + outflow[:, topology.facet_sides[1]] * ~topology.on_boundary
        transfer = np.zeros(self._weights.shape[1])  # the γ of Robin terms, which is part of the energy
        for domain, terms, _ in residual.integrals:
            if domain.kind != "dx":
                for facets, values in self._on_facets(domain, nodes.add(*(term.coefficient for term in terms))):
                    imbalance[:, facets] += values
        for domain, terms, _ in slope.integrals:
            if domain.kind != "dx":
                gamma = nodes.add(*(term.coefficient for term in terms if term.trial and not term.trial.derivatives))
                for facets, values in self._on_facets(domain, gamma):
                    transfer[facets] += (self._sign * values.real).min(axis=0)

        # A penalty multiplies the rounding of u, which no finer mesh removes.
        noise = 1e-15 * np.abs(u.values).max() * np.maximum(transfer, 0)
        imbalance[np.abs(imbalance) < noise] = 0

        twins = np.hstack([np.zeros((2, 0, self._mesh.dim), np.intp), *problem.twins])
        first, second = (topology.find(side) for side in twins)
        factors = np.repeat([bc.present_factor() for bc in problem.periodic], [len(t[0]) for t in problem.twins])
        imbalance[:, first] += self._reordered(imbalance[:, second], topology.vertex_rank[twins[1]]) / factors
        imbalance[:, second] = 0
        beside = topology.facet_sides % topology.cell_count  # (2, facets)
        beside[1, first] = beside[0, second]
        diffusion, reach = self._diffusion[beside], self._reach[beside]
        stiffness = (np.sqrt(diffusion) / reach).sum(axis=0) / np.where(beside[0] == beside[1], 2, 1)
        squares = (self._weights * abs(imbalance) ** 2).sum(axis=0) / (stiffness + np.maximum(transfer, 0))

        for bc in problem.dirichlet:
            squares[first[np.isin(second, bc.facets)]] = 0
            for kind, outer in (("ds", True), ("dS", False)):
                held = Domain(kind, bc.facets[topology.on_boundary[bc.facets] == outer], kind)  # type: ignore[arg-type]
                for facets, miss in self._on_facets(held, (bc.g - u).graphs.item()):
                    squares[facets] = stiffness[facets] * (self._weights[:, facets] * abs(miss) ** 2).sum(axis=0)
        for bc in problem.dirichlet:
            if len(cells := bc.entities[3]):  # in a held region, the only error is that of the data's interpolant
                squares[np.isin(beside, cells).any(axis=0)] = 0
                inside = CellPoints(self._mesh, cells, self._cell_rule.points)
                miss = Evaluator(inside).full((bc.g - u).graphs.item())
                total = (self._cell_rule.weights[:, None] * inside.scale * abs(miss) ** 2).sum(axis=0)
                self._squares[cells] = total / self._reach[cells] ** 2
        self._squares += np.bincount(beside.ravel(), np.tile(squares / 2, 2), topology.cell_count)

    def _reordered(self, values: Array, vertices: Array) -> Array:
        """(points, facets) values at the points that the rule has when each facet's vertices come in this order."""
        facet, (points, weights) = self._mesh.reference_cell.facet_shape(0), self._facet_rule
        orders, result = np.argsort(vertices, axis=1), values.copy()
        for order in np.unique(orders, axis=0):
            if (np.diff(order) < 0).any():
                basis, alike = polynomials(facet, self._resolved), (orders == order).all(axis=1)
                table = basis.tabulate(points)
                fit = np.linalg.solve(table.T * weights @ table, table.T * weights @ values[:, alike])
                result[:, alike] = basis.tabulate(facet.vertices @ facet.weights(points)[order]) @ fit
        return result

    def _on_facets(self, domain: Domain, node: Node) -> Iterator[tuple[Array, Array]]:
        """Some of the domain's facets at a time, and the (points, facets) values of a graph on them."""
        for run in runs_of(self._mesh, domain):
            points, (_, cells, facet, _) = run.points(run.embed(self._facet_rule.points), slice(None)), run.sides[0]
            yield self._mesh.topology.facets.of_cells[facet, cells], Evaluator(points).full(node)


def _cell_terms(form: Form) -> dict[Any, Node]:
    """The coefficient in the cells of each pair of derivatives of the test and of the trial function, if any."""
    found: dict[Any, Node] = {}
    for domain, terms, _ in form.integrals:
        if domain.kind == "dx":
            region = nodes.ONE if domain.entities is None else Indicator(form.mesh, domain.entities).graphs.item()
            for coefficient, test, trial in terms:
                key = tuple(leaf and leaf.derivatives for leaf in (test, trial))
                found[key] = nodes.add(found.get(key, ZERO), nodes.apply("select", region, coefficient, ZERO))
    return found
