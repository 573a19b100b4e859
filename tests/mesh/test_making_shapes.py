"""Building, bending, extruding, moving and showing meshes of every shape."""

import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from shapes import EVERY, PLANE, SOLID, SURFACE, rolled, scrambled

from femlite import *


def size(measure):
    return assemble(1 * measure)


@pytest.mark.parametrize(("cell", "each"), [("tetrahedron", 6), ("prism", 2), ("hexahedron", 1)])
def test_a_box_has_its_volume_and_its_sides(cell, each):
    mesh = BoxMesh((0, 0, 0), (2, 3, 5), 2, 3, 4, cell=cell)
    assert (mesh.reference_cell.name, len(mesh.cells)) == (cell, 24 * each)
    assert size(dx(domain=mesh)) == pytest.approx(30)
    n, sides = FacetNormal(mesh), [("left", "right", 15), ("bottom", "top", 10), ("back", "front", 6)]
    for axis, (low, high, area) in enumerate(sides):
        assert [assemble(n[axis] * ds(name)) for name in (low, high)] == pytest.approx([-area, area])
    assert np.array_equal(mesh.points, BoxMesh((0, 0, 0), (2, 3, 5), 2, 3, 4).points)


def test_quadrilaterals_run_anticlockwise_with_x_fastest():
    mesh = GridMesh([0, 1, 3], [0, 2], cell="quadrilateral")
    assert mesh.cells.tolist() == [[0, 1, 4, 3], [1, 2, 5, 4]]
    assert [size(ds(name, domain=mesh)) for name in ("left", "right", "bottom", "top")] == pytest.approx([2, 2, 3, 3])
    assert np.array_equal(UnitSquareMesh(2, 3, "triangle").cells, UnitSquareMesh(2, 3).cells)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UnitSquareMesh(2, 2, cell="hexahedron"), "'triangle' or 'quadrilateral'"),
        (lambda: UnitCubeMesh(2, 2, 2, cell="quadrilateral"), "'tetrahedron' or 'prism' or 'hexahedron'"),
        (lambda: UnitCubeMesh(2, 2, 2, cell="pyramid"), "Pyramids"),
        (lambda: UnitSquareMesh(2, 2, cell="quad"), "Unknown cell='quad'"),
        (lambda: GridMesh([0, 1], [0, 1], "quadrilateral"), "cell='quadrilateral'"),
        (lambda: SphereMesh((0, 0), 1, 0.5), r"SphereMesh\(\(0, 0, 0\)"),
        (lambda: SphereMesh((0, 0, 0), -1, 0.5), "radius of a sphere"),
        (lambda: SphereMesh((0, 0, 0), 1, 1e-6), "larger h"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(FemliteError, match=message):
        make()


def test_a_sphere_has_its_edge_length_and_outward_normals():
    center = np.array([5e-3, 0, -2e-3])
    mesh = SphereMesh(center, 1e-3, h=2e-4)
    assert mesh.geometry.edge_lengths.mean() == pytest.approx(2e-4, rel=0.06)
    assert mesh.geometry.smallest_angle() > 40
    volume = assemble(dot(SpatialCoordinate(mesh), CellNormal(mesh)) / 3 * dx)
    assert volume == pytest.approx(4 / 3 * np.pi * 1e-9, rel=1e-4)
    mesh.mark_region("north", lambda x: x[2] > center[2])
    assert size(dx("north", domain=mesh)) == pytest.approx(size(dx(domain=mesh)) / 2, rel=1e-12)


def circle(x):
    return np.hypot(x[0], x[1]) - 2


def ring(mesh):
    """The unit square or cube as a quarter of the ring 1 < r < 2."""
    r, angle = 1 + mesh.points[:, 0], np.pi / 2 * mesh.points[:, 1]
    mesh.mark_boundary("outer", lambda x: near(x[0], 1))
    mesh.mark_boundary("inner", lambda x: near(x[0], 0))
    points = np.column_stack([r * np.cos(angle), r * np.sin(angle), mesh.points[:, 2:]])
    return mesh.moved(points - mesh.points).bend("outer", circle).bend("inner", lambda x: circle(x) + 1)


@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_bent_cells_follow_the_true_surface_in_every_refinement(kind):
    mesh = ring(scrambled(kind, 2, distorted=False))
    fine = mesh.refine()
    errors = [size(dx(domain=each)) - 3 * np.pi / 4 for each in (mesh, fine)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.2)
    V = FunctionSpace(fine, "P", 2)
    radii = np.hypot(*V.nodes.T[:2])
    assert radii[radii > 1.95] == pytest.approx(2, rel=1e-13)


def test_the_middle_of_a_bent_quadrilateral_moves_half_as_far_as_its_side():
    mesh = UnitSquareMesh(1, 1, "quadrilateral").bend("top", lambda x: x[1] - 1 - x[0] * (1 - x[0]))
    assert mesh.midpoints[0, [2, 4]] == pytest.approx(np.array([[0.5, 1.25], [0.5, 0.625]]))
    cube = UnitCubeMesh(1, 1, 1, "hexahedron").bend("front", lambda x: x[2] - 1 - np.prod(x[:2] * (1 - x[:2]), axis=0))
    assert cube.midpoints[0, -2:, 2] == pytest.approx([1 + 1 / 16, 0.5 + 1 / 32])
    assert size(dx(domain=cube)) == pytest.approx(1 + 1 / 36)


def test_the_skin_of_a_cube_is_bent_into_a_sphere():
    box = BoxMesh((-1, -1, -1), (1, 1, 1), 4, 4, 4, "hexahedron")
    skin = Mesh(box.points, np.vstack([part.members for part in box.parts]), "quadrilateral")
    mesh = skin.bend(None, lambda x: x[0] ** 2 + x[1] ** 2 + x[2] ** 2 - 1).refine()
    errors = [size(dx(domain=each)) - 4 * np.pi for each in (mesh, mesh.refine())]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.2)
    assert np.linalg.norm(mesh.midpoints, axis=2) == pytest.approx(1, rel=1e-13)


