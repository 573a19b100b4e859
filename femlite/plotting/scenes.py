"""The numbers behind the pictures of a field: one snapshot a frame, and the scales that they share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import InputError, InputTypeError, warn
from femlite.forms.expr import Expr
from femlite.io.writing.sampling import Lattice, Quantity, mesh_for
from femlite.mesh import Mesh
from femlite.mesh.points import ReferencePoints
from femlite.mesh.submesh import Submesh
from femlite.plotting.figures import frame_sides
from femlite.spaces import Function, MixedSpace
from femlite.support.arrays import Array, format_point, positive_number

if TYPE_CHECKING:
    from femlite.plotting.skins import Skin

_KINDS = {
    "curve": ("line",),
    "scalar": ("color", "contour", "surface"),
    "vector": ("arrows", "streamlines", "deformed"),
    "scalar in space": ("color", "contour"),
    "vector in space": ("arrows", "color", "deformed"),
    "scalar on curves": ("color",),
    "vector on curves": ("arrows", "color", "deformed"),
}


class Strokes:
    """Like a `Lattice`, for some facets of a mesh of dimension 1 or 2: points, or short segments with two ends each."""

    def __init__(self, mesh: Mesh, facets: Array, steps: int) -> None:
        from femlite.io.writing.facets import OutputFacets

        self.mesh, self.steps, self._grid = mesh, steps, OutputFacets(mesh, facets, steps, 1)
        self.x = self._grid.points.T[: mesh.space_dim, self._grid.cells]

    def sample(self, quantity: Quantity, finite: bool = True) -> Array:
        return self._grid.on_points(quantity, finite).T[:, self._grid.cells]


@dataclass(frozen=True)
class Snapshot:
    """A field's values at one moment, which stay as they are when the field changes."""

    lattice: Lattice | Skin | Strokes
    values: Array  # (curves, cells, points a cell) on an interval; elsewhere the one scalar that gives the colour
    names: list[str]  # one for each row of values
    continuous: bool
    displacement: Array | None = None  # (dim, cells, points a cell)
    grid: Array | None = None  # (4, rows, columns): x, y and a vector's components, which are NaN outside the mesh
    vectors: Array | None = None  # (3, triangles, points a triangle): for arrows on a skin
    varies_unseen: bool = False  # whether it is constant on a skin, but not inside the solid
    whole: Mesh | None = None  # the mesh, if the field lives on only a part of it


