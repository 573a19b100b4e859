"""From the values in a file to a Function.

Every field is first brought into one form: its values at the nodes of each cell, cell by cell. Neither the numbers of
points nor the order of cells then matters.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, cast

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.cells import Cells
from femlite.io.reading.contents import Block, Data, Samples, StoredField, split_by
from femlite.io.reading.files import damaged
from femlite.io.reading.matching import nearest, reach
from femlite.io.reading.shapes import NAMES, node_counts, node_weights
from femlite.mesh import Mesh
from femlite.mesh.midpoints import chord_middles
from femlite.mesh.rows import alike, by_shape, widened
from femlite.reference.cells import ReferenceCell
from femlite.reference.coordinates import coordinate_element
from femlite.reference.polynomials import polynomials
from femlite.spaces import Function, FunctionSpace, VectorFunctionSpace
from femlite.spaces.elements.basis import ElementBasis
from femlite.support.arrays import Array, format_point

_SAME_TIME = 1e-6  # of a time, as six digits give it
_ROUNDING = 1e-12  # of the largest value on the cells at a node: a smaller jump is none
_FIT = 1e-10  # of that on one cell: how well a polynomial must give the samples that were taken from it
_HIGHEST = 16  # degree that is fitted: more pieces come of a spectral Function
_NOT_THERE = "To carry the field over to another mesh, use interpolate(read_field(path, name), V)."


class _Given(NamedTuple):
    """The file's cells of one shape, and the values at their nodes."""

    corners: Array  # (cells, corners, space)
    middles: Array | None  # (cells, middles, space), if any cells are quadratic
    values: Array  # (cells, nodes, components)


class _Local(NamedTuple):
    """Samples of a polynomial on each cell of one of the topology's blocks."""

    values: Array  # (cells, samples, components)
    reference: Array  # (dim, samples)
    degree: int

    @classmethod
    def at_nodes(cls, values: Array, cell: ReferenceCell) -> _Local:
        degree = _degree(cell, values.shape[1])
        return cls(values, cell.vertices @ _nodes(cell, degree).T, degree)


def choose_field(fields: Sequence[StoredField], name: str, time: float | None) -> Data:
    """The data of this name, or those of its components or of its real and imaginary parts, put together."""
    names = dict.fromkeys(field.name for field in fields)
    if name in names:
        return _step([field for field in fields if field.name == name], time).load()
    for parts in ([f"{name}_real", f"{name}_imag"], [f"real_{name}", f"imag_{name}"]):  # ours, and those of DOLFINx
        if names.keys() >= set(parts):
            return _joined([choose_field(fields, part, time) for part in parts], is_complex=True)
    for joint, letters in product(("_", ""), ("xyz", "XYZ", [str(index) for index in range(100)])):
        parts = [f"{name}{joint}{letter}" for letter in letters]
        parts = parts[: [*(part in names for part in parts), False].index(False)]
        if len(parts) > 1 and (joint or letters[0] != "0"):
            return _joined([choose_field(fields, part, time) for part in parts], is_complex=False)
    if not names:
        raise MeshError(f"There is no field {name!r}, nor any other: only a mesh is read from this file.")
    listing = ", ".join(map(repr, list(names)[:50])) + ", ..." * (len(names) > 50)
    raise MeshError(f"There is no field {name!r}. The file has {listing}.")


def _step(steps: list[StoredField], time: float | None) -> StoredField:
    if time is None:
        return steps[-1]
    if any(step.time is None for step in steps):
        raise MeshError(f"The field {steps[0].name!r} has no times. Leave time= out.")
    times = np.array([step.time for step in steps], float)
    if len(times) > 1 and not np.ptp(times):
        times = np.arange(len(times), dtype=float)
    distances = np.abs(times - time)
    best = len(times) - 1 - distances[::-1].argmin()
    gaps = np.abs(times - times[best])
    if not distances[best] <= min(_SAME_TIME * np.abs(times).max(), 0.01 * gaps[gaps > 0].min(initial=np.inf)):
        shown = [f"{value:.12g}" for value in times]
        listing = ", ".join(shown if len(shown) < 12 else [*shown[:5], "...", *shown[-3:]])
        raise MeshError(
            f"The field {steps[0].name!r} has no step at the time {time:.12g}; the nearest is {shown[best]}. Its times "
            f"are {listing}."
        )
    return steps[best]


