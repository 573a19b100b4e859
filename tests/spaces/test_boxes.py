"""The tensor-product families in three dimensions, beyond the conformance suite."""

import pickle

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from femlite import *

CELLS = ["tetrahedron", "prism", "hexahedron"]
NODES = [0, 0.2, 0.5, 1], [0, 0.5, 0.75, 1.5, 2], [-1, 0, 0.5, 1]
POLYNOMIAL = [("FD", None), ("BSpline", 2), ("Legendre", 3)]


def plain(mesh):
    """The same cells, with the points shuffled and no word of a grid."""
    order = np.random.default_rng(0).permutation(len(mesh.points))
    return Mesh(mesh.points[order], np.argsort(order)[mesh.cells])


def laplacian(V):
    return inner(grad(TrialFunction(V)), grad(TestFunction(V))) * dx


def is_unbuilt(mesh):
    return mesh.topology.is_deferred and "cells" not in vars(mesh.raster)


def test_the_seven_point_stencil():
    V = FunctionSpace(BoxMesh((0, 0, 0), (2, 1, 0.5), 2, 2, 2), "FD")
    row = assemble(laplacian(V)).toarray()[13] / assemble(TestFunction(V) * dx)[13]
    expected = np.zeros((3, 3, 3))
    expected[1, 1, ::2], expected[1, ::2, 1], expected[::2, 1, 1], expected[1, 1, 1] = -1, -4, -16, 42
    assert_allclose(row, expected.ravel())


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("recognised", [False, True])
@pytest.mark.parametrize(("family", "degree"), POLYNOMIAL)
def test_trilinear_data_on_every_side(family, degree, cell, recognised):
    mesh = GridMesh(*NODES, cell=cell)
    mesh = plain(mesh) if recognised else mesh
    V, (x, y, z) = FunctionSpace(mesh, family, degree), SpatialCoordinate(mesh)
    u = solve(laplacian(V) == 0, bcs=DirichletBC(V, 1 + x * y * z - 2 * z))
    assert u(0.3, 1.1, -0.4) == pytest.approx(1.8 - 0.132)
    assert_allclose(u.vertex_values(), 1 + mesh.points.prod(axis=1) - 2 * mesh.points[:, 2], atol=1e-12)
    assert errornorm(1 + x * y * z - 2 * z + x * y, u, "Linf") == pytest.approx(2)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(("family", "degree"), POLYNOMIAL)
def test_layers_and_parts_of_a_side(family, degree, cell):
    mesh = GridMesh(*NODES, cell=cell)
    mesh.mark_boundary("patch", lambda x: near(x[2], 1) & ((x[0] < 0.2) | (x[1] < 0.5)))
    V, (x, _, z) = FunctionSpace(mesh, family, degree), SpatialCoordinate(mesh)
    v, one, height = TestFunction(V), interpolate(1, V).values, interpolate(z, V).values
    assert assemble(x * v * ds("patch")) @ one == pytest.approx(0.25 + 0.02 * 1.5)
    mesh.mark_region("upper", lambda x: x[2] > 0.5)
    assert assemble(v * dx("upper")) @ height == pytest.approx(0.75)
    k = Piecewise(mesh, {"upper": 7}, default=1)
    assert height @ assemble(k * TrialFunction(V).dx(2) * v.dx(2) * dx) @ height == pytest.approx(3 + 7)


@pytest.mark.parametrize(("family", "degree"), POLYNOMIAL)
def test_parts_that_cut_through_boxes(family, degree):
    mesh = UnitCubeMesh(2, 2, 2)
    V = FunctionSpace(mesh, family, degree)
    v, one = TestFunction(V), interpolate(1, V).values
    assert assemble(v * ds(lambda x: near(x[2], 0) & (x[0] > x[1]))) @ one == pytest.approx(0.5)
    assert assemble(v * dx(lambda x: x[0] > x[1])) @ one == pytest.approx(0.5)


