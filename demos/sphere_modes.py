"""The modes of a sphere: −Δu = λu, where Δ is the Laplace–Beltrami operator.

On a surface, grad is the gradient along it, so the weak form is the one of the plane. The modes of the unit sphere are
the spherical harmonics, with λ = l(l + 1), 2l + 1 times for each l.
"""

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

mesh = SphereMesh((0, 0, 0), 1, h=0.15)
V = FunctionSpace(mesh, "P", 2)
u, v = TrialFunction(V), TestFunction(V)
values, modes = eigensolve(inner(grad(u), grad(v)) * dx, u * v * dx, k=25)

groups = np.split(values, np.flatnonzero(np.diff(values) > 0.5) + 1)
for degree, group in enumerate(groups):
    print(f"λ = {abs(group.mean()):7.4f}, multiplicity {len(group)}. Exact: {degree * (degree + 1)}, {2 * degree + 1}.")

figure, axes = plt.subplots(1, 4, figsize=(14, 3.4), layout="constrained", subplot_kw={"projection": "3d"})
for degree, ax in enumerate(axes, start=1):
    plot(modes[degree**2], ax=ax, title=f"l = {degree}", path="output/sphere_modes.png" if degree == 4 else None)
