"""A dose against one covariate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._formats import format_quantity
from .._types import Floats
from ..frames.parse.columns import Column
from ..frames.sample import Sample
from ._hover import hover, hover_row
from ._names import Abbreviations
from ._scale import commonest, is_discrete, level_codes, missing_text, plottable
from ._style import ACCENT, NEUTRAL, TREATED, few_ticks, label, legend, mean_name, name_rows, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 400
_SUBJECTS_PER_BIN, _MOST_BINS = 40, 10


def draw_dose(sample: Sample, dose: Column, column: Column, ax: Axes, title: str) -> Axes:
    brief, (doses, unit) = Abbreviations.of(sample), plottable(dose)
    dose_axis = short(dose.label, 24) + unit
    if is_discrete(column):
        cut = _draw_levels(sample, doses, column, ax)
        label(ax, brief(title), dose_axis + cut)
    else:
        values, unit = plottable(column)
        _draw_trend(sample, doses, values, ax)
        label(ax, brief(title), brief(column.label, 24) + unit + missing_text(column), dose_axis)
    legend(ax)
    return ax


def _draw_trend(sample: Sample, dose: Floats, values: Floats, ax: Axes) -> None:
    """Some of the subjects, and the mean dose in equally full ranges of `values`, with a straight line through all."""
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
    ax.plot(centres, means, "o", color=TREATED, ms=5.5, label=mean_name(sample))
    for centre, mean in zip(centres, means, strict=True):
        hover(ax, f"Near {format_quantity(centre)}\n{mean_name(sample)}: {format_quantity(mean)}", centre, mean)
    if x.min() < x.max():
        ends = np.array([x.min(), x.max()])
        line = np.polynomial.Polynomial.fit(x, y, 1, w=np.sqrt(weights))
        ax.plot(ends, line(ends), color=ACCENT, lw=1.8, label="Trend")
    few_ticks(ax.xaxis, ax.yaxis)


def _draw_levels(sample: Sample, dose: Floats, column: Column, ax: Axes) -> str:
    """The mean dose of the commonest levels, with a bar of one SD to either side. Returns the words on any others."""
    codes, names = level_codes(column)
    kept, cut = commonest(np.bincount(codes, sample.total_weights, len(names)))
    groups, rows = [sample.describe(dose, codes == code) for code in kept], range(len(kept))
    means, sds = np.transpose([(each.mean, each.sd) for each in groups])
    ax.hlines(rows, means - sds, means + sds, color=NEUTRAL, lw=1.4, alpha=0.6, label="± SD")
    ax.plot(means, rows, "o", color=TREATED, ms=5.5, label=mean_name(sample))
    ax.axvline(sample.describe(dose).mean, color=ACCENT, lw=1.2, label="Everyone")
    name_rows(ax, [names[code] for code in kept], 22)
    for row, (code, mean, sd) in enumerate(zip(kept, means, sds, strict=True)):
        hover_row(ax, row, f"{names[code]}\n{mean_name(sample)}: {format_quantity(mean)} (SD {format_quantity(sd)})")
    few_ticks(ax.xaxis)
    return cut
