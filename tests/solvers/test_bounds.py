"""Bounds on the unknown: obstacles with known solutions, and the conditions of optimality where there is none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from femlite import *


def laplace(V):
    u, v = TrialFunction(V), TestFunction(V)
    return inner(grad(u), grad(v)) * dx, v


def string(cells=8, family="P", degree=1):
    """−u″ = −8 with zero ends, over the floor u = −1. It touches on |x| < 1/2."""
    V = FunctionSpace(IntervalMesh(cells, -1, 1), family, degree)
    a, v = laplace(V)
    return V, a, -8 * v * dx


def sagged(V):
    return 4 * np.maximum(np.abs(V.nodes[:, 0]) - 0.5, 0) ** 2 - 1


def elastic(W, E=2e11):
    u, v = TrialFunction(W), TestFunction(W)
    return E * inner(sym(grad(u)), sym(grad(v))) * dx, v  # Poisson's ratio is 0


class Counting(solvers.Direct):
    matrices = 0

    def prepare(self, matrix, hints=None):
        self.matrices += 1
        return super().prepare(matrix, hints)


def assert_optimal(F, u, lower, upper, bc=None, tolerance=1e-9):
    force = assemble(F)
    scale = tolerance * np.abs(force).max()
    if bc is not None:
        force[bc.unknowns(u.space)] = 0
    assert (lower <= u.values).all() and (u.values <= upper).all()
    assert (force[u.values > lower] <= scale).all() and (force[u.values < upper] >= -scale).all()
    assert np.abs(force).max() > 1e3 * scale


@pytest.mark.parametrize(("family", "degree"), [("P", 1), ("P", 2), ("FD", None)])
def test_the_string_on_a_floor(family, degree):
    V, a, L = string(40, family, degree)
    u = solve(a == L, bcs=DirichletBC(V, 0), bounds=(-1, None))
    assert u(0.75) == pytest.approx(-0.75, abs=1e-12)
    assert_allclose(u.values, sagged(V), atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_count_of_matrices_stays_small_on_a_fine_mesh(degree):
    V, a, L = string(20_000 // degree, "P", degree)
    u = solve(a == L, bcs=DirichletBC(V, 0), solver=(solver := Counting()), bounds=(-1, None))
    assert_allclose(u.values, sagged(V), atol=1e-10)
    assert solver.matrices < 30  # moving the rim by a cell a step takes 3,660
    solve(a == L, u, DirichletBC(V, 0), solver := Counting(), bounds=(-1, None))
    assert solver.matrices <= 3


@pytest.mark.parametrize(
    ("unit", "offset", "factor"), [(1e-9, 0, 2e11), (1e9, 0, -1e-20), (0.01, 1e5, -1), (-1, 300, 1)]
)
def test_units_offsets_and_the_sign_of_the_equation_do_not_matter(unit, offset, factor):
    V, a, L = string(400)
    bounds = (offset - unit, None)[:: int(np.sign(unit))]
    u = solve(factor * a == factor * unit * L, bcs=DirichletBC(V, offset), bounds=bounds)
    assert_allclose((u.values - offset) / unit, sagged(V), atol=1e-12 + 1e-15 * abs(offset / unit))


def radial_error(cells, degree):
    """−Δu = −2 over u = 0 touches on r < 1, and is (r² − 1)/2 − ln r outside."""
    V = FunctionSpace(RectangleMesh((-2, -2), (2, 2), cells, cells), "P", degree)
    (a, v), x = laplace(V), SpatialCoordinate(V.mesh)
    exact = conditional(dot(x, x) > 1, (dot(x, x) - 1 - ln(dot(x, x))) / 2, 0)
    u = solve(a == -2 * v * dx, bcs=(bc := DirichletBC(V, exact)), bounds=(0, None))
    assert_optimal(action(a, u) + 2 * v * dx, u, 0, np.inf, bc)
    return errornorm(exact, u, "H1")


@pytest.mark.parametrize(("degree", "cells", "rate"), [(1, 28, 1), (2, 10, 1.5)])
def test_a_radial_obstacle_converges_at_the_known_rate(degree, cells, rate):
    assert np.log2(radial_error(cells, degree) / radial_error(4 * cells, degree)) / 2 == pytest.approx(rate, abs=0.15)


@pytest.mark.parametrize("degree", [2, 5])
def test_a_projection_between_two_bounds_agrees_with_scipy(degree):
    V = FunctionSpace(UnitSquareMesh(10 // degree, 10 // degree), "P", degree)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    a, L = u * v * dx, conditional(x[0] + 0.3 * x[1] > 0.55, 1, 0) * v * dx
    root = np.linalg.cholesky(assemble(a).toarray())
    expected = lsq_linear(root.T, np.linalg.solve(root, assemble(L)), (0, 1), "bvls", tol=1e-14).x
    assert_allclose(solve(a == L, bounds=(0, 1)).values, expected, atol=1e-9)


def test_an_unsymmetric_matrix_that_is_no_m_matrix():
    V = FunctionSpace(UnitSquareMesh(12, 12), "P", 2)
    (a, v), bc = laplace(V), DirichletBC(V, 0)
    a = 1e-3 * a + dot(as_vector([1, 0.4]), grad(TrialFunction(V))) * v * dx
    u = solve(a == v * dx, bcs=bc, bounds=(0, 0.8))
    assert_optimal(action(a, u) - v * dx, u, 0, 0.8, bc)


def test_advection_through_a_coefficient_of_high_contrast():
    V = FunctionSpace(UnitIntervalMesh(1500), "P", 2)
    u, v, x, bc = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)[0], DirichletBC(V, 0, "left")
    a, L = (exp(6 * sin(7 * x + 1)) * u.dx(0) * v.dx(0) + 30 * u.dx(0) * v) * dx, 30 * (sin(9 * x) - 0.3) * v * dx
    found = solve(a == L, bcs=bc, solver=(solver := Counting()), bounds=(0, 0.05))
    assert_optimal(action(a, found) - L, found, 0, 0.05, bc, tolerance=1e-6)
    assert solver.matrices < 40


def test_a_speed_limit_that_the_flow_cannot_keep():
    mesh = UnitSquareMesh(4, 4)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    (u, p), (v, q), y = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)[1]
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    bcs = DirichletBC(W.sub(0), (6 * y * (1 - y), 0), ["left", "top", "bottom"])
    with pytest.raises(SolverError, match="bounds"):
        solve(a == 0 * q * dx, bcs=bcs, bounds=(None, (lambda x: np.where(x[0] == 1, 0.5, np.inf), None, None)))


def test_a_periodic_factor_turns_a_bound_over():
    V, a, L = string(16)
    ends = np.where(abs(V.nodes[:, 0]) == 1, 1, np.inf)
    x, v, bc = SpatialCoordinate(V.mesh)[0], TestFunction(V), PeriodicBC(V, "left", "right", -1)
    u = solve(a == -30 * x * v * dx, bcs=bc, bounds=(-ends, None))
    assert (u(-1), u(1)) == (1, -1)
    with pytest.raises(FemliteError, match="conditions tie"):
        solve(a == L, bcs=bc, bounds=(1, None))


def test_every_way_to_give_a_bound():
    V, a, L = string(16)
    x, floor = SpatialCoordinate(V.mesh), np.full(V.dim, -1.0)
    coarse = interpolate(-1, FunctionSpace(IntervalMesh(3, -1, 1), "P", 2))
    inner_part = lambda x: np.where(abs(x[0]) < 0.6, -1, -np.inf)  # noqa: E731
    cellwise = interpolate(-1, FunctionSpace(V.mesh, "DG", 0))
    for lower in Constant(-1), 0 * x[0] - 1, Function(V, floor), coarse, cellwise, inner_part, floor, floor.tolist():
        for upper in np.inf, 1e30:
            assert_allclose(solve(a == L, bcs=DirichletBC(V, 0), bounds=(lower, upper)).values, sagged(V), atol=1e-12)
    assert (floor == -1).all()


def test_a_scalar_bounds_every_component():
    mesh = UnitIntervalMesh(4)
    W = MixedSpace(FunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    u, v = TrialFunction(W), TestFunction(W)
    for lower in 2, Constant(2), lambda x: 2 + 0 * x[0]:
        assert_allclose(solve(inner(u, v) * dx == v[0] * dx, bounds=(lower, None)).values, 2)


def test_bounds_that_are_not_reached_or_are_equal():
    V, a, L = string()
    for bounds in (None, None), (-5, 5):
        assert solve(a == L, bcs=DirichletBC(V, 0), bounds=bounds)(0) == pytest.approx(-4)
    assert_allclose(solve(a == L, bounds=(sagged(V), sagged(V))).values, sagged(V))
    middle = np.where(V.nodes[:, 0] == 0, 0, np.inf)
    assert solve(a == L, bcs=DirichletBC(V, 0), bounds=(-middle, middle))(0.5) == pytest.approx(-1)


def test_a_bound_follows_the_numbering_of_a_large_shuffled_mesh():
    cells, shuffle = 12_000, np.random.default_rng(0).permutation(12_001)
    points = np.empty(cells + 1)
    points[shuffle] = np.linspace(-1, 1, cells + 1)
    V = FunctionSpace(Mesh(points[:, None], np.column_stack([shuffle[:-1], shuffle[1:]])), "P", 1)
    (a, v), x = laplace(V), SpatialCoordinate(V.mesh)
    u = solve(a == -8 * v * dx, bcs=DirichletBC(V, x[0]), bounds=(points - 1, None))
    assert_allclose(u.values - points, sagged(V), atol=1e-10)


def test_two_fields_in_their_own_units_and_signs():
    V = string(200)[0]
    W = MixedSpace(V, V, FunctionSpace(V.mesh, "DG", 0))
    (p, c, m), (q, d, n) = TrialFunctions(W), TestFunctions(W)
    a = (1e-12 * p.dx(0) * q.dx(0) - c.dx(0) * d.dx(0) + (m - p) * n) * dx
    bcs = [DirichletBC(W.sub(0), 1e5), DirichletBC(W.sub(1), 0)]
    w = solve(a == (-8e-9 * q - 8e-9 * d) * dx, bcs=bcs, bounds=((99e3, None, None), (np.inf, 1e-9, None)))
    assert_allclose(w.split()[0].values, 1e5 + 1e3 * sagged(V), rtol=1e-12)
    assert_allclose(w.split()[1].values, -1e-9 * sagged(V), atol=1e-20)
    assert w.split()[2](0.001) == pytest.approx(99e3)


def test_a_bound_on_a_multiplier():
    """The floor's force as an unknown of its own, which cannot pull."""
    V = string(40, "FD", None)[0]
    W = MixedSpace(V, V)
    (u, force), (v, q) = TrialFunctions(W), TestFunctions(W)
    bcs = [DirichletBC(W.sub(0), 0), DirichletBC(W.sub(1), 0)]
    for sign in 1, -1:
        a, L = (u.dx(0) * v.dx(0) - force * v + sign * u * q) * dx, (-8 * v - sign * q) * dx
        shape, pressure = solve(a == L, bcs=bcs, bounds=((None, 0), None)).split()
        assert_allclose(shape.values, sagged(V), atol=1e-10)
        assert pressure(0) == pytest.approx(8)