@pytest.mark.parametrize("kind", SURFACE)
def test_regions_and_rims_of_a_surface_are_bent(kind):
    def cylinder(x):
        return np.hypot(x[0], x[2]) - 1

    mesh = scrambled(kind, 4, distorted=False)
    mesh.mark_boundary("end", lambda x: near(x[1], 1))

    def left(x):
        return x[0] < np.sin(0.5)

    half = mesh.bend(left, cylinder).refine()
    assert size(dx(domain=half)) == pytest.approx(0.5 + 4 * np.sin(1 / 8), rel=1e-5)
    with pytest.raises(FemliteError, match="meets another side"):
        mesh.bend(left, lambda x: cylinder(x) - 0.1)
    with pytest.raises(FemliteError, match="a call for each"):
        mesh.bend([left, "end"], cylinder)

    def arch(x):
        return x[1] - 1 - 0.3 * np.arctan2(x[0], x[2]) * (1 - np.arctan2(x[0], x[2]))

    whole = mesh.bend(left, cylinder).bend(None, cylinder).bend("end", arch).refine()
    assert size(dx(domain=whole)) == pytest.approx(1.05, rel=1e-5)
    assert np.abs(cylinder(np.vstack([whole.points, *whole.midpoints]).T)).max() < 1e-12


def test_the_rim_of_a_curved_surface_keeps_its_curvature():
    mesh = scrambled("quadrilateral surface", 2, curved=True, distorted=False)
    mesh.mark_boundary("end", lambda x: near(x[1], 1))
    assert mesh.bend("end", lambda x: x[1] - 1).midpoints == pytest.approx(mesh.midpoints, abs=1e-14)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(("kind", "cell"), [(PLANE[0], None), (PLANE[1], None), ("triangle", "prism")])
def test_an_extruded_mesh_is_the_plane_one_times_its_height(kind, cell, curved):
    mesh = scrambled(kind, 3, curved)
    mesh.mark_region("some", [0, 1, 5])
    mesh.mark_curve("seam", "some")
    mesh.mark_boundary("wall", lambda x: near(x[0], 0))
    mesh.mark_point("corner", lambda x: near(x[0] + x[1], 0))
    solid = mesh.extrude([1, 1.5, 3], cell)
    assert [shape.vertex_count for shape in solid.topology.shapes] == [2 * s.vertex_count for s in mesh.topology.shapes]
    assert (solid.geometry.determinant > 0).all()
    (x, y), (a, b, z) = SpatialCoordinate(mesh), SpatialCoordinate(solid)
    for measure in (dx("some"), ds("wall"), dS("seam", degree=12)):
        assert assemble(a * b * z * measure) == pytest.approx(4 * assemble(x * y * measure), abs=1e-12)
    assert [assemble(a * z * ds(end)) for end in ("back", "front")] == pytest.approx([0.5, 1.5])
    assert solid.points[next(part for part in solid.parts if part.name == "corner").members].shape == (2, 2, 3)


