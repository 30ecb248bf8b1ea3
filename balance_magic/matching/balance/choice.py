"""Who is in a match for balance, and what must be said about it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._errors import BalanceError, shown
from ..._notes import Kind, Note, doubt
from ..._types import Floats, Ints
from ...frames.parse.columns import Column
from ...frames.sample import encode, encoded_labels
from ...geometry.space import Space
from ..candidates import Candidates
from ..closest.on_score import best_overlapping, count_sets
from ..closest.pool import Score
from ..request import USUAL_CALIPER, Request
from .cardinality import can_keep_all, most_within
from .kernel import Kernel
from .mean_limits import MeanLimits, in_pooled_sds
from .patterns import Patterns
from .subset import closest_controls, closest_groups, closest_within

_AGAINST = 0.9  # of the limit
_MANY_AGAINST = 3  # rows of the covariate table
_ROOM = 0.85  # of the most sets: few enough to leave a choice
_WIDE = 20  # columns; among fewer, a term for the spreads gains nothing


def canonical_order(candidates: Candidates, space: Space) -> Ints:
    """By the values alone, so that the frame's order decides only among identical rows."""
    keys = [space.node_of, candidates.pool.treated, candidates.pool.strata]
    return np.lexsort(keys if candidates.score is None else [candidates.score.values, *keys])


def table_rows(column: Column, rows: Ints) -> tuple[list[str], Floats]:
    """What the covariate table compares: each level, or the number with its gaps; and the indicator of gaps."""
    block = encode(column, rows)
    if not column.is_factor:
        block[:, 0] = column.values[rows]
    return encoded_labels(column), block


class BalanceChoice:
    """`order` is the canonical order. `score` is called only if overlap has to be judged."""

    def __init__(
        self, candidates: Candidates, request: Request, space: Space, order: Ints, score: Callable[[], Score]
    ) -> None:
        self._request, self._score = request, score
        columns = sorted(candidates.sample.covariates, key=lambda column: column.label)
        labels, blocks = zip(*(table_rows(column, order) for column in columns), strict=True)
        self._labels = [label for each in labels for label in each]
        # The spread is the whole cohort's, whoever is eligible.
        values = in_pooled_sds(np.hstack(blocks), candidates.pool.treated[order])
        eligible = np.flatnonzero(candidates.eligible[order])
        self._order = order[eligible]
        self._pool = replace(candidates.pool.take(self._order), may_drop=True)
        patterns = Patterns.of(self._pool, space.node_of[self._order])
        self._patterns = patterns
        is_fewer = isinstance(request.keep, int) and request.keep < int(self._pool.treated.sum())
        self._kernel = Kernel(space, with_spreads=is_fewer and space.values.shape[1] > _WIDE)
        self._limits = MeanLimits.on(values[eligible[patterns.rows]], patterns.treated, float(request.tolerance))
        self.notes: list[Note] = []

    def rows(self) -> Ints:
        """Those who are chosen, in the canonical order."""
        keep = self._request.keep
        if isinstance(keep, int) and keep != self._pool.treated.sum():
            counts = self._keeping_so_many(keep)
        elif keep is None and self._request.drop_treated:
            counts = self._keeping_the_most()
        else:
            counts = closest_controls(self._kernel, self._patterns)
        if self._limits.at(counts).excess > 0:
            self.notes.append(doubt(Kind.BALANCE, self._beyond_limit(self._limits.at(counts).differences)))
        return self._order[self._patterns.members(counts)]

    def _keeping_so_many(self, number: int) -> Ints:
        start = best_overlapping(self._score().take(self._order), self._pool, number)
        return closest_groups(self._kernel, self._patterns, self._patterns.counts_of(start))

    def _keeping_the_most(self) -> Ints:
        patterns, limits, tolerance = self._patterns, self._limits, self._request.tolerance
        if self._pool.most_sets().sum() == self._pool.treated.sum() and can_keep_all(patterns, limits):
            counts = closest_controls(self._kernel, patterns)
            if limits.at(counts).excess == 0:
                return counts
        counts = most_within(patterns, limits)
        n_sets = int(counts[patterns.treated].sum())
        if n_sets < 2:
            worst = int(np.abs(limits.at(patterns.sizes).differences).argmax())
            raise BalanceError(
                f"Overlap is too poor: no two sets were found with every standardized difference within {tolerance:g}. "
                f"The groups differ most in {shown(self._labels[worst])}. Exclude what restates the treatment, use "
                "fewer covariates, or raise tolerance=."
            )
        counts = closest_within(self._kernel, patterns, counts, limits)
        against = int(np.sum(np.abs(limits.at(counts).differences) > _AGAINST * tolerance))
        if against >= min(_MANY_AGAINST, max(2, len(self._labels))) and (call := self._better_call(n_sets)):
            text = (
                f"{against:,} of {len(self._labels):,} standardized differences end just under the limit of "
                f"{tolerance:g}, and their bias adds up. Fewer sets would balance better: {call}."
            )
            self.notes.append(doubt(Kind.BALANCE, text))
        return counts

    def _better_call(self, n_sets: int) -> str:
        """For as many sets as the usual hard caliper keeps, but clearly fewer than `n_sets`. Empty if under two."""
        score = self._score().take(self._order)
        overlapping = count_sets(replace(score, caliper=USUAL_CALIPER * score.sd + score.rounding), self._pool)
        number = min(overlapping, int(_ROOM * n_sets))
        return self._request.call(keep=number) if number >= 2 else ""

    def _beyond_limit(self, differences: Floats) -> str:
        worst, tolerance = int(np.abs(differences).argmax()), f"{self._request.tolerance:g}"
        left = f"{shown(self._labels[worst])} is left at {differences[worst]:.3g}"
        not_met = f"Not every standardized difference is within {tolerance}: {left}."
        if self._request.keep is not None:
            return (
                f"{not_met} A smaller number in keep= may do better; drop_treated=True in its place enforces the limit."
            )
        if can_keep_all(self._patterns, self._limits):
            return f"{not_met} drop_treated=True enforces that limit, and leaves treated subjects out only if it must."
        ways = "drop_treated=True leaves out treated subjects until it holds, which changes the estimand."
        if call := self._better_call(int(self._pool.treated.sum())):
            ways = (
                f"Balance the treated who have counterparts with {call}, or keep the most within the limit with "
                "drop_treated=True. Either changes the estimand."
            )
        return (
            "Overlap is too poor for any choice of controls to bring every standardized difference within "
            f"{tolerance}: {left}. {ways}"
        )
