"""Problems that fix their solution only up to a constant or a rigid motion."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import eye_array, issparse

from femlite.assembly import assemble
from femlite.assembly.constraints import Constraints
from femlite.errors import InputError, SingularError, warn
from femlite.forms import TestFunction
from femlite.problems.singular import free_constants, resisted
from femlite.problems.unknowns import Unknowns
from femlite.solvers.base import Prepared, Result, is_hermitian, magnitudes, row_sizes
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Basis
from femlite.spaces.products import integral_on
from femlite.support.arrays import Array
from femlite.support.csr import submatrix
from femlite.support.matrixfree import Matrix, stored

if TYPE_CHECKING:
    from femlite.problems.rigid import Body


# The share of the load that is out of balance. Quadrature and interpolation leave a little in a sound problem.
_LIMITS = 1e-3, 2e-2  # for a warning and for an error
_SPECTRAL_LIMITS = 1e-8, 1e-4  # there, the load is integrated to rounding
_ROUNDING = 2 * np.finfo(float).eps  # of the terms that add up to an imbalance


class FreeConstants:
    """The constants and rigid motions that `nullspace=` declares free, on the unknowns of a reduced system.

    Row k of `constants` is the function 1 in a component, or after those a motion of one of the `bodies`. Row k of
    `means` integrates the product with it. Unless the problem is `linear`, the matrix may be a tangent.
    """

    def __init__(self, matrix: Matrix, constraints: Constraints, nullspace: Any, linear: bool = False) -> None:
        space, unknowns = constraints.space, Unknowns(constraints.space, constraints.free)
        free, size = free_constants(matrix, unknowns), matrix.shape[0]
        self.bodies: list[Body] = []
        if isinstance(nullspace, str) and nullspace == "rigid":
            from femlite.problems.rigid import free_bodies, moving_fields

            moving = moving_fields(unknowns)
            self.bodies = free_bodies(matrix, constraints, moving, stressed=not linear)
            self._components = [k for k in free if k not in moving]
            if not self.bodies:
                raise InputError(
                    "nullspace='rigid' was given, but no rigid motion is free here: the conditions, or a term in u "
                    "such as inertia or a spring, hold the body. "
                    + ("For the constant that is free, pass nullspace='constant'." if free else "Leave nullspace out.")
                )
        else:
            if nullspace == "constant" and not free and any(b.support or b.is_global for b, *_ in space.fields):
                # One quantity in several places, such as a temperature on two regions, has one constant.
                from femlite.problems.rigid import free_bodies

                self.bodies = free_bodies(matrix, constraints, list(range(len(space.fields))), False, turning=False)
            self._components = [] if self.bodies else _components(nullspace, space, free)
        self._rigid = nullspace == "rigid"
        self._owners = unknowns.owners
        self._unknowns, self._bases, v = unknowns, [field.basis for field in space.fields], TestFunction(space)
        chosen = (space.fields[k] for k in self._components)
        integrals = (assemble(integral_on(f, v[f.components[0]] if v.shape else v)) for f in chosen)
        self.constants = np.array([unknowns.constant(k) for k in self._components]).reshape(-1, size)
        self.means = np.array([constraints.restrict(integral) for integral in integrals]).reshape(-1, size)
        # Holding these unknowns fixes the constants. A stiff part that hung on a soft one would be lost to rounding.
        grips = np.abs(self.constants) * np.maximum(np.abs(stored(matrix).diagonal()), np.finfo(float).tiny)
        self.pinned = (grips >= 0.3 * grips.max(axis=1, keepdims=True)).argmax(axis=1)
        if self.bodies:
            self.constants = np.vstack([self.constants, *(_spread(b.motions, b.rows, size) for b in self.bodies)])
            self.means = np.vstack([self.means, *(_spread(b.means, b.rows, size) for b in self.bodies)])
            self.pinned = np.concatenate([self.pinned, *(body.pinned for body in self.bodies)])
        self.kept = np.delete(np.arange(matrix.shape[0]), self.pinned)

    def imbalance(self, load: Array) -> Array:
        """The mean of a load in each free component."""
        return np.linalg.solve(self.constants @ self.means.T, self.constants @ load)

    def centred(self, x: Array) -> Array:
        """x less its means."""
        return x - np.linalg.solve(self.means @ self.constants.T, self.means @ x) @ self.constants

    def check_balance(self, imbalance: Array, matrix: Matrix, x: Array) -> None:
        """Refuse or report a mean that had to be taken off the load for x to solve the problem."""
        entries, varying = magnitudes(stored(matrix)), self._variation(x)
        rounding, image = _ROUNDING * (entries @ np.abs(x)), matrix @ varying
        taken = imbalance @ self.means
        for body in self.bodies:
            if (excess := np.abs(taken[body.rows]).sum()) > rounding[body.rows].sum():
                load = np.abs(matrix @ x + taken)[body.rows].sum()
                if self._rigid:
                    self._report_unbalanced(body, taken, excess / (load or excess))
                else:
                    mean = taken[body.rows].sum() / np.abs(body.means).sum()
                    report_imbalance(mean, excess / (load or excess), self._bases[0])
        for component, mean, weights in zip(self._components, imbalance, self.means, strict=False):
            own = self._owners == component
            if (excess := np.abs(mean * weights).sum()) <= rounding[own].sum():
                continue
            load = np.abs(image + mean * weights)[own].sum()
            coupled = not own.all() and bool((entries @ (~own * 1.0))[own].any())
            if coupled:  # a pressure's rows have hardly any load, so the flux that the velocity carries is their scale
                load += 3 * (entries @ np.abs(varying * ~own))[own].sum() / np.sqrt(own.sum())
            report_imbalance(mean, excess / (load or excess), self._bases[component], coupled)

    def _report_unbalanced(self, body: Body, taken: Array, share: float) -> None:
        owners, ones = self._owners[body.rows], self._unknowns.constant
        force = np.array([taken[body.rows] @ ones(k)[body.rows] for k in np.unique(owners)])
        dim = self._unknowns.space.mesh.space_dim
        force = force if len(force) % dim else force.reshape(-1, dim).sum(axis=0)  # of several regions
        pushed = np.abs(force).sum() > 0.1 * np.abs(taken[body.rows]).sum()
        shown = ", ".join(f"{f:.3g}" for f in np.where(np.abs(force) > 1e-9 * np.abs(force).max(), force, 0))
        message = (
            f"The load on {'a piece of the' if len(self.bodies) > 1 else 'the'} free body is not in balance: it has a "
            f"net {f'force of ({shown})' if pushed else 'moment'}, {100 * share:.2g}% of the load. A body that nothing "
            "holds is at rest only if the forces and their moments add up to zero."
        )
        if share > _LIMITS[1]:
            raise InputError(f"{message} Add the missing load or the force of inertia, or hold the body.")
        if share > _LIMITS[0]:
            warn(f"{message} The rest was taken off. If the data do balance, a finer mesh makes this go away.")

    def _variation(self, x: Array) -> Array:
        """x less a constant in each component, since an offset is no part of the load."""
        pins = dict(zip(self._components, self.pinned, strict=False))
        for component in range(len(self._bases)):
            if (one := self._unknowns.constant(component)).any():
                level = x[pins[component]] / one[pins[component]] if component in pins else one @ x / (one @ one)
                x = x - level * one
        return x


def _spread(vectors: Array, rows: Array, size: int) -> Array:
    full = np.zeros((len(vectors), size))
    full[:, rows] = vectors
    return full


class ZeroMean:
    """Solves A x + Σ λ_k m_k = b with m_k·x = 0, where m_k integrates against a free constant or rigid motion.

    One unknown for each of them is pinned, which keeps the matrix sparse and definite. λ is the
    imbalance of the data, and must be next to nothing. A caller that passes FreeConstants checks that itself.
    """

    def __init__(
        self,
        matrix: Matrix,
        constraints: Constraints,
        unknowns: Unknowns,
        nullspace: Any,
        prepare: Callable[[Matrix, Unknowns], Prepared],
    ) -> None:
        self._checked = not isinstance(nullspace, FreeConstants)
        self._free = FreeConstants(matrix, constraints, nullspace, linear=True) if self._checked else nullspace
        self._matrix = matrix
        self._pinned, self._kept = self._free.pinned, self._free.kept
        keep = eye_array(matrix.shape[0], format="csr")[self._kept]
        pinned = submatrix(matrix, self._kept, self._kept) if issparse(matrix) else keep @ matrix @ keep.T.tocsr()
        try:
            self._solve = prepare(pinned, unknowns.take(self._kept))
        except SingularError as error:
            if nullspace != "rigid":
                raise
            raise SingularError(
                "The system is singular even with nullspace='rigid', which covers only motions that change the "
                "displacement alone, and turn each piece as a whole. Hold a hinge with a DirichletBC. Where other "
                "fields turn along, fix the motion with multipliers of the family 'R'."
            ) from error
        # Without symmetry the constants are no left null vectors, and λ comes from the pinned rows instead.
        means, motions = self._free.means, self._free.constants
        stressed = bool(self._free.bodies) and not self._checked
        stressed = stressed and any(resisted(matrix, z, 100 * row_sizes(matrix)).any() for z in motions)
        plain = is_hermitian(matrix) and not stressed
        self._responses = None if plain else np.array([self._pinned_solve(m).x for m in means])
        # The tangent of a stressed body resists rotations. These move the pins as they do, with no force elsewhere.
        self._drifts = np.array([z - self._pinned_solve(matrix @ z).x for z in motions]) if stressed else None

    def __call__(self, b: Array, guess: Array | None) -> Result:
        means = self._free.means
        if self._responses is None:
            imbalance = self._free.imbalance(b)
            result = self._pinned_solve(b - imbalance @ means)
            x = result.x
        elif self._drifts is not None:
            result = self._pinned_solve(b)
            shapes = np.vstack([-self._responses, self._drifts])
            forces = np.array([self._matrix @ shape for shape in shapes]) + np.vstack([means, 0 * means])
            system = np.vstack([forces[:, self._pinned].T, means @ shapes.T])
            left = np.append((b - self._matrix @ result.x)[self._pinned], -means @ result.x)
            scales = np.abs(system).max(axis=1)
            weights = np.linalg.solve(system / scales[:, None], left / scales)
            x, imbalance = result.x + weights @ shapes, weights[: len(means)]
        else:
            result = self._pinned_solve(b)
            misses = [(m - self._matrix @ y)[self._pinned] for m, y in zip(means, self._responses, strict=True)]
            imbalance = np.linalg.solve(np.transpose(misses), (b - self._matrix @ result.x)[self._pinned])
            x = result.x - imbalance @ self._responses
        if self._checked:
            self._free.check_balance(imbalance, self._matrix, x)
        return Result(self._free.centred(x), result.residuals)

    def _pinned_solve(self, b: Array) -> Result:
        result = self._solve(b[self._kept], None)
        x = np.zeros(len(b), result.x.dtype)
        x[self._kept] = result.x
        return Result(x, result.residuals)


def _components(nullspace: Any, space: FunctionSpace, free: list[int]) -> list[int]:
    if isinstance(nullspace, FunctionSpace) and (fields := nullspace.fields_in(space)) is not None:
        components = [field.number for field in fields]
    elif isinstance(nullspace, str) and nullspace == "constant":
        components = free
    else:
        raise InputError(
            f"nullspace= takes 'constant', 'rigid', or a subspace W.sub(i) of the unknown, not {nullspace!r}."
        )
    if not components or not set(components) <= set(free):
        raise InputError(
            "nullspace= was given, but the constant is not free here: a boundary condition or a term in u fixes it. "
            "Leave nullspace out."
        )
    return components


def report_imbalance(mean: complex, share: float, basis: Basis, coupled: bool = False) -> None:
    """Refuse or report a mean that is this share of the load. `coupled` marks a constraint, such as a pressure's."""
    noticeable, incompatible = _SPECTRAL_LIMITS if basis.polynomial_degree is None and not coupled else _LIMITS
    message = (
        f"The source has nonzero mean: with the boundary fluxes it averages {mean:.3g} "
        f"({100 * share:.2g}% of the load). A pure Neumann or periodic problem has a solution only for compatible "
        "data, with ∫f dx + ∫g ds = 0."
    )
    if coupled:
        message += " In an enclosed incompressible flow, as much must leave as enters."
    if share > incompatible:
        remedy = "Leave an outflow free" if coupled else "Subtract the mean, or add a Dirichlet condition"
        raise InputError(f"{message} {remedy}.")
    if share > noticeable:
        warn(f"{message} The mean was taken off. If the data do balance, a finer space makes this go away.")
