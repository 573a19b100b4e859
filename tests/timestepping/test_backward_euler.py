import numpy as np
import pytest
from scipy.sparse import csr_array

from femlite import *


def heat(V, u, f=0, k=1):
    v = TestFunction(V)
    return Dt(u) * v * dx + k * inner(grad(u), grad(v)) * dx - f * v * dx


@pytest.mark.parametrize("kind", [np.array, csr_array, list, lambda rows: lambda t: rows])
def test_two_steps_by_hand(kind):
    stepper = TimeIntegrator.from_matrices(kind([[1, 0], [0, 1]]), kind([[4, 14], [4, 8]]), [0, 0], [1, 1], dt=0.5)
    first, second = stepper.run(until=0.5), stepper.run(until=1.0)
    assert first == pytest.approx([-2, 1])
    assert second == pytest.approx([-17, 7])


def test_robin_ends_give_the_textbook_system():
    n, a, c, f, dt = 5, 2.0, 3.0, 1.5, 0.1
    V = FunctionSpace(UnitIntervalMesh(n), "P", 1)
    t, u, v = Time(), interpolate(lambda x: x[0], V), TestFunction(V)
    bcs = [RobinBC(V, 4, t, "left", g_N=0.5), RobinBC(V, 7 + t, 2, "right", g_N=-1)]
    TimeIntegrator(heat(V, u, f, a) + c * u * v * dx, u, bcs, dt=dt).run(until=3 * dt)

    ends, beside = np.diag([1] + [0] * (n - 1) + [1]), np.eye(n + 1, k=1) + np.eye(n + 1, k=-1)
    M, A = (4 * np.eye(n + 1) - 2 * ends + beside) / (6 * n), a * n * (2 * np.eye(n + 1) - ends - beside)
    xi = np.linspace(0, 1, n + 1)
    for time in dt * np.arange(1, 4):
        R, r = np.zeros((n + 1, n + 1)), np.zeros(n + 1)
        R[0, 0], R[n, n], r[0], r[n] = 4, 7 + time, 4 * time - 0.5, (7 + time) * 2 + 1
        xi = np.linalg.solve(M + dt * (A + c * M + R), M @ xi + dt * (f * M.sum(axis=1) + r))
    assert u.values == pytest.approx(xi, abs=1e-13)


def test_exact_at_the_nodes():
    V = FunctionSpace(UnitSquareMesh(8, 8), "P", 1)
    t, (x, y) = Time(), SpatialCoordinate(V.mesh)
    exact = 1 + x**2 + 3 * y**2 + 1.2 * t
    u = interpolate(exact, V)
    for time in TimeIntegrator(heat(V, u, -6.8), u, DirichletBC(V, exact), dt=0.3).steps(until=2):
        assert u.values == pytest.approx(1 + V.nodes**2 @ [1, 3] + 1.2 * time, abs=1e-12)
    assert time == float(t) == 2


@pytest.mark.parametrize(
    ("scheme", "dt", "error"), [(schemes.BackwardEuler(), 0.01, 1e-2), (schemes.RadauIIA(2), 1, 1e-3)], ids=str
)
def test_nafems_t3(scheme, dt, error):
    V = FunctionSpace(IntervalMesh(40, 0, 0.1), "P", 2)
    t, u, v = Time(), Function(V), TestFunction(V)
    F = 7200 * 440.5 * Dt(u) * v * dx + 35 * u.dx(0) * v.dx(0) * dx
    bcs = [DirichletBC(V, 0, "left"), DirichletBC(V, 100 * sin(pi * t / 40), "right")]
    assert TimeIntegrator(F, u, bcs, dt=dt, scheme=scheme).run(until=32)(0.08) == pytest.approx(36.603, abs=error)


def test_moving_coefficient_and_flux():
    """u = t·x² is linear in time and lies in P2, so backward Euler is exact."""
    V = FunctionSpace(UnitIntervalMesh(3), "P", 2)
    t, u, x = Time(), Function(V), SpatialCoordinate(V.mesh)[0]
    k, exact = 1 + t * x, t * x**2
    F = heat(V, u, Dt(exact) - (k * exact.dx(0)).dx(0), k)
    TimeIntegrator(F, u, NeumannBC(V, k * exact.dx(0), "right"), dt=0.3).run(until=1)
    assert errornorm(exact, u) < 1e-13


def test_periodic_mode_decays_by_its_discrete_eigenvalue():
    n, dt = 16, 0.01
    V = FunctionSpace(UnitIntervalMesh(n), "P", 1)
    u = interpolate(lambda x: np.sin(2 * np.pi * x[0] + 1), V)
    initial, cosine = u.values.copy(), np.cos(2 * np.pi / n)
    TimeIntegrator(heat(V, u), u, PeriodicBC(V, "left", "right"), dt=dt).run(until=5 * dt)
    assert u.values == pytest.approx(initial / (1 + dt * 6 * n**2 * (1 - cosine) / (2 + cosine)) ** 5, abs=1e-13)
