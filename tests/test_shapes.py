"""What works on triangles, on quadrilaterals, hexahedra, prisms, their mixtures, and surfaces."""

import pickle

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from shapes import EVERY, PLANE, SOLID, SURFACE, rolled, scrambled
from skfem.models import laplace, mass

from femlite import *
from femlite.mesh.midpoints import chord_middles


def poisson(V, f, bcs):
    u, v = TrialFunction(V), TestFunction(V)
    return solve(dot(grad(u), grad(v)) * dx == f * v * dx, bcs=bcs)


def random_function(V):
    return Function(V, np.random.default_rng(1).uniform(-1, 1, V.dim))


@pytest.mark.parametrize(("degree", "curved"), [(1, False), (2, False), (3, False), (2, True)])
@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_rates(kind, degree, curved):
    def error(n):
        mesh = scrambled(kind, n, curved)
        x, V = SpatialCoordinate(mesh), FunctionSpace(mesh, "P", degree)
        exact = exp(x[0]) * sin(x[1] + 2 * x[mesh.dim - 1])
        outflow = -dot(grad(exact), FacetNormal(mesh))
        bcs = [
            DirichletBC(V, exact, lambda x: near(x[0], 0) | near(x[0], 1)),
            NeumannBC(V, -outflow, lambda x: near(x[1], 0) | near(x[-1], 0)),
            RobinBC(V, 2, exact, lambda x: near(x[1], 1) | near(x[-1], 1), g_N=outflow),
        ]
        return errornorm(exact, poisson(V, -div(grad(exact)), bcs))

    n = 8 if kind in PLANE else 6 if degree == 1 else 4 if degree == 2 else 2
    assert np.log2(error(n) / error(2 * n)) > degree + 1 - 0.25


@pytest.mark.parametrize(("degree", "curved", "rate"), [(1, False, 2), (2, True, 3), (3, True, 4)])
@pytest.mark.parametrize("kind", SURFACE)
def test_rates_on_a_cylinder(kind, degree, curved, rate):
    """Unrolled, it is the plane, where exp(s) sin(2y) is three times its own negative Laplacian."""

    def error(n):
        mesh = scrambled(kind, n, curved)
        x, V = SpatialCoordinate(mesh), FunctionSpace(mesh, "P", degree)
        exact = exp(atan2(x[0], x[2])) * sin(2 * x[1])
        return errornorm(exact, poisson(V, 3 * exact, DirichletBC(V, exact)))

    assert np.log2(error(8) / error(16)) > rate - 0.25


@pytest.mark.parametrize("kind", SURFACE)
def test_a_tilted_plane_gives_what_the_plane_does(kind):
    plane, turn = scrambled(kind.removesuffix(" surface"), 4), np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2 + 1)[0]
    tilted = Mesh(plane.points @ turn[:2] + 5, plane.cells, plane.topology.shapes[-1].name)
    for degree in (1, 2, 3):
        spaces = [FunctionSpace(mesh, "P", degree) for mesh in (plane, tilted)]
        one, other = (assemble(dot(grad(TrialFunction(V)), grad(TestFunction(V))) * dx(degree=6)) for V in spaces)
        assert_allclose(np.linalg.eigvalsh(one.toarray()), np.linalg.eigvalsh(other.toarray()), atol=1e-12)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", EVERY)
