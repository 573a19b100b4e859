"""Finding the usual causes of a singular system, and saying them in the user's terms."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from femlite.arrays import Array, format_point
from femlite.csr import times, with_data
from femlite.errors import SingularError, SpaceError
from femlite.solvers.structure import Structure
from femlite.spaces.matrixfree import Matrix, stored

_ROUNDING = 2e-13  # of a row's size: a product this small is zero


def row_sizes(matrix: Matrix) -> Array:
    """The sum of the magnitudes in each row."""
    entries = stored(matrix)
    return times(_magnitudes(entries), np.ones(entries.shape[1]))


def _magnitudes(matrix: csr_array) -> csr_array:
    """For products only, since it shares its indices. scipy's abs would sort and copy them."""
    if not issparse(matrix):
        return abs(matrix)
    return with_data(matrix, np.abs(matrix.data))


def sizes_along(matrix: Matrix, structure: Structure, component: int) -> Array:
    """Row sizes in the columns of one component, whose units may differ from the others' by any factor."""
    if len(structure.space.bases) == 1:
        return row_sizes(matrix)
    owners = np.searchsorted(structure.space.offsets, structure.unknowns, side="right") - 1
    sizes = times(_magnitudes(stored(matrix)), (owners == component).astype(float))
    # In a block that couples two components, a whole row can be rounding.
    largest = np.zeros(len(structure.space.bases))
    np.maximum.at(largest, owners, sizes)
    return np.where(owners == component, sizes, largest[owners])


def resisted(matrix: Matrix, vector: Array, sizes: Array) -> Array:
    """The rows in which matrix·vector is more than rounding."""
    return np.abs(times(matrix, vector)) > _ROUNDING * np.abs(vector).max() * np.where(sizes > 0, sizes, sizes.max())


def free_constants(matrix: Matrix, structure: Structure) -> list[int]:
    """The components to which a constant can be added without changing matrix·u."""
    constants = enumerate(map(structure.constant, range(len(structure.space.bases))))
    return [i for i, z in constants if z.any() and not resisted(matrix, z, sizes_along(matrix, structure, i)).any()]


def refuse_free_motions(matrix: Matrix, structure: Structure) -> None:
    """Raise if a constant or a rigid motion, of the whole domain or of one piece, costs nothing.

    An iteration would not notice this when the right side happens to be in balance.
    """
    space = structure.space
    count, pieces = _pieces(stored(matrix))
    constants = [structure.constant(component) for component in range(len(space.bases))]
    if count == len(constants) == 1 and _plainly_resisted(matrix, constants[0]):
        return
    all_sizes = [sizes_along(matrix, structure, component) for component in range(len(constants))]
    for component, (constant, sizes) in enumerate(zip(constants, all_sizes, strict=True)):
        rows = resisted(matrix, constant, sizes)
        if constant.any() and not rows.any():
            raise SingularError(_free_constant_message(structure, component))
        if count > 1:
            loose = (np.bincount(pieces, rows, count) == 0) & (np.bincount(pieces, constant != 0, count) > 0)
            piece = loose[pieces] * constant
            if piece.any() and not resisted(matrix, piece, sizes).any():
                raise SingularError(
                    f"The system is singular: a piece of the mesh{_place(structure, np.flatnonzero(piece)[0])} "
                    "floats. It is not joined to the rest, or its coefficient is zero, and no condition holds it. "
                    "Give it a Dirichlet or Robin condition, or join the mesh's pieces."
                )
    if space.mesh.dim == 2 and len(space.bases) > 1 and space.bases[0] is space.bases[1]:
        sizes = all_sizes[0] + all_sizes[1]
        motions = np.column_stack([constants[0], constants[1], structure.rotation(0)])
        for piece in range(count if count <= 16 else 0):
            own = motions * (pieces == piece)[:, None]
            forces = (
                np.column_stack([times(matrix, motion) for motion in own.T]) / np.where(sizes > 0, sizes, 1)[:, None]
            )
            motion = own @ np.linalg.eigh((forces.conj().T @ forces).real)[1][:, 0]
            if np.abs(motion).max() > 1e-6 and not resisted(matrix, motion, 100 * sizes).any():
                raise SingularError(
                    "The system is singular: the body, or a piece of it, can still turn or move as a rigid whole. "
                    "Hold it with Dirichlet conditions at two points or along an edge."
                )


def _plainly_resisted(matrix: Matrix, vector: Array) -> bool:
    """Whether the largest entry of matrix·vector is more than rounding, which saves sizing all the rows."""
    if not isinstance(matrix, csr_array):
        return False
    image = times(matrix, vector)
    row = np.abs(image).argmax()
    size = np.abs(matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]).sum()
    return bool(abs(image[row]) > _ROUNDING * np.abs(vector).max() * size)


def _pieces(entries: csr_array) -> tuple[int, Array]:
    """The number of sets of rows that are coupled to each other, and the set of each row."""
    if not issparse(entries):
        return entries.pieces()
    graph = entries if entries.dtype.kind == "f" else _magnitudes(entries)
    if len(breadth_first_order(graph, 0, return_predecessors=False)) == graph.shape[0]:  # the quick and usual answer
        return 1, np.zeros(graph.shape[0], np.int32)
    return connected_components(graph, connection="strong")


def unexplained(error: SingularError) -> SingularError:
    """The error of a solver, with the causes that the checks above cannot see."""
    return SingularError(
        f"{error} Likely causes: a missing boundary condition, a coefficient that is zero or a term left out on "
        "part of the mesh, a frequency at resonance, or an unstable pair of spaces in a mixed problem."
    )


def _free_constant_message(structure: Structure, component: int) -> str:
    if len(structure.space.bases) == 1:
        return (
            "The system is singular: no condition fixes the constant, so u + c solves it whenever u does. Add a "
            "Dirichlet or Robin condition, or pass nullspace='constant' for the solution of zero mean."
        )
    return (
        f"The system is singular: no condition fixes the constant in component {component}. For a displacement or "
        "velocity that is a rigid motion: add a Dirichlet condition. For a pressure, pass nullspace='constant'."
    )


def _place(structure: Structure, row: int) -> str:
    space, unknown = structure.space, structure.unknowns[row]
    component = int(np.searchsorted(space.offsets, unknown, side="right")) - 1
    try:
        return f" at {format_point(space.bases[component].nodes[unknown - space.offsets[component]])}"
    except SpaceError:
        return ""
