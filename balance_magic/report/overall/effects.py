"""One difference between the groups, in an analyst's words and units. All of it uses the weights."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ..._formats import format_fixed, format_pair, format_shares, format_value
from ..._types import Bools, Floats, Ints
from ...frames.parse.columns import Column
from ...frames.sample import Sample
from ...geometry.space import binary_scale
from ...stats.graph_tests.links import Clustering
from ...stats.summary import SMD_THRESHOLD
from . import figures
from .figures import Groups, Side

# Below these a difference counts as small.
_RATIO, _SHARE_GAP, _LINK_EXCESS = 1.25, 0.05, 0.02
_CELLS = 3  # of an interaction's pairs of levels, the most uneven that are worked out in full

# From the simplest to the hardest to act on.
EffectKind = Literal["mean", "spread", "interaction", "shape", "subgroup", "neighbours"]


@dataclass(frozen=True, eq=False)
class Effect:
    """`figures` is a clause that is true of the sample. The `claim` that leads it is made only of a finding.

    `z` is how far apart the figures are for their sampling error. `columns` are the covariates concerned, if they are
    few, and `inside` marks the members of a subgroup. `brief` has the figures without the names that the claim has.
    """

    sample: Sample = field(repr=False)
    kind: EffectKind
    figures: str
    is_small: bool
    z: float
    columns: tuple[Column, ...] = ()
    claim: str = ""
    inside: Bools | None = field(default=None, repr=False)
    brief: str = ""

    def __str__(self) -> str:
        return f"{self.claim}: {self.brief or self.figures}" if self.claim else self.figures


class _Feature(NamedTuple):
    """A number, or a flag for a level or for a gap. A flag's `name` is its condition, as in "race = white"."""

    name: str
    values: Floats
    kind: str


class _Coding(NamedTuple):
    """Some features of a covariate: that of a subject's code has their value, and the others are 0."""

    codes: Ints
    values: Floats
    features: Sequence[Callable[[], _Feature]]


