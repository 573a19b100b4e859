"""Schäfer and Turek's benchmark 2D-1: steady flow past a cylinder in a channel, at Reynolds number 20.

(u·∇)u − νΔu + ∇p = 0 and div u = 0, by Newton's method. The force on the cylinder comes from the residual.
"""

import numpy as np

from femlite import *


def distance(x):
    return np.hypot(x[0] - 0.2, x[1] - 0.2) - 0.05


angles = np.linspace(0, 2 * pi, 32, endpoint=False)
mesh = PolygonMesh(
    [(0, 0), (2.2, 0), (2.2, 0.41), (0, 0.41)],
    h=lambda x: np.minimum(0.0015 + 0.15 * abs(distance(x)), 0.03),
    holes={"cylinder": 0.2 + 0.05 * np.column_stack([cos(angles), sin(angles)])},
    names=["wall", "outlet", "wall", "inlet"],
).bend("cylinder", distance)

W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
w, y = Function(W), SpatialCoordinate(mesh)[1]
(u, p), (v, q) = split(w), TestFunctions(W)
F = (dot(grad(u) * u, v) + 0.001 * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
inflow = (4 * 0.3 * y * (0.41 - y) / 0.41**2, 0)
bcs = [DirichletBC(W.sub(0), inflow, "inlet"), DirichletBC(W.sub(0), 0, ["wall", "cylinder"])]
velocity, pressure = solve(F == 0, w, bcs).split()

drag, lift, _ = -boundary_flux(F == 0, w, bcs, "cylinder") * 2 / (0.2**2 * 0.1)
drop = pressure(0.15, 0.2) - pressure(0.25, 0.2)
print(f"drag {drag:.5f} (published 5.57954), lift {lift:.6f} (0.010619), pressure drop {drop:.5f} (0.11752)")
plot(sqrt(velocity**2), label="speed", title="Flow past a cylinder, Re = 20", path="output/cylinder_flow.png")
