"""Sets of subjects, defined by up to three covariates, that one group has to itself.

Among many covariates a graph misses these, since all the others blur its distances. The sets are fixed before any
label is seen, each has its own p-value, and Bonferroni's bound corrects for their number. A window is a condition on
one covariate: a range of its values, or one of its levels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr

from ..._runtime.progress import tick
from ..._types import Bools, Floats, Ints
from ..counts import group_sizes, times_counts
from ..results import as_pvalue
from .regions import Binned, Box, Condition, inside
from .resampling import Flips

MAX_WINDOWS = 300

# Shares of a number's range: thirds; and where there is room, the thirds between them and the tails.
_COARSE = ((0, 2), (2, 4), (4, 6))
_FINE = (*_COARSE, (1, 3), (3, 5), (0, 1), (5, 6))
_MOST_FINE = 150
_MOST_LEVELS = 7
_BOX_SHARE = 0.8  # of the level; the rest is for parities


@dataclass(frozen=True, eq=False)
class Pocket:
    """Those who meet all conditions of `box`; or with `is_parity`, an odd number of them."""

    pvalue: float
    box: Box
    is_parity: bool

    def members(self, variables: Sequence[Binned]) -> Bools:
        met = np.sum([inside((condition,), variables) for condition in self.box], axis=0)
        return np.asarray(met % 2 == 1 if self.is_parity else met == len(self.box))


def window_count(numbers: int, levels: Sequence[int]) -> int:
    """At most how many windows these covariates get."""
    others = sum(min(count, _MOST_LEVELS) for count in levels)
    fine = others + numbers * len(_FINE)
    return fine if fine <= _MOST_FINE else others + numbers * len(_COARSE)


def pocket_test(
    variables: Sequence[Binned], treated: Bools, flips: Flips | None, counts: Ints | None = None
) -> Pocket | None:
    """`flips` holds the weights, if there are any. None if no set can be formed."""
    mass = times_counts(np.ones(len(treated)), counts) if flips is None else flips.mass
    n1, n2 = group_sizes(treated, counts)
    shares = [np.bincount(each.codes, mass, each.ordered) / (n1 + n2) for each in variables]
    windows = _windows(variables, shares, _FINE)
    if len(windows) > _MOST_FINE:
        windows = _windows(variables, shares, _COARSE)
    halves = [half for i, each in enumerate(variables) for half in _half(i, each, shares[i])]
    scorer = _Counts(treated, mass, n1, n2) if flips is None else _Weights(flips, n1 + n2)

    found, shares_used = [], 0.0
    for conditions, is_parity, share in ((windows, False, _BOX_SHARE), (halves, True, 1 - _BOX_SHARE)):
        candidates = list(_best_sets(variables, conditions, is_parity, scorer))
        if candidates:
            best = max(candidates, key=lambda each: each.score)
            n_tested = sum(each.out_of for each in candidates)
            found.append((scorer.pvalue(best.sums) * n_tested / share, share, best.box, is_parity))
            shares_used += share
    if not found:
        return None
    pvalue, _, box, is_parity = min(found)
    return Pocket(as_pvalue(pvalue * shares_used), box, is_parity)


class _Best(NamedTuple):
    """The set with the highest score `out_of` so many. `sums` are those of the scorer's values over its members."""

    score: float
    box: Box
    sums: Floats
    out_of: int


class _Counts:
    """Without weights a set's treated count is hypergeometric."""

    def __init__(self, treated: Bools, subjects: Floats, n1: int, n2: int) -> None:
        self.values = np.array([subjects, subjects * treated], np.float32)
        self._n, self._n1 = n1 + n2, n1

    def scores(self, sums: Floats) -> Floats:
        """Bernstein's exponent, which ranks sets much as their exact p-values would."""
        share = self._n1 / self._n
        gap = np.abs(sums[1] - share * sums[0])
        variance = sums[0] * (1 - sums[0] / self._n) * share * (1 - share)
        scores: Floats = gap**2 / (variance + abs(1 - 2 * share) * gap / 3 + 1e-9)
        return scores

    def pvalue(self, sums: Floats) -> float:
        size, seen = (round(float(value)) for value in sums)
        n1, n2 = self._n1, self._n - self._n1
        count = np.arange(max(0, size - n2), min(size, n1) + 1)
        log_ways = -gammaln([count + 1, n1 - count + 1, size - count + 1, n2 - size + count + 1]).sum(axis=0)
        smaller_tail = min(logsumexp(log_ways[count <= seen]), logsumexp(log_ways[count >= seen]))
        return 2 * math.exp(smaller_tail - logsumexp(log_ways))


