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
from .._types import Bools, Ints
from ..stats.counts import subjects_in
from .design.tools import named
from .parse.columns import read_column
from .parse.missing_codes import without_own_codes
from .roles import Roles
from .sample import Sample
from .table import Table

# As mice, SAS, SPSS and Stata write them.
_NUMBER = r"X?\.imp|_imputation_|imputation_|_mi_m"
_LIKELY_NUMBER = r"[._]?(mi[._]?)?imp(utation|uted|ute)?[._ ]?(no|nr|num|number|id|set)?|mi|_mj"
_BOOKKEEPING = r"X?\.id|_mi_id|_mi_miss"
_ORIGINAL = re.compile(r"0|original( data)?", re.I)


class _HasSample(Protocol):
    @property
    def sample(self) -> Sample: ...


_Read = TypeVar("_Read", bound=_HasSample)


@dataclass(frozen=True, eq=False)
class Stack:
    """The positions of each imputation's rows under its label, and the columns that only describe the stack."""

    rows: dict[str, Ints]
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
    by_tools = (each for each in named(table, f"(?i){_NUMBER}") if each not in covariates)
    if not is_named and (name := next(by_tools, None)) is None:
        return None
    column = read_column(without_own_codes(table, name)[0], name, as_factor=True)
    if column.has_gaps or len(column.levels) > subjects_in(~column.missing, table.counts) / 4:
        if not is_named:
            return None
        fault = "has gaps" if column.has_gaps else f"has {len(column.levels):,} values"
        raise BalanceError(
            f"imputation= must name a column that numbers copies of the sample, but {shown(name)} {fault}."
        )
    rows = column.rows_by_level()
    notes = []
    original = next(filter(_ORIGINAL.fullmatch, rows), None)
    if original is not None and len(rows) > 1:
        is_original = column.values == column.levels.index(original)
        if _is_unimputed(table, name, is_original):
            del rows[original]
            notes.append(Note(Kind.DROPPED_ROWS, f"Left out the unimputed copy, {shown(original)} in {shown(name)}."))
            if len(complete := _stored_once(table, is_original)):
                rows = {label: np.union1d(own, complete) for label, own in rows.items()}
    if len(rows) > MAX_IMPUTATIONS:
        raise BalanceError(
            f"{shown(name)} numbers {len(rows):,} imputations; the limit is {MAX_IMPUTATIONS:,}. Keep the rows of "
            "fewer: a few dozen are enough to judge balance."
        )
    text = f"Took {shown(name)} as numbering {counted(len(rows), 'imputation')}, and handled each alone."
    notes.insert(0, Note(Kind.DESIGN, text))
    set_aside = (name, *(each for each in named(table, _BOOKKEEPING) if each not in covariates))
    return Stack(rows, set_aside, tuple(notes))


def _is_unimputed(table: Table, name: Hashable, is_original: Bools) -> bool:
    """Numbered from 0 by hand, the first copy is imputed like the rest."""
    if re.fullmatch(_NUMBER, str(name), re.I):
        return True
    gaps = table.frame.isna().to_numpy()
    return bool((gaps[is_original].any(axis=0) & ~gaps[~is_original].any(axis=0)).any())


def _stored_once(table: Table, is_original: Bools) -> Ints:
    """Stata's mlong style stores each complete subject once, in the original."""
    if "_mi_miss" not in table or "_mi_id" not in table:
        return np.empty(0, np.intp)
    ids = table["_mi_id"]
    is_complete = (table["_mi_miss"] == 0) & ~ids.isin(ids[~is_original])
    return np.flatnonzero(is_original & is_complete.to_numpy())


def stack_doubts(table: Table, settled: Sequence[Hashable]) -> list[Note]:
    """For each column whose name and evenly used values suggest, but do not prove, that it numbers imputations."""
    doubts: list[Note] = []
    for name in (name for name in named(table, f"(?i){_LIKELY_NUMBER}|{_NUMBER}") if name not in settled):
        sizes = table[name].dropna().astype(str).value_counts()
        if 2 < len(sizes) <= len(table.frame) / 10 and sizes.min() >= 0.8 * sizes.max():
            doubts.append(
                doubt(
                    Kind.DESIGN,
                    f"{shown(name)} may number {len(sizes):,} stacked imputations. Taken as one sample, their copies "
                    "make the tests reject. If it does, name it in imputation=.",
                )
            )
    return doubts
