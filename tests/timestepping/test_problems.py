"""Waves, nonlinear, mixed and complex problems, and step-size control."""

import numpy as np
import pytest
from support import unstructured_square

from femlite import *

IMPLICIT = [(schemes.BackwardEuler(), 1), (schemes.CrankNicolson(), 2), (schemes.BDF2(), 2), (schemes.RadauIIA(2), 3)]


@pytest.mark.parametrize("scheme", [schemes.Newmark(), schemes.Leapfrog(), schemes.RK4()], ids=str)
def test_a_wave_driven_from_the_boundary(scheme):
    """The mesh and the step are refined together."""

    def error(n):
        V = FunctionSpace(UnitIntervalMesh(n), "P", 1)
        exact, v = sin(3 * (SpatialCoordinate(V.mesh)[0] - Time())), TestFunction(V)
        u = interpolate(exact, V)
        F = (Dt(u, 2) * v + u.dx(0) * v.dx(0)) * dx
        TimeIntegrator(F, u, DirichletBC(V, exact), dt=0.47 / n, scheme=scheme, velocity=Dt(exact)).run(until=0.7)
        return errornorm(exact, u)

    assert np.log2(error(16) / error(32)) == pytest.approx(2, abs=0.1)


def test_newmark_conserves_the_energy_of_a_wave():
    V = FunctionSpace(unstructured_square(), "P", 2)
    u, v = interpolate(lambda x: np.prod(x * (1 - x), axis=0), V), TestFunction(V)
    F = Dt(u, 2) * v * dx + inner(grad(u), grad(v)) * dx
    stepper = TimeIntegrator(F, u, DirichletBC(V, 0), dt=0.3, velocity=2 * u)
    energy = Assembler((stepper.velocity**2 + grad(u) ** 2) * dx)
    initial = energy.assemble()
    assert [energy.assemble() for _ in stepper.steps(until=20)] == pytest.approx([initial] * 67, rel=1e-12)


@pytest.mark.parametrize("scheme", [schemes.Newmark(), schemes.Leapfrog(), schemes.RK4()], ids=str)
def test_a_damped_oscillator(scheme):
    options = {"dt": 0.003, "scheme": scheme, "velocity": [-1], "damping": [[4]]}
    stepper = TimeIntegrator.from_matrices([[2]], [[10]], None, [1], **options)
    assert stepper.run(until=1) == pytest.approx([np.cos(2) / np.e], abs=1e-5)
    assert stepper.velocity == pytest.approx([-(np.cos(2) + 2 * np.sin(2)) / np.e], abs=1e-5)


@pytest.mark.parametrize("scheme", [schemes.CrankNicolson(), schemes.RK4(), schemes.RadauIIA(2)], ids=str)
@pytest.mark.parametrize(
    ("family", "tolerance"),
    [(("P", 3), 1e-5), (("FD",), 3e-3), (("BSpline", 4), 1e-5), (("Legendre", 12), 1e-5), (("Sine", 10), 1e-7)],
    ids=str,
)
def test_burgers_on_every_family(family, tolerance, scheme):
    """The exact solution is Cole and Hopf's."""
    V, nu = FunctionSpace(UnitIntervalMesh(8), *family), 0.05
    t, x, v = Time(), SpatialCoordinate(V.mesh)[0], TestFunction(V)
    exact = -2 * nu * ln(3 + exp(-nu * pi**2 * t) * cos(pi * x)).dx(0)
    u = interpolate(exact, V)
    F = (Dt(u) * v + u * u.dx(0) * v + nu * u.dx(0) * v.dx(0)) * dx
    TimeIntegrator(F, u, DirichletBC(V, 0), dt=0.005, scheme=scheme).run(until=0.02)
    t.assign(0.02)
    assert errornorm(exact, u) < tolerance


@pytest.mark.parametrize(("scheme", "order"), IMPLICIT, ids=str)
@pytest.mark.parametrize("convection", [0, 1])
def test_enclosed_flow_with_a_pressure(scheme, order, convection):
    """The flow lies in the Taylor–Hood space, and the initial pressure is wrong."""
    mesh = UnitSquareMesh(2, 2)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    t, (x, y), w, (v, q) = Time(), SpatialCoordinate(mesh), Function(W), TestFunctions(W)
    flow, pressure = as_vector([y**2 * exp(t), x**2 * cos(t)]), (x - y) * cos(2 * t)

    def residual(u, p):
        return (
            inner(Dt(u) + convection * grad(u) * u, v) + 0.02 * inner(grad(u), grad(v)) - p * div(v) - div(u) * q
        ) * dx

    def errors(dt):
        w.assign(as_vector([y**2, x**2, 5 + x * y]))
        F, bcs = residual(*split(w)) - residual(flow, pressure), DirichletBC(W.sub(0), flow)
        u, p = TimeIntegrator(F, w, bcs, dt=dt, scheme=scheme, start=0, nullspace="constant").run(until=0.6).split()
        return np.array([errornorm(flow, u), errornorm(pressure, p)])

    assert (np.log2(errors(0.1) / errors(0.05)) > np.array([order, min(order, 2)]) - 0.3).all()


