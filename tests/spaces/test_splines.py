import numpy as np
import pytest
from scipy.interpolate import BSpline
from support import arguments

from femlite import *

KNOTS = np.array([0, 0.1, 0.25, 0.5, 0.6, 1])


@pytest.mark.parametrize("degree", [1, 2, 3, 6])
def test_values_and_derivatives_match_scipy(degree):
    V, _, v = arguments(GridMesh(KNOTS), "BSpline", degree)
    reference = BSpline(np.pad(KNOTS, degree, mode="edge"), np.eye(V.dim), degree)
    w = Function(V, np.cos(np.arange(V.dim) ** 2))
    fine = FunctionSpace(V.mesh, "DG", degree)
    for order in range(degree + 1):
        derivative, x = w.dx(*[0] * order) if order else w, np.linspace(0.003, 0.997, 20)
        assert interpolate(derivative, fine)(x) == pytest.approx(reference(x, order) @ w.values)
    assert assemble(v * dx) == pytest.approx(reference.integrate(0, 1))


@pytest.mark.parametrize(("cells", "degree"), [(5, 3), (2, 4), (1, 2), (5, 5)])
def test_periodic_splines_are_smooth_across_the_ends(cells, degree):
    V = FunctionSpace(GridMesh(np.append(KNOTS[:cells], 1)), "BSpline", degree)
    w = project(lambda x: np.exp(x[0]), V, bcs=PeriodicBC(V, "right", "left"))
    for order in range(degree):
        derivative = w.dx(*[0] * order) if order else w
        assert assemble(derivative * ds("left")) == pytest.approx(assemble(derivative * ds("right")), abs=1e-7)
    assert assemble(w * dx) == pytest.approx(np.e - 1)


@pytest.mark.parametrize(("family", "degree"), [("BSpline", 3), ("Legendre", 20), ("FD", None)])
def test_periodic_channel_with_data_on_the_walls(family, degree):
    V, u, v = arguments(UnitSquareMesh(24, 24), family, degree)
    x, y = SpatialCoordinate(V.mesh)
    exact = sin(2 * pi * x + 1) * exp(-2 * pi * y)
    bcs = [PeriodicBC(V, "left", "right"), DirichletBC(V, exact, ["bottom", "top"])]
    error = errornorm(exact, solve(inner(grad(u), grad(v)) * dx == 0 * v * dx, bcs=bcs))
    assert error < {"BSpline": 1e-4, "Legendre": 1e-10, "FD": 2e-3}[family]


def test_error_falls_with_the_degree():
    mesh = GridMesh(KNOTS)
    (x,) = SpatialCoordinate(mesh)
    errors = [errornorm(sin(3 * x), project(sin(3 * x), FunctionSpace(mesh, "BSpline", p))) for p in (2, 4, 6, 8, 10)]
    assert (np.diff(np.log10(errors)) < -1.5).all()


@pytest.mark.parametrize(("family", "degree"), [("BSpline", 4), ("Legendre", 6)])
def test_beams(family, degree):
    """Under a unit load, a supported beam sags by 5/384, and the tip of a cantilever by 1/8."""
    V, u, v = arguments(GridMesh(KNOTS), family, degree)
    bending = u.dx(0, 0) * v.dx(0, 0) * dx
    assert solve(bending == v * dx, bcs=DirichletBC(V, 0))(0.5) == pytest.approx(5 / 384)
    clamp = (u.dx(0, 0) * v.dx(0) + u.dx(0) * v.dx(0, 0) + 1000 * u.dx(0) * v.dx(0)) * ds("left")
    assert solve(bending + clamp == v * dx, bcs=DirichletBC(V, 0, "left"))(1) == pytest.approx(1 / 8)


def test_supported_plate():
    """Navier's series gives 0.00406235 at the centre."""
    V, u, v = arguments(UnitSquareMesh(8, 8), "BSpline", 4)
    w = solve(inner(grad(grad(u)), grad(grad(v))) * dx == v * dx, bcs=DirichletBC(V, 0))
    assert w(0.5, 0.5) == pytest.approx(0.00406235, rel=1e-5)


def test_kinks_show_on_interior_facets():
    V, u, v = arguments(UnitIntervalMesh(2), "BSpline", 1)
    hat = Function(V, [0, 1, 0])
    assert assemble(jump(hat.dx(0)) ** 2 * dS) == pytest.approx(16)
    assert hat.values @ assemble(jump(u.dx(0)) * jump(v.dx(0)) * dS) @ hat.values == pytest.approx(16)


def test_refusals():
    _, u, v = arguments(UnitIntervalMesh(4), "BSpline", 1)
    with pytest.raises(SpaceError, match="degree 2 or more"):
        assemble(u.dx(0, 0) * v.dx(0, 0) * dx)
    with pytest.raises(SpaceError, match="has no nodes"):
        assemble(u * v * dx(rule="nodal"))


@pytest.mark.parametrize(("dim", "cells", "degree"), [(1, 32, 8), (2, 16, 6), (2, 16, 8), (3, 6, 5)])
def test_periodic_splines_of_high_degree_keep_their_accuracy(dim, cells, degree):
    """On an even grid a wave's Galerkin solution is all but its best approximation."""
    V = FunctionSpace(GridMesh(*[np.linspace(0, 1, cells + 1)] * dim), "BSpline", degree)
    u, v, exact = TrialFunction(V), TestFunction(V), cos(2 * pi * sum(SpatialCoordinate(V.mesh)) + 1)
    bcs = [PeriodicBC(V, *pair) for pair in [("left", "right"), ("bottom", "top"), ("back", "front")][:dim]]
    uh = solve((inner(grad(u), grad(v)) + u * v) * dx == (1 + 4 * dim * pi**2) * exact * v * dx, bcs=bcs)
    assert errornorm(exact, uh) < 2 * dim * (cells - 1.0) ** -(degree + 1) + 1e-12  # the size of the nearest alias


@pytest.mark.parametrize("degree", [2, 3, 6])
@pytest.mark.parametrize("factor", [1, np.exp(0.7j), 2])
@pytest.mark.parametrize("power", [1, 2])
def test_periodic_splines_on_a_graded_grid_with_a_factor(degree, factor, power):
    V = FunctionSpace(GridMesh(np.linspace(0, 1, 41) ** power), "BSpline", degree)
    u, v, (x,) = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    rate = np.log(factor) + 2j * pi
    exact, a = exp(rate * x), (inner(grad(u), grad(v)) + inner(u, v)) * dx
    for bc in PeriodicBC(V, "left", "right", factor=factor), PeriodicBC(V, "right", "left", factor=1 / factor):
        uh = solve(a == inner((1 - rate**2) * exact, v) * dx, bcs=bc)
        assert errornorm(exact, uh) < 4 * (power / 33) ** (degree + 1)
