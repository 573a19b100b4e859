"""Periodic conditions together, as one matrix that gives the dependent unknowns from the others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from femlite.assembly.conditions import PeriodicBC
from femlite.errors import InputError
from femlite.spaces import FunctionSpace


def resolve(space: FunctionSpace, conditions: Sequence[tuple[PeriodicBC, complex]]) -> csr_array | None:
    """T with u = T·u, for conditions and their factors; None if no unknown is dependent.

    The columns of T are zero at the dependent unknowns, and its rows where factors contradict each other.
    """
    steps = []  # each has the right side of a tie in the row of its unknown
    for bc, factor in conditions:
        for field, (unknowns, weights, _) in zip(bc.fields(space), bc.ties(factor), strict=True):
            if len(unknowns):
                offset = field.unknowns.start
                rows = eye_array(space.dim, format="csr")[:, offset + unknowns]
                steps.append(csr_array(rows @ weights @ eye_array(weights.shape[1], space.dim, k=offset, format="csr")))
    if not steps:
        return None
    total, zero = _chained(steps), np.zeros(space.dim, bool)
    for step in steps:
        rows = np.flatnonzero(np.diff(step.indptr))
        misses = csr_array(abs(step[rows] @ total - total[rows]))
        zero[misses.indices[misses.data > 1e-9 * abs(total[rows]).max()]] = True
    if zero.any():
        if all(factor == 1 for _, factor in conditions):
            raise InputError("The periodic conditions tie one part to several. Give that part first in each of them.")
        resolve(space, [(bc, 1) for bc, _ in conditions])  # raises, unless the factors are the cause
        total = csr_array(total @ diags_array(~zero * 1.0))
    total.eliminate_zeros()
    return total


def _chained(steps: list[csr_array]) -> csr_array:
    """Each step is applied to what the earlier ones have left, so corners and repeats come out right."""
    size = steps[0].shape[0]
    total = eye_array(size, format="csr")
    for step in steps:
        # A tie is new if its unknown is still independent, and not already on its own right side.
        resolved = step @ total
        new = (np.diff(step.indptr) > 0) & (total.diagonal() != 0) & (resolved.diagonal() == 0)
        total = total @ (diags_array(new * 1.0) @ resolved + diags_array(~new * 1.0))
        for _ in range(size.bit_length()):  # follow chains of ties to their ends
            if not abs(total[:, total.diagonal() == 0]).sum():
                break
            total = total @ total
    return csr_array(total)
