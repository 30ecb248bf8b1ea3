"""What a reader should know about how a result was made.

Code asks a note for its kind, and never reads its text. Users get the texts alone, the weightiest first.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import IntEnum, auto


class Kind(IntEnum):
    """What a note is about, in the order in which a reader should meet them."""

    ESTIMAND = auto()  # the effect is no longer that on the subjects whom the user meant
    BALANCE = auto()  # a design falls short: poor overlap, extreme weights, a caliper that did not hold
    DROPPED_ROWS = auto()
    DESIGN = auto()  # how the groups, weights, sets, repeats and imputations were read
    VALUES = auto()  # how a column's cells were read or filled
    KEPT_COLUMN = auto()
    LEFT_OUT_COLUMN = auto()
    METHOD = auto()  # how a test or a solver ran


@dataclass(frozen=True)
class Note:
    """A note is information, or else a doubt: one that could overturn the verdict, and stands under "Check first".

    `place` names the frame, imputation or design that it concerns, if that is not all.
    """

    kind: Kind
    text: str
    is_doubt: bool = False
    place: str = ""

    def __str__(self) -> str:
        return f"In {self.place}: {self.text}" if self.place else self.text

    def within(self, place: str) -> Note:
        return replace(self, place=f"{place}, in {self.place}" if self.place else place)


def doubt(kind: Kind, text: str) -> Note:
    return Note(kind, text, is_doubt=True)


def in_order(notes: Iterable[Note]) -> list[Note]:
    """Each once: a changed estimand and the doubts first, and then by kind."""
    return sorted(dict.fromkeys(notes), key=lambda note: (note.kind != Kind.ESTIMAND, not note.is_doubt, note.kind))


def texts(notes: Iterable[Note]) -> list[str]:
    return [str(note) for note in in_order(notes)]


def merged(notes_by_place: dict[str, Sequence[Note]]) -> list[Note]:
    """The notes of several samples. One that they all share stands once, and any other names its place."""
    each = list(notes_by_place.values())
    shared = [note for note in each[0] if all(note in others for others in each)]
    own = [note.within(place) for place, notes in notes_by_place.items() for note in notes if note not in shared]
    return shared + own


_diverted: ContextVar[list[Note] | None] = ContextVar("balance_magic_warnings", default=None)


@contextmanager
def collecting_warnings() -> Iterator[list[Note]]:
    """The notes that would be warned of. Unlike a warning filter, this touches no other thread."""
    notes: list[Note] = []
    token = _diverted.set(notes)
    try:
        yield notes
    finally:
        _diverted.reset(token)


def warn(notes: Sequence[Note], source: str) -> None:
    if (collected := _diverted.get()) is not None:
        collected += in_order(notes)
    elif notes:
        # A note on the data: the caller's file and line, in a notebook a temporary path, would only be noise.
        warnings.warn_explicit(" ".join(texts(notes)), UserWarning, source, 0, module="balance_magic")
