"""Files of tetrahedra, as VTK and meshio read them, and restarts on them."""

import json
from itertools import permutations, product
from pathlib import Path
from zipfile import ZipFile

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from written import read

from femlite import *

FOLDER = Path(__file__).parent / "version_3"
EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])
TETRA, QUADRATIC_TETRA = 10, 24
both_formats = pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
both_shapes = pytest.mark.parametrize("curved", [False, True])


def lift(x):
    """A quadratic map that keeps volumes."""
    return x + 0.2 * x[..., :1] ** 2 * [0, 0, 1]


def block(curved=False):
    """The box 2 × 1 × 1 in 12 tetrahedra, with points and vertices shuffled, and a part of each dimension."""
    rng, steps = np.random.default_rng(1), np.eye(3, dtype=int)
    paths = [np.cumsum([(i, 0, 0), *steps[list(p)]], axis=0) for i in (0, 1) for p in permutations(range(3))]
    order = rng.permutation(12)
    points = np.indices((3, 2, 2)).reshape(3, -1).T[np.argsort(order)].astype(float)
    cells = rng.permuted(order[np.array(paths) @ [4, 2, 1]], axis=1)
    mesh = (
        Mesh(lift(points), cells, midpoints=lift(points[cells[:, EDGES]].mean(axis=2)))
        if curved
        else Mesh(points, cells)
    )
    mesh.parts.add(3, np.arange(6), "steel")
    mesh.parts.add(2, order[[[0, 2, 3], [0, 3, 1]]], "wall")
    mesh.parts.add(1, order[[[0, 4], [8, 4]]], "seam")
    mesh.parts.add(0, order[[11]], "tip")
    return mesh


def inside(grid, name):
    """One point in each cell and a field's value there, both by VTK's shape functions."""
    data, x, values = vtk_to_numpy(grid.GetPointData().GetArray(name)), [], []
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        nodes = [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())]
        weights, place = [0.0] * len(nodes), [0.0] * 3
        cell.EvaluateLocation(reference(0), [0.2, 0.3, 0.15], place, weights)
        x.append(place), values.append(weights @ data[nodes])
    return np.transpose(x), np.array(values)


def volumes(grid):
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Volume")).copy()


def determinants(points, cells):
    return np.linalg.det(points[cells[:, 1:4]] - points[cells[:, :1]])


@both_formats
@both_shapes
@pytest.mark.parametrize(("family", "degree"), [("P", 1), ("P", 2), ("DG", 1), ("DG", 2), ("CR", 1)])
def test_low_degrees_are_exact_on_positive_cells(tmp_path, suffix, curved, family, degree):
    V = FunctionSpace(block(curved), family, degree)
    u = Function(V, np.random.default_rng(0).random(V.dim))
    grid = read(write(tmp_path / f"u{suffix}", u))
    assert grid.GetCellType(0) == (QUADRATIC_TETRA if curved or degree == 2 else TETRA)
    x, values = inside(grid, "u")
    assert_allclose(values, u(*x), atol=1e-9)
    assert_allclose(volumes(grid), np.full(12, 1 / 6), rtol=0.1 if curved else 1e-12)


@pytest.mark.parametrize("degree", [3, 4, 5])
def test_high_degrees_share_their_points_and_fill_the_solid(tmp_path, degree):
    V = FunctionSpace(block(), "P", degree)
    u = Function(V, np.random.default_rng(0).random(V.dim))
    grid, steps = read(write(tmp_path / "u.vtu", u)), 2 * (degree - 1)
    x = vtk_to_numpy(grid.GetPoints().GetData())
    assert len(x) == len(np.unique(x.round(9), axis=0)) == (2 * steps + 1) * (steps + 1) ** 2
    assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray("u")), u(*x.T), atol=1e-11)
    assert_allclose(volumes(grid), 1 / 6 / (degree - 1) ** 3)


@both_formats
def test_vectors_tensors_and_cell_data(tmp_path, suffix):
    mesh = block()
    x, y, z = SpatialCoordinate(mesh)
    u = interpolate(as_vector([x * y, z, 3 * x]), VectorFunctionSpace(mesh, "P", 2))
    k = Function(FunctionSpace(mesh, "DG", 0), np.arange(12.0))
    grid = read(write(tmp_path / f"u{suffix}", u=u, slope=grad(u), k=k))
    (x, y, z), values = inside(grid, "u")
    assert_allclose(values.T, [x * y, z, 3 * x], atol=1e-13)
    assert_allclose(
        inside(grid, "slope")[1], [[b, a, 0, 0, 0, 1, 3, 0, 0] for a, b in zip(x, y, strict=True)], atol=1e-12
    )
    assert_array_equal(vtk_to_numpy(grid.GetCellData().GetArray("k")), np.arange(12))


def test_a_series(tmp_path):
    u = interpolate(lambda x: x[2], FunctionSpace(block(), "P", 2))
    series = TimeSeries(tmp_path / "u.xdmf")
    for time in (1, 2):
        series.write({"u": time * u}, time)
    x, values = inside(read(series.path, 2), "u")
    assert_allclose(values, 2 * x[2])