class Scene:
    """Snapshots of a field, to be drawn in one way and on one scale."""

    def __init__(
        self, kind: Any = None, mesh: Any = None, displacement: Any = None, scale: Any = None, cut: object = None
    ) -> None:
        self._cut = cut
        self.kind, self._mesh, self._displacement = kind, mesh, displacement
        self.scale = None if scale is None else positive_number(scale, "scale")
        self.snapshots: list[Snapshot] = []
        self._parts: dict[object, Submesh] = {}

    def add(self, thing: Any) -> None:
        """Take a snapshot of a Function, an expression or a Python function of x."""
        mesh = mesh_for([thing], self._mesh)
        quantity = Quantity(thing, mesh)
        self._choose_kind(thing, quantity, mesh)
        moved = quantity if self.kind == "deformed" else self._moved_by(mesh)
        whole = mesh if quantity.facets or quantity.regions else None
        if quantity.regions:
            part = self._part(mesh, quantity)
            mesh, quantity, moved = part.mesh, quantity.within(part), moved and moved.within(part)
        lattice = self._lattice(mesh, [quantity] if moved is None else [quantity, moved])
        values, name = _finite_or_nan(lattice, quantity), quantity.name if len(quantity.name) <= 40 else ""
        unseen = mesh.dim == 3 and not quantity.facets and _level_if_constant(values, quantity, mesh)
        vectors = values.real if (mesh.space_dim == 3 or quantity.facets) and self.kind == "arrows" else None
        if mesh.dim == 1:
            names = [name] if len(values) == 1 else [f"{name}[{index}]" for index in range(len(values))]
            if np.iscomplexobj(values):
                values = np.concatenate([values.real, values.imag])
                names = [f"{part} {name}" for part in ("Re", "Im") for name in names]
        else:
            name = f"Re {name}" if np.iscomplexobj(values) else name
            names = [f"|{name}|" if quantity.shape and name else name]
            values = np.hypot.reduce(values.real)[None] if quantity.shape else values.real
        displacement = None if moved is None else lattice.sample(moved).real
        on_grid = self.kind in ("arrows", "streamlines") and mesh.space_dim == 2 and not quantity.facets
        grid = _on_grid(quantity, lattice, self.kind) if on_grid else None
        self.snapshots.append(
            Snapshot(lattice, values, names, quantity.continuous, displacement, grid, vectors, unseen, whole)
        )

    @property
    def in_space(self) -> bool:
        return self.snapshots[0].lattice.mesh.space_dim == 3

    @property
    def three_d(self) -> bool:
        """Whether it needs 3D axes."""
        return self.in_space or self.kind == "surface"

    @classmethod
    def taking(cls, options: dict[str, Any]) -> Scene:
        """An empty scene, from the options that concern it. They are removed from `options`."""
        return cls(**{key: options.pop(key, None) for key in ("kind", "mesh", "displacement", "scale", "cut")})

    def limits(self) -> tuple[float, float]:
        """The least and the greatest value in any snapshot."""
        values = [snapshot.values for snapshot in self.snapshots]
        return float(min(map(np.nanmin, values))), float(max(map(np.nanmax, values)))

    def magnification(self) -> float:
        """The factor on displacements: 1 if they can be seen as they are, and else a round number."""
        if self.scale is not None:
            return self.scale
        moves = [np.hypot.reduce(s.displacement).max() for s in self.snapshots if s.displacement is not None]
        share = max(moves) / frame_sides(self.snapshots[0].lattice.x).max() if moves else 0
        if share == 0 or 0.05 <= share <= 0.5:
            return 1.0
        power = 10.0 ** np.floor(np.log10(0.15 / share))
        return float(max(digit * power for digit in (1, 2, 5) if digit == 1 or digit * power * share <= 0.15))

    def _part(self, mesh: Mesh, quantity: Quantity) -> Submesh:
        """The cells of all its regions."""
        if len(keys := frozenset(own.key for own in quantity.regions)) == 1:
            return quantity.regions[0].submesh
        if (mesh, keys) not in self._parts:
            self._parts[mesh, keys] = Submesh(mesh, np.flatnonzero(np.any([r.mask for r in quantity.regions], axis=0)))
        return self._parts[mesh, keys]

    def _lattice(self, mesh: Mesh, quantities: list[Quantity]) -> Lattice | Skin | Strokes:
        """The points to sample at, which are those of the last snapshot if they will do."""
        last = self.snapshots[-1].lattice if self.snapshots else None
        if last and (last.mesh.space_dim == 3) != (mesh.space_dim == 3):
            raise InputError(
                "Some frames are on a solid or a surface and some are not. Make an animation of each kind."
            )
        facets = np.unique(np.concatenate(quantities[0].facets)) if quantities[0].facets else None
        if last and isinstance(last, Strokes) != (facets is not None and mesh.dim < 3):
            raise InputError("Some frames are on curves and some on cells. Make an animation of each kind.")
        if facets is not None and mesh.dim < 3:
            if self._cut is not None:
                raise InputError("cut= opens a solid or a surface, and this function lives on curves. Leave it out.")
            return Strokes(mesh, facets, 1 if mesh.dim == 1 else max(600 // len(facets), 2 * quantities[0].detail, 1))
        if mesh.space_dim < 3:
            refuse_cut(self._cut, mesh)
            steps = _steps(mesh, quantities, self.kind)
            return last if last and last.mesh is mesh and last.steps == steps else Lattice(mesh, steps)
        from femlite.plotting.skins import Plane, Skin

        linear = not quantities[0].shape and all(q.degree is not None and q.degree <= 1 for q in quantities)
        detail = 1 if linear else max(2, *(quantity.detail for quantity in quantities))
        if isinstance(last, Skin) and last.mesh is mesh and last.detail == detail and facets is None and last.is_whole:
            return last
        return Skin(mesh, None if self._cut is None else Plane.of(self._cut, mesh), detail, facets)

    def _choose_kind(self, thing: Any, quantity: Quantity, mesh: Mesh) -> None:
        if mesh.dim > 1 and isinstance(thing, Function) and isinstance(thing.space, MixedSpace):
            raise InputError(f"{thing} is on a mixed space. Draw its parts one by one: u, p = {thing}.split().")
        if mesh.dim > 1 and quantity.shape not in ((), (mesh.space_dim,)):
            vector = "a plane vector" if mesh.space_dim == 2 else "a vector of three components"
            raise InputError(
                f"{quantity.name} has the shape {quantity.shape}, and a picture shows a scalar or {vector}. "
                "Draw a component, as in s[0, 1], or a size, as in sqrt(inner(s, s))."
            )
        sort = "curve" if mesh.dim == 1 else "vector" if quantity.shape else "scalar"
        on_curves = mesh.dim == 2 and bool(quantity.facets)
        kinds = _KINDS[f"{sort} on curves" if on_curves else f"{sort} in space" if mesh.space_dim == 3 else sort]
        kinds = tuple(kind for kind in kinds if not (on_curves and mesh.is_surface and kind == "arrows"))
        if self.kind is None:
            self.kind = kinds[0]
        if self.kind not in kinds:
            where = (
                " on curves" if on_curves else " on a surface" if mesh.is_surface else " on a solid" * (mesh.dim == 3)
            )
            what = "a function on an interval" if mesh.dim == 1 else f"a {sort} field{where}"
            raise InputError(f"The kinds of picture for {what} are {str(kinds)[1:-1].rstrip(',')}, not {self.kind!r}.")
        if self._displacement is not None and self.kind not in ("color", "contour"):
            raise InputError("displacement= moves a scalar field in 2D or 3D. For a vector, write kind='deformed'.")
        if self.scale is not None and self._displacement is None and self.kind not in ("arrows", "deformed"):
            raise InputError("scale= applies to arrows and to deformed shapes. For the range, use vmin= and vmax=.")

    def _moved_by(self, mesh: Mesh) -> Quantity | None:
        if self._displacement is None:
            return None
        if not isinstance(self._displacement, Expr) or self._displacement.shape != (mesh.space_dim,):
            raise InputTypeError(f"displacement= takes a vector Function or expression, not {self._displacement!r}.")
        return Quantity(self._displacement, mesh)


def refuse_cut(cut: object, mesh: Mesh) -> None:
    if cut is not None:
        raise InputError(f"cut= opens a solid or a surface, and this mesh has {mesh.plural}. Leave it out.")


def _level_if_constant(values: Array, quantity: Quantity, mesh: Mesh) -> bool:
    """Whether values on a skin differ only by rounding beside those inside. If so they are made equal."""
    cells = np.arange(0, len(mesh.cells), 1 + len(mesh.cells) // 5000)
    centroids = np.array([shape.centroid for shape in mesh.topology.shapes])
    middles = ReferencePoints(mesh, cells, centroids[mesh.topology.block_numbers(cells)].T)
    flat = values.reshape(len(values), -1)
    first = flat[:, np.isfinite(flat[0]).argmax(), None]
    inside = np.abs(quantity.at(middles, finite=False) - first)
    noise = 1e-11 * inside.max(initial=0, where=np.isfinite(inside))
    if noise <= 1e-22 * np.abs(first).max() or np.nanmax(np.abs(flat - first)) > noise + 1e-14 * np.abs(first).max():
        return False
    values[...] = 0 * values + np.where(np.abs(first) <= noise, 0, first)[..., None]
    return True


def _steps(mesh: Mesh, quantities: list[Quantity], kind: str) -> int:
    """Into how many steps to cut an edge: enough to look smooth and to show all detail, within a budget of cells."""
    linear = kind in ("line", "contour") and mesh.topology.is_simplicial
    # Colours are blended as such and not through the colour map, so even a linear function needs small steps.
    if mesh.geometry.is_straight and all(q.degree is not None and q.degree <= linear for q in quantities):
        return 1
    across, usual, most = {"line": (600, 2e4, 2e5), "surface": (70, 2e4, 5e4)}.get(kind, (160, 8e4, 5e5))
    smooth = across * (np.abs(mesh.geometry.jacobian).max(axis=(1, 2)) / frame_sides(mesh.topology.coordinates)).max()
    detail = max(quantity.detail for quantity in quantities) * (4 if kind == "line" else 2)
    count = len(mesh.cells) * (1 if mesh.topology.is_simplicial else 2)  # a quadrilateral is drawn as two triangles
    usual, most = (np.floor((budget / count) ** (1 / mesh.dim)) for budget in (usual, most))
    return int(np.ceil(max(min(smooth, usual), min(detail if detail > 2 else 1, most), 1)))


def _finite_or_nan(lattice: Lattice | Skin | Strokes, quantity: Quantity) -> Array:
    values = lattice.sample(quantity, finite=False)
    bad = ~np.isfinite(values).all(axis=0)
    if bad.all():
        lattice.sample(quantity)  # raises, and names the cause
    if bad.any():
        place = format_point(lattice.x[:, bad][:, 0])
        warn(
            f"{quantity.name} is NaN or infinite at {place}. The picture is left blank wherever it is. "
            "If it has a limit there, draw project(..., V), which evaluates only inside the cells."
        )
        values[:, bad] = np.nan
    return values


def _on_grid(quantity: Quantity, lattice: Lattice | Skin | Strokes, kind: str) -> Array:
    """A vector field at evenly spaced points."""
    mesh, x = lattice.mesh, lattice.x.reshape(2, -1)
    low, size = x.min(axis=1), np.ptp(x, axis=1)
    sides = frame_sides(x)
    area = sum(np.abs(mesh.geometry.determinant[span]).sum() * cell.volume for cell, span in mesh.topology.blocks)
    spacing = sides * (max(np.sqrt(area / sides.prod() / 400), 1 / 48) if kind == "arrows" else 1 / 300)
    counts = np.maximum(np.round(size / spacing), 3 if kind == "arrows" else 30).astype(int)
    grid = np.array(np.meshgrid(*(low[i] + size[i] * (np.arange(counts[i]) + 0.5) / counts[i] for i in (0, 1))))
    cells, reference = mesh.locator.locate(grid.reshape(2, -1))
    vectors, inside = np.full((2, len(cells)), np.nan), cells >= 0
    vectors[:, inside] = quantity.at(ReferencePoints(mesh, cells[inside], reference[:, inside]), finite=False).real
    return np.concatenate([grid, vectors.reshape(grid.shape)])
