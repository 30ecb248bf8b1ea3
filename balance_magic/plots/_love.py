"""Love plots: one statistic for every covariate, in one design or in several."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import check_choice
from .._errors import BalanceError, shown
from .._formats import format_fixed
from .._types import Bools, Floats
from ..frames.sample import Sample
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..report.rows import VARIANCE_RATIO_LIMIT, is_lopsided, shown_table
from ..stats.summary import SMD_THRESHOLD
from ._hover import hover_row
from ._names import Abbreviations
from ._style import (
    ACCENT,
    CONTROL,
    NEUTRAL,
    SECOND,
    TREATED,
    axes_or_new,
    documented,
    few_ticks,
    label,
    legend,
    name_rows,
    plain_legend,
    short,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..report.compare.comparison import Comparison

LOVE_ROWS = 40

_KS_THRESHOLD = 0.1
_COLOURS, _MARKERS = (TREATED, ACCENT, CONTROL, SECOND), "sD^vP"
_ROW_OF_NAMES = 50  # letters


@dataclass(frozen=True)
class _Statistic:
    """A column of the table, as an axis. Values up to `limit` are usual. A ratio's axis is logarithmic."""

    column: str
    brief: str
    title: str
    absolute_title: str
    limit: float
    is_ratio: bool = False
    is_absolute: bool = False

    def offsets(self, values: Any) -> Floats:
        """How far along the axis each value lies from that of identical groups."""
        with np.errstate(divide="ignore"):
            return np.log(np.asarray(values, float)) if self.is_ratio else np.asarray(values, float)

    def at(self, offsets: Any) -> Any:
        return np.exp(offsets) if self.is_ratio else offsets

    def is_beyond(self, values: Any) -> Bools:
        return np.abs(self.offsets(values)) > self.offsets(self.limit)

    def folded(self, values: Floats) -> Floats:
        if not self.is_absolute:
            return values
        with np.errstate(divide="ignore"):
            return np.maximum(values, 1 / values) if self.is_ratio else np.abs(values)

    @property
    def usual(self) -> str:
        if self.is_absolute:
            return f"Up to {self.limit:g}"
        return f"{1 / self.limit:g} to {self.limit:g}" if self.is_ratio else f"±{self.limit:g}"

    @property
    def unusual(self) -> str:
        return f"Above {self.limit:g}" if self.is_absolute else f"Outside {self.usual}"


_STATISTICS = {
    each.column: each
    for each in (
        _Statistic(
            "smd", "SMD", "Standardized mean difference", "Absolute standardized mean difference", SMD_THRESHOLD
        ),
        _Statistic(
            "variance_ratio",
            "Variance ratio",
            "Variance ratio, treated over controls",
            "Variance ratio, larger over smaller",
            VARIANCE_RATIO_LIMIT,
            is_ratio=True,
        ),
        _Statistic("ks", "KS distance", "", "Kolmogorov–Smirnov distance", _KS_THRESHOLD, is_absolute=True),
    )
}
_CORRELATION = _Statistic(
    "smd", "Correlation", "Correlation with the dose", "Absolute correlation with the dose", SMD_THRESHOLD
)


@documented
def love(
    report: BalanceReport,
    ax: Axes | None = None,
    *,
    absolute: bool = False,
    statistic: str = "smd",
    max_rows: int = LOVE_ROWS,
) -> Axes:
    """A statistic for each covariate, worst after adjustment first; faintly, also before, if the report has that.

    The band holds the usual values, and points beyond it are orange. Among standardized mean differences, a diamond
    marks a variance ratio outside 0.5 to 2. Over several contrasts a point is the largest in size, and a bar spans
    them all. For a dose, "smd" draws each covariate's correlation with it.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    {ax}
    absolute : bool, default False
        Draw sizes without their direction: absolute differences, or the larger variance over the smaller.
    statistic : {"smd", "variance_ratio", "ks"}, default "smd"
        The column of `report.table` to draw. Its band ends at 0.1, or for a variance ratio at 0.5 and 2. Factors and
        0/1 variables have no variance ratio, and their Kolmogorov–Smirnov distance is the difference in shares.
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
    >>> ax = bm.plots.love(report, absolute=True)
    """
    axis = _chosen(statistic, absolute, facts_of(report).sample)
    table = shown_table(report).dropna(subset=axis.column)
    table = table.iloc[np.argsort(-np.abs(axis.offsets(table[axis.column])), kind="stable")]
    beyond, lopsided = _marks(table, axis)
    urgency = np.select([beyond, lopsided], [0, 1], 2)
    kept = np.sort(np.argsort(urgency, kind="stable")[:max_rows])
    cut = _cut_text(len(kept), len(table))
    if hidden := beyond.sum() - beyond[kept].sum():
        cut += f"; {hidden:,} more beyond {axis.limit:g}"
    table, beyond, lopsided = table.iloc[kept], beyond[kept], lopsided[kept]
    has_before = f"{axis.column}_before" in table
    values = table[[f"{axis.column}_before", axis.column] if has_before else [axis.column]].to_numpy()

    ax = axes_or_new(ax, 1.3 + 0.22 * max(len(table), 3))
    ranges = _ranges(table, axis)
    drawn = _prepare(ax, axis, np.hstack([values, ranges]), cut)
    drawn, ranges = np.hsplit(drawn, [values.shape[1]])
    _name_rows(ax, table.index, facts_of(report).table.index)
    rows, after = np.arange(len(table)), drawn[:, -1]
    ax.hlines(rows, drawn[:, 0] if has_before else axis.at(0), after, color=NEUTRAL, lw=0.8, alpha=0.35)
    if ranges.size:
        ax.hlines(rows, *ranges.T, color=ACCENT, lw=3, alpha=0.4, label="Range")
    if has_before:
        ax.plot(drawn[:, 0], rows, "o", mfc="none", color=NEUTRAL, ms=4, alpha=0.7, label="Before")
    ax.plot(after, rows, "o", color=ACCENT, ms=6, label=_sample_name(report, has_before))
    if beyond.any():
        ax.plot(np.where(beyond, after, np.nan), rows, "o", color=TREATED, ms=6.2, label=axis.unusual)
    if lopsided.any():
        ax.plot(after[lopsided], rows[lopsided], "D", mfc="none", color=SECOND, ms=8.5, label="Uneven variance")
    for row, (name, numbers) in enumerate(zip(table.index, table.to_dict("records"), strict=True)):
        hover_row(ax, row, f"{name}\n{_hover_text(numbers, axis)}")
    legend(ax, rows=1 if _fit_one_row(ax.get_legend_handles_labels()[1]) else 2)
    return ax


