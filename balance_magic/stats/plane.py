"""The two variables on which the groups differ most, and the difference over their cells. For pictures, not tests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
from .graph_tests.links import null_spread, standardized

_MOST_VARIABLES = 100


def most_uneven_pair(codes: Sequence[Ints], signed: Floats) -> tuple[int, int]:
    """Of two or more variables, each cut into a few cells: the pair whose table has the highest χ², for its size."""
    spread = null_spread(signed)
    kept = list(range(len(codes)))
    if len(codes) > _MOST_VARIABLES:
        alone = [
            np.square(standardized(*(np.bincount(c, v).astype(float) for v in (signed, spread)))).mean() for c in codes
        ]
        kept = sorted(sorted(kept, key=lambda i: -alone[i])[:_MOST_VARIABLES])
    starts = np.cumsum([0, *(codes[i].max() + 1 for i in kept)])
    members = np.zeros((len(signed), starts[-1]))
    for i, start in zip(kept, starts, strict=False):
        members[np.arange(len(signed)), start + codes[i]] = 1
    sums, variances = (members.T @ (members * values[:, None]) for values in (signed, spread))
    chi2, cells = (
        np.add.reduceat(np.add.reduceat(table, starts[:-1], axis=0), starts[:-1], axis=1)
        for table in (standardized(sums, variances) ** 2, (variances > 0).astype(float))
    )
    rows, columns = np.triu_indices(len(kept), 1)
    best = np.round((chi2 - cells) / np.sqrt(cells), 9)[rows, columns].argmax()
    return kept[int(rows[best])], kept[int(columns[best])]


def cell_excess(cells: tuple[Ints, Ints], shape: tuple[int, int], ordered: tuple[bool, bool], signed: Floats) -> Floats:
    """A Z-score of how far the treated outweigh the controls in each cell, with its neighbours along `ordered` axes."""
    left, right = (
        np.eye(size) + 0.5 * is_ordered * (np.eye(size, k=1) + np.eye(size, k=-1))
        for size, is_ordered in zip(shape, ordered, strict=True)
    )
    sums, variances = (sparse.coo_array((values, cells), shape).toarray() for values in (signed, null_spread(signed)))
    return standardized(left @ sums @ right, left**2 @ variances @ right**2)
