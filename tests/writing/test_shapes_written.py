"""Files of quadrilaterals, hexahedra, prisms, mixed meshes and surfaces, as VTK and meshio read them."""

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from shapes import EVERY, PLANE, SOLID, SURFACE, scrambled
from vtkmodules.util.numpy_support import vtk_to_numpy
from written import inside, normals, random, read, sizes

from femlite import *
from femlite.mesh.midpoints import chord_middles

VTK_TYPES = {"triangle": (5, 22), "quadrilateral": (9, 28), "tetrahedron": (10, 24), "prism": (13, 32)}
VTK_TYPES["hexahedron"] = (12, 29)
MIXED = ["triangle+quadrilateral", "prism+hexahedron", "tetrahedron+prism", "triangle+quadrilateral surface"]
both_shapes = pytest.mark.parametrize("curved", [False, True])


@both_shapes
@pytest.mark.parametrize("kind", EVERY)
def test_low_degrees_are_exact_inside_the_cells(tmp_path, kind, curved):
    mesh = scrambled(kind, 2, curved)
    for suffix, family, degree in [(".vtu", "P", 1), (".xdmf", "DG", 1), (".xdmf", "P", 2), (".vtu", "DG", 2)]:
        u, number = random(FunctionSpace(mesh, family, degree)), Function(FunctionSpace(mesh, "DG", 0), name="number")
        number.values[:] = np.arange(len(mesh.cells))
        grid = read(write(tmp_path / f"u{suffix}", u, number))
        types = {VTK_TYPES[name][curved or degree == 2] for name in kind.split()[0].split("+")}
        assert {grid.GetCellType(k) for k in range(grid.GetNumberOfCells())} == types
        assert_allclose(inside(grid, "u"), u(*inside(grid)[: mesh.space_dim]), atol=1e-8)
        assert_array_equal(vtk_to_numpy(grid.GetCellData().GetArray("number")), number.values)
        if degree == 2 or not curved:
            assert grid.GetNumberOfPoints() == u.space.dim
        if kind in SOLID:
            assert sizes(grid, "Volume").min() > 0
            assert sizes(grid, "Volume").sum() == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("kind", EVERY)
def test_degree_one_keeps_the_points_and_the_cells(tmp_path, kind):
    mesh = scrambled(kind, 2)
    grid = read(write(tmp_path / "u.vtu", u := random(FunctionSpace(mesh, "P", 1))))
    assert_array_equal(vtk_to_numpy(grid.GetPoints().GetData())[:, : mesh.space_dim], mesh.points)
    assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray("u")), u.values, atol=1e-14)
    for index, row in enumerate(mesh.cells.tolist()):
        cell = grid.GetCell(index)
        written, given = [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())], list(dict.fromkeys(row))
        assert written == given if kind in PLANE else sorted(written) == sorted(given)


@pytest.mark.parametrize(("kind", "degree"), [(kind, 4 if kind in MIXED else 3) for kind in EVERY])
def test_high_degrees_share_their_points_and_fill_the_mesh(tmp_path, kind, degree):
    mesh = scrambled(kind, 2, distorted=False)
    u = random(FunctionSpace(mesh, "P", degree))
    grid = read(write(tmp_path / "u.vtu", u))
    x = vtk_to_numpy(grid.GetPoints().GetData())
    assert len(x) == len(np.unique(x.round(9), axis=0)) == (4 * (degree - 1) + 1) ** mesh.dim
    assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray("u")), u(*x.T[: mesh.space_dim]), atol=1e-10)
    pieces = sizes(grid, "Volume" if kind in SOLID else "Area")
    assert pieces.min() > 0 and pieces.sum() == pytest.approx(4 * np.sin(0.25) if kind in SURFACE else 1)


@pytest.mark.parametrize("kind", PLANE + SOLID[:3])
def test_the_gradient_of_degree_one_is_no_cell_data(tmp_path, kind):
    mesh = scrambled(kind, 2, distorted=False)
    u = random(FunctionSpace(mesh, "P", 1))
    grid = read(write(tmp_path / "u.vtu", slope=grad(u)))
    x, steps = inside(grid)[: mesh.dim], 1e-4 * np.eye(mesh.dim)[:, :, None]
    assert_allclose(inside(grid, "slope")[: mesh.dim], [(u(*x + h) - u(*x - h)) / 2e-4 for h in steps], atol=1e-9)


