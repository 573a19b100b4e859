"""What works on triangles, on tetrahedra: in distorted meshes whose points, cells and corners come in any order."""

import pickle
from itertools import product
from math import factorial, prod

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from skfem.models import laplace, mass

from femlite import *
from femlite.mesh.midpoints import chord_middles
from femlite.mesh.topology import Topology, search_columns
from femlite.reference.cells import TETRAHEDRON


def warp(x):
    """Maps the unit cube onto itself."""
    return x + 0.08 * np.sin(np.pi * x) * np.cos(2 * np.roll(x, 1, axis=-1))


def scrambled(n, curved=False):
    cube, rng = UnitCubeMesh(n, n, n), np.random.default_rng(n)
    order = rng.permutation(len(cube.points))
    points, cells = cube.points[order], rng.permuted(rng.permutation(np.argsort(order)[cube.cells]), axis=1)
    return Mesh(warp(points), cells, midpoints=warp(chord_middles(points, cells, 3)) if curved else None)


def poisson(V, f, bcs):
    u, v = TrialFunction(V), TestFunction(V)
    return solve(dot(grad(u), grad(v)) * dx == f * v * dx, bcs=bcs)


@pytest.mark.parametrize("degree", range(10))
def test_rules_are_exact(degree):
    points, weights = TETRAHEDRON.rule(degree)
    assert weights.min() > 0 and TETRAHEDRON.weights(points).min() > 0
    for powers in product(range(degree + 1), repeat=3):
        if sum(powers) <= degree:
            exact = prod(map(factorial, powers)) / factorial(sum(powers) + 3)
            assert weights @ (points.T**powers).prod(axis=1) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(
    ("family", "degree", "curved"),
    [("P", 1, False), ("P", 2, False), ("P", 3, False), ("CR", 1, False), ("P", 2, True)],
)
def test_rates(family, degree, curved):
    def error(n):
        mesh = scrambled(n, curved)
        x, V = SpatialCoordinate(mesh), FunctionSpace(mesh, family, degree)
        exact = exp(x[0]) * sin(x[1] + 2 * x[2])
        outflow = -dot(grad(exact), FacetNormal(mesh))
        bcs = [
            DirichletBC(V, exact, lambda x: near(x[0], 0) | near(x[0], 1)),
            NeumannBC(V, -outflow, lambda x: near(x[1], 0) | near(x[1], 1)),
            RobinBC(V, 2, exact, lambda x: near(x[2], 0) | near(x[2], 1), g_N=outflow),
        ]
        return errornorm(exact, poisson(V, 4 * exact, bcs))

    n = 6 if degree == 1 else 3
    assert np.log2(error(n) / error(2 * n)) > degree + 1 - 0.25


@pytest.mark.parametrize("curved", [False, True])
def test_a_continuous_function_has_no_jump(curved):
    mesh = scrambled(2, curved)
    V = FunctionSpace(mesh, "P", 4)
    u, x, n = Function(V, np.random.default_rng(0).normal(size=V.dim)), SpatialCoordinate(mesh), FacetNormal(mesh)
    assert assemble(jump(u) ** 2 * dS) < 1e-24
    assert assemble(dot(n("+") + n("-"), n("+") + n("-")) * dS) < 1e-24
    assert [assemble(1 * dx(domain=mesh)), assemble(dot(x, n) * ds)] == pytest.approx([1, 3], rel=1e-13)


@pytest.mark.parametrize(("degree", "element"), [(1, skfem.ElementTetP1()), (2, skfem.ElementTetP2())])
def test_matrices_are_those_of_scikit_fem(degree, element):
    mesh = scrambled(2)
    V, theirs = FunctionSpace(mesh, "P", degree), skfem.MeshTet(np.array(mesh.points.T), np.array(mesh.cells.T))
    u, v, basis = TrialFunction(V), TestFunction(V), skfem.Basis(theirs, element, intorder=4)
    rim = skfem.FacetBasis(theirs, element, intorder=4)
    same = np.linalg.norm(V.nodes[:, None] - basis.doflocs.T, axis=2).argmin(axis=1)
    for form, other in [
        (dot(grad(u), grad(v)) * dx, laplace.assemble(basis)),
        (u * v * dx, mass.assemble(basis)),
        (u * v * ds, mass.assemble(rim)),
    ]:
        assert_allclose(assemble(form).toarray(), other.toarray()[np.ix_(same, same)], atol=1e-13)


