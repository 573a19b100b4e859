"""The equations that are left when space is discretised, and all that a scheme can ask of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.sparse import csr_array

from femlite.errors import InputError, SingularError, SolverError
from femlite.solvers.base import probe
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix
from femlite.timestepping.equations.clock import Clock
from femlite.timestepping.equations.matrices import combine, diagonal_of, empty_lines

if TYPE_CHECKING:
    from femlite.assembly.constraints import Constraints
    from femlite.forms import Form
    from femlite.forms.terminal import Terminal
    from femlite.solvers.accuracy import Fields
    from femlite.timestepping.equations.balance import Balance
    from femlite.timestepping.equations.sampling import ChainRuleCheck, DataUnderDt
    from femlite.timestepping.schemes.base import Scheme

Solve: TypeAlias = Callable[[Array, Array | None, Array | None], Array]
"""(load, lifting, guess) → all the unknowns, as `LinearSystem.solve`."""

Derivatives: TypeAlias = Sequence[Array | None]
"""u, u′ and perhaps u″. None stands for zero."""

T = TypeVar("T")

_KEPT = 4  # factorisations: the usual step's outlives a scheme's start and a shortened step


class Span(NamedTuple):
    """One step. `length` is free of the rounding in end − start, so equal steps have equal matrices."""

    start: float
    end: float
    length: float

    def at(self, fraction: float) -> float:
        return self.end if fraction == 1 else self.start + fraction * self.length


class Level(NamedTuple):
    """A known solution, and its share in what a step starts from."""

    time: float
    u: Array
    weight: float = 1.0


class Unconstrained:
    """What stands for Constraints where every unknown is free."""

    terminals: frozenset[Terminal] = frozenset()
    is_complex = False

    def __init__(self, size: int) -> None:
        self.free = np.arange(size)
        self.expand = self.restrict = self.reduce = lambda item: item


class ODE(ABC):
    """F(t, u, u′, u″) = Σ_k L_k(t) u⁽ᵏ⁾ − b(t) + N(t, u, u′, u″) = 0 on u = P·free + g(t).

    Vectors and matrices cover all the unknowns. What a method returns may be cached, and must not be written to.
    """

    order: int  # of the highest time derivative
    size: int
    clock: Clock
    start: float  # the first time
    constraints: Constraints | Unconstrained
    nonlinear_in: frozenset[int] = frozenset()  # the derivatives that N holds
    fields: Fields  # the components, whose scales may differ
    free_fields: Fields  # the same on the free unknowns
    unrelated = False  # whether each unknown may have units of its own
    balance: Balance | None = None  # the same equations, if a scheme must difference more than u to conserve them
    data: DataUnderDt | None = None
    form: Form | None = None
    terminals: frozenset[Terminal] = frozenset()  # of the form and the conditions
    lifted = False  # whether a field lies so far from zero that steps must solve for increments to keep its digits
    hasty = False  # whether a step that fails is tried again shorter, so that it should fail soon
    dtype: np.dtype = np.dtype(float)
    algebraic: Array | None = None  # marks the equations without the highest derivative, if there are any
    passive: Array | None = None  # marks the unknowns whose highest derivative appears nowhere, likewise
    inward: Callable[[Array], Array] = staticmethod(np.asarray)  # from the user's order of the unknowns to this one
    outward: Callable[[Array], Array] = staticmethod(np.asarray)
    distributed = False  # whether the matrices are spread over MPI ranks
    revision = 0  # counts the changes that the user may have made to the data

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Sequence[object], Any]] = {}
        self._mass_seen: Matrix | None = None

    @abstractmethod
    def matrix(self, k: int, t: float) -> Matrix | None:
        """L_k(t), the same object while its entries are."""

    @abstractmethod
    def load(self, t: float) -> Array | None:
        """b(t)."""

    @abstractmethod
    def timed(self, k: int) -> bool:
        """Whether ∂F/∂u⁽ᵏ⁾ changes in the course of a step."""

    @property
    def blocks(self) -> Sequence[slice]:
        return self.fields.spans

    @property
    def constant(self) -> bool:
        """Whether F is linear, with matrices that do not depend on time."""
        return not any(map(self.timed, range(self.order + 1)))

    @abstractmethod
    def prepare(self, matrix: Matrix, repeated: bool) -> Solve:
        """Factorise a matrix on the constrained unknowns. Every linear solve comes from here."""

    @abstractmethod
    def refresh(self) -> None:
        """Look for changes that the user has made to the data."""

    def lifting(self, t: float) -> Array | None:
        """g(t)."""
        return None

    @property
    def boundary_moves(self) -> bool:
        return False

    def affine_in(self, weights: Sequence[complex]) -> bool:
        """Whether F is affine in the derivatives that have a weight."""
        return True

    def residual(self, t: float, y: Derivatives) -> Array:
        """F."""
        return -self._deficit(t, y)

    def jacobian(self, k: int, t: float, y: Derivatives) -> Matrix | None:
        """∂F/∂u⁽ᵏ⁾."""
        return self.matrix(k, t)

    def conjugate_jacobian(self, k: int, t: float, y: Derivatives) -> Matrix | None:
        """∂F/∂conj(u⁽ᵏ⁾)."""
        return None

    def equations(self, residual: Array) -> Array:
        """The part of a residual that a solve can remove."""
        return self.constraints.restrict(residual)

    def conclude(self, t: float, u: Array) -> Array:
        """The solution to report at the end of a step."""
        return u

    def _deficit(self, t: float, y: Derivatives) -> Array:
        total = self.load(t)
        for k, vector in enumerate(y):
            if vector is not None and (matrix := self.matrix(k, t)) is not None:
                product = matrix @ vector if k else self._stiffness_times(t, matrix, vector)
                total = -product if total is None else total - product
        return np.zeros(self.size) if total is None else total

    def _stiffness_times(self, t: float, matrix: Matrix, u: Array) -> Array:
        return matrix @ u

    def is_lifted(self, u: Array) -> bool:
        return False

    def solve(
        self,
        t: float,
        weights: tuple[float, ...],
        offsets: Derivatives,
        lifting: Array | None,
        guess: Array | None = None,
        extra: Array | None = None,
    ) -> Array:
        """The z = P·free + lifting with F + extra = 0, where u⁽ᵏ⁾ = offsets[k] + weights[k]·z."""
        if self.nonlinear_in and not self.affine_in(weights):
            return self._newton(t, weights, offsets, lifting, guess, extra)
        if self.lifted and guess is not None:
            z = self.impose(guess, lifting)
            y = [combine((1, weight), (offset, z)) for offset, weight in zip(offsets, weights, strict=True)]
            return z + self.solve(t, weights, y, None, None, extra)
        load = self._deficit(t, offsets)
        return self.linearised(t, weights, offsets)(load if extra is None else load - extra, lifting, guess)

    def linearised(self, t: float, weights: tuple[complex, ...], y: Derivatives) -> Solve:
        """Solves with Σ weights[k]·∂F/∂u⁽ᵏ⁾, which is factorised again only if one of its matrices is new."""
        matrices = [self.jacobian(k, t, y) if weight else None for k, weight in enumerate(weights)]
        return self.keep(weights, matrices, lambda: self.factorise(weights, matrices))

    def keep(self, key: Hashable, sources: Sequence[object], make: Callable[[], T]) -> T:
        """What `make` gave under this key, if that was recent and from these very `sources`."""
        entry = self._kept.pop(key, None)
        if entry is not None:
            for old, new in zip(entry[0], sources, strict=True):
                if old is not new:
                    entry = None
                    break
        if entry is None:
            while len(self._kept) >= _KEPT:
                del self._kept[next(iter(self._kept))]
            entry = sources, make()
        self._kept[key] = entry
        return entry[1]

    def forget(self) -> None:
        """Drop what is kept, which an interrupt may have left half changed."""
        self._kept.clear()

    def factorise(self, weights: tuple[complex, ...], matrices: Sequence[Matrix | None]) -> Solve:
        """Solves with Σ weights[k]·matrices[k]."""
        matrix = combine(weights, matrices)
        if (inverse := self.reciprocal(matrix)) is not None:
            return lambda load, lifting, guess: inverse * load if lifting is None else inverse * load + lifting
        repeated = not any(weight and self.timed(k) for k, weight in enumerate(weights))
        try:
            return self.prepare(matrix, repeated)
        except SingularError as error:
            if any(weights[:-1]):
                raise
            raise singular_mass() from error

    def reciprocal(self, matrix: Matrix) -> Array | None:
        """1/diagonal at the free unknowns and 0 at the others, if solving with the matrix is no more than that."""
        diagonal = diagonal_of(matrix) if self._untied else None
        if diagonal is None or not diagonal[self.constraints.free].all():
            return None
        return self.constraints.expand(1 / diagonal[self.constraints.free])

    @cached_property
    def _untied(self) -> bool:
        free = self.constraints.free
        return not self.constraints.expand(1 + probe(len(free)))[self.dependent].any()

    @cached_property
    def dependent(self) -> Array:
        """The unknowns that are not free."""
        return np.delete(np.arange(self.size), self.constraints.free)

    def _newton(
        self,
        t: float,
        weights: tuple[float, ...],
        offsets: Derivatives,
        lifting: Array | None,
        guess: Array | None,
        extra: Array | None,
    ) -> Array:
        from femlite.timestepping.equations.iteration import Stages

        def frozen(jacobians: Sequence[Matrix | None]) -> Callable[[Array], Array]:
            solve = self.keep(weights, jacobians, lambda: self.factorise(weights, jacobians))
            return lambda load: solve(load[0], None, None)[None]

        zero = np.zeros(self.size)
        starts = [(zero if offset is None else offset)[None] for offset in offsets]
        stage = Stages(self, [t], [np.array([[weight]]) for weight in weights], starts, 0.0 if extra is None else extra)
        return stage.solve(self.impose(zero if guess is None else guess, lifting)[None], frozen)[0]

    def rate(self, t: float, y: Derivatives, lifting: Array | None) -> Array:
        """The highest time derivative, given the lower ones."""
        return self.solve(t, (0,) * self.order + (1,), (*y, None), lifting)

    def impose(self, u: Array, lifting: Array | None) -> Array:
        """u with its free values kept, and the others set by the constraints."""
        if not len(self.dependent):
            return u
        return combine((1, 1), (self.constraints.expand(u.take(self.constraints.free)), lifting))

    def settle(self, t: float, y: Derivatives, k: int, lifting: Array | None) -> Array:
        """y[k] made to obey the constraints. Where it does not, the boundary values jump and Pᵀ M y[k] stays."""
        u = y[k]
        assert u is not None
        imposed = self.impose(u, lifting)
        if imposed is u:
            return u
        if self.algebraic is not None or np.array_equal(imposed[self.dependent], u[self.dependent]):
            return imposed
        if (self.fields.magnitude(imposed - u) <= 1e-13 * self.fields.magnitude(u)).all():
            return imposed
        if self.balance is not None:
            with suppress(SolverError):  # H may have no inverse
                return self.balance.step([Level(t, u)], t, 0.0, u) if self.balance.pure else imposed
            return imposed
        mass = self.jacobian(self.order, t, y)
        assert mass is not None
        try:
            return self.linearised(t, (0,) * self.order + (1,), y)(mass @ u, lifting, u)
        except SingularError:
            if not self.timed(self.order):
                raise
            return imposed  # the mass starts at zero

    def mass_pattern(self, t: float, y: Derivatives) -> Matrix | None:
        """A matrix whose empty rows and columns are those that the mass has all through the run."""
        return self.jacobian(self.order, t, y)

    def chain_rule_check(self, scheme: Scheme) -> ChainRuleCheck | None:
        """What watches the steps of a scheme that has to expand a Dt(H)."""
        return None

    def classify(self, t: float, y: Derivatives) -> None:
        """Find the algebraic part, such as a pressure and its constraint, from the initial state."""
        self.start = t
        self.find_algebraic_part(t, y)

    def find_algebraic_part(self, t: float, y: Derivatives) -> None:
        mass = self.mass_pattern(t, y)
        if mass is self._mass_seen and mass is not None:
            return
        rows, columns = empty_lines(csr_array((self.size, self.size)) if mass is None else mass)
        if rows.all() and not self.timed(self.order):
            raise InputError("The mass matrix is zero, so nothing changes in time. Check the factor of Dt(u).")
        found = rows[self.constraints.free].any() or columns[self.constraints.free].any()
        self.algebraic, self.passive, self._mass_seen = (rows, columns, mass) if found else (None, None, mass)


def singular_mass() -> SingularError:
    return SingularError(
        "The mass matrix is singular, so the equations do not give the highest time derivative. Use an implicit "
        "scheme, such as schemes.BackwardEuler() or schemes.RadauIIA(2)."
    )