@documented
def love_designs(
    comparison: Comparison,
    ax: Axes | None = None,
    *,
    absolute: bool = False,
    statistic: str = "smd",
    max_rows: int = LOVE_ROWS,
) -> Axes:
    """A statistic for each covariate in all designs, worst first; also in the cohort, if it was given.

    Parameters
    ----------
    comparison : Comparison
        The designs to draw.
    {ax}
    absolute : bool, default False
        Draw sizes without their direction, as in `love`.
    statistic : {"smd", "variance_ratio", "ks"}, default "smd"
        What to draw, as in `love`.
    max_rows : int, default 40
        How many of the largest differences to draw.

    {returns}

    See Also
    --------
    love : One design.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> ax = bm.plots.love_designs(bm.compare({"all": cohort, "pairs": bm.match(cohort, "treated")}, "treated"))
    """
    designs = facts_of(comparison)
    axis = _chosen(statistic, absolute, facts_of(next(iter(designs.reports.values()))).sample)
    table, count = designs.side_by_side(axis.column).dropna(how="all"), len(designs.table)
    worst = np.nan_to_num(np.abs(axis.offsets(table.iloc[:, :count]))).max(axis=1)
    kept = table.iloc[np.argsort(-worst, kind="stable")[:max_rows]]

    ax = axes_or_new(ax, 1.3 + 0.26 * max(len(kept), count + 1))
    drawn = _prepare(ax, axis, kept.to_numpy(), _cut_text(len(kept), len(table)))
    _name_rows(ax, kept.index, table.index)
    rows, lines = np.arange(len(kept)), []
    ax.hlines(rows, *ax.get_xlim(), color=NEUTRAL, lw=0.5, alpha=0.25)
    names = [short(name, 20) for name in table.columns]
    for i, offset in enumerate((np.arange(count) - (count - 1) / 2) * min(0.16, 0.6 / count)):
        marker, colour = _MARKERS[i % len(_MARKERS)], _COLOURS[i % len(_COLOURS)]
        lines += ax.plot(drawn[:, i], rows + offset, marker, color=colour, ms=4.5, label=names[i])
    if len(names) > count:
        lines += ax.plot(drawn[:, -1], rows, "o", mfc="none", color=NEUTRAL, ms=5.5, label=names[-1])
    for row, (name, values) in enumerate(zip(kept.index, kept.to_numpy(), strict=True)):
        pairs = zip(table.columns, values, strict=True)
        hover_row(ax, row, "\n".join([name, *(f"{design}: {axis.brief} {format_fixed(v, 3)}" for design, v in pairs)]))
    _name_designs(ax, axis, lines, names)
    return ax


def flagged_rows(report: BalanceReport) -> int:
    """How many rows a Love plot needs to show all that it marks."""
    beyond, lopsided = _marks(shown_table(report), _STATISTICS["smd"])
    return int(np.sum(beyond | lopsided))


def _sample_name(report: BalanceReport, has_before: bool) -> str:
    if has_before:
        return "After"
    return "Largest" if facts_of(report).is_several else "This sample"


def _chosen(statistic: str, absolute: object, sample: Sample) -> _Statistic:
    check_choice("statistic", statistic, list(_STATISTICS) if sample.dose is None else ["smd", "correlation"])
    if not isinstance(absolute, bool | np.bool_):
        raise BalanceError(f"absolute must be True or False; got {shown(absolute)}.")
    axis = _STATISTICS[statistic] if sample.dose is None else _CORRELATION
    if axis.is_ratio and sample.has_own_names:
        axis = replace(axis, title="Variance ratio, first arm over second")
    return replace(axis, is_absolute=True) if absolute else axis


