"""A residual form and its conditions, as the vectors and inverses that Newton's method works on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from femlite.assembly.conditions import Conditions, DirichletBC, SlipBC, condition_list, flux_terms
from femlite.assembly.constraints import Constraints
from femlite.assembly.local import is_restated, local_conditions, local_form, local_values, localized
from femlite.assembly.recent import Template, recalling
from femlite.errors import FormError, InputError, InputTypeError, SpaceError
from femlite.forms import Form
from femlite.forms.form import require_form
from femlite.forms.graph.evaluation import Watch
from femlite.forms.hidden import require_unshared
from femlite.forms.transformations import linearised
from femlite.problems.linear import LinearSystem, Nullspace, assembler_for, require_solver
from femlite.problems.nullspace import FreeConstants
from femlite.problems.singular import refuse_free_motions
from femlite.problems.unknowns import Unknowns, fields_of
from femlite.solvers.automatic import Automatic
from femlite.solvers.base import LinearSolver
from femlite.solvers.nonlinear.newton import Inverse, Newton
from femlite.spaces import Function, FunctionSpace
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix, stored


class _Forms:
    """The residual and the Jacobian, with the `natural` conditions, ready to be assembled in u or in its `twin`."""

    def __init__(self, F: Form, natural: Sequence[Form], J: Form | None, u: Function, solver: LinearSolver) -> None:
        J = sum((linearised(term, u) for term in natural), linearised(F, u) if J is None else J)
        if not J.integrals:
            raise FormError(f"{F} does not depend on the Function {u} that is solved for. Write the form with it.")
        if u.values.dtype.kind == "c":
            J.require_complex_linear()
        whole, unknown = sum(natural, F), u
        if is_restated(u.space):
            whole, unknown, _ = localized(whole, u, ())
            J = local_form(J, {u: unknown})
        self.twin = None if unknown is u else unknown
        self.residual, self.jacobian = assembler_for(solver, whole), assembler_for(solver, J)
        self.data = {leaf.source for summand in J.summands for leaf in summand.integrand.leaves}
        self.last: tuple[LinearSystem, Matrix, Watch, LinearSolver] | None = None


class NonlinearSystem:
    """Pᵀ F(u) = 0 with u = P·free + g. It evaluates in `u`, and so overwrites it.

    The residual has Pᵀ F(u) at the free unknowns, and at the others how far u misses its conditions. So a start
    need not meet them: the first step spreads the boundary data smoothly, where setting them would distort the cells
    along the boundary.
    """

    def __init__(
        self,
        F: Form,
        u: Function,
        bcs: Conditions,
        solver: LinearSolver | None,
        J: Form | None = None,
        forms: _Forms | None = None,
    ) -> None:
        self._solver = require_solver(solver)
        if any(u in bc.terminals for bc in condition_list(bcs) if isinstance(bc, DirichletBC | SlipBC)):
            raise FormError(
                f"The value of a DirichletBC or SlipBC holds the unknown {u}. For its present values, use {u}.copy()."
            )
        self._forms = forms = forms or _Forms(F, flux_terms(bcs, u, u.space), J, u, self._solver)
        self._given, self._u = u, u
        if forms.twin is not None:
            self._u, bcs = forms.twin, local_conditions(bcs, u.space)
            self._u.values = local_values(u)
        self._constraints = Constraints(self._u.space, bcs, F, u)
        self._lifting, self._fields = self._constraints.lifting(), fields_of(self._u.space)
        self._residual, self._jacobian, self._watch = forms.residual, forms.jacobian, Watch(forms.data)
        self._weight: Array | None = None  # turns a miss of the conditions into the units of the equations
        self._system: LinearSystem | None = None
        self._free: FreeConstants | None = None
        self._unchecked = False

    def solve_again(self, **options: Any) -> Array:
        """As `solve`, with the automatic solver going on from the Jacobian that the last call on these forms left."""
        last, self._forms.last = self._forms.last, None
        if last is not None and last[0].constraints.is_like(self._constraints):
            self._system, self._matrix, self._watch, self._solver = last
            self._unchecked = True
        del last
        values = self.solve(**options)
        if self._system is not None:
            self._forms.last = self._system, self._matrix, self._watch, self._solver
        return values

    def solve(self, nullspace: Nullspace = None, **options: Any) -> Array:
        """The solution's values, from the present ones. `options` are Newton's."""
        constraints, start = self._constraints, self._u.values.copy()
        if self._miss(start).any():
            self._slope()
        if isinstance(nullspace, FunctionSpace) and self._u is not self._given:
            nullspace = nullspace.local()
        if isinstance(nullspace, str) and nullspace == "rigid":
            self._move_to(np.zeros_like(start))  # the tangent of a stressed body resists rotations
        if nullspace is not None:
            self._free = FreeConstants(constraints.reduce(self._slope()), constraints, nullspace)
            free = start[constraints.free]
            start += constraints.expand(self._free.centred(free) - free)
        values = self._newton(**options).solve(start).x
        if self._free is not None:
            imbalance = self._free.imbalance(-self._equations(values))
            self._free.check_balance(imbalance, constraints.reduce(self._slope()), values[constraints.free])
        return self._as_given(values)

    def residual(self, x: Array) -> Array:
        equations = self._equations(x)
        if self._free is not None:
            equations = equations - self._free.imbalance(equations) @ self._free.means
        miss = self._miss(x)
        residual = (miss if self._weight is None else self._weight * miss).astype(x.dtype, copy=False)
        residual[self._constraints.free] = equations
        return residual

    def linearise(self, x: Array) -> Inverse:
        self._move_to(x)
        matrix = self._slope()
        if self._unchecked and self._system is None:  # inherited factors would let a free constant pass
            constraints, self._unchecked = self._constraints, False
            if isinstance(self._solver, Automatic) and self._solver.last_inverse:
                refuse_free_motions(constraints.reduce(matrix), Unknowns(constraints.space, constraints.free))
        self._system = self._system or LinearSystem(matrix, self._constraints, self._solver, self._free)
        system, free = self._system, self._constraints.free

        def inverse(residual: Array, accuracy: float) -> Array:
            if isinstance(self._solver, Automatic):
                self._solver.rtol = accuracy
            load, miss = np.zeros(len(x), residual.dtype), residual / self._weight
            load[free], miss[free] = residual[free], 0
            return system.solve(load, miss)

        return inverse

    def _newton(self, **options: Any) -> Newton:
        return Newton(self.residual, self.linearise, fields=self._fields, equations=self._fields, **options)

    def _slope(self) -> Matrix:
        """The Jacobian at the present values. One that has not changed keeps its factors."""
        if self._watch.changed():
            self._system, self._matrix = None, self._jacobian.assemble()
            self._watch.remember()
        if self._weight is None:
            sizes = self._fields.magnitude(stored(self._matrix).diagonal())
            self._weight = self._fields.filled(np.where(sizes > 0, sizes, 1), self._u.space.dim)
        return self._matrix

    def _move_to(self, x: Array) -> None:
        """The user's own Function follows, for a monitor or a Python function may read it."""
        self._u.values = x
        if self._u is not self._given:
            self._given.values = self._as_given(x)

    def _as_given(self, x: Array) -> Array:
        return x if self._u is self._given else self._given.space.from_local(x)

    def _miss(self, x: Array) -> Array:
        miss = x - self._constraints.expand(x[self._constraints.free]) - self._lifting
        return np.where(np.abs(miss) > 1e-15 * np.abs(x), miss, 0)

    def _equations(self, x: Array) -> Array:
        self._move_to(x)
        vector = self._constraints.restrict(self._residual.assemble())
        if np.result_type(vector, self._lifting) != x.dtype and x.dtype.kind != "c":
            raise InputTypeError(self._complex_data())
        return vector

    def _complex_data(self) -> str:
        return (
            f"The problem has complex data, but its unknown {self._u} is real. Make it with Function(V, dtype=complex)."
        )


