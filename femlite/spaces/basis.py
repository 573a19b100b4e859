"""What a family of discretisations must provide."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from femlite.errors import SpaceError
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.lowering import Integral
from femlite.forms.symbols import Member
from femlite.forms.terminal import Terminal
from femlite.mesh import Mesh
from femlite.mesh.around import mean_by
from femlite.mesh.numbering import Elements
from femlite.mesh.points import CellPoints, Points
from femlite.reference.element import Element
from femlite.spaces.families import FAMILIES, families_that_have, make_basis, new_basis
from femlite.spaces.field import Field
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from femlite.spaces.supports.support import Support
    from femlite.spaces.tensor.pyramid import WaveletTransform

_SAMPLES_A_BLOCK = 1 << 16

Sampler: TypeAlias = Callable[[Points], Array]
"""Gives a function's values at any points, in exactly their shape. For a basis of vectors, components come first."""

Blocks: TypeAlias = dict[tuple[int | None, int | None], Any]
"""Integrals by (test field, trial field): matrices, vectors under (i, None), or a number under (None, None)."""


class Integrator(ABC):
    """Integrates some terms again and again, always with the present data."""

    @abstractmethod
    def __call__(self) -> Blocks:
        """The blocks, which the caller then owns."""

    def for_reuse(self) -> Integrator:
        """One with the same results, that has spent time and memory on making each call quicker."""
        return self

    def explain_non_finite(self) -> None:  # noqa: B027
        """Raise an error that names the coefficient and the place, if one is NaN or infinite."""


@dataclass
class Scratch:
    """What `Basis.evaluate` may keep, for as long as the values and the points stay the same."""

    prepared: Any = None
    derivatives: dict[tuple[int, tuple[int, ...]], Array] = dataclasses.field(
        default_factory=dict
    )  # by component and axes


class Trace(NamedTuple):
    """The unknowns that a Dirichlet condition holds, and how their values follow from its data."""

    unknowns: Array
    fit: Callable[[Sampler], Array]

    @staticmethod
    def none() -> Trace:
        return Trace(np.zeros(0, np.intp), lambda sample: np.zeros(0))

    def joined(self, other: Trace) -> Trace:
        """With those unknowns of another that this one lacks."""
        held, first = np.unique(np.append(self.unknowns, other.unknowns), return_index=True)
        return Trace(held, lambda sample: np.append(self.fit(sample), other.fit(sample))[first])


def sampled_trace(places: Sequence[Points], unknowns: Sequence[Array]) -> Trace:
    """The trace that gives each unknown the value of the data at its point, or their mean if several sets have it."""
    held, groups = np.unique(np.concatenate(unknowns), return_inverse=True)
    return Trace(held, lambda sample: mean_by(groups, np.concatenate([sample(x).ravel() for x in places]), len(held)))


class Ties(NamedTuple):
    """u[unknowns] = weights @ u. If unknowns of both ends of a box are tied, `upper` marks those of the upper one."""

    unknowns: Array
    weights: csr_array
    upper: Array | None = None

    @staticmethod
    def none(size: int) -> Ties:
        return Ties(np.zeros(0, np.intp), csr_array((0, size)))


