"""One cannot hear the shape of a drum: Gordon, Webb and Wolpert's two polygons have the same eigenvalues.

−Δu = λu with u = 0 on the rim. The modes are singular at the inward corners, so the cells shrink towards them.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

drums = [
    [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)],
    [(1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1), (1, -3), (1, -1), (3, -1)],
]
published = [2.53794399980, 3.65550971352, 5.17555935622]


def size(x):
    return 0.0005 + 0.6 * np.minimum(np.hypot(x[0] - 1, x[1] + 1), np.hypot(x[0] + 1, x[1] - 1)).clip(max=1)


_, axes = plt.subplots(2, 3, figsize=(10, 7), layout="constrained")
spectra = []
for vertices, row in zip(drums, axes, strict=True):
    V = FunctionSpace(PolygonMesh(vertices, h=size), "P", 4)
    u, v = TrialFunction(V), TestFunction(V)
    values, modes = eigensolve(inner(grad(u), grad(v)) * dx, u * v * dx, DirichletBC(V, 0), k=3)
    spectra.append(values)
    print("computed ", values.round(6))
    for value, mode, ax in zip(values, modes, row, strict=True):
        plot(mode, ax, title=f"λ = {value:.5f}", cmap="RdBu_r", vmin=-0.7, vmax=0.7, colorbar=False)
print("published", np.round(published, 6))
Path("output").mkdir(exist_ok=True)
plt.savefig("output/isospectral_drums.png", dpi=150)
