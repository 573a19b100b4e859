"""The normals of a boundary part at the nodes of a basis, facet by facet."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from femlite.assembly.assembler import assemble
from femlite.errors import SpaceError
from femlite.forms import FacetNormal, TestFunction, dot, ds
from femlite.mesh import Mesh
from femlite.mesh.points import Points
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Sampler, Trace
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.spaces.supports.region import RegionBasis


class Contacts(NamedTuple):
    """A contact is a node on one facet. A node that facets share has several."""

    nodes: Array  # unknowns of the basis
    facets: Array
    x: Array  # (contacts, dim)
    normals: Array  # (contacts, dim): the facet's own, at the node
    fluxes: Array  # (contacts, dim): ∫ φ n ds over the facet


class Wall:
    """The contacts of a vector space on some facets of the boundary."""

    def __init__(self, space: FunctionSpace, facets: Array) -> None:
        self._region = None
        if space.support is not None:  # the facets are then numbered as in the region's own mesh
            self._region = region = cast("RegionBasis", space.basis)
            facets = region.submesh.entities(space.mesh.dim - 1, facets)
            space = space.on_bases([region.inner] * space.width)
        mesh, basis, dim = space.mesh, space.fields[0].basis, space.width
        self.mesh = mesh
        outflow, found = dot(TestFunction(space), FacetNormal(mesh)), []
        self._traces: list[Trace] = []
        for apart in _apart(mesh, facets):
            trace = basis.dirichlet(apart, apart[:0])
            if np.abs(trace.fit(lambda points: np.ones(points.shape)) - 1).max() > 1e-9:
                raise SpaceError(f"A SlipBC needs unknowns that are point values, as in the family 'P', not {space}.")
            fluxes = assemble(outflow * ds([mesh.parts.unnamed(mesh.dim - 1, apart)])).reshape(dim, -1)
            found.append((trace.unknowns, *_geometry(mesh, trace, apart), fluxes[:, trace.unknowns].T))
            self._traces.append(trace)
        self.contacts = Contacts(*map(np.concatenate, zip(*found, strict=True)))

    def values(self, sample: Sampler) -> Array:
        """Data at each contact, from the side of its facet."""
        sample = sample if self._region is None else self._region.lifted(sample)
        return np.concatenate([trace.fit(sample) for trace in self._traces])


def _geometry(mesh: Mesh, trace: Trace, facets: Array) -> tuple[Array, Array, Array]:
    """The facet, the position and the normal at each unknown of a trace on facets that lie apart."""
    facet_of = np.zeros(len(mesh.cells))
    facet_of[mesh.topology.beside(facets)[0]] = facets

    def vectors(name: str) -> Array:
        def component(axis: int) -> Sampler:
            return lambda points: np.broadcast_to(getattr(points, name)[axis], points.shape)

        return np.column_stack([trace.fit(component(axis)) for axis in range(mesh.space_dim)])

    def number(points: Points) -> Array:
        return np.broadcast_to(points.take(facet_of), points.shape)

    return np.rint(trace.fit(number)).astype(np.intp), vectors("x"), vectors("normal")


def _apart(mesh: Mesh, facets: Array) -> Iterator[Array]:
    """The facets in a few sets, in each of which no two share a vertex or a cell."""
    topology = mesh.topology
    touched = np.vstack([topology.facets.vertices[:, facets], topology.vertex_count + topology.beside(facets)[0]])
    touched = np.unique(touched, return_inverse=True)[1].reshape(touched.shape)
    waiting = np.random.default_rng(0).permutation(len(facets))  # in this order, few wait for a neighbour
    while len(waiting):
        taken, chosen, rest = np.zeros(touched.max() + 1, bool), np.zeros(len(facets), bool), waiting
        while len(rest):
            first, turns = np.full(len(taken), len(rest)), np.arange(len(rest))
            np.minimum.at(first, touched[:, rest].ravel(), np.tile(turns, len(touched)))
            winners = rest[(first[touched[:, rest]] == turns).all(axis=0)]
            chosen[winners], taken[touched[:, winners]] = True, True
            rest = rest[~taken[touched[:, rest]].any(axis=0)]
        yield facets[chosen]
        waiting = waiting[~chosen[waiting]]
