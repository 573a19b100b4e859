"""Cook's membrane: a tapered panel in plane stress, clamped on the left and sheared on the right.

−div σ(u) = 0, with σ = E/(1 + ν) (ε + ν/(1 − ν) tr(ε) I) and ε = sym ∇u.
"""

from femlite import *

mesh = PolygonMesh([(0, 0), (48, 44), (48, 60), (0, 44)], h=2, names=["bottom", "right", "top", "left"])
V = VectorFunctionSpace(mesh, "P", 2)
u, v = TrialFunction(V), TestFunction(V)
E, nu = 1, 1 / 3


def stress(u):
    return E / (1 + nu) * (sym(grad(u)) + nu / (1 - nu) * div(u) * Identity(2))


equation = inner(stress(u), grad(v)) * dx == dot((0, 1 / 16), v) * ds("right")
clamp = DirichletBC(V, 0, "left")
uh = solve(equation, bcs=clamp)

deflection = uh(48, 52)[1]
reaction = boundary_flux(equation, uh, clamp, "left")
print(f"deflection at (48, 52): {deflection:.3f} (published 23.95)")
print(f"vertical force from the clamp: {reaction[1]:.10f} (the load is 1)")

plot(
    tr(stress(uh)), displacement=uh, label="tr σ", vmin=-0.3, vmax=0.3, cmap="RdBu_r", path="output/cooks_membrane.png"
)
