"""Water flows through a channel under a steel plate that is heated from above.

The flow is solved in the water alone, and the temperature in water and steel. Far from both ends, the Nusselt number
of a channel with one heated and one insulated wall is 70/13.
"""

import matplotlib.pyplot as plt

from femlite import *

length, gap, speed, heating = 0.04, 0.002, 0.001, 1e3  # m, m, m/s, W/m²
viscosity, capacity, k_water, k_steel = 1e-3, 4.18e6, 0.6, 15  # Pa s, J/(m³ K), W/(m K), W/(m K)
mesh = RectangleMesh((0, 0), (length, 1.5 * gap), 40, 9)
mesh.mark_region("water", lambda x: x[1] < gap)
mesh.mark_region("steel", lambda x: x[1] > gap)
mesh.mark_curve("wall", "water")
mesh.mark_boundary("inlet", lambda x: near(x[0], 0) & (x[1] < 1.001 * gap))
x, y = SpatialCoordinate(mesh)

W = MixedSpace(VectorFunctionSpace(mesh, "P", 2, where="water"), FunctionSpace(mesh, "P", 1, where="water"))
(u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
inflow = DirichletBC(W.sub(0), (6 * speed * y / gap * (1 - y / gap), 0), "inlet")
stokes = (viscosity * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx == 0
velocity, _ = solve(stokes, bcs=[inflow, DirichletBC(W.sub(0), (0, 0), ["bottom", "wall"])]).split()

V, k = FunctionSpace(mesh, "P", 3), Piecewise(mesh, {"water": k_water, "steel": k_steel})
T, s = TrialFunction(V), TestFunction(V)
heat = (k * dot(grad(T), grad(s)) + capacity * dot(velocity, grad(T)) * s) * dx == heating * s * ds("top")
temperature = solve(heat, bcs=DirichletBC(V, 293, "inlet"))

middle = conditional(abs(x / length - 0.5) < 0.05, 1, 0)
mixed = assemble(middle * temperature * velocity[0] * dx) / assemble(middle * velocity[0] * dx)
slope = assemble(middle * temperature.dx(1)("+") * dS(plus="water"))
nusselt = 2 * gap * slope / assemble(middle * (temperature - mixed) * dS(plus="water"))
print(f"The Nusselt number is {nusselt:.3f}, in theory {70 / 13:.3f}.")

_, (top, bottom) = plt.subplots(2, figsize=(9, 5), layout="constrained")
plot(velocity, ax=top, label="speed (m/s)")
plot(temperature, ax=bottom, kind="contour", label="temperature (K)", path="output/conjugate_heat.png")
