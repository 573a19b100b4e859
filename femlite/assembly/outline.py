"""Forms taken apart into their data and the operations on those, so that they can be compared and written again."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from operator import attrgetter
from typing import Any

from femlite.forms.callables import Expression
from femlite.forms.data import Constant, Indicator, Time
from femlite.forms.form import Form, Summand
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import MINUS_ONE, ONE, ZERO, Node
from femlite.forms.symbols import Argument, Geometric, Member
from femlite.forms.terminal import Terminal
from femlite.spaces import Function

_DATA = (Function, Constant, Time, Expression)


class Outline:
    """Forms with equal `key` are the same but for their `data` and `numbers`, which are listed in matching order.

    The key holds the ids of the bases of `spaces`. `size` estimates the entries of the forms' matrix.
    """

    def __init__(self, forms: Sequence[Form], kinds: dict[Terminal, Hashable], unknown: Terminal | None) -> None:
        self._forms, self._kinds, self.size = forms, kinds, _size(forms, unknown)
        self.numbers: list[complex] = []
        self._slots: dict[Terminal, int] = {} if unknown is None else {unknown: 0}
        self._places: dict[Node, int] = {}  # of the steps
        self._steps: list[tuple[Any, ...]] = []
        roots = [node for form in forms for s in form.summands for node in (s.integrand, *s.sizing)]
        self._list_steps(list(dict.fromkeys(roots)))
        written = tuple(map(self._written, forms))
        self.data = list(self._slots)
        self.spaces = [terminal.space for terminal in kinds if isinstance(terminal, Member)]
        self.key = tuple(self._steps), written, tuple(kinds[datum] for datum in self.data)

    @staticmethod
    def of(forms: Sequence[Form], unknown: Terminal | None, largest: int) -> Outline | None:
        """None if the forms are too large, or hold a symbol that is not known here, such as one of another mesh."""
        if _size(forms, unknown) > largest:
            return None
        graphs = {node for form in forms for s in form.summands for node in (s.integrand, *s.sizing)}
        leaves = frozenset().union(*(node.leaves for node in graphs))
        symbols = {leaf.source for leaf in leaves} | ({unknown} if unknown is not None else set())
        symbols.update(t for form in forms for t in form.terminals if isinstance(t, Member | Geometric))
        kinds = {symbol: _kind(symbol) for symbol in symbols}
        mesh = forms[0].mesh
        if any(leaf.rate for leaf in leaves) or any(k is None or s.home not in (None, mesh) for s, k in kinds.items()):
            return None
        return Outline(forms, kinds, unknown)

    def _list_steps(self, roots: list[Node]) -> None:
        """Each node after its arguments. Those of sums and products are taken by their looks, not by their age."""
        looks: dict[Node, int] = {}
        arguments: dict[Node, Sequence[Node]] = {}
        for node in nodes.walk(*roots):
            args: Sequence[Node] = node.args
            if node.op == "leaf":
                looks[node] = hash((self._kinds[node.value.source], *node.value[1:3], node.value.side == "-"))
            else:
                if node.op in ("add", "mul"):
                    args = sorted(args, key=looks.__getitem__)
                elif node.op == "pow" and args[1].op == "number":
                    args = args[:1]  # the exponent decides the quadrature, so it is no datum
                looks[node] = hash((node.op, *map(looks.__getitem__, args)))
            arguments[node] = args
        places, pending = self._places, [(root, False) for root in reversed(roots)]
        while pending:
            node, expanded = pending.pop()
            if node in places:
                continue
            if expanded or not node.args:
                places[node] = len(self._steps)
                self._steps.append(self._step(node, arguments[node]))
            else:
                pending += [(node, True), *((arg, False) for arg in arguments[node])]

    def _step(self, node: Node, args: Sequence[Node]) -> tuple[Any, ...]:
        if node.op == "leaf":
            source = node.value.source
            if type(source) in _DATA:
                return "datum", self._slots.setdefault(source, len(self._slots)), *node.value[1:]
            return "fixed", self._kinds[source], *node.value[1:]
        if node in (ZERO, ONE, MINUS_ONE):
            return "fixed", node.value
        if node.op == "number":
            self.numbers.append(node.value)
            return "number", len(self.numbers) - 1, type(node.value)
        if len(args) < len(node.args):
            return "power", self._places[args[0]], node.args[1].value
        return node.op, *map(self._places.__getitem__, args)

    def _written(self, form: Form) -> Hashable:
        """A Function that has dropped out of the graphs can still choose the family that integrates a functional."""
        places = self._places
        functions = sorted((t for t in form.terminals if type(t) is Function), key=lambda t: hash(self._kinds[t]))
        return (
            tuple((places[s.integrand], s.domain, *map(places.__getitem__, s.sizing)) for s in form.summands),
            frozenset(self._slots.setdefault(function, len(self._slots)) for function in functions),
            frozenset(self._kinds[t] for t in form.terminals if isinstance(t, Argument | Geometric)),
        )

    def written_with(self, data: Sequence[Terminal], numbers: Mapping[int, Terminal]) -> list[Form]:
        """The forms, with others in place of their data and of some numbers."""
        new: dict[Node, Node] = {}
        for node in sorted(self._places, key=attrgetter("serial")):  # so that every run adds in the same order
            op, slot, *_ = self._steps[self._places[node]]
            if op == "datum":
                new[node] = nodes.leaf(node.value._replace(source=data[slot]))
            elif op == "number" and slot in numbers:
                new[node] = numbers[slot].graphs.item()
            elif op == "power":
                new[node] = nodes.apply("pow", new[node.args[0]], node.args[1])
            else:
                new[node] = nodes.apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
        forms = []
        for form in self._forms:
            summands = [
                Summand.of(new[s.integrand], s.domain, sizing=tuple(new[node] for node in s.sizing))
                for s in form.summands
            ]
            symbols = {leaf.source for summand in summands for leaf in summand.integrand.leaves}
            symbols.update(t for t in form.terminals if isinstance(t, Argument | Geometric))
            symbols.update(data[self._slots[t]] for t in form.terminals if type(t) is Function)
            forms.append(Form.of(form.mesh, summands, symbols))
        return forms


def _kind(symbol: Any) -> Hashable:
    """All that the work on a form may assume about a symbol, or None if that is not known."""
    if type(symbol) is Function:
        return Function, symbol.space.key, symbol.values.dtype.num
    if type(symbol) in (Constant, Time):
        return Constant, symbol.is_time, symbol.shape, symbol.state().dtype.num
    if type(symbol) is Expression:
        return Expression, symbol.shape, symbol.home is None
    if isinstance(symbol, Indicator):
        return Indicator, symbol.inside.tobytes()
    return symbol.identity_key() if isinstance(symbol, Argument | Geometric) else None


def _size(forms: Sequence[Form], unknown: Terminal | None) -> int:
    mesh, test = forms[0].mesh, forms[0].test_space
    trial = unknown.space if isinstance(unknown, Member) else forms[0].trial_space
    if test is None or trial is None:
        return 4 * mesh.topology.cell_count + (test.dim if test else 0)
    return test.dim * sum(min(basis.size, (basis.degree + 2) ** mesh.dim) for basis, *_ in trial.fields)