class Basis(ABC):
    """The real functions of one family and degree on one mesh.

    A basis knows nothing of user syntax. It integrates terms, evaluates itself at points, and says which
    unknowns a boundary holds. Facets and vertices come as numbers of the mesh's topology.
    """

    size: int
    value_shape: tuple[int, ...] = ()
    element: Element | None = None  # for a family of finite elements
    elements: Elements = MappingProxyType({})
    is_broken = False  # whether each cell has unknowns of its own
    smoothness: int  # the highest derivative that is continuous; −1 if the values jump
    support: Support | None = None  # where it lives, if not on the whole mesh
    smoothness_within = -1  # the same within the support
    is_global = False  # whether it is one number
    derivatives: int | None = None  # how many it has, if not all
    rule_degree: int | None = None  # of the quadrature at whose points alone it is known
    polynomial_degree: int | None  # on a cell of the mesh; None if the functions are no polynomials there
    first_is_mean = False  # whether the first function is 1 and all the others have zero mean
    central_slopes = False  # whether its slope at a node of its grid has one value, though it jumps there
    precedence = 0  # a functional is integrated by the basis of highest precedence among its Functions
    order: Array | None = None  # lists the unknowns with neighbours close together, unless their numbers do that
    follows_points = False  # whether the unknowns are the values at `mesh.points`, less those that no cell uses
    transform: WaveletTransform | None = None  # to the `local` twin, if that has other functions of the same span
    wavelets: WaveletTransform | None = None  # the same, as that twin knows it
    _twin: Basis | None = None
    _is_twin = False

    def __init__(self, mesh: Mesh, family: str, degree: int) -> None:
        self.mesh, self.family, self.degree = mesh, family, degree

    @abstractmethod
    def integrator(self, integrals: Sequence[Integral], tests: Sequence[Field], trials: Sequence[Field]) -> Integrator:
        """`tests` and `trials` have the field of each component, and are empty where the form has no such function.

        Integrals at single points never come here.
        """

    @abstractmethod
    def tabulate(self, points: Points, derivatives: tuple[int, ...], component: int = 0) -> csr_array:
        """(points, size): a derivative of one component of every basis function at the flattened points."""

    def evaluate(
        self, values: Array, derivatives: tuple[int, ...], at: Evaluator, scratch: Scratch, component: int = 0
    ) -> Array | float:
        """A derivative of one component of Σ values_i φ_i, in a shape that broadcasts to that of `at.points`."""
        return (self.tabulate(at.points, derivatives, component) @ values).reshape(at.points.shape)

    @abstractmethod
    def interpolate(self, sample: Sampler) -> Array:
        """The coefficients of a function's interpolant."""

    @property
    def samples_an_edge(self) -> int:
        """Into how many steps to cut a cell's edge, to see the extremes of a function."""
        return 10 * max(-(-self.degree // 2), 1)

    def sample_points(self) -> Iterator[Points]:
        """Blocks of points that lie close enough together to see the extremes of a function."""
        steps, mesh = self.samples_an_edge, self.mesh
        lattices = {cell: cell.lattice(steps) / steps for cell in mesh.topology.shapes}
        batches = mesh.topology.batches(lambda cell: _SAMPLES_A_BLOCK // lattices[cell].shape[1])
        return (CellPoints(mesh, span, lattices[cell], exact=True) for cell, span in batches)

    @property
    def norm_degree(self) -> int | None:
        """The quadrature degree for the norm of an error, if the family's own rule would not see all of it."""
        return None

    def from_samples(self, samples: Array) -> Array:
        """The coefficients, given a caller's values at the points of `interpolate`."""
        return samples

    def constant(self) -> Array:
        """The coefficients of the function 1, or zeros if the basis cannot form it."""
        return np.zeros(self.size) if self.value_shape else self.interpolate(lambda points: np.ones(points.shape))

    def coordinate(self, axis: int) -> Array:
        """The coefficients of the interpolant of x[axis]."""
        return self.interpolate(lambda points: np.broadcast_to(points.x[axis], points.shape))

    def at_vertices(self, values: Array, component: int = 0) -> Array:
        """One component of Σ values_i φ_i at the vertices of the topology."""
        points = Points(self.mesh, self.mesh.topology.coordinates)
        return np.broadcast_to(self.evaluate(values, (), Evaluator(points), Scratch(), component), points.shape)

    def at_points(self, values: Array, component: int, out: Array) -> None:
        """The same at those of `mesh.points` that a cell uses."""
        out[self.mesh.topology.vertex_order] = self.at_vertices(values, component)

    @property
    def nodes(self) -> Array:
        """(size, dim): the points at which the coefficients are the function's values."""
        self.refuse("has no nodes: its unknowns are not point values", "nodes")

    def dirichlet(self, facets: Array, vertices: Array) -> Trace:
        """What holding the function on these facets and vertices means for the unknowns."""
        self.refuse("cannot take a Dirichlet condition", "dirichlet")

    def on_rim(self) -> Trace:
        """The same for all of the boundary of where it lives."""
        return self.dirichlet(self.mesh.topology.boundary_facets, np.zeros(0, np.intp))

    def along_edges(self, edges: Array) -> Trace:
        """The same for edges of a solid."""
        self.refuse("cannot be held along an edge", "any part")

    def from_trace(self, values: Array, held: Array) -> None:  # noqa: B027
        """Turn what all the traces have given to the `held` unknowns into coefficients, in place, if it is not yet."""

    def periodic(self, first: Array, second: Array, shift: Array) -> Ties:
        """What it means for the unknowns that the facets `second` are the facets `first`, moved by `shift`."""
        self.refuse("cannot be made periodic", "periodic")

    def unconstrained(self, facets: Array) -> Array:
        """Hears which boundary facets have no Dirichlet or periodic condition, and may refuse that.

        Returns the unknowns that must then be held at zero.
        """
        return np.zeros(0, np.intp)

    def leaves_flux_open(self, free: bool, periodic: bool) -> bool:
        """Whether a form with second derivatives lacks a condition, if the boundary has free or periodic parts."""
        return False

    def cell_unknowns(self) -> Array | None:
        """(unknowns a cell, cells): the unknowns that each cell of the topology touches, if they are local; or −1.

        Large matrices are then factorised by nested dissection.
        """
        return None

    def degrees(self) -> Array | None:
        """(dim, size): for polynomials on a whole box, which couple with those of nearly the same degrees."""
        return None

    def box_unknowns(self) -> Array | None:
        """The same for the boxes of the mesh's `layout`, if the family does not need the cells."""
        return None

    def coarsening(self) -> csr_array | None:
        """(size, fewer): a subspace on which algebraic multigrid works better, such as degree 1 inside degree p."""
        return None

    def fourier_coefficients(self, values: Array) -> Array:
        """The complex coefficients of Σ values_i φ_i, indexed by wave number."""
        self.refuse("has no Fourier coefficients; project the function into one that has", "Fourier coefficients")

    @property
    def local(self) -> Basis:
        """The same functions, numbered as `order` lists them."""
        if self.order is not None and self._twin is None:
            twin = new_basis(self.mesh, self.family, self.degree, self.support)
            twin._number(None)
            twin.follows_points, twin._is_twin, self._twin = False, True, twin
        return self._twin or self

    def _number(self, order: Array | None) -> None:
        """Number the unknowns so that this is their `order`, before any use. Only a family that has one needs it."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Callable[..., Basis], tuple[Any, ...]]:
        """A copy is made anew, without the caches, and is the one basis of its kind on its mesh."""
        arguments = self.mesh, self.family, self.degree, self.support
        return (getattr, (make_basis(*arguments), "local")) if self._is_twin else (make_basis, arguments)

    def can(self, ability: str) -> bool:
        """Whether the family's row lists this among its `abilities`."""
        return ability in FAMILIES[self.family].abilities

    def refuse(self, fault: str, ability: str) -> NoReturn:
        """Say what this family cannot do, and which ones can."""
        others = families_that_have(ability, instead_of=self)
        raise SpaceError(f"The family {self.family!r} {fault}. Families that can: {others}.")


def unless_ascending(order: Array) -> Array | None:
    """A permutation as a basis's `order`."""
    return None if (order[1:] > order[:-1]).all() else order


def leading_basis(terminals: Iterable[Terminal]) -> Basis | None:
    """The basis that integrates a functional of these terminals; None if there is no Function among them."""
    bases = [field.basis for terminal in terminals if isinstance(terminal, Member) for field in terminal.space.fields]
    return max(bases, key=lambda basis: (basis.precedence, basis.size, basis.family), default=None)
