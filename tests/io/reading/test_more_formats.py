"""The parts and fields of DOLFIN XML, Exodus II, the forms of XDMF and VTK, and the smaller formats."""

import gzip
import random
import re
import struct
import warnings

import h5py
import numpy as np
import pytest
from mesh_samples import NUMBERED, POINTS, put, size
from pytest import approx
from scipy.io import netcdf_file
from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkIOLegacy, vtkIOXML

from femlite import *

CELLS = np.array([(4, 0, 1), (0, 4, 5), (1, 2, 3), (1, 4, 3)])
EDGES = {(0, 5): 1, (0, 1): 2, (1, 2): 2, (1, 4): 3}
REGIONS = {("dx", 1): 0.5, ("dx", 2): 1.5}
NAMED = {("dx", "steel"): 0.5, ("ds", "left"): 1}
T = POINTS[:, 0] + 3 * POINTS[:, 1]


def check(path, parts, **options):
    mesh = read_mesh(path, **options)
    assert (len(mesh.points), len(mesh.cells), size(mesh), size(mesh, "ds")) == approx((6, 4, 2, 6))
    assert {key: size(mesh, *key) for key in parts} == approx(parts)
    return mesh


def lines(template, rows, first=0):
    return "".join(template.format(*np.atleast_1d(row), n=n) + "\n" for n, row in enumerate(rows, first))


def flat(values):
    return " ".join(map(str, np.ravel(values)))


def dolfin(body):
    return f'<?xml version="1.0"?>\n<dolfin xmlns:dolfin="http://fenicsproject.org"><!-- é -->\n{body}</dolfin>\n'


def dolfin_mesh(domains="", points=POINTS, cells=CELLS):
    vertices = lines('<vertex index="{n}" x="{}" y="{}"/>', points)
    triangles = lines('<triangle index="{n}" v0="{}" v1="{}" v2="{}"/>', cells)
    return dolfin(
        f'<mesh><vertices size="{len(points)}">{vertices}</vertices><cells>{triangles}</cells>{domains}</mesh>'
    )


def collection(dim, rows, kind="uint"):
    values = lines('<value cell_index="{:.0f}" local_entity="{:.0f}" value="{}"/>', rows)
    return f'<mesh_value_collection type="{kind}" dim="{dim}" size="{len(rows)}">{values}</mesh_value_collection>'


def function(dim, values, kind="uint"):
    entities = lines('<entity index="{n}" value="{}"/>', values)
    return dolfin(f'<mesh_function type="{kind}" dim="{dim}" size="{len(values)}">{entities}</mesh_function>')


SIDES = [tuple(np.delete(np.sort(cell), k)) for cell in CELLS for k in range(3)]  # edge k is opposite vertex k
FACETS = collection(1, [(*divmod(place, 3), EDGES.get(side, 0)) for place, side in enumerate(SIDES)])
DOLFIN = dolfin_mesh(f"<domains>{FACETS}{collection(2, [(3, 0, 2), (2, 0, 2), (1, 0, 1), (0, 0, 1)])}</domains>")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16", "utf-16-be", "utf-32"])
def test_dolfin_tags_inside(encoding, tmp_path):
    check(put(tmp_path, {"m.xml.gz": gzip.compress(DOLFIN.encode(encoding))}), NUMBERED | {("ds", 0): 3})


@pytest.mark.parametrize("numbering", [sorted, list], ids=["by vertices", "as met"])
def test_dolfin_tags_by_the_numbers_of_edges(numbering, tmp_path):
    square = UnitSquareMesh(6, 6)
    edges = numbering(dict.fromkeys(tuple(np.delete(cell, k)) for cell in np.sort(square.cells) for k in range(3)))
    x, y = square.points[edges].mean(axis=1).T
    files = {
        "m.xml": dolfin_mesh(points=square.points, cells=square.cells),
        "m_facet_region.xml": function(1, np.select([near(x, 0), near(y, 1), near(x, 0.5)], [1, 2, 3])),
    }
    mesh = read_mesh(put(tmp_path, files))
    x, y = SpatialCoordinate(mesh)
    assert [assemble((x + y) * measure) for measure in (ds(1), ds(2), dS(3))] == approx([0.5, 1.5, 1])
    with pytest.warns(FemliteWarning, match="fit either numbering"):
        tags = function(1, [EDGES.get(edge, 0) for edge in sorted(set(SIDES))])
        read_mesh(put(tmp_path, {"m.xml": dolfin_mesh(), "m_facet_region.xml": tags}))


