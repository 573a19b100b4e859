"""Tensor-valued symbolic expressions and their arithmetic."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from functools import cached_property
from numbers import Integral, Number
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from femlite.errors import FormError, InputError, InputIndexError, InputTypeError
from femlite.forms import trails
from femlite.forms.graph import calculus, nodes, printing
from femlite.forms.graph.evaluation import present
from femlite.forms.graph.nodes import ZERO, Node
from femlite.forms.graph.printing import ATOM, Text
from femlite.forms.graph.source import PROTOCOL
from femlite.forms.standins import Sameness, StandIn, numpy_function
from femlite.forms.sums import Chain
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.forms.terminal import Terminal
    from femlite.mesh import Mesh

_UFUNC_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv,
    "power": operator.pow, "matmul": operator.matmul, "negative": operator.neg, "square": lambda a: a**2,
    "less": operator.lt, "greater": operator.gt, "less_equal": operator.le, "greater_equal": operator.ge,
    "hypot": lambda a, b: elementwise("sqrt", a**2 + b**2),
    "maximum": lambda a, b: elementwise("select", a > b, a, b),
    "minimum": lambda a, b: elementwise("select", a < b, a, b),
    "heaviside": lambda a, b: elementwise("select", a > 0, 1, elementwise("select", a < 0, 0, b)),
    "log10": lambda a: elementwise("ln", a) / np.log(10), "log2": lambda a: elementwise("ln", a) / np.log(2),
    "erf": lambda a: elementwise("erf", a), "positive": operator.pos, "fabs": abs, "reciprocal": lambda a: 1 / a,
}  # fmt: skip
_LONG = 16  # terms, from which on a sum is not rebuilt for each further one
_UFUNC_OPERATIONS = {function: name for name, function in nodes.OPERATIONS.items()} | {np.conjugate: "conj"}


def _binary(method: Callable[[Expr, Expr], Expr], reflected: bool = False) -> Callable[[Expr, Any], Any]:
    """An operator that converts numbers and arrays, and leaves measures and forms to their own methods."""

    def wrapper(self: Expr, other: Any) -> Expr:
        if not (isinstance(other, Expr | StandIn | Number | np.ndarray | list | tuple | str) or callable(other)):
            return NotImplemented
        if getattr(other, "__array_ufunc__", True) is None:
            return NotImplemented
        return method(as_expr(other), self) if reflected else method(self, as_expr(other))

    return wrapper


def _refused(advice: str) -> Callable[[Expr, Any], NoReturn]:
    def method(self: Expr, other: Any) -> NoReturn:
        raise InputTypeError(f"This operator does not work on {self} and {other}. {advice}")

    return method


class Expr:
    """A scalar, vector or matrix that depends on position, data, and trial and test functions."""

    # How other packages read an expression is described in graph/source.py.

    def __init__(self, entries: Any, text: Text, *operands: Expr) -> None:
        self._entries = np.array(entries, dtype=object)
        self.shape: tuple[int, ...] = self._entries.shape
        self._text = text
        self._operand_terminals: frozenset[Terminal] = frozenset().union(*(part.terminals for part in operands))

    @property
    def graphs(self) -> Array:
        """One scalar graph a component, in an object array of this shape."""
        return self._entries

    @property
    def terminals(self) -> frozenset[Terminal]:
        """Everything that the expression was written with, even if it has since cancelled."""
        return self._operand_terminals

    def _map(self, function: Callable[[Node], Node], text: Text) -> Expr:
        return Expr(np.frompyfunc(function, 1, 1)(self.graphs), text, self)

    def _described(self) -> str:
        if not self.shape:
            return f"the scalar {self}"
        return f"the {'vector' if len(self.shape) == 1 else 'matrix'} {self} of shape {self.shape}"

    def _plus(self, other: Expr) -> Expr:
        if self.shape != other.shape:
            if not (self._is_zero() or other._is_zero()):
                raise FormError(f"Cannot add {self._described()} and {other._described()}: their shapes differ.")
        elif other._is_zero() or self._is_zero():
            zero, rest = (self, other) if self._is_zero() else (other, self)
            return Expr(rest.graphs, rest._text, rest, zero) if zero.terminals else rest
        elif self._is_long() or other._is_long():
            return _LongSum(self, other)
        entries = np.frompyfunc(nodes.add, 2, 1)(self.graphs, other.graphs)
        return Expr(entries, printing.plus(self._text, other._text), self, other)

    def _is_zero(self) -> bool:
        """Whether this is the literal 0, with which Python's sum starts."""
        return not self.shape and all(t._mark for t in self.terminals) and self.graphs.item() is ZERO

    def _is_long(self) -> bool:
        return any(node.op == "add" and len(node.args) >= _LONG for node in self.graphs.flat)

    def _minus(self, other: Expr) -> Expr:
        return self._plus(-other)

    def _times(self, other: Expr) -> Expr:
        text = printing.times(self._text, other._text)
        if not self.shape or not other.shape:
            return Expr(np.frompyfunc(nodes.mul, 2, 1)(self.graphs, other.graphs), text, self, other)
        if len(self.shape) != 2:
            raise FormError(
                f"Cannot multiply {self._described()} by {other._described()} with *. "
                "Use inner(a, b), dot(a, b) or outer(a, b); on an interval, u.dx(0) is the scalar derivative."
            )
        return contract(self, other, text)

    def _dot(self, other: Expr) -> Expr:
        return contract(self, other, printing.times(self._text, other._text, "·"))

    def _over(self, other: Expr) -> Expr:
        if other.shape:
            raise FormError(f"Cannot divide by {other._described()}. Divide by a scalar, or multiply by inv(A).")
        if other.graphs.item() is ZERO:
            raise FormError(f"Cannot divide {self} by {other}, which is zero.")
        entries = np.frompyfunc(nodes.divide, 2, 1)(self.graphs, other.graphs)
        return Expr(entries, printing.times(self._text, other._text, "/"), self, other)

    def _raised(self, other: Expr) -> Expr:
        text = printing.raised(self._text, other._text)
        if self.shape and not other.shape and other.graphs.item() is nodes.number(2):
            return Expr(nodes.add(*(nodes.mul(a, nodes.apply("conj", a)) for a in self.graphs.flat)), text, self)
        return elementwise("pow", self, other, text=text)

    __add__, __radd__ = _binary(_plus), _binary(_plus, True)
    __sub__, __rsub__ = _binary(_minus), _binary(_minus, True)
    __mul__, __rmul__ = _binary(_times), _binary(_times, True)
    __matmul__, __rmatmul__ = _binary(_dot), _binary(_dot, True)
    __truediv__, __rtruediv__ = _binary(_over), _binary(_over, True)
    __pow__, __rpow__ = _binary(_raised), _binary(_raised, True)
    __xor__ = __rxor__ = _refused("A power is written x**2.")
    __rand__ = __ror__ = _refused("Put each comparison in brackets: (x > 0) & (y > 0).")
    __mod__ = __floordiv__ = _refused("Use a Python function: Expression(lambda x: x[0] % 1).")

    def __neg__(self) -> Expr:
        return self._map(nodes.negative, printing.minus(self._text))

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return self._map(lambda node: nodes.apply("abs", node), Text(f"|{self}|"))

    def __eq__(self, other: object) -> Any:
        return self is other or (Sameness(False) if isinstance(other, Expr | int | float) else NotImplemented)

    def __ne__(self, other: object) -> Any:
        return self is not other and (Sameness(True) if isinstance(other, Expr | int | float) else NotImplemented)

    __hash__ = object.__hash__

    def __lt__(self, other: object) -> Expr:
        return relate(self, "<", other)

    def __gt__(self, other: object) -> Expr:
        return relate(self, ">", other)

    def __le__(self, other: object) -> Expr:
        return relate(self, "<=", other)

    def __ge__(self, other: object) -> Expr:
        return relate(self, ">=", other)

    def __and__(self, other: object) -> Expr:
        return relate(self, "and", other)

    def __or__(self, other: object) -> Expr:
        return relate(self, "or", other)

    def __invert__(self) -> Expr:
        return elementwise("not", self)

    def __bool__(self) -> bool:
        raise InputTypeError(
            f"'{self}' is symbolic, so Python's if, and, or, min and max cannot test it. Write "
            "conditional(x[0] > 0.5, a, b), join conditions with & and |, and use max_value and min_value. "
            "For the present value of a Constant or a Time, use float(c)."
        )

    def _present(self) -> Any:
        """The value of an expression of Constants."""
        if not all(terminal.is_uniform for terminal in self.terminals):
            raise InputTypeError(
                f"'{self}' is symbolic and is not one number. Use femlite's sin, exp and so on in place of math's, "
                "and np.interp for a table; to get numbers, use assemble or interpolate."
            )
        if not np.isfinite(value := present(self)).all():
            raise InputError(f"{self} is NaN or infinite at the present values of its Constants.")
        return value

    def __float__(self) -> float:
        value = self._present()
        if self.shape or value.imag:
            raise InputTypeError(f"{self} is not one real number. Make it a Constant, and use the .value of that.")
        for terminal in self.terminals:
            terminal.note_read()
        return float(value.real)

    def __format__(self, spec: str) -> str:
        return format(self._present(), spec) if spec else str(self)

    __array_function__ = numpy_function

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> Any:
        if method == "__call__" and not options:
            if ufunc.__name__ in _UFUNC_OPERATORS:
                return _UFUNC_OPERATORS[ufunc.__name__](*map(as_expr, inputs))
            if ufunc in _UFUNC_OPERATIONS:
                return elementwise(_UFUNC_OPERATIONS[ufunc], *inputs)
        raise InputTypeError(f"numpy.{ufunc.__name__} has no symbolic form. Wrap it: Expression(lambda x: ...).")

    def __getitem__(self, index: Any) -> Expr:
        indices = index if isinstance(index, tuple) else (index,)
        if not all(isinstance(item, Integral | slice) or item is Ellipsis for item in indices):
            raise InputTypeError(f"An expression is indexed by whole numbers and slices, not by {index!r}.")
        try:
            entries = self.graphs[index]
        except IndexError:
            raise InputIndexError(f"{list(indices)} is out of range for {self._described()}.") from None
        if isinstance(entries, Node) and entries.op == "leaf":
            return Expr(entries, printing.node_text(entries), self)
        label = ", ".join(str(item) if isinstance(item, Integral) else ":" for item in indices)
        return Expr(entries, Text(f"{self._text.inside(ATOM)}[{label}]"), self)

    def __len__(self) -> int:
        if not self.shape:
            raise InputTypeError(f"{self} is a scalar and has no components.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expr]:
        return (self[i] for i in range(len(self)))

    def __call__(self, side: object, *others: object) -> Any:
        """The value on the "+" or the "-" side of an interior facet."""
        if others or not isinstance(side, str) or side not in ("+", "-"):
            raise FormError(
                f"An expression is called with '+' or '-', to restrict it. For values of {self} at points, "
                "make it a Function first with interpolate or project."
            )
        return self._map(lambda node: calculus.restrict(node, side), Text(f"{self._text.inside(ATOM)}('{side}')"))

    def dx(self, *axes: int) -> Expr:
        """The partial derivative along each of the axes in turn: `u.dx(0)` is ∂u/∂x."""
        dim = min((mesh.space_dim for mesh in meshes_of(self.terminals)), default=3)
        if not axes or not all(isinstance(axis, Integral) and 0 <= axis < dim for axis in axes):
            raise FormError(f"dx takes axes from 0 to {dim - 1} here, as in u.dx(0), not {axes}.")
        result = self
        for axis in axes:
            result = result._map(lambda node, axis=int(axis): calculus.partial(node, axis), self._text)  # type: ignore[misc]
        return Expr(result.graphs, printing.partial_text(self._text, axes), self)

    @property
    def T(self) -> Expr:
        """The transpose of a matrix."""
        if len(self.shape) != 2:
            raise FormError(f"Only a matrix has a transpose, not {self._described()}.")
        return Expr(self.graphs.T, Text(f"{self._text.inside(ATOM)}ᵀ"), self)

    @property
    def real(self) -> Expr:
        return elementwise("real", self)

    @property
    def imag(self) -> Expr:
        return elementwise("imag", self)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in PROTOCOL]

    def __str__(self) -> str:
        return self._text.inside(printing.CONDITION)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"


