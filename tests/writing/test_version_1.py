"""Files that every release must open. Never write them anew: add others for a later version of the format."""

from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from femlite import *

FOLDER = Path(__file__).parent / "version_1"


def documented_functions(family, nodes, x, dim, degree=3):
    """(points, functions) along one axis, from the table in docs/files.md."""
    s, k = (x[:, None] - nodes[0]) / (nodes[-1] - nodes[0]), np.arange(1, degree + 1)
    if family in ("FD", "BSpline"):
        degree = 1 if family == "FD" else degree
        return BSpline.design_matrix(x, np.pad(nodes, degree, "edge"), degree).toarray()
    bubbles = [(Legendre.basis(n + 1) - Legendre.basis(n - 1))(2 * s - 1) / np.sqrt(4 * n + 2) for n in k[:-1]]
    columns = {
        "Fourier": [s**0, np.cos(2 * np.pi * k * s), np.sin(2 * np.pi * k * s)],
        "Cosine": [s**0, np.cos(np.pi * k * s)],
        "Sine": [np.sin(np.pi * k * s), *([1 - s, s] if dim == 1 else [])],
        "Legendre": [1 - s, *bubbles, s],
    }
    return np.hstack(columns[family])


@pytest.mark.parametrize("name", ["interval", "rectangle"])
def test_families_along_the_axes(name):
    path, nodes = FOLDER / f"{name}.fem", [[1, 2, 2.5, 4], [-1, 0, 0.5]][: 1 if name == "interval" else 2]
    x = [np.random.default_rng(axis).uniform(line[0], line[-1], 80) for axis, line in enumerate(nodes)]
    functions = load(path)
    for index, family in enumerate(["FD", "BSpline", "Fourier", "Sine", "Cosine", "Legendre"]):
        across, *up = (documented_functions(family, *pair, len(nodes)) for pair in zip(nodes, x, strict=True))
        with np.load(path) as file:
            rows = across @ file[f"item{index}"].reshape(-1, across.shape[1]).T
        assert (functions[index].name, functions[index].space.family) == (family, family)
        assert_allclose(functions[index](*x), (rows * (up[0] if up else 1)).sum(axis=1), atol=1e-12)
    if name == "interval":
        assert_allclose(functions[-1](*x), x[0] ** 4)


def test_elements_parts_and_curved_cells():
    w, t, c, quarter = load(FOLDER / "triangles.fem")
    mesh = w.space.mesh
    x, y = np.random.default_rng(0).random((2, 200))
    assert_allclose(w(x, y).T[:3], [x**4 + x * y**2, 1j * x * y**3, x**2 * y - y**3], atol=1e-13)
    centroids = mesh.points[mesh.cells].mean(axis=1)
    assert_allclose(w(*centroids.T)[:, 3], centroids @ [1, 2])
    assert (w.name, [part.shape for part in w.split()]) == ("w", [(2,), (), ()])
    assert (type(t), float(t), c.name, c.value.tolist()) == (Time, 0.25, "c", [1, 2])

    parts = {part.name or part.number: part.members for part in mesh.parts}
    assert parts["Stahl ü"].tolist() == np.flatnonzero(centroids[:, 0] < 0.5).tolist()
    assert mesh.points[parts[7]].tolist() == [[[1, 1]]]
    assert assemble(SpatialCoordinate(mesh)[0] * ds("right")) == pytest.approx(1)
    chord, sagitta = 2 * np.sin(np.pi / 8), 1 - np.cos(np.pi / 8)  # two triangles, and two segments of a parabola
    assert assemble(1 * dx(domain=quarter)) == pytest.approx(np.sqrt(0.5) + 4 / 3 * chord * sagitta)
