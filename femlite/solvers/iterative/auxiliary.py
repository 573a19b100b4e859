"""Hiptmair and Xu's auxiliary-space preconditioner, for edge and face elements."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from femlite.errors import SolverError
from femlite.solvers.base import compact
from femlite.solvers.iterative.multigrid import VCycle
from femlite.solvers.iterative.sweeps import Sweeps
from femlite.support.arrays import Array, for_complex
from femlite.support.csr import add_product, product, times, with_data

if TYPE_CHECKING:
    from femlite.solvers.hints import Auxiliary, Hints

_COARSEST = 500
# Shares of the diagonal that make the matrices of the auxiliary spaces definite, since the maps have kernels
_SHIFT = 1e-10
_SHIFT_OF_VECTORS = 1e-6
_ROUNDING = 2e-15  # of the terms that cancel in the energy of a potential
_MASSIVE = 0.02  # of what the diagonal gives: if no potential costs less, the diagonal is the quicker preconditioner


class _Correction(NamedTuple):
    restriction: csr_array
    inverse: Callable[[Array], Array]
    prolongation: csr_array
    image: csr_array  # A · prolongation


class AuxiliarySpace:
    """Approximates A⁻¹ for α curl curl + β or −α grad div + β; symmetric if A is.

    A field is the sum of a rough part, a vector of degree 1, and the gradient or curl of a potential. Gauss–Seidel
    sweeps take the first, and V-cycles on PᵀAP the others, one after another and back again. The potentials of a
    face element in a solid are an edge element, which is treated likewise. It is `nested`, and its gradients count
    for nothing. For a complex A, as of eddy currents, this inverts the sum of the real and imaginary parts.
    """

    def __init__(self, matrix: csr_array, hints: Hints | None, nested: bool = False) -> None:
        if (spaces := hints.auxiliary() if hints else None) is None:
            raise SolverError(
                "The preconditioner 'auxiliary-space' needs a form on one 'N1curl', 'N2curl', 'RT' or 'BDM' space, "
                "on the whole of a plane or solid mesh. Use 'multigrid' for Lagrange elements, or solver=None."
            )
        matrix = compact(_real(matrix))
        self._diagonal = diagonal = _positive(matrix.diagonal())
        self._sweeps = Sweeps(matrix, diagonal)
        corrections = []
        for vectors in spaces.vectors:
            if vectors.shape[1]:
                restriction, image, coarse = _galerkin(matrix, vectors)
                coarse = _shifted(coarse, _SHIFT_OF_VECTORS * _by_diagonal(vectors, diagonal))
                corrections.append(_Correction(restriction, VCycle(coarse, None, _COARSEST), vectors, image))
        if not nested and spaces.derivative.shape[1]:
            corrections.append(self._of_potentials(matrix, spaces))
        self._corrections = corrections + corrections[-2::-1]

    def _of_potentials(self, matrix: csr_array, spaces: Auxiliary) -> _Correction:
        restriction, image, coarse = _galerkin(matrix, spaces.derivative)
        noise, hints = _ROUNDING * _by_diagonal(spaces.derivative, self._diagonal), spaces.potentials
        coarse = _shifted(coarse, 10 * noise + _SHIFT * _positive(coarse.diagonal() + noise))
        inverse = AuxiliarySpace(coarse, hints, nested=True) if hints.large_kernel else VCycle(coarse, hints, _COARSEST)
        return _Correction(restriction, inverse, spaces.derivative, image)

    def __call__(self, b: Array) -> Array:
        return for_complex(self._cycle)(b)

    def _cycle(self, b: Array) -> Array:
        c = b / self._diagonal
        x = self._sweeps.forward(c)
        residual = self._diagonal * self._sweeps.residual(x)
        for restriction, inverse, prolongation, image in self._corrections:
            step = np.ascontiguousarray(inverse(times(restriction, residual)))
            add_product(prolongation, step, x)
            add_product(image, -step, residual)
        return self._sweeps.backward(c, x).copy()


def is_like_mass(matrix: csr_array, spaces: Auxiliary) -> bool:
    """Whether the mass term is strong everywhere, as in a projection or a short time step."""
    matrix, derivative = _real(matrix), spaces.derivative
    energies = derivative.multiply(product(matrix, derivative)).sum(axis=0)
    return bool((energies >= _MASSIVE * _by_diagonal(derivative, matrix.diagonal())).all())


def _real(matrix: csr_array) -> csr_array:
    if matrix.dtype.kind != "c":
        return matrix
    sign = np.copysign(1, matrix.diagonal().imag.sum())
    return with_data(matrix, matrix.data.real + sign * matrix.data.imag).copy()


def _positive(diagonal: Array) -> Array:
    if not (diagonal > 0).all():
        raise SolverError(
            "The preconditioner 'auxiliary-space' needs positive coefficients in both terms, as in "
            "inner(curl(u), curl(v)) + inner(u, v). For waves, use solver=None."
        )
    return diagonal


def _galerkin(matrix: csr_array, prolongation: csr_array) -> tuple[csr_array, csr_array, csr_array]:
    """Pᵀ, A P and Pᵀ A P."""
    restriction, image = prolongation.T.tocsr(), product(matrix, prolongation)
    return restriction, image, product(restriction, image)


def _by_diagonal(prolongation: csr_array, diagonal: Array) -> Array:
    """The energy of each column under the diagonal alone."""
    return with_data(prolongation, prolongation.data**2).T @ diagonal


def _shifted(matrix: csr_array, shifts: Array) -> csr_array:
    return compact(csr_array(matrix + diags_array(shifts))).sorted_indices()