def test_torsion_of_the_cube():
    """The values are those of the triple sine series."""
    V = FunctionSpace(UnitCubeMesh(4, 4, 4), "P", 5)
    u = poisson(V, 1, DirichletBC(V, 0))
    assert [u(0.5, 0.5, 0.5), assemble(u * dx)] == pytest.approx([0.05621283, 0.02016850], rel=2e-5)


def test_interior_penalties_reproduce_a_quadratic():
    mesh = scrambled(2)
    V, x, n, h = FunctionSpace(mesh, "DG", 2), SpatialCoordinate(mesh), FacetNormal(mesh), CellDiameter(mesh)
    u, v, exact = TrialFunction(V), TestFunction(V), x[0] * x[1] - x[2] ** 2
    F = dot(grad(u), grad(v)) * dx - 2 * v * dx + (60 / h * (u - exact) - dot(grad(u), n)) * v * ds
    F += dot(60 / avg(h) * jump(u, n) - avg(grad(u)), jump(v, n)) * dS
    assert errornorm(exact, solve(lhs(F) == rhs(F))) < 1e-11


def test_taylor_hood_reproduces_a_quadratic_flow():
    mesh = scrambled(2)
    W, (x, y, z) = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1)), SpatialCoordinate(mesh)
    (u, p), (v, q), flow = TrialFunctions(W), TestFunctions(W), as_vector([y**2, z**2, x**2])
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    uh, ph = solve(a == 0, bcs=DirichletBC(W.sub(0), flow), nullspace=W.sub(1)).split()
    assert errornorm(flow, uh) < 1e-11 and errornorm(2 * (x + y + z) - 3, ph) < 1e-10


def test_newton_and_time_steps():
    mesh, t = scrambled(2), Time()
    V, x = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
    exact = (1 + t) * (x[0] + x[1] * x[2])
    u, v = interpolate(exact, V), TestFunction(V)
    F = (Dt(u) * v + dot((1 + u) * grad(u), grad(v)) - (Dt(exact) - div((1 + exact) * grad(exact))) * v) * dx
    TimeIntegrator(F, u, DirichletBC(V, exact), dt=0.25).run(until=1)
    assert errornorm(exact, u) < 1e-8


def test_periodic_eigenvalues():
    V = FunctionSpace(BoxMesh((0, 0, 0), (2 * np.pi,) * 3, 3, 3, 3), "P", 4)
    u, v = TrialFunction(V), TestFunction(V)
    bcs = [PeriodicBC(V, *pair) for pair in [("left", "right"), ("bottom", "top"), ("back", "front")]]
    values, _ = eigensolve(dot(grad(u), grad(v)) * dx, u * v * dx, bcs, k=8)
    assert values == pytest.approx([0, 1, 1, 1, 1, 1, 1, 2], abs=2e-3)


@pytest.mark.parametrize("curved", [False, True])
def test_point_values(curved):
    mesh = scrambled(3, curved)
    u = interpolate(lambda x: x[0] - 2 * x[1] + 3 * x[2], FunctionSpace(mesh, "P", 2))
    points = np.vstack([np.random.default_rng(0).random((300, 3)), np.eye(3)])
    assert_allclose(u(*points.T), points @ [1, -2, 3], atol=1e-12)
    with pytest.raises(MeshError, match="outside"):
        u(0.5, 0.5, 1.01)


def test_a_named_edge_is_held_with_all_its_nodes():
    mesh = UnitCubeMesh(2, 2, 2)
    line = mesh.parts.edges(lambda x: near(x[0], 1) & near(x[2], 0.5))
    mesh.parts.mark("hinge", 1, line)
    V = FunctionSpace(mesh, "P", 3)
    bc, mesh = pickle.loads(pickle.dumps((DirichletBC(V, SpatialCoordinate(mesh)[1] + 5, ["left", "hinge"]), mesh)))
    u, (x, y, z) = project(0, bc.space, bcs=bc), bc.space.nodes.T
    assert np.array_equal(np.isclose(u.values, y + 5), near(x, 0) | (near(x, 1) & near(z, 0.5)))
    with pytest.raises(SpaceError, match="along an edge"):
        DirichletBC(FunctionSpace(mesh, "CR", 1), 0, "hinge")


