"""Distinct rows, in an order that depends on the values alone.

Frames arrive sorted by treatment, so any use of row order would leak the labels into the graph.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runtime.chunks import by_columns, by_rows
from .._runtime.progress import held_at, part_of
from .._types import Floats, Ints

_STAGE = "Finding copies"

_Hashes = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class DistinctRows:
    """`values` has one row per covariate pattern; its column j is the input's `columns[j]`."""

    values: Floats
    columns: Ints
    counts: Ints
    row_of: Ints


def distinct_rows(x: Floats, copies: Ints | None = None) -> DistinctRows:
    """Collapse copies, and drop constant columns. Columns with more distinct values come first.

    With `copies`, the result is as if each row stood there so many times.
    """
    by_column = _by_column(x)
    columns, first, row_of = _identified(by_column, copies)
    values = np.empty((len(first), len(columns)), order="F")

    def fill(position: int) -> None:
        np.add(by_column[columns[position]].take(first), 0.0, out=values[:, position])

    with part_of(_STAGE, 0.7, 1):
        by_columns(fill, len(columns), len(x), _STAGE)
    return DistinctRows(values, columns, np.bincount(row_of, copies).astype(np.intp), row_of)


def row_numbers(x: Floats, copies: Ints | None = None) -> Ints:
    """The `row_of` of `distinct_rows`, without the memory for the rest."""
    return _identified(_by_column(x), copies)[2]


def _identified(by_column: Floats, copies: Ints | None) -> tuple[Ints, Ints, Ints]:
    """The columns that vary, one row of each pattern, and each row's pattern."""
    d, n = by_column.shape
    with part_of(_STAGE, 0, 0.2):
        variety = np.array(by_columns(lambda j: _variety(by_column[j]), d, n, _STAGE))
    with part_of(_STAGE, 0.2, 0.6):
        colours, row_hashes = _refined_hashes(by_column, copies)
        columns = np.lexsort((colours, -variety))
        columns = columns[variety[columns] > 1]
        # Equal columns may share a colour, but rows must still differ by which one holds a value.
        if len(set(colours[columns].tolist())) < len(columns):
            row_hashes = _row_hashes(by_column, _mix(np.arange(1, len(columns) + 1, dtype=np.uint64)), columns)
    first, row_of = _group(row_hashes)
    later = np.flatnonzero(first[row_of] != np.arange(n))
    originals = first[row_of[later]]
    with part_of(_STAGE, 0.6, 0.7):
        collided = by_columns(lambda j: (by_column[j][later] != by_column[j][originals]).any(), d, len(later), _STAGE)
    if any(collided):
        _, first, row_of = np.unique(by_column[columns].T + 0.0, axis=0, return_index=True, return_inverse=True)
        row_of = row_of.ravel()
    return columns, first, row_of


def patterns_of_rows(columns: Sequence[Floats]) -> tuple[Ints, Ints]:
    """One row of each pattern, and each row's pattern. Unless many rows are copies, each is left as its own pattern."""
    n = len(columns[0])
    if (hashes := hashes_of_rows(columns, 0.9 * n)) is not None:
        first, pattern = _group(hashes)
        if all(np.array_equal(bits[first][pattern], bits) for bits in map(_bits, columns)):
            return first, pattern
    return np.arange(n), np.arange(n)


def hashes_of_rows(columns: Sequence[Floats], enough: float) -> _Hashes | None:
    """None if `enough` rows differ, which a few columns often show."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for done, column in enumerate(columns, 1):
        hashes = _mix(hashes + _bits(column))
        if done in (2, 8, 32, len(columns)) and 1 + np.count_nonzero(np.diff(np.sort(hashes))) >= enough:
            return None
    return hashes


def order_by_score(score: Floats, tie_breakers: Floats) -> Ints:
    """Ascending order of `score`; scores equal up to rounding go by the rows of `tie_breakers`."""
    order = np.argsort(score)
    ranked = score[order]
    new_run = np.r_[True, np.diff(ranked) > 1e-11 * (ranked[1:] + ranked[len(ranked) // 2])]
    tied = np.flatnonzero(~(new_run & np.r_[new_run[1:], True]))
    members = order[tied]
    order[tied] = members[np.lexsort((*tie_breakers[members].T[::-1], np.cumsum(new_run)[tied]))]
    return order


def _by_column(x: Floats) -> Floats:
    if x.flags.f_contiguous:
        return x.T
    by_column = np.empty(x.shape[::-1])
    with held_at(_STAGE, 0):
        by_rows(lambda part: np.copyto(by_column[:, part], x[part].T), x, _STAGE)
    return by_column


def _variety(column: Floats, most: int = 100) -> int:
    """The number of distinct values, up to `most`. Unlike a hash it survives a change of units."""
    seen = np.unique(column[:1000])
    if len(seen) >= most:
        return most
    if len(seen) <= 8:  # comparing with a few values is quicker than sorting
        column = np.r_[seen, column[~np.isin(column, seen)]]
    return min(most, len(np.unique(column)))


def _mix(value: NDArray[Any]) -> _Hashes:
    """The SplitMix64 finaliser: every input bit reaches every output bit."""
    mixed: _Hashes = value ^ (value >> np.uint64(30))
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(27)
    mixed *= np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return mixed


def _bits(values: Floats) -> _Hashes:
    return np.add(values, 0.0, dtype=float).view(np.uint64)  # adding zero turns -0.0 into 0.0


def _row_hashes(by_column: Floats, colours: _Hashes, columns: Ints | slice = slice(None)) -> _Hashes:
    def hashes(part: slice) -> Any:
        return _mix(_bits(by_column[columns, part]) ^ colours[:, None]).sum(axis=0)

    return np.concatenate(by_rows(hashes, by_column.T, _STAGE))


def _column_hashes(by_column: Floats, rows: _Hashes, copies: Ints | None) -> _Hashes:
    def hashes(part: slice) -> Any:
        mixed = _mix(_bits(by_column[:, part]) ^ rows[part])
        return (mixed if copies is None else mixed * copies[part].astype(np.uint64)).sum(axis=1)

    with held_at(_STAGE, 0):
        total: _Hashes = np.sum(by_rows(hashes, by_column.T, _STAGE), axis=0)
    return total


def _refined_hashes(by_column: Floats, copies: Ints | None) -> tuple[_Hashes, _Hashes]:
    """Hashes of columns and of rows that survive shuffling either.

    Two columns with the same values, such as flags that are equally common, are told apart by the rows in
    which they hold them (colour refinement).
    """
    colours: _Hashes = np.zeros(len(by_column), np.uint64)
    rows: _Hashes = np.zeros(by_column.shape[1], np.uint64)
    known = 0
    for _ in by_column:  # every round but the last tells at least one more column apart
        colours = _column_hashes(by_column, rows, copies)
        rows = _row_hashes(by_column, colours)
        found = len(set(colours.tolist()))
        if found == len(colours) or found <= known:
            break
        known = found
    return colours, rows


def _group(hashes: _Hashes) -> tuple[Ints, Ints]:
    order = np.argsort(hashes)
    ranked = hashes[order]
    starts = np.r_[True, ranked[1:] != ranked[:-1]]
    group = np.empty(len(order), np.intp)
    group[order] = np.cumsum(starts) - 1
    return order[starts], group