@pytest.mark.parametrize("gap", [0, 1e-3])
def test_a_block_that_only_the_floor_holds_up(gap):
    W = VectorFunctionSpace(UnitSquareMesh(6, 6), "P", 2)
    (a, v), y, weight = elastic(W), SpatialCoordinate(W.mesh)[1], 7.8e4
    wall, heights = DirichletBC(W.sub(0), 0, "left"), W.nodes[:, 1]
    rows = np.column_stack([np.full(len(heights), -np.inf), np.where(heights == 0, -gap, -np.inf)])
    for floor in (None, -gap - y), lambda x: (None, -gap - x[1]), rows:
        u = solve(a == -weight * v[1] * dx, bcs=wall, bounds=(floor, None))
        assert_allclose(u.split()[1].values + gap, weight / 2e11 * (heights**2 / 2 - heights), atol=1e-16)
    with pytest.raises(SolverError, match="pull a body away"):
        solve(a == weight * v[1] * dx, bcs=wall, bounds=(rows, None))
    with pytest.raises(SingularError, match="component 0"):
        solve(a == -weight * v[1] * dx, bounds=(rows, None))


@pytest.mark.parametrize("tilt", [0, 1e-13, -1e-13])
def test_a_wall_that_is_level_to_rounding_passes_no_bound_to_the_slip(tilt):
    square = UnitSquareMesh(4, 4)
    W = VectorFunctionSpace(Mesh(square.points @ [[1, tilt], [0, 1]], square.cells), "P", 1)
    a, v = elastic(W, 1)
    bcs = [SlipBC(W, lambda x: x[1] < 1e-6), DirichletBC(W.sub(0), 0, lambda x: x[0] == 0)]
    for load in 1, -1:
        u = solve(a == (load * v[0] - v[1]) * dx, bcs=bcs, bounds=((None, 0), None))
        assert_allclose(u(0.99, 0.5)[0], load / 2, rtol=0.05)


