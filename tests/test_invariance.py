"""A result belongs to the domain, not to how its mesh is numbered, placed or measured."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import arguments, shuffled, uneven_interval, unstructured_square

from femlite import *

meshes = st.builds(
    lambda build, seed: build(3, seed), st.sampled_from([uneven_interval, unstructured_square]), st.integers(0, 99)
)
degrees = st.integers(1, 4)


def samples(points, cells, degree, scale=1.0, shift=0.0):
    """A solution at fixed places, on the mesh moved to scale·(points + shift)."""
    mesh = Mesh(scale * (points + shift), cells)
    V, u, v = arguments(mesh, "P", degree)
    x = SpatialCoordinate(mesh) / scale - as_vector([shift] * mesh.dim)
    a = (1 + x[0] ** 2) * scale**2 * inner(grad(u), grad(v)) * dx + scale * u.dx(0) * v * dx
    bcs = [
        DirichletBC(V, x[mesh.dim - 1] ** 2, lambda p: near(p[0], scale * shift)),
        RobinBC(V, 2 * scale, 1, lambda p: near(p[0], scale * (1 + shift))),
    ]
    uh = solve(a == (1 + x[0] * x[mesh.dim - 1]) * v * dx, bcs=bcs)
    places = np.array([(0, 0), (1, 1), (0.3, 0.7), (1, 0.41), (0.62, 0)])[:, : mesh.dim]
    return np.append(uh(*(scale * (places + shift)).T), assemble(uh * dx) / scale**mesh.dim)


@given(meshes, degrees, st.integers(0, 999))
def test_renumbering(mesh, degree, seed):
    expected = samples(mesh.points, mesh.cells, degree)
    assert_allclose(samples(*shuffled(mesh.points, mesh.cells, seed), degree), expected, atol=1e-11)


@given(meshes, degrees)
def test_orientation(mesh, degree):
    expected = samples(mesh.points, mesh.cells, degree)
    assert_allclose(samples(mesh.points, mesh.cells[:, ::-1], degree), expected, atol=1e-11)


@given(meshes, degrees, st.floats(-1e5, 1e5))
def test_translation(mesh, degree, shift):
    expected = samples(mesh.points, mesh.cells, degree)
    assert_allclose(samples(mesh.points, mesh.cells, degree, shift=shift), expected, atol=1e-11 + 1e-14 * abs(shift))


@given(meshes, degrees, st.floats(-12, 12))
def test_scaling(mesh, degree, exponent):
    expected = samples(mesh.points, mesh.cells, degree)
    assert_allclose(samples(mesh.points, mesh.cells, degree, scale=10**exponent), expected, atol=1e-11)


@given(st.integers(0, 99), degrees, st.floats(0, 2 * pi))
def test_rotation_which_reorders_the_cells_internally(seed, degree, angle):
    square = unstructured_square(3, seed)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def torsion(mesh):
        V, u, v = arguments(mesh, "P", degree)
        return solve(inner(grad(u), grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0)).vertex_values()

    assert_allclose(torsion(Mesh(square.points @ turn, square.cells)), torsion(square), atol=1e-13)
