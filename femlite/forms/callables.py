"""Python functions as data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from femlite.errors import FemliteError, FormError, InputError, InputTypeError
from femlite.forms import trails
from femlite.forms.data import Constant, Time, constants_read
from femlite.forms.expr import Expr, as_expr
from femlite.forms.graph import calculus
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import ZERO, Leaf, Node
from femlite.forms.symbols import Argument, Member, SpatialCoordinate, require_mesh
from femlite.forms.terminal import Terminal
from femlite.forms.variables import expanded
from femlite.mesh import Mesh
from femlite.support.arrays import Array, Values, number_array

_USAGE = "It gets x with one array a coordinate, x[0] and x[1], and returns an array of values, or one a component."

Data: TypeAlias = Expr | ArrayLike | Number | Sequence["Data"] | Callable[..., object]
"""What a user may give as a value: numbers, an expression, a Python function of x, or a tuple of these."""


class Expression(Terminal):
    """A vectorised Python function f(x, *parameters), called anew at each assembly.

    The parameters are Constants or a Time, and reach f as plain numbers. The shape is found by a trial call
    unless it is given. `domain` is needed only to take the gradient of the Expression on its own.

    >>> from femlite import UnitIntervalMesh, assemble, dx
    >>> f = Expression(lambda x, t: t * np.sqrt(x[0] ** 2), Time(4.0))
    >>> round(assemble(f * dx(domain=UnitIntervalMesh(2))), 12)
    2.0
    """

    is_fixed, is_opaque, is_thread_safe = False, True, False
    _marks: Iterable[Terminal] = ()

    def __init__(
        self,
        function: Callable[..., Any],
        *parameters: Constant,
        shape: tuple[int, ...] | None = None,
        domain: Mesh | None = None,
        name: str | None = None,
        **unknown: Any,
    ) -> None:
        if isinstance(function, str):
            as_expr(function)
        if unknown:
            raise InputTypeError(
                f"Expression takes no {next(iter(unknown))}=. It is evaluated at the quadrature points themselves, and "
                "its parameters follow the function: Expression(lambda x, t: ..., t)."
            )
        if isinstance(function, Expr) or not callable(function):
            raise InputTypeError(f"Expression takes a Python function of x. Use {function!r} in the form as it is.")
        if not all(isinstance(parameter, Constant) for parameter in parameters):
            raise InputTypeError("The parameters of an Expression must be Constants or a Time.")
        self._function, self._parameters, self._checked = function, parameters, False
        self._marks = trails.marks_of(function)
        self.home = None if domain is None else require_mesh(domain, "domain=")
        label = getattr(function, "__name__", "")
        super().__init__(name or (label if label.isidentifier() else "f"), self._probe() if shape is None else shape)

    @property
    def terminals(self) -> frozenset[Terminal]:
        return frozenset([self, *self._parameters, *self._marks])

    def _probe(self) -> tuple[int, ...]:
        if self.home is None:
            trials = [np.full((dim, 7), 0.5) for dim in (1, 2, 3)]
        else:
            trials = [np.repeat(self.home._corners(np.zeros(1, int)).mean(axis=1).T, 7, axis=1)]
        for x in trials:
            # The guessed point may be one that the function refuses. A real fault shows at the first evaluation.
            with suppress(Exception), np.errstate(all="ignore"):
                shape = self._call(x).shape[:-1]
                if shape != (1,) or self.home is not None:
                    return () if shape == (1,) else shape
        return ()

    def rate_of(self, leaf: Leaf) -> Node:
        if any(isinstance(constant, Time) for constant in self._constants(None)):
            raise FormError(
                f"Dt cannot look inside the Python function {self}. Write it with Time and SpatialCoordinate."
            )
        return ZERO

    def hides(self, symbol: Terminal, mesh: Mesh | None) -> bool:
        if isinstance(symbol, Constant):
            return symbol in self._constants(mesh)
        if not isinstance(symbol, Member) or symbol.is_fixed:
            return isinstance(symbol, SpatialCoordinate)
        before, again = self._try(symbol.home), self._try(symbol.home)
        if before is None or not np.array_equal(before, again):  # type: ignore[arg-type]
            return False
        kept = (values := symbol.state()).copy()
        try:
            values += (np.abs(kept).max() or 1) * (0.1 + 0.618 * np.arange(len(kept)) % 1)
            after = self._try(symbol.home)
        finally:
            values[:] = kept
        return after is None or not np.array_equal(before, after)

    def _constants(self, mesh: Mesh | None) -> set[Constant]:
        """The parameters, and the Constants that the function reads by itself."""
        with constants_read() as read:
            self._try(mesh or self.home)
        return read.union(self._parameters)

    def _try(self, mesh: Mesh | None) -> Array | None:
        """The values at some points all over a mesh, or None if the function fails there."""
        if mesh is None:
            x = np.full((2, 7), 0.5)
        else:
            x = mesh._corners(np.linspace(0, mesh.topology.cell_count - 1, 500).astype(int)).mean(axis=1).T
        with suppress(Exception), np.errstate(all="ignore"):
            return np.nan_to_num(self._call(x))
        return None

    def values_of(self, leaf: Leaf, at: Evaluator) -> Values:
        if (self, "values") not in at.memo:
            at.memo[self, "values"] = self._sample(at.points.stacked()).reshape(-1, *at.points.shape)
        if not leaf.derivatives:
            return at.memo[self, "values"][leaf.component]
        if (self, "traced") not in at.memo:
            at.memo[self, "traced"] = self._trace(at)
        if (traced := at.memo[self, "traced"]) is not None:
            return at(calculus.like(leaf, traced[leaf.component]))
        if len(leaf.derivatives) > 1:
            raise FormError(f"Cannot take second derivatives of the Python function {self}. Use SpatialCoordinate.")
        return self._difference(leaf, at)

    def _sample(self, x: Array) -> Array:
        """(components, points) values at (dim, points) coordinates."""
        count = x.shape[1]
        if count > 1 and count in self.shape:  # one vector for all points would look like a number for each
            return self._sample(np.tile(x, max(self.shape) + 1))[:, :count]
        try:
            values = self._call(x)
        except FemliteError:
            raise
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(
                f"The function {self} failed on x of shape {x.shape}: {error}\n{_USAGE} "
                "Use numpy's functions in place of math's, and np.where or conditional in place of if."
            ) from error
        if np.squeeze(values[..., 0]).shape != tuple(size for size in self.shape if size != 1):
            raise FormError(
                f"The function {self} gave values of shape {values.shape[:-1]} where {self.shape} was expected. "
                f"{_USAGE} To declare a vector, write Expression(f, shape=(2,))."
            )
        if not self._checked and count:
            self._require_pointwise(x[:, (count * (0.618 * np.arange(7) % 1)).astype(int)])
        return values.reshape(-1, count)

    def _require_pointwise(self, x: Array) -> None:
        """Refuse a function whose value at one point depends on the others, as np.linalg.norm(x) does. Noise passes."""
        mixes = False
        with suppress(Exception):  # it may be tied to the number of points
            trials = (x, x.copy(), x[:, [0, 1, 2, 0, 1, 2, 0]], x[:, [3, 4, 5, 3, 4, 5, 6]])
            given, again, head, tail = (self._call(np.ascontiguousarray(trial)) for trial in trials)
            alone, size = np.concatenate([head[..., :3], tail[..., 3:]], axis=-1), np.abs(given).max()
            spread = np.abs(given - given[..., :1]).max()  # an offset must not hide the difference
            allowed = min(1e-6 * size, 1e-2 * spread + 1e-13 * size)  # an iteration may stop when all points are done
            mixes = np.abs(given - again).max() <= allowed < np.abs(given - alone).max()
        if mixes:
            raise FormError(
                f"The function {self} mixes its points: its value at one depends on the others. {_USAGE} "
                "Give reductions an axis, as in np.linalg.norm(x, axis=0), and use np.maximum in place of max."
            )
        self._checked = bool((x != x[:, :1]).any())

    def _call(self, x: Array) -> Array:
        return _stack(self._apply(x), x.shape[1])

    def _apply(self, x: Array | SpatialCoordinate) -> Any:
        token = trails.sampling.set(True)
        try:
            return self._function(x, *(parameter.value for parameter in self._parameters))
        finally:
            trails.sampling.reset(token)

    def _trace(self, at: Evaluator) -> list[Node] | None:
        """The function as a formula, if it accepts a symbolic x and then gives the same values."""
        with suppress(Exception):  # anything at all can happen to a symbol in code written for arrays
            symbolic = self._apply(SpatialCoordinate(at.points.mesh))
            traced = list(as_expr(symbolic).graphs.flat)
            pairs = zip(traced, at.memo[self, "values"], strict=True)
            if all(np.abs(at(node) - values).max() <= 1e-10 * np.abs(values).max() for node, values in pairs):
                return traced
        return None

    def _difference(self, leaf: Leaf, at: Evaluator) -> Array:
        """A fourth-order central difference, with a step so short that it stays in the quadrature point's cell."""
        x, axis = at.points.stacked(), leaf.derivatives[0]
        geometry = at.points.mesh.geometry
        step = np.maximum(1e-4 * at.points.take(geometry.diameter), 4 * geometry.rounding)
        step = np.broadcast_to(2 ** np.floor(np.log2(step)), at.points.shape).ravel()
        shift = np.eye(len(x))[:, [axis]] * step
        if at.points.mesh.is_surface:
            normal = np.broadcast_to(at.points.surface_normal, (3, *at.points.shape)).reshape(3, -1)
            shift -= normal * normal[axis] * step
        near, far = (self._sample(x + k * shift) - self._sample(x - k * shift) for k in (1, 2))
        return ((8 * near - far)[leaf.component] / (12 * step)).reshape(at.points.shape)


