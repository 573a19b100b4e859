"""What `write` and `TimeSeries` produce, as VTK's own readers see it."""

import os
import subprocess
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT, curved_quarter_disk, degree_for, uneven_interval, unstructured_square
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from femlite import *
from femlite.spaces.families import FAMILIES

LINE, POLYLINE, TRIANGLE, QUADRATIC_LINE, QUADRATIC_TRIANGLE = 3, 4, 5, 21, 22
both_formats = pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
both_series = pytest.mark.parametrize("suffix", [".pvd", ".xdmf"])


def read(path, time=None):
    reader = vtkXMLUnstructuredGridReader() if path.suffix.lower() == ".vtu" else vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update() if time is None else reader.UpdateTimeStep(time)
    grid = reader.GetOutputDataObject(0)
    if grid.IsA("vtkMultiBlockDataSet"):
        grid = grid.GetBlock(0)

    def arrays(data):
        return {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)).copy() for i in range(data.GetNumberOfArrays())}

    return SimpleNamespace(
        grid=grid,
        points=vtk_to_numpy(grid.GetPoints().GetData()).copy(),
        cells=vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(grid.GetNumberOfCells(), -1).copy(),
        types={LINE if kind == POLYLINE else kind for kind in map(grid.GetCellType, range(grid.GetNumberOfCells()))},
        point_data=arrays(grid.GetPointData()),
        cell_data=arrays(grid.GetCellData()),
    )


def inside(file, name):
    """One point in each cell and a field's value there, both by VTK's shape functions."""
    x, values = np.zeros((len(file.cells), 3)), []
    for index, nodes in enumerate(file.cells):
        weights, place = [0.0] * len(nodes), [0.0] * 3
        file.grid.GetCell(index).EvaluateLocation(reference(0), [0.2, 0.3, 0], place, weights)
        x[index] = place
        values.append(weights @ file.point_data[name][nodes])
    return x.T, np.array(values)


def steps(path):
    """Each time of a series, with its data."""
    root = ElementTree.parse(path)
    if path.suffix == ".pvd":
        return {float(step.get("timestep")): read(path.parent / step.get("file")) for step in root.iter("DataSet")}
    return {time: read(path, time) for time in (float(step.get("Value")) for step in root.iter("Time"))}


@both_formats
@pytest.mark.parametrize(("build", "kind"), [(uneven_interval, LINE), (unstructured_square, TRIANGLE)])
def test_degree_one_keeps_the_callers_points_and_cells(tmp_path, suffix, build, kind):
    mesh = build()
    u = interpolate(lambda x: np.sin(x[0]), FunctionSpace(mesh, "P", 1))
    file = read(write(tmp_path / "new" / f"u{suffix}", u))
    assert file.types == {kind}
    assert_array_equal(file.points[:, : mesh.dim], mesh.points)
    assert_array_equal(file.cells, mesh.cells)
    assert_allclose(file.point_data["u"], np.sin(mesh.points[:, 0]), atol=1e-15)


@both_formats
@pytest.mark.parametrize(
    ("build", "kind"), [(uneven_interval, QUADRATIC_LINE), (unstructured_square, QUADRATIC_TRIANGLE)]
)
def test_degree_two_is_exact_on_quadratic_cells(tmp_path, suffix, build, kind):
    V = FunctionSpace(build(), "P", 2)
    u = Function(V, np.random.default_rng(0).random(V.dim))
    file = read(write(tmp_path / f"u{suffix}", u))
    assert (file.types, len(file.points), len(file.cells)) == ({kind}, V.dim, len(V.mesh.cells))
    x, values = inside(file, "u")
    assert_allclose(values, u(*x[: V.mesh.dim]), atol=1e-13)


@both_formats
def test_curved_cells_stay_curved(tmp_path, suffix):
    mesh = curved_quarter_disk()
    file = read(write(tmp_path / f"disk{suffix}", mesh))
    assert file.types == {QUADRATIC_TRIANGLE}
    assert_allclose(file.points[file.cells[:, 3:], :2], mesh.midpoints, atol=1e-15)


def test_crouzeix_raviart_keeps_its_jumps(tmp_path):
    u = interpolate(lambda x: np.sin(3 * x).prod(axis=0), FunctionSpace(RectangleMesh((1, 0), (3, 1), 3, 2), "CR", 1))
    file = read(write(tmp_path / "u.vtu", u))
    assert len(file.points) == 3 * len(u.space.mesh.cells)
    x, values = inside(file, "u")
    assert_allclose(values, u(*x[:2]), atol=1e-12)


@pytest.mark.parametrize(
    "family", [name for name in FAMILIES if name not in ("CR", "Quadrature", "R") and not FAMILIES[name].cells]
)
@pytest.mark.parametrize("mesh", [IntervalMesh(4, 1, 3), RectangleMesh((1, 0), (3, 1), 4, 2)], ids=["1D", "2D"])
def test_every_family(tmp_path, family, mesh):
    V = FunctionSpace(mesh, family, mesh.dim if family == "P+B" else degree_for(family, 4))
    u = interpolate(lambda x: np.sin(np.pi * x).prod(axis=0), V)
    file = read(write(tmp_path / "u.vtu", u))
    assert_allclose(file.point_data["u"], u(*file.points.T[: mesh.dim]), atol=1e-12)
    if file.types <= {LINE, TRIANGLE}:
        assert len(file.points) == V.dim
    else:
        x, values = inside(file, "u")
        assert_allclose(values, u(*x[: mesh.dim]), atol=0.03)


