"""Each format gives the same mesh and parts, however its files were saved."""

import gzip

import h5py
import numpy as np
import pytest
from mesh_samples import ABAQUS, GMSH, NASTRAN, NUMBERED, POINTS, SAMPLES, TRIANGLE, VTK, XDMF, gmsh, put, size
from support import ROOT

from femlite import *

TEXTS = [name for name, (files, _) in SAMPLES.items() if isinstance(next(iter(files.values())), str)]


def check(path, parts):
    mesh = read_mesh(path)
    assert (len(mesh.points), len(mesh.cells), size(mesh), size(mesh, "ds")) == pytest.approx((6, 4, 2, 6))
    assert {key: size(mesh, *key) for key in parts} == pytest.approx(parts)
    return mesh


@pytest.mark.parametrize("name", SAMPLES)
def test_sample(name, tmp_path, capfd):
    files, parts = SAMPLES[name]
    mesh = check(put(tmp_path, files), parts)
    first = 0 if name in ("SU2", "VTK", "XDMF") else 1
    np.testing.assert_allclose(mesh.points, POINTS[mesh.point_numbers - first, :2], atol=1e-15)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: ("\n" + text.replace("\n", " \n") + "\n\n").encode("latin-1"),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
    ],
    ids=["mark and CRLF", "Latin-1 and blanks", "UTF-16 and CR"],
)
def test_the_way_of_saving_changes_nothing(name, encode, tmp_path):
    files, parts = SAMPLES[name]
    folder = tmp_path / "mes maillages é"
    folder.mkdir()
    check(str(put(folder, {f"à {file.upper()}": encode(text) for file, text in files.items()})), parts)


@pytest.mark.parametrize("version", ["2.2", "4", "4.1"])
@pytest.mark.parametrize("order", [None, "<", ">"])
@pytest.mark.parametrize("parametric", [False, True])
def test_gmsh_variants_with_sparse_numbers(version, order, parametric, tmp_path):
    data = gmsh(version, order, 4 if (order, version) == (">", "4.1") else 8, parametric, spacing=10**8)
    mesh = check(put(tmp_path, {"m.msh": data}), GMSH)
    np.testing.assert_array_equal(mesh.points, POINTS[mesh.point_numbers // 10**8 - 1, :2])
    assert mesh.cell_numbers.tolist() == ([10, 12, 14, 16] if version == "2.2" else [107, 108, 109, 110])


def test_gmsh_cut_between_partitions_is_in_no_curve(tmp_path):
    text = gmsh("4.1").decode()
    cut = "$PartitionedEntities\n2\n0\n0 1 0 0\n6 2 7 2 1 2 0 0 0 1 1 0 1 1 0\n$EndPartitionedEntities\n"
    check(put(tmp_path, {"m.msh": text.replace("$Nodes", cut + "$Nodes")}), GMSH)


def test_one_file_in_two_encodings(tmp_path):
    check(put(tmp_path, {"m.inp": b"** \xb5m\n" + ABAQUS.encode()}), {("ds", "côté gauche"): 1})


def test_vtk_polydata_with_a_strip_and_only_vectors_on_its_cells(tmp_path):
    head = VTK[: VTK.index("CELLS")].replace("UNSTRUCTURED_GRID", "POLYDATA")
    body = "POLYGONS 1 4\n3 2 3 1\nTRIANGLE_STRIPS 1 6\n5 0 5 1 4 3\nCELL_DATA 2\nNORMALS n float\n0 0 1 0 0 1\n"
    check(put(tmp_path, {"m.vtk": head + body}), {})


def test_vtk_from_gmsh_with_a_reversed_curve(tmp_path):
    text = VTK.replace("côté", "Created by Gmsh").replace("material", "CellEntityIds").replace("1 1 2 3", "1 -1 -2 3")
    check(put(tmp_path, {"m.vtk": text}), NUMBERED)


def test_constant_z_and_gzip(tmp_path):
    check(put(tmp_path, {"m.msh.gz": gzip.compress(gmsh("4.1", points=POINTS + np.array([0, 0, 7.3])))}), GMSH)


def test_one_dimension_with_named_ends(tmp_path):
    text = "*Node\n1, 0.\n2, 3.\n3, 1.\n4, .5\n*Element, type=T2D3\n1, 1, 4, 3\n*Element, type=B21\n2, 3, 2\n"
    mesh = read_mesh(put(tmp_path, {"m.inp": text + "*Nset, nset=end\n2\n"}))
    assert (mesh.dim, len(mesh.points), size(mesh)) == (1, 3, pytest.approx(3))
    assert assemble(SpatialCoordinate(mesh)[0] * ds("end")) == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("lshape", {("dx", "domain"): 3, ("ds", "reentrant"): 2, ("ds", "outer"): 6}),
        ("plate_with_hole", {("ds", "left"): 1, ("ds", "top"): 2, ("ds", "hole"): 20 * np.sin(np.pi / 40)}),
        ("two_materials", {("dx", "steel"): 1, ("dx", "air"): 1, ("dS", "interface"): 1, ("ds", "bottom"): 2}),
    ],
)
def test_the_meshes_of_the_project(name, parts):
    mesh = read_mesh(ROOT / "meshes" / f"{name}.msh")
    assert {key: size(mesh, *key) for key in parts} == pytest.approx(parts)


