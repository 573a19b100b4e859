"""The checks that every mesh passes when it is made."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from femlite.errors import MeshError, warn
from femlite.mesh.points import CellPoints
from femlite.mesh.rows import ascending, centroids, runs_backwards, sides, vertex_counts, widened
from femlite.mesh.topology import Block, edge_keys
from femlite.reference.cells import ReferenceCell
from femlite.reference.coordinates import cross_of, determinant
from femlite.support.arrays import BLOCK, Array, format_point, slices

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

_AS_SURFACE = "If these are the quadrilaterals of a surface, pass cell='quadrilateral'."
_UNTANGLE = "List its vertices in VTK's order, round each quadrilateral in turn, and keep every corner below 180°."
_ASKEW = np.array([0.5403023059, 0.8414709848, 0.3183098862])  # no two edges are likely to be mirrored in it


def check_cells(mesh: Mesh, seams: bool, named: bool = True) -> None:
    """Refuse cells without size, tangled ones and those on top of their neighbours; warn of seams.

    Unless the shape was `named`, tetrahedra may have been meant as quadrilaterals.
    """
    geometry, topology = mesh.geometry, mesh.topology
    guessed = not named and mesh.dim == 3 and topology.is_simplicial
    if guessed and geometry.flat.all():
        _refuse(mesh, geometry.flat, "has zero volume", _AS_SURFACE)
    if not topology.is_simplicial:
        _check_corners(mesh)
    _refuse(mesh, geometry.flat, f"has zero {topology.shapes[0].measure}", "Remove it, or merge its equal points.")
    if not geometry.is_affine:
        folded = _folded(mesh)
        _refuse(mesh, folded & ~geometry.curved, "is tangled or not convex", _UNTANGLE)
    boundary = _check_sheets(mesh) if mesh.is_surface else _check_overlaps(mesh)
    if guessed and len(boundary) == 4 * len(mesh.cells) and topology.entities(1).vertices.size < 10 * len(mesh.cells):
        warn(f"No two of these tetrahedra share a face, though many share edges. {_AS_SURFACE}")
    elif seams and mesh.dim == 2:
        _report_hanging_nodes(mesh, topology.facets.vertices[:, boundary])
    elif seams and mesh.dim == 3:
        _report_unmatched_faces(mesh, topology.facets.vertices[:, boundary])
    if not geometry.is_affine:
        _refuse(mesh, folded, "is curved so much that it folds over", "Use smaller cells along the curve.")


def sides_taken(mesh: Mesh, block: Block, width: int) -> Array:
    """(width, cells): the side of each of its facets that a cell takes up. Neighbours take opposite ones."""
    cell, span = block
    positive = (mesh.geometry.determinant[span] > 0) ^ cell.facet_turns[:, None]
    if not cell.is_simplex:
        positive ^= [runs_backwards(mesh.topology.facet_orders(span, cell, k)) for k in range(len(cell.facets))]
    return widened(positive, width, axis=0)


def _check_corners(mesh: Mesh) -> None:
    """What only cells other than simplices can have: an edge without length, or a bow-tie's centre without size."""
    geometry, advice = mesh.geometry, "List it as the smaller shape that it is, with each vertex once."
    if geometry.is_affine:
        return
    collapsed = geometry.edge_lengths.min(axis=0) <= 1e-14 * geometry.edge_lengths.max(axis=0)
    _refuse(mesh, collapsed & ~geometry.flat, "has an edge of zero length", advice)
    _refuse(mesh, geometry.flat & geometry.warped & ~collapsed, "is flat or tangled", _UNTANGLE)


def _folded(mesh: Mesh) -> Array:
    """Which cells have a Jacobian that changes its sign.

    In all but simplices it has a high degree, and can dip between the samples. Where it nears zero, more are taken.
    """
    geometry, folded = mesh.geometry, np.zeros(len(mesh.cells), bool)
    for cell, span in mesh.topology.blocks:
        for curved in (False, True):
            steps = (6 if cell.is_simplex else 4) if curved else cell.dim - 1
            cells = span.start + np.flatnonzero(geometry.warped[span] & (geometry.curved[span] == curved))
            least, most = _jacobian_range(mesh, cell, cells, steps)
            for share, finer in () if cell.is_simplex or steps == 1 else ((0.12 if curved else 0.03, 8), (0.03, 16)):
                doubtful = (least >= -1e-9) & (least < share * most)
                least[doubtful] = _jacobian_range(mesh, cell, cells[doubtful], finer)[0]
            folded[cells] = least < -1e-9
    return folded


