"""The wavelets as docs/wavelets.md defines them, and what they are for."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh_tridiagonal

from femlite import *

STORED = Path(__file__).parents[1] / "writing" / "wavelets.fem"  # never write it anew


def box(dim, n):
    return UnitIntervalMesh(n) if dim == 1 else UnitSquareMesh(n, n)


def problem(V, ends):
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    periodic = [PeriodicBC(V, *pair) for pair in [("left", "right"), ("bottom", "top")][: V.mesh.dim]]
    bcs = {"held": [DirichletBC(V, x[0])], "free": [], "periodic": periodic}
    bcs["mixed"] = [DirichletBC(V, 1, "left"), *periodic[1:]]
    a = (inner(grad(u), grad(v)) + (ends in ("free", "periodic")) * u * v) * dx
    return a, exp(x[0] * x[V.mesh.dim - 1]) * v * dx, bcs[ends]


@pytest.mark.parametrize(
    ("degree", "taps"),
    [
        (1, [1, -6, 10, -6, 1]),
        (2, [1, -29, 147, -303, 303, -147, 29, -1]),
        (3, [1, -124, 1677, -7904, 18482, -24264, 18482, -7904, 1677, -124, 1]),
    ],
)
def test_inner_wavelets_are_chui_and_wangs(degree, taps):
    V = FunctionSpace(box(1, 16), "Wavelet", degree)
    psi = Function(V, np.eye(V.dim)[8 + 2 * degree])
    splines = interpolate(psi, FunctionSpace(V.mesh, "BSpline", degree)).values[degree : degree + len(taps)]
    assert_allclose(splines / abs(splines[0]), taps, rtol=1e-8)


@pytest.mark.parametrize("degree", [1, 2, 3, 6])
def test_levels_are_orthogonal_and_have_unit_mean_square(degree):
    V = FunctionSpace(IntervalMesh(128, 1, 4), "Wavelet", degree)
    mass = assemble(TrialFunction(V) * TestFunction(V) * dx).toarray() / 3
    assert_allclose(mass.diagonal(), 1, rtol=1e-9)
    for level in range(7):
        assert_allclose(mass[: 2**level + degree, 2**level + degree :], 0, atol=1e-9)


def test_leading_coefficients_are_a_coarser_projection():
    fine = interpolate(lambda x: np.sin(9 * x[0] * x[1]), FunctionSpace(box(2, 8), "Wavelet", 2))
    assert_allclose(project(fine, FunctionSpace(box(2, 4), "Wavelet", 2)).values, fine.values[:36], atol=1e-10)


def test_stored_coefficients_keep_their_meaning():
    """The file has pairs: wavelets with the coefficients cos(k²), and the same function in B-splines."""
    functions = load(STORED)
    assert len(functions) == 14
    for wavelets, splines in zip(functions[::2], functions[1::2], strict=True):
        x = np.random.default_rng(0).random((splines.space.mesh.dim, 200))
        assert_allclose(wavelets.values, np.cos(np.arange(wavelets.space.dim) ** 2))
        assert_allclose(wavelets(*x), splines(*x), atol=1e-7)


@pytest.mark.parametrize("ends", ["held", "free", "periodic", "mixed"])
@pytest.mark.parametrize(("dim", "degree", "sizes"), [(1, 1, (512, 16384)), (1, 3, (256, 4096)), (2, 1, (32, 64))])
def test_jacobi_takes_a_bounded_number_of_steps_to_the_spline_solution(dim, degree, sizes, ends):
    steps, x = [], np.random.default_rng(0).random((dim, 50))
    for n in sizes:
        mesh, cg = box(dim, n), solvers.CG("jacobi")
        a, L, bcs = problem(FunctionSpace(mesh, "Wavelet", degree), ends)
        found = solve(a == L, bcs=bcs, solver=cg)
        steps.append(cg.result.iterations)
        a, L, bcs = problem(FunctionSpace(mesh, "BSpline", degree), ends)
        assert_allclose(found(*x), solve(a == L, bcs=bcs)(*x), atol=1e-6)
    assert steps[1] < 1.4 * steps[0] < 150  # on hats they grow as the number of cells does


@pytest.mark.parametrize("ends", ["held", "free", "periodic", "mixed"])
@pytest.mark.parametrize(("dim", "n"), [(1, 64), (2, 8)])
def test_assembled_system(dim, n, ends):
    a, L, bcs = problem(FunctionSpace(box(dim, n), "Wavelet", 2), ends)
    A, b = assemble_system(a, L, bcs)
    A = A.toarray()
    assert_allclose(np.linalg.solve(A, b), solve(a == L, bcs=bcs).values, atol=1e-10)
    assert np.linalg.cond(A / np.sqrt(np.outer(A.diagonal(), A.diagonal()))) < 100


def test_the_operator_knows_its_diagonal():
    V = FunctionSpace(UnitSquareMesh(32, 16), "Wavelet", 3)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    A = assemble((exp(x[0] * x[1]) * inner(grad(u), grad(v)) + 1j * u * v) * dx + u * v * ds)
    assert_allclose(A.diagonal(), A.toarray().diagonal(), rtol=1e-9)


def test_a_multistep_run_keeps_its_past(tmp_path):
    def stepper(u, start):
        v = TestFunction(u.space)
        F = (Dt(u) * v + u.dx(0) * v.dx(0)) * dx
        return TimeIntegrator(F, u, DirichletBC(u.space, 0), dt=0.01, scheme=schemes.BDF2(), start=start)

    mesh, x = box(1, 16), np.linspace(0, 1, 9)
    initial = sin(pi * SpatialCoordinate(mesh)[0])
    splines, u = (interpolate(initial, FunctionSpace(mesh, family, 2)) for family in ("BSpline", "Wavelet"))
    stepper(splines, 0).run(until=0.1)
    run = stepper(u, 0)
    for _ in range(5):
        run.step()
    save(tmp_path / "u.fem", u)
    for rest in (pickle.loads(pickle.dumps(run)), stepper(load(tmp_path / "u.fem"), 0.05), run):
        assert_allclose(rest.run(until=0.1)(x), splines(x), atol=1e-12)


def test_eigenvalues_and_fluxes():
    V = FunctionSpace(IntervalMesh(64, 0, pi), "Wavelet", 3)
    u, v, bc = TrialFunction(V), TestFunction(V), DirichletBC(V, 0)
    a = u.dx(0) * v.dx(0) * dx
    values, modes = eigensolve(a, u * v * dx, bc, k=2)
    assert_allclose([*values, modes[0](pi / 2)], [1, 4, np.sqrt(2 / np.pi)], rtol=1e-6)
    assert boundary_flux(a == v * dx, solve(a == v * dx, bcs=bc), bc, "left") == pytest.approx(-np.pi / 2)
    with pytest.raises(SpaceError, match="assemble_system"):
        bc.unknowns(V)


def test_other_grids_are_told_the_nearest():
    with pytest.raises(SpaceError, match="nearest dyadic grid has 128 × 8 equal"):
        FunctionSpace(UnitSquareMesh(100, 9), "Wavelet", 1)
    with pytest.raises(SpaceError, match="2 unequal cells"):
        FunctionSpace(GridMesh([0, 1, 3]), "Wavelet", 1)


@pytest.mark.parametrize("family", ["BSpline", "Wavelet"])
def test_too_few_periodic_cells(family):
    with pytest.raises(SpaceError, match="at least 3 cells"):
        PeriodicBC(FunctionSpace(box(1, 2), family, 3), "left", "right")


def test_jacobi_in_a_system_and_with_a_free_constant():
    def solutions(family, solver):
        V = VectorFunctionSpace(box(2, 8), family, 2)
        u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
        steel = 2e11 * (inner(sym(grad(u)), sym(grad(v))) + div(u) * div(v)) * dx
        bent = solve(steel == 1e6 * v[1] * dx, bcs=DirichletBC(V, (0, 0), "left"), solver=solver)
        load = (x[0] * x[1] - 0.25) * (v[0] + v[1]) * dx
        free = solve(inner(grad(u), grad(v)) * dx == load, nullspace="constant", solver=solver)
        return bent(0.7, 0.3), free(0.7, 0.3)

    assert_allclose(solutions("Wavelet", solvers.CG("jacobi")), solutions("BSpline", None), rtol=1e-6)


@pytest.mark.parametrize(("cells", "degree"), [((64,), 6), ((16, 16), 4), ((32, 32), 6), ((8, 8, 8), 3)])
def test_jacobi_on_periodic_wavelets_of_high_degree(cells, degree):
    """Steel at 300 K, in metres."""
    V = FunctionSpace(GridMesh(*(np.linspace(0, 0.01, n + 1) for n in cells)), "Wavelet", degree)
    u, v, wave = TrialFunction(V), TestFunction(V), sin(200 * pi * sum(SpatialCoordinate(V.mesh)))
    bcs = [PeriodicBC(V, *pair) for pair in [("left", "right"), ("bottom", "top"), ("back", "front")][: len(cells)]]
    a = (50 * inner(grad(u), grad(v)) + 1e4 * u * v) * dx
    L = (3e6 + (1e4 + 50 * len(cells) * (200 * pi) ** 2) * wave) * v * dx
    uh = solve(a == L, bcs=bcs, solver=solvers.CG("jacobi"))
    assert errornorm(300 + wave, uh, "Linf") < 10 * (cells[0] - 1.0) ** -(degree + 1) + 1e-8


def test_the_condition_number_of_cubics_levels_off_on_a_square():
    def condition(n):
        A = assemble_system(*problem(FunctionSpace(box(2, n), "Wavelet", 3), "held"))[0]
        scales, vectors, images = A.diagonal() ** -0.5, [np.random.default_rng(0).standard_normal(A.shape[0])], []
        for _ in range(100):  # Lanczos
            vectors[-1] /= np.linalg.norm(vectors[-1])
            images.append(scales * (A @ (scales * vectors[-1])))
            last = np.array(vectors[-2:])
            vectors.append(images[-1] - last @ images[-1] @ last)
        diagonal, beside = (np.einsum("ij,ij->i", vectors[k : 100 + k], images) for k in (0, 1))
        values = eigvalsh_tridiagonal(diagonal, beside[:-1])
        return values[-1] / values[0]

    assert condition(128) < 1.5 * condition(32) < 200  # that of hats grows sixteenfold
