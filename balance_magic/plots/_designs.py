"""Several designs in one plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._formats import format_fixed
from ..report.display import facts_of
from ._covariates import LOVE_ROWS, love_axes
from ._hover import hover_row
from ._style import ACCENT, CONTROL, NEUTRAL, PLAIN, SECOND, TREATED, axes_or_new, documented, legend, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..report.compare.comparison import Comparison

_COLOURS, _MARKERS = (TREATED, ACCENT, CONTROL, SECOND), "sD^vP"
_ROW_OF_NAMES = 50  # letters


@documented
def love_designs(comparison: Comparison, ax: Axes | None = None, *, max_rows: int = LOVE_ROWS) -> Axes:
    """Standardized mean differences of all designs, worst first; also the cohort's, if it was given.

    Parameters
    ----------
    comparison : Comparison
        The designs to draw.
    {ax}
    max_rows : int, default 40
        How many of the largest differences to draw.

    {returns}

    See Also
    --------
    love : One design.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> ax = bm.plots.love_designs(bm.compare({"all": cohort, "pairs": bm.match(cohort, "treated")}, "treated"))
    """
    designs = facts_of(comparison)
    values = np.column_stack([designs.smds, *([] if designs.before is None else [designs.before])])
    order = np.argsort(-np.nan_to_num(np.abs(designs.smds.to_numpy())).max(axis=1), kind="stable")[:max_rows]
    values, rows, count = values[order], np.arange(len(order)), len(designs.table)
    ax = axes_or_new(ax, 1.3 + 0.26 * max(len(order), count + 1))
    cut = f": worst {len(order)} of {len(designs.smds):,}" if len(order) < len(designs.smds) else ""
    drawn = love_axes(ax, values, cut, designs.smds.index[order], designs.smds.index)
    edge = ax.get_xlim()[1]
    ax.hlines(rows, -edge, edge, color=NEUTRAL, lw=0.5, alpha=0.25)
    names, lines = [short(str(name), 20) for name in designs.table.index], []
    for i, offset in enumerate((np.arange(count) - (count - 1) / 2) * min(0.16, 0.6 / count)):
        style = {"marker": _MARKERS[i % len(_MARKERS)], "color": _COLOURS[i % len(_COLOURS)], "ms": 4.5, "ls": ""}
        lines += ax.plot(drawn[:, i], rows + offset, label=names[i], **style)  # type: ignore[arg-type]
    if designs.before is not None:
        lines += ax.plot(drawn[:, -1], rows, "o", mfc="none", color=NEUTRAL, ms=5.5, label="Before")
        names.append("Before")
    for row, name in enumerate(designs.smds.index[order]):
        smds = zip([*designs.table.index, "Before"], values[row], strict=False)
        hover_row(ax, row, "\n".join([str(name), *(f"{design}: SMD {format_fixed(smd, 3)}" for design, smd in smds)]))
    blanks = ["."] * len(lines)  # given directly, "_name" would be skipped
    if sum(len(name) + 5 for name in names) <= _ROW_OF_NAMES:
        legend(ax, list(zip(lines, blanks, strict=True)))
    else:  # too many for one row above the plot, so they get a margin of their own within it
        ax.set_xlim(-edge, edge * (1.35 + 0.055 * max(map(len, names))))
        ax.set_xticks([tick for tick in ax.get_xticks() if abs(tick) <= edge])
        ax.legend(lines, blanks, loc="upper right", frameon=False, fontsize=9, handletextpad=0.1)
    for text, name in zip(ax.get_legend().texts, names, strict=True):  # type: ignore[union-attr]
        text.set(text=name, **PLAIN)
    return ax
