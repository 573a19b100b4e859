"""The tensor-product families do not care how a rectangle is cut."""

import numpy as np
import pytest
from pytest import approx
from shapes import PLANE, rows_of, scrambled
from support import arguments

from femlite import *

GRID = [("FD",), ("BSpline", 1), ("BSpline", 3)]
SPECTRAL = [("Legendre", 6), ("Cosine", 4), ("Fourier", 2), ("Sine", 4)]
PROBES = np.random.default_rng(0).random((2, 20))


def solved(mesh, family, cellwise):
    V, u, v = arguments(mesh, *family)
    x, y = SpatialCoordinate(mesh)
    a, load = (1 + x * y) * inner(grad(u), grad(v)) * dx + u * v * dx, x * y**2 * v * dx
    if cellwise:
        mesh.mark_region("west", lambda x: x[0] < 0.5)
        a += Piecewise(mesh, {"west": 3}, default=1) * u.dx(1) * v.dx(1) * dx + u * v * dx("west")
    if family[0] in ("Fourier", "Sine"):
        return solve(a == load)
    bcs = [RobinBC(V, 2, y, lambda x: near(x[0], 1))]
    if cellwise:
        bcs.append(NeumannBC(V, 1, lambda x: near(x[1], 0) & (x[0] < 0.5 + 1e-9)))
    if family[0] != "Cosine":
        bcs.append(DirichletBC(V, y, lambda x: near(x[0], 0)))
    return solve(a == load, bcs=bcs)


@pytest.mark.parametrize("family", GRID + SPECTRAL)
def test_a_grid_gives_what_it_gives_with_triangles(family):
    expected = solved(UnitSquareMesh(4, 4), family, True)
    for kind in PLANE:
        found = solved(scrambled(kind, 4, distorted=False), family, True)
        assert found(*PROBES) == approx(expected(*PROBES), abs=1e-11)
        assert errornorm(expected, found, "H1") < 1e-10
        assert errornorm(0, found) == approx(errornorm(0, expected), rel=1e-11)


@pytest.mark.parametrize("family", SPECTRAL)
def test_a_spectral_family_takes_distorted_cells(family):
    mesh = scrambled("triangle+quadrilateral", 2)
    assert solved(mesh, family, False)(*PROBES) == approx(
        solved(UnitSquareMesh(2, 2), family, False)(*PROBES), abs=1e-11
    )
    x = SpatialCoordinate(mesh)[0]
    V = FunctionSpace(mesh, *family)
    assert project(interpolate(x, FunctionSpace(mesh, "P", 1)), V).values == approx(project(x, V).values, abs=1e-10)


def test_slopes_of_finite_elements_as_data():
    mesh = Mesh(*rows_of("quadrilateral", 1)[:2])
    g = interpolate(lambda x: x[0] * x[1], FunctionSpace(mesh, "P", 1))
    assert assemble(g.dx(0) ** 6 * TestFunction(FunctionSpace(mesh, "BSpline", 1)) * dx).sum() == approx(1 / 7)


@pytest.mark.parametrize("family", GRID)
def test_a_grid_is_still_needed(family):
    with pytest.raises(SpaceError, match="form a grid"):
        FunctionSpace(scrambled("quadrilateral", 3), *family)


def test_a_grid_scheme_and_its_analysis():
    found = []
    for mesh in (UnitSquareMesh(4, 4), UnitSquareMesh(4, 4, cell="quadrilateral")):
        V, _, v = arguments(mesh, "FD")
        u = interpolate(lambda x: np.sin(pi * x[0]) * x[1] * (1 - x[1]), V)
        F = Dt(u) * v * dx + inner(grad(u), grad(v)) * dx
        TimeIntegrator(F, u, DirichletBC(V, 0), dt=0.01, scheme=schemes.ADI()).run(until=0.05)
        explicit = TimeIntegrator(F, u, DirichletBC(V, 0), dt=0.01, scheme=schemes.ForwardEuler())
        found.append([*u(*PROBES), explicit.stable_step()])
    assert found[1] == approx(found[0], rel=1e-10)
