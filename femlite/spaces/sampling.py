"""The values of data at the nodes of a basis, also where they jump there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from femlite.forms.graph import calculus
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Leaf, Node
from femlite.forms.symbols import FacetNormal, Member
from femlite.forms.visitors import at_home
from femlite.mesh.around import mean_around
from femlite.mesh.points import Points, ReferencePoints
from femlite.spaces.basis import Basis, Sampler
from femlite.support.arrays import Array


def sampler(graphs: Sequence[Node], basis: Basis) -> Sampler:
    """The values of the graphs for the components of a basis, wherever the basis asks for them.

    Data that differ from cell to cell give their mean to unknowns that cells share, and to any other its own side.
    Functions on regions give their values from within to the rim.
    For an element with slopes, the graphs of a gradient may follow that of the value.
    """
    if basis.value_shape:  # its degrees of freedom see only the parts that are continuous
        return partial(_vector_values, graphs)
    node, *gradient = graphs if basis.support is None else map(basis.support.facing, graphs)
    plain = partial(_values, node)
    if basis.element is not None and basis.element.has_slopes:
        return Sloping(node, gradient)
    jumping = [] if basis.is_broken else [leaf for leaf in node.leaves if _jumps(leaf)]
    if not jumping:
        return plain
    central = all(isinstance(f := leaf.source, Member) and f.basis_of(leaf).central_slopes for leaf in jumping)
    supports = [f.basis_of(leaf).support for leaf in jumping if isinstance(f := leaf.source, Member)]
    regions = [own.mask for own in supports if own and own.is_region and own.mesh is basis.mesh]
    return Averaging(partial(_from_within, plain, np.any(regions, axis=0)) if regions else plain, central)


@dataclass(frozen=True)
class Averaging:
    """The sampler of data that jump. A basis that knows the cells at its nodes can take the mean of `sided` faster."""

    sided: Sampler
    central: bool  # the data are slopes of finite differences, which have one value at a node of their grid

    def __call__(self, points: Points) -> Array:
        one_value = points.sided or (self.central and not isinstance(points, ReferencePoints))
        return self.sided(points) if one_value else mean_around(self.sided, points)


@dataclass(frozen=True)
class Sloping:
    """The sampler for degrees of freedom that are slopes. To those, any other sampler stands for a constant."""

    node: Node
    given: Sequence[Node]  # a gradient, to be used in place of the node's
    place: Callable[[Points], Points] = lambda points: points  # where the data are read for some points

    def __call__(self, points: Points) -> Array:
        return _values(self.node, self.place(points))

    def gradient(self, points: Points) -> Array:
        graphs = self.given or [calculus.partial(self.node, axis) for axis in range(points.mesh.dim)]
        return _vector_values(graphs, self.place(points))


def _from_within(sample: Sampler, inside: Array, points: Points) -> Array:
    """On the rim of the cells `inside`, where the data's functions live, the side beyond takes the mean of those."""
    topology = points.mesh.topology
    touched = np.zeros(topology.vertex_count, bool)
    touched[topology.cells[:, inside]] = True
    near = np.broadcast_to(~points.take(inside) & touched[points.take(topology.cells)].any(axis=0), points.shape)
    if points.sided or not near.any():
        return sample(points)
    cells = np.broadcast_to(points.take(np.arange(len(inside))), points.shape)[near]
    reference = np.broadcast_to(points.location[1], (points.mesh.dim, *points.shape))[:, near]
    beyond = ReferencePoints(points.mesh, cells, reference, exact=True)
    shares = mean_around(lambda sides: 1.0 * sides.take(inside), beyond)
    sums = mean_around(lambda sides: sample(sides) * sides.take(inside), beyond)
    values = np.array(sample(points))
    values[near] = np.divide(sums, shares, out=values[near], where=shares > 1e-9)
    return values


def _values(node: Node, points: Points) -> Array:
    return Evaluator(points).full(node)


def _vector_values(graphs: Sequence[Node], points: Points) -> Array:
    return np.array(list(map(Evaluator(points).full, graphs)))


def _jumps(leaf: Leaf) -> bool:
    source = at_home(leaf.source)  # data of another mesh jump as they do at home
    return not (isinstance(source, FacetNormal) or source.is_continuous(leaf))
