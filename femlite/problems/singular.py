"""Finding the usual causes of a singular system, and saying them in the user's terms."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from femlite.errors import SingularError, SpaceError
from femlite.mesh import Mesh
from femlite.problems.gauge import refuse_free_gradients
from femlite.problems.unknowns import Unknowns
from femlite.solvers.base import magnitudes, row_sizes
from femlite.support.arrays import Array, format_point
from femlite.support.csr import times
from femlite.support.matrixfree import Matrix, MatrixFree, stored

_ROUNDING = 2e-13  # of a row's size: a product this small is zero
_PLAIN = 1e-6  # of a row's size: a column's sum this large is more than rounding
_SLACK = 100  # for a motion that is itself computed
_MOST_PAIRS = 10_000  # of components, over all pieces; beyond this, joint motions are left to the solver to find
_FREE_BODY = "For a free body under a balanced load, pass nullspace='rigid'."


def sizes_along(matrix: Matrix, unknowns: Unknowns, component: int) -> Array:
    """Row sizes in the columns of one component, whose units may differ from the others' by any factor."""
    if len(unknowns.fields) == 1:
        return row_sizes(matrix)
    owners = unknowns.owners
    sizes = times(magnitudes(stored(matrix)), (owners == component).astype(float))
    # In a block that couples two components, a whole row can be rounding.
    largest = np.zeros(len(unknowns.fields))
    np.maximum.at(largest, owners, sizes)
    return np.where(owners == component, sizes, largest[owners])


def resisted(matrix: Matrix, vector: Array, sizes: Array) -> Array:
    """The rows in which matrix·vector is more than rounding."""
    return np.abs(times(matrix, vector)) > _ROUNDING * np.abs(vector).max() * np.where(sizes > 0, sizes, sizes.max())


def rounding_of_motions(mesh: Mesh) -> float:
    """The share of a row's size that a rigid motion may leave, more if the nodes lie far from the origin."""
    return _SLACK * _ROUNDING + mesh.geometry.rounding / mesh.geometry.extent


def free_constants(matrix: Matrix, unknowns: Unknowns) -> list[int]:
    """The components to which a constant can be added without changing matrix·u."""
    constants = enumerate(map(unknowns.constant, range(len(unknowns.fields))))
    return [i for i, z in constants if z.any() and not resisted(matrix, z, sizes_along(matrix, unknowns, i)).any()]


def refuse_free_motions(matrix: Matrix, unknowns: Unknowns) -> None:
    """Raise if a constant or a rigid motion costs nothing, or if some equations add up to nothing.

    An iteration would not notice this when the right side happens to be in balance.
    """
    constants = [unknowns.constant(component) for component in range(len(unknowns.fields))]
    _refuse_free_constants(matrix, unknowns, constants)
    if not isinstance(matrix, MatrixFree):
        _refuse_free_totals(matrix, unknowns, constants)
    if isinstance(matrix, csr_array):
        refuse_free_gradients(matrix, unknowns)


def _refuse_free_totals(matrix: csr_array, unknowns: Unknowns, constants: list[Array]) -> None:
    """A conservation law with no flux through the boundary leaves the total open, though no constant is free."""
    transposed = matrix.T
    if len(constants) == 1 and _stands_out(transposed @ constants[0], matrix, _PLAIN):
        return
    diagonal = np.abs(matrix.diagonal())
    for component, constant in enumerate(constants):
        # An iteration takes no zero diagonal, and a column that adds up to much of its diagonal settles the matter.
        own = (constant != 0) & (diagonal > 0)
        if not own.any() or (own & (np.abs(transposed @ constant) > _PLAIN * diagonal)).any():
            continue
        transposed = transposed.tocsr() if issparse(transposed) else transposed
        if not resisted(transposed, constant, sizes_along(transposed, unknowns, component)).any():
            which = f" of component {component}" if len(constants) > 1 else ""
            raise SingularError(
                f"The system is singular: the equations{which} add up to zero, since nothing can enter or leave, so no "
                "condition fixes the total. Add a Dirichlet or Robin condition, at one point if nowhere else."
            )


