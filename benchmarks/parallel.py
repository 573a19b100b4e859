"""Time and peak memory a rank for −Δu = f with 2 million P1 unknowns. `make bench-mpi` prints the table."""

import argparse
import os
import resource
import subprocess
import sys
from time import perf_counter

MPIEXEC = "mpiexec --allow-run-as-root --oversubscribe --mca btl self,vader"


def measure(side, with_petsc):
    """Solve once, and print a row of the table with the largest figures of any rank."""
    import numpy as np
    from mpi4py import MPI

    import femlite as fl

    solver = fl.solvers.PETSc() if with_petsc else None
    start = perf_counter()
    V = fl.FunctionSpace(fl.UnitSquareMesh(side, side), "P", 1)
    u, v, x = fl.TrialFunction(V), fl.TestFunction(V), fl.SpatialCoordinate(V.mesh)
    exact, bc = fl.sin(fl.pi * x[0]) * fl.sin(fl.pi * x[1]), fl.DirichletBC(V, 0)
    meshed = perf_counter()
    equation = fl.inner(fl.grad(u), fl.grad(v)) * fl.dx == 2 * fl.pi**2 * exact * v * fl.dx
    solution = fl.solve(equation, bcs=bc, solver=solver)
    solved = perf_counter()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    error = np.abs(solution.values - fl.interpolate(exact, V).values).max()

    world = MPI.COMM_WORLD
    meshing, solving, peak = np.max(world.allgather((meshed - start, solved - meshed, megabytes)), axis=0)
    if world.rank == 0:
        name = "`PETSc()`" if with_petsc else "`None`"
        print(f"| {name} | {world.size} | {meshing:.1f} s | {solving:.1f} s | {peak:.0f} MB | {error:.3e} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1414, help="cells along a side of the square")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--mpiexec", default=MPIEXEC, help="the launcher, with its options")
    parser.add_argument("--row", choices=["serial", "petsc"], help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.row:
        measure(arguments.side, arguments.row == "petsc")
        return
    print(f"{(arguments.side + 1) ** 2:,} unknowns, one thread a rank\n")
    print("| solver | ranks | mesh and space | assembly and solve | peak memory a rank | largest nodal error |")
    print("| --- | --- | --- | --- | --- | --- |", flush=True)
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    for row, ranks in [("serial", 1), *(("petsc", ranks) for ranks in arguments.ranks)]:
        script = [sys.executable, __file__, "--row", row, "--side", str(arguments.side)]
        subprocess.run([*arguments.mpiexec.split(), "-n", str(ranks), *script], env=environment, check=True)


if __name__ == "__main__":
    main()
