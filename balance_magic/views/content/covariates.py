"""The covariate table of the report and the panel."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._formats import format_fixed, format_p, format_value
from ...report.display import facts_of
from ...report.report import BalanceReport
from ...report.rows import VARIANCE_RATIO_LIMIT, Row, is_lopsided, shown_rows, shown_table
from ...stats.summary import SMD_THRESHOLD
from ..document import Document, Faint, Grid, Marked, Paragraph
from .combined import combined_caption, has_ranges, is_dose, size_name, smd_cell

MARKS = (
    f"† marks an SMD beyond {SMD_THRESHOLD}, or a variance ratio outside {1 / VARIANCE_RATIO_LIMIT} to "
    f"{VARIANCE_RATIO_LIMIT}."
)
SHIFT = "Shift: how far the mean has moved from the cohort's, in SDs."
_SPREADS = {"pooled": "pooled SD", "treated": "SD of the treated", "control": "SD of the controls"}


def covariate_section(report: BalanceReport, *, worst_first: bool = False, most: int | None = None) -> Document:
    """The grid and its caption. If there are more than `most` rows, only the worst are shown, and those first."""
    rows = list(zip(shown_rows(report), shown_table(report).to_dict("records"), strict=True))
    caption = _caption(report)
    is_cut = most is not None and len(rows) > most
    if is_cut:
        caption = f"The worst {most} of {len(rows):,} rows; report.table and report.save have all. {caption}"
    if worst_first or is_cut:
        rows = sorted(rows, key=lambda row: _badness(row[1]), reverse=True)[:most]
    means = _mean_titles(report).values()
    return [Grid(_header(report), [_cells(*row, means) for row in rows]), Paragraph(caption, small=True)]


def balance_cells(numbers: Mapping[Any, float]) -> list[str]:
    """The SMD, its range over any contrasts, and the variance ratio."""
    smd, ratio = numbers["smd"], numbers["variance_ratio"]
    ends = [format_fixed(numbers[name], 2) for name in ("smd_min", "smd_max") if name in numbers]
    return [
        smd_cell(smd),
        *([" to ".join(ends)] if ends else []),
        "" if math.isnan(ratio) else (Marked if is_lopsided(ratio) else str)(format_fixed(ratio, 2)),
    ]


def spread_name(report: BalanceReport) -> str:
    facts = facts_of(report)
    denominator = facts.analysis.options.smd_denominator
    if not facts.sample.has_own_names:
        return _SPREADS[denominator]
    return "SD pooled over all arms" if denominator == "pooled" else f"SD of {facts.analysis.sample.names.first}"


def size_meaning(report: BalanceReport) -> str:
    """What the table's SMD or correlation is."""
    facts = facts_of(report)
    sample, largest = facts.sample, ", largest in size among the contrasts" if facts.is_several else ""
    if sample.dose is not None:
        how = "Pearson's"
        if sample.weights is not None:
            how = "the weighted covariance over the unweighted SDs"
            how = how if sample.sampling_weights is None else "Pearson's, weighted"
        return f"Correlation: that with {sample.dose.label} ({how}){largest}."
    sign = "the first arm minus the second" if sample.has_own_names else "treated minus control"
    spread = spread_name(report) + (f" before {adjustment(report)}" if facts.cohort else "")
    if sample.subgroups is not None:
        spread += f" within that {sample.subgroups.label}"
    return f"SMD: standardized mean difference, {sign}, over the {spread}{largest}."


def adjustment(report: BalanceReport) -> str:
    """What lies between before and after."""
    sample, cohort = facts_of(report).sample, facts_of(report).cohort
    return "weighting" if sample.weights is not None and cohort and cohort.size == sample.size else "matching"


def _badness(numbers: Mapping[Any, float]) -> tuple[bool, float]:
    size = float(np.nan_to_num(abs(numbers["smd"]), nan=-1))
    return size > SMD_THRESHOLD or is_lopsided(numbers["variance_ratio"]), size


def _header(report: BalanceReport) -> list[str]:
    facts, name = facts_of(report), size_name(report)
    title = f"Largest {name}" if facts.is_several else name[0].upper() + name[1:]
    header = ["", *_mean_titles(report), *([f"{title} before", f"{title} after"] if facts.cohort else [title])]
    if has_ranges(report):
        header.append("Range" if facts.is_several or is_dose(report) else "SMD range")
    if not is_dose(report):
        header += ["Var. ratio", "KS", "p"]
    header += [title for column, title in (("shift", "Shift"), ("contrast", "Contrast")) if column in facts.table]
    return header


def _mean_titles(report: BalanceReport) -> dict[str, str]:
    """The columns of means by their titles. Those of several contrasts would be of other groups in each row."""
    facts = facts_of(report)
    if facts.is_several:
        return {}
    if is_dose(report):
        return {"Mean": "mean"}
    return dict(zip(facts.sample.names.titles, ("mean_treated", "mean_control"), strict=True))


def _cells(row: Row, numbers: Mapping[Any, Any], means: Iterable[str]) -> list[str]:
    kind = row.source.kind if row.source else "number"
    cells = [row.label, *(format_value(numbers[name], kind) for name in means)]
    if "smd_before" in numbers:
        cells.append(Faint(format_fixed(numbers["smd_before"], 3)))
    cells += balance_cells(numbers)
    if "correlation" in numbers:
        cells.pop()  # a dose has no variance ratio
    else:
        cells += [format_fixed(numbers["ks"], 3), format_p(numbers["pvalue"])]
    if "shift" in numbers:
        cells.append(format_fixed(numbers["shift"], 3))
    return [*cells, str(numbers["contrast"])] if "contrast" in numbers else cells


def _caption(report: BalanceReport) -> str:
    facts, spread = facts_of(report), spread_name(report)
    means = "Means" if facts.sample.weights is None else "Weighted means"
    if is_dose(report):
        text = f"{size_meaning(report)}{combined_caption(report)} † marks one beyond {SMD_THRESHOLD}."
        return f"{text} {SHIFT}" if "shift" in facts.table else text
    if facts.is_several:
        return (
            f"{size_meaning(report)}{combined_caption(report)} The variance ratio and KS distance are the most extreme "
            f"of any contrast. {MARKS} p: Welch's t-test, adjusted for the contrasts."
        )
    if facts.analysis.options.smd_denominator != "pooled":
        spread += " (MatchIt's convention)"
    if facts.cohort:
        spread += f" before {adjustment(report)}"
        if not facts.sample.has_own_names:
            spread += " ({:,} treated, {:,} controls)".format(*facts.cohort.sizes)
    return (
        f"{means} of observed values. SMD: their difference over the {spread}.{combined_caption(report)} {MARKS} "
        "p: Welch's t-test."
    )
