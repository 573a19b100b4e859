"""The classical iterations side by side on −Δu = 1 in the unit square, with u = 0 on its boundary.

On a grid of width h, Jacobi's spectral radius is cos πh, Gauss–Seidel's is its square, and SOR's is ω − 1 at the
best ω = 2/(1 + sin πh).
"""

from femlite import *

n = 24
V = FunctionSpace(UnitSquareMesh(n, n), "P", 1)
u, v = TrialFunction(V), TestFunction(V)

methods = {
    "Jacobi": solvers.Jacobi(),
    "Gauss-Seidel": solvers.GaussSeidel(),
    "SOR": solvers.SOR(),
    "CG": solvers.CG(),
    "multigrid": solvers.Multigrid(),
    "CG with multigrid": solvers.CG("multigrid"),
}
theory = {"Jacobi": cos(pi / n), "Gauss-Seidel": cos(pi / n) ** 2, "SOR": 2 / (1 + sin(pi / n)) - 1}

ax, radii = None, {}
for name, solver in methods.items():
    solve(inner(grad(u), grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0), solver=solver)
    ax = plot(solver.result, ax, label=name, path="output/iterations.png", title="Residual histories")
    ax.set_xlim(0, 250)
    line = f"{name:18} {solver.result.iterations:5} iterations"
    if name in theory:
        radii[name] = solver.spectral_radius()
        line += f", spectral radius {radii[name]:.6f} (theory {theory[name]:.6f})"
    print(line)
