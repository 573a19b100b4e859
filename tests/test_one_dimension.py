"""Known answers on intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arguments, poisson, uneven_interval

from femlite import *

# −u″ = cos 3πx, u(0) = 0, u′(1) = 0, after M. Pugh's Mat1062 notes (2008). The errors are those of the exact
# solution's interpolant: cells -> (uniform max, uniform L2, graded max, graded L2).
PUGH = {
    10: (1.212e-3, 6.33080e-4, 2.687e-3, 1.52441e-3),
    20: (3.101e-4, 1.60594e-4, 1.020e-3, 4.12201e-4),
    40: (7.797e-5, 4.02947e-5, 2.832e-4, 1.04606e-4),
    80: (1.952e-5, 1.00828e-5, 7.267e-5, 2.62498e-5),
    160: (4.882e-6, 2.52128e-6, 1.828e-5, 6.56861e-6),
    320: (1.221e-6, 6.30356e-7, 4.578e-6, 1.64254e-6),
    640: (3.052e-7, 1.57591e-7, 1.145e-6, 4.10659e-7),
}


def cosine_solution(x):
    return (np.cos(3 * pi * x[0]) - 1) / (9 * pi**2)


def solve_cosine(mesh):
    return poisson(mesh, f=cos(3 * pi * SpatialCoordinate(mesh)[0]), where="left")


def graded(n):
    s = np.linspace(0, 1, n + 1)
    return GridMesh(s + (1 / (2 * pi) - 0.01) * np.sin(2 * pi * s))


@pytest.mark.parametrize("build", [UnitIntervalMesh, graded, uneven_interval])
@pytest.mark.parametrize("n", [5, 10, 37])
def test_p1_is_exact_at_the_nodes(build, n):
    mesh = build(n)
    assert_allclose(solve_cosine(mesh).vertex_values(), cosine_solution(mesh.points.T), rtol=0, atol=1e-14)


def test_nodal_exactness_fails_for_a_variable_coefficient():
    mesh = UnitIntervalMesh(2)
    middle = poisson(mesh, k=1 + SpatialCoordinate(mesh)[0])(0.5)
    assert middle == pytest.approx(1 / 12, abs=1e-15)
    assert abs(middle - (np.log(1.5) / np.log(2) - 0.5)) > 1e-3


@pytest.mark.parametrize(("build", "column"), [(UnitIntervalMesh, 0), (graded, 2)])
def test_error_tables(build, column):
    table = convergence_study(solve_cosine, map(build, PUGH), cosine_solution)
    expected = np.array(list(PUGH.values()))
    assert_allclose(table.errors["Linf"], expected[:, column], rtol=5e-4)
    assert_allclose(table.errors["L2"], expected[:, column + 1], rtol=5e-6)


def test_hand_computed_values():
    assert poisson(UnitIntervalMesh(2))(0.5) == pytest.approx(1 / 8, abs=1e-15)
    assert_allclose(poisson(UnitIntervalMesh(3)).values, [0, 1 / 9, 1 / 9, 0], atol=1e-15)


def test_stiffness_matrix_is_the_textbook_one():
    nodes = np.array([0, 0.1, 0.35, 0.5, 1])
    _, u, v = arguments(GridMesh(nodes))
    slopes = 1 / np.diff(nodes)
    expected = np.diag(np.r_[slopes, 0] + np.r_[0, slopes]) - np.diag(slopes, 1) - np.diag(slopes, -1)
    assert_allclose(assemble(u.dx(0) * v.dx(0) * dx).toarray(), expected, rtol=1e-14)


def test_point_source_gives_the_greens_function():
    V, u, v = arguments(UnitIntervalMesh(10))
    uh = solve(u.dx(0) * v.dx(0) * dx == PointSource(V, 0.3), bcs=DirichletBC(V, 0))
    assert uh(0.3) == pytest.approx(0.21, abs=1e-14)


def test_two_materials():
    mesh = UnitIntervalMesh(4)
    x = SpatialCoordinate(mesh)[0]
    mesh.mark_region("soft", lambda x: x[0] < 0.5)
    for k in (conditional(x < 0.5, 1, 10), Piecewise(mesh, {"soft": 1}, default=10)):
        assert poisson(mesh, f=0, g=x, k=k)(0.5) == pytest.approx(10 / 11, abs=1e-14)


def test_robin_ends_add_to_the_corners():
    V, u, v = arguments(UnitIntervalMesh(4))
    bcs = [RobinBC(V, 3, 2, "left", g_N=0.5), RobinBC(V, 7, -1, "right", g_N=0.25)]
    a, L = u.dx(0) * v.dx(0) * dx + 5 * u * v * dx, v * dx
    matrix = assemble(a).toarray() + np.diag([3, 0, 0, 0, 7])
    load = assemble(L) + np.array([3 * 2 - 0.5, 0, 0, 0, -7 - 0.25])
    assert_allclose(solve(a == L, bcs=bcs).values, np.linalg.solve(matrix, load), rtol=1e-13)
