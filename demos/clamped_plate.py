"""A square steel plate, clamped all round, under a uniform pressure: D Δ²w = q, by Morley's elements.

The centre sinks by 0.00126532 q L⁴/D. The error falls as h², so two meshes give a much better value than either.
"""

from femlite import *

side, thickness, young, poisson, pressure = 2.0, 0.02, 210e9, 0.3, 1e4  # in SI units
D, centres = young * thickness**3 / (12 * (1 - poisson**2)), []


def moments(w):
    curvature = grad(grad(w))
    return D * ((1 - poisson) * curvature + poisson * tr(curvature) * Identity(2))


for n in (32, 64):
    V = FunctionSpace(RectangleMesh((0, 0), (side, side), n, n), "Morley", 2)
    u, v = TrialFunction(V), TestFunction(V)
    w = solve(inner(moments(u), grad(grad(v))) * dx == pressure * v * dx, bcs=DirichletBC(V, 0, slope=0))
    centres.append(w(side / 2, side / 2))

unit = pressure * side**4 / D
best = (4 * centres[1] - centres[0]) / 3
print(f"The centre sinks by {1e3 * best:.4f} mm, which is {best / unit:.7f} q L⁴/D. Known: 0.0012653.")
plot(1e3 * w, label="deflection (mm)", title="A clamped plate", path="output/clamped_plate.png")