def test_dolfin_side_files(tmp_path):
    files = {
        "m.xml": dolfin_mesh(),
        "m_physical_region.xml.gz": gzip.compress(function(2, [1, 1, 2, 2]).encode()),
        "m_facet_region.xml": dolfin(FACETS),
        "m_k.xml": function(2, [0.5, 0.5, 3, 3], "double"),
        "m_fine.xml": dolfin_mesh(),
        "m_fine_physical_region.xml": function(2, [7] * 16),
    }
    path = put(tmp_path, files)
    check(path, NUMBERED)
    assert assemble(read_field(path, "k") * dx(2)) == approx(4.5)
    with pytest.warns(FemliteWarning, match=r"m_fine_physical_region\.xml are left out.*another mesh"):
        read_mesh(tmp_path / "m_fine.xml")
    with pytest.raises(MeshError, match=r"no mesh.*tags="):
        read_mesh(tmp_path / "m_facet_region.xml")


def test_dolfin_tags_and_functions_in_files_of_any_name(tmp_path):
    owners = {vertex: (cell, k) for cell, row in enumerate(np.sort(CELLS)) for k, vertex in enumerate(row)}
    dofs = lines(
        '<dof value="{}" cell_index="{:.0f}" cell_dof_index="{:.0f}"/>', [(T[v], *at) for v, at in owners.items()]
    )
    files = {"m.xml": dolfin_mesh(), "sides.xml": dolfin(f"<mesh_function>{FACETS}</mesh_function>")}
    path = put(tmp_path, files | {"T.xml": dolfin(f"<function_data>{dofs}</function_data>")})
    mesh = check(path, {("ds", 2): 2, ("dS", 3): 1}, tags=tmp_path / "sides.xml")
    assert read_field(tmp_path / "T.xml", "T", mesh)(1.2, 0.4) == approx(2.4)


def test_dolfin_intervals_with_tagged_ends(tmp_path):
    vertices, cells = lines('<vertex index="{n}" x="{}"/>', [0, 2, 0.5]), '<interval index="0" v0="2" v1="0"/>'
    cells += '<interval index="1" v0="2" v1="1"/>'
    body = f"<vertices>{vertices}</vertices><cells>{cells}</cells><domains>{collection(0, [(1, 0, 4)])}</domains>"
    mesh = read_mesh(put(tmp_path, {"m.xml": dolfin(f"<mesh>{body}</mesh>")}))
    assert assemble(SpatialCoordinate(mesh)[0] * ds(4)) == approx(2)


def exodus(path, version, shell):
    def names(*words):
        return np.array([list(word.ljust(8, "\0")) for word in words], "S1")

    arrays = {
        **{f"coord{axis}": POINTS[:, k] for k, axis in enumerate("xyz" if shell else "xy")},
        **{
            "connect1": CELLS[:2] + 1,
            "connect3": CELLS[2:] + 1,
            "eb_prop1": [1, 9, 2],
            "eb_names": names("steel", "", ""),
        },
        **{"ss_prop1": [1, 2, 3], "ss_names": names("left", "", ""), "node_num_map": np.arange(11, 18)},
        **{"elem_ss1": [2], "elem_ss2": [1, 3], "elem_ss3": [4], "elem_num_map": [8, 7, 6, 5]},
        **{f"side_ss{k}": np.add(sides, 2 * shell) for k, sides in enumerate([[3], [2, 1], [1]], 1)},
        **{"ns_prop1": [1, 2, 7], "ns_names": names("", "", "top"), "node_ns1": [1, 6], "node_ns2": [3, 4]},
        **{"node_ns3": [4, 5, 6], "time_whole": [0.0, 0.5], "name_nod_var": names("u_x", "u_y")},
        **{"vals_nod_var1": [0 * T, T], "vals_nod_var2": [T, -T], "name_elem_var": names("k")},
        **{"vals_elem_var1eb1": [[0.0, 0], [1, 2]], "vals_elem_var1eb3": [[0.0, 0], [3, 4]]},
    }
    with h5py.File(path, "w") if version == 4 else netcdf_file(path, "w", version=version) as file:
        for name, values in arrays.items():
            values = np.asarray(values)
            if version == 4:
                file[name] = values
                file[name].attrs["elem_type"] = np.bytes_("TRI3")
                continue
            for length in values.shape:
                if str(length) not in file.dimensions:
                    file.createDimension(str(length), length)
            variable = file.createVariable(
                name, {"i": "i", "f": "d", "S": "c"}[values.dtype.kind], tuple(map(str, values.shape))
            )
            variable[:], variable.elem_type = values, "tri"
    return path


