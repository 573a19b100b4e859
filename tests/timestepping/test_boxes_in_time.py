"""Explicit heat, ADI and the stability tools in three dimensions."""

import numpy as np
import pytest

from femlite import *


def heat(n, scheme, dt, k=lambda x: 1, bcs=lambda V: DirichletBC(V, 0), dtype=float, wind=(0, 0, 0)):
    V = FunctionSpace(UnitCubeMesh(n, n, n), "FD")
    u, v = Function(V, np.cos(np.arange(V.dim) ** 2), dtype=dtype), TestFunction(V)
    F = Dt(u) * v + k(SpatialCoordinate(V.mesh)) * inner(grad(u), grad(v)) + dot(as_vector(wind), grad(u)) * v
    return TimeIntegrator(F * dx, u, bcs(V), dt=dt, scheme=scheme), u


def rings(V):
    return [PeriodicBC(V, *pair) for pair in (("left", "right"), ("bottom", "top"), ("back", "front"))]


def test_explicit_heat_has_the_limit_one_sixth():
    stepper, _ = heat(4, schemes.ForwardEuler(), 0.16 / 16, bcs=rings)
    assert stepper.stable_step() == pytest.approx(1 / 6 / 16)
    factor = stepper.amplification()
    assert factor(1, 2, 3) == pytest.approx(1 - 0.64 * (np.sin([0.5, 1, 1.5]) ** 2).sum())
    assert factor.modified_equation(2).coefficients[4] == pytest.approx((1 / 12 - 0.08) / 16)
    assert "u_zz" in str(factor.modified_equation(2))
    plot(factor)
    stepper, _ = heat(10, schemes.ForwardEuler(), 0.19 / 100)
    assert stepper.stable_step() == pytest.approx(1 / 600 / np.cos(pi / 20) ** 2, rel=1e-3)
    with pytest.warns(StabilityWarning):
        stepper.step()


@pytest.mark.parametrize("bcs", [lambda V: DirichletBC(V, 0), rings])
def test_the_factor_of_douglas(bcs):
    stepper, u = heat(8, schemes.ADI(), 0.05, bcs=bcs)
    angles = 2 * pi * np.array([1, 2, 3]) / 8
    halves = 2 * 0.05 * 64 * np.sin(angles / 2) ** 2
    expected = 1 - 2 * halves.sum() / (1 + halves).prod()
    u.values = start = np.sin(8 * angles * u.space.nodes).prod(axis=1)
    stepper.step()
    assert u.values == pytest.approx(expected * start, abs=1e-12)
    assert stepper.amplification()(*angles) == pytest.approx(expected)
    assert stepper.stable_step() == np.inf


@pytest.mark.parametrize(
    "options",
    [
        {"k": lambda x: conditional((x - as_vector([0.5] * 3)) ** 2 < 0.1, 1000, 1), "bcs": lambda V: ()},
        {"k": lambda x: exp(5 * sin(3 * x[0] + 2 * x[1]) * cos(2 * x[2] + x[0])), "bcs": lambda V: ()},
        {"k": lambda x: 1e-3, "wind": (9, 9, 9), "bcs": rings},
        {"k": lambda x: 0.2j, "dtype": complex},
    ],
    ids=["inclusion", "smooth", "wind", "Schrödinger"],
)
def test_adi_is_stable_where_three_factors_are_not(options):
    stepper, u = heat(8, schemes.ADI(), 0.1, **options)
    sizes = [np.abs(u.values).max() for _ in stepper.steps(until=40)]
    assert max(sizes[200:]) < 2 * max(sizes[:200]) < 1e5


def test_adi_iterates_on_planes_too_large_to_factorise(monkeypatch):
    def state():
        stepper, u = heat(20, schemes.ADI(), 0.01, k=lambda x: 1 + x[0] * x[2])
        stepper.run(until=0.02)
        return u.values

    factorised = state()
    monkeypatch.setattr("femlite.timestepping.schemes.grid.adi._MOST_IN_PLANES", 0)
    assert state() == pytest.approx(factorised, abs=1e-7)


@pytest.mark.parametrize("kind", ["dirichlet", "mixed", "periodic", "variable"])
def test_adi_has_order_two_with_moving_data(kind):
    def error(n):
        mesh = BoxMesh((0, 0, 0), (1, 1.5, 0.5), n, n + n // 2, n)
        V, t, (x, y, z), normal = FunctionSpace(mesh, "FD"), Time(), SpatialCoordinate(mesh), FacetNormal(mesh)
        phase = (sin(2 * pi * x) / 4 if kind == "periodic" else x) + y - 2 * z + 3 * t
        exact, k = sin(phase), 1 + x * y * z * (kind == "variable")
        bcs = [DirichletBC(V, exact)]
        if kind == "mixed":
            flux = dot(grad(exact), normal)
            bcs = [DirichletBC(V, exact, ["left", "top", "back"]), NeumannBC(V, flux, ["right", "front"])]
            bcs += [RobinBC(V, 2, exact, "bottom", g_N=-flux)]
        if kind == "periodic":
            bcs = [PeriodicBC(V, "left", "right"), DirichletBC(V, exact, ["bottom", "top", "back", "front"])]
        u, v = interpolate(exact, V), TestFunction(V)
        F = Dt(u) * v + k * inner(grad(u), grad(v)) - (3 * cos(phase) - div(k * grad(exact))) * v
        TimeIntegrator(F * dx, u, bcs, dt=0.5 / n, scheme=schemes.ADI()).run(until=0.5)
        assert mesh.topology.is_deferred
        errors = np.abs(u.values - interpolate(exact, V).values)
        # Along an edge between two moving fluxes, the splitting acts as a line source, which adds a logarithm.
        return np.sqrt(np.mean(errors**2)) if kind == "mixed" else errors.max()

    assert np.log2(error(10) / error(20)) > 1.8