def test_a_continuous_function_has_no_jump(kind, curved):
    mesh = scrambled(kind, 2 if kind in SOLID else 4, curved)
    u, x = random_function(FunctionSpace(mesh, "P", 4)), SpatialCoordinate(mesh)
    broken = interpolate(u, FunctionSpace(mesh, "DG", 4))
    assert assemble(jump(broken) ** 2 * dS(degree=8)) < 1e-26 < 1 < assemble(jump(broken.dx(0)) ** 2 * dS(degree=4))
    shifted = interpolate(x, VectorFunctionSpace(mesh, "DG", 2))
    assert assemble(dot(jump(shifted), jump(shifted)) * dS) < 1e-28


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_sizes_and_the_divergence_theorem(kind, curved):
    mesh = scrambled(kind, 3, curved)
    x, n = SpatialCoordinate(mesh), FacetNormal(mesh)
    assert assemble(1 * dx(mesh)) == pytest.approx(1, rel=1e-13)
    assert assemble(1 * ds(mesh)) == pytest.approx(2 * mesh.dim, rel=1e-13)
    assert assemble(x[0] * x[1] * dx) == pytest.approx(1 / 4, rel=1e-13)
    q = random_function(VectorFunctionSpace(mesh, "DG", 1))
    assert assemble(div(q) * dx) == pytest.approx(assemble(dot(q, n) * ds + jump(q, n) * dS), abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "degree", "theirs", "element", "order"),
    [
        ("quadrilateral", 1, skfem.MeshQuad, skfem.ElementQuad1, range(4)),
        ("quadrilateral", 2, skfem.MeshQuad, skfem.ElementQuad2, range(4)),
        ("hexahedron", 1, skfem.MeshHex, skfem.ElementHex1, [6, 2, 5, 7, 1, 3, 4, 0]),
        ("hexahedron", 2, skfem.MeshHex, skfem.ElementHex2, [6, 2, 5, 7, 1, 3, 4, 0]),
        ("prism", 1, skfem.MeshWedge1, skfem.ElementWedge1, range(6)),
    ],
)
def test_matrices_equal_those_of_scikit_fem(kind, degree, theirs, element, order):
    mesh = scrambled(kind, 3)
    V = FunctionSpace(mesh, "Q", degree)
    u, v = TrialFunction(V), TestFunction(V)
    their_mesh = theirs(mesh.points.T.copy(), mesh.cells.T[list(order)].copy())
    basis = skfem.Basis(their_mesh, element(), quadrature=mesh.reference_cell.rule(13))
    match = np.linalg.norm(V.nodes[:, None] - basis.doflocs.T, axis=2).argmin(axis=1)
    for ours, form in ((u * v * dx, mass), (dot(grad(u), grad(v)) * dx(degree=13), laplace)):
        expected = form.assemble(basis).toarray()[np.ix_(match, match)]
        assert_allclose(assemble(ours).toarray(), expected, atol=1e-12 * abs(expected).max())


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_values_and_derivatives_at_points(kind, curved):
    """The map has degree 2 at most, so P4 holds every quadratic."""
    mesh = scrambled(kind, 2, curved)
    x = SpatialCoordinate(mesh)
    u = interpolate(x[0] * x[1] + x[mesh.dim - 1] ** 2, FunctionSpace(mesh, "P", 4))
    points = np.hstack([np.random.default_rng(0).random((mesh.dim, 200)), mesh.points.T])
    assert_allclose(u(*points), points[0] * points[1] + points[-1] ** 2, atol=1e-12)
    assert np.isnan(u(*[1.001] * mesh.dim, fill=np.nan))
    assert assemble((div(grad(u)) - 2) ** 2 * dx(degree=2) + u.dx(0, 1, 1) ** 2 * dx(degree=2)) < 1e-18
    slope = interpolate(u.dx(0), FunctionSpace(mesh, "P", 2))
    assert_allclose(slope.values, slope.space.nodes[:, 1], atol=1e-11)


@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_the_mean_at_a_vertex_weighs_cells_by_their_angles(kind):
    mesh = scrambled(kind, 2, distorted=False)
    step = interpolate(conditional(SpatialCoordinate(mesh)[0] > 0.5, 1, 0), FunctionSpace(mesh, "DG", 0))
    expected = np.sign(mesh.points[:, 0] - 0.5) / 2 + 0.5
    assert_allclose(step.vertex_values(), expected, atol=1e-14)
    assert_allclose(interpolate(step, FunctionSpace(mesh, "P", 1)).values, expected, atol=1e-14)
    assert step.values.tolist() == [mesh.points[np.unique(row), 0].mean() > 0.5 for row in mesh.cells]


@pytest.mark.parametrize("kind", ["triangle+quadrilateral", "prism+hexahedron"])
def test_interior_penalty_holds_a_linear_solution(kind):
    mesh = scrambled(kind, 2)
    V, x, n, h = FunctionSpace(mesh, "DG", 1), SpatialCoordinate(mesh), FacetNormal(mesh), CellDiameter(mesh)
    u, v, exact = TrialFunction(V), TestFunction(V), 1 + x[0] - 2 * x[1]
    F = dot(grad(u), grad(v)) * dx + (20 / avg(h) * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n))) * dS
    F += (20 / h * (u - exact) - dot(grad(u), n)) * v * ds
    assert errornorm(exact, solve(lhs(F) == rhs(F))) < 1e-12