@both_formats
def test_jumps_are_kept(tmp_path, suffix):
    V = FunctionSpace(unstructured_square(2), "DG", 1)
    u = Function(V, np.random.default_rng(0).random(V.dim))
    x, values = inside(read(write(tmp_path / f"u{suffix}", u)), "u")
    assert_allclose(values, u(*x[:2]), atol=1e-13)


@both_formats
def test_vectors_tensors_and_piecewise_data(tmp_path, suffix):
    mesh = unstructured_square()
    mesh.mark_region("steel", lambda x: x[0] < 0.5)
    u = interpolate(lambda x: [x[0] + 2 * x[1], 3 * x[0]], VectorFunctionSpace(mesh, "P", 1))
    k = Piecewise(mesh, {"steel": 50}, default=2)
    file = read(write(tmp_path / f"u{suffix}", u, strain=grad(u), k=k, exact=lambda x: x[0] + 1j * x[1]))
    x, y, z = file.points.T
    assert_allclose(file.point_data["u"], np.column_stack([x + 2 * y, 3 * x, z]), atol=1e-14)
    assert_allclose(file.point_data["exact_real"] + 1j * file.point_data["exact_imag"], x + 1j * y)
    assert_allclose(file.cell_data["strain"], np.tile([1, 2, 0, 3, 0, 0, 0, 0, 0], (32, 1)), atol=1e-13)
    assert_array_equal(file.cell_data["k"], np.where(mesh.points[mesh.cells, 0].mean(axis=1) < 0.5, 50, 2))


def test_mixed_functions_long_vectors_and_equal_names(tmp_path):
    mesh = UnitSquareMesh(1, 1)
    P1 = FunctionSpace(mesh, "P", 1)
    w = interpolate((1, 2, 3), MixedSpace(VectorFunctionSpace(mesh, "P", 2), P1))
    long = interpolate((4, 5, 6, 7), VectorFunctionSpace(mesh, "P", 1, dim=4))
    file = read(write(tmp_path / "w.vtu", w, Function(P1, 8), Function(P1, 9), c=long))
    first = {name: values[0].round(12).tolist() for name, values in file.point_data.items()}
    assert first == {"u0": [1, 2, 0], "u1": 3, "u": 8, "u_2": 9, "c_0": 4, "c_1": 5, "c_2": 6, "c_3": 7}


def test_a_mesh_alone_shows_its_parts(tmp_path):
    mesh = Mesh([(9, 9), (0, 0), (1, 0), (0, 1), (1, 1)], [(1, 2, 3), (2, 4, 3)])
    mesh.mark_boundary("left", lambda x: near(x[0], 0))
    mesh.mark_region(7, lambda x: x[0] > 0.5)
    file = read(write(tmp_path / "mesh.vtu", mesh))
    assert_array_equal(file.point_data["left"], file.points[:, 0] == 0)
    assert file.cell_data["part 7"].tolist() == [0, 1]


@both_formats
def test_names_stay_text(tmp_path, suffix):
    names = ["a<b & c>d", "say \"x\" or 'y'", "σ_vM [N/mm²] 温度 🔥", "../a/b:c", "]]><!--", "&amp;", "two\nlines"]
    V = FunctionSpace(UnitIntervalMesh(1), "P", 1)
    name = "é &ü" if os.name == "nt" else "é &ü: <1>"
    path = write(tmp_path / f"{name}{suffix.upper()}", {name: Function(V, i) for i, name in enumerate(names)})
    assert {name: values[0] for name, values in read(path).point_data.items()} == {n: i for i, n in enumerate(names)}


@both_formats
def test_meshio_reads_them_too(tmp_path, suffix):
    u = interpolate(lambda x: x[0] * x[1], FunctionSpace(unstructured_square(), "P", 2))
    file = meshio.read(write(tmp_path / f"u{suffix}", u))
    assert list(file.cells_dict) == ["triangle6"]
    assert_allclose(file.point_data["u"], file.points[:, 0] * file.points[:, 1], atol=1e-15)


@pytest.mark.parametrize("build", [uneven_interval, unstructured_square, curved_quarter_disk])
def test_a_mesh_goes_to_gmsh_and_back(tmp_path, build):
    mesh = build()
    mesh.mark_region("Stahl ü", lambda x: x[0] < 0.5)
    mesh.mark_region(3, lambda x: x[0] < 0.75)
    mesh.mark_boundary("all round", None)
    mesh.mark_point("corner", lambda x: (x == 0).all(axis=0))
    mesh.mark_curve("inside", None)
    back = read_mesh(write(tmp_path / "mesh.msh", mesh))
    assert_array_equal(back.points, mesh.points)
    assert_array_equal(back.cells, mesh.cells)
    assert_array_equal(back.midpoints, mesh.midpoints)

    def contents(mesh):
        return {(part.dim, part.name or part.number): mesh.parts.entities(part).tolist() for part in mesh.parts}

    assert contents(back) == contents(mesh)