class _LongSum(Expr):
    """A sum whose graph is built when it is first needed."""

    def __init__(self, left: Expr, right: Expr) -> None:
        self.shape, self._text = left.shape, printing.plus(left._text, right._text)
        self._parts: Chain[Expr] = Chain(
            *(part._parts if isinstance(part, _LongSum) else part for part in (left, right))
        )

    @cached_property
    def _total(self) -> Expr:
        parts = self._parts.items()
        columns = zip(*(part.graphs.flat for part in parts), strict=True)
        entries = np.array([nodes.add(*column) for column in columns], dtype=object).reshape(self.shape)
        total = Expr(entries, self._text, *parts)
        self._parts = Chain(total)
        return total

    @property
    def graphs(self) -> Array:
        return self._total.graphs

    @property
    def terminals(self) -> frozenset[Terminal]:
        return self._total.terminals

    def _is_zero(self) -> bool:
        return False

    def _is_long(self) -> bool:
        return True


def as_expr(value: object) -> Expr:
    """An expression from a number, or from nested sequences of numbers and expressions."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, StandIn):
        return value._as_expr()
    if isinstance(value, np.ndarray) and value.size > 81:
        raise FormError(
            f"An array of {value.size} values cannot be mixed with symbols. Put nodal values in a Function. Inside a "
            "Python function of x, use plain numbers, and get time from a parameter: Expression(lambda x, t: ..., t)."
        )
    given = value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
        if isinstance(value, Expr):
            return value
    if isinstance(value, Number):
        if not np.isfinite(complex(value)):  # type: ignore[call-overload]
            raise FormError(f"An expression cannot hold {value}. Check the data that it was computed from.")
        node = nodes.number(complex(value))  # type: ignore[call-overload]
        return Expr(node, printing.number_text(node.value), *trails.marks_of(given))
    if isinstance(value, list | tuple) and value:
        items = [as_expr(item) for item in value]
        if any(item.shape != items[0].shape for item in items):
            raise FormError(f"The entries of a tensor must have one shape, not {[item.shape for item in items]}.")
        return Expr(np.stack([item.graphs for item in items]), printing.listing([item._text for item in items]), *items)
    if isinstance(value, str):
        raise InputTypeError(
            f"The string {value!r} is not run as code. Write it with x = SpatialCoordinate(mesh), as in sin(x[0]). "
            "The name of a part comes after the value, as in DirichletBC(V, 0, 'left')."
        )
    hint = " Wrap a Python function of x as Expression(f)." if callable(value) else ""
    raise InputTypeError(f"{value!r} cannot be part of an expression.{hint}")


def elementwise(op: str, *operands: object, text: Text | None = None) -> Expr:
    """An operation of `nodes.OPERATIONS` on scalars; conjugation and selection take tensors too."""
    args = [as_expr(operand) for operand in operands]
    for arg in args[: 1 if op == "select" else None]:
        if arg.shape and op not in nodes.REAL_LINEAR:
            raise FormError(f"'{op}' takes scalars, not {arg._described()}. Pick a component, as in x[0].")
    with np.errstate(all="ignore"):  # a NaN is reported where it is evaluated
        entries = np.frompyfunc(lambda *items: nodes.apply(op, *items), len(args), 1)(*(arg.graphs for arg in args))
    name = "conditional" if op == "select" else op
    return Expr(entries, text or printing.call(name, *(arg._text for arg in args)), *args)


def relate(left: object, op: str, right: object) -> Expr:
    """A comparison, or two conditions joined."""
    left, right = as_expr(left), as_expr(right)
    return elementwise(op, left, right, text=printing.relation(left._text, op, right._text))


def contract(left: Expr, right: Expr, text: Text) -> Expr:
    """Sum over the last index of `left` and the first of `right`."""
    if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
        raise FormError(f"The shapes of {left._described()} and {right._described()} do not fit in {text.formula}.")
    rows, columns = left.graphs.reshape(-1, left.shape[-1]), right.graphs.reshape(right.shape[0], -1).T
    entries = [nodes.add(*map(nodes.mul, row, column)) for row in rows for column in columns]
    return Expr(np.array(entries, dtype=object).reshape(left.shape[:-1] + right.shape[1:]), text, left, right)


def meshes_of(terminals: frozenset[Terminal]) -> set[Mesh]:
    return {terminal.home for terminal in terminals if terminal.home is not None}
