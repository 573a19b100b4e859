"""Tetrahedra in each format. The unit cube is cut into six; with ten nodes its top is lifted to z = 1 + x / 2."""

from itertools import combinations, permutations, product

import h5py
import meshio
import numpy as np
import pytest
from mesh_samples import put, size
from pytest import approx

from femlite import *

pytestmark = pytest.mark.filterwarnings("error")

VTK_EDGES = "01 12 20 03 13 23"
GRID = np.array(list(product((0, 0.5, 1), repeat=3)))
LIFTED = GRID * np.column_stack([np.ones((27, 2)), 1 + GRID[:, 0] / 2])
CELLS = np.array([np.roll(np.cumsum([0, *steps]), k) for k, steps in enumerate(permutations((18, 6, 2)))])
REGIONS = [1, 1, 1, 2, 2, 2]
FLOOR = np.array([(0, 18, 24), (0, 6, 24)])


def lines(*columns):
    return "".join(
        " ".join(str(x) for entry in row for x in np.ravel(entry)) + "\n" for row in zip(*columns, strict=True)
    )


def count(rows, first=1):
    return range(first, first + len(rows))


def on_floor(faces):
    """The cell and the side, from 1, of each face on z = 0, for sides with these corners."""
    sides = [[int(corner) - 1 for corner in face] for face in faces.split()]
    pairs = product(range(6), range(4))
    return np.array([(cell + 1, side + 1) for cell, side in pairs if not GRID[CELLS[cell, sides[side]], 2].any()])


