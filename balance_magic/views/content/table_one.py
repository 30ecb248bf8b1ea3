"""The balance table as a journal prints it: every row, with mean (SD) or n (%), before and after."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._formats import format_fixed, format_value
from ..._runtime.progress import tick
from ...frames.sample import Sample
from ...report.display import facts_of
from ...report.report import BalanceReport
from ...report.rows import Row, Source, shown_rows, shown_table
from ...stats.counts import subjects_in
from ...stats.summary import factor_smd
from ..document import Document, Faint, Grid, Heading, Indented, Paragraph
from .combined import combined_caption, has_ranges, smd_cell
from .covariates import MARKS, adjustment, balance_cells, size_meaning

_FACTOR_NOTE = (
    "The SMD beside a factor's name is that of all its levels together (Yang and Dalton, 2012), with missing as a "
    "level; it has no sign, and by chance alone it grows with the number of levels."
)
SHARES = ("flag", "level", "missing")
_MINUS = re.compile(r"(?<![\de])-")  # not a date's hyphen, nor an exponent's


def table_one(report: BalanceReport) -> Document:
    analysis = facts_of(report).analysis
    sample, cohort, step = analysis.sample, analysis.cohort, adjustment(report)
    header = ["Characteristic", *[*sample.names.titles, "SMD"] * (2 if cohort else 1)]
    header += ["SMD range", "Var. ratio"] if has_ranges(report) else ["Var. ratio"]
    samples = [cohort, sample] if cohort else [sample]
    sizes = [text for each in samples for text in (*(f"n = {size:,}" for size in each.sizes), "")]
    factors = {covariate: _factor_cells(report, labels) for covariate, labels in _factors(report).items()}
    rows = body(report, len(header), partial(_cells, report), factors)
    if any(each.weights is not None for each in samples):
        effective = [text for each in samples for text in (*(f"{size:,.0f}" for size in each.effective_sizes), "")]
        rows.insert(0, padded(["Effective sample size", *effective], len(header)))
    spans = [("", 1), (f"Before {step}", 3), (f"After {step}", len(header) - 4)] if cohort else []
    ratio = f"Var. ratio: the variance of {sample.names.first} over that of {sample.names.second}."
    footnote = [values_note(report, samples), _FACTOR_NOTE if factors else "", ratio, MARKS]
    return [
        Heading("Table. Characteristics of the two groups" + (f", before and after {step}" if cohort else "")),
        Grid(header, rows, spans=spans, subheader=padded(["", *sizes], len(header))),
        Paragraph(" ".join(filter(None, footnote)), small=True),
    ]


def with_minus(cell: str) -> str:
    return type(cell)(_MINUS.sub("−", cell))


def body(
    report: BalanceReport,
    width: int,
    cells_of: Callable[[Source | None, Mapping[Any, Any]], list[str]],
    factors: Mapping[int, list[str]] | None = None,
) -> list[list[str]]:
    """A covariate's levels, and the count of its missing values, are indented under its name.

    `factors` has the cells that stand beside that name, if any do.
    """
    shown, lines, above = shown_rows(report), [], None
    for done, (row, numbers) in enumerate(zip(shown, shown_table(report).to_dict("records"), strict=True)):
        tick("Describing covariates", done / len(shown))
        source = row.source
        if source is None:
            label, above = row.label, None
        elif source.kind not in ("level", "missing") or source.mirrors:
            label, above = _own_label(row, source), source.covariate
        else:
            if above != source.covariate:
                lines.append(padded([source.name, *(factors or {}).get(source.covariate, [])], width))
            name = row.label if row.is_renamed else source.level if source.kind == "level" else "Missing"
            label, above = Indented(name), source.covariate
        lines.append([label, *map(with_minus, cells_of(source, numbers))])
    return lines


def _factors(report: BalanceReport) -> dict[int, list[str]]:
    """By covariate, the labels of all levels of each factor that takes several rows, whichever the user has kept."""
    labels: dict[int, list[str]] = {}
    if facts_of(report).sample.has_own_names:  # its levels are on the scale of all arms, and it would not be
        return labels
    for row in shown_rows(BalanceReport(facts_of(report))):
        if row.source and (row.source.kind == "level" or row.source.covariate in labels) and not row.source.mirrors:
            labels.setdefault(row.source.covariate, []).append(row.label)
    return labels


def _factor_cells(report: BalanceReport, labels: list[str]) -> list[str]:
    levels, denominator = facts_of(report).table.loc[labels], facts_of(report).analysis.options.smd_denominator
    cells = ["", "", smd_cell(_whole_smd(levels, "", denominator))]
    if "smd_before" not in levels:
        return cells
    return ["", "", Faint(format_fixed(_whole_smd(levels, "_before", denominator), 3)), *cells]


def _whole_smd(levels: pd.DataFrame, suffix: str, denominator: str) -> float:
    """On the scale of the other rows: the cohort's if there is one, and pooled where one group gives none."""
    gap = (levels[f"mean_treated{suffix}"] - levels[f"mean_control{suffix}"]).to_numpy()
    both, cohort = ["treated", "control"], "_before" if "smd_before" in levels else ""
    for groups, when in ((both if denominator == "pooled" else [denominator], cohort), (both, cohort), (both, suffix)):
        smd = factor_smd(gap, [levels[f"mean_{group}{when}"].to_numpy() for group in groups])
        if math.isfinite(smd):
            break
    return smd


