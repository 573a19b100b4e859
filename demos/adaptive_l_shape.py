"""Laplace's equation on an L-shape, with the solution u = r^(2/3) sin(2θ/3), which is singular at the inner corner.

With N unknowns, uniform refinement makes the energy error fall as N^(−1/3) whatever the degree p.
Adaptive refinement restores the rate of a smooth solution, N^(−p/2).
"""

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

mesh = PolygonMesh([(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)], h=0.5)
x, y = SpatialCoordinate(mesh)
exact = (x**2 + y**2) ** (1 / 3) * cos(2 / 3 * atan2(-x - y, y - x))  # the angle from the middle of the domain

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
histories, errors, rates = {}, {}, {}
for p, kind, rtol in [(1, "uniform", 0.05), (2, "uniform", 0.04), (1, "adaptive", 0.02), (2, "adaptive", 0.001)]:
    fraction, theory = (1, -1 / 3) if kind == "uniform" else (0.5, -p / 2)
    V = FunctionSpace(mesh, "P", p)
    u, v = TrialFunction(V), TestFunction(V)
    history = solve_adaptive(inner(grad(u), grad(v)) * dx == 0, bcs=DirichletBC(V, exact), rtol=rtol, fraction=fraction)

    histories[p, kind] = history
    errors[p, kind] = [errornorm(exact, uh, "H10") for uh in history.solutions]
    late = history.unknowns > history.unknowns[-1] / 8
    rates[p, kind] = np.polyfit(np.log(history.unknowns[late]), np.log(errors[p, kind])[late], 1)[0]
    print(f"P{p}, {kind}: error ~ N^{rates[p, kind]:.2f} (theory {theory:.2f})")
    (line,) = right.loglog(history.unknowns, errors[p, kind], "o-", label=f"P{p}, {kind}: slope {rates[p, kind]:.2f}")
    right.loglog(history.unknowns, history.estimates, ":", color=line.get_color())

right.set(xlabel="unknowns N", ylabel="energy error", title="True errors, and their estimates (dotted)")
right.legend()
plot(histories[2, "adaptive"].mesh, left, title="The last mesh for P2", path="output/adaptive_l_shape.png")
