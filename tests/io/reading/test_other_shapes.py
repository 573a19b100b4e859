"""Quadrilaterals, prisms, hexahedra, their mixtures and surfaces, in each format.

The unit square or cube is cut into cells that are turned any way. With further nodes it is bent by a quadratic map,
which takes the face x = 0 to one that is no longer flat.
"""

from functools import cache

import h5py
import meshio
import numpy as np
import pytest
from mesh_samples import put, size
from pytest import approx
from scipy.io import netcdf_file
from shapes import EVERY, rows_of, scrambled

from femlite import *

pytestmark = pytest.mark.filterwarnings("error")

# By the dimension and the number of corners: the corners, from 1, that each further node lies between.
VTK = {
    (1, 2): "12",
    (2, 3): "12 23 31",
    (2, 4): "12 23 34 41 1234",
    (3, 4): "12 23 31 14 24 34",
    (3, 6): "12 23 31 45 56 64 14 25 36 1254 2365 3146",
    (3, 8): "12 23 34 41 56 67 78 85 15 26 37 48 1485 2376 1265 4378 1234 5678 12345678",
}
GMSH = VTK | {
    (3, 4): "12 23 31 14 34 24",
    (3, 6): "12 13 14 23 25 36 45 46 56 1254 1364 2365",
    (3, 8): "12 14 15 23 26 34 37 48 56 58 67 78 1234 1265 1485 2376 3487 5678 12345678",
}
EXODUS = VTK | {
    (3, 6): "12 23 31 14 25 36 45 56 64 1254 2365 1463",
    (3, 8): "12 23 34 41 15 26 37 48 56 67 78 85 12345678 1234 5678 1485 2376 1265 3487",
}
MED = VTK | {(3, 8): "12 23 34 41 56 67 78 85 15 26 37 48 1234 1562 2673 3784 4851 5876 12345678"}
NETGEN = {
    (1, 2): "",
    (2, 3): "23 13 12",
    (2, 4): "12 43 14 23",
    (3, 4): "12 13 14 23 24 34",
    (3, 6): "12 13 23 14 25 36 45 46 56",
    (3, 8): "12 34 41 23 56 78 85 67 15 26 37 48",
}
ABAQUS_SIDES = {
    (2, 3): "12 23 31",
    (2, 4): "12 23 34 41",
    (3, 4): "123 142 243 341",
    (3, 6): "123 465 1452 2563 3641",
    (3, 8): "1234 5876 1562 2673 3784 4851",
}
EXODUS_SIDES = ABAQUS_SIDES | {
    (3, 4): "124 234 143 132",
    (3, 6): "1254 2365 1463 132 456",
    (3, 8): "1265 2376 3487 1584 1432 5678",
}
# By the dimension and the number of nodes: the codes of gmsh and VTK, and the names in meshio and MED.
TYPES = {
    (1, 2): (1, 3, "line", "SE2"),
    (1, 3): (8, 21, "line3", "SE3"),
    (2, 3): (2, 5, "triangle", "TR3"),
    (2, 6): (9, 22, "triangle6", "TR6"),
    (2, 4): (3, 9, "quad", "QU4"),
    (2, 8): (16, 23, "quad8", "QU8"),
    (2, 9): (10, 28, "quad9", "QU9"),
    (3, 4): (4, 10, "tetra", "TE4"),
    (3, 10): (11, 24, "tetra10", "T10"),
    (3, 6): (6, 13, "wedge", "PE6"),
    (3, 15): (18, 26, "wedge15", "P15"),
    (3, 18): (13, 32, "wedge18", "P18"),
    (3, 8): (5, 12, "hexahedron", "HE8"),
    (3, 20): (17, 25, "hexahedron20", "H20"),
    (3, 27): (12, 29, "hexahedron27", "H27"),
}
PLANE, SURFACE, SOLID = "triangle+quadrilateral", "triangle+quadrilateral surface", "prism+hexahedron"
CORNERS, EDGES, ALL = 1, 2, 8  # the most corners that a node lies between


