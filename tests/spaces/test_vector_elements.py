"""The elements of H(div) and H(curl) at work. Their continuity, rates and diagram are in the conformance suite."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from shapes import scrambled
from support import curved_quarter_disk, unstructured_square

from femlite import *
from femlite.reference.cells import TETRAHEDRON, TRIANGLE
from femlite.spaces.families import FAMILIES as TABLE

TURN = np.array([[0, 1], [-1, 0]])
FAMILIES = ["RT", "BDM", "N1curl", "N2curl"]


@pytest.mark.parametrize("mesh", [unstructured_square(4), curved_quarter_disk().refine()])
@pytest.mark.parametrize(("family", "turn"), [("RT", np.eye(2)), ("N1curl", TURN)])
def test_one_part_is_continuous_and_the_divergence_theorem_holds(mesh, family, turn):
    V, n = FunctionSpace(mesh, family, 1), FacetNormal(mesh)
    w = as_matrix(turn) * Function(V, np.cos(np.arange(V.dim) ** 2))
    assert assemble(jump(w, n) ** 2 * dS) < 1e-26 < 1 < assemble(jump(w) ** 2 * dS)
    assert assemble(div(w) * dx(degree=12)) == pytest.approx(assemble(dot(w, n) * ds), abs=1e-12)


@pytest.mark.parametrize(
    ("family", "exact"), [("RT", lambda x: (1 + x[0], x[1])), ("N1curl", lambda x: (2 - x[1], x[0]))]
)
def test_members_are_reproduced(family, exact):
    V = FunctionSpace(unstructured_square(4), family, 1)
    for w in interpolate(exact, V), project(exact, V), project(exact, V, DirichletBC(V, exact)):
        assert_allclose(w(0.3, 0.4), exact([0.3, 0.4]), atol=1e-12)
        assert_allclose(w.vertex_values().T, exact(V.mesh.points.T), atol=1e-12)
        assert errornorm(exact, w, "H1") < 1e-11


def test_darcy_flow_keeps_the_mass_of_each_cell():
    errors = []
    for n in (8, 16):
        mesh = unstructured_square(n)
        W = MixedSpace(FunctionSpace(mesh, "RT", 1), Q := FunctionSpace(mesh, "DG", 0))
        (u, p), (v, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
        exact = sin(pi * x) * sin(pi * y)
        source = project(-div(grad(exact)), Q)
        a, bc = (inner(u, v) - p * div(v) - q * div(u)) * dx, DirichletBC(W.sub(0), -grad(exact), "left")
        flow, pressure = solve(a == -source * q * dx, bcs=bc).split()
        assert assemble((div(flow) - source) ** 2 * dx) < 1e-20
        errors.append([errornorm(-grad(exact), flow), errornorm(exact, pressure)])
    assert np.log2(np.divide(*errors)).min() > 0.9


def test_maxwells_modes_in_a_square():
    V = FunctionSpace(RectangleMesh((0, 0), (pi, pi), 8, 8), "N1curl", 1)
    u, v = TrialFunction(V), TestFunction(V)
    a, m, bc = curl(u) * curl(v) * dx, inner(u, v) * dx, DirichletBC(V, 0)
    values = eigensolve(a, m, bc, k=49 + 5, zeros=True)[0]
    assert_allclose(values, [0] * 49 + [1, 1, 2, 4, 4], rtol=0.02, atol=1e-9)  # one gradient for each inner vertex
    for target in (None, 0.1, values[50]):
        assert_allclose(eigensolve(a, m, bc, 5, target)[0], values[49:], rtol=1e-11)
    with pytest.raises(FemliteError, match="only 127 eigenvalues that are not zero"):
        eigensolve(a, m, bc, k=128)


def test_maxwells_modes_beside_tiny_cells_are_right_or_refused():
    def lowest(smallest):
        corners = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
        V = FunctionSpace(PolygonMesh(corners, h=lambda x: np.minimum(smallest + 0.4 * np.hypot(*x), 0.1)), "N1curl", 1)
        u, v = TrialFunction(V), TestFunction(V)
        return eigensolve(curl(u) * curl(v) * dx, inner(u, v) * dx, DirichletBC(V, 0), k=5)[0]

    assert_allclose(lowest(1e-5), [1.47562182, 3.53403137, pi**2, pi**2, 11.3894794], rtol=5e-3)  # Dauge's values
    with pytest.raises(FemliteError, match="cannot be told from the others"):
        lowest(1e-7)


def test_a_waveguide_has_an_indefinite_second_form_and_a_kernel():
    """λ = −β² is the squared cut-off less k². The guide is π by π/2 micrometres."""
    mesh, k2 = RectangleMesh((0, 0), (pi * 1e-6, pi / 2 * 1e-6), 24, 12), 6e12
    W = MixedSpace(FunctionSpace(mesh, "N1curl", 1), FunctionSpace(mesh, "P", 1))
    (e, z), (v, w) = TrialFunctions(W), TestFunctions(W)
    a, m = (curl(e) * curl(v) - k2 * inner(e, v)) * dx, (inner(e + grad(z), v + grad(w)) - k2 * z * w) * dx
    values = eigensolve(a, m, [DirichletBC(W.sub(i), 0) for i in range(2)], target=-k2)[0]
    assert_allclose((values + k2) / 1e12, [1, 4, 4, 5, 5, 8], rtol=0.01)


def derivative_of(family):
    return div if family in ("RT", "BDM") else curl


@pytest.mark.parametrize(
    ("family", "degree", "theirs"),
    [
        ("RT", 1, "TriRT1"),
        ("RT", 2, "TriRT2"),
        ("BDM", 1, "TriBDM1"),
        ("N1curl", 1, "TriN1"),
        ("N1curl", 2, "TriN2"),
        ("RT", 1, "TetRT1"),
        ("N1curl", 1, "TetN1"),
    ],
)
def test_the_matrices_have_the_spectrum_of_scikit_fem(family, degree, theirs):
    skfem = pytest.importorskip("skfem")
    mesh, d = scrambled("triangle" if "Tri" in theirs else "tetrahedron", 2), derivative_of(family)
    u, v = TrialFunction(V := FunctionSpace(mesh, family, degree)), TestFunction(V)
    ours = [assemble(form * dx).toarray() for form in (inner(d(u), d(v)), inner(u, v))]
    other = getattr(skfem, f"Mesh{theirs[:3]}")(np.array(mesh.points.T, order="C"), np.sort(mesh.cells).T.copy())
    basis = skfem.Basis(other, getattr(skfem, f"Element{theirs}")(), intorder=4)

    def matrix(part):
        return skfem.BilinearForm(lambda u, v, w: (part(u) * part(v)).reshape(-1, *w.x.shape[1:]).sum(0)).assemble(
            basis
        )

    expected = eigh(matrix(lambda u: getattr(u, d.__name__)).toarray(), matrix(np.array).toarray())[0]
    assert_allclose(eigh(*ours)[0], expected, atol=1e-11 * expected.max())


@pytest.mark.parametrize(("family", "dim", "degree"), [*((family, 2, 8) for family in FAMILIES), ("N1curl", 3, 5)])
def test_high_degrees_keep_their_digits(family, dim, degree):
    V = FunctionSpace(Mesh(np.eye(dim + 1)[:, 1:], [range(dim + 1)]), family, degree)
    mass = assemble(inner(TrialFunction(V), TestFunction(V)) * dx).toarray()
    assert np.linalg.cond(mass / np.sqrt(np.outer(mass.diagonal(), mass.diagonal()))) < 1000
    x = SpatialCoordinate(V.mesh)
    exact = as_vector([(x[i] - x[i - 1]) ** (degree - 1) for i in range(dim)])
    assert errornorm(exact, project(exact, V)) < 1e-13


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("cell", "highest"), [(TRIANGLE, 8), (TETRAHEDRON, 4)])
def test_no_row_of_the_stiffness_is_mere_rounding(family, cell, highest):
    for degree in range(1, highest + 1):
        element, axes = TABLE[family].definition(cell, degree), range(cell.dim)
        slopes = np.array([[element.tabulate(cell.rule(2 * degree).points, (a,), i) for a in axes] for i in axes])
        d = np.trace(slopes) if derivative_of(family) is div else slopes - slopes.swapaxes(0, 1)
        sizes = [np.linalg.norm(table.reshape(-1, element.size), axis=0) for table in (d, slopes)]
        assert (sizes[0] > 0.01 * sizes[1]).all()


@pytest.mark.parametrize(
    ("mesh", "family", "degree", "expected", "rtol"),
    [
        (lambda: RectangleMesh((0, 0), (pi, pi), 3, 3), "N1curl", 5, [1, 1, 2, 4, 4, 5, 5, 8], 1e-5),
        (lambda: RectangleMesh((0, 0), (pi, pi), 4, 4), "N2curl", 4, [1, 1, 2, 4, 4, 5, 5, 8], 1e-3),
        (lambda: BoxMesh((0, 0, 0), (pi, pi, pi), 2, 2, 2), "N1curl", 3, [2, 2, 2, 3, 3, 5], 1e-2),
    ],
)
def test_cavities(mesh, family, degree, expected, rtol):
    u, v = TrialFunction(V := FunctionSpace(mesh(), family, degree)), TestFunction(V)
    values = eigensolve(inner(curl(u), curl(v)) * dx, inner(u, v) * dx, DirichletBC(V, 0), k=len(expected))[0]
    assert_allclose(values, expected, rtol=rtol)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_dirichlet_condition_holds_one_part_on_a_curved_solid(family):
    mesh = scrambled("tetrahedron", 2, curved=True)
    V, n, g = FunctionSpace(mesh, family, 2 + (family == "RT")), FacetNormal(mesh), as_vector([1, 2, 3])
    miss = project((0, 0, 0), V, DirichletBC(V, g)) - g
    held, free = (dot(miss, n), cross(miss, n))[:: 1 if derivative_of(family) is div else -1]
    assert assemble(held**2 * ds) < 1e-20 < 1 < assemble(free**2 * ds)


@pytest.mark.parametrize("factor", [1, -1, 1j])
@pytest.mark.parametrize(("family", "degree"), [("RT", 3), ("BDM", 2), ("N1curl", 3), ("N2curl", 2)])
def test_periodic_faces_that_are_numbered_differently(family, degree, factor):
    box = BoxMesh((0, 0, 0), (1, 1, 1), 2, 2, 1)
    turn = np.linalg.qr(np.cos(np.arange(9) ** 2).reshape(3, 3))[0]
    mesh = Mesh(box.points @ turn, box.cells)  # so that the numbering does not follow the sides
    V = FunctionSpace(mesh, family, degree)
    sides = [[lambda x, a=a, end=end: abs(a @ x - end) < 1e-9 for end in (0, 1)] for a in turn]
    w = project(Function(V, np.cos(np.arange(V.dim) ** 2)), V, [PeriodicBC(V, *pair, factor) for pair in sides])
    for axis, normal in enumerate(turn):
        points = np.random.default_rng(0).random((20, 3)) * (np.arange(3) != axis) @ turn
        kept = np.outer(normal, normal) if derivative_of(family) is div else np.eye(3) - np.outer(normal, normal)
        first = w(*points.T) @ kept
        assert np.abs(first).max() > 1
        assert_allclose(w(*(points + normal).T) @ kept, factor * first, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_modes_of_a_torus(family):
    """Too many ties would raise them, and too few would add some."""
    mesh = scrambled("triangle", 4, distorted=False)
    u, v, d = TrialFunction(V := FunctionSpace(mesh, family, 4)), TestFunction(V), derivative_of(family)
    bcs = [PeriodicBC(V, lambda x, a=a: x[a] == 0, lambda x, a=a: x[a] == 1) for a in (0, 1)]
    values = eigensolve(d(u) * d(v) * dx, inner(u, v) * dx, bcs, k=8)[0]
    assert_allclose(values / (2 * pi) ** 2, [1, 1, 1, 1, 2, 2, 2, 2], rtol=2e-3)


def test_mixed_poisson_on_a_periodic_surface():
    """The surface is a rolled-up square, in which p = cos(2πy) solves −Δp = 4π²p."""
    mesh = scrambled("triangle surface", 6, curved=True, distorted=False)
    W = MixedSpace(FunctionSpace(mesh, "RT", 3), FunctionSpace(mesh, "DG", 2))
    (u, p), (v, q), exact = TrialFunctions(W), TestFunctions(W), cos(2 * pi * SpatialCoordinate(mesh)[1] + 1)
    ends = PeriodicBC(W.sub(0), lambda x: x[1] == 0, lambda x: x[1] == 1)
    walls = DirichletBC(W.sub(0), 0, lambda x: (x[0] < 1e-9) | (x[0] > np.sin(1) - 1e-9))
    a, L = (inner(u, v) - p * div(v) - q * div(u)) * dx, -4 * pi**2 * exact * q * dx
    assert errornorm(exact, solve(a == L, bcs=[ends, walls], nullspace="constant").split()[1]) < 5e-3


def test_a_microwave_steps_in_time_in_si_units_and_pickles():
    size, eps, mu = 1e-3, 8.854e-12, 4e-7 * pi
    mesh = RectangleMesh((0, 0), (size, size), 4, 4)
    W = MixedSpace(FunctionSpace(mesh, "N1curl", 3), FunctionSpace(mesh, "DG", 2))
    mode, half_period = sin(pi * SpatialCoordinate(mesh)[0] / size), size * np.sqrt(eps * mu)
    w, wall = pickle.loads(pickle.dumps((interpolate(as_vector([0, mode, 0]), W), DirichletBC(W.sub(0), 0))))
    (E, H), (v, q) = split(w), TestFunctions(w.space)
    F = (eps * inner(Dt(E), v) - H * curl(v) + (mu * Dt(H) + curl(E)) * q) * dx
    TimeIntegrator(F, w, bcs=wall, dt=half_period / 50, scheme=schemes.CrankNicolson()).run(until=half_period)
    assert_allclose(w(0.4 * size, 0.3 * size)[:2], [0, -np.sin(0.4 * pi)], atol=2e-3)


def test_a_closed_darcy_problem_has_a_free_pressure():
    mesh = RectangleMesh((0, 0), (1e3, 1e3), 4, 4)
    W = MixedSpace(FunctionSpace(mesh, "BDM", 1), FunctionSpace(mesh, "DG", 0))
    (u, p), (v, q), bc = TrialFunctions(W), TestFunctions(W), DirichletBC(W.sub(0), (1e-6, 0))
    equation = (1e11 * inner(u, v) - p * div(v) - q * div(u)) * dx == Constant(0) * q * dx
    with pytest.raises(FemliteError, match="nullspace='constant'"):
        solve(equation, bcs=bc)
    pressure = solve(equation, bcs=bc, nullspace="constant").split()[1]
    assert_allclose(pressure.values, 1e5 * (500 - mesh.points[mesh.cells, 0].mean(axis=1)), rtol=1e-10)


def test_what_cannot_be_done_is_refused():
    for mesh in UnitIntervalMesh(2), scrambled("quadrilateral", 2), scrambled("tetrahedron+prism", 2):
        with pytest.raises(SpaceError, match=r"needs triangles or tetrahedra.*'P', 'DG'"):
            FunctionSpace(mesh, "RT", 1)
    with pytest.raises(SpaceError, match="vectors already"):
        VectorFunctionSpace(UnitSquareMesh(1, 1), "RT", 1)
    with pytest.raises(FemliteError, match="at least 1"):
        FunctionSpace(UnitSquareMesh(1, 1), "RT", 0)
    t, s = np.repeat(np.arange(9) * 2 * pi / 9, 2), np.tile([-0.3, 0.3], 9)
    points = np.transpose([(1 + s * np.cos(t / 2)) * np.cos(t), (1 + s * np.cos(t / 2)) * np.sin(t), s * np.sin(t / 2)])
    path = [*range(18), 1, 0]
    strip = Mesh(points, [path[k : k + 3] for k in range(18)], "triangle")
    assert FunctionSpace(strip, "N1curl", 1).dim == 36
    with pytest.raises(SpaceError, match="Möbius"):
        FunctionSpace(strip, "RT", 1)


def test_a_flux_on_a_region_and_one_that_is_held_there():
    mesh = scrambled("triangle", 4, distorted=False)
    mesh.mark_region("rock", lambda x: x[0] < 0.5 + 1e-9)
    x = SpatialCoordinate(mesh)
    V, exact = FunctionSpace(mesh, "RT", 2, where="rock"), as_vector([x[1], 2 * x[0]])
    for w in (
        interpolate(exact, V),
        project(exact, V, DirichletBC(V, exact)),
        project(0, V, DirichletBC(V, exact, "rock")),
    ):
        assert_allclose(w([0.3, 0.8], [0.4, 0.4]), [(0.4, 0.6), (0, 0)], atol=1e-12)
    V = FunctionSpace(mesh, "N1curl", 2)
    w = project(0, V, DirichletBC(V, conditional(x[0] < 0.5 + 1e-9, 1, 7) * exact, "rock"))
    assert_allclose(w(0.49, 0.4), (0.4, 0.98), atol=1e-12)


@pytest.mark.parametrize(("family", "wrong"), [("RT", curl), ("BDM", grad), ("N1curl", div), ("N2curl", grad)])
def test_a_derivative_that_misses_the_jumps_is_reported(family, wrong):
    u, v = TrialFunction(V := FunctionSpace(UnitSquareMesh(2, 2), family, 2)), TestFunction(V)
    equation = (inner(wrong(u), wrong(v)) + inner(u, v)) * dx == v[0] * dx
    with pytest.warns(UserWarning, match="will not converge"):
        w = solve(equation)
    with pytest.raises(SpaceError, match="Integrate the field itself"):
        boundary_flux(equation, w, ())


def test_large_solids_take_no_multigrid_and_no_slow_factorisation(monkeypatch):
    monkeypatch.setattr("femlite.solvers.automatic.VCycle", None)
    mesh = BoxMesh((0, 0, 0), (1e-3,) * 3, 10, 10, 10)
    u, v = TrialFunction(V := FunctionSpace(mesh, "N1curl", 1)), TestFunction(V)
    assert errornorm((1, 2, 3), project((1, 2, 3), V), "Linf") < 1e-7
    with pytest.raises(FemliteError, match="a gradient can be added"):  # though the current has no divergence
        solve(inner(curl(u), curl(v)) * dx == v[0] * dx, bcs=DirichletBC(V, 0))

    monkeypatch.setattr("femlite.solvers.direct.factors.superlu", None)
    mesh = BoxMesh((0, 0, 0), (1e3,) * 3, 8, 8, 8)
    W = MixedSpace(FunctionSpace(mesh, "RT", 1), FunctionSpace(mesh, "DG", 0))
    (u, p), (v, q), n, x = TrialFunctions(W), TestFunctions(W), FacetNormal(mesh), SpatialCoordinate(mesh)
    flow = solve((1e9 * inner(u, v) - p * div(v) - q * div(u)) * dx == -100 * x[0] * dot(v, n) * ds).split()[0]
    assert_allclose(flow.vertex_values() / 1e-7, np.tile([-1, 0, 0], (9**3, 1)), atol=1e-11)


def test_a_multiplier_fixes_the_gauge_of_a_magnetic_potential(monkeypatch):
    monkeypatch.setattr("femlite.solvers.direct.factors.superlu", None)
    mesh, mu = BoxMesh((0, 0, 0), (0.01,) * 3, 6, 6, 6), 4e-7 * pi
    x = 100 * pi * SpatialCoordinate(mesh)
    W = MixedSpace(FunctionSpace(mesh, "N1curl", 2), FunctionSpace(mesh, "P", 2))
    exact = as_vector([0, 0, sin(x[0]) * sin(x[1])])
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a, L = inner(curl(u), curl(v)) / mu + dot(grad(p), v) + dot(u, grad(q)), dot(curl(curl(exact)) / mu, v)
    potential = solve(a * dx == L * dx, bcs=DirichletBC(W, 0)).split()[0]
    assert errornorm(exact, potential) < errornorm(exact, interpolate(exact, potential.space))


@pytest.mark.parametrize(("kind", "family", "degree"), [("triangle", "N1curl", 4), ("tetrahedron", "N2curl", 2)])
def test_eddy_currents_need_a_gauge_in_the_air(kind, family, degree):
    mesh = scrambled(kind, 4 if kind == "triangle" else 2, curved=True)
    mesh.mark_region("copper", lambda x: x[0] < 0.7)
    u, v = TrialFunction(V := FunctionSpace(mesh, family, degree)), TestFunction(V)
    a, L = 1e6 * inner(curl(u), curl(v)) * dx + 1e8j * inner(u, v) * dx("copper"), inner(1, v[0]) * dx("copper")
    with pytest.raises(FemliteError, match=r"near \((1,|0\.[789]).*a gradient can be added"):
        solve(a == L)
    w = solve(a + inner(u, v) * dx == L)
    assert w(*[0.2] * mesh.dim)[0] == pytest.approx(-1e-8j, rel=1e-4)