def _joined(parts: list[Data], is_complex: bool) -> Data:
    layouts = {tuple(samples.values.shape for samples in part.samples) for part in parts}
    groups = list(zip(*(part.samples for part in parts), strict=False))
    if len(layouts) > 1 or any(not np.array_equal(one.rows, group[0].rows) for group in groups for one in group):
        raise MeshError("The components of the field are not given at the same places. Read each by its own name.")
    samples = []
    for group in groups:
        arrays = [one.values for one in group]
        samples.append(Samples(arrays[0] + 1j * arrays[1] if is_complex else np.concatenate(arrays, -1), group[0].rows))
    return parts[0]._replace(samples=samples)


def _degree(cell: ReferenceCell, count: int) -> int:
    """That of a polynomial with so many values on a cell."""
    if count == 1 or cell.dim == 1:
        return count - 1
    if count not in (counts := node_counts(NAMES[cell])):
        choices = " or ".join(map(str, sorted(set(counts))))
        raise MeshError(f"The field has {count} values on a {cell.name}. Export it with 1, {choices}.")
    return 1 + (count > cell.vertex_count)


def _nodes(cell: ReferenceCell, degree: int) -> Array:
    """(nodes, corners): the weights of the corners at each node of a cell, in the order of a `Block`."""
    if degree == 0:
        return np.full((1, cell.vertex_count), 1 / cell.vertex_count)
    if cell.dim == 1:
        inner = np.arange(1, degree) / degree
        return np.vstack([np.eye(2), np.column_stack([1 - inner, inner])])
    return node_weights(NAMES[cell])[: cell.polynomial_count(degree)]


def _raised(values: Array, cell: ReferenceCell, degree: int) -> Array:
    """(cells, nodes, components) at all nodes of a degree, from values at fewer."""
    count, size = cell.polynomial_count(degree), cell.vertex_count
    if values.shape[1] in (1, count):
        return np.broadcast_to(values, (len(values), count, values.shape[2]))
    straight = _nodes(cell, degree) @ values[:, :size]
    if values.shape[1] == size:
        return straight
    if cell.dim == 1:
        raise MeshError("The field has different degrees on different cells. Export it with one.")
    given = values.shape[1]  # at corners and on edges
    bulges = coordinate_element(cell).completion[given - size :] @ (values - straight[:, :given])[:, size:]
    return np.concatenate([values, straight[:, given:] + bulges], axis=1)


def _cellwise(data: Data, cells: Cells) -> tuple[Array, int]:
    """(cells, nodes, components): the values on the file's cells, and NaN where there are none; and their degree."""
    samples = [part for part in data.samples if len(part.rows)]
    if any(part.values.dtype.kind not in "biufc" or not part.values.size for part in samples):
        raise MeshError("The field does not hold numbers.")
    if len({(part.values.ndim, part.values.shape[-1]) for part in samples}) > 1:
        raise damaged("The field has different components in different places")
    dtype = complex if any(np.iscomplexobj(part.values) for part in samples) else float
    found = _by_block(samples, cells, dtype) if samples else []
    if not found:
        raise MeshError("The field has no values on the cells of the mesh, as when it is given on edges alone.")
    degree = max(_degree(block.cell, values.shape[1]) for block, values in found)
    width = cells.shapes[-1].polynomial_count(degree)
    for block in cells.blocks if cells.dim == 1 else ():
        if width == block.nodes.shape[1] > 2:
            x = cells.points[block.nodes, 0]
            if (1e-3 * np.abs(x[:, 1] - x[:, 0]) < np.abs(x - x[:, :2] @ _nodes(block.cell, degree).T).T).any():
                raise MeshError(
                    "The inner nodes of the intervals are not evenly spaced. Export the field with degree 1."
                )
    result = np.full((len(cells.corners), width, found[0][1].shape[2]), np.nan, dtype)
    for block, values in reversed(found):
        rows, corners = cells.cell_of[block.ids], cells.joined[block.corners]
        # A further copy of a cell may start at another corner.
        same = (corners == cells.corners[rows, : corners.shape[1]]).all(axis=1) | (degree == 0)
        result[rows[same][::-1]] = widened(_raised(values, block.cell, degree), width)[same][::-1]
    return result, degree


