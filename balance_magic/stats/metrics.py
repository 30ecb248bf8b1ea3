"""The built-in metrics. Each is a map to coordinates under the Euclidean or the Manhattan norm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import BalanceError
from .._progress import expect, tick
from .._types import Bools, Floats, Ints
from .distinct import distinct_rows, order_by_score
from .linear import RANK_TOLERANCE
from .space import Space, binary_scale, inverse_permutation


@dataclass(frozen=True, eq=False)
class _Pooled:
    """All that a metric may see. The labels are not here."""

    values: Floats
    counts: Ints
    is_level: Bools

    def centred(self, values: Floats) -> Floats:
        centred: Floats = values - self.counts @ values / self.counts.sum()
        return centred

    def spread(self, centred: Floats) -> Floats:
        spread: Floats = np.sqrt(np.einsum("i,ij,ij->j", self.counts, centred, centred) / (self.counts.sum() - 1))
        return spread


def embed(x: Floats, metric: str, is_level: Bools | None = None) -> Space:
    """The rows of `x` under `metric`. `is_level` marks the indicator columns of factors."""
    expect(x.size * (1e-7 + x.shape[1] * 1e-10))
    rows = distinct_rows(x)
    if len(rows.columns) == 0:
        raise BalanceError("No covariate varies: all subjects are identical. Pass covariates that differ.")
    levels = np.zeros(x.shape[1], bool) if is_level is None else is_level
    pooled = _Pooled(rows.values, rows.counts, levels[rows.columns])
    transform, power = _METRICS[metric]
    points = transform(pooled)
    notes = _check_dimension(points, len(x), metric) if metric.endswith("mahalanobis") else ()
    tick("Scaling covariates", 0.8)

    # Distance from the centre does not depend on units, on column order or on how a factor is coded.
    centred = pooled.centred(points)
    outlyingness = np.einsum("ij,ij->i", centred, centred) if power == 2 else np.abs(centred).sum(axis=1)
    order = order_by_score(outlyingness, rows.values)
    points = np.take(np.ascontiguousarray(points), order, axis=0)
    return Space(points, power, rows.counts[order], inverse_permutation(order)[rows.row_of], notes)


def _shifted(values: Floats, axis: int | None) -> Floats:
    """Near the origin and of size one, with no rounding that a large offset could cause."""
    scaled = binary_scale(values, axis)
    sample = np.sort(scaled[:: max(1, len(scaled) // 1000)], axis=0)
    scaled -= sample[len(sample) // 2]
    return scaled


def _raw(pooled: _Pooled) -> Floats:
    return binary_scale(_shifted(pooled.values, None))


def _standardized(pooled: _Pooled) -> Floats:
    centred = pooled.centred(_shifted(pooled.values, 0))
    centred /= pooled.spread(centred)
    return centred


def _gower(pooled: _Pooled) -> Floats:
    shifted = _shifted(pooled.values, 0)
    # A mismatch on a factor flips two indicators, and should count once.
    shifted /= np.ptp(shifted, axis=0) * np.where(pooled.is_level, 2, 1)
    return shifted


def _mahalanobis(pooled: _Pooled) -> Floats:
    scores = _standardized(pooled)
    return scores @ _whitening(scores, pooled.counts)


def _rank_mahalanobis(pooled: _Pooled) -> Floats:
    """Rosenbaum's distance: ranks, all scaled as if untied, so that a rare flag does not dominate."""
    n = int(pooled.counts.sum())
    ranks = np.empty_like(pooled.values)
    for j, column in enumerate(pooled.values.T):
        tick("Ranking covariates", j / ranks.shape[1])
        kind = np.searchsorted(np.unique(column), column)
        sizes = np.bincount(kind, pooled.counts)
        ranks[:, j] = (np.cumsum(sizes) - sizes / 2 - n / 2)[kind]
    whitening = _whitening(ranks / pooled.spread(ranks), pooled.counts)
    return ranks @ (whitening / math.sqrt(n * (n + 1) / 12))


def _whitening(scores: Floats, counts: Ints) -> Floats:
    """W such that W W' is the pseudo-inverse of the correlation matrix of `scores`."""
    correlation = (scores.T * counts) @ scores / (counts.sum() - 1)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    kept = eigenvalues > RANK_TOLERANCE * eigenvalues[-1]
    whitening: Floats = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])
    return whitening


def _check_dimension(points: Floats, n: int, metric: str) -> tuple[str, ...]:
    n_distinct, rank = points.shape
    # A few kinds with many copies each, as one factor gives, are equidistant too; but copies inform.
    if rank >= n_distinct - 1 and n_distinct > n / 2 and rank > 1:
        raise BalanceError(
            f"The covariates span {rank:,} dimensions among {n:,} subjects, so under metric={metric!r} all "
            "distances are equal, or nearly so. Use fewer covariates, or metric='standardized'."
        )
    if rank > n / 2:
        return (
            f"The covariates span {rank:,} dimensions among {n:,} subjects, so Mahalanobis distances are "
            "nearly equal and the tests have little power. Consider metric='standardized'.",
        )
    return ()


_METRICS: dict[str, tuple[Callable[[_Pooled], Floats], int]] = {
    "rank_mahalanobis": (_rank_mahalanobis, 2),
    "mahalanobis": (_mahalanobis, 2),
    "standardized": (_standardized, 2),
    "euclidean": (_raw, 2),
    "manhattan": (_raw, 1),
    "gower": (_gower, 1),
}
METRICS = tuple(_METRICS)
