"""Global unknowns cost the solvers no more than the same problem without them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from femlite import *
from femlite.solvers.automatic import Automatic
from femlite.solvers.direct import factors


@pytest.fixture(autouse=True)
def no_dense_rows(monkeypatch):
    plain = factors.superlu

    def checked(matrix, **options):
        assert np.diff(matrix.indptr).max() < 400
        return plain(matrix, **options)

    monkeypatch.setattr(factors, "superlu", checked)


@pytest.mark.parametrize("unit", [1, 1e-7])
@pytest.mark.parametrize(
    ("mesh", "iterates"),
    [
        (lambda: UnitIntervalMesh(2000), False),
        (lambda: UnitSquareMesh(25, 25), False),
        (lambda: UnitSquareMesh(101, 101), True),
    ],
)
def test_a_mean_value(mesh, iterates, unit):
    mesh, solver = mesh(), Automatic()
    W, x = MixedSpace(FunctionSpace(mesh, "R", 0), FunctionSpace(mesh, "P", 1)), SpatialCoordinate(mesh)
    (c, u), (d, v) = TrialFunctions(W), TestFunctions(W)
    F = (unit * (dot(grad(u), grad(v)) - v.dx(0) - 3 * v) + c * v + (u - 300) * d / unit) * dx
    c, u = solve(lhs(F) == rhs(F), solver=solver).split()
    assert float(c) == pytest.approx(3 * unit, rel=1e-8) and errornorm(x[0] + 299.5, u) < 1e-9
    assert (1 < solver.result.iterations < 25) == iterates


def test_multipliers_hold_a_solid():
    mesh, solver = UnitCubeMesh(11, 11, 11), Automatic()
    W, x = MixedSpace(VectorFunctionSpace(mesh, "P", 1), VectorFunctionSpace(mesh, "R", 0, 6)), SpatialCoordinate(mesh)
    (u, c), (v, d) = TrialFunctions(W), TestFunctions(W)

    def moments(u):
        return as_vector([*u, *cross(x, u)])

    F = (inner(sym(grad(u)), grad(v)) + dot(c, moments(v)) + dot(d, moments(u)) - v[0].dx(0) - 2 * v[1]) * dx
    u, c = solve(lhs(F) == rhs(F), solver=solver).split()
    assert_allclose(c.values, [0, 2, 0, 0, 0, 0], atol=1e-8)
    assert errornorm(as_vector([x[0] - 0.5, 0, 0]), u) < 1e-8 and 1 < solver.result.iterations < 50


def test_the_mean_of_a_pressure():
    mesh = UnitSquareMesh(22, 22)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1), FunctionSpace(mesh, "R", 0))
    (u, p, c), (v, q, d) = TrialFunctions(W), TestFunctions(W)
    F = (1e-3 * inner(grad(u), grad(v)) - p * div(v) - q * div(u) + c * q + (p - 7) * d - v[0]) * dx
    assert_allclose(solve(lhs(F) == rhs(F), bcs=DirichletBC(W.sub(0), (0, 0)))(0.2, 0.3), [0, 0, 6.7, 0], atol=1e-10)


@pytest.mark.parametrize("n", [25, 101])
def test_a_number_that_is_left_open_is_refused(n):
    """The constraint does not see the constant, or says the same twice."""
    mesh = UnitSquareMesh(n, n)
    W = MixedSpace(FunctionSpace(mesh, "P", 1), VectorFunctionSpace(mesh, "R", 0))
    (u, c), (v, d), x = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    for first, second in ((x[0] - 0.5, x[1] - 0.5), (1, 3)):
        weights = as_vector([first, second])
        with pytest.raises(FemliteError, match="singular"):
            solve((dot(grad(u), grad(v)) + dot(c, weights) * v + dot(d, weights) * u) * dx == v.dx(0) * dx)
