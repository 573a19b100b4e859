"""Heat in a plate with a hole, on a gmsh mesh with named boundaries.

The hole is held at 100, the left edge at 0, the right edge loses heat to air at 20, and the rest is insulated.
The plate starts cold and tends to the steady state. A manufactured solution then shows the rates of P2.
"""

from pathlib import Path

from femlite import *

mesh = read_mesh(Path(__file__).parent.parent / "meshes" / "plate_with_hole.msh")
print(mesh)
plot(mesh, path="output/tour_mesh.png")

V = FunctionSpace(mesh, "P", 2)
u, v = TrialFunction(V), TestFunction(V)
bcs = [DirichletBC(V, 100, "hole"), DirichletBC(V, 0, "left"), RobinBC(V, 2, 20, "right")]
steady = solve(inner(grad(u), grad(v)) * dx == 0, bcs=bcs)
print(f"\nSteady temperature at the middle of the right edge: {steady(2, 0.5):.3f}")
plot(steady, path="output/tour_steady.png", title="Steady temperature")

T = Function(V, name="T")
stepper = TimeIntegrator(Dt(T) * v * dx + inner(grad(T), grad(v)) * dx, T, bcs=bcs, dt=0.01)
for time in (0.05, 0.2, 1, 3):
    stepper.run(until=time)
    print(f"t = {time:4}: {T(2, 0.5):7.3f} there, and {errornorm(steady, T):.1e} from the steady state")
    if time == 0.05:
        plot(T, path="output/tour_warming.png", title="Temperature at t = 0.05")


def exact(mesh):
    x, y = SpatialCoordinate(mesh)
    return sin(3 * x) * exp(y)


def solve_on(mesh):
    V = FunctionSpace(mesh, "P", 2)
    u, v, f = TrialFunction(V), TestFunction(V), -div(grad(exact(mesh)))
    return solve(inner(grad(u), grad(v)) * dx == f * v * dx, bcs=DirichletBC(V, exact(mesh)))


table = convergence_study(solve_on, [mesh, mesh.refine(), mesh.refine().refine()], exact, ["L2", "H1"])
print(f"\nP2 should converge at rate 3 in L2 and 2 in H1:\n{table}\n\nThe pictures are in output/.")
plot(table, path="output/tour_convergence.png")
