"""Advection and diffusion, div(b u − k ∇u) = f, with discontinuous elements.

Diffusion takes the symmetric interior penalty flux and advection the upwind one. The boundary values enter through
the same fluxes. Degree p converges as h^(p + 1).
"""

from femlite import *

k, b, degree = 0.05, Constant((1, 0.5)), 2


def exact(mesh):
    x, y = SpatialCoordinate(mesh)
    return tanh(4 * (y - x**2 - 0.2))


def solve_on(mesh):
    V = FunctionSpace(mesh, "DG", degree)
    u, v, g = TrialFunction(V), TestFunction(V), exact(mesh)
    n, penalty = FacetNormal(mesh), 10 * degree**2 / CellDiameter(mesh)
    outflow, inflow = max_value(dot(b, n), 0), min_value(dot(b, n), 0)

    F = dot(k * grad(u) - b * u, grad(v)) * dx - div(b * g - k * grad(g)) * v * dx
    F += k * (avg(penalty) * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n)) - dot(jump(u, n), avg(grad(v)))) * dS
    F += k * (penalty * (u - g) * v - dot(grad(u), n) * v - (u - g) * dot(grad(v), n)) * ds
    F += jump(outflow * u) * jump(v) * dS + (outflow * u + inflow * g) * v * ds
    return solve(lhs(F) == rhs(F))


table = convergence_study(solve_on, [UnitSquareMesh(n, n) for n in (8, 16, 32)], exact)
print(table)
print(f"L2 rate {table.rates['L2'][-1]:.2f} (theory {degree + 1})")
plot(solve_on(UnitSquareMesh(3, 3)), kind="surface", title="DG 2 on 18 cells", path="output/discontinuous_galerkin.png")
