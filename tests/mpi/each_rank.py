"""Tests that every rank of one mpiexec runs, in step. test_launches.py starts them."""

import os
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from shapes import scrambled
from support import arguments, curved_quarter_disk, name_sides, poisson, uneven_interval, unstructured_square

from femlite import *
from femlite.assembly.shared import SharedAssembler
from femlite.parallel.world import RankError
from femlite.solvers import PETSc

WORLD = MPI.COMM_WORLD
RANK, RANKS = WORLD.rank, WORLD.size
MULTIGRID = {"ksp_max_it": 100}  # any say in the method turns off the factorisation of small systems
several = pytest.mark.skipif(RANKS == 1, reason="needs several ranks")


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


def elastic(u, v):
    return (2 * inner(sym(grad(u)), sym(grad(v))) + 3 * div(u) * div(v)) * dx


def every_condition(solver, degree=2):
    mesh = unstructured_square(9)
    mesh.mark_region("core", lambda x: x[0] < 0.3)
    V, u, v = arguments(mesh, "P", degree)
    x = SpatialCoordinate(mesh)
    bcs = [DirichletBC(V, sin(x[1]), "left"), NeumannBC(V, x[0], "top"), RobinBC(V, 2, 1 + x[1], "right")]
    load = exp(x[0]) * v * dx + PointSource(V, [(0.5, 0.5), (0.9, 0.1)], 3)
    return solve(laplace(u, v) + 5 * u * v * dx("core") == load, bcs=bcs, solver=solver)


def linear_elements(solver):
    return every_condition(solver, 1)


def solid(solver):
    V = VectorFunctionSpace(BoxMesh((0, 0, 0), (2, 1, 1), 4, 2, 2), "P", 2)
    u, v = TrialFunction(V), TestFunction(V)
    return solve(elastic(u, v) == v[1] * dx + v[2] * ds("right"), bcs=DirichletBC(V, (0, 0, 0), "left"), solver=solver)


def mixed_solid(solver):
    V = VectorFunctionSpace(scrambled("prism+hexahedron", 3), "P", 1)
    u, v, n = TrialFunction(V), TestFunction(V), FacetNormal(V.mesh)
    a = elastic(u, v) + 0.01 * inner(jump(grad(u)), jump(grad(v))) * dS
    bc = DirichletBC(V, (0, 0, 0), lambda x: near(x[0], 0))
    return solve(a == v[1] * dx + dot(n, v) * ds, bcs=bc, solver=solver)


def mixed_surface(solver):
    return poisson(scrambled("triangle+quadrilateral surface", 5, curved=True), 3, solver=solver)


def closed_surface(solver):
    V, u, v = arguments(SphereMesh((0, 0, 0), 1, 0.5), "P", 2)
    return solve(laplace(u, v) == SpatialCoordinate(V.mesh)[2] * v * dx, solver=solver, nullspace="constant")


def convection(solver):
    V, u, v = arguments(unstructured_square(12))
    return solve(laplace(u, v) + 8 * u.dx(0) * v * dx == v * dx, bcs=DirichletBC(V, 0), solver=solver)


def interval(solver):
    return poisson(uneven_interval(40), 3, g=lambda x: x[0], solver=solver)


def fewer_cells_than_ranks(solver):
    return poisson(curved_quarter_disk(), 3, solver=solver)


def interior_facets(solver):
    mesh = unstructured_square(6)
    V, u, v = arguments(mesh, "P", 2)
    n = FacetNormal(mesh)
    a = laplace(u, v) + 0.01 * jump(grad(u), n) * jump(grad(v), n) * dS
    return solve(a == avg(v) * dS, bcs=DirichletBC(V, 0), solver=solver)


def periodic_without_mean(solver):
    mesh = name_sides(UnitSquareMesh(8, 8))
    V, u, v = arguments(mesh, "P", 2)
    x = SpatialCoordinate(mesh)
    bcs = [PeriodicBC(V, "left", "right"), PeriodicBC(V, "bottom", "top")]
    load = sin(2 * pi * x[0]) * cos(2 * pi * x[1]) * v * dx
    return solve(laplace(u, v) + u.dx(0) * v * dx == load, bcs=bcs, solver=solver, nullspace="constant")