def test_abaqus_instances_are_placed_and_their_sets_told_apart(tmp_path):
    second = "*Instance, name=B, part=Plate\n3., 0., 0.\n3., 0., 0., 3., 0., 1., -90.\n*End Instance\n"
    mesh = read_mesh(put(tmp_path, {"m.inp": ABAQUS.replace("*End Instance\n", "*End Instance\n" + second)}))
    x = SpatialCoordinate(mesh)
    assert [assemble(x[i] * ds("B.bottom")) / 2 for i in (0, 1)] == pytest.approx([3, -1])
    assert (size(mesh, "dx", "Plate-1.steel"), size(mesh, "dx", "air")) == pytest.approx((0.5, 3))
    assert sorted(mesh.point_numbers) == sorted(2 * [1, 2, 3, 4, 5, 6])


def test_abaqus_includes_systems_and_sets_before_their_members(tmp_path):
    main = "*Nset, nset=base\n1, 2\n*System\n5, 0, 0, 5, 1, 0\n*Include, input=nodes.txt\n"
    files = {"m.inp": main + "*Element, type=S3\n1, 1, 2, 3\n", "NODES.TXT": "*Node\n1,0,0\n2,2,0\n3,,1\n"}
    mesh = read_mesh(put(tmp_path, files))
    np.testing.assert_allclose(mesh.points, [(5, 0), (5, 2), (4, 0)], atol=1e-15)
    assert size(mesh, "ds", "base") == pytest.approx(2)


def test_a_node_set_holds_whole_edges_of_a_quadratic_space(tmp_path):
    mesh = read_mesh(put(tmp_path, {"m.inp": ABAQUS}))
    V = FunctionSpace(mesh, "P", 2)
    u, v = TrialFunction(V), TestFunction(V)
    uh = solve(inner(grad(u), grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0, "bottom"))
    assert uh(1.2, 0.4) == pytest.approx(0.4 - 0.4**2 / 2)


def test_nastran_include(tmp_path):
    start, stop = NASTRAN.index("GRID"), NASTRAN.index("CTRIA3")
    files = {"m.nas": f"{NASTRAN[:start]}INCLUDE 'grids.bdf'\n{NASTRAN[stop:]}", "grids.bdf": NASTRAN[start:stop]}
    check(put(tmp_path, files), NUMBERED)


def test_triangle_edge_file_and_either_name(tmp_path):
    edges = "5 1\n1 6 1 1\n2 1 2 2\n3 2 3 2\n4 2 5 3\n5 1 5 0\n"
    check(put(tmp_path, {"m.ele": TRIANGLE["m.1.ele"], "m.node": TRIANGLE["m.1.node"], "m.edge": edges}), NUMBERED)


def test_triangle_node_markers_alone(tmp_path):
    def marked(markers):
        lines = [
            f"{k} {x} {y} {marker}\n" for k, ((x, y, _), marker) in enumerate(zip(POINTS, markers, strict=True), 1)
        ]
        return put(tmp_path, {"m.node": "7 2 0 1\n" + "".join(lines), "m.ele": TRIANGLE["m.1.ele"]})

    check(marked("1111110"), {("ds", 1): 6})
    with pytest.warns(FemliteWarning, match="2 boundary edges join nodes with different markers"):
        check(marked("1112220"), {("ds", 1): 2, ("ds", 2): 2})


