"""Scripts written for triangles, on the other shapes."""

import numpy as np
import pytest
from pytest import approx
from shapes import EVERY, PLANE, SOLID, SURFACE, rows_of, scrambled
from support import arguments

from femlite import *

MIXED = ["triangle+quadrilateral", "prism+hexahedron", "triangle+quadrilateral surface"]


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


def side(axis, value):
    return lambda x: near(x[axis], value)


@pytest.mark.parametrize("kind", EVERY)
def test_the_plus_side_of_an_interface(kind):
    mesh = scrambled(kind, 2, distorted=False)
    n = FacetNormal(mesh)
    for axis in [1] if kind in SURFACE else range(mesh.dim):
        middle = side(axis, 0.5)
        area = assemble(1 * dS(middle, domain=mesh))
        assert assemble(n("+")[axis] * dS(middle)) == approx(area)
        assert assemble(n("+")[axis] * dS(middle, plus=lambda x, axis=axis: x[axis] > 0.5)) == approx(-area)


@pytest.mark.parametrize("kind", SOLID)
def test_a_closed_interface_needs_its_side_named(kind):
    mesh = scrambled(kind, 3, distorted=False)
    n, x = FacetNormal(mesh), SpatialCoordinate(mesh)
    skin = dS(lambda x: near(np.abs(x - 0.5).max(axis=0), 1 / 6))
    with pytest.raises(FormError, match="plus="):
        dot(x, n("+")) * skin
    assert assemble(dot(x, n("+")) * dS(plus=lambda x: np.abs(x - 0.5).max(axis=0) < 1 / 6)) == approx(3 / 27)


@pytest.mark.parametrize("kind", ["triangle", *PLANE])
def test_the_conormals_of_a_crease(kind):
    points, rows, _ = rows_of(kind, 4)
    x, y = points.T
    rows = [rows[index] for index in np.random.default_rng(0).permutation(len(rows))]
    mesh = Mesh(np.c_[np.minimum(x, 0.5), y, np.maximum(x - 0.5, 0)], rows, kind.split("+")[-1])
    n, crease = FacetNormal(mesh), dS(lambda x: near(x[0], 0.5) & near(x[2], 0))
    assert [assemble(part * crease) for part in (*n("+"), *n("-"))] == approx([1, 0, 0, 0, 0, -1])


@pytest.mark.parametrize("curved", [False, True])
def test_the_sides_of_the_equator(curved):
    mesh = SphereMesh((0, 0, 0), 1, 0.5)
    mesh = mesh if curved else Mesh(mesh.points, mesh.cells)
    north, equator = interpolate(lambda x: x[2] > 0, FunctionSpace(mesh, "DG", 0)), dS(side(2, 0))
    assert assemble(jump(north) * equator) == approx(-2 * pi, rel=1e-2)


def test_a_loop_on_a_bent_surface_needs_its_side_named():
    mesh = scrambled("quadrilateral surface", 3, distorted=False)
    n, up = FacetNormal(mesh), as_vector([0, 0, 1])
    loop = dS(lambda x: (np.abs(np.arctan2(x[0], x[2]) - 0.5) < 0.17) & (np.abs(x[1] - 0.5) < 0.17))
    with pytest.raises(FormError, match="plus="):
        dot(n("+"), up) ** 2 * loop
    assert assemble(dot(n("+") + n("-"), up) ** 2 * loop) > 0


@pytest.mark.parametrize("kind", EVERY)
def test_a_point_source_samples_the_test_function(kind):
    V = FunctionSpace(mesh := scrambled(kind, 2), "P", 2)
    g, point = Function(V, np.random.default_rng(0).random(V.dim)), mesh.points[mesh.cells[0]].mean(axis=0)
    assert assemble(PointSource(V, point, 3)) @ g.values == approx(3 * g(point))


@pytest.mark.parametrize(
    ("kind", "degree"), [*((kind, 1) for kind in EVERY), ("quadrilateral", 4), ("hexahedron", 2), (SURFACE[1], 2)]
)
def test_the_nodal_rule_lumps(kind, degree):
    _, u, v = arguments(mesh := scrambled(kind, 2, distorted=False), "P", degree)
    for measure in (dx, ds):
        mass = assemble(u * v * measure(rule="nodal")).toarray()
        assert mass == approx(np.diag(assemble(v * measure)), abs=1e-14)
    assert assemble(1 * dx(rule="nodal", domain=mesh)) == approx(assemble(1 * dx(domain=mesh)))


