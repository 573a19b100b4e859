"""The warning for a term on an interface that drops out, because its space cannot jump."""

from __future__ import annotations

from collections.abc import Iterable

from femlite.errors import warn
from femlite.forms.data import Indicator
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import ZERO, Leaf, Node
from femlite.forms.graph.printing import leaf_text
from femlite.forms.lowering import Domain
from femlite.forms.symbols import Argument, CellDiameter, FacetNormal, Member, SpatialCoordinate
from femlite.forms.terminal import Terminal
from femlite.mesh import Mesh


def warn_of_lost_jumps(integrand: Node, mesh: Mesh, domain: Domain, named: bool = False) -> None:
    """Warn if a law of an interface, such as a contact resistance, multiplies a jump that is zero in the whole space.

    The terms by which DG and Nitsche's method ask for continuity are rightly zero on a continuous space. They are
    known by the cell size or a flux that multiplies the jump. A term over all facets may have these in another
    integral, so it is left to `warn_of_lone_jumps`.
    """
    if _may_lose_jumps(integrand) and (named or _is_interface(integrand, mesh, domain)):
        _warn_if_lost(integrand, domain)


def warn_of_lone_jumps(integrand: Node, mesh: Mesh, domain: Domain, terminals: Iterable[Terminal]) -> None:
    """The same for all of a whole form's terms over plain dS, if it has no normal and no cell size as DG would."""
    if (
        domain.kind == "dS"
        and domain.named is None
        and not any(isinstance(terminal, CellDiameter | FacetNormal) for terminal in terminals)
        and _may_lose_jumps(integrand)
        and not _is_interface(integrand, mesh, domain)
    ):
        _warn_if_lost(integrand, domain)


def _may_lose_jumps(integrand: Node) -> bool:
    slots = (leaf for leaf in integrand.leaves if isinstance(leaf.source, Argument))
    return any(leaf.side == "-" and leaf.source.is_continuous(leaf) for leaf in slots)


def _is_interface(integrand: Node, mesh: Mesh, domain: Domain) -> bool:
    assert domain.entities is not None
    return len(domain.entities) < (~mesh.topology.on_boundary).sum() or _picks_facets(integrand)


def _warn_if_lost(integrand: Node, domain: Domain) -> None:
    merged: dict[Node, Node] = {}
    lost: set[Leaf] = set()
    numerical: set[int] = set()
    for node in nodes.walk(integrand):
        merged[node] = nodes.apply(node.op, *(merged[arg] for arg in node.args)) if node.args else _one_sided(node)
        if merged[node] is not ZERO:
            continue
        zeros = [arg for arg in node.args if merged[arg] is ZERO]
        jumps = {leaf for zero in zeros or [node] for leaf in zero.leaves if isinstance(leaf.source, Argument)}
        lost |= jumps
        weights = (leaf for arg in node.args if arg not in zeros for leaf in arg.leaves)
        if node.op == "mul" and jumps and _is_numerical(weights, max(len(leaf.derivatives) for leaf in jumps)):
            numerical |= {leaf.component for leaf in jumps}
    if names := {leaf_text(leaf._replace(side=None)).formula for leaf in lost if leaf.component not in numerical}:
        warn(
            f"The space is continuous, so the jump of {' and '.join(sorted(names))} is zero and its term in "
            f"{domain.label} drops out. For a contact resistance or a crack, give each side a space of its own, "
            "as in FunctionSpace(mesh, 'P', 1, where=region), or use the family 'DG': see 'Jumps' in docs/forms.md."
        )


def _picks_facets(integrand: Node) -> bool:
    """Whether a weight is zero except on an interface: the jump of a Piecewise, or a test |x − a| < ε."""
    regions = nodes.substitute(
        integrand, lambda leaf: nodes.leaf(leaf._replace(side="+")) if isinstance(leaf.source, Indicator) else None
    )
    switches = (node.args[0] for node in nodes.walk(integrand) if node.op == "select" and node.args[2] is ZERO)
    factors = (arg for node in nodes.walk(integrand) if node.op == "mul" for arg in node.args)
    return regions is ZERO or any(
        node.op in ("<", "<=") and _is_distance(node.args[0]) for node in (*switches, *factors)
    )


def _is_distance(node: Node) -> bool:
    return node.op == "abs" and {type(leaf.source) for leaf in node.leaves} == {SpatialCoordinate}


def _one_sided(node: Node) -> Node:
    """A leaf in terms of the "+" side, where that is known."""
    if node.op != "leaf" or (leaf := node.value).side == "+" or leaf.source.is_uniform:
        return node
    plus = nodes.leaf(leaf._replace(side="+"))
    if isinstance(leaf.source, FacetNormal):
        return nodes.negative(plus)
    return plus if leaf.source.is_continuous(leaf) else node


def _is_numerical(weights: Iterable[Leaf], order: int) -> bool:
    """Whether what multiplies a jump of derivatives of this order is a penalty or a flux."""
    return any(
        isinstance(leaf.source, CellDiameter) or (isinstance(leaf.source, Member) and len(leaf.derivatives) > order)
        for leaf in weights
    )
