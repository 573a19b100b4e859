"""Eigenvalues near a target, of forms without symmetry, and beside a large kernel."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import arguments

from femlite import *


def line_values(n):
    """Of −u″ with zero ends, by linear elements with lumped mass on n even cells of the unit interval."""
    return (2 * n * np.sin(np.arange(1, n) * pi / (2 * n))) ** 2


def nearest(values, target, k):
    return np.sort(values[np.argsort(np.abs(values - target), kind="stable")[:k]])


def solved(a, m, bcs=(), k=6, target=None, **options):
    """The eigenvalues, once the functions have proved to be independent eigenfunctions."""
    values, functions = eigensolve(a, m, bcs, k, target, **options)
    vectors = np.column_stack([function.values for function in functions])
    A, M, free = assemble(a), assemble(m), np.abs(vectors).max(axis=1) > 0
    sizes = abs(A) @ np.abs(vectors) + abs(M) @ np.abs(vectors) * np.abs(values)
    assert (np.abs(A @ vectors - M @ vectors * values)[free].max(axis=0) <= 1e-9 * sizes.max(axis=0)).all()
    assert np.linalg.matrix_rank(vectors / np.linalg.norm(vectors, axis=0), 1e-6) == k
    return values


@pytest.mark.parametrize(("family", "degree", "n"), [("Legendre", 80, 1), ("BSpline", 7, 120)])
def test_orr_sommerfeld(family, degree, n):
    """Orszag's mode of plane Poiseuille flow. The second field is φ″ − φ, and its equation holds φ′ = 0."""
    V = FunctionSpace(IntervalMesh(n, -1, 1), family, degree)
    W, y = MixedSpace(V, V), SpatialCoordinate(V.mesh)[0]
    (phi, w), (v, z) = TrialFunctions(W), TestFunctions(W)
    viscous = (inner(grad(w), grad(v)) + inner(w, v)) / 10_000j
    a = (inner((1 - y**2) * w + 2 * phi, v) + viscous + inner(w + phi, z) + inner(grad(phi), grad(z))) * dx
    values = solved(a, inner(w, v) * dx, DirichletBC(W.sub(0), 0), k=3, target=0.25)
    assert values[values.imag.argmax()] == pytest.approx(0.23752649 + 0.00373967j, abs=1e-8)


@pytest.mark.parametrize(("family", "degree", "n"), [("P", 4, 24), ("P", 2, 3000), ("Legendre", 30, 1)])
@pytest.mark.parametrize(("length", "density"), [(1, 1), (1e-9, 1e-9), (1e9, 1e9)])
def test_advection_and_diffusion(family, degree, n, length, density):
    V, u, v = arguments(IntervalMesh(n, 0, length), family, degree)
    a, m = (u.dx(0) * v.dx(0) + 4 / length * u.dx(0) * v) * dx, density * u * v * dx
    unit, right = 1 / (density * length**2), 4 + (pi * np.arange(1, 9)) ** 2
    values, modes = eigensolve(a, m, DirichletBC(V, 0), 3)
    assert values.dtype == modes[0].values.dtype == float
    assert_allclose(values / unit, right[:3], rtol=1e-7)
    assert modes[0](0.75 * length) / modes[0](0.25 * length) == pytest.approx(np.e)  # exp(2x) sin(πx)
    assert assemble(density * modes[1] ** 2 * dx) == pytest.approx(1)
    for target in (100, 100 + 30j, right[2]):
        values = solved(a, m, DirichletBC(V, 0), 3, target * unit)
        assert values.dtype == float
        assert_allclose(values / unit, right[1:4], rtol=1e-7)


def test_values_that_strong_advection_spoils_are_reported():
    V, u, v = arguments(UnitIntervalMesh(300), "P", 2)
    with pytest.warns(FemliteWarning, match="nearly parallel"):
        eigensolve((u.dx(0) * v.dx(0) + 150 * u.dx(0) * v) * dx, u * v * dx, DirichletBC(V, 0), 4)


