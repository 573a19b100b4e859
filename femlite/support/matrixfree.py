"""Operators that are applied without being stored."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Number
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array, issparse, sparray, spmatrix
from scipy.sparse.linalg import LinearOperator

from femlite.support.arrays import Array


class MatrixFree(LinearOperator):
    """An operator too dense to store, with a sparse `approximation` that preconditions it.

    Sums, multiples, and products with sparse matrices are MatrixFree again. So code that keeps to +, -, *
    and @ works on these and on CSR arrays alike.
    """

    rounding = 0.0  # the relative error of a product, if cancellation inside makes it larger than usual

    def __init__(self, apply: Callable[[Array], Array], approximation: csr_array, dtype: DTypeLike = float) -> None:
        super().__init__(np.result_type(dtype, approximation.dtype), approximation.shape)
        self._apply = apply
        self.approximation = csr_array(approximation)

    def _matvec(self, x: Array) -> Array:
        return self._apply(np.ravel(x))

    def diagonal(self) -> Array:
        """That of the approximation, for scaling. It is exact for the matrix of a form on wavelets."""
        return self.approximation.diagonal()

    def toarray(self) -> Array:
        """The dense matrix."""
        return np.column_stack([self._apply(column) for column in np.eye(self.shape[1])])

    def __add__(self, other: Any) -> MatrixFree:
        dtype = np.result_type(self.dtype, other.dtype)
        return MatrixFree(lambda x: self._apply(x) + other @ x, self.approximation + stored(other), dtype)

    __radd__ = __add__

    def __neg__(self) -> MatrixFree:
        return self * -1.0

    def __sub__(self, other: Any) -> MatrixFree:
        return self + -other

    def __rsub__(self, other: object) -> MatrixFree:
        return -self + other

    def __mul__(self, factor: object) -> Any:
        if not isinstance(factor, Number):
            return self @ factor
        return MatrixFree(lambda x: self._apply(x) * cast(complex, factor), factor * self.approximation, self.dtype)

    def __rmul__(self, factor: object) -> Any:
        return self * factor if isinstance(factor, Number) else self.__rmatmul__(factor)

    def __truediv__(self, divisor: Any) -> MatrixFree:
        return self * (1 / divisor)

    def __matmul__(self, other: object) -> Any:
        if issparse(other):
            return MatrixFree(lambda x: self._apply(other @ x), self.approximation @ other, self.dtype)
        return self.dot(other)

    def __rmatmul__(self, other: object) -> Any:
        if not issparse(other):
            return NotImplemented
        return MatrixFree(lambda x: other @ self._apply(x), other @ self.approximation, self.dtype)


Matrix: TypeAlias = csr_array | MatrixFree

MatrixLike: TypeAlias = Array | Sequence[Sequence[complex] | Array] | sparray | spmatrix | MatrixFree
"""A matrix as a user may give it."""


def stored(matrix: object) -> csr_array:
    """A sparse matrix itself, or the sparse approximation of an operator."""
    return matrix.approximation if isinstance(matrix, MatrixFree) else matrix
