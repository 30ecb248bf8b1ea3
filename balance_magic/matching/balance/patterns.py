"""Subjects who are alike in stratum, group and covariates. A balance match chooses how many of each pattern to take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Bools, Floats, Ints
from ..closest.pool import Pool


@dataclass(frozen=True, eq=False)
class Patterns:
    """`rows` has the first row of each. A cell is one group of one stratum; swaps stay within it."""

    rows: Ints
    sizes: Ints
    nodes: Ints
    strata: Ints
    treated: Bools
    ratio: int

    @classmethod
    def of(cls, pool: Pool, node_of: Ints) -> Patterns:
        """The rows must be sorted by stratum, group and node."""
        new = np.r_[True, (np.diff(pool.strata) != 0) | np.diff(pool.treated) | (np.diff(node_of) != 0)]
        rows = np.flatnonzero(new)
        return cls(
            rows, np.diff(rows, append=len(new)), node_of[rows], pool.strata[rows], pool.treated[rows], pool.ratio
        )

    @property
    def cells(self) -> Ints:
        return 2 * self.strata + self.treated

    @property
    def signs(self) -> Floats:
        """The weights under which a complete set adds up to zero."""
        return np.where(self.treated, -float(self.ratio), 1.0)

    def members(self, counts: Ints) -> Ints:
        """The first `counts` rows of each pattern."""
        return np.flatnonzero(np.arange(self.sizes.sum()) < np.repeat(self.rows + counts, self.sizes))

    def counts_of(self, rows: Ints) -> Ints:
        """How many of `rows` each pattern has."""
        return np.bincount(np.searchsorted(self.rows, rows, "right") - 1, minlength=len(self.rows))

    def promising(self, counts: Ints, slope: Floats, most: int) -> Ints:
        """Up to `most` patterns among which to swap, where `slope` is the cost of one more of each."""
        cells, inside, outside = self.cells, counts > 0, counts < self.sizes
        dearest, cheapest = np.full(cells[-1] + 1, -np.inf), np.full(cells[-1] + 1, np.inf)
        np.maximum.at(dearest, cells[inside], slope[inside])
        np.minimum.at(cheapest, cells[outside], slope[outside])
        movable = np.flatnonzero(np.isfinite(dearest - cheapest)[cells])
        if len(movable) <= most:
            return movable
        leaving, entering = movable[inside[movable]], movable[outside[movable]]
        leaving = leaving[np.argsort((cheapest[cells] - slope)[leaving], kind="stable")]
        entering = entering[np.argsort((slope - dearest[cells])[entering], kind="stable")]
        leaving = leaving[: max(most // 3, most - len(entering))]
        return np.union1d(leaving, entering[: most - len(leaving)])

    def rivals(self, chosen: Ints) -> list[slice]:
        """For each of the ascending patterns `chosen`, those of them in its cell."""
        cells = self.cells[chosen]
        return list(map(slice, np.searchsorted(cells, cells).tolist(), np.searchsorted(cells, cells, "right").tolist()))
