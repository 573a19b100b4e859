"""Inverting a sparse matrix that has a few dense rows and columns, as global unknowns give it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import qr
from scipy.sparse import csr_array

from femlite.errors import SingularError
from femlite.solvers.direct.factors import Inverse, dense
from femlite.solvers.direct.scaling import equilibrate
from femlite.support.arrays import Array
from femlite.support.csr import submatrix


class Bordered:
    """[[K, B], [C, D]] with the border in some `rows`. It is inverted through its small Schur complement.

    K may be singular, as where the border fixes a mean. So the `core` is K with a spring for each row of C, at an
    unknown that this row sees well. The forces of the springs join the border, which takes them off again.
    """

    def __init__(self, matrix: csr_array, rows: Array) -> None:
        self._border, self._rest = rows, np.delete(np.arange(matrix.shape[0]), rows)
        core, below = submatrix(matrix, self._rest, self._rest), matrix[rows].toarray()
        pins = _pins(below[:, self._rest])
        springs, size, count = _stiffness(core, pins), len(self._rest), len(pins)
        self.core = _with_springs(core, pins, springs)
        units = csr_array((np.ones(count), (np.arange(count), pins)), shape=(count, size)).toarray()
        self._columns = np.vstack([matrix[:, rows].T.toarray()[:, self._rest], -springs[:, None] * units])
        self._rows, self._pins = below[:, self._rest], pins
        self._corner = -np.eye(len(rows) + count, dtype=matrix.dtype)
        self._corner[: len(rows), : len(rows)] = below[:, rows]

    def inverse(self, of_core: Callable[[Array], Array]) -> Inverse:
        """As exact as that of the core."""
        border, rest, rows, pins = self._border, self._rest, self._rows, self._pins
        responses = np.array([of_core(column) for column in self._columns])  # (border and springs, rest)
        complement = self._corner - np.vstack([rows @ responses.T, responses[:, pins].T])
        left, right, scaled = equilibrate(csr_array(complement))
        try:
            small = dense(scaled)
        except LinAlgError:
            raise SingularError("The matrix is singular: a global unknown is left open.") from None

        def apply(b: Array) -> Array:
            inner = of_core(b.take(rest))
            amounts = right * small(left * np.append(b[border] - rows @ inner, -inner[pins]))
            x = np.empty(len(b), inner.dtype)
            x[rest], x[border] = inner - amounts @ responses, amounts[: len(border)]
            return x

        return apply


def _pins(rows: Array) -> Array:
    """Columns in which the independent ones of some dense rows are far from singular."""
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    triangle, order = qr(rows / np.where(sizes > 0, sizes, 1), mode="r", pivoting=True, check_finite=False)
    return order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-10)]


def _stiffness(matrix: csr_array, pins: Array) -> Array:
    """The diagonal there; for a constraint, such as a pressure's, what eliminating its neighbours would put there."""
    diagonal = matrix.diagonal()
    if diagonal[pins].all():
        return diagonal[pins]
    rows = matrix[pins]
    gained = -(rows * matrix[:, pins].T) @ (1 / np.where(diagonal != 0, diagonal, np.inf))
    gained = np.where(gained != 0, gained, np.abs(matrix.data).max(initial=0) or 1)
    return np.where(diagonal[pins] != 0, diagonal[pins], gained)


def _with_springs(matrix: csr_array, pins: Array, springs: Array) -> csr_array:
    """It changes the matrix if that has the entries."""
    starts, stops = matrix.indptr[pins], matrix.indptr[pins + 1]
    places = [a + np.flatnonzero(matrix.indices[a:b] == pin) for pin, a, b in zip(pins, starts, stops, strict=True)]
    if all(len(place) == 1 for place in places):
        matrix.data[np.array(places, np.intp).ravel()] += springs
        return matrix
    return csr_array(matrix + csr_array((springs, (pins.astype(np.int32),) * 2), shape=matrix.shape))
