"""Viscous Burgers, u_t + u u_x = ν u_xx, on a periodic interval: one form, on finite elements and on Fourier modes.

Cole and Hopf's substitution u = −2ν φ_x/φ turns it into the heat equation for φ, which gives an exact solution.
"""

from femlite import *

nu, end = 0.05, 0.5
mesh = IntervalMesh(32, 0, 2)
x = SpatialCoordinate(mesh)[0]


def exact(t):
    return -2 * nu * ln(1.1 + exp(-nu * pi**2 * t) * cos(pi * x)).dx(0)


errors = {}
ax = plot(exact(0), label="t = 0", color="gray")
for family, degree, style in [("P", 2, "-"), ("Fourier", 32, "--")]:
    V = FunctionSpace(mesh, family, degree)
    u, v = interpolate(exact(0), V), TestFunction(V)
    F = Dt(u) * v * dx + u * u.dx(0) * v * dx + nu * u.dx(0) * v.dx(0) * dx
    stepper = TimeIntegrator(F, u, bcs=PeriodicBC(V, "left", "right"), dt=0.025, scheme=schemes.RadauIIA(2))
    errors[family] = errornorm(exact(end), stepper.run(until=end))
    print(f"{family} {degree}, {V.dim} unknowns: L2 error {errors[family]:.1e} against Cole and Hopf's solution")
    plot(u, ax=ax, label=f"t = {end}, {family} {degree}", linestyle=style, path="output/burgers.png")
