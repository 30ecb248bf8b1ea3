"""Covariates one at a time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import BalanceError, listing, shown, suggestion
from .._formats import format_fixed, format_quantity
from .._types import Bools, Floats, Ints
from ..frames.parse.columns import Column
from ..frames.sample import Sample
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..report.rows import is_lopsided, natural_order, shown_table, worst_first
from ..stats.summary import SMD_THRESHOLD
from ._hover import hover, hover_row
from ._names import Abbreviations
from ._style import (
    ACCENT,
    GROUPS,
    NEUTRAL,
    SECOND,
    TREATED,
    axes_or_new,
    documented,
    few_ticks,
    label,
    legend,
    name_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOVE_ROWS = 40
MOST_LEVELS = 14
TITLE_LETTERS = 30


@documented
def love(report: BalanceReport, ax: Axes | None = None, *, max_rows: int = LOVE_ROWS) -> Axes:
    """Standardized mean differences, worst after matching first; faintly, also those before, if the report has them.

    Differences beyond 0.1 are orange. A diamond marks a variance ratio outside 0.5 to 2.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    {ax}
    max_rows : int, default 40
        How many rows to draw; marked ones come before the others.

    {returns}

    See Also
    --------
    distribution : One covariate in both groups.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.love(report)
    """
    table = shown_table(report)
    table = worst_first(table[table["smd"].notna()])
    beyond, lopsided = _flags(table)
    urgency = np.select([beyond, lopsided], [0, 1], 2)
    kept = np.sort(np.argsort(urgency, kind="stable")[:max_rows])
    cut = f": worst {len(kept)} of {len(table):,}" if len(kept) < len(table) else ""
    if hidden := beyond.sum() - beyond[kept].sum():
        cut += f"; {hidden:,} more beyond {SMD_THRESHOLD}"
    table, beyond, lopsided = table.iloc[kept], beyond[kept], lopsided[kept]
    has_before = "smd_before" in table
    values = table[["smd_before", "smd"] if has_before else ["smd"]].to_numpy()

    ax = axes_or_new(ax, 1.3 + 0.22 * len(table))
    rows, drawn = np.arange(len(table)), love_axes(ax, values, cut, table.index, facts_of(report).table.index)
    after = drawn[:, -1]
    ax.hlines(rows, drawn[:, 0] if has_before else 0, after, color=NEUTRAL, lw=0.8, alpha=0.35)
    if has_before:
        ax.plot(drawn[:, 0], rows, "o", mfc="none", color=NEUTRAL, ms=4, alpha=0.7, label="Before")
    ax.plot(after, rows, "o", color=ACCENT, ms=6, label="After" if has_before else "This sample")
    ax.plot(after[beyond], rows[beyond], "o", color=TREATED, ms=6.2)
    if lopsided.any():
        ax.plot(after[lopsided], rows[lopsided], "D", mfc="none", color=SECOND, ms=8.5, label="Uneven variance")
    for row, (name, numbers) in enumerate(zip(table.index, table.to_dict("records"), strict=True)):
        hover_row(ax, row, f"{name}\n{_love_values(numbers)}")
    legend(ax)
    return ax


def love_axes(ax: Axes, values: Floats, cut: str, names: Iterable[Hashable], all_names: Iterable[Hashable]) -> Floats:
    """All of a Love plot but its points. Returns where to draw `values`, since infinite ones stand at the edge."""
    edge = 1.12 * max(2 * SMD_THRESHOLD, np.abs(values[np.isfinite(values)]).max(initial=0))
    drawn: Floats = np.clip(values, -0.97 * edge, 0.97 * edge)
    ax.axvspan(-SMD_THRESHOLD, SMD_THRESHOLD, color=NEUTRAL, alpha=0.14, lw=0, label=f"±{SMD_THRESHOLD}")
    ax.axvline(0, color=NEUTRAL, lw=0.8)
    for row, column in np.argwhere(np.isinf(values)):
        ax.text(0.96 * drawn[row, column], row, "∞", ha="right" if values[row, column] > 0 else "left", va="center")
    ax.set_xlim(-edge, edge)
    label(ax, f"Love plot{cut}", "Standardized mean difference")
    few_ticks(ax.xaxis)
    brief = Abbreviations(map(str, all_names))
    letters = 44 if ax.bbox.width > 6 * ax.figure.dpi else 30
    name_rows(ax, [brief(str(name), letters) for name in names], letters)
    return drawn


def flagged_rows(report: BalanceReport) -> int:
    """How many rows a Love plot needs to show all that it marks."""
    return int(np.logical_or(*_flags(shown_table(report))).sum())


def _flags(table: pd.DataFrame) -> tuple[Bools, Bools]:
    return np.abs(table["smd"].to_numpy()) > SMD_THRESHOLD, is_lopsided(table["variance_ratio"].to_numpy())


def _love_values(numbers: Mapping[Any, float]) -> str:
    text = f"SMD {format_fixed(numbers['smd'], 3)}"
    if "smd_before" in numbers:
        text += f" (before: {format_fixed(numbers['smd_before'], 3)})"
    ratio = numbers["variance_ratio"]
    return text if np.isnan(ratio) else f"{text}\nVariance ratio {format_fixed(ratio, 2)}"


@documented
def distribution(report: BalanceReport, covariate: Hashable = None, ax: Axes | None = None) -> Axes:
    """One covariate in both groups: weighted if the table is.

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
    edges, both = _bin_edges(values[seen]), []
    for (name, colour, _), group, dash in zip(GROUPS, (sample.treated, ~sample.treated), ("-", "--"), strict=True):
        weights = row_weights(sample)[group & seen]
        shares = np.histogram(values[group & seen], edges, weights=weights)[0] / (weights.sum() or 1)
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.16)
        ax.stairs(shares, edges, color=colour, lw=1.6, ls=dash, label=name)
        both.append(shares)
    for low, high, *pair in zip(edges[:-1], edges[1:], *both, strict=True):
        hover(ax, f"{format_quantity(low)} to {format_quantity(high)}{unit}\n{_shares_text(*pair)}", (low, high))
    missing = f"; {np.count_nonzero(~seen):,} missing" if not seen.all() else ""
    brief = Abbreviations.of(sample)
    label(ax, brief(title, TITLE_LETTERS), brief(column.label, 24) + unit + missing, _share_label(sample))
    hover(ax, title, margin="title")
    hover(ax, column.label + unit + missing, margin="x")
    ax.yaxis.set_major_formatter("{x:.0%}")
    few_ticks(ax.xaxis, ax.yaxis)
    legend(ax)
    return ax