@pytest.mark.parametrize(("family", "degree"), POLYNOMIAL)
def test_the_flux_through_a_side(family, degree):
    V = FunctionSpace(GridMesh(*NODES), family, degree)
    equation, bcs = laplacian(V) == 0, [DirichletBC(V, 0, "back"), DirichletBC(V, 3, "front")]
    assert abs(boundary_flux(equation, solve(equation, bcs=bcs), bcs, "front")) == pytest.approx(3)


def test_differences_hold_any_part():
    mesh = UnitCubeMesh(4, 4, 4)
    V, (x, y, z) = FunctionSpace(mesh, "FD"), SpatialCoordinate(mesh)
    bc = DirichletBC(V, sqrt(x - y), lambda x: near(x[2], 1) & (x[0] > x[1]))
    u, (xs, ys, zs) = project(0, V, bc), V.nodes.T
    assert is_unbuilt(mesh)
    assert_allclose(u.values, np.sqrt(np.maximum(xs - ys, 0)) * (zs == 1), atol=1e-14)
    mesh.mark_edge("wire", lambda x: near(x[0], 0.5) & near(x[1], 0.25))
    assert_allclose(project(0, V, DirichletBC(V, z, "wire")).values, zs * (xs == 0.5) * (ys == 0.25), atol=1e-14)


@pytest.mark.parametrize(
    ("family", "degree", "rel"), [("FD", None, 0.05), ("BSpline", 2, 1e-3), ("Sine", 3, 1e-12), ("Legendre", 8, 1e-6)]
)
def test_eigenvalues_of_a_cube(family, degree, rel):
    V = FunctionSpace(UnitCubeMesh(8, 8, 8), family, degree)
    values, _ = eigensolve(laplacian(V), TrialFunction(V) * TestFunction(V) * dx, DirichletBC(V, 0), k=4)
    assert values == pytest.approx(pi**2 * np.array([3, 6, 6, 6]), rel=rel)
    assert is_unbuilt(V.mesh)


def test_fourier_coefficients_and_tables_of_samples():
    V, t = FunctionSpace(UnitCubeMesh(1, 1, 1), "Fourier", 20), 2 * pi * np.arange(41) / 41
    f = interpolate(np.cos(t + 2 * t[:, None] - 3 * t[:, None, None]), V)
    u = solve(laplacian(V) == f * TestFunction(V) * dx, nullspace="constant")
    assert u.fourier_coefficients()[1, 2, -3] == pytest.approx(0.5 / (56 * pi**2))
    assert u(0.1, 0.2, 0.3) == pytest.approx(np.cos(0.8 * pi) / (56 * pi**2))


@pytest.mark.parametrize(("family", "degree"), [*POLYNOMIAL, ("Wavelet", 1), ("Cosine", 3)])
def test_common_work_leaves_the_cells_unbuilt(family, degree, tmp_path):
    mesh = UnitCubeMesh(4, 4, 4)
    mesh.mark_boundary("lid", lambda x: near(x[2], 1))
    V, t, (x, y, _) = FunctionSpace(mesh, family, degree), Time(), SpatialCoordinate(mesh)
    u, v = interpolate(lambda x: x[0], V), TestFunction(V)
    bcs = [NeumannBC(V, 1, "back"), RobinBC(V, 2, sin(t), "lid")]
    if family != "Cosine":
        bcs += [DirichletBC(V, t, "top"), DirichletBC(V, 0, lambda x: near(x[1], 0))]
        bcs += [PeriodicBC(V, "left", "right")]
    F = (Dt(u) * v + inner(grad(u), grad(v)) + u**3 * v - sin(t) * y * v) * dx - PointSource(V, (0.5, 0.5, 0.5))
    TimeIntegrator(F, u, bcs, dt=0.1).run(until=0.2)
    assert errornorm(x, u, "H1") > 0 < assemble(u * ds("lid"))
    save(tmp_path / "u.fem", u, t)
    for copy in (load(tmp_path / "u.fem")[0], pickle.loads(pickle.dumps((u, bcs[:2])))[0]):
        assert copy(0.3, 0.4, 1) == u(0.3, 0.4, 1)
        assert assemble(copy * ds("lid")) == assemble(u * ds("lid"))
        assert is_unbuilt(copy.space.mesh)
    assert np.isnan(u(0.5, 0.5, 1.001, fill=np.nan))
    assert repr(mesh) == "<Mesh of 384 tetrahedra and 125 points>"
    assert is_unbuilt(mesh)
    assert load(tmp_path / "u.fem", mesh=Mesh(mesh.points, mesh.cells))[0].values == pytest.approx(u.values)


