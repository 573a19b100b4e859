import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from support import arguments, unstructured_square

from femlite import *
from femlite.assembly.constraints import Constraints


def laplacian(mesh, family="P", degree=2):
    V, u, v = arguments(mesh, family, degree)
    return V, inner(grad(u), grad(v)) * dx, inner(u, v) * dx


def checked(a, m, bcs=(), k=6):
    """The eigenvalues, once the functions have proved to be orthonormal eigenfunctions."""
    values, functions = eigensolve(a, m, bcs, k)
    vectors = np.column_stack([function.values for function in functions])
    assert_allclose(vectors.conj().T @ (assemble(m) @ vectors), np.eye(k), atol=1e-9)
    if not any(isinstance(bc, RobinBC) for bc in np.ravel(bcs)):
        assert_allclose(
            vectors.conj().T @ (assemble(a) @ vectors), np.diag(values), atol=1e-8 * (abs(values).max() + 1)
        )
    return values


def dense(a, m, bcs=()):
    constraints = Constraints(a.trial_space, bcs)
    return scipy.linalg.eigvalsh(*(constraints.reduce(assemble(form)).toarray() for form in (a, m)))


@pytest.mark.parametrize(("n", "k"), [(2, 1), (3, 2), (8, 7), (200, 199), (200, 6), (20000, 3)])
def test_linear_elements_match_the_formula(n, k):
    V, a, m = laplacian(UnitIntervalMesh(n), degree=1)
    angles = np.pi * np.arange(1, k + 1) / n
    assert_allclose(
        checked(a, m, DirichletBC(V, 0), k), 12 * (n * np.sin(angles / 2)) ** 2 / (2 + np.cos(angles)), 1e-7
    )


@pytest.mark.parametrize("size", [1e-9, 1, 1e6])
@pytest.mark.parametrize("n", [3, 8])
def test_neumann_has_a_zero_at_any_scale(size, n):
    _, a, m = laplacian(RectangleMesh((0, 0), (size, size), n, n), degree=3)
    assert_allclose(checked(1e11 * a, 1e-7 * m) * (size / pi) ** 2 / 1e18, [0, 1, 1, 2, 4, 4], rtol=2e-3, atol=1e-10)