def pure_neumann(solver):
    V, u, v = arguments(unstructured_square(8))
    return solve(laplace(u, v) == v * dx, bcs=NeumannBC(V, -1, "top"), solver=solver, nullspace="constant")


def body_on_rollers(solver):
    V = VectorFunctionSpace(unstructured_square(8), "P", 2)
    bcs = [DirichletBC(V.sub(0), 0.1, "left"), DirichletBC(V.sub(1), 0, "bottom"), NeumannBC(V, (1, 2), "right")]
    u, v = TrialFunction(V), TestFunction(V)
    return solve(elastic(u, v) == v[1] * dx, bcs=bcs, solver=solver)


def projection(solver):
    return project(lambda x: np.sin(3 * x[0]), FunctionSpace(unstructured_square(6), "P", 2), solver=solver)


def newton(solver):
    V, _, v = arguments(unstructured_square(8), "P", 2)
    u = Function(V)
    F = (1 + u**2) * inner(grad(u), grad(v)) * dx - 10 * v * dx
    return solve(F == 0, u, [DirichletBC(V, 1, "left"), RobinBC(V, 1, 0, "top")], solver)


def newton_without_mean(solver):
    V, _, v = arguments(unstructured_square(6))
    u = Function(V)
    F = (1 + inner(grad(u), grad(u))) * inner(grad(u), grad(v)) * dx - v * dx + v * ds("top")
    return solve(F == 0, u, solver=solver, nullspace="constant")


def newton_for_a_vector(solver):
    V = VectorFunctionSpace(unstructured_square(6), "P", 1)
    u, v = Function(V), TestFunction(V)
    return solve(elastic(u, v) + dot(u, u) * dot(u, v) * dx - 5 * v[0] * dx == 0, u, DirichletBC(V, (0, 1)), solver)


def newton_past_a_nan(solver):
    """The first full step makes the logarithm undefined, on some ranks only."""
    V, _, v = arguments(unstructured_square(6))
    u, x = interpolate(1, V), SpatialCoordinate(V.mesh)
    return solve(0.01 * laplace(u, v) + (ln(u) + 3 * x[0] * x[1]) * v * dx == 0, u, solver=solver)


def heat(solver, scheme=None, conductivity=lambda u, t: 1, **options):
    V, _, v = arguments(name_sides(UnitSquareMesh(6, 6)), "P", 2)
    t, u = Time(), interpolate(lambda x: np.sin(2 * np.pi * x[0]), V)
    F = Dt(u) * v * dx + conductivity(u, t) * inner(grad(u), grad(v)) * dx - cos(t) * v * dx
    bcs = [DirichletBC(V, t, "bottom"), RobinBC(V, 1, t, "top"), PeriodicBC(V, "left", "right")]
    return TimeIntegrator(F, u, bcs, dt=0.02, scheme=scheme, solver=solver, **options).run(until=0.07)


def crank_nicolson(solver):
    return heat(solver, schemes.CrankNicolson())


def varying_in_time(solver):
    return heat(solver, schemes.Theta(0.7), lambda u, t: 1 + t)


def nonlinear_in_time(solver):
    return heat(solver, schemes.CrankNicolson(), lambda u, t: 1 + u**2)


def controlled_steps(solver):
    return heat(solver, tolerance=0.1)


def time_that_one_rank_reads(solver):
    V, _, v = arguments(unstructured_square(6))
    t, u = Time(0.5), Function(V)
    F = Dt(u) * v * dx + laplace(u, v)
    corner = NeumannBC(V, lambda x: float(t) + 0 * x[0], lambda x: x[0] + x[1] < 0.4)
    TimeIntegrator(F, u, corner, dt=0.1, solver=solver).run(until=0.8)
    assert float(t) == 0.8
    return u


def elastic_waves(solver):
    V = VectorFunctionSpace(unstructured_square(5), "P", 1)
    u, v = Function(V), TestFunction(V)
    F = dot(Dt(u, 2), v) * dx + elastic(u, v) - v[1] * dx
    bc = DirichletBC(V, (0, 0), "left")
    return TimeIntegrator(F, u, bc, dt=0.1, scheme=schemes.CrankNicolson(), solver=solver).run(until=0.3)