def _by_block(samples: list[Samples], cells: Cells, dtype: type) -> list[tuple[Block, Array]]:
    """Cells of one shape, each time with their (cells, values a cell, components)."""
    if samples[0].values.ndim == 2:
        on_points: Array = np.full((len(cells.points), samples[0].values.shape[1]), np.nan, dtype)
        for part in samples:
            on_points[part.rows] = part.values
        found = [(block, on_points[block.nodes]) for block in cells.blocks]
        if all(np.isnan(values[:, block.cell.vertex_count :]).all() for block, values in found):  # as a pressure may be
            return [(block, values[:, : block.cell.vertex_count]) for block, values in found]
        return found
    owner, place, found = np.full(len(cells.cell_of), -1), np.zeros(len(cells.cell_of), int), []
    for index, block in enumerate(cells.blocks):
        owner[block.ids], place[block.ids] = index, np.arange(len(block.ids))
    for part in samples:
        for index, chosen in split_by(owner[part.rows]):
            if index >= 0:
                values, columns = part.values[chosen], cells.columns[index]
                if columns and values.shape[1] > 1:
                    values = values[:, [column for column in columns if column < values.shape[1]]]
                found.append((cells.blocks[index].some(place[part.rows[chosen]]), values))
    return found


def _shaped(values: Array, dim: int) -> tuple[Array, tuple[int, ...]]:
    """The values less the zeros that fill a vector or a matrix up to 3D, and their shape, in which a matrix is flat."""
    count = values.shape[2]
    if count not in (3, 9):
        return values, (count,) * (count > 1)
    shape: tuple[int, ...] = (3,) * (1 + (count == 9))
    values = values.reshape(*values.shape[:2], *shape)
    used = np.argwhere(np.nan_to_num(values).any(axis=(0, 1)))
    size = max(dim, int(used.max(initial=0)) + 1)
    values = values[..., :size] if count == 3 else values[..., :size, :size]
    return values.reshape(*values.shape[:2], -1), (size ** len(shape),)


def on_own_mesh(data: Data, cells: Cells, mesh: Mesh, name: str) -> Function:
    """The Function on the mesh that was built of these cells."""
    topology, (values, degree) = mesh.topology, _cellwise(data, cells)
    values, shape = _shaped(values, mesh.space_dim)
    found = []
    for cell, span in topology.blocks:
        rows = topology.cell_order[span]
        ranks = topology.vertex_rank[mesh.cells[rows, : cell.vertex_count]]
        corners = np.argsort(ranks, axis=1) if cell.is_simplex else np.indices(ranks.shape)[1]
        found.append(_turned(values[rows, : cell.polynomial_count(degree)], cell, corners))
    return _function(mesh, found, shape, data.discontinuous, name)


def on_given_mesh(data: Data, cells: Cells, mesh: Mesh, name: str) -> Function:
    """The Function on a mesh whose cells are among these, or were cut into them by `write`."""
    if cells.dim != mesh.dim:
        raise MeshError(f"The file's cells have the dimension {cells.dim}, and those of the mesh {mesh.dim}.")
    if cells.points.shape[1] != mesh.space_dim:
        raise MeshError(f"Of the file and the mesh, one lies in the xy plane and one in space. {_NOT_THERE}")
    values, degree = _cellwise(data, cells)
    values, shape = _shaped(values, mesh.space_dim)
    middles = cells.midpoints()
    for scale in dict.fromkeys([getattr(mesh, "_scale", 1.0), 1.0]):  # the file may be the mesh's source, or come of it
        given = {
            cell: _Given(
                scale * cells.points[cells.corners[rows, : cell.vertex_count]],
                None if middles is None else scale * middles[rows, : len(cell.outline)],
                values[rows, : cell.polynomial_count(degree)],
            )
            for cell, rows in by_shape(cells.corners, cells.dim)
        }
        found, place = _same_cells(mesh, given)
        if not found and degree == 1:
            found = _same_vertices(mesh, scale * cells.points, cells.corners, values)
        if not found and all(block.nodes.shape[1] == block.cell.polynomial_count(2) for block in cells.blocks):
            found = _whole_cells(mesh, given)
        if found:
            return _function(mesh, found, shape, data.discontinuous, name)
    low, high = (format_point(extreme(cells.points[cells.corners], axis=(0, 1))) for extreme in (np.min, np.max))
    raise MeshError(
        f"The mesh is not that of the file, whose {len(cells.corners)} cells reach from {low} to {high}: the one at "
        f"{format_point(place)} is not among them, or is curved differently. {_NOT_THERE}"
    )


