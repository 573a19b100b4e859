"""Newton's method for the stages of an implicit step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femlite.arrays import Array
from femlite.solvers.krylov import gmres
from femlite.solvers.newton import Inverse, Newton
from femlite.spaces.matrixfree import MatrixFree
from femlite.timestepping.matrices import combine

if TYPE_CHECKING:
    from femlite.timestepping.system import System


class Stages(NamedTuple):
    """F + extra = 0 at each of the `times`, where u⁽ᵏ⁾ at stage i is offsets[k][i] + (gains[k] @ Z)[i].

    The unknown Z has the shape (stages, unknowns), like each of the `offsets`.
    """

    system: System
    times: Sequence[float]
    gains: Sequence[Array]
    offsets: Sequence[Array]
    extra: Array | float = 0.0

    def values(self, unknown: Array) -> list[tuple[float, Any]]:
        """The time and the derivatives of each stage."""
        derivatives = [offset + gain @ unknown for offset, gain in zip(self.offsets, self.gains, strict=True)]
        return list(zip(self.times, zip(*derivatives, strict=True), strict=True))

    def residuals(self, unknown: Array) -> Array:
        return np.array([self.system.residual(t, y) for t, y in self.values(unknown)]) + self.extra

    def solve(self, start: Array, frozen: Callable[[Sequence[Any]], Callable[[Array], Array]]) -> Array:
        """Z, from a start that has its constrained values.

        `frozen(jacobians)` gives a solver with the Jacobians of one stage for all. Where that is not the true
        Jacobian, it preconditions GMRES.
        """
        system, free = self.system, self.system.constraints.free
        # Newton's test is relative, so it iterates on something of the size of the solution, not of its rate.
        lowest = next(k for k, gain in enumerate(self.gains) if gain.any())
        base, scale = self.offsets[lowest], np.abs(self.gains[lowest]).max()

        def reduced(vectors: Array) -> Array:
            return np.concatenate([system.equations(vector) for vector in vectors])

        def as_load(residual: Array) -> Array:
            load = np.zeros(start.shape, residual.dtype)
            load[:, free] = residual.reshape(len(start), -1)
            return load

        def unknown(x: Array) -> Array:
            return (x.reshape(-1, len(start)).T - base) / scale

        def linearise(x: Array) -> Inverse:
            stages = self.values(unknown(x))
            slopes, twists = (
                [[slope(k, t, y) if gain.any() else None for k, gain in enumerate(self.gains)] for t, y in stages]
                for slope in (system.jacobian, system.conjugate_jacobian)
            )
            approximate = frozen(slopes[len(stages) // 2])
            exact = len(stages) == 1 and all(twist is None for twist in twists[0])

            def product(residual: Array) -> Array:
                step = approximate(as_load(residual))
                moves = zip(*(gain @ step for gain in self.gains), strict=True)
                return reduced(np.array([_change(*row) for row in zip(slopes, twists, moves, strict=True)]))

            def inverse(residual: Array, accuracy: float) -> Array:
                load = residual if exact else _solve_over_the_reals(product, residual, accuracy)
                return scale * approximate(as_load(load)).T.ravel()

            return inverse

        blocks = [slice(block.start * len(start), block.stop * len(start)) for block in system.blocks]
        newton = Newton(lambda x: reduced(self.residuals(unknown(x))), linearise, blocks=blocks)
        first = (base + scale * start).T.ravel()
        return unknown(newton.solve(first.astype(np.result_type(first, system.dtype))).x)


def _change(slopes: Sequence[Any], twists: Sequence[Any], moves: Sequence[Array]) -> Array:
    pairs = [*zip(slopes, moves, strict=True), *zip(twists, map(np.conj, moves), strict=True)]
    return combine([1] * len(pairs), [None if matrix is None else matrix @ move for matrix, move in pairs])


def _solve_over_the_reals(product: Callable[[Array], Array], b: Array, accuracy: float) -> Array:
    """GMRES with real and imaginary parts as separate unknowns, since a term like |u|²u is not complex-linear."""
    pairs = b.view(float)
    operator = MatrixFree(lambda x: product(x.view(b.dtype)).view(float), csr_array((len(pairs), len(pairs))))
    return gmres(operator, pairs, None, np.copy, accuracy, 200).x.view(b.dtype)
