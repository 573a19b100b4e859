"""The normal form that every discretisation integrates: coefficient · D^β(test) · D^α(trial) · measure."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from femlite.errors import FormError
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import ONE, ZERO, Leaf, Node
from femlite.forms.graph.printing import leaf_text, node_text
from femlite.forms.marks import Named
from femlite.forms.symbols import Argument, FacetNormal, Member
from femlite.support.arrays import Array


class Term(NamedTuple):
    """coefficient · test · trial. A linear form has no trial leaf, and a functional has neither."""

    coefficient: Node
    test: Leaf | None
    trial: Leaf | None


@dataclass(frozen=True)
class Domain:
    """A measure, resolved on a mesh.

    `entities` holds sorted cell or facet numbers of the topology, and is None for all cells. For "point" it
    holds (dim, points) coordinates.
    """

    kind: Literal["dx", "ds", "dS", "point"]
    entities: Array | None = field(compare=False)
    label: str = field(compare=False)
    degree: int | None = None
    rule: str | None = None
    named: Named | None = field(default=None, init=False, compare=False, repr=False)  # see marks.py
    _identity: Hashable = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_identity", None if self.entities is None else self.entities.tobytes())


class Integral(NamedTuple):
    """All the terms of a form over one domain.

    Quadrature is chosen to suit the graphs in `sizing`. They are the integrands, except that a derivative
    keeps those of the form that it came from, so that it is the exact derivative of the discrete form.
    """

    domain: Domain
    terms: tuple[Term, ...]
    sizing: tuple[Node, ...]


_Collected: TypeAlias = dict[tuple[Leaf | None, Leaf | None], Node]


def lower(integrand: Node) -> tuple[Term, ...]:
    """Split an integrand into terms, or say where it is not linear in its trial or test function."""
    arguments = frozenset(leaf for leaf in integrand.leaves if isinstance(leaf.source, Argument))
    done: dict[Node, _Collected] = {}

    def collected(node: Node) -> _Collected:
        return done.get(node, {} if node is ZERO else {(None, None): node})

    for node in nodes.walk(integrand, holding=arguments):
        done[node] = _collect(node, [collected(arg) for arg in node.args])
    return tuple(Term(value, *key) for key, value in collected(integrand).items() if value is not ZERO)


def term_node(term: Term) -> Node:
    """The graph of a term."""
    return nodes.mul(term.coefficient, *(nodes.leaf(leaf) for leaf in term[1:] if leaf is not None))


def settle_sides(integrand: Node, domain: Domain) -> Node:
    """Check that restrictions and normals suit the measure, and give "+" to continuous values on interior facets."""

    def settled(leaf: Leaf) -> Node | None:
        text = leaf_text(leaf).formula
        if isinstance(leaf.source, FacetNormal) and domain.kind in ("dx", "point"):
            raise FormError(f"FacetNormal has no value in {domain.label}. Integrate it with ds or dS.")
        if leaf.side and domain.kind != "dS":
            raise FormError(f"{text} is restricted, but {domain.label} has only one side. Use dS for jump and avg.")
        if isinstance(leaf.source, Member) and (basis := leaf.source.basis_of(leaf)).support is not None:
            continuous = len(leaf.derivatives) <= basis.smoothness_within
            if (seen := basis.support.settled(leaf, domain, continuous)) is not None:
                return seen
        if leaf.side or domain.kind != "dS" or leaf.source.is_uniform:
            return None
        if not leaf.source.is_continuous(leaf):
            raise FormError(f"{text} has two values on an interior facet. Pick one with ('+') or ('-'), or use avg.")
        return nodes.leaf(leaf._replace(side="+"))

    return nodes.substitute(integrand, settled)


def _collect(node: Node, args: list[_Collected]) -> _Collected:
    if node.op == "leaf":
        return {(None, node.value) if node.value.source.number else (node.value, None): ONE}
    if node.op == "add":
        return _sum([item for arg in args for item in arg.items()])
    if node.op == "mul":
        product = args[0]
        for factor in args[1:]:
            pairs = [(left, right) for left in product for right in factor]
            if any((a[0] and b[0]) or (a[1] and b[1]) for a, b in pairs):
                raise _not_linear(node)
            product = _sum([((a[0] or b[0], a[1] or b[1]), nodes.mul(product[a], factor[b])) for a, b in pairs])
        return product
    if node.op in nodes.REAL_LINEAR:  # basis functions are real
        return {key: nodes.apply(node.op, value) for key, value in args[0].items()}
    if node.op == "select" and set(args[0]) == {(None, None)}:
        condition, first, second = node.args[0], args[1], args[2]
        return {k: nodes.apply("select", condition, first.get(k, ZERO), second.get(k, ZERO)) for k in first | second}
    raise _not_linear(node)


def _sum(items: list[tuple[tuple[Leaf | None, Leaf | None], Node]]) -> _Collected:
    groups: dict[tuple[Leaf | None, Leaf | None], list[Node]] = {}
    for key, value in items:
        groups.setdefault(key, []).append(value)
    return {key: nodes.add(*values) for key, values in groups.items()}


def _not_linear(node: Node) -> FormError:
    text = node_text(node).formula
    if any(isinstance(leaf.source, Argument) and leaf.source.number for leaf in node.leaves):
        return FormError(
            f"The form is not linear in its trial or test function: see {text}. For a nonlinear problem, write the "
            "form with u = Function(V) in place of the TrialFunction, and call solve(F == 0, u, bcs)."
        )
    return FormError(f"The form is not linear in its test function: see {text}. Each term must hold it exactly once.")
