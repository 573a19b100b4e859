"""Which side of an interior curve or surface is "+"."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from femlite.errors import FormError, MeshError, warn
from femlite.forms.data import Indicator
from femlite.forms.graph import calculus, nodes
from femlite.forms.graph.nodes import ZERO, Leaf, Node
from femlite.forms.symbols import FacetNormal
from femlite.mesh import Mesh
from femlite.mesh.parts import Where
from femlite.mesh.rows import ascending, centroids
from femlite.reference.coordinates import cross_of
from femlite.support.arrays import Array, format_point

_OTHER = {"+": "-", "-": "+"}
_TRIALS = 64
_CLEARLY = 0.2  # how far the way across a curve on a bent surface must lean along an axis to count
_LINEAR = "add", "mul", "select", *nodes.LOGIC, *nodes.REAL_LINEAR


def rim(mesh: Mesh, region: Where, facets: Array, whole: bool) -> Array:
    """The facets that have the region on just one side. With `whole`, all must."""
    between = _separates(mesh, Indicator(mesh, mesh.parts.cells(region)).inside, facets)
    if not between.any() or (whole and not between.all()):
        centre = centroids(mesh.topology.coordinates, mesh.topology.facets.vertices[:, facets])[:, between.argmin()]
        raise MeshError(
            f"plus={region!r} must lie on just one side of each facet, but it lies on both or neither at "
            f"{format_point(centre)}. Integrate over it in parts, each with its own region."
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
        return nodes.apply("select", agrees, integrand, mirrored)
    if not _equal(integrand, mirrored, opposite=not mesh.is_surface or _is_flat(mesh, facets)):
        raise FormError(
            "The integrand depends on which side is '+', and this part neither bounds a region nor runs one way. "
            "Say where '+' is, with a region or a predicate: dS(part, plus=lambda x: ...)."
        )
    return integrand


def facing(data: Node, mesh: Mesh, facets: Array, outer: Array) -> Node:
    """Data for some facets, with n("+") for the normal of those in the interior, from whichever side they are read.

    The mask `outer` picks the facets that have an outward normal.
    """
    normals = {leaf for leaf in data.leaves if isinstance(leaf.source, FacetNormal) and not leaf.side}
    if not normals or outer.all():
        return data

    def with_normal(normal: Callable[[Leaf], Node]) -> Node:
        return nodes.substitute(data, lambda leaf: normal(leaf) if leaf in normals else None)

    def opposite(leaf: Leaf) -> Node:
        return nodes.mul(nodes.number(-1), nodes.leaf(leaf))

    if _equal(data, with_normal(opposite), opposite=True):
        return data
    agrees = None if outer.any() else _agreement(mesh, facets, None)
    if agrees is None or any(leaf.side == "-" for leaf in agrees.leaves):
        warn(
            "FacetNormal has two directions on interior facets, and this part neither bounds a region nor runs one "
            "way, so it follows the order of the cells. Mark the region on one side first, and keep facets of the "
            "boundary in a part of their own."
        )
        return data
    here = nodes.substitute(agrees, lambda leaf: nodes.leaf(leaf._replace(side=None)))
    return with_normal(lambda leaf: nodes.apply("select", here, nodes.leaf(leaf), opposite(leaf)))


def _agreement(mesh: Mesh, facets: Array, plus: Where) -> Node | None:
    """A condition that holds where the mesh's own "+" is the curve's."""
    named = (mesh.parts.entities(part) for part in mesh.parts if part.dim == mesh.dim)
    for cells in named if plus is None else [mesh.parts.cells(plus)]:
        if _separates(mesh, (region := Indicator(mesh, cells)).inside, facets).all():
            return calculus.restrict(region.graphs.item(), "+")
    if mesh.is_surface:
        return _across_surface(mesh, facets)
    corners = mesh.topology.facets.vertices[:, facets]
    if len(corners) == 4:  # two triangles stand for a quadrilateral
        corners = ascending(np.hstack([corners[:3], corners[[0, 2, 3]][:, corners[2] != corners[3]]]))
    for axis in range(mesh.dim):
        shadow = np.delete(mesh.topology.coordinates[:, corners], axis, axis=0)
        if mesh.dim == 1 or _never_folds(corners, shadow, mesh.geometry.rounding):
            return nodes.apply(">", calculus.restrict(FacetNormal(mesh).graphs[axis], "+"), ZERO)
    return None


def _across_surface(mesh: Mesh, facets: Array) -> Node | None:
    """That the way across the curve leads along the first axis for which it always leads to the same side of it."""
    try:
        signs = mesh.orientation
    except MeshError:
        return None
    ends, cells = mesh.topology.facets.vertices[:, facets], mesh.topology.beside(facets)[0]
    tangent, (own, other) = _frames(mesh, facets)
    up = cross_of(mesh.geometry.jacobian[..., cells]) * signs[cells]
    on_left = (np.cross(own, tangent, axis=0) * up).sum(axis=0) > 0
    least, normal = 1e-9 if _is_flat(mesh, facets) else _CLEARLY, FacetNormal(mesh).graphs
    for axis, way in enumerate(own - other):
        starts, stops = np.where(on_left == (way > 0), ends, ends[::-1])
        if np.abs(way).min() > least and len(np.unique(starts)) == len(np.unique(stops)) == len(facets):
            return nodes.apply(">", *(calculus.restrict(normal[axis], side) for side in "+-"))
    return None


def _frames(mesh: Mesh, facets: Array) -> tuple[Array, list[Array]]:
    """(3, facets) unit vectors: along some edges of a surface, and out of the straight cell on each side."""
    start, stop = mesh.topology.coordinates[:, mesh.topology.facets.vertices[:, facets]].swapaxes(0, 1)
    tangent, conormals = (stop - start) / np.linalg.norm(stop - start, axis=0), []
    for side in (0, 1):
        away = start - mesh.geometry.centroids[:, mesh.topology.beside(facets, side)[0]]
        away -= (away * tangent).sum(axis=0) * tangent
        conormals.append(away / np.linalg.norm(away, axis=0))
    return tangent, conormals


def _is_flat(mesh: Mesh, facets: Array) -> bool:
    """Whether the two conormals are opposite on all these edges of a surface."""
    cells = mesh.topology.facet_sides[:, facets] % mesh.topology.cell_count
    own, other = _frames(mesh, facets)[1]
    return not mesh.geometry.curved[cells].any() and bool(np.abs(own + other).max(initial=0) < 1e-9)


def _never_folds(corners: Array, shadow: Array, rounding: float) -> bool:
    """Whether, seen along an axis, no facet is edge-on, and those that meet lie on opposite sides of where they do.

    `corners` are the (corners, facets) vertices, ascending, and `shadow` has their coordinates across the axis.
    """
    spans = (shadow[:, 1:] - shadow[:, :1]).T
    sizes = np.linalg.det(spans)
    if not (np.abs(sizes) > rounding * np.abs(spans).max(axis=(1, 2)) ** (len(shadow) - 1)).all():
        return False
    rims = [np.vstack([np.delete(corners, k, axis=0), (sizes > 0) ^ (k % 2)]) for k in range(len(corners))]
    return np.unique(np.hstack(rims), axis=1).shape[1] == corners.size


@np.errstate(all="ignore")
def _equal(first: Node, second: Node, opposite: bool) -> bool:
    """Whether two integrands agree at arbitrary values of their leaves, given what the two sides have in common.

    That includes the line of their normals, if those are `opposite`.
    """
    rng = np.random.default_rng(0)
    drawn: dict[Node, Array] = {}
    values: dict[Node, Any] = {}

    def draw(node: Node, switch: bool) -> Array:
        key = nodes.substitute(node, lambda leaf: nodes.leaf(leaf._replace(side=None)) if shared(leaf) else None)
        on = rng.random(_TRIALS) >= np.linspace(0, 0.7, _TRIALS)  # in the first trials, all roots are real
        return drawn.setdefault(key, 1.0 * on if switch else np.where(on, 1, -1) * rng.uniform(0.5, 1, _TRIALS))

    def shared(leaf: Leaf) -> bool:
        return opposite if isinstance(leaf.source, FacetNormal) else leaf.source.is_continuous(leaf)

    for node in nodes.walk(first, second):
        args = [values[arg] for arg in node.args]
        if node.op == "leaf":
            turned = isinstance(node.value.source, FacetNormal) and node.value.side == "-"
            values[node] = draw(node, isinstance(node.value.source, Indicator)) * (-1.0 if turned else 1.0)
        elif node.op not in _LINEAR and node.leaves and all(leaf.source.is_continuous(leaf) for leaf in node.leaves):
            values[node] = draw(node, node.op in nodes.COMPARISONS)  # no drawn x would pass x > 200
        elif node.op in ("add", "mul"):
            values[node] = sum(args) if node.op == "add" else prod(args)
        else:
            values[node] = 1.0 * nodes.operation(node.op)(*args) if args else node.value
    one, other = values[first], values[second]
    valid = np.isfinite(one) & np.isfinite(other)
    # A trial in which the terms happen to cancel is judged by the usual size.
    return bool(valid.any() and (abs(one - other) <= 1e-12 * (abs(one) + np.median(abs(one[valid]))))[valid].all())


def _separates(mesh: Mesh, inside: Array, facets: Array) -> Array:
    return inside[mesh.topology.beside(facets, 0)[0]] != inside[mesh.topology.beside(facets, 1)[0]]