def text(rows, joint=" "):
    return "".join(joint.join(map(str, row)) + "\n" for row in rows)


def corners_of(words):
    return [[int(corner) - 1 for corner in word] for word in words.split()]


class Model:
    """Its nodes count from 1. The cells have the tags 1 and 2 in turn, and the sides on x = 0 the tag 7."""

    def __init__(self, kind, nodes):
        plain = scrambled(kind.removesuffix(" surface"), 2, distorted=False)
        self.dim, self.nodes, self.surface = plain.dim, nodes, "surface" in kind
        self.cells = [
            list(dict.fromkeys(row))
            for row in np.rint(4 * plain.points[plain.cells] @ [1, 5, 25][: self.dim]).astype(int).tolist()
        ]
        self.grid = np.indices((5,) * 3).reshape(3, -1)[::-1].T[: 5**self.dim] / 4
        x, y, z = self.grid.T
        bent = nodes != CORNERS
        self.points = np.column_stack([x + bent * y * (1 - y) / 2, y, z + bent * y**2 / 4 * (self.dim == 3)])
        if self.surface:  # turned round the y axis
            self.points = self.points @ [[0.6, 0, 0.8], [0, 1, 0], [0, 0, 0]]
        self.tags = [1 + index % 2 for index in range(len(self.cells))]
        self.numbered_points = [[number, *point] for number, point in enumerate(self.points.tolist(), 1)]
        self.values = self.points @ [1, 2, 3] + bent * y**2

    def element(self, corners, order=VTK, dim=None):
        between = [[k] for k in range(len(corners))] + corners_of(order[dim or self.dim, len(corners)])
        return [1 + sum(corners[k] for k in node) // len(node) for node in between if len(node) <= self.nodes]

    def sides(self, table=ABAQUS_SIDES, where=lambda x: not x[:, 0].any()):
        """The cell and the side, from 1, and the corners."""
        for number, cell in enumerate(self.cells, 1):
            for place, side in enumerate(corners_of(table[self.dim, len(cell)]), 1):
                if where(self.grid[corners := [cell[k] for k in side]]):
                    yield number, place, corners

    def elements(self, order=VTK):
        """The dimension, the tag and the nodes of the cells, and then of the sides."""
        cells = [(self.dim, tag, self.element(cell, order)) for cell, tag in zip(self.cells, self.tags, strict=True)]
        return cells + [(self.dim - 1, 7, self.element(side, order, self.dim - 1)) for *_, side in self.sides()]

    def blocks(self, order=VTK):
        """For each dimension and number of nodes, the tags and the nodes."""
        found = {}
        for dim, tag, nodes in self.elements(order):
            found.setdefault((dim, len(nodes)), []).append([tag, *nodes])
        return {key: (np.array(rows)[:, 0], np.array(rows)[:, 1:]) for key, rows in found.items()}

    def check(self, source, region=2, wall=7, **options):
        mesh = read_mesh(source, **options)
        assert (mesh.dim, mesh.is_surface, len(mesh.cells)) == (self.dim, self.surface, len(self.cells))
        assert size(mesh) == approx(1)  # the map shears
        y = SpatialCoordinate(mesh)[1]
        if region is not None:
            shares = [
                {3: 1 / 8, 4: 1 / 4 if self.dim == 2 else 1 / 48, 6: 1 / 16, 8: 1 / 8}[len(c)] for c in self.cells
            ]
            assert size(mesh, "dx", region) == approx(sum(shares[1::2]))
        if wall is not None:
            length = 1 if self.nodes == CORNERS else 1.25**0.5 / 2 + np.arcsinh(0.5)
            assert assemble(y * ds(wall, degree=8)) == approx(length / 2)
        return mesh

    def check_field(self, source, name="f", mesh=None):
        field = read_field(source, name, mesh)
        x = SpatialCoordinate(field.space.mesh)
        exact = sum((k + 1) * x[k] for k in range(field.space.mesh.space_dim)) + (self.nodes != CORNERS) * x[1] ** 2
        assert assemble((field - exact) ** 2 * dx) < 1e-22
        assert field.space == FunctionSpace(field.space.mesh, "P", min(self.nodes, 2))


model = cache(Model)


def models(*nodes, kinds=(PLANE, SURFACE, SOLID)):
    cases = [pytest.param(kind, count, id=f"{kind} {count}") for kind in kinds for count in nodes]
    return pytest.mark.parametrize(("kind", "nodes"), cases)


def gmsh_text(points, elements, first=1):
    rows = [[k, TYPES[dim, len(nodes)][0], 2, tag, tag, *nodes] for k, (dim, tag, nodes) in enumerate(elements, first)]
    nodes = text([k, *point] for k, point in enumerate(np.asarray(points, float).tolist(), 1))
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n{nodes}$EndNodes\n"
        f"$Elements\n{len(rows)}\n{text(rows)}$EndElements\n"
    )


