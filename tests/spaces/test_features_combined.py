"""Elements, supports and conditions in combination."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapes import scrambled

from femlite import *


def halves(kind="triangle", regions="ab"):
    mesh = scrambled(kind, 4, distorted=False)
    for name in regions:
        mesh.mark_region(name, lambda x, name=name: (x[0] < 0.5) == (name == "a"))
    mesh.mark_curve("between", lambda x: near(x[0], 0.5))
    for name, axis, level in (("left", 0, 0), ("right", 0, 1), ("bottom", 1, 0), ("top", 1, 1)):
        mesh.mark_boundary(name, lambda x, axis=axis, level=level: near(x[axis], level))
    return mesh


@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
@pytest.mark.parametrize("region", "ab")
def test_an_interface_sees_a_function_of_a_region_from_within(kind, region):
    mesh = halves(kind)
    x, y = SpatialCoordinate(mesh)[0], SpatialCoordinate(mesh)[1]
    f = interpolate(2 * x + y, FunctionSpace(mesh, "P", 1, where=region))
    trace = project(f, FunctionSpace(mesh, "P", 1, where="between"))
    assert_allclose(trace.values, 1 + trace.space.nodes[:, 1])
    assert_allclose(project(f.dx(0), trace.space).values, 2)
    assert_allclose(float(project(f, FunctionSpace(mesh, "R", 0, where="between"))), 1.5)
    assert errornorm(f, trace, "H1") < 1e-12


@pytest.mark.parametrize("kind", ["triangle", "tetrahedron"])
@pytest.mark.parametrize(("regions", "sign"), [("", 1), ("ab", 1), ("ba", -1)])
def test_the_normal_in_data_on_an_interface_is_that_of_the_plus_side(kind, regions, sign):
    mesh = halves(kind, regions)
    n = FacetNormal(mesh)
    for family in ("P", "DG"):
        for approximate in (interpolate, project):
            found = approximate(n[0], FunctionSpace(mesh, family, 1, where="between"))
            assert_allclose(found.values, sign)
            assert errornorm(n[0], found) + errornorm(n[0], found, "Linf") < 1e-12
    for V in (FunctionSpace(mesh, "RT", 1), VectorFunctionSpace(mesh, "P", 2)):
        held = project(0 * SpatialCoordinate(mesh), V, DirichletBC(V, 3 * n, "between"))
        assert assemble((held[0]("+") - 3 * sign) ** 2 * dS("between")) < 1e-20


def test_the_normal_points_out_of_a_region_and_warns_where_it_has_no_direction():
    mesh = halves()
    n, V = FacetNormal(mesh), FunctionSpace(mesh, "RT", 1, where="b")
    assert_allclose(project((0, 0), V, DirichletBC(V, n, "between"))(0.5, 0.3)[0], -1)
    mesh.mark_curve("cross", lambda x: near(x[0], 0.5) | near(x[1], 0.5))
    V = FunctionSpace(mesh, "RT", 1)
    with pytest.warns(FemliteWarning, match="two directions"):
        project((0, 0), V, DirichletBC(V, n, "cross"))
    assert_allclose(project((1, 2), V, DirichletBC(V, (n[0] + 2 * n[1]) * n, "cross"))(0.3, 0.4), [1, 2])


def test_a_region_is_periodic_up_to_its_interface():
    V = FunctionSpace(halves(), "P", 4, where="a")
    u, v, bloch = TrialFunction(V), TestFunction(V), PeriodicBC(V, "left", "between", np.exp(0.5j))
    assert_allclose(eigensolve(inner(grad(u), grad(v)) * dx, u * v * dx, bloch, k=1)[0], 1, rtol=1e-9)


def test_a_factor_passes_by_fields_that_do_not_reach_both_parts():
    mesh = halves()
    mesh.mark_region("core", lambda x: abs(x[0] - 0.5) < 0.25)
    parts = [("P", 2, None), ("P", 1, "core"), ("R", 0, None)]
    W = MixedSpace(*(FunctionSpace(mesh, family, degree, where=where) for family, degree, where in parts))
    (u, s, G), (v, r, H) = TrialFunctions(W), TestFunctions(W)
    equation = (dot(grad(u), grad(v)) - G * v + u * H + s * r) * dx == (H + 7 * r) * dx
    assert_allclose(solve(equation, bcs=PeriodicBC(W, "left", "right", -1))(0.5, 0.5), [1.5, 7, 12])


def test_a_factor_on_facets_of_which_only_an_end_is_tied():
    V = FunctionSpace(halves(), "P", 1, where=["top", "right"])
    tied = project(1, V, PeriodicBC(V, "left", "right", 2))
    assert_allclose(tied(1, 1), 2 * tied(0, 1))


def test_periodic_conditions_that_cannot_act_say_why():
    mesh = halves()
    W = MixedSpace(*(FunctionSpace(mesh, "P", 1, where=region) for region in "ab"))
    with pytest.raises(MeshError, match="ties nothing"):
        PeriodicBC(W, "left", "right")
    with pytest.raises(SpaceError, match=r"W\.sub\(0\)"):
        PeriodicBC(MixedSpace(FunctionSpace(mesh, "RT", 1), FunctionSpace(mesh, "DG", 0)), "left", "right")


@pytest.mark.parametrize("family", ["RT", "N1curl"])
def test_bloch_waves_of_vectors_in_an_empty_cell(family):
    V, D = FunctionSpace(UnitSquareMesh(4, 4), family, 3), div if family == "RT" else curl
    u, v = TrialFunction(V), TestFunction(V)
    bcs = [PeriodicBC(V, "left", "right", np.exp(1j)), PeriodicBC(V, "bottom", "top", np.exp(0.5j))]
    assert_allclose(eigensolve(D(u) * D(v) * dx, inner(u, v) * dx, bcs, k=3)[0], [1.25, 28.162, 34.445], rtol=1e-3)


def test_reactions_of_slow_water_that_enters_a_porous_block():
    mesh = halves()
    parts = [("P", 1, "a"), ("RT", 1, "b"), ("DG", 0, "b"), ("DG", 0, "between")]
    others = (FunctionSpace(mesh, family, degree, where=where) for family, degree, where in parts)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2, where="a"), *others)
    (u, p, s, r, contact), (v, q, t, k, mu) = TrialFunctions(W), TestFunctions(W)
    F = (2e-3 * inner(sym(grad(u)), sym(grad(v))) - p * div(v) - q * div(u)) * dx
    F += (1e9 * dot(s, t) - r * div(t) - k * div(s)) * dx
    F += (contact * (v[0] - t[0]) + mu * (u[0] - s[0])) * dS("between")
    walls = ["bottom", "top"]
    bcs = [DirichletBC(W.sub(0), (1e-4, 0), "left"), SlipBC(W.sub(0), walls), DirichletBC(W.sub(2), 0, walls)]
    w, pressure = solve(F == 0, bcs=bcs), 1e9 * 1e-4 / 2
    assert_allclose(boundary_flux(F == 0, w, bcs, "left")[:2], [pressure, 0], atol=1e-6)
    assert_allclose(boundary_flux(F == 0, w, bcs, "top")[[1, 3, 4]], [-pressure / 2, 0, -pressure / 4], atol=1e-6)


@pytest.mark.parametrize("family", ["BDM", "N2curl"])
def test_fluxes_beside_a_field_of_vectors_in_a_solid(family):
    mesh = halves("tetrahedron", "")
    W = MixedSpace(FunctionSpace(mesh, family, 1), FunctionSpace(mesh, "P", 1))
    (E, T), (e, S), x, D = (
        TrialFunctions(W),
        TestFunctions(W),
        SpatialCoordinate(mesh),
        div if family == "BDM" else curl,
    )
    exact = as_vector([2 * x[0], 3 * x[0], 0])
    equation = (inner(D(E), D(e)) + dot(E, e) + dot(grad(T), grad(S))) * dx == dot(exact, e) * dx
    bcs = [DirichletBC(W.sub(0), exact), DirichletBC(W.sub(1), 5 * x[0])]
    expected = [2, 0, 0, 5] if family == "BDM" else [0, 3, 0, 5]  # n div E, or curl E × n
    assert_allclose(boundary_flux(equation, solve(equation, bcs=bcs), bcs, "right"), expected, atol=1e-8)


@pytest.mark.parametrize(("where", "area", "square"), [(None, 1, 13 / 3), ("a", 1 / 2, 13 / 24)])
def test_norms_with_the_divergence_and_the_curl(where, area, square):
    zero = Function(FunctionSpace(halves(), "RT", 1, where=where))
    found = [errornorm(lambda x: (2 * x[0], 3 * x[0]), zero, norm) for norm in ("Hdiv0", "Hdiv", "Hcurl0", "Hcurl")]
    assert_allclose(np.square(found), np.array([4, 4, 9, 9]) * area + [0, square, 0, square])
    with pytest.raises(SpaceError, match="vectors with 2 components"):
        errornorm(0, Function(FunctionSpace(zero.space.mesh, "P", 1)), "Hdiv")


def test_slip_in_a_finely_meshed_polygonal_pipe_warns_and_is_cured_by_bending():
    angles = np.arange(12) * pi / 6
    section = PolygonMesh(np.column_stack([np.cos(angles), np.sin(angles)]), 0.25, names=["wall"] * 12)
    with pytest.warns(FemliteWarning, match="mesh.bend"):
        SlipBC(VectorFunctionSpace(section.extrude([0, 0.3]), "P", 1))
    pipe = section.bend("wall", lambda x: x[0] ** 2 + x[1] ** 2 - 1).extrude([0, 0.3])
    V, (x, y, _) = VectorFunctionSpace(pipe, "P", 2), SpatialCoordinate(pipe)
    u, v, rotation = TrialFunction(V), TestFunction(V), as_vector([-y, x, 0])
    dragged = solve((inner(sym(grad(u)), sym(grad(v))) + dot(u, v)) * dx == dot(rotation, v) * dx, bcs=SlipBC(V))
    assert errornorm(rotation, dragged) < 1e-3


def test_the_beam_matrices_have_the_spectrum_of_scikit_fem():
    skfem, linalg = pytest.importorskip("skfem"), pytest.importorskip("scipy.linalg")
    V = FunctionSpace(GridMesh(nodes := np.array([0, 0.2, 0.5, 1.0])), "Hermite", 3)
    u, v, basis = TrialFunction(V), TestFunction(V), skfem.Basis(skfem.MeshLine(nodes), skfem.ElementLineHermite())
    theirs = (lambda u, v, _: u.hess[0, 0] * v.hess[0, 0]), (lambda u, v, _: u * v)
    expected = linalg.eigh(*(skfem.BilinearForm(form).assemble(basis).toarray() for form in theirs))[0]
    found = eigensolve(u.dx(0).dx(0) * v.dx(0).dx(0) * dx, u * v * dx, k=8)[0]
    assert_allclose(found, expected, atol=1e-9 * expected[-1])


@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
def test_a_function_of_a_region_keeps_its_rim_in_the_whole_mesh(kind):
    mesh = halves(kind)
    x, V = SpatialCoordinate(mesh), FunctionSpace(mesh, "P", 2)
    a, b = (interpolate(2 * x[0], FunctionSpace(mesh, "P", 1, where=region)) for region in "ab")
    assert_allclose(interpolate(a, V).values, np.where(V.nodes[:, 0] < 0.51, 2 * V.nodes[:, 0], 0), atol=1e-12)
    assert_allclose(interpolate(a + b, V).values, 2 * V.nodes[:, 0], atol=1e-12)
    stretch = interpolate(0.1 * x[0] * Identity(mesh.dim)[0], VectorFunctionSpace(mesh, "P", 1, where="a"))
    assert_allclose(assemble(1 * dx("a", domain=mesh.moved(stretch))), 0.55)


@pytest.mark.parametrize("symmetry", [False, True])
def test_the_flux_of_a_tensor(symmetry):
    V, slope = TensorFunctionSpace(mesh := halves(), "P", 1, symmetry=symmetry), [[1, 2], [2, 3]]
    equation = inner(grad(TrialFunction(V)), grad(TestFunction(V))) * dx == 0
    bc = DirichletBC(V, SpatialCoordinate(mesh)[0] * as_matrix(slope), ["left", "right", "top"])
    assert_allclose(boundary_flux(equation, solve(equation, bcs=bc), bc, "right"), slope)


def test_a_history_variable_on_too_few_points_is_warned_of():
    V = FunctionSpace(UnitSquareMesh(3, 3), "P", 3)
    u, v = TrialFunction(V), TestFunction(V)

    def lowest(degree):
        k = interpolate(2, FunctionSpace(V.mesh, "Quadrature", degree))
        return eigensolve(k * inner(grad(u), grad(v)) * dx, u * v * dx, DirichletBC(V, 0), k=1)[0]

    with pytest.warns(FemliteWarning, match="Give it the degree 4"):
        lowest(2)
    assert_allclose(lowest(4), 4 * pi**2, rtol=1e-3)


@pytest.mark.parametrize("length", [1e-5, 30])
def test_a_free_beam_hangs_from_its_middle(length):
    V = FunctionSpace(IntervalMesh(8, length, 2 * length), "Hermite", 3)
    w, v, x = Function(V), TestFunction(V), SpatialCoordinate(V.mesh)[0]
    stiffness, load = 1e6 * length**4, 80 * v * dx - PointSource(V, 1.5 * length, 80 * length)
    linear = solve(stiffness * TrialFunction(V).dx(0).dx(0) * v.dx(0).dx(0) * dx == load, nullspace="rigid")
    solve(stiffness * w.dx(0).dx(0) * v.dx(0).dx(0) * dx - load == 0, w, nullspace="rigid")
    for found in (linear, w):
        assert_allclose(found(np.array([1, 2]) * length) - found(1.5 * length), 80 / 1e6 / 128)  # two cantilevers
        assert abs(assemble(found * x * dx)) < 1e-16 * length**2
    with pytest.raises(FemliteError, match="not in balance"):
        solve(
            TrialFunction(V).dx(0).dx(0) * v.dx(0).dx(0) * dx == v * dx - PointSource(V, length, length),
            nullspace="rigid",
        )


def test_a_free_plate_twists_under_forces_at_its_corners():
    V = FunctionSpace(scrambled("triangle", 3, distorted=False), "Morley", 2)
    u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    load = PointSource(V, [(0, 0), (1, 1)]) - PointSource(V, [(0, 1), (1, 0)])
    twisted = solve(inner(grad(grad(u)), grad(grad(v))) * dx == load, nullspace="rigid")
    assert errornorm((x - 0.5) * (y - 0.5) / 2, twisted) < 1e-12
