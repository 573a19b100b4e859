import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from support import arguments, curved_quarter_disk, uneven_interval, unstructured_square

from femlite import *


def test_result_types():
    V, u, v = arguments(UnitSquareMesh(2, 2))
    assert isinstance(assemble(u * v * dx), csr_array)
    assert assemble(v * dx).shape == (V.dim,)
    assert type(assemble(1 * dx(domain=V.mesh))) is float


def test_zero_forms_keep_their_rank():
    V, u, v = arguments(UnitSquareMesh(2, 2))
    for a in (0 * u * v * dx, Constant(0) * u * v * dx, u * v * dx - u * v * dx, 0 * (u * v * dx)):
        assert_allclose(assemble(a).toarray(), np.zeros((V.dim, V.dim)))
    for L in (0 * v * dx, Constant(0) * v * ds, rhs(u * v * dx), v.dx(0, 0) * dx):
        assert_allclose(assemble(L), np.zeros(V.dim))
    assert assemble(0 * dx(domain=V.mesh)) == 0
    assert_allclose(assemble(v * dx + 0 * u * v * dx), assemble(v * dx))


def test_polynomials_are_integrated_exactly():
    x, y = SpatialCoordinate(unstructured_square(2))
    for i, j in [(0, 1), (2, 1), (3, 4), (5, 5), (11, 6)]:
        assert assemble(x**i * y**j * dx) == pytest.approx(1 / (i + 1) / (j + 1), rel=1e-13)
        assert assemble(x**i * y**j * ds("right")) == pytest.approx(1 / (j + 1), rel=1e-13)


def test_degree_can_be_chosen():
    x = SpatialCoordinate(UnitIntervalMesh(1))[0]
    assert assemble(x**2 * dx(degree=1)) == pytest.approx(1 / 4)
    assert assemble(x**2 * dx(degree=2)) == pytest.approx(1 / 3)


def test_parts():
    mesh = UnitSquareMesh(4, 4)
    mesh.mark_region("west", lambda x: x[0] < 0.25)
    mesh.mark_curve(5, lambda x: near(x[0], 0.5))
    x = SpatialCoordinate(mesh)
    assert assemble(x[0] * dx("west")) == pytest.approx(1 / 32)
    assert assemble(x[0] * ds(["right", "top", "right"])) == pytest.approx(1.5)
    assert assemble(x[0] * dS(5)) == pytest.approx(0.5)


@pytest.mark.parametrize("build", [uneven_interval, unstructured_square, curved_quarter_disk])
def test_divergence_theorem(build):
    mesh = build()
    x, n = SpatialCoordinate(mesh), FacetNormal(mesh)
    w = interpolate(as_vector([sin(x[0]), x[0] * x[mesh.dim - 1]][: mesh.dim]), VectorFunctionSpace(mesh, "P", 3))
    assert assemble(div(w) * dx) == pytest.approx(assemble(dot(w, n) * ds), rel=1e-12)


def test_curved_area_is_archimedes():
    chord, height = 2 * np.sin(pi / 8), 1 - np.cos(pi / 8)
    area = np.sin(pi / 4) + 2 * (2 / 3) * chord * height
    for mesh in (curved_quarter_disk(), curved_quarter_disk().refine()):
        assert assemble(1 * dx(domain=mesh)) == pytest.approx(area, rel=1e-14)


def test_second_derivatives_on_curved_cells():
    mesh = curved_quarter_disk()
    x, y = SpatialCoordinate(mesh)
    exact = x**2 + 3 * x * y
    w = interpolate(exact, FunctionSpace(mesh, "P", 4))
    assert assemble(grad(grad(w - exact)) ** 2 * dx) < 1e-20


@pytest.mark.parametrize("build", [uneven_interval, unstructured_square])
def test_cellwise_integration_by_parts_needs_the_jumps(build):
    mesh = build()
    _, u, v = arguments(mesh, "DG", 2)
    n = FacetNormal(mesh)
    inside = assemble((u * v).dx(0) * dx)
    assert_allclose(assemble(jump(u * v, n)[0] * dS + u * v * n[0] * ds).toarray(), inside.toarray(), atol=1e-13)


