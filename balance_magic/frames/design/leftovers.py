"""Columns that were computed from the treatment: weights, counts of matches, residuals, products and copies.

As covariates they make any check reject, and any propensity model wrong. But to drop a real confounder is worse, so a
column is left out only on firm evidence. On less it stays, with a doubt. docs/guide/doubts.md has the false alarms.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from ..._errors import BalanceError, listing, shown
from ..._notes import Kind, Note, doubt
from ..._types import Bools, Floats, Ints
from ...stats.counts import of_rows
from ..parse.columns import Column
from ..parse.missing_codes import read_values
from ..selection import separates
from ..table import Table
from ..treatment import Groups
from .dependence import Dependence, Fit, rank_correlation
from .match_counts import counts_matches, is_named_like_match_counts
from .origin import recorded_leftovers
from .weight_evidence import (
    adds_up_like_focal_weights,
    is_named_like_weights,
    is_vaguely_named_like_weights,
    spread_rows,
)

_MOST_ROWS = 1000  # of each group
_FEWEST_ROWS = 15
_MOST_ARMS = 4
_MOST_FITTED, _MOST_ROUNDS = 60, 4
_OPPOSED = 0.15
# Shares of a column's variance that the other columns leave, within a group.
_NOISELESS, _EXACT, _CLOSE, _NEAR, _FAIR, _LOOSE = 0.002, 0.02, 0.15, 0.2, 0.45, 0.9
_HALF_MIRRORED, _MIRRORED, _SAME = 0.45, 0.9, 0.999  # correlations
# Shares of the other columns' imbalance that remain when it serves as weights.
_EVEN, _EVENER = 0.3, 0.6
_SMALL_MEDIAN = 5  # weights stay below it in one group at least, as few measurements do
_LEAST_INVERSE = 1.5  # the smallest of inverse probabilities lies between 1 and this
_SCALED_LEAD, _NAMED_LEAD = 5, 20  # in rank, for a column that adds up, or is named, like weights
_TREATMENT_WORD = re.compile(r"(un|non)?(treat\w*|trt\w*|expos\w*|controls?|placebo|arm|group|grp|tx)\d*")
# Words that say how the treatment is written down. Any other, as in "age_group", may name a real confounder.
_FILLER = re.compile(
    r"is|was|has|got|received|no|not|non|any|study|assigned|active|as|f|x|y|yn|flag|ind(icator)?|bin(ary)?|bool"
    r"|dummy|num(eric)?|int|code[d]?|label|name|str|text|cat|factor|status|copy|old|new|orig(inal)?|raw|\d+"
)


class Holds(Enum):
    WEIGHTS = "weights, which follow from the treatment and the other columns"
    COUNTS = "how often each subject serves in a match"
    RESIDUALS = "residuals of the treatment, or signed weights"
    PRODUCT = "the treatment times a function of the other columns"
    COPY = "the treatment once more"
    ONE_SIDED = "a dose, a count of matches or the like: it is constant in one group, and varies in the other"


class Leftover(NamedTuple):
    """Of two columns that each follow from the other, the one of lower `rank` is the leftover."""

    holds: Holds
    is_sure: bool = True
    rank: float = 0.0

    @property
    def could_weigh(self) -> bool:
        return self.holds in (Holds.WEIGHTS, Holds.COUNTS)


class Leftovers(NamedTuple):
    """What was `found` in single columns, and the columns that tell the treatment only `together`."""

    found: dict[Hashable, Leftover]
    together: list[Hashable]

    def left_out(self, listed: Collection[Hashable]) -> list[Hashable]:
        return [name for name, leftover in self.found.items() if leftover.is_sure and name not in listed]

    def record(self, listed: Collection[Hashable]) -> tuple[tuple[str, str], ...]:
        return tuple((str(name), self.found[name].holds.name) for name in self.left_out(listed))

    def notes(self, listed: Collection[Hashable], may_weigh: bool, questioned: Collection[Hashable]) -> list[Note]:
        """With `may_weigh`, weights among them may be the study's. The `questioned` have that doubt already."""
        notes, left_out = [], self.left_out(listed)
        for holds in Holds:
            if not (names := [name for name in left_out if self.found[name].holds is holds]):
                continue
            subject, them = ("it holds", "it") if len(names) == 1 else ("they hold", "one")
            text = f"Left out {listing(names)}: {subject} {holds.value}. To keep {them}, list it in covariates."
            if may_weigh and self.found[names[0]].could_weigh and not any(name in questioned for name in names):
                notes.append(doubt(Kind.DESIGN, f"{text} To weight the study by {them}, pass weights=."))
            else:
                notes.append(Note(Kind.LEFT_OUT_COLUMN, text))
        for name, leftover in self.found.items():
            if name not in left_out and (leftover.is_sure or name not in (*listed, *questioned)):
                text = f"Kept {shown(name)} as a covariate, though it seems to hold {leftover.holds.value}."
                notes.append(doubt(Kind.KEPT_COLUMN, f"{text} If it was not measured before treatment, exclude it."))
        if self.together:
            text = (
                f"The treatment follows exactly from {listing(self.together)}. If a column was computed from the "
                "treatment, as a fitted outcome is, exclude it."
            )
            notes.append(doubt(Kind.KEPT_COLUMN, text))
        return notes


