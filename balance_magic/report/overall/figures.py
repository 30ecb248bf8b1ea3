"""A figure worked out within each group, and how far apart the two are for their sampling error.

The parts test terms on the pooled sample, where a shift in a skewed covariate also moves its square and its products.
A variance or a correlation taken within each group is free of that, so these figures tell what really differs. They
only choose a finding's words, and change no p-value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...frames.sample import Sample
from ...stats.counts import times_counts

# From the subjects' shares of their group and their values: an estimate, and each subject's influence on it.
Statistic = Callable[..., tuple[float, Floats]]


class Gap(NamedTuple):
    """A figure in each group, and the standard error of their difference. NaN where a group has no such figure."""

    first: float
    second: float
    error: float

    @property
    def z(self) -> float:
        """Without a sign; 0 if the groups cannot be compared."""
        distance = abs(self.first - self.second)
        if not distance > 0 or math.isnan(self.error):
            return 0.0
        return distance / self.error if self.error else math.inf


class Side(NamedTuple):
    """One group's `rows` of the sample, and each one's share of the group."""

    rows: Ints
    shares: Floats


class Groups:
    def __init__(self, sample: Sample) -> None:
        weights = sample.total_weights
        self.counts = times_counts(np.ones(len(weights)), sample.counts)
        rows = np.flatnonzero(sample.treated), np.flatnonzero(~sample.treated)
        self.sides = [Side(each, weights[each] / weights[each].sum()) for each in rows]

    def observed(self, *columns: Floats) -> list[Side]:
        """The subjects who have a value in all of these columns."""
        missing: Bools = np.logical_or.reduce([np.isnan(column) for column in columns])
        if not missing.any():
            return self.sides
        sides = []
        for rows, shares in self.sides:
            kept = ~missing[rows]
            sides.append(Side(rows[kept], shares[kept] / shares[kept].sum()))
        return sides

    def compare(self, statistic: Statistic, *columns: Floats) -> Gap:
        """The error is the larger of the sandwich estimate and the one that takes both groups as equally variable.

        A group that happens to lack a long tail or a rare level would otherwise pass for precise.
        """
        estimates, own_variance, mean_square, inverse_sizes = [], 0.0, 0.0, 0.0
        for side in self.observed(*columns):
            if len(side.rows) == 0:
                estimates.append(math.nan)
                continue
            with np.errstate(divide="ignore", invalid="ignore"):  # a column may be constant in a group
                estimate, influence = statistic(side.shares, *(column[side.rows] for column in columns))
            squared_shares, squares = side.shares**2 / self.counts[side.rows], influence**2
            estimates.append(float(estimate))
            own_variance += float(squared_shares @ squares)
            mean_square += float(side.shares @ squares) / 2
            inverse_sizes += float(squared_shares.sum())
        return Gap(estimates[0], estimates[1], math.sqrt(max(own_variance, mean_square * inverse_sizes)))


def mean(shares: Floats, x: Floats) -> tuple[float, Floats]:
    centre = _centre(shares, x)
    return centre, x - centre


def log_variance(shares: Floats, x: Floats) -> tuple[float, Floats]:
    squares = (x - _centre(shares, x)) ** 2
    variance = float(shares @ squares)
    if variance == 0:
        return -math.inf, squares
    return math.log(variance), squares / variance - 1


def mean_log_variance(shares: Floats, *columns: Floats) -> tuple[float, Floats]:
    total, influence = 0.0, np.zeros(len(shares))
    for x in columns:
        estimate, own = log_variance(shares, x)
        total += estimate
        influence += own
    return total / len(columns), influence / len(columns)


def correlation(shares: Floats, x: Floats, y: Floats) -> tuple[float, Floats]:
    x, y = _standardized(shares, x), _standardized(shares, y)
    r = shares @ (x * y)
    return float(r), x * y - r * (x**2 + y**2) / 2


def slope(shares: Floats, x: Floats, y: Floats) -> tuple[float, Floats]:
    """Of `y` on `x`. For a flag `x`, that is the mean of `y` with the flag, less its mean without."""
    x, y = x - _centre(shares, x), y - _centre(shares, y)
    variance = shares @ x**2
    estimate = shares @ (x * y) / variance
    return float(estimate), x * (y - estimate * x) / variance


def log_odds_ratio(shares: Floats, x: Floats, y: Floats, counts: Floats) -> tuple[float, Floats]:
    """Of two flags, with half a subject added to each cell, since one may be empty."""
    cell = (2 * x + y).astype(np.intp)
    table = np.bincount(cell, shares, 4) + (shares @ (shares / counts)) / 2
    signs = np.array([1, -1, -1, 1])
    return signs @ np.log(table), (signs / table)[cell]


def _centre(shares: Floats, x: Floats) -> float:
    """Exact for a constant, so that it has no variance."""
    return float(x[0] + shares @ (x - x[0]))


def _standardized(shares: Floats, x: Floats) -> Floats:
    centred = x - _centre(shares, x)
    standardized: Floats = centred / np.sqrt(shares @ centred**2)
    return standardized