def test_a_torus_has_eigenvalues_of_high_multiplicity():
    V, a, m = laplacian(UnitSquareMesh(10, 10))
    bcs = [PeriodicBC(V, "left", "right"), PeriodicBC(V, "bottom", "top")]
    assert_allclose(checked(a, m, bcs, 21), dense(a, m, bcs)[:21], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("k", [5, 8, 10])
def test_every_copy_is_found(k):
    V = VectorFunctionSpace(IntervalMesh(20, 0, pi), "P", 3, dim=8)
    u, v = TrialFunction(V), TestFunction(V)
    values = checked(inner(grad(u), grad(v)) * dx, inner(u, v) * dx, DirichletBC(V, 0), k)
    assert_allclose(values, ([1] * 8 + [4] * 8)[:k], rtol=1e-6)


@pytest.mark.parametrize(
    ("copies", "n", "offset", "k"), [(1, 115, 0, 1), (1, 115, 0, 11), (4, 60, 0, 13), (1, 115, 3e3, 3)]
)
def test_a_large_problem_matches_the_five_point_formula(copies, n, offset, k):
    """Block Lanczos does the first two. Eight copies are more than it can find, and the last is too slow for it."""
    V = VectorFunctionSpace(UnitSquareMesh(n, n), "P", 1, copies)
    u, v = TrialFunction(V), TestFunction(V)
    m = inner(u, v) * dx(rule="nodal")
    a = inner(grad(u), grad(v)) * dx + offset * m
    values, functions = eigensolve(a, m, DirichletBC(V, 0), k=k)
    line = (2 * n * np.sin(np.arange(1, 9) * pi / (2 * n))) ** 2
    assert values == pytest.approx(offset + np.sort(np.repeat(np.add.outer(line, line), copies))[:k], rel=1e-12)
    vectors = np.array([function.values for function in functions]).T
    assert vectors.T @ assemble(m) @ vectors == pytest.approx(np.eye(k), abs=1e-12)
    x, y = V.fields[0].basis.nodes.T
    ground = functions[0].values.reshape(copies, -1)
    shape = np.sin(pi * x) * np.sin(pi * y)
    assert ground == pytest.approx(np.outer(ground @ shape / (shape @ shape), shape), abs=1e-9)


@pytest.mark.parametrize("n", [20, 80])
@pytest.mark.parametrize("unit", [1e-20, 1e-60])
def test_the_modes_of_a_component_in_tiny_units_are_not_missed(n, unit):
    V = VectorFunctionSpace(UnitSquareMesh(n, n), "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    a = (inner(grad(u[0]), grad(v[0])) + 2 * unit * inner(grad(u[1]), grad(v[1]))) * dx
    m = (u[0] * v[0] + unit * u[1] * v[1]) * dx(rule="nodal")
    first, second = (2 * n * np.sin(np.array([1, 2]) * pi / (2 * n))) ** 2
    assert eigensolve(a, m, DirichletBC(V, 0), k=3)[0] == pytest.approx([2 * first, 4 * first, first + second], 1e-11)


def test_all_eigenvalues_equal():
    _, _, m = laplacian(UnitSquareMesh(8, 8))
    assert_allclose(checked(3 * m, m), 3)
    assert_allclose(checked(0 * m, m), 0)


def test_a_free_body_has_three_rigid_motions():
    V = VectorFunctionSpace(unstructured_square(6), "P", 2)
    u, v = TrialFunction(V), TestFunction(V)
    a, m = inner(sym(grad(u)), sym(grad(v))) * dx, inner(u, v) * dx
    assert_allclose(checked(a, m), [0, 0, 0, *dense(a, m)[3:6]], atol=1e-10)


@pytest.mark.parametrize("offset", [-1e6, -30, -(pi**2), 1e9])
def test_a_shifted_spectrum(offset):
    V, a, m = laplacian(UnitIntervalMesh(100), degree=3)
    assert_allclose(checked(a + offset * m, m, DirichletBC(V, 0), 3) - offset, pi**2 * np.array([1, 4, 9]), rtol=1e-6)


@pytest.mark.parametrize("gamma", [2, -100])
def test_robin_and_a_lone_eigenvalue_far_below_the_rest(gamma):
    V, a, m = laplacian(UnitIntervalMesh(200), degree=4)
    values = checked(a, m, [DirichletBC(V, 0, "left"), RobinBC(V, gamma, 0, "right")], 2)
    root = brentq(lambda s: s * np.cos(s) + gamma * np.sin(s), 2, 4)
    assert_allclose(values if gamma < 0 else values[0], [-(gamma**2), root**2] if gamma < 0 else root**2, rtol=1e-7)


@pytest.mark.parametrize("n", [4, 20])
def test_steklov_has_mass_on_the_boundary_alone(n):
    _, u, v = arguments(UnitSquareMesh(n, n), "P", 3)
    a, waves = inner(grad(u), grad(v)) * dx, np.pi * np.arange(3)
    assert_allclose(checked(a, u * v * ds("top"), k=3), waves * np.tanh(waves), rtol=2e-3, atol=1e-10)
    assert checked(a, u * v * ds, k=4)[3] == pytest.approx(2)  # (x − 1/2)(y − 1/2)


@pytest.mark.parametrize(("n", "offset", "error"), [(4, 0, 3e-2), (12, 0, 5e-4), (12, -500, 5e-4)])
def test_stokes(n, offset, error):
    mesh = UnitSquareMesh(n, n)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    m = inner(u, v) * dx
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx + offset * m
    values, functions = eigensolve(a, m, DirichletBC(W.sub(0), 0), k=1)
    assert values[0] - offset == pytest.approx(52.3446911, rel=error)  # the buckling load of a clamped square plate
    velocity, pressure = functions[0].split()
    assert_allclose([assemble(velocity**2 * dx), assemble(pressure * dx)], [1, 0], atol=1e-10)
    if n == 4:
        assert np.isfinite(checked(a, m, DirichletBC(W.sub(0), 0), k=2 * 49 - 24)).all()
        with pytest.raises(FemliteError, match="only 74 eigenvalues"):
            eigensolve(a, m, DirichletBC(W.sub(0), 0), k=75)


@pytest.mark.parametrize("n", [20, 100])
@pytest.mark.parametrize("flux", [0.5, 0.2])
def test_a_ring_in_a_magnetic_field_is_hermitian(n, flux):
    V, u, v = arguments(IntervalMesh(n, 0, 2 * pi), "P", 4)
    a = inner(u.dx(0) - 1j * flux * u, v.dx(0) - 1j * flux * v) * dx
    values = checked(a, inner(u, v) * dx, PeriodicBC(V, "left", "right"), 4)
    assert_allclose(values, np.sort((np.arange(-1, 3) - flux) ** 2), rtol=1e-7)


def test_results_repeat_and_the_ground_state_is_positive():
    V, a, m = laplacian(UnitSquareMesh(10, 10))
    (first, modes), (second, again) = (eigensolve(sign * a, sign * m, DirichletBC(V, 0)) for sign in (1, -1))
    assert_array_equal(first, second)
    assert_array_equal([mode.values for mode in modes], [mode.values for mode in again])
    assert modes[0](0.5, 0.5) == pytest.approx(2, rel=1e-3)


def test_eigenvalues_that_rounding_spoils_are_reported():
    _, a, m = laplacian(GridMesh(np.append(0, np.geomspace(1e-12, pi, 100))))
    with pytest.warns(FemliteWarning, match="uncertain"):
        eigensolve(a, m, k=3)


def test_misuse():
    V, u, v = arguments(UnitIntervalMesh(4))
    a, m = u.dx(0) * v.dx(0) * dx, u * v * dx
    for call, message in [
        (lambda: eigensolve(a, 0 * m), "is zero"),
        (lambda: eigensolve(a, v * dx), "TrialFunction"),
        (lambda: eigensolve(a == m, m), "takes a form"),
        (lambda: eigensolve(a, laplacian(V.mesh)[2]), "different spaces"),
        (lambda: eigensolve(a, m, DirichletBC(V, 1)), "homogeneous"),
        (lambda: eigensolve(a, m, RobinBC(V, 1, 1)), "homogeneous"),
        (lambda: eigensolve(a, m, DirichletBC(V, 0)), "only 3 eigenvalues"),
        (lambda: eigensolve(a, m, k=0), "at least 1"),
        (lambda: eigensolve(u * v * ds, u * v * ds, k=1), "every number"),
        (lambda: eigensolve(u * v * ds, u * v * ds, k=1, target=3), "Every number"),
        (lambda: eigensolve(a, m, k=1, target=np.nan), "one finite number"),
        (lambda: eigensolve(a, m, k=1, target=(1, 2)), "one finite number"),
        (lambda: eigensolve(a, m, k=1, target="lowest"), "target must be"),
        (lambda: eigensolve(a, m, k=1, target=Constant(1e12)), "far beyond"),
        (lambda: eigensolve(a, m, k=1, zeros="no"), "True or False"),
        (lambda: eigensolve(a, m, target=1), "only 5 eigenvalues"),
        (lambda: eigensolve(a, m, k=5, zeros=False), "only 4 eigenvalues that are not zero"),
    ]:
        with pytest.raises(FemliteError, match=message):
            call()