def test_a_floating_string_with_no_load_rests_on_its_bound():
    _, a, L = string()
    assert (solve(a == 0 * L, bounds=(-1, None)).values == -1).all()


def test_periodic_and_flux_conditions():
    V, a, L = string(16)
    peak = np.where(V.nodes[:, 0] == 1, 0, -1.0)  # at the copy alone
    assert_allclose(
        solve(a == L, bcs=PeriodicBC(V, "left", "right"), bounds=(peak, None)).values, sagged(V), atol=1e-12
    )
    bcs = [NeumannBC(V, 4, "left"), RobinBC(V, 2, 2, "right")]
    assert_allclose(solve(a == L, bcs=bcs, bounds=(-1, None)).values, sagged(V), atol=1e-12)


def test_the_function_to_fill_may_be_data_and_bound():
    V = string()[0]
    u, w, v = interpolate(1, V), TrialFunction(V), TestFunction(V)
    solve(w * v * dx == 2 * u * v * dx, u, bounds=(u, 3))
    assert_allclose(u.values, 2)
    solve(w * v * dx == u / 2 * v * dx, u, bounds=(u, 3))
    assert_allclose(u.values, 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_nonlinear_problem_is_never_evaluated_outside_its_bounds(sign):
    """ln(u) is the string."""
    V = string(200, "P", 2)[0]
    u, v, least = Function(V), TestFunction(V), []
    F = sign * (ln(u).dx(0) * v.dx(0) + 8 * v) * dx
    solve(F == 0, u, DirichletBC(V, 1), bounds=(exp(-1), None), monitor=lambda _: least.append(u.values.min()))
    assert_allclose(np.log(u.values), sagged(V), atol=1e-6)
    assert min(least) >= exp(-1) and len(least) < 10


def test_a_soap_film_over_a_dome():
    V = FunctionSpace(UnitSquareMesh(24, 24), "P", 1)
    u, bc = Function(V), DirichletBC(V, 0)
    dome = interpolate(lambda x: 0.3 - 4 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2), V)
    F = derivative(sqrt(1 + grad(u) ** 2) * dx, u)
    solve(F == 0, u, bc, bounds=(dome, None))
    assert_optimal(F, u, dome.values, np.inf, bc)


