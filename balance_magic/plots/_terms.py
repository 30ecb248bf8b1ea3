"""A term of `explain` in both groups."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .._errors import BalanceError, shown, suggestion
from .._formats import format_quantity
from .._types import Floats, Ints
from ..frames.parse.columns import Column
from ..frames.sample import Sample
from ..report.display import facts_of
from ..report.explain.explanation import Explanation
from ..report.report import BalanceReport
from ..stats.counts import subjects_in, times_counts, values_at_ranks
from ._covariates import draw_distribution, draw_shares
from ._hover import hover, hover_row
from ._names import Abbreviations
from ._scale import commonest, is_discrete, level_codes, plottable
from ._style import axes_or_new, documented, few_ticks, label, legend, mean_name, name_rows, short, styled_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def top_term(source: Explanation | BalanceReport, ax: Axes | None = None, *, term: str | None = None) -> Axes:
    """The strongest term of an explanation, or the named `term`, in both groups.

    A main effect or a square shows as two distributions; an interaction as one covariate by the other. All use
    any weights.

    Parameters
    ----------
    source : Explanation or BalanceReport
        A report is explained first.
    {ax}
    term : str, optional
        One of ``source.terms``; by default the strongest.

    {returns}

    See Also
    --------
    BalanceReport.explain : Finds the terms.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.top_term(report, term="x1 × x2")
    """
    search = facts_of(source.explain() if isinstance(source, BalanceReport) else source)
    term = search.featured[0] if term is None else term
    if term not in search.columns:
        raise BalanceError(f"No term {shown(term)}; see .terms for all.{suggestion(term, search.columns)}")
    sample, columns, ax = search.sample, search.columns[term], axes_or_new(ax)
    if columns[0] is columns[-1]:
        return draw_distribution(sample, columns[0], ax, term)
    return draw_interaction(sample, columns, ax, term)


def draw_interaction(sample: Sample, columns: Sequence[Column], ax: Axes, term: str) -> Axes:
    by, other = sorted(columns, key=is_discrete, reverse=True)
    codes, names = level_codes(by) if is_discrete(by) else _quartiles(by)
    if is_discrete(other):
        other_codes, other_names = level_codes(other)
        cells = [(a, b) for a in names for b in other_names]
        brief = [f"{short(_named(sample, by, a, 8), 10)}, {short(_named(sample, other, b, 8), 10)}" for a, b in cells]
        full = [f"{by.label}: {a}\n{other.label}: {b}" for a, b in cells]
        return draw_shares(sample, codes * len(other_names) + other_codes, brief, ax, term, full)
    return _draw_means(sample, other, by, codes, names, ax, term)


def _named(sample: Sample, column: Column, level: str, letters: int) -> str:
    """A factor's level speaks for itself; a number needs its column."""
    return level if column.is_factor else f"{Abbreviations.of(sample)(column.label, letters)} {level}"


def _quartiles(column: Column) -> tuple[Ints, list[str]]:
    values = plottable(column)[0]
    seen = ~column.missing
    ranks, beyond = np.divmod(np.array([1, 2, 3]) * (subjects_in(seen, column.counts) - 1), 4)
    low, high = (values_at_ranks(values[seen], column.observed_counts, each) for each in (ranks, ranks + (beyond > 0)))
    cuts = np.unique(low + (high - low) * beyond / 4)
    texts = [f"{cut:g}" if cut == round(cut) else format_quantity(cut) for cut in cuts]
    names = [f"≤ {texts[0]}", *(f"{low} to {high}" for low, high in pairwise(texts)), f"> {texts[-1]}", "missing"]
    return np.where(column.missing, len(cuts) + 1, np.searchsorted(cuts, values)), names


def _draw_means(
    sample: Sample, column: Column, by: Column, codes: Ints, names: Sequence[str], ax: Axes, title: str
) -> Axes:
    (values, unit), weights = plottable(column), sample.total_weights
    subjects = times_counts(np.ones(len(values)), sample.counts)
    kept, cut = commonest(np.bincount(codes, sample.counts, len(names)))
    mean = mean_name(sample)
    texts = [f"{by.label}: {names[code]}\n{mean} {column.label}{unit}" for code in kept]
    for (group, name, colour, marker), offset in zip(styled_groups(sample), (-0.13, 0.13), strict=True):
        cells = [group & (codes == code) & ~column.missing for code in kept]
        means, errors = np.transpose([_mean_and_margin(values[cell], weights[cell], subjects[cell]) for cell in cells])
        rows = np.arange(len(kept)) + offset
        ax.hlines(rows, means - errors, means + errors, color=colour, lw=1.4)
        ax.plot(means, rows, marker, color=colour, ms=5.5, label=name)
        for row, (centre, error) in enumerate(zip(means, errors, strict=True)):
            texts[row] += f"\n{name}: {format_quantity(centre)} ± {format_quantity(error)}"
    brief = Abbreviations.of(sample)
    label(ax, brief(title), f"{mean} {brief(column.label, 20)}{unit}, 95% CI{cut}")
    name_rows(ax, [_named(sample, by, names[code], 14) for code in kept], 32)
    hover(ax, title, margin="title")
    hover(ax, f"{mean} {column.label}{unit}, with its 95% interval{cut}", margin="x")
    for row, text in enumerate(texts):
        hover_row(ax, row, text)
    few_ticks(ax.xaxis)
    legend(ax)
    return ax


def _mean_and_margin(values: Floats, weights: Floats, subjects: Floats) -> tuple[float, float]:
    """Half the width of a 95% interval, from the sandwich variance; with equal weights, the usual one."""
    if (n := subjects.sum()) < 2:
        return (values[0] if len(values) else np.nan), 0
    shares = weights / weights.sum()
    mean = shares @ values
    return mean, 1.96 * np.sqrt(np.sum((shares * (values - mean)) ** 2 / subjects) * n / (n - 1))