class Cube:
    def __init__(self, nodes):
        self.nodes, self.points, self.volume = (nodes, GRID, 1) if nodes == 4 else (nodes, LIFTED, 1.25)

    def cells(self, edges=VTK_EDGES):
        middles = [(CELLS[:, int(a)] + CELLS[:, int(b)]) // 2 for a, b in edges.split()]
        return np.column_stack([CELLS, *middles])[:, : self.nodes]

    def meshio(self, **data):
        return meshio.Mesh(self.points, [("tetra" if self.nodes == 4 else "tetra10", self.cells())], **data)

    def check(self, source, region=None, floor=None, **options):
        mesh = read_mesh(source, **options)
        assert size(mesh) == approx(self.volume)
        if region is not None:  # the three cells in which x > z
            assert size(mesh, "dx", region) == approx(0.5 if self.nodes == 4 else 0.5 + self.lift())
        if floor is not None:
            assert size(mesh, "ds", floor) == approx(1)
            assert assemble(SpatialCoordinate(mesh)[2] * ds(floor)) == approx(0)
        return mesh

    def lift(self):
        return GRID[CELLS[:3], 0].mean(axis=1).sum() / 12


@pytest.fixture(params=[4, 10])
def cube(request):
    return Cube(request.param)


def gmsh_text(cube, solids=True, more=""):
    code = 4 if cube.nodes == 4 else 11
    elements = "1 15 2 5 1 1\n2 1 2 4 1 1 19\n" + lines([3, 4], ["2 2 3 1"] * 2, FLOOR + 1) + more
    if solids:
        elements += lines(range(11, 17), [f"{code} 2"] * 6, REGIONS, REGIONS, cube.cells("01 12 20 30 32 31") + 1)
    return (
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n4\n0 5 "tip"\n1 4 "hinge"\n2 3 "floor"\n3 1 "steel"\n'
        f"$EndPhysicalNames\n$Nodes\n27\n{lines(count(GRID), cube.points)}$EndNodes\n"
        f"$Elements\n{len(elements.splitlines())}\n{elements}$EndElements\n"
    )


def test_gmsh_parts_of_each_dimension_and_values_at_nodes(cube, tmp_path):
    values = cube.points[cube.cells("01 12 20 30 32 31")] @ [1, 2, 3]
    view = f'$ElementNodeData\n1\n"f"\n1\n0\n3\n0\n1\n6\n{lines(range(11, 17), [cube.nodes] * 6, values)}'
    path = put(tmp_path, {"m.msh": gmsh_text(cube) + view + "$EndElementNodeData\n"})
    mesh = cube.check(path, "steel", "floor")
    parts = {part.name: mesh.points[part.members].tolist() for part in mesh.parts if part.dim < 2}
    assert parts == {"tip": [[[0, 0, 0]]], "hinge": [[[0, 0, 0], [1, 0, 0]]]}
    for given in (None, mesh):
        assert read_field(path, "f", given)(0.2, 0.3, 0.7) == approx(2.9)


def test_a_model_without_its_volume(tmp_path):
    with pytest.warns(FemliteWarning, match=r"read as a 2D mesh.*Physical Volume"):
        assert read_mesh(put(tmp_path, {"flat.msh": gmsh_text(Cube(4), solids=False)})).dim == 2
    with pytest.warns(FemliteWarning, match=r"read as a surface in space.*Physical Volume"):
        mesh = read_mesh(put(tmp_path, {"m.msh": gmsh_text(Cube(4), solids=False, more="5 2 2 3 1 1 19 3\n")}))
    assert mesh.is_surface and size(mesh) == approx(1.5)


def test_pyramids_are_named_beside_their_faces(tmp_path):
    text = gmsh_text(Cube(4), more="5 3 2 3 1 1 7 25 19\n6 7 2 1 1 1 7 25 19 14\n")
    with pytest.raises(MeshError, match="has pyramids"):
        read_mesh(put(tmp_path, {"m.msh": text}))


@pytest.mark.parametrize(("tag", "message"), [(0, "1 triangles are no face"), (3, "1 of the 3 faces in the group")])
def test_a_shell_is_not_dropped_in_silence(tag, message, tmp_path):
    with pytest.warns(FemliteWarning, match=message):
        read_mesh(put(tmp_path, {"m.msh": gmsh_text(Cube(4), more=f"5 2 2 {tag} 1 3 7 19\n")}))


@pytest.mark.parametrize("shift", [(1, 0, 0), (1, 0.3, 0.1), (0.5, 0.2, 0.1)])
def test_unglued_solids(shift):
    points, cells = np.vstack([GRID, GRID + shift]), np.vstack([CELLS, CELLS + 27])
    with pytest.warns(FemliteWarning, match="not joined.*faces there"):
        read_mesh(meshio.Mesh(points, [("tetra", cells)]))


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "xdmf", "med"])
def test_meshes_and_fields_by_meshio(cube, suffix, tmp_path):
    data = cube.meshio(point_data={"u": cube.points * [1, 2, 0]}, cell_data={"cell_tags": [REGIONS]})
    meshio.write(path := tmp_path / f"m.{suffix}", data)
    for source in (path, data):
        mesh = cube.check(source, 1)
        assert read_field(source, "u", mesh)(0.2, 0.3, 0.7) == approx([0.2, 0.6, 0])


@pytest.mark.parametrize(
    ("suffix", "nodes"),
    [*product(["inp", "mdpa", "post", "vol", "bdf"], [4, 10]), *product(["meshb", "avs", "dat", "ugrid", "node"], [4])],
)
def test_more_formats_by_meshio(suffix, nodes, tmp_path):
    cube = Cube(nodes)
    meshio.write(path := tmp_path / f"m.{suffix}", cube.meshio())
    cube.check(path)


def test_abaqus_surfaces(cube, tmp_path):
    elements = lines(count(CELLS), cube.cells() + 1).replace(" ", ", ")
    faces = "".join(f"{cell}, S{side}\n" for cell, side in on_floor("123 142 243 341"))
    text = (
        f"*Node\n{lines(count(GRID), cube.points).replace(' ', ', ')}*Element, type=C3D{cube.nodes}H, elset=all\n"
        f"{elements}*Elset, elset=steel\n1, 2, 3\n*Surface, name=floor\n{faces}*Surface, name=skin\nall,\n"
    )
    mesh = cube.check(put(tmp_path, {"m.inp": text}), "steel", "floor")
    assert size(mesh, "ds", "skin") == approx(size(mesh, "ds"))
    with pytest.warns(FemliteWarning, match="'rim' is left out"):  # an edge must not pass for the face S1
        read_mesh(put(tmp_path, {"m.inp": text + "*Surface, name=rim\n1, E1\n"}))


