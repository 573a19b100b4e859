"""Which unknowns of an element are the same on two parts of the boundary, one a shifted copy of the other."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, eye_array

from femlite.errors import MeshError
from femlite.mesh import Mesh
from femlite.mesh.rows import alike, centroids
from femlite.reference.element import Map
from femlite.reference.functionals import renumbering
from femlite.spaces.basis import Ties
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.spaces.elements.basis import ElementBasis


def periodic_ties(basis: ElementBasis, first: Array, second: Array, shift: Array) -> Ties:
    """A node takes the value of its partner. Any other degree of freedom is applied to the partner's functions."""
    mesh = basis.mesh
    if not basis.element.is_nodal:
        return _facet_by_facet(basis, first, second, shift)
    masters, images = (basis.dirichlet(facets, np.zeros(0, np.intp)).unknowns for facets in (first, second))
    nearest = _partner_nodes(mesh, basis.nodes[masters] + shift, basis.nodes[images], first, second)
    if mesh.dim == 3:
        _partner_facets(mesh, first, second, shift)
    return Ties(images, eye_array(basis.size, format="csr")[masters[nearest]])


def _facet_by_facet(basis: ElementBasis, first: Array, second: Array, shift: Array) -> Ties:
    """Each master cell is renumbered so that it lists the vertices of its facet as the image does."""
    mesh, topology, element = basis.mesh, basis.mesh.topology, basis.element
    masters, images = (np.unique(topology.facets.vertices[:, facets]) for facets in (first, second))
    x, partners = topology.coordinates.T, np.full(topology.vertex_count, -1)
    partners[images] = masters[_partner_nodes(mesh, x[masters] + shift, x[images], first, second)]
    (sources, _), (cells, local) = topology.beside(_partner_facets(mesh, first, second, shift)), topology.beside(second)
    rows, columns, weights = [], [], []
    for (facet,), same in alike(local[None]):
        on, own = list(element.cell.facets[facet]), element.on_facets[facet]
        places = (partners[topology.cells[on][:, cells[same]]][:, None] == topology.cells[:, sources[same]]).argmax(1)
        orders = np.tile(sum(range(len(topology.cells))) - places.sum(axis=0), (len(topology.cells), 1))
        orders[on] = places
        for order, chosen in alike(orders):
            block, source, cell = renumbering(element, order)[own], sources[same][chosen], cells[same][chosen]
            i, j = np.nonzero(block)
            signs = np.ones(len(cell))
            if mesh.is_surface and element.mapping is Map.CONTRAVARIANT:  # what leaves one cell enters the other
                parity = round(np.linalg.det(np.eye(3)[list(order)]))
                signs = -parity * mesh.orientation[source] * mesh.orientation[cell]
            rows.append(np.stack(np.broadcast_arrays(basis.unknowns[np.ix_(own[i], cell)], cell)).reshape(2, -1))
            columns.append(basis.unknowns[np.ix_(j, source)].ravel())
            weights.append(np.outer(block[i, j], signs).ravel())
    unknowns, seen_from = np.hstack(rows)
    tied, one, numbers = np.unique(unknowns, return_index=True, return_inverse=True)
    kept = seen_from == seen_from[one][numbers]  # facets that share an edge say the same about it
    entries = np.concatenate(weights)[kept], (numbers[kept], np.concatenate(columns)[kept])
    return Ties(tied, csr_array(entries, shape=(len(tied), basis.size)))


def _partner_nodes(mesh: Mesh, shifted: Array, images: Array, first: Array, second: Array) -> Array:
    """For each image, its place among the shifted nodes."""
    from scipy.spatial import KDTree

    distance, nearest = KDTree(shifted).query(images)
    if len(shifted) != len(images) or distance.max() > mesh.geometry.slack(np.append(first, second)):
        raise MeshError(
            f"The nodes of the two periodic parts do not match: they have {len(first)} and {len(second)} facets, "
            f"and a node misses its partner by {distance.max():.3g}. Mesh the two parts alike, as RectangleMesh, "
            "BoxMesh or gmsh's Periodic Curve and Periodic Surface do."
        )
    return nearest


def _partner_facets(mesh: Mesh, first: Array, second: Array, shift: Array) -> Array:
    """For each of the second facets, the one of the first that it is a copy of."""
    from scipy.spatial import KDTree

    topology = mesh.topology
    one, other = (centroids(topology.coordinates, topology.facets.vertices[:, f]).T for f in (first, second))
    distance, nearest = KDTree(one + shift).query(other)
    if distance.max() > mesh.geometry.slack(np.append(first, second)):
        raise MeshError(
            "The two periodic parts have the same nodes but other faces, as when their diagonals cross. Mesh "
            "them alike, as BoxMesh, extrude or gmsh's Periodic Surface do."
        )
    return first[nearest]
