"""What the tensor-product families share: evaluation, interpolation, and conditions on whole sides."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain
from math import prod
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array, eye_array, issparse, kron

from femlite.errors import InputError, SpaceError
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.printing import node_text
from femlite.forms.lowering import Integral, term_node
from femlite.forms.symbols import CellDiameter
from femlite.mesh import Mesh
from femlite.mesh.points import Points
from femlite.mesh.skin import union
from femlite.spaces.basis import Basis, Integrator, Sampler, Scratch, Ties, Trace, sampled_trace
from femlite.spaces.field import Field
from femlite.spaces.tensor.axis import Axis, AxisProduct, Line, along_axes, outer_rows, row_products, spread
from femlite.spaces.tensor.cuboid import Cuboid, Face
from femlite.spaces.tensor.integrator import Job, TensorIntegrator
from femlite.spaces.tensor.points import GridPoints, pieces, scattered_lines
from femlite.support.arrays import Array, slices

_SAMPLES_A_BLOCK = 1 << 20


class TensorBasis(Basis, AxisProduct):
    """A family whose functions are the products of those of one `Axis` for each direction."""

    method: ClassVar[str]  # families can share a form if they have the same

    def __init__(self, mesh: Mesh, family: str, degree: int) -> None:
        super().__init__(mesh, family, degree)
        self.box = Cuboid(mesh)
        if not self.box.is_filled:
            self.refuse("needs a mesh of an interval, or of a rectangle or a box with sides along the axes", "any mesh")
        AxisProduct.__init__(self, [self._axis(index) for index in range(mesh.dim)])

    @abstractmethod
    def _axis(self, index: int) -> Axis:
        """The functions along x[index]."""

    @abstractmethod
    def _jobs(self, integral: Integral, tests: Sequence[Any], trials: Sequence[Any]) -> Iterator[Job]:
        """The terms of an integral in groups, each with its way of integration."""

    def integrator(self, integrals: Sequence[Integral], tests: Sequence[Field], trials: Sequence[Field]) -> Integrator:
        bases = [field.basis for field in tests], [field.basis for field in trials]  # each field is one component
        for basis in chain(*bases):
            if not isinstance(basis, TensorBasis) or basis.method != self.method:
                raise SpaceError(
                    f"The families {self.family!r} and {basis.family!r} cannot both be trial or test spaces of one "
                    "form. Use one family for all of them; a Function of any family can be data."
                )
        _check_derivatives(integrals, *bases)
        return TensorIntegrator([job for integral in integrals for job in self._jobs(integral, *bases)])

    def tabulate(self, points: Points, derivatives: tuple[int, ...], component: int = 0) -> csr_array:
        return self.scattered_table(scattered_lines(self.box, points), derivatives)

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array:
        points, values = at.points, values.reshape(self.shape)
        if isinstance(points, GridPoints):
            return along_axes(values, self.transforms(points.lines, derivatives))
        if scratch.prepared is None:
            scratch.prepared = scattered_lines(self.box, points)
        return self._at_scattered(values, derivatives, scratch.prepared).reshape(points.shape)

    def _at_scattered(self, values: Array, derivatives: tuple[int, ...], lines: list[Line]) -> Array:
        if len(lines) == 1:
            return along_axes(values, self.transforms(lines, derivatives))
        if lines[0].inside is None or self.polynomial_degree is None:
            distinct, places = zip(*(np.unique(line.x, return_inverse=True) for line in lines), strict=True)
            if 0 < prod(map(len, distinct)) <= 4 * len(lines[0].x):  # the points all but fill a grid
                return along_axes(values, self.transforms(list(map(Line, distinct)), derivatives))[places[::-1]]
        parts = []
        for _, piece in pieces(lines, self.block_length):
            *others, last = tables = self.tables(piece, derivatives)
            if issparse(last):
                parts.append(reduce(row_products, tables[::-1]) @ values.ravel())
            else:
                parts.append(np.einsum("pi,pi->p", last @ values.reshape(len(values), -1), outer_rows(others)))
        return np.concatenate(parts)

    def interpolate(self, sample: Sampler) -> Array:
        values = sample(GridPoints(self.box, [axis.nodes() for axis in self.axes]))
        return along_axes(values, [axis.fit for axis in self.axes]).ravel()

    def from_samples(self, samples: Array) -> Array:
        def given(points: Points) -> Array:
            if samples.shape not in (points.shape, (prod(points.shape),)):
                raise InputError(f"This space interpolates samples of shape {points.shape}, not {samples.shape}.")
            return samples.reshape(points.shape)

        return self.interpolate(given)

    def constant(self) -> Array:
        return reduce(np.multiply, spread([axis.constant() for axis in self.axes])).ravel()

    def at_points(self, values: Array, component: int, out: Array) -> None:
        if self.mesh.raster is None:
            return super().at_points(values, component, out)
        points = GridPoints(self.box, list(map(Line, self.mesh.raster.nodes)))
        out[:] = self.evaluate(values, (), Evaluator(points), Scratch()).ravel()

    def sample_points(self) -> Iterator[Points]:
        *rest, last = (axis.samples(self._sample_density) for axis in self.axes)
        lines, step = [Line(x) for x in rest], max(_SAMPLES_A_BLOCK // prod(map(len, rest)), 1)
        return (GridPoints(self.box, [*lines, Line(last[span])]) for span in slices(len(last), step))

    @property
    def _sample_density(self) -> int:
        return 10

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        """The trace holds values at the nodes of each side, which `from_trace` turns into coefficients."""
        sides = self.whole_sides(facets, vertices, "take a Dirichlet condition")
        grids = [GridPoints(self.box, [axis.nodes() for axis in self.axes], side) for side in sides]
        return sampled_trace(grids, [self._on(side) for side in sides])

    def from_trace(self, values: Array, held: Array) -> None:
        """Where two sides meet they give the same coefficients, since both interpolate at the same nodes there."""
        fitted = []
        for side in self.box.sides if self.mesh.dim > 1 else ():
            unknowns = self._on(side)
            if len(unknowns) and held[unknowns].all():
                across = [axis for i, axis in enumerate(self.axes) if i != side.axis]
                samples = values[unknowns].reshape([axis.size for axis in across[::-1]])
                table = along_axes(samples, [axis.fit for axis in across])
                corners = np.ix_(*[[0, -1]] * len(across))
                table[corners] = samples[corners]  # without rounding
                fitted.append((unknowns, table.ravel()))
        for unknowns, coefficients in fitted:
            values[unknowns] = coefficients

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        index = self.whole_sides(union(first, second), (), "be made periodic")[0].axis
        places, ties = self.axes[index].ties()
        factors = [ties if i == index else eye_array(axis.size) for i, axis in enumerate(self.axes)]
        numbers, upper = np.arange(self.size).reshape(self.shape), np.zeros(self.size, bool)
        upper[numbers.take(range(-len(places), 0), axis=-1 - index)] = True
        weights = csr_array(reduce(kron, factors[::-1]))
        weights.eliminate_zeros()
        return Ties(numbers.take(places, axis=-1 - index).ravel(), weights, upper)

    def whole_sides(self, facets: Array, vertices: Any, action: str) -> list[Face]:
        """The sides that the facets make up, or an error."""
        sides = self.box.whole_sides(facets)
        if sides is None or len(vertices):
            self.refuse(f"can {action} only on whole sides, not on part of one, inside, or at a point", "any part")
        return sides

    def _on(self, side: Face) -> Array:
        """The unknowns of the functions that are not zero on a side."""
        indices: list[Any] = [np.arange(axis.size) for axis in self.axes]
        ends = self.axes[side.axis].ends
        indices[side.axis] = indices[side.axis][[] if ends is None else [ends[side.end]]]
        return np.ravel_multi_index(spread(indices)[::-1], self.shape).ravel()


def _check_derivatives(integrals: Sequence[Integral], tests: Sequence[Basis], trials: Sequence[Basis]) -> None:
    """A derivative of a function with jumps is not seen inside the cells. Only a stabilising term may miss it."""
    if any(integral.domain.kind == "dS" for integral in integrals):
        return
    for term in (term for integral in integrals if integral.domain.kind == "dx" for term in integral.terms):
        if any(isinstance(leaf.source, CellDiameter) for leaf in term.coefficient.leaves):
            continue
        for leaf, bases in zip(term[1:], (tests, trials), strict=True):
            if leaf is None:
                continue
            basis, order = bases[leaf.component], max(map(leaf.derivatives.count, leaf.derivatives), default=0)
            if order > basis.smoothness + 1:
                basis.refuse(
                    f"is not smooth enough for the term {node_text(term_node(term)).formula}. Integrate by parts, or "
                    f"use splines of degree {order} or more",
                    "second derivatives",
                )
