import numpy as np
import pytest
from numpy.testing import assert_allclose

from femlite import *


def wave(x):
    return np.sin(pi * x[0]) * np.sin(pi * x[1])


@pytest.mark.parametrize(
    ("norm", "expected"), [("L2", 0.5), ("H10", pi / np.sqrt(2)), ("H1", np.sqrt(0.25 + pi**2 / 2)), ("Linf", 1)]
)
def test_norms_of_a_known_function(norm, expected):
    zero = Function(FunctionSpace(UnitSquareMesh(8, 8), "P", 1))
    assert errornorm(wave, zero, norm) == pytest.approx(expected, rel=1e-8)


def test_the_error_is_against_the_function_not_its_interpolant():
    uh = interpolate(lambda x: x[0] ** 2, FunctionSpace(UnitIntervalMesh(1), "P", 1))
    assert errornorm(lambda x: x[0] ** 2, uh) == pytest.approx(np.sqrt(1 / 30))


def test_against_a_function_on_another_mesh():
    fine = interpolate(lambda x: x[0] ** 2, FunctionSpace(UnitIntervalMesh(7), "P", 2))
    coarse = interpolate(fine, FunctionSpace(UnitIntervalMesh(1), "P", 1))
    assert errornorm(fine, coarse, "H10") == pytest.approx(np.sqrt(1 / 3))


@pytest.mark.parametrize("exact", [lambda x: x[0] ** 2, lambda mesh: SpatialCoordinate(mesh)[0] ** 2])
def test_rates_use_the_true_mesh_sizes(exact):
    def solve_on(mesh):
        return interpolate(lambda x: x[0] ** 2, FunctionSpace(mesh, "P", 1))

    table = convergence_study(solve_on, [UnitIntervalMesh(n) for n in (2, 3, 7)], exact)
    assert_allclose(table.rates["L2"], [2, 2])
    assert_allclose(table.rates["H10"], [1, 1])
    assert "<td>2.00</td>" in table._repr_html_()


def test_misuse():
    uh = Function(FunctionSpace(UnitIntervalMesh(1), "P", 1))
    with pytest.raises(FemliteError, match="'L2', 'H1'"):
        errornorm(0, uh, "energy")
    with pytest.raises(FemliteError, match="second"):
        errornorm(uh, wave)
