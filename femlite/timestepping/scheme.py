"""What a time scheme must provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from femlite.arrays import Array
from femlite.errors import FormError
from femlite.timestepping.system import Span, System


class State(NamedTuple):
    """`y` is (u,), or (u, u′) for an equation of second order. Its arrays are never written to.

    `memory` is the scheme's own. It is None at the start, and after the user has changed the solution.
    """

    y: tuple[Array, ...]
    memory: Any = None


class Scheme(ABC):
    """A way from one time to the next. It keeps nothing of a run, so one object can serve many."""

    order: int  # of accuracy in time
    settles = True  # whether a step must start from values that obey the boundary conditions

    def bind(self, system: System) -> Scheme:
        """The scheme that steps this system: usually this one. It refuses a system that it cannot step."""
        return self

    @abstractmethod
    def step(self, system: System, span: Span, state: State) -> State:
        """The state at the end of the span."""

    def factors(self, symbols: Sequence[Array], h: Any) -> Array:
        """(roots, …): the growth in a step h for Σ_k symbols[k]·u⁽ᵏ⁾ = 0. All the arguments broadcast."""
        raise NotImplementedError

    def refuse(self, fault: str, advice: str) -> NoReturn:
        raise FormError(f"{self} {fault}. {advice}")

    def require_rates(self, system: System) -> None:
        """Refuse a system with an algebraic part."""
        if system.algebraic is not None:
            self.refuse(
                "needs the highest time derivative of every unknown, but a part of this problem has none, as a "
                "pressure does",
                "Use BackwardEuler(), CrankNicolson(), BDF2() or RadauIIA(2).",
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def exponents(symbols: Sequence[Array]) -> Array:
    """(order, …): the μ for which exp(μt) solves Σ_k symbols[k]·u⁽ᵏ⁾ = 0."""
    return (-symbols[0] / symbols[1] + 0j)[None] if len(symbols) == 2 else quadratic_roots(*symbols)


def quadratic_roots(c: Any, b: Any, a: Any) -> Array:
    """(2, …): the roots of a x² + b x + c."""
    root = np.sqrt(b * b - 4 * a * c + 0j)
    return np.array([(root - b) / (2 * a), (-root - b) / (2 * a)])
