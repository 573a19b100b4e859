"""Sets of points in a mesh, at which expressions are evaluated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from femlite.errors import FormError, MeshError
from femlite.reference.cells import ReferenceCell
from femlite.reference.coordinates import coordinate_element, cross_of, determinant, exact_position, inverse
from femlite.reference.element import Element
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh


class Points:
    """Points given by their coordinates, one array an axis. The arrays need only broadcast to `shape`.

    The cell that holds each point is searched for when something first needs it.
    """

    _origin: ReferencePoints | None = None  # the same points in another mesh
    sided = False  # whether a point between cells stands for the side of its `location`, as the end of a facet does

    def __init__(self, mesh: Mesh, x: Sequence[Array] | Array, normal: Sequence[Array] | Array | None = None) -> None:
        self.mesh = mesh
        self.shape: tuple[int, ...] = np.broadcast_shapes(*(np.shape(axis) for axis in x))
        self._x = x
        self._normal = normal

    @property
    def x(self) -> Sequence[Array] | Array:
        return self._x

    @property
    def normal(self) -> Sequence[Array] | Array:
        """The outward unit normal, where the points lie on facets."""
        if self._normal is None:
            raise FormError("FacetNormal has values only on facets. Use it with ds or dS, or in a boundary condition.")
        return self._normal

    def side(self, side: str) -> Points:
        """The same points, seen from the "+" or "-" cell of an interior facet."""
        raise FormError(f"The restriction ('{side}'), jump and avg have values only on interior facets. Use dS.")

    def stacked(self) -> Array:
        """(dim, points): the coordinates as one flat array."""
        return np.array([np.broadcast_to(axis, self.shape).ravel() for axis in self.x])

    def on(self, mesh: Mesh) -> Points:
        """The same places in another mesh."""
        return self if mesh is self.mesh else Points(mesh, self.x)

    @cached_property
    def location(self) -> tuple[Array | slice, Array]:
        """The cell of each point, and its (dim, ...) reference coordinates there."""
        x = self.stacked()
        locator, origin = self.mesh.locator, self._origin
        cells, reference = locator.locate(x, None if origin is None else origin.inwards())
        if origin is not None and origin.mesh.is_surface and self.mesh.is_surface and (missed := cells < 0).any():
            gaps = np.broadcast_to(origin.take(origin.mesh.locator.thickness), self.shape).ravel()
            cells[missed], reference[:, missed] = locator.locate(x[:, missed], gaps=gaps[missed])
        if (cells < 0).any():
            raise outside_error(self.mesh, x[:, cells < 0])
        return cells.reshape(self.shape), reference.reshape(len(reference), *self.shape)

    def take(self, array: Array) -> Array:
        """An array whose last axis runs over the cells, at these points."""
        return array.take(self.location[0], axis=-1)  # type: ignore[arg-type]

    def by_shape(self, table: Callable[[ReferenceCell, Array], Array]) -> Array:
        """(..., entries): `table(shape, reference points)` for the shape of each point's cell, filled up with zeros."""
        blocks, (cells, reference) = self.mesh.topology.blocks, self.location
        if len(blocks) == 1:
            return table(blocks[0].cell, reference)
        numbers = np.broadcast_to(self.mesh.topology.block_numbers(np.asarray(cells)), reference.shape[1:])
        parts = [table(cell, reference[:, numbers == number]) for number, (cell, _) in enumerate(blocks)]
        result = np.zeros((*numbers.shape, max(part.shape[-1] for part in parts)))
        for number, part in enumerate(parts):
            result[numbers == number, : part.shape[-1]] = part
        return result

    def table(self, element_on: Callable[[ReferenceCell], Element], axes: tuple[int, ...], component: int = 0) -> Array:
        """(..., functions): a reference derivative of the functions of each cell's element."""
        return self.by_shape(lambda cell, points: self._tabulate(element_on(cell), points, axes, component))

    def combine(self, table: Array, coefficients: Array) -> Array:
        """Σ_i table[..., i] · coefficients[i, ...], for coefficients that come from `take`."""
        return np.einsum("...i,i...->...", table, coefficients[: table.shape[-1]])

    @property
    def weights(self) -> Array:
        """(vertices, ...): the share of each vertex of its cell in each point."""
        return np.moveaxis(self.by_shape(lambda cell, points: np.moveaxis(cell.weights(points), 0, -1)), -1, 0)

    @property
    def curved(self) -> bool:
        """Whether the Jacobian can vary inside a cell."""
        return not self.mesh.geometry.is_affine

    @cached_property
    def corners(self) -> Array:
        """(space, vertices, ...): those of each point's cell."""
        return self.mesh.topology.coordinates.take(self.take(self.mesh.topology.cells), axis=1)

    @cached_property
    def jacobian(self) -> Array:
        """(space, dim, ...): ∂x_i/∂ξ_a."""
        if self.curved:
            return self.map_derivatives(1)
        if self.mesh.topology.is_simplicial:
            corners = self.mesh.topology.coordinates.take(self.take(self.mesh.topology.cells), axis=1)
            return coordinate_element(self.mesh.reference_cell).jacobian(corners)
        return self.take(self.mesh.geometry.jacobian)

    @cached_property
    def inverse_jacobian(self) -> Array:
        """(dim, space, ...): ∂ξ_a/∂x_i."""
        return inverse(self.jacobian)

    @cached_property
    def hessian(self) -> Array:
        """(space, dim, dim, ...): ∂²x_i/∂ξ_a∂ξ_b."""
        return self.map_derivatives(2)

    def map_derivatives(self, order: int) -> Array:
        """(space, dim, ..., dim, ...): all derivatives of x of this order by the reference coordinates."""
        dim, steps = self.mesh.dim, self.corners - self.corners[:, :1]
        found = [self._sum(1, steps, axes) + self._bend(axes) for axes in product(range(dim), repeat=order)]
        return np.stack(found, axis=1).reshape(len(steps), *(dim,) * order, *found[0].shape[1:])

    def _bend(self, axes: tuple[int, ...]) -> Array | float:
        return 0.0 if self.mesh.geometry.is_straight else self._sum(2, self._bulge, axes)

    @cached_property
    def _bulge(self) -> Array:
        return self.take(self.mesh.geometry.bulge)

    def _sum(self, order: int, coefficients: Array, axes: tuple[int, ...]) -> Array:
        """(space, ...): a derivative of one of the two sums of the coordinate element."""

        def table(cell: ReferenceCell, points: Array) -> Array:
            element, own = coordinate_element(cell).functions(order)
            return self._tabulate(element, points, axes)[..., own]

        values = self.by_shape(table)
        return np.array([self.combine(values, row) for row in coefficients])

    def _tabulate(self, element: Element, points: Array, axes: tuple[int, ...], component: int = 0) -> Array:
        return element.tabulate(points, axes, component)

    @cached_property
    def surface_normal(self) -> Array:
        """(3, ...): the unit normal of a surface, to the side that the topology's vertices give it."""
        normal = cross_of(self.jacobian)
        return normal / np.hypot.reduce(normal)

    @cached_property
    def normal_slopes(self) -> Array:
        """(3, 3, ...): its surface gradient."""
        bending = np.einsum("m...,mab...->ab...", self.surface_normal, self.hessian)
        return -np.einsum("ai...,ab...,bj...->ij...", self.inverse_jacobian, bending, self.inverse_jacobian)


