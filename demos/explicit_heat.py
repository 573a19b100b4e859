"""Explicit differences for u_t = u_xx, from a hat, with u = 0 at both ends.

With Δx = 0.05 the textbook limit is Δt = Δx²/2 = 0.00125. A step just below it decays, and one just above blows up.
"""

import math
import warnings

from femlite import *

V = FunctionSpace(UnitIntervalMesh(20), "FD")
x, v = SpatialCoordinate(V.mesh)[0], TestFunction(V)
middle, ax = {}, None

for dt in (0.0012, 0.0013):
    u = interpolate(min_value(2 * x, 2 - 2 * x), V)
    F = Dt(u) * v * dx + u.dx(0) * v.dx(0) * dx
    stepper = TimeIntegrator(F, u, bcs=DirichletBC(V, 0), dt=dt, scheme=schemes.ForwardEuler())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StabilityWarning)
        stepper.run(until=50 * dt)
    middle[dt] = u(0.5)
    print(f"Δt = {dt}: u(1/2) = {u(0.5):.4f} after 50 steps.", *(warning.message for warning in caught))
    ax = plot(u, ax=ax, label=f"Δt = {dt}", marker="o", title="After 50 steps", path="output/explicit_heat.png")

series = sum(8 / (m * pi) ** 2 * math.exp(-((m * pi) ** 2) * 0.06) for m in (1, 3, 5))
limit = stepper.stable_step()
print(f"The Fourier series gives {series:.4f} at t = 0.06.")
print(f"The largest stable step on this grid is {limit:.7f}, and 0.00125 on an endless one.")
