"""Bratu's problem −u″ = λ eᵘ with zero ends, as the stationary point of an energy.

Below the fold at λ = 3.5138 Newton's method converges quadratically. Above it there is no solution.
For λ = 8/cosh²(1) the solution is u = 2 ln(cosh(1)/cosh(2x − 1)).
"""

from pathlib import Path

import matplotlib.pyplot as plt

from femlite import *

mesh, load = UnitIntervalMesh(100), Constant(0)
exact = 2 * ln(cosh(1) / cosh(2 * SpatialCoordinate(mesh)[0] - 1))
_, (below, above) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
histories, errors, failures = {}, {}, {}

for family, degree, style in [("P", 2, "o-"), ("FD", None, "s--"), ("Legendre", 24, "^:")]:
    V = FunctionSpace(mesh, family, degree)
    u, ends = Function(V), DirichletBC(V, 0)
    F = derivative((grad(u) ** 2 / 2 - load * exp(u)) * dx, u)

    load.assign(8 / cosh(1) ** 2)
    histories[family] = []
    solve(F == 0, u, ends, monitor=histories[family].append)
    errors[family] = errornorm(exact, u, "Linf")
    print(f"{family}: error {errors[family]:.1e}, residuals", *(f"{r:.0e}" for r in histories[family]))
    below.semilogy(histories[family], style, label=family)

    load.assign(3.6)
    try:
        solve(F == 0, u, ends)
    except ConvergenceError as error:
        failures[family] = error
        above.semilogy(error.residuals, style)

print(f"Above the fold: {failures['P']}")
below.set(title="λ = 3.36: quadratic convergence", xlabel="iteration", ylabel="residual")
above.set(title="λ = 3.6: no solution", xlabel="iteration", ylim=below.get_ylim())
below.legend()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/bratu.png", dpi=150)
