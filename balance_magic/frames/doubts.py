"""What is doubtful about a sample once it is read: its columns, and whether each row is a subject."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence

import pandas as pd

from .._errors import shown
from .._notes import Kind, Note, doubt
from .._types import Bools, Ints
from . import selection
from .design.cells import count_doubts
from .design.sets import forms_small_sets
from .design.visits import visit_doubts
from .parse.columns import Column
from .table import Table
from .treatment import Groups


def covariate_notes(
    table: Table, columns: Sequence[Column], treated: Bools, listed: Collection[Hashable], matched: bool
) -> list[Note]:
    """On the `columns` that stay. With `matched` false the frame is a pool to match from."""
    booleans = [column.name for column in columns if table[column.name].dtype.kind == "b"]
    notes = selection.dummy_notes(columns, booleans)
    for column in columns:
        name, is_guessed = shown(column.name), column.name not in listed
        if is_guessed and _forms_sets(column, treated):
            way_out = "name it in pairs=" if matched else "exclude it"
            text = f"Kept {name} as a covariate, though its values form matched sets. If it numbers them, {way_out}."
            notes.append(doubt(Kind.KEPT_COLUMN, text))
        notes += selection.column_notes(column, treated, is_guessed)
        if selection.separates(column, treated):
            text = f"{name} separates the groups completely: they do not overlap on it."
            notes.append(doubt(Kind.KEPT_COLUMN, f"{text} If it restates the treatment, exclude it."))
    return notes


def row_doubts(
    table: Table,
    rows: Ints,
    groups: Groups,
    columns: Sequence[Column],
    weights: Collection[Hashable],
    in_design: Collection[Hashable],
) -> list[Note]:
    """That a row may be a visit or a cell. `weights` are among the columns that have a part `in_design`."""
    if table.counts is not None:
        return []
    visits = visit_doubts(table, rows, groups.treated[rows], columns, in_design)
    return visits + count_doubts(table, rows, groups, columns, weights, in_design)


def _forms_sets(column: Column, treated: Bools) -> bool:
    return column.is_whole and forms_small_sets(pd.factorize(column.values)[0], treated, column.counts)
