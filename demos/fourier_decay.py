"""The smoother a periodic function, the faster its Fourier coefficients fall.

A jump gives 1/k, a kink 1/k², a jump in the second derivative 1/k³, and an analytic function beats every power.
At a jump the series takes the mean of the two limits, and beside it overshoots by 8.949% of the jump for any N.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

mesh = IntervalMesh(1, -pi, pi)
(x,) = SpatialCoordinate(mesh)
square_wave, k = conditional(x > 0, 1, -1), np.arange(1, 64, 2)
functions = {  # each with |û_k| for odd k
    "jump: sign x": (square_wave, 2 / (pi * k)),
    "kink: |x|": (abs(x), 2 / (pi * k**2)),
    "x(π − |x|)": (x * (pi - abs(x)), 4 / (pi * k**3)),
    "analytic: 3/(5 − 4 cos x)": (3 / (5 - 4 * cos(x)), 0.5**k),
}

_, (decay, gibbs) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
misses, overshoots = {}, {}
for name, (f, known) in functions.items():
    sizes = np.abs(project(f, FunctionSpace(mesh, "Fourier", 63)).fourier_coefficients()[k])
    misses[name] = np.abs(sizes - known).max()
    decay.loglog(k, sizes, ".-", label=name)
    print(f"{name:26} |û_k| is within {misses[name]:.0e} of the formula")

for N in (7, 21, 63):
    series = project(square_wave, FunctionSpace(mesh, "Fourier", N))
    overshoots[N] = (series(pi / (N + 1)) - 1) / 2  # at the first peak
    plot(series, ax=gibbs, label=f"N = {N}", linewidth=1)
    print(f"N = {N}: overshoot {overshoots[N]:.3%} of the jump (limit 8.949%), value at the jump {series(0):.0e}")

decay.set(title="Decay of the coefficients", xlabel="odd k", ylabel="|û_k|", ylim=(1e-10, 3))
decay.legend()
gibbs.set(title="The Gibbs effect")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/fourier_decay.png", dpi=150)
