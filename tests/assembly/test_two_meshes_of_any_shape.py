"""project, interpolate and errornorm between meshes of any shapes."""

import numpy as np
import pytest
from pytest import approx
from shapes import PLANE, SOLID, SURFACE, rows_of, scrambled

from femlite import *


def noise(V):
    return Function(V, np.random.default_rng(0).uniform(0.5, 1.5, V.dim))


def assert_orthogonal(g, target):
    moved = project(g, target)
    assert assemble(moved * dx) == approx(assemble(g * dx), rel=1e-12)
    assert errornorm(g, moved) ** 2 == approx(assemble(g * g * dx) - assemble(moved * moved * dx), rel=1e-10)
    assert errornorm(g, moved, "H10") == approx(errornorm(moved, g, "H10"), rel=1e-10)


@pytest.mark.parametrize(
    ("source", "target", "degree"),
    [
        *((one, other, 2) for one in PLANE for other in PLANE),
        ("hexahedron", "hexahedron", 2),
        ("prism", "hexahedron", 1),
        ("prism+hexahedron", "tetrahedron+prism", 1),
    ],
)
def test_affine_cells_are_cut_exactly(source, target, degree):
    g = noise(FunctionSpace(scrambled(source, 3, distorted=False), "DG", degree))
    assert_orthogonal(g, FunctionSpace(scrambled(target, 2, distorted=False), "P", degree))


@pytest.mark.parametrize("kind", ["quadrilateral", "hexahedron"])
def test_a_polynomial_in_boxes_that_lie_askew(kind):
    source, small = scrambled(kind, 2, distorted=False), scrambled(kind, 1, distorted=False)
    turn = np.linalg.qr(np.random.default_rng(0).random((source.dim,) * 2))[0]
    target = Mesh(0.5 + 0.4 * (small.points - 0.5) @ turn, small.cells)
    g = interpolate(lambda x: np.prod(x, axis=0), FunctionSpace(source, "P", 1))
    assert errornorm(g, Function(FunctionSpace(target, "DG", 0))) ** 2 == approx(
        assemble(np.prod(list(SpatialCoordinate(target))) ** 2 * dx(degree=6)), rel=1e-12
    )


@pytest.mark.parametrize(("origin", "size"), [(0, 1e-9), (5e6, 10)])
@pytest.mark.parametrize("cell", ["hexahedron", "prism"])
def test_a_narrow_peak_in_any_units(cell, origin, size):
    fine, coarse = (
        FunctionSpace(BoxMesh([origin] * 3, [origin + size] * 3, n, n, n, cell=cell), "P", 1) for n in (5, 1)
    )
    g = Function(fine)
    g.values[np.linalg.norm(fine.nodes - origin - 0.4 * size, axis=1).argmin()] = 1
    assert assemble(project(g, coarse) * dx) / size**3 == approx(1 / 125, rel=1e-7)
    assert errornorm(g, Function(coarse), "Linf") == approx(1)


def folded(kind, n):
    """The unit square with a right-angled crease at x = 1/2."""
    points, rows, _ = rows_of(kind, n)
    x, y = points.T
    return Mesh(np.c_[np.minimum(x, 0.5), y, np.maximum(x - 0.5, 0)], rows, kind.split("+")[-1])


@pytest.mark.parametrize("kind", ["triangle", *PLANE])
def test_the_flat_faces_of_a_surface_are_cut_exactly(kind):
    assert_orthogonal(noise(FunctionSpace(folded("quadrilateral", 6), "DG", 1)), FunctionSpace(folded(kind, 4), "P", 2))


