"""Error indicators on every shape, and adaptivity on surfaces."""

import numpy as np
import pytest
from pytest import approx
from shapes import EVERY, PLANE, SOLID, SURFACE, rows_of, scrambled
from support import arguments

from femlite import *


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


@pytest.mark.parametrize(
    ("kind", "degree"), [*((kind, 1) for kind in EVERY), (PLANE[1], 2), (SOLID[2], 2), (SURFACE[2], 2)]
)
def test_the_estimate_is_a_little_above_the_error(kind, degree):
    mesh = scrambled(kind, 3 if kind in SOLID else 6, curved=kind in SURFACE)
    V, u, v = arguments(mesh, "P", degree)
    x = SpatialCoordinate(mesh)
    exact = sin(3 * (asin(x[0]) if kind in SURFACE else x[0])) * cos(2 * x[1])
    bcs = [DirichletBC(V, exact, lambda x: near(x[1], 0)), NeumannBC(V, dot(grad(exact), FacetNormal(mesh)))]
    equation = laplace(u, v) == 13 * exact * v * dx
    uh = solve(equation, bcs=bcs)
    assert 1 < np.linalg.norm(error_indicators(equation, uh, bcs)) / errornorm(exact, uh, "H10") < 3


@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_an_exact_solution_has_no_error_on_any_facet(kind):
    V, u, v = arguments(mesh := scrambled(kind, 2, distorted=False), "P", 2)
    x, n = SpatialCoordinate(mesh), FacetNormal(mesh)
    exact = x[0] ** 2 + 3 * x[0] * x[-1] + x[0] * x[1]
    bcs = [DirichletBC(V, exact, lambda x: near(x[0], 0)), NeumannBC(V, dot(grad(exact), n))]
    kink = abs(x[1] - 0.5) * x[0]
    equation = laplace(u, v) == -2 * v * dx
    assert error_indicators(equation, interpolate(exact, V), bcs).max() < 1e-12
    bcs = [DirichletBC(V, kink)]
    equation = laplace(u, v) == -2 * x[0] * avg(v) * dS(lambda x: near(x[1], 0.5)) - div(grad(kink)) * v * dx
    assert error_indicators(equation, interpolate(kink, V), bcs).max() < 1e-12


@pytest.mark.parametrize("kind", PLANE + SOLID[:3])
def test_periodic_sides_count_as_one_facet(kind):
    V, u, v = arguments(mesh := scrambled(kind, 2, distorted=False), "P", 2)
    x, axis = SpatialCoordinate(mesh), mesh.dim - 1
    exact = (1 + x[axis]) * (x[0] ** 2 + 3 * x[0] * x[1] if axis == 2 else 1 + x[0])
    ends = [lambda x: near(x[axis], 0), lambda x: near(x[axis], 1)]
    # The value doubles from one end to the other. Its slope does not, which a load makes up for.
    bcs = [PeriodicBC(V, *ends, 2), DirichletBC(V, exact, lambda x: near(x[:axis] % 1, 0).any(axis=0))]
    equation = laplace(u, v) == -div(grad(exact)) * v * dx - exact.dx(axis) * v * ds(ends[0]) / 2
    assert error_indicators(equation, interpolate(exact, V), bcs).max() < 1e-12


@pytest.mark.parametrize("kind", ["triangle", *PLANE])
def test_a_tilted_plane_has_the_indicators_of_the_plane(kind):
    points, rows, _ = rows_of(kind, 3)
    axes, found = np.linalg.qr(np.random.default_rng(0).random((3, 3)))[0], []
    for frame in (np.eye(2), axes[:2]):
        V, u, v = arguments(mesh := Mesh(points @ frame, rows, kind.split("+")[-1]), "P", 2)
        x = dot(as_vector(frame[0]), SpatialCoordinate(mesh))
        push = x**4 * as_vector(frame[1] + (axes[2] if mesh.is_surface else 0))
        equation, walls = exp(x) * inner(grad(u), grad(v)) * dx == (v + dot(push, grad(v))) * dx, DirichletBC(V, 0)
        found.append(error_indicators(equation, solve(equation, bcs=walls), walls))
    assert found[1] == approx(found[0], rel=1e-8)


def test_adapting_to_a_peak_on_the_sphere():
    V, u, v = arguments(SphereMesh((0, 0, 0), 1, 0.6), "P", 2)

    def peak(x):
        return exp(20 * (x[2] - 1))

    x = SpatialCoordinate(V.mesh)
    load = (1 + 40 * x[2] - 400 * (1 - x[2] ** 2)) * peak(x)
    history = solve_adaptive(laplace(u, v) + u * v * dx == load * v * dx, rtol=0.02)
    mesh = history.mesh
    assert history.converged
    assert 1 < history.estimates[-1] / errornorm(peak(SpatialCoordinate(mesh)), history.solution, "H1") < 3
    assert np.linalg.norm(mesh.points, axis=1) == approx(1)
    assert (mesh.points[:, 2] > 0.7).mean() > 0.6


@pytest.mark.parametrize("kind", ["quadrilateral", "tetrahedron+prism", "quadrilateral surface"])
def test_solve_adaptive_says_which_shapes_it_refines(kind):
    V, u, v = arguments(scrambled(kind, 2))
    with pytest.raises(MeshError, match=r"triangles .* and tetrahedra, not .*(quadrilaterals|prisms)"):
        solve_adaptive(laplace(u, v) == v * dx, bcs=DirichletBC(V, 0))


def test_a_held_region_of_two_shapes_counts_only_the_miss_of_its_data():
    V, u, v = arguments(mesh := scrambled("triangle+quadrilateral", 2, distorted=False))
    mesh.mark_region("all", lambda x: x[0] < 2)
    x, equation = SpatialCoordinate(mesh)[0], laplace(u, v) == v * dx
    for g in (x, x**2):
        uh = interpolate(g, V)
        total = np.linalg.norm(error_indicators(equation, uh, DirichletBC(V, g, "all")))
        # The weight is 1/(0.3 h), and half of the area has h = 1/2, half h = 1/√2.
        assert total == approx(errornorm(g, uh) * 3**0.5 / 0.3, abs=1e-12)
