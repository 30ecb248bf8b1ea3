"""Optimal matching without replacement.

Results give each subject's set, numbered by the order of the treated rows that are kept; -1 is unmatched.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import BalanceError
from ..._limits import MAX_MATCH_CELLS
from ..._runtime.child_process import call_isolated
from ..._runtime.progress import expect
from ..._types import Bools, Floats, Ints
from ...geometry.space import power_distances
from .hard_caliper import closest_of_most
from .line import assign_in_order, windows

# Each SD of the logit beyond the caliper costs this many average distances: more than any swap can save.
_CALIPER_PENALTY = 1000
_SEPARATED_LOGIT = 10


@dataclass(frozen=True, eq=False)
class Pool:
    """Those who may be matched. A set lies within one of `strata`, which count from 0."""

    treated: Bools
    strata: Ints
    ratio: int

    def take(self, rows: Ints) -> Pool:
        return replace(self, treated=self.treated[rows], strata=self.strata[rows])

    def sizes(self) -> tuple[Ints, Ints]:
        """The treated and the controls of each stratum."""
        count = int(self.strata.max()) + 1
        return np.bincount(self.strata[self.treated], None, count), np.bincount(self.strata[~self.treated], None, count)

    def most_sets(self) -> Ints:
        n_treated, n_control = self.sizes()
        return np.minimum(n_treated, n_control // self.ratio)

    def numbered(self, treated_rows: Ints, control_rows: Ints) -> Ints:
        """Sets, from each matched control's row and that of its treated subject."""
        sets = np.full(len(self.treated), -1)
        sets[treated_rows] = 0
        sets[sets == 0] = np.arange(np.count_nonzero(sets == 0))
        sets[control_rows] = sets[treated_rows]
        return sets


@dataclass(frozen=True)
class Rule:
    """`width` is the caliper on the score's scale, and `sd` the score's. A `hard` rule may leave treated out."""

    width: float = np.inf
    sd: float = 1.0
    hard: bool = False

    def penalty(self, mean_cost: float) -> float:
        if self.hard or self.width == np.inf:
            return 0.0
        return _CALIPER_PENALTY * (mean_cost or 1) / (self.sd or 1)


def logit_sd(logit: Floats) -> float:
    """Logits that ran off to infinity do not count."""
    moderate = logit[np.abs(logit) < _SEPARATED_LOGIT]
    return float(np.std(moderate if len(moderate) > 1 else logit, ddof=1))


def check_match_size(places: Ints, controls: Ints) -> None:
    """For `match_on_distance`, with the sizes of each stratum."""
    worst = int(np.argmax(places * controls))
    if places[worst] * controls[worst] > MAX_MATCH_CELLS:
        raise BalanceError(
            f"The problem is too large: {places[worst]:,} places by {controls[worst]:,} controls exceed the limit of "
            f"{MAX_MATCH_CELLS:,} distances. Match within strata, such as sex or region, by naming them in exact=, "
            "or use distance='propensity', which has no limit."
        )


def match_on_score(score: Floats, pool: Pool, rule: Rule) -> Ints:
    """The total of squared differences in `score` is least."""
    expect(len(score) * 3e-6)
    order = np.lexsort((score, pool.strata))
    treated, controls = order[pool.treated[order]], order[~pool.treated[order]]
    few, many = score[treated], score[controls]
    first, last = windows(few, many, pool.strata[treated], pool.strata[controls], rule.width if rule.hard else np.inf)
    if rule.hard:
        kept, chosen = closest_of_most(few, many, first, last, pool.ratio)
        return pool.numbered(np.repeat(treated[kept], pool.ratio), controls[chosen.ravel()])
    mean_squared_gap = few.var() + many.var() + (few.mean() - many.mean()) ** 2
    penalty = rule.penalty(float(mean_squared_gap))
    places = np.repeat(np.arange(len(few)), pool.ratio)
    chosen = assign_in_order(few[places], many, first[places], last[places], rule.width, penalty)
    return pool.numbered(treated[places], controls[chosen])


def match_on_distance(points: Floats, power: int, score: Floats, pool: Pool, rule: Rule) -> Ints:
    """The total of distances raised to `power` is least. `score` serves the caliper.

    Which treated subjects to keep is no assignment problem when sets have several controls; `score` then decides.
    """
    kept = match_on_score(score, pool, rule) >= 0 if rule.hard else pool.treated
    n_sets = np.bincount(pool.strata[kept & pool.treated], minlength=pool.strata.max() + 1)
    eligible = n_sets[pool.strata] > 0
    if pool.ratio > 1:
        eligible &= kept | ~pool.treated
    rows = np.flatnonzero(eligible)
    rows = rows[np.argsort(pool.strata[rows], kind="stable")]
    if len(rows) == 0:
        return np.full(len(score), -1)
    part = pool.take(rows)
    n_treated, n_control = part.sizes()
    seconds = float(((pool.ratio * n_treated) ** 2.0 * (n_control + n_treated)).sum() / 2e9)
    expect(seconds)
    treated, controls = call_isolated("Matching", seconds, _solve, points[rows], power, score[rows], part, rule, n_sets)
    return pool.numbered(rows[treated], rows[controls])


def _solve(points: Floats, power: int, score: Floats, pool: Pool, rule: Rule, n_sets: Ints) -> tuple[Ints, Ints]:
    from scipy.optimize import linear_sum_assignment

    pairs = []
    for rows in np.split(np.arange(len(score)), np.flatnonzero(np.diff(pool.strata)) + 1):
        treated, controls = rows[pool.treated[rows]], rows[~pool.treated[rows]]
        cost = power_distances(points[treated], points[controls], power)
        if rule.width < np.inf:
            penalty, others = rule.penalty(float(cost.mean())), score[controls]
            for row, own in zip(cost, score[treated], strict=True):
                if rule.hard:
                    row[(others < own - rule.width) | (others > own + rule.width)] = np.inf
                else:
                    row += penalty * np.maximum(np.abs(others - own) - rule.width, 0)
        # A free stand-in for each treated subject who must go without; if controls run out, the solver leaves them.
        n_pairs = n_sets[pool.strata[rows[0]]]
        if n_pairs < min(cost.shape):
            spare = min(cost.shape) - n_pairs
            cost = np.pad(cost, ((0, 0), (0, spare)) if len(treated) <= len(controls) else ((0, spare), (0, 0)))
        places, chosen = linear_sum_assignment(np.repeat(cost, pool.ratio, axis=0) if pool.ratio > 1 else cost)
        real = (chosen < len(controls)) & (places < pool.ratio * len(treated))
        pairs.append((treated[places[real] // pool.ratio], controls[chosen[real]]))
    treated, controls = map(np.concatenate, zip(*pairs, strict=True))
    return treated, controls