class ReferencePoints(Points):
    """Points given by a cell each and their (dim, ...) reference coordinates in it.

    With `exact`, a point on a vertex or on an edge along an axis gets that very coordinate, at some cost in time.
    Data such as sqrt(x) or x <= 0.5 need that at nodes.
    """

    def __init__(self, mesh: Mesh, cells: Array | slice, reference: Array, exact: bool = False) -> None:
        self.mesh = mesh
        self.location = cells, reference
        self.shape = reference.shape[1:]
        self._normal = None
        self._exact = exact

    @property
    def x(self) -> Array:
        return self._mapped

    def on(self, mesh: Mesh) -> Points:
        """The same places in another mesh. A point on a facet there is taken from the side of its cell here."""
        points = super().on(mesh)
        if points is not self:
            points._origin = self
        return points

    def inwards(self) -> Array:
        """(space, points): the coordinates, moved a little towards the middles of their cells."""
        return Points(self.mesh, self.x + 1e-6 * (self.take(self.mesh.geometry.centroids) - self.x)).stacked()

    @cached_property
    def _mapped(self) -> Array:
        reference, geometry = self.location[1], self.mesh.geometry
        if self._exact:
            weights = self.weights
            x = exact_position(self.corners[:, : len(weights)], weights)
        elif self.curved:
            x = self._sum(1, self.corners - self.corners[:, :1], ()) + self.corners[:, 0]
        else:
            jacobian = self.take(geometry.jacobian)
            x = jacobian[:, 0] * reference[0]
            for axis in range(1, len(reference)):
                x += jacobian[:, axis] * reference[axis]
            x += self.take(geometry.origin)
        return x + self._bend(()) if self.curved else x


