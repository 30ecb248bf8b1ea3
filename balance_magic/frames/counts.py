"""A frame whose rows each stand for a number of subjects, as a table of cells does."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from .._errors import BalanceError, counted, shown
from .._limits import MAX_SUBJECTS
from .._notes import Kind, Note
from .._types import Bools, Ints
from ..stats.counts import subjects_in
from .parse.columns import read_column
from .parse.missing_codes import without_own_codes
from .roles import Roles
from .table import Table

_ROUNDING = 1e-6  # a count that was worked out from a share may miss a whole number by this much
_OTHER_ROLES = ("treatment", "pairs", "weights", "imputation", "sampling_weights", "by")


def with_counts(table: Table, before: Table | None, roles: Roles) -> tuple[Table, Table | None, list[Note]]:
    """Both frames with their `counts`, and without the rows that stand for nobody. One may lack the column."""
    name = roles.frequency_weights
    if name is None:
        return table, before, []
    if before is None or name not in before:
        table.resolve(name, "frequency_weights")  # for its error
    _check_roles(table, roles)
    table, notes = _counted(table, name)
    if before is not None:
        try:
            before, own = _counted(before, name)
        except BalanceError as error:
            raise BalanceError(f"In before: {error}") from None
        notes += [replace(note, place="before") for note in own]
    return table, before, notes


def described_rows(chosen: Bools, counts: Ints | None) -> str:
    """How many they are; and in a table of counts, how many subjects they stand for."""
    rows = counted(int(chosen.sum()), "row")
    return rows if counts is None else f"{rows} ({counted(subjects_in(chosen, counts), 'subject')})"


def _check_roles(table: Table, roles: Roles) -> None:
    name = roles.frequency_weights
    if name not in table:
        return
    if roles.subject is not None:
        raise BalanceError(
            "subject= cannot be used with frequency_weights=, which takes each row as that many different subjects. "
            f"If {shown(name)} counts how often one subject was used, pass it as weights= instead."
        )
    others = {role: [getattr(roles, role)] for role in _OTHER_ROLES}
    others |= {role: table.resolve_all(getattr(roles, role), role) for role in ("covariates", "categorical")}
    for role, names in others.items():
        if name in names:
            raise BalanceError(f"{shown(name)} holds the counts of frequency_weights=. Take it out of {role}=.")


def _counted(table: Table, name: Hashable) -> tuple[Table, list[Note]]:
    if name not in table:
        return table, [Note(Kind.DESIGN, f"There is no column {shown(name)} of counts, so each row is one subject.")]
    counts = _read_counts(table, name)
    notes = []
    if empty := int(np.sum(counts == 0)):
        notes.append(Note(Kind.DROPPED_ROWS, f"Dropped {counted(empty, 'row')} with a count of 0 in {shown(name)}."))
        table, counts = table.take(counts > 0), counts[counts > 0]
    return table.with_counts(counts), notes


def _read_counts(table: Table, name: Hashable) -> Ints:
    series = without_own_codes(table, name)[0]
    column = read_column(series, name)
    counts = np.round(column.values)

    def refuse(wrong: Bools, advice: str) -> None:
        if wrong.any():
            raise BalanceError(
                f"The counts in {shown(name)} must be whole numbers of 0 or more; got "
                f"{shown(series.iloc[int(wrong.argmax())])}. {advice}"
            )

    if gaps := int(column.missing.sum()):
        raise BalanceError(
            f"The counts in {shown(name)} are missing in {counted(gaps, 'row')}. Fill them, with 0 where a row stands "
            "for nobody, or drop those rows."
        )
    if column.kind != "number":
        is_odd = ~series.astype(str).str.strip().str.isdigit().to_numpy(bool)
        refuse(is_odd if is_odd.any() else ~is_odd, "Convert the column to numbers.")
    refuse(counts < 0, "A row cannot stand for fewer than no subjects.")
    refuse(
        np.abs(column.values - counts) > _ROUNDING, "For weights that are no counts, use weights= or sampling_weights=."
    )
    if counts.max() > MAX_SUBJECTS or counts.sum() > MAX_SUBJECTS:
        raise BalanceError(
            f"The counts in {shown(name)} add up to more than {MAX_SUBJECTS:,} subjects, which is the limit. "
            "Check that they count subjects, and not person-time or money."
        )
    if not counts.any():
        raise BalanceError(f"Too few subjects: the counts in {shown(name)} are all 0. Check the step that made them.")
    return counts.astype(np.intp)
