"""Points rounded to whole numbers so small that their squared distances are exact.

Those are then the same in any order of summation, so no choice of instructions, BLAS or threads can change a result.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._runtime.chunks import by_rows
from ...._runtime.progress import held_at
from ...._types import Floats, Ints
from ...space import power_distances

# No partial sum of a squared distance exceeds 4 r² in size, which must fit in a float of 24 or 53 bits.
_RADIUS = {np.int16: 2.0**11, np.int32: 2.0**25}
_STEPS = 25  # between close neighbours, for rounding to change their order but little
_STAGE = "Finding near neighbours"


def sharp_precision(points: Floats) -> Any:
    """The cheapest type whose grid tells close neighbours apart; None if neither does."""
    n, d = points.shape
    pool = points[:: max(1, n // 20_000)]
    lengths = power_distances(pool[:: max(1, len(pool) // 16)], pool, 2)
    place = min(2, len(pool) - 1)
    gap = np.sqrt(np.quantile(np.partition(lengths, place, axis=1)[:, place], 0.2))
    radius = _extent(points)[1]
    steps_needed = max(_STEPS, 2 * d**0.5)
    for precision, grid_radius in _RADIUS.items():
        if gap * grid_radius > radius * steps_needed:
            return precision
    return None


def on_grid(points: Floats, precision: Any, order: Ints) -> Ints:
    """The points in this `order`."""
    centre, radius = _extent(points)
    rows = np.empty(points.shape, precision)
    room = 2 * points.shape[1] ** 0.5  # to round the points, and then their means
    scale = (_RADIUS[precision] - room) / (radius or 1)

    def fill(part: slice) -> None:
        chosen = points.take(order[part], axis=0)
        chosen -= centre
        chosen *= scale
        rows[part] = np.rint(chosen, out=chosen)

    by_rows(fill, points, _STAGE)
    return rows


def as_queries(rows: Ints) -> Floats:
    """A row (x, |x|², 1) for each, in the cheapest floats that keep products exact."""
    queries: Floats = np.ones((len(rows), rows.shape[1] + 2), np.float32 if rows.dtype == np.int16 else np.float64)
    x = queries[:, :-2]
    x[:] = rows
    queries[:, -2] = np.einsum("ij,ij->i", x, x)
    return queries


def as_targets(rows: Ints) -> Floats:
    """The matrix by which queries are multiplied to give their squared distances from these."""
    queries = as_queries(rows)
    return np.vstack([-2 * queries[:, :-2].T, queries[:, -1], queries[:, -2]])


def _extent(points: Floats) -> tuple[Floats, float]:
    centre = points[:: max(1, len(points) // 10_000)].mean(axis=0)
    with held_at(_STAGE, 0):
        farthest = by_rows(lambda part: power_distances(centre[None], points[part], 2).max(), points, _STAGE)
    return centre, float(np.sqrt(max(farthest)))
