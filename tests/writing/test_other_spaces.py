"""Files of tensors, vector elements, quadrature values, numbers, and functions on a region or on facets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from shapes import scrambled
from vtkmodules.util.numpy_support import vtk_to_numpy
from written import header, inside, normals, random, read, sizes, turned

from femlite import *

KINDS = ["triangle+quadrilateral", "tetrahedron+prism", "hexahedron", "triangle surface"]


def marked(mesh):
    mesh.mark_region("core", np.arange(0, len(mesh.cells), 2))
    mesh.mark_curve("rim", "core")
    return mesh


def spaces(mesh):
    return [
        TensorFunctionSpace(mesh, "P", 2, symmetry=True),
        TensorFunctionSpace(mesh, "DG", 0, shape=(2, 3)),
        TensorFunctionSpace(mesh, "Quadrature", 2, shape=(2,), where="core"),
        FunctionSpace(mesh, "Quadrature", 4),
        FunctionSpace(mesh, "P", 3, where="core"),
        VectorFunctionSpace(mesh, "P", 3, where=ds),
        FunctionSpace(mesh, "DG", 2, where="rim"),
        FunctionSpace(mesh, "DG", 0, where=ds),
    ]


def smooth(V):
    x = SpatialCoordinate(V.mesh)
    return interpolate(exp(x[0] + 0.3 * x[1] + 0.1 * x[V.mesh.space_dim - 1]) * Constant(np.ones(V.shape)), V)


@pytest.mark.parametrize("kind", KINDS)
def test_restarts_are_exact(tmp_path, kind):
    mesh = marked(scrambled(kind, 2))
    all_spaces = [*spaces(mesh), FunctionSpace(mesh, "R", 0), VectorFunctionSpace(mesh, "R", 0, where=ds)]
    functions = [random(V) for V in (*all_spaces, MixedSpace(all_spaces))]
    path = save(tmp_path / "u.fem", *functions)
    for u, loaded, at_home in zip(functions, load(path), load(path, mesh=mesh), strict=True):
        assert repr(loaded.space) == repr(u.space) and at_home.space == u.space
        assert_array_equal(loaded.values, u.values)


@pytest.mark.parametrize("kind", KINDS)
def test_restarts_do_not_depend_on_the_inner_numbering(tmp_path, kind):
    functions = [smooth(V) for V in spaces(turned(marked(scrambled(kind, 2))))]
    for u in load(save(tmp_path / "u.fem", *functions)):
        assert_allclose(u.values, smooth(u.space).values, rtol=1e-12)


@pytest.mark.parametrize(
    ("kind", "family"), [("triangle", "Morley"), ("triangle", "N1curl"), ("triangle surface", "RT")]
)
def test_moments_on_a_region(tmp_path, kind, family):
    mesh = turned(marked(scrambled(kind, 2)))
    u = random(FunctionSpace(mesh, family, 2, where="core"))
    loaded = load(path := save(tmp_path / "u.fem", u))
    assert_array_equal(load(path, mesh=mesh).values, u.values)
    for x in mesh.points[mesh.cells].mean(axis=1):
        assert_allclose(loaded(*x), u(*x), atol=1e-12)


def test_only_what_version_1_would_misread_needs_version_3(tmp_path):
    mesh = UnitSquareMesh(2, 2)
    plain, on_wall = FunctionSpace(mesh, "RT", 2), FunctionSpace(mesh, "P", 1, where="left")
    cases = [plain, TensorFunctionSpace(mesh, "P", 1), MixedSpace(plain, on_wall)]
    assert [header(save(tmp_path / "u.fem", Function(V)))["version"] for V in cases] == [1, 3, 3]


def test_a_function_on_an_end_of_an_interval(tmp_path):
    u = Function(FunctionSpace(UnitIntervalMesh(3), "P", 2, where=ds), [2.0, 5.0], name="u")
    assert_array_equal(load(save(tmp_path / "u.fem", u)).values, [2, 5])
    for suffix in (".vtu", ".xdmf"):
        grid = read(write(tmp_path / f"u{suffix}", u))
        assert_allclose(inside(grid, "u"), 2 + 3 * inside(grid)[0])


def test_beams_and_plates(tmp_path):
    beam = random(FunctionSpace(UnitIntervalMesh(3), "Hermite", 3))
    file = to_meshio(beam)
    assert len(file.points) == 13
    assert_allclose(file.point_data["u"], beam(file.points[:, 0]))
    plate = random(FunctionSpace(scrambled("triangle", 2), "Morley", 2))
    grid = read(write(tmp_path / "u.vtu", plate))
    assert_allclose(inside(grid, "u"), plate(*inside(grid)[:2]))


@pytest.mark.parametrize("kind", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("family", ["RT", "N2curl"])
def test_vector_elements_are_exact_inside_the_cells(tmp_path, kind, family):
    mesh = scrambled(kind, 1)
    u = random(FunctionSpace(mesh, family, 2))
    grid = read(write(tmp_path / "u.vtu", u=u))
    assert_allclose(inside(grid, "u")[: mesh.dim].T, [u(*x) for x in inside(grid)[: mesh.dim].T], atol=1e-10)


def test_tensors_regions_numbers_and_samples_in_one_file(tmp_path):
    mesh = marked(scrambled("triangle+quadrilateral", 2))
    x, y = SpatialCoordinate(mesh)
    stress = interpolate(as_matrix([[x, y], [y, 2]]), TensorFunctionSpace(mesh, "P", 1, symmetry=True))
    part = interpolate(1 + x, FunctionSpace(mesh, "P", 1, where="core"))
    index = Function(FunctionSpace(mesh, "DG", 0), np.arange(len(mesh.cells)))
    history, mean = interpolate(index, FunctionSpace(mesh, "Quadrature", 2)), Function(FunctionSpace(mesh, "R", 0), [7])
    grid = read(write(tmp_path / "u.vtu", stress=stress, part=part, history=history, mean=mean))
    x, y, zero = inside(grid)
    assert_allclose(inside(grid, "stress"), [x, y, zero, y, 2 + zero, *[zero] * 4], atol=1e-14)
    assert_allclose(inside(grid, "part"), (1 + x) * (index.values % 2 == 0))
    assert_allclose(inside(grid, "history"), index.values, atol=1e-14)
    assert_array_equal(vtk_to_numpy(grid.GetCellData().GetArray("mean")), 7)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize("kind", KINDS[:3])
def test_functions_on_facets_are_written_on_those(tmp_path, kind, suffix):
    mesh = scrambled(kind, 2, distorted=False)
    u, p = (random(FunctionSpace(mesh, "DG", degree, where=ds)) for degree in (2, 0))
    grid = read(write(tmp_path / f"u{suffix}", u=u, p=p, traction=p * FacetNormal(mesh)))
    x, data = inside(grid)[: mesh.dim], grid.GetCellData()
    assert sizes(grid, "Area" if mesh.dim == 3 else "Length").sum() == pytest.approx(2 * mesh.dim)
    assert_allclose(inside(grid, "u"), u(*x), atol=1e-12)
    assert_allclose(vtk_to_numpy(data.GetArray("p")), p(*x))
    outward = np.isclose(x, 1) * 1.0 - np.isclose(x, 0)
    assert_allclose(vtk_to_numpy(data.GetArray("traction")).T[: mesh.dim], p(*x) * outward, atol=1e-14)


def test_written_faces_look_outwards():
    file = to_meshio(Function(FunctionSpace(scrambled("tetrahedron+prism", 2), "P", 3, where=ds)))
    corners = np.vstack([file.points[block.data[:, :3]] for block in file.cells])
    assert [block.type for block in file.cells] == ["triangle6", "quad9"]
    assert ((normals(corners) * (corners[:, 0] - 0.5)).sum(axis=1) > 0).all()


def test_beside_other_fields_they_are_zero_off_their_facets():
    mesh = UnitSquareMesh(2, 2)
    p = interpolate(3, FunctionSpace(mesh, "DG", 0, where="left"))
    file = to_meshio(p=p, u=Function(FunctionSpace(mesh, "P", 2)))
    assert_allclose(file.point_data["p"], 3 * (file.points[:, 0] == 0))
