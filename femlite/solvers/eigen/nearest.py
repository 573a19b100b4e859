"""The eigenpairs of A x = λ M x that lie nearest to a target, for any A and M.

They are the largest of T = (A − σM)⁻¹M, whose eigenvalues are 1/(λ − σ), so that infinite ones become zero. The shift
σ is the target, or lies a little beside it if the target is too close to an eigenvalue.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs, svd
from scipy.sparse import csr_array, diags_array

from femlite.errors import ConvergenceError, InputError, SingularError, warn
from femlite.solvers.base import is_hermitian, magnitudes, norm, probe
from femlite.solvers.direct.lu import Factorisation
from femlite.solvers.eigen.arnoldi import dominant_subspace
from femlite.solvers.eigen.pairs import checked_pairs, row_scales, too_many
from femlite.solvers.hints import Hints
from femlite.support.arrays import Array
from femlite.support.limits import check_size

_RANGE = 1e5  # of the distances from one shift, beyond which the far values lose digits
_FINITE = 1e-10  # of the largest 1/(λ − σ): anything smaller may be the rounding of an infinite value
_SAME = 1e-8  # of their distance from the shift: values that differ by less are copies of one
_NEGLIGIBLE = 1e-4  # of the guess at the first eigenvalue
_BLURRED = (
    "The eigenvalue zero cannot be told from the others. Either the smallest cells are too extreme for double "
    "precision, or every number is an eigenvalue: check that each unknown is in a or in m."
)


class Pencil:
    """A and M, on the unknowns of `hints`. `positive` says that M is Hermitian and semidefinite."""

    def __init__(self, stiffness: csr_array, mass: csr_array, hints: Hints, positive: bool) -> None:
        self._stiffness, self._mass, self._hints, self._positive = stiffness, mass, hints, positive
        self._hermitian = is_hermitian(stiffness) and is_hermitian(mass)
        self._real = np.result_type(stiffness.dtype, mass.dtype).kind == "f"
        diagonal, columns = np.abs(mass.diagonal()), abs(mass).max(axis=0).toarray().ravel()
        weights = diagonal if positive else np.where(diagonal > 1e-8 * columns, diagonal, columns)
        # T is taken on the unknowns that M sees. There a constraint gives it plain zeros, rather than Jordan blocks.
        self._seen = np.flatnonzero(weights)
        self._loads, self._scales = mass[:, self._seen], np.sqrt(weights[self._seen])
        self._owners = hints.fields.filled(np.arange(len(hints.fields)), len(weights))[self._seen]
        self._sizes, ratios = row_scales(stiffness, weights)
        if not self._hermitian and np.ptp(self._owners):
            ratios = self._balanced_ratios()
        self._low, self._high = ratios.min() / len(self._seen) ** (2 / hints.dim), ratios.max()
        self._passes = 0  # of the filter that takes out the kernel of A

    def nearest(self, count: int, target: complex, zeros: bool = True) -> tuple[Array, Array]:
        """The eigenvalues by ascending real part, and eigenvectors as columns, of norm 1 in M if that is positive."""
        entries = self._mass.shape[0] * 6 * min(count, len(self._seen))
        check_size("entries", entries, "The number of entries in the search space", "Ask for fewer eigenvalues")
        if count > len(self._seen) > 2500:
            raise InputError(f"This problem has at most {len(self._seen)} eigenvalues. Ask for fewer.")
        definite = self._hermitian and self._positive
        self._target = target.real if definite or not target.imag else target
        for self._passes in (0,) if zeros else (1, 4):
            values, vectors = self._pairs(self._subspace(count), count)
            if len(values) == count:
                break
        else:
            raise too_many(len(values), "" if zeros else " that are not zero")
        self._check_reach(values)
        if definite:
            vectors = self._plainest(values.real, vectors)
            return checked_pairs(self._stiffness, self._mass, vectors, self._sizes, self._low, self._improved)
        self._check_sensitivity(values)
        if self._real or self._hermitian:
            values = np.where(np.abs(values.imag) <= self._resolution(values), values.real, values)
            values = values if values.imag.any() else values.real
        vectors = self._plainest(values, vectors)
        if self._positive:
            vectors = vectors / np.sqrt(np.einsum("ik,ik->k", vectors.conj(), self._mass @ vectors).real)
        order = _ranked(values.real, values.imag, self._resolution(values))
        return values[order], vectors[:, order]

    def _subspace(self, count: int) -> Array:
        """Orthonormal rows that span the wanted vectors and perhaps some more, found from a shift that suits them."""
        # A kernel counts as an eigenvalue for the factors, though the search leaves it out.
        beside_kernel = self._passes and abs(self._target) < 0.1 * self._low
        self._shift_by(0.2 * self._low if beside_kernel else 0)
        inverses, basis = self._dominant(count, 0)
        for move in range(2):
            sizes = np.sort(np.abs(inverses))[::-1][:count]
            finite = sizes[sizes > _FINITE * sizes[0]]
            if not len(finite):
                break
            if len(finite) < len(sizes) and not move:  # the others are infinite, or the first all but hits the shift
                self._shift_by(max(1e-3 / finite[-1], _RANGE / finite[0]))
            elif finite[0] > _RANGE * finite[-1]:
                self._shift_by(1e-3 / finite[-1])
            else:
                break
            inverses, basis = self._dominant(count, 0)
        return self._completed(inverses, basis, count)

    def _shift_by(self, offset: float) -> None:
        """Factorise at this distance below the target, or at a greater one if that fails."""
        least = max(1e-7 * self._low, 1e-12 * abs(self._target))
        for distance in [offset, *max(30 * offset, least) * 100.0 ** np.arange(7)]:
            with suppress(SingularError):
                self._shift = self._target - distance
                self._solve = self._factors(self._shift)
                return self._balance()
        raise SingularError(
            "Every number is an eigenvalue. Check that each unknown is in a or in m. In a mixed problem, the pair of "
            "spaces may be unstable."
        )

    def _factors(self, shift: complex) -> Factorisation:
        return Factorisation(csr_array(self._stiffness - shift * self._mass), self._hints)

    def _balanced_ratios(self) -> Array:
        """About the highest eigenvalue in each place, if the fields drive each other in unlike units."""
        seen, parts = self._seen, self._parts
        scaling = diags_array(1 / self._scales)
        sums = scaling @ abs(self._stiffness[seen][:, seen]) @ scaling @ parts.T  # (rows, fields)
        units = _balancing(np.array([np.median(sums[part > 0], axis=0) for part in parts]))
        ratios = sums @ units / (units @ parts)
        return ratios[ratios > 0] if ratios.any() else np.ones(1)

    @cached_property
    def _parts(self) -> Array:
        """(fields that M sees, their unknowns): 1 where the field has the unknown."""
        return (np.unique(self._owners)[:, None] == self._owners) * 1.0

    def _balance(self) -> None:
        """Scale the fields so that they drive each other alike. M cannot tell the units of a velocity, say."""
        if np.ptp(self._owners) and not (self._hermitian and self._positive):
            images = [self._transform(part * probe(len(part)) / np.sqrt(part.sum())) for part in self._parts]
            gains = np.array([[norm(image * part) for image in images] for part in self._parts])
            self._scales = self._scales / (_balancing(gains) @ self._parts)

    def _transform(self, vector: Array, solve: Factorisation | None = None) -> Array:
        """T times a vector of the scaled unknowns that M sees."""
        return self._scales * (solve or self._solve)(self._loads @ (vector / self._scales))[self._seen]

    @cached_property
    def _kernel(self) -> tuple[float, Factorisation]:
        """A size s between the rounding of a zero eigenvalue and the first true one, and the factors of A + sM."""
        for size in min(1e-11 * self._high, _NEGLIGIBLE * self._low) * 30.0 ** np.arange(4):
            with suppress(SingularError):
                return size, self._factors(-size)
        raise SingularError(_BLURRED)

    def _filtered(self, vector: Array) -> Array:
        """Each pass multiplies a mode by λ/(λ + s), which removes the kernel and hardly changes the others."""
        for _ in range(self._passes):
            size, solve = self._kernel
            vector = vector - size * self._transform(vector, solve)
        return vector

    def _search(self, vector: Array) -> Array:
        return self._filtered(self._transform(vector))

    def _dominant(self, count: int, seed: int) -> tuple[Array, Array]:
        nothing = np.zeros((0, len(self._seen)), np.result_type(self._stiffness.dtype, self._mass.dtype, self._shift))
        return dominant_subspace(self._search, nothing, min(count, len(self._seen)), seed)

    def _completed(self, inverses: Array, basis: Array, count: int) -> Array:
        """One run can miss a copy of a value, or one on the far side of the target. So more runs search the rest."""
        offset = abs(self._shift - self._target)
        while len(basis) < len(self._seen) and (largest := np.abs(inverses).max()):
            distances = np.sort(self._distances(inverses[np.abs(inverses) > _FINITE * largest]))
            radius = distances[count - 1] if len(distances) >= count else np.inf
            if radius <= 1e-6 * offset + 1e-14 * abs(self._target):
                break
            bar = max(1 / (radius + offset), _FINITE * largest)
            more, rows = dominant_subspace(self._search, basis, 1, len(basis), bar, 1e-16 * largest)
            if not len(more) or abs(more[0]) <= bar:
                break
            inverses, basis = np.append(inverses, more), np.concatenate([basis, rows])
            if abs(self._distances(more).min() - radius) <= _SAME / abs(more[0]):
                break  # a further copy of the last value, which may have thousands
        return basis

    def _distances(self, inverses: Array) -> Array:
        return np.abs(self._shift - self._target + 1 / inverses)

    def _pairs(self, basis: Array, count: int) -> tuple[Array, Array]:
        """The nearest finite values in an invariant subspace, at most `count`, and their vectors on all unknowns."""
        images = np.column_stack([self._solve(self._loads @ (row / self._scales)) for row in basis])
        scaled = self._scales[:, None] * images[self._seen]
        inverses, mixing = np.linalg.eig(projected := basis.conj() @ scaled)
        sizes, vectors = np.abs(inverses), images @ mixing
        good = sizes > _FINITE * sizes.max()
        values = self._shift + 1 / np.where(good, inverses, 1)
        # Where M only cancels a vector, rounding makes its infinite value finite.
        good &= _lengths(self._mass @ vectors) > 1e-13 * _lengths(magnitudes(self._mass) @ np.abs(vectors))
        sound = _lengths((scaled - basis.T @ projected) @ mixing) <= 1e-4 * sizes
        if self._passes:
            good &= sound & (np.abs(values) > self._kernel[0] + 1e-11 * abs(self._shift))
        values, vectors, sound = values[good], vectors[:, good], sound[good]
        order = _ranked(np.abs(values - self._target), -values.imag, self._resolution(values))[:count]
        if not sound[order].all():
            raise ConvergenceError(f"The {count} eigenvalues could not all be found accurately. Ask for fewer of them.")
        vectors = vectors[:, order]
        return values[order], vectors / np.abs(vectors).max(axis=0)

    def _resolution(self, values: Array) -> Array:
        return _SAME * np.abs(values - self._shift) + 1e-13 * np.abs(values) + 1e-14 * self._low

    def _improved(self, vectors: Array) -> Array:
        rows = (self._filtered(self._scales * vector[self._seen]) for vector in vectors.T)
        images = np.column_stack([self._solve(self._loads @ (row / self._scales)) for row in rows])
        return images / np.abs(images).max(axis=0)

    def _plainest(self, values: Array, vectors: Array) -> Array:
        """The vectors of each repeated value made orthogonal, and real if the value and the matrices are."""
        vectors = vectors.copy()
        for copies in _clusters(values, self._resolution(values)):
            block, real = vectors[:, copies], self._real and not values[copies[0]].imag
            if real and block.imag.any():
                block = np.hstack([block.real, block.imag])
            block = block.real if real else block
            _, weights, axes = svd(self._scales[:, None] * block[self._seen], full_matrices=False)
            rank = int((weights[: len(copies)] > 1e-6 * weights[0]).sum())  # less for a defective value
            vectors[:, copies] = block @ axes[np.arange(len(copies)) % rank].conj().T
        vectors /= np.abs(vectors).max(axis=0)
        return vectors.real if self._real and not values.imag.any() else vectors

    def _check_reach(self, values: Array) -> None:
        """Refuse values that rounding has mixed up with the kernel, or with each other as seen from the target."""
        if self._passes and self._kernel[0] > max(_NEGLIGIBLE * self._low, 0.02 * np.abs(values).min()):
            raise SingularError(_BLURRED)
        if abs(self._target) > 1e4 * max(self._high, np.abs(values).max()):
            raise InputError(
                f"The target {self._target:.3g} lies far beyond the eigenvalues of this space, which end at about "
                f"{self._high:.1g}. Check its units."
            )

    def _check_sensitivity(self, values: Array) -> None:
        """Without symmetry a small residual proves little. A second search rounds differently, and shows the error."""
        inverses = self._dominant(len(values), 10**6)[0]
        others = self._shift + 1 / inverses[inverses != 0]
        # Each run may have values that the other lacks, at the edge of its search or as further copies.
        reach = np.abs(values - self._shift) <= np.abs(others - self._shift).max()
        reach[np.abs(values - self._shift).argmin()] = True
        errors = np.abs(values[:, None] - others).min(axis=1)
        tied = np.abs(np.abs(values - self._shift) / np.abs(others - self._shift).max() - 1) < 1e-4
        scales = np.maximum(np.abs(values), max(1e-2 * self._low, 1e-3 * np.abs(values - self._target).max()))
        if (vague := reach & ~tied & (errors > 1e-4 * scales)).any():
            warn(
                f"Rounding leaves these eigenvalues uncertain by about {errors[vague].max():.1g}, since their "
                "functions are nearly parallel. If strong advection b is the cause, solve for w in u = exp(b·x/2) w."
            )


def _balancing(gains: Array) -> Array:
    """The d for which gains[i, j]·d[j]/d[i] has rows and columns of like size."""
    return get_lapack_funcs("gebal", [gains])(gains, scale=1, permute=0)[3]


def _lengths(columns: Array) -> Array:
    return np.array([norm(column) for column in columns.T])


def _ranked(first: Array, second: Array, resolution: Array) -> Array:
    """The order by `first`, and by `second` where that differs only by rounding."""
    order = np.argsort(first, kind="stable")
    runs = np.cumsum(np.diff(first[order], prepend=-np.inf) > resolution[order])
    return order[np.lexsort((second[order], runs))]


def _clusters(values: Array, resolution: Array) -> Iterator[Array]:
    left = np.arange(len(values))
    while len(left):
        same = np.abs(values[left] - values[left[0]]) <= resolution[left[0]]
        yield left[same]
        left = left[~same]