def test_wavelets_need_a_bounded_number_of_steps():
    def steps(n):
        mesh, solver = UnitCubeMesh(n, n, n), solvers.CG("jacobi", rtol=1e-8)
        V, (x, y, z) = FunctionSpace(mesh, "Wavelet", 1), SpatialCoordinate(mesh)
        held = DirichletBC(V, x * y * z, ["left", "top", "front"])
        u = solve(laplacian(V) == TestFunction(V) * dx, bcs=held, solver=solver)
        S = FunctionSpace(mesh, "BSpline", 1)
        same = solve(laplacian(S) == TestFunction(S) * dx, bcs=DirichletBC(S, x * y * z, held.where))
        assert errornorm(same, u) < 1e-7
        return solver.result.iterations

    assert steps(32) < 1.3 * steps(16)


def test_a_hundred_million_tetrahedra_are_never_made():
    mesh = UnitCubeMesh(256, 256, 256)
    V = FunctionSpace(mesh, "Sine", 2)
    x, y, z = SpatialCoordinate(mesh)
    f = sin(pi * x) * sin(pi * y) * sin(pi * z)
    u = solve(laplacian(V) == 3 * pi**2 * f * TestFunction(V) * dx, bcs=DirichletBC(V, 0))
    assert u(0.5, 0.5, 0.5) == pytest.approx(1)
    assert is_unbuilt(mesh)


@pytest.mark.parametrize("cell", CELLS)
def test_what_was_selected_before_the_cells_were_built_still_holds(cell):
    mesh = GridMesh(*NODES, cell=cell)
    mesh.mark_boundary("lid", lambda x: near(x[2], 1) & (x[1] < 0.5))
    V, y = FunctionSpace(mesh, "FD"), SpatialCoordinate(mesh)[1]
    moment, bc, copy = y * ds(["lid", "top"]), DirichletBC(V, 1, "lid"), pickle.loads(pickle.dumps(mesh))
    with pytest.raises(MeshError, match="read-only"):
        mesh.cells = []
    assert is_unbuilt(mesh)
    assert assemble(moment) == pytest.approx(4.125)  # which finite elements integrate
    assert not is_unbuilt(mesh)
    assert np.array_equal(bc.unknowns(V), DirichletBC(V, 1, "lid").unknowns(V))
    assert np.array_equal(copy.cells, mesh.cells)
    mesh.mark_boundary("lid", "front")
    assert assemble(moment) == pytest.approx(6)
    assert len(bc.unknowns(V)) == 20
    assert np.array_equal(mesh._corners(np.arange(len(mesh.cells))), mesh.points[mesh.cells])


@pytest.mark.parametrize(("family", "degree"), POLYNOMIAL)
def test_files_and_pictures(family, degree, tmp_path):
    mesh = UnitCubeMesh(2, 2, 2)
    u = interpolate(lambda x: x[0] * x[1] - x[2], FunctionSpace(mesh, family, degree))
    write(tmp_path / "u.vtu", u)
    written = meshio.read(tmp_path / "u.vtu")
    x, y, z = written.points.T
    assert_allclose(written.point_data["u"].ravel(), x * y - z, atol=1e-12)
    plot(u, path=tmp_path / "u.png")
    assert (tmp_path / "u.png").stat().st_size > 10_000


def test_legendre_with_a_wind_where_it_is_dissected():
    V = FunctionSpace(UnitCubeMesh(1, 1, 1), "Legendre", 20)
    u, v, (x, y, z) = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    exact, wind = exp(x + 2 * y + 2 * z), as_vector([1, 2, 2])
    a = ((1 + x) * (inner(grad(u), grad(v)) + dot(wind, grad(u)) * v) + u * v) * dx
    assert errornorm(exact, solve(a == 0 * v * dx, bcs=DirichletBC(V, exact))) < 1e-10