def test_exodus_side_sets(cube, tmp_path):
    cells, sides = on_floor("124 234 143 132").T
    with h5py.File(path := tmp_path / "m.e", "w") as file:
        file.update(coord=cube.points.T, elem_ss1=cells, side_ss1=sides, ss_prop1=[7])
        for place, nodes in enumerate(np.split(cube.cells() + 1, 2), 1):
            file.create_dataset(f"connect{place}", data=nodes).attrs["elem_type"] = f"TETRA{cube.nodes}"
    cube.check(path, 1, 7)


def test_nastran_with_blank_midside_nodes(tmp_path):
    cube = Cube(10)
    nodes = cube.cells()
    ends = CELLS[:, [[int(a), int(b)] for a, b in VTK_EDGES.split()]]
    nodes[:, 4:][(LIFTED[ends].mean(axis=2) == LIFTED[nodes[:, 4:]]).all(axis=2)] = -1
    text = lines(["GRID"] * 27, count(GRID), [0] * 27, LIFTED) + lines(["CTETRA"] * 6, count(CELLS), REGIONS, nodes + 1)
    cube.check(put(tmp_path, {"m.bdf": text.replace(" ", ",") + "ENDDATA\n"}), 1)


def test_medit_with_a_solution(cube, tmp_path):
    text = (
        f"MeshVersionFormatted 2\nDimension 3\nVertices 27\n{lines(cube.points, [0] * 27)}Triangles 2\n"
        f"{lines(FLOOR + 1, [3, 3])}Tetrahedra{'P2' * (cube.nodes > 4)} 6\n{lines(cube.cells() + 1, REGIONS)}End\n"
    )
    path = put(tmp_path, {"m.mesh": text, "m.sol": "Dimension 3\nSolAtTetrahedra 6 1 1\n6 5 4 3 2 1\nEnd\n"})
    mesh = cube.check(path, 1, 3)
    assert read_field(path.with_suffix(".sol"), "1", mesh).values.tolist() == [6, 5, 4, 3, 2, 1]


