"""Groundwater round a lens of clay: u = −K∇h and div u = f, with Raviart–Thomas elements.

The head h drops by 2 m over 200 m, and a well pumps a known amount. The flux is an unknown of its own, so every cell
balances what enters, what leaves and what is pumped from it, to rounding.
"""

import numpy as np

from femlite import *

mesh = RectangleMesh((0, 0), (200, 100), 80, 40)
mesh.mark_region("clay", lambda x: (abs(x[0] - 70) <= 10) & (abs(x[1] - 40) <= 25))
mesh.mark_region("well", lambda x: (abs(x[0] - 150) <= 2.5) & (abs(x[1] - 60) <= 2.5))
W = MixedSpace(FunctionSpace(mesh, "RT", 1), cells := FunctionSpace(mesh, "DG", 0))
(u, h), (v, q), n = TrialFunctions(W), TestFunctions(W), FacetNormal(mesh)
pumped = 5e-5  # m³/s for each metre of depth
f = -pumped / 25

a = (dot(u, v) / 1e-4 - h * div(v) - q * div(u)) * dx + dot(u, v) * (1 / 1e-8 - 1 / 1e-4) * dx("clay")
L = -2 * dot(v, n) * ds("left") - f * q * dx("well")  # a given head is a natural condition here
flow, head = solve(a == L, bcs=DirichletBC(W.sub(0), 0, ["bottom", "top"])).split()

one = TestFunction(cells)
imbalance = np.abs(assemble(div(flow) * one * dx - f * one * dx("well"))).max() / pumped
inflow = -assemble(dot(flow, n) * ds)
print(f"Net inflow {inflow:.6e} m²/s, pumped {pumped:.6e}. No cell misses its balance by over {imbalance:.0e} of that.")

ax = plot(head, label="head (m)", title="Groundwater round a lens of clay")
plot(flow, ax, kind="streamlines", color="white", path="output/darcy.png")
