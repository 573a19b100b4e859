"""The ODE of a weak form. All assembly happens here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cached_property
from operator import methodcaller
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from femlite.assembly import Assembler
from femlite.assembly.conditions import Conditions, condition_list
from femlite.assembly.constraints import Constraints
from femlite.assembly.local import Exchange, localized
from femlite.errors import InputError, InputTypeError, SolverError
from femlite.forms import Form, TrialFunction
from femlite.forms.form import Equation
from femlite.forms.frozen import warn_of_frozen_times
from femlite.forms.graph.evaluation import Evaluator, Watch
from femlite.forms.graph.nodes import ONE, Node
from femlite.forms.graph.printing import node_text
from femlite.forms.offsets import on_constants
from femlite.forms.terminal import Terminal
from femlite.forms.transformations import linearised
from femlite.mesh.points import Points
from femlite.problems.linear import LinearSystem, Nullspace, assembler_for, require_solver
from femlite.problems.nullspace import FreeConstants
from femlite.problems.unknowns import fields_of
from femlite.solvers.accuracy import Fields
from femlite.solvers.base import LinearSolver, largest_entry
from femlite.spaces import Function, FunctionSpace
from femlite.spaces.function import ones_in
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix
from femlite.timestepping.equations.clock import Clock, Tracked
from femlite.timestepping.equations.matrices import combine, same_matrix
from femlite.timestepping.equations.ode import ODE, Derivatives, Solve
from femlite.timestepping.equations.sampling import ChainRuleCheck, DataUnderDt
from femlite.timestepping.equations.splitting import (
    Splitting,
    conjugates,
    mass_pattern,
    order_in_time,
    residual_form,
    switches,
    take_apart,
)
from femlite.timestepping.equations.storage import (
    is_tame,
    needs_differences,
    on_the_quantitys_rule,
    read_storage,
    refuse_hidden_rates,
    under_dt,
)

if TYPE_CHECKING:
    from femlite.timestepping.schemes.base import Scheme

_FAR = 1e4  # times its variation from zero, a field counts as lifted


class EvaluationError(SolverError, InputError):
    """The nonlinear terms have no value at a state that a step has tried."""


T = TypeVar("T")


class FormODE(ODE):
    """Each linear piece of the form is assembled when its own data change, and the nonlinear rest every time.

    Its own terms have the chain rule for Dt(H). Where that could lose any of H, schemes step the `balance` instead.
    `space`, `form`, `unknown` and all vectors are those of the twin of the user's space, which is numbered for speed.
    """

    data: DataUnderDt
    form: Form
    constraints: Constraints

    def __init__(
        self,
        problem: Form | Equation,
        u: Function,
        bcs: Conditions,
        solver: LinearSolver | None,
        nullspace: Nullspace,
        start: float | None,
    ) -> None:
        super().__init__()
        if (numbers := u.space.local_order()) is not None:
            self.inward, self.outward = (methodcaller("take", places) for places in (numbers, np.argsort(numbers)))
        if u.space.is_transformed:
            exchange = Exchange(u.space)
            self.inward, self.outward = exchange.inward, exchange.outward
        self.form, u, self.conditions = localized(residual_form(problem, u, bcs), u, condition_list(bcs))
        self.space, self.size, self.unknown = u.space, u.space.dim, u
        nullspace = nullspace.local() if isinstance(nullspace, FunctionSpace) else nullspace
        self._solver, self._nullspace, self.dtype = require_solver(solver), nullspace, u.values.dtype
        self.distributed = self._solver.distributed
        self._free: FreeConstants | None = None
        self._whole = self  # also in the parts, which are copies
        form, order = self.form, order_in_time(self.form, u)
        self.constraints = Constraints(u.space, self.conditions, form, u)
        self.terminals = form.terminals | self.constraints.terminals
        warn_of_frozen_times(self.terminals)
        self.clock = Clock(self.terminals, start)
        self._tracked: list[Tracked[Any]] = []
        self._marks = u.space.mesh.parts.revision
        self._lifting = self._track(lambda: _unless_zero(self.constraints.lifting()), self.constraints.terminals)
        quantities = under_dt(form)
        self.data = DataUnderDt(form, quantities, u, self.clock)
        self._delicate = [H for H in quantities if needs_differences(H, u, self.data.moving)]
        self._take(take_apart(form, u))
        if self._delicate and order == 1:
            from femlite.timestepping.equations.balance import Balance

            self._storage = read_storage(form, u, self.data.moving)
            stored, weighted, flux = self._storage[:3]
            parts = self._part(stored, holds_h=True), self._part(weighted, holds_h=True), self._part(flux)
            self.balance = Balance(self, *parts, self._storage.then, self._storage.steep(u))
        else:
            self._try_the_rest()

    @cached_property
    def fields(self) -> Fields:  # type: ignore[override]
        return fields_of(self.space)

    @cached_property
    def free_fields(self) -> Fields:  # type: ignore[override]
        return fields_of(self.space, self.constraints.free)

    def _part(self, form: Form | None, holds_h: bool = False) -> FormODE | None:
        """The ODE of some terms alone. It shares the clock, and is refreshed with this one."""
        if form is None:
            return None
        part, u, weighted = copy(self), self.unknown, form is self._storage.weighted
        pieces = take_apart(form, u, whole=weighted)
        if holds_h and pieces.rest is not None:
            pieces = pieces._replace(rest=on_the_quantitys_rule(pieces.rest))
        part._take(pieces)
        if not weighted:
            part._try_the_rest()
        return part

    def _take(self, pieces: Splitting) -> None:
        self.pieces, self.order, self.nonlinear_in = pieces, len(pieces.bilinear) - 1, frozenset()
        self._matrices = [None if part is None else self.track_matrix(part) for part in pieces.bilinear]
        self._loads = [(self._factor(factor), self._track_vector(part)) for factor, part in pieces.loads]
        self._on_ones: dict[int, Tracked[Array]] = {}  # the stiffness times the constant 1 in a field
        self._slopes: dict[int, Assembler] = {}
        self._turned_slopes: dict[int, Assembler] = {}  # in an imaginary direction, where that is no mere factor
        self._depends: dict[int, set[int]] = {}  # the derivatives on which each slope of the rest depends
        self._rest_data = Watch(())
        if pieces.rest is not None:
            self._set_up_rest(pieces.rest, self.unknown)

    def _set_up_rest(self, rest: Form, u: Function) -> None:
        stand_ins = self.pieces.stand_ins
        self._rest = assembler_for(self._solver, rest)
        self._rest_data = Watch(term for term in rest.terminals if not any(term is w for w in stand_ins))
        self.nonlinear_in = frozenset(k for k, w in enumerate(stand_ins) if w in rest.terminals)
        for k in self.nonlinear_in:
            slope = linearised(rest, stand_ins[k])
            sources = {leaf.source for summand in slope.summands for leaf in summand.integrand.leaves}
            self._slopes[k] = assembler_for(self._solver, slope)
            self._depends[k] = {j for j, w in enumerate(stand_ins) if w in sources}
            if any(switches(summand.integrand, stand_ins[k]) for summand in rest.summands):
                self._depends[k].add(k)
            if any(conjugates(summand.integrand, stand_ins[k]) for summand in rest.summands):
                self._turned_slopes[k] = assembler_for(
                    self._solver, linearised(rest, stand_ins[k], 1j * TrialFunction(u.space))
                )
                self._depends[k].add(k)

    def _try_the_rest(self) -> None:
        """This finds bad data, and Times that only a Python function reads."""
        if self.pieces.rest is not None:
            self.clock.evaluate(self.clock.start, self._rest.assemble)

    def chain_rule_check(self, scheme: Scheme) -> ChainRuleCheck | None:
        if self.balance is not None and scheme.conserves(self.balance):
            quantities = self._storage.expanded
            advice = "Take shorter steps, or make the form linear in that Dt with a further unknown."
        else:
            quantities = self._delicate
            refuse_hidden_rates(quantities, self.data.moving, f"by {scheme} on this problem")
            advice = "Take shorter steps, or use BackwardEuler(), CrankNicolson(), BDF2() or RadauIIA(2)"
            advice += " on a system of first order in time." if self.order == 2 else ", which difference it."
        quantities = [H for H in quantities if not is_tame(H, self.unknown)]
        return ChainRuleCheck(quantities, self.unknown, advice) if quantities else None

    def _track(
        self, compute: Callable[[], T], terminals: Iterable[Terminal], same: Callable[[T, T], bool] | None = None
    ) -> Tracked[T]:
        self._tracked.append(Tracked(compute, terminals, self.clock, same))
        return self._tracked[-1]

    def _track_vector(self, form: Form) -> Tracked[Array]:
        return self._track(assembler_for(self._solver, form).assemble, form.terminals)

    def track_matrix(self, form: Form) -> Tracked[Matrix]:
        """The matrix of a bilinear form at any time."""
        return self._track(assembler_for(self._solver, form).assemble, form.terminals, same_matrix)

    def _factor(self, node: Node) -> Tracked[complex] | None:
        if node is ONE:
            return None
        mesh = self.space.mesh
        anywhere = Points(mesh, mesh.geometry.limits[:, :1])

        def value() -> complex:
            number = np.asarray(Evaluator(anywhere)(node)).item()
            if not abs(number) < np.inf:
                raise InputError(f"{node_text(node).formula} is NaN or infinite. Guard it with conditional.")
            return number

        return self._track(value, {leaf.source for leaf in node.leaves})

    def refresh(self) -> None:
        marks = self.space.mesh.parts.revision  # a part may have been marked again
        for tracked in self._tracked:
            self.revision += tracked.refresh(marks != self._marks)
        self._marks = marks
        if self.nonlinear_in and self._rest_data.changed():
            self.revision += 1
            self._rest_data.remember()

    def matrix(self, k: int, t: float) -> Matrix | None:
        tracked = self._matrices[k]
        return None if tracked is None else tracked(t)

    def load(self, t: float) -> Array | None:
        total = None
        for factor, load in self._loads:
            term = load(t) if factor is None else factor(t) * load(t)
            total = term if total is None else total + term
        return total

    def lifting(self, t: float) -> Array | None:
        return self._lifting(t)

    @property
    def boundary_moves(self) -> bool:
        return self._lifting.timed

    def timed(self, k: int) -> bool:
        tracked = self._matrices[k]
        return k in self.nonlinear_in or (tracked is not None and tracked.timed)

    def prepare(self, matrix: Matrix, repeated: bool) -> Solve:
        return LinearSystem(matrix, self.constraints, self._solver, self._free, repeated).solve

    def affine_in(self, weights: Sequence[complex]) -> bool:
        sought = {k for k in self.nonlinear_in if weights[k]}
        return not sought or (sought == {self.order} and self.order not in self._depends[self.order])

    def jacobian(self, k: int, t: float, y: Derivatives) -> Matrix | None:
        if k not in self.nonlinear_in:
            return self.matrix(k, t)
        slope = self._wirtinger(k, t, y, -1j) if k in self._turned_slopes else self._assemble_at(self._slopes[k], t, y)
        return combine((1, 1), (self.matrix(k, t), slope))

    def linearisation(self, k: int) -> list[Form]:
        """The forms whose matrices add up to the last `jacobian(k, …)`."""
        forms = self.pieces.bilinear[k], self._slopes[k].form if k in self._slopes else None
        return [form for form in forms if form is not None]

    def conjugate_jacobian(self, k: int, t: float, y: Derivatives) -> Matrix | None:
        return self._wirtinger(k, t, y, 1j) if k in self._turned_slopes else None

    def _wirtinger(self, k: int, t: float, y: Derivatives, turn: complex) -> Matrix:
        slopes = [self._assemble_at(slopes[k], t, y) for slopes in (self._slopes, self._turned_slopes)]
        return combine((0.5, 0.5 * turn), slopes)

    def mass_pattern(self, t: float, y: Derivatives) -> Matrix | None:
        if not self.timed(self.order):
            return self.matrix(self.order, t)
        return None if self._mass_pattern is None else self._mass_pattern(t)

    @cached_property
    def _mass_pattern(self) -> Tracked[Matrix] | None:
        form = mass_pattern(self.form, self.unknown, self.order)
        return None if form is None else self.track_matrix(form)

    def classify(self, t: float, y: Derivatives) -> None:
        super().classify(t, y)
        if self._nullspace is not None:
            matrices = [matrix for k in range(self.order + 1) if (matrix := self.jacobian(k, t, y)) is not None]
            sizes = [largest_entry(matrix) or 1 for matrix in matrices]
            self._typical = self.constraints.reduce(combine([sizes[0] / size for size in sizes], matrices))
            self._free = FreeConstants(self._typical, self.constraints, self._nullspace)

    def equations(self, residual: Array) -> Array:
        reduced = self.constraints.restrict(residual)
        return reduced if self._free is None else reduced - self._free.imbalance(reduced) @ self._free.means

    def conclude(self, t: float, u: Array) -> Array:
        if self._free is None:
            return u
        free = u[self.constraints.free]
        imbalance = self._free.imbalance(self.constraints.restrict(self._deficit(t, (u,))))
        self._free.check_balance(imbalance, self._typical, free)
        return u + self.constraints.expand(self._free.centred(free) - free)

    def _deficit(self, t: float, y: Derivatives) -> Array:
        linear = super()._deficit(t, y)
        if self.pieces.rest is None:
            return linear
        total = linear - self._assemble_at(self._rest, t, y)
        if total.dtype.kind == "c" and self.dtype.kind != "c":
            raise complex_solution()
        return total

    def is_lifted(self, u: Array) -> bool:
        return self.pieces.bilinear[0] is not None and bool(self.fields.offsets(u, _FAR).any())

    def _stiffness_times(self, t: float, matrix: Matrix, u: Array) -> Array:
        """Its rows add up to zero only to rounding, which an offset makes a source. The form knows better."""
        if not self._whole.lifted or not (offsets := self.fields.offsets(u, 100)).any():
            return matrix @ u
        total, form = matrix @ (u - self.fields.constants(offsets, len(u))), self.pieces.bilinear[0]
        assert form is not None
        for field in np.flatnonzero(offsets).tolist():
            if field not in self._on_ones:
                assert form.test_space is not None
                constant = on_constants(form, np.eye(len(offsets))[field], ones_in(form.test_space))
                self._on_ones[field] = self._track_vector(constant)
            total = total + offsets[field] * self._on_ones[field](t)
        return total

    def _assemble_at(self, assembler: Assembler, t: float, y: Derivatives) -> Any:
        values = {k: vector for k, vector in enumerate(y) if vector is not None}
        if self.dtype.kind != "c" and any(map(np.iscomplexobj, values.values())):
            raise complex_solution()
        try:
            for k in self.nonlinear_in:
                self.pieces.stand_ins[k].values = values.get(k, 0)
            return self.clock.evaluate(t, assembler.assemble)[0]
        except InputError as error:  # the form did assemble at the start, so the solution is the likely cause
            raise EvaluationError(f"The nonlinear terms cannot be evaluated: {error}") from error


def complex_solution() -> InputTypeError:
    return InputTypeError(
        "The problem is complex, but its unknown is a real Function. Make it with Function(V, values, dtype=complex)."
    )


def _unless_zero(vector: Array) -> Array | None:
    return vector if vector.any() else None
