"""A DirichletBC on a whole region."""

import pickle

import numpy as np
import pytest
from support import arguments

from femlite import *


@pytest.mark.parametrize(("family", "degree"), [("P", 1), ("P", 3), ("CR", 1), ("FD", None)])
@pytest.mark.parametrize("key", ["electrode", 7])
def test_the_potential_falls_from_the_rim_of_an_electrode(family, degree, key):
    V, u, v = arguments(UnitSquareMesh(4, 4), family, degree)
    V.mesh.mark_region(key, lambda x: x[0] < 0.5)
    x = SpatialCoordinate(V.mesh)[0]
    bcs = [DirichletBC(V, 2 - 4 * x**2, key), DirichletBC(V, 0, "right")]
    uh = solve(inner(grad(u), grad(v)) * dx == 0, bcs=bcs)
    assert np.allclose([uh(0.25, 0.375), uh(0.75, 0.375)], [1.75, 0.5], atol=1e-12)


def test_data_are_read_in_the_region_alone():
    V, u, v = arguments(UnitCubeMesh(4, 1, 1), "P", 2)
    V.mesh.mark_region("core", lambda x: x[0] < 0.5)
    x = SpatialCoordinate(V.mesh)[0]
    for g in (Piecewise(V.mesh, {"core": 3}, default=100), 3 + sqrt(0.5 - x)):
        uh = solve(inner(grad(u), grad(v)) * dx == 0, bcs=DirichletBC(V, g, "core"))
        assert np.isclose(uh(1, 0.5, 0.5), 3)


def test_a_number_of_both_a_boundary_part_and_a_region_means_the_boundary_part():
    V, u, v = arguments(UnitSquareMesh(2, 2), "P", 2)
    V.mesh.mark_region(1, lambda x: x[0] < 0.5)
    V.mesh.mark_boundary(1, "left")
    assert np.isclose(solve(inner(grad(u), grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0, 1))(1, 0), 0.5)


def test_a_region_in_a_list_follows_its_name_and_can_be_pickled():
    V = FunctionSpace(UnitIntervalMesh(4), "P", 1)
    V.mesh.mark_region("held", lambda x: x[0] < 0.25)
    V, bc = pickle.loads(pickle.dumps((V, DirichletBC(V, 0, ["held", lambda x: near(x[0], 1)]))))
    assert bc.unknowns(V).tolist() == [0, 1, 4]
    V.mesh.mark_region("held", lambda x: x[0] < 0.5)
    assert bc.unknowns(V).tolist() == [0, 1, 2, 4]


def test_which_families_can_be_held_in_a_region():
    mesh = UnitIntervalMesh(4)
    mesh.mark_region("half", lambda x: x[0] < 0.5)
    V = FunctionSpace(mesh, "DG", 1)
    assert np.isclose(assemble(project(1, V, DirichletBC(V, 3, "half")) * dx), 2)
    with pytest.raises(FemliteError, match=r"in a region.*'P'"):
        DirichletBC(FunctionSpace(mesh, "Legendre", 3), 0, "half")
