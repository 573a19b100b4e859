"""Files as meshio and VTK write them."""

import meshio
import numpy as np
import pytest
import skfem
from mesh_samples import NUMBERED, POINTS, size
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

from femlite import *

LINES, TRIANGLES = [(5, 0), (0, 1), (1, 2), (1, 4)], [(0, 1, 4), (0, 4, 5), (1, 2, 3), (1, 4, 3)]


def tagged(name="gmsh:physical"):
    tags = {name: [np.array([1, 2, 2, 3]), np.array([1, 1, 2, 2])]}
    return meshio.Mesh(POINTS, [("line", LINES), ("triangle", TRIANGLES)], {"v": POINTS}, tags)


def check(path, parts=NUMBERED):
    mesh = read_mesh(path)
    assert (len(mesh.points), size(mesh), size(mesh, "ds")) == pytest.approx((6, 2, 6))
    assert {key: size(mesh, *key) for key in parts} == pytest.approx(parts)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("vtu", {}),
        ("vtu", {"binary": False}),
        ("vtk", {}),
        ("vtk", {"file_format": "vtk42"}),
        ("xdmf", {}),
        ("xdmf", {"data_format": "Binary"}),
        ("meshb", {}),
        ("vol.gz", {}),
    ],
)
def test_tags_under_any_name(suffix, options, tmp_path):
    meshio.write(tmp_path / f"m.{suffix}", tagged("name_to_read"), **options)
    check(tmp_path / f"m.{suffix}")


@pytest.mark.parametrize("suffix", ["msh", "xml", "obj", "off", "ply", "med", "inp", "bdf"])
def test_plain_triangles_and_half_a_file(suffix, tmp_path, capfd):
    path = tmp_path / f"m.{suffix}"
    meshio.write(path, meshio.Mesh(POINTS, [("triangle", TRIANGLES)]))
    capfd.readouterr()
    check(path, {})
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(MeshError, match=path.name):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def grid(tmp_path):
    meshio.write(tmp_path / "source.vtu", tagged())
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "source.vtu"))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize("encoded", [False, True])
@pytest.mark.parametrize("compressor", [0, 1, 3])
def test_appended_vtu_of_a_newer_version(grid, encoded, compressor, tmp_path):
    path, writer = tmp_path / "m.vtu", vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.SetEncodeAppendedData(encoded)
    writer.SetCompressorType(compressor)
    writer.SetBlockSize(64)
    writer.Write()
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b'Grid" version="0.1"', b'Grid" version="2.2"'))
    check(path)


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("binary", [False, True])
def test_legacy_vtk_with_metadata(grid, version, binary, tmp_path):
    grid.GetPointData().GetArray("v").SetComponentName(0, "first")
    grid.GetPointData().GetArray("v").GetRange(-1)
    writer = vtkUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "m.vtk"))
    writer.SetFileVersion(version)
    writer.SetFileType(1 + binary)
    writer.Write()
    check(tmp_path / "m.vtk")


def test_the_pieces_of_a_vtu_are_joined(tmp_path):
    path, pieces = tmp_path / "m.vtu", []
    for cells in (TRIANGLES[:2], TRIANGLES[2:]):
        meshio.write(path, meshio.Mesh(POINTS, [("triangle", cells)]))
        head, piece = path.read_text().split("<Piece")
        pieces.append("<Piece" + piece.partition("</UnstructuredGrid>")[0])
    path.write_text(f"{head}{''.join(pieces)}</UnstructuredGrid></VTKFile>")
    check(path, {})


@pytest.mark.parametrize(("suffix", "file_format"), [("msh", "gmsh"), ("vtu", None), ("xdmf", None), ("med", None)])
def test_quadratic_elements_reach_third_order_on_a_disk(suffix, file_format, tmp_path):
    errors = []
    for level in (4, 5):
        disk, path = skfem.MeshTri2.init_circle(level), tmp_path / f"disk{level}.{suffix}"
        meshio.write(path, meshio.Mesh(disk.doflocs.T, [("triangle6", disk.dofs.element_dofs.T)]), file_format)
        mesh = read_mesh(path)
        V, x = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
        u, v, exact = TrialFunction(V), TestFunction(V), cos(pi * dot(x, x) / 2)
        uh = solve(inner(grad(u), grad(v)) * dx == -div(grad(exact)) * v * dx, bcs=DirichletBC(V, 0))
        errors.append(errornorm(exact, uh))
    assert np.log2(errors[0] / errors[1]) > 2.8
