"""The pictures of the first screen: the leading finding, and how strong each part's evidence is."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._formats import p_equals
from ..report.display import facts_of
from ..report.overall.effects import Effect
from ..report.report import BalanceReport
from ._covariates import draw_distribution, draw_shares
from ._hover import hover_row
from ._style import ACCENT, NEUTRAL, TREATED, label, legend, name_rows
from ._terms import draw_interaction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "means": "Means",
    "spreads": "Spreads",
    "shapes": "Shapes",
    "interactions": "Interactions",
    "pockets": "Subgroups",
    "graph tests": "Neighbours, k = {k}",
    "dense graph": "More neighbours",
}
_TICKS = (1, 0.01, 1e-6, 1e-20, 1e-50, 1e-100, 1e-200)
_LEAST_EDGE = 1e-7


def draw_effect(effect: Effect, ax: Axes) -> Axes:
    """One that lies in a few covariates, in the contrast in which it was found."""
    labels = [column.label for column in effect.columns]
    if effect.inside is not None:
        names = ["In the subgroup", "Everyone else"]
        return draw_shares(effect.sample, (~effect.inside).astype(np.intp), names, ax, ", ".join(labels))
    if effect.kind == "interaction":
        return draw_interaction(effect.sample, effect.columns, ax, " × ".join(labels))
    return draw_distribution(effect.sample, effect.columns[0], ax, labels[0])


def draw_evidence(report: BalanceReport, ax: Axes) -> Axes:
    """A bar for each part's p-value, which passes its mark just when that part makes the headline reject."""
    check, analysis = facts_of(report.overall), facts_of(report).analysis
    names = [name for name in _TITLES if name in check.outcomes]
    rows = np.arange(len(names))
    lengths = np.array([_length(check.outcomes[name].pvalue) for name in names])
    rejects = np.isin(names, check.rejecting)
    for chosen, colour, title in ((rejects, TREATED, "Differs"), (~rejects, NEUTRAL, "Within chance")):
        if chosen.any():
            ax.hlines(rows[chosen], 0, lengths[chosen], color=colour, lw=10, alpha=0.8, label=title)
    limits = [_length(level) for level in map(check.levels.get, names) if level]
    ax.plot(limits, rows, "|", color=NEUTRAL, ms=16, mew=1.8, label="Limit")
    options, inference = analysis.options, analysis.shown_plan.inference
    if analysis.weighted and inference == "permutation" and "graph tests" in names:
        # The verdict keeps to the tail formula, so the p-value from random signs stands beside its bar.
        signs = _length(analysis.weighted.pvalue)
        ax.plot(signs, names.index("graph tests"), "D", color=ACCENT, ms=5, label="Signs")
    edge = 1.05 * max(lengths.max(), _length(_LEAST_EDGE))
    ticks = _ticks(edge)
    ax.set_xlim(0, edge)
    ax.set_xticks([_length(tick) for tick in ticks], [f"{tick:g}".replace("e-0", "e-") for tick in ticks])
    titles = [_TITLES[name].format(k=options.k) for name in names]
    label(ax, "What each test found", f"p-value ({options.metric}, {inference})")
    name_rows(ax, titles)
    for row, (name, title) in enumerate(zip(names, titles, strict=True)):
        hover_row(ax, row, f"{title}: {p_equals(check.outcomes[name].pvalue)}\n{check.finding(name)}")
    legend(ax)
    return ax


def _length(pvalue: float) -> float:
    """It grows about as a Z-score does, so that p-values of 0.01 and of 1e-100 fit on one axis."""
    return math.sqrt(abs(math.log10(max(pvalue, 1e-300))))


def _ticks(edge: float) -> list[float]:
    """Those that fit, and leave room for each other's labels."""
    ticks: list[float] = []
    for tick in _TICKS:
        if _length(tick) <= edge and (not ticks or _length(tick) - _length(ticks[-1]) >= edge / 5):
            ticks.append(tick)
    return ticks
