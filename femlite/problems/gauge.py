"""Finding gradients that cost nothing, which make a curl-curl system singular."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from femlite.errors import SingularError
from femlite.problems.unknowns import Unknowns
from femlite.reference.element import Element, Map
from femlite.spaces.field import Field
from femlite.support.arrays import format_point

_ROUNDING = 4e-15  # of the terms that a force is the sum of


def refuse_free_gradients(matrix: csr_array, unknowns: Unknowns) -> None:
    """Raise if the gradient of some vertex's hat function meets no force in the equations of any field."""
    for field in unknowns.space.fields:
        if (element := field.basis.element) is None or element.mapping is not Map.COVARIANT:
            continue
        gradients, rows = _hat_gradients(field, element, unknowns), np.arange(len(unknowns.numbers))
        by_field = csr_array((np.ones(len(rows)), (unknowns.owners, rows)))
        forces, terms = by_field @ abs(matrix @ gradients), by_field @ abs(matrix) @ abs(gradients)
        free = (forces.toarray() <= _ROUNDING * terms.toarray()).all(axis=0) & (abs(gradients).sum(axis=0) > 0)
        if free.any():
            place = format_point(unknowns.space.mesh.topology.coordinates[:, free.argmax()])
            raise SingularError(
                f"The system is singular: near {place}, a gradient can be added to the {field.basis.family!r} field, "
                "since it has no curl. Give the form a term like c*dot(u, v)*dx there, with c small if it only fixes "
                "the gauge, or add a multiplier in 'P' for the divergence."
            )


def _hat_gradients(field: Field, element: Element, unknowns: Unknowns) -> csr_array:
    """(rows, vertices). The coefficients of a gradient do not depend on the shape of a cell."""
    topology, table, dim = unknowns.space.mesh.topology, np.asarray(field.basis.cell_unknowns()), element.cell.dim
    local = element.functionals().weights.sum(axis=2) @ np.column_stack([-np.ones(dim), np.eye(dim)])
    local[np.abs(local) < 1e-13] = 0
    numbers, places = np.unique(table, return_index=True)
    freedoms, cells = np.divmod(places[numbers >= 0], table.shape[1])
    rows = np.repeat(field.unknowns.start + numbers[numbers >= 0], dim + 1)
    entries = local[freedoms].ravel(), (rows, topology.cells[: dim + 1, cells].T.ravel())
    return csr_array(entries, shape=(unknowns.space.dim, topology.vertex_count))[unknowns.numbers]