class Effects:
    """Those of one sample."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.groups = sample, Groups(sample)
        self._first, self._second, self._trend = sample.names.first, sample.names.second, sample.names.trend

    def mean(self, column: Column) -> Effect:
        """Of a covariate's number, its most uneven level and its gaps, the one that differs most clearly."""
        features = [self._most_uneven(coding) for coding in _codings(column)]
        scores = [self.groups.compare(figures.mean, binary_units(each.values)).z for each in features]
        z, feature = max(zip(scores, features, strict=True), key=lambda pair: pair[0])
        compared = self.sample.compare(feature.values, feature.kind == "flag")
        first, second = compared.treated.mean, compared.control.mean
        is_small = not abs(compared.standardized(compared.spread("pooled"))) > SMD_THRESHOLD
        if feature.kind == "flag":
            text = f"subjects with {feature.name} are {self._shares(first, second)}"
            claim = f"are {'more' if first > second else 'less'} common among subjects with {feature.name}"
            brief = f"they are {self._shares(first, second)}"
        else:
            side = _direction(first, second, ("later", "earlier") if feature.kind == "date" else ("higher", "lower"))
            text = f"mean {feature.name} is {self._compared(side, *format_pair(first, second, feature.kind))}"
            claim = f"go with {side} {feature.name}"
            brief = f"its mean is {self._in_each(*format_pair(first, second, feature.kind))}"
        return Effect(self.sample, "mean", text, is_small, z, (column,), self._of_dose(claim), brief=brief)

    def spread(self, column: Column) -> Effect:
        compared = self.sample.compare(column.values, False)
        first, second, ratio = compared.treated.sd, compared.control.sd, compared.variance_ratio
        side = _direction(first, second, ("larger", "smaller"))
        sds = self._compared(side, *format_pair(first, second, "number"))
        text = f"the SD of {column.label} is {sds}, with variance ratio {_ratio(ratio)}"
        z = self.groups.compare(figures.log_variance, binary_units(column.values)).z
        claim = self._of_dose(f"go with a {side} spread of {column.label}")
        brief = f"its SD is {self._in_each(*format_pair(first, second, 'number'))} (variance ratio {_ratio(ratio)})"
        return Effect(self.sample, "spread", text, _is_near_one(ratio), z, (column,), claim, brief=brief)

    def all_means(self, distance: float, largest: Effect) -> Effect:
        text = f"together the means put the groups {distance:.2f} SD apart; for example, {largest.figures}"
        return Effect(self.sample, "mean", text, distance <= SMD_THRESHOLD, math.inf, claim="no single mean stands out")

    def all_spreads(self, columns: Sequence[Column]) -> Effect:
        gap = self.groups.compare(figures.mean_log_variance, *(self._filled(each.values) for each in columns))
        ratio = math.exp(min(gap.first - gap.second, 700))
        side = "more" if ratio > 1 else "less"
        text = (
            f"on the whole the covariates vary {side} among {self._first} than among {self._second}, with an average "
            f"variance ratio of {_ratio(ratio)}"
        )
        return Effect(self.sample, "spread", text, _is_near_one(ratio), gap.z)

    def shape(self, column: Column, cut: float) -> Effect:
        below = np.where(column.missing, np.nan, column.values <= cut)
        is_upper = self.groups.counts @ (below == 1) > self.groups.counts @ (below == 0)  # name the tail
        gap = self.groups.compare(figures.mean, 1 - below if is_upper else below)
        is_whole = column.kind == "number" and cut == round(cut) and abs(cut) < 1e7
        bound = f"{cut:,.0f}" if is_whole else format_value(cut, column.kind)
        where = f"above {bound}" if is_upper else f"at most {bound}"
        text = f"subjects with {column.label} {where} are {self._shares(gap.first, gap.second)}"
        is_small = not abs(gap.first - gap.second) >= _SHARE_GAP
        claim = f"the distribution of {column.label} differs"
        return Effect(self.sample, "shape", text, is_small, gap.z, (column,), claim)

    def interaction(self, first: Column, second: Column) -> Effect:
        """Of the pairs of their numbers, levels and gaps, the one whose association differs most clearly."""
        cells = [cell for a in _codings(first) for b in _codings(second) for cell in self._uneven_cells(a, b)]
        cells.sort(key=lambda cell: -cell[0])
        z, distance, text = max(self._association(a(), b()) for _, a, b in cells[:_CELLS])
        claim = f"the covariates {first.label} and {second.label} go together differently"
        return Effect(self.sample, "interaction", text, distance <= SMD_THRESHOLD, z, (first, second), claim)

    def subgroup(self, who: str, inside: Bools, columns: Sequence[Column]) -> Effect:
        gap = self.groups.compare(figures.mean, inside.astype(float))
        smaller, larger = sorted((gap.first, gap.second))
        is_small = larger - smaller < _SHARE_GAP and larger <= _RATIO * smaller
        text = f"subjects {who} are {self._shares(gap.first, gap.second)}"
        return Effect(self.sample, "subgroup", text, is_small, gap.z, tuple(columns), inside=inside)

    def _association(self, a: _Feature, b: _Feature) -> tuple[float, float, str]:
        """Its z, the gap between the groups' correlations, and the figures.

        With a flag, a change of scale or of prevalence alone moves one measure of association or another, so the
        smaller z of two counts.
        """
        if a.kind != "flag":
            a, b = b, a
        x, y = binary_units(a.values), binary_units(b.values)
        r = self.groups.compare(figures.correlation, x, y)
        distance = float(np.nan_to_num(abs(r.first - r.second)))
        if a.kind != "flag":
            both = self._in_each(*format_pair(r.first, r.second, "correlation"))
            return r.z, distance, f"the correlation of {b.name} with {a.name} is {both}"
        other = r
        if b.kind == "flag":
            other = self.groups.compare(figures.log_odds_ratio, a.values, b.values, self.groups.counts)
        z = min(other.z, self.groups.compare(figures.slope, x, y).z)
        within, without = (self._means_where(a.values == value, b) for value in (1, 0))
        what = f"the share with {b.name}" if b.kind == "flag" else f"mean {b.name}"
        text = (
            f"where {_as_clause(a.name)}, {what} is {self._in_each(*within)}; elsewhere it is {' and '.join(without)}"
        )
        return z, distance, text

    def _means_where(self, rows: Bools, feature: _Feature) -> tuple[str, str]:
        sides = self.groups.observed(np.where(rows, feature.values, np.nan))
        first, second = (float(shares @ feature.values[kept]) if len(kept) else math.nan for kept, shares in sides)
        return format_shares(first, second) if feature.kind == "flag" else format_pair(first, second, feature.kind)

    def _most_uneven(self, coding: _Coding) -> _Feature:
        count = len(coding.features)
        first, second = (np.bincount(coding.codes[rows], shares, count) for rows, shares in self.groups.sides)
        pooled = (first + second) / 2
        scores = np.abs(first - second) / np.sqrt(np.maximum(pooled * (1 - pooled), 1e-300))
        return coding.features[int(scores.argmax())]()

    def _uneven_cells(
        self, a: _Coding, b: _Coding
    ) -> list[tuple[float, Callable[[], _Feature], Callable[[], _Feature]]]:
        first, second = (_correlations(a, b, side) for side in self.groups.sides)
        gaps = np.abs(first - second)
        rows, columns = np.unravel_index(np.argsort(-gaps, axis=None, kind="stable")[:_CELLS], gaps.shape)
        return [(float(gaps[i, j]), a.features[i], b.features[j]) for i, j in zip(rows, columns, strict=True)]

    def _filled(self, values: Floats) -> Floats:
        """In units near 1, with gaps filled so that each group keeps the variance of its observed values."""
        filled = binary_units(values)
        for whole, seen in zip(self.groups.sides, self.groups.observed(values), strict=True):
            if 0 < len(seen.rows) < len(whole.rows):
                centred = filled[whole.rows] - seen.shares @ filled[seen.rows]
                filled[whole.rows] = np.nan_to_num(centred) / math.sqrt(whole.shares @ ~np.isnan(centred))
        return np.nan_to_num(filled)

    def _in_each(self, first: str, second: str) -> str:
        return f"{first} among {self._first} and {second} among {self._second}"

    def _compared(self, side: str, first: str, second: str) -> str:
        if not side:
            return self._in_each(first, second)
        return f"{side} among {self._first} ({first}) than among {self._second} ({second})"

    def _shares(self, first: float, second: float) -> str:
        shares = format_shares(first, second)
        return f"{shares[0]} of {self._first} and {shares[1]} of {self._second}"

    def _of_dose(self, claim: str) -> str:
        return f"{self._trend} {claim}" if self._trend else ""


