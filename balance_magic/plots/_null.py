"""The observed statistic against its null distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._formats import p_equals
from .._types import Floats
from ..frames.sample import GroupNames
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..stats.catalog import TESTS
from ..stats.graph_tests.links import EXPECTED_SHARES, WeightedLinks
from ..stats.graph_tests.null import max_normal_density, max_normal_quantile
from ..stats.graph_tests.tally import Tally
from ..stats.graph_tests.weighted import WeightedTests, slack
from ..stats.relabel import Plan
from ._hover import hover, hover_row
from ._style import (
    ACCENT,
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
    name_rows,
    short,
    tally_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Null(NamedTuple):
    """A statistic, which rejects above `cut`, and its null. `curve`, `draws` and `axis` are their names."""

    observed: float
    pvalue: float
    cut: float
    density: Callable[[Floats], Floats]
    histogram: tuple[Floats, Floats] | None
    curve: str
    draws: str
    axis: str


@documented
def null_distribution(report: BalanceReport, ax: Axes | None = None, *, test: str | None = None) -> Axes:
    """The statistic against the asymptotic curve and, under permutation, the relabelled statistics.

    For a weighted study it is the weighted statistic, against its tail formula or its values under random signs.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    {ax}
    test : {"crossnn", "crossmst"}, optional
        By default the report's first.

    {returns}

    See Also
    --------
    joint_plane : Both groups' Z-scores.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.null_distribution(report)
    """
    test, counted = tally_of(report, test)
    ax, analysis = axes_or_new(ax), facts_of(report).analysis
    if analysis.weighted:
        null = _weighted_null(analysis.weighted, analysis.deciding.index(test), analysis.options.alpha)
    else:
        null = _relabelling_null(report, test, counted)
    observed, cut = null.observed, null.cut
    low, high = min(-3, observed - 0.5), max(4.5, observed * 1.1)
    hover(ax, f"Chance alone mostly gives a Z here, below {cut:.2f}", (low, cut))
    hover(ax, _rejection_text(report, cut), (cut, high))
    if null.histogram is not None:
        heights, edges = null.histogram
        ax.stairs(heights, edges, fill=True, color=NEUTRAL, alpha=0.35, label=null.draws)
        for left, right, height in zip(edges[:-1], edges[1:], heights, strict=True):
            hover(ax, f"Z from {left:.2f} to {right:.2f}\n{height * (right - left):.2%} of the draws", (left, right))
    grid = np.r_[low, np.linspace(-3, 4.5, 200), np.linspace(4.5, high, 30)[1:]]
    ax.plot(grid, null.density(grid), color=NEUTRAL, lw=1.6, label=null.curve)
    ax.axvspan(min(cut, high), high, color=TREATED, alpha=0.12, lw=0)
    ax.axvline(observed, color=ACCENT, lw=2.2, label="Observed")
    hover(ax, f"Observed: Z = {observed:.2f}, {p_equals(null.pvalue)}", observed)
    ax.set(xlim=(low, high), ylim=(0, None), yticks=[])
    label(ax, f"{TESTS[test].title}{', weighted' if analysis.weighted else ''}: {p_equals(null.pvalue)}", null.axis)
    ax.spines["left"].set_visible(False)
    few_ticks(ax.xaxis)
    legend(ax)
    return name_contrast(ax, analysis.sample.contrast)


@documented
def joint_plane(report: BalanceReport, ax: Axes | None = None, *, test: str | None = None) -> Axes:
    """Both groups' Z-scores, with the rejection region. The corner tells what kind of difference there is.

    The weighted test has one Z-score. So for a weighted study this shows how the links' weight divides among the
    treated, among controls and across the groups, beside the shares that balanced groups would have.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    {ax}
    test : {"crossnn", "crossmst"}, optional
        By default the report's first.

    {returns}

    See Also
    --------
    null_distribution : The larger Z against its null.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.joint_plane(report)
    """
    test, counted = tally_of(report, test)
    ax, analysis = axes_or_new(ax), facts_of(report).analysis
    if analysis.weighted:
        _draw_shares(ax, analysis.weighted.links[analysis.deciding.index(test)], analysis.sample.names)
        return name_contrast(ax, analysis.sample.contrast)
    names = analysis.sample.names
    first, second = (
        (short(title, 14) for title in names.titles) if analysis.sample.has_own_names else ("Treated", "Controls")
    )
    z = _compared_z(report, test, counted)
    edge, cut = max(5.0, 1.45 * float(np.abs(z).max())), _critical(report, counted)
    corners = [(cut, -edge), (edge, -edge), (edge, edge), (-edge, edge), (-edge, cut), (cut, cut)]
    ax.fill(*np.transpose(corners), color=TREATED, alpha=0.12, lw=0, label="Rejects")
    if counted.relabelled is not None:
        cloud = counted.relabelled_z[:: max(1, len(counted.relabelled) // 500)]
        ax.plot(*cloud.T, ".", color=NEUTRAL, ms=2.5, mew=0, alpha=0.5)
    angle, radius = np.linspace(0, 2 * np.pi, 100), np.sqrt(-2 * np.log(0.05))
    lag = np.arccos(counted.moments.correlation)
    ax.plot(radius * np.cos(angle), radius * np.cos(angle + lag), color=NEUTRAL, lw=1.3, label="95% of null")
    ax.plot(*z, "D", color=ACCENT, ms=7, label="Observed")
    hover(ax, _rejection_text(report, cut), (cut, edge), (-edge, edge))
    hover(ax, _rejection_text(report, cut), (-edge, cut), (cut, edge))
    links = (
        f"{group}: Z = {score:.2f}, links {seen:,.0f} / {expected:,.0f}"
        for group, score, seen, expected in zip((first, second), z, counted.observed, counted.moments.mean, strict=True)
    )
    hover(ax, "\n".join(["Observed, with the links found / expected", *links]), *z)
    for x, y, text in [
        (1, 1, "Groups lie apart"),
        (1, 0, f"{first} less\nspread out"),
        (0, 1, f"{second} less\nspread out"),
        (0, 0, "Closer than\nrandom"),
    ]:
        place = {"ha": "right" if x else "left", "va": "top" if y else "bottom"}
        ax.text(
            0.02 + 0.96 * x, 0.02 + 0.96 * y, text, place, transform=ax.transAxes, fontsize=9, style="italic", **PLAIN
        )
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge))
    label(
        ax, "What kind of difference?", *(f"Z of links among {short(name, 24)}" for name in (names.first, names.second))
    )
    few_ticks(ax.xaxis, ax.yaxis)
    legend(ax)
    return name_contrast(ax, analysis.sample.contrast)


def _draw_shares(ax: Axes, links: WeightedLinks, groups: GroupNames) -> Axes:
    rows, names = np.arange(3), [*(f"{title}–{title}" for title in groups.titles), "Across groups"]
    ax.barh(rows, links.shares, 0.5, color=[TREATED, CONTROL, NEUTRAL], alpha=0.75)
    ax.vlines(EXPECTED_SHARES, rows - 0.38, rows + 0.38, color=ACCENT, lw=2.2, label="If balanced")
    for row, (name, share, expected) in enumerate(zip(names, links.shares, EXPECTED_SHARES, strict=True)):
        hover_row(ax, row, f"{name}: {share:.1%} of the links' weight, against {expected:.0%}")
    label(ax, "Whom do the links join?", "Share of the links' weight")
    name_rows(ax, names, 18)
    ax.xaxis.set_major_formatter("{x:.0%}")
    few_ticks(ax.xaxis)
    legend(ax)
    return ax


def _relabelling_null(report: BalanceReport, test: str, counted: Tally) -> _Null:
    histogram, axis = None, "Larger Z of the two groups"
    if counted.relabelled is not None:
        drawn = counted.relabelled_z.max(axis=1)
        histogram = np.histogram(drawn, _bins(drawn, counted), density=True)
        if facts_of(report).analysis.options.correction:
            axis += ", uncorrected"
    observed = float(_compared_z(report, test, counted).max())
    density = partial(max_normal_density, correlation=counted.moments.correlation)
    cut = _critical(report, counted)
    return _Null(observed, report[test].pvalue, cut, density, histogram, "Asymptotic", "Relabelled", axis)


def _weighted_null(tests: WeightedTests, position: int, alpha: float) -> _Null:
    links, histogram = tests.links[position], None
    cut = links.critical(alpha)
    if tests.null is not None:
        drawn = tests.null[position].astype(float)
        histogram = np.histogram(drawn, np.arange(drawn.min(), drawn.max() + 0.5, 0.25), density=True)
        cut = _critical_among(drawn, links.z, tests.plan, alpha, slack(links.z))
    axis = "Z of the weighted links within groups"
    return _Null(links.z, tests.pvalues[position], cut, links.density, histogram, "Formula", "Signs", axis)


def _rejection_text(report: BalanceReport, cut: float) -> str:
    analysis = facts_of(report).analysis
    which = "Z" if analysis.weighted else "either Z"
    return f"The test rejects at level {analysis.options.alpha:g} if {which} exceeds {cut:.2f}"


def _compared_z(report: BalanceReport, test: str, counted: Tally) -> Floats:
    """The scores that the p-value came from: relabelling uses no continuity correction."""
    return np.array(report[test].z) if counted.relabelled is None else counted.z


def _critical(report: BalanceReport, counted: Tally) -> float:
    alpha = facts_of(report).analysis.options.alpha
    if counted.relabelled is None:
        return max_normal_quantile(alpha, counted.moments.correlation)
    return _critical_among(counted.relabelled_z.max(axis=1), counted.z.max(), counted.plan, alpha, counted.slack)


def _critical_among(drawn: Floats, observed: float, plan: Plan, alpha: float, rounding: float) -> float:
    null = np.sort(drawn)[::-1]
    extra = 1 if plan.inference == "permutation" else 0  # the observed labelling, as in `Plan.pvalue`
    # Rejection starts just above the last value that has too many others at or beyond it.
    last_accepted = null[max(0, int(alpha * (len(null) + extra)) - extra)]
    seen = np.append(null, observed)
    first_rejected = seen[seen > last_accepted + rounding].min(initial=np.inf)
    return float(last_accepted + min(0.1, (first_rejected - last_accepted) / 2))


def _bins(null: Floats, counted: Tally) -> Floats:
    """Whole numbers of links per bar; other widths would comb a discrete distribution."""
    step = 1 / counted.moments.sd.min()
    width = step * max(1, round(0.22 / step))
    anchor = counted.z.max() + step / 2
    low, high = np.floor((null.min() - anchor) / width), np.ceil((null.max() - anchor) / width)
    return np.asarray(anchor + width * np.arange(low, high + 1))
