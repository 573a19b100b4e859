"""Meshes and problems that several test files use."""

from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

from femlite import *
from femlite.spaces.families import FAMILIES

ROOT = Path(__file__).parent.parent


def name_sides(mesh):
    for name, axis, value in [("left", 0, 0), ("right", 0, 1), ("bottom", 1, 0), ("top", 1, 1)][: 2 * mesh.dim]:
        mesh.mark_boundary(name, lambda x, axis=axis, value=value: near(x[axis], value))
    return mesh


def shuffled(points, cells, seed=0):
    """The same mesh with its points, its cells and each cell's vertices in random order."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(points))
    return points[order], rng.permuted(rng.permutation(np.argsort(order)[cells]), axis=1)


def unstructured_square(n=4, seed=0):
    """A Delaunay mesh of the unit square with jittered inner points, in random order, with named sides."""
    points = UnitSquareMesh(n, n).points.copy()
    inside = ((points > 0) & (points < 1)).all(axis=1)
    points[inside] += np.random.default_rng(seed).uniform(-0.3, 0.3, (inside.sum(), 2)) / n
    return name_sides(Mesh(*shuffled(points, Delaunay(points).simplices, seed)))


def uneven_interval(n=6, seed=0):
    """An uneven mesh of the unit interval, in random order, with named ends."""
    nodes = np.linspace(0, 1, n + 1)
    nodes[1:-1] += np.random.default_rng(seed).uniform(-0.3, 0.3, n - 1) / n
    return name_sides(Mesh(*shuffled(nodes, GridMesh(nodes).cells, seed)))


def curved_quarter_disk():
    """The quarter of the unit disk in two cells, each with a parabola through three points of the arc."""
    arc = np.array([(np.cos(a), np.sin(a)) for a in np.linspace(0, np.pi / 2, 5)])
    points, cells = np.array([(0, 0), arc[0], arc[2], arc[4]]), np.array([(0, 1, 2), (0, 2, 3)])
    midpoints = (points[cells] + points[np.roll(cells, -1, axis=1)]) / 2
    midpoints[:, 1] = arc[[1, 3]]
    return Mesh(points, cells, midpoints=midpoints)


def refinements(mesh, count):
    meshes = [mesh]
    while len(meshes) < count:
        meshes.append(meshes[-1].refine())
    return meshes


def degree_for(family, wanted):
    """The degree nearest to the wanted one that the family has."""
    row = FAMILIES[family]
    return None if row.only_degree is not None else min(wanted, row.highest_degree or wanted)


def arguments(mesh, family="P", degree=1):
    V = FunctionSpace(mesh, family, degree)
    return V, TrialFunction(V), TestFunction(V)


def poisson(mesh, degree=1, f=1, g=0, k=1, where=None, **options):
    """−div(k grad u) = f with u = g."""
    V, u, v = arguments(mesh, "P", degree)
    return solve(inner(k * grad(u), grad(v)) * dx == f * v * dx, bcs=DirichletBC(V, g, where), **options)
