"""Data written on one mesh and used on another."""

from __future__ import annotations

import numpy as np

from femlite.errors import FormError
from femlite.forms.expr import Expr
from femlite.forms.graph import nodes
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Leaf, Node
from femlite.forms.terminal import Terminal
from femlite.mesh import Mesh
from femlite.support.arrays import Array, Values


class _Visitor(Terminal):
    """A terminal of another mesh, taken as plain data of position."""

    def __init__(self, guest: Terminal, mesh: Mesh) -> None:
        super().__init__(guest.name, guest.shape)
        self._guest, self.home, self.is_real = guest, mesh, guest.is_real
        self.is_fixed, self.is_opaque, self.is_thread_safe = guest.is_fixed, guest.is_opaque, guest.is_thread_safe

    def partial_of(self, leaf: Leaf, axis: int) -> Node:
        slope = self._guest.partial_of(leaf._replace(source=self._guest), axis)
        return nodes.substitute(slope, lambda inner: nodes.leaf(inner._replace(source=self)))

    def values_of(self, leaf: Leaf, at: Evaluator) -> Values:
        return self._guest.values_of(leaf._replace(source=self._guest), at)

    def state(self) -> Array:
        return self._guest.state()


def at_home(terminal: Terminal) -> Terminal:
    """The terminal that this one stands for on another mesh, or itself."""
    return at_home(terminal._guest) if isinstance(terminal, _Visitor) else terminal


def visiting(data: Expr, mesh: Mesh) -> Expr:
    """`data` made fit to integrate over `mesh`, though it may have been written on another."""
    guests = {t.identity_key(): _Visitor(t, mesh) for t in data.terminals if t.home not in (None, mesh)}
    if not guests:
        return data
    if any(guest._guest.home and guest._guest.home.space_dim != mesh.space_dim for guest in guests.values()):
        raise FormError(f"{data} cannot be used on a {mesh.dim}D mesh: it was written on one of another dimension.")

    def visitor(leaf: Leaf) -> Node | None:
        guest = guests.get(leaf.source.identity_key())
        return None if guest is None else nodes.leaf(leaf._replace(source=guest))

    entries = np.frompyfunc(lambda node: nodes.substitute(node, visitor), 1, 1)(data.graphs)
    return Expr(entries, data._text, *guests.values(), *(t for t in data.terminals if t.identity_key() not in guests))