def _jacobian_range(mesh: Mesh, cell: ReferenceCell, cells: Array, steps: int) -> Array:
    """(2, cells): the least and the greatest determinant on a lattice, relative to that of the cell as a whole."""
    geometry, found = mesh.geometry, np.empty((2, len(cells)))
    for part in slices(len(cells), max(2 * BLOCK // (steps + 1) ** cell.dim, 1)):
        some = cells[part]
        jacobian, size = CellPoints(mesh, some, cell.lattice(steps) / steps).jacobian, geometry.determinant[some]
        if mesh.is_surface:
            ratio = (cross_of(jacobian) * cross_of(geometry.jacobian[..., None, some]) / size).sum(axis=0) / size
        else:
            ratio = determinant(jacobian) / size
        found[:, part] = ratio.min(axis=0), ratio.max(axis=0)
    return found


def _check_overlaps(mesh: Mesh) -> Array:
    """Returns the facets of the boundary."""
    topology = mesh.topology

    def claims(block: Block, width: int) -> Array:
        return 2 * topology.facets.of_cells[:width, block.span].astype(np.intp) + sides_taken(mesh, block, width)

    taken = np.zeros(2 * topology.facets.vertices.shape[1], bool)
    for block in topology.batches(BLOCK // 2):
        taken[claims(block, len(block.cell.facets))] = True
    if np.count_nonzero(taken) < sum(len(cell.facets) * (span.stop - span.start) for cell, span in topology.blocks):
        claimed = np.hstack([claims(block, len(topology.facets.of_cells)) for block in topology.blocks])
        overlapping = np.bincount(claimed.ravel()[topology.slots(mesh.dim - 1)])[claimed].max(axis=0) > 1
        _refuse(mesh, overlapping, "overlaps a neighbour", "Remove repeated cells, and untangle folded ones.")
    return np.flatnonzero(taken[::2] != taken[1::2])


def _check_sheets(mesh: Mesh) -> Array:
    """The same for a surface, whose cells may meet at any angle, but only in twos."""
    topology, edges = mesh.topology, mesh.topology.facets.of_cells
    twins = np.zeros(len(mesh.cells), bool)
    first, second = topology.facet_sides[:, ~topology.on_boundary] % len(mesh.cells)
    corners = ascending(topology.cells)
    twins[first[(corners[:, first] == corners[:, second]).all(axis=0)]] = True
    _refuse(mesh, twins, "overlaps a neighbour", "Remove repeated cells.")
    crowded = np.bincount(edges.ravel()[topology.slots(1)])[edges].max(axis=0) > 2
    advice = "A surface must not branch: mesh one sheet of it, or the solid. Remove any repeated cells."
    _refuse(mesh, crowded, "shares an edge with two or more other cells", advice)
    return topology.boundary_facets


def _report_hanging_nodes(mesh: Mesh, ends: Array) -> None:
    """An edge with a node hanging on it, and the pieces of that edge, all pass for boundary and leave its ends alike.

    The two faces of a slit do so too, but they are the only boundary edges at its tip.
    """
    start, stop = ends.ravel(), ends[::-1].ravel()
    crowded = np.bincount(start)[start] > 2
    start, stop, x = start[crowded], stop[crowded], mesh.topology.coordinates
    steps = x[:, stop] - x[:, start]
    lengths = np.hypot.reduce(steps)
    steps /= lengths
    order = np.lexsort([_ASKEW[: len(x)] @ steps, start])
    first, second = order[:-1], order[1:]
    ratio, parallel = lengths[second] / lengths[first], np.hypot.reduce(steps[:, second] - steps[:, first]) < 1e-6
    if (hanging := (start[first] == start[second]) & parallel & (np.abs(ratio - 1) > 1e-6)).any():
        node = stop[np.where(ratio < 1, second, first)[hanging.argmax()]]
        warn(
            f"The point {format_point(x[:, node])} is a hanging node: it lies inside an edge of a cell that does not "
            "have it as a vertex. The two sides are not joined, and count as boundary. Split that cell at the point."
        )


def _report_unmatched_faces(mesh: Mesh, faces: Array) -> None:
    """Faces that cover one area in different ways all pass for boundary, and leave the edges of that area alike."""
    (ends, face), x = sides(faces.T), mesh.topology.coordinates
    order = np.argsort(keys := edge_keys(ends))
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    counts, once = np.diff(starts), order[starts[:-1]]
    order = order[np.repeat(counts > 2, counts)]
    keys, centres, (start, stop) = keys[order], centroids(x, faces[:, face[order]]), np.sort(ends[order]).T
    along, spokes = x[:, stop] - x[:, start], centres - x[:, start]
    spokes, along = spokes / np.linalg.norm(along, axis=0), along / np.linalg.norm(along, axis=0)
    normals = cross_of(np.stack([along, spokes], axis=1))
    normals /= np.linalg.norm(normals, axis=0)
    for step in range(1, counts.max(initial=0) if len(order) else 0):
        alike = (keys[step:] == keys[:-step]) & (np.abs(normals[:, step:] - normals[:, :-step]).max(axis=0) < 1e-6)
        if (unmatched := alike & (np.abs(spokes[:, step:] - spokes[:, :-step]).max(axis=0) > 1e-6)).any():
            return warn(
                f"Near {format_point(centres[:, unmatched.argmax()])}, cells meet in faces that do not match, as when "
                "neighbouring boxes are split along different diagonals or a node hangs. The two sides are not joined "
                "there, and count as boundary. Split the cells so that they share faces."
            )
    if not mesh.topology.is_simplicial:  # a face that is cut into four shares no edge with its pieces
        _report_hanging_nodes(mesh, ends[once].T)


def _refuse(mesh: Mesh, bad: Array, fault: str, advice: str) -> None:
    if bad.any():
        cell = mesh.topology.cell_order[bad].min()
        row = mesh.cells[cell, : max(vertex_counts(mesh.cells[[cell]])[0], mesh.dim + 1)]
        corners = ", ".join(format_point(point) for point in mesh.points[row])
        others = f" That holds for {bad.sum()} of the {len(bad)} cells." if bad.sum() > 1 else ""
        raise MeshError(f"Cell {cell}, with corners {corners}, {fault}.{others} {advice}")
