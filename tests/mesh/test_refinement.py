import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support import uneven_interval, unstructured_square

from femlite import *


def centroids(mesh):
    return mesh.points[mesh.cells].mean(axis=1).T


def diameters(mesh, x):
    return interpolate(CellDiameter(mesh), FunctionSpace(mesh, "DG", 0))(*x)


@given(st.integers(0, 1000), st.sampled_from([uneven_interval, unstructured_square]))
def test_marked_cells_are_halved_and_every_part_is_kept(seed, build):
    rng, coarse = np.random.default_rng(seed), build(4, seed)
    coarse.mark_region("west", lambda x: x[0] < 0.5)
    coarse.mark_curve(5, "west")
    coarse.mark_point("origin", lambda x: (x == 0).all(axis=0))
    mesh = coarse
    for _ in range(3):
        marked = rng.random(len(mesh.cells)) < 0.2
        x, before = centroids(mesh)[:, marked], mesh
        mesh = mesh.refine(marked)
        assert diameters(mesh, x) == pytest.approx(diameters(before, x) / 2)
    assert_array_equal(mesh.points[: len(coarse.points)], coarse.points)
    for measure in (dx, dx("west"), ds, ds("right"), dS(5)):  # a hanging node would add to ds
        old, new = (assemble((1 + SpatialCoordinate(m)[m.dim - 1] ** 2) * measure) for m in (coarse, mesh))
        assert new == pytest.approx(old, rel=1e-13)
    assert not mesh.topology.coordinates[:, mesh.parts.vertices("origin")].any()


@pytest.mark.parametrize("seed", range(3))
def test_thirty_rounds_stay_local_and_keep_half_the_smallest_angle(seed):
    mesh = coarse = unstructured_square(4, seed)
    target = np.random.default_rng(seed).random((2, 1))
    for _ in range(30):
        mesh = mesh.refine(mesh.topology.cell_order[mesh.locator.locate(target)[0]])
    assert mesh.geometry.diameter.min() < 2**-30
    assert len(mesh.cells) < 3000
    assert mesh.geometry.smallest_angle() >= coarse.geometry.smallest_angle() / 2
    assert_array_equal(mesh.topology.cell_order[mesh.locator.locate(centroids(mesh))[0]], range(len(mesh.cells)))


def test_every_way_to_mark_gives_the_same_mesh():
    mesh = unstructured_square()
    mesh.mark_region("west", lambda x: x[0] < 0.3)
    mask = centroids(mesh)[0] < 0.3
    indices = np.flatnonzero(mask)
    for marked in (list(mask), indices, set(indices), np.where(mask), "west", ["west"], lambda x: x[0] < 0.3):
        assert_array_equal(mesh.refine(marked).cells, mesh.refine(mask).cells)
    assert_array_equal(mesh.refine(range(len(mask))).cells, mesh.refine().cells)
    assert_array_equal(mesh.refine([]).cells, mesh.cells)


def test_children_turn_the_way_their_parent_does():
    mesh = UnitSquareMesh(3, 3).refine([4]).refine()
    a, b, c = (mesh.points @ [1, 1j])[mesh.cells.T]
    assert (((b - a).conj() * (c - a)).imag > 0).all()


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        (2, r"refine\(\).refine\(\)"),
        (np.ones(8), "True or False for each"),
        ([True, False], "each of the 8 cells"),
        ([0, 8], "numbered 0 to 7"),
        ("steel", "No region named 'steel'"),
        (lambda x: x[0] > 2, "selects no region"),
    ],
)
def test_bad_marks_are_refused(marked, message):
    with pytest.raises(FemliteError, match=message):
        UnitSquareMesh(2, 2).refine(marked)


def test_refinement_stops_at_rounding():
    mesh = IntervalMesh(1, 1, 1 + 3e-13)
    with pytest.raises(MeshError, match="as small as rounding allows"):
        mesh.refine().refine().refine().refine()
