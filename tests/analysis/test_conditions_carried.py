"""Periodic factors, held regions and slip, in estimates, refinement and fluxes."""

import numpy as np
import pytest
from support import arguments

from femlite import *


@pytest.mark.parametrize("wave", [np.pi, 2.0])
def test_a_periodic_factor_is_estimated_and_refined(wave):
    V, u, v = arguments(UnitSquareMesh(4, 4), "P", 2)
    exact = exp(1j * wave * SpatialCoordinate(V.mesh)[0])
    equation = (inner(grad(u), grad(v)) + u * v) * dx == (1 + wave**2) * exact * v * dx
    bc = PeriodicBC(V, "left", "right", np.exp(1j * wave))
    uh = solve(equation, bcs=bc)
    assert 0.5 < np.linalg.norm(error_indicators(equation, uh, bc)) / errornorm(exact, uh, "H1") < 3
    fine = solve_adaptive(equation, bcs=bc, rtol=2e-3).solution
    assert fine.space.dim > V.dim and abs(fine(0.9, 0.3) - np.exp(0.9j * wave)) < 1e-3


def test_a_held_region_is_estimated_and_refined_and_has_a_flux():
    V, u, v = arguments(UnitSquareMesh(4, 4), "P", 1)
    V.mesh.mark_region("core", lambda x: x[0] < 0.5)
    equation, bcs = inner(grad(u), grad(v)) * dx == v * dx, [DirichletBC(V, 1, "core"), DirichletBC(V, 0, "right")]
    uh = solve(equation, bcs=bcs)
    in_core = V.mesh.points[V.mesh.cells].mean(axis=1)[:, 0] < 0.5
    assert error_indicators(equation, uh, bcs)[in_core].max() < 1e-12
    assert np.allclose(
        [boundary_flux(equation, uh, bcs, part) for part in ("core", "right", None)], [1.25, -2.25, -2.25]
    )
    fine = solve_adaptive(equation, bcs=bcs, rtol=2e-2).solution
    assert fine.space.dim > V.dim and np.allclose([fine(0.3, 0.3), fine(0.75, 0.3)], [1, 0.53125], atol=3e-3)


def test_a_smooth_slope_bears_the_load_along_its_normal():
    square = UnitSquareMesh(3, 3)
    V = VectorFunctionSpace(square.moved(square.points @ [[0.8, 0.6], [-0.6, 0.8]] - square.points), "P", 2)
    u, v = TrialFunction(V), TestFunction(V)
    equation = inner(sym(grad(u)), grad(v)) * dx == -v[1] * dx
    bcs = [SlipBC(V, "bottom"), SlipBC(V, "left")]
    uh = solve(equation, bcs=bcs)
    assert np.allclose(boundary_flux(equation, uh, bcs, "bottom"), [-0.48, 0.64])
    assert np.allclose(boundary_flux(equation, uh, bcs, "left"), [0.48, 0.36])
