"""Pictures of solids, checked by their pixels and by the triangles that they show."""

import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from looking import areas, hues, pixels, readings
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image
from support import ROOT

from femlite import *
from femlite.__main__ import main
from femlite.plotting.skins import Plane, Skin

EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])


def test_the_near_faces_show_the_field_from_any_side():
    x, y, z = SpatialCoordinate(UnitCubeMesh(2, 2, 2))
    ax = plot(x + 2 * y**2 + z, cmap="cool")
    assert_allclose(readings(ax, [(1, 0.5, 0.2), (0.3, 0, 0.6), (0.2, 0.8, 1)]), [1.7, 0.9, 2.48], atol=0.06)
    ax.view_init(-30, 120)
    assert_allclose(readings(ax, [(0, 0.5, 0.2), (0.3, 1, 0.6), (0.2, 0.8, 0)]), [0.7, 2.9, 1.48], atol=0.06)


def test_a_small_cell_hides_a_large_one_whose_middle_is_nearer():
    points = [
        (-4, 0, -1),
        (1, 0, -9),
        (1, 0, 1),
        (0, 1, 0),
        (0, -0.1, -0.5),
        (0.9, -0.1, -1),
        (0.9, -0.1, 0.6),
        (0.6, -0.3, 0),
    ]
    u = Function(FunctionSpace(Mesh(points, [(0, 1, 2, 3), (4, 5, 6, 7)]), "DG", 0), np.array([1.0, 2.0]))
    ax = plot(u, cmap="cool")
    ax.view_init(-30, -100)
    assert_allclose(readings(ax, [(0.75, -0.2, -0.2), (0, 0, -4)]), [2, 1], atol=0.1)


def test_a_cut_shows_the_inside_and_is_turned_to():
    x, y, z = SpatialCoordinate(UnitCubeMesh(3, 3, 3))
    ax = plot(x * (1 - x) * y * (1 - y) * z * (1 - z), cut=((0, 0.5, 0), (0, 2, 0)), cmap="cool")
    assert_allclose(readings(ax, [(0.5, 0.5, 0.5), (0.25, 0.5, 0.5)]), [1 / 64, 3 / 256], rtol=0.04)
    assert ax.get_ylim() == pytest.approx((0, 0.5))


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(
    ("cut", "face", "rest"),
    [("z", 1, 3), (((0.5, 0.5, 0.5), (1, 1, 1)), 0.75 * 3**0.5, 3), (((1, 0, 0), (1, 0, 0)), 1, 5)],
)
def test_areas_of_cuts_through_cells_and_along_their_faces(n, cut, face, rest):
    mesh = UnitCubeMesh(n, n, n)
    skin = Skin(mesh, Plane.of(cut, mesh), 1)
    assert np.bincount(skin.triangles.faces >= 0, areas(skin)) == pytest.approx([face, rest])


def test_a_cut_follows_curved_cells():
    def lift(x):
        return x + 0.5 * x[..., :1] ** 2 * [0, 0, 1]

    cube = UnitCubeMesh(1, 1, 1)
    mesh = Mesh(lift(cube.points), cube.cells, midpoints=lift(cube.points[cube.cells[:, EDGES]].mean(axis=2)))
    skin = Skin(mesh, Plane.of(((0, 0, 0.125), (0, 0, 1)), mesh), 1)
    assert areas(skin)[skin.triangles.faces < 0].sum() == pytest.approx(0.5, rel=0.01)  # where x²/2 < 1/8


def test_a_field_that_hides_inside_is_not_drawn_as_rounding_errors():
    x, y, z = SpatialCoordinate(UnitCubeMesh(2, 2, 2))
    ax = plot(sin(pi * x) * sin(pi * y) * sin(pi * z))
    assert "cut=" in ax.texts[0].get_text() and ax.figure.axes[1].get_ylim() == (-1, 1)
    assert not plot(x).texts and not plot(0 * x + 300, mesh=UnitCubeMesh(1, 1, 1)).texts


def test_parts_have_the_colours_of_the_legend():
    mesh = UnitCubeMesh(2, 2, 2)
    mesh.mark_region("base", lambda x: x[2] < 0.5)
    ax = plot(mesh, cut="y", linewidth=0)
    legend = ax.get_legend()
    keys = {
        text.get_text(): patch.get_facecolor() for text, patch in zip(legend.texts, legend.get_patches(), strict=True)
    }
    seen = pixels(ax, [(0.3, 0.5, 0.2), (1, 0.7, 0.6), (0.3, 0.7, 1)])
    assert_allclose(hues(seen), hues(np.array([keys["base"], keys["right"], keys["front"]])), atol=0.02)


