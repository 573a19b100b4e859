"""The meshes of a ball and of its surface."""

from __future__ import annotations

from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import MeshError
from femlite.mesh.curves import Curve
from femlite.mesh.mesh import Mesh
from femlite.mesh.midpoints import chord_middles, follow
from femlite.reference.cells import TETRAHEDRON, TRIANGLE
from femlite.support.arrays import Array, positive_number, real_array
from femlite.support.limits import check_size

_STRETCH = 1.8  # the mean edge, over the distance between two shells
_SURFACE_STRETCH = 1.9  # the same for the edges in the outer shell


class BallMesh(Mesh):
    """A ball with edges of about `h`. The cells at the "sphere" are curved.

    No cell crosses the three planes through the center that are normal to the axes.

    >>> from femlite import assemble, dx
    >>> round(assemble(1 * dx(domain=BallMesh((0, 0, 0), 1, h=0.3))), 2)
    4.19
    """

    def __init__(self, center: ArrayLike, radius: float, h: float) -> None:
        center, radius, shells = _checked("ball", center, radius, h, _STRETCH)
        check_size("cells", 8 * shells**3, "The number of cells", "Use a larger h")
        points, cells, shell = _blown_up(TETRAHEDRON.lattice_cells(shells), shells, center, radius)
        faces = cells[:, np.array(TETRAHEDRON.facets)].reshape(-1, 3)
        sphere = Curve(partial(_distance, center, radius), faces[(shell[faces] == shells).all(axis=1)])
        midpoints = chord_middles(points, cells, 3)
        follow([sphere], points, cells, midpoints, 3)
        super().__init__(points, cells, midpoints=midpoints)
        self._curves = (sphere,)
        self.parts.add(2, sphere.facets, "sphere")


class SphereMesh(Mesh):
    """The surface of a ball, in curved triangles with edges of about `h`. `CellNormal` points outwards.

    No cell crosses the three planes through the center that are normal to the axes.

    >>> from femlite import assemble, dx
    >>> round(assemble(1 * dx(domain=SphereMesh((0, 0, 0), 1, h=0.2))), 2)
    12.57
    """

    def __init__(self, center: ArrayLike, radius: float, h: float) -> None:
        center, radius, steps = _checked("sphere", center, radius, h, _SURFACE_STRETCH)
        check_size("triangles", 8 * steps**2, "The number of cells", "Use a larger h")
        face = TRIANGLE.lattice_weights(TRIANGLE.lattice_cells(steps), steps)
        points, cells, _ = _blown_up(face, steps, center, radius)
        sphere = Curve(partial(_distance, center, radius), cells)
        midpoints = chord_middles(points, cells, 2)
        follow([sphere], points, cells, midpoints, 2)
        super().__init__(points, cells, midpoints=midpoints)
        self._curves = (sphere,)


def _checked(noun: str, center: ArrayLike, radius: float, h: float, stretch: float) -> tuple[Array, float, int]:
    """The center, the radius, and the number of edges along a quarter of the equator."""
    center = real_array(center, f"The center of a {noun}").copy()
    if center.shape != (3,):
        raise MeshError(
            f"A {noun} takes its center, its radius and an edge length: {noun.title()}Mesh((0, 0, 0), 1, h=0.2)."
        )
    if callable(h):
        raise MeshError(f"The h of a {noun} is one number. For smaller cells in places, use mesh.refine(marked).")
    radius = positive_number(radius, f"The radius of a {noun}")
    return center, radius, max(round(min(stretch * radius / positive_number(h, "h"), 1e100)), 2)


def _blown_up(octant: Array, shells: int, center: Array, radius: float) -> tuple[Array, Array, Array]:
    """The points, the cells and the shell of each point, when the layers of an octahedron become spheres.

    `octant` has the whole-numbered (3, cells, vertices) corners of one eighth of it.
    """
    order = list(range(octant.shape[2]))
    mirrored = [
        (octant * np.reshape(signs, (3, 1, 1)))[..., order if np.prod(signs) > 0 else [*order[:-2], *order[:-3:-1]]]
        for signs in product((1, -1), repeat=3)
    ]
    box = (2 * shells + 1,) * 3
    keys, cells = np.unique(np.ravel_multi_index(tuple(np.hstack(mirrored) + shells), box), return_inverse=True)
    steps = np.transpose(np.unravel_index(keys, box)) - shells
    shell = np.abs(steps).sum(axis=1, keepdims=True)
    direction = np.sin(np.pi / 2 * steps / np.maximum(shell, 1))  # spaces the points evenly along the equators
    direction /= np.linalg.norm(direction, axis=1, keepdims=True) + (shell == 0)
    return center + radius * shell / shells * direction, cells.reshape(-1, len(order)), shell[:, 0]


def _distance(center: Array, radius: float, x: Array) -> Array:
    return np.linalg.norm(x.T - center, axis=1) - radius
