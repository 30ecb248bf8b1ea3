"""The two groups of one stratum, and what their pairs cost."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._types import Bools, Floats, Ints
from ..line import Sweep
from ..pool import Distances, Pool, Score

_BLOCK = 32  # subjects


class Side(NamedTuple):
    """A pair is allowed if its two spans from `low` to `high` overlap, for every limit. Controls' spans are points.

    The pool's `rows` are sorted along the first limit, which is the tightest.
    """

    rows: Ints
    low: Floats
    high: Floats

    @property
    def size(self) -> int:
        return len(self.rows)

    def take(self, which: Ints | Bools | slice) -> Side:
        return Side(self.rows[which], *(np.ascontiguousarray(ends[:, which]) for ends in (self.low, self.high)))

    def repeated(self, ratio: int) -> Side:
        return self.take(np.repeat(np.arange(self.size), ratio))

    def windows(self, others: Side) -> tuple[Ints, Ints]:
        """For each subject, the first and last of `others` that the first limit allows."""
        return np.searchsorted(others.high[0], self.low[0]), np.searchsorted(others.low[0], self.high[0], "right") - 1

    def blocks(self, others: Side) -> Iterator[tuple[slice, slice, Bools]]:
        """Runs of subjects, the `others` near them, and which of those pairs are allowed."""
        first, last = self.windows(others)
        for start in range(0, self.size, _BLOCK):
            block = slice(start, min(start + _BLOCK, self.size))
            near = slice(first[start], last[block][-1] + 1)
            overlaps = self.low[:, block, None] <= others.high[:, None, near]
            overlaps &= others.low[:, None, near] <= self.high[:, block, None]
            yield block, near, np.logical_and.reduce(overlaps)

    def n_partners(self, others: Side) -> Ints:
        if len(self.low) == 1:
            first, last = self.windows(others)
            return last - first + 1
        return np.concatenate([np.count_nonzero(allowed, axis=1) for _, _, allowed in self.blocks(others)])


def sides_of(pool: Pool) -> tuple[Side, Side]:
    """The treated and the controls."""
    limits = sorted(pool.limits, key=lambda limit: Sweep.along(limit, pool).size)
    treated, controls, _, _ = Sweep.along(limits[0], pool)
    values, widths = np.array([limit.values for limit in limits]), np.array([[limit.width] for limit in limits])
    everyone = np.arange(len(pool.treated))
    return Side(everyone, values - widths, values + widths).take(treated), Side(everyone, values, values).take(controls)


class Costs(NamedTuple):
    """`penalty` is for each unit of the `score` beyond a soft caliper."""

    distances: Distances
    score: Score
    penalty: float

    @classmethod
    def of(cls, distances: Distances, score: Score, treated: Side, controls: Side) -> Costs:
        if score.caliper == np.inf:
            return cls(distances, score, 0.0)
        total, count = 0.0, 0
        for block, near, allowed in treated.blocks(controls):
            if allowed.any():
                total += np.vdot(distances.costs(treated.rows[block], controls.rows[near]), allowed)
                count += int(np.count_nonzero(allowed))
        return cls(distances, score, float(score.penalty(total / max(count, 1))))

    def between(self, rows: Ints, others: Ints) -> Floats:
        """Of each of `rows` with the one of `others` in the same place."""
        costs: Floats = np.zeros(len(rows))
        for values in self.distances.points.T:
            costs += np.abs(values[rows] - values[others]) ** self.distances.power
        return costs + self.penalty * self.score.beyond_caliper(rows, others)

    def table(self, rows: Ints, others: Ints) -> Floats:
        costs = self.distances.costs(rows, others)
        if self.penalty:
            costs += self.penalty * self.score.beyond_caliper(rows[:, None], others)
        return costs

    def slack(self, costs: Floats) -> Floats:
        return self.distances.slack(costs) + self.penalty * self.score.rounding / 10
