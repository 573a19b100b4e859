"""The stages of a fully implicit Runge–Kutta scheme, solved together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy.linalg import rsf2csf, schur
from scipy.sparse import csr_array, kron, vstack

from femlite.errors import SingularError, SolverError
from femlite.solvers.direct.lu import Direct
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix
from femlite.timestepping.equations.iteration import Stages
from femlite.timestepping.equations.matrices import combine
from femlite.timestepping.equations.ode import ODE

_SMALL = 200  # unknowns


def solve_coupled_stages(
    ode: ODE, times: list[float], gains: list[Array], starts: list[list[Array]], liftings: list[Array | None]
) -> Array:
    """(stages, unknowns): the K with F = 0 at all stages, where u⁽ᵏ⁾ is starts[k][i] + (gains[k] @ K)[i] at stage i."""
    held = np.array([np.zeros(ode.size) if lifting is None else lifting for lifting in liftings])
    offsets = [np.array(start[: len(times)]) for start in starts]
    stages = Stages(ode, times, [*gains, np.eye(len(times))], [*offsets, np.zeros(held.shape)])
    frozen = partial(frozen_solver, ode, gains[-1])
    if not ode.constant:
        if ode.unrelated and ode.size <= _SMALL:  # no one norm suits an iteration on these
            return _by_elimination(stages, held)
        return stages.solve(held, frozen)
    return held - frozen([ode.matrix(k, times[0]) for k in range(ode.order + 1)])(stages.residuals(held))


def _by_elimination(stages: Stages, zero: Array) -> Array:
    """A linear problem without constraints, as one matrix for all stages."""
    ode, rows = stages.ode, []
    for i, t in enumerate(stages.times):
        matrices = [ode.matrix(k, t) for k in range(ode.order + 1)]
        pairs = [(gain[[i]], matrix) for gain, matrix in zip(stages.gains, matrices, strict=True) if matrix is not None]
        rows.append(sum(kron(csr_array(row), csr_array(matrix @ np.eye(ode.size))) for row, matrix in pairs))
    solve = Direct().prepare(csr_array(vstack(rows)))
    return -solve(stages.residuals(zero).ravel(), None).x.reshape(zero.shape)


def frozen_solver(ode: ODE, gain: Array, jacobians: Sequence[Matrix | None]) -> Callable[[Array], Array]:
    """Solves Σ_k (gain^(order − k) ⊗ jacobians[k]) K = load.

    The Schur form of the table leaves one system of the size of the space for each stage. For a real problem two
    conjugate ones share their factors.
    """
    order = ode.order
    triangle, basis = _schur(gain.tobytes(), len(gain))
    powers = [np.linalg.matrix_power(triangle, order - k) for k in range(order)]
    real = all(jacobian is None or jacobian.dtype.kind != "c" for jacobian in jacobians)
    real = real and not ode.constraints.is_complex

    def factorise() -> list[Callable[[Array], Array]]:
        solvers: dict[complex, Callable[[Array], Array]] = {}
        for value in np.diag(triangle).tolist():
            if real and value.imag and (twin := solvers.get(value.conjugate())) is not None:
                solvers[value] = lambda load, twin=twin: twin(load.conj()).conj()  # type: ignore[misc]
            elif value not in solvers:
                weights = tuple((value if value.imag else value.real) ** (order - k) for k in range(order + 1))
                prepared = ode.factorise(weights, jacobians)
                solvers[value] = lambda load, prepared=prepared: prepared(load, None, None)  # type: ignore[misc]
        return [solvers[value] for value in np.diag(triangle).tolist()]

    try:
        solvers = ode.keep(gain.tobytes(), jacobians, factorise)
    except SingularError:
        raise
    except SolverError as error:
        error.args = (f"{error} The stages of a full Butcher table, such as RadauIIA's, have complex matrices.",)
        raise

    def solve(load: Array) -> Array:
        parts = basis.conj().T @ load + 0j
        for i in reversed(range(len(parts))):
            for power, jacobian in zip(powers, jacobians, strict=False):
                later = combine(power[i, i + 1 :].tolist(), list(parts[i + 1 :]))
                if later is not None and jacobian is not None:
                    parts[i] -= jacobian @ later
            parts[i] = solvers[i](parts[i])
        rates = basis @ parts
        return rates.real if real and load.dtype.kind != "c" else rates

    return solve


@lru_cache(16)
def _schur(entries: bytes, stages: int) -> tuple[Array, Array]:
    """T and Q of A = Q T Qᴴ, with the eigenvalues in pairs that are conjugate to the last bit."""
    blocks, basis = schur(np.frombuffer(entries).reshape(stages, stages))
    triangle, basis = rsf2csf(blocks, basis)
    for i in np.flatnonzero(np.diag(blocks, -1)):
        triangle[i + 1, i + 1] = triangle[i, i].conjugate()
    return triangle, basis
