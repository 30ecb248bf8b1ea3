"""Colours and the small helpers that all plots share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from .._checks import check_choice
from .._docs import filling
from .._types import Bools
from ..frames.sample import Sample
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..stats.graph_tests.tally import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

# After Okabe and Ito, at mid lightness so that they show on white and on black. Shape repeats each meaning.
TREATED, CONTROL, ACCENT, SECOND, NEUTRAL = "#c8550a", "#1f78b4", "#00876c", "#a85a9a", "#7d838c"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_LEGEND_ROW = 11  # points
_legend_rows: WeakKeyDictionary[Axes, int] = WeakKeyDictionary()

documented = filling(
    ax="\nax : matplotlib.axes.Axes, optional\n    Where to draw; by default on a new pyplot figure.",
    returns="Returns\n-------\nmatplotlib.axes.Axes",
)


def axes_or_new(ax: Axes | None, height: float = 3.6) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    return ax


def tally_of(report: BalanceReport, test: str | None) -> tuple[str, Tally]:
    available = facts_of(report).analysis.deciding
    test = available[0] if test is None else test
    check_choice("test", test, available)
    return test, facts_of(report).analysis.tallies[test]


def styled_groups(sample: Sample) -> list[tuple[Bools, str, str, str]]:
    """The members, title, colour and marker of both groups."""
    first, second = (short(title, 18) for title in sample.names.titles)
    return [(sample.treated, first, TREATED, "o"), (~sample.treated, second, CONTROL, "s")]


def mean_name(sample: Sample) -> str:
    return "Mean" if sample.weights is None else "Weighted mean"


def name_contrast(ax: Axes, contrast: str) -> Axes:
    """Say at the foot of a plot which of several contrasts it shows."""
    if contrast:
        ax.set_xlabel(f"{ax.get_xlabel()}\nContrast: {short(contrast, 36)}", **PLAIN)
    return ax


def short(text: str, most: int = 32) -> str:
    """On one line; cut in the middle, since a level's name is at the end."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def label(ax: Axes, title: str, x: str = "", y: str = "") -> None:
    # A fixed place spares matplotlib from measuring every tick to find one.
    ax.set_title(title, loc="left", y=1, **PLAIN)
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)


def few_ticks(*axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    for axis in axes:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def name_rows(ax: Axes, names: Sequence[str], most: int = 32) -> None:
    """Label rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(names)), [short(name, most) for name in names], **PLAIN)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def legend(ax: Axes, entries: Sequence[tuple[Any, str]] = (), rows: int = 1) -> None:
    """Above the plot, where it hides no data; the title moves up. By default, of all that has a label."""
    entries = entries or list(zip(*ax.get_legend_handles_labels(), strict=True))
    plain_legend(
        ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=math.ceil(len(entries) / rows),
        borderpad=0, borderaxespad=0.3, handlelength=1.3, handletextpad=0.4, columnspacing=1.1, labelspacing=0.2,
    )  # fmt: skip
    _legend_rows[ax] = rows
    title_above_legend(ax, ax.get_title("left"))


def legend_rows(ax: Axes) -> int:
    return _legend_rows.get(ax, 1)


def title_above_legend(ax: Axes, title: str, start: float = 0) -> Text:
    return ax.set_title(title, loc="left", x=start, y=1, pad=10 + _LEGEND_ROW * legend_rows(ax), **PLAIN)


def plain_legend(ax: Axes, entries: Sequence[tuple[Any, str]], **layout: Any) -> None:
    """The names are set afterwards, since a user's label may look like mathematics, or like "_hidden"."""
    made = ax.legend([handle for handle, _ in entries], ["."] * len(entries), frameon=False, fontsize=9, **layout)
    for text, (_, name) in zip(made.texts, entries, strict=True):
        text.set(text=name, **PLAIN)
