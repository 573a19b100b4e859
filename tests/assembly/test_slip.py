"""u·n = g."""

import pickle

import numpy as np
import pytest
from support import shuffled, unstructured_square

from femlite import *


def radius(x):
    return np.hypot(x[0], x[1])


def annulus(around, across, curved=False, uneven=0.0):
    """Between the radii 1 and 2."""
    turns = (np.arange(around) + uneven * np.random.default_rng(0).uniform(-1, 1, around)) / around
    rings = np.outer(np.linspace(1, 2, across + 1), np.exp(2j * np.pi * turns)).ravel()
    i, j = np.mgrid[:across, :around].reshape(2, -1)
    a, b = i * around + j, i * around + (j + 1) % around
    cells = np.vstack([np.column_stack([a, b, b + around]), np.column_stack([a, b + around, a + around])])
    mesh = Mesh(*shuffled(np.column_stack([rings.real, rings.imag]), cells))
    mesh.mark_boundary("inner", lambda x: radius(x) < 1.1)
    mesh.mark_boundary("outer", lambda x: radius(x) > 1.7)
    if curved:
        mesh = mesh.bend("inner", lambda x: radius(x) - 1).bend("outer", lambda x: radius(x) - 2)
    return mesh


def stokes(mesh, f=None, viscosity=1):
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (2 * viscosity * inner(sym(grad(u)), sym(grad(v))) - p * div(v) - q * div(u)) * dx
    return W, a == (0 if f is None else dot(f, v) * dx)


def couette(mesh, walls=("outer",)):
    """The error of the rigid rotation."""
    W, equation = stokes(mesh)
    x = SpatialCoordinate(mesh)
    turning = as_vector([-x[1], x[0], 0][: mesh.dim])
    bcs = [DirichletBC(W.sub(0), turning, "inner"), *(SlipBC(W.sub(0), wall) for wall in walls)]
    return errornorm(turning, solve(equation, bcs=bcs, nullspace="constant").split()[0])


@pytest.mark.parametrize("curved", [False, True])
def test_stokes_flow_between_circles_turns_rigidly(curved):
    assert couette(annulus(16, 2, curved)) < 1e-11


def test_an_uneven_polygon_does_not_lock():
    assert couette(annulus(16, 2, uneven=0.3)) < 1e-11


@pytest.mark.parametrize("uneven", [0, 0.2])
def test_a_mesh_finer_than_its_polygon_does_not_lock(uneven):
    assert couette(annulus(16, 1, uneven=uneven).refine().refine()) < 1e-10


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_no_mass_is_lost_through_a_finely_meshed_polygon(degree):
    turns = np.cumsum([0, 0.2, 0.5, 0.2, 0.45, 0.5, 0.2, 0.3, 0.6])
    mesh = PolygonMesh([(0, -1), *zip(np.cos(turns), np.sin(turns), strict=True)], 0.3)
    V = VectorFunctionSpace(mesh, "P", degree)
    x, y = SpatialCoordinate(mesh)
    for bcs in ([SlipBC(V)], [SlipBC(V), DirichletBC(V, 0, lambda x: x[1] > 0.9)]):
        assert abs(assemble(div(project((exp(x + y), y * x), V, bcs)) * dx)) < 1e-13
    assert np.isclose(assemble(div(project(0, V, SlipBC(V, g=1))) * dx), assemble(1 * ds(domain=mesh)))


def test_the_straight_walls_of_a_bump_stay_tight():
    mesh = PolygonMesh([(0, 0), (1, 0), (2, 0.3), (3, 0.3), (4, 0), (5, 0), (5, 1), (0, 1)], 0.3)
    V = VectorFunctionSpace(mesh, "P", 2)
    u = project((1, 1), V, SlipBC(V))
    assert u(2.4, 0.3)[0] > 0.9 and abs(u(2.4, 0.3)[1]) < 1e-14 and abs(u(1.4, 0.12) @ [-0.3, 1]) < 1e-14