@pytest.mark.parametrize(("n", "degree"), [(4, 2), (12, 4)])
@pytest.mark.parametrize("unsymmetric", [False, True])
def test_stokes(n, degree, unsymmetric):
    mesh = UnitSquareMesh(n, n)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", degree), FunctionSpace(mesh, "P", degree - 1))
    (u, p), (v, q), bc = TrialFunctions(W), TestFunctions(W), DirichletBC(W.sub(0), 0)
    a, m = (inner(grad(u), grad(v)) - p * div(v) + (1 if unsymmetric else -1) * q * div(u)) * dx, inner(u, v) * dx
    values, modes = eigensolve(a, m, bc, 1, 50)
    assert values == pytest.approx([52.344691168], rel=1e-6 if n > 4 else 3e-2)
    velocity, pressure = modes[0].split()
    assert_allclose([assemble(velocity**2 * dx), assemble(pressure * dx)], [1, 0], atol=1e-10)
    if n == 4:  # 98 velocities less 24 constraints
        lowest = eigensolve((inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx, m, bc, 74)[0]
        assert_allclose(solved(a, m, bc, 74, 1e3), lowest, rtol=1e-9)
        assert_allclose(solved(a, m, bc, 2, 1e6), lowest[-2:], rtol=1e-9)
        with pytest.raises(FemliteError, match="only 74 eigenvalues"):
            eigensolve(a, m, bc, 75, 50)


@pytest.mark.parametrize("n", [6, 24])
@pytest.mark.parametrize("miss", [0, 1e-13, 1e-9, 1e-5, 1e-2])
def test_a_target_on_or_beside_a_repeated_eigenvalue(n, miss):
    V, u, v = arguments(UnitSquareMesh(n, n))
    a, m = inner(grad(u), grad(v)) * dx, u * v * dx(rule="nodal")
    right = np.sort(np.add.outer(line_values(n), line_values(n)).ravel())
    for target, k in [(right[4] * (1 + miss), 1), (right[4] * (1 + miss), 5), (4 * n**2 * (1 + miss), n - 1)]:
        if miss < 1e-2 or k < n - 1:
            assert_allclose(solved(a, m, DirichletBC(V, 0), k, target), nearest(right, target, k), rtol=1e-11)


@pytest.mark.parametrize("speed", [0, 4, 4j])
@pytest.mark.parametrize("k", [5, 8, 17])
def test_every_copy_is_found(speed, k):
    V = VectorFunctionSpace(UnitIntervalMesh(16), "P", 4, dim=8)
    u, v = TrialFunction(V), TestFunction(V)
    a = (inner(grad(u), grad(v)) + speed * inner(u.dx(0), v)) * dx
    right = np.repeat((speed**2 / 4).real + (pi * np.arange(1, 5)) ** 2, 8)
    assert_allclose(solved(a, inner(u, v) * dx, DirichletBC(V, 0), k, 35), nearest(right, 35, k), rtol=1e-7)


def test_all_eigenvalues_equal():
    _, u, v = arguments(UnitSquareMesh(20, 20))
    for factor, target in [(3, 3), (3, 1), (0, 0), (2j, None)]:
        assert_allclose(solved(factor * inner(u, v) * dx, inner(u, v) * dx, target=target), factor, atol=1e-12)


@pytest.mark.parametrize("n", [8, 200])
def test_a_second_form_that_changes_sign(n):
    V, u, v = arguments(UnitIntervalMesh(n), "P", 2)
    a, m = u.dx(0) * v.dx(0) * dx, (SpatialCoordinate(V.mesh)[0] - 0.4) * u * v * dx
    free = np.flatnonzero(np.abs(V.fields[0].basis.nodes[:, 0] - 0.5) < 0.5)
    right = 1 / scipy.linalg.eigvalsh(*(assemble(form).toarray()[np.ix_(free, free)] for form in (m, a)))
    for target in (None, -900):
        values = solved(a, m, DirichletBC(V, 0), 4, target)
        assert values.dtype == float
        assert_allclose(values, nearest(right, target or 0, 4), rtol=1e-9)


@pytest.mark.parametrize("n", [10, 300])
@pytest.mark.parametrize("rate", [1e-9, 1, 1e9])
def test_a_damped_string_as_a_system_of_first_order(n, rate):
    """λ² + λ + ω² = 0, in a unit of time that gives the velocity any size."""
    V = VectorFunctionSpace(UnitIntervalMesh(n), "P", 1, 2)
    (u, w), (v, z), lumped = TrialFunction(V), TestFunction(V), dx(rule="nodal")
    a, m = (w * v - rate * w * z) * lumped - rate**2 * u.dx(0) * z.dx(0) * dx, (u * v + w * z) * lumped
    first, second, third = np.sqrt(line_values(n)[:3] - 0.25)
    for k, target, right in [
        (4, None, [-second, -first, first, second]),
        (3, None, [-first, first, second]),
        (3, rate * (-0.5 + 1j * second), [first, second, third]),
    ]:
        values = eigensolve(a, m, DirichletBC(V, 0), k, target)[0]
        assert_allclose(values / rate, -0.5 + 1j * np.array(right), rtol=1e-9)
    free = eigensolve(a, m, k=3, zeros=False)[0]  # a free string can also rest anywhere, or glide to a halt
    assert_allclose(free / rate, [-1, -0.5 - 1j * first, -0.5 + 1j * first], rtol=1e-9)


@pytest.mark.parametrize("n", [10, 400])
def test_transport_round_a_ring_has_conjugate_values(n):
    V, u, v = arguments(UnitIntervalMesh(n), "P", 2)
    a = (u.dx(0) * v + 0.1 * u.dx(0) * v.dx(0)) * dx
    values = eigensolve(a, u * v * dx, PeriodicBC(V, "left", "right"), 3)[0]
    assert_allclose(values, [0, 0.4 * pi**2 - 2j * pi, 0.4 * pi**2 + 2j * pi], rtol=(3 / n) ** 4, atol=1e-9)


def test_an_absorbing_end_gives_complex_values():
    """u′(1) = −iu(1) and u(0) = 0, so s cos s + i sin s = 0 with λ = s²."""
    V, u, v = arguments(UnitIntervalMesh(40), "P", 4)
    a, m = inner(grad(u), grad(v)) * dx, inner(u, v) * dx
    roots = np.sqrt(eigensolve(a, m, [DirichletBC(V, 0, "left"), RobinBC(V, 1j, 0, "right")], 4)[0])
    assert_allclose(roots * np.cos(roots) + 1j * np.sin(roots), 0, atol=1e-8)
    assert list(roots.real // pi) == [0, 1, 2, 3]  # one root in each period


@pytest.mark.parametrize("n", [5, 200])
def test_a_penalty_and_a_second_form_that_does_not_see_constants(n):
    V, u, v = arguments(UnitIntervalMesh(n))
    slope, m = u.dx(0) * v.dx(0) * dx, u * v * dx(rule="nodal")
    assert_allclose(eigensolve(slope, m, RobinBC(V, 1e30, 0), 3, 40)[0], line_values(n)[:3], rtol=1e-10)
    assert_allclose(eigensolve(m, slope, k=n, target=0)[0], np.sort(1 / np.append(line_values(n), 4 * n**2)), 1e-8)
    with pytest.raises(FemliteError, match=f"only {n} eigenvalues"):
        eigensolve(m, slope, k=n + 1, target=0)


@pytest.mark.parametrize("n", [3, 10])
@pytest.mark.parametrize("size", [1e-9, 1e6])
def test_a_zero_is_kept_unless_it_is_declined(n, size):
    _, u, v = arguments(RectangleMesh((0, 0), (size, size), n, n), "P", 3)
    a, m, unit = inner(grad(u), grad(v)) * dx, u * v * dx, (pi / size) ** 2
    assert_allclose(solved(a, m, k=4, target=0) / unit, [0, 1, 1, 2], rtol=2e-3, atol=1e-10)
    assert_allclose(solved(a, m, k=4, zeros=False) / unit, [1, 1, 2, 4], rtol=2e-3)


@pytest.mark.parametrize("factor", [1, 1 + 0.1j])
def test_a_kernel_of_hundreds_is_left_out(factor):
    """Only the sum of the two components is stiff."""
    V = VectorFunctionSpace(UnitIntervalMesh(400), "P", 1, 2)
    u, v = TrialFunction(V), TestFunction(V)
    a, m = factor * inner(grad(u[0] + u[1]), grad(v[0] + v[1])) * dx, inner(u, v) * dx(rule="nodal")
    for target in (None, 1, 25):
        assert_allclose(
            solved(a, m, DirichletBC(V, 0), 4, target, zeros=False), 2 * factor * line_values(400)[:4], 1e-9
        )
    assert_allclose(solved(a, m, DirichletBC(V, 0), 4, 1), 0, atol=1e-8)


@pytest.mark.parametrize("n", [2, 6])
def test_bloch_waves_in_an_empty_cell(n):
    V, u, v = arguments(UnitSquareMesh(n, n), "P", 4)
    a, m = inner(grad(u), grad(v)) * dx, inner(u, v) * dx
    bcs = [PeriodicBC(V, "left", "right", factor=np.exp(1j)), PeriodicBC(V, "bottom", "top", factor=np.exp(0.5j))]
    right = [1.25, (2 * pi - 1) ** 2 + 0.25, 1 + (2 * pi - 0.5) ** 2]  # |k + 2πn|²
    for target in (None, 1.25, 20):
        values, modes = eigensolve(a, m, bcs, 3, target)
        assert values.dtype == float
        assert_allclose(values, right, rtol=0.3 / n**8)
        assert modes[0](0.9, 0.6) / modes[0](0.1, 0.2) == pytest.approx(np.exp(1j), rel=1e-5)