@pytest.mark.parametrize(("version", "shell"), [(1, False), (2, True), (4, False)])
def test_exodus(version, shell, tmp_path):
    path = exodus(tmp_path / "m.e", version, shell)
    mesh = check(path, NUMBERED | NAMED | {("ds", "top"): 2, ("ds", 7): 2, ("ds", "node set 2"): 1})
    assert (mesh.point_numbers.tolist(), mesh.cell_numbers.tolist()) == ([11, 12, 13, 14, 15, 16], [8, 7, 6, 5])
    assert read_field(path, "u")(1.2, 0.4) == approx([2.4, -2.4])
    assert read_field(path, "u_y", time=0)(1.2, 0.4) == approx(2.4)
    assert read_field(path, "k", mesh).values.tolist() == [1, 2, 3, 4]


def item(values, kind="Float", shape=None):
    return f'<DataItem DataType="{kind}" Dimensions="{flat(shape or np.shape(values))}">{flat(values)}</DataItem>'


def xdmf(body):
    return f"<Xdmf><Domain>{body}</Domain></Xdmf>"


GEOMETRY = f'<Geometry Type="XYZ">{item(POINTS)}</Geometry>'
TOPOLOGY = f'<Topology Type="Triangle">{item(CELLS, "Int")}</Topology>'
TAGS = f'<Attribute Name="f" Center="Cell">{item([1, 1, 2, 2], "Int")}</Attribute>'
TABLE = item(np.column_stack([T, POINTS]))
SHARED = """xpointer="xpointer(/Xdmf/Domain/Grid[@Name='mesh'][1]/*[self::Topology or self::Geometry])" """


def column(k):
    return f'<DataItem ItemType="HyperSlab" Dimensions="7">{item([[0, k], [1, 1], [7, 1]])}{TABLE}</DataItem>'


XDMF = {
    "references": {
        "m.xdmf": xdmf(f"""{TOPOLOGY}{GEOMETRY}<Grid><Topology Reference="/Xdmf/Domain/Topology[1]"/>
        <Geometry Reference="XML">/Xdmf/Domain/Geometry</Geometry>{TAGS}</Grid>""")
    },
    "pointer ahead": {
        "m.xdmf": xdmf(f'<Grid><xi:include {SHARED}/>{TAGS}</Grid><Grid Name="mesh">{TOPOLOGY}{GEOMETRY}</Grid>')
    },
    "files": {
        "m.xdmf": xdmf(f'<Grid><xi:include href="a.xmf" {SHARED}/><xi:include href="t%20.xml"/></Grid>'),
        "a.xmf": xdmf(f'<Grid Name="mesh">{TOPOLOGY}{GEOMETRY}</Grid>'),
        "t .xml": TAGS.replace("1 1 2 2", '<xi:include parse="text" href="t.txt"/>'),
        "t.txt": "1 1 2 2",
    },
    "slabs in a formula": {
        "m.xdmf": xdmf(f"""<Grid>{TOPOLOGY}{TAGS}<Geometry><DataItem ItemType="Function" Dimensions="7 3"
        Function="JOIN($0, ($1 - $0) / 3, 0*$0)">{column(1)}{column(0)}</DataItem></Geometry></Grid>""")
    },
}


@pytest.mark.parametrize("name", XDMF)
def test_xdmf_forms(name, tmp_path):
    check(put(tmp_path, XDMF[name]), REGIONS)


