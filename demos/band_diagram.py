"""The bands of an electron in a square lattice: −Δu + 2(cos 2x + cos 2y) u = λu, with u(x + d) = exp(ik·d) u(x).

The potential separates, so the gap between the first two bands lies between sums of Mathieu's characteristic values.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import mathieu_a, mathieu_b

from femlite import *

V = FunctionSpace(RectangleMesh((0, 0), (pi, pi), 6, 6), "P", 4)
u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
a = (inner(grad(u), grad(v)) + 2 * (cos(2 * x) + cos(2 * y)) * inner(u, v)) * dx

steps = np.linspace(0, 3, 37)  # round the Brillouin zone, from Γ over X and M back to Γ
bands = []
for kx, ky in zip(np.interp(steps, range(4), [0, 1, 1, 0]), np.interp(steps, range(4), [0, 0, 1, 0]), strict=True):
    along_x = PeriodicBC(V, "left", "right", factor=np.exp(1j * kx * pi))
    along_y = PeriodicBC(V, "bottom", "top", factor=np.exp(1j * ky * pi))
    bands.append(eigensolve(a, inner(u, v) * dx, [along_x, along_y], k=6)[0])

gap = np.max(bands, axis=0)[0], np.min(bands, axis=0)[1]
print(f"gap from {gap[0]:.5f} to {gap[1]:.5f}")
print(f"Mathieu  {2 * mathieu_b(1, 1):.5f} to {mathieu_a(0, 1) + mathieu_a(1, 1):.5f}")

plt.plot(steps, bands, color="C0")
plt.axhspan(*gap, color="C1", alpha=0.25, label="gap")
plt.gca().set(xticks=range(4), xticklabels=["Γ", "X", "M", "Γ"], xlim=(0, 3), xlabel="wave vector k", ylabel="λ")
plt.legend()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/band_diagram.png", dpi=150)
