"""The grid schemes with boundaries, sources, variable coefficients and systems."""

import numpy as np
import pytest

from femlite import *

TRANSPORT = [(schemes.Upwind(), 1), (schemes.LaxWendroff(), 2), (schemes.Box(), 2), (schemes.Leapfrog(), 2)]


def graded(n):
    s = np.linspace(0, 1, n + 1)
    return s + 0.05 * np.sin(2 * np.pi * s)


def order_of(error, n):
    return np.log2(error(n) / error(2 * n))


def nodal_error(exact, u):
    return np.abs(interpolate(exact, u.space).values - u.values).max()


def line(A, n=8):
    mesh = UnitIntervalMesh(n)
    V = VectorFunctionSpace(mesh, "FD", dim=len(A)) if np.ndim(A) else FunctionSpace(mesh, "FD")
    u = Function(V)
    return V, u, inner(Dt(u) + Constant(A) * u.dx(0), TestFunction(V)) * dx


@pytest.mark.parametrize(("scheme", "order"), TRANSPORT, ids=str)
@pytest.mark.parametrize(("sign", "inflow"), [(1, "left"), (-1, "right"), (-1, None)])
def test_transport_with_source_and_variable_speed(scheme, order, sign, inflow):
    def error(n):
        V = FunctionSpace(GridMesh(graded(n)), "FD")
        t, x, v = Time(), SpatialCoordinate(V.mesh)[0], TestFunction(V)
        a = sign * (1 + 0.2 * cos(2 * pi * x) + (0.3 * t if sign > 0 else 0))
        exact = sin(2 * pi * x + t) * exp(t)
        u = interpolate(exact, V)
        F = (2 * Dt(u - exact) + 2 * a * (u - exact).dx(0)) * v * dx
        bcs = DirichletBC(V, exact, inflow) if inflow else PeriodicBC(V, "right", "left")
        return nodal_error(exact, TimeIntegrator(F, u, bcs, dt=0.45 / n, scheme=scheme).run(until=0.25))

    assert order_of(error, 32) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("scheme", [scheme for scheme, _ in TRANSPORT], ids=str)
@pytest.mark.parametrize(("a", "inflow"), [(2, "left"), (-2, "right")])
def test_a_courant_number_of_one_shifts_exactly(scheme, a, inflow):
    V, u, F = line(a, 10)
    exact = sin(5 * (SpatialCoordinate(V.mesh)[0] - a * Time()))
    u.assign(exact)
    TimeIntegrator(F, u, DirichletBC(V, exact, inflow), dt=0.05, scheme=scheme).run(until=1)
    assert nodal_error(exact, u) < 1e-13


@pytest.mark.parametrize(("scheme", "order"), [*TRANSPORT, (schemes.StaggeredLeapfrog(), 2)], ids=str)
@pytest.mark.parametrize("given", [(0, 0), (1, 0), (0, 1), None])
def test_acoustics(scheme, order, given):
    def error(n):
        V, u, F = line([[0, 4], [1, 0]], n)
        t, x = Time(), SpatialCoordinate(V.mesh)[0]
        exact = as_vector([2 * sin(2 * pi * (x - 2 * t)) + t**2, sin(2 * pi * (x - 2 * t)) + t * cos(2 * pi * x)])
        u.assign(exact)
        bcs = PeriodicBC(V, "left", "right")
        if given:
            bcs = [DirichletBC(V.sub(i), exact[i], end) for i, end in zip(given, ("left", "right"), strict=True)]
        TimeIntegrator(F - replace(F, {u: exact}), u, bcs, dt=0.43 / n, scheme=scheme).run(until=0.4)
        return errornorm(interpolate(exact, V), u)

    assert order_of(error, 32) == pytest.approx(order, abs=0.2)


def test_a_system_is_upwinded_by_its_riemann_invariants():
    """A has the speeds 3 and −1, with the invariants u0 + u1 and u0 − u1."""
    V, u, F = line([[1, 2], [2, 1]])
    u.values = np.random.default_rng(0).random((2, 8))[:, [*range(8), 0]].ravel()
    first, second = [[1, 1], [1, -1]] @ u.values.reshape(2, -1)[:, :8]
    TimeIntegrator(F, u, PeriodicBC(V, "left", "right"), dt=1 / 24, scheme=schemes.Upwind()).step()
    expected = [np.roll(first, 1), (2 * second + np.roll(second, -1)) / 3]
    assert [[1, 1], [1, -1]] @ u.values.reshape(2, -1)[:, :8] == pytest.approx(np.array(expected))


@pytest.mark.parametrize("scheme", [*(scheme for scheme, _ in TRANSPORT), schemes.StaggeredLeapfrog()], ids=str)
def test_sound_in_water_between_walls_stays_bounded(scheme):
    V, u, F = line([[0, 2.25e9], [1e-3, 0]], 20)
    u.assign(lambda x: [np.exp(-100 * (x[0] - 0.3) ** 2), 0])
    TimeIntegrator(F, u, DirichletBC(V.sub(1), 0), dt=0.9 / 20 / 1500, scheme=scheme).run(until=50 / 1500)
    assert np.abs(u.values).max() < 1.2


@pytest.mark.parametrize("scheme", [scheme for scheme, _ in TRANSPORT], ids=str)
def test_data_belong_at_the_inflow(scheme):
    V, u, F = line(-1)
    for bcs, message in [(DirichletBC(V, 0), "left end, but that is an outflow"), ((), "right end is an inflow")]:
        with pytest.raises(FemliteError, match=message):
            TimeIntegrator(F, u, bcs, dt=0.1, scheme=scheme)


