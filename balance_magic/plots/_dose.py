"""A dose against one covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._formats import format_quantity
from .._types import Floats, Ints
from ..frames.sample import Sample
from ._hover import hover, hover_row
from ._style import ACCENT, NEUTRAL, TREATED, few_ticks, label, legend, name_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 400
_SUBJECTS_PER_BIN, _MOST_BINS = 40, 10


def draw_dose_trend(sample: Sample, dose: Floats, values: Floats, ax: Axes, titles: Sequence[str]) -> Axes:
    """Some of the subjects, and the mean dose in equally full ranges of `values`, with a straight line through all.

    `titles` are those of the plot and its two axes.
    """
    seen = ~np.isnan(values)
    x, y, weights = values[seen], dose[seen], sample.total_weights[seen]
    order = np.lexsort((weights, y, x))
    drawn = order[np.unique(np.linspace(0, len(x) - 1, _MOST_POINTS).astype(np.intp))]
    areas = 9 * np.minimum(weights[drawn] / weights.mean(), 8)
    ax.scatter(x[drawn], y[drawn], areas, color=NEUTRAL, alpha=0.3, linewidths=0, label="Subjects")

    count = int(np.clip(sample.size // _SUBJECTS_PER_BIN, 2, _MOST_BINS))
    places = np.searchsorted(np.cumsum(weights[order]), np.arange(1, count) / count * weights.sum())
    bins = np.unique(np.searchsorted(np.unique(x[order[places]]), x), return_inverse=True)[1]
    centres, means = (np.bincount(bins, weights * each) / np.bincount(bins, weights) for each in (x, y))
    ax.plot(centres, means, "o", color=TREATED, ms=5.5, label=_mean_name(sample))
    for centre, mean in zip(centres, means, strict=True):
        hover(ax, f"Near {format_quantity(centre)}\n{_mean_name(sample)}: {format_quantity(mean)}", centre, mean)
    if x.min() < x.max():
        ends = np.array([x.min(), x.max()])
        line = np.polynomial.Polynomial.fit(x, y, 1, w=np.sqrt(weights))
        ax.plot(ends, line(ends), color=ACCENT, lw=1.8, label="Trend")
    label(ax, *titles)
    few_ticks(ax.xaxis, ax.yaxis)
    legend(ax)
    return ax


def draw_dose_levels(
    sample: Sample, dose: Floats, codes: Ints, names: Sequence[str], ax: Axes, titles: Sequence[str], most: int
) -> Axes:
    """The mean dose of the `most` commonest levels, with a bar of one SD to either side."""
    totals = np.bincount(codes, sample.total_weights, len(names))
    kept = np.sort(np.argsort(-totals, kind="stable")[: min(most, np.count_nonzero(totals))])
    groups = [sample.describe(dose, codes == code) for code in kept]
    means, sds, rows = (
        np.array([each.mean for each in groups]),
        np.array([each.sd for each in groups]),
        range(len(kept)),
    )
    ax.hlines(rows, means - sds, means + sds, color=NEUTRAL, lw=1.4, alpha=0.6, label="± SD")
    ax.plot(means, rows, "o", color=TREATED, ms=5.5, label=_mean_name(sample))
    ax.axvline(sample.describe(dose).mean, color=ACCENT, lw=1.2, label="Everyone")
    cut = f"; {len(kept)} commonest levels" if len(kept) < np.count_nonzero(totals) else ""
    label(ax, titles[0], titles[2] + cut)
    name_rows(ax, [names[code] for code in kept], 22)
    for row, (code, mean, sd) in enumerate(zip(kept, means, sds, strict=True)):
        hover_row(ax, row, f"{names[code]}\n{_mean_name(sample)}: {format_quantity(mean)} (SD {format_quantity(sd)})")
    few_ticks(ax.xaxis)
    legend(ax)
    return ax


def _mean_name(sample: Sample) -> str:
    return "Mean" if sample.weights is None else "Weighted mean"
