"""One problem in every family: −div(k grad u) + u = f on the unit square, with k = 2 + cos 2πx cos 2πy.

The solution u = g(x) g(y), with g(t) = sin²(πt)/(2 + cos 2πt), is periodic and has zero value and slope on the
boundary, so every family's own boundary condition holds. Its odd continuation is not smooth, which slows "Sine".
"""

from pathlib import Path
from time import process_time

import matplotlib.pyplot as plt

from femlite import *


def solve_in(V):
    u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    k = 2 + cos(2 * pi * x) * cos(2 * pi * y)
    exact = sin(pi * x) ** 2 / (2 + cos(2 * pi * x)) * sin(pi * y) ** 2 / (2 + cos(2 * pi * y))
    f = -div(k * grad(exact)) + exact
    start = process_time()
    uh = solve((inner(k * grad(u), grad(v)) + u * v) * dx == f * v * dx)
    return V.dim, process_time() - start, errornorm(exact, uh)


grids, box = [UnitSquareMesh(n, n) for n in (8, 16, 32, 64)], UnitSquareMesh(1, 1)
spaces = {
    "FD": [FunctionSpace(mesh, "FD") for mesh in grids],
    "P 1": [FunctionSpace(mesh, "P", 1) for mesh in grids],
    "P 2": [FunctionSpace(mesh, "P", 2) for mesh in grids],
    "BSpline 3": [FunctionSpace(mesh, "BSpline", 3) for mesh in grids],
    "Sine": [FunctionSpace(box, "Sine", n) for n in (8, 16, 32, 64)],
    "Legendre": [FunctionSpace(box, "Legendre", n) for n in (8, 16, 32, 48, 64, 80)],
    "Cosine": [FunctionSpace(box, "Cosine", n) for n in (8, 16, 26, 36, 48)],
    "Fourier": [FunctionSpace(box, "Fourier", n) for n in (4, 8, 13, 18, 24)],
}

_, (by_size, by_time) = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
errors = {}
for (name, series), marker in zip(spaces.items(), "sv^Dx*o+", strict=True):
    solve_in(series[0])  # loads the family's modules, which is not to be timed
    unknowns, seconds, errors[name] = zip(*map(solve_in, series), strict=True)
    by_size.loglog(unknowns, errors[name], marker=marker, label=name)
    by_time.loglog(seconds, errors[name], marker=marker)
    print(f"{name:10} {unknowns[-1]:6} unknowns, {seconds[-1]:.2f} s, L2 error {errors[name][-1]:.1e}")

by_size.set(xlabel="unknowns", ylabel="L2 error")
by_time.set(xlabel="CPU seconds to assemble and solve")
by_time.tick_params(which="minor", labelbottom=False)
by_size.figure.legend(loc="outside right center", frameon=False)
Path("output").mkdir(exist_ok=True)
plt.savefig("output/families.png", dpi=110)
