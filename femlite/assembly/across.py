"""Integrals of data from other meshes, taken over the intersections of the cells."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from femlite.assembly.assembler import assemble
from femlite.forms import dx
from femlite.forms.expr import Expr
from femlite.forms.graph.evaluation import Evaluator, polynomial_degree
from femlite.forms.graph.nodes import Leaf, Node
from femlite.forms.symbols import Geometric, Member, SpatialCoordinate
from femlite.forms.terminal import Terminal
from femlite.forms.visitors import at_home
from femlite.mesh import Mesh
from femlite.mesh.overlay import PiecePoints, Pieces, overlay
from femlite.mesh.points import CellPoints, Points
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Basis
from femlite.spaces.elements.rules import degree_of_measure as degree_of_measure
from femlite.spaces.tensor.bandwidth import Band
from femlite.spaces.tensor.basis import TensorBasis
from femlite.spaces.tensor.points import pieces as runs
from femlite.spaces.tensor.points import scattered_lines
from femlite.support.arrays import Array, slices
from femlite.support.limits import check_size

_POINTS = 1 << 16  # at a time


def crosses(data: Expr, space: FunctionSpace) -> bool:
    """Whether the data hold something of another mesh that the space's own quadrature would not resolve."""
    foreign = [t for t in map(at_home, data.terminals) if t.home not in (None, space.mesh)]
    # A spectral space adapts its rule to smooth data; others must be told of the waves.
    waves = any(isinstance(t, Member) for t in foreign) and space.fields[0].basis.polynomial_degree is not None
    return waves or any(map(_has_cells, foreign))


def integral(integrand: Expr, mesh: Mesh) -> complex:
    """∫ integrand dx."""
    node = integrand.graphs.item()
    return sum((weights * Evaluator(points).finite(node)).sum() for points, weights, _ in _rules(integrand, mesh, ()))


def load(data: Expr, space: FunctionSpace) -> Array:
    """The vector of ∫ data·v dx.

    Cells that are not cut exactly miss a little of ∫ data dx. Where the data's own mesh tells how much, that is
    shared out among them in proportion to |data|.
    """
    bases, nodes = [field.basis for field in space.fields], list(data.graphs.flat)
    parts = [np.zeros((2, basis.size)) for basis in bases]  # of the data, and of |data| in those cells
    totals = np.zeros((2, len(nodes)))
    for points, weights, even in _rules(data, space.mesh, bases):
        at = Evaluator(points)
        values = np.array([(weights * at.full(node)).ravel() for node in nodes])  # (components, points)
        both = np.array([values, np.abs(values) * even])
        totals = totals + both.sum(axis=2)
        for basis in set(bases):
            own = [field for field in space.fields if field.basis is basis]
            for part, rows in enumerate(zip(*(field.components for field in own), strict=True)):
                found = _moments(basis, points, both[: 1 + even, list(rows)].reshape(-1, both.shape[2]), part)
                for number, field in enumerate(own):
                    moments = found[number :: len(own)]
                    parts[field.number] = parts[field.number] + np.pad(moments, [(0, 1 - even), (0, 0)])
    shares = np.zeros(len(nodes))
    if totals[1].any() and (true := _own_integrals(data, space.mesh)) is not None:
        missed, size = true - totals[0], totals[1].real
        shares = np.where(np.abs(missed) < size / 2, missed, 0) / np.where(size > 0, size, 1)
    return np.concatenate(
        [
            part[0] + (0 if field.basis.value_shape else shares[field.components[0]] * part[1])
            for field, part in zip(space.fields, parts, strict=True)
        ]
    )