def test_a_circle_may_be_given_in_arcs():
    assert (
        couette(
            annulus(16, 2), [lambda x: (radius(x) > 1.7) & (x[1] > -1e-9), lambda x: (radius(x) > 1.7) & (x[1] < 1e-9)]
        )
        < 1e-11
    )


def test_flow_between_cylinders_slides_along_their_edges():
    assert couette(annulus(12, 1).extrude([0, 0.4, 1]), [["outer", "back", "front"]]) < 1e-11


def test_no_mass_is_lost_through_curved_faces():
    mesh = BallMesh((0, 0, 0), 1, 0.6)
    V = VectorFunctionSpace(mesh, "P", 2)
    x, y, z = SpatialCoordinate(mesh)
    mesh.mark_boundary("cap", lambda x: x[2] > 0.5)
    for bcs in ([SlipBC(V)], [SlipBC(V), DirichletBC(V, 0, "cap")]):
        u = project((exp(x + y), y + z * x, z), V, bcs)
        assert abs(assemble(div(u) * dx)) < 1e-13
    turning = as_vector([-y, x, 0])
    assert errornorm(turning, project(turning, V, SlipBC(V))) < 5e-3


@pytest.mark.parametrize(
    ("dim", "family", "degree"), [(2, "P", 1), (2, "P", 3), (2, "CR", 1), (3, "P", 1), (3, "P", 2), (3, "P", 4)]
)
def test_data_are_met_on_slanted_faces_edges_and_corners(dim, family, degree):
    box = unstructured_square(2) if dim == 2 else UnitCubeMesh(2, 1, 1)
    mesh = Mesh(box.points @ (np.eye(dim) + 0.2 * np.random.default_rng(1).uniform(-1, 1, (dim, dim))), box.cells)
    V = VectorFunctionSpace(mesh, family, degree)
    x, n, size = SpatialCoordinate(mesh), FacetNormal(mesh), Constant(1.0)
    given = size * as_vector([(1 + x[i - 1] + 0.3 * x[i]) ** degree for i in range(dim)])
    V, bc, given, n, size = pickle.loads(pickle.dumps((V, SlipBC(V, g=dot(given, n)), given, n, size)))
    size.assign(0.5)
    u = project([1.0] * dim, V, bc)
    assert assemble(dot(u - given, n) ** 2 * ds(degree=1 if family == "CR" else 2 * degree)) < 1e-24
    assert errornorm(given, project(given, V, bc)) < 1e-11


@pytest.mark.parametrize("opening", [30, 90, 160])
def test_a_sector_of_a_tube_under_pressure(opening):
    grid = RectangleMesh((1, 0), (2, np.radians(opening)), 6, opening // 5)
    mesh = grid.moved(lambda x: x[0] * np.array([np.cos(x[1] + 0.3), np.sin(x[1] + 0.3)]) - x)
    mesh = mesh.bend("left", lambda x: radius(x) - 1).bend("right", lambda x: radius(x) - 2)
    V = VectorFunctionSpace(mesh, "P", 2)
    u, v, x, E, p = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh), 2e11, 1e7
    bcs = [SlipBC(V, "bottom"), SlipBC(V, "top"), NeumannBC(V, -p * FacetNormal(mesh), "left")]
    lame = p / (3 * E) * (1 + 4 / dot(x, x)) * x  # for Poisson's ratio 0
    uh = solve(E * inner(sym(grad(u)), sym(grad(v))) * dx == 0, bcs=bcs)
    assert errornorm(lame, uh) < 2e-4 * np.sqrt(assemble(lame**2 * dx))


def test_two_planes_hold_their_corner_however_blunt():
    mesh = PolygonMesh([(-1, 0.1), (0, 0), (1, 0.1), (0, 1)], 0.5, names=["a", "b", None, None])
    V = VectorFunctionSpace(mesh, "P", 1)
    assert np.allclose(project((1, 0), V, [SlipBC(V, "a"), SlipBC(V, "b")])(0, 0), 0)
    assert project((1, 0), V, SlipBC(V, ["a", "b"]))(0, 0)[0] > 0.9


