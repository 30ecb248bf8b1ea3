"""The covariate table of the report and the panel."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._formats import format_fixed, format_p, format_value
from ...report.display import facts_of
from ...report.report import BalanceReport
from ...report.rows import VARIANCE_RATIO_LIMIT, Row, is_lopsided, shown_rows, shown_table
from ...stats.summary import SMD_THRESHOLD
from ..document import Document, Faint, Grid, Marked, Paragraph
from .combined import combined_caption, has_ranges

MARKS = (
    f"† marks an SMD beyond {SMD_THRESHOLD}, or a variance ratio outside {1 / VARIANCE_RATIO_LIMIT} to "
    f"{VARIANCE_RATIO_LIMIT}."
)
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
    differences = ["SMD before", "SMD after"] if facts_of(report).analysis.cohort else ["SMD"]
    if has_ranges(report):
        differences.append("SMD range")
    header = ["", "Treated", "Control", *differences, "Var. ratio", "KS", "p"]
    return [Grid(header, [_cells(*row) for row in rows]), Paragraph(caption, small=True)]


def balance_cells(numbers: Mapping[Any, float]) -> list[str]:
    """The SMD, its range over any contrasts, and the variance ratio."""
    smd, ratio = numbers["smd"], numbers["variance_ratio"]
    ends = [format_fixed(numbers[name], 2) for name in ("smd_min", "smd_max") if name in numbers]
    return [
        smd_cell(smd),
        *([" to ".join(ends)] if ends else []),
        "" if math.isnan(ratio) else (Marked if is_lopsided(ratio) else str)(format_fixed(ratio, 2)),
    ]


def smd_cell(smd: float) -> str:
    return (Marked if abs(smd) > SMD_THRESHOLD else str)(format_fixed(smd, 3))


def spread_name(report: BalanceReport) -> str:
    return _SPREADS[facts_of(report).analysis.options.smd_denominator]


def adjustment(report: BalanceReport) -> str:
    """What lies between before and after."""
    sample, cohort = facts_of(report).analysis.sample, facts_of(report).analysis.cohort
    return "weighting" if sample.weights is not None and cohort and cohort.sizes == sample.sizes else "matching"


def _badness(numbers: Mapping[Any, float]) -> tuple[bool, float]:
    size = float(np.nan_to_num(abs(numbers["smd"]), nan=-1))
    return size > SMD_THRESHOLD or is_lopsided(numbers["variance_ratio"]), size


def _cells(row: Row, numbers: Mapping[Any, float]) -> list[str]:
    kind = row.source.kind if row.source else "number"
    return [
        row.label,
        *(format_value(numbers[name], kind) for name in ("mean_treated", "mean_control")),
        *([Faint(format_fixed(numbers["smd_before"], 3))] if "smd_before" in numbers else []),
        *balance_cells(numbers),
        format_fixed(numbers["ks"], 3),
        format_p(numbers["pvalue"]),
    ]


def _caption(report: BalanceReport) -> str:
    analysis, spread = facts_of(report).analysis, spread_name(report)
    if analysis.options.smd_denominator != "pooled":
        spread += " (MatchIt's convention)"
    if analysis.cohort:
        spread += " before {} ({:,} treated, {:,} controls)".format(adjustment(report), *analysis.cohort.sizes)
    means = "Means" if analysis.sample.weights is None else "Weighted means"
    return (
        f"{means} of observed values. SMD: their difference over the {spread}.{combined_caption(report)} {MARKS} "
        "p: Welch's t-test."
    )