def _refuse_free_constants(matrix: Matrix, unknowns: Unknowns, constants: list[Array]) -> None:
    """Each by itself or several together, of the whole domain or of one piece."""
    count, pieces = coupled_pieces(stored(matrix))
    if count == len(constants) == 1 and _stands_out(times(matrix, constants[0]), matrix, _ROUNDING):
        return
    all_sizes = [sizes_along(matrix, unknowns, component) for component in range(len(constants))]
    for component, (constant, sizes) in enumerate(zip(constants, all_sizes, strict=True)):
        rows = resisted(matrix, constant, sizes)
        if constant.any() and not rows.any():
            raise SingularError(_free_constant_message(unknowns, component))
        if count > 1:
            loose = (np.bincount(pieces, rows, count) == 0) & (np.bincount(pieces, constant != 0, count) > 0)
            piece = loose[pieces] * constant
            if piece.any() and not resisted(matrix, piece, sizes).any():
                raise SingularError(
                    f"The system is singular: a piece of the mesh{_place(unknowns, np.flatnonzero(piece)[0])} "
                    "floats. It is not joined to the rest, or its coefficient is zero, and no condition holds it. "
                    "Give it a Dirichlet or Robin condition, or join the mesh's pieces."
                    + f" {_FREE_BODY}"
                    * (len(constants) > 1)
                )
    if len(constants) > 1 and count * len(constants) ** 2 <= _MOST_PAIRS:
        _refuse_joint_motions(matrix, unknowns, constants, all_sizes, pieces)


def _refuse_joint_motions(
    matrix: Matrix, unknowns: Unknowns, constants: list[Array], sizes: list[Array], pieces: Array
) -> None:
    """Raise if some combination of the components' constants and the rotations is free, on any piece."""
    mesh, owners = unknowns.space.mesh, unknowns.owners
    rounding = rounding_of_motions(mesh)
    motions, scales, reaches = list(constants), list(_natural_units(sizes, owners)), list(sizes)
    for (first, second), rotation in unknowns.rotations().items():
        motions.append(rotation)
        scales.append(min(scales[first], scales[second]))
        reaches.append(rounding / (_SLACK * _ROUNDING) * (sizes[first] + sizes[second]))
    units = np.array(scales)[:, None]
    shapes, noises = units * motions, _ROUNDING * units * reaches  # (motions, rows)
    forces = np.array([times(matrix, shape) for shape in shapes])
    forces[np.abs(forces) <= noises] = 0
    weights = _least_resisted(forces, noises, shapes != 0, pieces).T.take(pieces, axis=1)
    motion, bounds = (weights * shapes).sum(axis=0), _SLACK * (np.abs(weights) * noises).sum(axis=0)
    # The parts of a motion may cancel, and on most spectral modes a rotation is only rounding.
    moves = np.bincount(pieces, np.abs(motion) > 1e-6 * (np.abs(weights) * units * (shapes != 0)).sum(axis=0)) > 0
    loose = moves & (np.bincount(pieces, np.abs((weights * forces).sum(axis=0)) > bounds) == 0)
    if not loose.any():
        return
    # That was a search. The proof takes each component at the size with which it moves.
    own = pieces == loose.argmax()
    motion *= own
    bounds = sum(size * np.abs(motion[owners == k]).max(initial=0) for k, size in enumerate(sizes))
    if (np.abs(times(matrix, motion)) > rounding * bounds).any():
        return
    moving = np.flatnonzero(weights[:, own.argmax()]).tolist()
    if moving[-1] >= len(constants):
        enough = (
            "at two points or along an edge" if mesh.space_dim == 2 else "on a face, or at three points not in line"
        )
        raise SingularError(
            "The system is singular: the body, or a piece of it, can still turn or move as a rigid whole. "
            f"Hold it with Dirichlet conditions {enough}. {_FREE_BODY}"
        )
    raise SingularError(
        f"The system is singular: constants can be added to the components {moving} together, as when a rigid body "
        "slides, or fields only exchange with each other. Give one of them a Dirichlet or Robin condition. "
        + _FREE_BODY
    )


