"""Covariates one at a time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._errors import BalanceError, listing, shown, suggestion
from .._formats import format_quantity
from .._types import Floats, Ints
from ..frames.parse.columns import Column
from ..frames.sample import Sample
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..stats.counts import subjects_in
from ._dose import draw_dose
from ._hover import hover, hover_row
from ._names import Abbreviations
from ._scale import MOST_LEVELS, is_discrete, level_codes, missing_text, plottable
from ._style import (
    axes_or_new,
    documented,
    few_ticks,
    label,
    legend,
    name_contrast,
    name_rows,
    styled_groups,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def distribution(report: BalanceReport, covariate: Hashable = None, ax: Axes | None = None) -> Axes:
    """One covariate in both groups, or a dose against it, with its trend: weighted if the table is.

    Of several contrasts it shows the worst. For another, pass one of ``report.contrasts``.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    covariate : column name, optional
        By default the first.
    {ax}

    {returns}

    See Also
    --------
    love : All covariates at once.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.distribution(report, "x2")
    """
    sample = facts_of(report).analysis.sample.described
    by_label = {column.label: column for column in sample.covariates}
    if covariate is not None and str(covariate) not in by_label:
        hint = suggestion(covariate, by_label) or f" Choose one of {listing(by_label)}."
        where = f"the contrast {sample.contrast}" if sample.contrast else "this report"
        raise BalanceError(f"{shown(covariate)} is not a covariate of {where}.{hint}")
    column = sample.covariates[0] if covariate is None else by_label[str(covariate)]
    return name_contrast(draw_distribution(sample, column, axes_or_new(ax), column.label), sample.contrast)


def draw_distribution(sample: Sample, column: Column, ax: Axes, title: str) -> Axes:
    if sample.dose is not None:
        return draw_dose(sample, sample.dose, column, ax, title)
    if is_discrete(column):
        return draw_shares(sample, *level_codes(column), ax, title)
    values, unit = plottable(column)
    seen = ~column.missing
    edges, both = _bin_edges(values[seen], subjects_in(seen, sample.counts)), []
    for (group, name, colour, _), dash in zip(styled_groups(sample), ("-", "--"), strict=True):
        weights = sample.total_weights[group & seen]
        shares = np.histogram(values[group & seen], edges, weights=weights)[0] / (weights.sum() or 1)
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.16)
        ax.stairs(shares, edges, color=colour, lw=1.6, ls=dash, label=name)
        both.append(shares)
    for low, high, *pair in zip(edges[:-1], edges[1:], *both, strict=True):
        hover(
            ax, f"{format_quantity(low)} to {format_quantity(high)}{unit}\n{_shares_text(sample, *pair)}", (low, high)
        )
    brief, missing = Abbreviations.of(sample), missing_text(column)
    label(ax, brief(title), brief(column.label, 24) + unit + missing, _share_label(sample))
    hover(ax, title, margin="title")
    hover(ax, column.label + unit + missing, margin="x")
    ax.yaxis.set_major_formatter("{x:.0%}")
    few_ticks(ax.xaxis, ax.yaxis)
    legend(ax)
    return ax


def draw_shares(
    sample: Sample, codes: Ints, names: Sequence[str], ax: Axes, title: str, full_names: Sequence[str] = ()
) -> Axes:
    weights = sample.total_weights
    shares = np.array(
        [np.bincount(codes[g], weights[g], len(names)) / weights[g].sum() for g in (sample.treated, ~sample.treated)]
    )
    kept = np.sort(np.argsort(-np.abs(shares[0] - shares[1]), kind="stable")[:MOST_LEVELS])
    for (_, name, colour, _), share, offset in zip(styled_groups(sample), shares, (-0.19, 0.19), strict=True):
        ax.barh(np.arange(len(kept)) + offset, share[kept], 0.34, color=colour, alpha=0.85, label=name)
    cut = f"; worst {len(kept)} of {len(names):,}" if len(kept) < len(names) else ""
    label(ax, Abbreviations.of(sample)(title), _share_label(sample) + cut)
    name_rows(ax, [names[i] for i in kept], 22)
    hover(ax, title, margin="title")
    for row, i in enumerate(kept):
        hover_row(ax, row, f"{(full_names or names)[i]}\n{_shares_text(sample, *shares[:, i])}")
    ax.xaxis.set_major_formatter("{x:.0%}")
    few_ticks(ax.xaxis)
    legend(ax)
    return ax


def _share_label(sample: Sample) -> str:
    return "Share of group" if sample.weights is None else "Weighted share"


def _shares_text(sample: Sample, treated: float, control: float) -> str:
    return f"{treated:.1%} of {sample.names.first}, {control:.1%} of {sample.names.second}"


def _bin_edges(values: Floats, n: int) -> Floats:
    low, high = values.min(), values.max()
    bins = int(np.clip(np.sqrt(n) / 2, 6, 30))
    if (values == np.round(values)).all():  # whole numbers per bar, or the bars would comb
        width = np.ceil((high - low + 1) / bins)
        return np.asarray(np.arange(low - 0.5, high + width, width))
    return np.linspace(low, high, bins + 1) if high > low else np.array([low - 0.5, low + 0.5])