@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_taylor_hood_holds_channel_flow(kind):
    mesh = scrambled(kind, 2, distorted=False)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    (u, p), (v, q), x = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    flow = as_vector([x[1] * (1 - x[1]), 0, 0][: mesh.dim])
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    velocity, pressure = solve(a == 0, bcs=DirichletBC(W.sub(0), flow), nullspace="constant").split()
    assert errornorm(flow, velocity) + errornorm(1 - 2 * x[0], pressure) < 1e-10


@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_a_steel_bar_in_tension(kind):
    V = VectorFunctionSpace(mesh := scrambled(kind, 2), "P", 1)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    young, nu, pull = 2e11, 0.3, 1e8
    lame = young * nu / (1 + nu) / (1 - (mesh.dim - 1) * nu)
    equation = (young / (1 + nu) * inner(sym(grad(u)), grad(v)) + lame * div(u) * div(v)) * dx == pull * v[0] * ds(
        side(0, 1)
    )
    rollers = [DirichletBC(V.sub(axis), 0, side(axis, 0)) for axis in range(mesh.dim)]
    uh = solve(equation, bcs=rollers)
    assert errornorm(pull / young * as_vector([x[0], *(-nu * y for y in list(x)[1:])]), uh) < 1e-15
    assert boundary_flux(equation, uh, rollers, side(0, 0))[0] == approx(-pull)


@pytest.mark.parametrize("kind", MIXED)
def test_newton(kind):
    V, _, v = arguments(mesh := scrambled(kind, 2, distorted=False), "P", 2)
    u, y = Function(V), SpatialCoordinate(mesh)[1]
    solve((1 + u**2) * inner(grad(u), grad(v)) * dx + 2 * y * v * dx == 0, u, DirichletBC(V, y))
    assert errornorm(y, u) < 1e-9


@pytest.mark.parametrize("kind", MIXED)
def test_the_eigenvalues_of_a_unit_box(kind):
    _, u, v = arguments(scrambled(kind, 2, curved=kind in SURFACE), "P", 3)
    assert eigensolve(laplace(u, v), u * v * dx, k=3)[0] == approx([0, pi**2, pi**2], rel=3e-3, abs=1e-9)


SCHEMES = ["ForwardEuler", "BackwardEuler", "CrankNicolson", "BDF2", "Heun", "RK4", "RadauIIA", "Newmark", "Leapfrog"]


@pytest.mark.parametrize("kind", MIXED)
def test_every_scheme_follows_a_mode(kind):
    _, u, v = arguments(scrambled(kind, 2))
    values, modes = eigensolve(laplace(u, v), u * v * dx, k=2)
    for name in SCHEMES:
        u, order = modes[1].copy(), 2 if name in ("Newmark", "Leapfrog") else 1
        TimeIntegrator(Dt(u, order) * v * dx + laplace(u, v), u, dt=1e-3, scheme=getattr(schemes, name)()).run(
            until=0.02
        )
        factor = np.cos(0.02 * values[1] ** 0.5) if order == 2 else np.exp(-0.02 * values[1])
        assert errornorm(factor * modes[1], u) < (2e-3 if "Euler" in name else 2e-4), name


@pytest.mark.parametrize("kind", MIXED)
def test_the_stable_step_follows_the_largest_eigenvalue(kind):
    V, u, v = arguments(scrambled(kind, 3))
    stiffness, mass = (assemble(a).toarray() for a in (laplace(u, v), u * v * dx(rule="nodal")))
    limit, u = 2 / np.linalg.eigvals(np.linalg.solve(mass, stiffness)).real.max(), Function(V)
    F = Dt(u) * v * dx(rule="nodal") + laplace(u, v)
    assert TimeIntegrator(F, u, dt=limit / 2, scheme=schemes.ForwardEuler()).stable_step() == approx(limit, rel=1e-3)
    with pytest.warns(StabilityWarning):
        TimeIntegrator(F, u, dt=1.2 * limit, scheme=schemes.ForwardEuler()).step()


def test_a_convergence_study_on_the_sphere_which_leaves_a_constant_free():
    def solve_on(mesh, nullspace="constant"):
        _, u, v = arguments(mesh, "P", 2)
        return solve(laplace(u, v) == 6 * harmonic(mesh) * v * dx, nullspace=nullspace)

    def harmonic(mesh):
        x = SpatialCoordinate(mesh)
        return x[0] * x[1]

    coarse = SphereMesh((0, 0, 0), 1, 0.4)
    rates = convergence_study(solve_on, [coarse, coarse.refine()], harmonic).rates
    assert [rates["L2"][0], rates["H1"][0]] == approx([3, 2], abs=0.25)
    with pytest.raises(SingularError, match="nullspace"):
        solve_on(coarse, None)
