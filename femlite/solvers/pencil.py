"""The lowest eigenpairs of A x = λ M x, for Hermitian A and positive semidefinite M.

They are the largest of (A − σM)⁻¹ M, with a shift σ that is proved to lie below all of them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu

from femlite.arrays import Array
from femlite.csr import times
from femlite.errors import ConvergenceError, InputError, SingularError, SolverError, warn
from femlite.solvers.base import probe
from femlite.solvers.direct import Factorisation
from femlite.solvers.krylov import conjugate_gradients
from femlite.solvers.lanczos import WIDTH, block_lanczos
from femlite.solvers.singular import row_sizes
from femlite.solvers.structure import Structure
from femlite.spaces.matrixfree import Matrix, MatrixFree, stored

_DENSE = 150  # up to this many unknowns with mass, all eigenvalues are computed
_STRIDE = 30  # by which a shift that is too high moves down
_FINE = 1e-11
_ROUGH = 1e-3  # the tolerance of a Lanczos run that only looks where the eigenvalues are


class Pencil:
    """A and M, on the unknowns of `structure`. M may be singular, and infinite eigenvalues are left out."""

    def __init__(self, stiffness: Matrix, mass: Matrix, structure: Structure) -> None:
        self._stiffness, self._mass, self._structure = stiffness, mass, structure
        self._dtype = np.result_type(stiffness.dtype, mass.dtype)
        weights = stored(mass).diagonal().real
        # M is definite, or nearly so, on the unknowns that it touches. Lanczos works on those alone.
        self._massive = np.flatnonzero((weights > 0) | isinstance(mass, MatrixFree))
        self._weights = np.where(weights > 0, weights, weights.max())[self._massive]
        self._singular = len(self._massive) < len(weights)
        self._gram = mass[self._massive][:, self._massive] if self._singular else mass
        self._sizes = row_sizes(stiffness)
        ratios = self._sizes[weights > 0] / weights[weights > 0]
        self._scale = float(np.median(ratios) or ratios.max() or 1)  # of the highest eigenvalues
        self._far = -1e4 * (ratios.max() or 1)
        self._floor: int | None = None

    def lowest(self, count: int) -> tuple[Array, Array]:
        """The eigenvalues in ascending order, and M-orthonormal eigenvectors as columns."""
        # For an operator of second order this is a small fraction of the first eigenvalue.
        self._shift_below(0.0, 1e-3 * self._scale / len(self._massive) ** (2 / self._structure.space.mesh.dim))
        if len(self._massive) <= max(_DENSE, 4 * count):
            return self._finish(self._all_at_once(count))
        for _ in range(6):
            with suppress(ArpackError):
                return self._finish(self._iterate(count))
            # The eigenvalues crowd together far from the shift: move it up to them.
            with suppress(ArpackError):
                distance = 1 / self._lanczos(1, _ROUGH, seed=0)[0][0]
                self._shift_below(self._shift + distance, 10 * _ROUGH * distance)
        raise ConvergenceError(
            f"The lowest {count} eigenvalues did not converge. If m vanishes on part of the mesh, ask for fewer."
        )

    def _shift_below(self, top: float, distance: float) -> None:
        while True:
            self._shift = top - distance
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
        factors = Factorisation(stored(shifted), self._structure)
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
            self._floor = _negatives(far, Factorisation(far, self._structure))
        return negatives == (self._floor or 0)

    def _spread(self, load: Array) -> Array:
        """(A − σM)⁻¹ applied to a load on the unknowns with mass."""
        full = np.zeros(self._mass.shape[0], self._dtype)
        full[self._massive] = load
        return self._solve(full)

    def _all_at_once(self, count: int) -> Array:
        units = np.eye(len(self._massive))
        scales = 1 / np.sqrt(np.where((diagonal := stored(self._gram).diagonal().real) > 0, diagonal, 1))
        weights, axes = eigh(scales[:, None] * (self._gram @ (units * scales)))
        kept = weights > 1e-13 * weights[-1]
        root = axes[:, kept] * np.sqrt(weights[kept]) / scales[:, None]  # M = root·rootᴴ
        images = np.column_stack([self._spread(column) for column in root.T])
        inverses, vectors = eigh(root.conj().T @ images[self._massive])
        finite = int((inverses > max(1e-15 * inverses[-1], -1 / self._far) * self._singular).sum())
        if finite < count:
            raise InputError(f"This problem has only {finite} eigenvalues. Ask for k={finite}, or use a finer space.")
        vectors = vectors[:, ::-1][:, :count]
        return axes[:, kept] / np.sqrt(weights[kept]) * scales[:, None] @ vectors

    def _iterate(self, count: int) -> Array:
        """One Lanczos run can miss a copy of a repeated eigenvalue, so more runs search the rest of the space."""
        found = None
        if self._solve_block is not None:
            start = np.column_stack([self._start(seed) for seed in range(100, 100 + WIDTH)])
            found = block_lanczos(self._solve_block, self._gram, start, count, 10 * _FINE)
        inverses, vectors = found or self._lanczos(count, _FINE, seed=0)
        if found and (inverses[WIDTH - 1 :] < (1 - _ROUGH) * inverses[: 1 - WIDTH]).all():
            return vectors  # no eigenvalue has as many copies as a block can find
        for seed in range(1, 2 * count + 2):
            last = np.sort(inverses)[-count]
            if self._lanczos(1, _ROUGH, seed, vectors)[0][0] * (1 + 2 * _ROUGH) < last:
                break
            inverse, vector = self._lanczos(1, _FINE, seed, vectors)
            if inverse[0] <= last * (1 + 1e-10):
                break
            inverses, vectors = np.append(inverses, inverse), np.hstack([vectors, vector])
        return vectors[:, np.argsort(-inverses)[:count]]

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

        # ARPACK's test is absolute for small values, so the operator is given a norm of 1 or more.
        operator = LinearOperator((size, size), lambda load: self._scale * apply(load), dtype=self._dtype)
        gram = LinearOperator((size, size), lambda x: times(self._gram, x), dtype=self._dtype)
        width = min(size, 2 * count + (25 if count > 1 else 18) if tolerance < _ROUGH else 10)
        values, vectors = eigsh(
            operator, count, gram, sigma=0, OPinv=operator, v0=self._start(seed), ncv=width, tol=tolerance, maxiter=40
        )
        # For a complex matrix, ARPACK leaves the vectors of a repeated eigenvalue oblique.
        overlaps = np.linalg.cholesky(vectors.conj().T @ (self._gram @ vectors))
        return 1 / (self._scale * values), vectors @ np.linalg.inv(overlaps).conj().T

    def _finish(self, vectors: Array) -> tuple[Array, Array]:
        """Fill in the unknowns without mass, take the best pairs in the span of the vectors, and check them."""
        if self._singular or isinstance(self._mass, MatrixFree):
            vectors = np.column_stack([self._spread(load) for load in (self._gram @ vectors).T])
        forces, loads = times(self._stiffness, vectors), times(self._mass, vectors)
        values, mixing = eigh(vectors.conj().T @ forces, vectors.conj().T @ loads)
        modes, misses = mixing.T @ vectors.T, mixing.T @ forces.T  # as rows, along which numpy reduces far quicker
        misses -= (mixing * values).T @ loads.T
        magnitudes = np.abs(modes)
        sizes = (self._sizes.max() + np.abs(values) * row_sizes(self._mass).max()) * magnitudes.max(axis=1)
        if not (np.abs(misses).max(axis=1) <= 1e-7 * sizes).all():
            raise ConvergenceError(
                f"The lowest {len(values)} eigenvalues could not all be found accurately. Ask for fewer of them."
            )
        doubt = 1e-16 * (magnitudes.take(self._massive, axis=1) ** 2 @ self._sizes[self._massive]).max()
        if 10 * doubt < np.abs(values).max() < 1e4 * doubt:  # below that, they are all zero
            warn(
                f"Rounding leaves these eigenvalues uncertain by about {doubt:.1g}. The smallest cells, or the "
                "largest coefficients, are too extreme for double precision."
            )
        return values, modes.T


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
