"""A thick steel cylinder in plane strain is pumped up until it collapses: von Mises plasticity without hardening.

The plastic strain is kept at the quadrature points. The bore is widened step by step, and the pressure that this takes
is one global unknown. It levels off at (2/√3) σ₀ ln(b/a).
"""

import matplotlib.pyplot as plt
import numpy as np

from femlite import *

a, b, shear, bulk, yield_stress = 0.1, 0.2, 80e9, 170e9, 250e6
mesh = RectangleMesh((a, 0), (b, pi / 2), 6, 8, cell="quadrilateral")
mesh = mesh.moved(lambda x: (x[0] * np.cos(x[1]) - x[0], x[0] * np.sin(x[1]) - x[1]))
mesh = mesh.bend("left", lambda x: np.hypot(*x) - a).bend("right", lambda x: np.hypot(*x) - b)
W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "R", 0))
plastic = Function(TensorFunctionSpace(mesh, "Quadrature", 4, (3, 3), symmetry=True))
w, widening, n = Function(W), Constant(0.0), FacetNormal(mesh)
(u, pressure), (v, q) = split(w), TestFunctions(W)


def strain(u):
    e = sym(grad(u))
    return as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]])


trial = 2 * shear * dev(strain(u) - plastic)
kept = yield_stress / sqrt(max_value(1.5 * inner(trial, trial), yield_stress**2))  # the radial return
stress = kept * trial + bulk * div(u) * Identity(3)
F = inner(stress, strain(v)) * dx + (pressure * dot(v, n) + (dot(u, n) + widening) * q) * ds("left")
planes = [DirichletBC(W.sub(0).sub(1), 0, "bottom"), DirichletBC(W.sub(0).sub(0), 0, "top")]

widenings, pressures = np.linspace(0, 8e-4, 11), [0.0]
for value in widenings[1:]:
    widening.assign(value)
    solve(F == 0, w, planes)
    plastic.assign(plastic + (1 - kept) * trial / (2 * shear))
    pressures.append(float(w.split()[1]) / 1e6)

collapse = 2 / sqrt(3) * yield_stress * ln(b / a) / 1e6
print(f"The cylinder collapses at {pressures[-1]:.2f} MPa, in theory at {collapse:.2f} MPa.")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.plot(1e3 * widenings, pressures, "o-", 1e3 * widenings[[0, -1]], [collapse] * 2, "k--")
left.set(xlabel="widening of the bore (mm)", ylabel="pressure (MPa)")
plot(sqrt(2 / 3 * inner(plastic, plastic)), ax=right, label="plastic strain", path="output/plasticity.png")
