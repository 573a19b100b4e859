"""Linear solvers and shooting. The functions that solve forms are in `problems`."""

from femlite.solvers.direct import Banded, Direct
from femlite.solvers.krylov import CG, GMRES
from femlite.solvers.petsc import PETSc
from femlite.solvers.shooting import shoot
from femlite.solvers.stationary import SOR, GaussSeidel, Jacobi, Multigrid

__all__ = ["CG", "GMRES", "SOR", "Banded", "Direct", "GaussSeidel", "Jacobi", "Multigrid", "PETSc", "shoot"]
