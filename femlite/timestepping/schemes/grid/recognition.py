"""What the grid schemes require of a form, and how they read transport from one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from femlite.assembly import PeriodicBC
from femlite.errors import FormError, InputError, SpaceError
from femlite.forms import TrialFunction
from femlite.forms.form import Summand
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import Leaf, Node
from femlite.forms.lowering import Term, term_node
from femlite.support.arrays import Array
from femlite.timestepping.equations.from_form import FormODE
from femlite.timestepping.equations.ode import ODE
from femlite.timestepping.schemes.base import Scheme

OTHERS = "RK4(), CrankNicolson() and the other method-of-lines schemes take any form."


class UnsuitableError(FormError):
    """A grid scheme cannot represent a form."""


class NoGridError(UnsuitableError, SpaceError):
    """A grid scheme was given something other than its kind of grid."""


def on_grid(scheme: Scheme, ode: ODE, dims: tuple[int, ...], equation: str) -> tuple[FormODE, list[Array]]:
    """The ODE and the nodes along each axis, if it is linear, of first order and on "FD", with a diagonal mass."""
    from femlite.spaces.tensor.differences import FiniteDifferences  # a family loads on first use

    bases = [field.basis for field in ode.space.fields] if isinstance(ode, FormODE) else [None]
    if not all(isinstance(basis, FiniteDifferences) and basis.mesh.dim in dims for basis in bases):
        shapes = " or ".join(("an interval", "a rectangle", "a box")[dim - 1] for dim in dims)
        raise NoGridError(f"{scheme} needs a form on the family 'FD', on {shapes}. {OTHERS}")
    assert isinstance(ode, FormODE) and isinstance(bases[0], FiniteDifferences)
    if ode.pieces.rest is not None:
        raise unsuitable(scheme, equation, f"the nonlinear term {ode.pieces.rest}")
    if ode.order != 1 or ode.algebraic is not None:
        raise unsuitable(scheme, equation, "Dt(u, 2)" if ode.order == 2 else "an equation without Dt")
    if any(isinstance(bc, PeriodicBC) and bc.present_factor() != 1 for bc in ode.conditions):
        raise unsuitable(scheme, equation, "a PeriodicBC with a factor")
    for term, summand in terms_of(ode, 1):
        if slopes(term) != ((), ()) or summand.domain.kind != "dx":
            raise unsuitable(scheme, equation, f"Dt(u) in the place of u in {summand}")
    return ode, list(bases[0].grid.nodes)


def terms_of(ode: FormODE, k: int) -> Iterator[tuple[Term, Summand]]:
    """The terms in the k-th time derivative, each with an integral of its own to show."""
    form = ode.pieces.bilinear[k]
    for integral in () if form is None else form.integrals:
        for term in integral.terms:
            yield term, Summand.of(term_node(term), integral.domain)


def slopes(term: Term) -> tuple[tuple[int, ...], ...]:
    """The derivatives on the test function and on the unknown."""
    return tuple(leaf.derivatives for leaf in term[1:] if isinstance(leaf, Leaf))


def unsuitable(scheme: Scheme, equation: str, what: str, advice: str = OTHERS) -> UnsuitableError:
    return UnsuitableError(f"{scheme} solves {equation}, and cannot represent {what}. {advice}")


class Speeds(NamedTuple):
    """u_t + A u_x = f at the nodes of a Transport. Matrices have the shape (nodes, components, components)."""

    matrices: Array  # A
    rightward: Array  # the part of A whose characteristics move right
    values: Array  # the eigenvalues, (nodes, components)
    vectors: Array
    to_source: Array  # takes the load to f


class Transport:
    """A form read as u_t + A u_x = f on an interval. A periodic one has no last node.

    Vectors hold one component after the other.
    """

    def __init__(self, scheme: Scheme, ode: ODE) -> None:
        equation = "u_t + a u_x = f"
        self.ode, (self.x,) = on_grid(scheme, ode, (1,), equation)
        self._scheme, pieces, space = scheme, self.ode.pieces, self.ode.space
        for term, summand in terms_of(self.ode, 0):
            if slopes(term) != ((), (0,)) or summand.domain.kind != "dx":
                advice = f"Write transport as a*u.dx(0)*v*dx, not integrated by parts. {OTHERS}"
                raise unsuitable(scheme, equation, f"the term {summand}", advice)
        for summand in (summand for _, load in pieces.loads for summand in load.summands):
            if summand.domain.kind == "ds":
                raise unsuitable(scheme, equation, f"the flux {summand}", "Give inflow data with a DirichletBC.")
        if (advection := pieces.bilinear[0]) is None:
            raise unsuitable(scheme, equation, "a form without a*u.dx(0)*v*dx")
        self._coefficient = self.ode.track_matrix(advection.mapped(_without_slopes, advection.terminals))
        self.components = space.width
        tied = {f.number for bc in self.ode.conditions if isinstance(bc, PeriodicBC) for f in bc.fields(space)}
        self.periodic = bool(tied)
        self.count = len(self.x) - self.periodic
        held = np.isin(np.arange(space.dim), ode.dependent).reshape(self.components, -1)
        if held[:, 1:-1].any() or (tied and (len(tied) < self.components or held.sum() > self.components)):
            advice = "Make all components periodic, or give Dirichlet data at the ends."
            raise unsuitable(scheme, equation, "these boundary conditions", advice)
        self.held = np.zeros((self.components, self.count), bool) if tied else held
        if self.count < 3:
            raise InputError(f"{scheme} needs at least 3 distinct nodes. Use a finer mesh.")

    def speeds(self, t: float) -> Speeds:
        matrices = self._coefficient(t), self.ode.matrix(1, t)
        return self.ode.keep("speeds", matrices, lambda: self._decompose(*matrices))

    def source(self, t: float, speeds: Speeds) -> Array | None:
        """f."""
        load = self.ode.load(t)
        if load is None:
            return None
        return np.einsum("nij,nj->in", speeds.to_source, self._fold(load.reshape(self.components, -1).T)).ravel()

    def gather(self, u: Array) -> Array:
        return u.reshape(self.components, -1)[:, : self.count].ravel()

    def scatter(self, u: Array) -> Array:
        rows = u.reshape(self.components, -1)
        return np.hstack([rows, rows[:, :1]]).ravel() if self.periodic else u

    def data(self, t: float) -> Array:
        """The values of the held unknowns."""
        lifting = self.ode.lifting(t)
        return np.zeros(self.held.sum()) if lifting is None else self.gather(lifting)[self.held.ravel()]

    def inflow(self, speeds: Speeds) -> csr_array:
        """(unknowns, held): the incoming characteristics that change one held value by 1 and the others not at all."""
        result = np.zeros((*self.held.shape, self.held.sum()))
        numbers = np.cumsum(self.held).reshape(self.held.shape) - 1
        for end, inward, name in () if self.periodic else ((0, 1, "left"), (-1, -1, "right")):
            held, entering = np.flatnonzero(self.held[:, end]), inward * speeds.values[end]
            still = 1e-12 * np.abs(speeds.values).max()
            if not (entering > still).sum() <= len(held) <= (entering >= -still).sum():
                raise InputError(self._misplaced(name, len(held), (entering > still).sum()))
            vectors = speeds.vectors[end][:, np.argsort(-entering)[: len(held)]]
            sizes = np.abs(speeds.vectors[end]).max(axis=1)[held, None]
            if len(held) and np.linalg.svd(vectors[held] / sizes, compute_uv=False).min() < 1e-10:
                raise InputError(
                    f"The components given at the {name} end, {held.tolist()}, do not determine the waves that enter "
                    "there: they are outflow data. Give other components."
                )
            result[:, end, numbers[held, end]] = (vectors @ np.linalg.inv(vectors[held])).real
        return csr_array(result.reshape(self.held.size, -1))

    def _misplaced(self, end: str, given: int, needed: int) -> str:
        if not needed:
            return (
                f"There is a DirichletBC at the {end} end, but that is an outflow end: the solution there comes from "
                "inside. Give data at the inflow end only, as in DirichletBC(V, g, 'left') for a > 0."
            )
        if self.components == 1:
            return f"The {end} end is an inflow end, and has no data. Add DirichletBC(V, g, {end!r}), or a PeriodicBC."
        return (
            f"At the {end} end {given} of the components have data, but the number of inflow characteristics is "
            f"{needed}, and the others are outflow. Give that many, with DirichletBC(V.sub(i), g, {end!r})."
        )

    def _fold(self, rows: Array) -> Array:
        return np.concatenate([rows[:1] + rows[-1:], rows[1:-1]]) if self.periodic else rows

    def _blocks(self, matrix: csr_array) -> Array:
        size, span = len(self.x), range(self.components)
        diagonals = [[matrix.diagonal((j - i) * size)[min(i, j) * size :][:size] for j in span] for i in span]
        return self._fold(np.moveaxis(np.array(diagonals), -1, 0))

    def _decompose(self, coefficient: csr_array, mass: csr_array) -> Speeds:
        try:
            to_source = np.linalg.inv(self._blocks(mass))
        except np.linalg.LinAlgError:
            raise InputError(f"{self._scheme} cannot solve for Dt(u): its factor is singular.") from None
        matrices = to_source @ self._blocks(coefficient)
        values, vectors = np.linalg.eig(matrices)
        size = np.abs(values).max(axis=1)[:, None]
        repeated = np.abs(values[:, :, None] - values[:, None]) <= 1e-6 * size[:, None]
        parallel = np.abs(vectors.conj().swapaxes(1, 2) @ vectors) > 1 - 1e-10
        for fault, bad in (
            ("too few eigenvectors", np.triu(repeated & parallel, 1).any(axis=(1, 2))),
            ("complex eigenvalues", (np.abs(values.imag) > 1e-9 * size).any(axis=1)),
        ):
            if bad.any():
                raise InputError(
                    f"u_t + A u_x = f is not hyperbolic: at x = {self.x[bad.argmax()]:g}, A = "
                    f"{np.round(matrices[bad.argmax()], 12).tolist()} has {fault}, so the problem is ill posed. "
                    "Check the signs of its entries."
                )
        rightward = (vectors * np.maximum(values.real, 0)[:, None]) @ np.linalg.inv(vectors)
        return Speeds(
            matrices, rightward if np.iscomplexobj(matrices) else rightward.real, values.real, vectors, to_source
        )


def _without_slopes(integrand: Node) -> Node:
    def bare(leaf: Leaf) -> Node | None:
        return nodes.leaf(leaf._replace(derivatives=())) if isinstance(leaf.source, TrialFunction) else None

    return nodes.substitute(integrand, bare)
