"""The modes of an ODE that can limit an explicit step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse import issparse

from femlite.solvers.base import is_hermitian
from femlite.support.arrays import Array, Values
from femlite.support.csr import magnitude_times
from femlite.support.matrixfree import Matrix, stored
from femlite.timestepping.equations.ode import singular_mass
from femlite.timestepping.stability.flow import Flow
from femlite.timestepping.stability.ritz import Arnoldi, Map, lanczos, shortfall

_DENSE = 200  # unknowns up to which every eigenvalue is computed
_ARNOLDI = 40, 80  # steps for a check, and for the limit itself
_LANCZOS = 40, 400  # likewise; the error falls as their square
_SKEWED = 30  # the condition of an eigenvalue, from which it no longer tells how errors grow


def exponents(symbols: Sequence[Values]) -> Array:
    """(order, …): the μ for which exp(μt) solves Σ_k symbols[k]·u⁽ᵏ⁾ = 0."""
    return np.asarray(-symbols[0] / symbols[1] + 0j)[None] if len(symbols) == 2 else quadratic_roots(*symbols)


def quadratic_roots(c: Values, b: Values, a: Values) -> Array:
    """(2, …): the roots of a x² + b x + c."""
    root = np.sqrt(b * b - 4 * a * c + 0j)
    return np.array([(root - b) / (2 * a), (-root - b) / (2 * a)])


def decoupled(operators: Sequence[Array], leading: int = 0) -> list[Array]:
    """The symbols (…, modes) of u⁽ⁿ⁾ + Σ_k operators[k]·u⁽ᵏ⁾ = 0, on the eigenvectors of one of these dense matrices.

    The other has its Rayleigh quotients there, which is exact if the two commute.
    """
    if len(operators) == 1:
        return [values := np.linalg.eigvals(operators[0]), np.ones(values.shape)]
    values, vectors = np.linalg.eig(operators[leading])
    quotients = (vectors.conj() * (operators[1 - leading] @ vectors)).sum(axis=-2)
    return [*((quotients, values) if leading else (values, quotients)), np.ones(values.shape)]


class Spectrum:
    """The exponents μ of a flow. A `precise` one errs outwards and takes longer; the other errs inwards.

    Equations of one mode come as the arrays (order, modes) of their exponents.
    """

    def __init__(self, flow: Flow, precise: bool) -> None:
        self.flow, self._precise = flow, precise
        self._size = len(flow.ode.constraints.free)
        self._small = self._size <= _DENSE
        self._present = [k for k, matrix in enumerate(flow.lower) if matrix is not None]

    def bound(self) -> Array | None:
        """(order, modes): a line or a circle round the exponents, by Gershgorin's theorem, if the mass is diagonal.

        It costs about ten products. A scheme that is stable on the circle lets no error grow much, even for a while.
        """
        stiffness = self.flow.lower[0]
        if self._present != [0] or not issparse(stiffness):
            return None
        assert stiffness is not None
        inverse = self.flow.ode.reciprocal(self.flow.mass)
        if inverse is None or inverse.dtype.kind == "c" or inverse.min() < 0:
            return None
        sums = inverse * magnitude_times(stiffness.tocsr(), inverse != 0)
        if is_hermitian(stiffness):
            return self._real_range(sums.max())
        centres = inverse * stiffness.diagonal().real
        if len(self.flow.lower) > 1 or (sums > (2 + 1e-13) * centres).any():
            return None
        return centres.max() * (np.exp(1j * np.linspace(-np.pi, np.pi, 721)) - 1)[None]

    def plain(self) -> Array | None:
        """(order, modes), if the exponents lie on a line that is known beforehand."""
        if not self._size or not self._present:
            return self._real_range(0)
        flow = self.flow
        if self._small or self._present != [0] or not flow.symmetric:
            return None
        top, short = lanczos(flow.part(0), flow.weight.__matmul__, flow.start(), _LANCZOS[self._precise])
        return self._real_range(max(top + short * self._precise, 0))

    def _real_range(self, high: float) -> Array:
        return exponents([np.linspace(0, high, 9), *[0] * (len(self.flow.lower) - 1), 1])

    def _reduced(self, matrix: Matrix | None) -> Array:
        """A dense matrix on the free unknowns, which are scaled to a like mass."""
        flow, constraints = self.flow, self.flow.ode.constraints
        roots = np.sqrt(stored(flow.weight).diagonal().real[constraints.free])
        return constraints.reduce(0 * flow.mass if matrix is None else matrix).toarray() / np.outer(roots, roots)

    @cached_property
    def _dense(self) -> list[Array]:
        """Each M⁻¹·lower[k]."""
        mass, *lower = map(self._reduced, (self.flow.mass, *self.flow.lower))
        try:
            return [np.linalg.solve(mass, matrix) for matrix in lower]
        except np.linalg.LinAlgError:
            raise singular_mass() from None

    @cached_property
    def _all(self) -> tuple[Array, bool]:
        """The exponents of a small flow, and whether they tell how errors grow.

        Those of a one-sided difference do not: its errors grow for long before they leave.
        """
        if self.flow.symmetric and self._present == [0]:
            return exponents([np.linalg.eigvals(self._dense[0]).real, *[0] * (len(self._dense) - 1), 1]).ravel(), True
        matrix = np.eye(len(self._dense) * self._size, k=self._size, dtype=np.result_type(*self._dense))
        matrix[-self._size :] = -np.hstack(self._dense)
        values, vectors = np.linalg.eig(matrix_balance(matrix, permute=False)[0])
        if self._size < 24:
            return values + 0j, True
        try:
            conditions = np.abs(np.linalg.inv(vectors)).max(axis=1) / np.abs(vectors).max(axis=0)
        except np.linalg.LinAlgError:
            return values + 0j, False
        return values + 0j, bool((conditions[np.abs(values) > 0.05 * np.abs(values).max()] < _SKEWED).all())

    @property
    def complete(self) -> bool:
        """Whether `outer` says all that there is to know."""
        return self._small and self._all[1]

    @cached_property
    def _space(self) -> Arnoldi:
        # A small flow has fewer steps, so that errors have no time to leave.
        size = self._size * len(self.flow.lower)
        most = max(size // 3, min(2 * size // 3, 36) * self._precise)
        return self.flow.arnoldi(self.flow.rate, min(_ARNOLDI[self._precise], most))

    def outer(self) -> Array:
        """(variants, modes): exponents that include the largest. One that has not converged comes in two variants."""
        found = [np.array([self._all[0]] * 2)] if self._small else []
        if not self.complete:
            values, doubts = self._space.values, self._space.doubts
            # An operator that is far from normal has Ritz values outside its spectrum, which its powers give away.
            values = values * ((doubts <= 0.25 * np.abs(values)) & (np.abs(values) <= 1.2 * self._space.radius()))
            found.append(np.array([values, np.where(np.abs(values.real) <= doubts, 1j * values.imag, values)]))
        return np.hstack(found)

    def outline(self, least: float, most: float) -> Array:
        """Points that enclose the exponents, at angles between these two from the negative real axis."""
        angles, own = np.linspace(least, most, 25), np.angle(-self._space.values)
        sizes = np.abs(self._space.values)
        own = own[(np.abs(own) >= least) & (np.abs(own) <= most) & (sizes > sizes.max() / 2)]
        angles = np.unique(np.concatenate([angles, -angles, own]))
        return self._space.outline(-np.exp(1j * (angles if self.complex else angles[angles >= 0])))

    @property
    def complex(self) -> bool:
        """Whether the exponents need not come in conjugate pairs."""
        matrices = (matrix for matrix in (*self.flow.lower, self.flow.mass) if matrix is not None)
        return self.flow.ode.constraints.is_complex or any(matrix.dtype.kind == "c" for matrix in matrices)

    def oscillators(self) -> Array:
        """(2, modes): the equations u″ + c u′ + k u = 0 with the Rayleigh quotients c and k of some vectors.

        Newmark's scheme tells damping from stiffness, so it has modes of its own. Each obeys such an equation.
        """
        flow, margin = self.flow, 1.0
        if self._small:
            root = np.linalg.cholesky(self._reduced(flow.weight)).conj().T
            pairs = [([root @ part @ np.linalg.inv(root) for part in self._dense], k) for k in self._present]
        else:
            steps = _ARNOLDI[self._precise]
            margin += self._precise * shortfall(self._size, steps) * (1 if flow.symmetric else 8)
            pairs = [(self._projected(flow.part(k), steps), k) for k in self._present]
            if self._precise and len(pairs) == 2:
                stiffness, damping = flow.part(0), flow.part(1)
                for s in np.sqrt(np.linalg.norm(pairs[0][0][0], 2)) * np.array([1, 1 / 4, 1 / 16]):
                    pairs.append((self._projected(lambda u, s=s: stiffness(u) - s * damping(u), steps), 0))  # type: ignore[misc]
        symbols = [decoupled(parts, k)[:2] for parts, k in pairs]
        if flow.symmetric and len(self._present) == 2:
            symbols += [_joint_range(*parts) for parts, _ in pairs[: 1 if self._small else None]]
        k, c = np.hstack(symbols)
        return exponents([margin * k, c, 1])

    def _projected(self, operator: Map, steps: int) -> list[Array]:
        flow = self.flow
        basis = Arnoldi(operator, flow.weight.__matmul__, flow.start(), steps).basis
        return [basis.conj() @ np.array([flow.weight @ flow.part(k)(u) for u in basis]).T for k in (0, 1)]


def _joint_range(stiffness: Array, damping: Array) -> list[Array]:
    """The Rayleigh quotients of two Hermitian matrices, for the vectors that are stiffest for their damping."""
    weights = np.sqrt(np.linalg.norm(stiffness, 2)) * np.geomspace(1 / 64, 4, 13)
    vectors = np.array([np.linalg.eigh(stiffness - s * damping)[1][:, -1] for s in weights]).T
    k, c = ((vectors.conj() * (matrix @ vectors)).sum(axis=0).real for matrix in (stiffness, damping))
    # Where these are no modes of the stiffness, a vector between two of them may be a little worse.
    return [k + 0.02 * np.linalg.norm(stiffness @ vectors - k * vectors, axis=0), c]


def coupled_symbols(blocks: Sequence[Array]) -> list[Array]:
    """(components, …) scalar symbols, from (…, components, components) ones for each time derivative."""
    return [np.moveaxis(part, -1, 0) for part in decoupled([np.linalg.solve(blocks[-1], b) for b in blocks[:-1]])]
