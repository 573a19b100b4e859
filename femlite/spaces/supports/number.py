"""The family "R": one number."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from femlite.errors import SpaceError
from femlite.forms.graph.evaluation import Evaluator
from femlite.mesh import Mesh
from femlite.mesh.points import CellPoints, Points
from femlite.spaces.basis import Sampler, Scratch, Ties, Trace
from femlite.spaces.families import make_basis
from femlite.spaces.supports.base import PartialBasis
from femlite.spaces.supports.support import Support
from femlite.support.arrays import BLOCK, Array


class GlobalNumber(PartialBasis):
    """The function that is 1 on the whole mesh, or on a support."""

    size, polynomial_degree, is_global = 1, 0, True
    smoothness_within = 99

    def __init__(self, mesh: Mesh, family: str, degree: int, support: Support | None = None) -> None:
        super().__init__(mesh, family, degree)
        self.support, self.smoothness = support, -1 if support else self.smoothness_within
        self._pieces = None if support is None else make_basis(mesh, "DG", 0, support)

    def tabulate(self, points: Points, derivatives: tuple[int, ...], component: int = 0) -> csr_array:
        ones = self.evaluate(np.ones(1), derivatives, Evaluator(points), Scratch())
        return csr_array(np.broadcast_to(ones, points.shape).reshape(-1, 1))

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array | float:
        if derivatives or self._pieces is None:
            return 0.0 if derivatives else values[0]
        return self._pieces.evaluate(np.broadcast_to(values, self._pieces.size), (), at, scratch)

    def interpolate(self, sample: Sampler) -> Array:
        """The data, which must be one number."""
        sample = getattr(sample, "sided", sample)
        found = np.concatenate([sample(points).ravel() for points in self._probes()])
        if np.abs(found - found[0]).max() > 1e-12 * np.abs(found).max():
            raise SpaceError("The family 'R' holds one number, but these data vary. project gives their mean.")
        return found[:1]

    def _probes(self) -> Iterator[Points]:
        if self._pieces is not None:
            return self._pieces.sample_points()
        return (CellPoints(self.mesh, span, cell.rule(2).points) for cell, span in self.mesh.topology.batches(BLOCK))

    def sample_points(self) -> Iterator[Points]:
        return super().sample_points() if self._pieces is None else self._pieces.sample_points()

    def at_vertices(self, values: Array, component: int = 0) -> Array:
        if self._pieces is None:
            return np.full(self.mesh.topology.vertex_count, values[0])
        return self._pieces.at_vertices(np.full(self._pieces.size, values[0]))

    def constant(self) -> Array:
        return np.ones(1)

    def coordinate(self, axis: int) -> Array:
        return np.zeros(1)

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        raise SpaceError(
            "The family 'R' is one number, and has no boundary values. Set the DirichletBC on another part of the "
            "space, as in W.sub(0). For a known number, use a Constant."
        )

    def on_rim(self) -> Trace:
        return self.dirichlet(*[np.zeros(0, np.intp)] * 2)

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        return Ties.none(1)

    def cell_unknowns(self) -> Array:
        if self._pieces is None:
            return np.zeros((1, len(self.mesh.cells)), np.int32)
        return np.minimum(np.asarray(self._pieces.cell_unknowns()).max(axis=0, keepdims=True), 0)
