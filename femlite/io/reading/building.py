"""From the contents of a file to a mesh with named parts."""

from __future__ import annotations

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import UNMARKED, Block, Contents, Label
from femlite.io.reading.shapes import DIMENSIONS
from femlite.mesh.mesh import Mesh
from femlite.mesh.midpoints import chord_middles, outline_ends
from femlite.mesh.parts import name_and_number
from femlite.mesh.topology import edge_keys
from femlite.support.arrays import Array, format_point, read_only
from femlite.support.indexing import distinct

_NO_SURFACE = (
    "If this is a 2D model, it was saved without its surface: in gmsh, add a Physical Surface, mesh in 2D and save "
    "again. A file of facet tags goes in read_mesh(mesh_file, tags=this_file). A 1D mesh must lie along the x axis."
)
_NO_VOLUME = (
    "If this is a 3D model, it was saved without its volume: in gmsh, add a Physical Volume, mesh in 3D and save "
    "again. A file of facet tags goes in read_mesh(mesh_file, tags=this_file)."
)
_NOUNS = ("points", "edges", "faces")


class FileMesh(Mesh):
    """A mesh that knows the file's number for each row of its `points` and `cells`."""

    point_numbers: Array
    cell_numbers: Array
    _scale = 1.0  # of the file's coordinates
    _warns_of_seams = False  # read_mesh looks for every kind of seam, and names the file


class Cells:
    """The elements of the highest dimension, each once."""

    def __init__(self, contents: Contents) -> None:
        self.dim = _dimension(contents)
        self.blocks = contents.cell_blocks()
        self.points = _flat_points(contents, self.blocks, self.dim)
        self.joined = np.arange(len(self.points)) if contents.joined is None else contents.joined
        corners = self.joined[np.concatenate([block.nodes[:, : self.dim + 1] for block in self.blocks])]
        self.kept, self.cell_of = _distinct(corners)
        self.corners = corners[self.kept]  # (cells, dim + 1), as positions in the points

    def midpoints(self) -> Array | None:
        """(cells, edges a cell, dim) for triangles or tetrahedra of which some are quadratic."""
        if self.dim == 1 or all(block.nodes.shape[1] == self.dim + 1 for block in self.blocks):
            return None
        tables = [self.joined[block.nodes] for block in self.blocks]
        return np.concatenate([_midpoints(self.points, nodes) for nodes in tables])[self.kept]


def build_mesh(contents: Contents, cells: Cells, scale: float = 1.0) -> FileMesh:
    """The cells on the points that they use, with the parts."""
    dim, blocks, cell_of, midpoints = cells.dim, cells.blocks, cells.cell_of, cells.midpoints()
    used = np.zeros(len(cells.points), bool)
    used[cells.corners] = True
    vertex_of = np.where(used, np.cumsum(used) - 1, -1)[cells.joined]
    points, midpoints = scale * cells.points[used], None if midpoints is None else scale * midpoints
    if 0 < (extent := np.ptp(points, axis=0).max()) < 1e-100 or not np.abs(points).max() < 1e100:
        raise MeshError(f"The mesh is {extent:.3g} across, which is too extreme to compute with. Check scale=.")
    mesh = FileMesh(points, vertex_of[cells.corners], midpoints=midpoints)
    mesh.point_numbers = read_only(contents.point_numbers[used])
    mesh.cell_numbers = read_only(np.concatenate([block.numbers for block in blocks])[cells.kept])
    mesh._scale = scale

    members = np.full((contents.element_count, dim), -1)  # each element as a cell, or else by its vertices
    members[np.concatenate([block.ids for block in blocks]), 0] = cell_of
    for block in contents.blocks:
        if (size := DIMENSIONS[block.shape] + 1) <= dim:
            members[block.ids, :size] = vertex_of[block.nodes[:, :size]]
    for label in sorted(contents.groups, key=lambda label: (-label.dim, label.number or 0)):
        if label.name == UNMARKED:
            continue
        ids = np.concatenate([np.zeros(0, int), *contents.groups[label]])
        if label.dim == dim:
            mesh.parts.add(dim, members[ids, 0], label.name, label.number)
        elif label.dim < dim:
            _add_if_meshed(mesh, label, members[ids, : label.dim + 1], contents.doubts)
    if dim == 3:
        _report_loose(mesh, contents, members)
    for key, nodes in contents.node_sets.items():
        if not any(label.dim < dim and key in label[1:] for label in contents.groups):
            label = key if isinstance(key, Label) else Label(0, *name_and_number(key))
            members = vertex_of[listed := np.concatenate(nodes)]
            _add_node_set(mesh, label, np.setdiff1d(members, -1), vertex_of[_edges_passed_over(cells, listed)])
            if label.name and len(members) and members.max() < 0:
                contents.doubts.append(
                    f"The node set {label.name!r} holds no corner of any cell, and is left out. For a load or a value "
                    "there, use its coordinates."
                )
    return mesh


