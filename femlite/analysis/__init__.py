"""Error norms and convergence studies."""

from femlite.analysis.convergence import convergence_study
from femlite.analysis.norms import errornorm

__all__ = ["convergence_study", "errornorm"]
