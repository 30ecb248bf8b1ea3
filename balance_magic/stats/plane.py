"""The two variables on which the groups differ most, and the difference over their cells. For pictures, not tests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
from .counts import times_counts
from .graph_tests.links import null_spread, standardized

_MOST_VARIABLES = 100


def most_uneven_pair(codes: Sequence[Ints], signed: Floats, counts: Ints | None = None) -> tuple[int, int]:
    """Of two or more variables, each cut into a few cells: the pair whose table has the highest χ², for its size."""
    signed, spread = times_counts(signed, counts), times_counts(null_spread(signed, counts), counts)

    def unevenness(i: int) -> float:
        sums, variances = np.bincount(codes[i], signed), np.bincount(codes[i], spread)
        return float(np.square(standardized(sums.astype(float), variances.astype(float))).mean())

    kept = list(range(len(codes)))
    if len(codes) > _MOST_VARIABLES:
        kept = sorted(sorted(kept, key=unevenness, reverse=True)[:_MOST_VARIABLES])
    # With a column for each cell of each variable, one product holds the tables of all pairs.
    starts = np.cumsum([0, *(codes[i].max() + 1 for i in kept)])
    members = np.zeros((len(signed), starts[-1]))
    for i, start in zip(kept, starts, strict=False):
        members[np.arange(len(signed)), start + codes[i]] = 1
    sums = members.T @ (members * signed[:, None])
    variances = members.T @ (members * spread[:, None])

    def total_by_pair(table: Floats) -> Floats:
        return np.add.reduceat(np.add.reduceat(table, starts[:-1], axis=0), starts[:-1], axis=1)

    chi2 = total_by_pair(standardized(sums, variances) ** 2)
    cells = total_by_pair((variances > 0).astype(float))
    rows, columns = np.triu_indices(len(kept), 1)
    best = np.round((chi2 - cells) / np.sqrt(cells), 9)[rows, columns].argmax()
    return kept[int(rows[best])], kept[int(columns[best])]


def cell_excess(
    cells: tuple[Ints, Ints],
    shape: tuple[int, int],
    ordered: tuple[bool, bool],
    signed: Floats,
    counts: Ints | None = None,
) -> Floats:
    """A Z-score of how far the treated outweigh the controls in each cell, with its neighbours along `ordered` axes."""
    left, right = _smoother(shape[0], ordered[0]), _smoother(shape[1], ordered[1])
    sums = sparse.coo_array((times_counts(signed, counts), cells), shape).toarray()
    variances = sparse.coo_array((times_counts(null_spread(signed, counts), counts), cells), shape).toarray()
    return standardized(left @ sums @ right, left**2 @ variances @ right**2)


def _smoother(size: int, is_ordered: bool) -> Floats:
    neighbours = np.eye(size, k=1) + np.eye(size, k=-1)
    return np.eye(size) + 0.5 * neighbours if is_ordered else np.eye(size)
