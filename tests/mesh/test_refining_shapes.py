"""Refinement of quadrilaterals, prisms, hexahedra, mixed meshes and surfaces."""

import numpy as np
import pytest
from shapes import EVERY, scrambled

from femlite import *
from femlite.mesh.refinement import Refinement


def with_parts(mesh):
    rng, topology = np.random.default_rng(0), mesh.topology
    for dim in range(mesh.dim + 1):
        count = topology.entities(dim).vertices.shape[1]
        pool = topology.boundary_facets if dim == mesh.dim - 1 else np.arange(count)
        mesh.parts.mark(f"part {dim}", dim, rng.permutation(pool)[: len(pool) // 2])
    mesh.parts.mark("inner", mesh.dim - 1, np.flatnonzero(~topology.on_boundary)[::2])
    return mesh


def moments(mesh):
    x = SpatialCoordinate(mesh)
    f, rule = 1 + x[0] + 2 * x[1] * x[mesh.space_dim - 1], {"domain": mesh, "degree": 12}
    measures = dx(**rule), ds(**rule), dx(f"part {mesh.dim}", **rule), ds(f"part {mesh.dim - 1}", **rule)
    return [*(assemble(f * measure) for measure in measures), assemble(avg(f) * dS("inner", **rule))]


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", EVERY)
def test_children_fill_their_parents_and_carry_the_parts(kind, curved):
    mesh = with_parts(scrambled(kind, 2, curved))
    fine = mesh.refine()
    assert (len(fine.cells), fine.topology.shapes) == (len(mesh.cells) << mesh.dim, mesh.topology.shapes)
    assert np.array_equal(fine.points[: len(mesh.points)], mesh.points)
    assert len(fine.points) == len(FunctionSpace(mesh, "P", 2).nodes)
    assert moments(fine) == pytest.approx(moments(mesh), rel=1e-9)
    assert [len(new.members) for new in fine.parts] == [len(old.members) << old.dim for old in mesh.parts]


@pytest.mark.parametrize("cell", ["prism", "hexahedron"])
def test_a_box_becomes_the_one_with_twice_the_steps(cell):
    fine, twice = UnitCubeMesh(1, 2, 2, cell).refine(), UnitCubeMesh(2, 4, 4, cell)
    first, second = (sorted(sorted(row) for row in mesh.points[mesh.cells].tolist()) for mesh in (fine, twice))
    assert first == second
    assert (fine.geometry.determinant > 0).all() and fine.geometry.is_affine


@pytest.mark.parametrize("curved", [False, True])
def test_local_refinement_of_a_surface(curved):
    mesh = fine = with_parts(scrambled("triangle surface", 3, curved))
    for _ in range(3):
        fine = fine.refine([0, 1])
    assert len(mesh.cells) + 18 <= len(fine.cells) < 8 * len(mesh.cells)
    assert moments(fine) == pytest.approx(moments(mesh), rel=1e-9)


def test_a_sphere_stays_round_and_closed():
    mesh = SphereMesh((0, 0, 0), 2, h=1)
    errors = [assemble(1 * dx(domain=each)) - 16 * np.pi for each in (mesh.refine(), mesh.refine().refine())]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.1)
    for k in range(4):
        mesh = mesh.refine(lambda x, k=k: x[2] > 2 - 2.0**-k)
    for nodes in (mesh.points, mesh.midpoints):
        assert np.linalg.norm(nodes, axis=-1) == pytest.approx(2, rel=1e-13)
    assert not len(mesh.topology.boundary_facets)
    assert assemble(dot(SpatialCoordinate(mesh), CellNormal(mesh)) * dx) == pytest.approx(32 * np.pi, rel=2e-3)


def test_twin_sides_of_a_surface_are_cut_alike():
    square = UnitSquareMesh(3, 3)
    x, y = square.points.T
    mesh = Mesh(np.column_stack([x, y, np.sin(2 * y)]), square.cells)
    left, right = (part.members for part in square.parts if part.name in ("left", "right"))
    fine = Refinement(mesh, lambda x: (x[0] < 0.2) & (x[1] < 0.3), [np.array([left, right])]).fine
    first, second = (np.sort(fine.points[fine.points[:, 0] == side, 1]) for side in (0, 1))
    assert len(first) == 5 and np.array_equal(first, second)


@pytest.mark.parametrize("kind", ["quadrilateral", "tetrahedron+prism", "triangle+quadrilateral surface"])
def test_other_shapes_are_cut_all_at_once(kind):
    mesh = scrambled(kind, 2)
    with pytest.raises(FemliteError, match="triangles and tetrahedra can"):
        mesh.refine([0])
    assert np.array_equal(mesh.refine(np.ones(len(mesh.cells), bool)).cells, mesh.refine().cells)