def _own_integrals(data: Expr, mesh: Mesh) -> Array | None:
    """∫ dx of each component over this mesh, if the data are polynomials on one other mesh of the same domain."""
    homes = {t.home for t in map(at_home, data.terminals) if not isinstance(t, SpatialCoordinate)} - {None}
    if len(homes) > 1 or (home := homes.pop()) is None:
        return None
    if any(polynomial_degree(node, lambda leaf: at_home(leaf.source).degree_of(leaf))[1] for node in data.graphs.flat):
        return None
    if home.dim != mesh.dim or not _same_domain(mesh, home):
        return None
    totals: Array = np.zeros(data.graphs.size)
    for points, weights, _ in _rules(data, home, ()):
        at = Evaluator(points)
        totals = totals + [(weights * at.full(node)).sum() for node in data.graphs.flat]
    return totals


def _same_domain(mesh: Mesh, other: Mesh) -> bool:
    """Whether two meshes have the same size and centroid."""
    centre, extent, moments = mesh.geometry.centroids.mean(axis=1), mesh.geometry.extent, []
    for one in (mesh, other):
        arms = [(x - middle) / extent for x, middle in zip(SpatialCoordinate(one), centre.tolist(), strict=True)]
        moments.append(np.array([assemble(f * dx(domain=one)) for f in (1, *arms)]))
    return bool(np.abs(moments[0] - moments[1]).max() <= (1e-9 + mesh.geometry.rounding / extent) * moments[0][0])


def exact_mass(basis: Basis) -> csr_array:
    """∫ φ_i φ_j dx for piecewise polynomials, whatever rule their family has for that."""
    assert basis.polynomial_degree is not None
    mesh, total = basis.mesh, csr_array((basis.size, basis.size))
    for shape, cells in mesh.topology.batches(_POINTS):
        reference, weights = shape.rule(2 * basis.polynomial_degree)
        points = CellPoints(mesh, cells, reference)
        table = basis.tabulate(points, ())
        total = total + table.T @ diags_array((weights[:, None] * points.scale).ravel()) @ table
    return csr_array(total)