def test_a_ceiling_gives_a_solution_beyond_the_fold():
    V = FunctionSpace(UnitIntervalMesh(100), "P", 1)
    u, v, bc = Function(V), TestFunction(V), DirichletBC(V, 0)
    F = (u.dx(0) * v.dx(0) - 5 * exp(u) * v) * dx
    solve(F == 0, u, bc, bounds=(None, 1))
    assert_optimal(F, u, -np.inf, 1, bc)


def test_a_double_obstacle_potential_has_a_sine_for_its_interface():
    V = FunctionSpace(IntervalMesh(200, -1, 1), "P", 1)
    u, v, width = interpolate(lambda x: 4 * x[0], V), TestFunction(V), 0.2
    solve((width**2 * u.dx(0) * v.dx(0) - u * v) * dx == 0, u, bounds=(-1, 1))
    assert_allclose(u.values, np.sin(np.clip(V.nodes[:, 0] / width, -pi / 2, pi / 2)), atol=1e-3)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((1, -1), "lower bound, 1, is above the upper bound, -1, at"),
        ((0.5, None), "lower bound, 0.5, is above the value that a condition holds, 0, at"),
        ((None, -0.5), "condition holds, 0, is above the upper bound"),
        (0, "a pair"),
        ((0, 1, 2), "a pair"),
        ((np.nan, None), "lower bound is nan"),
        ((None, -np.inf), "upper bound is -inf"),
        ((1j, None), "must be real"),
        ((np.zeros(4), None), "takes 9 values"),
        (("x[0]", None), "not run as code"),
    ],
)
def test_bad_bounds_are_explained_and_lose_nothing(bounds, message):
    V, a, L = string()
    u = interpolate(7, V)
    with pytest.raises(FemliteError, match=message):
        solve(a == L, u, DirichletBC(V, 0), bounds=bounds)
    assert (u.values == 7).all()


def test_a_bound_may_cross_a_dirichlet_value_by_rounding():
    V, a, L = string()
    u = solve(a == L, bcs=DirichletBC(V, 0), bounds=(lambda x: np.cos(pi * x[0] / 2), None))
    assert (u(1), u(0)) == (0, 1)


def test_problems_that_cannot_take_bounds():
    V, a, L = string()
    bc = DirichletBC(V, 0)
    for equation, bcs in (a == 1j * L, bc), (1j * a == L, bc), (a == L, DirichletBC(V, 1j)):
        with pytest.raises(FemliteError, match="needs a real problem"):
            solve(equation, bcs=bcs, bounds=(-1, None))
    with pytest.raises(FemliteError, match="nullspace= cannot"):
        solve(a == L, nullspace="constant", bounds=(-1, None))
    for family in "Legendre", "BSpline":
        V, a, L = string(4, family, 3)
        for lower in -1, Constant(-1):
            with pytest.raises(SpaceError, match=r"cannot take bounds.*'P'"):
                solve(a == L, bcs=DirichletBC(V, 0), bounds=(lower, None))
