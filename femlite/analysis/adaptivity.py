"""Solve, estimate, mark and refine until a tolerance is met."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femlite.analysis.estimator import Estimate
from femlite.analysis.table import Report
from femlite.errors import InputError, MeshError, warn
from femlite.forms import replace as replace_in_form
from femlite.mesh import Mesh
from femlite.solvers.base import LinearSolver
from femlite.spaces import Function
from femlite.support.arrays import Array, format_point, positive_number, whole_number

_SOLVED = 1e-9  # of a solution's norm: a variation below this may be the solver's error


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveHistory(Report):
    """One row a step: its entry in `solutions`, the `estimates` of their errors and their own energy `norms`."""

    solutions: list[Function]
    estimates: Array
    norms: Array
    converged: bool

    @property
    def solution(self) -> Function:
        """The last solution."""
        return self.solutions[-1]

    @property
    def mesh(self) -> Mesh:
        """The last mesh."""
        return self.solution.space.mesh

    @property
    def unknowns(self) -> Array:
        return np.array([solution.space.dim for solution in self.solutions])

    def _columns(self) -> list[list[str]]:
        shares = (f"{error / norm:.2e}" if norm else "" for error, norm in zip(self.estimates, self.norms, strict=True))
        return [
            ["step", *map(str, range(len(self.solutions)))],
            ["cells", *(str(len(solution.space.mesh.cells)) for solution in self.solutions)],
            ["unknowns", *map(str, self.unknowns)],
            ["estimate", *(f"{estimate:.3e}" for estimate in self.estimates)],
            ["relative", *shares],
        ]

    def _caption(self) -> str:
        return "The tolerance is met." if self.converged else "The tolerance is NOT met."

    def _plot(self, ax: Any) -> None:
        ax.plot(self.unknowns, self.estimates, "o-", markersize=4)
        ax.set(xscale="log", yscale="log" if self.estimates.any() else "linear")
        ax.set(xlabel="unknowns", ylabel="estimated error in the energy norm")
        ax.grid(True, alpha=0.3)


def solve_adaptive(
    equation: Any,
    u: Function | None = None,
    bcs: Any = (),
    solver: LinearSolver | None = None,
    *,
    rtol: float = 0.01,
    atol: float = 0.0,
    fraction: float = 0.5,
    max_cells: int = 1_000_000,
    max_steps: int = 50,
    nullspace: Any = None,
) -> AdaptiveHistory:
    """Solve a scalar elliptic problem, refining its mesh until the estimated error is at most max(rtol ‖u‖, atol).

    Both are in the energy norm, and a constant in u does not count. The first arguments are those of `solve`, and none
    of them is changed. Each step refines the fewest cells that hold `fraction` of the squared estimate. At a limit
    there is a warning, and the history so far comes back with `converged` false.

    >>> from femlite import *
    >>> V = FunctionSpace(UnitSquareMesh(2, 2), "P", 2)
    >>> u, v = TrialFunction(V), TestFunction(V)
    >>> history = solve_adaptive(inner(grad(u), grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0), rtol=0.005)
    >>> round(history.solution(0.5, 0.5), 4)
    0.0737
    """
    from femlite.analysis.problem import Problem
    from femlite.mesh.bisection import TooFineError

    rtol, atol = (0 if tol == 0 else positive_number(tol, name) for name, tol in (("rtol", rtol), ("atol", atol)))
    if positive_number(fraction, "fraction") > 1:
        raise InputError(f"fraction is the share of the error to refine at each step, at most 1, not {fraction}.")
    max_cells, max_steps = whole_number(max_cells, "max_cells", 1), whole_number(max_steps, "max_steps")
    problem = Problem.of(equation, u, bcs)
    if not (mesh := problem.space.mesh).topology.is_simplicial:
        raise MeshError(
            f"solve_adaptive refines intervals, triangles (also of a surface) and tetrahedra, not {mesh.plural}. "
            "error_indicators works on these too, and mesh.refine() halves all their edges."
        )
    if problem.unknown is not None:
        start = problem.unknown.copy()
        problem = replace(problem, F=replace_in_form(problem.F, {problem.unknown: start}), unknown=start)
    elif u is not None:
        raise InputError(f"The solution will lie on a new mesh, so it cannot fill {u}. Use the result's .solution.")

    solutions, sizes = [], []
    while True:
        solutions.append(problem.solve(solver, nullspace))
        estimate = Estimate(problem, solutions[-1])
        sizes.append((estimate.total, estimate.norm))
        target = max(rtol * estimate.variation, min(rtol, _SOLVED) * estimate.norm, atol)
        # Rounding is all that is left of the error of an exact solution, even of one without energy.
        if converged := estimate.total <= max(target, estimate.rounding * (len(solutions) == 1)):
            break
        if len(solutions) > max_steps:
            obstacle = f"it has taken max_steps={max_steps} steps"
            break
        try:
            problem = problem.refined(_bulk(estimate.indicators, fraction))
        except TooFineError:
            obstacle = "its smallest cells have reached the limit of rounding"
            break
        if len(problem.space.mesh.cells) > max_cells:
            obstacle = f"the next mesh would pass max_cells={max_cells:,}"
            break

    history = AdaptiveHistory(solutions, *np.array(sizes).T, converged=converged)  # type: ignore[misc]
    if not converged:
        worst = history.mesh.points[history.mesh.cells[estimate.indicators.argmax()]].mean(axis=0)
        warn(
            f"solve_adaptive stopped at an estimated error of {estimate.total:.3g}, above the tolerance {target:.3g}: "
            f"{obstacle}. Raise the limit, the tolerance or the degree. If the estimates have stopped falling, look "
            f"near {format_point(worst)} for a cause of infinite energy, such as a jump in the Dirichlet data."
        )
    return history


def _bulk(indicators: Array, fraction: float) -> Array:
    """The fewest cells whose squared indicators make up this fraction of the sum (Dörfler's rule); all for 1."""
    order = np.argsort(-indicators)
    reached = np.cumsum(indicators[order] ** 2)
    return order if fraction == 1 else order[: np.searchsorted(reached, fraction * reached[-1]) + 1]
