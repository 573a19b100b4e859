"""The lowest eigenpairs of A x = λ M x, for Hermitian A and positive semidefinite M.

They are the largest of (A − σM)⁻¹ M, with a shift σ that is proved to lie below all of them. One shift
resolves only some orders of magnitude, so a wide spectrum is taken in stages, from the bottom up. The factors of a
large solid cost too much, so there a minimisation with multigrid is tried first.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import eigh, qr
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu

from femlite.errors import ConvergenceError, SingularError, SolverError
from femlite.solvers.base import probe
from femlite.solvers.direct.lu import Factorisation
from femlite.solvers.eigen.lanczos import WIDTH, block_lanczos
from femlite.solvers.eigen.lobpcg import lobpcg
from femlite.solvers.eigen.pairs import checked_pairs, orthonormal, row_scales, too_many
from femlite.solvers.hints import Hints
from femlite.solvers.iterative.coarsening import can_coarsen
from femlite.solvers.iterative.krylov import conjugate_gradients
from femlite.solvers.iterative.multigrid import VCycle
from femlite.support.arrays import Array
from femlite.support.csr import times
from femlite.support.limits import check_size
from femlite.support.matrixfree import Matrix, MatrixFree, stored

_DENSE = 150  # up to this many unknowns with mass, all eigenvalues are computed
_LAST_RESORT = 2500  # up to this many, they are if the iteration fails
_LARGE_SOLID = 10_000  # unknowns, and
_EACH = 1000  # as many for each eigenvalue, from which multigrid beats a factorisation
_STAGE = 1e6  # the range of λ − σ that is taken from one shift
_STRIDE = 30  # by which a shift that is too high moves down
_FINE = 1e-11
_ROUGH = 1e-3  # the tolerance of a Lanczos run that only looks where the eigenvalues are


class Eigenproblem:
    """A and M, on the unknowns of `hints`. M may be singular, and infinite eigenvalues are left out."""

    def __init__(self, stiffness: Matrix, mass: Matrix, hints: Hints) -> None:
        self._stiffness, self._mass, self._hints = stiffness, mass, hints
        self._dtype = np.result_type(stiffness.dtype, mass.dtype)
        weights = stored(mass).diagonal().real
        # M is definite, or nearly so, on the unknowns that it touches. Lanczos works on those alone.
        self._massive = np.flatnonzero((weights > 0) | isinstance(mass, MatrixFree))
        self._weights = np.where(weights > 0, weights, weights.max())[self._massive]
        self._singular = len(self._massive) < len(weights)
        self._gram = mass[self._massive][:, self._massive] if self._singular else mass
        self._sizes, ratios = row_scales(stored(stiffness), np.maximum(weights, 0))
        # For an operator of second order this is about the first eigenvalue, or less if the mesh or the data vary.
        self._low = ratios.min() / len(self._massive) ** (2 / hints.dim)
        self._far = -1e4 * ratios.max()
        self._floor: int | None = None

    def lowest(self, count: int) -> tuple[Array, Array]:
        """The eigenvalues in ascending order, and M-orthonormal eigenvectors as columns."""
        size = len(self._massive)
        if count > size and not self._singular and size > _LAST_RESORT:
            raise too_many(size)
        dense = size <= max(_DENSE, 4 * count)
        entries = self._mass.shape[0] * (6 * size if dense else 6 * count)
        check_size("entries", entries, "The number of entries in the search space", "Ask for fewer eigenvalues")
        if self._hints.dim > 2 and size > max(_LARGE_SOLID, _EACH * count):
            with suppress(SolverError, LinAlgError), np.errstate(all="ignore"):
                return self._by_multigrid(count)
        if not dense:
            try:
                return self._in_stages(count, self._by_iteration)
            except ConvergenceError:
                if size > _LAST_RESORT or isinstance(self._stiffness, MatrixFree):
                    raise
        return self._in_stages(count, self._all_at_once)

    def _by_multigrid(self, count: int) -> tuple[Array, Array]:
        """For real matrices without constraints or negative eigenvalues. A small shift makes a free body definite."""
        shifted = self._stiffness + 0.1 * self._low * self._mass
        plain = isinstance(shifted, csr_array) and self._dtype.kind == "f" and not self._singular
        if not (plain and shifted.diagonal().min() > 0 and can_coarsen(vector=len(self._hints.fields) > 1)):
            raise SolverError("The matrices do not suit multigrid.")
        mass, cycle = stored(self._mass).copy(), VCycle(stored(shifted), self._hints, 1500, np.float32)
        mass.eliminate_zeros()
        start = np.column_stack([cycle(mass @ self._start(seed)) for seed in range(count + 2 + count // 5)])
        vectors = lobpcg(stored(shifted), mass, cycle, start, count)
        return checked_pairs(self._stiffness, mass, vectors, self._sizes, self._low, np.copy)

    def _in_stages(self, count: int, search: Callable[[int, Array], tuple[Array, Array]]) -> tuple[Array, Array]:
        """`search` gives the largest values of 1/(λ − σ), descending, beyond those of some known vectors."""
        self._shift_below(0.0, 1e-3 * self._low)
        known, bottom = np.zeros((self._mass.shape[0], 0), self._dtype), np.inf
        while True:
            inverses, vectors = search(count - known.shape[1], known)
            nearest = max(inverses[0], 1 / (bottom - self._shift))  # rounding is in proportion to this
            # Constraints have infinite eigenvalues, which rounding makes finite.
            good = inverses > max(nearest / _STAGE, -1 / self._far if self._floor else 0)
            if good.any():
                bottom = min(bottom, self._shift + 1 / inverses[0])
                known = (
                    np.hstack([known, vectors[:, good]]) if known.size else vectors if good.all() else vectors[:, good]
                )
            if known.shape[1] == count:
                return checked_pairs(self._stiffness, self._mass, known, self._sizes, self._low, self._images_of)
            if not nearest > 0 or (self._floor and (nearest / _STAGE < -1 / self._far or not known.size)):
                raise too_many(known.shape[1])
            known = orthonormal(self._mass, known)[0]
            distance = 1 / max(inverses[~good][0], nearest / _STAGE**2)
            self._shift_below(bottom, min(distance, -self._far) if self._floor else distance)

    def _by_iteration(self, count: int, known: Array) -> tuple[Array, Array]:
        for _ in range(8):
            with suppress(ArpackError, LinAlgError):
                inverses, vectors = self._iterate(count, known[self._massive])
                partial = self._singular or isinstance(self._mass, MatrixFree)
                return inverses, self._images(self._gram @ vectors) if partial else vectors
            if known.size:
                break
            # The eigenvalues crowd together far from the shift: move it up to them.
            with suppress(ArpackError, LinAlgError):
                distance = 1 / self._lanczos(1, _ROUGH, seed=0)[0][0]
                self._shift_below(self._shift + distance, 10 * _ROUGH * distance)
        raise ConvergenceError(
            f"The lowest {count + known.shape[1]} eigenvalues did not converge. If m vanishes on part of the mesh, ask "
            "for fewer."
        )

    def _shift_below(self, top: float, distance: float) -> None:
        while True:
            self._shift, self._unit = top - distance, 1e6 * distance
            with suppress(SolverError):
                if self._prepare():
                    return
            if self._shift < self._far:
                raise SingularError(
                    "The eigenvalues have no lowest one, or every number is an eigenvalue. Check the signs in a, and "
                    "that each unknown is in a or in m. In a mixed problem, the pair of spaces may be unstable."
                )
            distance *= _STRIDE

    def _prepare(self) -> bool:
        """Get ready to solve with A − σM, and say whether no eigenvalue lies below σ."""
        shifted = self._stiffness - self._shift * self._mass
        factors = Factorisation(stored(shifted), self._hints)
        self._solve: Callable[[Array], Array] = factors
        plain = not (self._singular or isinstance(shifted, MatrixFree) or self._dtype.kind == "c")
        self._solve_block = factors.for_blocks(WIDTH) if plain else None
        if isinstance(shifted, MatrixFree):
            self._solve = lambda b: conjugate_gradients(shifted, b, None, factors, 1e-13, 2000).x
            self._solve(probe(shifted.shape[0]))  # CG cannot converge on an indefinite matrix without noticing
            return True
        negatives = _negatives(shifted, factors)
        if negatives and self._singular and self._floor is None:
            far = self._stiffness - self._far * self._mass  # its negative eigenvalues come from constraints alone
            self._floor = _negatives(far, Factorisation(far, self._hints))
        return negatives == (self._floor or 0)

    def _spread(self, load: Array) -> Array:
        """(A − σM)⁻¹ applied to a load on the unknowns with mass."""
        full = np.zeros(self._mass.shape[0], self._dtype)
        full[self._massive] = load
        return self._solve(full)

    def _images(self, loads: Array) -> Array:
        """Vectors that (A − σM)⁻¹ has given are clear of what M does not see, and of what a penalty forbids."""
        images = np.column_stack([self._spread(load) for load in loads.T])
        return images / np.abs(images).max(axis=0)

    def _images_of(self, vectors: Array) -> Array:
        return self._images(self._gram @ vectors[self._massive])

    @cached_property
    def _root(self) -> Array:
        """The R of full rank with M = R·Rᴴ."""
        scales = 1 / np.sqrt(self._weights)
        weights, axes = eigh(scales[:, None] * (self._gram @ np.diag(scales)))
        kept = weights > 1e-13 * weights[-1]
        return axes[:, kept] * np.sqrt(weights[kept]) / scales[:, None]

    def _all_at_once(self, count: int, known: Array) -> tuple[Array, Array]:
        root = self._root
        if known.size:
            root = root @ qr(root.conj().T @ known[self._massive])[0][:, known.shape[1] :]
        if root.shape[1] < count and not self._floor:
            raise too_many(self._root.shape[1])
        if not root.size:
            raise too_many(known.shape[1])
        images = np.column_stack([self._spread(column) for column in root.T])
        inverses, vectors = (part[..., : -count - 1 : -1] for part in eigh(root.conj().T @ images[self._massive]))
        missing = count - len(inverses)
        return np.pad(inverses, (0, missing)), np.pad(self._images(root @ vectors), [(0, 0), (0, missing)])

    def _iterate(self, count: int, known: Array) -> tuple[Array, Array]:
        """One Lanczos run can miss a copy of a repeated eigenvalue, so more runs search the rest of the space."""
        found = None
        if self._solve_block is not None and not known.size:
            start = np.column_stack([self._start(seed) for seed in range(100, 100 + WIDTH)])
            found = block_lanczos(self._solve_block, self._gram, start, count, 10 * _FINE)
        inverses, vectors = found or self._lanczos(count, _FINE, 0, known)
        if found and (inverses[WIDTH - 1 :] < (1 - _ROUGH) * inverses[: 1 - WIDTH]).all():
            return found  # no eigenvalue has as many copies as a block can find
        for seed in range(1, 2 * count + 2):
            last, both = max(np.sort(inverses)[-count], inverses.max() / _STAGE), np.hstack([known, vectors])
            if self._lanczos(1, _ROUGH, seed, both)[0][0] * (1 + 2 * _ROUGH) < last:
                break
            inverse, vector = self._lanczos(1, _FINE, seed, both)
            if inverse[0] <= last * (1 + 1e-10):
                break
            inverses, vectors = np.append(inverses, inverse), np.hstack([vectors, vector])
        order = np.argsort(-inverses)[:count]
        return inverses[order], vectors[:, order]

    def _start(self, seed: int) -> Array:
        """A vector with a like share of every mode, however little mass the place or component of that mode has."""
        return (probe(len(self._massive), seed) / np.sqrt(self._weights)).astype(self._dtype, copy=False)

    def _lanczos(self, count: int, tolerance: float, seed: int, known: Array | None = None) -> tuple[Array, Array]:
        """The largest values of 1/(λ − σ) and their vectors, M-orthogonal to the `known` ones."""
        size = len(self._massive)
        known = np.zeros((size, 0)) if known is None else known
        loads = self._gram @ known if known.size else known

        def apply(load: Array) -> Array:
            image = self._spread(load - loads @ (load.conj() @ known).conj())[self._massive]
            return image - known @ (image.conj() @ loads).conj()

        # ARPACK's test is absolute for small values, so the operator is scaled to make them large.
        operator = LinearOperator((size, size), lambda load: self._unit * apply(load), dtype=self._dtype)
        gram = LinearOperator((size, size), lambda x: times(self._gram, x), dtype=self._dtype)
        width = min(size, 2 * count + (25 if count > 1 else 18) if tolerance < _ROUGH else 10)
        values, vectors = eigsh(
            operator, count, gram, sigma=0, OPinv=operator, v0=self._start(seed), ncv=width, tol=tolerance, maxiter=40
        )
        # For a complex matrix, ARPACK leaves the vectors of a repeated eigenvalue oblique.
        overlaps = np.linalg.cholesky(vectors.conj().T @ (self._gram @ vectors))
        return 1 / (self._unit * values), vectors @ np.linalg.inv(overlaps).conj().T


def _negatives(matrix: csr_array, known: Factorisation) -> int:
    """The number of negative eigenvalues, which by Sylvester's law is that of negative pivots on the diagonal."""
    if (count := known.negatives()) is not None:
        return count
    diagonal = np.abs(matrix.diagonal())
    weights = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    # A constraint has a zero on the diagonal. A sliver of its Schur complement lets it be a pivot in any order.
    softened = matrix - diags_array(1e-8 * (diagonal == 0) * (abs(matrix).power(2) @ weights))
    try:
        factors = splu(csc_array(softened), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise SingularError("The matrix is singular.") from error
    if (factors.perm_r != factors.perm_c).any():
        raise SingularError("The matrix has a zero pivot.")
    return int((factors.U.diagonal().real < 0).sum())
