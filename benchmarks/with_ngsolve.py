"""The cases in NGSolve, on all cores."""

import netgen.meshing
import ngsolve
import numpy as np
from ngsolve import *
from ngsolve.krylovspace import CGSolver
from scipy.sparse.linalg import LinearOperator, eigsh

VERSION = ngsolve.__version__


def mesh_of(data):
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.pad(data["points"], [(0, 0), (0, 1)]))
    for dim, name in ((2, "cells"), (1, "edges")):
        mesh.AddElements(dim=dim, index=mesh.AddRegion(name, dim=dim), data=data[name].astype(np.int32), base=0)
    return Mesh(mesh)


def scalar_space(data, degree):
    V = H1(mesh_of(data), order=degree, dirichlet="edges")
    return V, *V.TnT()


def inverse(matrix, V):
    return matrix.Inverse(V.FreeDofs(), inverse="sparsecholesky")


def direct_solve(V, bilinear, linear):
    """The load times the solution."""
    load, solution = LinearForm(linear).Assemble().vec, GridFunction(V).vec
    solution.data = inverse(BilinearForm(bilinear, symmetric=True).Assemble().mat, V) * load
    return InnerProduct(load, solution)


def energy_of_a_plane(a, V):
    w = GridFunction(V)
    w.Set(x + 2 * y)
    return InnerProduct(w.vec, (a.mat * w.vec).Evaluate())


def poisson(data, clock, degree, method):
    with clock, TaskManager():
        V, u, v = scalar_space(data, degree)
        if method == "sparsecholesky":
            return direct_solve(V, grad(u) * grad(v) * dx, v * dx)
        a = BilinearForm(grad(u) * grad(v) * dx)
        preconditioner = Preconditioner(a, method)
        a.Assemble()
        load, solution = LinearForm(v * dx).Assemble().vec, GridFunction(V).vec
        solution.data = CGSolver(a.mat, preconditioner.mat, tol=1e-10, maxiter=1000) * load
        return InnerProduct(load, solution)


def first_assembly(data, clock, degree):
    with clock, TaskManager():
        V, u, v = scalar_space(data, degree)
        a = BilinearForm(grad(u) * grad(v) * dx).Assemble()
    return energy_of_a_plane(a, V)


def reassembly(data, clock, degree, field):
    with TaskManager():
        V, u, v = scalar_space(data, degree)
        k = GridFunction(V) if field else Parameter(1)
        a = BilinearForm(k * grad(u) * grad(v) * dx).Assemble()
        for value in (2, 3, 4):
            k.Set(value)
            with clock:
                a.Assemble()
    return energy_of_a_plane(a, V)


def heat(data, clock):
    with clock, TaskManager():
        (V, u, v), t, dt = scalar_space(data, 1), Parameter(0), 1 / 200
        M = BilinearForm(u * v * dx).Assemble().mat
        step = inverse(BilinearForm((u * v + dt * grad(u) * grad(v)) * dx, symmetric=True).Assemble().mat, V)
        source = LinearForm(exp(-20 * ((x + 0.5) ** 2 + (y - 0.5 * cos(3 * t)) ** 2)).Compile() * v * dx)
        state = GridFunction(V)
        right = state.vec.CreateVector()
        for n in range(1, 201):
            t.Set(n * dt)
            right.data = M * state.vec + dt * source.Assemble().vec
            state.vec.data = step * right
    return Integrate(state, V.mesh)


def elasticity(data, clock):
    with clock, TaskManager():
        V = VectorH1(mesh_of(data), order=2, dirichlet="edges")
        u, v = V.TnT()
        return direct_solve(V, (2 * InnerProduct(Sym(grad(u)), Sym(grad(v))) + 1.5 * div(u) * div(v)) * dx, v[1] * dx)


def nonlinear(data, clock):
    """The Jacobian is not symmetric, so GMRES solves with it, preconditioned by the first step's Cholesky factors."""
    with clock, TaskManager():
        V, u, v = scalar_space(data, 2)
        w, measure = GridFunction(V), dx(bonus_intorder=2)
        residual = LinearForm(((1 + w * w) * grad(w) * grad(v) - 10 * v).Compile() * measure)
        jacobian = BilinearForm((((1 + w * w) * grad(u) + 2 * w * u * grad(w)) * grad(v)).Compile() * measure)
        free, goal, factors = Projector(V.FreeDofs(), True), 0, None
        while True:
            r = (free * residual.Assemble().vec).Evaluate()
            goal = goal or 1e-9 * Norm(r)
            if Norm(r) < goal:
                break
            matrix = jacobian.Assemble().mat
            factors = factors or inverse(matrix, V)
            w.vec.data -= ngsolve.krylovspace.GMResSolver(matrix, pre=factors, tol=1e-6) * r
    return Integrate(w, V.mesh)


def stokes(data, clock):
    with clock, TaskManager():
        mesh = mesh_of(data)
        W = VectorH1(mesh, order=2, dirichlet="edges") * H1(mesh, order=1)
        (u, p), (v, q) = W.TnT()
        a = (InnerProduct(grad(u), grad(v)) - p * div(v) - q * div(u) - 1e-8 * p * q) * dx
        return direct_solve(W, a, y * v[0] * dx)


def eigenvalues(data, clock):
    """ARPACK on NGSolve's factors, which is quicker than its own PINVIT."""
    with clock, TaskManager():
        V, u, v = scalar_space(data, 2)
        A = BilinearForm(grad(u) * grad(v) * dx, symmetric=True).Assemble().mat
        M = BilinearForm(u * v * dx).Assemble().mat
        given, result = A.CreateColVector(), A.CreateColVector()

        def operator(matrix):
            def apply(vector):
                given.FV().NumPy()[:] = vector
                result.data = matrix * given
                return result.FV().NumPy().copy()

            return LinearOperator((V.ndof, V.ndof), apply, dtype=float)

        values, _ = eigsh(operator(A), 10, operator(M), sigma=0, OPinv=operator(inverse(A, V)), tol=1e-10)
    return values.sum()
