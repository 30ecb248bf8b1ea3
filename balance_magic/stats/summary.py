"""One covariate compared between two groups."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
from scipy.special import stdtr

from .._types import Bools, Floats
from ..geometry.ranks import ks_distance
from .results import as_pvalue
from .terms.resampling import effective_size

SMD_THRESHOLD = 0.1


@dataclass(frozen=True)
class Group:
    """Weighted moments. `size` is Kish's effective size, which is the count when weights are equal."""

    mean: float
    sd: float
    size: float


@dataclass(frozen=True)
class Difference:
    treated: Group
    control: Group
    ks: float
    is_flag: bool

    @property
    def variance_ratio(self) -> float:
        """NaN for a flag, whose variance only restates its mean."""
        if self.is_flag or self.treated.sd == self.control.sd == 0:
            return math.nan
        ratio = self.treated.sd / self.control.sd if self.control.sd else math.inf
        return ratio * ratio

    @property
    def pvalue(self) -> float:
        """Welch's t-test."""
        groups = (self.treated, self.control)
        if not all(group.size > 1 for group in groups):
            return math.nan
        errors = [group.sd / math.sqrt(group.size) for group in groups]
        error = math.hypot(*errors)
        if error == 0:
            return as_pvalue(self.treated.mean == self.control.mean)
        df = 1 / sum((part / error) ** 4 / (group.size - 1) for part, group in zip(errors, groups, strict=True))
        return as_pvalue(2 * float(stdtr(df, -abs(self.standardized(error)))))

    def spread(self, denominator: str) -> float:
        """The SMD's denominator. One group's follows MatchIt, with p(1 - p) as the variance of a flag."""
        if denominator == "pooled":
            return math.hypot(self.treated.sd / math.sqrt(2), self.control.sd / math.sqrt(2))
        group = self.treated if denominator == "treated" else self.control
        return math.sqrt(group.mean * (1 - group.mean)) if self.is_flag else group.sd

    def standardized(self, spread: float) -> float:
        """Groups that differ without any spread are infinitely far apart."""
        half = self.treated.mean / 2 - self.control.mean / 2
        if spread == 0 and not math.isnan(half):
            return math.copysign(math.inf, half) if half else 0.0
        return 2 * (half / spread) if spread else math.nan


def compare_groups(values: Floats, treated: Bools, weights: Floats | None, is_flag: bool) -> Difference:
    """Compare the observed `values`; NaN is missing."""
    seen = ~np.isnan(values)
    groups = seen & treated, seen & ~treated
    sides = [values[rows] for rows in groups]
    masses = [] if weights is None else [weights[rows] for rows in groups]
    first, second = (_moments(side, mass) for side, mass in zip_longest(sides, masses))
    if is_flag or math.isnan(first.mean) or math.isnan(second.mean):
        return Difference(first, second, abs(first.mean - second.mean), is_flag)
    if weights is None:
        return Difference(first, second, ks_distance(*sides), is_flag)
    pooled, steps = np.concatenate(sides), np.concatenate([masses[0] / masses[0].sum(), -masses[1] / masses[1].sum()])
    order = np.argsort(pooled)
    ends_a_tie = np.append(pooled[order][1:] != pooled[order][:-1], True)
    return Difference(first, second, min(1.0, float(np.abs(np.cumsum(steps[order])[ends_a_tie]).max())), is_flag)


def compare_levels(codes: Floats, n_levels: int, treated: Bools, weights: Floats | None) -> list[Difference]:
    """`contrast` of each level's flag, in one pass. One more follows, for a level that nobody has."""
    codes_or_last = np.nan_to_num(codes, nan=n_levels + 1).astype(np.intp)
    sides = []
    for group in (treated, ~treated):
        shares = np.ones(group.sum()) if weights is None else weights[group]
        totals, size = np.bincount(codes_or_last[group], shares, n_levels + 2), effective_size(shares)
        means = (totals[:-1] / totals.sum()).tolist()
        sides.append([Group(p, math.sqrt(p * (1 - p) / (1 - 1 / size)) if size > 1 else 0.0, size) for p in means])
    return [
        Difference(first, second, abs(first.mean - second.mean), True) for first, second in zip(*sides, strict=True)
    ]


def _moments(values: Floats, weights: Floats | None) -> Group:
    if len(values) == 0:
        return Group(math.nan, math.nan, 0)
    size = float(len(values)) if weights is None or len(values) == 1 else effective_size(weights / weights.sum())
    low, high = float(values.min()), float(values.max())
    if low == high:
        return Group(low, 0.0, size)
    unit = math.ldexp(0.5, math.frexp(max(high, -low))[1])  # keeps squares of any units in range
    scaled = values / unit
    mean = float(np.average(scaled, weights=weights))
    scaled -= mean
    variance = float(np.average(np.square(scaled, out=scaled), weights=weights)) / (1 - 1 / size) if size > 1 else 0.0
    return Group(min(high, max(low, mean * unit)), math.sqrt(variance) * unit, size)
