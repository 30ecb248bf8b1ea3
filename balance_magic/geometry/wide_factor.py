"""A factor of many levels, taken out of the coordinates.

Its indicators make up most of the columns, yet add to a length only a number that depends on the two levels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._runtime.chunks import by_rows
from .._types import Floats, Ints
from .space import FactorSplit, power_distances

# With fewer levels, more other columns or larger levels, the k-d tree or matrix products do as well.
_FEWEST_LEVELS, _MOST_OTHERS = 64, 24
_ROWS_PER_LEVEL = 60  # rows that share the level of an average row, for each level that there is


@dataclass(frozen=True, eq=False)
class Factor:
    """Each row's level, and the columns that are not the factor's."""

    level: Ints
    others: Ints


def wide_factor(values: Floats, in_order: Ints) -> Factor | None:
    """The longest run of columns, `in_order`, that are indicators of which no row has two; if it is worth it."""
    n, d = values.shape
    if d < _FEWEST_LEVELS:
        return None
    longest, longest_level = range(0), np.zeros(n, np.intp)
    start, level = 0, np.zeros(n, np.intp)
    for place, j in enumerate(in_order):
        column = values[:, j]
        marked = np.flatnonzero(column != column.min())
        is_indicator = bool((column[marked] == column[marked[0]]).all())
        if not is_indicator or level[marked].any():
            start = place if is_indicator else place + 1
            level = np.zeros(n, np.intp)
        if is_indicator:
            level[marked] = place + 1
            if place + 1 - start > len(longest):
                longest, longest_level = range(start, place + 1), level
    sizes = np.bincount(longest_level).astype(float)
    typical_size = sizes @ sizes / n
    if len(longest) < max(_FEWEST_LEVELS, d - _MOST_OTHERS, typical_size / _ROWS_PER_LEVEL):
        return None
    others = np.delete(in_order, slice(longest.start, longest.stop))
    return Factor(np.unique(longest_level, return_inverse=True)[1], others)


def split_by_level(points: Floats, power: int, factor: Factor, mixing: Floats | None) -> FactorSplit:
    """`mixing` is the matrix that turned the columns into `points`, if they are not those columns still."""
    one_of_each = np.unique(factor.level, return_index=True)[1]
    centres = points[one_of_each]
    if mixing is None:
        within = points[:, factor.others]
        centres[:, factor.others] = 0
    else:
        axes = np.linalg.qr(mixing[factor.others].T)[0] if len(factor.others) else mixing[:0].T
        within = points @ axes
        centres -= within[one_of_each] @ axes.T
    centres = np.ascontiguousarray(centres)
    between = np.vstack(
        by_rows(lambda part: power_distances(centres[part], centres, power), centres, "Comparing levels")
    )
    return FactorSplit(factor.level, within if within.size else np.zeros((len(points), 1)), between)
