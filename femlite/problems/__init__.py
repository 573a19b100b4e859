"""From forms and conditions to solutions: `solve`, `project`, `eigensolve`, `assemble_system` and `boundary_flux`."""

from femlite.problems.eigen import eigensolve
from femlite.problems.flux import boundary_flux
from femlite.problems.steady import project, solve
from femlite.problems.system import assemble_system

__all__ = ["assemble_system", "boundary_flux", "eigensolve", "project", "solve"]
