"""Boxes of covariate values in which one group keeps to itself. They describe a finding, and test nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.progress import tick
from ..._types import Bools, Floats, Ints
from ..counts import subjects_in, times_counts

_MOST_REGIONS = 3
_MOST_CONDITIONS = 4
_STARTS = 6
_MOST_MOVES = 200  # each raises the score, and a handful is usual
_PRICE = 7.0  # in Z², what a condition must add to be worth reading
_LARGEST_SHARE = 0.5


class Binned(NamedTuple):
    """A covariate as codes from 0. The first `ordered` are consecutive ranges; the others stand alone."""

    codes: Ints
    ordered: int


class Condition(NamedTuple):
    """Covariate number `variable` has a code from `low` to `high`, both included."""

    variable: int
    low: int
    high: int


Box = tuple[Condition, ...]


def inside(box: Box, variables: Sequence[Binned]) -> Bools:
    members = np.ones(len(variables[0].codes), bool)
    for condition in box:
        codes = variables[condition.variable].codes
        members &= (codes >= condition.low) & (codes <= condition.high)
    return members


def find_regions(
    variables: Sequence[Binned], signed: Floats, excess: Floats, hints: Sequence[Box] = (), counts: Ints | None = None
) -> list[Box]:
    """The strongest box, and then others of the remaining subjects that are nearly as strong.

    Labels alone would fit boxes to noise, so a subject counts for more where the graph's local `excess` agrees.
    The search starts from the best single conditions, and from `hints`.
    """
    agreement = np.sign(signed) * excess
    emphasis = 1 + np.clip(agreement, 0, 3) ** 2 / 2
    free = np.ones(len(signed), bool)
    n = subjects_in(free, counts)
    boxes: list[Box] = []
    least_score = -math.inf
    while len(boxes) < _MOST_REGIONS and free.any():
        tick("Describing regions", len(boxes) / _MOST_REGIONS)
        searches = [_Search(variables, sign * signed, emphasis, free, counts) for sign in (1, -1)]
        score, box = max(search.best(hints) for search in searches)
        if not box or score < least_score:
            break
        least_score = max(least_score, score / 2, 3 * math.log(n))
        boxes.append(box)
        free &= ~inside(box, variables)
    return boxes


class _Search:
    """For boxes in which the positive weights outweigh the negative."""

    def __init__(
        self, variables: Sequence[Binned], signed: Floats, emphasis: Floats, free: Bools, counts: Ints | None
    ) -> None:
        self._variables, self._free = variables, free
        totals = times_counts(signed, counts)
        gain = np.where(signed > 0, emphasis / (emphasis[signed > 0] @ totals[signed > 0]), 1) * totals
        mass = np.abs(totals) / 2
        self._values = (gain, np.maximum(totals * signed, mass * (totals @ signed)), mass)

    def best(self, hints: Sequence[Box]) -> tuple[float, Box]:
        starts = sorted(self._additions(()), reverse=True)[:_STARTS] + [(self._score_of(box), box) for box in hints]
        found = [self._improved(score, box) for score, box in starts]
        return max((each for each in found if self._is_local(each[1])), default=(-math.inf, ()))

    def _is_local(self, box: Box) -> bool:
        return bool(self._values[2] @ inside(box, self._variables) <= _LARGEST_SHARE)

    def _improved(self, score: float, box: Box) -> tuple[float, Box]:
        """Grow the box to its full length, since a pocket may show only in several covariates at once; then
        exchange or drop conditions while that helps. Any box describes its members truly, so it may stop early."""
        while len(box) < _MOST_CONDITIONS and (longer := self._additions(box)):
            score, box = max(longer)
        for _ in range(_MOST_MOVES):
            shorter = [box[:i] + box[i + 1 :] for i in range(len(box))]
            moves = [move for rest in shorter for move in self._additions(rest)]
            better = max(moves + [(self._score_of(rest), rest) for rest in shorter if rest])
            if better[0] <= score + 1e-9:
                break
            score, box = better
        return score, box

    def _score_of(self, box: Box) -> float:
        members = inside(box, self._variables) & self._free
        return float(_scores([np.array(values @ members) for values in self._values], len(box)))

    def _additions(self, box: Box) -> list[tuple[float, Box]]:
        """For each covariate not in the box, the best condition on it."""
        rows = np.flatnonzero(inside(box, self._variables) & self._free)
        values = [each[rows] for each in self._values]
        found = []
        for index, variable in enumerate(self._variables):
            if len(rows) == 0 or any(condition.variable == index for condition in box):
                continue
            codes = variable.codes[rows]
            count = max(int(codes.max()) + 1, variable.ordered)
            # Every run of ordered codes, and then each other code alone.
            low, high = (np.r_[ends, variable.ordered : count] for ends in np.triu_indices(variable.ordered))
            totals = [np.r_[0, np.bincount(codes, each, count).cumsum()] for each in values]
            scores = _scores([total[high + 1] - total[low] for total in totals], len(box) + 1)
            scores[(low > 0) & (high < variable.ordered - 1)] -= _PRICE / 4  # two bounds take longer to read
            best = int(scores.argmax())
            added = Condition(index, int(low[best]), int(high[best]))
            found.append((float(scores[best]), tuple(sorted((*box, added)))))
        return found


def _scores(totals: Sequence[Floats], conditions: int) -> Floats:
    gain, variance, mass = totals
    z_squared = np.maximum(gain, 0) ** 2 / np.maximum(variance, 1e-300)
    is_local = (mass > 1e-12) & (mass <= _LARGEST_SHARE)
    return np.where(is_local, z_squared, 0) - _PRICE * conditions
