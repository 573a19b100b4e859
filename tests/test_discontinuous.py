"""Facet integrals: discontinuous Galerkin methods and interfaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arguments, refinements, uneven_interval, unstructured_square

from femlite import *


def smooth(mesh):
    x = SpatialCoordinate(mesh)
    return sin(2 * x[0] + 1) * exp(x[-1])


def interior_penalty(mesh, degree):
    _, u, v = arguments(mesh, "DG", degree)
    n, h, g, penalty = FacetNormal(mesh), CellDiameter(mesh), smooth(mesh), 20 * degree**2
    F = inner(grad(u), grad(v)) * dx + div(grad(g)) * v * dx
    F += (penalty / avg(h) * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n)) - dot(jump(u, n), avg(grad(v)))) * dS
    F += (penalty / h * (u - g) * v - dot(grad(u), n) * v - (u - g) * dot(grad(v), n)) * ds
    return lhs(F) == rhs(F)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("mesh", [uneven_interval(), unstructured_square()], ids=["1D", "2D"])
def test_interior_penalty_rates(mesh, degree):
    table = convergence_study(lambda mesh: solve(interior_penalty(mesh, degree)), refinements(mesh, 3), smooth)
    assert_allclose([table.rates["L2"][-1], table.rates["H1"][-1]], [degree + 1, degree], atol=0.15)


def test_weak_boundary_fluxes_balance():
    mesh = unstructured_square(8)
    equation = interior_penalty(mesh, 3)
    uh = solve(equation)
    assert boundary_flux(equation, uh, []) == pytest.approx(assemble(div(grad(smooth(mesh))) * dx), rel=1e-9)
    assert boundary_flux(equation, uh, [], "left") == pytest.approx(-2 * np.cos(1) * (np.e - 1), rel=1e-4)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_upwind_rates(degree):
    def solve_on(mesh):
        _, u, v = arguments(mesh, "DG", degree)
        wind, g = Constant((1, -0.6)), smooth(mesh)
        across = dot(wind, FacetNormal(mesh))
        out = (across + abs(across)) / 2
        a = -u * dot(wind, grad(v)) * dx + jump(out * u) * jump(v) * dS + out * u * v * ds
        return solve(a == div(wind * g) * v * dx + (out - across) * g * v * ds)

    table = convergence_study(solve_on, refinements(unstructured_square(), 3), smooth, ["L2"])
    assert table.rates["L2"][-1] == pytest.approx(degree + 1, abs=0.15)


def test_continuous_interior_penalty_solves_the_plate():
    V, u, v = arguments(UnitSquareMesh(12, 12), "P", 3)
    n, h, (x, y) = FacetNormal(V.mesh), CellDiameter(V.mesh), SpatialCoordinate(V.mesh)
    exact, Lu, Lv = sin(pi * x) * sin(pi * y), div(grad(u)), div(grad(v))
    du, dv = jump(grad(u), n), jump(grad(v), n)
    a = Lu * Lv * dx + (20 / avg(h) * du * dv - avg(Lu) * dv - du * avg(Lv)) * dS
    assert errornorm(exact, solve(a == 4 * pi**4 * exact * v * dx, bcs=DirichletBC(V, 0))) < 2e-4


def test_plus_is_the_side_that_is_named():
    mesh = unstructured_square(6)
    mesh.mark_region("core", lambda x: np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.3)
    mesh.mark_region("shell", lambda x: np.hypot(x[0] - 0.5, x[1] - 0.5) >= 0.3)
    mesh.mark_curve("rim", "core")
    x, n, k = SpatialCoordinate(mesh), FacetNormal(mesh), Piecewise(mesh, {"core": 1, "shell": 5})
    area, length = assemble(1 * dx("core", domain=mesh)), assemble(1 * dS("rim", domain=mesh))
    for measure, sign in [(dS("rim"), 1), (dS(plus="core"), 1), (dS("rim", plus="shell"), -1)]:
        assert assemble(dot(x, n("+")) * measure) == pytest.approx(2 * sign * area)
        assert assemble(jump(k) * measure) == pytest.approx(-4 * sign * length)
    V, u, v = arguments(mesh, "DG", 1)
    inside = interpolate(Piecewise(mesh, {"core": 1}, default=0), V).values
    assert inside @ assemble(u("-") * v("+") * dS(plus="core")) @ (1 - inside) == pytest.approx(length)


def test_without_regions_plus_is_left_of_or_below_a_curve():
    square = UnitSquareMesh(4, 4)
    mesh = Mesh(square.points, np.random.default_rng(0).permutation(square.cells))
    mesh.mark_curve("upright", lambda x: near(x[0], 0.5))
    mesh.mark_curve("level", lambda x: near(x[1], 0.5))
    n, w = FacetNormal(mesh), interpolate(lambda x: x[0] ** 2, FunctionSpace(mesh, "P", 1))
    assert_allclose([assemble(n[0]("+") * dS("upright")), assemble(n[1]("+") * dS("level"))], 1)
    assert assemble(w.dx(0)("-") * dS("upright")) == pytest.approx(1.25)
    assert assemble(jump(grad(w), n) * dS(["upright", "level"])) == pytest.approx(-0.5)
    with pytest.raises(FormError, match="plus="):
        n[0]("+") * dS(["upright", "level"])
    with pytest.raises(MeshError, match="both or neither"):
        n[0]("+") * dS("level", plus=lambda x: x[0] < 0.5)
    with pytest.raises(FemliteError, match="takes no plus"):
        ds(plus="core")


def test_contact_resistance_on_an_interface():
    mesh = GridMesh([0, 0.3, 1])
    mesh.mark_region("second", lambda x: x[0] > 0.3)
    _, u, v = arguments(mesh, "DG", 1)
    a = u.dx(0) * v.dx(0) * dx + 0.5 * jump(u) * jump(v) * dS + u * v * ds("left")
    assert assemble(jump(solve(a == 3 * v * ds("right"))) * dS(plus="second")) == pytest.approx(6)
