"""Who is treated."""

from __future__ import annotations

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._errors import BalanceError, counted, listing, shown
from .._notes import Kind, Note
from .._types import Bools
from .parse.columns import Column, level_key
from .parse.missing_codes import is_likely_code, read_values
from .table import Table

_TREATED = set("1 t yes y treated treatment treat exposed case cases intervention active".split())  # noqa: SIM905
_CONTROL = set("0 f no n c control controls ctrl untreated unexposed placebo comparison".split())  # noqa: SIM905
_NEGATION = re.compile(r"(non|not|no|un)[-_ ]?(.+)")


@dataclass(frozen=True, eq=False)
class Groups:
    """Per row of the frame. `labels` are those of the (treated, control) group."""

    known: Bools
    treated: Bools
    labels: tuple[str, str]
    notes: tuple[Note, ...]

    def is_control(self, label: str) -> bool:
        return _group_key(label) == _group_key(self.labels[1])


def read_groups(table: Table, name: Hashable, treated: Hashable, before: Table | None = None) -> Groups:
    column = _read_labels(table, name)
    labels = column.levels
    if len(labels) > 2:
        codes = [label for label in labels if is_likely_code(label)]
        hint = f" If {listing(codes)} means missing, pass missing_codes=." if len(labels) - len(codes) == 2 else ""
        raise BalanceError(
            f"The treatment {shown(name)} has {len(labels):,} groups: {listing(labels)}. The tests compare "
            f"two; keep the rows of two groups, or recode the column.{hint}"
        )
    if len(labels) < 2:
        found = f"only one group, {shown(labels[0])}" if labels else "no values"
        raise BalanceError(f"The treatment {shown(name)} has {found}. Pass both treated subjects and controls.")

    notes = list(column.notes)
    keys = [_group_key(label) for label in labels]
    if treated is not None:
        if _group_key(treated) not in keys:
            raise BalanceError(
                f"treated={shown(treated)} is not a label of {shown(name)}. Use one of {listing(labels)}."
            )
        code: int | None = keys.index(_group_key(treated))
    else:
        code = _conventional(keys)
    if code is None:
        # A label such as "control" decides; failing that, the treated are the fewer in the cohort.
        in_cohort = _treated_in_cohort(table, column, before)
        code = max(
            (0, 1),
            key=lambda i: (
                keys[i] in _TREATED - {"1"} or keys[1 - i] in _CONTROL - {"f"},
                keys[i] == in_cohort,
                -np.count_nonzero(column.values == i),
                keys[i],
            ),
        )
        notes.append(
            Note(
                Kind.DESIGN,
                f"Took {shown(labels[code])} in {shown(name)} as treated and {shown(labels[1 - code])} as control. "
                "To change that, pass treated=.",
            )
        )
    unknown = column.missing
    if unknown.any():
        blank = int(table.frame[unknown].astype(object).map(_is_blank).all(axis=1).sum())
        if blank:
            notes.append(Note(Kind.DROPPED_ROWS, f"Dropped {counted(blank, 'blank row')}."))
        if unknown.sum() > blank:
            notes.append(
                Note(
                    Kind.DROPPED_ROWS,
                    f"Dropped {counted(int(unknown.sum()) - blank, 'row')} without a treatment in {shown(name)}.",
                )
            )
    return Groups(~unknown, column.values == code, (labels[code], labels[1 - code]), tuple(notes))


def _treated_in_cohort(table: Table, column: Column, before: Table | None) -> str | None:
    """A 1:1 match hides which group was the smaller. `match` leaves a record, and numbers its sets by the treated."""
    record = table.frame.attrs.get("treated")
    if isinstance(record, dict) and column.label in record:
        return _group_key(record[column.label])
    if "pair" in table and table["pair"].dtype.kind in "iu":
        groups = [table["pair"][column.values == code] for code in (0, 1)]
        in_order = [sets.is_monotonic_increasing and sets.is_unique for sets in groups]
        if sum(in_order) == 1:
            return _group_key(column.levels[in_order.index(True)])
    if before is not None and column.name in before:
        with suppress(BalanceError):  # reading the cohort will say what is wrong
            return _group_key(read_groups(before, column.name, None).labels[0])
    return None


def two_valued_columns(table: Table) -> list[Hashable]:
    """The columns that could be a treatment, likely names first."""
    found = []
    for name in table.names:
        try:
            if table[name].nunique() <= 30 and len(_read_labels(table, name).levels) == 2:
                found.append(name)
        except (TypeError, NotImplementedError, BalanceError):
            continue  # collections are no treatment
    return sorted(found, key=lambda name: not re.search("treat|expos|group|^arm$|^trt|^tx", str(name), re.I))


def _read_labels(table: Table, name: Hashable) -> Column:
    column = read_values(table, name, as_factor=True)
    keys = [_group_key(label) for label in column.levels]
    if len(set(keys)) == len(keys):
        return column
    distinct = list(dict.fromkeys(keys))
    codes = np.array([*map(distinct.index, keys), np.nan])[np.nan_to_num(column.values, nan=-1).astype(int)]
    note = Note(Kind.VALUES, f"Merged labels of {shown(name)} that spell the same value.")
    return Column(
        name,
        codes,
        "factor",
        tuple(column.levels[keys.index(key)] for key in distinct),
        (*column.notes, note),
    )


def _group_key(label: object) -> str:
    key = re.sub(r"^(\d+)[.,]0+$", r"\1", level_key(label))
    return {"true": "1", "false": "0"}.get(key, key)


def _conventional(keys: list[str]) -> int | None:
    for code in (0, 1):
        this, other = keys[code], keys[1 - code]
        negated = _NEGATION.fullmatch(other)
        if (this in _TREATED and other in _CONTROL) or (negated and negated[2] == this):
            return code
    return None


def _is_blank(value: object) -> bool:
    return str(value).strip() in ("", "nan", "None", "<NA>", "NaT")