@models(CORNERS, EDGES, ALL, kinds=(PLANE, SURFACE, SOLID, "tetrahedron+prism"))
def test_gmsh_with_values_at_the_nodes_of_each_cell(kind, nodes, tmp_path):
    m = model(kind, nodes)
    elements = m.elements(GMSH)
    rows = [[k, len(own), *m.values[np.array(own) - 1]] for k, (*_, own) in enumerate(elements[: len(m.cells)], 1)]
    view = f'$ElementNodeData\n1\n"f"\n1\n0\n3\n0\n1\n{len(rows)}\n{text(rows)}$EndElementNodeData\n'
    path = put(tmp_path, {"m.msh": gmsh_text(m.points, elements) + view})
    mesh = m.check(path)
    assert mesh.cell_numbers.tolist() == list(range(1, len(m.cells) + 1))
    m.check_field(path)
    m.check_field(path, mesh=mesh)


@models(CORNERS, EDGES, ALL)
def test_vtk_and_a_mixed_xdmf_topology(kind, nodes, tmp_path):
    m = model(kind, nodes)
    dims, tags, cells = zip(*m.elements(), strict=True)
    codes = [TYPES[dim, len(cell)][1] for dim, cell in zip(dims, cells, strict=True)]
    listed = [[len(cell), *(np.array(cell) - 1)] for cell in cells]
    vtk = (
        f"# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(m.points)} double\n"
        f"{text(m.points)}CELLS {len(cells)} {sum(map(len, listed))}\n{text(listed)}"
        f"CELL_TYPES {len(cells)}\n{text([codes])}CELL_DATA {len(cells)}\nSCALARS material int\n{text([tags])}"
        f"POINT_DATA {len(m.points)}\nSCALARS f double\n{text([m.values])}"
    )
    heads = {3: "2 2", 21: 34, 5: 4, 22: 36, 9: 5, 23: 37, 28: 35, 13: 8, 26: 40, 32: 41, 12: 9, 25: 48, 29: 50}

    def item(rows):
        return f'<DataItem Dimensions="{len(text(rows).split())}" Precision="8">{text(rows)}</DataItem>'

    xdmf = (
        f'<Xdmf><Domain><Grid><Geometry>{item(m.points)}</Geometry><Topology TopologyType="Mixed">'
        f"{item([[heads[code], *row[1:]] for code, row in zip(codes, listed, strict=True)])}</Topology>"
        f'<Attribute Name="material" Center="Cell">{item([tags])}</Attribute>'
        f'<Attribute Name="f">{item([m.values])}</Attribute></Grid></Domain></Xdmf>'
    )
    for name, data in {"m.vtk": vtk, "m.xdmf": xdmf}.items():
        mesh = m.check(path := put(tmp_path, {name: data}))
        m.check_field(path, mesh=mesh)
        assert read_field(path, "material").values.tolist() == m.tags


def as_meshio(m, order=VTK, dims=(1, 2, 3)):
    blocks = {TYPES[key][2]: block for key, block in m.blocks(order).items() if key[0] in dims}
    cells = [(name, nodes - 1) for name, (_, nodes) in blocks.items()]
    return meshio.Mesh(m.points, cells, {"f": m.values}, {"material": [tags for tags, _ in blocks.values()]})


