import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arguments, poisson, unstructured_square

from femlite import *
from femlite.assembly.constraints import Constraints


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_polynomial_of_the_spaces_degree_is_reproduced(degree):
    mesh = unstructured_square()
    x, y = SpatialCoordinate(mesh)
    exact = (1 + x - 2 * y) ** degree
    assert errornorm(exact, poisson(mesh, degree, -div(grad(exact)), exact), "Linf") < 1e-12


def test_dirichlet_data_of_every_kind():
    mesh = unstructured_square()
    x = SpatialCoordinate(mesh)
    elsewhere = interpolate(lambda x: 2 * x[0], FunctionSpace(UnitSquareMesh(1, 1), "P", 1))
    for g in (2 * x[0], lambda x: 2 * x[0], Expression(lambda x: 2 * x[0]), elsewhere):
        assert poisson(mesh, 2, 0, g)(0.3, 0.4) == pytest.approx(0.6)


def test_data_that_exist_only_inside_the_domain_are_sampled_on_it():
    uh = poisson(unstructured_square(7), 3, 0, lambda x: np.sqrt(x[0]) + np.sqrt(1 - x[1]))
    assert uh(0, 1) == 0


def test_conditions_follow_their_data():
    V, u, v = arguments(UnitIntervalMesh(3))
    value, flux = Constant(0), Constant(0)
    bcs = [DirichletBC(V, value, "left"), NeumannBC(V, flux, "right")]
    value.assign(2)
    flux.assign(3)
    assert solve(u.dx(0) * v.dx(0) * dx == 0, bcs=bcs)(1) == pytest.approx(5)


def test_the_later_condition_holds_at_a_corner():
    V, u, v = arguments(UnitSquareMesh(2, 2))
    uh = solve(inner(grad(u), grad(v)) * dx == 0, bcs=[DirichletBC(V, 0), DirichletBC(V, 1, "top")])
    assert uh(0, 1) == pytest.approx(1)


def test_dirichlet_on_an_interior_curve_where_ds_is_refused():
    mesh = UnitSquareMesh(4, 4)
    mesh.mark_curve("middle", lambda x: near(x[0], 0.5))
    assert poisson(mesh, 2, where="middle")(1, 0.3) == pytest.approx(1 / 8)
    V, _, v = arguments(mesh)
    for build in (lambda: v * ds("middle"), lambda: NeumannBC(V, 1, "middle")):
        with pytest.raises(MeshError, match=r"dS\('middle'\)"):
            build()


def test_a_predicate_can_pin_one_vertex():
    uh = poisson(UnitSquareMesh(3, 3), 2, 0, 7, where=lambda x: near(x[0], 0) & near(x[1], 0))
    assert_allclose(uh.values, 7)


def test_every_unknown_held():
    assert_allclose(poisson(UnitSquareMesh(1, 1), g=3).values, 3)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_doubly_periodic_rate(degree):
    def exact(mesh):
        x, y = SpatialCoordinate(mesh)
        return sin(2 * pi * x + 1) * cos(pi * y + 2)

    def solve_on(mesh):
        V, u, v = arguments(mesh, "P", degree)
        bcs = [PeriodicBC(V, "left", "right"), PeriodicBC(V, "top", "bottom"), PeriodicBC(V, "right", "left")]
        return solve(inner(grad(u), grad(v)) * dx == 5 * pi**2 * exact(mesh) * v * dx, bcs=bcs, nullspace="constant")

    table = convergence_study(solve_on, [RectangleMesh((0, 0), (1, 2), n, n) for n in (16, 32)], exact, ["L2"])
    assert table.rates["L2"][0] == pytest.approx(degree + 1, abs=0.06)


def test_periodic_with_dirichlet_keeps_symmetry():
    V, u, v = arguments(unstructured_square(8), "P", 3)
    x, y = SpatialCoordinate(V.mesh)
    exact = cos(2 * pi * x + 1) * (1 + y)
    bcs = [PeriodicBC(V, "left", "right"), DirichletBC(V, exact, ["top", "bottom"])]
    a = inner(grad(u), grad(v)) * dx
    assert errornorm(exact, solve(a == 4 * pi**2 * exact * v * dx, bcs=bcs)) < 5e-4
    reduced = Constraints(V, bcs).reduce(assemble(a))
    assert abs(reduced - reduced.T).max() < 1e-13


def test_a_value_held_on_either_periodic_side_holds_on_both():
    V, u, v = arguments(UnitIntervalMesh(4))
    for side in ("left", "right"):
        uh = solve(u.dx(0) * v.dx(0) * dx == v * dx, bcs=[PeriodicBC(V, "left", "right"), DirichletBC(V, 1, side)])
        assert_allclose(uh([0, 0.5, 1]), [1, 9 / 8, 1])


def test_contradicting_periodic_and_dirichlet_data():
    V, u, v = arguments(UnitIntervalMesh(4))
    with pytest.raises(FemliteError, match="makes one"):
        solve(u * v * dx == v * dx, bcs=[PeriodicBC(V, "left", "right"), DirichletBC(V, lambda x: x[0])])


def test_periodic_parts_must_match():
    with pytest.raises(MeshError, match="shifted copy"):
        PeriodicBC(FunctionSpace(UnitSquareMesh(2, 2), "P", 1), "left", "top")
    mesh = Mesh([(0, 0), (1, 0), (1, 0.4), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 4), (2, 3, 4)])
    with pytest.raises(MeshError, match="do not match"):
        PeriodicBC(FunctionSpace(mesh, "P", 1), lambda x: near(x[0], 0), lambda x: near(x[0], 1))


def test_conditions_on_the_wrong_space():
    V, u, v = arguments(UnitIntervalMesh(4))
    for other, message in [(FunctionSpace(V.mesh, "P", 2), "same space"), (arguments(UnitIntervalMesh(4))[0], "mesh")]:
        for bc in (DirichletBC(other, 0), NeumannBC(other, 1)):
            with pytest.raises(SpaceError, match=message):
                solve(u * v * dx == v * dx, bcs=bc)
    with pytest.raises(SpaceError, match=r"Families that can: 'P'(?!.*'RT')"):
        DirichletBC(FunctionSpace(V.mesh, "DG", 1), 0)
    with pytest.raises(FormError, match="known data"):
        DirichletBC(V, u)
