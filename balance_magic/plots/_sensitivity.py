"""P-values against k."""

from __future__ import annotations

import math

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._options import TEST_TITLES, VERDICT_TESTS
from ..report.document import p_equals
from ..report.report import BalanceReport
from ..report.sweep import Sweep
from ._style import ACCENT, NEUTRAL, SECOND, axes_or_new, label, legend


def sensitivity(source: Sweep | BalanceReport, ax: Axes | None = None) -> Axes:
    """Both tests' p-values against k, with the one adjusted for the whole sweep. A report is swept first."""
    sweep = source.sweep() if isinstance(source, BalanceReport) else source
    ax = axes_or_new(ax)
    for test, colour, style in zip(VERDICT_TESTS, (ACCENT, SECOND), ("o-", "s--"), strict=True):
        part = sweep.table[sweep.table["test"] == test]
        ax.plot(
            part["k"],
            part["pvalue"].clip(lower=1e-300),
            style,
            color=colour,
            ms=5,
            lw=1.5,
            label=TEST_TITLES[test],
            clip_on=False,
        )
    ax.axhline(sweep._alpha, color=NEUTRAL, lw=1, ls=":", label=f"Level {sweep._alpha:g}")
    decades = min(300, math.ceil(-math.log10(min(sweep.table["pvalue"].min(), sweep._alpha / 2))))
    ax.set_ylim(10.0**-decades, 1)
    ax.set_yscale("log")
    ticks = [10.0**-power for power in range(0, decades + 1, -(-decades // 6))]
    ax.set_yticks(ticks, [f"{tick:g}" if tick > 5e-4 else f"{tick:.0e}" for tick in ticks])
    ax.minorticks_off()
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    label(ax, f"Adjusted for the whole sweep: {p_equals(sweep.pvalue)}", "k", "Unadjusted p-value")
    legend(ax)
    return ax