def _dimension(contents: Contents) -> int:
    shapes = {block.shape for block in contents.blocks}
    if "tetrahedron" in shapes:
        return 3
    if "triangle" in shapes:
        if contents.model_dim > 2:
            contents.doubts.append(
                f"The file holds triangles but no tetrahedra, though its model has a volume. It is read as a 2D mesh; "
                f"if that is meant, remove the volume from the model. {_NO_VOLUME}"
            )
        return 2
    if "line" not in shapes:
        raise MeshError(
            "The file holds no cells. Generate the mesh before saving it; in gmsh, give the model a Physical Surface "
            "or a Physical Volume."
        )
    if contents.model_dim > 2:
        raise MeshError(f"The file holds lines but no tetrahedra, though its model has a volume. {_NO_VOLUME}")
    if contents.model_dim > 1:
        raise MeshError(f"The file holds lines but no triangles, though its model has a surface. {_NO_SURFACE}")
    return 1


def _flat_points(contents: Contents, blocks: list[Block], dim: int) -> Array:
    """The first `dim` coordinates of the points; the others must be constant over the cells."""
    points = contents.points
    if (bad := ~(np.abs(points) < 1e100).all(axis=1)).any():
        raise MeshError(
            f"Node {contents.point_numbers[bad.argmax()]} is at {format_point(points[bad.argmax()])}. Coordinates "
            "must be finite, not NaN, and below 1e100: repair the geometry and mesh it again."
        )
    if points.shape[1] < dim:
        raise MeshError("The points have too few coordinates for the cells. Export the mesh again, with all of them.")
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block.nodes] = True
    extent = np.ptp(points[used], axis=0)
    uneven = (extent[dim:] > 1e-9 * extent.max() + 1e-15 * np.abs(points[used][0, dim:])).any()
    if uneven and extent[dim:].max() < 1e-6 * extent.max():  # single precision, unless it tilts a small cell
        spans = np.concatenate([np.ptp(points[block.nodes], axis=1) for block in blocks])
        uneven = (spans[:, dim:].max(axis=1) > 1e-4 * spans.max(axis=1)).any()
    if uneven:
        if dim == 1:
            raise MeshError(f"The file holds lines but no triangles, and the lines leave the x axis. {_NO_SURFACE}")
        raise MeshError(
            f"The triangles form a surface in 3D: z varies by {extent[2:].max():.3g}. femlite does not solve on "
            f"surfaces: if this one is flat, turn the model until z is constant, and mesh it again. {_NO_VOLUME}"
        )
    return points[:, :dim]


def _distinct(corners: Array) -> tuple[Array, Array]:
    """The rows that are a cell's first copy, and the cell of every row."""
    first, copy_of = distinct(list(np.sort(corners, axis=1).T), [corners.max() + 1] * corners.shape[1])
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first)[copy_of]


def _midpoints(points: Array, nodes: Array) -> Array:
    corners = points.shape[1] + 1
    return points[nodes[:, corners:]] if nodes.shape[1] > corners else chord_middles(points, nodes, corners - 1)


def _are_meshed(mesh: Mesh, vertices: Array) -> Array:
    """Whether each row is a vertex, an edge or a face of some cell."""
    meshed = vertices.min(axis=1) >= 0
    meshed[meshed] = mesh.topology.find(vertices[meshed]) >= 0
    return meshed