def find_leftovers(table: Table, treatment: Hashable, covariates: Sequence[Column], groups: Groups) -> Leftovers:
    """Among the `covariates`, on the whole frame: rows that a design leaves unmatched are evidence too."""
    recorded = recorded_leftovers(table, treatment)
    found = {
        each.name: Leftover(Holds[recorded[each.label]])
        for each in covariates
        if recorded.get(each.label) in Holds.__members__
    }
    together: list[Hashable] = []
    for pair in _pairs(groups):
        compared = np.flatnonzero(pair.known)
        rows = compared[spread_rows(pair.treated[compared], _MOST_ROWS, of_rows(table.counts, compared))]
        treated = pair.treated[rows]
        if min(treated.sum(), (~treated).sum()) < _FEWEST_ROWS:
            continue
        remaining = [each for each in covariates if each.name not in found or not found[each.name].is_sure]
        columns = _sampled(table, remaining, np.flatnonzero(groups.known), rows)
        search = _Search(columns, treated, is_whole=groups.arms is None and groups.dose is None)
        for j, column in enumerate(columns):
            if _is_constant_in_each(column, treated):
                # Values cannot tell a copy from a site that treated everyone. With two groups, that has its own doubt.
                if (is_named := _is_named_like(column, treatment)) or groups.arms is not None:
                    search.settle(j, Leftover(Holds.COPY, is_sure=is_named))
            elif counts_matches(table, column, treated, pair):
                search.settle(j, Leftover(Holds.COUNTS))
        found |= search.run()
        together += search.telling_together(None if groups.dose is None else groups.dose.values[rows])
    return Leftovers(found, [name for name in dict.fromkeys(together) if name not in found])


def _pairs(groups: Groups) -> list[Groups]:
    """The two groups, or the halves of a dose; or a few pairs of arms, from the largest down."""
    if groups.arms is None:
        return [groups]
    codes = groups.arms.values
    by_size = np.argsort(-np.bincount(groups.arms.observed.astype(np.intp)), kind="stable")[:_MOST_ARMS]
    return [
        replace(groups, known=groups.known & np.isin(codes, pair), treated=codes == pair[0])
        for pair in combinations(by_size, 2)
    ]


def _sampled(table: Table, covariates: Sequence[Column], known: Ints, rows: Ints) -> list[Column]:
    """On these `rows` of the frame. The `covariates` were read on the `known` rows, or on some of them."""
    columns, places = [], np.searchsorted(known, rows)
    for covariate in covariates:
        with suppress(BalanceError):  # the unmatched rows may not be fit to read
            if len(covariate.values) == len(known):
                column = covariate.take(places)
            else:
                column = read_values(table, covariate.name, rows, covariate.is_factor)
            if len(column.observed):
                columns.append(replace(column, values=_without_noise(column.values), counts=None))
    return columns


