"""Adding up the terms of a form, group by group."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.lowering import Term
from femlite.spaces.basis import Blocks, Integrator
from femlite.spaces.tensor.axis import AxisProduct
from femlite.spaces.tensor.bands import Bands

if TYPE_CHECKING:
    from femlite.spaces.tensor.patches import Patch

Job: TypeAlias = Callable[[], Iterable[tuple[Term, Any]]]
"""Integrates some terms with the present data, and gives each with its number, vector or matrix."""


class Factor(NamedTuple):
    """A derivative of a trial or test function, on the "+" or "-" side of a facet if it has two."""

    basis: AxisProduct
    derivatives: tuple[int, ...]
    side: str | None = None


class TensorIntegrator(Integrator):
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs

    def __call__(self) -> Blocks:
        blocks: Blocks = {}
        banded: dict[tuple[int | None, int | None], Bands] = {}
        for job in self._jobs:
            for (_, test, trial), block in job():
                key = None if test is None else test.component, None if trial is None else trial.component
                if not isinstance(block, Bands):
                    blocks[key] = blocks[key] + block if key in blocks else block
                elif banded.setdefault(key, block) is not block:
                    banded[key] += block
        for key in list(banded):
            matrix = banded.pop(key).tocsr()
            blocks[key] = blocks[key] + matrix if key in blocks else matrix
        return blocks


class Renumbered(Integrator):
    """Another's blocks, each passed through a function."""

    def __init__(self, inner: Integrator, renumber: Callable[[Any], Any]) -> None:
        self._inner, self._renumber = inner, renumber

    def __call__(self) -> Blocks:
        return {key: self._renumber(block) for key, block in self._inner().items()}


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