def _report_loose(mesh: Mesh, contents: Contents, members: Array) -> None:
    """Shells and beams beside a solid are lost. Those in a group are reported with it."""
    grouped = np.zeros(contents.element_count, bool)
    for parts in contents.groups.values():
        for ids in parts:
            grouped[ids] = True
    for shape, noun in (("triangle", "face"), ("line", "edge")):
        ids = np.concatenate([np.zeros(0, int), *(block.ids for block in contents.blocks if block.shape == shape)])
        vertices = members[ids[~grouped[ids]], : DIMENSIONS[shape] + 1]
        if len(vertices) and (count := np.count_nonzero(~_are_meshed(mesh, vertices))):
            contents.doubts.append(
                f"{count} {shape}s are no {noun} of any tetrahedron, and are left out: femlite has no shells or beams. "
                "If they belong to a volume, check that it was meshed and saved."
            )


def _add_if_meshed(mesh: Mesh, label: Label, vertices: Array, doubts: list[str]) -> None:
    """Add a group of faces, edges or points, less those that belong to no cell."""
    meshed = _are_meshed(mesh, vertices)
    mesh.parts.add(label.dim, vertices[meshed], label.name, label.number)
    # Some formats number every point of the geometry, such as the centre of an arc.
    if not meshed.all() and (label.dim or label.name or meshed.any()):
        body = "volume" if mesh.dim == 3 else "surface"
        doubts.append(
            f"{np.count_nonzero(~meshed)} of the {len(meshed)} {_NOUNS[label.dim]} in the group "
            f"{label.name or label.number!r} belong to no cell and are left out of it. Embed them in the {body} "
            f"before meshing, and check that every {body} was saved."
        )


def _edges_passed_over(cells: Cells, nodes: Array) -> Array:
    """(edges, 2): those of a solid whose ends are in a set and whose midside node is not, though others are.

    Where two walls meet, a face of a third may have all its corners on them, and only this tells it apart.
    """
    listed, found = np.zeros(len(cells.points), bool), [np.zeros((0, 2), int)]
    listed[nodes] = True
    for block in cells.blocks if cells.dim == 3 else ():
        corners, middles = np.split(block.nodes, [cells.dim + 1], axis=1)
        if listed[middles].any():
            near = np.flatnonzero(listed[corners].any(axis=1))
            ends = outline_ends(corners[near])
            found.append(ends[listed[ends].all(axis=2) & ~listed[middles[near]]])
    return np.concatenate(found)


def _add_node_set(mesh: Mesh, label: Label, vertices: Array, gaps: Array) -> None:
    """Add a set of nodes as faces, edges or points, unless it only lists the vertices of the region of that name."""
    key = label.name or label.number or 0
    cells = [part.members for part in mesh.parts if part.dim == mesh.dim and part.answers_to(key)]
    if len(vertices) and not any(np.array_equal(vertices, np.unique(mesh.cells[region])) for region in cells):
        members = _traced(mesh, vertices, gaps)
        mesh.parts.add(members.shape[1] - 1, members, label.name, label.number)


def _traced(mesh: Mesh, vertices: Array, gaps: Array) -> Array:
    """The faces or edges that a set of vertices traces, or the vertices if they are scattered or fill cells.

    A condition on the vertices alone would leave the other unknowns of those faces and edges free. Nothing that
    has one of the edges `gaps` is taken.
    """
    topology = mesh.topology
    chosen = np.zeros(topology.vertex_count, bool)
    chosen[topology.vertex_rank[vertices]] = True

    def spanned(dim: int, among: Array | bool = True) -> Array:
        table = topology.entities(dim).vertices
        rows = topology.vertex_order[table[:, chosen[table].all(axis=0) & among].T]
        return rows[~np.isin(edge_keys(outline_ends(rows)), edge_keys(gaps)).any(axis=1)]

    for dim in range(mesh.dim - 1, 0, -1):
        if dim == mesh.dim - 1 and len(np.unique(outer := spanned(dim, topology.on_boundary))) == len(vertices):
            return outer
        if len(np.unique(inner := spanned(dim))) == len(vertices) and not len(spanned(dim + 1)):
            return inner
    return vertices[:, None]