def adaptive(solver):
    V, u, v = arguments(unstructured_square(4))
    return solve_adaptive(laplace(u, v) == v * dx, bcs=DirichletBC(V, 0), solver=solver, rtol=0.3).solution


PROBLEMS = [
    *(every_condition, linear_elements, convection, interval, fewer_cells_than_ranks, interior_facets),
    *(periodic_without_mean, pure_neumann, body_on_rollers, solid, projection, adaptive),
    *(mixed_solid, mixed_surface, closed_surface),
    *(newton, newton_without_mean, newton_for_a_vector, newton_past_a_nan),
    *(heat, crank_nicolson, varying_in_time, nonlinear_in_time, controlled_steps),
    *(time_that_one_rank_reads, elastic_waves),
]


def assert_agree(found, expected):
    assert_allclose(found.values, expected.values, rtol=0, atol=1e-9 * np.abs(expected.values).max())
    assert np.array_equal(found.values, WORLD.bcast(found.values))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_equals_the_serial_solution(problem):
    expected = problem(solvers.Direct())
    for options in (None, MULTIGRID):
        assert_agree(problem(PETSc(options)), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "cg", "pc_type": "gamg"},
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        {"pc_type": "cholesky"},
        {"ksp_rtol": 1e-12, "ksp_monitor": None, "ksp_converged_reason": True},
        {"-ksp_type": "bcgs", "pc_type": "bjacobi", "sub_pc_type": "ilu", "sub_pc_factor_levels": 1},
        {"pc_type": "jacobi", "ksp_rtol": 1e-12, "ksp_monitor": False, "ksp_cg_single_reduction": True},
    ],
)
def test_options(options):
    assert_agree(every_condition(PETSc(options)), every_condition(None))


def test_a_loose_tolerance_saves_iterations():
    loose, tight = PETSc({"pc_type": "jacobi", "ksp_rtol": 1e-3}), PETSc({"pc_type": "jacobi"})
    every_condition(loose), every_condition(tight)
    assert 0 < loose.result.iterations < tight.result.iterations
    assert (tight.rank, tight.ranks) == (RANK, RANKS)


def test_large_problems_get_multigrid():
    mesh, solver = name_sides(UnitSquareMesh(52, 52)), PETSc()
    exact = interpolate(lambda x: x[0] ** 2 + x[0] * x[1], FunctionSpace(mesh, "P", 2))
    assert_agree(poisson(mesh, 2, -2, exact, solver=solver), exact)
    assert 3 < solver.result.iterations < 25

    V = VectorFunctionSpace(mesh.refine(), "P", 1)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    bcs = [DirichletBC(V.sub(0), 0, "left"), DirichletBC(V.sub(1), 0, "bottom")]
    stretched = solve(elastic(u, v) == 16 * v[0] * ds("right"), bcs=bcs, solver=solver)
    assert_agree(stretched, interpolate(as_vector([5 * x[0], -3 * x[1]]), V))
    assert 3 < solver.result.iterations < 50


def test_a_factorisation_takes_over_from_multigrid():
    V, u, v = arguments(UnitSquareMesh(104, 104))
    equation, bc = laplace(u, v) - 3000 * u * v * dx == v * dx, DirichletBC(V, 0)
    assert_agree(solve(equation, bcs=bc, solver=PETSc()), solve(equation, bcs=bc, solver=solvers.Direct()))


@pytest.mark.parametrize("scale", [0, 1e-200, 1e200])
def test_any_scale_of_the_load(scale):
    mesh = unstructured_square(6)
    found = poisson(mesh, f=Constant(scale), solver=PETSc(MULTIGRID))
    assert_allclose(found.values, scale * poisson(mesh).values, rtol=1e-9)


def test_a_penalty_does_not_hide_the_other_rows():
    V, u, v = arguments(unstructured_square(12))
    equation, bc = laplace(u, v) == v * dx, RobinBC(V, 1e16, 1)
    for options in (None, MULTIGRID):
        assert_agree(solve(equation, bcs=bc, solver=PETSc(options)), solve(equation, bcs=bc))


