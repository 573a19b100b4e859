"""u(second) = factor · u(first)."""

import numpy as np
import pytest
from support import arguments

from femlite import *

FAMILIES = [("P", 4, 1e-5), ("FD", None, 2e-2), ("Legendre", 14, 1e-9), ("BSpline", 4, 1e-5)]


def bloch(V, k):
    pairs = [("left", "right"), ("bottom", "top"), ("back", "front")][: V.mesh.dim]
    return [PeriodicBC(V, *pair, exp(1j * k[i])) for i, pair in enumerate(pairs)]


@pytest.mark.parametrize(("family", "degree", "tolerance"), FAMILIES)
@pytest.mark.parametrize("rate", [1j * np.pi, 1.3j, 0.7, 0.5 + 2j])
@pytest.mark.parametrize("backwards", [False, True])
def test_the_solution_and_its_flux_have_the_factor(family, degree, tolerance, rate, backwards):
    V, u, v = arguments(UnitIntervalMesh(16), family, degree)
    exact, factor = exp(rate * SpatialCoordinate(V.mesh)[0]), np.exp(rate)
    bc = PeriodicBC(V, "right", "left", 1 / factor) if backwards else PeriodicBC(V, "left", "right", factor)
    uh = solve((u.dx(0) * v.dx(0) + 3 * u * v) * dx == (3 - rate**2) * exact * v * dx, bcs=bc)
    assert errornorm(exact, uh) < tolerance


def test_an_antiperiodic_problem_is_real_and_has_no_free_constant():
    V, u, v = arguments(UnitIntervalMesh(8), "P", 4)
    exact = cos(pi * SpatialCoordinate(V.mesh)[0] + 1)
    uh = solve(u.dx(0) * v.dx(0) * dx == pi**2 * exact * v * dx, bcs=PeriodicBC(V, "left", "right", -1))
    assert uh.values.dtype == float and errornorm(exact, uh) < 1e-6


def test_the_bands_of_an_empty_cell_follow_a_constant():
    V, u, v = arguments(UnitSquareMesh(6, 6), "P", 4)
    k = Constant((0.0, 0.0))
    bcs = bloch(V, k)
    for wave in [(1, 0.5), (np.pi, 2)]:
        k.assign(wave)
        exact = sorted(
            (wave[0] + 2 * np.pi * i) ** 2 + (wave[1] + 2 * np.pi * j) ** 2
            for i, j in np.mgrid[-1:2, -1:2].reshape(2, -1).T
        )
        assert np.allclose(eigensolve(inner(grad(u), grad(v)) * dx, u * v * dx, bcs, k=3)[0], exact[:3], rtol=1e-5)


def test_the_corners_of_a_cube_have_the_product_of_the_phases():
    V, u, v = arguments(UnitCubeMesh(3, 3, 3), "P", 2)
    k = np.array([1, 0.5, -0.8])
    exact = exp(1j * dot(as_vector(k), SpatialCoordinate(V.mesh)))
    uh = solve((inner(grad(u), grad(v)) + u * v) * dx == (1 + k @ k) * exact * v * dx, bcs=bloch(V, k))
    assert np.isclose(uh(1, 1, 1), np.exp(0.7j) * uh(0, 0, 0), rtol=1e-13) and errornorm(exact, uh) < 2e-3


def test_contradictory_factors_hold_both_parts_at_zero():
    V, u, v = arguments(UnitIntervalMesh(4), "P", 2)
    bcs = [PeriodicBC(V, "left", "right"), PeriodicBC(V, "left", "right", -1)]
    assert np.allclose(solve(u.dx(0) * v.dx(0) * dx == v * dx, bcs=bcs)([0, 0.5, 1]), [0, 0.125, 0])


def test_a_value_held_on_the_second_part_holds_the_first():
    V, u, v = arguments(UnitIntervalMesh(4), "P", 1)
    equation, bcs = u.dx(0) * v.dx(0) * dx == 0, [PeriodicBC(V, "left", "right", 1j), DirichletBC(V, 2, "right")]
    assert np.isclose(solve(equation, bcs=bcs)(0), -2j)
    with pytest.raises(FemliteError, match="factor"):
        solve(equation, bcs=[*bcs, DirichletBC(V, 2, "left")])


def test_newton_with_a_phase():
    V, _, v = arguments(UnitIntervalMesh(8), "P", 4)
    u, exact = Function(V, dtype=complex), exp(1j * SpatialCoordinate(V.mesh)[0])
    F = (u.dx(0) * v.dx(0) + (u + 0.1 * u**3 / exact**2 - 2.1 * exact) * v) * dx
    assert errornorm(exact, solve(F == 0, u, bloch(V, [1]))) < 1e-8


@pytest.mark.parametrize("scheme", [schemes.RadauIIA(2), schemes.CrankNicolson(), schemes.RK4()])
def test_a_bloch_wave_decays_at_its_rate(scheme):
    V, _, v = arguments(UnitIntervalMesh(3), "P", 3)
    wave, k = exp(1j * SpatialCoordinate(V.mesh)[0]), Constant([1.0])
    u = interpolate(wave, V)
    stepper = TimeIntegrator((Dt(u) * v + u.dx(0) * v.dx(0)) * dx == 0, u, bloch(V, k), scheme=scheme, dt=1e-3)
    stepper.run(0.05)
    assert errornorm(np.exp(-0.05) * wave, u) < 1e-5
    k.assign([2.0])
    with pytest.raises(FemliteError, match="has changed"):
        stepper.run(0.1)


def test_a_real_unknown_cannot_take_a_phase():
    V, _, v = arguments(UnitIntervalMesh(4), "P", 1)
    u, bcs = interpolate(1, V), bloch(V, [1])
    with pytest.raises(FemliteError, match="dtype=complex"):
        solve((u.dx(0) * v.dx(0) + (u + u**3 - 1) * v) * dx == 0, u, bcs)
    with pytest.raises(FemliteError, match="dtype=complex"):
        TimeIntegrator((Dt(u) * v + u.dx(0) * v.dx(0)) * dx == 0, u, bcs, dt=0.1).run(0.2)


def test_what_cannot_take_a_factor_says_so():
    mesh = UnitIntervalMesh(8)
    with pytest.raises(FemliteError, match=r"factor 1.*'Legendre'"):
        PeriodicBC(FunctionSpace(mesh, "Fourier", 4), "left", "right", -1)
    V, _, v = arguments(mesh, "FD", None)
    for factor in (0, SpatialCoordinate(mesh)[0], (1, 2)):
        with pytest.raises(FemliteError, match="factor"):
            PeriodicBC(V, "left", "right", factor)
    u = Function(V)
    with pytest.raises(FemliteError, match="factor"):
        bc = PeriodicBC(V, "left", "right", -1)
        TimeIntegrator((Dt(u) + u.dx(0)) * v * dx == 0, u, bc, scheme=schemes.LaxWendroff(), dt=0.01).run(0.1)
