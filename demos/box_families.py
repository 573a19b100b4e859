"""Heat in a box with every family: u_t = Δu in [0, 2] × [0, 1] × [0, 1], from one mode of the Laplacian.

With insulated walls, u = exp(−9π²t) cos πx cos 2πy cos 2πz, which is periodic too. "Sine" has cold walls, and the
same with sines. Each family prints the rate at which its solution decays beside 9π².
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

mesh = BoxMesh((0, 0, 0), (2, 1, 1), 16, 16, 16, cell="hexahedron")
x, y, z = SpatialCoordinate(mesh)
degrees = {"P": 1, "FD": None, "BSpline": 2, "Wavelet": 1, "Legendre": 10, "Fourier": 2, "Sine": 2, "Cosine": 2}

figure, axes = plt.subplots(2, 4, figsize=(10, 3.4), sharex=True, sharey=True, layout="constrained")
xs, ys = np.meshgrid(np.linspace(0, 2, 81), np.linspace(0, 1, 41))
rates = {}
for (family, degree), ax in zip(degrees.items(), axes.flat, strict=True):
    V, wave = FunctionSpace(mesh, family, degree), sin if family == "Sine" else cos
    u, v = interpolate(wave(pi * x) * wave(2 * pi * y) * wave(2 * pi * z), V), TestFunction(V)
    start = errornorm(0, u)
    F = Dt(u) * v * dx + inner(grad(u), grad(v)) * dx
    scheme = schemes.ADI() if family == "FD" else schemes.CrankNicolson()
    TimeIntegrator(F, u, dt=5e-4, scheme=scheme).run(until=0.01)

    rates[family] = np.log(start / errornorm(0, u)) / 0.01
    print(f"{family:9} {V.dim:5} unknowns, decay rate {rates[family]:.2f}, exact {9 * pi**2:.2f}")
    picture = ax.pcolormesh(xs, ys, u(xs, ys, 0.125), vmin=-0.3, vmax=0.3, cmap="RdBu_r", shading="gouraud")
    ax.set(title=family, aspect="equal")

figure.colorbar(picture, ax=axes, label="u at z = 1/8, t = 0.01")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/box_families.png", dpi=110)