def test_projection_from_another_mesh_conserves():
    source = FunctionSpace(scrambled(3), "DG", 0)
    f = Function(source, np.random.default_rng(0).random(source.dim))
    g = project(f, FunctionSpace(scrambled(2), "DG", 1))
    z, height = (SpatialCoordinate(w.space.mesh)[2] for w in (f, g))
    assert assemble(g * (1 + height) * dx) == pytest.approx(assemble(f * (1 + z) * dx), rel=1e-12)


def test_faces_are_found_where_three_numbers_overflow_a_key():
    faces = np.unique(np.sort(np.random.default_rng(0).integers(2**31 - 9, 2**31, (200, 3))), axis=0).astype(np.int32)
    found = search_columns(faces[::2].T, faces.T)
    assert np.array_equal(found[::2], np.arange(len(found[::2]))) and (found[1::2] == -1).all()


def test_the_faces_of_a_cube_that_comes_after_two_million_vertices():
    cube, loose = scrambled(2), np.zeros((2_100_000, 3))
    loose[1::4, 0] = loose[2::4, 1] = loose[3::4, 2] = 1
    cells = cube.cells + len(loose)
    topology = Topology(
        3, np.vstack([loose, cube.points + 9]), np.vstack([np.arange(len(loose)).reshape(-1, 4), cells])
    )
    assert topology.vertex_rank[cells].min() > 2**21
    assert len(topology.boundary_facets) == len(loose) + 48
    found = topology.facets.vertices[:, topology.find(cells[:, :3])]
    assert np.array_equal(found.T, np.sort(topology.vertex_rank[cells[:, :3]]))


def test_faces_that_do_not_match_are_reported():
    cube = UnitCubeMesh(1, 1, 1)
    both = np.vstack([cube.points, cube.points * [1, -1, 1] + [1, 1, 0]])
    points, numbers = np.unique(both, axis=0, return_inverse=True)
    with pytest.warns(FemliteWarning, match=r"Near \(1, .*do not match"):
        Mesh(points, numbers.ravel()[np.vstack([cube.cells, cube.cells + 8])])


def test_periodic_faces_must_match():
    points = np.indices((2, 2, 2)).reshape(3, -1).T
    five = Mesh(points, [(0, 3, 5, 6), (1, 0, 3, 5), (2, 0, 3, 6), (4, 0, 5, 6), (7, 3, 5, 6)])
    with pytest.raises(MeshError, match="diagonals cross"):
        PeriodicBC(FunctionSpace(five, "P", 1), lambda x: near(x[0], 0), lambda x: near(x[0], 1))


def test_a_predicate_that_may_take_the_ends_of_a_rod_is_reported():
    angles = np.arange(6) * np.pi / 3
    hexagon = Mesh(np.column_stack([np.cos(angles), np.sin(angles)]), [(0, 1, 2), (2, 3, 4), (4, 5, 0), (0, 2, 4)])
    rod = hexagon.extrude([0, 0.5, 1])
    with pytest.warns(FemliteWarning, match="flat end"):
        rod.mark_boundary("side", lambda x: near(np.hypot(x[0], x[1]), 1))
    assert assemble(1 * ds(lambda x: (x[2] > 0) & (x[2] < 1), domain=rod)) == pytest.approx(6)


def test_refusals():
    corners = np.vstack([np.zeros(3), np.eye(3), [(0.5, 0.5, 0), (0.1, 0.1, 0.1)]])
    with pytest.raises(MeshError, match=r"Cell 1.*zero volume"):
        Mesh(corners, [(0, 1, 2, 3), (0, 1, 2, 4)])
    with pytest.raises(MeshError, match="overlaps"):
        Mesh(corners, [(0, 1, 2, 3), (0, 1, 2, 5)])
    with pytest.raises(SpaceError, match=r"a box with sides along the axes.*'P', 'DG'"):
        FunctionSpace(Mesh(corners, [(0, 1, 2, 3)]), "FD")
    assert UnitCubeMesh(1, 1, 1).geometry.smallest_angle() == pytest.approx(45)