def test_extruded_prisms_follow_the_circle():
    rod = DiskMesh((0, 0), 2, h=1).extrude([0, 1], cell="prism").refine()
    radii = np.hypot(*rod.midpoints.reshape(-1, 3).T[:2])
    assert radii[radii > 1.95] == pytest.approx(2, rel=1e-13)
    assert size(ds("circle", domain=rod)) == pytest.approx(4 * np.pi, rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "cell"), [("triangle", "hexahedron"), (PLANE[0], "tetrahedron"), (PLANE[1], "prism"), (SURFACE[0], None)]
)
def test_what_cannot_be_extruded(kind, cell):
    with pytest.raises(FemliteError, match="Triangles give" if cell else "in the plane"):
        scrambled(kind, 2).extrude([0, 1], cell)


@pytest.mark.parametrize("kind", EVERY)
def test_midpoints_move_with_a_function_and_with_an_affine_array(kind):
    mesh = scrambled(kind, 2, curved=True)
    moved = mesh.moved(lambda x: 0.1 * x**2)
    assert moved.midpoints == pytest.approx(mesh.midpoints + 0.1 * mesh.midpoints**2, abs=1e-14)
    matrix = np.array([[1, 2, 0], [-1, 0.5, 0.3], [0, 0.2, 3]])[: mesh.space_dim, : mesh.space_dim]
    assert mesh.moved(mesh.points @ matrix - mesh.points).midpoints == pytest.approx(mesh.midpoints @ matrix, abs=1e-13)
    assert mesh.moved(np.ones(mesh.space_dim)).midpoints == pytest.approx(mesh.midpoints + 1)


@pytest.mark.parametrize("kind", EVERY)
def test_a_point_that_passes_its_neighbours_is_refused(kind):
    mesh = scrambled(kind, 4, distorted=False)
    place = rolled if kind in SURFACE else np.array
    start, stop = (place(np.full(mesh.dim, t)) for t in (0.5, 0.85))
    with pytest.raises(FemliteError, match="displacement folds"):
        mesh.moved(np.outer(np.abs(mesh.points - start).max(axis=1) < 1e-9, stop - start))


def test_a_sphere_may_be_turned_round_but_not_inside_out():
    mesh = SphereMesh((0, 0, 0), 1, h=0.5)
    turned = mesh.moved(mesh.points * [-2, -2, 0])
    assert assemble(dot(CellNormal(turned), SpatialCoordinate(turned)) * dx) == pytest.approx(4 * np.pi, rel=2e-3)
    with pytest.raises(FemliteError, match="folds 128 of the cells"):
        mesh.moved(mesh.points * [-2, 0, 0])


def test_a_sphere_that_an_array_bulges_stays_curved():
    mesh = SphereMesh((0, 0, 0), 1, h=0.3)
    steps = mesh.points * (1 + 1e-4 * mesh.points[:, :1])
    assert size(dx(domain=mesh.moved(steps))) == pytest.approx(4 * size(dx(domain=mesh)), rel=1e-7)


@pytest.mark.parametrize("kind", SURFACE)
def test_a_surface_that_is_laid_flat_stays_a_surface(kind):
    flat = scrambled(kind, 2).moved(lambda x: (np.arcsin(x[0]) - x[0], 0, 2 - x[2]))
    for mesh in (flat, flat.refine(), pickle.loads(pickle.dumps(flat)), flat.bend(None, lambda x: x[2] - 3)):
        assert mesh.is_surface and abs(assemble(CellNormal(mesh)[2] * dx)) == pytest.approx(1)


@pytest.mark.parametrize("kind", EVERY)
def test_the_summary_and_the_picture(kind):
    mesh = scrambled(kind, 2, distorted=False)
    mesh.mark_region("first", [0])
    assert "region 'first': 1 cell" in str(mesh)
    if kind in ("quadrilateral", "quadrilateral surface", "hexahedron"):
        assert "angle 90.0°" in str(mesh)
    filled = [path for path in ElementTree.fromstring(mesh._repr_html_()).iter() if "fill" in path.attrib]
    if kind in SURFACE or kind == "hexahedron":
        assert len(filled) == (len(mesh.cells) if kind in SURFACE else 12)


def test_a_large_sphere_is_drawn_as_its_outline():
    path = next(p for p in ElementTree.fromstring(SphereMesh((0, 0, 0), 1, 0.07)._repr_html_()).iter() if p.get("d"))
    x = np.array(re.findall(r"[\d.]+", path.get("d")), float).reshape(-1, 2)
    assert np.linalg.norm(x - 156, axis=1) == pytest.approx(150, rel=0.01)
