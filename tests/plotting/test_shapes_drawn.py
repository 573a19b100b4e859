"""Pictures of quadrilaterals, hexahedra, prisms, mixed meshes and surfaces."""

from itertools import combinations

import numpy as np
import pytest
from looking import areas, hues, pixels, readings
from numpy.testing import assert_allclose
from PIL import Image
from shapes import PLANE, SOLID, rolled, scrambled

from femlite import *
from femlite.plotting.rulers import Rulers
from femlite.plotting.skins import Plane, Skin, simplices_of
from femlite.reference.cells import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON


def plane_pixels(ax, points):
    ax.figure.set_dpi(60)
    ax.figure.canvas.draw()
    columns, rows = ax.transData.transform(points).astype(int).T
    return np.asarray(ax.figure.canvas.buffer_rgba())[::-1][rows, columns] / 255


@pytest.mark.parametrize("kind", PLANE)
@pytest.mark.parametrize("family", ["P", "DG"])
def test_colours_on_distorted_plane_cells(kind, family):
    u = interpolate(lambda x: x[0] + x[1] ** 2, FunctionSpace(scrambled(kind, 2), family, 2))
    points = np.random.default_rng(0).uniform(0.03, 0.97, (200, 2))
    seen = plane_pixels(plot(u, cmap="cool"), points)
    assert_allclose(2 * seen[:, 0], points[:, 0] + points[:, 1] ** 2, atol=0.03)


def test_contours_of_a_bilinear_function_are_hyperbolas():
    u = interpolate(lambda x: x[0] * x[1], FunctionSpace(UnitSquareMesh(1, 1, cell="quadrilateral"), "P", 1))
    (line,) = plot(u, plot(u.space.mesh), kind="contour", levels=[0.25]).collections[-2].get_paths()
    assert len(line.vertices) > 50
    assert_allclose(line.vertices.prod(axis=1), 0.25, atol=1e-4)


def test_a_mixed_mesh_has_its_regions_and_no_diagonals():
    mesh = Mesh([(0, 0), (1, 0), (1, 1), (0, 1), (2, 0)], [(3, 2, 1, 0), (1, 4, 2)])
    mesh.mark_region("all", lambda x: x[0] > 0)
    ax = plot(mesh, color="black", linewidth=4)
    seen = plane_pixels(ax, [(0.5, 0.5), (0.1, 0.9), (1.3, 0.3), (1, 0.5), (1.8, 0.8)])
    fill = ax.get_legend().get_patches()[0].get_facecolor()
    assert_allclose(seen, [fill, fill, fill, (0, 0, 0, 1), (1, 1, 1, 1)], atol=0.01)


@pytest.mark.parametrize("shape", [QUADRILATERAL, TETRAHEDRON, PRISM, HEXAHEDRON])
@pytest.mark.parametrize(("steps", "centred"), [(1, False), (1, True), (3, False), (2, True)])
def test_simplices_cover_a_shape_once(shape, steps, centred):
    corners = simplices_of(shape, steps, centred).transpose(1, 0, 2)
    points = shape.vertices @ np.random.default_rng(0).dirichlet([0.3] * shape.vertex_count, 100).T
    shares = np.linalg.solve(corners[..., 1:] - corners[..., :1], points - corners[..., :1])
    assert (((shares > 0).all(axis=1) & (shares.sum(axis=1) < 1)).sum(axis=0) == 1).all()


@pytest.mark.parametrize("kind", SOLID)
@pytest.mark.parametrize(("distorted", "curved"), [(False, False), (True, False), (True, True)])
def test_a_cube_is_cut_in_a_flat_hexagon(kind, distorted, curved):
    mesh = scrambled(kind, 2, curved, distorted)
    skin = Skin(mesh, Plane.of(((0.5, 0.5, 0.5), (1, 1, 1)), mesh), 0)
    on_cut = skin.triangles.faces < 0
    assert np.bincount(on_cut, areas(skin)) == pytest.approx([3, 0.75 * 3**0.5], rel=1e-3 if distorted else 1e-12)
    assert_allclose(skin.x[:, on_cut].sum(axis=0), 1.5, atol=1e-9)


def test_a_cut_through_twisted_cells_has_no_cracks():
    """The inside would show through them, or they would be drawn as creases."""
    x, y, z = SpatialCoordinate(scrambled("prism+hexahedron", 3))
    ax = plot(x + 4 * (y - 0.45) + z, cut=((0, 0.45, 0), (0, -1, 0)), cmap="cool")
    points = np.random.default_rng(0).uniform(0.05, 0.95, (3000, 3)) * [1, 0, 1] + [0, 0.45, 0]
    assert_allclose(readings(ax, points), points[:, 0] + points[:, 2], atol=0.05)


@pytest.mark.parametrize(("cell", "cut"), [("hexahedron", None), ("hexahedron", "y"), ("prism", "z")])
def test_only_true_edges_are_drawn(cell, cut):
    ax = plot(UnitCubeMesh(2, 1, 1, cell=cell), cut=cut, parts=False, color="black", linewidth=4)
    y = 0.5 * (cut == "y")
    light = pixels(ax, [(0.5, y, 0.25), (0.25, y, 0.25), (0.125, y, 0.25), (0.75, y, 0.25), (0.625, y, 0.25)])[:, 0]
    assert light[0] < 0.1 and light[1:].min() > 0.6


