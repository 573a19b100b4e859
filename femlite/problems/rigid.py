"""The rigid motions that a body, or each of its pieces, is still free to make."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, qr
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from femlite.assembly import assemble
from femlite.assembly.constraints import Constraints
from femlite.errors import InputError
from femlite.forms import Form, TestFunction
from femlite.problems.singular import coupled_pieces, rounding_of_motions, sizes_along
from femlite.problems.unknowns import Unknowns
from femlite.spaces import Function, FunctionSpace
from femlite.spaces.products import integral_on
from femlite.support.arrays import Array
from femlite.support.csr import times
from femlite.support.matrixfree import Matrix, stored

_MOST_ENTRIES = 3e8  # of all the motions together


class Body(NamedTuple):
    """A piece that can move, on the rows of a reduced system."""

    rows: Array
    motions: Array  # (motions, rows)
    means: Array  # (motions, rows): row k gives ∫ u·motion k dx
    pinned: Array  # rows whose holding stops the motions


def moving_fields(unknowns: Unknowns) -> list[int]:
    """The fields of the displacement, or of a beam's or a plate's deflection."""
    vectors = [(0,)] if unknowns.space.mesh.space_dim == 1 else unknowns.rotations()
    fields = sorted({field for pair in vectors for field in pair}.union(_bending(unknowns.space)))
    if not fields:
        raise InputError(
            f"nullspace='rigid' needs a displacement or a velocity, in a VectorFunctionSpace, but the unknown is in "
            f"{unknowns.space}. For a free constant, pass nullspace='constant'."
        )
    return fields


def _bending(space: FunctionSpace) -> list[int]:
    return [number for basis, number, *_ in space.fields if basis.element and basis.element.has_slopes]


def _tilts(space: FunctionSpace) -> list[Array]:
    """The rotations of beams and plates: a deflection that is linear along an axis."""
    tilts = []
    for (basis, _, rows, _), axis in product([space.fields[k] for k in _bending(space)], range(space.mesh.dim)):
        low, high = space.mesh.geometry.limits[axis]
        tilts.append(np.zeros(space.dim))
        tilts[-1][rows] = (basis.coordinate(axis) - (low + high) / 2 * basis.constant()) / (high - low)
    return tilts


def free_bodies(
    matrix: Matrix, constraints: Constraints, fields: list[int], stressed: bool, turning: bool = True
) -> list[Body]:
    """A `stressed` matrix is a tangent, which can resist the rotations of a body that nothing holds.

    Without `turning`, the motions are only constants that can be added to several of the fields together.
    """
    space, free = constraints.space, constraints.free
    unknowns, every = Unknowns(space, free), Unknowns(space, np.arange(space.dim))
    turns = [*every.rotations().values(), *_tilts(space)] if turning else []
    whole = np.array([*map(every.constant, fields), *turns])  # (candidates, all unknowns)
    stressed = stressed and not _bending(space)
    candidates, v = whole[:, free], TestFunction(space)

    def weighted(z: Function) -> Form:
        own = [(space.fields[field], space.fields[field].components[0]) for field in fields]
        forms = [integral_on(field, z[k] * v[k] if v.shape else z * v) for field, k in own]
        return sum(forms[1:], forms[0])

    means = np.array([constraints.restrict(assemble(weighted(Function(space, motion)))).real for motion in whole])
    sizes = np.sum([sizes_along(matrix, unknowns, field) for field in fields], axis=0)
    noise = rounding_of_motions(space.mesh) * np.where(sizes > 0, sizes, sizes.max())
    forces = np.array([times(matrix, candidate) for candidate in candidates]) / noise
    stiffness, pieces = np.abs(stored(matrix).diagonal()), _pieces(matrix, unknowns, fields)
    moves, bodies, dim = np.isin(unknowns.owners, fields), [], space.mesh.space_dim
    count = len(fields) // dim  # of vectors, each on a region; `joint` moves them all alike
    joint = block_diag(*(np.tile(np.eye(size), count) for size in (dim, dim * (dim - 1) // 2)))
    for piece in np.unique(pieces[moves]):
        own = pieces == piece
        rows = np.flatnonzero(own & moves)
        weights = _unresisted(candidates[:, rows], forces[:, own])
        if stressed and np.abs(joint[:dim] @ forces[:, own]).max() <= 1 and _obey(constraints, joint @ whole, own):
            weights = _unresisted(joint @ candidates[:, rows], 0 * joint @ forces[:, own]) @ joint
        if len(weights):
            motions = weights @ candidates[:, rows]
            # Far apart, and where the body is stiff: a stiff part that hung on a soft one would be lost to rounding.
            grips = motions * np.maximum(stiffness[rows] / (stiffness[rows].max() or 1), 1e-24) ** 0.25
            pinned = rows[qr(grips, mode="r", pivoting=True)[1][: len(motions)]]
            bodies.append(Body(rows, motions, weights @ means[:, rows], pinned))
    if sum(len(body.motions) for body in bodies) * len(free) > _MOST_ENTRIES:
        raise InputError(
            f"The mesh has {len(bodies)} loose pieces, too many for nullspace='rigid' at this size. Join them, hold "
            "them, or solve for each on a mesh of its own."
        )
    return bodies


def _unresisted(candidates: Array, forces: Array) -> Array:
    """(motions, candidates): the combinations that move something, by at most 1, and meet no force above 1."""
    _, sizes, directions = np.linalg.svd(candidates.T, full_matrices=False)
    weights = (directions / np.maximum(sizes, 1e-300)[:, None])[sizes > 1e-10 * sizes[0]]
    images = weights @ forces
    weights = np.linalg.svd(np.hstack([images.real, images.imag]).T, full_matrices=False)[2] @ weights
    weights /= np.abs(weights @ candidates).max(axis=1, keepdims=True, initial=0)
    # A small piece far from the centre turns by the difference of large motions, and has their rounding.
    return weights[np.abs(weights @ forces).max(axis=1, initial=0) <= np.maximum(np.abs(weights).sum(axis=1), 1)]


def _obey(constraints: Constraints, whole: Array, own: Array) -> bool:
    """Whether the conditions let the piece with these rows make all the motions."""
    reached = constraints.expand(own * 1.0) != 0
    return all(np.abs(constraints.expand(motion[constraints.free]) - motion)[reached].max() < 1e-9 for motion in whole)


def _pieces(matrix: Matrix, unknowns: Unknowns, fields: list[int]) -> Array:
    """The piece of each row. The components at a node belong together, whether or not the matrix couples them."""
    count, pieces = coupled_pieces(stored(matrix))
    if count == 1:
        return pieces
    rows = np.flatnonzero(np.isin(unknowns.owners, fields))
    starts = np.array([field.unknowns.start for field in unknowns.space.fields])
    nodes = unknowns.numbers[rows] - starts[unknowns.owners[rows]]
    meets = csr_array(
        (np.ones(len(rows)), (pieces[rows], nodes.astype(np.int32))), shape=(count, nodes.max(initial=0) + 1)
    )
    return connected_components(meets @ meets.T, directed=False)[1][pieces]
