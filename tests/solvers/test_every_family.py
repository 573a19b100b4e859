"""Newton's method, eigenvalues and fluxes on the families other than finite elements."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import mathieu_a, mathieu_b
from support import arguments

from femlite import *

HELD = [("FD", None, 2e-2), ("BSpline", 3, 1e-4), ("Legendre", 30, 1e-9), ("Sine", 30, 1e-9)]
FREE = [("Cosine", 30, 1e-9), ("Fourier", 14, 1e-9)]  # large enough to be applied without being stored
SQUARE = RectangleMesh((0, 0), (pi, pi), 30, 30)


@pytest.mark.parametrize(("family", "degree", "error"), HELD + FREE)
def test_mathieu_eigenvalues(family, degree, error):
    V, u, v = arguments(SQUARE, family, degree)
    a = (inner(grad(u), grad(v)) + 10 * cos(2 * SpatialCoordinate(SQUARE)[0]) * u * v) * dx
    along, across, bcs = {
        "Cosine": (mathieu_a([0, 1, 2], 5), [0, 1, 4, 9], ()),
        "Fourier": ([mathieu_a(0, 5), mathieu_b(2, 5)], [0, 4, 4, 16], ()),
    }.get(family) or (mathieu_b([1, 2], 5), [1, 4, 9, 16], DirichletBC(V, 0))
    values, modes = eigensolve(a, u * v * dx, bcs, k=4)
    assert_allclose(values, np.sort(np.add.outer(along, across).ravel())[:4], atol=10 * error)
    vectors = np.column_stack([mode.values for mode in modes])
    assert_allclose(vectors.T @ (assemble(u * v * dx) @ vectors), np.eye(4), atol=1e-10)


@pytest.mark.parametrize("n", [20, 400])
def test_a_beam_on_two_supports(n):
    V, u, v = arguments(IntervalMesh(n, 0, pi), "BSpline", 4)
    assert_allclose(eigensolve(u.dx(0, 0) * v.dx(0, 0) * dx, u * v * dx, DirichletBC(V, 0), 3)[0], [1, 16, 81], 1e-5)


@pytest.mark.parametrize(
    ("family", "degree", "error"),
    [*HELD[:2], ("Legendre", 16, 1e-8), ("Sine", 4, 1e-12), ("Cosine", 4, 1e-12), ("Fourier", 2, 1e-12)],
)
def test_nonlinear_diffusion_and_its_fluxes(family, degree, error):
    V, _, v = arguments(SQUARE, family, degree)
    (x, y), u = SpatialCoordinate(SQUARE), Function(V)
    free = family in ("Cosine", "Fourier")
    exact = cos(2 * x) * cos(2 * y) if free else sin(2 * x) * sin(y) + (family != "Sine") * x / 4
    flux, bcs = (1 + exact**2) * grad(exact), () if free else DirichletBC(V, exact)
    equation = ((1 + u**2) * inner(grad(u), grad(v)) + (u - exact + div(flux)) * v) * dx == 0
    assert errornorm(exact, solve(equation, u, bcs, max_iterations=8)) < error
    if family in ("Sine", "Fourier"):
        with pytest.raises(SpaceError, match="built in"):
            boundary_flux(equation, u, bcs)
    else:
        expected = assemble(flux[0] * ds("right"))
        assert boundary_flux(equation, u, bcs, "right") == pytest.approx(expected, abs=10 * error)


def test_a_strong_form_with_a_free_side_is_refused():
    V, u, v = arguments(UnitIntervalMesh(1), "Legendre", 8)
    a, bc, w = -u.dx(0, 0) * v * dx, DirichletBC(V, 0, "left"), Function(V)
    for call in (
        lambda: solve(a == v * dx, bcs=bc),
        lambda: solve(action(a, w) - exp(w) * v * dx == 0, w, bc),
        lambda: eigensolve(a, u * v * dx, bc),
    ):
        with pytest.raises(FemliteError, match="by parts"):
            call()
