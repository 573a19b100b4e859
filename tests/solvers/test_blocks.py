"""The preconditioners for saddle points and for edge and face elements, by name and as the default."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapes import scrambled

from femlite import *
from femlite.problems.unknowns import Unknowns
from femlite.solvers import automatic
from femlite.solvers.direct import lu


@pytest.fixture
def factorised(monkeypatch):
    """The sizes of the factorised matrices other than coarsest levels, with small solids counting as large."""
    sizes, methods = [], lu._methods

    def spy(matrix, hints, fields):
        if hints is not None:
            sizes.append(matrix.shape[0])
        return methods(matrix, hints, fields)

    monkeypatch.setattr(lu, "_methods", spy)
    monkeypatch.setattr(automatic, "_SMALL_SOLID", 100)
    monkeypatch.setattr(automatic, "_SMALL_SADDLE", 100)
    return sizes


def cube(n):
    return UnitCubeMesh(n, n, n)


def pair(mesh, velocity=("P", 2), pressure=("P", 1)):
    return MixedSpace(VectorFunctionSpace(mesh, *velocity), FunctionSpace(mesh, *pressure))


def stokes(mesh, solver, velocity=("P", 2), pressure=("P", 1), contrast=0, inertia=0, give=0, closed=True):
    W, x = pair(mesh, velocity, pressure), SpatialCoordinate(mesh)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    viscous = 2 * exp(contrast * x[0]) * inner(sym(grad(u)), grad(v)) if contrast or give else inner(grad(u), grad(v))
    a = (viscous + inertia * dot(u, v) - p * div(v) - q * div(u) - give * p * q) * dx
    L = dot(as_vector([sin(3 * x[1]), x[0] ** 2, x[0] * x[1]][: mesh.dim]), v) * dx
    bc = DirichletBC(W.sub(0), (0,) * mesh.dim, None if closed else lambda x: x[0] < 1e-9)
    return solve(a == L, bcs=bc, solver=solver, nullspace="constant" if closed and not give else None)


def maxwell(mesh, solver, family="N1curl", degree=1, alpha=1, beta=1, held=True):
    V, x = FunctionSpace(mesh, family, degree), SpatialCoordinate(mesh)
    u, v, d = TrialFunction(V), TestFunction(V), curl if "curl" in family else div
    L = inner(as_vector([sin(3 * x[1]), x[0] ** 2 + x[1], x[0] * x[1]][: mesh.dim]), v) * dx
    a = (alpha * inner(d(u), d(v)) + beta * inner(u, v)) * dx
    return solve(a == L, bcs=[DirichletBC(V, (0,) * mesh.dim)] * held, solver=solver)


def assert_same(found, expected, rtol=1e-8):
    for field in expected.space.fields:
        own = expected.values[field.unknowns]
        assert_allclose(found.values[field.unknowns], own, rtol=0, atol=rtol * abs(own).max())


FLOWS = {
    "Taylor-Hood": ({}, 45),
    "MINI": ({"velocity": ("P+B", 1)}, 85),
    "variable viscosity": ({"contrast": 7}, 50),
    "a time step": ({"inertia": 1e3}, 50),
    "a short time step": ({"inertia": 1e7}, 85),
    "a short time step with MINI": ({"velocity": ("P+B", 1), "inertia": 1e7}, 40),
    "rubber": ({"give": 1e-5, "closed": False}, 50),
}


@pytest.mark.parametrize("name", FLOWS)
def test_schur_agrees_with_factors_in_iterations_that_stay_bounded(name):
    (options, most), solver = FLOWS[name], solvers.GMRES("schur")
    assert_same(stokes(cube(4), solver, **options), stokes(cube(4), solvers.Direct(), **options))
    coarse = solver.result.iterations
    stokes(cube(8), solver, **options)
    assert solver.result.iterations <= min(most, 1.4 * coarse)


@pytest.mark.parametrize("inertia", [0, 1e5])
def test_schur_over_three_refinements_of_a_square(inertia):
    solver, counts = solvers.GMRES("schur"), []
    for n in (8, 64):
        stokes(UnitSquareMesh(n, n), solver, inertia=inertia)
        counts.append(solver.result.iterations)
    assert counts[1] <= 1.4 * counts[0]


def test_schur_needs_no_more_iterations_in_a_longer_channel():
    solver, counts = solvers.GMRES("schur"), []
    for length in (2, 30):
        stokes(BoxMesh((0, 0, 0), (length, 1, 1), 2 * length, 3, 3), solver)
        counts.append(solver.result.iterations)
    assert counts[1] <= 1.3 * counts[0]


@pytest.mark.parametrize("kind", ["hexahedron", "tetrahedron+prism", "triangle+quadrilateral"])
def test_schur_on_curved_cells_of_any_shape(kind):
    mesh, solver = scrambled(kind, 3, curved=True), solvers.GMRES("schur", max_iterations=70)
    assert_same(stokes(mesh, solver, closed=False), stokes(mesh, solvers.Direct(), closed=False))


@pytest.mark.parametrize("units", [(1, 1, 1, 1), (1e-6, 1e-3, -1, 1), (1e5, 1e21, 1e-9, -1)])
def test_the_default_finds_poiseuille_flow_in_any_units_and_signs(units, factorised):
    length, viscosity, continuity, momentum = units
    W = pair(BoxMesh((0, 0, 0), (length,) * 3, 5, 5, 5))
    (u, p), (v, q), (x, y, _) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(W.mesh) / length
    exact, drop = as_vector([y * (1 - y), 0, 0]), 2 * viscosity / length
    a = (momentum * (viscosity * inner(grad(u), grad(v)) - p * div(v)) - continuity * q * div(u)) * dx
    uh, ph = solve(a == 0, bcs=DirichletBC(W.sub(0), exact), nullspace="constant").split()
    assert_allclose(uh.values, interpolate(exact, uh.space).values, atol=1e-10)
    assert_allclose(ph.values, interpolate(drop * (0.5 - x), ph.space).values, atol=1e-8 * drop)
    assert not factorised


def cavity(reynolds, solver=None):
    W = pair(cube(4))
    w, (v, q), (x, y, z) = Function(W), TestFunctions(W), SpatialCoordinate(W.mesh)
    u, p = split(w)
    F = (inner(grad(u), grad(v)) / reynolds + dot(grad(u) * u, v) - p * div(v) + q * div(u)) * dx
    lid = as_vector([16 * x * (1 - x) * z * (1 - z) * y**8, 0, 0])
    return solve(F == 0, w, DirichletBC(W.sub(0), lid), solver, nullspace="constant")


def test_newton_drives_a_cavity_without_factors(factorised):
    found = cavity(50)
    assert not factorised
    assert_same(found, cavity(50, solvers.Direct()))


def test_a_stalled_iteration_gives_way_to_factors_once_and_for_all(factorised, monkeypatch):
    tries, schur = [], automatic._Attempts._schur
    monkeypatch.setattr(automatic._Attempts, "_schur", lambda self: tries.append(1) or schur(self))
    monkeypatch.setattr(automatic, "_PATIENCE_IN_SOLIDS", 1)
    found = cavity(50)
    assert factorised and len(tries) == 1
    assert_same(found, cavity(50, solvers.Direct()))


@pytest.mark.parametrize("solver", [None, solvers.GMRES("schur")])
def test_a_free_pressure_is_an_error_under_a_balanced_load(solver, factorised):
    with pytest.raises(SingularError):  # the checkerboard
        stokes(scrambled("hexahedron", 6, distorted=False), solver, ("P", 1), ("DG", 0))
    with pytest.raises(SingularError):
        stokes(scrambled("hexahedron", 6, distorted=False), solver, ("P", 1), ("P", 1))
    W = pair(cube(3))
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    with pytest.raises(SingularError, match="nullspace='constant'"):
        solve(a == v[0] * dx, bcs=DirichletBC(W.sub(0), (0, 0, 0)), solver=solver)


ELEMENTS = [("N1curl", 1), ("RT", 1), ("N2curl", 1), ("BDM", 1), ("N1curl", 2), ("RT", 2)]


@pytest.mark.parametrize("kind", ["triangle", "tetrahedron"])
@pytest.mark.parametrize(("family", "degree"), ELEMENTS)
def test_the_maps_give_fields_without_curl_or_divergence_and_linear_fields(kind, family, degree):
    V = FunctionSpace(scrambled(kind, 2), family, degree)
    spaces, d = Unknowns(V, np.arange(V.dim)).hints().auxiliary(), curl if "curl" in family else div
    stiffness = assemble(inner(d(TrialFunction(V)), d(TestFunction(V))) * dx)
    assert abs(stiffness @ spaces.derivative).max() < 1e-12 * abs(stiffness).max()
    assert np.linalg.matrix_rank(spaces.derivative.toarray()) == V.dim - np.linalg.matrix_rank(stiffness.toarray())
    along = as_vector([SpatialCoordinate(V.mesh)[1], 0, 0][: V.mesh.dim])
    assert_allclose(spaces.vectors[0] @ V.mesh.topology.coordinates[1], interpolate(along, V).values, atol=1e-12)


@pytest.mark.parametrize(("family", "degree"), ELEMENTS)
@pytest.mark.parametrize("held", [True, False])
def test_auxiliary_spaces_agree_with_factors_in_iterations_that_stay_bounded(family, degree, held):
    solver, options = solvers.CG("auxiliary-space"), {"family": family, "degree": degree, "held": held}
    mesh = scrambled("tetrahedron", 3, curved=True)
    assert_same(maxwell(mesh, solver, **options), maxwell(mesh, solvers.Direct(), **options))
    coarse = solver.result.iterations
    maxwell(cube(12 if (family, degree) in ELEMENTS[:2] else 6), solver, **options)
    assert solver.result.iterations <= min(30, coarse + 4)


@pytest.mark.parametrize("family", ["N1curl", "RT"])
def test_auxiliary_spaces_in_the_plane(family):
    solver, mesh = solvers.CG("auxiliary-space", max_iterations=20), UnitSquareMesh(48, 48)
    assert_same(maxwell(mesh, solver, family), maxwell(mesh, solvers.Direct(), family))


@pytest.mark.parametrize(("alpha", "inside", "outside"), [(8e5, 6e7, 1e4), (1e-12, 1e-12, 1e-12), (1, 300j, 0.1)])
def test_the_default_takes_conductors_and_eddy_currents(alpha, inside, outside, factorised):
    mesh = cube(6)
    beta = conditional(SpatialCoordinate(mesh)[0] < 0.5, inside, outside)
    found = maxwell(mesh, None, alpha=alpha, beta=beta)
    assert not factorised
    assert_same(found, maxwell(mesh, solvers.Direct(), alpha=alpha, beta=beta))


def test_waves_are_left_to_the_factors(factorised):
    maxwell(cube(4), None, beta=-30)
    assert len(factorised) == 1


@pytest.mark.parametrize("solver", [None, solvers.CG("auxiliary-space")])
def test_a_free_gauge_is_an_error_under_a_balanced_load(solver, factorised):
    V = FunctionSpace(cube(4), "RT", 1)
    with pytest.raises(SingularError):
        solve(div(TrialFunction(V)) * div(TestFunction(V)) * dx == div(TestFunction(V)) * dx, solver=solver)
    # In a gap one cell wide no vertex's gradient is free, but that of the voltage across it is.
    V = FunctionSpace(V.mesh, "N1curl", 1)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    a = (dot(curl(u), curl(v)) + conditional(abs(x[0] - 0.375) < 0.125, 0, 1) * dot(u, v)) * dx
    with pytest.raises(SingularError):
        solve(a == curl(v)[2] * dx, solver=solver)


def test_the_names_say_what_they_need():
    with pytest.raises(SolverError, match="Taylor–Hood"):
        maxwell(cube(2), solvers.GMRES("schur"))
    with pytest.raises(SolverError, match="N1curl"):
        stokes(cube(2), solvers.GMRES("auxiliary-space"))
    with pytest.raises(SolverError, match=r"GMRES\('schur'\)"):
        stokes(cube(2), solvers.CG("schur"))
    with pytest.raises(SolverError, match="waves"):
        maxwell(cube(3), solvers.GMRES("auxiliary-space"), beta=-30)
    for name in ("schur", "auxiliary-space"):
        with pytest.raises(SolverError, match="needs a"):
            solvers.GMRES(name).solve([[2, 1], [1, 0]], [1, 1])
