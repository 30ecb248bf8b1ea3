"""Progress and cancellation.

Long loops call `tick`. Whoever listens, a text bar or the panel, may raise from it to stop the work.
Costly steps first call `expect`, so that a caller with little patience can move the work elsewhere.
A step that will take minutes says so beforehand, through `announce`.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from .._errors import BalanceError
from .bars import Bar, find_outlet
from .pace import duration as duration

_Value = TypeVar("_Value")

Listener = Callable[[str, float], None]

LONG_WAIT = 30  # seconds; longer work is announced

_listener: ContextVar[Listener | None] = ContextVar("balance_magic_progress", default=None)
_patience: ContextVar[float] = ContextVar("balance_magic_patience", default=float("inf"))
_hearer: ContextVar[Callable[[str], None] | None] = ContextVar("balance_magic_hearer", default=None)


class TooSlow(BaseException):
    """The next step would outlast the caller's patience. No `except Exception` on the way may swallow it."""


@contextmanager
def setting(variable: ContextVar[_Value], value: _Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def expect(seconds: float) -> None:
    """Announce a step's cost, guessed from sizes alone, so that what follows never depends on the machine's load."""
    if seconds > _patience.get():
        raise TooSlow
    _patience.set(_patience.get() - seconds)


def patient_for(seconds: float) -> AbstractContextManager[None]:
    return setting(_patience, seconds)


def tick(stage: str, fraction: float) -> None:
    listener = _listener.get()
    if listener is not None:
        listener(stage, fraction)


def listening(listener: Listener) -> AbstractContextManager[None]:
    return setting(_listener, listener)


def announce(text: str) -> None:
    """Say at once what lies ahead. It may vanish with the bar, so anything about the result belongs in a note."""
    hearer = _hearer.get() or find_outlet().say
    hearer(text)


def hearing(hearer: Callable[[str], None]) -> AbstractContextManager[None]:
    """Take over the announcements of the enclosed work."""
    return setting(_hearer, hearer)


@contextmanager
def part_of(stage: str, start: float, end: float) -> Iterator[None]:
    """Report the ticks of inner work as the stretch of an outer stage from `start` to `end`, never going back."""
    outer, reached = _listener.get(), 0.0

    def report(_: str, fraction: float) -> None:
        nonlocal reached
        reached = max(reached, fraction)
        if outer is not None:
            outer(stage, start + (end - start) * reached)

    with listening(report):
        yield


def held_at(stage: str, fraction: float) -> AbstractContextManager[None]:
    """Report the ticks of inner work as one fixed point of an outer stage."""
    return part_of(stage, fraction, fraction)


@contextmanager
def within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        # A notebook keeps the last traceback, and with it the arrays that filled the memory.
        traceback.clear_frames(error.__traceback__)
        raise BalanceError(
            "There is not enough memory for this. Use fewer covariates or levels, a smaller k or n_resamples, or a "
            "random sample of the rows; or free some memory, as by restarting the kernel."
        ) from None


@contextmanager
def progress_bar() -> Iterator[None]:
    """Around every public call: a bar once the work has proved slow, unless someone listens already."""
    with within_memory():
        if _listener.get() is not None:
            yield
            return
        outlet = find_outlet()
        try:
            with listening(Bar(outlet).update), hearing(_hearer.get() or outlet.say):
                yield
        finally:
            outlet.erase()
