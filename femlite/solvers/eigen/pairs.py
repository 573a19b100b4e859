"""From approximate eigenvectors of A x = λ M x to eigenpairs that can be trusted."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from femlite.errors import ConvergenceError, InputError, warn
from femlite.support.arrays import Array
from femlite.support.csr import times, with_data
from femlite.support.matrixfree import Matrix, stored


def orthonormal(mass: Matrix, vectors: Array) -> tuple[Array, Array]:
    """The vectors, each cleared of those before it, and M times them. No high mode is mixed into a low one."""
    loads = times(mass, vectors)
    try:
        lower = np.linalg.cholesky(vectors.conj().T @ loads)
    except LinAlgError:
        raise _inaccurate(vectors.shape[1]) from None
    mixing = solve_triangular(lower, np.eye(len(lower)), lower=True).conj()
    return (mixing @ vectors.T).T, (mixing @ loads.T).T


def checked_pairs(
    stiffness: Matrix, mass: Matrix, vectors: Array, sizes: Array, low: float, improve: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The Rayleigh quotients, and the vectors made orthonormal, once their residuals are checked.

    `sizes` are those of the rows of A, and `low` is a guess at the first eigenvalue that is not zero.
    """
    masses = np.maximum(stored(mass).diagonal().real, 0)
    for attempt in range(2):
        vectors, loads = orthonormal(mass, vectors)
        modes, forces = vectors.T, np.ascontiguousarray(times(stiffness, vectors).T)  # rows reduce quicker
        values, squares = np.einsum("ki,ki->k", modes.conj(), forces).real, np.abs(modes) ** 2
        misses, energies = np.abs(forces - values[:, None] * loads.T) ** 2, squares @ sizes
        # Each row is measured by its own size, which a penalty or the units of a field can make anything.
        rows = sizes + np.abs(values)[:, None] * masses
        errors = np.divide(misses, rows, out=np.zeros_like(misses), where=rows > 0).sum(axis=1)
        if (errors <= 1e-14 * (energies + np.abs(values))).all():
            break
        if attempt:
            raise _inaccurate(len(values))
        vectors = improve(vectors)
    doubts = 1e-16 * (energies + squares @ (np.abs(stored(stiffness).diagonal()) * (masses == 0)))
    clear = np.abs(values)[np.abs(values) > 100 * doubts]  # the others are zero, if they are small beside these
    if (vague := doubts > 1e-4 * np.maximum(np.abs(values), clear.min() if len(clear) else 10 * low)).any():
        warn(
            f"Rounding leaves these eigenvalues uncertain by about {doubts[vague].max():.1g}. The smallest cells, "
            "or the largest coefficients, are too extreme for double precision."
        )
    order = np.argsort(values, kind="stable")
    return values[order], modes[order].T


def row_scales(stiffness: csr_array, masses: Array) -> tuple[Array, Array]:
    """The size of each row of A, in the units of its diagonal; and the positive ones over M's diagonal.

    Those ratios are about the highest eigenvalue in each place. The rows without mass have the size 0.
    """
    magnitudes, massive = with_data(stiffness, np.abs(stiffness.data)), masses > 0
    roots = np.sqrt(masses)
    scaled = roots * times(magnitudes, np.divide(1, roots, out=np.zeros_like(roots), where=massive))
    sizes = np.minimum(scaled, times(magnitudes, massive * 1.0))  # one is spoilt by a tiny mass, the other by units
    if (bare := massive & (sizes == 0)).any():  # as in a mixed form, such a row is stiff through those without mass
        diagonal = np.abs(stiffness.diagonal())
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=~massive & (diagonal > 0))
        sizes = sizes + bare * times(with_data(stiffness, magnitudes.data**2), inverse)
    ratios = sizes[sizes > 0] / masses[sizes > 0]
    return sizes, ratios if len(ratios) else np.ones(1)


def too_many(count: int, which: str = "") -> InputError:
    advice = f"Ask for k={count}, or use a finer space" if count else "Check the forms, or use a finer space"
    return InputError(f"This problem has only {count} eigenvalues{which}. {advice}.")


def _inaccurate(count: int) -> ConvergenceError:
    return ConvergenceError(f"The {count} eigenvalues could not all be found accurately. Ask for fewer of them.")