@models(CORNERS, ALL)
def test_meshio_and_files_of_tags(kind, nodes, tmp_path):
    m = model(kind, nodes)
    for order in (VTK, VTK | {(3, 6): GMSH[3, 6]}):  # which is how meshio leaves the prisms of a gmsh file
        meshio.write(tmp_path / "m.vtu", source := as_meshio(m, order))
        m.check(source)
        m.check_field(tmp_path / "m.vtu")
    bare = as_meshio(m, dims=[m.dim])
    bare.cell_data = {}
    m.check(bare, tags=put(tmp_path, {"tags.msh": gmsh_text(m.points, m.elements(GMSH)[::-1])}))


@pytest.mark.parametrize("name", ["m.ugrid", "m.avs", "m.f3grid", "m.post"])
def test_files_that_meshio_writes(name, tmp_path):
    m = model(SOLID, CORNERS)
    source = as_meshio(m, dims=[3])
    meshio.write(tmp_path / name, meshio.Mesh(source.points, source.cells))
    m.check(tmp_path / name, None, None)


@models(CORNERS, EDGES, ALL)
def test_abaqus(kind, nodes, tmp_path):
    m = model(kind, nodes)
    order = VTK | {(3, 8): VTK[3, 8][:36] + "12345678 1234 5678 1265 2376 3487 4158"}
    deck = "*Node\n" + text(m.numbered_points, ",")
    for number, (_, tag, own) in enumerate(m.elements(order)[: len(m.cells)], 1):
        name = f"C3D{len(own)}".replace("18", "15V") if m.dim == 3 else f"{'M3D' if m.surface else 'CPS'}{len(own)}"
        rows = [[number, *own[:15]], own[15:]]
        deck += f"*Element, type={name}, elset=set{tag}\n" + text(filter(None, rows), ",")
    deck += "*Surface, name=wall\n" + text(([cell, f"S{side}"] for cell, side, _ in m.sides()), ",")
    deck += "*Surface, name=free\nset1\nset2\n*Nset, nset=held\n" + text(1 + np.argwhere(m.grid[:, 0] == 0))
    mesh = m.check(put(tmp_path, {"m.inp": deck}), "set2", "wall")
    assert np.array_equal(mesh.parts.facets("held"), mesh.parts.facets("wall"))
    assert size(mesh, "dx" if m.surface else "ds", "free") == approx(size(mesh, "dx" if m.surface else "ds"))


@models(CORNERS, EDGES, ALL)
def test_nastran(kind, nodes, tmp_path):
    m = model(kind, nodes)
    names = {(1, 2): "CROD", (1, 3): "CROD", (2, 3): "CTRIA3", (2, 6): "CTRIA6", (2, 4): "CQUAD4", (2, 8): "CQUAD8"}
    names |= {(2, 9): "CQUAD"} | {(3, k): "CPENTA" for k in (6, 15, 18)} | {(3, k): "CHEXA" for k in (8, 20, 27)}
    cards = [["GRID", number, "", *x] for number, *x in m.numbered_points]
    for number, (dim, tag, own) in enumerate(m.elements(GMSH if nodes == ALL else EXODUS), 1):
        blank = (dim, len(own)) == (2, 9) and number % 2  # a centre may be left out
        cards.append([names[dim, len(own)], number, tag, *own[: 2 if dim == 1 else 8 if blank else None]])
    m.check(put(tmp_path, {"m.bdf": text(cards, ",")}))


@models(CORNERS, EDGES, ALL)
def test_exodus(kind, nodes, tmp_path):
    m = model(kind, nodes)
    with netcdf_file(tmp_path / "m.exo", "w") as file:

        def store(name, values):
            values = np.asarray(values)
            for axis, length in enumerate(values.shape):
                file.createDimension(f"{name}{axis}", length)
            axes = [f"{name}{axis}" for axis in range(values.ndim)]
            variable = file.createVariable(name, "d" if values.dtype.kind == "f" else "i", axes)
            variable[:] = values
            return variable

        store("coord", m.points.T[: m.dim + m.surface])
        names = {3: "TRI", 4: "SHELL" if m.surface else "QUAD", 6: "WEDGE", 8: "HEX"}
        for place, cell in enumerate(m.cells, 1):
            store(f"connect{place}", [m.element(cell, EXODUS)]).elem_type = names[len(cell)]
        store("eb_prop1", m.tags)
        cells, places, _ = zip(*m.sides(EXODUS_SIDES), strict=True)
        store("elem_ss1", cells)
        store("side_ss1", np.array(places) + 2 * m.surface)
        store("ss_prop1", [7])
    m.check(tmp_path / "m.exo")