def solve_nonlinear(
    F: Form,
    u: Function | None,
    bcs: Conditions,
    solver: LinearSolver | None,
    nullspace: Nullspace,
    make_system: Callable[..., NonlinearSystem] = NonlinearSystem,
    J: Form | None = None,
    **options: Any,
) -> Function:
    """Solve F(u) = 0 into `u`, which keeps its values if that fails."""
    if u is None:
        raise InputTypeError(
            f"{F} has no TrialFunction. For a nonlinear problem, name the unknown: solve(F == 0, u, bcs). "
            "For a linear one, write it with u = TrialFunction(V)."
        )
    if u.space != F.test_space:
        raise SpaceError(f"The unknown is in {u.space}, but the test function is in {F.test_space}. Use one space.")
    if J is not None and not (require_form(J, "J=").rank == 2 and J.trial_space == J.test_space == u.space):
        raise FormError(f"J= takes a bilinear form on the space of the unknown, not {J}.")
    if not callable(options.get("monitor", print)):
        raise InputTypeError("monitor= takes a function of the residual norm, such as print or a list's append.")
    values = u.values.copy()

    def afresh(natural: Sequence[Form]) -> Array:
        u.values[:] = values
        forms = _Forms(F, natural, J, u, require_solver(solver))
        return NonlinearSystem(F, u, bcs, solver, J, forms).solve(nullspace, **options)

    def again(seen: Template) -> Array:
        F_seen, *others = seen.forms
        J_seen = None if J is None else others.pop()
        forms = seen.kept(_Forms, F_seen, others, J_seen, seen.data[0], require_solver(solver))
        system = NonlinearSystem(F, u, bcs, solver, J, forms)
        if solver is None and nullspace is None:
            return system.solve_again(**options)
        return system.solve(nullspace, **options)

    try:
        # A monitor must not hear a failed try twice.
        if make_system is not NonlinearSystem or "monitor" in options or require_solver(solver).distributed:
            values = make_system(F, u, bcs, solver, J).solve(nullspace, **options)
        else:
            natural = flux_terms(bcs, u, u.space)
            given = [F, *natural, *([] if J is None else [J])]
            require_unshared(
                frozenset().union(*(form.terminals for form in given[J is not None : 1 + len(natural)])), u
            )
            values = recalling(given, ("Newton", J is None), partial(afresh, natural), again, u)
    except InputError as error:
        if "NaN" not in str(error):
            raise
        raise InputError(f"{error}\nNewton's method starts from the values in {u}: try another start.") from None
    finally:
        u.values[:] = values
    return u
