"""Spaces on a region or on facets, and the global number."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapes import halves, scrambled

from femlite import *

KINDS = ["triangle", "triangle+quadrilateral", "tetrahedron", "prism+hexahedron"]


def box(kind, n=2):
    return halves(kind, 4 if kind == "interval" else n)


def at(mesh, x):
    return (x, 0.3, 0.6)[: mesh.dim]


@pytest.mark.parametrize("kind", ["interval", *KINDS])
def test_contact_resistance(kind):
    """A flux of 1/3 passes two halves and a resistance of 2."""
    mesh = box(kind)
    W = MixedSpace(FunctionSpace(mesh, "P", 1, where="a"), FunctionSpace(mesh, "P", 2, where="b"))
    (a, b), (p, q) = TrialFunctions(W), TestFunctions(W)
    F = (dot(grad(a), grad(p)) + dot(grad(b), grad(q))) * dx + (a - b) * (p - q) / 2 * dS("between")
    a, b = solve(F == 0, bcs=[DirichletBC(W.sub(0), 1, "left"), DirichletBC(W.sub(1), 0, "right")]).split()
    assert_allclose([a(*at(mesh, x)) for x in (0.25, 0.5, 0.75)], [11 / 12, 5 / 6, 0], atol=1e-13)
    assert_allclose([b(*at(mesh, x)) for x in (0.25, 0.5, 0.75)], [0, 1 / 6, 1 / 12], atol=1e-13)
    assert assemble((a + b) * dx) == pytest.approx(1 / 2)
    assert assemble(jump(a + b) * dS(plus="a")) == pytest.approx(2 / 3)
    assert assemble(dot(grad(b), FacetNormal(mesh)("+")) * dS(plus="a")) == pytest.approx(-1 / 3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_region_has_a_boundary_and_data_of_its_own(kind):
    mesh = box(kind, 4)
    V, x = FunctionSpace(mesh, "P", 2, where="a"), SpatialCoordinate(mesh)
    exact = x[0] ** 2 + x[1] + 0 * sqrt(0.5 - x[0])
    u, v = TrialFunction(V), TestFunction(V)
    uh = solve(dot(grad(u), grad(v)) * dx == -2 * v * dx, bcs=DirichletBC(V, exact))
    assert V.nodes[:, 0].max() == 0.5 and V.dim == 5 * 9 ** (mesh.dim - 1)
    assert max(errornorm(exact, uh, norm) for norm in ("L2", "H1", "Linf")) < 1e-12
    step = Piecewise(mesh, {"a": 3, "b": 100})
    for fit in (interpolate, project):
        assert_allclose(fit(step * uh, V).values, 3 * uh.values, atol=1e-11)
    assert_allclose(
        uh.vertex_values(), (mesh.points[:, 0] <= 0.5) * (mesh.points[:, 0] ** 2 + mesh.points[:, 1]), atol=1e-12
    )
    # The neighbour takes its boundary values from it.
    B = FunctionSpace(mesh, "P", 2, where="b")
    other = project(0, B, DirichletBC(B, uh, "between"))
    assert other(*at(mesh, 0.5)) == pytest.approx(0.55)
    assert interpolate(uh, FunctionSpace(mesh, "P", 1, where="between"))(*at(mesh, 0.5)) == pytest.approx(0.55)


@pytest.mark.parametrize("kind", ["interval", *KINDS])
def test_a_multiplier_on_the_boundary_is_the_flux(kind):
    mesh = box(kind)
    W = MixedSpace(FunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 2, where=["left", "right"]))
    (u, flux), (v, test), x = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    F = (dot(grad(u), grad(v)) + 2 * v) * dx - flux * v * ds - (u - x[0] ** 2 - x[0]) * test * ds
    u, flux = solve(lhs(F) == rhs(F)).split()
    assert errornorm(x[0] ** 2 + x[0], u) < 1e-12 and errornorm(4 * x[0] - 1, flux, "Linf") < 1e-11
    assert flux(*at(mesh, 1)) == pytest.approx(3) and flux(*at(mesh, 0.9)) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_multiplier_on_an_interface_glues_two_regions(kind):
    mesh = box(kind)
    parts = [FunctionSpace(mesh, "P", 2, where=name) for name in "ab"]
    W = MixedSpace(*parts, FunctionSpace(mesh, "DG", 0, where="between"))
    (a, b, flux), (p, q, test) = TrialFunctions(W), TestFunctions(W)
    F = (dot(grad(a), grad(p)) + 3 * dot(grad(b), grad(q))) * dx + (flux * (p - q) + test * (a - b)) * dS("between")
    *_, flux = solve(F == 0, bcs=[DirichletBC(W.sub(0), 1, "left"), DirichletBC(W.sub(1), 0, "right")]).split()
    assert_allclose(flux.values, 3 / 2)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_diffusion_in_a_side_converges(kind, degree):
    def error(n):
        mesh = scrambled(kind, n)
        V, x = FunctionSpace(mesh, "P", degree, where=lambda x: near(x[-1], 1)), SpatialCoordinate(mesh)
        u, v, exact = TrialFunction(V), TestFunction(V), sin(2 * x[0] + x[1]) * exp(x[mesh.dim - 1])
        source = (4 if mesh.dim == 2 else 5) * exact
        uh = solve(dot(grad(u), grad(v)) * ds == source * v * ds, bcs=DirichletBC(V, exact))
        return np.array([errornorm(exact, uh), errornorm(exact, uh, "H10")])

    n = 3 if "hedron" in kind else 6
    assert (np.log2(error(n) / error(2 * n)) > [degree + 0.75, degree - 0.25]).all()


@pytest.mark.parametrize(("family", "degree"), [("P", 3), ("DG", 0), ("DG", 2)])
@pytest.mark.parametrize("kind", KINDS)
def test_functions_on_facets_project_onto_themselves(kind, family, degree):
    mesh = box(kind)
    V = FunctionSpace(mesh, family, degree, where=["left", "top", "between"][: 2 + (family == "DG")])
    u = Function(V, np.random.default_rng(0).random(V.dim))
    for fit in (project, interpolate):
        assert_allclose(fit(u, V).values, u.values, atol=1e-11)
    assert assemble(pickle.loads(pickle.dumps(u)) * ds) == assemble(u * ds)


def test_bulk_and_surface_exchange_on_a_disk():
    """u = xy in the disk. On the circle, v − u = ∂u/∂n gives v = 3xy, and −v″ + v − u = 14xy."""
    mesh = DiskMesh((0, 0), 1, h=0.1)
    W = MixedSpace(FunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 2, where=ds))
    (u, v), (p, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    a = (dot(grad(u), grad(p)) + u * p) * dx + (dot(grad(v), grad(q)) + (v - u) * (q - p)) * ds
    w = solve(a == x * y * p * dx + 14 * x * y * q * ds)
    assert errornorm(as_vector([x * y, 3 * x * y]), w) < 3e-4
    assert w.split()[1](np.cos(1), np.sin(1)) == pytest.approx(1.5 * np.sin(2), rel=1e-3)


@pytest.mark.parametrize("family", ["P", "Legendre", "BSpline"])
def test_a_global_number_fixes_the_integral(family):
    mesh = UnitIntervalMesh(4)
    W = MixedSpace(FunctionSpace(mesh, family, 2), FunctionSpace(mesh, "R", 0))
    (u, G), (v, H) = TrialFunctions(W), TestFunctions(W)
    u, G = solve((u.dx(0) * v.dx(0) - G * v + u * H) * dx == H * dx, bcs=DirichletBC(W.sub(0), 0)).split()
    assert float(G) == pytest.approx(12) == G(0.3) and u(0.5) == pytest.approx(1.5)


@pytest.mark.parametrize("kind", KINDS)
def test_numbers_on_parts_are_their_means(kind):
    mesh = box(kind)
    x = SpatialCoordinate(mesh)
    W = MixedSpace([FunctionSpace(mesh, "R", 0, where=where) for where in (None, "b", "top", "between")])
    means = project(as_vector([x[0] ** 2] * 4), W)
    assert_allclose(means.values, [1 / 3, 7 / 12, 1 / 3, 1 / 4])
    assert_allclose(means(*at(mesh, 0.2)), [1 / 3, 0, 0, 0])
    assert_allclose(interpolate(means, W).values, means.values)


def test_newton_finds_a_parameter():
    """−u″ = λ² has the midpoint value λ²/8."""
    mesh = UnitIntervalMesh(4)
    W = MixedSpace(FunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "R", 0))
    w, (v, test) = interpolate((0, 1), W), TestFunctions(W)
    u, factor = split(w)
    solve((u.dx(0) * v.dx(0) - factor**2 * v + (u - 4 / 3) * test) * dx == 0, w, DirichletBC(W.sub(0), 0))
    assert_allclose(w(0.5), [2, 4])


def test_periodic_regions_and_sides():
    def saw(mesh, where=None):
        V = FunctionSpace(mesh, "P", 2, where=where)
        return project(SpatialCoordinate(mesh)[0], V, PeriodicBC(V, "left", "right"))

    mesh, x = UnitSquareMesh(8, 2), np.linspace(0, 1, 20)
    assert_allclose(saw(mesh, "top")(x, 1), saw(UnitIntervalMesh(8))(x))
    assert_allclose(saw(mesh, lambda x: x[1] > 0.5)(x, 1), saw(RectangleMesh((0, 0.5), (1, 1), 8, 1))(x, 1))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda mesh: FunctionSpace(mesh, "P", 1, where="c"), "No region named 'c'"),
        (lambda mesh: FunctionSpace(mesh, "P", 1, where=["a", "top"]), "mixes regions and facets"),
        (lambda mesh: FunctionSpace(mesh, "CR", 1, where="top"), "Families that can: 'P', 'DG'"),
        (lambda mesh: FunctionSpace(mesh, "Legendre", 3, where="a"), "cannot live on a region"),
        (lambda mesh: TestFunction(FunctionSpace(mesh, "P", 1, where="top")) * dx, "Integrate it with ds"),
        (lambda mesh: div(grad(Function(FunctionSpace(mesh, "P", 2, where="top")))), "no second derivatives"),
        (lambda mesh: Function(FunctionSpace(mesh, "DG", 1, where="a")) * dS, "two values"),
        (lambda mesh: DirichletBC(FunctionSpace(mesh, "P", 1, where="a"), 0, "right"), "holds nothing"),
        (lambda mesh: DirichletBC(FunctionSpace(mesh, "P", 1, where=ds), 0), "holds nothing"),
        (lambda mesh: DirichletBC(FunctionSpace(mesh, "R", 0), 0), "no boundary values"),
        (lambda mesh: interpolate(lambda x: x[0], FunctionSpace(mesh, "R", 0)), "project gives their mean"),
    ],
)
def test_errors(make, words):
    with pytest.raises(FemliteError, match=words):
        make(box("triangle"))


@pytest.mark.parametrize("kind", KINDS)
def test_matrices_are_those_of_the_whole_mesh_on_functions_that_vanish_outside(kind):
    mesh, rng = box(kind), np.random.default_rng(0)
    mesh.mark_region("c", lambda x: x[1] < 0.5)
    W = MixedSpace([FunctionSpace(mesh, f, p, where=k) for f, p, k in (("P", 2, "a"), ("DG", 1, "c"), ("P", 1, None))])

    def form(u, v):
        u, v = u[0] + 2 * u[1] + 3 * u[2], v[0] - v[1] + 5 * v[2]
        return u.dx(0) * v * dx + u * v * ds + (u("+") + 2 * u("-")) * (3 * v("+") - v("-").dx(1)) * dS

    f, g = (Function(W, rng.random(W.dim)) for _ in range(2))
    assembler = Assembler(form(TrialFunction(W), TestFunction(W)))
    assert_allclose([g.values @ assembler.assemble() @ f.values for _ in range(3)], assemble(form(f, g)))
