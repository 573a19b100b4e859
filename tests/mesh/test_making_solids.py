"""Boxes, extrusions, balls and bent solids."""

import pickle

import numpy as np
import pytest

from femlite import *


def volumes(mesh):
    return np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]) / 6


def size(measure, mesh, where=None):
    return assemble(1 * measure(where, domain=mesh))


def nodes_on(mesh, where):
    V = FunctionSpace(mesh, "P", 2)
    held = solve(TrialFunction(V) * TestFunction(V) * dx == 0 * TestFunction(V) * dx, bcs=DirichletBC(V, 1, where))
    return V.nodes[np.abs(held.values - 1) < 1e-12]


def test_the_tetrahedra_of_a_box_share_its_diagonal():
    mesh = UnitCubeMesh(1, 1, 1)
    assert mesh.points[[1, 2, 4]].tolist() == np.eye(3).tolist()
    assert sorted(map(sorted, mesh.cells.tolist())) == [
        [0, *pair, 7] for pair in ((1, 3), (1, 5), (2, 3), (2, 6), (4, 5), (4, 6))
    ]
    assert volumes(mesh) == pytest.approx(1 / 6)


def test_the_sides_of_a_box():
    lower, upper = np.array([(1, -2, 3), (3, 1, 8)])
    mesh = BoxMesh(lower, upper, 2, 3, 4)
    x, areas = SpatialCoordinate(mesh), (15, 10, 6)
    for axis, names in enumerate([("left", "right"), ("bottom", "top"), ("back", "front")]):
        for name, place in zip(names, (lower[axis], upper[axis]), strict=True):
            assert assemble(x[axis] * ds(name)) == pytest.approx(place * areas[axis])
    assert size(ds, mesh) == pytest.approx(2 * sum(areas))


def test_an_extruded_grid_is_a_box():
    xs, ys, zs = [0, 1, 3], [0, 2, 3], [-1, 0, 4]
    swept, box = GridMesh(xs, ys).extrude(zs), GridMesh(xs, ys, zs)
    assert np.array_equal(swept.points, box.points)
    assert sorted(map(sorted, swept.cells.tolist())) == sorted(map(sorted, box.cells.tolist()))


def test_extrusion_conforms_and_keeps_every_part():
    steel = [(0, 0), (1, 0), (1, 1), (0, 1)]
    plane = PolygonMesh(
        [(0, 0), (3, 0), (3, 1), (0, 1)], 0.5, names=["wall", 7, "wall", None], regions={"steel": steel}
    )
    plane.mark_curve("weld", "steel")
    plane.mark_point("pin", lambda x: near(x[0], 3) & near(x[1], 1))
    solid = plane.extrude([1, 1.5, 3])
    assert volumes(solid).min() > 0
    assert size(ds, solid) == pytest.approx(2 * 3 + 8 * 2)  # an unjoined face inside would add to it
    found = [size(dx, solid, "steel"), size(ds, solid, "wall"), size(ds, solid, 7), size(dS, solid, "weld")]
    assert found == pytest.approx([2, 12, 2, 2])
    x, _, z = SpatialCoordinate(solid)
    assert [assemble(f) for f in (z * ds("back"), z * ds("front"), x * dx("steel"))] == pytest.approx([3, 9, 1])
    assert sorted(nodes_on(solid, "pin").tolist()) == [[3, 1, z] for z in (1, 1.25, 1.5, 2.25, 3)]


def test_an_extruded_disk_is_a_cylinder_under_refinement():
    disk = DiskMesh((1, 2), 1, 0.7)
    solid = pickle.loads(pickle.dumps(disk.extrude([0, 0.5, 2])))
    assert size(dx, solid) == pytest.approx(2 * size(dx, disk), rel=1e-12)
    for fine in (solid.refine(), solid.refine([0, 5]).refine([3])):
        x = nodes_on(fine, "circle")
        assert np.hypot(x[:, 0] - 1, x[:, 1] - 2) == pytest.approx(1, abs=1e-9)
        assert nodes_on(fine, "front")[:, 2] == pytest.approx(2)


def test_curved_cells_without_a_known_curve_are_extruded():
    disk = DiskMesh((0, 0), 1, 0.7)
    plain = Mesh(disk.points, disk.cells, midpoints=disk.midpoints)
    assert size(dx, plain.extrude([0, 3])) == pytest.approx(3 * size(dx, disk), rel=1e-12)


@pytest.mark.parametrize("h", [0.6, 0.3])
def test_a_ball_has_edges_of_about_h(h):
    mesh = BallMesh((1, 2, 3), 1, h)
    assert mesh.geometry.edge_lengths.mean() == pytest.approx(h, rel=0.1)
    assert volumes(mesh).min() > 0
    assert size(ds, mesh, "sphere") == pytest.approx(size(ds, mesh))
    mesh.mark_region("north", lambda x: x[2] > 3)
    assert size(dx, mesh, "north") == pytest.approx(size(dx, mesh) / 2)


