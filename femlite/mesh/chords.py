"""Faces and edges of a solid at whose corners alone a predicate holds.

They stand for a curved surface or line, unless they only span the gap between two lines.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from femlite.errors import warn
from femlite.mesh.rows import centroids, sides
from femlite.mesh.topology import edge_keys
from femlite.reference.coordinates import polygon_normals
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

_CREASE = 0.3  # the cosine of 73°
_FLAT = np.cos(1e-3)  # allows for coordinates in single precision


def curved_faces(coordinates: Array, faces: Array, chords: Array) -> Array:
    """The mask `chords` of these (vertices a face, faces), less those that are only a piece of a flat side.

    Such a piece fills a corner between two lines, or lies in the end of a rod with all its corners on the side.
    It is flat, has no vertex inside, and has a neighbour in its plane that is no chord. Doubtful ones get a warning.
    """
    touched = np.zeros(coordinates.shape[1], bool)
    touched[faces[:, chords]] = True
    nearby = np.flatnonzero(touched[faces].sum(axis=0) > 1)
    faces, taken = faces[:, nearby], chords[nearby]
    normals = polygon_normals(coordinates[:, faces])
    normals /= np.linalg.norm(normals, axis=0)
    ends, owner = sides(faces.T)
    pairs = _equal_pairs(edge_keys(ends))
    first, second = owner[pairs]
    cosine = np.abs((normals[:, first] * normals[:, second]).sum(axis=0))

    smooth = taken[first] & taken[second] & (cosine >= _CREASE)
    links = coo_array((np.ones(smooth.sum()), (first[smooth], second[smooth])), shape=(len(taken),) * 2)
    patch = connected_components(links, directed=False)[1]
    on_rim = np.zeros_like(touched)
    on_rim[ends[taken[owner] & ~np.isin(np.arange(len(owner)), pairs[:, smooth])]] = True
    leader = np.unique(patch, return_index=True)[1][patch]
    rounded = (np.abs((normals * normals[:, leader]).sum(axis=0)) < _FLAT) | ~on_rim[faces].all(axis=0)
    flat = taken & ~np.isin(patch, patch[rounded])
    continued = owner[pairs[:, (cosine >= _FLAT) & (taken[first] != taken[second])]]
    taken = taken & ~(flat & np.isin(patch, patch[continued]))

    if (sharp := taken[first] & taken[second] & (cosine < _CREASE)).any():
        warn(
            f"Near {_place(coordinates, faces[:, first[sharp]])}, the predicate holds only at the "
            "corners of faces that meet at a sharp edge, so it may have taken a flat end with a curved "
            "side. Use a named part, or a condition that holds inside the faces, such as (x[2] > 0) & (x[2] < 1)."
        )
    elif (flat & taken).any():
        warn(
            f"Near {_place(coordinates, faces[:, flat & taken])}, the predicate holds at the corners of a flat piece "
            "but not inside it, and the whole piece is taken. For the lines round it alone, use mesh.mark_edge. For "
            "the faces, use a named part, or a condition that holds inside them."
        )
    result = np.zeros_like(chords)
    result[nearby] = taken
    return result


def report_spanned_faces(mesh: Mesh, chords: Array) -> None:
    """Where the (2, edges) chords reach every corner of a face, some of them may cut across from line to line."""
    coordinates, faces = mesh.topology.coordinates, mesh.topology.facets.vertices
    touched = np.zeros(coordinates.shape[1], bool)
    touched[chords] = True
    if (spanned := touched[faces].all(axis=0)).any():
        warn(
            f"Near {_place(coordinates, faces[:, spanned])}, the predicate holds at every corner of a face, so it may "
            "have taken edges that only cut across between curved lines. Mark each line by itself, or refine the mesh."
        )


def _equal_pairs(keys: Array) -> Array:
    """(2, pairs): the places of every two keys that are equal."""
    order = np.argsort(keys)
    keys, pairs, step = keys[order], [np.zeros((2, 0), np.intp)], 1
    while len(equal := np.flatnonzero(keys[step:] == keys[:-step])):
        pairs.append(order[[equal, equal + step]])
        step += 1
    return np.hstack(pairs)


def _place(coordinates: Array, faces: Array) -> str:
    return format_point(centroids(coordinates, faces[:, :1])[:, 0])
