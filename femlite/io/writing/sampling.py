"""Expressions as values on a finer mesh, for files and for pictures."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from femlite.errors import FormError, InputTypeError
from femlite.forms import Form
from femlite.forms.callables import Expression, as_data
from femlite.forms.expr import Expr, meshes_of
from femlite.forms.graph import nodes
from femlite.forms.graph.evaluation import Evaluator, polynomial_degree
from femlite.forms.graph.nodes import Leaf
from femlite.forms.symbols import CellNormal, FacetNormal, Member, SpatialCoordinate, require_mesh
from femlite.forms.visitors import visiting
from femlite.io.writing.cells import vertex_orders, written_cells
from femlite.io.writing.quotients import find_quotients, take_limits
from femlite.mesh import Mesh
from femlite.mesh.points import CellPoints, Points
from femlite.mesh.rows import alike, by_shape, shared_order, widened
from femlite.mesh.submesh import Submesh
from femlite.mesh.topology import Block
from femlite.reference.cells import SHAPES, ReferenceCell
from femlite.spaces.basis import Basis
from femlite.support.arrays import Array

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
    `facets` are those on which any of them live, and `facet_degree` is its degree there. `regions` are where
    they live, if all do so on one.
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
        found = [polynomial_degree(node, lambda leaf: _degree(leaf, mesh)) for node in self._nodes]
        self.facet_degree = None if any(rough for _, rough in found) else max(degree for degree, _ in found)
        supports = {leaf.source.basis_of(leaf).support for leaf in leaves if isinstance(leaf.source, Member)}
        self.facets = [own.entities for own in supports if own is not None and not own.is_region]
        self.regions = [own for own in supports if own is not None and own.is_region]
        if len(self.regions) < len(supports):
            self.regions = []
        self.smooth_within = all(_is_continuous_within(leaf) for leaf in leaves)
        self._submesh: Submesh | None = None
        self.degree = None if self.facets else self.facet_degree
        bases = [field.basis for item in data.terminals if isinstance(item, Member) for field in item.space.fields]
        detail = max([1 if isinstance(data, Member) else 2, *(_detail(basis, mesh) for basis in bases)])
        self.detail = detail if self.degree is None else min(self.degree, detail)

    def within(self, submesh: Submesh) -> Quantity:
        """The same, to be asked at points of a part of its mesh."""
        twin = copy(self)
        twin._submesh = submesh
        twin.continuous = self.continuous or (self.smooth_within and len({own.key for own in self.regions}) == 1)
        return twin

    def at(self, points: Points, finite: bool = True) -> Array:
        """(components, *points.shape) values. NaN and infinity are an error if `finite`."""
        at = Evaluator(points if self._submesh is None else self._submesh.in_whole(points))
        take_limits(self._quotients, at)
        return np.array([np.broadcast_to((at.finite if finite else at)(node), points.shape) for node in self._nodes])


def _is_continuous_within(leaf: Leaf) -> bool:
    if isinstance(leaf.source, Member) and (basis := leaf.source.basis_of(leaf)).support is not None:
        return len(leaf.derivatives) <= basis.smoothness_within
    return leaf.source.is_continuous(leaf)


def _degree(leaf: Leaf, mesh: Mesh) -> int | None:
    """In the reference coordinates. It counts in each factor of a cell, so only in a simplex a derivative lowers it."""
    if not mesh.geometry.is_affine and (leaf.derivatives or isinstance(leaf.source, CellNormal | FacetNormal)):
        return None
    if isinstance(leaf.source, Member) and (leaf.source.basis_of(leaf).rule_degree or 0) > 1:  # it has steps
        return None
    lowers = mesh.topology.is_simplicial or not isinstance(leaf.source, Member)
    return leaf.source.degree_of(leaf if lowers else leaf._replace(derivatives=()))


def _detail(basis: Basis, mesh: Mesh) -> int:
    """About how many of a basis's unknowns lie along one edge of the mesh's largest cell."""
    if basis.polynomial_degree is not None:
        return basis.polynomial_degree
    coordinates = basis.mesh.topology.coordinates
    share = (np.abs(mesh.geometry.jacobian).max(axis=(1, 2)) / np.ptp(coordinates, axis=1)).max()
    return 1 + int(np.ceil(share * max(basis.size ** (1 / mesh.dim), 32) - 1e-9))  # a few long waves need many too


def small_nodes(shape: ReferenceCell, pieces: int, order: int) -> Array:
    """(dim, small cells, nodes): their indices in a lattice of `pieces` times `order` steps, in VTK's order."""
    nodes = shape.lattice_cells(pieces)
    if order == 1:
        return nodes
    middles = [2 * nodes[..., list(entity)].sum(axis=-1) // len(entity) for entity in shape.outline]
    return np.concatenate([2 * nodes, np.stack(middles, axis=-1)], axis=2)


class _LatticePoints(CellPoints):
    """Points at `indices / steps` in some cells. Those on one line along an axis agree to the last bit.

    A product of functions along the axes then sees a grid, on which it is evaluated far more quickly.
    """

    def __init__(self, mesh: Mesh, cells: slice, indices: Array, steps: int) -> None:
        super().__init__(mesh, cells, indices / steps, exact=True)
        self._weights = self.cell.lattice_weights(indices, steps).astype(float)
        self._whole = steps ** len(self.cell.factors)

    @cached_property
    def x(self) -> Array:
        if self.curved:
            return super().x
        corners = self.corners[:, : self.cell.vertex_count]  # (space, vertices, 1, cells)
        first = (corners[:, :, None] == corners[:, None]).argmax(axis=1)  # the first corner with the same coordinate
        merged = (self._weights.T @ (first[:, :, 0] == corner) for corner in range(corners.shape[1]))
        return np.asarray(sum(corners[:, corner] * (weights / self._whole) for corner, weights in enumerate(merged)))


class Lattice:
    """A mesh with each edge cut into `steps` equal parts, and so each cell into smaller ones of its shape.

    Every cell has its own copy of the points on its edges, which keeps the jumps of a function. Arrays of
    values have the shape (components, cells, points a cell), with the cells in the topology's order. Where shapes
    are mixed, a cell with fewer points or nodes than another repeats its last one.
    """

    def __init__(self, mesh: Mesh, steps: int) -> None:
        self.mesh, self.steps = mesh, steps
        self._indices = {cell: cell.lattice(steps) for cell in mesh.topology.shapes}  # (dim, points a cell)
        self.size: int = max(indices.shape[1] for indices in self._indices.values())

    def sample(self, quantity: Quantity, finite: bool = True) -> Array:
        """The values at all points."""
        batches = self.mesh.topology.batches(_BLOCK // self.size)
        blocks = (_LatticePoints(self.mesh, span, self._indices[cell], self.steps) for cell, span in batches)
        found = [widened(quantity.at(points, finite), self.size).swapaxes(1, 2) for points in blocks]
        return np.concatenate(found, axis=1)

    @cached_property
    def x(self) -> Array:
        """The coordinates of all points."""
        return self.sample(Quantity(SpatialCoordinate(self.mesh), self.mesh))

    def _local(self, cell: ReferenceCell, indices: Array) -> Array:
        """The place in a cell of the points with these (dim, ...) indices."""
        places = np.zeros((self.steps + 1,) * cell.dim, np.intp)
        places[tuple(self._indices[cell])] = np.arange(self._indices[cell].shape[1])
        return places[tuple(indices)]

    def small_cells(self, order: int = 1) -> Array:
        """(cells, small cells a cell, nodes): the small cells, as indices into the flattened points.

        They run the same way round as the `written_cells`. With `order` 2 each spans two steps, and the midpoints
        of its outline follow its vertices.
        """
        mesh, cells = self.mesh, written_cells(self.mesh)
        places = self._table(len(cells), mesh.topology.shapes[-1], order)
        for block in mesh.topology.blocks:
            for vertices, chosen in vertex_orders(mesh, block, cells):
                nodes = self._nodes(block.cell, vertices, block.cell, order)
                places[block.span.start + chosen] = widened(nodes, places.shape[2])
        places += self.size * np.arange(len(cells))[:, None, None]
        return places

    def pieces_of(self, members: Array, dim: int, order: int) -> Array:
        """(members, pieces a member, nodes): the same for vertices, edges or faces, as rows of the caller's points."""
        topology = self.mesh.topology
        found, entities = topology.find(members), topology.entities(dim)
        if 0 < dim == topology.dim - 1:
            cells = topology.beside(found)[0].astype(np.intp)
        else:
            holders = np.zeros(entities.vertices.shape[1], np.intp)
            holders[entities.of_cells.T] = np.arange(topology.cell_count)[:, None]
            cells = holders[found]
        local = (topology.cells.T[cells, None] == topology.vertex_rank[members][:, :, None]).argmax(axis=2)
        places = self._table(len(members), by_shape(members, dim)[-1][0], order)
        for (block, *row), chosen in alike(np.vstack([topology.block_numbers(cells), local.T])):
            vertices = tuple(dict.fromkeys(row))
            nodes = self._nodes(topology.shapes[block], vertices, SHAPES[dim, len(vertices)], order)
            places[chosen] = widened(nodes, places.shape[2])
        return places + self.size * cells[:, None, None]

    def _table(self, count: int, shape: ReferenceCell, order: int) -> Array:
        return np.empty((count, (self.steps // order) ** shape.dim, shape.polynomial_count(order)), np.intp)

    def _nodes(self, cell: ReferenceCell, vertices: tuple[int, ...], shape: ReferenceCell, order: int) -> Array:
        """(pieces, nodes): the places in a cell of the nodes of the `shape` that has these of its vertices."""
        corners = cell.vertices.astype(int)[:, list(vertices)]
        if not shape.dim:
            return self._local(cell, self.steps * corners[:, None])
        weights = shape.lattice_weights(small_nodes(shape, self.steps // order, order), self.steps)
        return self._local(cell, np.tensordot(corners, weights, axes=1) // self.steps ** (len(shape.factors) - 1))

    def along(self, facets: Array) -> Array:
        """(facets, steps + 1): the flattened points along edges of a mesh of dimension 2."""
        topology = self.mesh.topology
        cells, local = topology.beside(facets)
        edges = np.array([widened(self.edges_of(cell), 4, axis=0) for cell in topology.shapes])
        return self.size * cells[:, None].astype(np.intp) + edges[topology.block_numbers(cells), local]

    def edges_of(self, cell: ReferenceCell) -> Array:
        """(edges a cell, steps + 1): the places in a cell of this shape of the points along each of its edges."""
        up, ends = np.arange(self.steps + 1), cell.vertices.astype(int)[:, np.array(cell.edges)]
        return self._local(cell, ends @ np.array([up[::-1], up]))

    @cached_property
    def joined(self) -> tuple[Array, Array]:
        """The `numbers` of the points with their copies merged."""
        return self.numbers(joined=True)

    def numbers(self, joined: bool) -> tuple[Array, Array]:
        """A number for each flattened point, and one such point for each number.

        If `joined`, the copies of a point in several cells have one number, and the mesh's vertices come first, in the
        caller's order.
        """
        keys = np.empty((len(self.mesh.cells), self.size), np.intp)
        for block in self.mesh.topology.blocks:
            own = np.arange(self._indices[block.cell].shape[1])
            apart = self.size * np.arange(block.span.start, block.span.stop)[:, None]
            keys[block.span] = widened(self._keys(block) if joined else apart + own, self.size)
        copies = np.full(keys.max() + 1, -1)
        copies[keys.ravel()] = np.arange(keys.size)
        return (np.cumsum(copies >= 0) - 1)[keys.ravel()], copies[copies >= 0]

    def _keys(self, block: Block) -> Array:
        """(cells, points a cell): a number for each point, on which all its cells agree. Not all are used."""
        (cell, span), topology = block, self.mesh.topology
        weights, vertices = cell.lattice_weights(self._indices[cell], self.steps), topology.cells[:, span]
        keys, start = np.empty((vertices.shape[1], weights.shape[1]), np.intp), len(self.mesh.points)
        keys[:, weights.argmax(axis=1)] = topology.vertex_order[vertices[: cell.vertex_count].T]
        supports = np.count_nonzero(weights, axis=0)
        for dim in range(1, cell.dim + 1):
            # The most points inside one edge, face or cell.
            room = comb(self.steps - 1, dim) if topology.is_simplicial else (self.steps - 1) ** dim
            if not room:
                break
            entities = topology.entities(dim)
            for numbers, entity in zip(entities.of_cells[:, span], map(list, cell.entities[dim]), strict=False):
                own = weights[entity]
                inside = np.flatnonzero((supports == len(entity)) & own.all(axis=0))
                ascend = cell.is_simplex or dim == cell.dim
                views = (
                    [(range(len(entity)), np.arange(len(keys)))] if ascend else alike(shared_order(vertices[entity]))
                )
                for order, chosen in views:
                    places = inside[np.lexsort(own[list(order)][:0:-1, inside])]
                    firsts = start + room * numbers[chosen, None].astype(np.intp)
                    keys[np.ix_(chosen, places)] = firsts + np.arange(len(places))
            start += room * entities.vertices.shape[1]
        return keys
