"""Error norms, convergence studies, error estimates and adaptivity."""

from femlite.analysis.adaptivity import solve_adaptive
from femlite.analysis.convergence import convergence_study
from femlite.analysis.estimator import error_indicators
from femlite.analysis.norms import errornorm

__all__ = ["convergence_study", "error_indicators", "errornorm", "solve_adaptive"]
