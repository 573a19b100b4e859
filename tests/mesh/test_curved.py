import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import curved_quarter_disk, poisson, refinements

from femlite import *

SQUARE = [(-2, -2), (2, -2), (2, 2), (-2, 2)]


def ellipse(a, b, start, stop, count):
    angles = np.linspace(start, stop, count + 1)
    return np.column_stack([a * np.cos(angles), b * np.sin(angles)])


def unit_circle(x):
    return x[0] ** 2 + x[1] ** 2 - 1


def area(mesh, where=None):
    return assemble(1 * dx(where, domain=mesh))


def test_quadratics_keep_third_order_on_a_refined_disk():
    def exact(mesh):
        x, y = SpatialCoordinate(mesh)
        return sin(1 - x**2 - y**2) * exp(x)

    meshes = refinements(DiskMesh((0, 0), 1, 0.4), 4)
    table = convergence_study(lambda mesh: poisson(mesh, 2, -div(grad(exact(mesh)))), meshes, exact, ["L2"])
    assert np.log2(table.errors["L2"][-2] / table.errors["L2"][-1]) == pytest.approx(3, abs=0.1)
    assert_allclose(np.diff(np.log2([pi - area(mesh) for mesh in meshes])), -4, atol=0.05)


@pytest.mark.parametrize(("center", "radius"), [((0, 0), 1e-9), ((3e6, -5e6), 2), ((1, 2), 1e7)])
@pytest.mark.parametrize("graded", [False, True])
def test_disks_at_any_scale(center, radius, graded):
    mesh = DiskMesh(center, radius, (lambda x: 0.15 * radius + 0.1 * (x[0] - center[0])) if graded else 0.2 * radius)
    assert area(mesh) / radius**2 == pytest.approx(pi, rel=1e-5)
    assert assemble(1 * ds("circle", domain=mesh)) / radius == pytest.approx(2 * pi, rel=1e-5)
    assert mesh.geometry.smallest_angle() > 20


def test_a_disk_coarser_than_its_radius_is_still_round():
    assert area(DiskMesh((0, 0), 1, 100)) == pytest.approx(pi, rel=1e-3)


def test_two_sides_bend_onto_two_ellipses():
    vertices = [*ellipse(3.25, 2.75, 0, pi / 2, 6), *ellipse(2, 1, pi / 2, 0, 6)]
    mesh = PolygonMesh(vertices, 0.15, names=["outer"] * 6 + ["left"] + ["inner"] * 6 + ["bottom"])
    mesh = mesh.bend("outer", lambda x: (x[0] / 3.25) ** 2 + (x[1] / 2.75) ** 2 - 1)
    mesh = mesh.bend("inner", lambda x: (x[0] / 2) ** 2 + x[1] ** 2 - 1)
    assert area(mesh) == pytest.approx(pi / 4 * (3.25 * 2.75 - 2), rel=1e-6)
    assert assemble(1 * ds("bottom", domain=mesh)) == pytest.approx(1.25, rel=1e-13)


def test_cells_make_room_when_the_curve_is_several_cells_away():
    mesh = PolygonMesh(SQUARE, 0.05, holes={"hole": ellipse(1, 1, 0, 2 * pi, 6)}).bend("hole", unit_circle)
    assert area(mesh) == pytest.approx(16 - pi, rel=1e-7)
    assert mesh.geometry.smallest_angle() > 20


def test_a_region_bends_at_its_rim_and_local_refinement_follows():
    mesh = PolygonMesh(SQUARE, 0.5, regions={"core": ellipse(1, 1, 0, 2 * pi, 8)}).bend("core", unit_circle)
    mesh.mark_curve("rim", "core")
    for _ in range(4):
        mesh = mesh.refine(lambda x: abs(unit_circle(x)) < 0.3)
    assert area(mesh, "core") == pytest.approx(pi, rel=1e-8)
    assert assemble(1 * dS("rim", domain=mesh)) == pytest.approx(2 * pi, rel=1e-8)
    assert area(mesh) == pytest.approx(16, rel=1e-13)


def test_given_midpoints_keep_their_parabolas_under_refinement():
    mesh = fine = curved_quarter_disk()
    for marked in ([0], None, [1, 5, 7]):
        fine = fine.refine(marked)
        assert area(fine) == pytest.approx(area(mesh), rel=1e-13)


def test_the_true_curve_is_inside_the_mesh_and_functions_transfer():
    mesh = PolygonMesh(ellipse(2, 1, 0, 2 * pi, 24), 0.5).bend(None, lambda x: (x[0] / 2) ** 2 + x[1] ** 2 - 1)
    w = interpolate(lambda x: x[0] - x[1], FunctionSpace(mesh, "P", 2))
    x, y = ellipse(2, 1, 0, 2 * pi, 499).T
    assert_allclose(w(x, y), x - y, atol=1e-9)
    assert np.isnan(w(1.005 * x, 1.005 * y, fill=np.nan)).all()
    fine = interpolate(w, FunctionSpace(mesh.refine().refine(), "P", 2))
    assert errornorm(lambda x: x[0] - x[1], fine) < 1e-9


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda mesh: pickle.loads(pickle.dumps(mesh))])
def test_a_copy_is_independent_and_keeps_its_curves(duplicate):
    mesh = DiskMesh((0, 0), 1, 0.5)
    poisson(mesh)
    other = duplicate(mesh)
    other.mark_region("east", lambda x: x[0] > 0)
    assert [part.name for part in mesh.parts] == ["circle"]
    assert_array_equal(other.refine().midpoints, mesh.refine().midpoints)
    assert not other.points.flags.writeable


@pytest.mark.parametrize(
    ("where", "curve", "message"),
    [
        ("top", lambda x: x[1] - 1.2, r"meets another side at \(0, 1\), which is 0.2 away"),
        ("top", lambda x: x[1] - 1 + 8 * x[0] * (1 - x[0]), "too far"),
        ("top", lambda x: 1 + x[0] ** 2, "no point of the curve"),
        ("top", lambda x: x[1] > 1, "real number"),
        ("top", lambda x: x / 2, "one value for each point"),
        ("top", 1.0, "zero on the curve"),
        ("arc", unit_circle, "No boundary part named 'arc'"),
    ],
)
def test_bad_curves_are_refused(where, curve, message):
    with pytest.raises(FemliteError, match=message):
        UnitSquareMesh(4, 4).bend(where, curve)
