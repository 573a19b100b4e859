"""From the contents of a file to a mesh with named parts."""

from __future__ import annotations

import re
from itertools import combinations

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.cells import NO_VOLUME, Cells
from femlite.io.reading.collapsed import true_faces
from femlite.io.reading.contents import UNMARKED, Contents, Label
from femlite.io.reading.shapes import SHAPES, vertex_sets
from femlite.mesh.mesh import Mesh
from femlite.mesh.parts import name_and_number
from femlite.mesh.rows import vertex_counts, widened
from femlite.mesh.topology import edge_keys
from femlite.support.arrays import Array, read_only

_NOUNS = ("points", "edges", "faces")


class FileMesh(Mesh):
    """A mesh that knows the file's number for each row of its `points` and `cells`."""

    point_numbers: Array
    cell_numbers: Array
    _scale = 1.0  # of the file's coordinates
    _warns_of_seams = False  # read_mesh looks for every kind of seam, and names the file


def build_mesh(contents: Contents, cells: Cells, scale: float = 1.0) -> FileMesh:
    """The cells on the points that they use, with the parts."""
    dim, used = cells.dim, np.zeros(len(cells.points), bool)
    used[cells.corners] = True
    vertex_of = np.where(used, np.cumsum(used) - 1, -1)[cells.joined]
    mesh = _checked_mesh(cells, scale * cells.points[used], vertex_of[cells.corners], scale)
    mesh.point_numbers, mesh.cell_numbers = read_only(contents.point_numbers[used]), read_only(cells.numbers)
    mesh._scale = scale

    lower = [block for block in contents.blocks if block.dim < dim]
    width = max((block.cell.vertex_count for block in lower), default=1)
    members = np.full((contents.element_count, max(width, dim)), -1)  # the vertices of faces, edges and points
    for block in lower:
        members[block.ids] = widened(true_faces(vertex_of[block.corners]), members.shape[1])
    for label in sorted(contents.groups, key=lambda label: (-label.dim, label.number or 0)):
        if label.name == UNMARKED:
            continue
        ids = np.concatenate([np.zeros(0, int), *contents.groups[label]])
        if label.dim == dim:
            mesh.parts.add(dim, cells.cell_of[ids], label.name, label.number)
        elif label.dim < dim:
            rows = members[ids, : 2**label.dim]
            if any(cells.columns):  # some sides of a collapsed cell have no size
                rows = rows[(rows.min(axis=1) < 0) | (vertex_counts(vertex_sets(rows)) > label.dim)]
            _add_if_meshed(mesh, label, rows, contents.doubts)
    if mesh.space_dim == 3:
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


def _checked_mesh(cells: Cells, points: Array, corners: Array, scale: float) -> FileMesh:
    """A cell that is refused goes by the file's number for it."""
    if 0 < (extent := np.ptp(points, axis=0).max()) < 1e-100 or not np.abs(points).max() < 1e100:
        raise MeshError(f"The mesh is {extent:.3g} across, which is too extreme to compute with. Check scale=.")
    midpoints = cells.midpoints()
    try:
        return FileMesh(
            points, corners, cells.shapes[-1].name, midpoints=None if midpoints is None else scale * midpoints
        )
    except MeshError as error:
        text = re.sub(r"^Cell (\d+)", lambda found: f"Cell {cells.numbers[int(found[1])]} of the file", str(error))
        text = re.sub("List it.*", "Merge any equal nodes, or repair the geometry and mesh again.", text)
        raise MeshError(text + f" {NO_VOLUME}" * ("branch" in text)) from None


def _are_meshed(mesh: Mesh, vertices: Array) -> Array:
    """Whether each row is a vertex, an edge or a face of some cell."""
    meshed = vertices.min(axis=1) >= 0
    meshed[meshed] = mesh.topology.find(vertices[meshed]) >= 0
    return meshed


def _report_loose(mesh: Mesh, contents: Contents, members: Array) -> None:
    """Shells and beams beside a solid, and beams beside a surface, are lost. Those in a group are reported with it."""
    grouped = np.zeros(contents.element_count, bool)
    for parts in contents.groups.values():
        for ids in parts:
            grouped[ids] = True
    owner = mesh.topology.shapes[0].name if len(mesh.topology.shapes) == 1 else "cell"
    for shape in ("triangle", "quad", "line") if mesh.dim == 3 else ("line",):
        ids = np.concatenate([np.zeros(0, int), *(block.ids for block in contents.blocks if block.shape == shape)])
        vertices = members[ids[~grouped[ids]], : SHAPES[shape].vertex_count]
        if len(vertices) and (count := np.count_nonzero(~_are_meshed(mesh, vertices))):
            lost = "lines are no edge" if shape == "line" else f"{SHAPES[shape].plural} are no face"
            contents.doubts.append(
                f"{count} {lost} of any {owner}, and are left out: a mesh has cells of one dimension, with no shells "
                f"or beams beside them. If they belong to a {'volume' if mesh.dim == 3 else 'surface'}, check that it "
                "was meshed and saved."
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
        edges = np.array(block.cell.outline[: len(block.cell.edges)])
        middles = block.nodes[:, block.cell.vertex_count :][:, : len(edges)]
        if listed[middles].any():
            near = np.flatnonzero(listed[block.corners].any(axis=1))
            ends = block.nodes[near][:, edges]
            found.append(ends[listed[ends].all(axis=2) & ~listed[middles[near]]])
    return np.concatenate(found)


def _add_node_set(mesh: Mesh, label: Label, vertices: Array, gaps: Array) -> None:
    """Add a set of nodes as faces, edges or points, unless it only lists the vertices of the region of that name."""
    key = label.name or label.number or 0
    cells = [part.members for part in mesh.parts if part.dim == mesh.dim and part.answers_to(key)]
    if len(vertices) and not any(np.array_equal(vertices, np.unique(mesh.cells[region])) for region in cells):
        members = _traced(mesh, vertices, gaps)
        mesh.parts.add(min(members.shape[1] - 1, 2), members, label.name, label.number)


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
        pairs = rows[:, list(combinations(range(len(table)), 2))]
        return rows[~np.isin(edge_keys(pairs), edge_keys(gaps)).any(axis=1)]

    for dim in range(mesh.dim - 1, 0, -1):
        if dim == mesh.dim - 1 and len(np.unique(outer := spanned(dim, topology.on_boundary))) == len(vertices):
            return outer
        if len(np.unique(inner := spanned(dim))) == len(vertices) and not len(spanned(dim + 1)):
            return inner
    return vertices[:, None]
