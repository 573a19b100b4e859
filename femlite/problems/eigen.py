"""Eigenvalue problems, from forms to functions."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from femlite.assembly import assemble
from femlite.assembly.conditions import Conditions, flux_terms
from femlite.assembly.constraints import Constraints
from femlite.assembly.local import local_conditions, local_form
from femlite.errors import ConvergenceError, FormError, InputError, InputTypeError, SolverError
from femlite.forms import Constant, Form, TrialFunction, lhs, rhs
from femlite.forms.form import require_form
from femlite.problems.nullspace import FreeConstants
from femlite.problems.singular import free_constants
from femlite.problems.unknowns import Unknowns
from femlite.solvers.base import LARGEST_DENSE, is_hermitian, probe, row_sizes
from femlite.solvers.iterative.krylov import conjugate_gradients
from femlite.spaces import Function
from femlite.support.arrays import Array, number_array, whole_number
from femlite.support.limits import check_size
from femlite.support.matrixfree import Matrix, MatrixFree, stored
from femlite.support.threads import serial_blas

_STORED = 700  # an operator with no more unknowns is quicker as a matrix
_NO_MASS = 1e-26  # of a neighbour's: what is left of a basis function that is zero but for rounding


def eigensolve(
    a: Form, m: Form, bcs: Conditions = (), k: int = 6, target: complex | None = None, *, zeros: bool | None = None
) -> tuple[Array, list[Function]]:
    """The `k` values λ nearest to `target` with a(u, v) = λ m(u, v) for all v, by real part, and their functions.

    Without a target they are the lowest if both forms are Hermitian and m is positive, and else those nearest to 0.
    `zeros=False` leaves out every copy of λ = 0, and takes the others nearest to the target or to 0. That is the
    default where m acts on edge or face elements. The conditions must be homogeneous.

    >>> from femlite import DirichletBC, FunctionSpace, IntervalMesh, TestFunction, dx, pi
    >>> V = FunctionSpace(IntervalMesh(20, 0, pi), "P", 3)
    >>> u, v = TrialFunction(V), TestFunction(V)
    >>> eigensolve(u.dx(0) * v.dx(0) * dx, u * v * dx, DirichletBC(V, 0), k=3)[0].round(5)
    array([1., 4., 9.])
    >>> eigensolve(u.dx(0) * v.dx(0) * dx, u * v * dx, DirichletBC(V, 0), k=2, target=20)[0].round(2)
    array([16., 25.])
    """
    k = whole_number(k, "The number of eigenvalues k", 1)
    check_size("eigenvalues", k, "The number of eigenvalues k")
    target = None if target is None else _finite_number(target)
    if not (zeros is None or isinstance(zeros, bool | np.bool_)):
        raise InputTypeError(f"zeros= takes True or False, not {zeros!r}.")
    if (space := require_form(a, "eigensolve").trial_space) is not None and space.is_transformed:
        forms = local_form(a), local_form(require_form(m, "eigensolve(a, m)"))
        values, twins = eigensolve(*forms, local_conditions(bcs, space), k, target, zeros=zeros)
        return values, [Function(space, space.from_local(twin.values)) for twin in twins]
    stiffness, mass, constraints, positive = _reduced_matrices(a, m, bcs)
    unknowns = Unknowns(constraints.space, constraints.free)
    mass = _without_rounding(mass, unknowns) if positive else mass
    zeros = not _weighs_edges_or_faces(mass, unknowns) if zeros is None else zeros
    # A pressure's constant is seen by neither form. One of its unknowns is pinned, and its mean taken off afterwards.
    unseen = set(free_constants(stiffness, unknowns)) & set(free_constants(mass, unknowns))
    if unseen:
        both = stiffness + row_sizes(stiffness).max() / row_sizes(mass).max() * mass
        free = FreeConstants(both, constraints, "constant")
        keep = eye_array(len(constraints.free), format="csr")[free.kept]
        stiffness, mass = (keep @ matrix @ keep.T.tocsr() for matrix in (stiffness, mass))
        unknowns = unknowns.take(free.kept)
    with serial_blas(stiffness.shape[0]):
        hints = unknowns.hints(repeated=True)
        if target is None and zeros and positive and is_hermitian(stiffness):
            from femlite.solvers.eigen.lowest import Eigenproblem

            values, vectors = Eigenproblem(stiffness, mass, hints).lowest(k)
        else:
            from femlite.solvers.eigen.nearest import Pencil

            values, vectors = Pencil(_entries(stiffness), _entries(mass), hints, positive).nearest(
                k, target or 0, zeros
            )
    modes = (free.centred(keep.T @ vector) if unseen else vector for vector in vectors.T)
    functions = [Function(constraints.space, _upright(constraints.expand(mode))) for mode in modes]
    return values, functions


def _finite_number(target: object) -> complex:
    number = number_array(target.value if isinstance(target, Constant) else target, "The target")
    if number.shape or isinstance(target, bool) or not np.isfinite(number):
        raise InputError(f"The target must be one finite number, real or complex, not {target!r}.")
    return complex(number)


def _weighs_edges_or_faces(mass: Matrix, unknowns: Unknowns) -> bool:
    """Whether M acts on a basis of vectors. Its gradients or curls are a kernel that grows with the mesh."""
    fields = unknowns.space.fields
    return any(fields[owner].basis.value_shape for owner in np.unique(unknowns.owners[row_sizes(mass) > 0]))


def _reduced_matrices(a: Form, m: Form, bcs: Conditions) -> tuple[Matrix, Matrix, Constraints, bool]:
    """A and M on the free unknowns, and whether M is Hermitian and semidefinite, if need be with both signs changed."""
    space = require_form(a, "eigensolve").trial_space
    for form in (a, require_form(m, "eigensolve(a, m)")):
        if form.rank != 2:
            raise FormError(f"Each term of an eigenproblem needs a TrialFunction and a TestFunction, unlike {form}.")
        if not space == form.trial_space == form.test_space:
            raise FormError(f"{a} and {m} have trial or test functions of different spaces. Take them all from one.")
    assert space is not None
    terms, constraints = flux_terms(bcs, TrialFunction(space), space), Constraints(space, bcs, a)
    if np.abs(constraints.lifting()).any() or any(assemble(rhs(term)).any() for term in terms):
        raise InputError(
            "An eigenproblem takes only homogeneous conditions, such as DirichletBC(V, 0) and RobinBC(V, gamma, 0), "
            "but one of these has data that are not zero."
        )
    if not len(constraints.free):
        raise InputError("The conditions hold every unknown, so there are no eigenvalues. Use a finer space.")
    a = sum((lhs(term) for term in terms if term.trial_space), a)
    matrices = [constraints.reduce(assemble(form)) for form in (a, m)]
    if any(matrix.dtype.kind == "c" for matrix in matrices):
        for form in (a, m):
            form.require_complex_linear()
    stiffness, mass = matrices
    if not stored(mass).data.any():
        raise FormError(f"The second form of an eigenproblem is one like u*v*dx, but {m} is zero.")
    weights = stored(mass).diagonal().real
    if weights.max() <= 0:
        stiffness, mass, weights = -stiffness, -mass, -weights
    positive = bool(weights.any()) and is_hermitian(mass) and _is_semidefinite(mass, weights)
    return _storable(stiffness, weights), _storable(mass, weights), constraints, positive


def _without_rounding(mass: Matrix, unknowns: Unknowns) -> Matrix:
    """M without the rows that are mere rounding, as those of inner nodes in u*v*ds. They would add huge eigenvalues."""
    weights = stored(mass).diagonal().real
    if isinstance(mass, MatrixFree) or weights[weights > 0].min() > _NO_MASS * weights.max():
        return mass
    owners, entries = unknowns.owners, mass.tocoo()
    # A light cell beside a heavy one has no entry far above its diagonal.
    alike = (owners[entries.row] == owners[entries.col]) & (np.abs(entries.data) > 1e8 * weights[entries.row])
    kept = np.ones(len(weights))
    kept[entries.row[alike & (weights[entries.row] < _NO_MASS * weights[entries.col])]] = 0
    return csr_array(diags_array(kept) @ mass @ diags_array(kept))


def _is_semidefinite(mass: Matrix, weights: Array) -> bool:
    """Whether some steps of CG meet no direction of negative curvature."""
    if weights.min() < 0 or row_sizes(mass)[weights == 0].any():
        return False
    weights, steps = np.where(weights > 0, weights, weights.max()), 40
    try:
        padded = mass + diags_array(1e-9 * weights, format="csr")
        conjugate_gradients(padded, np.sqrt(weights) * probe(len(weights)), None, lambda r: r / weights, 1e-4, steps)
    except ConvergenceError as error:
        return len(error.residuals) > steps
    return True


def _storable(matrix: Matrix, weights: Array) -> Matrix:
    """An operator as a matrix, if it is small or if constraints would defeat CG."""
    return _entries(matrix) if len(weights) <= (_STORED if weights.all() else LARGEST_DENSE) else matrix


def _entries(matrix: Matrix) -> csr_array:
    if not isinstance(matrix, MatrixFree):
        return matrix
    if matrix.shape[0] > LARGEST_DENSE:
        raise SolverError(
            f"On a spectral space of over {LARGEST_DENSE} unknowns, eigensolve finds only the lowest values of "
            f"Hermitian forms. This one has {matrix.shape[0]}. Lower the degree, or use 'BSpline' or 'P'."
        )
    dense = matrix.toarray()
    dense[np.abs(dense) < 1e-15 * np.minimum.outer(*(np.abs(dense).max(axis=axis) for axis in (1, 0)))] = 0
    return csr_array(dense)


def _upright(values: Array) -> Array:
    """The vector turned so that the first of its largest entries is positive."""
    sizes = np.abs(values)
    peak = values[np.argmax(sizes > 0.99 * sizes.max())]
    return values * (abs(peak) / peak)
