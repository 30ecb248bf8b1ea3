"""Covariates one at a time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._errors import BalanceError, listing, shown, suggestion
from .._types import Floats, Ints
from ..frames.columns import Column
from ..frames.sample import Sample
from ..report.analysis import SMD_THRESHOLD
from ..report.display import facts_of
from ..report.report import BalanceReport
from ._style import ACCENT, GROUPS, NEUTRAL, axes_or_new, few_ticks, label, legend, name_rows, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOVE_ROWS = 40
MOST_LEVELS = 14


def love(report: BalanceReport, ax: Axes | None = None, *, max_rows: int = LOVE_ROWS) -> Axes:
    """Standardized mean differences, largest first; also those before matching, if the report has them.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.
    max_rows : int, default 40
        How many of the largest differences to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    distribution : One covariate in both groups.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.love(report)
    """
    table = report.table[report.table["smd"].notna()]
    columns = [name for name in ("smd_before", "smd") if name in table]
    order = np.argsort(-table[columns].abs().max(axis=1).to_numpy(), kind="stable")[:max_rows]
    values = table[columns].to_numpy()[order]
    ax = axes_or_new(ax, 1.3 + 0.22 * len(order))
    edge = 1.12 * max(2 * SMD_THRESHOLD, np.abs(values[np.isfinite(values)]).max(initial=0))
    rows, drawn = np.arange(len(order)), np.clip(values, -0.97 * edge, 0.97 * edge)
    ax.axvspan(-SMD_THRESHOLD, SMD_THRESHOLD, color=NEUTRAL, alpha=0.14, lw=0, label=f"±{SMD_THRESHOLD}")
    ax.axvline(0, color=NEUTRAL, lw=0.8)
    ax.hlines(rows, drawn[:, 0] if len(columns) == 2 else 0, drawn[:, -1], color=NEUTRAL, lw=0.9, alpha=0.6)
    if len(columns) == 2:
        ax.plot(drawn[:, 0], rows, "o", mfc="none", color=NEUTRAL, ms=5.5, label="Before")
    ax.plot(drawn[:, -1], rows, "o", color=ACCENT, ms=5.5, label="After" if len(columns) == 2 else "This sample")
    for row, column in np.argwhere(np.isinf(values)):
        ax.text(
            0.96 * drawn[row, column],
            row,
            "∞",
            ha="right" if values[row, column] > 0 else "left",
            va="center",
        )
    ax.set_xlim(-edge, edge)
    cut = f": largest {len(order)} of {len(table):,}" if len(order) < len(table) else ""
    label(ax, f"Love plot{cut}", "Standardized mean difference")
    name_rows(ax, [str(name) for name in table.index[order]])
    few_ticks(ax.xaxis)
    legend(ax)
    return ax


def distribution(report: BalanceReport, covariate: Hashable = None, ax: Axes | None = None) -> Axes:
    """One covariate in both groups: weighted if the table is.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    covariate : column name, optional
        By default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    love : All covariates at once.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.distribution(report, "x2")
    """
    sample = facts_of(report).analysis.sample
    by_label = {column.label: column for column in sample.covariates}
    if covariate is not None and str(covariate) not in by_label:
        hint = suggestion(covariate, by_label) or f" Choose one of {listing(by_label)}."
        raise BalanceError(f"{shown(covariate)} is not a covariate of this report.{hint}")
    column = sample.covariates[0] if covariate is None else by_label[str(covariate)]
    return draw_distribution(sample, column, axes_or_new(ax), column.label)


def draw_distribution(sample: Sample, column: Column, ax: Axes, title: str) -> Axes:
    if is_discrete(column):
        return draw_shares(sample, *level_codes(column), ax, title)
    values, unit = plottable(column)
    seen = ~column.missing
    edges = _bin_edges(values[seen])
    for (name, colour, _), group, dash in zip(GROUPS, (sample.treated, ~sample.treated), ("-", "--"), strict=True):
        weights = row_weights(sample)[group & seen]
        shares = np.histogram(values[group & seen], edges, weights=weights)[0] / (weights.sum() or 1)
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.16)
        ax.stairs(shares, edges, color=colour, lw=1.6, ls=dash, label=name)
    missing = f"; {np.count_nonzero(~seen):,} missing" if not seen.all() else ""
    label(ax, short(title, 36), short(column.label) + unit + missing, "Share of group")
    ax.yaxis.set_major_formatter("{x:.0%}")
    few_ticks(ax.xaxis, ax.yaxis)
    legend(ax)
    return ax


def draw_shares(sample: Sample, codes: Ints, names: Sequence[str], ax: Axes, title: str) -> Axes:
    weights = row_weights(sample)
    shares = np.array(
        [np.bincount(codes[g], weights[g], len(names)) / weights[g].sum() for g in (sample.treated, ~sample.treated)]
    )
    kept = np.sort(np.argsort(-np.abs(shares[0] - shares[1]), kind="stable")[:MOST_LEVELS])
    for (name, colour, _), share, offset in zip(GROUPS, shares, (-0.19, 0.19), strict=True):
        ax.barh(np.arange(len(kept)) + offset, share[kept], 0.34, color=colour, alpha=0.85, label=name)
    cut = f" (the {len(kept)} of {len(names):,} that differ most)" if len(kept) < len(names) else ""
    label(ax, short(title, 36), f"Share of group{cut}")
    name_rows(ax, [names[i] for i in kept], 26)
    ax.xaxis.set_major_formatter("{x:.0%}")
    few_ticks(ax.xaxis)
    legend(ax)
    return ax


def is_discrete(column: Column) -> bool:
    return column.is_factor or column.is_flag


def level_codes(column: Column) -> tuple[Ints, list[str]]:
    names = list(column.levels) if column.is_factor else ["0", "1"]
    codes = np.nan_to_num(column.values, nan=len(names)).astype(np.intp)
    return codes, [*names, "missing"] if column.missing.any() else names


def plottable(column: Column) -> tuple[Floats, str]:
    """The values in units that matplotlib can draw and a reader can read, and those units."""
    if column.kind == "date":
        return 1970 + column.values / 365.2425, " (year)"
    exponent = int(np.log10(np.abs(column.observed).max() or 1))
    if abs(exponent) > 9:
        return column.values / 10.0**exponent, f" (× 1e{exponent})"
    return column.values, " (days)" if column.kind == "duration" else ""


def row_weights(sample: Sample) -> Floats:
    return np.ones(len(sample.treated)) if sample.weights is None else sample.weights


def _bin_edges(values: Floats) -> Floats:
    low, high = values.min(), values.max()
    bins = int(np.clip(np.sqrt(len(values)) / 2, 6, 30))
    if (values == np.round(values)).all():  # whole numbers per bar, or the bars would comb
        width = np.ceil((high - low + 1) / bins)
        return np.asarray(np.arange(low - 0.5, high + width, width))
    return np.linspace(low, high, bins + 1) if high > low else np.array([low - 0.5, low + 0.5])
