"""The cases in scikit-fem, with pyamg or SuperLU."""

import numpy as np
import pyamg
import skfem
from scipy.sparse import bmat
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from skfem import Basis, BilinearForm, ElementTriP1, ElementTriP2, ElementVector, LinearForm, MeshTri
from skfem.helpers import div, dot, grad
from skfem.models import laplace, linear_elasticity, mass, unit_load, vector_laplace

VERSION = f"{skfem.__version__} with pyamg {pyamg.__version__}"
ELEMENTS = {1: ElementTriP1, 2: ElementTriP2}


def basis_for(data, element, intorder):
    return Basis(MeshTri(data["points"].T.copy(), data["cells"].T.copy()), element, intorder=intorder)


def factorise(matrix):
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def linear_solve(matrix, load, method, accel="cg", rtol=1e-10):
    if method == "SuperLU":
        return factorise(matrix).solve(load)
    if method == "Ruge-Stuben":
        strength, splitting = ("classical", {"theta": 0.25, "norm": "min"}), ("RS", {"second_pass": True})
        hierarchy = pyamg.ruge_stuben_solver(matrix, strength, splitting, max_coarse=500)
    else:
        hierarchy = pyamg.smoothed_aggregation_solver(matrix, max_coarse=500)
    return hierarchy.solve(load, tol=rtol, accel=accel, maxiter=500)


def energy_of_a_plane(matrix, basis):
    w = basis.doflocs.T @ [1, 2]
    return w @ matrix @ w


def poisson(data, clock, degree, method):
    with clock:
        basis = basis_for(data, ELEMENTS[degree](), 2)
        matrix, load, _, _ = skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())
        u = linear_solve(matrix, load, method)
    return load @ u


def first_assembly(data, clock, degree):
    with clock:
        basis = basis_for(data, ELEMENTS[degree](), 2)
        matrix = laplace.assemble(basis)
    return energy_of_a_plane(matrix, basis)


def reassembly(data, clock, degree, field):
    basis = basis_for(data, ELEMENTS[degree](), 3 * degree - 2 if field else 2)
    form = BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    with clock:
        matrix = form.assemble(basis, k=basis.interpolate(4 * basis.ones()) if field else 4.0)
    return energy_of_a_plane(matrix, basis)


def heat(data, clock):
    with clock:
        basis, dt = basis_for(data, ElementTriP1(), 2), 1 / 200
        free = basis.complement_dofs(basis.get_dofs())
        M, A = (form.assemble(basis)[free][:, free] for form in (mass, laplace))
        factors, u, (x, y) = factorise(M + dt * A), np.zeros(len(free)), np.array(basis.global_coordinates())
        source = LinearForm(lambda v, w: w.f * v)
        for t in dt * np.arange(1, 201):
            f = np.exp(-20 * ((x + 0.5) ** 2 + (y - 0.5 * np.cos(3 * t)) ** 2))
            u = factors.solve(M @ u + dt * source.assemble(basis, f=f)[free])
    return unit_load.assemble(basis)[free] @ u


def elasticity(data, clock):
    with clock:
        basis = basis_for(data, ElementVector(ElementTriP2()), 2)
        system = linear_elasticity(1.5, 1).assemble(basis), LinearForm(lambda v, w: v[1]).assemble(basis)
        matrix, load, _, _ = skfem.condense(*system, D=basis.get_dofs())
        u = factorise(matrix).solve(load)
    return load @ u


def nonlinear(data, clock, method):
    residual = LinearForm(lambda v, w: (1 + w.u**2) * dot(grad(w.u), grad(v)) - 10 * v)
    jacobian = BilinearForm(lambda u, v, w: dot((1 + w.u**2) * grad(u) + 2 * w.u * u * grad(w.u), grad(v)))
    with clock:
        basis = basis_for(data, ElementTriP2(), 6)
        u, free, goal = basis.zeros(), basis.complement_dofs(basis.get_dofs()), 0
        while True:
            state = basis.interpolate(u)
            r = residual.assemble(basis, u=state)[free]
            goal = goal or 1e-9 * np.linalg.norm(r)
            if np.linalg.norm(r) < goal:
                break
            u[free] -= linear_solve(jacobian.assemble(basis, u=state)[free][:, free], r, method, "bicgstab", 1e-6)
    return unit_load.assemble(basis) @ u


def stokes(data, clock):
    with clock:
        velocity = basis_for(data, ElementVector(ElementTriP2()), 3)
        pressure = velocity.with_element(ElementTriP1())
        B = -BilinearForm(lambda u, q, w: div(u) * q).assemble(velocity, pressure)
        # A slightly compressible fluid fixes the constant and lets SuperLU keep a symmetric ordering.
        whole = bmat([[vector_laplace.assemble(velocity), B.T], [B, -1e-8 * mass.assemble(pressure)]], "csr")
        force = np.append(LinearForm(lambda v, w: w.x[1] * v[0]).assemble(velocity), pressure.zeros())
        matrix, load, _, _ = skfem.condense(whole, force, D=velocity.get_dofs())
        u = factorise(matrix).solve(load)
    return load @ u


def eigenvalues(data, clock):
    with clock:
        basis = basis_for(data, ElementTriP2(), 4)
        A, M, _, _ = skfem.condense(laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs())
        values, _ = eigsh(A, 10, M, sigma=0, OPinv=LinearOperator(A.shape, factorise(A).solve), tol=1e-10)
    return values.sum()