@models(CORNERS, EDGES, ALL, kinds=(PLANE, SOLID))
def test_med(kind, nodes, tmp_path):
    m = model(kind, nodes)
    with h5py.File(tmp_path / "m.med", "w") as file:
        file["ENS_MAA/m/NOE/COO"] = m.points.T.ravel()
        file["ENS_MAA/m"].attrs["ESP"] = 3
        for key, (tags, table) in m.blocks(MED).items():
            file[f"ENS_MAA/m/MAI/{TYPES[key][3]}/NOD"] = table.T.ravel()
            file[f"ENS_MAA/m/MAI/{TYPES[key][3]}/FAM"] = tags
            file[f"CHA/f/0/NOE.{TYPES[key][3]}/all/CO"] = m.values[table - 1].ravel()
        file["CHA/f"].attrs["NCO"] = 1
    m.check(tmp_path / "m.med")
    m.check_field(tmp_path / "m.med")


@models(CORNERS, ALL)
def test_medit_with_values_on_cells_of_each_shape(kind, nodes, tmp_path):
    m = model(kind, nodes)
    names = {"SE2": "Edges", "SE3": "EdgesP2", "TR3": "Triangles", "TR6": "TrianglesP2", "QU4": "Quadrilaterals"}
    names |= {"QU9": "QuadrilateralsQ2", "PE6": "Prisms", "P18": "PrismsP2", "HE8": "Hexahedra", "H27": "Hexahedra"}
    data = solution = "MeshVersionFormatted 2\nDimension 3\n"
    data += f"Vertices {len(m.points)}\n" + text([*x, 0] for x in m.points)
    for key, (tags, table) in m.blocks(GMSH).items():
        data += f"{(name := names[TYPES[key][3]])} {len(tags)}\n" + text(np.column_stack([table, tags]))
        solution += f"SolAt{name.rstrip('PQ2')} {len(tags)} 1 1\n{text([tags])}" * (key[0] == m.dim)
    mesh = m.check(put(tmp_path, {"m.mesh": data + "End\n", "m.sol": solution + "End\n"}))
    assert assemble(read_field(tmp_path / "m.sol", "1", mesh) * dx) == approx(1 + size(mesh, "dx", 2))


def test_medit_heeds_a_declared_order(tmp_path):
    places = [(i, j) for j in range(3) for i in range(3)]
    data = (
        f"MeshVersionFormatted 2\nDimension 2\nVertices 9\n{text([i, j + (i == 1) * j / 2, 0] for i, j in places)}"
        f"QuadrilateralsQ2 1\n{text([[*range(1, 10), 1]])}QuadrilateralsQ2Ordering 9\n{text(places)}End\n"
    )
    assert size(read_mesh(put(tmp_path, {"m.mesh": data}))) == approx(4 + 4 / 3)


@models(CORNERS, EDGES)
def test_netgen(kind, nodes, tmp_path):
    m = model(kind, nodes)
    rows = {dim: [] for dim in (1, 2, 3)}
    for dim, tag, own in m.elements(NETGEN):
        rows[dim].append([*{1: (tag, 0), 2: (1, tag, 0, 0, len(own)), 3: (tag, len(own))}[dim], *own])
    lists = {"volumeelements": rows[3], "surfaceelements": rows[2], "edgesegments": rows[1], "points": m.points}
    body = "".join(f"{name}\n{len(rows)}\n{text(rows)}" for name, rows in lists.items())
    m.check(put(tmp_path, {"m.vol": f"mesh3d\ndimension\n{m.dim + m.surface}\n{body}endmesh\n"}))


