"""The mesh: points, cells and named parts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import MeshError
from femlite.mesh.curves import Curve
from femlite.mesh.fixed import FixedMeshError, fixed
from femlite.mesh.geometry import Geometry
from femlite.mesh.given import clean_arrays
from femlite.mesh.masks import region_cells
from femlite.mesh.midpoints import cell_bulges, complete, follow
from femlite.mesh.moving import moved
from femlite.mesh.parts import Parts, Where
from femlite.mesh.topology import Topology
from femlite.mesh.validation import check_cells
from femlite.reference.cells import ReferenceCell
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.mesh.location import Locator
    from femlite.mesh.raster import Raster

_DEFINING = ("points", "cells", "midpoints")
_DERIVED = ("space_dim", "topology", "geometry", "locator", "orientation", "parts")


class Mesh:
    """Cells of one dimension, from one row a point and one row a cell, with its vertices in VTK's order.

    Four vertices are a quadrilateral in the plane, and else a tetrahedron, unless `cell="quadrilateral"` makes them
    part of a surface. Rows of different lengths mix shapes; in `cells`, the shorter ones then repeat their last vertex.
    `points` and `cells` keep the caller's order, and cells may run either way round. For curved cells, `midpoints[c]`
    has the further nodes of VTK's cell of second order: for a triangle, the middles of the edges 01, 12 and 20.

    >>> Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    <Mesh of 1 triangles and 3 points>
    >>> Mesh([(0, 0), (1, 0), (1, 1), (0, 1), (2, 0)], [(0, 1, 2, 3), (1, 4, 2)])
    <Mesh of 1 triangles, 1 quadrilaterals and 5 points>
    """

    raster: Raster | None = None  # of a grid that was given by its axes
    _curves: tuple[Curve, ...] = ()
    _bisection_marks: Array | None = None  # how each tetrahedron is cut next, if it comes of a local refinement
    _warns_of_seams = True

    def __init__(
        self, points: ArrayLike, cells: ArrayLike, cell: str | None = None, *, midpoints: ArrayLike | None = None
    ) -> None:
        points, cells, dim, axes = clean_arrays(points, cells, cell, midpoints)
        midpoints = None if midpoints is None else complete(midpoints, points, cells, dim, axes)
        self._build(points, cells, midpoints, Topology(dim, points, cells))
        check_cells(self, self._warns_of_seams, named=cell is not None)

    def _build(self, points: Array, cells: Array, midpoints: Array | None, topology: Topology) -> None:
        self.points, self.cells = fixed(points), fixed(cells)
        self.dim, self.space_dim = topology.dim, points.shape[1]
        self.midpoints = None if midpoints is None else fixed(midpoints)
        self.topology = topology
        self.geometry = Geometry(topology, cell_bulges(self))
        self.parts = Parts(self)

    @property
    def reference_cell(self) -> ReferenceCell:
        """The one shape, for what cannot work on several."""
        if len(self.topology.shapes) > 1:
            raise MeshError(f"This needs cells of one shape, but the mesh has {self.plural}.")
        return self.topology.shapes[0]

    @property
    def plural(self) -> str:
        """What to call the cells."""
        return " and ".join(cell.plural for cell in self.topology.shapes) + " in space" * self.is_surface

    @property
    def is_surface(self) -> bool:
        return self.dim < self.space_dim

    @cached_property
    def orientation(self) -> Array:
        """For each cell of a surface, the sign that turns the topology's normal into `CellNormal`."""
        from femlite.mesh.surfaces import orientation

        return orientation(self)

    def __setattr__(self, name: str, value: object) -> None:
        if name in _DEFINING and (name in vars(self) or self.raster is not None):
            raise FixedMeshError
        super().__setattr__(name, value)

    @cached_property
    def locator(self) -> Locator:
        from femlite.mesh.location import Locator

        return Locator(self)

    def mark_boundary(self, name: str | int, predicate: Where) -> None:
        """Name the boundary facets on which `predicate(x)` holds, as in `lambda x: near(x[0], 1)`."""
        self.parts.mark(name, self.dim - 1, self.parts.boundary(predicate))

    def mark_region(self, name: str | int, predicate: Where | Array) -> None:
        """Name the cells at whose centroid `predicate(x)` holds, or those of a mask or of indices into `cells`."""
        self.parts.mark(name, self.dim, region_cells(self, predicate))

    def mark_curve(self, name: str | int, predicate: Where) -> None:
        """Name the interior facets on which `predicate(x)` holds, or those round a region, for dS or a DirichletBC."""
        self.parts.mark(name, self.dim - 1, self.parts.facets_or_rim(predicate, interior=True))

    def mark_edge(self, name: str | int, predicate: Where) -> None:
        """Name the edges of a solid on which `predicate(x)` holds, for a Dirichlet condition along a line."""
        if self.dim < 3:
            raise MeshError(f"mark_edge is for solids. On {self.plural}, use mark_boundary, or mark_curve inside.")
        self.parts.mark(name, 1, self.parts.edges(predicate))

    def mark_point(self, name: str | int, predicate: Where) -> None:
        """Name the vertices at which `predicate(x)` holds, for a point source or a Dirichlet condition."""
        self.parts.mark(name, 0, self.parts.vertices(predicate))

    def refine(self, marked: Any = None) -> Mesh:
        """A new mesh with the edges of the marked cells halved, by default of all, and with all named parts kept.

        `marked` is a mask or a list of indices in the order of `cells`, a predicate, or a region's name.
        Neighbours are cut as far as is needed to leave no hanging node, so only simplices can be marked.

        >>> Mesh([0, 1, 2], [(0, 1), (1, 2)]).refine(lambda x: x[0] < 1).points.ravel().tolist()
        [0.0, 1.0, 2.0, 0.5]
        """
        from femlite.mesh.refinement import Refinement

        return Refinement(self, marked).fine

    def bend(self, where: Where, curve: Callable[[Array], object]) -> Mesh:
        """A new mesh in which a part's edges are curved to follow curve(x) = 0, now and in every refinement.

        `where` is a boundary part, an interior curve, or a region for the facets that it shares with other cells.
        In a solid, curve(x) = 0 is a surface. So it is for a mesh that is a surface itself, where a region, a predicate
        or None for the whole mesh puts the cells on it.

        >>> mesh = Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
        >>> mesh.bend(lambda x: x[0] * x[1] > 0, lambda x: x[0] ** 2 + x[1] ** 2 - 1)
        <Mesh of 1 curved triangles and 3 points>
        """
        from femlite.mesh.bending import bend

        return bend(self, where, curve)

    def extrude(self, zs: ArrayLike, cell: str | None = None) -> Mesh:
        """The solid that this plane mesh sweeps out through the levels `zs`.

        Triangles give tetrahedra, or with `cell="prism"` prisms. Quadrilaterals give hexahedra, and a mixed mesh
        prisms and hexahedra.

        Every named part is swept too, so a point becomes an edge. The ends are "back" and "front".

        >>> Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)]).extrude([0, 0.5, 2])
        <Mesh of 6 tetrahedra and 9 points>
        """
        from femlite.mesh.extrusion import extrude

        return extrude(self, zs, cell)

    def moved(self, displacement: Any) -> Mesh:
        """A new mesh at x + displacement(x), with the same cells, named parts and numbering of unknowns.

        `displacement` is a Function, an expression, a Python function of x, or an array like `points`.

        >>> Mesh([0, 1, 2], [(0, 1), (1, 2)]).moved(lambda x: x[0] ** 2).points.ravel().tolist()
        [0.0, 2.0, 6.0]
        """
        return moved(self, displacement)

    def __repr__(self) -> str:
        curved = "" if self.geometry.is_straight else "curved "
        counts = ", ".join(f"{span.stop - span.start} {curved}{cell.plural}" for cell, span in self.topology.blocks)
        points = len(self.points) if self.raster is None else self.raster.point_count
        return f"<Mesh of {counts}{' in space' * self.is_surface} and {points} points>"

    def __str__(self) -> str:
        from femlite.mesh import display

        return display.summary(self)

    def _repr_html_(self) -> str:
        from femlite.mesh import display

        return display.html(self)

    def __getstate__(self) -> dict[str, object]:
        """What was given, without what is derived from it or cached on the mesh."""
        given = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        order = getattr(self.topology, "given_order" if self.topology.is_deferred else "vertex_order")
        return given | {"parts": list(self.parts), "order": order, "marks": self.parts.revision}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        points, cells, midpoints = (
            None if (array := state.pop(name)) is None else np.array(array) for name in _DEFINING
        )
        assert points is not None and cells is not None
        dim = state.pop("dim", cells.shape[1] - 1)
        self._build(points, cells, midpoints, Topology(dim, points, cells, state.pop("order", None)))
        self.parts = Parts(self, state.pop("parts"), state.pop("marks", 0))
        vars(self).update(state)

    def _corners(self, cells: Array) -> Array:
        """(cells, vertices, space): `points[self.cells[cells]]`, without building those of a grid."""
        if self.raster is None:
            return self.points[self.cells[cells]]
        return np.moveaxis(self.raster.coordinates(self.raster.some_cells(cells)), 0, -1)

    def _at(self, points: Array, midpoints: Array | None, topology: Topology) -> Mesh:
        """This mesh on other points. It keeps a file's numbers, but no longer follows the true curves."""
        mesh = Mesh.__new__(Mesh)
        mesh._build(points, np.asarray(self.cells), midpoints, topology)
        mesh.parts = Parts(mesh, self.parts)
        vars(mesh).update({name: value for name, value in vars(self).items() if name.endswith("_numbers")})
        check_cells(mesh, seams=False)
        return mesh

    @staticmethod
    def _of(
        dim: int, points: Array, cells: Array, midpoints: Array | None = None, curves: Sequence[Curve] = ()
    ) -> Mesh:
        """A plain mesh of these very arrays that keeps to these curves. `midpoints` is overwritten on them."""
        if midpoints is not None:
            follow(curves, points, cells, midpoints, dim)
        mesh = Mesh.__new__(Mesh)
        mesh._build(points, np.asarray(cells, np.intp), midpoints, Topology(dim, points, cells))
        check_cells(mesh, seams=True)
        if curves:
            mesh._curves = tuple(curves)
        return mesh
