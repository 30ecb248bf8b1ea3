"""The sample before matching, read the way that the matched sample was."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import BalanceError, listing, shown
from .._notes import Kind, Note
from .._runtime.progress import expect
from .._types import Floats
from ..stats.counts import group_sizes
from .counts import described_rows
from .design.own_weights import sampling_name_in
from .design.sets import read_sampling_weights
from .doubts import row_doubts
from .parse.columns import level_key
from .parse.likely_codes import code_doubts
from .parse.missing_codes import read_values, without_own_codes
from .parse.thousands import thousands_doubts
from .sample import Sample, check_size
from .table import Table
from .treatment import Groups, read_groups


def read_cohort_groups(table: Table, treatment: object, matched: Sample) -> Groups:
    groups = read_groups(table, treatment, matched.labels[0])
    if not groups.is_control(matched.labels[1]):
        raise BalanceError(
            f"The controls are {shown(groups.labels[1])}, but in data they are {shown(matched.labels[1])}. "
            "Use the same labels in both."
        )
    return groups


def read_cohort(table: Table, groups: Groups, matched: Sample, missing: str) -> Sample:
    """`groups` are the cohort's own."""
    expect(len(table.frame) * len(matched.covariates) * 2e-7)
    if absent := [column.name for column in matched.covariates if column.name not in table]:
        raise BalanceError(f"No column {listing(absent)}. Pass a cohort that has every covariate, or exclude these.")
    rows = np.flatnonzero(groups.known)
    notes = list(groups.notes)
    weights = None
    if (name := matched.sampling_weights) is not None:
        name = sampling_name_in(table, name)
        weights = read_sampling_weights(without_own_codes(table, table.resolve(name, "sampling_weights"))[0], name)
        rows = rows[weights[rows] > 0]
    columns = []
    for model in matched.covariates:
        column = read_values(table, model.name, rows, as_factor=model.is_factor)
        if len(column.observed) == 0:
            raise BalanceError(
                f"Column {shown(model.name)} is empty. Pass the cohort that the sample was matched from."
            )
        if column.kind != model.kind:
            example = shown(table[model.name].dropna().iloc[0])
            raise BalanceError(
                f"Column {shown(model.name)} holds a {column.kind}, such as {example}, "
                f"but in data a {model.kind}. Give it the same type in both, or name it in categorical=."
            )
        known = set(map(level_key, column.levels))
        unseen = [level for level in model.levels if level_key(level) not in known]
        if unseen and len(unseen) == len(model.levels):
            raise BalanceError(
                f"Column {shown(model.name)} has the levels {listing(column.levels, 3)}, but in data "
                f"{listing(model.levels, 3)}. Code it the same way in both."
            )
        if not model.is_factor and _exceeds(model.observed, column.observed):
            notes.append(
                Note(
                    Kind.VALUES,
                    f"{shown(model.name)} does not span the matched sample's values. Check that its units are the "
                    "same.",
                )
            )
        if unseen:
            notes.append(
                Note(Kind.VALUES, f"{shown(model.name)} never has {listing(unseen)}, which the matched sample has.")
            )
        notes += [note for note in column.notes if note not in model.notes]
        if not code_doubts(model):
            notes += code_doubts(column)
        columns.append(replace(column, notes=()))
    notes += [note for note in thousands_doubts(table, [each.name for each in columns]) if note not in matched.notes]
    if missing == "drop" and (gaps := np.any([column.missing for column in columns], axis=0)).any():
        notes.append(Note(Kind.DROPPED_ROWS, f"Dropped {described_rows(gaps, columns[0].counts)} with missing values."))
        rows, columns = rows[~gaps], [column.take(~gaps) for column in columns]
    treated = groups.treated[rows]
    if min(group_sizes(treated, columns[0].counts)) < 2:
        raise BalanceError("Too few subjects: each group needs at least 2. Pass the whole cohort.")
    check_size(columns)
    if sum(group_sizes(treated, columns[0].counts)) < matched.size:
        notes.append(Note(Kind.DESIGN, "There are fewer subjects than in data. Check that the two are not swapped."))
    # Among subgroups a subject has a row for each visit, and a doubt on the data's own rows is said once.
    if matched.subgroups is None and not any(note.is_doubt and note.kind == Kind.DESIGN for note in matched.notes):
        in_design = [matched.treatment, name]
        notes += row_doubts(table, rows, groups, columns, [] if name is None else [name], in_design)
    if weights is not None:
        weights = groups.scaled(weights[rows], rows)
    placed = tuple(note.within("before") for note in notes)
    return Sample(
        matched.treatment, matched.labels, treated, tuple(columns), rows, placed, weights, sampling_weights=name
    )


def _exceeds(values: Floats, whole: Floats) -> bool:
    """By more than a file's rounding could explain."""
    margin = 0.01 * whole.max() - 0.01 * whole.min()
    return bool(values.min() + margin < whole.min() or values.max() - margin > whole.max())
