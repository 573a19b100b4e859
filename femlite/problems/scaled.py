"""A reduced system of B-splines, restated in diagonally scaled wavelets, where its condition number is bounded.

No condition holds single wavelets, since some of every level reach the boundary. The functions that meet the
conditions are a subspace instead, on which the condition number can only be smaller than on all of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.sparse import block_array, block_diag, csc_array, csr_array, diags_array, eye_array, vstack
from scipy.sparse.linalg import splu

from femlite.assembly.constraints import Constraints
from femlite.problems import singular
from femlite.problems.unknowns import Unknowns
from femlite.solvers.accuracy import Fields
from femlite.solvers.base import LinearSolver, Prepared, Result, by_parts, norm, probe
from femlite.solvers.iterative.sweeps import nonzero_diagonal
from femlite.spaces.field import Field, through_wavelets
from femlite.spaces.tensor.pyramid import WaveletTransform
from femlite.support.arrays import Array
from femlite.support.csr import times
from femlite.support.matrixfree import Matrix, MatrixFree, stored


class ScaledWavelets:
    """The coefficients of the B-splines are T·S·y, where S² is the inverse of the diagonal of Tᵀ·matrix·T.

    Π projects orthogonally onto the y that meet the conditions, and E = T·S·Π gives the unknowns `numbers`. Those are
    the free ones, or fewer if some are pinned. A reduced matrix A becomes Eᴴ A E + (I − Π).
    """

    def __init__(self, matrix: Matrix, constraints: Constraints, numbers: Array) -> None:
        self._constraints, self._numbers, self._fields = constraints, numbers, constraints.space.fields
        self._size = size = constraints.space.dim
        free, kept = np.zeros((2, size), bool)
        free[constraints.free] = kept[numbers] = True
        diagonals = (_diagonal(stored(matrix), field, not kept[field.unknowns].all()) for field in self._fields)
        sizes, self._signs = zip(*diagonals, strict=True)
        self.scales = np.concatenate(sizes) ** -0.5
        self._spans = Fields([field.unknowns for field in self._fields])
        self._springs = self._spans.filled(np.array(self._signs), size)
        conditions = [
            _conditions(field, constraints, free, kept, self.scales[field.unknowns]) for field in self._fields
        ]
        self._excess = _projector(csr_array(block_diag(conditions, format="csr")))

    def coordinates(self, splines: Array) -> Array:
        """The y of any function."""
        return through_wavelets(self._fields, "inverse", splines) / self.scales

    def unknowns(self, y: Array) -> Array:
        """E·y."""
        return self._splines(y - self._excess(y))

    def load(self, reduced: Array) -> Array:
        """Eᴴ·reduced."""
        load = self._loads(reduced)
        return load - self._excess(load)

    def operator(self, reduced: Matrix) -> MatrixFree:
        """Its approximation has ±1 on the diagonal, and the size of each coupling between fields."""

        def apply(y: Array) -> Array:
            excess = self._excess(y)
            return self.load(times(reduced, self._splines(y - excess))) + self._springs * excess

        spans, sizes = self._spans, [field.basis.size for field in self._fields]
        gains = np.ones((len(sizes), len(sizes)))
        for j in range(len(sizes)) if len(sizes) > 1 else ():
            y = spans.only(j, probe(self._size))
            gains[:, j] = spans.norms(apply(y)) / norm(y)
        np.fill_diagonal(gains, self._signs)
        blocks = [[gains[i, j] * eye_array(m, n) for j, n in enumerate(sizes)] for i, m in enumerate(sizes)]
        operator = MatrixFree(
            apply, csr_array(block_array(blocks)), np.result_type(reduced.dtype, self._excess(self.scales))
        )
        # The product passes through the B-splines, and loses the digits that their condition number costs.
        operator.rounding = min(
            1e-15 * (spans.magnitude(self.scales) * spans.magnitude(1 / self.scales)).max() ** 2, 1e-6
        )
        return operator

    def prepare(self, reduced: Matrix, unknowns: Unknowns, solver: LinearSolver) -> Prepared:
        """The solve with a reduced matrix, by iterating on y."""
        ones = self._from_unknowns(unknowns.fields.constants(np.ones(len(self._fields)), len(self._numbers))).real
        hints = replace(unknowns.hints(), unknowns=np.arange(self._size), fields=Fields(self._spans.spans, ones))
        solve = solver.prepare(self.operator(reduced), hints)

        def solve_reduced(b: Array, guess: Array | None) -> Result:
            result = solve(self.load(b), None if guess is None else self._from_unknowns(guess))
            return Result(self.unknowns(result.x), result.residuals)

        return solve_reduced

    def _spread(self, values: Array) -> Array:
        full = np.zeros(self._size, values.dtype)
        full[self._numbers] = values
        return full

    def _from_unknowns(self, values: Array) -> Array:
        return self.coordinates(self._constraints.expand(self._spread(values)[self._constraints.free]))

    def _splines(self, y: Array) -> Array:
        return through_wavelets(self._fields, "forward", self.scales * y).take(self._numbers)

    def _loads(self, reduced: Array) -> Array:
        return self.scales * through_wavelets(self._fields, "backward", self._spread(reduced))


def prepared_in_wavelets(
    reduced: Matrix, unknowns: Unknowns, matrix: Matrix, constraints: Constraints, solver: LinearSolver
) -> Prepared:
    """What `prepared` is for other families. The scales come from the unreduced `matrix`."""
    singular.refuse_free_motions(reduced, unknowns)
    nonzero_diagonal(stored(reduced), "The Jacobi preconditioner")
    return ScaledWavelets(matrix, constraints, unknowns.numbers).prepare(reduced, unknowns, solver)


def wavelet_system(matrix: Matrix, load: Array, lifting: Array, constraints: Constraints) -> tuple[MatrixFree, Array]:
    """A and b for the unscaled coefficients of all the wavelets. `load` has the lifting's share taken off already."""
    system = ScaledWavelets(matrix, constraints, constraints.free)
    operator, unscaled = system.operator(constraints.reduce(matrix)), diags_array(1 / system.scales, format="csr")
    vector = system.load(constraints.restrict(load)) + operator @ system.coordinates(lifting)
    whole = unscaled @ operator @ unscaled
    whole.rounding = operator.rounding
    return whole, unscaled @ vector