def _marks(table: pd.DataFrame, axis: _Statistic) -> tuple[Bools, Bools]:
    """The rows beyond the band; and beside a difference in means, those whose variances are uneven."""
    beyond = axis.is_beyond(table[axis.column])
    if axis.column != "smd":
        return beyond, np.zeros(len(table), bool)
    return beyond, is_lopsided(table["variance_ratio"].to_numpy())


def _ranges(table: pd.DataFrame, axis: _Statistic) -> Floats:
    """Each row's least and greatest value over the contrasts; no columns if the table has no such range."""
    ends = [f"{axis.column}_min", f"{axis.column}_max"]
    if ends[0] not in table:
        return np.empty((len(table), 0))
    low, high = table[ends].to_numpy().T
    if axis.is_absolute:
        low, high = np.abs(np.clip(0, low, high)), np.maximum(np.abs(low), np.abs(high))
    return np.column_stack([low, high])


def _cut_text(n_drawn: int, n_rows: int) -> str:
    return f": worst {n_drawn} of {n_rows:,}" if n_drawn < n_rows else ""


def _prepare(ax: Axes, axis: _Statistic, values: Floats, cut: str) -> Floats:
    """Draw the scale and the band. Returns where to put `values`, since infinite ones stand at the edge."""
    values = axis.folded(values)
    offsets, limit = axis.offsets(values), float(axis.offsets(axis.limit))
    edge = 1.12 * max(2 * limit, np.abs(offsets[np.isfinite(offsets)]).max(initial=0))
    if axis.is_ratio:
        edge = min(edge, 100)  # a wider axis would overflow
        _ratio_ticks(ax, edge)
    else:
        few_ticks(ax.xaxis)
    band = axis.at(np.array([0 if axis.is_absolute else -limit, limit]))
    ax.axvspan(*band, color=NEUTRAL, alpha=0.14, lw=0, label=axis.usual)
    ax.axvline(axis.at(0), color=NEUTRAL, lw=0.8)
    for row, column in np.argwhere(np.isinf(offsets)):
        side = np.sign(offsets[row, column])
        sign = "0" if values[row, column] == 0 else "∞"
        ax.text(axis.at(0.93 * edge * side), row, sign, ha="right" if side > 0 else "left", va="center")
    if len(values) == 0:
        ax.text(0.5, 0.5, "No covariate has this statistic.", ha="center", transform=ax.transAxes)
    ax.set_xlim(axis.at(-0.025 * edge if axis.is_absolute else -edge), axis.at(edge))
    label(ax, f"Love plot{cut}", axis.absolute_title if axis.is_absolute else axis.title)
    return np.clip(values, axis.at(-0.97 * edge), axis.at(0.97 * edge))


def _ratio_ticks(ax: Axes, edge: float) -> None:
    base = 2 if edge < np.log(20) else 10
    last = int(edge / np.log(base))
    powers = np.arange(0, last + 1, 1 + last // 3)
    ticks = float(base) ** np.union1d(-powers, powers)
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()


def _name_rows(ax: Axes, names: Iterable[Hashable], all_names: Iterable[Hashable]) -> None:
    brief = Abbreviations(map(str, all_names))
    letters = 44 if ax.bbox.width > 6 * ax.figure.dpi else 30
    name_rows(ax, [brief(str(name), letters) for name in names], letters)


def _fit_one_row(names: list[str]) -> bool:
    return sum(len(name) + 5 for name in names) <= _ROW_OF_NAMES


def _name_designs(ax: Axes, axis: _Statistic, lines: list[Any], names: list[str]) -> None:
    entries = list(zip(lines, names, strict=True))
    if _fit_one_row(names):
        legend(ax, entries)
    else:  # too many for one row above the plot, so they get a margin of their own within it
        left, right = ax.get_xlim()
        ax.set_xticks([tick for tick in ax.get_xticks() if left <= tick <= right])
        start, end = axis.offsets([left, right])
        ax.set_xlim(left, axis.at(end + (end - start) * (0.175 + 0.0275 * max(map(len, names)))))
        plain_legend(ax, entries, loc="upper right", handletextpad=0.1)


def _hover_text(numbers: Mapping[Any, float], axis: _Statistic) -> str:
    text = f"{axis.brief} {format_fixed(numbers[axis.column], 3)}"
    if axis.column == "smd" and "contrast" in numbers:
        text += f" in {numbers['contrast']}"
    if f"{axis.column}_before" in numbers:
        text += f" (before: {format_fixed(numbers[f'{axis.column}_before'], 3)})"
    if axis.column == "smd" and not np.isnan(numbers["variance_ratio"]):
        text += f"\nVariance ratio {format_fixed(numbers['variance_ratio'], 2)}"
    return text