def _own_label(row: Row, source: Source) -> str:
    if source.mirrors and not row.is_renamed:
        return f"{source.name}: {source.level}"
    return row.label


def _cells(report: BalanceReport, source: Source | None, numbers: Mapping[Any, float]) -> list[str]:
    facts = facts_of(report)
    # A count must not follow a share that the user has rounded.
    means = numbers if source is None else facts.table.loc[source.label]
    cells: list[str] = []
    if facts.analysis.cohort:
        cohorts = [each.cohort for each in facts.analyses.each if each.cohort]
        cells += _groups(source, [means["mean_treated_before"], means["mean_control_before"]], cohorts)
        cells.append(Faint(format_fixed(numbers["smd_before"], 3)))
    cells += _groups(
        source, [means["mean_treated"], means["mean_control"]], [each.sample for each in facts.analyses.each]
    )
    return [*cells, *balance_cells(numbers)]


def _groups(source: Source | None, means: Sequence[Any], copies: Sequence[Sample]) -> list[str]:
    """The treated and the controls. The figures are means over the `copies` of the sample."""
    if source is None:
        return [format_value(mean, "number") for mean in means]
    if source.kind in SHARES:
        return [_share(source, mean, copies, group) for mean, group in zip(means, (True, False), strict=True)]
    differences = [
        each.compare(column.values, False)
        for each in copies
        for column in each.covariates
        if column.label == source.label
    ]
    sds = np.mean([(each.treated.sd, each.control.sd) for each in differences], axis=0)
    return [mean_and_sd(mean, sd, source.kind, float(np.fmax(*sds))) for mean, sd in zip(means, sds, strict=True)]


def _share(source: Source, share: float, copies: Sequence[Sample], group: bool) -> str:
    sample = copies[0]
    if math.isnan(share) or sample.weights is not None or len(copies) > 1:
        return percent(share)
    counted = sample.treated == group
    if source.kind == "flag":
        counted &= ~sample.covariates[source.covariate].missing
    return f"{share * subjects_in(counted, sample.counts):,.0f} ({percent(share)})"


def percent(share: float) -> str:
    if math.isnan(share):
        return "n/a"
    return "<0.1%" if 0 < share < 0.0005 else ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def mean_and_sd(mean: float, sd: float, kind: str, scale: float) -> str:
    """Both groups get the decimals that show the larger SD, `scale`, to three digits."""
    if math.isnan(mean):
        return "n/a"
    if kind == "date":
        return f"{format_value(mean, kind)} ({sd:,.0f} days)"
    if not 1e-4 <= scale < 1e7 or abs(mean) >= 1e7:
        return f"{mean:.4g} ({sd:.3g})"
    digits = max(0, 2 - math.floor(math.log10(scale)))
    text = f"{format_fixed(mean, digits)} ({format_fixed(sd, digits)})"
    return text.replace(",", "") if digits and abs(mean) < 10_000 else text  # it may be a year


def values_note(report: BalanceReport, samples: Sequence[Sample]) -> str:
    """What the figures of a table are, whose columns describe these `samples`."""
    facts = facts_of(report)
    weighted = [each.weights is not None for each in samples]
    shares = "percentages" if len(facts.copies) > 1 else "n (%)"
    if all(weighted):
        text = "Values are weighted means (SD) or weighted percentages; n counts subjects."
    elif any(weighted):
        when = f"{'after' if weighted[-1] else 'before'} {adjustment(report)}"
        text = f"Values are mean (SD) or {shares}; {when} they are weighted, and n counts subjects."
    else:
        text = f"Values are mean (SD) or {shares}."
    text += combined_caption(report)
    if (subgroups := samples[0].subgroups) is not None:
        text += f" They pool all values of {subgroups.label}."
    if any(column.has_gaps for each in samples for column in each.covariates):
        text += " Numbers and 0/1 variables are described where observed; a factor's shares are of everyone."
    return f"{text} {size_meaning(report)}"


def padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))
