"""Pictures are checked by the colour of their pixels, or by the numbers that matplotlib was given."""

import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgba_array
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.sparse import csr_array
from support import ROOT, curved_quarter_disk, degree_for, poisson, refinements, uneven_interval, unstructured_square

from femlite import *
from femlite.reference.cells import INTERVAL, TRIANGLE
from femlite.spaces.families import FAMILIES

WHITE = [1, 1, 1]


def pixels(ax, points):
    """The colours of the picture at points given in the data's coordinates."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    columns, rows = ax.transData.transform(points).astype(int).T
    return image[rows, columns]


def readings(ax, points):
    """The values that a reader would take from the colour bar."""
    scale = ax.collections[0]
    values = np.linspace(*scale.get_clim(), 256)
    distances = np.linalg.norm(pixels(ax, points)[:, None] - scale.to_rgba(values)[:, :3], axis=-1)
    assert distances.min(axis=1).max() < 0.04
    return values[distances.argmin(axis=1)]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def families_on(cell):
    return [name for name, family in FAMILIES.items() if cell in (family.cells or [cell])]


def random_function(mesh, family):
    V = FunctionSpace(mesh, family, {"R": None, "P+B": 1}.get(family, degree_for(family, 5)))
    return Function(V, np.random.default_rng(0).random(V.dim))


@pytest.mark.parametrize("family", families_on(INTERVAL))
def test_every_family_on_one_interval(family):
    u, x = random_function(IntervalMesh(1, 1, 3), family), np.linspace(1, 3, 37)
    if family == "Quadrature":  # its steps are drawn a pixel wide
        x = x[u(np.maximum(x - 0.004, 1)) == u(np.minimum(x + 0.004, 3))]
    assert_allclose(np.interp(x, *plot(u).lines[0].get_data()), u(x), atol=1e-3 * np.ptp(u(x)))


@pytest.mark.parametrize("family", families_on(TRIANGLE))
def test_every_family_on_two_triangles(family):
    u = random_function(RectangleMesh((1, 0), (2.2, 1), 1, 1), family)
    points = np.array([(x, y) for x in np.linspace(1.1, 2.1, 5) for y in np.linspace(0.04, 0.96, 4)])
    ax, values = plot(u[0] if u.shape else u), np.array([np.ravel(u(*point))[0] for point in points])
    assert_allclose(readings(ax, points), values, atol=0.03 * np.ptp(ax.collections[0].get_clim()))
    assert ax.get_aspect() == 1 and ax.collections[0].colorbar.ax.get_ylabel() == ("u[0]" if u.shape else "u")


def test_a_curve_runs_through_the_nodes_and_breaks_at_jumps_and_gaps():
    mesh = uneven_interval()
    x, y = plot(interpolate(lambda x: x[0] ** 2, FunctionSpace(mesh, "P", 1))).lines[0].get_data()
    assert_array_equal(x, np.sort(mesh.points.ravel()))
    assert_allclose(y, x**2)
    steps = Function(FunctionSpace(UnitIntervalMesh(3), "DG", 0), [1, 2, 2])
    assert_array_equal(plot(steps).lines[0].get_ydata(), [1, 1, np.nan, 2, 2, 2])
    (x,) = SpatialCoordinate(Mesh([0, 1, 2, 3], [(0, 1), (2, 3)]))
    assert_array_equal(plot(x).lines[0].get_ydata(), [0, 1, np.nan, 2, 3])


def test_curves_share_axes_and_take_options():
    mesh = UnitIntervalMesh(4)
    ax = plot(poisson(mesh, 2), label="P2", title="Poisson", marker="o", lw=3)
    assert plot(lambda x: x[0] * (1 - x[0]) / 2, ax, mesh=mesh, label="exact", ls="--") is ax
    first, second = ax.lines
    assert (ax.get_title(), legend(ax), first.get_linewidth()) == ("Poisson", ["P2", "exact"], 3)
    assert_allclose(first.get_xdata()[first.get_markevery()], [0, 0.25, 0.5, 0.75, 1])
    assert_allclose(first.get_data(), second.get_data(), atol=1e-14)


def test_jumps_holes_and_curved_cells():
    mesh = Mesh([(0, 0), (1, 0), (1, 1), (0, 1), (2, 0)], [(0, 1, 2), (0, 2, 3), (1, 4, 2)])
    x, y = SpatialCoordinate(mesh)
    ax = plot(interpolate(conditional(x > y, 1, 0), FunctionSpace(mesh, "DG", 0)))
    assert_allclose(readings(ax, [(0.52, 0.5), (0.48, 0.5)]), [1, 0], atol=0.01)
    assert_allclose(pixels(ax, [(1.6, 0.6)]), [WHITE])
    x, y = SpatialCoordinate(curved_quarter_disk())
    beyond_the_chord = 0.97 * np.array([(np.cos(np.pi / 8), np.sin(np.pi / 8))])
    assert_allclose(readings(plot(x**2 + y**2), beyond_the_chord), 0.97**2, atol=0.015)


def test_colour_scales():
    x, y = SpatialCoordinate(UnitSquareMesh(1, 1))

    def scale(thing, **options):
        colors = plot(thing, **options).collections[0]
        return colors.cmap.name, *np.round(colors.get_clim(), 9), colors.colorbar.extend

    assert scale(x) == ("viridis", 0, 1, "neither")
    assert scale(3 * x - 1) == ("RdBu_r", -2, 2, "neither")
    assert scale(x, vmax=0.5, cmap="magma") == ("magma", 0, 0.5, "max")
    assert scale(3 + 1e-15 * y) == ("viridis", 2.7, 3.3, "neither")
    assert scale(x, norm="log") == ("viridis", 1e-6, 1, "min")
    assert len(plot(x, colorbar=False).figure.axes) == 1


def test_complex_fields_say_which_part_they_show():
    ax = plot(interpolate(lambda x: (1 + 2j) * x[0], FunctionSpace(UnitIntervalMesh(1), "P", 1)))
    assert legend(ax) == ["Re u", "Im u"] and [line.get_ydata()[-1] for line in ax.lines] == [1, 2]
    u = interpolate(lambda x: (3 + 4j) * x[0], FunctionSpace(UnitSquareMesh(1, 1), "P", 1))
    for thing, label, top in [(u, "Re u", 3), (abs(u), "|u|", 5)]:
        colors = plot(thing).collections[0]
        assert (colors.colorbar.ax.get_ylabel(), colors.get_clim()) == (label, (0, pytest.approx(top)))


def test_a_singularity_is_left_blank_with_a_warning():
    x, y = SpatialCoordinate(UnitSquareMesh(1, 1))
    with pytest.warns(FemliteWarning, match=r"NaN or infinite at \(0, "):
        ax = plot(sqrt(x - 0.5) + 0 * y)
    assert_allclose(pixels(ax, [(0.25, 0.5)]), [WHITE])


def test_contours_and_surfaces():
    x, y = SpatialCoordinate(unstructured_square(2))
    bands, lines = plot(x**2 + y**2, kind="contour", levels=[0, 0.25, 2], lw=2).collections[:2]
    assert lines.get_linewidth() == [2]
    assert_array_equal(bands.levels, [0, 0.25, 2])
    assert_allclose(np.hypot(*lines.get_paths()[0].vertices.T), 0.5, atol=1e-4)
    ax = plot(x + 2 * y, kind="surface")
    assert (ax.name, ax.get_zlim()) == ("3d", (0, 3))
    assert plot(x, pyplot.figure().add_subplot(projection="3d")).get_zlim() == (0, 1)


def test_arrows_and_streamlines():
    x, y = SpatialCoordinate(curved_quarter_disk())
    ax = plot(as_vector([-y, x]), scale=0.1)
    arrows = ax.collections[1]
    assert_allclose([arrows.U, arrows.V], [-0.1 * arrows.Y, 0.1 * arrows.X])
    assert np.hypot(arrows.X, arrows.Y).max() == pytest.approx(1, abs=0.01)  # they fill the domain and no more
    assert_allclose(readings(ax, [(0.5, 0.012)]), 0.5, atol=0.02)
    ax = plot(as_vector([-y, x]), plot(x), kind="streamlines", density=0.3)
    assert len(ax.figure.axes) == 2  # the scalar's colour bar alone
    for line in ax.collections[2].get_segments():
        assert np.ptp(np.hypot(*line.T)) < 0.01


def test_deformed_shapes_state_their_magnification():
    x, y = SpatialCoordinate(UnitSquareMesh(2, 2))
    shear = as_vector([1e-3 * y, 0])
    ax = plot(shear, kind="deformed")
    assert "× 100" in ax.get_xlabel()
    assert_allclose(readings(ax, [(1.05, 0.8)]), 8e-4, atol=2e-5)
    assert_allclose(pixels(ax, [(0.04, 0.8)]), [WHITE])
    assert_allclose(readings(plot(x, displacement=shear, scale=1000), [(1.25, 0.5)]), 0.75, atol=0.02)
    assert plot(200 * shear, kind="deformed").get_xlabel() == "x"


def test_a_mesh_shows_its_parts():
    mesh = UnitSquareMesh(2, 2)
    mesh.mark_region("_$steel$", lambda x: x[0] < 0.5)
    mesh.mark_boundary(7, ["left", "top"])
    mesh.mark_point("tip", lambda x: (x == 1).all(axis=0))
    ax = plot(mesh)
    assert legend(ax) == [r" _\$steel\$", "left", "right", "bottom", "top", "7", "tip"]
    keys = ax.get_legend().legend_handles
    colors = [keys[0].get_facecolor(), *(keys[index].get_color() for index in (1, 2, 6))]
    assert_allclose(pixels(ax, [(0.3, 0.1), (0, 0.3), (1, 0.3), (1, 1)]), to_rgba_array(colors)[:, :3], atol=0.02)
    assert plot(mesh, plot(poisson(mesh))).get_legend() is None
    assert legend(plot(UnitIntervalMesh(3))) == ["left", "right"]


def test_sparsity():
    matrix = csr_array(([1.0, 0.0, -2j], ([0, 0, 1], [0, 1, 2])))
    for thing in (matrix, matrix.toarray()):
        ax = plot(thing)
        assert ax.images[0].get_array().tolist() == [[1, 0, 0], [0, 0, 1]] and "2 nonzeros" in ax.get_xlabel()
    corner = csr_array(([1.0], ([0], [99_999])), shape=(100_000, 100_000))
    assert np.argwhere(plot(corner).images[0].get_array()).tolist() == [[0, 399]]


def test_convergence_tables():
    def exact(x):
        return x[0] ** 2

    meshes = refinements(UnitIntervalMesh(2), 3)
    table = convergence_study(lambda mesh: interpolate(exact, FunctionSpace(mesh, "P", 1)), meshes, exact)
    ax = plot(table, norms=["L2", "h10"])
    assert (ax.get_xscale(), ax.get_yscale(), legend(ax)) == ("log", "log", ["L2, rate 2.00", "H10, rate 1.00"])
    h = np.array([1 / 2, 1 / 4, 1 / 8])
    assert_allclose(ax.lines[0].get_data(), [h, h**2 / np.sqrt(30)])
    ax = plot(table, norms="L2", label="P1", against="unknowns")
    assert legend(ax) == ["P1, rate 2.00"] and ax.lines[0].get_xdata().tolist() == [3, 5, 9]
    by_degree = convergence_study(lambda p: Function(FunctionSpace(meshes[0], "P", p)), [1, 2], 0)
    assert plot(by_degree).get_xlabel() == "unknowns"
    with pytest.raises(FemliteError, match="This table has the norms 'L2'"):
        plot(table, norms="energy")


def test_residual_histories():
    result = solvers.CG().solve(np.diag([1.0, 2, 3]), np.ones(3))
    ax = plot(result, label="CG")
    plot(ConvergenceError("stalled", [1, 0.5, np.inf]), ax, label="stalled")
    assert (ax.get_yscale(), legend(ax)) == ("log", ["CG", "stalled"])
    assert ax.lines[0].get_ydata()[0] == pytest.approx(np.sqrt(3))
    assert_array_equal(ax.lines[1].get_ydata(), [1, 0.5, np.nan])


def test_an_object_can_draw_itself():
    class History:
        def _plot(self, ax):
            ax.plot([1, 2])

    ax = plot(History(), label="mine", color="red")
    assert (legend(ax), ax.lines[0].get_color()) == (["mine"], "red")


def test_saving_makes_folders_and_leaves_no_figure_open(tmp_path):
    u = poisson(UnitIntervalMesh(2))
    ax = plot(u, path=tmp_path / "a" / "b" / "u.PNG", dpi=30)
    plot(u, ax, tmp_path / "u.svg")
    plot(u, plot(u), tmp_path / "u.pdf")
    assert not pyplot.get_fignums()
    with Image.open(tmp_path / "a" / "b" / "u.PNG") as image:
        assert image.format == "PNG"
    assert (tmp_path / "u.pdf").read_bytes().startswith(b"%PDF")
    plot(u, pyplot.subplots()[1], tmp_path / "u.png", dpi=30)
    assert len(pyplot.get_fignums()) == 1  # the caller's own


def test_matplotlib_loads_on_first_use_and_needs_no_display(tmp_path):
    script = (
        "import sys; from femlite import *; assert not {'matplotlib', 'h5py', 'PIL'} & set(sys.modules);"
        "plot(UnitIntervalMesh(2), path='mesh.png'); assert 'matplotlib.pyplot' not in sys.modules"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "TkAgg", "DISPLAY": ""}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "mesh.png").exists()


def test_bad_input(tmp_path):
    mesh = UnitSquareMesh(1, 1)
    V = FunctionSpace(mesh, "P", 1)
    u, v = Function(V, [1, 2, 3, 4]), TestFunction(V)
    for thing, options, message in [
        (u, {"ax": "u.png"}, "path='u.png'"),
        (u, {"path": tmp_path / "u.vtu"}, r"Use \.png"),
        (u, {"kind": "arrows"}, "'color', 'contour', 'surface', not 'arrows'"),
        (u, {"colour": "red"}, "options colour"),
        (u, {"cmap": "viridian"}, "options cmap"),
        (u, {"vmin": 9}, "below vmax"),
        (u, {"scale": 2}, "arrows and to deformed"),
        (u, {"displacement": u}, "takes a vector"),
        (u, {"title": r"$\nonsense$", "path": tmp_path / "u.png"}, "options title"),
        (Function(MixedSpace(V, V)), {}, r"split\(\)"),
        (grad(grad(u)), {}, "Draw a component"),
        (sqrt(-u), {}, "NaN or infinite"),
        (v, {}, "trial or test"),
        (u * v * dx, {}, "assemble"),
        (V, {}, r"V\.mesh"),
        (u.values, {}, r"Function\(V, values\)"),
        (lambda x: x[0], {}, "mesh=mesh"),
    ]:
        with pytest.raises(FemliteError, match=message):
            plot(thing, **options)
    assert not pyplot.get_fignums() and not list(tmp_path.iterdir())


def test_parts_that_share_a_number_have_their_kinds_in_the_legend():
    mesh = Mesh(np.eye(4, 3), [(0, 1, 2, 3)])
    mesh.mark_region(1, None)
    mesh.mark_boundary(1, None)
    mesh.mark_point(2, lambda x: near(x[0], 1))
    assert legend(plot(mesh)) == ["region 1", "boundary part 1", "2"]
