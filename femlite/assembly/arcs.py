"""The straight sides of a polygon that stand for arcs of a curve, and the normals of those arcs.

A mesh that is finer than its polygon resolves the kinks, and slip along the straight sides would lock at them.
In a solid there is no such cure, but a warning.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from femlite.assembly.walls import Contacts
from femlite.errors import warn
from femlite.mesh import Mesh, rows
from femlite.mesh.topology import edge_keys
from femlite.support.arrays import Array, format_point

FLAT = 1 - 1e-10  # the cosine between normals of one plane
CORNER = np.cos(np.radians(40.001))  # normals that turn by more meet at a corner
_ALIKE = 4  # the largest ratio between the lengths of neighbouring chords of one curve


class Arcs(NamedTuple):
    """For each contact."""

    numbers: Array  # of its arc, or −1
    at_end: Array  # whether its node ends an arc, be it on the next one or not
    normals: Array  # (contacts, dim): the arc's, where it is on one or at its end
    beyond: Array  # the contact across the kink, for one `at_end`


def find_arcs(contacts: Contacts, sides: Array) -> Arcs:
    """A chord is an arc if the wall turns alike at its ends, as at those of a neighbour, and it has inner nodes.

    Contacts that share a number of `sides` meet at no corner.
    """
    count, normals = len(sides), contacts.normals
    arcs = Arcs(np.full(count, -1), np.zeros(count, bool), normals.copy(), np.arange(count))
    if normals.shape[1] != 2:
        return arcs
    order = np.lexsort((sides, contacts.nodes))
    meet = np.flatnonzero((np.diff(contacts.nodes[order]) == 0) & (np.diff(sides[order]) == 0))
    pairs = np.array([order[meet], order[meet + 1]])  # (2, vertices)
    straight = (normals[pairs[0]] * normals[pairs[1]]).sum(axis=1) > FLAT
    facets = np.unique(contacts.facets, return_inverse=True)[1].astype(np.int32)
    links = csr_array((np.ones(straight.sum()), tuple(facets[pairs[:, straight]])), shape=(facets.max() + 1,) * 2)
    total, chords = connected_components(links, directed=False)
    chords = chords[facets]
    weights = (contacts.fluxes * normals).sum(axis=1)
    lengths = np.bincount(chords, weights)
    centres = np.column_stack([np.bincount(chords, weights * x) for x in contacts.x.T]) / lengths[:, None]
    first = np.unique(chords, return_index=True)[1]
    plane = np.bincount(chords, (normals * normals[first[chords]]).sum(axis=1) <= FLAT) == 0

    here, there = np.hstack([pairs[:, ~straight], pairs[::-1, ~straight]])  # each kink from both its chords
    own, other = chords[here], chords[there]
    alike = plane[own] & plane[other] & (np.abs(np.log(lengths[own] / lengths[other])) < np.log(_ALIKE))
    turns = np.sign((normals[there] * (contacts.x[here] - centres[own])).sum(axis=1)) * alike
    bowed = np.abs(np.bincount(own, turns, total)) == 2
    curved = bowed & (np.bincount(own, bowed[other], total) > 0)
    # The chord at which a curve stops is a part of it too.
    last = (np.bincount(own, minlength=total) == 1) & (np.bincount(own, curved[other] & alike, total) > 0)
    chosen = (curved | last) & (np.bincount(chords) > 3)

    # On a circle, these are the exact normals at the kinks, and x/R is linear along each chord.
    tips = normals[here] / lengths[own, None] + normals[there] / lengths[other, None]
    tips /= np.linalg.norm(tips, axis=1, keepdims=True)
    tangents = normals @ np.array([[0, 1], [-1, 0]])
    places = ((contacts.x - centres[chords]) * tangents).sum(axis=1)
    slopes = (tips * tangents[here]).sum(axis=1) / (tips * normals[here]).sum(axis=1)
    kinks = np.maximum(np.bincount(own, minlength=total), 1)
    mean, rate = (
        np.bincount(own, slopes, total) / 2 * (kinks == 2),
        np.bincount(own, slopes / places[here], total) / kinks,
    )
    smooth = normals + (mean[chords] + rate[chords] * places)[:, None] * tangents
    on, ends = chosen[chords], chosen[own] | chosen[other]
    arcs.numbers[on], arcs.normals[on] = chords[on], smooth[on] / np.linalg.norm(smooth[on], axis=1, keepdims=True)
    arcs.at_end[here[ends]], arcs.normals[here[ends]], arcs.beyond[here] = True, tips[ends], there
    return arcs


def warn_of_kinks(mesh: Mesh, contacts: Contacts) -> None:
    """If a solid's wall has a row of four flat faces that turn gently, each with a facet away from those kinks."""
    facets, first, numbers = np.unique(contacts.facets, return_index=True, return_inverse=True)
    normals = contacts.normals[first]
    plane = np.bincount(numbers, (contacts.normals * normals[numbers]).sum(axis=1) <= FLAT) == 0
    ends, owners = rows.sides(mesh.topology.facets.vertices[:, facets].T)
    order = np.argsort(keys := edge_keys(ends))
    meet = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = owners[np.array([order[meet], order[meet + 1]])].astype(np.int32)  # (2, edges)
    cosines = (normals[pairs[0]] * normals[pairs[1]]).sum(axis=1) * plane[pairs].all(axis=0)
    links = csr_array((cosines[cosines > FLAT], tuple(pairs[:, cosines > FLAT])), shape=(len(facets),) * 2)
    total, faces = connected_components(links, directed=False)
    kinks = pairs[:, (cosines > CORNER) & (cosines <= FLAT)]
    fine = np.bincount(np.delete(faces, kinks.ravel()), minlength=total) > 0
    kinks = kinks[:, fine[faces[kinks]].all(axis=0)]
    neighbours = np.unique(np.sort(faces[kinks], axis=0), axis=1)
    in_row = (np.bincount(neighbours.ravel(), minlength=total) > 1)[faces[kinks]].all(axis=0)
    if in_row.any():
        place = format_point(contacts.x[first[kinks[0, in_row.argmax()]]])
        warn(
            f"The wall of this SlipBC has flat faces that are meshed finer than their size, as near {place}, so the "
            "motion sticks at the edges between them. If they stand for a curved wall, put the mesh on it with "
            "mesh.bend(where, curve). If they are truly flat, give each a SlipBC of its own."
        )