@pytest.mark.parametrize("kind", MIXED[1::2])
def test_a_series_of_mixed_spaces(tmp_path, kind):
    mesh = scrambled(kind, 2)
    w = random(MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "DG", 1)))
    for suffix in (".xdmf", ".pvd"):
        series = TimeSeries(tmp_path / f"w{suffix}")
        for time in (1, 2):
            series.write(w, time, scaled=time * w[0])
    for grid in (read(tmp_path / "w.xdmf", 2), read(tmp_path / "w_steps" / "000001.vtu")):
        x, (u, p) = inside(grid)[: mesh.space_dim], w.split()
        expected = np.array([u(*point) for point in x.T]).T
        assert_allclose(inside(grid, "u0")[: mesh.space_dim], expected, atol=1e-8)
        assert_allclose(inside(grid, "u1"), p(*x), atol=1e-8)
        assert_allclose(inside(grid, "scaled"), 2 * expected[0], atol=1e-8)


@pytest.mark.parametrize("kind", SURFACE)
def test_cells_of_a_surface_follow_its_normal(tmp_path, kind):
    mesh = scrambled(kind, 6, curved=True)
    x = SpatialCoordinate(mesh)
    side = np.sign(assemble(dot(CellNormal(mesh), as_vector([x[0], 0, x[2]])) * dx))
    flat = Mesh(mesh.points, mesh.cells, mesh.topology.shapes[-1].name)
    files = [to_meshio(Function(FunctionSpace(mesh, "P", 3))), meshio.read(write(tmp_path / "m.msh", flat))]
    for file in (*files, with_normals := to_meshio(n=CellNormal(mesh))):
        corners = np.vstack([file.points[block.data[:, :3]] for block in file.cells])
        assert (side * (normals(corners) * corners[:, 0] * [1, 0, 1]).sum(axis=1) > 0).all()
    assert_allclose(with_normals.point_data["n"], side * with_normals.points * [1, 0, 1], atol=0.02)


@pytest.mark.parametrize("way", [1, -1])
def test_a_closed_surface_keeps_the_side_that_it_was_given(way):
    cells = np.array([(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])[:, ::way]
    assert_array_equal(to_meshio(Mesh(np.eye(4)[:, 1:], cells)).cells[0].data, cells)


def test_a_surface_with_one_side_is_written_as_it_is():
    angle, s = np.repeat(np.arange(12), 2) * np.pi / 6, np.tile([-0.2, 0.2], 12)
    radius = 1 + s * np.cos(angle / 2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), s * np.sin(angle / 2)])
    cells = [(k, k + 2, k + 3, k + 1) for k in range(0, 22, 2)] + [(22, 1, 0, 23)]
    assert_array_equal(to_meshio(Mesh(points, cells, "quadrilateral")).cells[0].data, cells)


def marked(kind, curved):
    mesh = scrambled(kind, 2, curved)
    mesh.mark_region("core", np.arange(0, len(mesh.cells), 2))
    mesh.mark_boundary("skin", lambda x: x[1] > -1)
    mesh.mark_boundary("wall", lambda x: near(x[1], 0))
    mesh.mark_point("tip", lambda x: near(x[0], 0) & near(x[1], 1) & (x[-1] > 0.99))
    if mesh.dim == 3:
        mesh.mark_edge("seam", lambda x: near(x[0], 0) & near(x[1], 1))
    return mesh


@pytest.mark.parametrize("kind", EVERY)
def test_parts_are_cut_with_the_cells_for_meshio(kind):
    mesh = marked(kind, curved=False)
    number = Function(FunctionSpace(mesh, "DG", 0), np.arange(len(mesh.cells)), name="number")
    file = to_meshio(mesh, number, Function(FunctionSpace(mesh, "DG", 3)))
    for part in mesh.parts:
        chosen = [(block, rows) for block, rows in zip(file.cells, file.cell_sets[part.name], strict=True) if len(rows)]
        assert {block.dim for block, _ in chosen} == {part.dim}
        assert sum(len(rows) for _, rows in chosen) == len(part.members) * 2**part.dim
        x = np.vstack([file.points[block.data[rows].ravel()] for block, rows in chosen])
        if part.name == "wall":
            assert not x[:, 1].any() and len(np.unique(x.round(9), axis=0)) == 9**part.dim
    pairs = zip(file.cell_data["number"], file.cell_sets["core"], strict=True)
    assert set(np.concatenate([values[rows] for values, rows in pairs])) == set(range(0, len(mesh.cells), 2))


