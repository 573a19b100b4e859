"""A pulsating cylinder radiates sound: −Δu − k²u = 0 outside r = 1, where u = 1.

The mesh ends at r = 4 with the absorbing condition ∂u/∂r = (ik − 1/(2r)) u. The solution is complex: in
unbounded space it is the outgoing Hankel function H₀(kr)/H₀(k).
"""

import numpy as np
from scipy.special import hankel1

from femlite import *

k, radius = 6, 4
angles = np.linspace(0, 2 * pi, 24, endpoint=False)
circle = np.column_stack([cos(angles), sin(angles)])
mesh = PolygonMesh(radius * circle, h=0.2, holes={"cylinder": circle}, names=["far"] * 24)
mesh = mesh.bend("cylinder", lambda x: np.hypot(*x) - 1).bend("far", lambda x: np.hypot(*x) - radius)

V = FunctionSpace(mesh, "P", 3)
u, v = TrialFunction(V), TestFunction(V)
a = inner(grad(u), grad(v)) * dx - k**2 * inner(u, v) * dx - (1j * k - 0.5 / radius) * inner(u, v) * ds("far")
uh = solve(a == 0, bcs=DirichletBC(V, 1, "cylinder"))

error = errornorm(lambda x: hankel1(0, k * np.hypot(*x)) / hankel1(0, k), uh) / errornorm(0, uh)
print(f"relative L2 distance from the Hankel function: {error:.1e}")
plot(real(uh), cmap="RdBu_r", label="Re u", title="An outgoing wave", path="output/helmholtz.png")