@pytest.mark.parametrize("edges", ["23 03 01 12 13 02", VTK_EDGES])
def test_tetgen(cube, edges, tmp_path):
    faces = FLOOR if cube.nodes == 4 else np.hstack([FLOOR, (FLOOR[:, [1, 2, 0]] + FLOOR[:, [2, 0, 1]]) // 2])
    files = {
        "m.node": "27 3 0 0\n" + lines(count(GRID, 0), cube.points),
        "m.ele": f"6 {cube.nodes} 1\n" + lines(count(CELLS, 0), cube.cells(edges), REGIONS),
        "m.face": "2 1\n" + lines([0, 1], faces, [3, 3], [(0, -1), (2, -1)]),
    }
    cube.check(put(tmp_path, files), 1, 3)


def test_su2_fluent_and_flac3d(tmp_path):
    beside = {}
    for cell, corners in enumerate(CELLS + 1, 1):
        for face in combinations(sorted(corners), 3):
            beside.setdefault(face, []).append(cell)
    zones = {3: [], 4: []}
    for face, cells in beside.items():
        row = " ".join(f"{number:x}" for number in [*face, *cells, 0][:5])
        zones[4 if GRID[np.subtract(face, 1), 2].any() else 3].append(row)
    files = {
        "m.su2": f"NDIME= 3\nNELEM= 6\n{lines([10] * 6, CELLS)}NPOIN= 27\n{lines(GRID)}NMARK= 1\nMARKER_TAG= floor\n"
        f"MARKER_ELEMS= 2\n{lines([5, 5], FLOOR)}",
        "m.cas": f"(2 3)\n(10 (1 1 1b 1 3)(\n{lines(GRID)}))\n(12 (2 1 6 1 2))\n(13 (3 1 2 3 3)(\n{lines(zones[3])}))\n"
        f"(13 (4 3 12 2 3)(\n{lines(zones[4])}))\n(45 (3 wall floor)())\n",
        "m.f3grid": lines("G" * 27, count(GRID), GRID)
        + lines(["Z T4"] * 6, count(CELLS), CELLS + 1)
        + 'ZGROUP "floor" SLOT 1\n1 2 3\n* FACES\n'
        + lines(["F T3"] * 2, [1, 2], FLOOR + 1)
        + 'FGROUP "floor" SLOT 1\n1 2\n',
    }
    for name, text in files.items():
        Cube(4).check(put(tmp_path, {name: text}), "floor" if name == "m.f3grid" else None, "floor")


@pytest.mark.parametrize("numbering", [list, sorted])
def test_dolfin_faces_in_either_numbering(numbering, tmp_path):
    box = UnitCubeMesh(2, 2, 2)
    faces = numbering(dict.fromkeys(face for cell in box.cells for face in [*combinations(sorted(cell), 3)][::-1]))
    vertices = "".join(f'<vertex index="{k}" x="{x}" y="{y}" z="{z}"/>' for k, (x, y, z) in enumerate(box.points))
    cells = "".join(
        f'<tetrahedron index="{k}" v0="{a}" v1="{b}" v2="{c}" v3="{d}"/>' for k, (a, b, c, d) in enumerate(box.cells)
    )
    tags = "".join(f'<entity index="{k}" value="{3 * (not box.points[f, 2].any())}"/>' for k, f in enumerate(faces))
    files = {
        "m.xml": f"<dolfin><mesh><vertices>{vertices}</vertices><cells>{cells}</cells></mesh></dolfin>",
        "m_facet_region.xml": f'<dolfin><mesh_function type="uint" dim="2">{tags}</mesh_function></dolfin>',
    }
    assert size(Cube(4).check(put(tmp_path, files), floor=3), "ds", 0) == approx(5)


def test_a_fenics_checkpoint_and_a_file_of_tags(tmp_path):
    def item(values, kind="Int"):
        return f'<DataItem DataType="{kind}" Dimensions="{values.size}">{lines(values)}</DataItem>'

    text = (
        f'<Xdmf><Domain><Grid><Geometry Type="XYZ">{item(GRID, "Float")}</Geometry><Topology Type="Tetrahedron">'
        f'{item(CELLS)}</Topology><Attribute Name="f" ItemType="FiniteElementFunction" ElementFamily="CG" '
        f'ElementDegree="2">{item(Cube(10).cells("23 13 12 03 02 01"))}{item((GRID @ [1, 2, 3]) ** 2, "Float")}'
        "</Attribute></Grid></Domain></Xdmf>"
    )
    tags = meshio.Mesh(GRID[::-1], [("triangle", 26 - FLOOR)], cell_data={"f": [[3, 3]]})
    mesh = Cube(4).check(path := put(tmp_path, {"m.xdmf": text}), floor=3, tags=tags)
    assert read_field(path, "f", mesh)(0.2, 0.3, 0.7) == approx(2.9**2)


def test_node_sets_become_faces_edges_or_points():
    x, y, z = GRID.T
    sets = {"floor": z == 0, "walls": (x == 1) | (y == 0), "hinge": y + z == 0, "feet": [2, 6, 18]}
    mesh = read_mesh(meshio.Mesh(GRID, [("tetra10", Cube(10).cells())], point_sets=sets))
    assert {part.name: part.dim for part in mesh.parts} == {"floor": 2, "walls": 2, "hinge": 1, "feet": 0}
    assert size(mesh, "ds", "walls") == approx(2)  # half of the floor has all its corners on them too


@pytest.mark.parametrize(("family", "degree"), [("DG", 0), ("DG", 1), ("P", 2), ("P", 3), ("DG", 3)])
@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_written_fields_come_back(family, degree, suffix, tmp_path):
    mesh = read_mesh(Cube(10).meshio())
    V = FunctionSpace(mesh, family, degree)
    f = Function(V, np.random.default_rng(0).random(V.dim))
    write(path := tmp_path / f"f.{suffix}", f=f)
    assert assemble((read_field(path, "f", mesh) - f) ** 2 * dx) == approx(0, abs=1e-20)
    assert size(read_mesh(path), "ds") == approx(size(mesh, "ds"))