@pytest.mark.parametrize(
    ("kind", "curved"), [*((kind, False) for kind in PLANE + SOLID), (PLANE[1], True), ("hexahedron", True)]
)
def test_warped_cells_keep_the_integral_and_a_linear_function(kind, curved):
    source, target = (
        VectorFunctionSpace(scrambled(kind, n, curved), "P", 1 + curved) for n in (2, 1 + (kind in PLANE) * 2)
    )
    g = noise(source)
    assert [assemble(f * dx) for f in project(g, target)] == approx([assemble(f * dx) for f in g], rel=1e-12)
    x = interpolate(SpatialCoordinate(source.mesh), source)
    for move in (project, interpolate):
        assert errornorm(SpatialCoordinate(target.mesh), move(x, target)) < 1e-9


def test_a_shifted_mesh_does_not_get_the_integral_of_the_other():
    source = scrambled("quadrilateral", 3)
    g = interpolate(lambda x: x[0], FunctionSpace(source, "P", 1))
    shifted = source.moved(lambda x: [1e-3 + 0 * x[0], 0 * x[0]])
    assert assemble(project(g, FunctionSpace(shifted, "P", 1)) * dx) == approx(0.501, rel=1e-9)


def wave(x):
    return np.sin(2 * x[0] + x[1]) * np.cos(x[-1])


@pytest.mark.parametrize("move", [project, interpolate])
@pytest.mark.parametrize(
    ("kind", "degree"), [("quadrilateral", 2), ("hexahedron", 1), (SURFACE[0], 1), (SURFACE[2], 2)]
)
def test_rates(kind, degree, move):
    errors = []
    for n in (3, 6):
        source, target = (FunctionSpace(scrambled(kind, m, curved=degree > 1), "P", degree) for m in (4 * n // 3, n))
        errors.append(errornorm(wave, move(interpolate(wave, source), target)))
    assert np.log2(errors[0] / errors[1]) == approx(degree + 1, abs=0.3)


def test_a_coarse_sphere_takes_data_from_a_fine_one_but_a_larger_does_not():
    fine, coarse = (Mesh(m.points, m.cells) for m in (SphereMesh((0, 0, 0), 1, h) for h in (0.15, 0.5)))
    g, V = interpolate(lambda x: x[2], FunctionSpace(fine, "P", 1)), FunctionSpace(coarse, "DG", 0)
    for move in (project, interpolate):
        assert move(g, V).values == approx(V.nodes[:, 2] / np.linalg.norm(V.nodes, axis=1), abs=0.03)
        with pytest.raises(MeshError, match="outside"):
            move(g, FunctionSpace(Mesh(1.5 * coarse.points, coarse.cells), "DG", 0))


def test_two_balls():
    source, target = (FunctionSpace(BallMesh((0, 0, 0), 1, h), "P", 2) for h in (0.7, 1))
    g = interpolate(lambda x: 1 + x[0] - 2 * x[2], source)
    assert errornorm(lambda x: 1 + x[0] - 2 * x[2], project(g, target)) < 1e-9


@pytest.mark.parametrize("kind", ["quadrilateral", "hexahedron", "triangle surface"])
def test_there_and_back_on_a_refinement(kind):
    g = noise(FunctionSpace(mesh := scrambled(kind, 2), "DG", 1))
    for move in (project, interpolate):
        there = move(g, FunctionSpace(mesh.refine(), "DG", 1))
        assert errornorm(g, there, "Linf") < 1e-10
    assert project(there, g.space).values == approx(g.values, rel=1e-11)


def test_a_slice_through_a_solid():
    g = interpolate(lambda x: x[0] + (x[2] - 0.5) ** 2, FunctionSpace(UnitCubeMesh(2, 2, 2, cell="hexahedron"), "P", 2))
    points, rows, _ = rows_of("triangle", 3)
    plane = Mesh(np.c_[points[:, 0], 0 * points[:, 0] + 0.5, points[:, 1]], rows)
    assert errornorm(g, project(g, FunctionSpace(plane, "P", 2))) < 1e-12
    with pytest.raises(MeshError, match="outside"):
        project(interpolate(1, FunctionSpace(plane, "P", 1)), g.space)
