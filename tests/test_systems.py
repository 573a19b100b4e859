"""Vector, mixed and complex problems with known solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arguments, unstructured_square

from femlite import *


def taylor_hood(mesh):
    return MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))


def stokes(W, viscosity=1, sign=1):
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    return (viscosity * inner(grad(u), grad(v)) - p * div(v) - sign * q * div(u)) * dx


def test_rollers_and_a_traction_give_uniaxial_stress():
    V = VectorFunctionSpace(unstructured_square(), "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    E, nu = 2e11, 0.3
    stress = E / (1 + nu) * (sym(grad(u)) + nu / (1 - nu) * div(u) * Identity(2))
    rollers = [DirichletBC(V.sub(0), 0, "left"), DirichletBC(V.sub(1), 0, "bottom")]
    for pull in (NeumannBC(V, (1e8, 0), "right"), NeumannBC(V.sub(0), 1e8, "right")):
        uh = solve(inner(stress, grad(v)) * dx == 0, bcs=[*rollers, pull])
        assert_allclose(uh(1, 1), [1e8 / E, -nu * 1e8 / E])
    with pytest.raises(SingularError, match="rigid"):
        solve(inner(stress, grad(v)) * dx == 0, bcs=[rollers[0], pull])


def test_each_field_has_its_own_conditions():
    mesh = UnitIntervalMesh(4)
    V = FunctionSpace(mesh, "P", 2)
    W = MixedSpace(V, MixedSpace(V, V))
    u, v = TrialFunction(W), TestFunction(W)
    second, third = W.sub(1).subspaces
    bcs = [DirichletBC(W.sub(0), 1, "left"), RobinBC(second, 1, 2), PeriodicBC(third, "left", "right")]
    a = inner(grad(u), grad(v)) * dx + u[2] * v[2] * dx
    assert_allclose(solve(a == inner((2, 2, 5), v) * dx, bcs=bcs)(0.5), [1.75, 3.25, 5])
    with pytest.raises(SpaceError, match=r"W\.sub\(i\)"):
        solve(a == 0, bcs=DirichletBC(V, 0))


@pytest.mark.parametrize("viscosity", [1e-6, 1, 1e9])
@pytest.mark.parametrize("sign", [1, -1])
def test_enclosed_flow_has_a_pressure_of_zero_mean(viscosity, sign):
    W = taylor_hood(unstructured_square())
    x, y = SpatialCoordinate(W.mesh)
    equation, walls = stokes(W, viscosity, sign) == 0, DirichletBC(W.sub(0), (y * (1 - y), 0))
    for nullspace in ("constant", W.sub(1)):
        u, p = solve(equation, bcs=walls, nullspace=nullspace).split()
        assert errornorm(as_vector([y * (1 - y), 0]), u) + errornorm(viscosity * (1 - 2 * x), p) / viscosity < 1e-11
    with pytest.raises(SingularError, match="nullspace='constant'"):
        solve(equation, bcs=walls)
    with pytest.raises(FemliteError, match="as much must leave"):
        solve(equation, bcs=DirichletBC(W.sub(0), (x * y * (1 - y), 0)), nullspace="constant")


@pytest.mark.parametrize("viscosity", [1e-3, 1e12])
def test_couette_flow_has_no_pressure_at_all(viscosity):
    W = taylor_hood(unstructured_square())
    bcs = [DirichletBC(W.sub(0), lambda x: (x[1], 0), ["bottom", "top"]), PeriodicBC(W, "left", "right")]
    a, w = stokes(W, viscosity), Function(W)
    u, v = split(w)[0], TestFunctions(W)[0]
    for equation in (a == 0, *[action(a, w) + dot(grad(u) * u, v) * dx == 0] * 2):
        assert_allclose(
            solve(equation, w, bcs, nullspace="constant")(0.3, 0.6) / (1, 1, viscosity), (0.6, 0, 0), 0, 1e-10
        )
    w.values = 0
    assert solve(equation, w, bcs, nullspace="constant")(0.3, 0.6)[0] == pytest.approx(0.6)


def test_a_pressure_pinned_at_a_point_and_slip_on_one_component():
    W = taylor_hood(unstructured_square())
    bcs = [
        DirichletBC(W.sub(0), (1, 0), ["left", "right"]),
        DirichletBC(W.sub(0).sub(1), 0, ["bottom", "top"]),
        DirichletBC(W.sub(1), 7, lambda x: near(x[0], 0) & near(x[1], 0)),
    ]
    gravity = dot((0, -2), TestFunctions(W)[0]) * dx
    assert_allclose(solve(stokes(W) == gravity, bcs=bcs)(0.4, 0.5), [1, 0, 6], atol=1e-11)


def test_the_driven_cavity_has_its_published_vortex():
    W = taylor_hood(UnitSquareMesh(16, 16))
    w = Function(W)
    u, v = split(w)[0], TestFunctions(W)[0]
    bcs = [DirichletBC(W.sub(0), (1, 0), "top"), DirichletBC(W.sub(0), 0, ["left", "right", "bottom"])]
    solve(action(stokes(W, 0.01), w) + dot(grad(u) * u, v) * dx == 0, w, bcs, nullspace="constant", max_iterations=7)
    assert w(0.5, 0.4531)[0] == pytest.approx(-0.2109, rel=0.03)  # Ghia, Ghia and Shin (1982), Re = 100


def test_parts_from_w_split_are_refused_in_a_nonlinear_form():
    w = Function(taylor_hood(UnitSquareMesh(2, 2)))
    with pytest.raises(FormError, match=r"split\(w\), not w\.split\(\)"):
        solve(inner(w.split()[0], TestFunctions(w.space)[0]) * dx == 0, w)


def test_a_cahn_hilliard_step_keeps_mass_and_loses_energy():
    V = FunctionSpace(UnitSquareMesh(12, 12), "P", 1)
    old = interpolate(lambda x: 0.6 + 0.2 * np.cos(2 * pi * x[0]) * np.cos(pi * x[1]), V)
    w = interpolate((old, 0), MixedSpace(V, V))
    (c, mu), (q, v) = split(w), TestFunctions(w.space)
    c = variable(c)
    f = 100 * c**2 * (1 - c) ** 2
    F = (c - old) * q + 1e-5 * dot(grad(mu), grad(q)) + (mu - diff(f, c)) * v - 0.01 * dot(grad(c), grad(v))
    energy = (f + 0.005 * grad(c) ** 2) * dx
    before = assemble(energy)
    solve(F * dx == 0, w, max_iterations=6)
    assert assemble((c - old) * dx) == pytest.approx(0, abs=1e-14)
    assert assemble(energy) < before


def test_streamline_diffusion_is_consistent_and_exact_at_the_nodes():
    V, u, v = arguments(UnitIntervalMesh(10))
    h, k = CellDiameter(V.mesh), 0.01
    tau = h / 2 * (1 / tanh(h / (2 * k)) - 2 * k / h)
    F = (k * u.dx(0) * v.dx(0) + (u.dx(0) - 1) * v + tau * (u.dx(0) - k * div(grad(u)) - 1) * v.dx(0)) * dx
    uh = solve(lhs(F) == rhs(F), bcs=DirichletBC(V, 0))
    assert uh(0.9) == pytest.approx(0.9 - np.exp(-10))


def test_a_flux_condition_that_is_overruled_is_reported():
    V, u, v = arguments(UnitIntervalMesh(2))
    with pytest.warns(FemliteWarning, match="no effect"):
        solve(u * v * dx == 0, bcs=[DirichletBC(V, 0), NeumannBC(V, 1, "left")])


@pytest.mark.parametrize("k", [6, 6 + 1j])
def test_a_wave_leaves_through_an_absorbing_end(k):
    V, u, v = arguments(UnitIntervalMesh(16), "P", 4)
    exact = (1 + 2j) * exp(1j * k * SpatialCoordinate(V.mesh)[0])
    a, bcs = inner(grad(u), grad(v)) * dx - inner(k**2 * u, v) * dx, [DirichletBC(V, exact, "left")]
    uh = solve(a == 0, bcs=[*bcs, RobinBC(V, -1j * k, 0, "right")])
    assert errornorm(exact, uh) < 1e-6
    same = a - 1j * k * u * v * ds("right") == 0
    assert_allclose(solve(same, Function(V, dtype=complex), bcs).values, uh.values)
    assert boundary_flux(same, uh, bcs, "left") == pytest.approx(-1j * k * (1 + 2j))
    assert assemble(abs(uh - uh.real) ** 2 * dx) == pytest.approx(assemble(imag(uh) ** 2 * dx))


def test_conjugation_on_the_wrong_factor_is_an_error_only_with_complex_data():
    V, u, v = arguments(UnitIntervalMesh(2))
    c, mass = Constant(2), inner(u, v) * dx
    assert solve(inner(v, c * u) * dx == inner(v, c) * dx)(0.3) == pytest.approx(1)
    backwards = inner(v, c) * dx
    c.assign(2j)
    assert solve(mass == inner(conj(c), v) * dx)(0.3) == pytest.approx(-2j)
    assert solve(mass == inner(1, c * v) * dx)(0.3) == pytest.approx(-2j)
    for call, message in [
        (lambda: solve(mass == backwards), r"inner\(f, v\)"),
        (lambda: inner(v, 1j), r"inner\(f, v\)"),
        (lambda: assemble(inner(grad(v), grad(interpolate(lambda x: 1j * x[0], V))) * dx), r"inner\(f, v\)"),
        (lambda: assemble(inner(v, c * u) * dx), r"inner\(f, v\)"),
        (lambda: solve(inner(v, u) * dx == c * v * dx), r"inner\(u, v\)"),
        (lambda: solve(conj(u) * v * dx == 0, bcs=DirichletBC(V, c)), "conjugates the unknown"),
        (lambda: solve(mass + real(u) * v * dx == c * v * dx), "real part"),
    ]:
        with pytest.raises(FormError, match=message):
            call()