class _Weights:
    """A set's signed weight, over the largest of the three standard errors that `Flips` uses."""

    def __init__(self, flips: Flips, n: int) -> None:
        self.values = np.array([flips.totals * n, flips.mass / n, flips.squares * n * n, flips.expected * n * n])
        self._totals = self.values[2:].sum(axis=1, keepdims=True)

    def scores(self, sums: Floats) -> Floats:
        gap, share = sums[:2]
        variances = (1 - 2 * share) * sums[2:] + share**2 * self._totals
        variance = np.maximum(variances.max(axis=0), share * (1 - share) * self._totals[0])
        scores: Floats = gap**2 / (variance + 1e-9 * self._totals[0])
        return scores

    def pvalue(self, sums: Floats) -> float:
        return 2 * float(ndtr(-math.sqrt(self.scores(sums[:, None])[0])))


def _best_sets(
    variables: Sequence[Binned], conditions: Sequence[Condition], is_parity: bool, scorer: _Counts | _Weights
) -> Iterator[_Best]:
    """The best set for each first condition. One matrix product gives the sums for every second and third."""
    values = scorer.values
    met = np.ones((values.shape[1], len(conditions) + 1), values.dtype)  # the last is met by all, and gives pairs
    for place, condition in enumerate(conditions):
        met[:, place] = inside((condition,), variables)
    owner = np.array([*(condition.variable for condition in conditions), len(variables)])
    if is_parity:
        met, owner = 2 * met[:, :-1] - 1, owner[:-1]
    for place, first in enumerate(conditions):
        tick("Looking for pockets", place / len(conditions))
        start = int(np.searchsorted(owner, first.variable, "right"))
        second, third = np.nonzero(owner[start:, None] < owner[start:])
        if len(second) == 0:
            break
        rows = np.flatnonzero(met[:, place])
        later, weighted = met[rows, start:], values[:, rows] * met[rows, place]
        sums = np.array([((later.T * each) @ later)[second, third] for each in weighted], float)
        if is_parity:
            sums = (sums + values.sum(axis=1, dtype=float, keepdims=True)) / 2
        scores = scorer.scores(sums)
        best = int(scores.argmax())
        others = (conditions[start + each] for each in (second[best], third[best]) if start + each < len(conditions))
        yield _Best(float(scores[best]), (first, *others), sums[:, best], len(scores))


def _windows(
    variables: Sequence[Binned], shares: Sequence[Floats], sixths: Sequence[tuple[int, int]]
) -> list[Condition]:
    windows = set()
    for i, (variable, share) in enumerate(zip(variables, shares, strict=True)):
        if variable.ordered:
            windows |= {window for low, high in sixths for window in _range(i, share[: variable.ordered], low, high)}
        else:
            windows |= {Condition(i, code, code) for code in np.argsort(-share, kind="stable")[:_MOST_LEVELS].tolist()}
    return sorted(
        window for window in windows if 0 < shares[window.variable][window.low : window.high + 1].sum() < 0.999
    )


def _half(i: int, variable: Binned, share: Floats) -> list[Condition]:
    if variable.ordered:
        return _range(i, share[: variable.ordered], 3, 6)
    return [Condition(i, int(share.argmax()), int(share.argmax()))]


def _range(i: int, share: Floats, low: int, high: int) -> list[Condition]:
    """The bins whose middles lie between these sixths of the subjects, if any do."""
    middles = 6 * (np.cumsum(share) - share / 2) / (share.sum() or 1)
    bins = np.flatnonzero((middles >= low) & (middles < high))
    return [Condition(i, int(bins[0]), int(bins[-1]))] if len(bins) else []
