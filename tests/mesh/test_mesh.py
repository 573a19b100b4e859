from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import curved_quarter_disk, poisson, uneven_interval, unstructured_square

from femlite import *


def length(mesh, where):
    return assemble(1 * ds(where, domain=mesh))


def test_arrays_keep_the_callers_order_and_cannot_go_stale():
    points, cells = np.array([(1.0, 1), (0, 0), (9, 9), (1, 0), (0, 1)]), np.array([(4, 0, 1), (1, 3, 0)])
    mesh = Mesh(points, cells)
    assert_array_equal(mesh.points, points)
    assert_array_equal(mesh.cells, cells)
    assert_allclose(poisson(mesh, g=lambda x: x[0]).vertex_values(), [1, 0, np.nan, 1, 0])
    with pytest.raises(ValueError, match="read-only"):
        mesh.points[0] = 2


def test_rectangle_sides_and_diagonal():
    mesh = RectangleMesh((1, 2), (4, 3), 1, 1)
    x = SpatialCoordinate(mesh)
    sides = [assemble((x[0] + 10 * x[1]) * ds(side)) for side in ("left", "right", "bottom", "top")]
    assert_allclose(sides, [26, 29, 67.5, 97.5])
    assert all({(1, 2), (4, 3)} <= set(map(tuple, corners)) for corners in mesh.points[mesh.cells])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Mesh([], []), "empty"),
        (lambda: Mesh([(0, 0), (1, 0), (0, 1)], [(1, 2, 3)]), "subtract 1"),
        (lambda: Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 1.5)]), "whole numbers"),
        (lambda: Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2), (0, 1)]), "one row a cell"),
        (lambda: Mesh([(0, 0), (1, 0), (0, np.nan)], [(0, 1, 2)]), "NaN"),
        (lambda: Mesh([(0, 0), (0.1, 0.1), (0.3, 0.3)], [(0, 1, 2)]), "zero area"),
        (lambda: Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2), (2, 1, 0)]), "overlaps"),
        (lambda: Mesh([(0, 0), (1, 0), (0, 1), (0.2, 0.2)], [(0, 1, 2), (1, 2, 3)]), "overlaps"),
        (lambda: Mesh([0, 2, 1], [(0, 1), (1, 2)]), "overlaps"),
        (lambda: Mesh([(0, 0), (1, 0), (1, 1)], [(0, 1), (1, 2)]), "Curves in the plane"),
        (lambda: Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)], midpoints=[[(0.5, 2), (0.5, 0.5), (0, 0.5)]]), "folds"),
        (lambda: UnitIntervalMesh(0), "at least 1"),
        (lambda: UnitSquareMesh(2.5, 2), "whole number"),
        (lambda: IntervalMesh(3, 1, 0), "lower end first"),
        (lambda: GridMesh([0, 2, 1]), "increasing"),
    ],
)
def test_bad_meshes_are_refused(build, message):
    with pytest.raises(FemliteError, match=message):
        build()


def test_print_lists_sizes_angle_and_parts():
    mesh = UnitSquareMesh(2, 2)
    mesh.mark_region(7, lambda x: x[0] < 0.5)
    for fact in ("8 triangles", "9 points", "smallest angle 45.0°", "region 7: 4 cells", "part 'top': 2 edges"):
        assert fact in str(mesh)


def test_unknown_and_empty_selections_list_what_exists():
    mesh = UnitSquareMesh(2, 2)
    with pytest.raises(
        MeshError, match=r"No boundary part named 'outer'\. This mesh has 'left', 'right', 'bottom' and"
    ):
        length(mesh, "outer")
    with pytest.raises(MeshError, match=r"selects no boundary part.*'left'"):
        mesh.mark_boundary("far", lambda x: x[0] > 2)
    with pytest.raises(MeshError, match=r"No region named 'left'.*boundary part 'left'"):
        1 * dx("left", domain=mesh)
    mesh.parts.add(1, [], "unused", 4)
    with pytest.raises(MeshError, match=r"numbered 4 is empty"):
        length(mesh, 4)


@pytest.mark.parametrize(
    ("predicate", "expected"),
    [
        (lambda x: near(x[0], 0) | near(x[0], 1), 2),  # not the edges that merely join the two sides
        (lambda x: x[0] > 0, 3),
        (lambda x: x[0] >= 0.5, 1),
        (lambda x: near(np.hypot(x[0] - 0.5, x[1] - 0.5), np.sqrt(0.5)), 4),  # chords of a circle
    ],
)
def test_predicates_select_what_they_say(predicate, expected):
    assert length(UnitSquareMesh(1, 1), predicate) == pytest.approx(expected, abs=0.0)