@pytest.mark.parametrize("slope", [0, 1])
def test_a_face_on_a_contour_level_has_one_colour(slope):
    u = interpolate(lambda x: 300 + slope * x[2], FunctionSpace(UnitCubeMesh(2, 2, 2), "P", 2))
    ax = plot(u, kind="contour", levels=[299, 300, 300.5, 301], cut="z")
    points = np.random.default_rng(0).uniform(0.1, 0.9, (50, 3)) * [1, 1, 0] + [0, 0, 0.5]
    assert np.ptp(pixels(ax, points), axis=0).max() < 0.01


def test_a_deformed_shape():
    x, _, z = SpatialCoordinate(UnitCubeMesh(1, 1, 1))
    w = as_vector([0, 0, 1e-6 * x])
    ax = plot(w, kind="deformed")
    assert (ax.texts[0].get_text(), ax.get_zlim()) == ("displacement × 100000", pytest.approx((0, 1.1)))
    assert_allclose(readings(plot(z, displacement=w, scale=1e6, cmap="cool"), [(1, 0.5, 1.3)]), 0.3, atol=0.03)


def test_arrows_point_along_the_field():
    ax = plot(as_vector([0, 0, 1 + SpatialCoordinate(UnitCubeMesh(1, 1, 1))[0]]))
    pixels(ax, [(0, 0, 0)])
    shafts = np.diff(ax.collections[0]._strokes[:, :2], axis=1)[:, 0]
    assert len(shafts) > 100 and np.abs(shafts[:, 0]).max() < 1e-9
    assert 1.9 < shafts[:, 1].max() / shafts[:, 1].min() <= 2.001 and shafts[:, 1].min() > 0


def test_a_mesh_lies_over_a_field_that_was_saved_in_other_units(tmp_path):
    mesh = UnitCubeMesh(1, 1, 1)
    ax = plot(SpatialCoordinate(mesh)[2], cmap="cool", path=tmp_path / "u.pdf", dpi=60)
    plot(mesh, ax, color="black", linewidth=4)
    assert pixels(ax, [(0.5, 0, 0.5)])[0, :3].max() < 0.1 and ax.get_legend() is None
    assert_allclose(readings(ax, [(0.7, 0, 0.2)]), 0.2, atol=0.03)


def test_an_animation(tmp_path):
    x = SpatialCoordinate(UnitCubeMesh(1, 1, 1))
    with Image.open(
        animate([(t, t * x[0]) for t in (1, 2)], tmp_path / "u.gif", cut="x", kind="contour", dpi=30)
    ) as gif:
        assert gif.n_frames == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cut": 0.5}, "a point and a normal"),
        ({"cut": ((0, 0), (0, 0, 1))}, "a point and a normal"),
        ({"cut": ((0, 0, 0), (0, 0, 0))}, "normal of cut= is zero"),
        ({"cut": ((0, 0, 2), (0, 0, 1))}, "cuts no cell"),
        ({"kind": "surface"}, "on a solid are 'color', 'contour'"),
        ({"linestyle": ":"}, "not linestyle"),
        ({"ax": Figure().add_subplot()}, "3D axes"),
        ({"mesh": UnitSquareMesh(1, 1), "cut": "x"}, "this mesh has triangles"),
    ],
)
def test_what_cannot_be_drawn(options, message):
    with pytest.raises(FemliteError, match=message):
        plot(lambda x: x[0], **{"mesh": UnitCubeMesh(1, 1, 1)} | options)
    assert not pyplot.get_fignums()


def test_text_and_the_notebook_view():
    mesh = UnitCubeMesh(2, 2, 2)
    assert "smallest dihedral angle 45.0°" in str(mesh) and "'left': 8 faces" in str(mesh)
    fills = [path.get("fill") for path in ElementTree.fromstring(mesh._repr_html_()).findall(".//{*}path")]
    assert np.unique(fills, return_counts=True)[1].tolist() == [8, 8, 8]
    assert len(BoxMesh((0, 0, 0), (1, 1, 0.1), 50, 50, 1)._repr_html_()) < 20_000


def test_the_command_line(tmp_path, capsys):
    path = write(tmp_path / "cube.msh", UnitCubeMesh(1, 1, 1))
    assert main(["info", str(path), "--plot", str(tmp_path / "cube.png")]) == 0
    assert "6 tetrahedra" in capsys.readouterr().out
    with Image.open(tmp_path / "cube.png") as image:
        assert image.width > 1.8 * image.height


def test_a_plane_picture_loads_nothing_for_solids():
    script = (
        "import sys; from femlite import *; from femlite.plotting import choice;"
        "choice.drawing(SpatialCoordinate(UnitSquareMesh(1, 1))[0], {}, False);"
        "assert not {f'femlite.plotting.{name}' for name in ('solids', 'skins', 'layers')} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
