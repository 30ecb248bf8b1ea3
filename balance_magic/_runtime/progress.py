"""Progress and cancellation.

Long loops call `tick`. Whoever listens, a text bar or the panel, may raise from it to stop the work.
Costly steps first call `expect`, so that a caller with little patience can move the work elsewhere.
A step that will take minutes says so beforehand, through `announce`.
"""

from __future__ import annotations

import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from .._errors import BalanceError

Listener = Callable[[str, float], None]

BAR_DELAY = 1.5  # seconds; shorter work shows nothing
LONG_WAIT = 30  # seconds; longer work is announced

_listener: ContextVar[Listener | None] = ContextVar("balance_magic_progress", default=None)
_patience: ContextVar[float] = ContextVar("balance_magic_patience", default=float("inf"))
_hearer: ContextVar[Callable[[str], None] | None] = ContextVar("balance_magic_hearer", default=None)


class TooSlow(BaseException):
    """The next step would outlast the caller's patience. No `except Exception` on the way may swallow it."""


def expect(seconds: float) -> None:
    """Announce a step's cost, guessed from sizes alone, so that what follows never depends on the machine's load."""
    if seconds > _patience.get():
        raise TooSlow
    _patience.set(_patience.get() - seconds)


@contextmanager
def patient_for(seconds: float) -> Iterator[None]:
    token = _patience.set(seconds)
    try:
        yield
    finally:
        _patience.reset(token)


def tick(stage: str, fraction: float) -> None:
    listener = _listener.get()
    if listener is not None:
        listener(stage, fraction)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(text: str) -> None:
    """Say at once what lies ahead. Not a warning, which filters would show only once, or turn into an error."""
    hearer = _hearer.get()
    if hearer is not None:
        hearer(text)
    elif sys.stderr is not None:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def hearing(hearer: Callable[[str], None]) -> Iterator[None]:
    """Take over the announcements of the enclosed work."""
    token = _hearer.set(hearer)
    try:
        yield
    finally:
        _hearer.reset(token)


def duration(seconds: float) -> str:
    """A guessed time in words, no finer than it deserves."""
    if seconds < 90:
        return f"{max(1, round(seconds)) if seconds < 20 else 5 * round(seconds / 5)} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{round(seconds / 3600):,} hours"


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
        bar = _LateBar()
        try:
            with listening(bar.update):
                yield
        finally:
            bar.close()


class Step(NamedTuple):
    """`left` is the stage's remaining time in words, or empty while that is unknown."""

    label: str
    fraction: float
    left: str


class Pace:
    """Turns all the ticks of one job into what a bar shows. A stage that starts again gets a new label."""

    def __init__(self) -> None:
        self._passes: Counter[str] = Counter()
        self._stage: str | None = None
        self._reached = self._first = self._started = 0.0

    def step(self, stage: str, fraction: float) -> Step:
        now = time.monotonic()
        if stage != self._stage or fraction < self._reached:
            self._passes[stage] += 1
            self._stage, self._first, self._started = stage, fraction, now
        self._reached = fraction
        label = stage if self._passes[stage] == 1 else f"{stage}, pass {self._passes[stage]}"
        elapsed, done = now - self._started, fraction - self._first
        known = elapsed >= 1 and done > 0
        return Step(label, fraction, f"about {duration(elapsed * (1 - fraction) / done)} left" if known else "")


class _LateBar:
    def __init__(self) -> None:
        self._due = time.monotonic() + BAR_DELAY
        self._pace = Pace()
        self._bar: Any = None

    def update(self, stage: str, fraction: float) -> None:
        step = self._pace.step(stage, fraction)
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + 0.1
        if self._bar is None:
            from tqdm.auto import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(total=100, desc=step.label, leave=False, bar_format=layout)
        self._bar.n = round(100 * fraction)
        self._bar.set_postfix_str(step.left, refresh=False)
        self._bar.set_description_str(step.label)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.n = 100  # in a notebook an unfinished bar would stay, in red
            self._bar.close()
