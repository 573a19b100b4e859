"""From what a user gives as `bounds=` to the least and the greatest value of each unknown."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TypeAlias

import numpy as np

from femlite.assembly.constraints import Constraints
from femlite.errors import InputError, InputTypeError, SpaceError
from femlite.forms.callables import Data, Expression, as_data
from femlite.forms.expr import Expr
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Node
from femlite.forms.visitors import visiting
from femlite.mesh.points import Points
from femlite.problems.unknowns import fields_of
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Basis
from femlite.spaces.families import families_that_have
from femlite.spaces.rows import as_rows
from femlite.spaces.sampling import Averaging, sampler
from femlite.support.arrays import Array, format_point, number_array

Bound: TypeAlias = Data | Sequence["Bound"] | None
Bounds: TypeAlias = Sequence[Bound]
"""What `bounds=` takes: the lower bound and the upper one."""

_FAINT = 1e-9  # a weight of a tie that is only the rounding of a wall's normal


def nodal_bounds(bounds: Bounds, space: FunctionSpace) -> tuple[Array, Array]:
    """One of each for every unknown, with −inf or inf where there is none."""
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputTypeError("bounds= takes a pair (lower, upper), with None for no bound, as in bounds=(0, None).")
    lower, upper = _values(bounds[0], space, -np.inf), _values(bounds[1], space, np.inf)
    for values, name, none in ((lower, "lower", -np.inf), (upper, "upper", np.inf)):
        if values.dtype.kind == "c":
            raise InputTypeError(f"The {name} bound must be real, not complex.")
        for basis, _, unknowns, _ in space.fields:
            if (values[unknowns] != none).any():
                _require_nodes(basis)
        if (bad := np.isnan(values) | (values == -none)).any():
            raise InputError(
                f"The {name} bound is {values[bad][0]} {_place(space, bad.argmax())}. Where there is no bound, "
                f"give {none}."
            )
    _require_order(lower, upper, space, "The lower bound", "the upper bound", "Give bounds=(lower, upper).")
    return np.minimum(lower, upper), upper


def under_conditions(lower: Array, upper: Array, constraints: Constraints, lifting: Array) -> tuple[Array, Array]:
    """The bounds, with each of those on a tied unknown passed on to the free unknown that it follows."""
    space, ties = constraints.space, constraints.prolongation.copy()
    ties.data[np.abs(ties.data) < _FAINT] = 0
    ties.eliminate_zeros()
    counts, lower, upper = np.diff(ties.indptr), lower.copy(), upper.copy()
    if (mixed := (counts > 1) & (np.isfinite(lower) | np.isfinite(upper))).any():
        raise InputError(
            f"The unknown {_place(space, mixed.argmax())} has a bound, but a condition makes it a combination of "
            "several others. Give it the bound -inf or inf there."
        )
    held, remedy = counts == 0, "No function meets both: change one of them there."
    _require_order(
        lower, np.where(held, lifting, np.inf), space, "The lower bound", "the value that a condition holds", remedy
    )
    _require_order(
        np.where(held, lifting, -np.inf), upper, space, "The value that a condition holds", "the upper bound", remedy
    )
    lower[held], upper[held] = np.minimum(lower, lifting)[held], np.maximum(upper, lifting)[held]
    copies = np.flatnonzero(counts == 1)
    originals, factors = constraints.free[ties.indices[ties.indptr[copies]]], ties.data[ties.indptr[copies]]
    ends = (np.array([lower[copies], upper[copies]]) - lifting[copies]) / factors
    np.maximum.at(lower, originals, ends.min(axis=0))
    np.minimum.at(upper, originals, ends.max(axis=0))
    _require_order(lower, upper, space, "With the unknowns that conditions tie, the lower bound", "the upper", remedy)
    return np.minimum(lower, upper), upper


def _values(bound: Bound, space: FunctionSpace, none: float) -> Array:
    if bound is None or isinstance(bound, Real):
        return np.full(space.dim, none if bound is None else float(bound))
    if isinstance(bound, list | tuple | np.ndarray) and np.iterable(bound):
        parts = space.subspaces
        if len(bound) == len(parts):
            return np.concatenate([_values(item, part, none) for item, part in zip(bound, parts, strict=True)])
        if parts and len(bound) == space.width:
            ends = np.cumsum([0, *(part.width for part in parts)])
            groups = [
                bound[i : i + part.width] if part.shape else bound[i] for i, part in zip(ends, parts, strict=False)
            ]
            return _values(groups, space, none)
        if parts and isinstance(bound, tuple) and len(bound) != space.dim:
            raise InputError(
                f"A bound on {space} takes one entry for each of its {len(parts)} parts, not {len(bound)}. "
                "Give None for a part without a bound."
            )
        array = number_array(bound, "The values of a bound")
        return array.copy() if array.shape == (space.dim,) else as_rows(array, space).T.ravel()
    if callable(bound) and not isinstance(bound, Expr):
        bound = Expression(_without_none(bound, none), domain=space.mesh)
    if space.subspaces and not getattr(bound, "shape", ()):
        return _values([bound] * len(space.subspaces), space, none)
    graphs = visiting(as_data(bound, space.shape, "A bound"), space.mesh).graphs.ravel()
    return np.concatenate([_at_nodes(graphs[field.components[0]], field.basis, none) for field in space.fields])


def _without_none(function: Callable[..., object], none: float) -> Callable[[Array], object]:
    def bound(x: Array) -> object:
        values = function(x)
        return [none if value is None else value for value in values] if isinstance(values, list | tuple) else values

    return bound


def _at_nodes(node: Node, basis: Basis, none: float) -> Array:
    """As `interpolate`, but infinity is a value too."""
    if not _has_nodes(basis):
        if all((_sampled(node, points) == none).all() for points in basis.sample_points()):
            return np.full(basis.size, none)
        _require_nodes(basis)
    usual, sample = sampler([node], basis), partial(_sampled, node)
    return basis.interpolate(replace(usual, sided=sample) if isinstance(usual, Averaging) else sample)


def _sampled(node: Node, points: Points) -> Array:
    return np.broadcast_to(Evaluator(points)(node), points.shape)


def _has_nodes(basis: Basis) -> bool:
    return basis.can("nodes")


def _require_nodes(basis: Basis) -> None:
    if not _has_nodes(basis):
        raise SpaceError(
            f"The family {basis.family!r} cannot take bounds, since its unknowns are not point values. Families that "
            f"can: {families_that_have('nodes')}."
        )


def _require_order(low: Array, high: Array, space: FunctionSpace, first: str, second: str, remedy: str) -> None:
    """Refuse a `low` above a `high`, by more than the rounding of the data."""
    if not (low > high).any():
        return
    fields = fields_of(space)
    slack = np.zeros(space.dim)
    for span in fields.spans:
        known = np.append(low[span], high[span])
        if len(known := known[np.isfinite(known)]):
            slack[span] = 1e-12 * np.ptp(known) + 1e-15 * np.abs(known).max()
    if (crossed := low > high + slack).any():
        i = crossed.argmax()
        raise InputError(f"{first}, {low[i]:.15g}, is above {second}, {high[i]:.15g}, {_place(space, i)}. {remedy}")


def _place(space: FunctionSpace, unknown: int | np.integer) -> str:
    field = next(field for field in space.fields if unknown < field.unknowns.stop)
    component = f" in component {field.components[0]}" if space.shape else ""
    return f"at {format_point(field.basis.nodes[unknown - field.unknowns.start])}{component}"
