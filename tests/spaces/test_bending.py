"""Beams of Hermite's elements and plates of Morley's."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from shapes import scrambled

from femlite import *


def bending(mesh, poisson=0.0):
    V = FunctionSpace(mesh, *(("Hermite", 3) if mesh.dim == 1 else ("Morley", 2)))
    u, v = TrialFunction(V), TestFunction(V)
    one, other = grad(grad(u)), grad(grad(v))
    return V, u, v, ((1 - poisson) * inner(one, other) + poisson * tr(one) * tr(other)) * dx


def test_the_matrices_of_one_beam_element_are_the_textbook_ones():
    _, u, v, a = bending(IntervalMesh(1, 2, 2 + (h := 0.7)))
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    assert_allclose(assemble(a).toarray(), units * stiffness / h**3, rtol=1e-13)
    assert_allclose(assemble(u * v * dx).toarray(), units * mass * h / 420, rtol=1e-13)


@pytest.mark.parametrize("length", [1e-6, 1, 1e4])
def test_a_beam_is_exact_at_its_vertices_in_any_units(length):
    mesh = Mesh(length * np.array([0.5, 1, 0, 0.2, 0.9]), [(3, 2), (3, 0), (1, 4), (4, 0)])
    left, right = (lambda x: x[0] == 0), (lambda x: x[0] == length)
    mesh.mark_point("middle", lambda x: x[0] == length / 2)
    V, _, v, a = bending(mesh)
    for bcs, place, expected in [
        ([DirichletBC(V, 0, left, slope=0)], 1, 1 / 8),
        ([DirichletBC(V, 0)], 0.5, 5 / 384),
        ([DirichletBC(V, 0, slope=0)], 0.5, 1 / 384),
        ([DirichletBC(V, 0, left), DirichletBC(V, None, right, slope=0)], 1, 5 / 24),
        ([DirichletBC(V, 0, "middle", slope=0)], 1, 1 / 128),
        ([DirichletBC(V, 2 * length**4, left, slope=length**3)], 1, 3 + 1 / 8),
    ]:
        assert solve(a == v * dx, bcs=bcs)(place * length) / length**4 == pytest.approx(expected, rel=1e-9)
    clamp = DirichletBC(V, 0, left, slope=0)
    assert boundary_flux(a == v * dx, solve(a == v * dx, bcs=clamp), clamp, left) == pytest.approx(-length)
    with pytest.raises(FemliteError, match="singular"):
        solve(a == v * dx, bcs=DirichletBC(V, 0, left))


def test_a_beam_vibrates_and_buckles():
    V, u, v, a = bending(UnitIntervalMesh(16))
    roots = eigensolve(a, u * v * dx, DirichletBC(V, 0, "left", slope=0), k=2)[0] ** 0.25
    assert_allclose(np.cos(roots), -1 / np.cosh(roots), atol=2e-5)
    assert_allclose(eigensolve(a, u.dx(0) * v.dx(0) * dx, DirichletBC(V, 0), k=2)[0] / pi**2, [1, 4], rtol=1e-4)


@pytest.mark.parametrize("mesh", [UnitIntervalMesh(4), UnitSquareMesh(3, 3)])
def test_a_clamp_that_turns_in_time_survives_pickling(mesh):
    """The whole body turns with it, as w = t²x."""
    (V, *_), t = bending(mesh), Time()
    w, clamp = pickle.loads(pickle.dumps((Function(V), DirichletBC(V, 0, "left", slope=t**2 * (3 - 2 * mesh.dim)))))
    v, x = TestFunction(w.space), SpatialCoordinate(w.space.mesh)
    F = ((Dt(w, 2) - 2 * x[0]) * v + inner(grad(grad(w)), grad(grad(v)))) * dx
    TimeIntegrator(F, w, bcs=clamp, dt=0.25, scheme=schemes.Newmark(), velocity=0).run(until=1)
    assert errornorm(x[0], w, "H1") < 1e-10


@pytest.mark.parametrize(("slope", "expected"), [(0, 0.00126532), (None, 0.00406235)])
def test_the_square_plate(slope, expected):
    """Timoshenko's deflections of the centre, after one step of Richardson's extrapolation."""
    found = []
    for n in (20, 40):
        V, _, v, a = bending(RectangleMesh((0, 0), (1e-4, 1e-4), n, n), poisson=0.3)
        found.append(solve(a == 1e16 * v * dx, bcs=DirichletBC(V, 0, slope=slope))(5e-5, 5e-5))
    assert (4 * found[1] - found[0]) / 3 == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("curved", [True, False])
def test_a_supported_disk_is_right_on_a_polygon_too(curved):
    errors = []
    for h in (0.2, 0.1):
        mesh = DiskMesh((0, 0), 1, h)
        V, _, v, a = bending(mesh if curved else Mesh(mesh.points, mesh.cells), poisson=0.3)
        errors.append(solve(a == v * dx, bcs=DirichletBC(V, 0))(0, 0) / (5.3 / 1.3 / 64) - 1)
    assert 0 < errors[1] < errors[0] / 3.5 < 0.01


def test_the_plate_matrices_have_the_spectrum_of_scikit_fem():
    skfem = pytest.importorskip("skfem")
    _, u, v, a = bending(mesh := scrambled("triangle", 3))
    basis = skfem.Basis(skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy()), skfem.ElementTriMorley())
    forms = (lambda u, v, _: (u.hess * v.hess).sum(axis=(0, 1))), (lambda u, v, _: u * v)
    expected = eigh(*(skfem.BilinearForm(form).assemble(basis).toarray() for form in forms))[0]
    assert_allclose(eigh(assemble(a).toarray(), assemble(u * v * dx).toarray())[0], expected, atol=1e-10 * expected[-1])


def test_a_quadratic_is_found_from_its_values_and_slopes():
    V, _, v, a = bending(mesh := scrambled("triangle", 3))
    x, y = SpatialCoordinate(mesh)
    exact = (1 + 2j) * x * y + x**2 - 3 * y
    mesh.mark_region("block", lambda x: x[0] < 0.5)
    for slope in grad(exact), dot(grad(exact), FacetNormal(mesh)):
        for held in [], [DirichletBC(V, exact, "block")]:
            w = solve(a == Constant(0) * v * dx, bcs=[DirichletBC(V, exact, slope=slope), *held])
            assert errornorm(exact, w, "H1") < 1e-12


def test_a_periodic_plate_whose_sides_are_numbered_against_each_other():
    square = UnitSquareMesh(24, 24)
    mesh = Mesh(square.points @ [[0.6, -0.8], [0.8, 0.6]], square.cells)
    V, _, v, a = bending(mesh)
    sides = [
        [lambda x, a=a, end=end: abs(np.dot(a, x) - end) < 1e-9 for end in (0, 1)] for a in ([0.6, -0.8], [0.8, 0.6])
    ]
    bcs = [PeriodicBC(V, *pair) for pair in sides]
    load = cos(2 * pi * dot(as_vector([0.6, -0.8]), SpatialCoordinate(mesh)) + 1)
    w = solve(a == (2 * pi) ** 4 * load * v * dx, bcs=bcs, nullspace="constant")
    assert errornorm(load, w) < 0.05
    any_one = project(Function(V, np.cos(np.arange(V.dim) ** 2)), V, bcs)
    slopes = [assemble(dot(grad(any_one), FacetNormal(mesh)) * ds(side)) for pair in sides for side in pair]
    assert min(map(abs, slopes)) > 1e-3
    assert_allclose(slopes[::2], np.negative(slopes[1::2]), atol=1e-12)


def test_what_cannot_work_is_refused_or_reported():
    V, u, v, _ = bending(mesh := UnitSquareMesh(3, 3))
    with pytest.warns(UserWarning, match="is for plates"):
        solve(inner(grad(u), grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0))
    with pytest.warns(UserWarning, match="whole Hessian"), pytest.raises(FemliteError, match="singular"):
        solve(div(grad(u)) * div(grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0, slope=0))
    with pytest.raises(SpaceError, match="order 4"):
        assemble(div(grad(div(grad(u)))) * v * dx)
    mesh.mark_point("corner", lambda x: x[0] + x[1] == 0)
    with pytest.raises(SpaceError, match="no slope at a point"):
        DirichletBC(V, 0, "corner", slope=0)
    with pytest.raises(SpaceError, match="Families that can: 'Morley'"):
        DirichletBC(FunctionSpace(mesh, "P", 3), 0, slope=0)
    with pytest.raises(SpaceError, match="needs intervals"):
        FunctionSpace(mesh, "Hermite", 3)
    with pytest.raises(SpaceError, match="in the plane"):
        FunctionSpace(scrambled("triangle surface", 2), "Morley", 2)
    W = MixedSpace(V, FunctionSpace(mesh, "P", 2))
    (_, p), (_, q) = TrialFunctions(W), TestFunctions(W)
    with pytest.raises(SpaceError, match="slopes of the family 'P' jump"):
        assemble(div(grad(p)) * div(grad(q)) * dx)
