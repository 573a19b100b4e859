"""The matrix and the vector of a linear problem with its conditions, for a solver of the user's own."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from femlite.assembly import assemble
from femlite.assembly.conditions import Conditions
from femlite.assembly.constraints import Constraints
from femlite.assembly.local import local_conditions, local_form
from femlite.errors import FormError
from femlite.forms import Form
from femlite.forms.form import Equation, require_form
from femlite.problems.steady import linear_forms
from femlite.problems.unknowns import fields_of
from femlite.solvers.base import LARGEST_DENSE, compact, explicit
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix, MatrixFree, stored


def assemble_system(a: Form, L: Form | int, bcs: Conditions = ()) -> tuple[Matrix, Array]:
    """A and b such that A x = b gives the `values` of the solution of `a == L` under the conditions.

    A is symmetric or definite if `a` is. With u = P·free + g, let T x = P·x[free] and C = I − T. Then

        A = Tᴴ K T + Cᴴ D C,    b = Tᴴ (f − K g) + Cᴴ D g,

    where K and f come from the forms, and D is the diagonal of K, so that all rows keep their size. For wavelets,
    T is the projection onto the range of P that is orthogonal under D.

    >>> from femlite import DirichletBC, FunctionSpace, TestFunction, TrialFunction, UnitIntervalMesh, dx
    >>> V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    >>> u, v = TrialFunction(V), TestFunction(V)
    >>> A, b = assemble_system(u.dx(0) * v.dx(0) * dx, 0, DirichletBC(V, 1, "left"))
    >>> A.toarray(), b
    (array([[ 2.,  0.,  0.],
           [ 0.,  4., -2.],
           [ 0., -2.,  2.]]), array([2., 2., 0.]))
    """
    if require_form(a, "assemble_system(a, L, bcs)").trial_space is None:
        raise FormError(f"assemble_system(a, L, bcs) takes a form with a TrialFunction first, not {a}.")
    if not isinstance(L, int | float) or L != 0:
        require_form(L, "The L of assemble_system(a, L, bcs)")
    a, load = linear_forms(Equation(a, L if isinstance(L, Form) else None), bcs)
    assert a.trial_space is not None
    space = a.trial_space
    if transformed := space.is_transformed:
        a, load, bcs, space = local_form(a), local_form(load), local_conditions(bcs, space), space.local()
    constraints, matrix = Constraints(space, bcs, a), assemble(a)
    lifting, size = constraints.lifting(), space.dim
    vector = assemble(load) - matrix @ lifting
    if vector.dtype.kind == "c":
        a.require_complex_linear()
    if transformed:
        from femlite.problems.scaled import wavelet_system
    matrix, vector = (wavelet_system if transformed else _with_springs)(matrix, vector, lifting, constraints)
    if isinstance(matrix, MatrixFree) and size > LARGEST_DENSE:
        return matrix, vector
    matrix = csr_array(explicit(matrix))
    matrix.sum_duplicates()
    return compact(matrix) if matrix.nnz < 2**31 else matrix, vector


def _with_springs(matrix: Matrix, load: Array, lifting: Array, constraints: Constraints) -> tuple[Matrix, Array]:
    identity = eye_array(constraints.space.dim, format="csr")
    spread = csr_array(identity[:, constraints.free])
    misses = csr_array(identity - constraints.prolongation @ spread.T)  # C
    springs = csr_array(misses.conj().T @ diags_array(_row_weights(matrix, constraints)))
    matrix = spread @ constraints.reduce(matrix) @ csr_array(spread.T) + csr_array(springs @ misses)
    return matrix, spread @ constraints.restrict(load) + springs @ lifting


def _row_weights(matrix: Matrix, constraints: Constraints) -> Array:
    """The stiffness of each unknown, or where that is next to nothing the largest entry of its row."""
    entries = stored(matrix)
    from femlite.solvers.nonlinear.held import stiffness_of

    stiffness, largest = stiffness_of(entries, fields_of(constraints.space)), abs(entries).max(axis=1).toarray().ravel()
    return np.where(np.abs(stiffness) > 1e-14 * largest, stiffness, np.where(largest > 0, largest, 1))
