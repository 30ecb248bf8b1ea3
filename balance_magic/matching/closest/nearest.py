"""Matching with replacement: each treated subject takes the nearest controls, and of equally near ones the earliest."""

from __future__ import annotations

import numpy as np

from ..._errors import BalanceError
from ..._limits import MAX_SCANNED_PAIRS
from ..._runtime.concurrency import map_chunks
from ..._runtime.progress import expect, tick
from ..._types import Floats, Ints
from .allowed import AllowedPairs
from .line import Sweep, first_of_equals, windows
from .pool import Distances, Limit, Pool, Score


def nearest_on_score(score: Score, pool: Pool) -> Ints:
    """Walk outwards from each treated subject's score. Those with too few controls get no set."""
    expect(len(score.values) * (1e-6 + pool.ratio * 3e-8))
    width = score.caliper if pool.may_drop else np.inf
    treated, controls, first, last = Sweep.along(Limit(score.values, width), pool)
    values, many = score.values[treated], score.values[controls]
    above = windows(values, many, pool.strata[treated], pool.strata[controls], 0.0)[0]
    able = last - first + 1 >= pool.ratio
    treated, values, first, last, above = treated[able], values[able], first[able], last[able], above[able]

    # Walking down, equal scores are met in row order too.
    downwards = controls[np.lexsort((-controls, first_of_equals(many, pool.strata[controls])))]
    below, chosen = above - 1, np.empty((len(treated), pool.ratio), np.intp)
    for place in range(pool.ratio):
        tick("Matching", place / pool.ratio)
        lower, upper = downwards.take(below, mode="clip"), controls.take(above, mode="clip")
        down = np.where(below >= first, values - score.values[lower], np.inf)
        up = np.where(above <= last, score.values[upper] - values, np.inf)
        goes_down = np.where(np.abs(down - up) <= 2 * score.rounding, lower < upper, down < up)
        chosen[:, place] = np.where(goes_down, lower, upper)
        below[goes_down] -= 1
        above[~goes_down] += 1
    return pool.sets(treated, chosen)


def nearest_on_distance(distances: Distances, score: Score, pool: Pool) -> Ints:
    """`score` serves the caliper. Those with too few controls get no set."""
    pool, score = score.binding(pool)
    pairs, ratio = AllowedPairs(pool), pool.ratio
    if pairs.n_scanned > MAX_SCANNED_PAIRS:
        raise BalanceError(
            f"The problem is too large: {pairs.n_scanned:,} pairs would have to be compared, and the limit is "
            f"{MAX_SCANNED_PAIRS:,}. Name columns in exact=, narrow within=, or use distance='propensity' without "
            "within=, which has no limit."
        )
    expect(pairs.n_scanned * (1e-8 + distances.points.shape[1] * 5e-10))

    def nearest(block: slice) -> Ints:
        near, allowed = pairs.among(block)
        able = allowed.sum(axis=1) >= ratio
        treated, controls, allowed = pairs.treated[block][able], pairs.controls[near], allowed[able]
        if len(treated) == 0:
            return pool.sets(treated, treated)
        cost = distances.costs(treated, controls)
        rates: Floats = np.zeros((len(treated), 1))
        if score.caliper < np.inf:
            rates = score.penalty(cost.mean(axis=1, where=allowed, keepdims=True))
            cost += rates * score.beyond_caliper(treated[:, None], controls)
        cost[~allowed] = np.inf
        farthest = np.partition(cost, ratio - 1, axis=1)[:, ratio - 1, None]
        slack = distances.slack(farthest) + rates * score.rounding / 10
        # Those who are clearly nearer than the farthest come first, and then its equals in row order.
        subject, column = np.nonzero(cost <= farthest + slack)
        is_tied = cost[subject, column] >= (farthest - slack)[subject, 0]
        ranked = controls[column[np.lexsort((controls[column], is_tied, subject))]]
        starts = np.searchsorted(subject, np.arange(len(treated)))
        return pool.sets(treated, ranked[starts[:, None] + np.arange(ratio)])

    sets = np.vstack(map_chunks(nearest, pairs.blocks(), "Matching"))
    return pool.sets(sets[:, 0], sets[:, 1:])