def test_unvectorised_predicates_get_advice():
    with pytest.raises(FemliteError, match=r"& and \|"):
        UnitSquareMesh(2, 2).mark_boundary("a", lambda x: x[0] < 0.5 and x[1] < 0.5)
    with pytest.raises(FemliteError, match="True or False"):
        UnitSquareMesh(2, 2).mark_boundary("a", lambda x: x[0] - 1)
    with pytest.raises(FemliteError, match="must be a Python function"):
        (mesh := UnitSquareMesh(2, 2)).mark_boundary("a", SpatialCoordinate(mesh)[0] < 0.5)


def test_marking_again_replaces():
    mesh = UnitSquareMesh(2, 2)
    mesh.mark_boundary("wall", ["left", "top"])
    assert length(mesh, "wall") == pytest.approx(2)
    mesh.mark_boundary("wall", "left")
    assert length(mesh, "wall") == pytest.approx(1)


@pytest.mark.parametrize("build", [uneven_interval, unstructured_square])
def test_uniform_refinement_keeps_parts_and_shapes(build):
    mesh = build()
    mesh.mark_region("west", lambda x: x[0] < 0.5)
    fine = mesh.refine()
    assert len(fine.cells) == 2**mesh.dim * len(mesh.cells)
    assert fine.geometry.diameter.max() == pytest.approx(mesh.geometry.diameter.max() / 2)
    for measure in (dx("west"), ds("right")):
        before, after = (assemble(SpatialCoordinate(m)[m.dim - 1] ** 2 * measure) for m in (mesh, fine))
        assert after == pytest.approx(before, rel=1e-13)


@pytest.mark.parametrize("mesh", [unstructured_square(20), GridMesh(np.geomspace(1e-9, 1, 30), np.linspace(0, 1, 3))])
def test_location_finds_every_point(mesh):
    weights = np.random.default_rng(0).dirichlet([1, 1, 1], len(mesh.cells))
    x = np.einsum("cv,cvd->dc", weights, mesh.points[mesh.cells])
    assert_array_equal(mesh.topology.cell_order[mesh.locator.locate(x)[0]], np.arange(len(mesh.cells)))


def test_location_follows_curved_edges():
    mesh = curved_quarter_disk()
    w = interpolate(lambda x: x[0] - 2 * x[1], FunctionSpace(mesh, "P", 2))
    x, y = np.cos(pi / 8), np.sin(pi / 8)
    assert_allclose(w([x, 0.99 * x, 1.01 * x], [y, 0.99 * y, 1.01 * y], fill=9), [x - 2 * y, 0.99 * (x - 2 * y), 9])


def test_pieces_that_share_only_the_ends_of_a_seam_get_one_warning(tmp_path):
    with pytest.warns(FemliteWarning, match=r"\(0.4, 0.4\) is a hanging node"):
        mesh = Mesh([(0, 0), (1, 0), (1, 1), (0, 1), (0.4, 0.4)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)])
    with pytest.warns(FemliteWarning, match=r"seam\.msh: .*not joined") as caught:
        mesh = read_mesh(write(tmp_path / "seam.msh", mesh))
    assert len(caught) == 1
    assert length(mesh, None) == pytest.approx(4 + 2 * np.sqrt(2))


def test_a_slit_is_no_hanging_node():
    points = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 0)]
    mesh = Mesh(points, [(0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 5)]).refine([0])
    assert length(mesh, None) == pytest.approx(2 + 4 * np.sqrt(2))


@pytest.mark.parametrize("mesh", [uneven_interval(), unstructured_square(), UnitSquareMesh(150, 150)])
def test_a_notebook_shows_a_small_picture_and_the_summary(mesh):
    mesh.mark_region("<b>", lambda x: x[0] < 0.5)
    html = mesh._repr_html_()
    page = ElementTree.fromstring(html)
    assert all(line.strip() in "".join(page.itertext()) for line in str(mesh).splitlines())
    assert sum(bool(path.get("d")) for path in page[0]) > len(list(mesh.parts))
    assert len(html) < 100_000
