"""The built-in metrics. Each is a map to coordinates under the Euclidean or the Manhattan norm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import BalanceError
from .._runtime.chunks import by_columns, by_rows, row_blocks
from .._runtime.concurrency import map_chunks
from .._runtime.progress import expect, held_at, part_of
from .._types import Bools, Floats, Ints
from .distinct import distinct_rows, order_by_score
from .linear import whitening_matrix
from .ranks import midranks
from .space import Space, binary_scale, inverse_permutation
from .wide_factor import split_by_level, wide_factor

# Coordinates; and the matrix that mixed the columns into them, unless each is still a function of its own column.
_Placed = tuple[Floats, Floats | None]

_WHITENING, _ORDERING = "Scaling covariates", "Ordering subjects"
_AT_ONCE = 8  # blocks whose products are held in memory


@dataclass(frozen=True, eq=False)
class _Pooled:
    """All that a metric may see. The labels are not here."""

    values: Floats
    counts: Ints
    is_level: Bools

    def mean(self, values: Floats) -> Floats:
        mean: Floats = self.counts @ values / self.counts.sum()
        return mean

    def spread(self, centred: Floats) -> Floats:
        spread: Floats = np.sqrt(np.einsum("i,ij,ij->j", self.counts, centred, centred) / (self.counts.sum() - 1))
        return spread


def embed(x: Floats, metric: str, is_level: Bools | None = None, copies: Ints | None = None) -> Space:
    """The rows of `x` under `metric`. `is_level` marks the indicator columns of factors.

    With `copies`, each row stands for so many subjects, and `node_of` has an entry per row. No more than two
    tables of the size of `x` are held at a time, beside the caller's.
    """
    expect(x.size * (5e-8 + x.shape[1] * 3e-11))
    levels = np.zeros(x.shape[1], bool) if is_level is None else is_level
    rows = distinct_rows(x, copies)
    del x
    if len(rows.columns) == 0:
        raise BalanceError("No covariate varies: all subjects are identical. Pass covariates that differ.")
    counts, row_of = rows.counts, rows.row_of
    pooled = _Pooled(rows.values, counts, levels[rows.columns])
    transform, power = _METRICS[metric]
    points, mixing = transform(pooled)
    notes = _check_dimension(points, int(counts.sum()), metric) if metric.endswith("mahalanobis") else ()

    # Distance from the centre does not depend on units, on column order or on how a factor is coded.
    centre = pooled.mean(points)

    def outlyingness(part: slice) -> Any:
        centred = points[part] - centre
        return np.einsum("ij,ij->i", centred, centred) if power == 2 else np.abs(centred).sum(axis=1)

    with part_of(_ORDERING, 0, 0.5):
        order = order_by_score(np.concatenate(by_rows(outlyingness, points, _ORDERING)), rows.values)
    factor = wide_factor(rows.values, np.argsort(rows.columns))
    del rows, pooled
    by_level = None
    if factor is not None:
        by_level = split_by_level(points, power, factor, mixing)
        by_level = by_level._replace(level=by_level.level[order], within=by_level.within[order])
    node, ordered = inverse_permutation(order), np.empty(points.shape)

    def move(part: slice) -> None:
        ordered[node[part]] = np.ascontiguousarray(points[part])

    with part_of(_ORDERING, 0.5, 1):
        by_rows(move, points, _ORDERING)
    return Space(ordered, power, counts[order], node[row_of], notes, by_level)


def _shifted(values: Floats, axis: int | None) -> Floats:
    """Near the origin and of size one, with no rounding that a large offset could cause."""
    scaled = binary_scale(values, axis)
    sample = np.sort(scaled[:: max(1, len(scaled) // 1000)], axis=0)
    scaled -= sample[len(sample) // 2]
    return scaled


def _raw(pooled: _Pooled) -> _Placed:
    shifted = _shifted(pooled.values, None)
    return binary_scale(shifted, out=shifted), None


def _standardized(pooled: _Pooled) -> _Placed:
    scores = _shifted(pooled.values, 0)
    scores -= pooled.mean(scores)
    scores /= pooled.spread(scores)
    return scores, None


def _gower(pooled: _Pooled) -> _Placed:
    shifted = _shifted(pooled.values, 0)
    # A mismatch on a factor flips two indicators, and should count once.
    shifted /= np.ptp(shifted, axis=0) * np.where(pooled.is_level, 2, 1)
    return shifted, None


def _mahalanobis(pooled: _Pooled) -> _Placed:
    return _whitened(_standardized(pooled)[0], pooled.counts, 1, 1)


def _rank_mahalanobis(pooled: _Pooled) -> _Placed:
    """Rosenbaum's distance: ranks, all scaled as if untied, so that a rare flag does not dominate."""
    n = int(pooled.counts.sum())
    ranks = np.empty_like(pooled.values)
    counts = pooled.counts if n > len(pooled.counts) else None

    def rank(j: int) -> None:
        np.subtract(midranks(pooled.values[:, j], counts), n / 2, out=ranks[:, j])

    by_columns(rank, ranks.shape[1], len(ranks), "Ranking covariates")
    untied_sd = math.sqrt(n * (n + 1) / 12)
    return _whitened(ranks, pooled.counts, pooled.spread(ranks), untied_sd)


def _whitened(centred: Floats, counts: Ints, spread: Floats | float, unit: float) -> _Placed:
    """`centred` times W / `unit`, in place, where W W' is the pseudo-inverse of its correlation matrix."""
    n, d = centred.shape
    products, parts = np.zeros((d, d)), row_blocks(n, d, max(1_000_000, d * d))

    def products_of(part: slice) -> Floats:
        scores = centred[part] / spread
        products: Floats = (scores.T * counts[part]) @ scores
        return products

    for start in range(0, len(parts), _AT_ONCE):
        with held_at(_WHITENING, 0.5 * start / len(parts)):
            products += sum(map_chunks(products_of, parts[start : start + _AT_ONCE], _WHITENING, blas=True))
    whitening = whitening_matrix(products / (counts.sum() - 1)) / unit
    points = centred[:, : whitening.shape[1]]

    def mix(part: slice) -> None:
        points[part] = (whitening.T @ centred[part].T).T

    with part_of(_WHITENING, 0.5, 1):
        map_chunks(mix, parts, _WHITENING, blas=True)
    return points, whitening


def _check_dimension(points: Floats, n: int, metric: str) -> tuple[str, ...]:
    n_distinct, rank = points.shape
    # A few patterns with many copies each, as one factor gives, are equidistant too; but copies inform.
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


_METRICS: dict[str, tuple[Callable[[_Pooled], _Placed], int]] = {
    "rank_mahalanobis": (_rank_mahalanobis, 2),
    "mahalanobis": (_mahalanobis, 2),
    "standardized": (_standardized, 2),
    "euclidean": (_raw, 2),
    "manhattan": (_raw, 1),
    "gower": (_gower, 1),
}
METRICS = tuple(_METRICS)
