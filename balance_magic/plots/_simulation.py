"""Plots of the paper's experiments."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .._checks import check_choice
from ..stats.summary import SMD_THRESHOLD
from ._style import ACCENT, NEUTRAL, PLAIN, axes_or_new, documented, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def smd_boxplots(differences: pd.DataFrame, scenario: str, ax: Axes | None = None) -> Axes:
    """Boxplots over trials of one scenario of `simulation.standardized_differences`.

    Parameters
    ----------
    differences : pandas.DataFrame
        From `simulation.standardized_differences`.
    scenario : {"i", "ii", "iii", "iv"}
        The one to draw.
    {ax}

    {returns}

    See Also
    --------
    simulation.standardized_differences : Runs the trials.

    Examples
    --------
    >>> import balance_magic as bm
    >>> ax = bm.plots.smd_boxplots(bm.simulation.standardized_differences(3, scenarios=["ii"]), "ii")
    """
    check_choice("scenario", scenario, list(differences["scenario"].unique()))
    ax = axes_or_new(ax)
    chosen = differences[differences["scenario"] == scenario]
    groups = {str(name): part["smd"] for name, part in chosen.groupby("covariate", sort=False)}
    ax.axhspan(-SMD_THRESHOLD, SMD_THRESHOLD, color=NEUTRAL, alpha=0.14, lw=0)
    line = {"color": NEUTRAL}
    ax.boxplot(
        list(groups.values()),
        boxprops=line,
        whiskerprops=line,
        capprops=line,
        medianprops={"color": ACCENT, "linewidth": 2},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": NEUTRAL},
    )
    ax.set_xticks(range(1, len(groups) + 1), list(groups), **PLAIN)
    label(ax, f"Scenario {scenario}", y="SMD after matching")
    return ax
