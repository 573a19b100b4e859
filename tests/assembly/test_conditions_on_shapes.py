"""Conditions, free bodies and fluxes on every shape of cell."""

import numpy as np
import pytest
from shapes import EVERY, PLANE, SOLID, SURFACE, scrambled
from support import arguments

from femlite import *


def side(axis, value):
    return lambda x: near(x[axis], value)


@pytest.mark.parametrize("kind", EVERY)
def test_a_phase_beside_dirichlet_data(kind):
    V, u, v = arguments(scrambled(kind, 2, distorted=False), "P", 2)
    x = SpatialCoordinate(V.mesh)
    exact = exp(0.5j * x[1])
    bcs = [PeriodicBC(V, side(1, 0), side(1, 1), np.exp(0.5j)), DirichletBC(V, exact, side(0, 0))]
    uh = solve((inner(grad(u), grad(v)) + u * v) * dx == 1.25 * exact * v * dx, bcs=bcs)
    assert errornorm(exact, uh) < 1e-4


@pytest.mark.parametrize("kind", ["triangle+quadrilateral", "prism+hexahedron"])
def test_periodic_data_that_are_all_rounding(kind):
    V = FunctionSpace(scrambled(kind, 2, distorted=False), "P", 1)
    g, ends = sin(2 * pi * SpatialCoordinate(V.mesh)[1]), [side(1, 0), side(1, 1)]
    assert errornorm(0, project(0, V, [PeriodicBC(V, *ends), DirichletBC(V, g, ends)])) < 1e-15


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("kind", EVERY)
def test_the_fluxes_of_sides_and_of_a_held_region(kind, degree):
    mesh = scrambled(kind, 2, distorted=False)
    V, u, v = arguments(mesh, "P", degree)
    y = SpatialCoordinate(mesh)[1]
    equation = inner(grad(u), grad(v)) * dx == 0
    area = assemble(1 * ds(side(1, 0), domain=mesh))
    bcs = [DirichletBC(V, y)]
    uh = solve(equation, bcs=bcs)
    fluxes = [boundary_flux(equation, uh, bcs, where) for where in (side(1, 0), side(1, 1), side(0, 0))]
    assert np.allclose(fluxes, [-area, area, 0])
    mesh.mark_region("low", lambda x: x[1] < 0.5)
    bcs = [DirichletBC(V, Piecewise(mesh, {"low": 1}, default=9), "low"), DirichletBC(V, 0, side(1, 1))]
    assert np.isclose(boundary_flux(equation, solve(equation, bcs=bcs), bcs, "low"), 2 * area)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", EVERY)
def test_slip_is_tight_and_keeps_a_translation(kind, degree):
    mesh = scrambled(kind, 2)
    if kind not in SURFACE:
        mesh = Mesh(mesh.points + 0.2 * np.roll(mesh.points, 1, axis=1) ** 2, mesh.cells)
    V, n = VectorFunctionSpace(mesh, "P", degree), FacetNormal(mesh)
    u = project(as_vector([exp(x) for x in SpatialCoordinate(mesh)]), V, SlipBC(V))
    assert abs(assemble(dot(u, n) * ds)) < 1e-13
    V = VectorFunctionSpace(scrambled(kind, 2, distorted=False), "P", degree)
    shift = as_vector([1, 2, 3][: V.width])
    assert errornorm(shift, project(shift, V, SlipBC(V, g=dot(shift, FacetNormal(V.mesh))))) < 1e-12


@pytest.mark.parametrize("kind", PLANE + SOLID)
def test_a_free_body_expands_about_its_centre(kind):
    V = VectorFunctionSpace(mesh := scrambled(kind, 2), "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    equation = inner(sym(grad(u)), grad(v)) * dx == dot(FacetNormal(mesh), v) * ds
    assert errornorm(SpatialCoordinate(mesh) - as_vector([0.5] * mesh.dim), solve(equation, nullspace="rigid")) < 1e-10
    with pytest.raises(SingularError, match="rigid"):
        solve(equation, bcs=DirichletBC(V, 0, lambda x: near(np.abs(x).sum(axis=0), 0)))


@pytest.mark.parametrize("kind", SURFACE)
def test_a_free_surface_expands_about_its_centre(kind):
    V = VectorFunctionSpace(mesh := scrambled(kind, 2, distorted=False), "P", 1)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    uh = solve(inner(grad(u), grad(v)) * dx == inner(grad(x), grad(v)) * dx, nullspace="rigid")
    centre = as_vector([assemble(axis * dx) for axis in x]) / assemble(1 * dx(domain=mesh))
    assert errornorm(x - centre, uh) < 1e-10


def test_a_condition_on_the_boundary_of_a_closed_surface_is_reported():
    with pytest.warns(FemliteWarning, match="closed surface"):
        DirichletBC(FunctionSpace(SphereMesh((0, 0, 0), 1, 1), "P", 1), 0)