class _Search:
    """A covariate can be worked out from its leftovers just as they can from it. So the plainest leftover is settled
    first, and the rest are judged again without it."""

    def __init__(self, columns: Sequence[Column], treated: Bools, is_whole: bool) -> None:
        """With `is_whole` the two groups are the treatment's own, and so share one propensity."""
        self._columns, self._treated, self._is_whole = columns, treated, is_whole
        self._dependence = Dependence(columns, treated)
        self._found: dict[int, Leftover] = {}
        self._scores = [j for j, column in enumerate(columns) if 0 < column.observed.min() < column.observed.max() < 1]
        apart = [j for j, column in enumerate(columns) if separates(column, treated)]
        self._usable = ~np.isin(self._dependence.owner, apart)

    def settle(self, j: int, leftover: Leftover) -> None:
        self._found[j] = leftover
        self._usable &= self._dependence.owner != j

    def run(self) -> dict[Hashable, Leftover]:
        for _ in range(_MOST_ROUNDS):
            suspects = dict(islice(self._suspects(), _MOST_FITTED))
            sure = sorted((j for j in suspects if suspects[j].is_sure), key=lambda j: (suspects[j].rank, -j))
            if not sure:
                break
            for j in sure:
                if (leftover := self._judge(j)) and leftover.is_sure:
                    self.settle(j, leftover)
        for j in sorted(set(suspects) - set(self._found), key=lambda j: (suspects[j].rank, -j)):
            if leftover := self._judge(j):
                self.settle(j, leftover._replace(is_sure=False))
        return {self._columns[j].name: self._found[j] for j in sorted(self._found)}

    def telling_together(self, dose: Floats | None) -> list[Hashable]:
        return [self._columns[j].name for j in self._dependence.telling_together(self._usable, dose)]

    def _suspects(self) -> Iterator[tuple[int, Leftover]]:
        for j, column in enumerate(self._columns):
            if j not in self._found and column.kind == "number" and (leftover := self._judge(j)):
                yield j, leftover

    def _judge(self, j: int) -> Leftover | None:
        column = self._columns[j]
        values, usable = column.values, self._usable & (self._dependence.owner != j)
        sides = [values[group & ~column.missing] for group in self._dependence.groups]
        varies = [len(side) > 0 and side.min() < side.max() for side in sides]
        if not any(varies):
            return None
        if not all(varies):
            return self._one_sided(column, values, usable, varies.index(True))
        if not column.is_whole and (capped := self._capped(values, usable, sides)):
            return capped
        if column.is_flag:
            return None
        if column.is_whole and is_named_like_match_counts(column.name):
            return Leftover(Holds.COUNTS, is_sure=False)
        if _sign_tells_group(sides):
            if any(np.ptp(np.abs(side)) == 0 for side in sides):
                return None
            leftover = self._two_sided(column, np.abs(values), usable)
            return leftover._replace(holds=Holds.RESIDUALS) if leftover and leftover.is_sure else None
        return self._two_sided(column, values, usable) if np.nanmin(values) >= 0 else None

    def _two_sided(self, column: Column, weights: Floats, usable: Bools) -> Leftover | None:
        """Weights that vary in both groups, as for the ATE or the overlap population."""
        is_named = is_named_like_weights(column.name)
        opposition, usable = self._dependence.opposition(weights, usable)
        if opposition < _OPPOSED:
            return Leftover(Holds.WEIGHTS, is_sure=False) if is_named else None
        fits = [self._dependence.fit(weights, group, usable) for group in self._dependence.groups]
        unexplained, off_formula = max(fit.unexplained for fit in fits), max(fit.off_formula for fit in fits)
        # Both groups' weights come from one propensity, so the index of one is the other's turned round.
        mirrored = -rank_correlation(fits[0].linear_index, fits[1].linear_index)
        if self._is_whole and mirrored < _HALF_MIRRORED and not is_named:
            return None
        left = self._dependence.imbalance_left(weights, usable)
        is_scaled = _adds_up_like_weights(weights, self._treated)
        least_median = min(np.nanmedian(weights[group]) for group in self._dependence.groups)
        is_small = not column.is_whole and least_median < _SMALL_MEDIAN
        is_hinted = is_small and is_vaguely_named_like_weights(column.name)
        is_exact = unexplained < _EXACT and mirrored > _MIRRORED
        # Beside their score, overlap weights are a mere line.
        has_score = bool(np.isin(self._dependence.owner[usable], self._scores).any())
        is_line_in_score = has_score and is_small and max(fit.off_line for fit in fits) < _NOISELESS
        has_formula = any(map(_follows_formula, fits)) and off_formula < _NEAR
        is_sure = (
            (is_exact and (is_line_in_score or has_formula))
            or (unexplained < _CLOSE and (left < _EVEN or is_hinted))
            or (unexplained < _LOOSE and (is_named or (is_scaled and left < _EVENER)))
        )
        is_like_inverse = is_small and 1 <= np.nanmin(weights) < _LEAST_INVERSE
        is_likely = unexplained < _LOOSE and (is_hinted or is_like_inverse)
        if not (is_sure or is_named or is_likely or left < _EVEN or (is_scaled and unexplained < _FAIR)):
            return None
        # The formula weighs most, since a covariate also rises with its weights, and may even them out.
        rank = (
            np.log(off_formula + 1e-6) + min(left, 1) - _SCALED_LEAD * is_scaled - _NAMED_LEAD * (is_named or is_hinted)
        )
        return Leftover(Holds.WEIGHTS, bool(is_sure), float(rank))

    def _capped(self, values: Floats, usable: Bools, sides: Sequence[Floats]) -> Leftover | None:
        """Matching weights, of which the smaller group has nearly all at their cap."""
        at_cap = [np.mean(side == side.max()) for side in sides]
        if max(at_cap) < 0.5 or np.nanmin(values) <= 0:
            return None
        side = int(np.argmin(at_cap))
        fit = self._dependence.fit(values, self._dependence.groups[side], usable)
        is_weights = fit.unexplained < _EXACT and _follows_formula(fit)
        if is_weights and _fails_across(fit, self._dependence.groups[1 - side], values, sides[side]):
            return Leftover(Holds.WEIGHTS, rank=-np.inf)
        return None

    def _one_sided(self, column: Column, values: Floats, usable: Bools, side: int) -> Leftover | None:
        """A column that varies in this group alone: weights for the other group's effect, or a product."""
        varying, fixed = self._dependence.groups[side], self._dependence.groups[1 - side]
        seen = values[fixed & ~column.missing]
        if len(seen) < fixed.sum() / 2:
            return None  # what one group mostly lacks has a doubt of its own, or is too rare to judge
        constant, own = seen[0], values[varying & ~column.missing]
        if np.count_nonzero(own != constant) < _FEWEST_ROWS / 2:
            return None
        could_weigh = constant > 0 and own.min() >= 0 and not column.is_flag
        fit = self._dependence.fit(values, varying, usable)
        is_exact = fit.unexplained < _EXACT
        if is_exact and (column.is_flag or np.mean(own != constant) < 1 / 3):
            # Some index singles out any few rows, and the dummy of a site follows from those of the other sites.
            is_exact = self._dependence.closest(values, varying, usable) > _SAME
        if is_exact and _fails_across(fit, fixed, values, own):
            if could_weigh:
                return Leftover(Holds.WEIGHTS, rank=-np.inf)
            # A product has no noise. Years of smoking follow age closely among smokers, but not exactly.
            return Leftover(Holds.PRODUCT, is_sure=fit.unexplained < _NOISELESS, rank=-np.inf)
        if could_weigh and (constant == 1 or not column.is_whole):
            is_named = is_named_like_weights(column.name) or is_vaguely_named_like_weights(column.name)
            is_plain = constant == 1 and not column.is_whole and own.min() < 1
            evens_out = self._dependence.imbalance_left(values, usable) < _EVENER
            if is_named or is_plain or evens_out:
                # A measurement may rest at its normal value in one group, as the INR does without warfarin.
                follows_others = evens_out or fit.unexplained < _LOOSE
                is_sure = is_named or (follows_others and adds_up_like_focal_weights(own / constant, len(seen)))
                return Leftover(Holds.WEIGHTS, is_sure, rank=-np.inf)
        if column.has_spread and np.mean(own != constant) > 1 / 3 and not separates(column, self._treated):
            return Leftover(Holds.ONE_SIDED, is_sure=False)
        return None


