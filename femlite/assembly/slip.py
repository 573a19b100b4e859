"""u·n = g as equations between the components at each node, and these solved for one component each.

A node's normal is ∫ φ n ds. The equations then add up to the exact flux through the wall, so no mass is lost, and a
pressure's constant stays free. At a corner or an edge each side has an equation of its own.

A weak node takes the normal of the geometry instead, and passes its flux on to the equations of its neighbours.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from femlite.assembly.arcs import CORNER, FLAT, Arcs, find_arcs
from femlite.assembly.conditions import SlipBC
from femlite.assembly.walls import Contacts
from femlite.errors import InputError
from femlite.spaces.field import Field
from femlite.spaces.sampling import sampler
from femlite.support.arrays import Array

_WEAK = 0.15  # of the mean over its facets: a node's ∫ φ n ds below this gives no direction
_DEPENDENT = 1e-8  # what is left of a unit normal that the other conditions at its node imply


class Slip:
    """The conditions on one vector of `fields`, beside the `held` unknowns and the periodic `ties`.

    They give the `dependent` unknowns: u = projection·u + offset, where neither side reads a periodic copy.
    """

    def __init__(
        self, conditions: Sequence[SlipBC], fields: Sequence[Field], held: Array, ties: csr_array | None
    ) -> None:
        self._conditions, self._basis, size = conditions, fields[0].basis, len(held)
        contacts, owners, self._kept = _joined(conditions)
        own = contacts.nodes[:, None] + np.array([field.unknowns.start for field in fields])  # (contacts, dim)
        masters, factors = _masters(own, ties)
        sides = _sides(contacts, masters[:, 0], owners)  # the equation of each contact
        unknowns = masters[np.unique(sides, return_index=True)[1]]  # (sides, dim)
        mates, arcs = _mates(contacts.facets), find_arcs(contacts, sides)
        inner = (arcs.numbers >= 0) & ~arcs.at_end
        weak = (_is_weak(contacts, mates, sides, masters[:, 0]) | arcs.at_end) & ~inner
        vectors = contacts.fluxes.copy()  # of each contact in its own equation
        vectors[weak] = arcs.normals[weak] * _weights(contacts, mates, np.flatnonzero(weak))[:, None]
        vectors[inner] = (arcs.normals * (arcs.normals * contacts.fluxes).sum(axis=1, keepdims=True))[inner]
        normals = _sums(sides, vectors)
        lengths = np.linalg.norm(normals, axis=1)
        gone = held if ties is None else held | (ties.diagonal() == 0)
        pivots, inverse = _eliminate(normals / lengths[:, None], unknowns, ~gone[unknowns], size)

        # Each term puts the velocity of one contact, times a vector, into the equation of another, or its own.
        able = ~weak & (pivots[sides] >= 0)
        rest = contacts.fluxes - vectors * able[:, None]
        by_facet = _passed_on(contacts, mates, weak & (arcs.numbers < 0), able)
        by_arc = _passed_along(contacts, arcs, ~np.isin(np.arange(len(sides)), by_facet[0]), able)
        givers, takers, shares = map(np.append, by_facet, by_arc)
        vectors = np.vstack([vectors, shares[:, None] * rest[givers]])
        givers, takers = (np.append(np.arange(len(sides)), some) for some in (givers, takers))
        vectors = vectors / lengths[sides[takers], None]
        vectors = np.where(np.abs(vectors) > 1e-15, vectors, 0) / factors[takers, None]
        rows = sides[takers]
        equations = csr_array(
            (vectors.ravel(), (rows.repeat(len(fields)), own[givers].ravel())), shape=(len(normals), size)
        )
        equations = equations if ties is None else equations @ ties
        data = csr_array(((vectors * contacts.normals[givers]).sum(axis=1), (rows, givers)), (len(normals), len(sides)))
        if len(givers) > len(sides):  # the equations are no longer one node's each
            inverse = _coupled_inverse(equations, inverse, pivots)
        self.dependent = pivots[pivots >= 0]
        others = np.ones(size)
        others[self.dependent] = 0
        self.projection = csr_array((eye_array(size, format="csr") - inverse @ equations) @ diags_array(others))
        self.projection.data[np.abs(self.projection.data) < 1e-15] = 0
        self.projection.eliminate_zeros()
        self._response = inverse @ data

    def offset(self) -> Array:
        """What the present data add to the dependent unknowns."""
        values = [bc.wall.values(sampler([bc.g.graphs.item()], self._basis)) for bc in self._conditions]
        return self._response @ np.concatenate(values)[self._kept]


def _joined(conditions: Sequence[SlipBC]) -> tuple[Contacts, Array, Array]:
    """All the contacts, the condition of each, and which were kept: on a facet that two name, the later holds."""
    every = Contacts(*map(np.concatenate, zip(*(bc.wall.contacts for bc in conditions), strict=True)))
    owners = np.repeat(np.arange(len(conditions)), [len(bc.wall.contacts.nodes) for bc in conditions])
    last = np.zeros(every.facets.max() + 1, int)
    np.maximum.at(last, every.facets, owners)
    kept = owners == last[every.facets]
    return Contacts(*(column[kept] for column in every)), owners[kept], kept


def _masters(unknowns: Array, ties: csr_array | None) -> tuple[Array, Array]:
    """The (contacts, dim) unknowns of which these are periodic copies, and each contact's factor."""
    if ties is None:
        return unknowns, np.ones(len(unknowns))
    places, tied = np.minimum(ties.indptr[unknowns], ties.nnz - 1), np.diff(ties.indptr)[unknowns] > 0
    masters, factors = np.where(tied, ties.indices[places], unknowns), np.where(tied, ties.data[places], 1)
    if np.ptp(masters - unknowns, axis=1).any() or not np.allclose(factors, factors[:, :1], rtol=1e-12):
        raise InputError(
            "Where a SlipBC meets a PeriodicBC, all components of the vector must be periodic, with one factor. On a "
            "wall along an axis, hold the normal component instead: DirichletBC(V.sub(i), g, where)."
        )
    return masters, factors[:, 0]