def _natural_units(sizes: list[Array], owners: Array) -> Array:
    """A unit for each component, such that with one for each equation all blocks are as near to 1 as can be."""
    count = len(sizes)
    blocks = np.array([np.bincount(owners, size, count) for size in sizes])  # (components, equations)
    components, equations = np.nonzero(blocks)
    pattern = np.hstack([np.eye(count)[components], np.eye(count)[equations]])
    return np.exp(np.linalg.lstsq(pattern, -np.log(blocks[components, equations]), rcond=None)[0][:count])


def _least_resisted(forces: Array, noises: Array, present: Array, pieces: Array) -> Array:
    """(pieces, motions): the weights that come nearest to cancelling the (motions, rows) forces."""
    count, width = pieces.max() + 1, len(forces)
    rows = np.flatnonzero(forces.any(axis=0) & noises.any(axis=0))
    forces, owners = forces[:, rows] / noises[:, rows].sum(axis=0), pieces[rows]
    grams = np.array(
        [[np.bincount(owners, (one.conj() * other).real, count) for one in forces] for other in forces], float
    ).T
    lengths = np.sqrt(grams.diagonal(axis1=1, axis2=2))
    lengths[lengths == 0] = 1
    grams /= lengths[:, None] * lengths[:, :, None]
    grams[:, range(width), range(width)] += np.array([np.bincount(pieces, on) == 0 for on in present]).T * 2.0 * width
    weights = np.linalg.eigh(grams)[1][..., 0]
    return np.where(np.abs(weights) > 1e-13, weights, 0) / lengths


def _stands_out(image: Array, matrix: Matrix, share: float) -> bool:
    """Whether the largest entry of a constant's image is above a share of its row, which saves sizing all the rows."""
    if not isinstance(matrix, csr_array):
        return False
    row = np.abs(image).argmax()
    size = np.abs(matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]).sum()
    return bool(abs(image[row]) > share * size)


def coupled_pieces(entries: csr_array) -> tuple[int, Array]:
    """The number of sets of rows that are coupled to each other, and the set of each row."""
    if not issparse(entries):
        return entries.pieces()
    graph = entries if entries.dtype.kind == "f" else magnitudes(entries)
    if len(breadth_first_order(graph, 0, return_predecessors=False)) == graph.shape[0]:  # the quick and usual answer
        return 1, np.zeros(graph.shape[0], np.int32)
    return connected_components(graph, connection="strong")


def unexplained(error: SingularError) -> SingularError:
    """The error of a solver, with the causes that the checks above cannot see."""
    return SingularError(
        f"{error} Likely causes: a missing boundary condition, a coefficient that is zero or a term left out on "
        "part of the mesh, a frequency at resonance, pieces that meet only at a point or an edge, or an unstable "
        "pair of spaces in a mixed problem."
    )


def _free_constant_message(unknowns: Unknowns, component: int) -> str:
    if len(unknowns.fields) == 1:
        return (
            "The system is singular: no condition fixes the constant, so u + c solves it whenever u does. Add a "
            "Dirichlet or Robin condition, or pass nullspace='constant' for the solution of zero mean. A term in u "
            "does not count if it is so weak that rounding in the others hides it."
        )
    return (
        f"The system is singular: no condition fixes the constant in component {component}. For a displacement or "
        "velocity that is a rigid motion: add a Dirichlet condition, or pass nullspace='rigid' for a free body. For a "
        "pressure, pass nullspace='constant'."
    )


def _place(unknowns: Unknowns, row: int) -> str:
    basis, _, rows, _ = unknowns.space.fields[unknowns.owners[row]]
    try:
        return f" at {format_point(basis.nodes[unknowns.numbers[row] - rows.start])}"
    except SpaceError:
        return ""