def draw_shares(
    sample: Sample, codes: Ints, names: Sequence[str], ax: Axes, title: str, full_names: Sequence[str] = ()
) -> Axes:
    weights = row_weights(sample)
    shares = np.array(
        [np.bincount(codes[g], weights[g], len(names)) / weights[g].sum() for g in (sample.treated, ~sample.treated)]
    )
    kept = np.sort(np.argsort(-np.abs(shares[0] - shares[1]), kind="stable")[:MOST_LEVELS])
    for (name, colour, _), share, offset in zip(GROUPS, shares, (-0.19, 0.19), strict=True):
        ax.barh(np.arange(len(kept)) + offset, share[kept], 0.34, color=colour, alpha=0.85, label=name)
    cut = f"; worst {len(kept)} of {len(names):,}" if len(kept) < len(names) else ""
    label(ax, Abbreviations.of(sample)(title, TITLE_LETTERS), _share_label(sample) + cut)
    name_rows(ax, [names[i] for i in kept], 22)
    hover(ax, title, margin="title")
    for row, i in enumerate(kept):
        hover_row(ax, row, f"{(full_names or names)[i]}\n{_shares_text(*shares[:, i])}")
    ax.xaxis.set_major_formatter("{x:.0%}")
    few_ticks(ax.xaxis)
    legend(ax)
    return ax


def _share_label(sample: Sample) -> str:
    return "Share of group" if sample.weights is None else "Weighted share"


def _shares_text(treated: float, control: float) -> str:
    return f"{treated:.1%} of the treated, {control:.1%} of controls"


def is_discrete(column: Column) -> bool:
    return column.is_factor or column.is_flag


def level_codes(column: Column) -> tuple[Ints, list[str]]:
    order = natural_order(column) if column.is_factor else [0, 1]
    names = [column.levels[code] for code in order] if column.is_factor else ["0", "1"]
    place_of_code = np.argsort([*order, len(order)])
    codes = place_of_code[np.nan_to_num(column.values, nan=len(names)).astype(np.intp)]
    return codes, [*names, "missing"] if column.has_gaps else names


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