def _sides(contacts: Contacts, nodes: Array, owners: Array) -> Array:
    """Numbers that join the contacts of a node wherever the wall is smooth between them."""
    count, normals = len(nodes), contacts.normals
    at_node = csr_array((np.ones(count), (np.arange(count), nodes)))
    one, other = (at_node @ at_node.T).nonzero()
    cosines = (normals[one] * normals[other]).sum(axis=1)
    # Two planes with a condition each, such as planes of symmetry, stand for no curve.
    flat = np.zeros(count, bool)
    for own in (owners == owner for owner in np.unique(owners)):
        flat[own] = (normals[own] @ normals[own.argmax()]).min() > FLAT
    smooth = cosines > np.where((owners[one] != owners[other]) & flat[one] & flat[other], FLAT, CORNER)
    links = one[smooth].astype(np.int32), other[smooth].astype(np.int32)
    return connected_components(csr_array((cosines[smooth], links), shape=(count, count)), directed=False)[1]


def _mates(groups: Array) -> Array:
    """(items, most): for each item, all the items of its group, padded with −1."""
    _, numbers, counts = np.unique(groups, return_inverse=True, return_counts=True)
    table = np.full((len(counts), counts.max()), -1)
    table[np.arange(counts.max()) < counts[:, None]] = np.argsort(numbers, kind="stable")
    return table[numbers]


def _sums(groups: Array, vectors: Array) -> Array:
    return np.column_stack([np.bincount(groups, column) for column in vectors.T])


def _is_weak(contacts: Contacts, mates: Array, sides: Array, nodes: Array) -> Array:
    """The contacts of nodes that carry next to no flux, as the vertices of P2 on triangles.

    So are the vertices of P2 in the plane. Each midpoint then has the flux through its whole edge, and a rotation
    slips along any polygon in a circle, however uneven.
    """
    sizes = np.linalg.norm(contacts.fluxes, axis=1)
    if contacts.x.shape[1] == 2 and mates.shape[1] == 3:
        return sizes < sizes[mates].max(axis=1)
    usual = (sizes[mates] * (mates >= 0)).sum(axis=1) / (mates >= 0).sum(axis=1)
    weak = np.linalg.norm(_sums(sides, contacts.fluxes), axis=1) < _WEAK * np.bincount(sides, usual)
    return np.isin(nodes, nodes[weak[sides]])


def _weights(contacts: Contacts, mates: Array, chosen: Array) -> Array:
    """The weight of some contacts in a mean normal: 1/length for an edge, and the angle at the node for a face."""
    ways = contacts.x[mates[chosen]] - contacts.x[chosen, None]  # (chosen, mates, dim)
    if ways.shape[2] < 3:
        return 1 / np.linalg.norm(ways, axis=2).max(axis=1)
    seen = (mates[chosen] >= 0) & (mates[chosen] != chosen[:, None])
    ways /= np.where(seen, np.linalg.norm(ways, axis=2), 1)[..., None]
    cosines = np.where(seen[:, None] & seen[:, :, None], ways @ ways.swapaxes(1, 2), 1)
    return np.maximum(np.arccos(np.clip(cosines.min(axis=(1, 2)), -1, 1)), 1e-3)