def test_what_a_flow_cannot_do():
    mesh = UnitSquareMesh(2, 2)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    w, (v, q) = Function(W), TestFunctions(W)
    u, p = split(w)
    F = (inner(Dt(u), v) + inner(grad(u), grad(v)) - p * div(v) - div(u) * q) * dx
    with pytest.raises(FormError, match="as a pressure does"):
        TimeIntegrator(F, w, dt=0.1, scheme=schemes.RK4())
    with pytest.raises(SingularError, match="nullspace"):
        TimeIntegrator(F, w, DirichletBC(W.sub(0), 0), dt=0.1).step()
    with pytest.raises(FemliteError, match="as much must leave"):
        TimeIntegrator(F, w, DirichletBC(W.sub(0), SpatialCoordinate(mesh)), dt=0.1, nullspace="constant").step()
    assert not w.values.any()


@pytest.mark.parametrize(("scheme", "order"), [*IMPLICIT[1:], (schemes.RK4(), 4)], ids=str)
@pytest.mark.parametrize("cubic", [0, 3])
def test_schrodinger_plane_wave(scheme, order, cubic):
    """i u_t + u_xx = c|u|²u has the solution exp(i(x − (1 + c)t))."""
    V = FunctionSpace(IntervalMesh(1, 0, 2 * pi), "Fourier", 2)
    x, v = SpatialCoordinate(V.mesh)[0], TestFunction(V)

    def error(dt):
        u = interpolate(exp(1j * x), V)
        F = (inner(1j * Dt(u) - cubic * abs(u) ** 2 * u, v) - inner(grad(u), grad(v))) * dx
        TimeIntegrator(F, u, dt=dt, scheme=scheme).run(until=0.2)
        return errornorm(exp(1j * (x - (1 + cubic) * 0.2)), u)

    assert np.log2(error(0.04) / error(0.02)) == pytest.approx(order, abs=0.3)


def scalar_problem(rate, initial, **options):
    V = FunctionSpace(UnitIntervalMesh(1), "DG", 0)
    u = interpolate(initial, V)
    return TimeIntegrator((Dt(u) - rate(u)) * TestFunction(V) * dx, u, **options)


@pytest.mark.parametrize(("scheme", "order"), IMPLICIT, ids=str)
@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_newton_is_content_with_a_steady_state(scheme, order, size):
    stepper = scalar_problem(lambda u: u * (0.3 - u / size), 0.3 * size, dt=1, scheme=scheme)
    assert stepper.run(until=3).values == pytest.approx(0.3 * size, rel=1e-13, abs=0)


def test_a_term_without_slope_is_still_implicit():
    stepper = scalar_problem(lambda u: conditional(u > 1, 3, 1), 0.5, dt=1)
    assert stepper.run(until=1).values == pytest.approx(3.5)
    friction = scalar_problem(lambda u: 3 - sign(Dt(u)), 0, dt=1, scheme=schemes.Heun())
    assert friction.run(until=1).values == pytest.approx(2)


def test_a_strong_form_needs_a_condition_on_every_side():
    V = FunctionSpace(UnitIntervalMesh(1), "Legendre", 6)
    u = Function(V)
    with pytest.raises(FemliteError, match=r"[Ii]ntegrate"):
        TimeIntegrator((Dt(u) - div(grad(u))) * TestFunction(V) * dx, u, DirichletBC(V, 0, "left"), dt=0.1)


@pytest.mark.parametrize(
    "options", [{}, {"scheme": schemes.Heun()}, {"scheme": schemes.RK4(), "tolerance": 1e-3}], ids=str
)
def test_blow_up_is_an_error_that_keeps_the_state(options):
    stepper = scalar_problem(lambda u: u**2, 1, dt=0.1, **options)
    with pytest.raises(SolverError, match="stops at t"):
        stepper.run(until=3)
    assert 0.4 < stepper.time < 2
    assert 2 < stepper.state.values[0] < np.inf


@pytest.mark.parametrize(
    "scheme", [schemes.CrankNicolson(), schemes.BDF2(), schemes.RK4(), schemes.RadauIIA(2)], ids=str
)
@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_the_step_follows_the_tolerance(scheme, size):
    """A quick transient, then a slow decay."""
    rates, tolerance = np.array([200, 0.5]), 1e-5
    options = {"dt": 0.1, "scheme": scheme, "tolerance": tolerance, "max_dt": 0.1}
    stepper = TimeIntegrator.from_matrices(None, np.diag(rates), None, [size, size], **options)
    times, errors = np.transpose([(t, abs(stepper.state / size - np.exp(-rates * t)).max()) for t in stepper.steps(1)])
    steps = np.diff(times, prepend=0)
    assert times[-1] == 1
    assert errors.max() < 30 * tolerance
    assert 4 * steps[0] <= steps.max() <= 0.1 * (1 + 1e-12)
    assert len(times) < 200


def test_control_starts_from_rest_and_shortens_a_step_that_newton_cannot_take():
    stepper = scalar_problem(lambda u: 1 + u**2, 0, dt=2, tolerance=1e-4, scheme=schemes.CrankNicolson())
    assert stepper.run(until=1).values == pytest.approx(np.tan(1), rel=1e-3)


def test_crank_nicolson_keeps_its_order_beside_an_algebraic_equation():
    """u′ = −z with z = u + t, from a wrong z, has u = 1 − t + exp(−t)."""
    M, A = np.diag([1, 0]), [[0, 1], [-1, 1]]

    def error(dt, stiffness):
        stepper = TimeIntegrator.from_matrices(M, stiffness, lambda t: [0, t], [2, 9], dt=dt, scheme=IMPLICIT[1][0])
        return np.abs(stepper.run(until=1) - [1 / np.e, 1 + 1 / np.e]).max()

    for stiffness in (A, lambda t: A):
        assert np.log2(error(0.04, stiffness) / error(0.02, stiffness)) == pytest.approx(2, abs=0.1)
