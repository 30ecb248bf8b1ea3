"""The observed statistic against its null distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._formats import p_equals
from .._types import Floats
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..stats.catalog import TESTS
from ..stats.graph_tests.null import max_normal_density, max_normal_quantile
from ..stats.graph_tests.tally import Tally
from ._hover import hover
from ._style import ACCENT, NEUTRAL, TREATED, axes_or_new, documented, few_ticks, label, legend, tally_of, unweighted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def null_distribution(report: BalanceReport, ax: Axes | None = None, *, test: str | None = None) -> Axes:
    """The statistic against the asymptotic curve and, under permutation, the relabelled statistics.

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
    ax = axes_or_new(ax)
    observed = float(_compared_z(report, test, counted).max())
    low, high = min(-3, observed - 0.5), max(4.5, observed * 1.1)
    grid = np.r_[low, np.linspace(-3, 4.5, 200), high]
    density = max_normal_density(grid, counted.moments.correlation)
    cut = _critical(report, counted)
    hover(ax, f"Random assignment mostly gives a Z here, below {cut:.2f}", (low, cut))
    hover(ax, _rejection_text(report, cut), (cut, high))
    if counted.relabelled is not None:
        null = counted.relabelled_z.max(axis=1)
        heights, edges = np.histogram(null, _bins(null, counted), density=True)
        ax.stairs(heights, edges, fill=True, color=NEUTRAL, alpha=0.35, label="Relabelled")
        for left, right, height in zip(edges[:-1], edges[1:], heights, strict=True):
            share = height * (right - left)
            hover(ax, f"Z from {left:.2f} to {right:.2f}\n{share:.2%} of the relabellings", (left, right))
    ax.plot(grid, density, color=NEUTRAL, lw=1.6, label="Asymptotic")
    ax.axvspan(cut, high, color=TREATED, alpha=0.12, lw=0)
    ax.axvline(observed, color=ACCENT, lw=2.2, label="Observed")
    hover(ax, f"Observed: Z = {observed:.2f}, {p_equals(report[test].pvalue)}", observed)
    ax.set(xlim=(low, high), ylim=(0, None), yticks=[])
    uncorrected = counted.relabelled is not None and facts_of(report).analysis.options.correction
    label(
        ax,
        f"{TESTS[test].title}: {p_equals(report[test].pvalue)}{unweighted(facts_of(report).analysis.sample.caveat)}",
        "Larger Z of the two groups" + (", uncorrected" if uncorrected else ""),
    )
    ax.spines["left"].set_visible(False)
    few_ticks(ax.xaxis)
    legend(ax)
    return ax


@documented
def joint_plane(report: BalanceReport, ax: Axes | None = None, *, test: str | None = None) -> Axes:
    """Both groups' Z-scores, with the rejection region. The corner tells what kind of difference there is.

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
    ax = axes_or_new(ax)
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
        for group, score, seen, expected in zip(
            ("Treated", "Controls"), z, counted.observed, counted.moments.mean, strict=True
        )
    )
    hover(ax, "\n".join(["Observed, with the links found / expected", *links]), *z)
    for x, y, text in [
        (1, 1, "Groups lie apart"),
        (1, 0, "Treated less\nspread out"),
        (0, 1, "Controls less\nspread out"),
        (0, 0, "Closer than\nrandom"),
    ]:
        place = {"ha": "right" if x else "left", "va": "top" if y else "bottom"}
        ax.text(0.02 + 0.96 * x, 0.02 + 0.96 * y, text, place, transform=ax.transAxes, fontsize=9, style="italic")
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge))
    title = "Kind of difference (unweighted)" if facts_of(report).analysis.sample.caveat else "What kind of difference?"
    label(ax, title, "Z of links among the treated", "Z of links among controls")
    few_ticks(ax.xaxis, ax.yaxis)
    legend(ax)
    return ax


def _rejection_text(report: BalanceReport, cut: float) -> str:
    return f"The test rejects at level {facts_of(report).analysis.options.alpha:g} if either Z exceeds {cut:.2f}"


def _compared_z(report: BalanceReport, test: str, counted: Tally) -> Floats:
    """The scores that the p-value came from: relabelling uses no continuity correction."""
    return np.array(report[test].z) if counted.relabelled is None else counted.z


def _critical(report: BalanceReport, counted: Tally) -> float:
    alpha = facts_of(report).analysis.options.alpha
    if counted.relabelled is None:
        return max_normal_quantile(alpha, counted.moments.correlation)
    null = np.sort(counted.relabelled_z.max(axis=1))[::-1]
    extra = 1 if counted.plan.inference == "permutation" else 0  # the observed labelling, as in `Plan.pvalue`
    # Rejection starts just above the last value that has too many others at or beyond it.
    last_accepted = null[max(0, int(alpha * (len(null) + extra)) - extra)]
    seen = np.append(null, counted.z.max())
    first_rejected = seen[seen > last_accepted + counted.slack].min(initial=np.inf)
    return float(last_accepted + min(0.1, (first_rejected - last_accepted) / 2))


def _bins(null: Floats, counted: Tally) -> Floats:
    """Whole numbers of links per bar; other widths would comb a discrete distribution."""
    step = 1 / counted.moments.sd.min()
    width = step * max(1, round(0.22 / step))
    anchor = counted.z.max() + step / 2
    low, high = np.floor((null.min() - anchor) / width), np.ceil((null.max() - anchor) / width)
    return np.asarray(anchor + width * np.arange(low, high + 1))
