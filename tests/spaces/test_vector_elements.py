"""Nothing outside an element assumes that a space is made of scalars. Two vector elements, defined here, show that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import curved_quarter_disk, unstructured_square

from femlite import *
from femlite.reference.element import Element, Freedom, Map
from femlite.spaces.families import FAMILIES

TURN = np.array([[0, 1], [-1, 0]])


def lowest_order(turn, mapping):
    """(a + b x) turned, known by the integral along each edge of its product with the tangent, turned likewise."""

    def element(cell, degree):
        points, weights = cell.facet_shape(0).rule(4)
        freedoms = [
            Freedom(
                edge,
                cell.on_facet(k, points),
                np.outer(turn @ np.diff(cell.vertices[:, edge]), weights),
                tuple(int(v in edge) for v in range(3)),
            )
            for k, edge in enumerate(cell.edges)
        ]

        def span(x):
            return [*(np.outer(unit, np.ones(x.shape[1])) for unit in np.eye(2)), turn @ TURN @ x]

        return Element(cell, 1, freedoms, -1, span, mapping)

    return FAMILIES["CR"]._replace(definition=element, aliases=())


@pytest.fixture(autouse=True)
def families(monkeypatch):
    monkeypatch.setitem(FAMILIES, "flux", lowest_order(TURN, Map.CONTRAVARIANT))
    monkeypatch.setitem(FAMILIES, "edge", lowest_order(np.eye(2), Map.COVARIANT))


@pytest.mark.parametrize("mesh", [unstructured_square(4), curved_quarter_disk().refine()])
@pytest.mark.parametrize(("family", "turn"), [("flux", np.eye(2)), ("edge", TURN)])
def test_one_part_is_continuous_and_the_divergence_theorem_holds(mesh, family, turn):
    V, n = FunctionSpace(mesh, family, 1), FacetNormal(mesh)
    w = as_matrix(turn) * Function(V, np.cos(np.arange(V.dim) ** 2))
    assert assemble(jump(w, n) ** 2 * dS) < 1e-26 < 1 < assemble(jump(w) ** 2 * dS)
    assert assemble(div(w) * dx(degree=12)) == pytest.approx(assemble(dot(w, n) * ds), abs=1e-12)


@pytest.mark.parametrize(
    ("family", "exact"), [("flux", lambda x: (1 + x[0], x[1])), ("edge", lambda x: (2 - x[1], x[0]))]
)
def test_members_are_reproduced(family, exact):
    V = FunctionSpace(unstructured_square(4), family, 1)
    for w in interpolate(exact, V), project(exact, V), project(exact, V, DirichletBC(V, exact)):
        assert_allclose(w(0.3, 0.4), exact([0.3, 0.4]), atol=1e-12)
        assert_allclose(w.vertex_values().T, exact(V.mesh.points.T), atol=1e-12)
        assert errornorm(exact, w, "H1") < 1e-11


def test_darcy_flow_keeps_the_mass_of_each_cell():
    errors = []
    for n in (8, 16):
        mesh = unstructured_square(n)
        W = MixedSpace(FunctionSpace(mesh, "flux", 1), Q := FunctionSpace(mesh, "DG", 0))
        (u, p), (v, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
        exact = sin(pi * x) * sin(pi * y)
        source = project(-div(grad(exact)), Q)
        a, bc = (inner(u, v) - p * div(v) - q * div(u)) * dx, DirichletBC(W.sub(0), -grad(exact), "left")
        flow, pressure = solve(a == -source * q * dx, bcs=bc).split()
        assert assemble((div(flow) - source) ** 2 * dx) < 1e-20
        errors.append([errornorm(-grad(exact), flow), errornorm(exact, pressure)])
    assert np.log2(np.divide(*errors)).min() > 0.9


def test_maxwells_modes_in_a_square():
    V = FunctionSpace(RectangleMesh((0, 0), (pi, pi), 8, 8), "edge", 1)
    u, v = TrialFunction(V), TestFunction(V)
    a, m, bc = curl(u) * curl(v) * dx, inner(u, v) * dx, DirichletBC(V, 0)
    values = eigensolve(a, m, bc, k=49 + 5, zeros=True)[0]
    assert_allclose(values, [0] * 49 + [1, 1, 2, 4, 4], rtol=0.02, atol=1e-9)  # one gradient for each inner vertex
    for target in (None, 0.1, values[50]):
        assert_allclose(eigensolve(a, m, bc, 5, target)[0], values[49:], rtol=1e-11)
    with pytest.raises(FemliteError, match="only 127 eigenvalues that are not zero"):
        eigensolve(a, m, bc, k=128)


def test_maxwells_modes_beside_tiny_cells_are_right_or_refused():
    def lowest(smallest):
        corners = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
        V = FunctionSpace(PolygonMesh(corners, h=lambda x: np.minimum(smallest + 0.4 * np.hypot(*x), 0.1)), "edge", 1)
        u, v = TrialFunction(V), TestFunction(V)
        return eigensolve(curl(u) * curl(v) * dx, inner(u, v) * dx, DirichletBC(V, 0), k=5)[0]

    assert_allclose(lowest(1e-5), [1.47562182, 3.53403137, pi**2, pi**2, 11.3894794], rtol=5e-3)  # Dauge's values
    with pytest.raises(FemliteError, match="cannot be told from the others"):
        lowest(1e-7)


def test_a_waveguide_has_an_indefinite_second_form_and_a_kernel():
    """λ = −β² is the squared cut-off less k². The guide is π by π/2 micrometres."""
    mesh, k2 = RectangleMesh((0, 0), (pi * 1e-6, pi / 2 * 1e-6), 24, 12), 6e12
    W = MixedSpace(FunctionSpace(mesh, "edge", 1), FunctionSpace(mesh, "P", 1))
    (e, z), (v, w) = TrialFunctions(W), TestFunctions(W)
    a, m = (curl(e) * curl(v) - k2 * inner(e, v)) * dx, (inner(e + grad(z), v + grad(w)) - k2 * z * w) * dx
    values = eigensolve(a, m, [DirichletBC(W.sub(i), 0) for i in range(2)], target=-k2)[0]
    assert_allclose((values + k2) / 1e12, [1, 4, 4, 5, 5, 8], rtol=0.01)
