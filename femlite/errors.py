"""The exceptions and warnings of femlite."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable

__all__ = [
    "ConvergenceError",
    "FemliteError",
    "FemliteWarning",
    "FormError",
    "MeshError",
    "SingularError",
    "SolverError",
    "SpaceError",
    "StabilityWarning",
]


class FemliteError(Exception):
    """The base of every error that femlite raises."""


class InputError(FemliteError, ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(FemliteError, TypeError):
    """An argument is the wrong kind of thing."""


class InputIndexError(FemliteError, IndexError):
    """An index is out of range."""


class MeshError(InputError):
    """A mesh is invalid, lacks a named part, or does not hold a point."""


class FormError(InputError):
    """An expression or a form has no meaning as written."""


class SpaceError(InputError):
    """A function space cannot do what was asked."""


class SolverError(FemliteError, RuntimeError):
    """A problem could not be solved."""


class SingularError(SolverError, ValueError):
    """A linear system has no unique solution."""


class ConvergenceError(SolverError):
    """An iteration did not reach its tolerance; `residuals` is its history."""

    def __init__(self, message: str, residuals: Iterable[float] = ()) -> None:
        super().__init__(message)
        self.residuals = [float(residual) for residual in residuals]


class SerialError(FemliteError, NotImplementedError):
    """Something that works on one process alone was given to solvers.PETSc."""

    @classmethod
    def of(cls, what: str) -> SerialError:
        return cls(
            f"{what} is serial. solvers.PETSc takes real problems in scalar and vector Lagrange spaces, by solve or "
            "by the θ-method with θ ≥ 1/2. Leave solver= out, and run on one process."
        )


class FemliteWarning(UserWarning):
    """The base of every warning that femlite gives."""


class StabilityWarning(FemliteWarning):
    """A time step is above the scheme's stability limit."""


warnings_given = 0


def warn(message: str, category: type[Warning] = FemliteWarning) -> None:
    """Give a warning that points at the user's line, however deep in the library it arises."""
    global warnings_given
    warnings_given += 1
    package = os.path.dirname(__file__) + os.sep
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
