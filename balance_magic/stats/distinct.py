"""Distinct rows, in an order that depends on the values alone.

Frames arrive sorted by treatment, so any use of row order would leak the labels into the graph.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._progress import tick
from .._types import Floats, Ints

_Hashes = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class DistinctRows:
    """`values` has one row per kind of subject; its column j is the input's `columns[j]`."""

    values: Floats
    columns: Ints
    counts: Ints
    row_of: Ints


def distinct_rows(x: Floats) -> DistinctRows:
    """Collapse copies, and drop constant columns. Columns with more distinct values come first."""
    by_column = np.add(x.T, 0.0, order="C")  # adding zero turns -0.0 into 0.0
    bits = by_column.view(np.uint64)
    variety = np.array([_variety(column) for column in by_column])
    colours, row_hashes = _refined_hashes(bits)
    columns = np.lexsort((colours, -variety))
    columns = columns[variety[columns] > 1]
    tick("Finding copies", 0.5)

    # Equal columns may share a colour, but rows must still differ by which one holds a value.
    if len(set(colours[columns].tolist())) < len(columns):
        row_hashes = _row_hashes([bits[j] for j in columns], _mix(np.arange(1, len(columns) + 1, dtype=np.uint64)))
    first, row_of = _group(row_hashes)
    copies = np.flatnonzero(first[row_of] != np.arange(len(x)))
    originals = first[row_of[copies]]
    if any((bits[j][copies] != bits[j][originals]).any() for j in columns):
        _, first, row_of = np.unique(by_column[columns].T, axis=0, return_index=True, return_inverse=True)
        row_of = row_of.ravel()
    values = np.empty((len(first), len(columns)), order="F")
    for position, j in enumerate(columns):
        values[:, position] = by_column[j][first]
    return DistinctRows(values, columns, np.bincount(row_of), row_of)


def order_by_score(score: Floats, tie_breakers: Floats) -> Ints:
    """Ascending order of `score`; scores equal up to rounding go by the rows of `tie_breakers`."""
    order = np.argsort(score)
    ranked = score[order]
    new_run = np.r_[True, np.diff(ranked) > 1e-11 * (ranked[1:] + ranked[len(ranked) // 2])]
    tied = np.flatnonzero(~(new_run & np.r_[new_run[1:], True]))
    members = order[tied]
    order[tied] = members[np.lexsort((*tie_breakers[members].T[::-1], np.cumsum(new_run)[tied]))]
    return order


def _variety(column: Floats, most: int = 100) -> int:
    """The number of distinct values, up to `most`. Unlike a hash it survives a change of units."""
    seen = np.unique(column[:1000])
    if len(seen) >= most:
        return most
    return min(most, len(seen) + len(np.unique(column[~np.isin(column, seen)])))


def _mix(value: NDArray[Any]) -> _Hashes:
    """The SplitMix64 finaliser: every input bit reaches every output bit."""
    mixed: _Hashes = value ^ (value >> np.uint64(30))
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(27)
    mixed *= np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return mixed


def _row_hashes(bits: _Hashes | list[_Hashes], colours: _Hashes) -> _Hashes:
    total = np.zeros(len(bits[0]), np.uint64)
    for column, colour in zip(bits, colours, strict=True):
        total += _mix(column ^ colour)
    return total


def _refined_hashes(bits: _Hashes) -> tuple[_Hashes, _Hashes]:
    """Hashes of columns and of rows that survive shuffling either.

    Two columns with the same values, such as flags that are equally common, are told apart by the rows in
    which they hold them (colour refinement).
    """
    colours = np.array([_mix(column).sum() for column in bits], np.uint64)
    known = 0
    while True:
        rows = _row_hashes(bits, colours)
        found = len(set(colours.tolist()))
        if found == len(bits) or found <= known:
            return colours, rows
        known = found
        colours = np.array([_mix(column ^ rows).sum() for column in bits], np.uint64)


def _group(hashes: _Hashes) -> tuple[Ints, Ints]:
    order = np.argsort(hashes)
    ranked = hashes[order]
    starts = np.r_[True, ranked[1:] != ranked[:-1]]
    group = np.empty(len(order), np.intp)
    group[order] = np.cumsum(starts) - 1
    return order[starts], group