@models(CORNERS, EDGES)
def test_su2_kratos_and_avs(kind, nodes, tmp_path):
    m = model(kind, nodes)
    rows = [[TYPES[dim, len(own)][1], *(np.array(own) - 1)] for dim, _, own in m.elements()]
    count = len(m.cells)
    su2 = f"NDIME= 3\nNELEM= {count}\n{text(rows[:count])}NPOIN= {len(m.points)}\n{text(m.points)}NMARK= 1\n"
    su2 += f"MARKER_TAG= wall\nMARKER_ELEMS= {len(rows) - count}\n{text(rows[count:])}"
    m.check(put(tmp_path, {"m.su2": su2}), None, "wall")

    kratos = f"Begin Nodes\n{text(m.numbered_points)}End Nodes\n"
    avs = f"{len(m.points)} {len(rows)} 0 0 0\n{text(m.numbered_points)}"
    for number, (dim, tag, own) in enumerate(m.elements(EXODUS), 1):
        kind, name = ("Elements", "Shell" * m.surface + "Element") if dim == m.dim else ("Conditions", "Condition")
        name = "LineCondition" if dim == 1 else name
        kratos += f"Begin {kind} {name}{m.dim + m.surface}D{len(own)}N\n{text([[number, tag, *own]])}End {kind}\n"
        short = {"li": "line", "tr": "tri", "qu": "quad", "we": "prism", "he": "hex"}[TYPES[dim, len(own)][2][:2]]
        avs += text([[number, tag, short + "2" * (nodes == EDGES), *own]])
    m.check(put(tmp_path, {"m.mdpa": kratos}))
    m.check(put(tmp_path, {"m.avs": avs}))


def test_lists_of_faces(tmp_path):
    m = model(SURFACE, CORNERS)
    faces, counts = text([len(cell), *cell] for cell in m.cells), (len(m.points), len(m.cells))
    header = "element vertex {}\nproperty double x\nproperty double y\nproperty double z\nelement face {}\n"
    files = {
        "m.obj": text(["v", *x] for x in m.points) + text(["f", *m.element(cell)] for cell in m.cells),
        "m.off": f"OFF\n{counts[0]} {counts[1]} 0\n{text(m.points)}{faces}",
        "m.ply": f"ply\nformat ascii 1.0\n{header.format(*counts)}property list uchar int vertex_indices\nend_header\n"
        + f"{text(m.points)}{faces}",
    }
    for name, data in files.items():
        m.check(put(tmp_path, {name: data}), None, None)


