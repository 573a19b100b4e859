"""The splines of a dyadic grid in a basis of wavelets."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.sparse import csr_array

from femlite.errors import SpaceError
from femlite.forms.graph.evaluation import Evaluator
from femlite.mesh import Mesh
from femlite.mesh.points import Points
from femlite.spaces.basis import Basis, Sampler, Scratch
from femlite.spaces.tensor.points import scattered_lines
from femlite.spaces.tensor.pyramid import Pyramid, WaveletTransform
from femlite.spaces.tensor.splines import BSpline
from femlite.support.arrays import Array

_REMEMBERED = 4  # functions, since one is evaluated on many blocks of points in turn with others


class Wavelet(BSpline):
    """Its `local` twin is the B-splines, and `transform` leads there.

    Axes, integrals, traces and ties are those of the twin: the assembler transforms what they give, and a problem with
    conditions is restated on the twin.
    """

    transform: WaveletTransform

    def __init__(self, mesh: Mesh, family: str, degree: int) -> None:
        super().__init__(mesh, family, degree)
        pyramid = cache(lambda depth: Pyramid(depth, degree))
        transform = WaveletTransform([pyramid(depth) for depth in self._depths()])
        twin = object.__new__(BSpline)
        vars(twin).update(vars(self), _is_twin=True, wavelets=transform)
        self._twin, self.transform = twin, transform
        self._recent: list[tuple[Array, Array]] = []

    def _depths(self) -> list[int]:
        """How often each axis was halved, or an error."""
        counts = [len(axis.breaks) - 1 for axis in self.axes]
        depths = [(4 * count // 3).bit_length() - 1 for count in counts]  # the nearest; of two, the finer
        even = all(
            np.abs(axis.breaks - np.linspace(axis.start, axis.stop, count + 1)).max()
            <= 1e-6 * axis.length / count + 4 * self.mesh.geometry.rounding
            for axis, count in zip(self.axes, counts, strict=True)
        )
        nearest = [1 << depth for depth in depths]
        if not even or nearest != counts:
            found, wanted = (" × ".join(map(str, numbers)) for numbers in (counts, nearest))
            raise SpaceError(
                f"The family {self.family!r} needs a dyadic grid, with a power of 2 of equal cells along each axis, "
                f"but this one has {found} {'' if even else 'unequal '}cells. The nearest dyadic grid has {wanted} "
                "equal cells. 'BSpline' takes any grid."
            )
        return depths

    @property
    def local(self) -> Basis:
        assert self._twin is not None
        return self._twin

    def tabulate(self, points: Points, derivatives: tuple[int, ...], component: int = 0) -> csr_array:
        return self.transform.table(self.tables(scattered_lines(self.box, points), derivatives))

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array:
        return super().evaluate(self._as_splines(values), derivatives, at, scratch, component)

    def _as_splines(self, values: Array) -> Array:
        for known, splines in self._recent:
            if known.dtype == values.dtype and np.array_equal(known, values):
                return splines
        splines = self.transform.forward(values)
        self._recent = [(values.copy(), splines), *self._recent[: _REMEMBERED - 1]]
        return splines

    def interpolate(self, sample: Sampler) -> Array:
        return self.transform.inverse(super().interpolate(sample))

    def constant(self) -> Array:
        return np.eye(1, self.size)[0]