@both_shapes
@pytest.mark.parametrize("through_gmsh", [False, True])
def test_named_parts_of_every_dimension(tmp_path, curved, through_gmsh):
    mesh = block(curved)
    if through_gmsh:
        file = meshio.read(write(tmp_path / "block.msh", mesh))
        groups = file.cell_data["gmsh:physical"]
        sets = {name: [tags == number for tags in groups] for name, (number, _) in file.field_data.items()}
    else:
        sets = (file := to_meshio(mesh)).cell_sets
    kinds = ["tetra10", "triangle6", "line3", "vertex"] if curved else ["tetra", "triangle", "line", "vertex"]
    assert [cells.type for cells in file.cells] == kinds
    assert (determinants(mesh.points, mesh.cells) < 0).any() and (
        determinants(file.points, file.cells[0].data) > 0
    ).all()
    for index, part in enumerate(mesh.parts):
        nodes, count = file.cells[index].data[sets[part.name][index]], part.dim + 1
        if part.dim == 3:
            assert_array_equal(np.sort(nodes[:, :4]), np.sort(mesh.cells[part.members]))
        else:
            assert sorted(nodes[:, :count].tolist()) == sorted(part.members.tolist())
        flat = 2 * file.points - lift(file.points)
        assert_allclose(
            flat[nodes[:, count:]], flat[nodes[:, EDGES[: nodes.shape[1] - count]]].mean(axis=2), atol=1e-14
        )


def test_parts_are_cut_as_the_cells_are():
    mesh = block()
    file = to_meshio(mesh, Function(FunctionSpace(mesh, "DG", 4)))
    faces = file.points[file.cells[1].data[file.cell_sets["wall"][1]]]
    assert_allclose(np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]), [[1 / 9, 0, 0]] * 18, atol=1e-14)


def stored(path):
    with ZipFile(path) as archive:
        return json.loads(archive.read("femlite.json"))["version"]


@both_shapes
def test_a_restart_is_exact_and_has_a_version_of_its_own(tmp_path, curved):
    mesh = block(curved)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 4), FunctionSpace(mesh, "DG", 2), FunctionSpace(mesh, "CR", 1))
    w = Function(W, np.random.default_rng(0).random(W.dim))
    loaded = load(path := save(tmp_path / "w.fem", w))
    assert_array_equal(loaded.values, w.values)
    assert str(loaded.space.mesh) == str(mesh)
    assert (stored(path), stored(save(path, UnitSquareMesh(1, 1)))) == (3, 1)


def test_a_high_degree_on_one_cell_is_not_taken_for_damage(tmp_path):
    V = FunctionSpace(Mesh(np.eye(4)[:, 1:], [(0, 1, 2, 3)]), "P", 8)
    assert_array_equal(load(save(tmp_path / "u.fem", Function(V, np.arange(165.0)))).values, np.arange(165))


def field(x):
    return 1 + x[0] + 2 * x[1] + 4 * x[2]


def test_the_order_of_the_unknowns_is_the_documented_one(tmp_path):
    mesh, inner = block(), np.sqrt(3 / 7) / 2
    lobatto, nodes = np.array([0, 0.5 - inner, 0.5, 0.5 + inner, 1]), {}
    for cell, index in product(mesh.cells, product(range(4, -1, -1), repeat=4)):
        if sum(index) == 4:
            shares = lobatto[list(index)]
            shares += (shares > 0) * (1 - shares.sum()) / np.count_nonzero(shares)
            key = frozenset(pair for pair in zip(cell, index, strict=True) if pair[1])
            nodes.setdefault(key, field(shares @ mesh.points[cell]))
    with np.load(save(tmp_path / "u.fem", interpolate(field, FunctionSpace(mesh, "P", 4)))) as file:
        assert_allclose(file["item0"], list(nodes.values()), rtol=1e-13)


@pytest.mark.parametrize("name", ["straight.fem", "curved.fem"])
def test_files_of_version_3_open_whole(name):
    """Every release must read these files. Never write them anew."""
    *functions, t = load(FOLDER / name)
    mesh = functions[0].space.mesh
    assert [(u.space.family, u.space.degree) for u in functions] == [
        ("P", 1),
        ("P", 4),
        ("DG", 0),
        ("DG", 2),
        ("CR", 1),
    ]
    for u in functions:
        assert_allclose(u.values, field(u.space.nodes.T), rtol=1e-13)
    assert [(part.name, part.dim) for part in mesh.parts] == [("steel", 3), ("wall", 2), ("seam", 1), ("tip", 0)]
    assert (float(t), mesh.midpoints is not None) == (0.25, name == "curved.fem")
    assert [assemble(1 * dx("steel", domain=mesh)), assemble(1 * ds("wall", domain=mesh))] == pytest.approx([1, 1])