def _without_noise(values: Floats) -> Floats:
    """To about twelve digits, since p * (1 / p) is not quite 1; and in a range whose squares are safe."""
    mantissa, exponent = np.frexp(np.clip(values, -1e100, 1e100))
    rounded: Floats = np.ldexp(np.round(mantissa * 2**40), exponent - 40)
    return rounded


def _follows_formula(fit: Fit) -> bool:
    """Far better than it follows a line, as two real covariates may."""
    return fit.off_formula < min(_EXACT, fit.off_line / 4)


def _is_constant_in_each(column: Column, treated: Bools) -> bool:
    first, second = (column.values[group & ~column.missing] for group in (treated, ~treated))
    return bool(len(first) and len(second) and np.ptp(first) == np.ptp(second) == 0 and first[0] != second[0])


def _is_named_like(column: Column, treatment: Hashable) -> bool:
    """Whether its name, or one of its labels, speaks of the treatment and of nothing else."""
    own = _words(str(treatment))
    # "smoker" shares its stem with "smoking", but the item "q12" shares nothing with "q13".
    stems = tuple(word[:4] for word in own if word.isalpha() and len(word) > 3)

    def is_treatment(word: str) -> bool:
        return word in own or word.startswith(stems) or bool(_TREATMENT_WORD.fullmatch(word))

    texts = (_words(text) for text in (column.label, *column.levels[:2]))
    return any(words and all(map(is_treatment, words)) for words in texts)


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return [word for word in re.findall(r"[^\W_]+", spaced) if not _FILLER.fullmatch(word)]


