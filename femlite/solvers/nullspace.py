"""Problems that fix their solution only up to a constant."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import eye_array

from femlite.arrays import Array
from femlite.assembly import assemble
from femlite.assembly.constraints import Constraints
from femlite.errors import InputError, warn
from femlite.forms import TestFunction, dx
from femlite.solvers.base import Prepared, Result, is_hermitian
from femlite.solvers.singular import free_constants
from femlite.solvers.structure import Structure
from femlite.spaces import FunctionSpace
from femlite.spaces.matrixfree import Matrix

# The share of the load that is out of balance. Quadrature and interpolation leave a little in a sound problem.
_NOTICEABLE = 1e-3
_INCOMPATIBLE = 2e-2


class ZeroMean:
    """Solves A x + Σ λ_k m_k = b with m_k·x = 0, where m_k integrates a component whose constant is free.

    One unknown of each such component is pinned, which keeps the matrix sparse and definite. λ is the
    imbalance of the data, and must be next to nothing.
    """

    def __init__(
        self,
        matrix: Matrix,
        constraints: Constraints,
        structure: Structure,
        nullspace: Any,
        prepare: Callable[[Matrix, Structure], Prepared],
    ) -> None:
        space = structure.space
        components = _components(nullspace, space, free_constants(matrix, structure))
        v = TestFunction(space)
        self._matrix = matrix
        self._constants = np.array([structure.constant(k) for k in components])  # (components, unknowns)
        self._means = np.array([constraints.restrict(assemble((v[k] if v.shape else v) * dx)) for k in components])
        self._pinned = np.abs(self._constants).argmax(axis=1)
        self._kept = np.delete(np.arange(matrix.shape[0]), self._pinned)
        keep = eye_array(matrix.shape[0], format="csr")[self._kept]
        self._solve = prepare(
            keep @ matrix @ keep.T.tocsr(), replace(structure, unknowns=structure.unknowns[self._kept])
        )
        # Without symmetry the constants are no left null vectors, and λ comes from the pinned rows instead.
        self._responses = None if is_hermitian(matrix) else np.array([self._pinned_solve(m).x for m in self._means])

    def __call__(self, b: Array, guess: Array | None) -> Result:
        if self._responses is None:
            imbalance = np.linalg.solve(self._constants @ self._means.T, self._constants @ b)
            _check_balance(imbalance @ self._means, b, imbalance)
            result = self._pinned_solve(b - imbalance @ self._means)
            x = result.x
        else:
            result = self._pinned_solve(b)
            misses = [(m - self._matrix @ y)[self._pinned] for m, y in zip(self._means, self._responses, strict=True)]
            imbalance = np.linalg.solve(np.transpose(misses), (b - self._matrix @ result.x)[self._pinned])
            _check_balance(imbalance @ self._means, b, imbalance)
            x = result.x - imbalance @ self._responses
        shift = np.linalg.solve(self._means @ self._constants.T, self._means @ x)
        return Result(x - shift @ self._constants, result.residuals)

    def _pinned_solve(self, b: Array) -> Result:
        result = self._solve(b[self._kept], None)
        x = np.zeros(len(b), result.x.dtype)
        x[self._kept] = result.x
        return Result(x, result.residuals)


def _components(nullspace: Any, space: FunctionSpace, free: list[int]) -> list[int]:
    if isinstance(nullspace, FunctionSpace) and (span := nullspace.components_in(space)) is not None:
        components = list(span)
    elif isinstance(nullspace, str) and nullspace == "constant":
        components = free
    else:
        raise InputError(f"nullspace= takes 'constant', or a subspace W.sub(i) of the unknown, not {nullspace!r}.")
    if not components or not set(components) <= set(free):
        raise InputError(
            "nullspace= was given, but the constant is not free here: a boundary condition or a term in u fixes it. "
            "Leave nullspace out."
        )
    return components


def _check_balance(removed: Array, load: Array, imbalance: Array) -> None:
    share = np.abs(removed).sum() / (np.abs(load).sum() or 1)
    message = (
        f"The source has nonzero mean: with the boundary fluxes it averages {imbalance[np.abs(imbalance).argmax()]:.3g}"
        f" ({share:.1%} of the load). A pure Neumann or periodic problem has a solution only for compatible data, "
        "with ∫f dx + ∫g ds = 0."
    )
    if share > _INCOMPATIBLE:
        raise InputError(f"{message} Subtract the mean from the source, or add a Dirichlet condition.")
    if share > _NOTICEABLE:
        warn(f"{message} The mean was taken off. If the data do balance, a finer mesh makes this go away.")
