"""Stokes flow in a closed box, −Δu + ∇p = f and div u = 0, with Taylor–Hood elements.

Quadratic velocities converge as h³ in L2 and h² in H1, and linear pressures as h² in L2.
"""

import numpy as np

from femlite import *

mesh, errors = PolygonMesh([(0, 0), (1, 0), (1, 1), (0, 1)], h=1 / 4), []
for _ in range(3):
    mesh = mesh.refine()
    x, y = SpatialCoordinate(mesh)
    u_exact, p_exact = curl(sin(pi * x) ** 2 * sin(pi * y) ** 2), 50 * cos(pi * x) * cos(pi * y)
    f = -div(grad(u_exact)) + grad(p_exact)

    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    uh, ph = solve(a == dot(f, v) * dx, bcs=DirichletBC(W.sub(0), 0), nullspace="constant").split()
    errors.append([errornorm(u_exact, uh), errornorm(u_exact, uh, "H1"), errornorm(p_exact, ph)])

rates = np.log2(np.divide(errors[-2], errors[-1]))
for name, rate, theory in zip(["velocity, L2", "velocity, H1", "pressure, L2"], rates, [3, 2, 2], strict=True):
    print(f"{name}: rate {rate:.2f} (theory {theory})")

ax = plot(ph, label="pressure", title="Stokes flow in a box")
plot(uh, ax, kind="streamlines", color="black", path="output/stokes.png")