def _turned(values: Array, cell: ReferenceCell, corners: Array) -> _Local:
    """Values at the nodes of cells whose corners are taken in this (cells, corners) order."""
    nodes, result = _nodes(cell, _degree(cell, values.shape[1])), np.empty_like(values)
    for order, rows in alike(corners.T):
        result[rows] = values[rows][:, np.abs(nodes[:, None] - nodes[None, :, order]).sum(axis=2).argmin(axis=1)]
    return _Local.at_nodes(result, cell)


def _same_cells(mesh: Mesh, given: dict[ReferenceCell, _Given]) -> tuple[list[_Local], Array]:
    """The values on each of the topology's blocks, or else none and the centre of a cell that the file lacks."""
    found = []
    for block in mesh.topology.blocks:
        cell, ours = block.cell, mesh.geometry.corners(block).T
        centres, radius = ours.mean(axis=1), reach(ours)
        if cell not in given:
            return [], centres[0]
        theirs, middles, values = given[cell]
        rows = nearest(theirs.mean(axis=1), centres)[1]
        misses, corners = _nearest_in_cell(ours, theirs[rows])
        if (misses <= radius).all() and values.shape[1] > cell.vertex_count and middles is not None:
            chosen = mesh.topology.cell_order[block.span]
            own = chord_middles(mesh.points, mesh.cells, mesh.dim) if mesh.midpoints is None else mesh.midpoints
            misses = _nearest_in_cell(own[chosen, : len(cell.outline)], middles[rows])[0]
        if (misses > radius).any():
            return [], centres[(misses > radius).argmax()]
        found.append(_turned(values[rows], cell, corners))
    return found, centres[0]


def _nearest_in_cell(ours: Array, theirs: Array) -> tuple[Array, Array]:
    """For (cells, nodes, space) positions: by how much each cell's worst node is missed, and their node for each."""
    misses, places = np.zeros(len(ours)), np.empty(ours.shape[:2], np.intp)
    for node in range(ours.shape[1]):
        distances = np.linalg.norm(theirs - ours[:, node, None], axis=2)
        misses, places[:, node] = np.maximum(misses, distances.min(axis=1)), distances.argmin(axis=1)
    return misses, places


def _same_vertices(mesh: Mesh, points: Array, corners: Array, values: Array) -> list[_Local]:
    """For values on the same vertices, which the file joins into other cells."""
    topology = mesh.topology
    used, on_points = np.unique(corners), np.zeros((len(points), values.shape[2]), values.dtype)
    on_points[corners] = values
    if len(used) != topology.vertex_count or not np.array_equal(on_points[corners], values):
        return []
    distances, found = nearest(points[used], topology.coordinates.T)
    vertices, radius = topology.cells.T, reach(topology.coordinates[:, topology.cells].T)
    if len(np.unique(found)) < len(used) or (distances[vertices].max(axis=1) > radius).any():
        return []
    values = on_points[used[found]]
    return [_Local.at_nodes(values[vertices[span, : cell.vertex_count]], cell) for cell, span in topology.blocks]


