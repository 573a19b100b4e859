"""Tensor spaces, and values at quadrature points."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapes import scrambled

from femlite import *


@pytest.mark.parametrize("symmetry", [False, True])
@pytest.mark.parametrize("fit", [interpolate, project])
def test_a_tensor_space_holds_a_matrix_or_its_symmetric_part(fit, symmetry):
    mesh = UnitCubeMesh(1, 1, 1)
    T, matrix = TensorFunctionSpace(mesh, "P", 1, symmetry=symmetry), np.arange(9.0).reshape(3, 3) ** 2
    stress = fit(SpatialCoordinate(mesh)[0] * Constant(matrix), T)
    expected = mesh.points[:, :1, None] * ((matrix + matrix.T) / 2 if symmetry else matrix)
    assert T.dim == 8 * (6 if symmetry else 9) == 8 * len(stress.split()) == 8 * len(split(stress))
    for found in (stress, Function(T, expected), interpolate(expected, T), pickle.loads(pickle.dumps(stress))):
        assert_allclose(found.vertex_values(), expected, atol=1e-12)
        assert_allclose(found(*mesh.points.T), expected, atol=1e-12)
    assert assemble(split(stress)[-2] * dx) == pytest.approx(37 / 2 if symmetry else 49 / 2)


def test_stress_as_an_unknown_beside_the_displacement():
    mesh = UnitSquareMesh(2, 2)
    W = MixedSpace(TensorFunctionSpace(mesh, "DG", 0, symmetry=True), VectorFunctionSpace(mesh, "P", 1))
    w, (tau, v), (x, y) = Function(W), TestFunctions(W), SpatialCoordinate(mesh)
    sigma, u = split(w)
    F = (inner(sigma - 2 * sym(grad(u)), tau) + inner(sigma, grad(v))) * dx
    solve(F == 0, w, DirichletBC(W.sub(1), as_vector([x + 3 * y, -y])))
    assert_allclose(w.split()[0](0.3, 0.4), [[2, 3], [3, -2]], atol=1e-12)
    assert_allclose(w(0.3, 0.4), [2, 3, 3, -2, 1.5, -0.4], atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 5])
@pytest.mark.parametrize("kind", ["triangle", "triangle+quadrilateral", "tetrahedron+prism", "hexahedron"])
def test_samples_give_what_the_rule_gives(kind, degree):
    mesh = scrambled(kind, 2, curved=True)
    Q, x, v = (
        FunctionSpace(mesh, "Quadrature", degree),
        SpatialCoordinate(mesh),
        TestFunction(FunctionSpace(mesh, "P", 2)),
    )
    data = exp(x[0] * x[1])
    for fit in (interpolate, project):
        samples = fit(data, Q)
        assert_allclose(samples.values, np.exp(Q.nodes[:, 0] * Q.nodes[:, 1]), rtol=1e-13)
    assert_allclose(assemble(samples**2 * v.dx(0) * dx), assemble(data**2 * v.dx(0) * dx(degree=degree)), atol=1e-13)
    samples.assign(conditional(samples > 1.2, samples, 1.2))
    assert_allclose(samples(*Q.nodes.T), np.maximum(np.exp(Q.nodes[:, 0] * Q.nodes[:, 1]), 1.2))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda q: q * dx(degree=3), r"dx\(degree=2\)"),
        (lambda q: q * ds, "project them into 'DG'"),
        (lambda q: q * Function(FunctionSpace(q.space.mesh, "Quadrature", 4)) * dx, "one degree"),
        (lambda q: grad(q), "no derivatives"),
        (lambda q: FunctionSpace(q.space.mesh, "Quadrature", 11), "up to degree 10"),
        (lambda q: TensorFunctionSpace(q.space.mesh, "P", 1, (2, 3), True), "square matrices"),
        (lambda q: TensorFunctionSpace(q.space.mesh, "P", 1, 3), "tuple"),
        (lambda q: Function(TensorFunctionSpace(q.space.mesh, "DG", 0, symmetry=True), [np.tri(2)] * 2), "symmetric"),
    ],
)
def test_errors(make, words):
    with pytest.raises(FemliteError, match=words):
        make(Function(FunctionSpace(UnitSquareMesh(1, 1), "Quadrature", 2)))