def test_triangle_strips_face_one_way(tmp_path):
    points = text([0, k // 2, k % 2] for k in range(6))
    data = f"# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 6 float\n{points}TRIANGLE_STRIPS 1 7\n"
    mesh = read_mesh(put(tmp_path, {"m.vtk": data + "6 0 1 2 3 4 5\n"}))
    assert assemble(CellNormal(mesh)[0] * dx) == approx(-2)


@models(CORNERS, kinds=(PLANE, SOLID, "tetrahedron+prism"))
def test_fluent_builds_cells_from_faces(kind, nodes, tmp_path):
    m, faces = model(kind, nodes), {}
    for cell, _, corners in m.sides(where=lambda x: True):
        faces.setdefault(frozenset(corners), [len(corners), *(np.array(corners) + 1)]).append(cell)
    data = f"(2 {m.dim})\n(10 (1 1 {len(m.points):x} 1 {m.dim})(\n{text(m.points[:, : m.dim])}))\n"
    data += f"(12 (2 1 {len(m.cells):x} 1 0))\n"
    for zone, on_wall in ((7, True), (8, False)):
        rows = [[*row, 0][: row[0] + 3] for key, row in faces.items() if m.grid[list(key), 0].any() != on_wall]
        data += f"(13 ({zone} 1 {len(rows):x} {2 + on_wall} 0)(\n{text([f'{k:x}' for k in row] for row in rows)}))\n"
    m.check(put(tmp_path, {"m.cas": data}), None)


@pytest.mark.parametrize("kind", ["quadrilateral", "hexahedron"])
def test_cells_in_the_order_of_a_grid(kind, tmp_path):
    points, cells, dim = rows_of(kind, 2)
    cells = np.array(cells)[:, [0, 1, 3, 2, 4, 5, 7, 6][: 2**dim]]
    vertices = "".join(
        f'<vertex index="{k}" ' + " ".join(f'{axis}="{x}"' for axis, x in zip("xyz", point, strict=False)) + "/>"
        for k, point in enumerate(points)
    )
    listed = "".join(
        f'<{kind} index="{k}" ' + " ".join(f'v{j}="{v}"' for j, v in enumerate(row)) + "/>"
        for k, row in enumerate(cells)
    )
    tags = '<mesh_value_collection dim="{}"><value cell_index="1" local_entity="0" value="5"/></mesh_value_collection>'
    dolfin = f"<dolfin><mesh><vertices>{vertices}</vertices><cells>{listed}</cells>{tags.format(dim)}</mesh></dolfin>"
    assert size(read_mesh(put(tmp_path, {"m.xml": dolfin})), "dx", 5) == approx(0.5**dim)
    with pytest.warns(FemliteWarning, match="versions of DOLFIN differ"):
        read_mesh(put(tmp_path, {"m.xml": dolfin.replace(f'dim="{dim}"', 'dim="1"')}))
    vtk = (
        f"# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n"
        f"{text(np.pad(points, [(0, 0), (0, 3 - dim)]))}CELLS {len(cells)} {cells.size + len(cells)}\n"
        f"{text([2**dim, *row] for row in cells)}CELL_TYPES {len(cells)}\n{text([[2 + 3 * dim] * len(cells)])}"
    )
    assert size(read_mesh(put(tmp_path, {"m.vtk": vtk}))) == approx(1)


COLLAPSES = {
    3: ["0122", "0012", "0120"],
    4: ["01223333", "01203333"],
    6: ["01223455", "01203453", "01432255"],
}


@models(CORNERS, EDGES, ALL, kinds=(PLANE, SOLID, "tetrahedron+prism"))
def test_cells_that_repeat_nodes_become_the_shape_that_they_are(kind, nodes, tmp_path):
    m = model(kind, nodes)
    ways = [COLLAPSES[len(cell)] if len(cell) < 2**m.dim else [range(len(cell))] for cell in m.cells]
    boxes = [[cell[int(k)] for k in ways[n][n % len(ways[n])]] for n, cell in enumerate(m.cells)]
    cells = [m.element(box, GMSH) for box in boxes]
    elements = [(m.dim, tag, cell) for tag, cell in zip(m.tags, cells, strict=True)]
    rows = [[k, len(own), *m.values[np.array(own) - 1]] for k, own in enumerate(cells, 1)]
    view = f'$ElementNodeData\n1\n"f"\n1\n0\n3\n0\n1\n{len(rows)}\n{text(rows)}$EndElementNodeData\n'
    mesh = m.check(path := put(tmp_path, {"m.msh": gmsh_text(m.points, elements) + view}), wall=None)
    assert [len(set(row)) for row in mesh.cells.tolist()] == list(map(len, m.cells))
    m.check_field(path)
    if nodes == CORNERS:
        head = f"ZONE N={len(m.points)}, E={len(cells)}, F=FEPOINT, ET={'BRICK' if m.dim == 3 else 'QUADRILATERAL'}"
        m.check(put(tmp_path, {"m.tec": f"VARIABLES=x,y,z\n{head}\n{text(m.points)}{text(cells)}"}), None, None)
        deck = f"*Node\n{text(m.numbered_points, ',')}*Element, type={'C3D8' if m.dim == 3 else 'CPS4'}, elset=all\n"
        deck += text(([k, *cell] for k, cell in enumerate(cells, 1)), ",") + "*Surface, name=free\nall\n"
        assert size(read_mesh(put(tmp_path, {"m.inp": deck})), "ds", "free") == approx(2 * m.dim)


def test_collapsed_cells_with_points_of_their_own_are_joined(tmp_path):
    data = "VARIABLES=x,y\nZONE N=6, E=2, F=FEPOINT, ET=QUADRILATERAL\n0 0 1 0 1 1 0 0 1 1 0 1\n1 2 3 3\n4 5 6 4\n"
    assert read_mesh(put(tmp_path, {"m.tec": data})).cells.tolist() == [[0, 1, 2], [2, 3, 0]]


@pytest.mark.parametrize("code", [23, 25, 26, 28, 29, 70, 72, 73])
def test_cells_that_vtk_makes(code, tmp_path):
    source = pytest.importorskip("vtkmodules.vtkFiltersSources").vtkCellTypeSource()
    source.SetCellType(code)
    source.SetCellOrder(2)
    source.SetBlocksDimensions(2, 1, 1)
    writer = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(str(tmp_path / "m.vtu"))
    writer.Write()
    mesh = read_mesh(tmp_path / "m.vtu")
    assert mesh.midpoints is not None and mesh.geometry.is_straight and size(mesh) == approx(2)


CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1), (0.2, 0.2, 0)]