@pytest.mark.parametrize(
    "files",
    [
        {
            "m.node": "6 2\n0 0 0\n1 1 0\n2 0 1\n3 .5 .5\n4 0 .5\n5 .5 -.3\n",
            "m.ele": "1 6\n0 0 1 2 3 4 5\n",
        },
        {"m.vol": "surfaceelements\n1\n1 1 0 0 6 1 2 3 4 5 6\npoints\n6\n0 0\n1 0\n0 1\n.5 .5\n0 .5\n.5 -.3\n"},
        {"m.inp": "*Node\n1,0,0\n2,1,0\n3,0,1\n4,.5,.5\n5,0,.5\n6,.5,-.3\n*Element,type=CPS6M\n1,1,2,3,\n6,4,5\n"},
        {
            "m.bdf": "GRID,1\nGRID,2,,1.\nGRID,3,,0.,1.\nGRID,4,,.5,.5\nGRID,5,,0.,.5\nGRID,6,,.5,-.3\n"
            "CTRIA6,1,1,1,2,3,6,4,5\n"
        },
        {
            "m.mesh": "MeshVersionFormatted 2 Dimension 2 Vertices 6 0 0 0 1 0 0 0 1 0 .5 .5 0 0 .5 0 .5 -.3 0 "
            "TrianglesP2 1 1 2 3 6 4 5 1 End"
        },
    ],
    ids=lambda files: next(iter(files)),
)
def test_order_of_the_six_nodes(files, tmp_path):
    """A parabola adds two thirds of its base times its height."""
    mesh = read_mesh(put(tmp_path, files))
    assert (len(mesh.points), size(mesh)) == (3, pytest.approx(0.5 + 0.2))


def test_med_groups_of_families(tmp_path):
    families = {"ELEME": {-1: ["steel", "all"], -2: ["all"], -3: ["côté gauche"], -4: []}, "NOEUD": {1: ["bottom"]}}
    tables = {
        "NOE": {"COO": POINTS[:, :2].T, "FAM": [1, 1, 1, 0, 0, 0, 0], "NUM": np.arange(11, 18)},
        "MAI/SE2": {"NOD": [6, 2, 1, 5], "FAM": [-3, -4]},
        "MAI/TR3": {"NOD": [1, 1, 2, 2, 2, 5, 3, 5, 5, 6, 4, 4], "FAM": [-1, -1, -2, -2]},
    }
    with h5py.File(tmp_path / "m.med", "w") as file:
        file.create_group("ENS_MAA/m").attrs["ESP"] = 2
        for entity, arrays in tables.items():
            for name, values in arrays.items():
                file[f"ENS_MAA/m/step/{entity}/{name}"] = np.ravel(values)
        for kind, groups in families.items():
            for number, names in groups.items():
                family = file.create_group(f"FAS/m/{kind}/{number}")
                family.attrs["NUM"] = number
                if names:
                    family["GRO/NOM"] = np.frombuffer(b"".join(name.encode().ljust(80) for name in names), np.int8)
    parts = {("dx", "steel"): 0.5, ("dx", "all"): 2, ("ds", "côté gauche"): 1, ("ds", "bottom"): 2, ("dS", -4): 1}
    assert check(tmp_path / "m.med", parts).point_numbers.tolist() == [11, 12, 13, 14, 15, 16]


def test_xdmf_time_series_in_hdf5(tmp_path):
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["0/x"], file["0/t"] = POINTS, np.array([(0, 1, 4), (0, 4, 5), (1, 2, 3), (1, 4, 3)], np.uint64)
    step = """<Grid><Topology TopologyType="Triangle"><DataItem Dimensions="4 3" Format="HDF">u.h5:{0}/t</DataItem>
    </Topology><Geometry><DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="x"]</DataItem></Geometry></Grid>"""
    text = f"""<Xdmf><Domain><DataItem Name="x" Format="HDF">C:\\old\\u.h5:/0/x</DataItem>
    <Grid GridType="Collection" CollectionType="Temporal">{step.format(0)}{step.format(1)}</Grid></Domain></Xdmf>"""
    check(put(tmp_path, {"u.xdmf": text}), {})
    (tmp_path / "u.h5").unlink()
    with pytest.raises(FileNotFoundError, match=r"u\.xdmf: .*u\.h5"):
        read_mesh(tmp_path / "u.xdmf")


def test_xdmf_tags_that_share_a_number(tmp_path):
    with pytest.warns(FemliteWarning, match="'facets' and 'more' use the tag 2"):
        check(put(tmp_path, {"m.xdmf": XDMF.replace("5 6 6", "5 2 2")}), NUMBERED)