def test_xdmf_slabs_of_hdf5_sets_and_the_parts_of_a_later_step(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["T"] = [T, 2 * T]
    sets = (
        f'<Set Name="steel" SetType="Cell">{item([0, 1], "Int")}</Set><Set Name="left" Type="Node">{item([0, 5])}</Set>'
    )
    step = """<Grid>{}{}<Attribute Name="T"><DataItem Format="HDF" Dimensions="7">m.h5:/T|{} 0:1 1:1 7:2 7</DataItem>
    </Attribute></Grid>"""
    steps = step.format(TOPOLOGY + GEOMETRY, sets, 0) + step.format(TOPOLOGY + GEOMETRY, "", 1)
    times = f'<Time TimeType="List">{item([3, 4.5])}</Time>'
    path = put(
        tmp_path, {"m.xdmf": xdmf(f'<Grid GridType="Collection" CollectionType="Temporal">{times}{steps}</Grid>')}
    )
    check(path, NAMED)
    assert [assemble(read_field(path, "T", time=time) * ds("left")) for time in (3, 4.5)] == approx([1.5, 3])


def test_xdmf_tags_on_the_geometry_of_another_file(tmp_path):
    grid = f"""<Grid><xi:include {SHARED}/><Topology Type="Polyline">{item(list(EDGES), "Int")}</Topology>
    <Attribute Name="f" Center="Cell">{item(list(EDGES.values()), "Int")}</Attribute></Grid>"""
    check(put(tmp_path, XDMF["references"] | {"f.xdmf": xdmf(grid)}), NUMBERED, tags=tmp_path / "f.xdmf")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('<xi:include href="https://example.invalid/m.xml"/>', "only local files"),
        ('<xi:include href="m.xdmf" xpointer="element(/1/1/1)"/>', "includes itself"),
        ('<Grid><xi:include xpointer="xpointer(//Grid)"/></Grid>', "includes itself"),
        ('<Grid><Geometry><DataItem Reference="//DataItem"/></Geometry></Grid>', "back to itself"),
        (f"<Grid><Geometry>{column(4)}</Geometry></Grid>", "beyond its array"),
    ],
)
def test_xdmf_that_leads_nowhere(body, message, tmp_path):
    with pytest.raises(MeshError, match=message):
        read_mesh(put(tmp_path, {"m.xdmf": xdmf(body)}))


@pytest.fixture
def polydata():
    """A strip, two triangles and a polyline, with tags, bits, edge flags and a field."""

    def filled(array, name, values):
        array.SetName(name)
        for value in values:
            array.InsertNextValue(value)
        return array

    data, points = vtkCommonDataModel.vtkPolyData(), vtkCommonCore.vtkPoints()
    for point in POINTS:
        points.InsertNextPoint(point)
    data.SetPoints(points)
    data.Allocate()
    for code, nodes in [(4, (0, 1, 2)), (5, (1, 2, 3)), (5, (1, 4, 3)), (6, (1, 0, 4, 5))]:
        data.InsertNextCell(code, len(nodes), nodes)
    data.GetCellData().AddArray(filled(vtkCommonCore.vtkIntArray(), "material", [2, 2, 2, 1]))
    data.GetCellData().AddArray(filled(vtkCommonCore.vtkBitArray(), "wet", [0, 1, 0, 1]))
    data.GetPointData().SetScalars(filled(vtkCommonCore.vtkDoubleArray(), "T in °C", T))
    data.GetPointData().SetAttribute(filled(vtkCommonCore.vtkUnsignedCharArray(), "flags", [1] * 7), 7)
    return data


@pytest.mark.parametrize(("suffix", "mode"), [("vtk", 1), ("vtk", 2), ("vtp", 0), ("vtp", 1), ("vtp", 2)])
def test_polygonal_data_with_bits_and_edge_flags(polydata, suffix, mode, tmp_path):
    writer = vtkIOLegacy.vtkPolyDataWriter() if suffix == "vtk" else vtkIOXML.vtkXMLPolyDataWriter()
    (writer.SetFileType if suffix == "vtk" else writer.SetDataMode)(mode)
    writer.SetInputData(polydata)
    writer.SetFileName(path := str(tmp_path / f"m.{suffix}"))
    writer.Write()
    check(path, REGIONS | {("ds", 2): 2})
    assert read_field(path, "T in °C")(1.2, 0.4) == approx(2.4)
    assert assemble(read_field(path, "wet") * dx) == approx(1.25)


