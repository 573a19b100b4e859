"""The effectivity, the estimate over the true error in the energy norm, for each kind of term and condition."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arguments, shuffled, uneven_interval, unstructured_square

from femlite import *
from femlite.forms.visitors import visiting

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
CASES = {}


def case(function):
    """It takes a space, u, v, x and y, and gives the equation, the conditions, the solution and the energy density."""
    CASES[function.__name__] = function
    return function


def diffusion(k, c=0):
    return lambda e: inner(k * grad(e), grad(e)) + c * inner(e, e)


@case
def poisson(V, u, v, x, y):
    exact = sin(pi * x) * sin(pi * y)
    return inner(grad(u), grad(v)) * dx == 2 * pi**2 * exact * v * dx, DirichletBC(V, 0), exact, diffusion(1)


@case
def boundary_data_alone(V, u, v, x, y):
    exact = sin(5 * x) * exp(-5 * y)
    return -inner(grad(u), grad(v)) * dx == 0, DirichletBC(V, exact), exact, diffusion(1)


@case
def tensor_convection_and_reaction(V, u, v, x, y):
    exact, A, b = sin(3 * x + y) * exp(y), as_matrix([[2 + x, y], [-y / 2, 2 + x * y]]), as_vector([3, -2 * x])
    f = -div(A * grad(exact) + b * exact) + dot(b, grad(exact)) + 5 * exact
    F = (inner(A * grad(u) + b * u, grad(v)) + (dot(b, grad(u)) + 5 * u - f) * v) * dx
    return lhs(F) == rhs(F), DirichletBC(V, exact), exact, diffusion(A, 5)


@case
def strong_reaction(V, u, v, x, y):
    exact = sin(pi * x) * sin(pi * y)
    a = (1e-6 * inner(grad(u), grad(v)) + u * v) * dx
    return a == (1 + 2e-6 * pi**2) * exact * v * dx, DirichletBC(V, 0), exact, diffusion(1e-6, 1)


@case
def neumann_robin_and_ds(V, u, v, x, y):
    exact, k = cos(3 * x) * exp(2 * y), 1 + x**2
    flux = k * dot(grad(exact), FacetNormal(V.mesh))
    a = inner(k * grad(u), grad(v)) * dx + 2 * u * v * ds("left")
    load = -div(k * grad(exact)) * v * dx + (flux + 2 * exact) * v * ds("left") + flux * v * ds("bottom")
    return a == load, [NeumannBC(V, flux, "top"), RobinBC(V, 3, exact, "right", -flux)], exact, diffusion(k)


@case
def penalty(V, u, v, x, y):
    equation, _, exact, density = poisson(V, u, v, x, y)
    return equation, RobinBC(V, 1e9, 0), exact, density


def two_materials(V, u, v, x, y, k, a=None):
    exact = sin(2 * pi * x) * exp(y) / conditional(x < 0.5, 1, 1000)
    f = (4 * pi**2 - 1) * sin(2 * pi * x) * exp(y)
    return (a or inner(k * grad(u), grad(v)) * dx) == f * v * dx, DirichletBC(V, exact), exact, diffusion(k)


@case
def piecewise(V, u, v, x, y):
    return two_materials(V, u, v, x, y, Piecewise(V.mesh, {"west": 1, "east": 1000}))


@case
def python_function_with_a_jump(V, u, v, x, y):
    return two_materials(V, u, v, x, y, Expression(lambda x: np.where(x[0] < 0.5, 1, 1000)))


@case
def function_with_a_jump(V, u, v, x, y):
    return two_materials(V, u, v, x, y, interpolate(conditional(x < 0.5, 1, 1000), FunctionSpace(V.mesh, "DG", 0)))


@case
def integrals_by_region(V, u, v, x, y):
    a = inner(grad(u), grad(v)) * dx + 999 * inner(grad(u), grad(v)) * dx("east")
    return two_materials(V, u, v, x, y, conditional(x < 0.5, 1, 1000), a)


@case
def interior_dirichlet_curve(V, u, v, x, y):
    exact = exp(-4 * abs(x - 0.5)) * sin(4 * y)
    bcs = [DirichletBC(V, exact), DirichletBC(V, sin(4 * y), "middle")]
    return inner(grad(u), grad(v)) * dx == 0, bcs, exact, diffusion(1)


@case
def line_source(V, u, v, x, y):
    exact = exp(-4 * abs(x - 0.5)) * sin(4 * y)
    equation = inner(grad(u), grad(v)) * dx == 8 * sin(4 * y) * avg(v) * dS("middle")
    return equation, DirichletBC(V, exact), exact, diffusion(1)


@case
def periodic(V, u, v, x, y):
    exact = exp(sin(2 * pi * x) + cos(2 * pi * y + 1))
    equation = (inner(grad(u), grad(v)) + u * v) * dx == (exact - div(grad(exact))) * v * dx
    return equation, [PeriodicBC(V, "left", "right"), PeriodicBC(V, "top", "bottom")], exact, diffusion(1, 1)


@case
def complex_wave(V, u, v, x, y):
    exact = exp(3j * (0.6 * x + 0.8 * y))
    g = dot(grad(exact), FacetNormal(V.mesh)) - 3j * exact
    a = (inner(grad(u), grad(v)) - 9 * inner(u, v)) * dx - 3j * inner(u, v) * ds
    return a == inner(g, v) * ds, (), exact, diffusion(1)


def effectivities(history, exact, density):
    """Of the last two steps. `exact` and `density` may be written on the first mesh."""
    errors = []
    for uh in history.solutions[-2:]:
        square = visiting(density(visiting(exact, uh.space.mesh) - uh), uh.space.mesh)
        errors.append(np.sqrt(abs(assemble(square * dx(degree=2 * uh.space.degree + 4)))))
    return history.estimates[-2:] / errors


def assert_effective(equation, bcs, exact, density, u=None, **options):
    with pytest.warns(FemliteWarning, match="max_steps=2"):
        history = solve_adaptive(equation, u, bcs, rtol=0, fraction=0.7, max_steps=2, **options)
    found = effectivities(history, exact, density)
    assert 0.95 < found.min() <= found.max() < 2.5  # where reaction dominates, the limit is exactly 1
    assert history.estimates[-1] < 0.7 * history.estimates[0]


@pytest.fixture(scope="module")
def mesh():
    mesh = PolygonMesh(SQUARE, 0.17, names=["bottom", "right", "top", "left"], regions={"west": SQUARE * [0.5, 1]})
    mesh.mark_region("east", lambda x: x[0] > 0.5)
    mesh.mark_curve("middle", "west")
    return mesh


@pytest.mark.parametrize(("name", "degree"), [*product(CASES, [1, 2]), ("poisson", 3), ("neumann_robin_and_ds", 4)])
def test_the_estimate_is_a_little_above_the_error(mesh, name, degree):
    assert_effective(*CASES[name](*arguments(mesh, "P", degree), *SpatialCoordinate(mesh)))


def test_a_nonlinear_problem(mesh):
    (V, _, v), (x, y) = arguments(mesh, "P", 2), SpatialCoordinate(mesh)
    u, exact = Function(V), sin(3 * x) * exp(y)
    F = (inner((1 + u**2) * grad(u), grad(v)) + div((1 + exact**2) * grad(exact)) * v) * dx
    assert_effective(F == 0, DirichletBC(V, exact), exact, diffusion(1 + exact**2), u)
    assert not u.values.any()


def test_a_pure_neumann_problem(mesh):
    (_, u, v), (x, y) = arguments(mesh, "P", 2), SpatialCoordinate(mesh)
    exact = cos(pi * x) * cos(pi * y)
    equation = inner(grad(u), grad(v)) * dx == 2 * pi**2 * exact * v * dx
    assert_effective(equation, (), exact, diffusion(1), nullspace="constant")


def test_curved_cells():
    V, u, v = arguments(DiskMesh((0, 0), 1, 0.4), "P", 2)
    x, y = SpatialCoordinate(V.mesh)
    exact = sin(1 - x**2 - y**2) * exp(x)
    equation = inner(grad(u), grad(v)) * dx == -div(grad(exact)) * v * dx
    assert_effective(equation, DirichletBC(V, 0, "circle"), exact, diffusion(1))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("ends", ["mixed", "periodic"])
def test_intervals(degree, ends):
    V, u, v = arguments(uneven_interval(12), "P", degree)
    exact = exp(sin(2 * pi * SpatialCoordinate(V.mesh)[0]))
    bcs = [DirichletBC(V, 1, "left"), NeumannBC(V, 2 * pi, "right")]
    equation = (u.dx(0) * v.dx(0) + u * v) * dx == (exact - exact.dx(0, 0)) * v * dx
    assert_effective(equation, bcs if ends == "mixed" else PeriodicBC(V, "left", "right"), exact, diffusion(1, 1))


def test_a_jump_that_the_mesh_does_not_follow_is_found():
    V, u, v = arguments(UnitIntervalMesh(4), "P", 2)
    k = conditional(SpatialCoordinate(V.mesh)[0] < 1 / 3, 1, 10)
    history = solve_adaptive(k * u.dx(0) * v.dx(0) * dx == 0, bcs=DirichletBC(V, lambda x: x[0]), rtol=0.02)
    assert history.solution(1 / 3) == pytest.approx(5 / 6, abs=1e-3)
    assert len(history.mesh.cells) < 30


def test_indicators_follow_the_callers_cells_and_scale_with_the_units():
    def indicators(mesh, length=1, k=1):
        V, u, v = arguments(mesh, "P", 2)
        equation = k * inner(grad(u), grad(v)) * dx == k * SpatialCoordinate(mesh)[0] / length**3 * v * dx
        found = error_indicators(equation, solve(equation, bcs=DirichletBC(V, 0)), DirichletBC(V, 0))
        return found[np.argsort(mesh.points[mesh.cells].mean(axis=1) @ [1, pi])]

    mesh = unstructured_square()
    other = Mesh(*shuffled(1e-4 * mesh.points, mesh.cells, seed=1))
    assert_allclose(indicators(other, 1e-4, 9e6), 3e3 * indicators(mesh), rtol=1e-8)
