"""nullspace="rigid"."""

import numpy as np
import pytest
from support import unstructured_square

from femlite import *

E = 2e11  # with Poisson's ratio 0


def elasticity(mesh, degree=1):
    V = VectorFunctionSpace(mesh, "P", degree)
    u, v = TrialFunction(V), TestFunction(V)
    return V, v, E * inner(sym(grad(u)), sym(grad(v))) * dx


def two_squares():
    square = UnitSquareMesh(3, 3)
    return Mesh(np.vstack([square.points, square.points / 100 + 5]), np.vstack([square.cells, square.cells + 16]))


@pytest.mark.parametrize("mesh", [UnitIntervalMesh(3), unstructured_square(), UnitCubeMesh(2, 3, 2)])
def test_a_pulled_bar_stretches_about_its_centre(mesh):
    _, v, a = elasticity(mesh, 2)
    uh = solve(a == 1e8 * FacetNormal(mesh)[0] * v[0] * ds, nullspace="rigid")
    exact = [(SpatialCoordinate(mesh)[0] - 0.5) * 1e8 / E, 0, 0][: mesh.dim]
    assert errornorm(exact, uh) < 1e-15


def test_a_bent_beam_has_no_mean_motion_and_its_exact_stress():
    mesh = BoxMesh((1e3, 0, 0), (1e3 + 10, 1, 1), 6, 1, 1)
    _, v, a = elasticity(mesh, 2)
    x = SpatialCoordinate(mesh) - as_vector([1e3, 0, 0])
    uh = solve(a == 1e8 * (x[1] - 0.5) * FacetNormal(mesh)[0] * v[0] * ds, nullspace="rigid")
    assert assemble((E * uh[0].dx(0) / 1e8 - x[1] + 0.5) ** 2 * dx) < 1e-16
    assert max(abs(assemble(f[i] * dx)) for f in (uh, cross(x, uh)) for i in range(3)) < 1e-13


def test_an_unbalanced_load_is_refused():
    _, v, a = elasticity(UnitSquareMesh(4, 4))
    with pytest.raises(FemliteError, match=r"net force of \(0, -9.81\)"):
        solve(a == -9.81 * v[1] * dx, nullspace="rigid")
    with pytest.raises(FemliteError, match="net moment"):
        solve(a == v[1] * ds("right") - v[1] * ds("left"), nullspace="rigid")


def test_a_body_on_a_slope_can_only_slide():
    square = UnitSquareMesh(3, 3)
    along, up = as_vector([0.8, 0.6]), as_vector([-0.6, 0.8])
    mesh = square.moved(square.points @ [[0.8, 0.6], [-0.6, 0.8]] - square.points)
    V, v, a = elasticity(mesh)
    uh = solve(a == -E * dot(up, v) * ds("top"), bcs=SlipBC(V, "bottom"), nullspace="rigid")
    assert errornorm(-dot(SpatialCoordinate(mesh), up) * up, uh) < 1e-12
    with pytest.raises(FemliteError, match="not in balance"):
        solve(a == dot(along, v) * dx, bcs=SlipBC(V, "bottom"), nullspace="rigid")


def test_a_body_on_a_pin_can_only_turn():
    mesh = UnitSquareMesh(4, 4)
    V, v, a = elasticity(mesh)
    pin = DirichletBC(V, 0, lambda x: near(x[0], 0) & near(x[1], 0))
    equation = a == E * dot(FacetNormal(mesh), v) * ds
    assert errornorm(SpatialCoordinate(mesh), solve(equation, bcs=pin, nullspace="rigid")) < 1e-12
    for bcs in ([], [pin]):
        with pytest.raises(FemliteError, match="nullspace='rigid'"):
            solve(equation, bcs=bcs)


def test_each_piece_is_a_body_of_its_own():
    mesh = two_squares()
    V, v, a = elasticity(mesh)
    equation, x = a == E * dot(FacetNormal(mesh), v) * ds, SpatialCoordinate(mesh)
    exact = x - conditional(x[0] < 2, 0.5, 5.005) * as_vector([1, 1])
    for bcs in ([], [DirichletBC(V, exact, lambda x: x[0] < 1e-9)]):
        assert np.allclose(solve(equation, bcs=bcs, nullspace="rigid").values, interpolate(exact, V).values, atol=1e-11)
    with pytest.raises(FemliteError, match="a piece of the free body"):
        solve(a == conditional(x[0] < 2, 1, -1e4) * v[0] * dx, nullspace="rigid")