def test_the_pieces_of_a_parallel_vtu_give_one_continuous_field(tmp_path):
    for name, cells in [("a", CELLS[:2]), ("b", CELLS[2:])]:
        V = FunctionSpace(Mesh(POINTS[:, :2], cells), "P", 2)
        write(tmp_path / f"{name}.vtu", u=interpolate(lambda x: x[0] * x[1], V))
    text = '<VTKFile><PUnstructuredGrid><Piece Source="a.vtu"/><Piece Source="b.vtu"/></PUnstructuredGrid></VTKFile>'
    check(path := put(tmp_path, {"m.pvtu": text}), {})
    u = read_field(path, "u")
    assert (u.space.family, assemble(u * dx)) == ("P", approx(1))


def test_a_structured_line(tmp_path):
    text = "# vtk DataFile Version 2.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 1 1\nORIGIN 1 0 0\n"
    path = put(tmp_path, {"m.vtk": text + "SPACING 2 1 1\nPOINT_DATA 3\nSCALARS T float\n0 4 6\n"})
    assert read_field(path, "T")(4) == approx(5)


def stl_solid(name, cells):
    loops = (lines("vertex {:e} {:e} {:e}", POINTS[cell]) for cell in cells)
    return (
        f"solid {name}\n"
        + "".join(f"facet normal 0 0 1\nouter loop\n{x}endloop\nendfacet\n" for x in loops)
        + "endsolid\n"
    )


