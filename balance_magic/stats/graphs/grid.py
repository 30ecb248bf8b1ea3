"""Points rounded to whole numbers so small that matrix products of them are exact.

Their products are then the same in any order of summation, so neither BLAS nor its threads can change a result.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._types import Floats, Ints
from ..space import power_distances, row_blocks

# No partial sum of a squared distance less a limit exceeds 4 r² in size, which must fit in 24 or 53 bits.
_RADIUS = {np.float32: 2.0**11, np.float64: 2.0**25}
_STEPS = 25  # between close neighbours, for rounding to change their order but little


def sharp_precision(points: Floats) -> Any:
    """The cheapest type whose grid tells close neighbours apart; None if neither does."""
    n, d = points.shape
    pool = points[:: max(1, n // 20_000)]
    lengths = power_distances(pool[:: max(1, len(pool) // 16)], pool, 2)
    place = min(2, len(pool) - 1)
    gap = np.sqrt(np.quantile(np.partition(lengths, place, axis=1)[:, place], 0.2))
    radius = _extent(points)[1]
    return next((kind for kind, most in _RADIUS.items() if gap * most > radius * max(_STEPS, 2 * d**0.5)), None)


def on_grid(points: Floats, precision: Any, order: Ints) -> Floats:
    """A row (x, |x|², 1) for each point, in this `order`."""
    n, d = points.shape
    centre, radius = _extent(points)
    scale = (_RADIUS[precision] - 2 * d**0.5) / (radius or 1)  # with room to round the points, and then their means
    rows = np.empty((n, d + 2), precision)
    for part in row_blocks(n, d):
        rows[part] = extended(np.rint((points.take(order[part], axis=0) - centre) * scale))
    return rows


def extended(whole: Floats) -> Floats:
    return np.column_stack([whole, np.einsum("ij,ij->i", whole, whole), np.ones(len(whole), whole.dtype)])


def as_targets(rows: Floats) -> Floats:
    """The matrix by which other rows are multiplied to give their squared distances from these."""
    return np.vstack([-2 * rows[:, :-2].T, rows[:, -1], rows[:, -2]])


def _extent(points: Floats) -> tuple[Floats, float]:
    centre = points[:: max(1, len(points) // 10_000)].mean(axis=0)
    farthest = (power_distances(centre[None], points[part], 2).max() for part in row_blocks(*points.shape))
    return centre, float(np.sqrt(max(farthest)))
