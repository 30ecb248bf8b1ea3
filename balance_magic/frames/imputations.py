"""Multiple imputations, stacked in one frame."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from .._errors import BalanceError, counted, shown
from .._limits import MAX_IMPUTATIONS
from .._notes import Kind, Note, doubt
from .._runtime.progress import held_at
from .._types import Bools
from ..stats.counts import subjects_in
from .design.tools import named
from .parse.columns import read_column
from .parse.missing_codes import without_own_codes
from .roles import Roles
from .sample import Sample
from .table import Table

# As mice, SAS, SPSS and Stata write them.
_NUMBER = r"(?i)X?\.imp|_imputation_|imputation_|_mi_m"
_LIKELY_NUMBER = r"(?i)[._]?(mi[._]?)?imp(utation|uted|ute)?[._ ]?(no|nr|num|number|id|set)?|mi|_mj"
_BOOKKEEPING = r"X?\.id|_mi_id|_mi_miss"
_ORIGINAL = re.compile(r"0|original( data)?", re.I)


class _HasSample(Protocol):
    @property
    def sample(self) -> Sample: ...


_Read = TypeVar("_Read", bound=_HasSample)


@dataclass(frozen=True, eq=False)
class Stack:
    """Each imputation's rows under its label, and the columns that only describe the stack."""

    rows: dict[str, Bools]
    set_aside: tuple[Hashable, ...]
    notes: tuple[Note, ...]

    def each(self, table: Table, roles: Roles, work: Callable[[str, Table, Roles], _Read], stage: str) -> list[_Read]:
        """What `work` makes of each imputation's label and rows. All take as treated whom the first does."""
        results: list[_Read] = []
        for label, rows in self.rows.items():
            try:
                with held_at(stage, len(results) / len(self.rows)):
                    results.append(work(label, table.take(rows), roles))
            except BalanceError as error:
                raise BalanceError(f"In imputation {shown(label)}: {error}") from None
            if (first := results[0].sample).arms is None and first.dose is None:
                roles = replace(roles, treated=first.labels[0])
        return results


def unstack(table: Table, name: Hashable, covariates: Sequence[Hashable]) -> Stack | None:
    """By the column `name`, or else by one that a tool wrote. None if there is none."""
    is_named = name is not None
    if not is_named and (name := next((n for n in named(table, _NUMBER) if n not in covariates), None)) is None:
        return None
    column = read_column(without_own_codes(table, name)[0], name, as_factor=True)
    if column.has_gaps or len(column.levels) > min(MAX_IMPUTATIONS, subjects_in(~column.missing, table.counts) / 4):
        if not is_named:
            return None
        fault = "has gaps" if column.has_gaps else f"has {len(column.levels):,} values"
        raise BalanceError(
            f"imputation= must name a column that numbers up to {MAX_IMPUTATIONS:,} copies of the sample, but "
            f"{shown(name)} {fault}."
        )
    rows = {label: column.values == code for code, label in enumerate(column.levels)}
    notes = []
    original = next(filter(_ORIGINAL.fullmatch, rows), None)
    if original is not None and len(rows) > 1:
        others = np.logical_not(rows[original])
        gaps = table.frame.isna().to_numpy()
        # Numbered from 0 by hand, the first copy is imputed like the rest.
        if re.fullmatch(_NUMBER, str(name)) or (gaps[rows[original]].any(axis=0) & ~gaps[others].any(axis=0)).any():
            complete = rows.pop(original)
            notes.append(Note(Kind.DROPPED_ROWS, f"Left out the unimputed copy, {shown(original)} in {shown(name)}."))
            # Stata's mlong style stores each complete subject once, in the original.
            if "_mi_miss" in table and "_mi_id" in table:
                ids = table["_mi_id"]
                is_stored_once = (table["_mi_miss"] == 0) & ~ids.isin(ids[others])
                complete &= is_stored_once.to_numpy()
                rows = {label: chosen | complete for label, chosen in rows.items()}
    notes.insert(
        0,
        Note(
            Kind.DESIGN, f"Took {shown(name)} as numbering {counted(len(rows), 'imputation')}, and handled each alone."
        ),
    )
    set_aside = (name, *(each for each in named(table, _BOOKKEEPING) if each not in covariates))
    return Stack(rows, set_aside, tuple(notes))


def stack_doubts(table: Table, settled: Sequence[Hashable]) -> list[Note]:
    """For each column whose name and evenly used values suggest, but do not prove, that it numbers imputations."""
    doubts: list[Note] = []
    for name in (name for name in named(table, _LIKELY_NUMBER) if name not in settled):
        sizes = table[name].astype(str).value_counts()
        if 2 < len(sizes) <= len(table.frame) / 10 and sizes.min() >= 0.8 * sizes.max():
            doubts.append(
                doubt(
                    Kind.DESIGN,
                    f"If {shown(name)} numbers {len(sizes):,} stacked imputations, name it in imputation=. Taken as "
                    "one sample, their copies make the tests reject.",
                )
            )
    return doubts
