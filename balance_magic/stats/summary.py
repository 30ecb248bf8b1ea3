"""One covariate compared between two groups."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from .._types import Bools, Floats, Ints
from ..geometry.ranks import ks_distance
from .counts import of_rows, times_counts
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
        n1, n2 = self.treated.size, self.control.size
        if not (n1 > 1 and n2 > 1):
            return math.nan
        error1, error2 = self.treated.sd / math.sqrt(n1), self.control.sd / math.sqrt(n2)
        error = math.hypot(error1, error2)
        if error == 0:
            return as_pvalue(1.0 if self.treated.mean == self.control.mean else 0.0)
        # Satterthwaite's df is (v1 + v2)² / (v1² / (n1 - 1) + v2² / (n2 - 1)), where v is a squared error. It is
        # written in each group's share of v1 + v2, because v² itself would overflow in very large units.
        share1, share2 = (error1 / error) ** 2, (error2 / error) ** 2
        df = 1 / (share1**2 / (n1 - 1) + share2**2 / (n2 - 1))
        t = self.standardized(error)
        return as_pvalue(2 * float(stdtr(df, -abs(t))))

    def spread(self, denominator: str) -> float:
        """The SMD's denominator. One group's follows MatchIt, with p(1 - p) as the variance of a flag."""
        if denominator == "pooled":
            return math.hypot(self.treated.sd / math.sqrt(2), self.control.sd / math.sqrt(2))
        group = self.treated if denominator == "treated" else self.control
        return math.sqrt(group.mean * (1 - group.mean)) if self.is_flag else group.sd

    def standardized(self, spread: float) -> float:
        """Groups that differ without any spread are infinitely far apart."""
        half = self.treated.mean / 2 - self.control.mean / 2  # the whole difference may overflow
        if math.isnan(half):
            return math.nan
        if spread == 0:
            return math.copysign(math.inf, half) if half else 0.0
        return 2 * (half / spread)


def compare_groups(
    values: Floats, treated: Bools, weights: Floats | None, is_flag: bool, counts: Ints | None = None
) -> Difference:
    """Compare the observed `values`; NaN is missing."""
    seen = ~np.isnan(values)
    rows1, rows2 = seen & treated, seen & ~treated
    values1, values2 = values[rows1], values[rows2]
    first = moments(values1, of_rows(weights, rows1), of_rows(counts, rows1))
    second = moments(values2, of_rows(weights, rows2), of_rows(counts, rows2))
    if is_flag or math.isnan(first.mean) or math.isnan(second.mean):
        ks = abs(first.mean - second.mean)
    elif weights is None and counts is None:
        ks = ks_distance(values1, values2)
    else:
        totals = times_counts(np.ones(len(values)) if weights is None else weights, counts)
        ks = _weighted_ks(values1, totals[rows1], values2, totals[rows2])
    return Difference(first, second, ks, is_flag)


def _weighted_ks(values1: Floats, weights1: Floats, values2: Floats, weights2: Floats) -> float:
    pooled = np.concatenate([values1, values2])
    steps = np.concatenate([weights1 / weights1.sum(), -weights2 / weights2.sum()])
    order = np.argsort(pooled)
    ends_a_tie = np.append(pooled[order][1:] != pooled[order][:-1], True)
    gaps = np.cumsum(steps[order])[ends_a_tie]
    return min(1.0, float(np.abs(gaps).max()))


def compare_levels(
    codes: Floats, n_levels: int, treated: Bools, weights: Floats | None, counts: Ints | None = None
) -> list[Difference]:
    """`compare_groups` of each level's flag, in one pass. One more follows, for a level that nobody has."""
    codes_or_last = np.nan_to_num(codes, nan=n_levels + 1).astype(np.intp)
    sides = []
    for group in (treated, ~treated):
        shares = np.ones(group.sum()) if weights is None else weights[group]
        own = of_rows(counts, group)
        totals = np.bincount(codes_or_last[group], times_counts(shares, own), n_levels + 2)
        size = effective_size(shares, own)
        means = (totals[:-1] / totals.sum()).tolist()
        sides.append([Group(p, math.sqrt(p * (1 - p) / (1 - 1 / size)) if size > 1 else 0.0, size) for p in means])
    return [
        Difference(first, second, abs(first.mean - second.mean), True) for first, second in zip(*sides, strict=True)
    ]


def factor_smd(gap: Floats, shares: Sequence[Floats]) -> float:
    """Yang and Dalton's (2012) SMD of a whole factor: the Mahalanobis length of the `gap` in its levels' shares.

    The covariance is the mean of the multinomial ones of the groups with these `shares`. A gap in a direction
    without variance, as when the groups have no level in common, is infinitely long.
    """
    covariance = np.mean([np.diag(each) - np.outer(each, each) for each in shares], axis=0)
    variances, axes = np.linalg.eigh(covariance)
    along_axes, varies = axes.T @ gap, variances > 1e-13
    if (np.abs(along_axes[~varies]) > 1e-7).any():
        return math.inf
    return math.sqrt(np.sum(along_axes[varies] ** 2 / variances[varies]))


def moments(values: Floats, weights: Floats | None, counts: Ints | None) -> Group:
    if len(values) == 0:
        return Group(math.nan, math.nan, 0)
    size = float(len(values))
    if weights is not None:
        size = effective_size(weights / weights.max(), counts)
        weights = times_counts(weights, counts)
    elif counts is not None:
        size, weights = float(counts.sum()), counts.astype(float)
    low, high = float(values.min()), float(values.max())
    if low == high:
        return Group(low, 0.0, size)
    unit = math.ldexp(0.5, math.frexp(max(high, -low))[1])  # keeps squares of any units in range
    scaled = values / unit
    mean = float(np.average(scaled, weights=weights))
    scaled -= mean
    mean_square = float(np.average(np.square(scaled, out=scaled), weights=weights))
    variance = mean_square / (1 - 1 / size) if size > 1 else 0.0
    return Group(min(high, max(low, mean * unit)), math.sqrt(variance) * unit, size)
