"""Hats and wavelets span the same space, but only wavelets keep the matrix well conditioned and the solution sparse.

The problem is −ε²u″ + u = 1 with u(0) = u(1) = 0, whose solution has a layer of width ε at each end.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
levels, condition = range(2, 10), {"P": [], "Wavelet": []}
for family, numbers in condition.items():
    for level in levels:
        V = FunctionSpace(UnitIntervalMesh(2**level), family, 1)
        u, v = TrialFunction(V), TestFunction(V)
        A = assemble_system(u.dx(0) * v.dx(0) * dx, 0, DirichletBC(V, 0))[0].toarray()
        numbers.append(np.linalg.cond(A / np.sqrt(np.outer(A.diagonal(), A.diagonal()))))
    left.semilogy(levels, numbers, "o-", label="hats" if family == "P" else "wavelets")
left.set(xlabel="level", ylabel="condition number after diagonal scaling")
left.legend()
print(f"condition at level 9: hats {condition['P'][-1]:.0f} (theory {np.tan(np.pi / 1024) ** -2:.0f})")
print(f"wavelets {condition['Wavelet'][-1]:.1f}")

V, eps = FunctionSpace(UnitIntervalMesh(1024), "Wavelet", 3), 0.005
u, v, (x,) = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
uh = solve((eps**2 * u.dx(0) * v.dx(0) + u * v) * dx == v * dx, bcs=DirichletBC(V, 0))
sparse = uh.copy()
sparse.values[np.argsort(abs(uh.values))[: -V.dim // 20]] = 0
error = errornorm(1 - exp(-x / eps) - exp((x - 1) / eps), sparse)
print(f"L2 error with {np.count_nonzero(sparse.values)} of {V.dim} coefficients: {error:.1e}")

xs = np.linspace(0, 1, 2001)
right.plot(xs, uh(xs), linewidth=4, alpha=0.4, label="all coefficients")
right.plot(xs, sparse(xs), "k--", label="the largest 5%")
right.set(xlabel="x", ylabel="u")
right.legend()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/wavelets.png", dpi=150)
