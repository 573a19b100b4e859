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
from femlite.mesh.rows import alike, by_shape, shared_order, widened
from femlite.mesh.topology import Block
from femlite.reference.cells import ReferenceCell
from femlite.reference.polynomials import polynomials
from femlite.reference.quadrature import Rule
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
        count, facets = len(mesh.cells), mesh.topology.facets
        self._squares, self._diffusion, self._reach = np.zeros((3, count))
        # At the points of each facet, laid out by its shared order. Those that a smaller rule lacks have no weight.
        most = max(len(self._rule(shape).weights) for shape, _ in mesh.topology.shapes_of(mesh.dim - 1))
        self._weights = np.zeros((most, facets.vertices.shape[1]))
        self._imbalance = np.zeros(self._weights.shape, complex)  # the outflows from its cells, and the loads on it
        self._energy = self._level = 0.0  # of the diffusion term, and of rounding
        self._reacting: list[tuple[float, complex, float]] = []  # by block: ∫ c, the mean of u in c, ∫ c |u − mean|²
        self._sign = 0.0  # of the diffusion term, once it is known

        residual = action(problem.F, u) if problem.unknown is None else problem.F
        slope = linearised(residual, u) if problem.unknown is not None else problem.F
        terms = _cell_terms(residual), _cell_terms(slope)
        for block in mesh.topology.blocks:
            self._add_cells(block, u, *terms)
        self._add_facets(problem, u, residual, slope)
        self.indicators = np.sqrt(self._squares)[mesh.topology.cell_rank]
        self.total = float(np.sqrt(self._squares.sum()))
        masses, means, spreads = map(np.array, zip(*self._reacting, strict=True))
        mean, energy = masses @ means / (masses.sum() or 1), self._energy + spreads.sum()
        self.norm, self.variation = (float(np.sqrt(energy + masses @ abs(means - level) ** 2)) for level in (0, mean))
        self.rounding = 1e-14 * degree**2 * float(np.sqrt(self._level))

    def _rule(self, shape: ReferenceCell) -> Rule:
        return shape.rule(2 * self._resolved)

    def _add_cells(self, block: Block, u: Function, residual: dict[Any, Node], slope: dict[Any, Node]) -> None:
        """The residual inside each cell, and the flux out of it."""
        mesh, (points, weights) = self._mesh, self._rule(block.cell)
        axes, basis = [(axis,) for axis in range(mesh.space_dim)], polynomials(block.cell, self._degree)
        table = basis.tabulate(points)  # (points, nodes)
        projection = np.linalg.solve(table.T * weights @ table, table.T * weights)
        slopes = np.array([basis.tabulate(points, axis) for axis in axes[: mesh.dim]])
        for part in slices(block.span.stop - block.span.start, _BLOCK):
            cells = slice(block.span.start + part.start, block.span.start + part.stop)
            inside = CellPoints(mesh, cells, points)
            at, dx = Evaluator(inside), weights[:, None] * inside.scale
            flux = np.array([at.full(residual.get((i, None), ZERO)) for i in axes])  # (space, points, cells)
            if mesh.is_surface:  # the test function's gradient sees only the tangential part
                flux = flux - inside.surface_normal * (inside.surface_normal * flux).sum(axis=0)
            tensor = np.array([[at.full(slope.get((i, j), ZERO)).real for j in axes] for i in axes])
            diffusion = self._least_diffusion(inside, weights @ tensor / weights.sum())
            reaction = np.maximum(self._sign * at.full(slope.get(((), ()), ZERO)).real, 0)
            length = _SHARE * mesh.geometry.edge_lengths[:, cells].max(axis=0) / self._degree
            reach = 1 / np.sqrt(diffusion / length**2 + reaction.min(axis=0))

            projected = projection @ flux  # (space, nodes, cells)
            divergence = (inside.inverse_jacobian * (slopes[:, None] @ projected)).sum(axis=(0, 1))
            misfit = (abs(flux - table @ projected) ** 2).sum(axis=0) / diffusion
            remainder = abs(reach * (at.full(residual.get(((), None), ZERO)) - divergence)) ** 2
            self._squares[cells] = (dx * (remainder + misfit)).sum(axis=0)
            self._diffusion[cells], self._reach[cells] = diffusion, reach
            self._add_outflow(block.cell, np.arange(cells.start, cells.stop), projected)

            values, gradient = at.full(u.graphs.item()), [at.full(u.dx(*i).graphs.item()) for i in axes]
            stored = self._sign * np.einsum("ij...,i...,j...->...", tensor, np.conj(gradient), gradient).real
            self._energy += (dx * stored).sum()
            mass = dx * reaction
            mean = (mass * values).sum() / (mass.sum() or 1)
            self._reacting.append((mass.sum(), mean, (mass * abs(values - mean) ** 2).sum()))
            self._level += (dx * abs(values) ** 2 / reach**2).sum()

    def _add_outflow(self, shape: ReferenceCell, cells: Array, flux: Array) -> None:
        """Of the (space, nodes, cells) polynomials, through each facet of these cells."""
        topology, basis = self._mesh.topology, polynomials(shape, self._degree)
        for facet in range(len(shape.facets)):
            points, weights = self._rule(shape.facet_shape(facet))
            for order, chosen in alike(topology.facet_orders(cells, shape, facet)):
                reference, numbers = (
                    shape.on_facet(facet, points, order),
                    topology.facets.of_cells[facet, cells[chosen]],
                )
                rim = CellPoints(self._mesh, cells[chosen], reference, facet)
                outflow = (rim.normal * (basis.tabulate(reference) @ flux[..., chosen])).sum(axis=0)
                np.add.at(self._imbalance[: len(weights)].T, numbers, outflow.T)
                self._weights[: len(weights), numbers] = weights[:, None] * rim.scale

    def _least_diffusion(self, points: CellPoints, tensor: Array) -> Array:
        """The smallest eigenvalues of the (space, space, cells) tensors, which must all be definite with one sign."""
        if self._mesh.is_surface:
            tangents = np.linalg.qr(np.moveaxis(points.take(self._mesh.geometry.jacobian)[:, :, 0], -1, 0))[0]
            tensor = np.einsum("cia,ijc,cjb->abc", tangents, tensor, tangents)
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
        topology, imbalance = self._mesh.topology, self._imbalance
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

        first = second = np.zeros(0, np.intp)
        for condition, twins in zip(problem.periodic, problem.twins, strict=True):
            for shape, own in by_shape(twins[0], topology.dim - 1):
                rows = twins[:, own, : shape.vertex_count]
                here, there = (topology.find(side) for side in rows)
                seen = self._reordered(shape, imbalance[:, there], topology.vertex_rank[rows])
                imbalance[:, here] += seen / condition.present_factor()
                first, second = np.append(first, here), np.append(second, there)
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
                self._set_misses(Domain("dx", cells, "dx"), (bc.g - u).graphs.item())
        self._squares += np.bincount(beside.ravel(), np.tile(squares / 2, 2), topology.cell_count)

    def _set_misses(self, region: Domain, miss: Node) -> None:
        for run in runs_of(self._mesh, region):
            (points, weights), cells = self._rule(run.shape), run.sides[0].cells
            inside = run.points([points], slice(None))
            total = (weights[:, None] * inside.scale * abs(Evaluator(inside).full(miss)) ** 2).sum(axis=0)
            self._squares[cells] = total / self._reach[cells] ** 2

    def _reordered(self, shape: ReferenceCell, values: Array, twins: Array) -> Array:
        """(points, facets) values on the second of some (2, facets, vertices) twins, at the points of the first."""
        (points, weights), basis = self._rule(shape), polynomials(shape, self._resolved)
        matched = np.take_along_axis(twins[1].T, shared_order(twins[0].T), axis=0)
        table, result = basis.tabulate(points), values.copy()
        for order, chosen in alike(shared_order(matched)):
            if list(order) != sorted(order):
                fit = np.linalg.solve(table.T * weights @ table, table.T * weights @ values[: len(weights), chosen])
                result[: len(weights), chosen] = (
                    basis.tabulate(shape.vertices @ shape.weights(points)[list(order)]) @ fit
                )
        return result

    def _on_facets(self, domain: Domain, node: Node) -> Iterator[tuple[Array, Array]]:
        """Some of the domain's facets at a time, and the (points, facets) values of a graph on them."""
        topology = self._mesh.topology
        for run in runs_of(self._mesh, domain):
            (shape, cells, facet, _), weights = run.sides[0], run.shape.weights(self._rule(run.shape).points)
            assert cells is not None and facet is not None
            for order, chosen in alike(topology.facet_orders(cells, shape, facet)):
                points = run.points(run.embed(run.shape.vertices[:, list(order)] @ weights), chosen)  # type: ignore[arg-type]
                values = widened(Evaluator(points).full(node), len(self._weights), axis=0)
                yield topology.facets.of_cells[facet, cells[chosen]], values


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