def _sign_tells_group(sides: Sequence[Floats]) -> bool:
    """Nearly always: a linear probability model gives a few scores beyond 0 and 1."""
    low, high = sorted(float(np.mean(side > 0)) for side in sides)
    return low < 0.1 and high > 0.9 and max(float(np.mean(side < 0)) for side in sides) > 0.5


def _fails_across(fit: Fit, other: Bools, values: Floats, own: Floats) -> bool:
    """Whether the formula is wrong for the other group. It is right for "over 65" where no treated subject is."""
    margin = np.std(own) / 10
    wrong = np.abs(fit.predicted[other] - values[other]) > margin
    usual = np.nanmedian(values[other])
    return bool(wrong.sum() >= 5 and wrong.mean() > np.mean(np.abs(own - usual) > margin) / 4)


def _adds_up_like_weights(weights: Floats, treated: Bools) -> bool:
    """To 1, or to the group's size, or to the whole sample's; or, as probabilities, to the same in both groups."""
    means = np.array([np.nanmean(weights[group]) for group in (treated, ~treated)])
    sums = means * [treated.sum(), (~treated).sum()]

    def are_near(values: Floats, target: float, share: float) -> bool:
        return bool((np.abs(values - target) <= share * target).all())

    if np.nanmax(weights) <= 1:
        return are_near(sums, sums.mean(), 0.1)
    return are_near(means, 1, 0.12) or bool(np.nanmin(weights) >= 1 and are_near(sums, len(weights), 0.25))
