"""Optimal assignment of points on a line, without a cost matrix.

Under a convex cost an optimal assignment keeps the order, so point i of the few takes point i + s[i] of the many, with
offsets s that never fall. The offsets are found bit by bit. Those above a threshold t are the suffix that gains most by
moving from offset t to t + 1. The dual prices of the assignment prove it: the point just before that suffix's partners
is unused and so is free, and the changes of cost along any run from there telescope to at most one price, which is not
positive. That needs two things alone: a step to the right costs less for a point further right, and each point's cost
falls strictly and then rises strictly. `_steps` keeps both exactly, in integers, so ties and rounding cannot mislead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._runtime.progress import tick
from ..._types import Bools, Floats, Ints
from .pool import Limit, Pool


class Sweep(NamedTuple):
    """Both groups' rows, sorted along one limit, and the first and last control that it allows each treated subject."""

    treated: Ints
    controls: Ints
    first: Ints
    last: Ints

    @classmethod
    def along(cls, limit: Limit, pool: Pool) -> Sweep:
        order = _order(limit.values, pool.strata)
        treated, controls = order[pool.treated[order]], order[~pool.treated[order]]
        values, strata = limit.values, pool.strata
        found = windows(values[treated], values[controls], strata[treated], strata[controls], limit.width)
        return cls(treated, controls, *found)

    @property
    def size(self) -> int:
        return int(np.sum(self.last - self.first + 1))


def _order(values: Floats, strata: Ints) -> Ints:
    """By stratum, value and row. NumPy's unstable sorts are several times as fast as its stable one."""
    order = np.argsort(values)
    rank = np.cumsum(np.r_[False, np.diff(values[order]) != 0], dtype=np.int64)
    if rank[-1] < len(values) - 1:
        order = np.sort(rank * len(values) + order) % len(values)
    return order[np.argsort(strata[order], kind="stable")] if strata.any() else order


def windows(few: Floats, many: Floats, few_strata: Ints, many_strata: Ints, width: float) -> tuple[Ints, Ints]:
    """The first and last of `many` in each point's stratum and within `width`. Both are sorted by stratum and value."""

    def keys(strata: Ints, values: Floats) -> Floats:
        # Complex numbers sort by their real part first.
        return np.column_stack([strata, values]).view(complex).ravel()

    among = keys(many_strata, many)
    first = np.searchsorted(among, keys(few_strata, few - width), "left")
    return first, np.searchsorted(among, keys(few_strata, few + width), "right") - 1


def first_of_equals(values: Floats, strata: Ints) -> Ints:
    """For each of the points, which are sorted by stratum and value, the position of the first that equals it."""
    is_new = np.r_[True, (np.diff(values) != 0) | (np.diff(strata) != 0)]
    first: Ints = np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    return first


def assign_in_order(
    few: Floats, many: Floats, first: Ints, last: Ints, width: float = 0.0, penalty: float = 0.0
) -> Ints:
    """For each of `few`, its own one of `many` from `first` to `last`. The windows must allow that.

    The total of squared gaps is least, plus `penalty` for each unit by which a gap exceeds `width`.
    """
    rank = np.arange(len(few))
    lowest = np.maximum.accumulate(first - rank)
    highest = np.minimum.accumulate((last - rank)[::-1])[::-1]
    offsets = np.zeros(len(few), np.int64)
    bits = int(highest[-1]).bit_length()
    for bit in reversed(range(bits)):
        tick("Matching", 1 - (bit + 1) / bits)
        threshold = offsets + (2**bit - 1)
        above = lowest > threshold
        free = np.flatnonzero(~above & (threshold < highest))
        if len(free):
            at = free + threshold[free]
            starts = np.flatnonzero(np.diff(threshold[free], prepend=-1))
            steps = _steps(few[free], many[at], many[at + 1], width, penalty, starts)
            above[free] = _in_cheapest_suffix(steps, starts)
        offsets[above] += 2**bit
    offsets += rank
    return offsets


def _steps(points: Floats, left: Floats, right: Floats, width: float, penalty: float, starts: Ints) -> Ints:
    """What it costs each point to trade `left` for `right`, never zero, in the finest units that its run can add up."""
    gap, lean = right - left, (left + right) - 2 * points
    change = gap * lean
    if penalty:
        change += penalty * (np.clip(right - (points + width), 0, gap) - np.clip((points - width) - left, 0, gap))
    totals = np.maximum(np.add.reduceat(np.abs(change), starts), np.finfo(float).tiny)
    whole = (change / np.repeat(totals, np.diff(starts, append=len(points))) * 2.0**61).astype(np.int64)
    steps: Ints = np.where(lean >= 0, np.maximum(whole, 1), np.minimum(whole, -1))
    return steps


def _in_cheapest_suffix(steps: Ints, starts: Ints) -> Bools:
    """Within each run, the shortest suffix of least sum, which may be empty."""
    sizes = np.diff(starts, append=len(steps))
    totals = np.cumsum(steps)  # may wrap around; differences within a run are still exact
    suffixes = np.repeat(totals[starts + sizes - 1], sizes) - totals + steps
    least = np.repeat(np.minimum.reduceat(suffixes, starts), sizes)
    position = np.arange(len(steps))
    cuts = np.maximum.reduceat(np.where((suffixes == least) & (least < 0), position, -1), starts)
    return position >= np.repeat(np.where(cuts < 0, len(steps), cuts), sizes)
