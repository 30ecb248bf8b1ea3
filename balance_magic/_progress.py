"""Progress and cancellation.

Long loops call `tick`. Whoever listens, a text bar or the panel, may raise from it to stop the work.
Costly steps first call `expect`, so that a caller with little patience can move the work elsewhere.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Listener = Callable[[str, float], None]

BAR_DELAY = 1.5  # seconds; shorter work shows nothing

_listener: ContextVar[Listener | None] = ContextVar("balance_magic_progress", default=None)
_patience: ContextVar[float] = ContextVar("balance_magic_patience", default=float("inf"))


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


@contextmanager
def held_at(stage: str, fraction: float) -> Iterator[None]:
    """Report the ticks of inner work as one fixed point of an outer stage."""
    outer = _listener.get()
    with listening(lambda *_: outer(stage, fraction) if outer else None):
        yield


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show a bar once the enclosed work has proved slow, unless someone listens already."""
    if _listener.get() is not None:
        yield
        return
    bar = _LateBar()
    try:
        with listening(bar.update):
            yield
    finally:
        bar.close()


class _LateBar:
    def __init__(self) -> None:
        self._due = time.monotonic() + BAR_DELAY
        self._bar: Any = None

    def update(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + 0.1
        if self._bar is None:
            from tqdm.auto import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = tqdm(total=100, desc=stage, leave=False, bar_format=layout)
        self._bar.n = round(100 * fraction)
        self._bar.set_description_str(stage)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.n = 100  # in a notebook an unfinished bar would stay, in red
            self._bar.close()