class CellPoints(ReferencePoints):
    """The same (dim, points) reference points in each of some cells of one shape, as arrays of shape (points, cells).

    With `facet`, the points lie on that local facet of each cell. With `opposite`, they are the "+" side of
    interior facets and `opposite` is the "-" side.
    """

    restricted = False  # whether they are one of those two sides

    def __init__(
        self,
        mesh: Mesh,
        cells: Array | slice,
        reference: Array,
        facet: int | None = None,
        opposite: CellPoints | None = None,
        exact: bool = False,
    ) -> None:
        super().__init__(mesh, cells, reference[:, :, None], exact)
        warped, topology = mesh.geometry.warped[cells], mesh.topology
        self.shape = (reference.shape[1], len(warped))
        self._curved = not mesh.geometry.is_affine and bool(warped.any())
        self.cell = topology.shape_of((cells.start or 0) if isinstance(cells, slice) else cells[:1].sum())
        self.facet, self.sided, self.at_nodes = facet, facet is not None, exact
        self._opposite = opposite
        if opposite is not None:
            self.restricted = opposite.restricted = True

    @property
    def curved(self) -> bool:
        return self._curved

    def take(self, array: Array) -> Array:
        cells = self.location[0]
        return (array[..., cells] if isinstance(cells, slice) else array.take(cells, axis=-1))[..., None, :]

    def by_shape(self, table: Callable[[ReferenceCell, Array], Array]) -> Array:
        return table(self.cell, self.location[1])

    def _tabulate(self, element: Element, points: Array, axes: tuple[int, ...], component: int = 0) -> Array:
        constant = len(axes) == element.total_degree  # which needs one point only
        return element.table(points[:, : 1 if constant else None, 0], axes, component)[:, None]

    def combine(self, table: Array, coefficients: Array) -> Array:
        return table[:, 0] @ coefficients[: table.shape[-1], 0]

    def side(self, side: str) -> Points:
        if self._opposite is None:
            return super().side(side)
        return self if side == "+" else self._opposite

    @property
    def normal(self) -> Sequence[Array] | Array:
        if self.facet is None or self._normal is not None:
            return super().normal
        return self._outward / np.linalg.norm(self._outward, axis=0)

    @cached_property
    def scale(self) -> Array:
        """The size of a piece of the cell, or of the facet, over that of the reference piece."""
        scale = np.abs(determinant(self.jacobian) if self.curved else self.take(self.mesh.geometry.determinant))
        return scale if self.facet is None else scale * np.linalg.norm(self._outward, axis=0)

    @cached_property
    def _outward(self) -> Array:
        """The reference normal, mapped as a gradient is."""
        return np.tensordot(self.cell.normals[self.facet or 0], self.inverse_jacobian, axes=1)


def points_within(mesh: Mesh, x: Array) -> tuple[Points, Array]:
    """Those of some (dim, points) coordinates that lie in the mesh, and the mask that picks them."""
    if mesh.raster and mesh.topology.is_deferred:
        steps = np.array([line[[1, -1]] - line[[0, -2]] for line in mesh.raster.nodes])
        reach = mesh.geometry.limits + [-1, 1] * (1e-10 * steps + mesh.geometry.rounding)
        inside = np.asarray(((x >= reach[:, :1]) & (x <= reach[:, 1:])).all(axis=0))
        return Points(mesh, x[:, inside]), inside
    cells, reference = mesh.locator.locate(x)
    inside = cells >= 0
    points = Points(mesh, x[:, inside])
    points.location = cells[inside], reference[:, inside]
    return points, inside


def outside_error(mesh: Mesh, x: Array) -> MeshError:
    """The error for (dim, points) coordinates that no cell holds."""
    more = f" (and {x.shape[1] - 1} more)" if x.shape[1] > 1 else ""
    low, high = mesh.geometry.limits.T
    axes = ", ".join("xyz"[: len(x)])
    place = f"bounding box runs from {format_point(low)} to {format_point(high)}"
    if mesh.is_surface:
        vertices = mesh.topology.coordinates
        nearest = vertices[:, np.hypot.reduce(vertices - x[:, :1]).argmin()]
        place = f"cells are a surface, and it lies on none of them. The nearest vertex is {format_point(nearest)}"
    return MeshError(
        f"The point {format_point(x[:, 0])}{more} is outside the mesh, whose {place}. "
        f"To get a value there anyway, call the function with fill=, as in u({axes}, fill=np.nan)."
    )
