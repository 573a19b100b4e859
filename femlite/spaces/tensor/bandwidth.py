"""How quickly an integrand can vary along an axis, and Gauss rules to match."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from femlite.forms.data import Indicator
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import Leaf, Node
from femlite.forms.lowering import Domain
from femlite.forms.symbols import FacetNormal, Member, SpatialCoordinate
from femlite.spaces.tensor.axis import Line
from femlite.spaces.tensor.basis import TensorBasis
from femlite.spaces.tensor.cuboid import Cuboid
from femlite.support.arrays import Array, read_only
from femlite.support.limits import check_size


class Band(NamedTuple):
    """What the factors of a product add up to along one axis."""

    waves: int = 0  # half wavelengths over the whole axis
    polynomial: int = 0  # the degree of polynomials that swing over the whole axis
    local: int = 0  # the degree of other polynomials
    rough: int = 0  # how many factors are none of these

    def degrees(self, low: Array, high: Array) -> Array:
        """The degree that gives all but the rough factors to rounding, on each of some ranges within [0, 1].

        The ends are (ranges,) along one axis, or (axes, ranges) for the total degree on boxes.
        """
        ends = np.array([np.atleast_2d(low), np.atleast_2d(high)])
        angles, widths = (np.diff(x, axis=0)[0].sum(axis=0) for x in (np.arccos(np.clip(1 - 2 * ends, -1, 1)), ends))
        polynomial = np.minimum(_degree_of_wave(0.55 * self.polynomial * angles), self.polynomial * ends.shape[1])
        return _degree_of_wave(self.waves * np.pi / 2 * widths) + polynomial + self.local * ends.shape[1]


def _degree_of_wave(phase: Array) -> Array:
    """Beyond this degree, the Legendre coefficients of exp(i·phase·ξ) are below rounding."""
    return np.ceil(phase + 11 * np.cbrt(phase) + 4 * (phase > 0)).astype(int)


class Survey:
    """What a rule needs to know of some integrands.

    `band` bounds them all, and `rough` lists their factors that are neither polynomials nor waves. `knots` says that
    something is smooth only inside the boxes of the mesh's grid, and `cellwise` only inside its cells.
    """

    def __init__(self, integrands: Iterable[Node], axis: int | None = None) -> None:
        self.rough: dict[Node, None] = {}
        self._known: dict[Node, Array] = {}
        integrands = list(integrands)
        self._integrands, self._axis = integrands, axis
        self.band = Band(*np.max([self._band(node) for node in integrands], axis=0).tolist())
        leaves = {leaf for node in integrands for leaf in node.leaves}
        self.bases = {basis for leaf in leaves if (basis := tensor_basis(leaf)) is not None}
        self.knots = any(basis.polynomial_degree is not None for basis in self.bases)
        self._by_cells = [leaf.source for leaf in leaves if follows_cells(leaf)]
        self.cellwise = bool(self._by_cells)

    def along(self, axis: int) -> Band:
        """The band without the factors that depend on other coordinates alone."""
        return Survey(self._integrands, axis).band

    def suits_boxes(self, box: Cuboid, domain: Domain) -> bool:
        """Whether the domain and the data follow the boxes of a solid grid, which spares the rules of its cells."""
        grid = box.grid
        if grid is None or box.mesh.dim < 3 or (domain.kind != "dx" and box.sides_of(domain) is None):
            return False
        if any(source.home is not box.mesh for source in self._by_cells):
            return False
        if grid.has_whole_boxes:
            return True
        region = domain.entities if domain.kind == "dx" else None
        if region is not None and not grid.is_boxwise(np.isin(np.arange(box.mesh.topology.cell_count), region)):
            return False
        return all(isinstance(source, Indicator) and grid.is_boxwise(source.inside) for source in self._by_cells)

    def _band(self, node: Node) -> Array:
        for part in (part for part in nodes.walk(node) if part not in self._known):
            band = self._known[part] = self._measure(part)
            check_size("degree of Legendre", Band(*band).local, "The degree of the integrand", "Use lower powers")
        return self._known[node]

    def _measure(self, node: Node) -> Array:
        if node.op == "number":
            return np.array(Band())
        if node.op == "leaf":
            if (basis := tensor_basis(node.value)) is not None:
                return np.array(basis.band)  # type: ignore[attr-defined]
            leaf = node.value
            if isinstance(leaf.source, SpatialCoordinate) and self._axis not in (None, leaf.component):
                return np.array(Band())
            if isinstance(leaf.source, Member) and not leaf.source.space.mesh.topology.is_simplicial:
                leaf = leaf._replace(derivatives=())  # a slope along one axis keeps the degree along the other
            if (degree := leaf.source.degree_of(leaf)) is not None:
                return np.array(Band(local=degree))
            self.rough[node] = None
            return np.array(Band(rough=1))
        bands = np.array([self._known[arg] for arg in node.args])
        exponent = node.args[1].value if node.op == "pow" and node.args[1].op == "number" else None
        if node.op == "mul" or not bands.any():
            return bands.sum(axis=0)
        if node.op in ("add", *nodes.REAL_LINEAR) or (node.op == "select" and not bands[0].any()):
            return bands.max(axis=0)
        if isinstance(exponent, float) and exponent.is_integer() and 0 < exponent <= 16:
            return bands[0] * int(exponent)
        self.rough[node] = None
        inner = Band(*bands.max(axis=0))
        return np.array(Band(2 * inner.waves, 2 * inner.polynomial, rough=1))


def tensor_basis(leaf: Leaf) -> TensorBasis | None:
    """The basis of a leaf that belongs to a tensor-product space."""
    basis = leaf.source.basis_of(leaf) if isinstance(leaf.source, Member) else None
    return basis if isinstance(basis, TensorBasis) else None


def follows_cells(leaf: Leaf) -> bool:
    """Whether a leaf is smooth only inside each cell of the mesh, as a Piecewise or a finite element function is."""
    source = leaf.source
    if source.is_uniform or isinstance(source, SpatialCoordinate | FacetNormal) or tensor_basis(leaf) is not None:
        return False
    return source.degree_of(leaf) is not None


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss points and weights on [−1, 1]. Newton's method keeps them accurate at any count."""
    x = -np.cos(np.pi * (np.arange(count) + 0.75) / (count + 0.5))
    for _ in range(5):
        below, value = np.ones(count), x
        for k in range(1, count):
            below, value = value, ((2 * k + 1) * x * value - k * below) / (k + 1)
        slope = count * (below - x * value) / ((1 - x) * (1 + x))
        x = x - value / slope
    return read_only(x), read_only(2 / ((1 - x) * (1 + x) * slope**2))


def gauss_line(panels: Array, degrees: Array | int) -> Line:
    """A composite rule that is exact on each of the (2, panels) ranges up to its degree."""
    starts, stops = panels
    counts = np.broadcast_to(degrees, starts.shape) // 2 + 1
    counts = np.where(counts > 16, -(-counts // 8) * 8, counts)  # few different rules
    x, weights = [], []
    for count in np.unique(counts):
        points, unit_weights = gauss(int(count))
        low, high = starts[counts == count, None], stops[counts == count, None]
        x.append(((low + high) / 2 + (high - low) / 2 * points).ravel())
        weights.append(((high - low) / 2 * unit_weights).ravel())
    return Line(np.concatenate(x), np.concatenate(weights))