def _whole_cells(mesh: Mesh, given: dict[ReferenceCell, _Given]) -> list[_Local]:
    """Where each edge was cut into n quadratic cells, as `write` does to show the degree n + 1."""
    pieces = round((sum(len(part.corners) for part in given.values()) / len(mesh.cells)) ** (1 / mesh.dim))
    steps, found = 2 * pieces, []
    for cell, span in mesh.topology.blocks:
        count = span.stop - span.start
        if not 2 <= pieces < _HIGHEST or cell not in given or count * pieces**mesh.dim != len(given[cell].corners):
            return []
        theirs, middles, values = given[cell]
        x = np.concatenate([theirs, theirs.mean(axis=1, keepdims=True) if middles is None else middles], axis=1)
        tabulate = polynomials(cell, 2).tabulate
        centres = np.linalg.solve(tabulate(cell.vertices @ _nodes(cell, 2).T).T, tabulate(cell.centroid)) @ x
        owners, reference = mesh.locator.locate(x.reshape(-1, x.shape[2]).T, np.repeat(centres, x.shape[1], axis=0).T)
        owners, indices = owners - span.start, np.round(steps * reference)
        if owners.min() < 0 or owners.max() >= count or np.abs(steps * reference - indices).max() > 1e-3:
            return []
        if (np.bincount(owners, minlength=count) != len(owners) // count).any():
            return []
        lattice, places = np.unique(indices.T, axis=0, return_inverse=True)
        flat = _raised(values, cell, 2).reshape(len(owners), -1)
        result = np.full((count, len(lattice), values.shape[2]), np.nan, values.dtype)
        result[owners, places.ravel()] = flat
        if (np.abs(result[owners, places.ravel()] - flat) > _FIT * np.abs(result).max(axis=(1, 2))[owners, None]).any():
            return []
        found.append(_Local(result, lattice.T / steps, pieces + 1 if values.shape[1] > 1 else 0))
    return found


def _coefficients(cell: ReferenceCell, found: _Local) -> Array:
    """(cells, functions, components): those of the polynomials that have these samples."""
    table = polynomials(cell, found.degree).tabulate(found.reference)
    inverse = np.linalg.pinv(table)
    if np.abs(inverse - np.round(inverse)).max() < 1e-12:  # the samples are the coefficients, to the last bit
        inverse = np.round(inverse)
    local, sizes = inverse @ found.values, np.abs(found.values).max(axis=(1, 2), keepdims=True)
    if table.shape[0] > table.shape[1] and (np.abs(table @ local - found.values) > _FIT * sizes).any():
        raise MeshError(f"The file's mesh is finer, and the field is no polynomial on this one's cells. {_NOT_THERE}")
    return local


def _function(mesh: Mesh, found: list[_Local], shape: tuple[int, ...], discontinuous: bool, name: str) -> Function:
    """The Function with these values. It is DG if they jump."""
    sizes = np.concatenate([np.abs(part.values).max(axis=(1, 2)) for part in found])
    if (bad := ~np.isfinite(sizes)).any():
        raise MeshError(
            f"The field {name!r} is missing, NaN or infinite on {bad.sum()} of the {len(sizes)} cells, as on the one "
            f"at {format_point(mesh.geometry.centroids[:, bad.argmax()])}. Give as mesh= one that has only the others."
        )
    shapes, degree = mesh.topology.shapes, found[0].degree
    width = shapes[-1].polynomial_count(degree)
    local = np.concatenate([widened(_coefficients(*pair), width) for pair in zip(shapes, found, strict=True)])
    tolerance = _FIT if found[-1].values.shape[1] > width else _ROUNDING
    for family in ("DG",) if discontinuous or not degree else ("P", "DG"):
        space = FunctionSpace(mesh, family, degree)
        unknowns = cast(ElementBasis, space.basis).unknowns.T
        columns, around = np.empty((space.dim, local.shape[2]), local.dtype), np.zeros(space.dim)
        columns[unknowns] = local
        np.maximum.at(around, unknowns.ravel(), np.repeat(sizes, unknowns.shape[1]))
        if (np.abs(columns[unknowns] - local).max(axis=2) <= tolerance * around[unknowns]).all():
            break
    if shape:
        space = VectorFunctionSpace(mesh, family, degree, local.shape[2])
    return Function(space, columns.T.ravel(), name=name)
