"""A square pulse carried once round a periodic interval by u_t + u_x = 0, at Courant number 0.5.

Upwinding smears it. Lax–Wendroff and leapfrog trail ripples behind each front, and the box scheme sends them ahead.
The modified equations say so beforehand.
"""

import matplotlib.pyplot as plt

from femlite import *

n, nu = 100, 0.5
V = FunctionSpace(UnitIntervalMesh(n), "FD")
x, v = SpatialCoordinate(V.mesh)[0], TestFunction(V)
pulse = conditional(abs(x - 0.5) < 0.155, 1, 0)
four = [schemes.Upwind(), schemes.LaxWendroff(), schemes.Box(), schemes.Leapfrog()]
figure, axes = plt.subplots(2, 3, figsize=(12, 6.5), layout="constrained")
solutions, equations = [], []

for i, scheme in enumerate(four):
    u = interpolate(pulse, V)
    F = Dt(u) * v * dx + u.dx(0) * v * dx
    stepper = TimeIntegrator(F, u, bcs=PeriodicBC(V, "left", "right"), dt=nu / n, scheme=scheme)
    factor, ax = stepper.amplification(), axes[i // 2, i % 2]
    plot(u, ax=ax, color="gray", linewidth=1)
    plot(stepper.run(until=1), ax=ax, color=f"C{i}", title=str(scheme))
    plot(factor.damping, ax=axes[0, 2], linewidth=4 - i)
    plot(factor.phase_error, ax=axes[1, 2], path="output/square_pulse.png" if i == 3 else None)
    solutions.append(u)
    equations.append(factor.modified_equation())
    print(f"{scheme!s:14} solves {equations[-1]}")

print(f"Theory: upwinding adds {(1 - nu) / (2 * n):.6g} u_xx, and Lax–Wendroff {(nu**2 - 1) / (6 * n**2):.6g} u_xxx.")
