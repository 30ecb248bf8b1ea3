"""What a design asks of its subjects: how far the groups overlap, and how uneven the weights are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._types import Bools, Floats
from ..frames.sample import Sample
from ..report.display import facts_of
from ..report.overlap import Scores, overlap_of
from ..report.report import BalanceReport
from ..stats.counts import times_counts
from ._hover import hover
from ._style import (
    CONTROL,
    NEUTRAL,
    PLAIN,
    TREATED,
    axes_or_new,
    documented,
    few_ticks,
    label,
    legend,
    name_contrast,
    short,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 30
_LIGHTEST = 0.01  # of the group's mean; the first bar holds all that are lighter
_MOST_NAMED = 3
_SIDES = ((1, TREATED), (-1, CONTROL))  # the treated point up


@documented
def overlap(report: BalanceReport, ax: Axes | None = None) -> Axes:
    """The propensity score in both groups, before and after adjustment: the treated above the line, controls below.

    Bars are shares of each group in the study, with any weights. Outlines are those of the cohort, if the report has
    one, or else of the same subjects without weights. Where one group has a bar and the other none, subjects lack
    counterparts.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    {ax}

    {returns}

    See Also
    --------
    weights : How uneven the weights are.

    Notes
    -----
    The score is from a logistic regression on the report's covariates, fitted before adjustment. It need not be the
    score that made the design.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> ax = bm.plots.overlap(bm.balance_check(bm.match(cohort, "treated"), "treated", before=cohort))
    """
    analysis = facts_of(report).analysis
    found, titles, ax = overlap_of(analysis), analysis.sample.names.titles, axes_or_new(ax)
    stages = [found.after] if found.before is None else [found.before, found.after]
    low, high = min(each.values.min() for each in stages), max(each.values.max() for each in stages)
    bins = int(np.clip(np.sqrt(analysis.sample.size), 8, _BINS))
    edges = np.linspace(low, high, bins + 1) if high - low > 1e-6 else np.array([low - 0.01, high + 0.01])
    shares = [_shares(each, edges) for each in stages]
    _draw_mirrored(ax, shares[-1], edges, titles)
    if found.before is not None:
        name = "Before" if analysis.cohort else "Unweighted"
        for (side, _), heights, text in zip(_SIDES, shares[0], (name, f"_{name}"), strict=True):
            ax.stairs(side * heights, edges, color=NEUTRAL, lw=1.3, label=text)
    for i in range(len(edges) - 1):
        lines = [f"Score {edges[i]:.3f} to {edges[i + 1]:.3f}"]
        for group, title in enumerate(titles):
            earlier = "" if found.before is None else f" (before: {shares[0][group][i]:.1%})"
            lines.append(f"{title}: {shares[-1][group][i]:.1%}{earlier}")
        hover(ax, "\n".join(lines), (edges[i], edges[i + 1]))
    title = "No overlap: the groups separate" if found.separated else "Overlap"
    label(ax, title, "Propensity score", "Share of group")
    few_ticks(ax.xaxis, ax.yaxis)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * abs(share):g}%")
    legend(ax)
    return name_contrast(ax, analysis.sample.contrast)


@documented
def weights(report: BalanceReport, ax: Axes | None = None) -> Axes:
    """Each group's weights, with its effective size and its heaviest subjects: the treated above, controls below.

    A weight is shown as a multiple of its group's mean, on a logarithmic axis. The first bar holds all below 0.01.
    Each group's bars are scaled to its tallest, since one group's weights may all be equal.
    The heaviest subjects are marked, and named by their row's position in the data, as `iloc` counts it.

    Parameters
    ----------
    report : BalanceReport
        The report to draw. Without weights, every subject weighs 1.
    {ax}

    {returns}

    See Also
    --------
    overlap : Where heavy weights come from.

    Examples
    --------
    >>> import balance_magic as bm
    >>> weighted = bm.weight(bm.datasets.simulated(), "treated", method="propensity")
    >>> ax = bm.plots.weights(bm.balance_check(weighted, "treated", weights="weights"))
    """
    sample, ax = facts_of(report).analysis.sample.described, axes_or_new(ax)
    groups, titles = (sample.treated, ~sample.treated), sample.names.titles
    subjects = times_counts(np.ones(len(sample.treated)), sample.counts)
    means = [sample.total_weights[group].sum() / size for group, size in zip(groups, sample.sizes, strict=True)]
    ratios = sample.total_weights / subjects / np.where(sample.treated, *means)
    placed = np.maximum(ratios, _LIGHTEST)
    edges = _ratio_edges(min(placed.min(), 0.5), max(placed.max(), 2))
    shares = _shares(Scores(placed, sample.treated, subjects), edges)
    _draw_mirrored(ax, shares / shares.max(axis=1, keepdims=True), edges, titles)
    for i in range(len(edges) - 1):
        lines = [f"{title}: {heights[i]:.1%}" for title, heights in zip(titles, shares, strict=True)]
        span = f"{edges[i] if edges[i] > _LIGHTEST else 0:.3g} to {edges[i + 1]:.3g} times the mean"
        hover(ax, "\n".join([span, *lines]), (edges[i], edges[i + 1]))

    top = 1.75  # room for the words, beyond the bars
    for group, (side, colour) in enumerate(_SIDES):
        sizes = f"effective size {sample.effective_sizes[group]:,.0f} of {sample.sizes[group]:,}"
        heaviest = _mark_heaviest(ax, sample, groups[group], ratios, side * 0.06 * top, colour)
        text = f"{short(titles[group], 14)}: {sizes}\n{heaviest}"
        ax.text(0.02, 0.5 + 0.48 * side, text, transform=ax.transAxes, va="top" if side > 0 else "bottom",
                fontsize=9, color=colour, **PLAIN)  # fmt: skip
    ax.set(xscale="log", xlim=(edges[0] / 1.1, edges[-1] * 1.1), ylim=(-top, top), yticks=[])
    powers = np.arange(-2, 13)
    ticks = 2.0**powers if edges[-1] / edges[0] < 200 else 10.0**powers
    ticks = ticks[(ticks >= edges[0]) & (ticks <= edges[-1])]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    label(ax, "Weights", "Weight, over the group's mean")
    ax.spines["left"].set_visible(False)
    legend(ax)
    return name_contrast(ax, sample.contrast)


def _shares(scores: Scores, edges: Floats) -> Floats:
    """A row for each group."""
    groups = (scores.treated, ~scores.treated)
    totals = np.array([np.histogram(scores.values[g], edges, weights=scores.weights[g])[0] for g in groups])
    return np.asarray(totals / totals.sum(axis=1, keepdims=True))


def _draw_mirrored(ax: Axes, shares: Floats, edges: Floats, titles: Sequence[str]) -> None:
    for (side, colour), heights, title in zip(_SIDES, shares, titles, strict=True):
        ax.stairs(side * heights, edges, fill=True, color=colour, alpha=0.6, label=short(title, 14))
    ax.axhline(0, color=NEUTRAL, lw=0.8)


def _ratio_edges(low: float, high: float) -> Floats:
    """Even on a logarithmic axis, with 1 in the middle of a bar, since a whole group may weigh exactly that."""
    step = np.log(high / low) / _BINS
    first, last = np.floor(np.log(low) / step - 0.5), np.ceil(np.log(high) / step - 0.5)
    return np.asarray(np.exp((np.arange(first, last + 1) + 0.5) * step))


def _mark_heaviest(ax: Axes, sample: Sample, group: Bools, ratios: Floats, height: float, colour: str) -> str:
    """Returns the words that name them."""
    members = np.flatnonzero(group)
    if np.ptp(ratios[members]) < 1e-9:
        return "All weigh the same"
    heaviest = members[np.argsort(-ratios[members], kind="stable")[:_MOST_NAMED]]
    ax.plot(ratios[heaviest], np.full(len(heaviest), height), "v" if height > 0 else "^", color=colour, ms=5)
    for subject in heaviest[::-1]:
        text = f"iloc[{sample.rows[subject]}]: {ratios[subject]:,.1f} times the group's mean weight"
        hover(ax, text, float(ratios[subject]), height)
    return f"Heaviest: rows {', '.join(map(str, sample.rows[heaviest]))} (up to {ratios[heaviest[0]]:,.1f}×)"