@pytest.mark.parametrize("options", [{}, MULTIGRID])
def test_neither_a_large_field_nor_an_offset_hides_a_small_one(options):
    V = VectorFunctionSpace(unstructured_square(20), "P", 1)
    u, v, bc = TrialFunction(V), TestFunction(V), DirichletBC(V, (1e6, 0))
    found = solve(laplace(u, v) == (0.01 * v[0] + 1e-20 * v[1]) * dx, bcs=bc, solver=PETSc(options))
    plain = poisson(V.mesh).values
    assert_allclose(found.values[V.fields[0].unknowns] - 1e6, 0.01 * plain, rtol=0, atol=1e-9)
    assert_allclose(1e20 * found.values[V.fields[1].unknowns], plain, rtol=0, atol=1e-8)


def test_a_rank_assembles_and_holds_only_its_share():
    V, u, v = arguments(UnitSquareMesh(32, 32), "P", 2)
    seen = []

    def k(x):
        seen.append(x[0].size)
        return 1 + x[0]

    a = Expression(k) * u * v * dx
    seen.clear()
    part = SharedAssembler(a).assemble().part
    mine = sum(seen)
    solve(a == v * dx, solver=PETSc())
    assert not V.fields[0].basis._patterns
    seen.clear()
    whole = assemble(a)
    assert part.nnz < 1.05 * whole.nnz / RANKS
    assert mine < 1.05 * sum(seen) / RANKS
    assert abs(WORLD.allreduce(part) - whole).max() < 1e-16


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"pc_type": "none", "ksp_max_it": 2}, ConvergenceError, "DIVERGED_.* after 2 iterations"),
        ({"ksp_type": "preonly", "pc_type": "jacobi"}, ConvergenceError, "has not solved the system"),
        ({"ksp_rtoll": 1e-14}, ValueError, "did not use the option 'ksp_rtoll'"),
        ({"pc_type": "jacobi", "pc_gamg_threshold": 0.1}, ValueError, "did not use the option 'pc_gamg_threshold'"),
        ({"pc_type": "gamgg"}, ValueError, "gamgg"),
        ({"ksp_rtol": "small"}, ValueError, "small"),
        ({"pc_type": "lu", "pc_factor_mat_solver_type": "mumbs"}, SolverError, "mumbs"),
    ],
)
def test_bad_options(options, kind, message):
    with pytest.raises(kind, match=message) as caught:
        every_condition(PETSc(options))
    assert isinstance(caught.value, FemliteError)


@several
def test_a_serial_preconditioner():
    with pytest.raises(SolverError, match="ILU and ICC are serial"):
        every_condition(PETSc({"pc_type": "ilu"}))


