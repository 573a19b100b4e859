"""The cases in DOLFINx 0.5, as Debian 12 packages it, with hypre, MUMPS and SLEPc. It runs on any number of ranks."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem, assemble_matrix, assemble_vector, set_bc
from dolfinx.nls.petsc import NewtonSolver
from mpi4py import MPI
from petsc4py import PETSc
from ufl import div, dx, grad, inner, sym

VERSION = f"{dolfinx.__version__} with PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}"
WORLD = MPI.COMM_WORLD
METHODS = {
    "hypre": {"ksp_type": "cg", "pc_type": "hypre", "ksp_rtol": 1e-10},
    "MUMPS": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
    "Cholesky": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"},
}
JIT = {"jit_params": {"cffi_extra_compile_args": ["-O3", "-march=native"]}}


def agree(flag):
    return WORLD.bcast(flag)


def mesh_of(data):
    cells, points = (data[name][: 0 if WORLD.rank else None] for name in ("cells", "points"))
    return dolfinx.mesh.create_mesh(WORLD, cells, points, ufl.Mesh(ufl.VectorElement("P", ufl.triangle, 1)))


def arguments(V):
    return V, ufl.TrialFunction(V), ufl.TestFunction(V)


def scalar_space(data, degree):
    return arguments(fem.FunctionSpace(mesh_of(data), ("P", degree)))


def zero_on_boundary(V, part=None):
    V.mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(V.mesh.topology)
    if part is None:
        return [fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological(V, 1, facets))]
    alone = V.sub(part).collapse()[0]
    dofs = fem.locate_dofs_topological((V.sub(part), alone), 1, facets)
    return [fem.dirichletbc(fem.Function(alone), dofs, V.sub(part))]


def matrix_of(form, bcs=(), **options):
    matrix = assemble_matrix(fem.form(form, **JIT), list(bcs), **options)
    matrix.assemble()
    return matrix


def integral(form):
    return WORLD.allreduce(fem.assemble_scalar(fem.form(form)))


def configure(thing, options):
    database = PETSc.Options(thing.getOptionsPrefix())
    for key, value in options.items():
        database[key] = value
    thing.setFromOptions()


def energy_of_a_plane(matrix, V):
    w = fem.Function(V)
    w.interpolate(lambda x: x[0] + 2 * x[1])
    return w.vector.dot(matrix * w.vector)


def poisson(data, clock, degree, method):
    with clock:
        V, u, v = scalar_space(data, degree)
        a = inner(grad(u), grad(v)) * dx
        uh = LinearProblem(a, v * dx, zero_on_boundary(V), petsc_options=METHODS[method], **JIT).solve()
    return integral(uh * dx)


def first_assembly(data, clock, degree):
    with clock:
        V, u, v = scalar_space(data, degree)
        matrix = matrix_of(inner(grad(u), grad(v)) * dx)
    return energy_of_a_plane(matrix, V)


def reassembly(data, clock, degree, field):
    V, u, v = scalar_space(data, degree)
    k = fem.Function(V) if field else fem.Constant(V.mesh, 1.0)
    a = k * inner(grad(u), grad(v)) * dx
    form, matrix = fem.form(a, **JIT), matrix_of(a)
    for value in (2, 3, 4):
        (k.x.array if field else k.value)[...] = value
        WORLD.barrier()
        with clock:
            matrix.zeroEntries()
            assemble_matrix(matrix, form)
            matrix.assemble()
    return energy_of_a_plane(matrix, V)


def heat(data, clock, method):
    with clock:
        (V, u, v), dt = scalar_space(data, 1), 1 / 200
        state, centre, x = fem.Function(V), fem.Constant(V.mesh, 0.0), ufl.SpatialCoordinate(V.mesh)
        source, bcs = ufl.exp(-20 * ((x[0] + 0.5) ** 2 + (x[1] - centre) ** 2)), zero_on_boundary(V)
        a = (u * v + dt * inner(grad(u), grad(v))) * dx
        forms = [fem.form(form, **JIT) for form in (a, (state + dt * source) * v * dx(degree=2))]
        solver = PETSc.KSP().create(WORLD)
        solver.setOperators(matrix_of(a, bcs))
        configure(solver, METHODS[method])
        for n in range(1, 201):
            centre.value = 0.5 * np.cos(3 * n * dt)
            load = assemble_vector(forms[1])
            load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
            set_bc(load, bcs)
            solver.solve(load, state.vector)
            state.x.scatter_forward()
    return integral(state * dx)


def elasticity(data, clock, method):
    with clock:
        V, u, v = arguments(fem.VectorFunctionSpace(mesh_of(data), ("P", 2)))
        a = (2 * inner(sym(grad(u)), sym(grad(v))) + 1.5 * div(u) * div(v)) * dx
        uh = LinearProblem(a, v[1] * dx, zero_on_boundary(V), petsc_options=METHODS[method], **JIT).solve()
    return integral(uh[1] * dx)


def nonlinear(data, clock):
    with clock:
        V, _, v = scalar_space(data, 2)
        u = fem.Function(V)
        F = (1 + u**2) * inner(grad(u), grad(v)) * dx - 10 * v * dx
        newton = NewtonSolver(WORLD, NonlinearProblem(F, u, zero_on_boundary(V), **JIT))
        configure(newton.krylov_solver, {"ksp_type": "gmres", "pc_type": "hypre", "ksp_rtol": 1e-6})
        newton.solve(u)
    return integral(u * dx)


def stokes(data, clock):
    with clock:
        W = fem.FunctionSpace(
            mesh_of(data), ufl.VectorElement("P", ufl.triangle, 2) * ufl.FiniteElement("P", ufl.triangle, 1)
        )
        (u, p), (v, q), x = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(W.mesh)
        a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u) - 1e-8 * p * q) * dx
        w = LinearProblem(a, x[1] * v[0] * dx, zero_on_boundary(W, 0), petsc_options=METHODS["MUMPS"], **JIT).solve()
    return integral(x[1] * w[0] * dx)


def eigenvalues(data, clock):
    from slepc4py import SLEPc

    with clock:
        V, u, v = scalar_space(data, 2)
        bcs, solver = zero_on_boundary(V), SLEPc.EPS().create(WORLD)
        solver.setOperators(matrix_of(inner(grad(u), grad(v)) * dx, bcs), matrix_of(u * v * dx, bcs, diagonal=0.0))
        options = {f"st_{key}": value for key, value in METHODS["MUMPS"].items()}
        options |= {"eps_gen_hermitian": None, "eps_nev": 10, "eps_target": 0, "eps_tol": 1e-10, "st_type": "sinvert"}
        configure(solver, options)
        solver.solve()
    return sum(solver.getEigenvalue(i).real for i in range(10))
