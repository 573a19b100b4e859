"""Where a space lives, if that is not the whole mesh."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from femlite.errors import FormError, InputTypeError, MeshError
from femlite.forms import Form, dS, ds, dx
from femlite.forms.data import Indicator
from femlite.forms.expr import Expr
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import Leaf, Node
from femlite.forms.graph.printing import Text, leaf_text
from femlite.forms.lowering import Domain
from femlite.forms.measures import Measure
from femlite.forms.sides import facing
from femlite.forms.symbols import Member
from femlite.mesh import Mesh
from femlite.mesh.parts import Part, Parts, Where, keys_of
from femlite.mesh.predicates import matching_cells, matching_facets
from femlite.mesh.submesh import Submesh
from femlite.support.arrays import Array


class Support:
    """A region, or some facets, as sorted `entities` of the topology. It stays if its name is marked again."""

    def __init__(self, mesh: Mesh, dim: int, entities: Array, label: str) -> None:
        self.mesh, self.dim, self.entities, self.label = mesh, dim, entities.astype(np.intp), label
        self.is_region, self.key = dim == mesh.dim, (dim, self.entities.tobytes())

    @staticmethod
    def of(mesh: Mesh, where: Any) -> Support | None:
        """What `where=` selects; None for the whole mesh."""
        if where is None:
            return None
        if isinstance(where, Measure):
            select = {"dx": mesh.parts.cells, "ds": mesh.parts.boundary, "dS": mesh.parts.interior}[where.kind]
            dim, entities = mesh.dim - (where.kind != "dx"), select(where.where)
        elif len(dims := {_dimension(mesh, key) for key in keys_of(where)}) > 1:
            raise MeshError(
                f"where={where!r} mixes regions and facets. Make a space for each, and a MixedSpace of them."
            )
        else:
            dim = dims.pop()
            entities = mesh.parts.cells(where) if dim == mesh.dim else mesh.parts.facets(where)
        if not len(entities):
            raise MeshError(f"where={where!r} is empty on this mesh, so the space would have no unknowns.")
        whole = dim == mesh.dim and len(entities) == len(mesh.cells)
        return None if whole else Support(mesh, dim, entities, "a part" if callable(where) else repr(where))

    def __reduce__(self) -> tuple[type[Support], tuple[Mesh, int, Array, str]]:
        return Support, (self.mesh, self.dim, self.entities, self.label)

    @cached_property
    def part(self) -> Part:
        return self.mesh.parts.unnamed(self.dim, self.entities)

    @cached_property
    def mask(self) -> Array:
        """For each cell or facet of the mesh, whether it belongs."""
        mask = np.zeros(self.mesh.topology.entities(self.dim).vertices.shape[1], bool)
        mask[self.entities] = True
        return mask

    @cached_property
    def submesh(self) -> Submesh:
        """Of a region."""
        return Submesh(self.mesh, self.entities)

    @cached_property
    def indicator(self) -> Node:
        """Of a region."""
        return Indicator(self.mesh, self.entities, self.label).graphs.item()

    def facing(self, data: Node) -> Node:
        """Data with the one normal of an interface."""
        if self.is_region:
            return data
        return facing(data, self.mesh, self.entities, self.mesh.topology.on_boundary[self.entities])

    def integral(self, integrand: Expr) -> Form:
        """Over the support. On an interior facet, data that jump count with their mean."""
        if self.is_region:
            return integrand * dx([self.part], domain=self.mesh)
        outer = self.mesh.topology.on_boundary[self.entities]
        pieces = [
            (integrand, ds, self.entities[outer]),
            ((_seen_from(integrand, "+") + _seen_from(integrand, "-")) / 2, dS, self.entities[~outer]),
        ]
        forms = [f * d([self.mesh.parts.unnamed(self.dim, own)], domain=self.mesh) for f, d, own in pieces if len(own)]
        return sum(forms[1:], forms[0])

    @cached_property
    def rim(self) -> Array:
        """The facets that bound a region, on the boundary of the mesh or towards other cells."""
        outer = self.mesh.topology.boundary_facets
        return np.union1d(outer[self.reaches("ds", outer, None)], self.mesh.parts.rim(self.entities))

    def on_rim(self, where: Where) -> Where:
        """What a condition's `where` means to a region: None is all of its rim, and predicates are tried there."""

        def meant(key: Any) -> Any:
            found = self.rim if key is None else matching_facets(self.mesh, key, self.rim) if callable(key) else ()
            return self.mesh.parts.unnamed(self.dim - 1, np.asarray(found)) if len(found) else key

        if not self.is_region:
            return where
        return [meant(key) for key in ([None] if where is None else keys_of(where))]

    def bounding(self, parts: Parts, where: Where) -> Array:
        """Those facets of a part that lie on the rim of a region."""
        facets = parts.facets(where)
        inner = facets[~self.mesh.topology.on_boundary[facets]]
        if np.logical_and(*(self.reaches("dS", inner, side) for side in "+-")).any():
            raise MeshError(
                f"{where!r} runs through the region {self.label}, so it is no boundary of it. Use dS there."
            )
        if not len(facets := np.intersect1d(facets, self.rim)):
            raise MeshError(f"{where!r} does not bound {self.label}, where the space lives. Name a part that does.")
        return facets

    def boundary_integral(self, integrand: Expr, facets: Array) -> Form:
        """Over facets of a region's rim, seen from within. A function that lives only beyond gives its value there."""
        outer, forms = self.mesh.topology.on_boundary[facets], []
        if outer.any():
            forms.append(integrand * ds([self.mesh.parts.unnamed(self.dim - 1, facets[outer])]))
        if not outer.all():
            within = _seen_from(integrand, "+", self)
            forms.append(within * dS([self.mesh.parts.unnamed(self.dim - 1, facets[~outer])], plus=[self.part]))
        return sum(forms[1:], forms[0])

    def reaches(self, kind: str, entities: Array, side: str | None) -> Array:
        """For each cell or facet of a measure, whether a function that lives here can be nonzero on that side."""
        if kind == "dx" or not self.is_region:
            return self.mask[entities]
        return self.mask[self.mesh.topology.beside(entities, side == "-")[0]]

    def settled(self, leaf: Leaf, domain: Domain, continuous: bool) -> Node | None:
        """A function that lives here, as a measure sees it. `continuous` says whether it is so within the support.

        Facets have one side only. On the rim of a region, a function without a restriction has its value from within.
        """
        plus, minus = (nodes.leaf(leaf._replace(side=side)) for side in "+-")
        if not self.is_region:
            if domain.kind == "dx":
                raise FormError(
                    f"{leaf_text(leaf._replace(derivatives=())).formula} lives on the facets of {self.label}, so it "
                    f"has no value in {domain.label}. Integrate it with ds, or with dS on an interface."
                )
            return plus if domain.kind == "dS" else None
        if domain.kind != "dS" or leaf.side or domain.entities is None:
            return None
        if continuous or not np.logical_and(*(self.reaches("dS", domain.entities, side) for side in "+-")).any():
            return nodes.apply("select", nodes.leaf(self.indicator.value._replace(side="+")), plus, minus)
        return None


