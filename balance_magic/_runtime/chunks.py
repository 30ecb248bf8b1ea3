"""Work on a large table in pieces that fit the cache, shared among threads. A small table is one piece."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from .._types import Floats
from .concurrency import map_chunks

_Piece = TypeVar("_Piece")
_Value = TypeVar("_Value")

_IN_CACHE, _PER_TASK = 60_000, 500_000  # cells


def row_blocks(n_rows: int, n_columns: int, cells: int = 500_000) -> list[slice]:
    """Runs of rows with about so many `cells`, so that what is computed from one stays small."""
    step = max(1, cells // n_columns)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def by_rows(work: Callable[[slice], _Value], table: Floats, stage: str) -> list[_Value]:
    return _shared(work, row_blocks(len(table), table.shape[1], _IN_CACHE), _IN_CACHE, stage)


def by_columns(work: Callable[[int], _Value], n_columns: int, n_rows: int, stage: str) -> list[_Value]:
    return _shared(work, range(n_columns), n_rows, stage)


def _shared(work: Callable[[_Piece], _Value], pieces: Sequence[_Piece], cells: int, stage: str) -> list[_Value]:
    tasks = row_blocks(len(pieces), max(1, cells), _PER_TASK)
    if len(tasks) <= 1:
        return [work(piece) for piece in pieces]
    done = map_chunks(lambda task: [work(piece) for piece in pieces[task]], tasks, stage)
    return [value for values in done for value in values]
