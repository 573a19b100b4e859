"""How each shape is cut when some of its edges are halved.

A triangle with all its edges halved is cut into four that are similar to it. Any other is halved through its longest
edge, and its halves through any other edge that is cut. No angle falls below half the smallest, however often this
is repeated.

A tetrahedron with all its edges halved is cut into its four corners, and four more round the shortest diagonal of the
octahedron between them. Local refinement bisects tetrahedra by the rule of Arnold, Mukherjee and Pouly, under which
the descendants of a cell have only finitely many shapes.

A quadrilateral, a prism or a hexahedron is only ever cut as a whole: each of its factors is.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from femlite.reference.cells import HEXAHEDRON, INTERVAL, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE, ReferenceCell
from femlite.support.arrays import Array

Children = list[tuple[int, ...]]
"""Rows of a cell's nodes, which are its vertices, and then the midpoints of its `outline`."""


def _triangle_children(longest: int, cut: int) -> Children:
    if cut in (0, 7):
        return [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)] if cut else [(0, 1, 2)]
    a, b, c = ((longest + k) % 3 for k in range(3))
    first: Children = [(a, 3 + a, 3 + c), (3 + a, c, 3 + c)] if cut >> c & 1 else [(a, 3 + a, c)]
    second: Children = [(3 + a, b, 3 + b), (3 + a, 3 + b, c)] if cut >> b & 1 else [(3 + a, b, c)]
    return first + second


def node_weights(cell: ReferenceCell) -> Array:
    """(nodes, vertices): the share of each vertex in each node."""
    vertices = np.eye(cell.vertex_count)
    return np.vstack([vertices, *(vertices[list(entity)].mean(axis=0) for entity in cell.outline)])


def bulge_weights(cell: ReferenceCell, weights: Array) -> Array:
    """(..., middles): the share of each bulge of the outline in the points with these (..., vertices) weights.

    These are the Lagrange functions of degree 2, in a form that is free of rounding at the nodes of children.
    """
    shares = np.ones((len(cell.outline), *weights.shape[:-1]))
    for factor, own in zip(cell.factors, np.transpose(cell.corners), strict=True):
        x = np.tensordot(np.eye(factor.vertex_count)[own], weights, axes=(0, -1))
        for share, entity in zip(shares, cell.outline, strict=True):
            a, b = own[list(entity)].min(), own[list(entity)].max()
            share *= x[a] * (2 * x[a] - 1) if a == b else 4 * x[a] * x[b]
    return np.moveaxis(shares, 0, -1)


def _product_children(cell: ReferenceCell) -> Children:
    nodes = (2 * node_weights(cell) @ cell.vertices.T).tolist()
    return [tuple(map(nodes.index, child)) for child in np.moveaxis(cell.lattice_cells(2), 0, -1).tolist()]


_DIAGONALS = ((4, 9), (5, 7), (6, 8))  # the middles of opposite edges


def _tetrahedron_children(diagonal: int) -> Children:
    (a, c), (b, d) = (pair for k, pair in enumerate(_DIAGONALS) if k != diagonal)
    inner = [(*_DIAGONALS[diagonal], *pair) for pair in ((a, b), (b, c), (c, d), (d, a))]
    if np.linalg.det(node_weights(TETRAHEDRON)[list(inner[0])]) < 0:
        inner = [(q, p, r, s) for p, q, r, s in inner]
    return [(0, 4, 6, 7), (4, 1, 5, 8), (6, 5, 2, 9), (7, 8, 9, 3), *inner]


CHILDREN: dict[ReferenceCell, list[Children]] = {
    INTERVAL: [[(0, 1)], [(0, 2), (2, 1)]],
    TRIANGLE: [_triangle_children(longest, cut) for longest in range(3) for cut in range(8)],
    TETRAHEDRON: [_tetrahedron_children(diagonal) for diagonal in range(3)],
    **{cell: [_product_children(cell)] for cell in (QUADRILATERAL, PRISM, HEXAHEDRON)},
}
"""For each pattern 2^edges · longest + cut, where bit k of `cut` says whether edge k of the outline is halved.

The pattern of a tetrahedron is its `best_diagonal`, and the other shapes have only one.
"""


def best_diagonal(corners: Array) -> Array:
    """For (cells, 4, 3) corners, the shortest diagonal.

    A tie goes to the one whose two edges are more alike in length, which keeps the shapes of a grid's cells.
    """
    squares = np.array([((corners[:, a] - corners[:, b]) ** 2).sum(axis=1) for a, b in TETRAHEDRON.outline])
    first, second = squares[np.transpose(_DIAGONALS) - 4]
    # Four times the square of a diagonal is the sum of the squares of all edges, less twice those of its own two.
    return (first + second - 1e-3 * np.abs(first - second)).argmax(axis=0)


_Edge = frozenset[int]
_Marks = tuple[tuple[_Edge, ...], bool]  # the marked edge of the face opposite each vertex, and the flag
_VERTICES = frozenset(range(4))
_FACE_EDGES = [[k for k, edge in enumerate(TETRAHEDRON.outline) if vertex not in edge] for vertex in range(4)]


class Bisections(NamedTuple):
    """The ways to mark a tetrahedron, by number.

    Each face has a marked edge, through which it is cut first. Two of them share theirs, and the cell is bisected
    there. A flag tells apart the two generations in a row whose marked edges lie in one plane.
    """

    edge: Array  # (marks, 2): the vertices a and b of the edge to cut
    children: Array  # (marks, 2): the marks of the child with the new point in place of b, and of a
    unflagged: Array  # (3, 3, 3, 3): the marks with each choice of an edge on each face

    def by_ranks(self, ranks: Array) -> Array:
        """The marks that take the highest edge of each face, from (cells, edges of the outline) distinct ranks."""
        return self.unflagged[tuple(ranks[:, edges].argmax(axis=1) for edges in _FACE_EDGES)]


@cache
def bisections() -> Bisections:
    outline = [frozenset(edge) for edge in TETRAHEDRON.outline]
    choices = list(product(*([outline[k] for k in edges] for edges in _FACE_EDGES)))
    # Opposite edges may both be marked twice. Either can then be cut first.
    shared = {faces: [edge for edge, other in combinations(faces, 2) if edge == other] for faces in choices}
    numbers = {marks: k for k, marks in enumerate(product(filter(shared.get, choices), (False, True)))}
    edges = [sorted(shared[faces][0]) for faces, _ in numbers]
    children = [
        [numbers[_child(marks, a, b)], numbers[_child(marks, b, a)]]
        for marks, (a, b) in zip(numbers, edges, strict=True)
    ]
    unflagged = np.array([numbers.get((faces, False), -1) for faces in choices], np.int16).reshape(3, 3, 3, 3)
    return Bisections(np.array(edges), np.array(children), unflagged)


def _child(marks: _Marks, a: int, b: int) -> _Marks:
    """The marks of the half that keeps the vertex a, and has the middle of the edge ab as its vertex b."""
    faces, flagged = marks
    c, d = rest = _VERTICES - {a, b}
    planar = len(faces[a] | faces[b] | {a, b}) == 3
    between = faces[a] if planar and flagged else rest
    child = {a: between, b: faces[b], c: frozenset((a, d)), d: frozenset((a, c))}
    return tuple(child[vertex] for vertex in range(4)), planar and not flagged
