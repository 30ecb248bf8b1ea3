"""The pictures of the first screen: the leading finding, and how strong each part's evidence is."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._formats import format_p, p_equals
from .._types import Floats
from ..report.display import facts_of
from ..report.overall.effects import Effect
from ..report.report import BalanceReport
from ..report.rows import shown_rows
from ._covariates import draw_distribution, draw_shares
from ._hover import hover_row
from ._love import love
from ._style import NEUTRAL, SECOND, TREATED, label, legend, name_contrast, name_rows, title_above_legend
from ._terms import draw_interaction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ORDER = ("means", "spreads", "shapes", "interactions", "pockets", "graph tests", "dense graph")
_BEYOND_LEVEL = 50  # the bars end at a p-value so many times under the level
_LOVE_ROWS = 10


def draw_effect(effect: Effect, ax: Axes) -> Axes:
    """One that lies in a few covariates, in the contrast in which it was found."""
    return name_contrast(_draw_effect(effect, ax), effect.sample.contrast)


def _draw_effect(effect: Effect, ax: Axes) -> Axes:
    labels = [column.label for column in effect.columns]
    if effect.inside is not None:
        names = ["In the subgroup", "Everyone else"]
        return draw_shares(effect.sample, (~effect.inside).astype(np.intp), names, ax, ", ".join(labels))
    if effect.kind == "interaction":
        return draw_interaction(effect.sample, effect.columns, ax, " × ".join(labels))
    return draw_distribution(effect.sample, effect.columns[0], ax, labels[0])


def draw_largest(report: BalanceReport, ax: Axes) -> Axes:
    """A short Love plot. The banner has said how many rows there are, so the title need not."""
    love(report, ax, max_rows=_LOVE_ROWS)
    is_cut = len(shown_rows(report)) > _LOVE_ROWS
    title_above_legend(ax, f"The {_LOVE_ROWS} largest differences" if is_cut else "Love plot")
    return ax


def draw_evidence(report: BalanceReport, ax: Axes, *, with_settings: bool = False) -> Axes:
    """A bar for each part's adjusted p-value, which passes the level just when that part makes the headline reject.

    The bars end about where resampling does. Longer ones would make the parts that have a formula look the strongest.
    """
    check, analysis = facts_of(report.overall), facts_of(report).analysis
    options, inference = analysis.options, analysis.shown_plan.inference
    names = [name for name in _ORDER if name in check.outcomes]
    adjusted, least = np.array([check.adjusted[name] for name in names]), check.alpha / _BEYOND_LEVEL
    rows, rejects = np.arange(len(names)), np.isin(names, check.rejecting)

    def length(pvalue: Floats | float) -> Floats:
        return np.asarray(-np.log10(np.clip(pvalue, least, 1)))

    for chosen, colour, title in ((rejects, TREATED, "Differs"), (~rejects, NEUTRAL, "Within chance")):
        if chosen.any():
            ax.hlines(rows[chosen], 0, length(adjusted[chosen]), color=colour, lw=10, alpha=0.75, label=title)
    ax.axvline(float(length(check.alpha)), color=NEUTRAL, lw=1.2, ls="--")
    if analysis.weighted and inference == "permutation" and "graph tests" in names:
        # The verdict keeps to the tail formula, so the p-value from random signs stands beside its bar.
        signs = analysis.weighted.pvalue * check.alpha / check.levels["graph tests"]
        ax.plot(length(signs), names.index("graph tests"), "D", color=SECOND, ms=5, label="Signs")
    end = float(length(least))
    titles = [check.title(name) for name in names]
    for row, (name, title) in enumerate(zip(names, titles, strict=True)):
        ax.text(1.04 * end, row, format_p(adjusted[row]), va="center", fontsize=8)
        alone = p_equals(check.outcomes[name].pvalue)
        hover_row(ax, row, f"{title}: {alone} before adjusting\n{check.finding(name)}")
    ax.set_xlim(0, 1.55 * end)
    ax.set_xticks([0, float(length(check.alpha))], ["1", f"{check.alpha:g}"])
    label(ax, "What each test found", f"Adjusted p ({options.metric}, {inference})" if with_settings else "Adjusted p")
    name_rows(ax, titles)
    legend(ax)
    return ax