def test_a_periodic_cell_shifts_but_does_not_turn():
    V, v, a = elasticity(UnitSquareMesh(2, 8), 3)
    wave = sin(2 * pi * SpatialCoordinate(V.mesh)[1])
    bcs = [PeriodicBC(V, "left", "right"), PeriodicBC(V, "bottom", "top")]
    u = Function(V)
    for equation in (a == 2 * pi**2 * E * wave * v[0] * dx, action(a, u) - 2 * pi**2 * E * wave * v[0] * dx == 0):
        u.values[:] = 0
        assert errornorm((wave, 0), solve(equation, u, bcs, nullspace="rigid")) < 1e-3


def test_a_heated_body_expands_freely():
    mesh = unstructured_square()
    W = MixedSpace(FunctionSpace(mesh, "P", 1), VectorFunctionSpace(mesh, "P", 2))
    (T, u), (s, v) = TrialFunctions(W), TestFunctions(W)
    x, y = SpatialCoordinate(mesh) - as_vector([0.5, 0.5])
    a = (50 * dot(grad(T), grad(s)) + E * inner(sym(grad(u)) - 1e-5 * T * Identity(2), grad(v))) * dx
    uh = solve(a == 0, bcs=DirichletBC(W.sub(0), 100 * x), nullspace="rigid").split()[1]
    assert errornorm((5e-4 * (x**2 - y**2), 1e-3 * x * y), uh) < 1e-14


def test_a_fluid_in_a_smooth_drum_has_a_free_rotation_and_a_free_pressure():
    mesh = DiskMesh((0, 0), 1, 0.4)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(sym(grad(u)), grad(v)) - p * div(v) - q * div(u)) * dx
    velocity, pressure = solve(a == v[0] * dx, bcs=SlipBC(W.sub(0)), nullspace="rigid").split()
    assert errornorm((0, 0), velocity) < 1e-3 and errornorm(SpatialCoordinate(mesh)[0], pressure) < 1e-2


@pytest.mark.parametrize("mesh", [unstructured_square(3), UnitCubeMesh(2, 2, 2)])
def test_newton_stretches_a_free_body_in_load_steps(mesh):
    V = VectorFunctionSpace(mesh, "P", 1)
    u, v, load, identity = Function(V), TestFunction(V), Constant(0.0), Identity(mesh.dim)
    deformation = identity + grad(u)
    stress = deformation * E * (deformation.T * deformation - identity) / 2
    F = inner(stress, grad(v)) * dx - load * FacetNormal(mesh)[0] * v[0] * ds
    for stretch in (1.2, 1.5):
        load.assign(E * stretch * (stretch**2 - 1) / 2)
        u.values += 1e-3 * np.random.default_rng(0).normal(size=V.dim)
        steps = []
        solve(F == 0, u, nullspace="rigid", monitor=steps.append)
        exact = [(stretch - 1) * (SpatialCoordinate(mesh)[0] - 0.5), 0, 0][: mesh.dim]
        assert errornorm(exact, u) < 1e-10 and len(steps) < 9
    with pytest.raises(FemliteError, match="not in balance"):
        solve(F - 0.2 * E * v[0] * dx == 0, u, nullspace="rigid")


def test_it_is_refused_where_nothing_is_free():
    V, v, a = elasticity(UnitSquareMesh(2, 2))
    with pytest.raises(FemliteError, match="no rigid motion is free"):
        solve(a == v[0] * dx, bcs=DirichletBC(V, 0, "left"), nullspace="rigid")
    u, v = TrialFunction(V.sub(0)), TestFunction(V.sub(0))
    with pytest.raises(FemliteError, match="nullspace='constant'"):
        solve(dot(grad(u), grad(v)) * dx == 0, nullspace="rigid")
