"""Linear solvers, `solve` and `project`."""

from femlite.solvers.base import LinearSolver
from femlite.solvers.direct import Direct
from femlite.solvers.krylov import CG, GMRES

__all__ = ["CG", "GMRES", "Direct", "LinearSolver"]
