"""The cases in femlite, with its defaults. These are the definitions that the other programs follow."""

from functools import reduce

import numpy as np

import femlite
from femlite import *

VERSION = femlite.__version__


def scalar_space(data, degree):
    V = FunctionSpace(Mesh(data["points"], data["cells"]), "P", degree)
    return V, TrialFunction(V), TestFunction(V)


def energy_of_a_plane(matrix, V):
    w = V.nodes @ [1, 2]
    return w @ matrix @ w


def poisson(data, clock, degree):
    with clock:
        V, u, v = scalar_space(data, degree)
        uh = solve(inner(grad(u), grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0))
    return assemble(uh * dx)


def first_assembly(data, clock, degree):
    with clock:
        V, u, v = scalar_space(data, degree)
        matrix = assemble(inner(grad(u), grad(v)) * dx)
    return energy_of_a_plane(matrix, V)


def reassembly(data, clock, degree, field):
    V, u, v = scalar_space(data, degree)
    k = Function(V, 1) if field else Constant(1)
    assembler = Assembler(k * inner(grad(u), grad(v)) * dx)
    assembler.assemble()
    for value in (2, 3, 4):
        k.assign(value)
        with clock:
            matrix = assembler.assemble()
    return energy_of_a_plane(matrix, V)


def heat(data, clock):
    with clock:
        V, _, v = scalar_space(data, 1)
        u, t, (x, y) = Function(V), Time(), SpatialCoordinate(V.mesh)
        source = exp(-20 * ((x + 0.5) ** 2 + (y - 0.5 * cos(3 * t)) ** 2))
        F = Dt(u) * v * dx + inner(grad(u), grad(v)) * dx - source * v * dx(degree=2)
        TimeIntegrator(F, u, DirichletBC(V, 0), dt=1 / 200).run(until=1)
    return assemble(u * dx)


def elasticity(data, clock):
    with clock:
        V = VectorFunctionSpace(Mesh(data["points"], data["cells"]), "P", 2)
        u, v = TrialFunction(V), TestFunction(V)
        a = (2 * inner(sym(grad(u)), sym(grad(v))) + 1.5 * div(u) * div(v)) * dx
        uh = solve(a == v[1] * dx, bcs=DirichletBC(V, 0))
    return assemble(uh[1] * dx)


def nonlinear(data, clock):
    with clock:
        V, _, v = scalar_space(data, 2)
        u = Function(V)
        solve((1 + u**2) * inner(grad(u), grad(v)) * dx - 10 * v * dx == 0, u, DirichletBC(V, 0))
    return assemble(u * dx)


def stokes(data, clock):
    with clock:
        mesh = Mesh(data["points"], data["cells"])
        W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
        (u, p), (v, q), x = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
        a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
        w = solve(a == x[1] * v[0] * dx, bcs=DirichletBC(W.sub(0), 0), nullspace="constant")
    return assemble(x[1] * w[0] * dx)


def eigenvalues(data, clock):
    with clock:
        V, u, v = scalar_space(data, 2)
        values, _ = eigensolve(inner(grad(u), grad(v)) * dx, u * v * dx, DirichletBC(V, 0), k=10)
    return sum(values)


def grid_heat(data, clock, scheme, dt, until, dim=2, cells=512, waves=8):
    """The largest error of u_t = Δu in the unit square or cube, from the product of sin(waves·πx) over the axes."""
    V = FunctionSpace(GridMesh(*[np.linspace(0, 1, cells + 1)] * dim), "FD")
    u, v = interpolate(lambda x: np.sin(waves * pi * x).prod(axis=0), V), TestFunction(V)
    exact = np.exp(-dim * (waves * pi) ** 2 * until) * u.values
    with clock:
        F = Dt(u) * v * dx + inner(grad(u), grad(v)) * dx
        TimeIntegrator(F, u, DirichletBC(V, 0), dt=dt, scheme=getattr(schemes, scheme)()).run(until=until)
    return np.abs(u.values - exact).max()


def fourier(data, clock, dim=2, points=1029):
    V = FunctionSpace(GridMesh(*[[0, 1]] * dim), "Fourier", points // 2)
    u, v = TrialFunction(V), TestFunction(V)
    x = np.arange(points) / points
    samples = reduce(np.multiply.outer, [np.cos(6 * pi * x)] * (dim - 1) + [np.sin(2 * pi * x)])
    with clock:
        f = interpolate(samples, V)
        uh = solve(inner(grad(u), grad(v)) * dx == f * v * dx, nullspace="constant")
    return np.sqrt(assemble(uh**2 * dx))


def small_steps(data, clock):
    V = FunctionSpace(UnitIntervalMesh(100), "P", 1)
    u, v = Function(V), TestFunction(V)
    stepper = TimeIntegrator(Dt(u) * v * dx + u.dx(0) * v.dx(0) * dx - v * dx, u, DirichletBC(V, 0), dt=1e-5)
    with clock:
        stepper.run(until=0.1)
    return u(0.5)
