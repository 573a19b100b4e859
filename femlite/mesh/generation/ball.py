"""The mesh of a ball."""

from __future__ import annotations

from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import MeshError
from femlite.mesh.curves import Curve
from femlite.mesh.mesh import Mesh
from femlite.mesh.midpoints import chord_middles, follow
from femlite.reference.cells import TETRAHEDRON
from femlite.support.arrays import Array, positive_number, real_array
from femlite.support.limits import check_size

_STRETCH = 1.8  # the mean edge, over the distance between two shells


class BallMesh(Mesh):
    """A ball with edges of about `h`. The cells at the "sphere" are curved.

    No cell crosses the three planes through the center that are normal to the axes.

    >>> from femlite import assemble, dx
    >>> round(assemble(1 * dx(domain=BallMesh((0, 0, 0), 1, h=0.3))), 2)
    4.19
    """

    def __init__(self, center: ArrayLike, radius: float, h: float) -> None:
        center = real_array(center, "The center of a ball").copy()
        if center.shape != (3,):
            raise MeshError("A ball takes its center, its radius and an edge length: BallMesh((0, 0, 0), 1, h=0.2).")
        if callable(h):
            raise MeshError("The h of a ball is one number. For smaller cells in places, use mesh.refine(marked).")
        radius = positive_number(radius, "The radius of a ball")
        ratio = min(_STRETCH * radius / positive_number(h, "h"), 1e100)
        shells = max(round(ratio), 2)
        check_size("cells", 8 * shells**3, "The number of cells", "Use a larger h")

        # The whole-numbered points of an octahedron, whose layers are then blown up to spheres.
        octant = TETRAHEDRON.lattice_cells(shells)
        mirrored = [
            (octant * np.reshape(signs, (3, 1, 1)))[..., [0, 1, 2, 3] if np.prod(signs) > 0 else [0, 1, 3, 2]]
            for signs in product((1, -1), repeat=3)
        ]
        box = (2 * shells + 1,) * 3
        keys, cells = np.unique(np.ravel_multi_index(tuple(np.hstack(mirrored) + shells), box), return_inverse=True)
        cells, steps = cells.reshape(-1, 4), np.transpose(np.unravel_index(keys, box)) - shells
        shell = np.abs(steps).sum(axis=1, keepdims=True)
        direction = np.sin(np.pi / 2 * steps / np.maximum(shell, 1))  # spaces the points evenly along the equators
        direction /= np.linalg.norm(direction, axis=1, keepdims=True) + (shell == 0)
        points = center + radius * shell / shells * direction

        faces = cells[:, np.array(TETRAHEDRON.facets)].reshape(-1, 3)
        sphere = Curve(partial(_distance, center, radius), faces[(shell[faces, 0] == shells).all(axis=1)])
        midpoints = chord_middles(points, cells, 3)
        follow([sphere], points, cells, midpoints)
        super().__init__(points, cells, midpoints=midpoints)
        self._curves = (sphere,)
        self.parts.add(2, sphere.facets, "sphere")


def _distance(center: Array, radius: float, x: Array) -> Array:
    return np.linalg.norm(x.T - center, axis=1) - radius
