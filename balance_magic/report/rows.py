"""The rows of `report.table` as views show them: one for a two-level factor, and levels in their natural order.

The table is the user's to edit. Their names, their order and their choice of rows all stand.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._formats import distinct_labels
from ..frames.parse.columns import Column, level_key
from ..frames.sample import Sample
from .display import facts_of
from .report import BalanceReport

VARIANCE_RATIO_LIMIT = 2  # and its reciprocal

_NUMBER = re.compile(r"((?:^-)?\d+(?:,\d{3}(?!\d))*(?:\.\d+)?)")
_BOUND = re.compile(r"(?:(<|≤|under|below|less than|up to)|(>|≥|over|above|more than))?[=\s(\[$€£]*(?=-?\d)")


@dataclass(frozen=True)
class Source:
    """What a row measures. `covariate` is a position in the sample's, and `rank` the row's place within it.

    `name` is the covariate's label. `kind` is the column's, "flag", "level" or "missing". The row `mirrors`
    another if it is one of just two levels.
    """

    label: str
    name: str
    covariate: int
    rank: int
    kind: str
    level: str = ""
    mirrors: bool = False


@dataclass(frozen=True)
class Row:
    """`position` is in `report.table`. A row of the user's own making has no `source`."""

    position: int
    label: str
    source: Source | None

    @property
    def is_renamed(self) -> bool:
        return self.source is None or self.label != self.source.label


def shown_table(report: BalanceReport) -> pd.DataFrame:
    """The numbers of `shown_rows`, with NaN in any column that the user has dropped.

    A dose's correlations are also under the name "smd": both are sizes that are marked beyond the same limit.
    """
    table = report.table.iloc[[row.position for row in shown_rows(report)]]
    numbers = _numbers(table, facts_of(report).table.columns)
    if "contrast" in numbers:
        numbers["contrast"] = table["contrast"].to_numpy() if "contrast" in table else ""
    if "correlation" not in numbers:
        return numbers
    sizes = {
        name.replace("correlation", "smd"): numbers[name]
        for name in map(str, numbers)
        if name.startswith("correlation")
    }
    return numbers.assign(**sizes, variance_ratio=np.nan)


def shown_rows(report: BalanceReport) -> list[Row]:
    facts = facts_of(report)
    sources = _sources(facts.copies)
    origins = _origins(report.table, facts.table)
    rows = [
        Row(position, str(label), None if origin is None else sources.get(facts.table.index[origin]))
        for position, (label, origin) in enumerate(zip(report.table.index, origins, strict=True))
    ]
    known = [origin for origin in origins if origin is not None]
    if known == sorted(known):
        traced = iter(sorted((row for row in rows if row.source), key=_place))
        rows = [next(traced) if row.source else row for row in rows]
    # Of two mirrored rows, the one that the user has named, or else the later: "yes" rather than "no".
    mirrored = sorted((row for row in rows if row.source and row.source.mirrors), key=_claim)
    hidden = set(mirrored) - set({_place(row)[0]: row for row in mirrored}.values())
    return [row for row in rows if row not in hidden]


def shown_together(reports: Sequence[BalanceReport]) -> list[str]:
    """The labels of the rows to show for several unedited reports. A factor has one, if it has two levels in each."""
    is_shown: dict[str, bool] = {}
    for report in reports:
        rows = {row.label: row for row in shown_rows(report)}
        for label in dict.fromkeys([*rows, *report.table.index]):
            source = rows[label].source if label in rows else None
            stands_alone = label in rows and not (source and source.mirrors)
            is_shown[label] = stands_alone or is_shown.get(label, label in rows)
    return [label for label, shown in is_shown.items() if shown]


def is_lopsided(ratio: Any) -> Any:
    """Of one variance ratio, or of each in an array."""
    return (ratio > VARIANCE_RATIO_LIMIT) | (ratio < 1 / VARIANCE_RATIO_LIMIT)


def natural_order(column: Column) -> list[int]:
    """The codes of a factor's levels: in a Categorical's own order; otherwise "2" before "10"."""
    codes, keys = list(range(len(column.levels))), [level_key(level) for level in column.levels]
    return codes if column.has_own_order else sorted(codes, key=lambda code: _natural_key(keys[code]))