def test_a_trilinear_field_is_not_drawn_as_two_planes():
    u = interpolate(lambda x: x[0] * x[2], FunctionSpace(UnitCubeMesh(1, 1, 1, cell="hexahedron"), "P", 1))
    assert_allclose(readings(plot(u, cmap="cool"), [(0.5, 0, 0.5), (0.8, 0, 0.4)]), [0.25, 0.32], atol=0.02)


def test_named_edges_of_a_mixed_solid():
    mesh = scrambled("tetrahedron+prism", 2, distorted=False)
    mesh.mark_edge("post", lambda x: near(x[0], 1) & near(x[1], 0))
    x, y, z = np.array(plot(mesh).lines[0].get_data_3d())
    assert_allclose([x[x == x], y[y == y] + 1], 1)
    assert_allclose(np.unique(z[z == z]), np.linspace(0, 1, 17))


def test_a_surface_is_seen_from_both_sides():
    mesh = scrambled("triangle+quadrilateral surface", 2, curved=True)
    ax, places = plot(SpatialCoordinate(mesh)[1], cmap="cool"), np.array([(0.2, 0.3), (0.5, 0.5), (0.8, 0.9)])
    above = pixels(ax, rolled(places))
    assert_allclose(readings(ax, rolled(places)), places[:, 1], atol=0.03)
    ax.view_init(-50, 150)
    assert_allclose(readings(ax, rolled(places)), places[:, 1], atol=0.03)
    assert min(above[:, 2].min(), pixels(ax, rolled(places))[:, 2].min()) > 0.67


def test_a_cut_sphere_shows_its_regions_inside():
    mesh = SphereMesh((0, 0, 0), 1, 0.5)
    mesh.mark_region("north", lambda x: x[2] > 0)
    cap = Skin(mesh, Plane.of(((0, 0, 0.3), (0, 0, -1)), mesh), 0)
    assert areas(cap).sum() == pytest.approx(2 * np.pi * 0.7, rel=2e-3)  # Archimedes
    ax = plot(mesh, cut="y", linewidth=0)
    north, south = hues(pixels(ax, [(-0.6, 0.7, 0.38), (0, 0.8, -0.6)]))
    assert_allclose(north, hues(np.array(ax.get_legend().get_patches()[0].get_facecolor())), atol=0.02)
    assert south.min() > 0.97


def test_a_flat_surface_moves_along_its_normal(tmp_path):
    mesh = Mesh([(0, 2, 0), (1, 2, 0), (1, 2, 1), (0, 2, 1)], [(0, 1, 2, 3)], "quadrilateral")
    x = SpatialCoordinate(mesh)
    assert plot(0.3 * x[0] * CellNormal(mesh), kind="deformed").get_ylim() == pytest.approx((1.7, 2))
    with Image.open(animate([(t, t * x) for t in (1, 2)], tmp_path / "u.gif", dpi=30)) as gif:
        assert gif.n_frames == 2


@pytest.mark.parametrize(
    ("thing", "options", "message"),
    [
        (lambda x: x[0], {"kind": "surface"}, "on a surface are 'color', 'contour'"),
        (lambda x: x[:2], {}, "three components"),
        (lambda x: x[0], {"cut": ((0, 0, 2), (0, 0, 1))}, "cuts no cell"),
        (lambda x: x[0], {"cut": ((0, 0, 2), (0, 0, -1))}, "cuts no cell"),
    ],
)
def test_what_a_surface_cannot_show(thing, options, message):
    with pytest.raises(FemliteError, match=message):
        plot(thing, mesh=scrambled("quadrilateral surface", 1), **options)


@pytest.mark.parametrize(
    ("corner", "sides"),
    [(0, (10, 0.1, 0.1)), (0, (1e-6, 1e-6, 1e-4)), (0, (0.01, 2, 2)), ((5e5, 4.2e6, -123456), (30, 20, 10))],
)
def test_no_labels_collide(corner, sides):
    ax = plot(BoxMesh(corner + np.zeros(3), corner + np.array(sides), 1, 1, 1))
    ax.figure.set_dpi(40)
    ax.figure.canvas.draw()
    for view in [(30, -60), (-30, 120), (10, -5), (70, 45)]:
        ax.view_init(*view)
        texts = Rulers.of(ax).layout(None)[1]
        boxes = [artist.get_window_extent() for artist in (*texts, ax.get_legend())]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert {"x", "y", "z"} < {text.get_text() for text in texts} and len(texts) >= 6


def test_the_rulers_obey_the_axes():
    ax = plot(BoxMesh((5e5, 0, 0), (5e5 + 2, 1, 1), 1, 1, 1))
    ax.set(xticks=[500001], yticks=[], zlabel="height")
    ax.set_zticks([0.5], ["half"])
    assert {text.get_text() for text in Rulers.of(ax).layout(None)[1]} == {"500001", "half", "x", "y", "height"}
    ax.set_axis_off()
    assert Rulers.of(ax).layout(None) == ([], {})


def test_perspective_and_unequal_scales_add_no_lines():
    ax = plot(SpatialCoordinate(UnitCubeMesh(1, 1, 1, cell="hexahedron"))[2], cmap="cool")
    points = np.random.default_rng(0).uniform(0.1, 0.9, (300, 3)) * [1, 0, 1]
    ax.set_ylim(0, 4)
    assert_allclose(readings(ax, points), points[:, 2], atol=0.03)
    ax.set_proj_type("persp")
    assert_allclose(readings(ax, points), points[:, 2], atol=0.03)
