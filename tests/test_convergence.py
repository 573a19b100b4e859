"""Rates, published errors, and the properties that make a solution Galerkin's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arguments, poisson, refinements, uneven_interval, unstructured_square

from femlite import *


def smooth(mesh):
    x = SpatialCoordinate(mesh)
    return sin(3 * x[0] + 1) * exp(x[mesh.dim - 1])


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("build", [uneven_interval, unstructured_square])
def test_rates_with_every_kind_of_term_and_condition(build, degree):
    def solve_on(mesh):
        V, u, v = arguments(mesh, "P", degree)
        x, n, exact = SpatialCoordinate(mesh), FacetNormal(mesh), smooth(mesh)
        k = as_matrix([[2 + cos(x[0]), 0.5], [0.2, 1 + x[0]]])[: mesh.dim, : mesh.dim]
        wind = as_vector([1, x[0]][: mesh.dim])
        flux = dot(k * grad(exact), n)
        f = -div(k * grad(exact)) + dot(wind, grad(exact)) + exact
        bcs = [DirichletBC(V, exact, "left"), RobinBC(V, 2, exact + 1, "right", g_N=2 - flux)]
        if mesh.dim == 2:
            bcs.append(NeumannBC(V, flux, ["top", "bottom"]))
        return solve((dot(k * grad(u), grad(v)) + dot(wind, grad(u)) * v + u * v) * dx == f * v * dx, bcs=bcs)

    rates = convergence_study(solve_on, refinements(build(4), 4), smooth, ["L2", "H1"]).rates
    assert rates["L2"][-1] == pytest.approx(degree + 1, abs=0.06)
    assert rates["H1"][-1] == pytest.approx(degree, abs=0.06)


@pytest.mark.parametrize(
    ("degree", "n", "error"), [(1, 8, 2.1133e-2), (1, 16, 5.3774e-3), (2, 8, 5.4806e-4), (2, 16, 6.8739e-5)]
)
def test_errors_equal_scikit_fems(degree, n, error):
    mesh = UnitSquareMesh(n, n)
    x, y = SpatialCoordinate(mesh)
    exact = sin(pi * x) * sin(pi * y)
    assert errornorm(exact, poisson(mesh, degree, 2 * pi**2 * exact)) == pytest.approx(error, rel=5e-5)


def test_torsion_of_a_square_matches_the_series():
    uh = poisson(UnitSquareMesh(16, 16), 4)
    assert uh(0.5, 0.5) == pytest.approx(0.0736713533, abs=1e-9)
    assert 4 * assemble(uh * dx) == pytest.approx(0.140577014955, abs=1e-8)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_reentrant_corner_limits_the_rate(degree):
    def exact(x):
        return np.hypot(x[0], x[1]) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(x[1], x[0]) % (2 * pi)))

    square = RectangleMesh((-1, -1), (1, 1), 4, 4)
    centres = square.points[square.cells].mean(axis=1)
    lshape = Mesh(square.points, square.cells[(centres[:, 0] < 0) | (centres[:, 1] > 0)])
    rates = convergence_study(lambda mesh: poisson(mesh, degree, 0, exact), refinements(lshape, 5), exact).rates
    assert rates["H1"][-1] == pytest.approx(2 / 3, abs=0.03)
    assert rates["L2"][-1] == pytest.approx(4 / 3, abs=0.06)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_galerkin_orthogonality_and_least_energy(degree):
    mesh = unstructured_square()
    V, _, v = arguments(mesh, "P", degree)
    x, y = SpatialCoordinate(mesh)
    exact = x * (1 - x) * y * (1 - y) * (1 + x**2)
    f = -div(grad(exact))
    uh = poisson(mesh, degree, f)
    inside = ((V.nodes > 0) & (V.nodes < 1)).all(axis=1)
    assert_allclose(assemble(inner(grad(exact - uh), grad(v)) * dx)[inside], 0, atol=1e-14)

    def energy(w):
        return assemble((0.5 * inner(grad(w), grad(w)) - f * w) * dx)

    nudged = Function(V, uh.values + 1e-4 * inside * np.random.default_rng(0).normal(size=V.dim))
    for other in (interpolate(exact, V), nudged):
        assert errornorm(exact, uh, "H10") < errornorm(exact, other, "H10")
        assert energy(uh) < energy(other)


def test_nafems_t4():
    V, u, v = arguments(RectangleMesh((0, 0), (0.6, 1), 24, 40), "P", 3)
    bcs = [DirichletBC(V, 100, "bottom"), RobinBC(V, 750, 0, ["right", "top"])]
    temperature = solve(52 * inner(grad(u), grad(v)) * dx == 0 * v * dx, bcs=bcs)
    assert temperature(0.6, 0.2) == pytest.approx(18.25376, abs=5e-4)