@pytest.mark.parametrize("kind", SURFACE)
def test_the_calculus_of_a_cylinder(kind):
    mesh = scrambled(kind, 12, curved=True)
    x, normal = SpatialCoordinate(mesh), CellNormal(mesh)
    sign = assemble(dot(normal, x) * dx)
    assert abs(sign) == pytest.approx(1, rel=1e-5) == assemble(1 * dx(mesh))
    assert assemble(div(normal) * dx) == pytest.approx(sign, rel=1e-3)  # the sum of the curvatures
    assert assemble((div(x) - 2) ** 2 * dx) < 1e-28
    assert assemble(dot(normal, FacetNormal(mesh)) ** 2 * ds) < 1e-28
    position = interpolate(x, VectorFunctionSpace(mesh, "P", 2))
    for gap in (grad(position - x), grad(grad(position - x)), div(grad(x)) + div(normal) * normal):
        assert assemble(inner(gap, gap) * dx(degree=3)) < 1e-20
    height = Expression(lambda x: np.asarray(x[2], float) ** 2, domain=mesh)
    assert assemble(inner(grad(height - x[2] ** 2), grad(height - x[2] ** 2)) * dx(degree=3)) < 1e-18


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", SURFACE)
def test_points_of_the_true_surface_have_values(kind, curved):
    mesh = scrambled(kind, 8, curved)
    u = interpolate(SpatialCoordinate(mesh), VectorFunctionSpace(mesh, "P", 2))
    points = rolled(np.random.default_rng(0).uniform(0.01, 0.99, (300, 2)))
    assert_allclose(u(*points.T), points, atol=1e-4 if curved else 4e-3)
    assert_allclose(u(*mesh.points.T), mesh.points, atol=1e-12)
    with pytest.raises(MeshError, match="outside"):
        u(*(1.05 * points[0]))


def test_the_normal_follows_the_cells_or_else_points_outwards():
    corners, outward = np.eye(4, 3, -1), np.array([(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
    mixed = np.vstack([outward[:3, ::-1], outward[3:]])
    for faces, volume in ((outward, 1 / 6), (outward[:, ::-1], -1 / 6), (mixed, 1 / 6)):
        mesh = Mesh(corners, faces)
        assert assemble(dot(SpatialCoordinate(mesh), CellNormal(mesh)) / 3 * dx) == pytest.approx(volume)


def test_refinement_keeps_the_normal_of_cells_that_disagree():
    mesh = Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 1), (1, 1, 1), (2, 0, 0)], [(0, 1, 2), (1, 2, 3), (1, 3, 4)])
    for _ in range(3):
        assert assemble(CellNormal(mesh)[2] * dx) == pytest.approx(3 / 2)
        mesh = mesh.refine([0])


def test_midpoints_alone_can_lift_a_surface_out_of_its_plane():
    """z = 4xy over a triangle, where z ν_z integrates to the volume below."""
    mesh = Mesh(np.eye(3, k=-1) * [1, 1, 0], [(0, 1, 2)], midpoints=[[(0.5, 0, 0), (0.5, 0.5, 1), (0, 0.5, 0)]])
    assert assemble(SpatialCoordinate(mesh)[2] * CellNormal(mesh)[2] * dx) == pytest.approx(1 / 6)


def test_a_moebius_strip_has_gradients_but_no_normal():
    turn, side = np.repeat(np.arange(12) * np.pi / 6, 2), np.tile([-0.2, 0.2], 12)
    radius = 1 + side * np.cos(turn / 2)
    points = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), side * np.sin(turn / 2)])
    mesh = Mesh(points, [*(2 * np.arange(11)[:, None] + [0, 2, 3, 1]), (22, 1, 0, 23)], "quadrilateral")
    assert assemble((div(SpatialCoordinate(mesh)) - 2) ** 2 * dx) < 1e-28
    with pytest.raises(MeshError, match="only one side"):
        CellNormal(mesh)