def test_cross_terms_on_interior_facets():
    mesh = unstructured_square()
    V, u, v = arguments(mesh, "DG", 1)
    first, second = (Function(V, np.random.default_rng(seed).random(V.dim)) for seed in (0, 1))

    def form(u, v):
        return (u("+") * v("-").dx(0) + 2 * u("-") * v("+") + jump(u) * avg(v)) * dS

    assert second.values @ assemble(form(u, v)) @ first.values == pytest.approx(assemble(form(first, second)))


def test_reassembly_sees_every_kind_of_change():
    V, u, v = arguments(unstructured_square(), "P", 2)
    c, w, outer_scope = Constant(1), Function(V, 1), [1]
    assembler = Assembler(c * w * Expression(lambda x: outer_scope[0] + 0 * x[0]) * u * v * dx)
    first = assembler.assemble()
    mass = first.toarray()
    c.assign(2)
    assert_allclose(assembler.assemble().toarray(), 2 * mass, atol=1e-15)
    w.values[:] = 3
    assert_allclose(assembler.assemble().toarray(), 6 * mass, atol=1e-15)
    outer_scope[0] = 5
    assert_allclose(assembler.assemble().toarray(), 30 * mass, atol=1e-14)
    assert_allclose(first.toarray(), mass)


def test_changing_a_result_does_not_change_the_next():
    _, u, v = arguments(unstructured_square())
    assembler = Assembler(Constant(2) * u * v * dx)
    expected = assembler.assemble().toarray()
    for _ in range(3):
        matrix = assembler.assemble()
        assert_allclose(matrix.toarray(), expected)
        matrix.data[::2] = 0
        matrix.eliminate_zeros()


def test_many_blocks_of_cells():
    V, u, v = arguments(UnitSquareMesh(100, 90), "P", 2)
    x, y = SpatialCoordinate(V.mesh)
    w = interpolate(x * y, V).values
    assert w @ assemble((1 + x) * inner(grad(u), grad(v)) * dx) @ w == pytest.approx(1 / 2 + 7 / 12, rel=1e-10)


def test_rectangular_matrix():
    mesh = unstructured_square()
    (V, u, _), (Q, _, q) = arguments(mesh, "P", 2), arguments(mesh, "DG", 0)
    matrix = assemble(u.dx(0) * q * dx)
    assert matrix.shape == (Q.dim, V.dim)
    assert (matrix @ interpolate(lambda x: x[0] ** 2, V).values).sum() == pytest.approx(1)


def test_nodal_rule_lumps_the_mass_matrix():
    _, u, v = arguments(unstructured_square())
    lumped = assemble(u * v * dx(rule="nodal")).toarray()
    assert_allclose(lumped, np.diag(assemble(u * v * dx).sum(axis=1)), atol=1e-16)
    _, u, v = arguments(unstructured_square(), "P", 2)
    with pytest.raises(SpaceError, match="positive weight"):
        assemble(u * v * dx(rule="nodal"))


def test_point_sources_sample_the_test_function():
    V, _, _ = arguments(unstructured_square(), "P", 2)
    V.mesh.mark_point("corner", lambda x: near(x[0], 1) & near(x[1], 1))
    w = interpolate(lambda x: x[0] * x[1], V).values
    assert assemble(PointSource(V, [(0.3, 0.4), (0.5, 1)], 2)) @ w == pytest.approx(2 * (0.12 + 0.5))
    assert assemble(PointSource(V, "corner")) @ w == pytest.approx(1)
    with pytest.raises(MeshError, match="outside"):
        PointSource(V, (2, 0))


def test_non_finite_data_is_named_with_its_place():
    V, _, v = arguments(UnitIntervalMesh(4))
    x = SpatialCoordinate(V.mesh)[0]
    with pytest.raises(FemliteError, match=r"sqrt\(.*\) is NaN or infinite at \(0\."):
        assemble(2 * sqrt(x - 0.5) * v * dx)
    k = Function(V, name="k")
    k.values[2] = np.nan
    for data in (k, conditional(k > 0, 1, 2)):
        with pytest.raises(FemliteError, match="k is NaN"):
            assemble(data * v * dx)
    assert assemble(conditional(x > 0.5, sqrt(x - 0.5) ** 2, 0) * dx) == pytest.approx(1 / 8)


