"""Conditions, fluxes, free constants, eigenvalues and time steps, in spaces that do not fill their mesh."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapes import halves

from femlite import *


def arguments(V):
    return (TrialFunctions(V), TestFunctions(V)) if isinstance(V, MixedSpace) else (TrialFunction(V), TestFunction(V))


def middle(x):
    return near(x[0], 0.5)


@pytest.mark.parametrize("kind", ["interval", "triangle+quadrilateral", "tetrahedron"])
def test_an_interface_is_boundary_to_a_region(kind):
    """Each condition gives u = 4x."""
    mesh = halves(kind, 2)
    V, x, n = FunctionSpace(mesh, "P", 2, where="a"), SpatialCoordinate(mesh), FacetNormal(mesh)
    u, v = arguments(V)
    beyond = interpolate(8 * x[0], FunctionSpace(mesh, "P", 1, where="b"))
    equation = dot(grad(u), grad(v)) * dx == 0 * v * dx
    for condition in (
        RobinBC(V, 2, beyond, "between"),
        RobinBC(V, 1e14, 2, middle),
        NeumannBC(V, Piecewise(mesh, {"a": 4, "b": 100}), middle),
        NeumannBC(V, 4 * n[0]),
        DirichletBC(V, 2, middle),
    ):
        uh, bcs = pickle.loads(pickle.dumps((Function(V), [DirichletBC(V, 0, "left"), copy.deepcopy(condition)])))
        p, q = arguments(uh.space)
        assert errornorm(4 * x[0], solve(dot(grad(p), grad(q)) * dx == 0 * q * dx, bcs=bcs)) < 1e-12
        uh = solve(equation, bcs=(bcs := [DirichletBC(V, 0, "left"), condition]))
        fluxes = [boundary_flux(equation, uh, bcs, part) for part in ("left", "between", middle, None)]
        assert_allclose(fluxes, [-4, 4, 4, 0], atol=1e-9)


def test_the_fluxes_of_two_regions_and_a_side():
    mesh = halves()
    W = MixedSpace([FunctionSpace(mesh, "P", 2, where=where) for where in ("a", "b", "top")])
    (a, b, s), (p, q, r) = arguments(W)
    F = (dot(grad(a), grad(p)) + dot(grad(b), grad(q)) - 2 * q) * dx + (dot(grad(s), grad(r)) - 6 * r) * ds
    F += (a - b) * (p - q) * dS("between")
    bcs = [DirichletBC(W.sub(0), 0, "left"), DirichletBC(W.sub(2), 0)]
    w = solve(lhs(F) == rhs(F), bcs=bcs)
    for part, expected in (("left", [-1, 0, -3]), ("between", [1, -1, 0]), (None, [0, -1, -6])):
        assert_allclose(boundary_flux(lhs(F) == rhs(F), w, bcs, part), expected, atol=1e-11)


@pytest.mark.parametrize("kind", ["triangle", "prism+hexahedron"])
def test_slip_along_a_rim(kind):
    mesh = halves(kind, 2)
    V, x = VectorFunctionSpace(mesh, "P", 2, where="b"), SpatialCoordinate(mesh)
    ones, point = [1] * mesh.dim, (0.5, 0.3, 0.6)[: mesh.dim]
    assert_allclose(project(ones, V, SlipBC(V, "between", 6 * x[0]))(*point), [-3, *ones[1:]])
    u = project(ones, V, SlipBC(V))
    assert_allclose([u(*point)[0], u(*point[:-1], 1)[-1], assemble(div(u) * dx)], 0, atol=1e-13)


def test_free_constants():
    mesh = halves()
    x = SpatialCoordinate(mesh)[0]
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2, where="a"), FunctionSpace(mesh, "P", 1, where="a"))
    (u, p), (v, q) = arguments(W)
    stokes = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx == v[0] * dx
    assert (
        errornorm(as_vector([0, 0, x - 1 / 4]), solve(stokes, bcs=DirichletBC(W.sub(0), (0, 0)), nullspace="constant"))
        < 1e-12
    )

    u, v = arguments(FunctionSpace(mesh, "P", 2, where="top"))
    assert errornorm(x - 1 / 2, solve(dot(grad(u), grad(v)) * ds == v.dx(0) * ds, nullspace="constant")) < 1e-12

    # Two regions in contact share one constant.
    (a, b), (p, q) = arguments(MixedSpace([FunctionSpace(mesh, "P", 2, where=name) for name in "ab"]))
    form = (dot(grad(a), grad(p)) + dot(grad(b), grad(q))) * dx + (a - b) * (p - q) * dS("between")
    assert_allclose(solve(form == (p - q) * dx, nullspace="constant")(0.5, 0.3), [1 / 4, -1 / 4])
    with pytest.raises(FemliteError, match="nonzero mean"):
        solve(form == p * dx, nullspace="constant")


@pytest.mark.parametrize("names", ["a", "ab"])
@pytest.mark.parametrize("linear", [True, False])
def test_a_free_body_of_regions(names, linear):
    mesh = halves()
    parts = [VectorFunctionSpace(mesh, "P", 1, where=name) for name in names]
    w = Function(MixedSpace(parts) if names == "ab" else parts[0])
    u, v = TrialFunction(w.space) if linear else w, TestFunction(w.space)
    us, vs = ([as_vector([f[k], f[k + 1]]) for k in range(0, 2 * len(names), 2)] for f in (u, v))
    F = sum(inner(sym(grad(u)), grad(v)) - v[1].dx(1) for u, v in zip(us, vs, strict=True)) * dx
    if names == "ab":
        F += dot(us[0] - us[1], vs[0] - vs[1]) * dS("between")
    solve(lhs(F) == rhs(F) if linear else F == 0, w, nullspace="rigid")
    assert_allclose(w(0.5, 0.1), [0, -0.4] * len(names), atol=1e-10)


def test_bounds_and_eigenvalues():
    mesh = halves(n=8)
    u, v = arguments(V := FunctionSpace(mesh, "P", 2, where="top"))
    # −u″ = −32 with u ≥ −1 touches on the middle half.
    uh = solve(dot(grad(u), grad(v)) * ds == -32 * v * ds, bcs=DirichletBC(V, 0), bounds=(-1, None))
    assert_allclose(uh([1 / 8, 0.4], 1), [-3 / 4, -1])
    u, v = arguments(V := FunctionSpace(mesh, "P", 3, where="a"))
    assert_allclose(
        eigensolve(dot(grad(u), grad(v)) * dx, u * v * dx, DirichletBC(V, 0), 2)[0], np.pi**2 * np.array([5, 8]), 1e-4
    )
    (u, c), (v, d) = arguments(MixedSpace(FunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "R", 0)))
    values = eigensolve((dot(grad(u), grad(v)) + c * v + u * d) * dx, u * v * dx, k=3)[0]
    assert_allclose(values, np.pi**2 * np.array([1, 1, 2]), 1e-3)


def test_derivatives_by_a_symmetric_tensor():
    T = TensorFunctionSpace(UnitSquareMesh(1, 1), "DG", 0, symmetry=True)
    s, t = interpolate(Constant([[1, 2], [2, 3]]), T), interpolate(Constant(np.ones((2, 2))), T)
    E = (inner(s, s) / 2 + s[1, 0] ** 3) * dx
    F = derivative(E, s)
    found = [assemble(form) for form in (action(F, t), action(action(derivative(F, s), t), t), replace(E, {s: t}))]
    assert_allclose(found, [8 + 12, 4 + 12, 2 + 1])


@pytest.mark.parametrize("scheme", [None, schemes.BDF2, schemes.RadauIIA])
def test_bulk_and_surface_share_their_mass(scheme):
    mesh = UnitSquareMesh(3, 3)
    W = MixedSpace(FunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 2, where=ds))
    w = interpolate((1 + SpatialCoordinate(mesh)[0], 0), W)
    (u, s), (p, q) = split(w), TestFunctions(W)
    F = (Dt(u) * p + dot(grad(u), grad(p))) * dx + (Dt(s) * q + dot(grad(s), grad(q)) + (u - s) * (p - q)) * ds
    TimeIntegrator(F, w, dt=0.2, scheme=scheme and scheme()).run(8)
    assert assemble(u * dx + s * ds) == pytest.approx(1.5, rel=1e-11)
    assert_allclose(w(1, 0.4), 1.5 / 5, rtol=1e-5)


def test_a_global_number_in_time():
    mesh = UnitSquareMesh(2, 2)
    W = MixedSpace(FunctionSpace(mesh, "P", 1), FunctionSpace(mesh, "R", 0))
    w = interpolate((1, 0), W)
    (u, c), (v, d) = split(w), TestFunctions(W)
    heat = Dt(u) * v + dot(grad(u), grad(v))
    TimeIntegrator(
        (heat + (u - c) * (v - d) + Dt(c) * d) * dx, w, dt=0.1, scheme=schemes.RadauIIA(), tolerance=1e-7
    ).run(1)
    assert_allclose(w(0.3, 0.4), (1 + np.exp(-2) * np.array([1, -1])) / 2, rtol=1e-6)
    # The heating that keeps the mean at 1 against a loss of 3u.
    w.assign((1, 0))
    TimeIntegrator((heat + (3 * u - c) * v + (u - 1) * d) * dx, w, dt=0.1).run(0.3)
    assert_allclose(w(0.3, 0.4), [1, 3])


@pytest.mark.parametrize("family", ["Quadrature", "P"])
def test_a_tensor_relaxes(family):
    start = np.array([[1, 2], [2, 3]])
    s = interpolate(Constant(start), TensorFunctionSpace(halves(n=2), family, 2, symmetry=True, where="a"))
    TimeIntegrator(inner(Dt(s) + tr(s) * s, TestFunction(s.space)) * dx, s, dt=0.025, scheme=schemes.RadauIIA()).run(
        0.25
    )
    assert_allclose(s(0.3, 0.4), start / 2, rtol=1e-4)


def test_data_of_a_mesh_that_covers_only_the_support():
    mesh, other = halves(), RectangleMesh((0, 0), (0.5, 1), 3, 5)
    rough = Function(FunctionSpace(other, "DG", 0), np.random.default_rng(0).random(30))
    smooth = interpolate(lambda x: x[0] + x[1], FunctionSpace(other, "P", 1))
    assert assemble(project(rough, FunctionSpace(mesh, "P", 1, where="a")) * dx) == pytest.approx(
        rough.values.mean() / 2
    )
    for family, where in (("P", "a"), ("P", "between"), ("Quadrature", "a")):
        V = FunctionSpace(mesh, family, 2, where=where)
        for fit in (project, interpolate):
            assert_allclose(fit(smooth, V).values, V.nodes.sum(axis=1), atol=1e-12)
    T = TensorFunctionSpace(mesh, "P", 1, symmetry=True, where="a")
    assert_allclose(project(smooth * Constant([[1, 3], [1, 4]]), T)(0.4, 0.6), [[1, 2], [2, 4]])


def test_point_sources():
    mesh = halves()
    u, v = arguments(V := FunctionSpace(mesh, "P", 1, where="top"))
    assert solve(dot(grad(u), grad(v)) * ds == PointSource(V, (0.5, 1), 4), bcs=DirichletBC(V, 0))(
        0.5, 1
    ) == pytest.approx(1)
    V = FunctionSpace(mesh, "P", 2, where="b")
    assert_allclose(assemble(PointSource(V, [(0.5, 0.3), (0.7, 0.1)])) @ V.nodes, [1.2, 0.4])


@pytest.mark.parametrize(("family", "degree"), [("RT", 2), ("BDM", 1), ("N1curl", 2), ("N2curl", 1), ("P+B", 1)])
@pytest.mark.parametrize("kind", ["triangle", "tetrahedron"])
def test_other_elements_on_a_region(kind, family, degree):
    mesh = halves(kind, 2)
    V, x = FunctionSpace(mesh, family, degree, where="b"), SpatialCoordinate(mesh)
    exact = as_vector([x[k - 1] + k * x[0] for k in range(mesh.dim)]) if V.shape else x[0] - x[1]
    data = exact * Piecewise(mesh, {"a": 100, "b": 1})
    for uh in (
        interpolate(data, V),
        project(data, V, DirichletBC(V, data)),
        project(0 * data, V, DirichletBC(V, data, "b")),
    ):
        assert errornorm(exact, uh) < 1e-12


def test_darcy_flow_and_a_clamp_on_a_region():
    mesh = halves()
    W = MixedSpace(FunctionSpace(mesh, "RT", 1, where="a"), FunctionSpace(mesh, "DG", 0, where="a"))
    (s, u), (t, v) = arguments(W)
    F = (dot(s, t) + u * div(t) + v * div(s)) * dx - dot(t, FacetNormal(mesh))("+") * dS(plus="a")
    walls = DirichletBC(W.sub(0), (0, 0), lambda x: near(x[1] * (1 - x[1]), 0))
    assert_allclose(solve(lhs(F) == rhs(F), bcs=walls)(0.2, 0.3)[:2], [2, 0], atol=1e-12)

    u, v = arguments(V := FunctionSpace(halves("interval"), "Hermite", 3, where="b"))
    beam = solve(u.dx(0).dx(0) * v.dx(0).dx(0) * dx == 384 * 16 * v * dx, bcs=DirichletBC(V, 0, slope=0))
    assert beam(0.75) == pytest.approx(1)
    V, (x, y) = FunctionSpace(mesh, "Morley", 2, where="a"), SpatialCoordinate(mesh)
    assert errornorm(x * y, interpolate(x * y, V)) < 1e-13
    assert errornorm(x * y, project(x * y, V, DirichletBC(V, x * y, slope=grad(x * y)))) < 1e-12


def estimate(V):
    u, v = arguments(V)
    return error_indicators(u * v * dx == v * dx, interpolate(1, V), [])


@pytest.mark.parametrize(
    ("make", "where", "words"),
    [
        (lambda V: NeumannBC(V, 1, "right"), "a", "does not bound"),
        (lambda V: (V.mesh.mark_curve("cut", lambda x: near(x[0], 0.25)), NeumannBC(V, 1, "cut")), "a", "runs through"),
        (lambda V: RobinBC(V, 1, 0), "top", "lives on facets"),
        (lambda V: NeumannBC(MixedSpace(V, FunctionSpace(V.mesh, "P", 1)), (1, 1)), "a", "different boundaries"),
        (lambda V: PointSource(V, (0.8, 0.5)), "a", "no effect"),
        (lambda V: PointSource(V, (0.8, 0.5)), "top", "no effect"),
        (estimate, "a", "on the whole mesh"),
    ],
)
def test_errors(make, where, words):
    with pytest.raises(FemliteError, match=words):
        make(FunctionSpace(halves(), "P", 1, where=where))


def test_an_offset_stays_where_its_field_lives():
    mesh = halves()
    (u, flux), (v, q) = arguments(
        MixedSpace(FunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 2, where=["left", "right"]))
    )
    assert_allclose(solve(dot(grad(u), grad(v)) * dx - (flux * v + u * q) * ds == 2 * v * dx).split()[0](0.5, 0), 1 / 4)

    # The whole body exchanges heat with a phase in its left half, and all is at rest at 300 K.
    W = MixedSpace(FunctionSpace(mesh, "P", 1), FunctionSpace(mesh, "P", 1, where="a"))
    (u, s), (v, q) = arguments(W)
    inside = Piecewise(mesh, {"a": 1, "b": 0})
    a = (dot(grad(u), grad(v)) + dot(grad(s), grad(q)) + (inside * u - s) * (v - q)) * dx
    bc = DirichletBC(W.sub(0), 300, "left")
    w = solve(a == 0, bcs=bc)
    assert_allclose(w.values, 300, rtol=1e-13)
    TimeIntegrator(inner(Dt(w), TestFunction(W)) * dx + action(a, w), w, bc, dt=0.1).run(0.3)
    assert_allclose(w.values, 300, rtol=1e-13)
