"""The largest sizes that femlite takes. They lie far above real use, so that a slip fails at once."""

from __future__ import annotations

import sys
from contextlib import suppress
from math import inf, log10
from pathlib import Path
from typing import NamedTuple

from femlite.errors import InputError

_FITS_ANYWHERE = 2**28  # bytes


class Limit(NamedTuple):
    most: int
    bytes_each: int  # no more than one item takes in any use, so that nothing is refused that fits the memory
    advice: str


LIMITS = {
    # The corners of cells, and unknowns, are counted in 32 bits.
    "cells": Limit(700_000_000, 80, "Use a coarser mesh, and refine it only where that is needed"),
    "triangles": Limit(700_000_000, 150, "Use a coarser mesh, and refine it only where that is needed"),
    "cells of a grid": Limit(700_000_000, 1, "Use a coarser mesh"),  # in a box, where they may never be built
    "unknowns": Limit(2_000_000_000, 24, "Use a coarser mesh or a lower degree"),
    "components": Limit(1_000_000, 0, "dim= is the length of the vector at one point"),
    "entries": Limit(200_000_000_000, 8, "Use a coarser mesh or a lower degree"),  # of one matrix or table
    "degree on intervals": Limit(2000, 0, "Use more cells, or the family 'Legendre'"),
    "degree on triangles": Limit(60, 0, "Use more cells, or the family 'Legendre' on a rectangle"),
    "degree on quadrilaterals": Limit(40, 0, "Use more cells, or the family 'Legendre' on a rectangle"),
    "degree on tetrahedra": Limit(15, 0, "Use more cells"),
    "degree on prisms": Limit(12, 0, "Use more cells"),
    "degree on hexahedra": Limit(12, 0, "Use more cells"),
    "degree of vectors on triangles": Limit(25, 0, "Use more cells"),
    "degree of vectors on tetrahedra": Limit(10, 0, "Use more cells"),
    "degree of wavelets": Limit(6, 0, "Use more cells, or the family 'BSpline'"),
    "degree of splines": Limit(200, 0, "Use more cells, or the family 'Legendre'"),
    "degree of Legendre": Limit(200_000, 0, "Use a lower degree, or finite elements if the solution is not smooth"),
    "modes": Limit(1_000_000_000, 0, "Use fewer modes"),
    "quadrature degree": Limit(4000, 0, "Use a lower degree, and smaller cells where the integrand is rough"),
    "estimated degree": Limit(400, 0, "Choose a rule, as in dx(degree=20)"),
    "order in time": Limit(100, 0, "The second argument of Dt says how often to differentiate"),
    "time steps": Limit(10_000_000_000, 0, "Check the units of dt and of the end time"),
    "eigenvalues": Limit(100_000, 0, "Ask for fewer at a time"),
}


def check_size(kind: str, size: float, what: str, advice: str | None = None) -> None:
    """Refuse a size past the limit of its kind, or one that this machine cannot hold. `what` names the quantity.

    >>> check_size("cells", 2 * 10**12, "The number of cells", "Use fewer")
    Traceback (most recent call last):
    femlite.errors.InputError: The number of cells would be 2e+12, and the limit is 700,000,000. Use fewer.
    """
    most, bytes_each, usual_advice = LIMITS[kind]
    if not size <= most:
        reason = f"and the limit is {most:,}"
    elif (needed := int(size) * bytes_each) > _FITS_ANYWHERE and needed > (memory := _memory()):
        reason = f"which takes over {needed / 1e9:,.1f} GB of memory, and this process can have {memory / 1e9:,.1f} GB"
    else:
        return
    raise InputError(f"{what} would be {_figure(size)}, {reason}. {advice or usual_advice}.")


def _figure(size: float) -> str:
    if size < 1e12:
        return f"{int(size):,}"
    return f"1e+{log10(size):.0f}" if sys.float_info.max < size < inf else f"{size:.3g}"


def _memory() -> float:
    """The bytes that this process can have at most. Only Linux has a fixed amount: other systems grow their swap."""
    memory = inf
    if sys.platform == "linux":
        import resource

        with suppress(OSError, LookupError, ValueError):
            sizes = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
            memory = 1024 * (int(sizes["MemTotal:"]) + int(sizes["SwapTotal:"]))
        if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            memory = min(memory, allowed)
    return memory
