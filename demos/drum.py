"""A vibrating L-shaped drum: u_tt = Δu, with the rim held, by Newmark's scheme.

The skin is pulled up at one spot and let go. Its energy stays what it was, and its lowest tone has the angular
frequency √9.6397238 = 3.10479.
"""

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

mesh = PolygonMesh([(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)], h=0.1)
V = FunctionSpace(mesh, "P", 2)
(x, y), v, rim = SpatialCoordinate(mesh), TestFunction(V), DirichletBC(V, 0)
u = project(exp(-15 * ((x + 0.5) ** 2 + (y - 0.4) ** 2)), V, rim)
F = Dt(u, 2) * v * dx + inner(grad(u), grad(v)) * dx
stepper = TimeIntegrator(F, u, bcs=rim, dt=0.025, scheme=schemes.Newmark(), velocity=0)

energy, volume = Assembler((stepper.velocity**2 + grad(u) ** 2) / 2 * dx), assemble(v * dx)
initial, sound = energy.assemble(), []
figure, axes = plt.subplots(1, 4, figsize=(14, 3.2), layout="constrained")
for ax, until in zip(axes, (0, 0.4, 0.8, 25), strict=True):
    sound += [volume @ u.values for time in stepper.steps(until)]
    plot(u, ax=ax, title=f"t = {until}", path="output/drum.png" if until == 25 else None)

spectrum = np.abs(np.fft.rfft(np.hanning(len(sound)) * sound, 2**18))
tone = 2 * pi * np.fft.rfftfreq(2**18, stepper.dt)[spectrum.argmax()]
drift = energy.assemble() / initial - 1
print(f"Lowest tone {tone:.3f}, published 3.105. The energy changed by {drift:.1e} in {len(sound)} steps.")