@pytest.mark.parametrize("kind", ["quadrilateral", "hexahedron", "prism+hexahedron"])
def test_cells_with_edge_nodes_alone_are_completed(kind):
    """Such cells hold every quadratic map."""
    plain = scrambled(kind, 2, distorted=False)
    cell = plain.topology.shapes[-1]

    def bend(x):
        return x + 0.2 * x[..., ::-1] ** 2

    shapes = {shape.vertex_count: shape for shape in plain.topology.shapes}
    nodes = [bend(plain.points[row[np.array(shapes[len(set(row))].edges)]].mean(axis=1)) for row in plain.cells]
    mesh = Mesh(bend(plain.points), plain.cells, cell.name, midpoints=nodes)
    assert_allclose(FunctionSpace(mesh, "DG", 0).nodes, bend(FunctionSpace(plain, "DG", 0).nodes), atol=1e-14)


@pytest.mark.parametrize("kind", ["triangle+quadrilateral surface", "tetrahedron+prism"])
def test_a_pickle_keeps_the_shapes(kind):
    u = random_function(FunctionSpace(scrambled(kind, 2, curved=True), "P", 3))
    twin = pickle.loads(pickle.dumps(u))
    assert repr(twin.space.mesh) == repr(u.space.mesh) and assemble(twin**2 * dx) == assemble(u**2 * dx)


SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
CUBE = np.array([(*corner, z) for z in (0, 1) for corner in SQUARE])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Mesh(SQUARE, [(0, 1, 3, 2)]), r"Cell 0, with corners \(0, 0\).*tangled.*VTK"),
        (lambda: Mesh([(0, 0), (1, 0), (0.3, 0.3), (0, 1)], [range(4)]), "not convex"),
        (lambda: Mesh(SQUARE, [(0, 0, 1, 2)]), "edge of zero length"),
        (lambda: Mesh(SQUARE, [(0, 1, 2, 3), (1, 0, 2)]), "overlaps"),
        (lambda: Mesh(CUBE, [(0, 1, 2, 3, 4, 5, 7, 6)]), "tangled"),
        (lambda: Mesh(CUBE, [range(8), (4, 7, 6, 5, 0, 3, 2, 1)]), "overlaps"),
        (lambda: Mesh(CUBE, [(0, 1, 2, 3, 4)]), "Pyramids"),
        (lambda: Mesh(CUBE, [range(8), range(5)]), "Cell 1 has five vertices. Pyramids"),
        (lambda: Mesh(CUBE, [range(8)], "pyramid"), "Pyramids"),
        (lambda: Mesh(CUBE, [range(8)], "hex"), "The shapes are"),
        (lambda: Mesh(CUBE, [range(8)], "prism"), "6 vertices"),
        (lambda: Mesh(CUBE, [range(8), range(3)]), "one dimension"),
        (lambda: Mesh(CUBE, [(0, 1, 5, 4)]), "cell='quadrilateral'"),
        (lambda: Mesh(CUBE, [(0, 1, 2), (0, 1, 5), (0, 1, 6)]), "must not branch"),
        (lambda: Mesh(CUBE, [(0, 1, 6), (6, 1, 0)]), "overlaps"),
        (lambda: Mesh(SQUARE, [range(4)], midpoints=np.zeros((1, 3, 2))), r"\(1, 4, 2\).*or 5"),
        (lambda: FunctionSpace(Mesh(SQUARE, [range(4)]), "CR", 1), "triangles or tetrahedra.*'P', 'DG'"),
        (lambda: Mesh(CUBE.T, np.arange(8)[:, None]), "transpose"),
        (lambda: Mesh(CUBE, [(0, 1, 3, 2, 4, 5, 7, 6)] * 2), "holds for 2 of the 2 cells"),
        (lambda: curl(SpatialCoordinate(Mesh(CUBE, [(0, 1, 6)]))[0]), r"cross\(grad"),
        (
            lambda: Function(FunctionSpace(Mesh(CUBE, [(0, 1, 6)]), "P", 1))(0.9, 0.9, 0.5),
            r"surface.*nearest vertex is \(1, 1, 1\).*u\(x, y, z, fill",
        ),
        (lambda: CellNormal(Mesh(SQUARE, [range(4)])), "surface in space"),
    ],
)
def test_errors(make, words):
    with pytest.raises(FemliteError, match=words):
        make()


