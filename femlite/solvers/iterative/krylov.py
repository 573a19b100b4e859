"""Conjugate gradients and GMRES."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from femlite.errors import ConvergenceError, SingularError, SolverError
from femlite.solvers.base import UNDERFLOW, IterativeSolver, Prepared, Result, is_hermitian, norm, probe
from femlite.solvers.iterative.defect import Iteration, to_convergence
from femlite.solvers.iterative.preconditioners import (
    Preconditioner,
    PreconditionerChoice,
    build_preconditioner,
    require_preconditioner,
)
from femlite.support.arrays import BLOCK, Array, slices, whole_number
from femlite.support.csr import times
from femlite.support.matrixfree import Matrix, MatrixFree, stored

if TYPE_CHECKING:
    from femlite.solvers.hints import Hints
    from femlite.solvers.iterative.schur import SchurComplement

Method: TypeAlias = Callable[..., Result]
"""`conjugate_gradients` or `gmres`."""

_NEAR_ROUNDING = 1e-11
_UNLUCKY = 1e-4  # the chance that an arbitrary load has less than this of its usual share along a null vector
_FREE = 3e-15  # of what the diagonal gives: an energy this small is rounding
_TRIAL = 300  # iterations


class _Krylov(IterativeSolver):
    def __init__(
        self, preconditioner: PreconditionerChoice = None, *, rtol: float = 1e-10, max_iterations: int | None = None
    ) -> None:
        super().__init__(rtol=rtol, max_iterations=max_iterations)
        self.preconditioner = require_preconditioner(preconditioner)

    @property
    def scales_diagonally(self) -> bool:
        return self._is("jacobi")

    def _is(self, name: str) -> bool:
        return isinstance(self.preconditioner, str) and self.preconditioner.lower() == name

    def _prepared(self, method: Method, matrix: Matrix, hints: Hints | None) -> Prepared:
        limit = self.max_iterations or 10 * matrix.shape[0] + 100
        precondition = build_preconditioner(self.preconditioner, matrix, hints)
        if self._is("schur"):
            require_regular(*cast("SchurComplement", precondition).witness)
        elif self._is("auxiliary-space"):
            require_regular(stored(matrix), precondition)
        solve = to_convergence(iteration(method, matrix, precondition, limit), matrix, hints)
        return lambda b, guess: solve(b, guess, self.rtol)


class CG(_Krylov):
    """Conjugate gradients, for symmetric positive definite matrices.

    `preconditioner` is "jacobi", "ssor", "ilu", "multigrid", "auxiliary-space" for edge and face elements, or a
    function or operator that applies roughly A⁻¹.

    >>> CG("jacobi").solve([[2, 0], [0, 4]], [2, 2]).iterations
    1
    """

    def prepare(self, matrix: Matrix, hints: Hints | None = None) -> Prepared:
        if self._is("schur"):
            raise SolverError("CG cannot solve a saddle point, which is indefinite. Use solvers.GMRES('schur').")
        if not is_hermitian(matrix):
            raise SolverError("CG needs a symmetric matrix, and this one is not. Use solvers.GMRES() or solver=None.")
        return self._prepared(conjugate_gradients, matrix, hints)


class GMRES(_Krylov):
    """The generalised minimal residual method, for any nonsingular matrix. It starts anew after `restart` steps.

    `preconditioner` is as for CG, or "schur" for a velocity or a displacement with its pressure.
    """

    def __init__(
        self,
        preconditioner: PreconditionerChoice = None,
        *,
        restart: int = 100,
        rtol: float = 1e-10,
        max_iterations: int | None = None,
    ) -> None:
        super().__init__(preconditioner, rtol=rtol, max_iterations=max_iterations)
        self.restart = whole_number(restart, "restart", 1)

    def prepare(self, matrix: Matrix, hints: Hints | None = None) -> Prepared:
        return self._prepared(partial(gmres, restart=self.restart), matrix, hints)


def iteration(method: Method, matrix: Matrix, precondition: Preconditioner, limit: int) -> Iteration:
    return lambda b, guess, rtol, weights: method(matrix, b, guess, precondition, rtol, limit, weights=weights)


def require_regular(matrix: csr_array, precondition: Preconditioner, limit: int = _TRIAL) -> None:
    """Raise if the matrix seems singular. A balanced load would not show that, but an arbitrary one does."""
    scales = np.sqrt(np.abs(matrix.diagonal()))
    load, rtol = scales * probe(len(scales)), _UNLUCKY / np.sqrt(len(scales))
    method: Method = conjugate_gradients if matrix.dtype.kind == "f" and is_hermitian(matrix) else gmres
    try:
        with np.errstate(all="ignore"):
            x = method(matrix, load, None, precondition, rtol, limit, weights=1 / scales).x
    except ConvergenceError:
        raise SingularError(
            "The matrix is singular, or does not suit this preconditioner; solvers.Direct() can tell which."
        ) from None
    if not abs(np.vdot(load, x)) > _FREE * norm(scales * x) ** 2:
        raise SingularError("The matrix is singular to working precision.")


def conjugate_gradients(
    matrix: Matrix,
    b: Array,
    guess: Array | None,
    precondition: Preconditioner,
    rtol: float,
    limit: int,
    weights: Array | None = None,
) -> Result:
    """The `weights` of the rows decide only when it stops."""
    if not 1e-100 < (size := max(norm(b) or 1, UNDERFLOW)) < 1e100:  # the energies would leave the range of floats
        result = conjugate_gradients(
            matrix, b / size, None if guess is None else guess / size, precondition, rtol, limit, weights
        )
        return Result(size * result.x, [size * residual for residual in result.residuals])
    x, residual = starting_point(matrix, b, guess)
    history, goal = [norm(residual)], rtol * norm(weighted(b, weights))
    direction, previous = np.zeros_like(x), 1.0
    while not (left := history[-1] if weights is None else norm(weights * residual)) <= goal:
        if len(history) > limit:
            raise not_converged("CG", history, goal / left)
        step = precondition(residual)
        energy = float(np.vdot(residual, step).real)
        direction *= energy / previous
        direction += step
        image = times(matrix, direction, scratch=step)
        curvature = np.vdot(direction, image).real
        if not (curvature > 0 and energy > 0):
            raise ConvergenceError(
                "CG needs a positive definite matrix, and this one is not. Use solver=None.", history
            )
        for block in slices(len(x), BLOCK):
            x[block] += energy / curvature * direction[block]
            residual[block] -= energy / curvature * image[block]
        del step, image
        previous = energy
        history.append(norm(residual))
    if not converged(matrix, b - times(matrix, x), x, 2 * goal, weights):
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
    weights: Array | None = None,
) -> Result:
    """Preconditioned from the right, so that the history is that of the true residual.

    The preconditioned vectors are kept (Saad's flexible variant), so the preconditioner need not be exactly linear.
    With `weights` it minimises ‖weights·residual‖, and the history falls as that does.
    """
    x, residual = starting_point(matrix, b, guess)
    history = [norm(residual)]
    if weights is not None and history[0]:
        weights = weights / weights.max()
        weights *= history[0] / norm(weights * residual)
    load = norm(weighted(b, weights))
    goal = rtol * load
    restart = min(restart, limit, 2 * len(b) + 100)  # a basis cannot usefully outgrow the space
    basis = np.empty((restart + 1, len(b)), x.dtype)
    steps = basis if precondition is np.copy and weights is None else np.empty_like(basis)
    length = np.inf
    while not converged(matrix, residual, x, goal, weights):
        residual = weighted(residual, weights)
        if length / 2 < norm(residual) <= _NEAR_ROUNDING * load and history[-1] <= goal:
            break  # the goal lies below the rounding of the products, so restarts gain nothing
        if len(history) > limit or not np.isfinite(history[-1]):
            raise not_converged("GMRES", history, goal / norm(residual))
        length = norm(residual)
        basis[0] = residual / length
        triangle = np.zeros((restart, restart), x.dtype)
        rotation = np.eye(restart + 1, dtype=x.dtype)  # turns the Hessenberg matrix into the triangle
        for k in range(min(restart, limit + 1 - len(history))):
            steps[k] = precondition(basis[k] if weights is None else basis[k] / weights)
            vector = np.array(weighted(times(matrix, steps[k]), weights), dtype=x.dtype)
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
        amounts = solve_triangular(triangle[: k + 1, : k + 1], length * rotation[: k + 1, 0], check_finite=False)
        x += amounts @ steps[: k + 1]
        residual = b - times(matrix, x)
    return Result(x, history)


def not_converged(method: str, history: list[float], factor: float) -> ConvergenceError:
    """`factor` is that by which the residual should yet have fallen."""
    return ConvergenceError(
        f"{method} did not converge in {len(history) - 1} iterations: the residual went from {history[0]:.3g} to "
        f"{history[-1]:.3g}, and {factor * history[-1]:.3g} was needed. Raise max_iterations, or use solver=None.",
        history,
    )


def starting_point(matrix: Matrix, b: Array, guess: Array | None) -> tuple[Array, Array]:
    dtype = np.result_type(matrix.dtype, b, 0.0 if guess is None else guess)
    if guess is None or not b.any():
        return np.zeros(len(b), dtype), b.astype(dtype)
    return guess.astype(dtype), np.asarray(b - matrix @ guess, dtype)


def weighted(vector: Array, weights: Array | None) -> Array:
    return vector if weights is None else weights * vector


def converged(matrix: Matrix, residual: Array, x: Array, goal: float, weights: Array | None = None) -> bool:
    """Whether the residual is below the goal, or is no more than the rounding in forming A x and yet small."""
    size = norm(weighted(residual, weights))
    if size <= goal or norm(residual) <= UNDERFLOW:
        return True
    diagonal = np.abs(stored(matrix).diagonal())
    if isinstance(matrix, MatrixFree) and size <= 1e-6 * norm(weighted(matrix @ x, weights)):
        # A transform spreads its rounding over all modes, and each derivative then scales it by the wave number.
        scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1))
        if norm(residual / scale) <= max(2e-13, matrix.rounding) * norm(scale * x):
            return True
    rounding = 2e-14 * norm(weighted(diagonal * x, weights))
    return size <= rounding and size <= 1e-3 * norm(weighted(times(matrix, x), weights))
