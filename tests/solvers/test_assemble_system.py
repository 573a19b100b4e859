"""The system that a user's own solver gets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import cg, spsolve

from femlite import *


def solved(a, L, bcs):
    A, b = assemble_system(a, L, bcs)
    assert A.shape == (a.trial_space.dim,) * 2
    assert abs(A - A.conj().T).max() <= 1e-14 * abs(A).max()
    return Function(a.trial_space, spsolve(A, b)), A


@pytest.mark.parametrize(("family", "degree"), [("P", 2), ("BSpline", 2), ("Legendre", 4)])
@pytest.mark.parametrize("sign", [1, -1])
def test_dirichlet_neumann_and_robin_conditions(family, degree, sign):
    V = FunctionSpace(UnitSquareMesh(4, 3), family, degree)
    u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    exact = 1 + x**2 + 2 * y**2
    bcs = [DirichletBC(V, exact, "left"), NeumannBC(V, 2 * sign, "right"), RobinBC(V, 2 * sign, exact + 2, "top")]
    found, A = solved(sign * inner(grad(u), grad(v)) * dx, -6 * sign * v * dx, bcs)
    assert errornorm(exact, found, "L2") < 1e-12
    assert np.linalg.eigvalsh(sign * A.toarray()).min() > 0


@pytest.mark.parametrize("degree", [1, 2])
def test_periodic_conditions_with_held_corners(degree):
    V = FunctionSpace(UnitSquareMesh(6, 5), "P", degree)
    u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    a, L = inner(grad(u), grad(v)) * dx, x * y * v * dx
    bcs = [PeriodicBC(V, "left", "right"), DirichletBC(V, cos(2 * pi * x), "top")]
    found, A = solved(a, L, bcs)
    assert found(0, 0.4) == pytest.approx(found(1, 0.4), abs=1e-13)
    assert_allclose(found.values, solve(a == L, bcs=bcs).values, atol=1e-12)
    assert np.linalg.eigvalsh(A.toarray()).min() > 0


def test_a_bloch_phase_leaves_the_matrix_hermitian():
    V = FunctionSpace(UnitIntervalMesh(40), "P", 3)
    u, v, wave = TrialFunction(V), TestFunction(V), exp(2j * SpatialCoordinate(V.mesh)[0])
    found, _ = solved(u.dx(0) * v.dx(0) * dx, 4 * wave * v * dx, PeriodicBC(V, "left", "right", np.exp(2j)))
    assert errornorm(wave, found, "L2") < 1e-7


def test_slip_along_a_curved_wall():
    W = VectorFunctionSpace(DiskMesh((0, 0), 1, h=0.4), "P", 2)
    u, v, (x, y) = TrialFunction(W), TestFunction(W), SpatialCoordinate(W.mesh)
    a, L, bc = (inner(grad(u), grad(v)) + dot(u, v)) * dx, (v[0] + x * y * v[1]) * dx, SlipBC(W, None, 0.1)
    assert_allclose(solved(a, L, bc)[0].values, solve(a == L, bcs=bc).values, atol=1e-12)


def test_cg_takes_the_same_steps_in_any_units():
    W = VectorFunctionSpace(UnitSquareMesh(8, 8), "P", 1)
    u, v, counts = TrialFunction(W), TestFunction(W), []
    bcs = [DirichletBC(W, 0, "left"), DirichletBC(W.sub(0), 1e-3, "right")]
    for E in 1, 2.0**37, 2.0**-40:
        steps = []
        values, _ = cg(*assemble_system(E * inner(sym(grad(u)), sym(grad(v))) * dx, 0, bcs), callback=steps.append)
        assert_allclose(values, np.append(1e-3 * W.nodes[:, 0], 0 * W.nodes[:, 1]), atol=1e-6)
        counts.append(len(steps))
    assert len(set(counts)) == 1


def test_a_held_pressure_has_no_diagonal_of_its_own():
    mesh = UnitSquareMesh(3, 3)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    (u, p), (v, q), y = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)[1]
    bcs = [DirichletBC(W.sub(0), (y * (1 - y), 0)), DirichletBC(W.sub(1), 5, "right")]
    found, _ = solved((inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx, 0, bcs)
    assert_allclose(found(0.25, 0.5), [0.25, 0, 6.5], atol=1e-11)


def test_complex_data_and_no_conditions():
    V = FunctionSpace(UnitIntervalMesh(4), "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    assert solved(u.dx(0) * v.dx(0) * dx, 0, DirichletBC(V, 2j, "left"))[0](1) == pytest.approx(2j)
    assert abs(assemble_system(u * v * dx, v * dx)[0] - assemble(u * v * dx)).max() == 0
    assert solved(u * v * dx, v * dx, DirichletBC(V, 3, lambda x: x[0] > -1))[0](1) == pytest.approx(3)


def test_what_is_no_linear_problem_is_refused():
    V = FunctionSpace(UnitIntervalMesh(4), "P", 1)
    a, L = TrialFunction(V) * TestFunction(V) * dx, TestFunction(V) * dx
    for arguments in (L, a), (a, a), (a, 1), (a, np.ones(5)), (a, DirichletBC(V, 0)), (a == L, L), (a, L, 0):
        with pytest.raises(FemliteError):
            assemble_system(*arguments)


def test_the_unknowns_that_a_condition_holds():
    mesh = UnitSquareMesh(3, 2)
    V, Q = VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1)
    W, left = MixedSpace(Q, V), np.flatnonzero(V.nodes[:, 0] == 0)
    assert_array_equal(DirichletBC(Q, 0, "left").unknowns(Q), np.flatnonzero(mesh.points[:, 0] == 0))
    assert_array_equal(DirichletBC(V, 0, "left").unknowns(V), np.append(left, left + V.dim // 2))
    assert_array_equal(DirichletBC(W.sub(1).sub(1), 0, "left").unknowns(W), Q.dim + V.dim // 2 + left)
    with pytest.raises(SpaceError):
        DirichletBC(Q, 0).unknowns(V)
