"""Lagrange elements with a bubble."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from shapes import scrambled

from femlite import *


@pytest.mark.parametrize(("kind", "theirs"), [("triangle", "Tri"), ("tetrahedron", "Tet")])
def test_the_matrices_have_the_spectrum_of_scikit_fem(kind, theirs):
    skfem, models = pytest.importorskip("skfem"), pytest.importorskip("skfem.models")
    u, v = TrialFunction(V := FunctionSpace(mesh := scrambled(kind, 2), "P+B", 1)), TestFunction(V)
    other = getattr(skfem, f"Mesh{theirs}")(mesh.points.T.copy(), mesh.cells.T.copy())
    basis = skfem.Basis(other, getattr(skfem, f"Element{theirs}Mini")(), quadrature=mesh.reference_cell.rule(8))
    expected = eigh(*(form.assemble(basis).toarray() for form in (models.laplace, models.mass)))[0]
    ours = eigh(*(assemble(form * dx).toarray() for form in (inner(grad(u), grad(v)), u * v)))[0]
    assert_allclose(ours, expected, atol=1e-11 * expected[-1])


@pytest.mark.parametrize(("degree", "pressures", "rate"), [(1, ("P", 1), 2), (2, ("DG", 1), 3)])
def test_stokes_flow_converges(degree, pressures, rate):
    errors = []
    for n in (10, 20):
        mesh = scrambled("triangle", n)
        W = MixedSpace(VectorFunctionSpace(mesh, "P+B", degree), FunctionSpace(mesh, *pressures))
        (u, p), (v, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
        flow, pressure = curl((x * (1 - x) * y * (1 - y)) ** 2), (x - y) / 10
        a, L = inner(grad(u), grad(v)) - p * div(v) - q * div(u), inner(grad(pressure) - div(grad(flow)), v)
        found = solve(a * dx == L * dx, bcs=DirichletBC(W.sub(0), 0), nullspace="constant").split()
        errors.append([errornorm(flow, found[0]), errornorm(pressure, found[1])])
    assert (np.log2(np.divide(*errors)) > [rate - 0.3, rate - 1.3]).all()


def test_it_slips_along_a_wall_and_lumps():
    V = VectorFunctionSpace(mesh := UnitSquareMesh(2, 2), "P+B", 1)
    assert_allclose(project((1, 1), V, SlipBC(V, "top", 3))(0.5, 1), [1, 3])
    v, x = TestFunction(FunctionSpace(mesh, "P+B", 2)), SpatialCoordinate(mesh)
    weights = assemble(x[0] ** 3 * v * dx(rule="nodal"))
    assert weights.sum() == pytest.approx(1 / 4)


def test_a_degree_that_has_the_bubble_already_is_refused():
    with pytest.raises(SpaceError, match="has the bubble already"):
        FunctionSpace(UnitSquareMesh(1, 1), "P+B", 3)
