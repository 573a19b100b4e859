"""Expressions as values on a finer mesh, for files and for pictures."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from femlite.errors import FormError, InputTypeError
from femlite.forms import Form
from femlite.forms.callables import Expression, as_data
from femlite.forms.expr import Expr, meshes_of
from femlite.forms.graph import nodes
from femlite.forms.graph.evaluation import Evaluator, polynomial_degree
from femlite.forms.symbols import Member, SpatialCoordinate, require_mesh
from femlite.forms.visitors import visiting
from femlite.io.writing.quotients import find_quotients, take_limits
from femlite.mesh import Mesh
from femlite.mesh.points import CellPoints, Points
from femlite.reference.cells import SHAPES, ReferenceCell
from femlite.spaces.basis import Basis
from femlite.support.arrays import Array, slices

_BLOCK = 1 << 17  # points evaluated at a time


def is_field(thing: Any) -> bool:
    """Whether this is a Function, an expression or a Python function of x."""
    return isinstance(thing, Expr) or (callable(thing) and not isinstance(thing, type | Form | LinearOperator))


def mesh_for(things: list[Any], mesh: Any = None) -> Mesh:
    """`mesh` if it is given, and else the finest one that the expressions were written on."""
    if mesh is not None:
        return require_mesh(mesh, "mesh=")
    meshes = [found for thing in things if isinstance(thing, Expr) for found in meshes_of(thing.terminals)]
    if not meshes:
        raise InputTypeError(f"{things[0]!r} does not say which mesh it is on. Add mesh=mesh.")
    return max(meshes, key=lambda mesh: len(mesh.cells))


class Quantity:
    """A Function, an expression or a Python function of x on a mesh, with what is known of its smoothness.

    `degree` is its polynomial degree on a cell, or None. `detail` is the number of steps along a cell's edge
    that its Functions can tell apart.
    """

    def __init__(self, thing: Any, mesh: Mesh) -> None:
        data = thing if isinstance(thing, Expr) else Expression(thing, domain=mesh)
        self.shape, self.name = data.shape, str(data)
        self._nodes = list(visiting(as_data(data, data.shape, "What is drawn or written"), mesh).graphs.flat)
        leaves = [node.value for root in self._nodes for node in nodes.walk(root) if node.op == "leaf"]
        if any(leaf.side for leaf in leaves):
            raise FormError(f"{data} has values only on facets, so it cannot be drawn or written as a field.")
        self._quotients = find_quotients(self._nodes, mesh)
        self.continuous = all(leaf.source.is_continuous(leaf) for leaf in leaves)
        found = [polynomial_degree(node, lambda leaf: leaf.source.degree_of(leaf)) for node in self._nodes]
        bent = not mesh.geometry.is_straight and any(leaf.derivatives for leaf in leaves)
        self.degree = None if bent or any(rough for _, rough in found) else max(degree for degree, _ in found)
        bases = [field.basis for item in data.terminals if isinstance(item, Member) for field in item.space.fields]
        detail = max([1 if isinstance(data, Member) else 2, *(_detail(basis, mesh) for basis in bases)])
        self.detail = detail if self.degree is None else min(self.degree, detail)

    def at(self, points: Points, finite: bool = True) -> Array:
        """(components, *points.shape) values. NaN and infinity are an error if `finite`."""
        at = Evaluator(points)
        take_limits(self._quotients, at)
        return np.array([np.broadcast_to((at.finite if finite else at)(node), points.shape) for node in self._nodes])


def _detail(basis: Basis, mesh: Mesh) -> int:
    """About how many of a basis's unknowns lie along one edge of the mesh's largest cell."""
    if basis.polynomial_degree is not None:
        return basis.polynomial_degree
    coordinates = basis.mesh.topology.coordinates
    share = (np.abs(mesh.geometry.jacobian).max(axis=(1, 2)) / np.ptp(coordinates, axis=1)).max()
    return 1 + int(np.ceil(share * max(basis.size ** (1 / mesh.dim), 32) - 1e-9))  # a few long waves need many too


def written_cells(mesh: Mesh) -> Array:
    """`mesh.cells` as other programs need them: a solid cell of negative volume has its last two vertices swapped."""
    if mesh.dim < 3:
        return mesh.cells
    ranks = mesh.topology.vertex_rank[mesh.cells].T
    odd = np.logical_xor.reduce([ranks[a] > ranks[b] for a, b in mesh.reference_cell.edges])  # beside the sorted cell
    negative = odd != (mesh.geometry.determinant[mesh.topology.cell_rank] < 0)
    return np.where(negative[:, None], mesh.cells[:, [0, 1, 3, 2]], mesh.cells)


def in_every_cell(mesh: Mesh, weights: Array, place: Callable[[Array], Array], cells: Array | None = None) -> Array:
    """(cells, ...): the places in each cell of points given by (vertices, ...) weights of the caller's vertices.

    `place` finds points by their weights of the topology's vertices, which are the same ones in another order.
    `cells` stands in for `mesh.cells`, and may list the vertices of each in yet another.
    """
    topology = mesh.topology
    orders = np.argsort(topology.vertex_rank[(mesh.cells if cells is None else cells)[topology.cell_order]], axis=1)
    digits = orders.shape[1] ** np.arange(orders.shape[1])
    _, examples, kinds = np.unique(orders @ digits, return_index=True, return_inverse=True)
    return np.array([place(weights[order]) for order in orders[examples]])[kinds]


class _LatticePoints(CellPoints):
    """Points at `indices / steps` in some cells. Those on one line along an axis agree to the last bit.

    A product of functions along the axes then sees a grid, on which it is evaluated far more quickly.
    """

    def __init__(self, mesh: Mesh, cells: slice, indices: Array, steps: int) -> None:
        super().__init__(mesh, cells, indices / steps, exact=True)
        self._weights, self._steps = mesh.reference_cell.lattice_weights(indices, steps).astype(float), steps

    @cached_property
    def x(self) -> Array:
        if self.curved:
            return super().x
        corners = self.mesh.topology.coordinates[:, self.take(self.mesh.topology.cells)]  # (dim, vertices, 1, cells)
        first = (corners[:, :, None] == corners[:, None]).argmax(axis=1)  # the first corner with the same coordinate
        merged = (self._weights.T @ (first[:, :, 0] == corner) for corner in range(corners.shape[1]))
        return np.asarray(sum(corners[:, corner] * (weights / self._steps) for corner, weights in enumerate(merged)))


class Lattice:
    """A mesh with each edge cut into `steps` equal parts, and so each cell into smaller ones.

    Every cell has its own copy of the points on its edges, which keeps the jumps of a function. Arrays of
    values have the shape (components, cells, points a cell), with the cells in the topology's order.
    """

    def __init__(self, mesh: Mesh, steps: int) -> None:
        self.mesh, self.steps, self._cell = mesh, steps, mesh.reference_cell
        self._indices = self._cell.lattice(steps)  # (dim, points a cell)
        self.size: int = self._indices.shape[1]

    def sample(self, quantity: Quantity, finite: bool = True) -> Array:
        """The values at all points."""
        count = max(_BLOCK // self.size, 1)
        spans = slices(len(self.mesh.cells), count)
        blocks = (_LatticePoints(self.mesh, span, self._indices, self.steps) for span in spans)
        return np.concatenate([quantity.at(points, finite).swapaxes(1, 2) for points in blocks], axis=1)

    @cached_property
    def x(self) -> Array:
        """The coordinates of all points."""
        return self.sample(Quantity(SpatialCoordinate(self.mesh), self.mesh))

    def _local(self, indices: Array) -> Array:
        """The place in a cell of the points with these (dim, ...) indices."""
        places = np.zeros((self.steps + 1,) * self.mesh.dim, np.intp)
        places[tuple(self._indices)] = np.arange(self.size)
        return places[tuple(indices)]

    def small_cells(self, order: int = 1) -> Array:
        """(cells, small cells a cell, nodes): the small cells, as indices into the flattened points.

        They run the same way round as the caller's cell, and in a solid they have positive volumes.
        With `order` 2 each spans two steps, and the midpoints of its outline follow its vertices.
        """
        weights = self._node_weights(self._cell, order)
        places = in_every_cell(self.mesh, weights, lambda weights: self._local(weights[1:]), written_cells(self.mesh))
        return places + self.size * np.arange(len(self.mesh.cells))[:, None, None]

    def pieces_of(self, members: Array, order: int) -> Array:
        """(members, pieces a member, nodes): the same for vertices, edges or faces, as rows of the caller's points."""
        topology, count = self.mesh.topology, members.shape[1]
        found, entities = topology.find(members), topology.entities(count - 1)
        if 1 < count == self.mesh.dim:
            cells = topology.beside(found)[0]
        else:
            holders = np.zeros(entities.vertices.shape[1], np.intp)
            holders[entities.of_cells.T] = np.arange(topology.cell_count)[:, None]
            cells = holders[found]
        local = (topology.cells.T[cells, None] == topology.vertex_rank[members][:, :, None]).argmax(axis=2)
        weights = self._node_weights(SHAPES[count - 1, count], order) if count > 1 else np.full((1, 1, 1), self.steps)
        places = self._local(np.tensordot(self._cell.vertices.astype(int)[:, local], weights, axes=1))
        return places + self.size * cells.astype(np.intp)[:, None, None]

    def _node_weights(self, shape: ReferenceCell, order: int) -> Array:
        """(vertices, small cells, nodes): `steps` times the share of each vertex of a shape in the nodes inside it."""
        nodes = shape.lattice_cells(self.steps // order)  # (dim, small cells, vertices)
        if order == 2:
            nodes = np.concatenate([2 * nodes, nodes[..., np.array(shape.outline)].sum(axis=-1)], axis=2)
        return shape.lattice_weights(nodes, self.steps)

    @cached_property
    def _corners(self) -> Array:
        return self._local(self.steps * self._cell.vertices.astype(int))

    def along(self, facets: Array) -> Array:
        """(facets, steps + 1): the flattened points along edges of a mesh in the plane."""
        cells, local = self.mesh.topology.beside(facets)
        return self.size * cells[:, None].astype(np.intp) + self.edges[local]

    @cached_property
    def edges(self) -> Array:
        """(edges a cell, steps + 1): the places in a cell of the points along each of its edges."""
        up, ends = np.arange(self.steps + 1), self._cell.vertices.astype(int)[:, np.array(self._cell.edges)]
        return self._local(ends @ np.array([up[::-1], up]))

    @cached_property
    def joined(self) -> tuple[Array, Array]:
        """The points with their copies merged: a number for each flattened point, and one such point for each number.

        The mesh's vertices come first, in the caller's order.
        """
        mesh, topology = self.mesh, self.mesh.topology
        count = len(mesh.cells) * self.size
        weights = self._cell.lattice_weights(self._indices, self.steps)
        keys, start = np.empty((len(mesh.cells), self.size), np.intp), len(mesh.points)
        keys[:, self._corners] = topology.vertex_order[topology.cells.T]
        for dim in range(1, min(mesh.dim + 1, self.steps)):  # edges, faces and cells, if there are points inside them
            entities, inner = topology.entities(dim), np.count_nonzero(weights, axis=0) == dim + 1
            for numbers, vertices in zip(entities.of_cells, self._cell.entities[dim], strict=True):
                own = weights[list(vertices)]
                places = np.flatnonzero(inner & own.all(axis=0))
                places = places[np.lexsort(own[:0:-1, places])]  # an order on which neighbours agree
                keys[:, places] = start + len(places) * numbers[:, None].astype(np.intp) + np.arange(len(places))
            start += len(places) * entities.vertices.shape[1]
        copies = np.full(start, -1)
        copies[keys.ravel()] = np.arange(count)
        return (np.cumsum(copies >= 0) - 1)[keys.ravel()], copies[copies >= 0]
