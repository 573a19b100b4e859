import numpy as np
import pytest
from matplotlib import colormaps, pyplot
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

from femlite import *
from femlite.plotting.animation import _clock


def frames(path):
    with Image.open(path) as gif:
        return [np.asarray(frame.convert("RGB")) / 255 for frame in ImageSequence.Iterator(gif)]


def changing(u, values):
    for value in values:
        u.assign(value)
        yield u


def test_one_function_changed_in_place_gets_one_colour_scale(tmp_path):
    u = Function(FunctionSpace(UnitSquareMesh(1, 1), "DG", 0))
    images = frames(animate(changing(u, [1, 9, 3, 9, 5]), tmp_path / "new" / "u.gif", every=2, dpi=40))
    centres = [image[len(image) // 2, image.shape[1] // 3] for image in images]
    assert_allclose(centres, colormaps["viridis"]([0.0, 0.5, 1.0])[:, :3], atol=0.03)
    assert_array_equal(images[0][:, -30:], images[2][:, -30:])  # the colour bar
    assert (images[0][0, 0] == 1).all() and not pyplot.get_fignums()


def test_curves_keep_their_axes_and_their_colour(tmp_path):
    u = Function(FunctionSpace(UnitIntervalMesh(1), "P", 1))
    path = animate(enumerate(changing(u, [0, 1, 4])), tmp_path / "u.gif", fps=5, dpi=50, linewidth=4)
    low, middle, high = (np.argwhere(image[..., 2] - image[..., 0] > 0.5)[:, 0].mean() for image in frames(path))
    assert (middle - low) / (high - low) == pytest.approx(1 / 4, abs=0.01)
    with Image.open(path) as gif:
        assert gif.info["duration"] == 200


@pytest.mark.parametrize("kind", ["arrows", "deformed", "surface", "contour"])
def test_a_smaller_field_looks_smaller(tmp_path, kind):
    x, y = SpatialCoordinate(UnitSquareMesh(1, 1))
    field = as_vector([y, x]) / 100 if kind in ("arrows", "deformed") else x * y
    first, second, third = frames(animate([field, field / 2, 1 * field], tmp_path / "u.gif", kind=kind, dpi=30))
    assert np.abs(first - third).mean() < 0.002 < 0.005 < np.abs(first - second).mean()


def test_times_are_told_apart():
    assert _clock([0.1, 0.2, 0.1 + 0.2, None]) == ["t = 0.1", "t = 0.2", "t = 0.3", ""]
    assert _clock([0.25, 0.5, 1000]) == ["t = 0.25", "t = 0.50", "t = 1000.00"]
    assert _clock([0, 20]) == ["t = 0", "t = 20"]


def test_bad_input(tmp_path):
    u = Function(FunctionSpace(UnitIntervalMesh(1), "P", 1))
    for things, name, message in [
        (list(changing(u, [1, 2])), "u.gif", r"u\.copy\(\)"),
        (iter([0.1, 0.2]), "u.gif", "A frame is a Function"),
        (u, "u.gif", "sequence of Functions"),
        ([], "u.gif", "no frames"),
        ([u], "u.mp4", r"Use \.gif"),
    ]:
        with pytest.raises(FemliteError, match=message):
            animate(things, tmp_path / name)
    assert not list(tmp_path.iterdir())