@pytest.mark.parametrize("options", [None, MULTIGRID])
def test_singular_systems(options):
    solver, square = PETSc(options), unstructured_square(6)
    V, u, v = arguments(square)
    with pytest.raises(SingularError, match="no condition fixes the constant"):
        solve(laplace(u, v) == Constant(0) * v * dx, solver=solver)
    with pytest.raises(ValueError, match="nonzero mean"):
        solve(laplace(u, v) == v * dx, solver=solver, nullspace="constant")

    shifted = square.cells + len(square.points)
    V, u, v = arguments(Mesh(np.vstack([square.points, square.points + 2]), np.vstack([square.cells, shifted])))
    with pytest.raises(SingularError, match="floats"):
        solve(laplace(u, v) == Constant(0) * v * dx, bcs=DirichletBC(V, 1, lambda x: x[0] < 1.5), solver=solver)

    V = VectorFunctionSpace(square, "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    bcs = [DirichletBC(V.sub(0), 0, "bottom"), DirichletBC(V.sub(1), 0, "left")]
    with pytest.raises(SingularError, match="rigid"):
        solve(elastic(u, v) == v[0] * dx, bcs=bcs, solver=solver)


def test_a_zero_pivot():
    V, u, v = arguments(UnitIntervalMesh(8))  # a skew matrix of odd size
    with pytest.raises(SingularError):
        solve(u.dx(0) * v * dx == v * dx, bcs=DirichletBC(V, 0), solver=PETSc())


def test_resonance():
    V, u, v = arguments(UnitIntervalMesh(8))
    eigenvalue = 6 * 64 * (1 - np.cos(np.pi / 8)) / (2 + np.cos(np.pi / 8))
    with pytest.raises(SingularError):
        solve(laplace(u, v) - eigenvalue * u * v * dx == v * dx, bcs=DirichletBC(V, 0), solver=PETSc())


def test_the_rest_says_that_it_is_serial():
    mesh, solver = UnitSquareMesh(4, 4), PETSc()
    V, u, v = arguments(mesh)
    w, pair = Function(V), Function(VectorFunctionSpace(mesh, "P", 1))
    F, z = Dt(w) * v * dx + laplace(w, v), TestFunction(pair.space)
    algebraic = (Dt(pair[0]) * z[0] + dot(pair, z)) * dx
    others = schemes.ForwardEuler(), schemes.Theta(0.3), schemes.RK4(), schemes.BDF2()
    for attempt in [
        lambda: project(1, FunctionSpace(mesh, "DG", 1), solver=solver),
        lambda: project(1, FunctionSpace(UnitIntervalMesh(1), "Legendre", 8), solver=solver),
        lambda: project((1, 1), MixedSpace(FunctionSpace(mesh, "P", 2), V), solver=solver),
        lambda: solve(1j * inner(u, v) * dx == inner(1, v) * dx, solver=solver),
        lambda: poisson(mesh, g=1j, solver=solver),
        lambda: solve(u * v * dx == PointSource(V, (0.5, 0.5), 1j), solver=solver),
        lambda: solver.solve(np.eye(2), [1, 1]),
        lambda: TimeIntegrator(Dt(w, 2) * v * dx + laplace(w, v), w, dt=1, solver=solver),
        lambda: TimeIntegrator(algebraic, pair, dt=1, scheme=schemes.CrankNicolson(), solver=solver),
        lambda: TimeIntegrator(F, w, dt=1, solver=solver).amplification(),
        lambda: TimeIntegrator.from_matrices(None, np.eye(2), None, [1, 1], dt=1, solver=solver),
        *(lambda scheme=scheme: TimeIntegrator(F, w, dt=1, scheme=scheme, solver=solver) for scheme in others),
    ]:
        with pytest.raises(FemliteError, match="is serial"):
            attempt()


def test_an_error_in_the_cells_of_one_rank_is_raised_on_all():
    mesh = UnitSquareMesh(8, 8)
    x = SpatialCoordinate(mesh)
    with pytest.raises(ValueError, match="NaN"):
        poisson(mesh, f=sqrt(1.8 - x[0] - x[1]), solver=PETSc())

    def source(x):
        if (x[0] + x[1] > 1.9).any():
            raise KeyError("no data for this corner")
        return x[0]

    with pytest.raises(Exception, match="no data for this corner"):
        poisson(mesh, f=Expression(source), solver=PETSc())


@several
def test_data_that_differ_between_ranks():
    V, _, v = arguments(UnitSquareMesh(4, 4))
    u = Function(V, np.random.default_rng(RANK).random(V.dim))
    for attempt in [
        lambda: project(u, V, solver=PETSc()),
        lambda: TimeIntegrator(Dt(u) * v * dx + laplace(u, v), u, dt=1, solver=PETSc()).step(),
        lambda: poisson(V.mesh, g=1 + RANK, solver=PETSc()),
        lambda: poisson(V.mesh, f=Constant((-1) ** RANK), solver=PETSc()),
    ]:
        with pytest.raises(RankError, match="different data"):
            attempt()
    with pytest.raises(RankError, match="parted ways"):
        poisson(UnitSquareMesh(4, 4 + RANK), solver=PETSc())


def test_files_are_written_once_and_can_be_read_at_once(monkeypatch):
    written, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda old, new: written.append(new.name) or replace(old, new))
    u = poisson(UnitSquareMesh(4, 4), solver=PETSc())
    save("u.femlite", u)
    assert np.array_equal(load("u.femlite").values, u.values)
    write("u.xdmf", u)
    assert len(read_mesh("u.xdmf").cells) == 32
    for time in (0, 1):
        TimeSeries("u.pvd", append=True).write(u, time)
    assert Path("u.pvd").read_text().count("<DataSet") == 2
    everywhere = WORLD.allreduce(written)
    assert [everywhere.count(name) for name in ("u.femlite", "u.xdmf", "u.h5", "000001.vtu")] == [1] * 4

    write(f"own{RANK}.vtu", u)
    assert len(list(Path().glob("own*.vtu"))) == RANKS
    with pytest.raises(OSError, match="Cannot write"):
        write("u.pvd/inside.vtu", u)
