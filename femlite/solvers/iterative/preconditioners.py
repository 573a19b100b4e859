"""Preconditioners for the Krylov methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, csr_array, tril

from femlite.errors import InputError, SolverError
from femlite.solvers.accuracy import Fields
from femlite.solvers.base import by_parts, is_hermitian
from femlite.solvers.direct.scaling import equilibrate
from femlite.solvers.iterative.multigrid import VCycle
from femlite.solvers.iterative.sweeps import Sweeps, nonzero_diagonal
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix, stored

if TYPE_CHECKING:
    from femlite.solvers.hints import Hints

Preconditioner: TypeAlias = Callable[[Array], Array]
"""Returns a new array, roughly A⁻¹ times its argument."""


class Operator(Protocol):
    """A dense or sparse matrix, or anything else that multiplies a vector."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __matmul__(self, vector: Array, /) -> ArrayLike: ...


PreconditionerChoice: TypeAlias = str | Callable[[Array], ArrayLike] | Operator | None
"""What `preconditioner=` takes: a name, or a function, matrix or operator that applies roughly A⁻¹."""


def _units(matrix: csr_array, hints: Hints | None) -> Preconditioner:
    """No preconditioner, but for one factor a field that takes its units out."""
    if hints is None or len(hints.fields) == 1:
        return np.copy
    fields = hints.fields
    rows, columns, _ = equilibrate(matrix, fields)
    factors = fields.filled(np.exp2(Fields(fields.spans).means(np.log2(rows) + np.log2(columns))), len(rows))
    return lambda residual: factors * residual


def _jacobi(matrix: csr_array, hints: Hints | None) -> Preconditioner:
    diagonal = nonzero_diagonal(matrix, "The Jacobi preconditioner")
    return lambda residual: residual / diagonal


def _ssor(matrix: csr_array, hints: Hints | None) -> Preconditioner:
    sweeps = Sweeps(matrix, diagonal := nonzero_diagonal(matrix, "The SSOR preconditioner"))
    return by_parts(lambda residual: sweeps.symmetric(residual / diagonal), matrix)


def _ilu(matrix: csr_array, hints: Hints | None) -> Preconditioner:
    """What is dropped depends on the entries' sizes, so the units of several fields are taken out first."""
    if hints is None or len(hints.fields) == 1:
        return _incomplete_factors(matrix)
    rows, columns, scaled = equilibrate(matrix, hints.fields)
    inverse = _incomplete_factors(scaled)
    return lambda residual: columns * inverse(rows * residual)


def _incomplete_factors(matrix: csr_array) -> Preconditioner:
    """SuperLU's incomplete factors. For a symmetric matrix, L |D| Lᴴ from the same L, which CG can use."""
    from scipy.sparse.linalg import spilu, splu

    symmetric = is_hermitian(matrix) and matrix.diagonal().real.min() > 0
    in_order = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    try:
        if not symmetric:
            return by_parts(spilu(csc_array(matrix)).solve, matrix)
        factors = spilu(csc_array(matrix), drop_tol=1e-3, drop_rule="basic", permc_spec="MMD_AT_PLUS_A", **in_order)
        lower = splu(csc_array(tril(factors.L)), permc_spec="NATURAL", **in_order)
    except RuntimeError as error:
        raise SolverError(
            "The incomplete factorisation broke down. Use another preconditioner, or solver=None."
        ) from error
    pivots, order, rank = np.abs(factors.U.diagonal()), np.argsort(factors.perm_c), factors.perm_c
    return by_parts(lambda residual: lower.solve(lower.solve(residual[order]) / pivots, "H")[rank], matrix)


def _schur(matrix: csr_array, hints: Hints | None) -> Preconditioner:
    from femlite.solvers.iterative.schur import SchurComplement

    return SchurComplement(matrix, hints)


def _auxiliary_space(matrix: csr_array, hints: Hints | None) -> Preconditioner:
    from femlite.solvers.iterative.auxiliary import AuxiliarySpace

    return AuxiliarySpace(matrix, hints)


_BY_NAME: dict[str, Callable[..., Preconditioner]] = {
    "jacobi": _jacobi,
    "ssor": _ssor,
    "ilu": _ilu,
    "multigrid": VCycle,
    "schur": _schur,
    "auxiliary-space": _auxiliary_space,
}


def require_preconditioner(choice: PreconditionerChoice) -> PreconditionerChoice:
    """What the user passed, if it is None, a name, a function, or a matrix or operator."""
    named = isinstance(choice, str) and choice.lower() in _BY_NAME
    if not (choice is None or named or callable(choice) or hasattr(choice, "shape")):
        raise InputError(
            f"Unknown preconditioner {choice!r}. Give one of {', '.join(map(repr, _BY_NAME))}, or a function or "
            "operator that applies roughly the inverse."
        )
    return choice


def build_preconditioner(choice: PreconditionerChoice, matrix: Matrix, hints: Hints | None) -> Preconditioner:
    if choice is None or isinstance(choice, str):
        return (_units if choice is None else _BY_NAME[choice.lower()])(stored(matrix), hints)

    def apply(residual: Array) -> Array:
        fits = getattr(choice, "shape", residual.shape * 2) == residual.shape * 2
        result = np.array(choice(residual.copy()) if callable(choice) else choice @ residual) if fits else np.zeros(0)
        if result.shape != residual.shape:
            raise InputError(f"The preconditioner must map the {len(residual)} free unknowns to as many values.")
        return result

    return apply
