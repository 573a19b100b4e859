"""Checks on the arguments of a TimeIntegrator."""

from __future__ import annotations

from typing import Any

from femlite.arrays import positive_number, real_array
from femlite.errors import InputError, InputTypeError
from femlite.forms import Constant
from femlite.timestepping import schemes
from femlite.timestepping.scheme import Scheme


def require_scheme(scheme: Any, order: int) -> Scheme:
    if scheme is None:
        return schemes.BackwardEuler() if order == 1 else schemes.Newmark()
    if not isinstance(scheme, Scheme):
        raise InputTypeError(
            f"scheme= takes an object such as schemes.CrankNicolson(), with its brackets, not {scheme!r}. The schemes "
            f"are {', '.join(schemes.__all__)}."
        )
    return scheme


def duration(value: Any, what: str) -> float:
    if isinstance(value, Constant):
        raise InputTypeError(f"{what} must be a plain number, not a Constant. To change it later, set stepper.dt.")
    return positive_number(value, what)


def instant(value: Any, what: str) -> float:
    array = real_array(value, what)
    if array.shape:
        raise InputError(f"{what} must be one time, not {value!r}.")
    return float(array)