def ply(order):
    head = """ply\nformat {} 1.0\ncomment é\nelement vertex 7\nproperty double x\nproperty double y\nproperty float T
element face 4\nproperty list uchar int vertex_indices\nproperty short part\nelement edge 4\nproperty int vertex1
property int vertex2\nproperty uchar marker\nelement camera 1\nproperty float focus\nend_header\n"""
    rows = [("ddf", (x, y, t)) for (x, y, _), t in zip(POINTS, T, strict=True)]
    rows += [("B3ih", (3, *cell, 1 + k // 2)) for k, cell in enumerate(CELLS)]
    rows += [*(("iiB", (*edge, tag)) for edge, tag in EDGES.items()), ("f", (1,))]
    if order is None:
        return head.format("ascii") + "".join(" ".join(map(str, row)) + "\n" for _, row in rows)
    head = head.format(f"binary_{'big' if order == '>' else 'little'}_endian").encode("latin-1")
    return head + b"".join(struct.pack(order + layout, *row) for layout, row in rows)


def fluent():
    def face(edge):
        return flat([*np.add(edge, 1), *[k // 3 + 1 for k, side in enumerate(SIDES) if side == edge], 0][:4])

    zones = [[edge for edge in sorted(set(SIDES)) if EDGES.get(edge, 0) == tag] for tag in (1, 2, 3, 0)]
    faces = "".join(
        f"(13 ({zone} 1 {len(edges)} {2 if zone == 4 else 3} 2)(\n" + "\n".join(map(face, edges)) + "))\n"
        for zone, edges in enumerate(zones, 1)
    )
    cells = "(12 (0 1 4 0))\n(12 (a 1 2 1 1))\n(12 (b 3 4 1 0)(1 1))\n(45 (10 fluid steel)())\n(45 (1 wall left)())\n"
    return f'(0 "(10 (1 2))")\n(2 2)\n(10 (0 1 7 0 2))\n(10 (9 1 7 1 2)(\n{lines("{} {}", POINTS)}))\n{faces}{cells}'


TECPLOT = f"""TITLE = "two zones"\nVARIABLES = "X [m]", "Y [m]"\n"T" "k"
ZONE T="steel", N=7, E=2, DATAPACKING=BLOCK, ZONETYPE=FETRIANGLE\n VARLOCATION=([4]=CELLCENTERED)
{flat(POINTS[:, :2].T)}\n# a comment\n{flat(T)} 2*0.5\n{lines("{} {} {}", CELLS[:2] + 1)}
zone nodes=7 elements=2 zonetype=fequadrilateral varsharelist=([1-3]=1) varlocation=([4]=cellcentered)
2.5, 2.5\n{lines("{0} {1} {2} {2}", CELLS[2:] + 1)}"""
KRATOS = f"""Begin Properties 1\nEnd Properties\nBegin Nodes // sparse\n{lines("{n}0 {} {} {}", POINTS, 1)}End Nodes
Begin Elements Element2D3N\n{lines("{n} {} {}0 {}0 {}0", np.column_stack([[1, 1, 2, 2], CELLS + 1]), 1)}End Elements
Begin Conditions LineCondition2D2N\n1 0 10 60\nEnd Conditions
Begin NodalData T\n{lines("{n}0 0 {}", T, 1)}End NodalData
Begin SubModelPart steel\nBegin SubModelPartElements\n1\n2\nEnd SubModelPartElements\nEnd SubModelPart
Begin SubModelPart left\nBegin SubModelPartNodes\n10\n60\nEnd SubModelPartNodes
Begin SubModelPartConditions\n1\nEnd SubModelPartConditions\nEnd SubModelPart\n"""
OBJ = f"""{lines("v {} {} {} 1 0 0", POINTS)}vn 0 0 1\nvt 0 0\ng steel all\nf 5/1/1 1/1/1 2/1/1\nf -7 -3 \\\n-2
g all\nusemtl air\n{lines("f {}//1 {}//1 {}//1", CELLS[2:] + 1)}g left\nl 1 6\n"""
FLAC = lines("G {n} {} {} {}", POINTS, 1) + lines("F T3 {n} {} {} {}", CELLS + 1, 1) + 'FGROUP "steel" SLOT 1\n1 2\n'
BINARY_STL = (
    b"solid".ljust(80) + b"\4\0\0\0" + b"".join(struct.pack("<12fH", 0, 0, 1, *POINTS[c].ravel(), 0) for c in CELLS)
)
SAMPLES = {  # the parts, and whether there is a field T
    "text.stl": (stl_solid("steel", CELLS[:2]) + stl_solid("", CELLS[2:]), REGIONS | {("dx", "steel"): 0.5}, False),
    "binary.stl": (BINARY_STL, {}, False),
    "m.obj": (OBJ, NAMED | {("dx", "all"): 2, ("dx", "air"): 1.5, ("dx", 0): 0.5}, False),
    "m.off": (
        f"COFF # colours\n7  4 0\n{lines('{} {} {} 1 1 1 1', POINTS)}{lines('3 {} {} {} 255 0 0', CELLS)}",
        {},
        False,
    ),
    "text.ply": (ply(None), NUMBERED, True),
    "wide.ply": (ply(None).replace("\n", "\r\n").encode("utf-16"), NUMBERED, True),
    "big.ply": (ply(">"), NUMBERED, True),
    "little.ply": (ply("<"), NUMBERED, True),
    "m.dat": (TECPLOT, REGIONS | {("dx", "steel"): 0.5}, True),
    "m.mdpa": (KRATOS, REGIONS | NAMED, True),
    "fluent.msh": (fluent(), NAMED | {("dx", 11): 1.5, ("ds", 2): 2, ("dS", 3): 1}, False),
    "m.f3grid": (FLAC, {("dx", "steel"): 0.5}, False),
    "m.xml": (DOLFIN, NUMBERED, False),
    "m.xdmf": (XDMF["slabs in a formula"]["m.xdmf"], REGIONS, False),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_sample(name, tmp_path):
    data, parts, has_field = SAMPLES[name]
    check(path := put(tmp_path, {name: data}), parts)
    assert not has_field or read_field(path, "T")(1.2, 0.4) == approx(2.4)


def test_tecplot_zones_in_time(tmp_path):
    head = "ZONE N=7, E=4, F=FEPOINT, ET=TRIANGLE, SOLUTIONTIME="
    first = lines("{} {} {}", np.column_stack([POINTS[:, :2], T])) + lines("{} {} {}", CELLS + 1)
    path = put(tmp_path, {"m.tec": f"VARIABLES=x,y,T\n{head}1\n{first}{head}2, D=(1,2,FECONNECT)\n{flat(2 * T)}\n"})
    check(path, {})
    assert [read_field(path, "T", time=time)(1.2, 0.4) for time in (1, None)] == approx([2.4, 4.8])


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("m.obj", OBJ + "f 1 2 5 6\n"),
        ("m.off", SAMPLES["m.off"][0].replace("3 1 4 3", "4 1 4 3 2")),
        ("m.ply", ply(None).replace("3 1 4 3", "4 1 4 3 2")),
        ("m.dat", TECPLOT.replace("2 5 4 4", "2 5 4 3")),
        ("m.mdpa", KRATOS + "Begin Elements Element2D4N\n5 0 10 20 50 60\nEnd Elements\n"),
        ("m.xml", DOLFIN.replace('triangle index="3"', 'quadrilateral index="3"')),
    ],
    ids=lambda value: value[:6],
)
def test_a_cell_of_another_kind_is_never_skipped(name, data, tmp_path):
    with pytest.raises(MeshError, match=r"overlaps a neighbour|quadrilateral among others"):
        read_mesh(put(tmp_path, {name: data}))


WORDS = [b"0", b"1", b"-1", b"9", b"1.5", b"nan", b"1e308", b"2000000000", b"9" * 23, b"x", b"\xff", b"\0", b"", b"\n"]


@pytest.mark.parametrize("name", SAMPLES)
def test_a_spoiled_file_gives_a_mesh_or_an_error_of_ours(name, tmp_path, rounds=30):
    data, chance, refused = SAMPLES[name][0], random.Random(name), 0
    for _ in range(rounds):
        pieces = re.findall(rb"[\w.]+|[^\w.]", data.encode() if isinstance(data, str) else data)
        place = chance.randrange(len(pieces))
        pieces[place : place + chance.choice([1, 1, 1, 5, len(pieces)])] = [chance.choice(WORDS)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FemliteWarning)
            try:
                read_mesh(path := put(tmp_path, {name: b"".join(pieces)}))
                if SAMPLES[name][2]:
                    read_field(path, "T")
            except FemliteError:
                refused += 1
    assert refused


def test_dolfinx_mesh_tags_and_a_complex_field_in_one_file(tmp_path):
    geometry = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    both = "/Xdmf/Domain/Grid[@GridType='Uniform'][1]/*[self::Topology or self::Geometry]"
    both = f'<xi:include xpointer="xpointer({both})"/>'

    def attribute(name, centre, values):
        return f'<Attribute Name="{name}" Center="{centre}">{item(np.reshape(values, (-1, 1)))}</Attribute>'

    def tags(kind, cells, values):
        topology = f'<Topology TopologyType="{kind}">{item(cells, "Int")}</Topology>'
        return f'<Grid GridType="Uniform">{geometry}{topology}{attribute(kind, "Cell", values)}</Grid>'

    steps = "".join(
        f'<Grid>{both}<Time Value="{t}"/>{attribute("real_u", "Node", t * T)}{attribute("imag_u", "Node", T)}</Grid>'
        for t in (0, 2)
    )
    body = f'<Grid GridType="Uniform">{TOPOLOGY}{GEOMETRY}</Grid>{tags("Triangle", CELLS[::-1, ::-1], [2, 2, 1, 1])}'
    body += tags("PolyLine", list(EDGES), list(EDGES.values()))
    path = put(
        tmp_path, {"m.xdmf": xdmf(f'{body}<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>')}
    )
    check(path, NUMBERED)
    for time in (0, 2):
        assert assemble(read_field(path, "u", time=time) * ds(1)) == approx(1.5 * (time + 1j))


def test_exodus_intervals_with_a_side_set(tmp_path):
    with h5py.File(tmp_path / "m.e", "w") as file:
        file.update(coord=[[0, 3.0, 1]], connect1=[(1, 3), (3, 2)], ss_prop1=[4], elem_ss1=[2], side_ss1=[2])
        file["connect1"].attrs["elem_type"] = "EDGE2"
    assert assemble(SpatialCoordinate(read_mesh(tmp_path / "m.e"))[0] * ds(4)) == approx(3)
