"""The words, table and plot of several designs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial

from ... import plots
from ..._formats import format_fixed, format_p
from ..._notes import Kind, Note, texts
from ...plots._love import LOVE_ROWS
from ...report.analysis import DETECTED
from ...report.compare.comparison import Comparison
from ...report.display import facts_of
from ...report.rows import VARIANCE_RATIO_LIMIT
from ...stats.summary import SMD_THRESHOLD
from ..document import Banner, Bullets, Document, Grid, Heading, Paragraph, Picture
from .combined import smd_cell

_CLEARLY_LESS = 0.98
_POPULATIONS = {
    "ate": "in the whole cohort",
    "att": "on the treated",
    "atc": "on the controls",
    "ato": "where the groups overlap",
}
_NO_RANKING = (
    "The designs are not ranked by p-value, which rises as subjects are discarded or weights spread, whether or not "
    "the groups become more alike. Weigh the distances against the subjects kept."
)
_MEANINGS = {
    "max_variance_ratio": "Variance ratio: the larger over the smaller.",
    "max_shift": "Shift: how far a mean has moved from the cohort's, in SDs.",
    "link_excess": "Link excess: how much more often than chance similar subjects are in the same group, over both "
    "groups together; lower is better.",
    "joint_distance": "Joint distance: the root of the energy distance, on one scale for all designs; 0 for identical "
    "groups.",
}

_ROWS: dict[str, tuple[str, Callable[[float], str]]] = {
    "n": ("Subjects", "{:,.0f}".format),
    "effective": ("Effective subjects", "{:,.0f}".format),
    "n_treated": ("Treated", "{:,.0f}".format),
    "n_control": ("Controls", "{:,.0f}".format),
    "effective_treated": ("Effective treated", "{:,.0f}".format),
    "effective_control": ("Effective controls", "{:,.0f}".format),
    "max_smd": ("Largest |SMD|", smd_cell),
    "max_variance_ratio": ("Largest variance ratio", lambda ratio: format_fixed(ratio, 2)),
    "max_correlation": ("Largest |correlation|", smd_cell),
    "max_shift": ("Largest |shift|", lambda shift: format_fixed(shift, 3)),
    "link_excess": ("Link excess", lambda excess: "n/a" if math.isnan(excess) else f"{round(excess, 3) + 0.0:+.1%}"),
    "pvalue": ("Overall p", format_p),
    "joint_distance": ("Joint distance", lambda distance: format_fixed(distance, 3)),
}


def comparison_document(comparison: Comparison) -> Document:
    return [
        Heading("Designs compared"),
        *designs_section(comparison),
        designs_picture(comparison),
        *designs_notes(comparison),
    ]


def mend_banner(comparison: Comparison, noun: str, warnings: Iterable[Note]) -> Banner:
    """Whether the second of two designs did better: with a smaller joint distance, and no large SMD that grew."""
    old, new = (row for _, row in facts_of(comparison).table.iterrows())
    is_closer = new["joint_distance"] < _CLEARLY_LESS * old["joint_distance"]
    size, name = ("max_smd", "SMD") if "max_smd" in new else ("max_correlation", "correlation")
    is_better = is_closer and new[size] <= max(old[size], SMD_THRESHOLD)

    def change(column: str) -> str:
        before, after = map(_ROWS[column][1], (old[column], new[column]))
        return f"stays at {before}" if before == after else f"goes from {before} to {after}"

    text = f"The joint distance {change('joint_distance')}, and the largest |{name}| {change(size)}. The effective "
    if "effective" in new:
        text += f"number of subjects {change('effective')}."
    else:
        text += f"number of treated {change('effective_treated')}, and that of controls {change('effective_control')}."
    report, flaws = list(comparison.reports.values())[-1], []
    ratio = "max_variance_ratio"
    if ratio in new and new[ratio] > max(old[ratio] / _CLEARLY_LESS, VARIANCE_RATIO_LIMIT):
        flaws.append(f"The largest variance ratio {change(ratio)}.")
    if report.overall.verdict == DETECTED:
        flaws.append("The check detects imbalance in the new design.")
    sample = facts_of(report).sample
    if sample.weights is not None and sample.estimand is not None:
        text += f" The new weights are for the effect {_POPULATIONS[sample.estimand]} ({sample.estimand.upper()})."
    title = f"The new {noun} is {'better' if is_better else 'no better'} balanced than the old design"
    weighty = texts(note for note in warnings if note.kind <= Kind.BALANCE)
    tone = "calm" if is_better and not flaws and not weighty else "muted"
    return Banner(title, " ".join([text, *flaws]), tone, weighty)


def designs_section(comparison: Comparison) -> Document:
    designs = facts_of(comparison)
    caption = [f"† beyond {SMD_THRESHOLD}.", *(text for column, text in _MEANINGS.items() if column in designs.table)]
    if "max_correlation" in designs.table:
        caption.append("The groups are the higher and the lower doses.")
    if any(facts_of(report).is_several for report in designs.reports.values()):
        caption.append("Each figure is the worst over the contrasts, and the p-value is adjusted for them.")
    return [designs_grid(comparison), Paragraph(_NO_RANKING), Paragraph(" ".join(caption), small=True)]


def designs_grid(comparison: Comparison) -> Grid:
    table = facts_of(comparison).table
    # A column per design: nine columns of figures would not fit a terminal.
    rows = [[title, *map(formatted, table[column])] for column, (title, formatted) in _ROWS.items() if column in table]
    return Grid(["", *map(str, table.index)], rows)


def designs_picture(comparison: Comparison) -> Picture:
    designs = facts_of(comparison)
    height = 100 + 23 * max(min(LOVE_ROWS, len(designs.rows)), len(designs.table) + 1, 3)
    return Picture("Love plot of all designs", [partial(plots.love_designs, comparison)], height=height)


def designs_notes(comparison: Comparison) -> Document:
    return [Heading("Notes"), Bullets(comparison.notes)] if comparison.notes else []