def neighbours_effect(sample: Sample, found: Clustering, k: int) -> Effect:
    whose = "each subject's"
    if found.group is not None:
        whose = f"for {(sample.names.first, sample.names.second)[found.group]}, {whose}"
    neighbours = "nearest neighbour is" if k == 1 else f"{k:,} nearest neighbours are"
    side = "less" if found.excess < 0 else "more"
    alike, tendency = "in their own group", "be in the same group"
    if sample.names.trend:
        alike, tendency = "in the same half of the doses", "have similar doses"
    text = f"{whose} {neighbours} {alike} {abs(found.excess):.1%} {side} often than chance would give"
    claim = f"on all covariates together, similar subjects tend to {tendency}"
    return Effect(sample, "neighbours", text, found.excess < _LINK_EXCESS, math.inf, claim=claim)


def binary_units(values: Floats) -> Floats:
    """A copy within [-1, 1], whose powers cannot overflow. Gaps stay."""
    missing = np.isnan(values)
    return np.where(missing, np.nan, binary_scale(np.where(missing, 0, values)))


def _codings(column: Column) -> list[_Coding]:
    """A covariate as the features that its main effect spans. Each is made only if it is asked for."""
    label, ones = column.label, np.ones(len(column.values))

    def level(name: str, value: float) -> Callable[[], _Feature]:
        return lambda: _Feature(f"{label} = {name}", (column.values == value).astype(float), "flag")

    def gap() -> _Feature:
        return _Feature(f"{label} missing", column.missing.astype(float), "flag")

    if column.is_factor and (len(column.levels) > 2 or column.has_gaps):
        levels = [level(name, code) for code, name in enumerate(column.levels)]
        codes = np.nan_to_num(column.values, nan=len(levels)).astype(np.intp)
        return [_Coding(codes, ones, [*levels, gap] if column.has_gaps else levels)]
    if column.is_factor:
        feature = level(column.levels[-1], len(column.levels) - 1)()
    elif column.is_flag:
        feature = _Feature(f"{label} = 1", column.values, "flag")
    else:
        feature = _Feature(label, column.values, column.kind)
    scaled, zeros = binary_units(feature.values), np.zeros(len(ones), np.intp)
    centre = np.average(scaled[~column.missing], weights=column.observed_counts)
    codings = [_Coding(zeros, np.nan_to_num(scaled - centre), [lambda: feature])]
    return [*codings, _Coding(zeros, column.missing.astype(float), [gap])] if column.has_gaps else codings


def _correlations(a: _Coding, b: _Coding, side: Side) -> Floats:
    """Within one group, of each feature of `a` with each of `b`; 0 where one is constant."""
    rows, shares = side
    means, sds = [], []
    for coding in (a, b):
        codes, values, count = coding.codes[rows], coding.values[rows], len(coding.features)
        means.append(np.bincount(codes, shares * values, count))
        variances = np.bincount(codes, shares * values**2, count) - means[-1] ** 2
        sds.append(np.sqrt(np.where(variances > 1e-24, variances, np.inf)))
    shape = len(a.features), len(b.features)
    cells = a.codes[rows] * shape[1] + b.codes[rows]
    products = np.bincount(cells, shares * a.values[rows] * b.values[rows], shape[0] * shape[1]).reshape(shape)
    correlations: Floats = (products - np.outer(*means)) / np.outer(*sds)
    return correlations


def _as_clause(condition: str) -> str:
    name = condition.removesuffix(" missing")
    return condition if name == condition or " = " in condition else f"{name} is missing"


def _direction(first: float, second: float, words: tuple[str, str]) -> str:
    """Empty if the figures are equal, or one is unknown."""
    if first > second:
        return words[0]
    return words[1] if first < second else ""


def _ratio(ratio: float) -> str:
    return format_fixed(ratio, 3 if abs(ratio - 1) < 0.01 or ratio < 0.1 else 2)


def _is_near_one(ratio: float) -> bool:
    return 1 / _RATIO <= ratio <= _RATIO
