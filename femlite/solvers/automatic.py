"""The solver that `solver=None` stands for."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from femlite.arrays import Array
from femlite.errors import SolverError
from femlite.solvers.base import LinearSolver, Prepared, Result, is_hermitian
from femlite.solvers.direct import Direct, Factorisation
from femlite.solvers.krylov import conjugate_gradients, gmres
from femlite.solvers.multigrid import VCycle
from femlite.solvers.structure import Structure
from femlite.spaces.matrixfree import Matrix, MatrixFree

_RTOL = 1e-10
_SMALL = 20_000  # unknowns; below this a factorisation is the quicker way to one solution
_SMALL_IF_REPEATED = 300_000


class Automatic(LinearSolver):
    """Direct for small or indefinite systems, multigrid-preconditioned CG for large definite ones.

    An iteration that stalls gives way to the direct solver.
    """

    def prepare(self, matrix: Matrix, structure: Structure | None = None) -> Prepared:
        if isinstance(matrix, MatrixFree):
            return _with_fallback(matrix, _matrix_free(matrix))
        if structure is not None and _suits_multigrid(matrix, structure):
            with suppress(SolverError):
                cycle = VCycle(matrix, structure)
                return _with_fallback(matrix, lambda b, guess: conjugate_gradients(matrix, b, guess, cycle, _RTOL, 100))
        return Direct().prepare(matrix, structure)


def _suits_multigrid(matrix: csr_array, structure: Structure) -> bool:
    space = structure.space
    return (
        matrix.shape[0] > (_SMALL_IF_REPEATED if structure.repeated else _SMALL)
        and space.mesh.dim > 1
        and len(space.bases) == 1
        and matrix.nnz > 2 * matrix.shape[0]
        and matrix.dtype.kind == "f"
        and matrix.diagonal().min() > 0
        and is_hermitian(matrix)
    )


def _matrix_free(matrix: MatrixFree) -> Prepared:
    try:
        precondition = Factorisation(matrix.approximation).__call__
    except SolverError:
        precondition = np.copy  # type: ignore[assignment]
    definite = is_hermitian(matrix) and matrix.approximation.diagonal().real.min() > 0

    def solve(b: Array, guess: Array | None) -> Result:
        if definite:
            with suppress(SolverError):
                return conjugate_gradients(matrix, b, guess, precondition, 1e-14, 2000)
        return gmres(matrix, b, guess, precondition, 1e-14, 2000)

    return solve


def _with_fallback(matrix: Matrix, iterate: Prepared) -> Prepared:
    direct: list[Prepared] = []

    def solve(b: Array, guess: Array | None) -> Result:
        if not direct:
            try:
                return iterate(b, guess)
            except SolverError as failure:
                if isinstance(matrix, MatrixFree) and not Direct.can_store(matrix):
                    raise failure
                direct.append(Direct().prepare(matrix))
        return direct[0](b, guess)

    return solve
