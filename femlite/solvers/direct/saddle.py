"""Nested dissection for a saddle point whose blocks of pivots are singular.

In each closed piece of the mesh, a discontinuous pressure has a free constant, and curl curl has free gradients. A
small change of the diagonal cures that, and refinement takes it out again.
"""

from __future__ import annotations

import numpy as np
from numpy.linalg import LinAlgError
from scipy.sparse import csr_array, diags_array

from femlite.solvers.base import norm, probe
from femlite.solvers.direct.dissection import Dissection
from femlite.solvers.direct.factors import Inverse
from femlite.solvers.direct.multifrontal import Multifrontal
from femlite.support.arrays import Array
from femlite.support.csr import times

_NUDGE = 1e-6  # in a matrix scaled to entries of order 1; a smaller one lets rounding spoil the factors
_STEPS = 30
_LEFT = 1e-6  # of an arbitrary load, which a singular matrix cannot come near


def nudged(matrix: csr_array, tree: Dissection, symmetric: bool) -> Inverse:
    """The inverse. Raises LinAlgError if refinement does not converge, as for a singular matrix."""
    diagonal = matrix.diagonal()
    nudges = _NUDGE * np.where(diagonal == 0, np.copysign(1, -diagonal.real.sum()), diagonal)
    near = Multifrontal(csr_array(matrix + diags_array(nudges)), tree, symmetric)

    def inverse(b: Array) -> Array:
        """By conjugate residuals, which also take out the few slow modes that a contrast of materials brings."""
        x, residual, done = np.zeros_like(b), b, list[tuple[Array, Array]]()
        while len(done) < _STEPS and norm(residual) > 1e-15 * norm(x):
            image = times(matrix, step := near(residual))
            for earlier, seen in done:
                share: complex = np.vdot(seen, image).item()
                step, image = step - share * earlier, image - share * seen
            done.append((step := step / norm(image), image := image / norm(image)))
            share = np.vdot(image, residual).item()
            x, residual = x + share * step, residual - share * image
        return x

    trial = probe(len(diagonal), 1).astype(matrix.dtype)
    if not norm(trial - times(matrix, inverse(trial))) <= _LEFT * norm(trial):
        raise LinAlgError
    return inverse