def test_a_refined_ball_stays_on_its_sphere():
    center, radius = np.array([0.1, 0.2, 0.3]), 2e-3
    ball = BallMesh(center, radius, radius)
    errors = [size(dx, mesh) / (4 / 3 * np.pi * radius**3) - 1 for mesh in (ball, ball.refine())]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.25)
    for mesh in (ball.refine(), ball.refine([0, 9]).refine(range(0, 100, 17))):
        assert np.linalg.norm(nodes_on(mesh, "sphere") - center, axis=1) == pytest.approx(radius, rel=1e-9)


def test_a_face_of_a_box_is_bent():
    mesh = UnitCubeMesh(4, 4, 2).bend("front", lambda x: x[2] - 1 - 2 * x[0] * (1 - x[0]) * x[1] * (1 - x[1]))
    assert size(dx, mesh) == pytest.approx(1 + 2 / 36, rel=1e-3)


def test_an_edge_follows_both_surfaces_that_meet_in_it():
    def cone(x):
        return np.hypot(x[0], x[1]) - 1 + x[2] / 2

    disk = DiskMesh((0, 0), 1, 0.7)
    mesh = Mesh(disk.points, disk.cells).extrude([0, 0.5, 1])
    mesh = mesh.moved(lambda x: [-x[0] * x[2] / 2, -x[1] * x[2] / 2, 0 * x[2]])
    mesh.mark_boundary("mantle", lambda x: (x[2] > 0) & (x[2] < 1))
    mesh = mesh.bend("mantle", cone).bend("back", lambda x: x[2]).bend("front", lambda x: x[2] - 1)
    for fine in (mesh, mesh.refine(), mesh.refine([0, 1]).refine([2, 30])):
        assert cone(nodes_on(fine, "mantle").T) == pytest.approx(0, abs=1e-9)
        assert nodes_on(fine, "front")[:, 2] == pytest.approx(1, abs=1e-9)
        assert size(dx, fine) == pytest.approx(7 * np.pi / 12, rel=1e-3)


def test_a_marked_edge_takes_a_condition():
    mesh = UnitCubeMesh(2, 2, 2)
    mesh.mark_edge("hinge", lambda x: near(x[0], 0) & near(x[2], 1))
    assert sorted(nodes_on(mesh, "hinge").tolist()) == [[0, y / 4, 1] for y in range(5)]


def with_a_front():
    mesh = UnitSquareMesh(1, 1)
    mesh.mark_boundary("front", "left")
    return mesh


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UnitCubeMesh(2, 0, 2), "number of cells"),
        (lambda: UnitCubeMesh(1000, 1000, 1000), "limit"),
        (lambda: BoxMesh((0, 0), (1, 1), 1, 1, 1), "two corners"),
        (lambda: BoxMesh((0, 0, 1), (1, 1, 0), 1, 1, 1), "lower end first"),
        (lambda: GridMesh([0, 1], zs=[0, 1]), "needs y"),
        (lambda: GridMesh([0, 1], [0, 1], [1, 1]), "z positions"),
        (lambda: UnitSquareMesh(1, 1).extrude(2.0), "every level"),
        (lambda: UnitSquareMesh(1, 1).extrude([1, 0]), "increasing"),
        (lambda: UnitCubeMesh(1, 1, 1).extrude([0, 1]), "Only a mesh of triangles"),
        (lambda: with_a_front().extrude([0, 1]), "another name"),
        (lambda: BallMesh((0, 0), 1, 0.5), "center"),
        (lambda: BallMesh((0, 0, 0), -1, 0.5), "radius"),
        (lambda: BallMesh((0, 0, 0), 1, lambda x: 0.5), "one number"),
        (lambda: BallMesh((0, 0, 0), 1, 1e-300), "larger h"),
        (lambda: UnitSquareMesh(1, 1).mark_edge("a", "left"), "for solids"),
        (lambda: UnitCubeMesh(2, 2, 2).bend("top", lambda x: x[1] - 1.2), "away from the surface"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(FemliteError, match=message):
        make()


def test_the_advice_on_edges_fits_them():
    mesh = UnitCubeMesh(2, 2, 2)
    with pytest.raises(MeshError, match="must have edges along"):
        mesh.mark_edge("nowhere", lambda x: near(x[0], 0.3))
    mesh.mark_edge("rim", lambda x: near(x[0], 0) & near(x[1], 0))
    with pytest.raises(MeshError, match="Spread a line load"):
        1 * ds("rim", domain=mesh)
