"""Predicates in a solid that hold at the corners of faces or edges, but not inside them."""

import numpy as np
import pytest

from femlite import *


def rim(x):
    return near(x[2], 0) & (near(abs(x[0] - 0.5), 0.5) | near(abs(x[1] - 0.5), 0.5))


def side(x):
    return near(np.hypot(x[0], x[1]), 1)


@pytest.mark.parametrize("cell", ["tetrahedron", "prism", "hexahedron"])
def test_the_rim_of_a_plate_is_not_taken_for_the_faces_in_its_corners(cell):
    mesh = UnitCubeMesh(3, 3, 2, cell=cell)
    V = FunctionSpace(mesh, "P", 2)
    with pytest.raises(MeshError, match="mark_edge"):
        DirichletBC(V, 0, rim)
    assert assemble(1 * ds(lambda x: rim(x) | near(x[2], 1), domain=mesh)) == pytest.approx(1)
    mesh.mark_edge("rim", rim)
    assert len(DirichletBC(V, 0, "rim").unknowns(V)) == 24


def test_lines_inside_are_no_interface():
    with pytest.raises(MeshError, match="selects no interface"):
        UnitCubeMesh(3, 3, 2).mark_curve("frame", lambda x: rim(x - [[0], [0], [0.5]]))


@pytest.mark.parametrize("cell", ["tetrahedron", "prism"])
def test_the_side_of_a_rod_leaves_out_the_ears_of_its_ends(cell):
    angles = np.arange(12) * np.pi / 6
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    cells = [row for k in range(0, 12, 2) for row in ((k, k + 1, (k + 2) % 12), (k, (k + 2) % 12, 12))]
    rod, girth = Mesh(points, cells).extrude([0, 1, 2], cell=cell), 24 * np.sin(np.pi / 12)
    assert assemble(1 * ds(side, domain=rod)) == pytest.approx(2 * girth)
    assert assemble(1 * ds(lambda x: side(x) & (x[2] <= 1), domain=rod)) == pytest.approx(girth)


def test_a_piece_of_a_surface_that_hardly_curves_is_taken():
    ground = BoxMesh((0, 0, -50), (100, 100, 0), 4, 4, 1).moved(lambda x: (0, 0, -(x[0] ** 2) / 1e7))
    west = ds(lambda x: near(x[2], -(x[0] ** 2) / 1e7) & (x[0] <= 50), domain=ground)
    assert assemble(1 * west) == pytest.approx(5000)


def test_two_lines_that_are_one_cell_apart_are_reported():
    with pytest.warns(FemliteWarning, match="flat piece"):
        UnitCubeMesh(3, 3, 1).mark_boundary("lines", lambda x: near(x[0], 0) & near(abs(x[2] - 0.5), 0.5))
    coin = DiskMesh((0, 0), 1, 0.4).extrude([0, 0.1])
    with pytest.warns(FemliteWarning, match="cut across"):
        coin.mark_edge("rims", lambda x: side(x) & (near(x[2], 0) | near(x[2], 0.1)))