def test_a_speed_that_turns_round():
    V, u, _ = line(1)
    F = (Dt(u) + (0.25 - Time()) * u.dx(0)) * TestFunction(V) * dx
    stepper = TimeIntegrator(F, u, DirichletBC(V, 1, "left"), dt=0.1, scheme=schemes.Upwind())
    with pytest.raises(FemliteError, match="outflow"):
        stepper.run(until=1)
    assert stepper.time == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("A", "held", "message"),
    [
        ([[0, 1], [-1, 0]], None, "not hyperbolic.*complex eigenvalues"),
        ([[1, 1], [0, 1]], None, "not hyperbolic.*too few eigenvectors"),
        ([[0, 1], [1, 0]], None, "inflow characteristics is 1"),
        ([[1, 0], [0, -1]], 0, "right end.*outflow data"),
    ],
)
def test_ill_posed_systems(A, held, message):
    V, u, F = line(A)
    with pytest.raises(FemliteError, match=message):
        TimeIntegrator(F, u, DirichletBC(V if held is None else V.sub(held), 0), dt=0.01, scheme=schemes.Upwind())


def test_forms_that_a_grid_scheme_cannot_represent():
    V, u, F = line(1)
    v, P = TestFunction(V), FunctionSpace(V.mesh, "P", 1)
    for extra in (
        u.dx(0) * v.dx(0) * dx,
        u * v * dx,
        u * u.dx(0) * v * dx,
        v * ds,
        Dt(u, 2) * v * dx,
        u * v.dx(0) * dx,
    ):
        with pytest.raises(FormError, match="cannot represent"):
            TimeIntegrator(F + extra, u, PeriodicBC(V, "left", "right"), dt=0.1, scheme=schemes.LaxWendroff())
    with pytest.raises(FormError, match="another matrix"):
        TimeIntegrator(F, u, dt=0.1, scheme=schemes.StaggeredLeapfrog())
    with pytest.raises(SpaceError, match="'FD', on an interval"):
        TimeIntegrator(Dt(w := Function(P)) * TestFunction(P) * dx, w, dt=0.1, scheme=schemes.Box())
    with pytest.raises(SpaceError, match="'FD', on a rectangle"):
        TimeIntegrator(F, u, dt=0.1, scheme=schemes.ADI())
    W = FunctionSpace(UnitSquareMesh(3, 3), "FD")
    w, z = Function(W), TestFunction(W)
    with pytest.raises(FormError, match="mixed derivative"):
        TimeIntegrator((Dt(w) * z + w.dx(0) * z.dx(1)) * dx, w, dt=0.1, scheme=schemes.ADI())


@pytest.mark.parametrize("sides", ["DDDD", "DRND", "RNRD", "RRNR", "PPDD", "DRPP"])
def test_adi_keeps_its_order_with_sources_and_moving_boundary_data(sides):
    """The grid and the step are refined together, which shows any error in the values between the sweeps."""

    def error(n):
        V = FunctionSpace(GridMesh(graded(n), np.linspace(0, 1, n + n // 4 + 1)), "FD")
        t, (x, y), v, normal = Time(), SpatialCoordinate(V.mesh), TestFunction(V), FacetNormal(V.mesh)
        exact = (2 + sin(2 * pi * x + 1)) * (2 + cos(2 * pi * y + 2)) * cos(3 * t)
        k, wind = 0.2 * (1 + t * (sides == "DRND") + 0.3 * sin(2 * pi * x)), as_vector([0.5, -0.2 * (sides != "DDDD")])
        u, flux = interpolate(exact, V), k * dot(grad(exact), normal)
        F = (Dt(u - exact) + dot(wind, grad(u - exact)) + u - exact + div(k * grad(exact))) * v * dx
        names = ["left", "right", "bottom", "top"]
        conditions = {
            "D": lambda i: DirichletBC(V, exact, names[i]),
            "N": lambda i: NeumannBC(V, flux, names[i]),
            "R": lambda i: RobinBC(V, 0.1 * (1 + 2 * i), exact, names[i], g_N=-flux),
            "P": lambda i: PeriodicBC(V, names[i & 2], names[i | 1]),
        }
        bcs = [conditions[kind](i) for i, kind in enumerate(sides)]
        stepper = TimeIntegrator(F + k * inner(grad(u), grad(v)) * dx, u, bcs, dt=1 / n, scheme=schemes.ADI())
        return nodal_error(exact, stepper.run(until=0.4))

    assert order_of(error, 32) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("n", [8, 20, 50, 100])  # the product is dense, by rows, by diagonals, or by one stencil
def test_forward_euler_is_the_five_point_formula(n):
    nu = 0.2
    V = FunctionSpace(UnitSquareMesh(n, n), "FD")
    t, u, v = Time(), Function(V), TestFunction(V)
    grid = np.pad(np.random.default_rng(0).random((n - 1, n - 1)), 1)
    u.values, dt = grid.ravel(), nu / n**2
    F = (Dt(u) * v + inner(grad(u), grad(v)) - 1e6 * t * v) * dx
    for time in TimeIntegrator(F, u, DirichletBC(V, t), dt=dt, scheme=schemes.ForwardEuler()).steps(until=3 * dt):
        around = grid[2:, 1:-1] + grid[:-2, 1:-1] + grid[1:-1, 2:] + grid[1:-1, :-2]
        grid = np.pad((1 - 4 * nu) * grid[1:-1, 1:-1] + nu * around + 1e6 * dt * (time - dt), 1, constant_values=time)
    assert u.values == pytest.approx(grid.ravel(), rel=1e-12)