def test_a_corner_of_180_degrees_has_a_value():
    u = interpolate(lambda x: x[0] + x[1], FunctionSpace(Mesh([(0, 0), (1, 0), (2, 0), (1, 1)], [range(4)]), "P", 1))
    assert_allclose(u([1, 1, 1.5], [0, 1e-9, 0]), [1, 1 + 1e-9, 1.5], atol=1e-14)


@pytest.mark.parametrize("distorted", [False, True])
def test_a_high_degree_has_the_energy_of_a_polynomial(distorted):
    """Its tables are too large to be formed."""
    mesh = scrambled("hexahedron", 2 if distorted else 1, distorted=distorted)
    V, x = FunctionSpace(mesh, "P", 5), SpatialCoordinate(mesh)
    u, v, k = TrialFunction(V), TestFunction(V), interpolate(x[1], FunctionSpace(mesh, "P", 1))
    assembler, values = Assembler((k * dot(grad(u), grad(v)) + u * v) * dx), V.nodes[:, 0] ** 3
    for _ in range(2):
        assert values @ assembler.assemble() @ values == pytest.approx(9 / 10 + 1 / 7, rel=1e-12)


@pytest.mark.parametrize("kind", ["triangle surface", "quadrilateral surface", "quadrilateral"])
def test_cells_with_their_edge_nodes_do_not_pass_for_solids(kind):
    mesh = scrambled(kind, 3, curved=True)
    count, name = mesh.cells.shape[1], mesh.reference_cell.name
    points = np.vstack([mesh.points, *mesh.midpoints[:, :count]])
    cells = np.hstack([mesh.cells, np.arange(len(mesh.points), len(points)).reshape(-1, count)])
    with pytest.raises(MeshError, match=f"{name}s with a node on each edge"):
        Mesh(points, cells)
    advised = Mesh(points, cells[:, :count], name, midpoints=points[cells[:, count:]])
    assert assemble(1 * dx(advised)) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("solid", [False, True])
def test_a_fold_between_the_samples_is_found(solid):
    """Under (x, y) → (x, y h(x)) the determinant is h, which is negative only from x = 0.075 to 0.175."""
    box = Mesh(CUBE, [range(8)]) if solid else Mesh(SQUARE, [range(4)])

    def pinched(x, gap):
        x = x.astype(float)
        x[..., 1] *= (x[..., 0] - 0.125) ** 2 + gap
        return x

    middles = chord_middles(box.points, box.cells, box.dim)
    with pytest.raises(MeshError, match="folds over"):
        Mesh(pinched(box.points, -0.0025), box.cells, midpoints=pinched(middles, -0.0025))
    whole = Mesh(pinched(box.points, 0.0025), box.cells, midpoints=pinched(middles, 0.0025))
    assert assemble(1 * dx(whole)) == pytest.approx((0.875**3 + 0.125**3) / 3 + 0.0025)


def test_midpoints_that_differ_are_refused_with_their_place():
    midpoints = [[(0.5, 0), (1, 0.5), (0.5, 0.6)], [(0.5, 0.5), (0.5, 1), (0, 0.5)]]
    with pytest.raises(MeshError, match=r"Cell 0 .* \(0.5, 0.6\) and \(0.5, 0.5\), which are 0.1 apart"):
        Mesh(SQUARE, [(0, 1, 2), (0, 2, 3)], midpoints=midpoints)


def test_a_face_that_is_cut_into_four_is_reported():
    fine = np.indices((3, 3, 2)).reshape(3, -1).T * [0.5, 0.5, 1] + [0, 0, 1]
    boxes = [np.ravel_multi_index((CUBE + np.array([i, j, 0])).T, (3, 3, 2)) + 4 for i in (0, 1) for j in (0, 1)]
    with pytest.warns(FemliteWarning, match="hanging node"):
        Mesh(np.vstack([CUBE[:4], fine]), [(0, 1, 2, 3, 4, 16, 20, 8), *boxes])
