"""A term of `explain` in both groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._errors import BalanceError, shown, suggestion
from .._formats import format_quantity
from .._types import Ints
from ..frames.columns import Column
from ..frames.sample import Sample
from ..report.display import facts_of
from ..report.explanation import Explanation
from ..report.report import BalanceReport
from ._covariates import MOST_LEVELS, draw_distribution, draw_shares, is_discrete, level_codes, plottable
from ._style import GROUPS, axes_or_new, few_ticks, label, legend, name_rows, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def top_term(source: Explanation | BalanceReport, ax: Axes | None = None, *, term: str | None = None) -> Axes:
    """The strongest term of an explanation, or the named `term`, in both groups.

    A main effect or a square shows as two distributions; an interaction as one covariate by the other.

    Parameters
    ----------
    source : Explanation or BalanceReport
        A report is explained first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.
    term : str, optional
        One of ``source.terms``; by default the strongest.

    Returns
    -------
    matplotlib.axes.Axes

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
    by, other = sorted(columns, key=is_discrete, reverse=True)
    codes, names = level_codes(by) if is_discrete(by) else _quartiles(by)
    if not by.is_factor:
        names = [f"{short(by.label, 12)} {name}" for name in names]
    if is_discrete(other):
        other_codes, other_names = level_codes(other)
        cells = [
            f"{short(a, 12)}, {short(b if other.is_factor else f'{other.label} {b}', 12)}"
            for a in names
            for b in other_names
        ]
        return draw_shares(sample, codes * len(other_names) + other_codes, cells, ax, term)
    return _draw_means(sample, other, codes, names, ax, term)


def _quartiles(column: Column) -> tuple[Ints, list[str]]:
    values = plottable(column)[0]
    cuts = np.unique(np.nanquantile(values, [0.25, 0.5, 0.75]))
    texts = [f"{cut:g}" if cut == round(cut) else format_quantity(cut) for cut in cuts]
    names = [*(f"≤ {text}" for text in texts), f"> {texts[-1]}", "missing"]
    return np.where(column.missing, len(cuts) + 1, np.searchsorted(cuts, values)), names


def _draw_means(sample: Sample, column: Column, codes: Ints, names: Sequence[str], ax: Axes, title: str) -> Axes:
    values, unit = plottable(column)
    sizes = np.bincount(codes, minlength=len(names))
    kept = np.sort(np.argsort(-sizes, kind="stable")[: min(MOST_LEVELS, np.count_nonzero(sizes))])
    for (name, colour, marker), group, offset in zip(
        GROUPS, (sample.treated, ~sample.treated), (-0.13, 0.13), strict=True
    ):
        cells = [values[group & (codes == code) & ~column.missing] for code in kept]
        means = [cell.mean() if len(cell) else np.nan for cell in cells]
        errors = [1.96 * cell.std(ddof=1) / np.sqrt(len(cell)) if len(cell) > 1 else 0 for cell in cells]
        rows = np.arange(len(kept)) + offset
        ax.hlines(rows, np.subtract(means, errors), np.add(means, errors), color=colour, lw=1.4)
        ax.plot(means, rows, marker, color=colour, ms=5.5, label=name)
    cut = f"; {len(kept)} commonest levels" if len(kept) < np.count_nonzero(sizes) else ""
    label(ax, short(title, 36), f"Mean {short(column.label, 20)}{unit}, 95% interval{cut}")
    name_rows(ax, [names[code] for code in kept], 26)
    few_ticks(ax.xaxis)
    legend(ax)
    return ax
