"""Distorted meshes of every shape, whose points and cells come in any order, and whose cells are turned any way."""

from itertools import permutations

import numpy as np

from femlite import Mesh, UnitIntervalMesh, near
from femlite.mesh.midpoints import chord_middles
from femlite.reference.cells import SHAPES

PLANE = ["quadrilateral", "triangle+quadrilateral"]
SOLID = ["hexahedron", "prism", "prism+hexahedron", "tetrahedron+prism"]
SURFACE = ["triangle surface", "quadrilateral surface", "triangle+quadrilateral surface"]
EVERY = PLANE + SOLID + SURFACE

_PRISMS = [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)]
_PIECES = {
    "triangle": [(0, 1, 2), (0, 2, 3)],
    "quadrilateral": [(0, 1, 2, 3)],
    "tetrahedron": [(0, *middle, 6) for middle in ((1, 2), (1, 5), (3, 2), (3, 7), (4, 5), (4, 7))],
    "prism": _PRISMS,
    "hexahedron": [tuple(range(8))],
}


def warp(x):
    """Maps the unit square or cube onto itself."""
    return x + 0.08 * np.sin(np.pi * x) * np.cos(2 * np.roll(x, 1, axis=-1))


def rolled(x):
    """Rolls the unit square up round the y axis. No length changes."""
    return np.stack([np.sin(x[..., 0]), x[..., 1], np.cos(x[..., 0])], axis=-1)


def symmetries(cell):
    """The orders of its vertices that give the same cell."""
    edges = {frozenset(edge) for edge in cell.edges}
    orders = permutations(range(cell.vertex_count))
    return [order for order in orders if all(frozenset((order[a], order[b])) in edges for a, b in cell.edges)]


_SYMMETRIES = {}


def rows_of(kind, n):
    """The points of the unit square or cube, and a list of cells."""
    names = kind.removesuffix(" surface").split("+")
    dim = 3 if kind in SOLID or kind == "tetrahedron" else 2
    steps = np.indices((n + 1,) * dim).reshape(dim, -1).T
    offsets = SHAPES[dim, 2**dim].vertices.T.astype(int)
    rows = []
    for box in steps[(steps < n).all(axis=1)]:
        corners = np.ravel_multi_index((box + offsets).T, (n + 1,) * dim)
        choice = box[2] if "tetrahedron" in names else box[0] + box[1]
        rows += [corners[list(piece)] for piece in _PIECES[names[choice % len(names)]]]
    return steps / n, rows, dim


def scrambled(kind, n, curved=False, distorted=True, seed=0):
    points, rows, dim = rows_of(kind, n)
    rng = np.random.default_rng(seed + n)
    order = rng.permutation(len(points))
    points, ranks, cells = points[order], np.argsort(order), []
    for row in (rows[index] for index in rng.permutation(len(rows))):
        cell = SHAPES[dim, len(row)]
        if cell not in _SYMMETRIES:
            _SYMMETRIES[cell] = np.array(symmetries(cell))
        cells.append(ranks[row[rng.choice(_SYMMETRIES[cell])]])
    plain = Mesh(points, cells)

    def place(x):
        x = warp(x) if distorted else x
        return rolled(x) if kind in SURFACE else x

    midpoints = place(chord_middles(plain.points, plain.cells, dim)) if curved else None
    return Mesh(place(points), cells, plain.topology.shapes[-1].name, midpoints=midpoints)


def halves(kind="triangle", n=4):
    mesh = UnitIntervalMesh(n) if kind == "interval" else scrambled(kind, n, distorted=False)
    mesh.mark_region("a", lambda x: x[0] < 0.5)
    mesh.mark_region("b", lambda x: x[0] > 0.5)
    mesh.mark_curve("between", "a")
    for name, axis, level in (("left", 0, 0), ("right", 0, 1), ("top", mesh.dim - 1, 1)):
        mesh.mark_boundary(name, lambda x, axis=axis, level=level: near(x[axis], level))
    return mesh
