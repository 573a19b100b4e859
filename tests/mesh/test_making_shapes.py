"""Grids of quadrilaterals, prisms and hexahedra, and the sphere."""

import numpy as np
import pytest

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