def test_second_derivatives_may_stabilise_but_not_lead():
    V, u, v = arguments(UnitIntervalMesh(4), "P", 3)
    for a in (u.dx(0, 0) * v.dx(0, 0) * dx + u.dx(0) * v.dx(0) * dx, (u - div(grad(u))) * v * dx):
        with pytest.raises(SpaceError, match="second derivatives"):
            assemble(a)
    w = interpolate(lambda x: x[0] ** 2, V).values
    supg = u.dx(0) * v.dx(0) * dx + CellDiameter(V.mesh) * u.dx(0, 0) * v.dx(0) * dx
    assert w @ assemble(supg) @ w == pytest.approx(4 / 3 + 1 / 2)


def test_repeated_assembly_equals_a_fresh_one():
    V, u, v = arguments(unstructured_square(), "P", 2)
    x, c, t, w = SpatialCoordinate(V.mesh), Constant(0), Time(), Function(V)
    forms = [
        (c * inner(grad(u), grad(v)) + (sin(t) * exp(x[0]) + 2) * u * v) * dx + c * u * v * ds + w * u * v * ds("top"),
        (sin(x[0] - t) + w * cos(x[1])) * v * dx + t * v * ds,
        (c * x[0] + t) * dx + c * avg(x[1]) * dS,
    ]
    assemblers = [Assembler(form) for form in forms]
    for value in (0, 1, 2j, 3):
        c.assign(value)
        t.assign(abs(value))
        w.assign(abs(value) * x[0])
        for form, assembler in zip(forms, assemblers, strict=True):
            assert np.max(abs(assembler.assemble() - assemble(form))) < 1e-13


@pytest.mark.parametrize("degree", [1, 2])
def test_threads_do_not_change_a_bit(degree, monkeypatch):
    mesh = unstructured_square(30)
    mesh.mark_region("disk", lambda x: np.hypot(*x) < 1)
    V, u, v = arguments(mesh, "P", degree)
    k = interpolate(lambda x: 1 + x[0], V)
    forms = [k * inner(grad(u), grad(v)) * dx + u * v * dx("disk"), k * v * dx, k * dx]
    whole = [assemble(form) for form in forms]
    monkeypatch.setattr("femlite.spaces.elements.local._BLOCK_CELLS", 50)
    results = []
    for count in (1, 4):
        monkeypatch.setattr("femlite.support.threads.thread_count", lambda count=count: count)
        results.append([Assembler(form).assemble() for form in forms])
    for expected, one, four in zip(whole, *results, strict=True):
        assert np.max(abs(one - four)) == 0
        assert np.max(abs(one - expected)) < 1e-13


@pytest.mark.parametrize("make", [lambda: unstructured_square(12), lambda: DiskMesh((0, 0), 1, 0.15)])
def test_what_reassembly_keeps_does_not_go_stale(make, monkeypatch):
    monkeypatch.setattr("femlite.spaces.elements.local._BLOCK_CELLS", 20)
    V, u, v = arguments(make(), "DG", 2)
    k, c, x = Function(V, 1), Constant(1), SpatialCoordinate(V.mesh)
    a = (k * inner(grad(u), grad(v)) + x[0] * k * u * v + c * u.dx(0) * v + u * v.dx(1)) * dx
    forms = [a + k * u.dx(0) * v * ds + avg(k) * jump(u.dx(1)) * jump(v) * dS, k**2 * v.dx(0) * dx + c * v * dx]
    assemblers = [Assembler(form) for form in forms]
    for step in range(4):
        k.assign(2 + sin(step * x[1]))
        c.assign(step)
        for assembler, form in zip(assemblers, forms, strict=True):
            assert np.max(abs(assembler.assemble() - assemble(form))) < 1e-11