def _stack(result: object, count: int) -> Array:
    """(*shape, count) values from what a function returned; a component may be one number for all points."""
    if isinstance(result, list | tuple) and (len(result) != count or any(np.ndim(item) for item in result)):
        return np.array([_stack(item, count) for item in result])
    if isinstance(result, Expr):
        raise FormError(
            f"A Python function of x returned the symbolic {result}. Pass that expression itself, written with "
            "SpatialCoordinate, or take the symbol as a parameter: Expression(lambda x, t: ..., t)."
        )
    values = number_array(result, "The values that a function of x returns")
    if values.shape[-1:] != (count,):
        values = values[..., None]
    return np.broadcast_to(values, (*values.shape[:-1], count))


def as_data(value: object, shape: tuple[int, ...], what: str) -> Expr:
    """Known data of a given shape, from an expression, numbers or a bare Python function. 0 fits any shape."""
    if callable(value) and not isinstance(value, Expr):
        return Expression(value, shape=shape)
    data = as_expr(value)
    if data._is_zero():
        zero = as_expr(np.zeros(shape, int).tolist())
        return Expr(zero.graphs, zero._text, data)
    if data.shape != shape:
        wanted = f"of shape {shape}" if shape else "a scalar"
        raise FormError(f"{what} must be {wanted}, but is {data._described()}.")
    if any(isinstance(terminal, Argument) for terminal in data.terminals):
        raise FormError(f"{what} must be known data, but {data} holds a trial or test function. Use a Function.")
    written_out = data._map(expanded, data._text)
    return data if (written_out.graphs == data.graphs).all() else written_out
