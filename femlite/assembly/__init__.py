"""Assembly, boundary conditions, and the reduced system."""

from femlite.assembly.assembler import Assembler, assemble
from femlite.assembly.conditions import BoundaryCondition, DirichletBC, NeumannBC, PeriodicBC, RobinBC, SlipBC

__all__ = ["Assembler", "BoundaryCondition", "DirichletBC", "NeumannBC", "PeriodicBC", "RobinBC", "SlipBC", "assemble"]
