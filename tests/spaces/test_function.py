import copy
import pickle
from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapes import scrambled
from support import uneven_interval, unstructured_square

from femlite import *


@pytest.mark.parametrize("family", ["P", "DG"])
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("build", [uneven_interval, unstructured_square])
def test_polynomials_are_interpolated_exactly(family, degree, build):
    mesh = build(3)
    x = SpatialCoordinate(mesh)
    exact = (0.2 + x[0] - 0.5 * x[mesh.dim - 1]) ** degree
    assert errornorm(exact, interpolate(exact, FunctionSpace(mesh, family, degree)), "H1") < 1e-11


@pytest.mark.parametrize("degree", [3, 4])
def test_continuity_whatever_the_order_of_vertices(degree):
    for first, second in product(permutations((0, 1, 2)), permutations((1, 2, 3))):
        V = FunctionSpace(Mesh([(0, 0), (1, 0), (0, 1), (1, 1.2)], [first, second]), "P", degree)
        w = Function(V, np.random.default_rng(0).random(V.dim))
        assert V.dim == (degree + 1) ** 2
        assert assemble(jump(w) ** 2 * dS) < 1e-26


def test_p1_on_an_interval_follows_the_points():
    mesh = uneven_interval()
    assert (FunctionSpace(mesh, "P", 1).nodes == mesh.points).all()


def test_calling_with_numbers_and_arrays():
    w = interpolate(lambda x: x[0] * x[1], FunctionSpace(unstructured_square(), "P", 2))
    assert w(0.3, 0.7) == w((0.3, 0.7)) == pytest.approx(0.21)
    xs, ys = np.meshgrid(np.linspace(0, 1, 7), np.linspace(0, 1, 5))
    assert_allclose(w(xs, ys), xs * ys, atol=1e-15)
    assert_allclose(w(xs[0], 1), xs[0], atol=1e-15)
    assert w([], []).shape == (0,)
    with pytest.raises(FemliteError, match="2 coordinates"):
        w(0.3)


def test_outside_is_an_error_unless_filled():
    w = Function(FunctionSpace(UnitIntervalMesh(3), "P", 1), 2)
    with pytest.raises(MeshError, match=r"\(1.001\) is outside.*fill="):
        w([0.5, 1.001])
    assert_allclose(w([0.5, 1.001], fill=np.nan), [2, np.nan])


def test_vector_values_have_components_last_and_parts_share_them():
    mesh = unstructured_square()
    w = interpolate(lambda x: (x[1], 2), VectorFunctionSpace(mesh, "P", 2))
    assert_allclose(w([0.1, 0.2, 0.3], 0.5), [(0.5, 2)] * 3)
    assert_allclose(w.vertex_values()[:, 0], mesh.points[:, 1])
    _, second = w.split()
    w.assign((0, 5))
    assert second(0.2, 0.2) == pytest.approx(5)


def test_assign_copies_and_refuses_bad_values():
    V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    first, second = Function(V, [1, 2, 3]), Function(V)
    second.assign(first)
    first.values[:] = 0
    for bad, message in [([1, 2], "3 values"), ([1, np.inf, 2], "NaN"), (1j, "complex")]:
        with pytest.raises(FemliteError, match=message):
            second.values = bad
    second.assign(2 * second + 1)
    assert_allclose(second.values, [3, 5, 7])


@pytest.mark.parametrize(
    ("family", "degree", "message"),
    [("Z", 1, "The families are 'P'"), ("P", 0, "at least 1"), ("P", None, "needs a degree"), ("P", 1.5, "whole")],
)
def test_bad_spaces(family, degree, message):
    with pytest.raises(FemliteError, match=message):
        FunctionSpace(UnitIntervalMesh(2), family, degree)


def test_spaces_made_twice_are_equal():
    mesh = UnitIntervalMesh(2)
    assert FunctionSpace(mesh, "P", 2) == FunctionSpace(mesh, "CG", 2) == FunctionSpace(mesh, "Lagrange", 2)
    assert FunctionSpace(mesh, "P", 2) != FunctionSpace(UnitIntervalMesh(2), "P", 2)


@pytest.mark.parametrize(("family", "degree"), [("Fourier", 3), ("FD", None)])
def test_interpolating_an_array_of_samples(family, degree):
    V = FunctionSpace(RectangleMesh((0, 0), (6 / 7, 6 / 7) if family == "FD" else (1, 1), 6, 6), family, degree)
    samples = np.random.default_rng(0).random((7, 7))
    assert_allclose(interpolate(samples, V)(*np.meshgrid(np.arange(7) / 7, np.arange(7) / 7)), samples, atol=1e-14)
    with pytest.raises(FemliteError, match=r"\(7, 7\), not \(7, 6\)"):
        interpolate(samples[:, 1:], V)


@pytest.mark.parametrize("factor", [1, 1 - 2j])
def test_many_samples_give_numpys_fourier_coefficients(factor):
    samples = factor * np.random.default_rng(0).random((501, 501))
    f = interpolate(samples, FunctionSpace(UnitSquareMesh(1, 1), "Fourier", 250))
    assert_allclose(f.fourier_coefficients(), np.fft.fft2(samples.T, norm="forward"), atol=1e-15)


@pytest.mark.parametrize(("mesh", "degree"), [(UnitIntervalMesh(2), 60), (UnitSquareMesh(1, 1), 16)])
def test_very_high_degrees_stay_accurate(mesh, degree):
    exact = sin(SpatialCoordinate(mesh)[0])
    assert errornorm(exact, interpolate(exact, FunctionSpace(mesh, "P", degree)), "H1") < 1e-11


def test_copies_and_pickles():
    w = interpolate(lambda x: x[0], FunctionSpace(UnitIntervalMesh(2), "P", 1))
    copies, restored = [copy.copy(w), copy.deepcopy(w)], pickle.loads(pickle.dumps(w))
    w.assign(2)
    assert [assemble(w * other * dx) for other in copies] == pytest.approx([1, 1])
    assert restored(0.3) == pytest.approx(0.3)
    assert restored.space != w.space


def test_a_mixed_mesh_whose_triangles_have_the_most_points():

    mesh = scrambled("triangle+quadrilateral", 2)
    x = SpatialCoordinate(mesh)
    w = interpolate(x[0], FunctionSpace(mesh, "Quadrature", 3))
    assert assemble(w * dx(degree=3)) == pytest.approx(1 / 2)
