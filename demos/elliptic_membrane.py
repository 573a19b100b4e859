"""NAFEMS LE1: a quarter of the ring between two ellipses, in plane stress, pulled outward by 10 MPa.

The cells along both ellipses are curved, and each line of symmetry holds one component of the displacement.
"""

import numpy as np

from femlite import *

angles = np.linspace(0, pi / 2, 9)
arc = np.column_stack([cos(angles), sin(angles)])
mesh = PolygonMesh(
    [*arc * (3.25, 2.75), *arc[::-1] * (2, 1)],
    h=lambda x: 0.01 + 0.1 * np.hypot(x[0] - 2, x[1]),
    names=["outer"] * 8 + ["left"] + ["inner"] * 8 + ["bottom"],
)
mesh = mesh.bend("outer", lambda x: (x[0] / 3.25) ** 2 + (x[1] / 2.75) ** 2 - 1)
mesh = mesh.bend("inner", lambda x: (x[0] / 2) ** 2 + x[1] ** 2 - 1)

V = VectorFunctionSpace(mesh, "P", 2)
u, v = TrialFunction(V), TestFunction(V)
E, nu = 210e3, 0.3  # MPa


def stress(u):
    return E / (1 + nu) * (sym(grad(u)) + nu / (1 - nu) * div(u) * Identity(2))


symmetry = [DirichletBC(V.sub(0), 0, "left"), DirichletBC(V.sub(1), 0, "bottom")]
uh = solve(inner(stress(u), grad(v)) * dx == 10 * dot(FacetNormal(mesh), v) * ds("outer"), bcs=symmetry)

sigma_yy = project(stress(uh)[1, 1], FunctionSpace(mesh, "P", 2))
peak = sigma_yy(2, 0)
print(f"σ_yy at (2, 0): {peak:.2f} MPa (published 92.7)")
plot(sigma_yy, label="σ_yy in MPa", title="NAFEMS LE1", path="output/elliptic_membrane.png")
