"""Alternating directions, by batched tridiagonal solves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import reduce
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csr_array, diags_array

from femlite.assembly import PeriodicBC
from femlite.assembly.constraints import Constraints
from femlite.errors import SingularError
from femlite.problems.linear import LinearSystem
from femlite.solvers import Direct
from femlite.solvers.base import Prepared, is_hermitian, probe
from femlite.solvers.hints import Hints
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix
from femlite.timestepping.equations.from_form import FormODE, complex_solution
from femlite.timestepping.equations.matrices import combine
from femlite.timestepping.equations.ode import ODE, Derivatives, Solve, Span
from femlite.timestepping.equations.products import Multiplier, for_products
from femlite.timestepping.schemes.base import Growth, Scheme, State, Symbol, Waves
from femlite.timestepping.schemes.grid.recognition import on_grid, slopes, terms_of, unsuitable

_EQUATION = "a scalar u_t + A_x u + A_y u (+ A_z u) = f"
_MOST_IN_PLANES = 2_500_000  # unknowns; above this, the factors of the planes take gigabytes


class ADI(Scheme):
    """(1 + Δt A_x/2)(1 + Δt A_y/2)(1 + Δt A_z/2)(u₁ − u₀) = Δt (f − A u₀), with A and f at the middle of the step.

    That is Douglas's scheme, and on a rectangle Peaceman and Rachford's. It has order 2, is stable at any step, and
    costs one tridiagonal solve along each grid line. A term without derivatives is shared between the directions.

    Three factors are stable only for diffusion whose directions commute. For any other problem in a box, A_y + A_z
    is one factor, and is solved plane by plane.
    """

    order = 2

    def bind(self, ode: ODE) -> Scheme:
        ode, nodes = on_grid(self, ode, (2, 3), _EQUATION)
        if ode.space.shape or min(map(len, nodes)) < 3:
            raise unsuitable(self, _EQUATION, "a system" if ode.space.shape else "a grid that is one cell wide")
        for term, summand in terms_of(ode, 0):
            if len({axis for axes in slopes(term) for axis in axes}) > 1:
                raise unsuitable(self, _EQUATION, f"the mixed derivative in {summand}")
        bound = copy(self)
        bound._read(ode, nodes)
        return bound

    def _read(self, ode: FormODE, nodes: list[Array]) -> None:
        self._shape = tuple(map(len, nodes[::-1]))
        self._strides = np.cumprod([1, *self._shape[:0:-1]]).tolist()
        self._widths = [np.convolve(np.diff(x), [0.5, 0.5]) for x in nodes]
        periodic = [bc for bc in ode.conditions if isinstance(bc, PeriodicBC)]
        self._ring = Constraints(ode.space, periodic) if periodic else None
        self._constraints = ode.constraints
        self._free = ode.constraints.expand(np.ones(len(ode.constraints.free))) != 0

    def step(self, ode: ODE, span: Span, state: State) -> State:
        h, t, u = span.length, span.at(0.5), state.y[0]
        matrices = ode.matrix(0, t), ode.matrix(1, t)
        sweeps = ode.keep(h, matrices, lambda: self._build(ode, h, *matrices))
        before, after = ode.lifting(span.start), ode.lifting(span.end)
        change = None if before is after else combine((1, -1), (after, before))
        new = self._increment(sweeps, combine((1, h), (sweeps.explicit @ u, ode.load(t))), change)
        return State((u + new if change is None else ode.impose(u + new, after),), True)

    def _increment(self, sweeps: _Sweeps, load: Array, change: Array | None) -> Array:
        """u₁ − u₀, given that of the boundary values."""
        liftings = [change]
        for half in sweeps.halves[::-1]:
            liftings.insert(0, None if liftings[0] is None else self._between(liftings[0], half, sweeps.mass))
        for axis, (sweep, lifting) in enumerate(zip(sweeps.solves, liftings, strict=True)):
            load = sweep(sweeps.mass * load if axis else load, lifting, None)
        return load

    def _build(self, ode: ODE, h: float, stiffness: csr_array | None, mass: csr_array) -> _Sweeps:
        stiffness = 0 * mass if stiffness is None else stiffness
        halves = [h / 2 * part for part in self._factors(stiffness, mass)]
        solves = [self._sweep(ode, csr_array(mass + half), axis, len(halves)) for axis, half in enumerate(halves)]
        return _Sweeps(for_products(stiffness, -h), mass.diagonal(), halves[1:], solves)

    def _factors(self, stiffness: csr_array, mass: csr_array) -> list[csr_array]:
        """The parts of A. With two, each step is a product of contractions but for a similarity, whatever they are."""
        first, *rest = parts = self._split(stiffness)
        return parts if len(rest) < 2 or self._share_real_modes(parts, mass) else [first, csr_array(rest[0] + rest[1])]

    def _share_real_modes(self, parts: list[csr_array], mass: csr_array) -> bool:
        """Whether the parts are real and symmetric, and commute on the free unknowns."""
        constraints = self._constraints
        if any(part.dtype.kind == "c" or not is_hermitian(part) for part in (*parts, mass)):
            return False
        weights = constraints.restrict(mass.diagonal())

        def rate(axis: int, free: Array) -> Array:
            return constraints.restrict(parts[axis] @ constraints.expand(free)) / weights

        sizes = np.abs([constraints.restrict(part.diagonal()) / weights for part in parts])
        sizes += 1e-5 * sizes.sum(axis=0)  # each has some of the others' rounding
        once = [rate(axis, probe(len(weights))) for axis in range(len(parts))]
        pairs = combinations(range(len(parts)), 2)
        return all((np.abs(rate(i, once[j]) - rate(j, once[i])) <= 1e-9 * sizes[i] * sizes[j]).all() for i, j in pairs)

    def _split(self, stiffness: csr_array) -> list[csr_array]:
        """A_x, A_y and A_z. The rest of the diagonal belongs to all, except a boundary term, which crosses its side."""
        dim, strides = len(self._shape), self._strides
        beside = [(stiffness.diagonal(-offset), stiffness.diagonal(offset)) for offset in strides]
        sums = [np.pad(low, (k, 0)) + np.pad(high, (0, k)) for (low, high), k in zip(beside, strides, strict=True)]
        volume = reduce(np.multiply.outer, self._widths[::-1])
        rest = (stiffness.diagonal() + sum(sums)).reshape(self._shape) / volume
        inner = (np.arange(count).clip(1, count - 2) for count in self._shape[::-1])
        extra = [rest - rest.take(places, axis=-1 - axis) for axis, places in enumerate(inner)]
        shares = (volume * (rest + sum(own - other for other in extra)) / dim for own in extra)
        return [
            csr_array(diags_array([low, share.ravel() - total, high], offsets=[-offset, 0, offset]))
            for (low, high), total, share, offset in zip(beside, sums, shares, strides, strict=True)
        ]

    def _between(self, change: Array, half: csr_array, mass: Array) -> Array:
        """The boundary values before a sweep, (1 + Δt A_y/2)·those after it, wherever the data determine them."""

        def joined(vector: Array) -> Array:
            return vector if self._ring is None else self._ring.expand(self._ring.restrict(vector))

        known = ~self._free & (joined(abs(half) @ self._free) == 0)
        return change + known * joined(half @ change) / joined(mass)

    def _sweep(self, ode: ODE, matrix: csr_array, axis: int, count: int) -> Solve:
        planes = axis > 0 and count < len(self._shape)
        if planes and ode.size > _MOST_IN_PLANES:
            return ode.prepare(matrix, True)
        if planes or self._ring is not None:
            return LinearSystem(matrix, self._constraints, _Separately(), repeated=True).solve
        free, offset, length = self._free, self._strides[axis], self._shape[-1 - axis]
        held = np.flatnonzero(~free)

        def by_lines(vector: Array) -> Array:
            return vector.reshape(-1, length, offset).swapaxes(1, 2).ravel()

        coupled = free[:-offset] & free[offset:]
        below, above = (by_lines(np.pad(matrix.diagonal(k) * coupled, (0, offset)))[:-1] for k in (-offset, offset))
        dtype = np.result_type(matrix.dtype, ode.dtype)
        solve = _tridiagonal(below, by_lines(np.where(free, matrix.diagonal(), 1)).astype(dtype), above)

        def sweep(load: Array, lifting: Array | None, guess: Array | None) -> Array:
            """It overwrites the load."""
            if lifting is not None:
                load = load - matrix @ lifting
            if not np.can_cast(load.dtype, dtype):
                raise complex_solution()
            load[held] = 0 if lifting is None else lifting[held]
            return solve(by_lines(load)).reshape(-1, offset, length).swapaxes(1, 2).ravel()

        return sweep

    def waves(self, ode: ODE, t: float, y: Derivatives, symbol: Symbol) -> Waves:
        mass = ode.matrix(1, t)
        assert mass is not None
        parts = self._factors(combine((1, 1), (ode.matrix(0, t), 0 * mass)), mass)

        def roots(angles: Array, h: float) -> Array:
            return _factor([h / 2 * (symbol(part, angles) / symbol(mass, angles))[..., 0, 0] for part in parts])[None]

        return roots

    def growth(self, ode: ODE, t: float, y: Derivatives, precise: bool) -> Growth | None:
        """The factors are chosen so that no step is too long."""
        return None


class _Sweeps(NamedTuple):
    explicit: Multiplier  # −Δt A
    mass: Array
    halves: list[csr_array]  # Δt/2 times the parts of A after the first
    solves: list[Solve]


class _Separately(Direct):
    """For planes and cyclic lines. It takes no hints, since dissecting the whole grid would join them."""

    def prepare(self, matrix: Matrix, hints: Hints | None = None) -> Prepared:
        return super().prepare(matrix)


def _factor(halves: Sequence[Array]) -> Array:
    """That of a mode on which Δt/2 times each direction's part has these values."""
    return np.asarray(1 - 2 * sum(halves) / prod(1 + half for half in halves))


def _tridiagonal(below: Array, diagonal: Array, above: Array) -> Callable[[Array], Array]:
    """LAPACK's factors of all the lines as one matrix. A definite one needs no pivots, and is twice as quick."""
    if diagonal.dtype.kind == "f" and np.array_equal(below, above):
        factorise, solve = get_lapack_funcs(("pttrf", "pttrs"), (diagonal,))
        *factors, failed = factorise(diagonal, below)
        if not failed:
            return lambda load: solve(*factors, load, overwrite_b=True)[0]
    factorise, solve = get_lapack_funcs(("gttrf", "gttrs"), (diagonal,))
    *factors, failed = factorise(below, diagonal, above)
    if failed:
        raise SingularError("A tridiagonal system of ADI() is singular. Try another step.")
    return lambda load: solve(*factors, load, overwrite_b=True)[0]
