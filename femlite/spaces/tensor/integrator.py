"""Adding up the terms of a form, group by group."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from femlite.forms import nodes
from femlite.forms.evaluation import Evaluator
from femlite.forms.lowering import Term
from femlite.forms.nodes import Leaf, Node
from femlite.spaces.basis import Blocks

if TYPE_CHECKING:
    from femlite.spaces.tensor.basis import TensorBasis
    from femlite.spaces.tensor.patches import Patch

Job: TypeAlias = Callable[[], Iterable[tuple[Term, Any]]]
"""Integrates some terms with the present data, and gives each with its number, vector or matrix."""


class Factor(NamedTuple):
    """A derivative of a trial or test function, on the "+" or "-" side of a facet if it has two."""

    basis: TensorBasis
    derivatives: tuple[int, ...]
    side: str | None = None


class TensorIntegrator:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs

    def __call__(self) -> Blocks:
        blocks: Blocks = {}
        for job in self._jobs:
            for (_, test, trial), block in job():
                key = None if test is None else test.component, None if trial is None else trial.component
                blocks[key] = blocks[key] + block if key in blocks else block
        return blocks


def factors_of(term: Term, tests: Sequence[Any], trials: Sequence[Any]) -> list[Factor]:
    """The test factor and the trial factor, as far as the term has them."""
    pairs = zip(term[1:], (tests, trials), strict=True)
    return [Factor(bases[leaf.component], leaf.derivatives, leaf.side) for leaf, bases in pairs if leaf is not None]


def quadrature_job(
    terms: Sequence[Term], patches: Callable[[], Iterable[Patch]], tests: Sequence[Any], trials: Sequence[Any]
) -> Job:
    """Integrate terms on whichever patches `patches` gives at the time."""
    plan = [(term, factors_of(term, tests, trials)) for term in terms]

    def job() -> Iterator[tuple[Term, Any]]:
        for patch in patches():
            at = Evaluator(patch.points)
            for term, factors in plan:
                with np.errstate(all="ignore"):  # the assembler reports an overflow
                    block = patch.integrate(patch.coefficient(at, term.coefficient), factors)
                yield term, block

    return job


def separate(node: Node, tags_of: Callable[[Leaf], frozenset[Any]]) -> dict[frozenset[Any], Node]:
    """A graph as a sum of parts, by the tags of the leaves in each. Products are multiplied out where that helps."""
    tags = frozenset().union(*map(tags_of, node.leaves))
    if not tags or node.op not in ("add", "mul", "select", *nodes.REAL_LINEAR):
        return {tags: node}
    args = [separate(arg, tags_of) for arg in node.args]
    if node.op == "add":
        parts = [part for arg in args for part in arg.items()]
    elif node.op == "mul":
        parts = [(frozenset(), nodes.ONE)]
        for arg in args:
            parts = [(a | b, nodes.mul(left, right)) for a, left in parts for b, right in arg.items()]
    elif node.op == "select":
        own = frozenset().union(*args[0])
        parts = [
            (own | key, nodes.apply("select", node.args[0], *(arg.get(key, nodes.ZERO) for arg in args[1:])))
            for key in args[1] | args[2]
        ]
    else:
        parts = [(key, nodes.apply(node.op, part)) for key, part in args[0].items()]
    sums: dict[frozenset[Any], Node] = {}
    for key, part in parts:
        sums[key] = nodes.add(sums[key], part) if key in sums else part
    return {key: part for key, part in sums.items() if part is not nodes.ZERO}