def _natural_key(text: str) -> list[tuple[str, float, int]]:
    """Runs of text, each with the number that follows it. "<5" comes before "5-9", and ">9" after "9"."""
    with suppress(ValueError):  # codes such as "1e-05"
        if np.isfinite(number := float(text)):
            return [("", number, 0), ("", -np.inf, 0)]
    side = 0
    if bound := _BOUND.match(text):
        text = text[bound.end() :]
        if bound[1] or bound[2]:
            side = -1 if bound[1] else 1
    pieces = _NUMBER.split(text)
    numbers = [float(number.replace(",", "")) for number in pieces[1::2]]
    return [(words, number, side) for words, number in zip(pieces[::2], [*numbers, -np.inf], strict=True)]


def _place(row: Row) -> tuple[int, int]:
    assert row.source is not None
    return row.source.covariate, row.source.rank


def _claim(row: Row) -> tuple[bool, tuple[int, int]]:
    return row.is_renamed, _place(row)


def _numbers(table: pd.DataFrame, columns: pd.Index[str]) -> pd.DataFrame:
    table = table.loc[:, ~table.columns.duplicated()].reindex(columns=columns)
    return table if (table.dtypes == np.float64).all() else table.apply(pd.to_numeric, errors="coerce").astype(float)


def _origins(edited: pd.DataFrame, table: pd.DataFrame) -> list[int | None]:
    """Each edited row's position in the original table. A renamed row is known by its numbers."""
    if edited.equals(table):
        return list(range(len(table)))
    columns = table.columns.intersection(list(edited.columns)).drop("contrast", errors="ignore")
    old, new = ([row.tobytes() for row in _numbers(each, columns).to_numpy()] for each in (table, edited))
    named = {label: position for position, label in enumerate(table.index)}
    namesakes = [named.get(label) for label in edited.index]
    origins = [
        at if at is not None and old[at] == numbers else None for at, numbers in zip(namesakes, new, strict=True)
    ]
    spare: dict[bytes, list[int]] = {}
    for position in sorted(set(range(len(table))).difference(origins)):
        spare.setdefault(old[position], []).append(position)
    for position, numbers in enumerate(new):
        if origins[position] is None:
            origins[position] = spare[numbers].pop(0) if spare.get(numbers) else namesakes[position]
    return origins


def _sources(copies: Sequence[tuple[Sample, Sample | None]]) -> dict[str, Source]:
    """A level may be in one contrast only, or only in the cohort."""
    samples = [sample for copy in copies for sample in copy if sample]
    by_label = [{column.label: column for column in sample.covariates} for sample in dict.fromkeys(samples)]
    sources = [
        source
        for covariate, label in enumerate(by_label[0])
        for source in _sources_of(covariate, [columns[label] for columns in by_label if label in columns])
    ]
    real = {position for position, source in enumerate(sources) if source.kind not in ("level", "missing")}
    labels = distinct_labels([source.label for source in sources], real)
    return {label: replace(source, label=label) for label, source in zip(labels, sources, strict=True)}


def _sources_of(covariate: int, columns: Sequence[Column]) -> Iterator[Source]:
    """In the order of the table's rows. `columns` are the covariate in each sample and cohort."""
    first, has_gaps = columns[0], any(column.has_gaps for column in columns)
    levels: dict[str, str] = {}
    ranks: dict[str, int] = {}
    for column in columns:
        for level in column.levels:
            levels.setdefault(level_key(level), level)
    ordered = [column for column in columns if column.has_own_order] or [replace(first, levels=(*levels.values(),))]
    for column in (*sorted(ordered, key=lambda column: -len(column.levels)), *columns):
        for code in natural_order(column):
            ranks.setdefault(level_key(column.levels[code]), len(ranks))
    for key, level in levels.items():
        # Missing counts as a third level, and then neither share gives the other.
        yield Source(
            f"{first.label}={level}",
            first.label,
            covariate,
            ranks[key],
            "level",
            level,
            len(levels) == 2 and not has_gaps,
        )
    if not first.is_factor:
        yield Source(
            first.label, first.label, covariate, 0, "flag" if all(column.is_flag for column in columns) else first.kind
        )
    if has_gaps:
        yield Source(f"{first.label} missing", first.label, covariate, len(levels) + 1, "missing")
