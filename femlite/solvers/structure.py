"""What the unknowns of a reduced system stand for, as far as a solver can use that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from femlite.arrays import Array
from femlite.spaces import FunctionSpace


@dataclass(frozen=True, eq=False)
class Structure:
    """Row i of the matrix is unknown `unknowns[i]` of `space`. `repeated` promises many right sides."""

    space: FunctionSpace
    unknowns: Array
    repeated: bool = False

    def coarsening(self) -> csr_array | None:
        """The prolongation from the spaces of lower degree, if there are any."""
        parts = [basis.coarsening() for basis in self.space.bases]
        if all(part is None for part in parts):
            return None
        parts = [eye_array(b.size) if p is None else p for b, p in zip(self.space.bases, parts, strict=True)]
        whole = parts[0] if len(parts) == 1 else csr_array(block_diag(parts, format="csr"))
        # A coarse function stays if the unknown at its peak does.
        kept = csr_array(whole)[self.unknowns]
        peaks, kept_peaks = np.zeros((2, kept.shape[1]))
        np.maximum.at(peaks, whole.indices, whole.data)  # type: ignore[union-attr]
        np.maximum.at(kept_peaks, kept.indices, kept.data)
        return kept[:, np.flatnonzero(kept_peaks == peaks)]

    def constant(self, component: int) -> Array:
        """The function that is 1 in one component, on these unknowns."""
        full = np.zeros(self.space.dim)
        full[self.space.span(component)] = self.space.bases[component].constant()
        return full.take(self.unknowns)

    def rotation(self, first: int) -> Array:
        """The rigid rotation (−y, x) of components `first` and `first + 1`, about the mesh's centre."""
        coordinates = self.space.mesh.topology.coordinates
        centre, size = coordinates.mean(axis=1), np.ptp(coordinates, axis=1).max()
        full = np.zeros(self.space.dim)
        for component, axis, sign in ((first, 1, -1.0), (first + 1, 0, 1.0)):
            position = self.space.bases[component].coordinate(axis)
            full[self.space.span(component)] = sign * (position - centre[axis] * self.space.bases[component].constant())
        return full.take(self.unknowns) / size