def test_a_number_that_gmsh_cannot_hold_becomes_a_name(tmp_path):
    mesh = UnitSquareMesh(1, 1)
    mesh.mark_boundary(0, "left")
    with pytest.warns(FemliteWarning, match="written as '0'"):
        write(tmp_path / "mesh.msh", mesh)
    x = SpatialCoordinate(read_mesh(tmp_path / "mesh.msh"))
    assert assemble((1 + x[0]) * ds("0")) == pytest.approx(1)


def test_bad_input_leaves_the_old_file(tmp_path):
    V = FunctionSpace(UnitSquareMesh(1, 1), "P", 1)
    u, path = Function(V), tmp_path / "u.vtu"
    before = write(path, u).read_bytes()
    quoted = UnitIntervalMesh(1)
    quoted.mark_boundary('"', "left")
    for arguments, message in [
        ((path,), "nothing to write"),
        ((u, path), "needs a file name"),
        ((tmp_path / "u.txt", u), r"Use \.vtu, \.xdmf, \.msh"),
        ((tmp_path / "u.pvd", u), "TimeSeries"),
        ((tmp_path / "u.msh", u), "one mesh and nothing else"),
        ((tmp_path / "u.msh", quoted), "cannot hold quotes"),
        ((path, u.values), r"Function\(V, values\)"),
        ((path, u, {"bell\a": u}), "XML cannot store"),
        ((path, 1 / u), "NaN or infinite"),
        ((path, TestFunction(V)), "trial or test function"),
        ((path, jump(u)), "only on facets"),
        ((path, Constant(1)), "mesh=mesh"),
        ((path, u, Function(FunctionSpace(UnitSquareMesh(2, 2), "P", 1))), "different meshes"),
        ((path / "below.vtu", u), "Cannot write"),
    ]:
        with pytest.raises(FemliteError, match=message):
            write(*arguments)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


@both_series
def test_a_series_follows_the_function_and_its_mesh(tmp_path, suffix):
    path, t = tmp_path / "out" / f"é heat{suffix}", Time()
    u = Function(FunctionSpace(unstructured_square(2), "P", 2))
    with TimeSeries(path) as series:
        for time in (0, 0.1, 1 / 3):
            if time > 0.2:
                u = Function(FunctionSpace(u.space.mesh.refine(), "P", 1))
            t.assign(time)
            u.assign(t * SpatialCoordinate(u.space.mesh)[0])
            series.write(u, t, twice=2 * u)
            assert max(steps(path)) == time
    moved = path.parent.rename(tmp_path / "elsewhere") / path.name
    assert [len(file.cells) for file in steps(moved).values()] == [8, 8, 32]
    for time, file in steps(moved).items():
        assert_allclose(file.point_data["twice"], 2 * time * file.points[:, 0], atol=1e-15)


def test_a_series_survives_a_kill_in_the_middle_of_a_write(tmp_path):
    script = """if True:
        import os
        from femlite import *
        u = Function(FunctionSpace(UnitSquareMesh(2, 2), "P", 1), 5)
        both = TimeSeries("u.pvd"), TimeSeries("u.xdmf")
        for time in range(3):
            for series in both:
                series.write(u, time)
        os.fsync = lambda file: os._exit(9)
        series.write(u, 3)
    """
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert run.returncode == 9
    for name in ("u.pvd", "u.xdmf"):
        assert {time: file.point_data["u"][0] for time, file in steps(tmp_path / name).items()} == {0: 5, 1: 5, 2: 5}


@both_series
def test_a_series_goes_on_after_a_restart(tmp_path, suffix):
    path, V = tmp_path / f"u{suffix}", FunctionSpace(UnitIntervalMesh(2), "P", 1)

    def run(times, value, **options):
        with TimeSeries(path, **options) as series:
            for time in times:
                series.write(Function(V, value), time)
        return {time: file.point_data["u"][0] for time, file in steps(path).items()}

    assert run([0, 0.1, 0.3, 0.4], 1, append=True) == {0: 1, 0.1: 1, 0.3: 1, 0.4: 1}
    assert run([0.1 + 0.2, 0.35], 2, append=True) == {0: 1, 0.1: 1, 0.1 + 0.2: 2, 0.35: 2}
    assert run([5], 3) == {5: 3}
    for text in ("", path.read_text().replace("u_steps", "other")):
        path.write_text(text)
        with pytest.raises(FemliteError, match="Cannot append"):
            TimeSeries(path, append=True)


def test_a_series_refuses_bad_times(tmp_path):
    u = Function(FunctionSpace(UnitIntervalMesh(2), "P", 1))
    series = TimeSeries(tmp_path / "u.pvd")
    series.write(u, 1)
    for arguments, message in [((u, 1), "pass them together"), ((2, u), "a number second"), ((u, np.nan), "finite")]:
        with pytest.raises(FemliteError, match=message):
            series.write(*arguments)
    assert list(steps(tmp_path / "u.pvd")) == [1]
