"""P-values against k."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .._formats import p_equals
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..report.sweep import Sweep
from ..stats.catalog import TESTS, VERDICT_TESTS
from ._hover import hover
from ._style import ACCENT, NEUTRAL, SECOND, axes_or_new, documented, label, legend, name_contrast

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def sensitivity(source: Sweep | BalanceReport, ax: Axes | None = None) -> Axes:
    """Both tests' p-values against k, with the one adjusted for the whole sweep. They use any weights.

    Parameters
    ----------
    source : Sweep or BalanceReport
        A report is swept first.
    {ax}

    {returns}

    See Also
    --------
    BalanceReport.sweep : Chooses the values of k.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.sensitivity(report.sweep([1, 2, 5]))
    """
    looks = facts_of(source.sweep() if isinstance(source, BalanceReport) else source)
    sweep = looks.weighted or looks
    ax = axes_or_new(ax)
    for test, colour, style in zip(VERDICT_TESTS, (ACCENT, SECOND), ("o-", "s--"), strict=True):
        part = sweep.table[sweep.table["test"] == test]
        pvalues = part["pvalue"].clip(lower=1e-300)
        ax.plot(part["k"], pvalues, style, color=colour, ms=5, lw=1.5, label=TESTS[test].title, clip_on=False)
    for k in sweep.table["k"].unique():
        rows = sweep.table.loc[sweep.table["k"] == k, ["test", "statistic", "pvalue"]]
        lines = [f"{TESTS[test].title}: Z = {z:.2f}, {p_equals(p)}" for test, z, p in rows.to_numpy()]
        hover(ax, "\n".join([f"k = {k}", *lines]), (k - 0.5, k + 0.5))
    alpha = sweep.alpha
    ax.axhline(alpha, color=NEUTRAL, lw=1, ls=":", label=f"Level {alpha:g}")
    decades = min(300, math.ceil(-math.log10(min(sweep.table["pvalue"].min(), alpha / 2))))
    ax.set_ylim(10.0**-decades, 1)
    ax.set_yscale("log")
    ticks = [10.0**-power for power in range(0, decades + 1, math.ceil(decades / 6))]
    ax.set_yticks(ticks, [f"{tick:g}" if tick > 5e-4 else f"{tick:.0e}" for tick in ticks])
    ax.minorticks_off()
    ax.locator_params("x", nbins=12, integer=True, min_n_ticks=1)
    title = f"Adjusted for the sweep: {p_equals(sweep.pvalue)}{' (weighted)' if looks.weighted else ''}"
    label(ax, title, "k", "Unadjusted p-value")
    legend(ax)
    return name_contrast(ax, looks.contrast)