@pytest.mark.parametrize("kind", MIXED)
def test_a_mesh_alone_shows_its_parts(tmp_path, kind):
    mesh = marked(kind, curved=False)
    grid = read(write(tmp_path / "mesh.xdmf", mesh))
    assert_array_equal(vtk_to_numpy(grid.GetPointData().GetArray("wall")), mesh.points[:, 1] == 0)
    assert_array_equal(vtk_to_numpy(grid.GetCellData().GetArray("core")), np.arange(len(mesh.cells)) % 2 == 0)


def test_one_vertex_on_the_axis_is_not_taken_for_two():
    """Among quadrilaterals a triangle repeats its last vertex, which must not make that a facet on the axis."""
    mesh = Mesh([(1, 0), (2, 0), (2, 1), (1, 1), (0, 0)], [(0, 1, 2, 3), (0, 3, 4)])
    r, z = SpatialCoordinate(mesh)
    with pytest.raises(FemliteError, match=r"NaN|finite"):
        to_meshio(ratio=z / r)


def corner_sets(mesh, part):
    rows = mesh.cells[part.members] if part.dim == mesh.dim else part.members
    return {frozenset(map(tuple, corners)) for corners in mesh.points[rows].tolist()}


@both_shapes
@pytest.mark.parametrize("kind", [*MIXED, "hexahedron", "quadrilateral surface"])
def test_read_mesh_gives_the_mesh_back(tmp_path, kind, curved):
    mesh = marked(kind, curved)
    moments = [assemble(SpatialCoordinate(mesh)[0] ** 2 * measure) for measure in (dx, dx("core"), ds("skin"))]
    for source in (write(tmp_path / "mesh.msh", mesh), to_meshio(mesh)):
        again = read_mesh(source)
        assert (again.plural, again.geometry.is_straight) == (mesh.plural, not curved)
        parts = {part.name: part for part in again.parts}
        for part in mesh.parts:
            assert corner_sets(again, parts[part.name]) == corner_sets(mesh, part)
        x = SpatialCoordinate(again)
        assert_allclose([assemble(x[0] ** 2 * measure) for measure in (dx, dx("core"), ds("skin"))], moments, rtol=1e-5)
    for suffix in (".msh", ".vtu", ".xdmf"):
        again = read_mesh(write(tmp_path / f"mesh{suffix}", mesh))
        assert [set(row) for row in again.cells.tolist()] == [set(row) for row in mesh.cells.tolist()]
        assert assemble(1 * dx(domain=again, degree=6)) == pytest.approx(assemble(1 * dx(domain=mesh, degree=6)))
        if mesh.is_surface:
            assert assemble(CellNormal(again)[2] * dx) == pytest.approx(assemble(CellNormal(mesh)[2] * dx), rel=1e-4)


# The reference cells of gmsh's manual, each node by twice its coordinates in the unit square, prism or cube.
GMSH = {
    "quadrilateral": (10, "00 20 22 02 10 21 12 01 11"),
    "prism": (13, "000 200 020 002 202 022 100 010 001 110 201 021 102 012 112 101 011 111"),
    "hexahedron": (
        12,
        "000 200 220 020 002 202 222 022 100 010 001 210 201 120 221 021 102 012 212 122 110 101 011 211 121 112 111",
    ),
}


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("name", GMSH)
def test_quadratic_cells_have_the_order_of_gmsh(tmp_path, name, mirror):
    code, words = GMSH[name]
    nodes = np.array([list(map(int, word)) for word in words.split()]) / 2
    corners = nodes[(nodes % 1 == 0).all(axis=1)]
    corners[:, 0] *= mirror
    cells, dim = np.arange(len(corners))[None], corners.shape[1]
    mesh = Mesh(corners, cells, name, midpoints=chord_middles(corners, cells, dim))
    text = write(tmp_path / "cell.msh", mesh).read_text()
    points, (row,) = (
        np.loadtxt(text.split(tag)[1].split("\n$")[0].split("\n")[2:], ndmin=2) for tag in ("$Nodes", "$Elements")
    )
    x = points[row[5:].astype(int) - 1, 1 : dim + 1]
    jacobian = np.linalg.lstsq(nodes, x - x[0], rcond=None)[0]
    assert row[1] == code
    assert_allclose(x[0] + nodes @ jacobian, x, atol=1e-14)
    assert np.linalg.det(jacobian) == pytest.approx(1 if dim == 3 else mirror)
