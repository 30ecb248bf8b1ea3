"""A dose as signed scores, and its correlation with a covariate.

If the dose is independent of the covariates in the weighted sample, then weight times any centred function of the dose
has mean zero given the covariates. That is the null of the weighted two-group tests, with the function's sign as the
group.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from .._types import Floats, Ints
from ..geometry.space import binary_scale
from .counts import of_rows, times_counts

_ROUNDING = 1e-9


def trend_scores(dose: Floats, weights: Floats, counts: Ints | None = None) -> Floats:
    """The normal score of each dose's rank, centred in the weighted sample. Tied doses share the mean of theirs."""
    codes = np.unique(dose, return_inverse=True)[1]
    sizes = np.bincount(codes, counts)
    bounds = ndtri(np.cumsum(np.append(0, sizes)) / sizes.sum())
    density = np.exp(-(bounds**2) / 2) / math.sqrt(2 * math.pi)
    # The mean of a standard normal between two quantiles is the fall in its density over the mass between them.
    scores = (-np.diff(density) / (sizes / sizes.sum()))[codes]
    centred: Floats = scores - np.average(scores, weights=weights)
    return centred


def spread_scores(trend: Floats, weights: Floats) -> Floats | None:
    """How far each dose is from the middle, beyond what its `trend` score tells. None if there are just two doses."""
    distance = np.abs(trend) - np.average(np.abs(trend), weights=weights)
    slope = np.average(distance * trend, weights=weights) / np.average(trend**2, weights=weights)
    scores: Floats = distance - slope * trend
    return scores if np.abs(scores).max() > _ROUNDING else None


def dose_correlation(values: Floats, dose: Floats, weights: Floats, base: Floats, counts: Ints | None) -> float:
    """As cobalt has it: the covariance under `weights`, over the SDs under the `base` weights. NaN is missing."""
    seen = ~np.isnan(values)
    x, y = values[seen], dose[seen]
    if len(x) == 0:
        return math.nan
    if x.min() == x.max() or y.min() == y.max():
        return 0.0
    x, y = binary_scale(x), binary_scale(y)
    counts = of_rows(counts, seen)
    variances = _covariance(x, x, base[seen], counts) * _covariance(y, y, base[seen], counts)
    return _covariance(x, y, weights[seen], counts) / math.sqrt(variances)


def _covariance(x: Floats, y: Floats, weights: Floats, counts: Ints | None) -> float:
    own_shares = weights / times_counts(weights, counts).sum()
    shares = times_counts(own_shares, counts)
    return float(shares @ ((x - shares @ x) * (y - shares @ y)) / (1 - shares @ own_shares))
