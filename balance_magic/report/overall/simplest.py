"""The simplest difference that explains what a test found.

A test of squares, steps, products or subgroups also rejects, rightly, when a covariate is only shifted or rescaled.
So a term is named only if its own figure differs between the groups. Otherwise the shift or the rescaling is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from ..._types import Bools, Floats
from ...frames.parse.columns import Column
from ...frames.sample import Sample, width
from ...stats.counts import subjects_in, values_at_ranks
from ...stats.summary import SMD_THRESHOLD
from ...stats.terms.families import Scored, Strongest
from ...stats.terms.pockets import Pocket
from ...stats.terms.regions import Box, inside
from ..rules import Bins
from . import figures
from .effects import Effect, Effects, binary_units

_CLEAR = 3  # standard errors between two figures
_SLIGHT = 2
_FURTHER = 2
_SEARCH_LEVEL = 0.01  # for a figure that was the best of many
_MOST_OF = 0.8  # of a term's z, which its own figure must reach to be what the test found
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_RAKING_ROUNDS = 50  # the result only chooses words, so it need not have converged


class Simplest:
    """Each method words the finding of one part. Where the part found nothing, that is its strongest term as it is."""

    def __init__(self, sample: Sample, alpha: float) -> None:
        self._effects, self._columns, self._alpha = Effects(sample), sample.covariates, alpha
        self._groups = self._effects.groups
        self._mean, self._spread = cache(self._effects.mean), cache(self._effects.spread)

    def means(self, found: Strongest) -> Effect:
        single = self._mean(self._columns[found.terms[0].members[0]])
        if found.pvalue > self._alpha or found.joint is None or single.z >= _CLEAR:
            return single
        return self._effects.all_means(_distance(found.joint, found), single)

    def further_means(self, found: Strongest) -> list[Effect]:
        """Those of the next strongest covariates that differ clearly too."""
        terms = found.terms[1 : 1 + _FURTHER] if found.pvalue <= self._alpha else ()
        effects = (self._mean(self._columns[term.members[0]]) for term in terms)
        return [effect for effect in effects if effect.z >= _CLEAR]

    def spreads(self, found: Strongest) -> Effect:
        if found.pvalue <= self._alpha and found.joint is not None and self.own(found.terms, found.count) is None:
            together = self._effects.all_spreads([column for column in self._columns if column.has_spread])
            if together.z >= min(_CLEAR, _MOST_OF * found.joint.z):
                return together
        return self.terms(found)

    def terms(self, found: Strongest) -> Effect:
        """Of squares or of interactions."""
        if found.pvalue > self._alpha:
            return self._effect(found.terms[0].members)
        effect = self.own(found.terms, found.count) or self.behind(found.terms[0].members)
        if effect.kind == "interaction" and _distance(found.terms[0], found) > SMD_THRESHOLD:
            return replace(effect, is_small=False)  # many levels may each differ a little
        return effect

    def shapes(self, found: Strongest) -> Effect:
        column, cut = self._columns[found.terms[0].members[0]], found.terms[0].cut
        assert cut is not None
        effect = self._effects.shape(column, cut)
        return effect if found.pvalue > self._alpha else _in_place_of(self._behind_step(column, cut), effect)

    def pockets(self, found: Pocket, bins: Bins) -> Effect:
        box = found.box
        if found.pvalue <= self._alpha and not found.is_parity:
            box = self._pruned(box, bins)
        columns = [bins.columns[condition.variable] for condition in box]
        members = Pocket(found.pvalue, box, found.is_parity).members(bins.variables)
        *others, last = bins.phrases(box)
        conditions = f"{', '.join(others)} and {last}" if others else last
        who = f"with {conditions}"
        if found.is_parity:
            who = f"who meet exactly one, or all three, of the conditions {conditions}"
        effect = self._effects.subgroup(who, members, columns)
        if found.pvalue > self._alpha:
            return effect
        met = [inside((condition,), bins.variables) for condition in box]
        return _in_place_of(self._shift_or_scale(columns), effect) if self._follows_from_each(met, members) else effect

    def own(self, terms: Sequence[Scored], count: int) -> Effect | None:
        """That of the first of these squares or interactions whose own figure differs. `count` were searched."""
        for term in terms:
            cells = math.prod(width(self._columns[i]) for i in set(term.members))
            beyond_chance = -float(ndtri(_SEARCH_LEVEL / (2 * count * cells)))
            effect = self._effect(term.members)
            if effect.z >= min(beyond_chance, _MOST_OF * term.z):
                return effect
        return None

    def behind(self, members: Sequence[int]) -> Effect:
        """What differs in the covariates of a square or an interaction whose own figure is in doubt."""
        columns = [self._columns[i] for i in dict.fromkeys(members)]
        if simpler := self._shift_or_scale(columns):
            return simpler
        own = self._effect(members)
        if own.z >= _SLIGHT:
            return own
        numbers = [column for column in columns if column.has_spread]
        cuts = [(each, cut) for each in numbers for cut in _quantiles(each)]
        shapes = [self._effects.shape(column, float(cut)) for column, cut in cuts]
        return max([own, *map(self._mean, columns), *shapes], key=lambda effect: effect.z)

    def _effect(self, members: Sequence[int]) -> Effect:
        first, second = (self._columns[i] for i in members)
        return self._spread(first) if first is second else self._effects.interaction(first, second)

    def _shift_or_scale(self, columns: Sequence[Column]) -> Effect | None:
        numbers = [column for column in columns if column.has_spread]
        for effects in (map(self._mean, columns), map(self._spread, numbers)):
            if clear := [effect for effect in effects if effect.z >= _CLEAR]:
                return max(clear, key=lambda effect: effect.z)
        return None

    def _behind_step(self, column: Column, cut: float) -> Effect | None:
        """The shift, or else the rescaling, if that alone would give the first group its share up to the cut."""
        if not (simpler := self._shift_or_scale([column])):
            return None
        scaled = binary_units(np.append(column.values, cut))
        values, place = scaled[:-1], float(scaled[-1])
        means = self._groups.compare(figures.mean, values)
        shares = self._groups.compare(figures.mean, np.where(column.missing, np.nan, values <= place))
        if shares.z == 0:  # a group has no values, so it is the gaps that differ
            return simpler
        rows, mass = self._groups.observed(values)[1]
        distinct, codes = np.unique(values[rows], return_inverse=True)
        share_up_to = np.cumsum(np.bincount(codes, mass))

        def is_explained(stretch: float) -> bool:
            twin = means.second + (place - means.first) / stretch  # the place in the second group that matches
            doubt = _CLEAR * means.error / stretch
            low, high = np.interp([twin - doubt, twin + doubt], distinct, share_up_to, left=0)
            left_over = max(low - shares.first, shares.first - high)
            return bool(left_over <= max(abs(shares.first - shares.second) / 2, shares.error))

        if simpler.kind == "mean" and is_explained(1):
            return simpler
        variances = self._groups.compare(figures.log_variance, values)
        if _CLEAR <= variances.z < math.inf and is_explained(math.exp((variances.first - variances.second) / 2)):
            return self._spread(column)
        return None

    def _pruned(self, box: Box, bins: Bins) -> Box:
        """Without the conditions that both groups meet about as often, among those who meet the others."""
        for condition in box:
            others = tuple(each for each in box if each != condition)
            if not others:
                break
            met = np.where(inside(others, bins.variables), inside((condition,), bins.variables), np.nan)
            if self._groups.compare(figures.mean, met).z < _SLIGHT:
                box = others
        return box

    def _follows_from_each(self, met: Sequence[Bools], members: Bools) -> bool:
        """Whether a subgroup's gap mostly closes once the groups meet each of its conditions, alone, equally often."""
        cells = np.sum([each * 2**place for place, each in enumerate(met)], axis=0)
        count = 2 ** len(met)
        is_member = np.bincount(cells, members, count) > 0
        tables = [np.bincount(cells[rows], shares, count).astype(float) for rows, shares in self._groups.sides]
        gap = self._groups.compare(figures.mean, members.astype(float))
        # A group can be raked to the other only where it has subjects, so both ways are tried.
        left_over = min(abs((_raked(one, other) - other)[is_member].sum()) for one, other in (tables, tables[::-1]))
        return bool(left_over <= max(abs(gap.first - gap.second) / 3, _SLIGHT * gap.error))


def _quantiles(column: Column) -> Floats:
    ranks = np.multiply(_QUANTILES, subjects_in(~column.missing, column.counts) - 1).astype(np.intp)
    return values_at_ranks(column.observed, column.observed_counts, ranks)


def _distance(term: Scored, found: Strongest) -> float:
    """Between the groups on this term, in SDs."""
    return term.z * math.sqrt(sum(1 / size for size in found.sizes))


def _in_place_of(simpler: Effect | None, own: Effect) -> Effect:
    """A simpler name must not make a large difference pass for a small one."""
    return replace(simpler, is_small=simpler.is_small and own.is_small) if simpler else own


def _raked(table: Floats, target: Floats) -> Floats:
    """A table of cells, numbered by the conditions that they meet as bits, rescaled to the margins of `target`."""
    cells = np.arange(len(table))
    margins = [cells >> place & 1 for place in range(len(table).bit_length() - 1)]
    for _ in range(_RAKING_ROUNDS):
        for margin in margins:
            has, wanted = np.bincount(margin, table), np.bincount(margin, target)
            table = table / np.where(has > 0, has, 1)[margin] * wanted[margin]
    return table
