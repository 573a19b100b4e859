"""Conjugate gradients and GMRES."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.linalg import solve_triangular

from femlite.arrays import Array
from femlite.errors import ConvergenceError, SolverError
from femlite.solvers.base import IterativeSolver, Prepared, Result, is_hermitian, norm
from femlite.spaces.matrixfree import Matrix, stored

if TYPE_CHECKING:
    from femlite.solvers.structure import Structure

Preconditioner: TypeAlias = Callable[[Array], Array]
"""Returns a new array, roughly A⁻¹ times its argument."""


class CG(IterativeSolver):
    """Conjugate gradients, for symmetric positive definite matrices."""

    def prepare(self, matrix: Matrix, structure: Structure | None = None) -> Prepared:
        if not is_hermitian(matrix):
            raise SolverError("CG needs a symmetric matrix, and this one is not. Use solvers.GMRES() or solver=None.")
        limit = self.max_iterations or 10 * matrix.shape[0]
        return lambda b, guess: conjugate_gradients(matrix, b, guess, np.copy, self.rtol, limit)


class GMRES(IterativeSolver):
    """The generalised minimal residual method, for any nonsingular matrix."""

    def prepare(self, matrix: Matrix, structure: Structure | None = None) -> Prepared:
        limit = self.max_iterations or 10 * matrix.shape[0]
        return lambda b, guess: gmres(matrix, b, guess, np.copy, self.rtol, limit)


def conjugate_gradients(
    matrix: Matrix, b: Array, guess: Array | None, precondition: Preconditioner, rtol: float, limit: int
) -> Result:
    x, residual = _start(matrix, b, guess)
    history, goal = [norm(residual)], rtol * norm(b)
    direction, previous = np.zeros_like(x), 1.0
    while history[-1] > goal:
        if len(history) > limit:
            raise not_converged("CG", history, goal)
        step = precondition(residual)
        energy = float(np.vdot(residual, step).real)
        direction *= energy / previous
        direction += step
        image = matrix @ direction
        curvature = np.vdot(direction, image).real
        if not (curvature > 0 and energy > 0):
            raise ConvergenceError(
                "CG needs a positive definite matrix, and this one is not. Use solver=None.", history
            )
        x += np.multiply(direction, energy / curvature, out=step)
        image *= energy / curvature
        residual -= image
        previous = energy
        history.append(norm(residual))
    if not _satisfies(matrix, b - matrix @ x, x, 2 * goal):
        raise ConvergenceError("CG's residual drifted from the true one: the matrix is nearly singular.", history)
    return Result(x, history)


def gmres(
    matrix: Matrix,
    b: Array,
    guess: Array | None,
    precondition: Preconditioner,
    rtol: float,
    limit: int,
    restart: int = 100,
) -> Result:
    """Preconditioned from the right, so that the history is that of the true residual."""
    x, residual = _start(matrix, b, guess)
    history, goal = [norm(residual)], rtol * norm(b)
    basis = np.empty((restart + 1, len(b)), x.dtype)
    while not _satisfies(matrix, residual, x, goal):
        if len(history) > limit or not np.isfinite(history[-1]):
            raise not_converged("GMRES", history, goal)
        length = norm(residual)
        basis[0] = residual / length
        triangle = np.zeros((restart, restart), x.dtype)
        rotation = np.eye(restart + 1, dtype=x.dtype)  # turns the Hessenberg matrix into the triangle
        for k in range(min(restart, limit + 1 - len(history))):
            vector = np.array(matrix @ precondition(basis[k]), dtype=x.dtype)
            column = np.zeros(k + 1, x.dtype)
            for _ in range(2):
                overlap = (basis[: k + 1] @ vector.conj()).conj()
                vector -= overlap @ basis[: k + 1]
                column += overlap
            column, below = rotation[: k + 1, : k + 1] @ column, norm(vector)
            pivot = np.hypot(abs(column[k]), below)
            if not pivot > 0:
                raise ConvergenceError("GMRES broke down: the matrix is singular.", history)
            rotation[k : k + 2] = (
                np.array([[np.conj(column[k]), below], [-below, column[k]]]) / pivot @ rotation[k : k + 2]
            )
            triangle[:k, k], triangle[k, k] = column[:k], pivot
            history.append(length * float(abs(rotation[k + 1, 0])))
            if history[-1] <= goal or not below:
                break
            basis[k + 1] = vector / below
        weights = solve_triangular(triangle[: k + 1, : k + 1], length * rotation[: k + 1, 0], check_finite=False)
        x += precondition(weights @ basis[: k + 1])
        residual = b - matrix @ x
    return Result(x, history)


def not_converged(method: str, history: list[float], goal: float) -> ConvergenceError:
    return ConvergenceError(
        f"{method} did not converge in {len(history) - 1} iterations: the residual went from {history[0]:.3g} to "
        f"{history[-1]:.3g}, and {goal:.3g} was needed. Raise max_iterations, or use solver=None.",
        history,
    )


def _start(matrix: Matrix, b: Array, guess: Array | None) -> tuple[Array, Array]:
    dtype = np.result_type(matrix.dtype, b, 0.0 if guess is None else guess)
    if guess is None or not b.any():
        return np.zeros(len(b), dtype), b.astype(dtype)
    return guess.astype(dtype), np.asarray(b - matrix @ guess, dtype)


def _satisfies(matrix: Matrix, residual: Array, x: Array, goal: float) -> bool:
    """Whether the residual is below the goal, or is no more than the rounding in forming A x and yet small."""
    size = norm(residual)
    return size <= goal or size <= min(2e-14 * norm(stored(matrix).diagonal() * x), 1e-3 * norm(matrix @ x))
