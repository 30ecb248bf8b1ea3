"""One p-value for a family of terms: the smallest of their p-values, set against the smallest under resampling.

A term's own p-value is approximate, and only decides which term counts as the most extreme. Resampling makes the
family's p-value exact, whatever the skew of a covariate or the rarity of a level.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from ..._runtime.progress import tick
from ..._types import Bools, Floats
from .bases import Term
from .resampling import Draws, sequential_pvalue

_TINY = 1e-300
_MOST_NAMED, _STANDS_OUT = 8, 0.05


class Scored(NamedTuple):
    """A term, with its χ² `statistic`."""

    members: tuple[int, ...]
    cut: float | None
    statistic: float
    df: int

    @property
    def z(self) -> float:
        """Less what chance adds to a χ² for each further degree of freedom."""
        return math.sqrt(max(self.statistic - self.df + 1, 0))


@dataclass(frozen=True)
class Strongest:
    """A family's p-value. `terms` are the strongest of its `count` single terms, and then a few that also stand out.

    `joint` is the term of all at once, if that was stronger still. `sizes` are the effective sizes of the groups that
    it was scored on. `at_face_value` is the same with no allowance for heavy weights that the sample lacks, and with
    Bonferroni's p-value; None if that changes no score.
    """

    pvalue: float
    terms: tuple[Scored, ...]
    count: int
    joint: Scored | None
    sizes: tuple[float, float]
    at_face_value: Strongest | None = None


def family_test(terms: Iterable[Term], draws: Draws, most: int, stage: str) -> Strongest | None:
    """None if no term varies."""
    kept, priors, scored = [], [], []
    for term in terms:
        if term.basis.shape[1]:
            kept.append((term.members, term.cut))
            priors.append(term.prior)
            scored.append(draws.resampler.scores(term.basis))
    single = np.array([bool(members) for members, _ in kept])
    if not single.any():
        return None
    df = np.array([len(scores.observed) for scores in scored])
    statistics = np.array([scores.observed @ scores.observed for scores in scored])
    # A scaled χ² with the right variance keeps terms that rest on a few subjects from crowding out the rest.
    scale = 1 + np.array([scores.excess for scores in scored]) / (2 * df)
    prior = np.where(single, 1 / single.sum(), priors)
    pvalues = np.maximum(chdtrc(df / scale, statistics / scale), _TINY) / prior
    # A draw is as extreme as the sample if any term reaches the statistic that would give it the smallest p-value.
    smallest = pvalues.argmin()
    critical = scale * chdtri(df / scale, np.minimum(pvalues[smallest] * prior, 1))
    critical[smallest] = min(critical[smallest], statistics[smallest])
    critical = critical * (1 - 1e-4) - 1e-6  # the margin covers single precision
    unguarded = np.array([scores.at_face_value for scores in scored])
    rows = np.vstack([scores.rows for scores in scored])
    del scored

    def as_extreme() -> Iterator[Bools]:
        drawn = 0
        for batch in draws.batches(most):
            tick(stage, drawn / most)
            squares: Floats = (rows @ batch) ** 2
            sums = squares if len(rows) == len(df) else np.add.reduceat(squares, np.cumsum(df) - df)
            yield np.asarray((sums >= critical[:, None].astype(np.float32)).any(axis=0))
            drawn += batch.shape[1]

    def named_term(position: int, statistic: Floats) -> Scored:
        return Scored(*kept[position], float(statistic[position]), int(df[position]))

    best, *others = np.lexsort((-statistics / df, pvalues, ~single))[:_MOST_NAMED]
    standing_out = [best, *(each for each in others if single[each] and pvalues[each] <= _STANDS_OUT)]
    joint = named_term(int(smallest), statistics) if pvalues[smallest] < pvalues[best] else None
    count, sizes, face = int(single.sum()), draws.resampler.sizes, None
    if not np.allclose(unguarded, statistics):
        bounds = np.where(single, chdtrc(df, unguarded) * count, np.inf)
        plainest = int(np.lexsort((-unguarded / df, bounds))[0])
        face = Strongest(bounds[plainest], (named_term(plainest, unguarded),), count, None, sizes)
    pvalue = sequential_pvalue(as_extreme())
    return Strongest(pvalue, tuple(named_term(each, statistics) for each in standing_out), count, joint, sizes, face)