@pytest.mark.parametrize(
    ("dim", "nodes", "message"),
    [
        (2, "1243", r"\(0, 0\), \(1, 0\), \(0, 1\), \(1, 1\), is flat or tangled.*mesh again"),
        (2, "1294", "is tangled or not convex"),
        (2, "1122", "has zero area"),
        (2, "1213", "collapsed into no shape"),
        (3, "12345687", "tangled"),
        (3, "12345555", "collapsed hexahedron. The mesh has pyramids"),
        (3, "12345677", "collapsed into no shape"),
        (3, "12341234", "zero volume"),
    ],
)
def test_a_bad_cell_is_refused_by_its_number_in_the_file(dim, nodes, message, tmp_path):
    with pytest.raises(MeshError, match=f"m.msh: Cell 4711 of the file, with corners .*{message}"):
        read_mesh(put(tmp_path, {"m.msh": gmsh_text(CUBE, [(dim, 1, list(nodes))], first=4711)}))


def test_a_surface_that_branches_may_be_a_solid_without_its_volume(tmp_path):
    sheets = [(2, 1, list(nodes)) for nodes in ("1234", "1265", "1278")]
    with pytest.raises(MeshError, match=r"must not branch.*Physical Volume"):
        read_mesh(put(tmp_path, {"m.msh": gmsh_text(CUBE, sheets)}))


def test_a_dome_on_corners_in_one_plane_is_not_flattened():
    points = [(0, 0, 0), (2, 0, 0), (0, 2, 0), (1, 0, 0), (1, 1, 0.3), (0, 1, 0)]
    assert read_mesh(meshio.Mesh(points, {"triangle6": [range(6)]})).is_surface


@models(CORNERS, ALL)
def test_pieces_that_are_not_joined(kind, nodes, tmp_path):
    m = model(kind, nodes)
    elements = [
        (dim, tag, [node + len(m.points) * (m.grid[cell, 0].max() > 0.5) for node in own])
        for cell, (dim, tag, own) in zip(m.cells, m.elements(GMSH), strict=False)
    ]
    with pytest.warns(FemliteWarning, match="not joined"):
        read_mesh(put(tmp_path, {"m.msh": gmsh_text(np.vstack([m.points] * 2), elements)}))


@pytest.mark.parametrize("kind", EVERY)
def test_a_field_goes_onto_cells_that_are_turned_another_way(kind, tmp_path):
    m = model(kind, ALL)
    source = as_meshio(m, dims=[m.dim])
    other = scrambled(kind.removesuffix(" surface"), 2, distorted=False, seed=5)
    cells = np.rint(4 * other.points @ [1, 5, 25][: m.dim]).astype(int)[other.cells]
    elements = [(m.dim, 1, m.element(list(dict.fromkeys(row)), GMSH)) for row in cells.tolist()]
    m.check_field(source, mesh=read_mesh(put(tmp_path, {"m.msh": gmsh_text(m.points, elements)})))
