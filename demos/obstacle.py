"""A membrane sags onto a table: −Δu = −2 where u > 0, and u ≥ 0 everywhere.

With its rim at the radius 2 and the height 3/2 − ln 2, it lies flat on the disk r < 1, and rises as
u = (r² − 1)/2 − ln r outside. The table carries the weight of that disk, 2π.
"""

import matplotlib.pyplot as plt

from femlite import *

mesh = DiskMesh((0, 0), 2, h=0.04)
V = FunctionSpace(mesh, "P", 1)
u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
a, L, rim = inner(grad(u), grad(v)) * dx, -2 * v * dx, DirichletBC(V, 1.5 - ln(2))

height = solve(a == L, bcs=rim, bounds=(0, None))

forces = assemble(action(a, height) - L)  # what holds each node
forces[rim.unknowns(V)] = 0
pressure = Function(V, forces / assemble(v * dx), name="p")

r2 = dot(x, x)
error = errornorm(conditional(r2 > 1, (r2 - 1 - ln(r2)) / 2, 0), height, "Linf")
print(f"The table carries {forces.sum():.4f}, exactly {2 * pi:.4f}. The largest error in the height is {error:.1e}.")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
plot(height, ax=left, title="height")
plot(pressure, ax=right, title="pressure on the table", path="output/obstacle.png")