def _passed_on(contacts: Contacts, mates: Array, weak: Array, able: Array) -> tuple[Array, Array, Array]:
    """Givers, takers and shares, by which the small flux of each weak contact enters the equations of its facet.

    The shares add up to 1, so no mass is lost. They extrapolate linearly, which cancels the first-order error of the
    takers' normals on a curved facet.
    """
    sizes = np.linalg.norm(contacts.fluxes, axis=1)
    takes = (mates >= 0) & able[mates]
    givers = np.flatnonzero(weak & takes.any(axis=1) & (sizes > 1e-14 * (sizes[mates] * takes).max(axis=1)))
    takes, mates = takes[givers], mates[givers]
    ways = contacts.x[mates] - contacts.x[givers, None]  # (givers, mates, dim)
    normals = contacts.normals[givers, None]
    ways -= (ways * normals).sum(axis=2, keepdims=True) * normals
    shares = takes / takes.sum(axis=1, keepdims=True)
    centres = (shares[..., None] * ways).sum(axis=1, keepdims=True)
    if len(givers):
        shares = shares - (centres @ np.linalg.pinv((ways - centres) * takes[..., None], 1e-6))[:, 0]
    return givers[np.nonzero(takes)[0]], mates[takes], shares[takes]


def _passed_along(contacts: Contacts, arcs: Arcs, left: Array, able: Array) -> tuple[Array, Array, Array]:
    """The same for the flux that an arc's normals miss: it is spread evenly, so that none passes the chord in all."""
    count = len(able)
    numbers = np.where((arcs.numbers < 0) & arcs.at_end & left, arcs.numbers[arcs.beyond], arcs.numbers)
    givers, takers = np.flatnonzero(numbers >= 0), np.flatnonzero((arcs.numbers >= 0) & able)
    weights = np.linalg.norm(contacts.fluxes[takers], axis=1)
    weights /= np.bincount(numbers[takers], weights)[numbers[takers]]
    giving = csr_array((np.ones(len(givers)), (givers, numbers[givers])), shape=(count, count))
    shares = (giving @ csr_array((weights, (numbers[takers], takers)), shape=(count, count))).tocoo()
    return shares.row, shares.col, shares.data


def _coupled_inverse(equations: csr_array, inverse: csr_array, pivots: Array) -> csr_array:
    """The inverse for equations that are weakly coupled, from that without the coupling, by Newton's iteration."""
    identity = diags_array((pivots >= 0) * 1.0)
    for _ in range(10):
        miss = csr_array(identity - identity @ equations @ inverse)
        inverse = inverse + inverse @ miss
        if np.abs(miss.data).max(initial=0) < 1e-9:
            return inverse
    raise InputError("The normals of a SlipBC's wall contradict the other conditions on it. Use a finer mesh there.")


def _eliminate(normals: Array, unknowns: Array, free: Array, size: int) -> tuple[Array, csr_array]:
    """For each equation the unknown that it gives, or −1 if it says nothing new; and the (size, equations) inverse.

    This is Gaussian elimination with full pivoting, at all nodes at once. The arguments are (equations, dim).
    """
    count, dim = normals.shape
    first = np.unique(unknowns[:, 0], return_index=True)[1]
    table, nodes = _mates(unknowns[:, 0])[first], np.arange(len(first))  # (nodes, most equations)
    left = (normals * free)[table] * (table >= 0)[..., None]
    giving = np.full((len(first), dim), -1)  # the equation that gives each component of a node
    for _ in range(dim):
        rows, columns = np.divmod(np.abs(left).reshape(len(first), -1).argmax(axis=1), dim)
        pivot = left[nodes, rows, columns]
        new = np.abs(pivot) > _DEPENDENT
        giving[nodes[new], columns[new]] = table[nodes, rows][new]
        left = (
            left
            - left[nodes, :, columns][..., None] * (left[nodes, rows] / np.where(new, pivot, np.inf)[:, None])[:, None]
        )
    given = giving >= 0
    both = given[:, None] & given[:, :, None]
    blocks = np.linalg.inv(np.where(both, normals[giving], np.eye(dim)))
    node, component, other = np.nonzero(both)
    pivots = np.full(count, -1)
    pivots[giving[given]] = unknowns[first][given]
    return pivots, csr_array((blocks[both], (unknowns[first][node, component], giving[node, other])), (size, count))
