"""The modes of an L-shaped cavity: curl curl E = λE, with E × n = 0 on the walls, by Nédélec's elements.

The first mode is infinite at the inner corner, so vectors of continuous elements would miss it. Edge elements find it,
and add no spurious mode. The known values are those of M. Dauge's benchmark.
"""

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

corners = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
mesh = PolygonMesh(corners, h=lambda x: np.minimum(1e-4 + 0.6 * np.hypot(*x), 0.25))
V = FunctionSpace(mesh, "N1curl", 3)
E, v = TrialFunction(V), TestFunction(V)
values, modes = eigensolve(curl(E) * curl(v) * dx, dot(E, v) * dx, DirichletBC(V, 0), k=5)

known = [1.47562182, 3.53403137, pi**2, pi**2, 11.3894794]
for value, expected in zip(values, known, strict=True):
    print(f"λ = {value:.6f}, known {expected:.6f}")

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, value, mode in zip(axes, values, modes, strict=False):
    plot(curl(mode), ax, label="curl E", title=f"λ = {value:.4f}")
    plot(mode, ax, kind="streamlines", color="black", path="output/maxwell_modes.png" if ax is axes[-1] else None)
