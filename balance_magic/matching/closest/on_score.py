"""Optimal matching on a score alone, without replacement."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from functools import partial

import numpy as np

from ..._runtime.progress import expect, part_of
from ..._types import Floats, Ints
from .hard_caliper import closest_of_most, packed_left, reaching
from .line import Sweep, assign_in_order, first_of_equals
from .pool import Limit, Pool, Score, tied


def match_on_score(score: Score, pool: Pool) -> Ints:
    """The total of squared differences in the score is least. The pool's limits play no part."""
    expect(len(score.values) * 3e-6)
    treated, controls, first, last = _sweep(score, pool, score.caliper if pool.may_drop else np.inf)
    few, many = score.values[treated], score.values[controls]
    closest = partial(_earliest_closest, score, pool.strata)

    kept: Ints = np.arange(len(treated))
    penalty = 0.0
    if pool.may_drop:
        kept, chosen = closest_of_most(few, many, first, last, pool.ratio, score.rounding)
        if len(kept) == 0:
            return pool.sets(kept, kept)
        kept = closest(many[chosen].mean(axis=1), treated, *reaching(chosen, first, last), 0.0)
    elif score.caliper < np.inf:
        mean_squared_gap = few.var() + many.var() + (few.mean() - many.mean()) ** 2
        penalty = float(score.penalty(mean_squared_gap))
    places = np.repeat(kept, pool.ratio)
    return pool.sets(treated[kept], controls[closest(few[places], controls, first[places], last[places], penalty)])


def count_sets(score: Score, pool: Pool) -> int:
    """The most that a hard caliper allows."""
    _, _, first, last = _sweep(score, pool, score.caliper)
    return len(packed_left(first, last, pool.ratio).treated)


def best_overlapping(score: Score, pool: Pool, number: int) -> Ints:
    """That `number` of treated rows: the closest sets under about the narrowest hard caliper that allows so many."""
    widths = score.rounding + np.ptp(score.values) * 2.0 ** np.arange(-24, 0.5, 0.25)
    enough = bisect_left(widths, number, key=lambda width: count_sets(replace(score, caliper=width), pool))
    sets = match_on_score(replace(score, caliper=widths[enough]), replace(pool, may_drop=True))
    gaps = np.abs(score.values[sets[:, :1]] - score.values[sets[:, 1:]]).max(axis=1)
    closest: Ints = np.argsort(tied(gaps, 2 * score.rounding), kind="stable")[:number]
    treated: Ints = sets[closest, 0]
    return treated


def _sweep(score: Score, pool: Pool, width: float) -> Sweep:
    return Sweep.along(Limit(score.values, width), pool)


def _earliest_closest(
    score: Score, strata: Ints, points: Floats, rows: Ints, first: Ints, last: Ints, penalty: float
) -> Ints:
    """For each of `points`, the position of its partner among the sorted `rows`. Of equally close ones, the earliest.

    Nudging the points either way gives the leftmost and the rightmost of the tied solutions. The k-th partner that only
    the one has can be traded at no cost for the k-th that only the other has, so the earlier row of the two wins.
    """
    values = score.values[rows]
    start = first_of_equals(values, strata[rows])

    def earliest_of_equals(chosen: Ints) -> Ints:
        groups = start[chosen]
        earliest: Ints = groups + np.arange(len(groups)) - np.searchsorted(groups, groups)
        return earliest

    def nudged(by: float) -> Ints:
        return earliest_of_equals(assign_in_order(points + by, values, first, last, score.caliper, penalty))

    with part_of("Matching", 0, 0.5):
        left = nudged(-score.rounding)
    with part_of("Matching", 0.5, 1):
        right = nudged(score.rounding)
    is_shared = np.isin(left, right)
    only_left, only_right = left[~is_shared], right[~np.isin(right, left)]
    # The latest rows of one value meet the earliest of the other, so that the earliest of both values win.
    only_left = only_left[np.lexsort((-only_left, start[only_left]))]
    traded = np.where(rows[only_left] < rows[only_right], only_left, only_right)
    return earliest_of_equals(np.sort(np.r_[left[is_shared], traded]))
