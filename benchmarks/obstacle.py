"""What an obstacle problem costs as its mesh is refined: `python benchmarks/obstacle.py`.

−Δu = −2 with u ≥ 0 on (−2, 2) or its square, with contact on |x| < 1.
"""

import time

from femlite import *


class Counting(solvers.Direct):
    matrices = 0

    def prepare(self, matrix, hints=None):
        self.matrices += 1
        return super().prepare(matrix, hints)


def seconds(*arguments, **options):
    start = time.process_time()
    solve(*arguments, **options)
    return time.process_time() - start


print("dimension  degree  unknowns  matrices  seconds  without bounds")
for dim, degree, size in [(dim, *case) for dim in (1, 2) for case in [(1, 1e3), (1, 1e4), (1, 1e5), (2, 1e5)]]:
    n = round(size ** (1 / dim) / degree)
    V = FunctionSpace(IntervalMesh(n, -2, 2) if dim == 1 else RectangleMesh((-2, -2), (2, 2), n, n), "P", degree)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    rim = DirichletBC(V, 1 if dim == 1 else (dot(x, x) - 1 - ln(dot(x, x))) / 2)
    equation, counter = inner(grad(u), grad(v)) * dx == -2 * v * dx, Counting()
    solve(equation, bcs=rim, solver=counter, bounds=(0, None))
    bounded, plain = seconds(equation, bcs=rim, bounds=(0, None)), seconds(equation, bcs=rim)
    print(f"{dim:9} {degree:7} {V.dim:9} {counter.matrices:9} {bounded:8.2f} {plain:15.3f}")
