"""A function is drawn where it lives, and the zeros outside take no part."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapes import scrambled

from femlite import *
from femlite.plotting.scenes import Scene


@pytest.fixture(autouse=True)
def closing():
    yield
    plt.close("all")


def halves(kind):
    mesh = UnitIntervalMesh(4) if kind == "interval" else scrambled(kind, 2, distorted=False)
    mesh.mark_region("a", lambda x: x[0] < 0.5)
    mesh.mark_region("b", lambda x: x[0] > 0.5)
    mesh.mark_curve("between", "a")
    return mesh


def seen(thing):
    scene = Scene()
    scene.add(thing)
    return scene.snapshots[0].lattice.x, scene.snapshots[0].values[0]


@pytest.mark.parametrize(("where", "ends"), [("a", (0, 0.5)), ("between", (0.5, 0.5)), (ds, (0, 1))])
@pytest.mark.parametrize("kind", ["interval", "triangle+quadrilateral", "prism+hexahedron"])
def test_only_the_support_is_drawn(kind, where, ends):
    mesh = halves(kind)
    u = interpolate(5 + sum(SpatialCoordinate(mesh)), FunctionSpace(mesh, "P", 2, where=where))
    x, values = seen(u)
    assert_allclose([x[0].min(), x[0].max()], ends, atol=1e-14)
    assert_allclose(values, 5 + x.sum(axis=0))
    low, high = plot(u).get_xlim()
    assert low <= 0 and high >= 1


@pytest.mark.parametrize("kind", ["triangle", "tetrahedron"])
def test_jumps_stay_sharp(kind):
    mesh = halves(kind)
    a, b = (interpolate(value, FunctionSpace(mesh, "P", 1, where=name)) for value, name in ((2, "a"), (3, "b")))
    assert set(seen(a + b)[1].round(9).ravel()) == {2, 3}
    V = FunctionSpace(mesh, "DG", 0, where=ds)
    values = seen(Function(V, 1 + np.arange(V.dim)))[1]
    assert not np.ptp(values, axis=1).any() and len(np.unique(values)) == V.dim


def test_quadrature_data_show_their_own_values():
    Q = FunctionSpace(UnitIntervalMesh(2), "Quadrature", 5)
    heights = plot(Function(Q, [0, 9, 1, 7, 2, 3])).lines[0].get_ydata()
    assert set(heights[np.isfinite(heights)]) == {0, 9, 1, 7, 2, 3}


def test_curves_take_vectors_and_lie_in_surfaces(tmp_path):
    mesh = halves("triangle")
    u = interpolate((3, 4), VectorFunctionSpace(mesh, "P", 1, where="between"))
    arrows = plot(u).collections[-1]
    assert_allclose([arrows.X, arrows.V / arrows.U], [[0.5], [4 / 3]] * np.ones(len(arrows.X)))
    with pytest.raises(FemliteError, match="on curves"):
        plot(u[0], kind="contour")
    sphere = SphereMesh((0, 0, 0), 1, h=0.8)
    sphere.mark_region("north", lambda x: x[2] > -0.01)
    sphere.mark_curve("rim", "north")
    f = interpolate(SpatialCoordinate(sphere)[0], FunctionSpace(sphere, "P", 2, where="rim"))
    x, values = seen(f)
    assert_allclose(values, x[0], atol=1e-12)
    assert plot(f, path=tmp_path / "rim.png", dpi=30).name == "3d"
