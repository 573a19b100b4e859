"""The Times of a problem, and quantities that are computed again only when their data have changed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

from femlite.errors import InputError
from femlite.forms.data import Time, constants_read
from femlite.forms.evaluation import Watch
from femlite.forms.expr import Terminal

T = TypeVar("T")

# What an integrator last wrote into each Time. Any other value was assigned by the user.
_written: WeakKeyDictionary[Time, Any] = WeakKeyDictionary()


class Clock:
    """All the Times that a problem reads, including those that only a user's Python function knows."""

    def __init__(self, terminals: Iterable[Terminal] = ()) -> None:
        self._times = {terminal for terminal in terminals if isinstance(terminal, Time)}

    def set(self, t: float) -> None:
        for time in self._times:
            if time._state() is not _written.get(time) or float(time._state()) != t:
                time.assign(t)
                _written[time] = time._state()

    def evaluate(self, t: float | None, compute: Callable[[], T]) -> tuple[T, bool]:
        """The result with all Times at t, or as they stand for None, and whether it read any."""
        while True:
            if t is not None:
                self.set(t)
            with constants_read() as read:
                value = compute()
            times = {constant for constant in read if isinstance(constant, Time)}
            known, self._times = times <= self._times, self._times | times
            if known or t is None:
                return value, bool(times)

    def reading(self) -> float:
        """The value that the Times stand at, before the first step."""
        return self._agreed(self._times) or 0.0

    def inherited(self) -> bool:
        """Whether a Time stands where an integrator left it."""
        return any(time._state() is _written.get(time) for time in self._times)

    def assigned(self) -> float | None:
        """The value that the user has given to a Time since it was last set, if any."""
        return self._agreed([time for time in self._times if time._state() is not _written.get(time)])

    @staticmethod
    def _agreed(times: Iterable[Time]) -> float | None:
        values = {float(time) for time in times}
        if len(values) > 1:
            raise InputError(
                f"The Times in this problem stand at different values, {sorted(values)}. Use one Time, assign the "
                "same value to all, or give the TimeIntegrator start=."
            )
        return values.pop() if values else None


class Tracked(Generic[T]):
    """A quantity at any time. It stays the same object for as long as `same` finds its values unchanged.

    `timed` says that it depends on the time. Other data are looked at in `refresh`, except that a Python function
    may read anything, so it is called at each new time.
    """

    def __init__(
        self,
        compute: Callable[[], T],
        terminals: Iterable[Terminal],
        clock: Clock,
        same: Callable[[T, T], bool] | None = None,
    ) -> None:
        terminals = list(terminals)
        self._compute, self._clock, self._same = compute, clock, same
        self._watch = Watch(terminal for terminal in terminals if not isinstance(terminal, Time))
        self._opaque = any(terminal._state() is True for terminal in terminals)
        self._value, read = clock.evaluate(None, compute)
        self.timed = read or any(isinstance(terminal, Time) for terminal in terminals)
        self._watch.remember()
        self._time: float | None = None
        self._stale = False

    def refresh(self) -> bool:
        """Look at the data other than time, and say whether they may have changed."""
        self._stale = self._stale or self._watch.changed()
        return self._stale

    def __call__(self, t: float) -> T:
        if self._stale or ((self.timed or self._opaque) and t != self._time):
            value, read = self._clock.evaluate(t, self._compute)
            if self._same is None or not self._same(value, self._value):
                self._value = value
            if self._stale:
                self._watch.remember()
            self._time, self._stale, self.timed = t, False, self.timed or read
        return self._value