def _diagonal(matrix: csr_array, field: Field, constrained: bool) -> tuple[Array, float]:
    """The size of the diagonal in one field, and its sign."""
    block, wavelets = matrix[field.unknowns, field.unknowns], field.basis.wavelets
    diagonal = wavelets.diagonal(block) if wavelets else block.diagonal()
    sizes = np.abs(diagonal)
    if wavelets and constrained:
        # A constant costs nothing, nor does a slope in a plate, until conditions bend them as much as the next degree.
        products = np.empty(wavelets.shape)
        products.flat[wavelets.order] = sizes
        for axis in range(products.ndim):
            lines = np.moveaxis(products, axis, 0)
            for degree, ratio in ((1, 60), (0, 12))[len(lines) < 3 :]:
                lines[degree] = np.maximum(lines[degree], lines[degree + 1] / ratio)
        sizes = products.take(wavelets.order)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=sizes.max() or 1)), np.sign(diagonal.real.sum()) or 1


def _conditions(field: Field, constraints: Constraints, free: Array, kept: Array, scales: Array) -> csr_array:
    """Independent rows that are zero on exactly those y of a field that meet the conditions."""
    span, wavelets, size = field.unknowns, field.basis.wavelets, field.basis.size

    def misses(rows: Array) -> csr_array:
        """Those of I − P, with a column for each unknown of the field."""
        own = eye_array(len(free), format="csr")
        return csr_array(own[rows + span.start] - constraints.prolongation[rows + span.start] @ own[constraints.free])

    pinned = np.flatnonzero(free[span] & ~kept[span])
    if not free[span].any():
        return csr_array(eye_array(size))
    if wavelets is None:
        rows = vstack([misses(np.flatnonzero(~free[span]))[:, span], eye_array(size, format="csr")[pinned]])
        return csr_array(rows @ diags_array(scales))
    sides = _on_sides(wavelets, free[span], lambda rows: misses(rows)[:, span], scales)
    return csr_array(vstack([*sides, wavelets.rows(pinned) @ diags_array(scales)], format="csr"))


def _on_sides(
    wavelets: WaveletTransform, free: Array, misses: Callable[[Array], csr_array], scales: Array
) -> Iterator[csr_array]:
    """Conditions are on whole sides, so one line shows those of an axis. They hold for each wavelet across it.

    The rows of each line are made orthonormal, since those that tie derivatives are all but dependent.
    """
    grid, through = np.arange(wavelets.size).reshape(wavelets.shape), np.unravel_index(free.argmax(), wavelets.shape)
    products = np.argsort(wavelets.order).reshape(wavelets.shape)
    across = [np.arange(length) for length in wavelets.shape]
    for axis, pyramid in enumerate(wavelets.pyramids[::-1]):
        line = np.moveaxis(grid, axis, -1)[through[:axis] + through[axis + 1 :]]
        if free[line].all():
            continue
        table = pyramid.table(misses(line[~free[line]])[:, line])
        touched = np.unique(table.indices)
        rows, whole, across[axis] = table[:, touched].toarray(), across[axis], touched
        columns = np.moveaxis(products[np.ix_(*across)], axis, -1).reshape(-1, len(touched))
        entries = np.linalg.qr(scales[columns][:, :, None] * rows.T)[0].swapaxes(1, 2)
        starts = len(touched) * np.arange(len(columns) * len(rows) + 1)
        yield csr_array(
            (entries.ravel(), columns.repeat(len(rows), axis=0).ravel(), starts), shape=(len(starts) - 1, wavelets.size)
        )
        # These rows settle as many wavelets along this axis. For those, the conditions of the next axes follow.
        settled = qr(np.linalg.qr(rows.T)[0].T, mode="r", pivoting=True)[1][: len(rows)]
        across[axis] = np.delete(whole, touched[settled])


def _projector(rows: csr_array) -> Callable[[Array], Array]:
    """The orthogonal projection onto the span of independent rows."""
    if not rows.shape[0]:
        return np.zeros_like
    rows = csr_array(diags_array(1 / abs(rows).max(axis=1).toarray().ravel()) @ rows)
    columns = csr_array(rows.conj().T)
    gram = csc_array(rows @ columns)
    solve = by_parts(splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve, gram)

    def project(y: Array) -> Array:
        part = columns @ solve(rows @ y)
        return part + columns @ solve(rows @ (y - part))  # the Gram matrix squares the rows' condition number

    return project
