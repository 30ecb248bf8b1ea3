"""One p-value for a family of terms: the smallest of their p-values, set against the smallest under resampling.

A term's own p-value is approximate, and only decides which term counts as the most extreme. Resampling makes the
family's p-value exact, whatever the skew of a covariate or the rarity of a level.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from ..._runtime.progress import tick
from ..._types import Bools, Floats
from .bases import Term
from .resampling import Draws, sequential_pvalue

_TINY = 1e-300


@dataclass(frozen=True)
class Strongest:
    """A family's p-value, and its strongest single term. `together` says that all at once were stronger still.

    `sizes` are the effective sizes of the groups that it was scored on. `at_face_value` is the same with no allowance
    for heavy weights that the sample lacks, and with Bonferroni's p-value; None if that changes no score.
    """

    pvalue: float
    members: tuple[int, ...]
    cut: float | None
    statistic: float
    df: int
    together: bool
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

    best = int(np.lexsort((-statistics / df, pvalues, ~single))[0])
    together = bool(pvalues.min() < pvalues[best])
    sizes, face = draws.resampler.sizes, None
    if not np.allclose(unguarded, statistics):
        bounds = np.where(single, chdtrc(df, unguarded) * single.sum(), np.inf)
        plainest = int(np.lexsort((-unguarded / df, bounds))[0])
        face = Strongest(bounds[plainest], *kept[plainest], unguarded[plainest], int(df[plainest]), False, sizes)
    pvalue = sequential_pvalue(as_extreme())
    return Strongest(pvalue, *kept[best], float(statistics[best]), int(df[best]), together, sizes, face)