def test_a_wavy_periodic_channel_slips_across_its_seam():
    mesh = UnitSquareMesh(16, 4).moved(lambda x: [0 * x[0], 0.1 * x[1] * np.cos(2 * np.pi * x[0])])
    W, equation = stokes(mesh, as_vector([1, 0]))
    bcs = [PeriodicBC(W, "left", "right"), DirichletBC(W.sub(0), 0, "bottom"), SlipBC(W.sub(0), "top")]
    u = solve(equation, bcs=bcs, nullspace="constant").split()[0]
    assert u(0, 1.1)[0] > 0.05 and abs(u(0, 1.1)[1]) < 1e-13 and np.allclose(u(0, 1.1), u(1, 1.1))
    assert abs(assemble(dot(u, FacetNormal(mesh)) * ds("top"))) < 1e-14


def test_with_a_bloch_phase():
    V = VectorFunctionSpace(UnitSquareMesh(4, 2), "P", 2)
    wave = exp(1j * SpatialCoordinate(V.mesh)[0])
    u = project(0, V, [PeriodicBC(V, "left", "right", np.exp(1j)), SlipBC(V, "top", wave)])
    assert np.allclose([u(0, 1)[1], u(1, 1)[1]], [1, np.exp(1j)])


def test_a_dirichlet_condition_and_a_later_slip_condition_prevail():
    V = VectorFunctionSpace(UnitSquareMesh(2, 2), "P", 1)
    u = project(0, V, [DirichletBC(V.sub(1), 5, "left"), SlipBC(V, g=1), SlipBC(V, "top", 2)])
    assert np.allclose([u(0, 1), u(1, 1), u(1, 0)], [(-1, 5), (1, 2), (1, -1)])


def test_newton_and_time_stepping_keep_a_rotation():
    mesh = annulus(12, 2)
    V = VectorFunctionSpace(mesh, "P", 1)
    (x, y), v, t = SpatialCoordinate(mesh), TestFunction(V), Time()
    turning = as_vector([-y, x])
    u, bcs = Function(V), [DirichletBC(V, (1 + t) * turning, "inner"), SlipBC(V, "outer")]
    strain = sym(grad(u))
    F = (1 + inner(strain, strain)) * inner(strain, grad(v)) * dx
    assert errornorm(turning, solve(F == 0, u, bcs)) < 1e-9
    TimeIntegrator(dot(Dt(u) - turning, v) * dx + F == 0, u, bcs, dt=0.5).run(1)
    assert errornorm(2 * turning, u) < 1e-7


def test_a_wall_that_moves_in_time():
    V = VectorFunctionSpace(UnitSquareMesh(2, 2), "P", 1)
    u, v, t = Function(V), TestFunction(V), Time()
    F = (dot(Dt(u) - as_vector([0, 1]), v) + inner(grad(u), grad(v))) * dx
    TimeIntegrator(F == 0, u, SlipBC(V, "top", t), dt=0.25).run(1)
    assert errornorm((0, 1), u) < 1e-12


def test_the_modes_of_a_turned_square():
    square = UnitSquareMesh(4, 4)
    V = VectorFunctionSpace(Mesh(square.points @ [[0.8, 0.6], [-0.6, 0.8]], square.cells), "P", 4)
    u, v = TrialFunction(V), TestFunction(V)
    values = eigensolve(inner(grad(u), grad(v)) * dx, inner(u, v) * dx, SlipBC(V), k=4)[0]
    assert np.allclose(values / np.pi**2, [1, 1, 2, 2], rtol=1e-5)


def test_what_cannot_slip_says_what_can():
    mesh = UnitSquareMesh(2, 2)
    for space, advice in [
        (FunctionSpace(mesh, "P", 1), "2 components"),
        (stokes(mesh)[0], r"W.sub\(0\)"),
        (VectorFunctionSpace(mesh, "DG", 1), "ds terms"),
        (VectorFunctionSpace(mesh, "Legendre", 3), "DirichletBC"),
    ]:
        with pytest.raises(FemliteError, match=advice):
            SlipBC(space, "top")
    with pytest.raises(FemliteError, match="scalar"):
        SlipBC(VectorFunctionSpace(mesh, "P", 1), "top", (0, 1))