def _seen_from(integrand: Expr, side: str, known: Support | None = None) -> Expr:
    """A scalar on one side of interior facets, where the `known` region lies. A function that lives only on the other
    side gives its value there.
    """

    def seen(leaf: Leaf) -> Node | None:
        source = leaf.source
        region = source.basis_of(leaf).support if isinstance(source, Member) else None
        if leaf.side or region is None or not region.is_region or (known is not None and region.key == known.key):
            return None
        beyond = leaf._replace(side="-" if side == "+" else "+")
        return nodes.apply("select", region.indicator, nodes.leaf(leaf), nodes.leaf(beyond))

    return Expr(nodes.substitute(integrand.graphs.item(), seen), Text(str(integrand)), integrand)(side)


def _dimension(mesh: Mesh, key: Any) -> int:
    """Whether a name, a number or a predicate means cells or facets."""
    if callable(key):
        return mesh.dim - (not len(matching_cells(mesh, key)))
    found = {key.dim} if isinstance(key, Part) else {part.dim for part in mesh.parts if part.answers_to(key)}
    if {mesh.dim, mesh.dim - 1} <= found:
        raise InputTypeError(
            f"{key!r} is both a region and a set of facets. Say where=dx({key!r}) or where=ds({key!r})."
        )
    return mesh.dim - (mesh.dim - 1 in found)
