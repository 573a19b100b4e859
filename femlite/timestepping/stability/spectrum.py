"""The modes of a system that can limit an explicit step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import diags_array, issparse

from femlite.arrays import Array
from femlite.solvers.base import is_hermitian, norm, probe
from femlite.spaces.matrixfree import stored
from femlite.timestepping.system import Derivatives, Solve, System, singular_mass

_DENSE = 200  # unknowns up to which every eigenvalue is computed
_ARNOLDI = 40  # steps
_LANCZOS = 40, 400  # steps for a check, and for the limit itself; the error falls as their square


def exponents(symbols: Sequence[Any]) -> Array:
    """(order, …): the μ for which exp(μt) solves Σ_k symbols[k]·u⁽ᵏ⁾ = 0."""
    return np.asarray(-symbols[0] / symbols[1] + 0j)[None] if len(symbols) == 2 else quadratic_roots(*symbols)


def quadratic_roots(c: Any, b: Any, a: Any) -> Array:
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
    """Estimates of the exponents μ of a system, linearised at one state, as arrays (order, variants, modes).

    An eigenvalue that has not converged comes in two variants, and a step need suit only one of them.
    """

    def __init__(self, system: System, t: float, y: Derivatives) -> None:
        self._system, self._at = system, (t, y)
        self._constraints = system.constraints
        *self._lower, mass = (system.jacobian(k, t, y) for k in range(system.order + 1))
        self._mass: Any = mass

    def bound(self) -> Array | None:
        """Gershgorin's bound, if the mass is diagonal and the exponents lie on a line. It costs about ten products."""
        stiffness, *damping = self._lower
        if not issparse(stiffness) or any(matrix is not None for matrix in damping) or not is_hermitian(stiffness):
            return None
        assert stiffness is not None
        inverse = self._system.reciprocal(self._mass)
        if inverse is None or inverse.dtype.kind == "c" or inverse.min() < 0:
            return None
        return self._real_range(0, (inverse * (abs(stiffness) @ (inverse != 0))).max())

    def estimate(self, precise: bool) -> Array:
        size, present = len(self._constraints.free), [matrix is not None for matrix in self._lower]
        if not size or not any(present):
            return self._real_range(0, 0)
        operators = [partial(self._apply, matrix) for matrix in self._lower]
        # In the inner product of the mass, a symmetric or skew operator stays so.
        diagonal = stored(self._mass).diagonal()
        phase = np.sign(diagonal[0].real) if diagonal.dtype.kind == "f" else np.exp(-1j * np.angle(diagonal[0]))
        definite = (phase * diagonal).real.min() > 0 and is_hermitian(weight := self._mass * phase.item())
        weight = weight if definite else diags_array(np.ones(len(diagonal)))
        symmetric = definite and all(a is None or is_hermitian(a * phase.item()) for a in self._lower)
        start = self._constraints.expand(probe(size))
        found = []
        if size <= _DENSE:
            mass, *lower = (self._dense(matrix) for matrix in (self._mass, *self._lower))
            try:
                dense = [np.linalg.solve(mass, matrix) for matrix in lower]
            except np.linalg.LinAlgError:
                raise singular_mass() from None
            found += [_twice(exponents(decoupled(dense, int(k)))) for k in np.flatnonzero(present)]
            # Eigenvalues say too little of a one-sided difference, whose errors grow for long before they leave.
            energy = np.linalg.eigvalsh(phase * lower[0] + (phase * lower[0]).conj().T)
            if definite and not symmetric and len(lower) == 1 and size >= 24 and energy[0] >= -1e-12 * energy[-1]:
                found.append(_arnoldi(operators, 0, weight, start, size // 3))
        elif symmetric and not any(present[1:]):
            found.append(self._real_range(*_lanczos(operators[0], weight, start, _LANCZOS[precise])))
        else:
            found += [_arnoldi(operators, k, weight, start, _ARNOLDI * (1 + precise)) for k in np.flatnonzero(present)]
        return _without_true_growth(np.concatenate(found, axis=-1))

    @cached_property
    def _solve(self) -> Solve:
        return self._system.linearised(self._at[0], (0,) * self._system.order + (1,), self._at[1])

    def _apply(self, matrix: Any, vector: Array) -> Array:
        return 0 * vector if matrix is None else self._solve(matrix @ vector, None, None)

    def _dense(self, matrix: Any) -> Array:
        return self._constraints.reduce(0 * self._mass if matrix is None else matrix).toarray()

    def _real_range(self, low: float, high: float) -> Array:
        return _twice(exponents([np.linspace(low, high, 9), *[0] * (self._system.order - 1), 1]))


def _twice(rates: Array) -> Array:
    return np.stack([rates, rates], axis=1)


def _without_true_growth(rates: Array) -> Array:
    """A mode that grows in the equation itself is no instability: only its oscillation counts. Rounding goes too."""
    largest = np.abs(rates).max()
    rates = np.where((rates.real > 0.1 * np.abs(rates)) | (np.abs(rates) < 1e-7 * largest), 0, rates)
    return np.where(rates.real > -1e-11 * largest, 1j * rates.imag, rates)


def _lanczos(operator: Callable[[Array], Array], weight: Any, start: Array, steps: int) -> tuple[float, float]:
    """The extreme eigenvalues of an operator that is symmetric in the inner product of `weight`."""
    previous, vector = 0 * start, start
    diagonal: list[float] = []
    beside: list[float] = []
    for _ in range(steps):
        image = weight @ vector
        length = np.sqrt(abs(np.vdot(vector, image)))
        if diagonal and length <= 1e-12 * np.abs(diagonal).max():
            break
        vector = vector / length
        following = operator(vector)
        diagonal.append(np.vdot(image, following).real / length)
        beside.append(length)
        previous, vector = vector, following - diagonal[-1] * vector - length * previous
    values = eigvalsh_tridiagonal(diagonal, beside[1:]) if len(diagonal) > 1 else diagonal
    return values[0], values[-1]


def _arnoldi(operators: Sequence[Any], leading: Any, weight: Any, start: Array, steps: int) -> Array:
    """The exponents of the system projected on a Krylov space of one of its operators."""
    operator = operators[leading]
    basis = np.zeros((steps + 1, len(start)), np.result_type(operator(start), weight.dtype))
    basis[0] = start / np.sqrt(abs(np.vdot(start, weight @ start)))
    hessenberg = np.zeros((steps + 1, steps), basis.dtype)
    for k in range(steps):
        vector = operator(basis[k])
        for _ in range(2):
            overlap = (basis[: k + 1] @ (weight @ vector).conj()).conj()
            vector = vector - overlap @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = np.sqrt(abs(np.vdot(vector, weight @ vector)))
        if abs(hessenberg[k + 1, k]) <= 1e-12 * np.abs(hessenberg).max():
            steps = k + 1
            break
        basis[k + 1] = vector / hessenberg[k + 1, k]
    square, basis = hessenberg[:steps, :steps], basis[:steps]
    if len(operators) == 2:
        other = np.array([basis.conj() @ (weight @ operators[1 - leading](vector)) for vector in basis]).T
        return _twice(exponents(decoupled([other, square] if leading else [square, other], leading)))
    values, vectors = np.linalg.eig(square)
    doubt = np.abs(hessenberg[steps, steps - 1] * vectors[-1])
    # A badly scaled system has Ritz values far outside its spectrum, which the growth of its powers gives away.
    trusted = (doubt <= 0.25 * np.abs(values)) & (np.abs(values) <= 1.2 * _radius(square))
    values = np.where(trusted, -values, 0)
    return np.array([[values, np.where(np.abs(values.real) <= doubt, 1j * values.imag, values)]])


def _radius(hessenberg: Array) -> float:
    """The growth of Aᵏx in its last two steps that the Krylov space holds exactly."""
    if len(hessenberg) < 8:
        return np.inf
    vector, gains = np.eye(len(hessenberg))[0], []
    for _ in range(len(hessenberg) - 1):
        vector = hessenberg @ vector
        gains.append(norm(vector))
        vector = vector / (gains[-1] or 1)
    return float(np.sqrt(gains[-1] * gains[-2]))
