"""The paper's table for arms, subgroups or a dose: a column for each arm, beside the largest SMD or the correlation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._formats import format_fixed
from ..._types import Bools, Floats
from ...frames.contrasts.arms import effective_sizes, groups_of
from ...frames.parse.columns import level_key
from ...frames.sample import Sample
from ...report.display import facts_of
from ...report.report import BalanceReport
from ...report.rows import Source
from ...stats.counts import subjects_in
from ...stats.summary import SMD_THRESHOLD, Group
from ..document import Document, Grid, Heading, Paragraph
from .combined import is_dose, size_name, smd_cell
from .covariates import SHIFT, adjustment
from .table_one import SHARES, body, mean_and_sd, padded, percent, values_note


def table_arms(report: BalanceReport) -> Document:
    """With a cohort there are two tables, since twelve arms twice over would not fit a page."""
    copies, step = facts_of(report).copies, adjustment(report)
    samples = [sample for sample, _ in copies]
    if not (cohorts := [cohort for _, cohort in copies if cohort is not None]):
        return _table(report, samples, "", "Table. Characteristics of the subjects")
    return [
        *_table(report, cohorts, "_before", f"Table 1. Characteristics of the subjects before {step}"),
        *_table(report, samples, "", f"Table 2. Characteristics of the subjects after {step}"),
    ]


def _table(report: BalanceReport, copies: Sequence[Sample], suffix: str, title: str) -> Document:
    facts, sample, name = facts_of(report), copies[0], size_name(report)
    groups = [groups_of(each) for each in copies]
    header = ["Characteristic", *(title for title, _ in groups[0])]
    header.append(f"Largest {name}" if facts.is_several else name.capitalize())
    has_contrast = facts.is_several and not suffix
    has_shift = "shift" in facts.table and not suffix
    if has_contrast:
        header.append("Contrast")
    if has_shift:
        header.append("Shift")

    def cells(source: Source | None, numbers: Mapping[Any, Any]) -> list[str]:
        described = [""] * len(groups[0]) if source is None else _described(source, copies, groups)
        row = [*described, smd_cell(numbers[f"smd{suffix}"])]
        if has_contrast:
            row.append(str(numbers["contrast"]))
        return [*row, format_fixed(numbers["shift"], 3)] if has_shift else row

    rows = body(report, len(header), cells)
    if sample.weights is not None:
        rows.insert(0, padded(["Effective sample size", *(f"{n:,.0f}" for n in effective_sizes(sample))], len(header)))
    sizes = [f"n = {subjects_in(members, sample.counts):,}" for _, members in groups[0]]
    grid = Grid(header, rows, subheader=padded(["", *sizes], len(header)))
    footnote = values_note(report, [sample])
    if has_shift and is_dose(report):
        footnote += f" {SHIFT}"
    return [Heading(title), grid, Paragraph(f"{footnote} † marks a size beyond {SMD_THRESHOLD}.", small=True)]


def _described(source: Source, copies: Sequence[Sample], groups: Sequence[list[tuple[str, Bools]]]) -> list[str]:
    """Each arm's figure, as a mean over the `copies` of the sample."""
    figures: list[list[Group]] = []
    for sample, own in zip(copies, groups, strict=True):
        if (values := _values(source, sample)) is not None:
            figures.append([sample.describe(values, members) for _, members in own])
    means, sds = (
        np.mean([[getattr(each, name) for each in own] for own in figures], axis=0) for name in ("mean", "sd")
    )
    if source.kind not in SHARES:
        return list(map(partial(mean_and_sd, kind=source.kind, scale=float(np.fmax.reduce(sds))), means, sds))
    if copies[0].weights is not None or len(copies) > 1:
        return [percent(mean) for mean in means]
    return [
        "n/a" if math.isnan(each.mean) else f"{each.mean * each.size:,.0f} ({percent(each.mean)})"
        for each in figures[0]
    ]


def _values(source: Source, sample: Sample) -> Floats | None:
    """Zeros for a level or a gap that nobody here has. None if this imputation lacks the covariate."""
    column = next((each for each in sample.covariates if each.label == source.name), None)
    if column is None:
        return None
    if source.kind == "missing":
        return column.missing.astype(float)
    if source.kind != "level":
        return column.values
    keys = [level_key(level) for level in column.levels]
    code = keys.index(level_key(source.level)) if level_key(source.level) in keys else -1
    return np.asarray(column.values == code, float)
