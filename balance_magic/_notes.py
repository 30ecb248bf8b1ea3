"""Notes for the user."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_diverted: ContextVar[list[str] | None] = ContextVar("balance_magic_match_notes", default=None)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """The notes that would be warned of. Unlike a warning filter, this touches no other thread."""
    notes: list[str] = []
    token = _diverted.set(notes)
    try:
        yield notes
    finally:
        _diverted.reset(token)


def warn(notes: Sequence[str], source: str) -> None:
    if (collected := _diverted.get()) is not None:
        collected += notes
    elif notes:
        # A note on the data: the caller's file and line, in a notebook a temporary path, would only be noise.
        warnings.warn_explicit(" ".join(notes), UserWarning, source, 0, module="balance_magic")
