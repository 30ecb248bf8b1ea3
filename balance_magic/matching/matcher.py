"""The two methods of matching one cohort, which share the score and the way that sets are formed."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._errors import BalanceError
from .._notes import Kind, Note
from .._types import Floats, Ints
from ..geometry.metrics import embed
from ..propensity.score import fitted_logit
from .balance.choice import BalanceChoice, canonical_order
from .candidates import Candidates
from .closest.assignment import check_match_size, has_closer_unused, match_on_distance
from .closest.nearest import nearest_on_distance, nearest_on_score
from .closest.on_score import match_on_score
from .closest.pool import Distances, Pool, Score
from .notes import left_out_note, search_note, soft_caliper_note
from .refusals import refuse_lonely, refuse_shortage
from .request import USUAL_CALIPER, Request
from .score import EXTREME_LOGIT, separated, spread

_NO_SCORE = (
    "The covariates separate the groups perfectly, so there is no propensity score, and the sets were formed on "
    "distance='standardized'."
)
_UNSETTLED = "The sets are the closest, but ties among them could not be settled, and may fall otherwise elsewhere."


class Matcher:
    def __init__(self, candidates: Candidates, request: Request) -> None:
        self._candidates, self._request, self._distance = candidates, request, request.distance
        self._x, self._is_level = candidates.sample.encoded()
        self._order: Ints = np.arange(len(self._x))  # in which a fit takes the rows; its rounding depends on that
        self.notes = list(candidates.notes)

    def sets(self) -> Ints:
        """A row for each set: its treated subject and then its controls, as positions in the sample."""
        sets = self._balanced() if self._request.method == "balance" else self._optimal()
        self.notes += left_out_note(self._candidates, self._request, sets[:, 0])
        return sets

    def _optimal(self) -> Ints:
        request, pool = self._request, self._candidates.pool
        if not request.drop_treated:
            refuse_shortage(self._candidates, request)
        n_treated, n_control = pool.sizes()
        if self._distance != "propensity" and not request.replace and not pool.limits:
            check_match_size(pool.ratio * pool.most_sets() if pool.ratio > 1 else n_treated, n_control)
        is_limited = request.caliper is not None or bool(pool.limits)
        may_drop = bool(request.drop_treated and (is_limited or (pool.most_sets() < n_treated).any()))
        score_chooses = may_drop and pool.ratio > 1 and not pool.limits and not request.replace
        sets = self._form_sets(replace(pool, may_drop=may_drop), self._order, self._score_if(score_chooses))
        if len(sets) == 0 and may_drop:
            limits = [] if request.caliper is None else [f"within caliper={request.caliper:g}"]
            limits += [f"with within={request.within!r}"] if request.within else []
            raise BalanceError(
                f"No set can be formed {' and '.join(limits)}. Widen that, lower ratio=, or name fewer columns in "
                "exact=."
            )
        lost = np.setdiff1d(np.flatnonzero(pool.treated), sets[:, 0], assume_unique=True)
        if not may_drop:
            refuse_lonely(self._candidates, request, lost)  # with replacement, only the match itself finds them
        if request.drop_treated and not is_limited and len(lost) == 0:
            text = f"drop_treated=True left no one out, because there is no caliper; {USUAL_CALIPER} is usual."
            self.notes.append(Note(Kind.METHOD, text))
        return sets

    def _balanced(self) -> Ints:
        request, pool = self._request, self._candidates.pool
        n_sets = pool.take(np.flatnonzero(self._candidates.eligible)).most_sets()
        if isinstance(request.keep, int):
            self._check_number(request.keep)
            n_sets = np.minimum(n_sets, request.keep)
        elif request.keep is not None or not request.drop_treated:
            refuse_shortage(self._candidates, request)
        if request.keep is not None and request.drop_treated:
            self.notes.append(Note(Kind.METHOD, "drop_treated=True was not used, because keep= says whom to keep."))
        space = embed(self._x, "standardized", self._is_level)
        self._order = canonical_order(self._candidates, space)
        if self._distance == "propensity" and request.caliper is None and self._score_if_any is None:
            self.notes.append(Note(Kind.BALANCE, _NO_SCORE))
            self._distance = "standardized"
        if self._distance != "propensity":
            check_match_size(pool.ratio * n_sets, pool.ratio * n_sets)
        score = self._score_if(isinstance(request.keep, int) and self._score_if_any is not None)
        choice = BalanceChoice(self._candidates, request, space, self._order, lambda: self._score_if_any or score)
        rows = choice.rows()
        self.notes += choice.notes
        return self._form_sets(pool, rows, score)

    def _check_number(self, keep: int) -> None:
        pool, most = self._candidates.pool, int(self._candidates.pool.most_sets().sum())
        if keep > pool.treated.sum():
            raise BalanceError(f"keep={keep} is more than the {pool.treated.sum():,} treated subjects. Keep fewer.")
        if keep > most:
            strata = " within the strata of exact=" if self._request.exact else ""
            raise BalanceError(
                f"Too few controls for keep={keep}: 1:{pool.ratio} matching{strata} can form at most {most:,} sets. "
                "Keep fewer, or keep all the treated with bm.weight(..., estimand='att')."
            )

    def _score_if(self, is_needed: bool) -> Score:
        """Zeros serve where nothing reads the score."""
        if is_needed or self._distance == "propensity" or self._request.caliper is not None:
            return self._score
        if self._candidates.score is not None:
            text = f"score= was not used: with distance={self._distance!r} it serves the caliper alone."
            self.notes.append(Note(Kind.METHOD, text))
        return Score.of(np.zeros(len(self._x)))

    @cached_property
    def _score_if_any(self) -> Score | None:
        try:
            return self._score
        except BalanceError:  # the covariates separate the groups
            return None

    @cached_property
    def _score(self) -> Score:
        own, caliper = self._candidates.score, self._request.caliper
        values: Floats
        if own is None:
            values, left_out = np.empty(len(self._x)), np.zeros(len(self._x), bool)
            values[self._order] = fitted_logit(self._candidates.sample, self._x, self._order)
        else:
            values, left_out = own.values, own.certain
        is_logit = own is None or own.is_logit
        is_sd_used = caliper is not None or self._request.method == "balance"
        if is_logit and is_sd_used and np.abs(values).max() >= EXTREME_LOGIT and (x := self._covariates()) is not None:
            left_out = left_out | separated(values, x)
        sd = spread(values, left_out)
        return Score.of(values, sd, np.inf if caliper is None else float(caliper) * sd, is_logit)

    def _covariates(self) -> Floats | None:
        return self._candidates.unread_covariates() if self._request.is_on_score_alone else self._x

    def _form_sets(self, everyone: Pool, rows: Ints, score: Score) -> Ints:
        pool, score = everyone.take(rows), score.take(rows)
        distances = None
        if self._distance != "propensity":
            space = embed(self._x, self._distance, self._is_level)
            assert space.power is not None
            self.notes += [Note(Kind.METHOD, text) for text in space.notes]
            distances = Distances.of(space.values[space.node_of[rows]], space.power)
        elif pool.limits:
            distances = Distances(score.values[:, None], 2, score.rounding)
        if pool.may_drop or score.caliper == np.inf:
            sets = self._closest(distances, score, pool)
        else:
            sets, changed_nothing = self._with_soft_caliper(distances, score, pool)
            gaps = np.abs(score.values[sets[:, :1]] - score.values[sets[:, 1:]]).ravel()
            self.notes += soft_caliper_note(self._request, gaps, score.caliper, changed_nothing)
        return everyone.sets(rows[sets[:, 0]], rows[sets[:, 1:]])

    def _with_soft_caliper(self, distances: Distances | None, score: Score, pool: Pool) -> tuple[Ints, bool]:
        """The sets, and whether they are the same as without the caliper."""
        sets = None
        if distances is not None and not pool.limits and not self._request.replace:
            sets = self._closest(distances, score, pool)
            if has_closer_unused(distances, pool, sets):  # which spares the match without the caliper
                return sets, False
        without = self._closest(distances, replace(score, caliper=np.inf), pool)
        if not score.beyond_caliper(without[:, :1], without[:, 1:]).any():
            return without, True
        if sets is None:
            sets = self._closest(distances, score, pool)
        return sets, np.array_equal(np.sort(sets, axis=1), np.sort(without, axis=1))

    def _closest(self, distances: Distances | None, score: Score, pool: Pool) -> Ints:
        """Without `distances`, on the score alone."""
        if self._request.replace:
            return nearest_on_score(score, pool) if distances is None else nearest_on_distance(distances, score, pool)
        if distances is None:
            return match_on_score(score, pool)
        found = match_on_distance(distances, score, pool)
        if not found.is_best:
            self.notes.append(search_note(found.n_missed))
        if not found.is_settled:
            self.notes.append(Note(Kind.METHOD, _UNSETTLED))
        return found.sets
