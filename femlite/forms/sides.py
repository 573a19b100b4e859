"""Which side of an interior curve is "+"."""

from __future__ import annotations

import numpy as np

from femlite.arrays import Array, format_point
from femlite.errors import FormError, MeshError
from femlite.forms import calculus, nodes
from femlite.forms.data import Indicator
from femlite.forms.nodes import ZERO, Leaf, Node
from femlite.forms.symbols import FacetNormal
from femlite.mesh import Mesh
from femlite.mesh.parts import Where

_OTHER = {"+": "-", "-": "+"}


def rim(mesh: Mesh, region: Where, facets: Array, whole: bool) -> Array:
    """The facets that have the region on just one side. With `whole`, all must."""
    between = _separates(mesh, Indicator(mesh, mesh.parts.cells(region)).inside, facets)
    if not between.any() or (whole and not between.all()):
        centre = mesh.topology.coordinates[:, mesh.topology.facets.vertices[:, facets[between.argmin()]]].mean(axis=1)
        raise MeshError(
            f"plus={region!r} must lie on just one side of each facet, but it lies on both or neither at "
            f"{format_point(centre)}. Integrate over the curve in parts, each with its own region."
        )
    return facets[between]


def oriented(integrand: Node, mesh: Mesh, facets: Array, plus: Where) -> Node:
    """The integrand with its sides exchanged on the facets where the mesh's own "+" is not the curve's."""
    mirrored = nodes.substitute(
        integrand, lambda leaf: nodes.leaf(leaf._replace(side=_OTHER[leaf.side])) if leaf.side else None
    )
    if mirrored is integrand:
        return integrand
    agrees = _agreement(mesh, facets, plus)
    if agrees is not None:
        return nodes.apply("select", calculus.restrict(agrees, "+"), integrand, mirrored)
    if not _equal(integrand, mirrored):
        raise FormError(
            "The integrand depends on which side is '+', and this curve neither bounds a region nor runs one way. "
            "Say where '+' is, with a region or a predicate: dS(curve, plus=lambda x: ...)."
        )
    return integrand


def _agreement(mesh: Mesh, facets: Array, plus: Where) -> Node | None:
    """A condition that holds in the cells that are on the curve's "+" side."""
    named = (mesh.parts.entities(part) for part in mesh.parts if part.dim == mesh.dim)
    for cells in named if plus is None else [mesh.parts.cells(plus)]:
        if _separates(mesh, (region := Indicator(mesh, cells)).inside, facets).all():
            return region._nodes.item()
    ends = mesh.topology.facets.vertices[:, facets]
    for axis in range(mesh.dim):
        if mesh.dim == 1 or _runs_one_way(ends, mesh.topology.coordinates[1 - axis, ends], mesh.geometry.rounding):
            return nodes.apply(">", FacetNormal(mesh)._nodes[axis], ZERO)
    return None


def _runs_one_way(ends: Array, heights: Array, rounding: float) -> bool:
    """Whether every edge climbs, and none starts or stops where another does."""
    rise = heights[1] - heights[0]
    ordered = np.where(rise > 0, ends, ends[::-1])
    return bool((np.abs(rise) > rounding).all()) and all(len(np.unique(row)) == len(row) for row in ordered)


def _equal(first: Node, second: Node) -> bool:
    """Whether two integrands agree at arbitrary values of their leaves, given what the two sides have in common."""
    rng = np.random.default_rng(0)
    drawn: dict[Node, float] = {}

    def value(leaf: Leaf) -> Node:
        normal = isinstance(leaf.source, FacetNormal)
        key = nodes.leaf(leaf._replace(side=None) if normal or leaf.source._continuous(leaf) else leaf)
        return nodes.number(drawn.setdefault(key, rng.uniform(0.5, 1)) * (-1 if normal and leaf.side == "-" else 1))

    one, other = (nodes.substitute(node, value).value for node in (first, second))
    return bool(abs(one - other) <= 1e-9 * abs(one))


def _separates(mesh: Mesh, inside: Array, facets: Array) -> Array:
    return inside[mesh.topology.beside(facets, 0)[0]] != inside[mesh.topology.beside(facets, 1)[0]]