def sample_points(data: Expr, mesh: Mesh) -> Iterator[Points]:
    """Blocks of points that lie close enough together to see the extremes of the data."""
    guests = _guests(data, mesh)
    for pieces, degree, even in _graded(data, mesh, guests, ()):
        steps = 1 if degree < 2 else (10 * degree, max(2 * degree, 6), min(max(degree, 4), 8))[mesh.dim - 1]
        reference = pieces.shape.lattice(steps) / steps
        if even:  # a point on a facet of the other mesh could be taken from the far side
            reference += 1e-7 * (pieces.shape.centroid[:, None] - reference)
        for span in slices(len(pieces.cells), max(_POINTS // reference.shape[1], 1)):
            yield PiecePoints(pieces.take(span), reference, guests)


def _rules(data: Expr, mesh: Mesh, tests: Sequence[Basis]) -> Iterator[tuple[Points, Array, bool]]:
    """Points and their weights, for the data times any function of these bases, and whether the cuts are even."""
    guests = _guests(data, mesh)
    for pieces, degree, even in _graded(data, mesh, guests, tests):
        reference, weights = pieces.shape.rule(degree)
        for span in slices(len(pieces.cells), max(_POINTS // len(weights), 1)):
            points = PiecePoints(pieces.take(span), reference, guests)
            yield points, weights[:, None] * points.scale, even


def _graded(data: Expr, mesh: Mesh, guests: list[Mesh], tests: Sequence[Basis]) -> Iterator[tuple[Pieces, int, bool]]:
    """The pieces, in blocks of one degree, and whether they come of even cuts."""
    for pieces, doubtful in overlay(mesh, guests):
        even = bool(len(doubtful))
        for guest in guests * even:  # a thin rim may be missing, as between two polygons in one circle, but no more
            _ = CellPoints(mesh, doubtful, pieces.shape.rule((17, 4, 2)[mesh.dim - 1]).points).on(guest).location
        degrees = _degrees(list(data.graphs.flat), tests, pieces, even)
        for degree in np.unique(degrees).tolist():
            check_size("quadrature degree", degree, "The degree of the integrand", "Use a mesh with more cells")
            yield pieces.take(degrees == degree), degree, even


def _degrees(graphs: list[Node], tests: Sequence[Basis], pieces: Pieces, even: bool) -> Array:
    """For each piece, the degree of polynomials that match the graphs times the test functions."""
    mesh, leaves = pieces.mesh, {leaf for graph in graphs for leaf in graph.leaves}
    bases = {leaf: t.basis_of(leaf) for leaf in leaves if isinstance(t := at_home(leaf.source), Member)}
    spectral = {leaf for leaf, basis in bases.items() if basis.polynomial_degree is None}
    # A simplex lies any way in a product, where the degrees of the factors add up. Even cuts are not exact anyway.
    skew = pieces.shape.is_simplex and not even

    def added(basis: Basis) -> int:
        return basis.element.total_degree - basis.element.degree if skew and basis.element else 0

    def degree_of(leaf: Leaf) -> int | None:
        if leaf in spectral:
            return 0
        source = at_home(leaf.source)
        if leaf not in bases or (bases[leaf].mesh.topology.is_simplicial and bases[leaf].mesh.geometry.is_affine):
            return source.degree_of(leaf)
        return (bases[leaf].polynomial_degree or 0) + added(bases[leaf])

    def largest(degree_of: Callable[[Leaf], int | None], allowance: int) -> int:
        return max(degree + allowance * rough for degree, rough in (polynomial_degree(g, degree_of) for g in graphs))

    richest = max(basis.polynomial_degree or 1 for basis in (*bases.values(), *tests)) if bases or tests else 1
    local = largest(degree_of, richest + (16 if mesh.dim == 1 else 4))
    local += max([0, *((basis.polynomial_degree or 0) + added(basis) for basis in tests)])
    geometry, cells = mesh.geometry, pieces.cells
    straight, bent = (degree_of_measure(pieces.shape, mesh, order) for order in (1, 2))
    measure = np.where(geometry.curved[cells], bent, straight * geometry.warped[cells])
    degrees = local + (np.maximum(measure, 2) if mesh.space_dim == 3 else measure + 2) if even else local + measure

    # The waves of spectral factors add up, and a degree follows from how many of them a piece holds.
    factors = [[basis for basis in tests if basis.polynomial_degree is None]]
    factors += [[bases[leaf] for leaf in spectral]] * largest(lambda leaf: int(leaf in spectral), 2)
    if not (factors := [choices for choices in factors if choices]) or not len(degrees):
        return degrees
    band = Band(*np.sum([np.max([basis.band for basis in choices], axis=0) for choices in factors], axis=0))  # type: ignore[attr-defined]
    limits, box = [basis.box.limits for choices in factors for basis in set(choices)], pieces.box()  # type: ignore[attr-defined]
    waves = np.max([band.degrees(*((x - ends[:, :1]) / np.diff(ends) for x in box)) for ends in limits], axis=0)
    return np.asarray(degrees + -(-waves // 4) * 4)


def _moments(basis: Basis, points: Points, values: Array, component: int) -> Array:
    """(rows, size): the sum of each row of values times a component of each basis function."""
    if basis.polynomial_degree is not None:
        return (basis.tabulate(points, (), component).T @ values.T).T
    assert isinstance(basis, TensorBasis)  # whose whole table would be dense and huge
    total = np.zeros((len(values), *basis.shape), values.dtype)
    for span, lines in runs(scattered_lines(basis.box, points), basis.block_length):
        across, *up = basis.tables(lines, ())
        total += (up[0].T * values[:, None, span] if up else values[:, span]) @ across
    return total.reshape(len(values), -1)


def _guests(data: Expr, mesh: Mesh) -> list[Mesh]:
    """The other meshes in whose cells alone the data are smooth."""
    found = {t.home for t in map(at_home, data.terminals) if _has_cells(t) and t.home not in (None, mesh)}
    return sorted(filter(None, found), key=lambda guest: len(guest.cells))


def _has_cells(terminal: Terminal) -> bool:
    if isinstance(terminal, Member):
        return any(field.basis.polynomial_degree is not None for field in terminal.space.fields)
    return isinstance(terminal, Geometric) and not isinstance(terminal, SpatialCoordinate)
