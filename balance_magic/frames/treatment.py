"""Who is treated, in which arm, or with what dose."""

from __future__ import annotations

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._codes import code_key
from .._errors import BalanceError, counted, listing, shown
from .._limits import MAX_ARMS
from .._notes import Kind, Note, doubt
from .._types import Bools, Floats, Ints
from ..stats.counts import group_sizes, subjects_in, values_at_ranks
from .counts import described_rows
from .design.sets import scaled_by_group
from .parse.columns import Column, level_key
from .parse.likely_codes import code_doubts
from .parse.missing_codes import read_values
from .selection import is_named_like_id
from .strays import stray_reason
from .table import Table

_TREATED = set("1 t yes y treated treatment treat exposed case cases intervention active".split())  # noqa: SIM905
_CONTROL = set("0 f no n c control controls ctrl untreated unexposed placebo comparison".split())  # noqa: SIM905
_NEGATION = re.compile(r"(non|not|no|un)[-_ ]?(.+)")
_LIKELY_NAME = re.compile("treat|expos|group|^arm$|^trt|^tx|^dose", re.I)
_FEWEST = 2
_MOST_CODES = 10  # a number with more values is a dose


@dataclass(frozen=True, eq=False)
class Groups:
    """Per row of the frame. `labels` are those of the (treated, control) group.

    With three or more `arms`, one of them counts as treated, and with a `dose` the higher doses do. That serves the
    reading of the other columns, and is no contrast. `guess` is the note on who is treated, if no label says it.
    """

    known: Bools
    treated: Bools
    labels: tuple[str, str]
    notes: tuple[Note, ...]
    arms: Column | None = None
    dose: Column | None = None
    guess: Note | None = None

    def scaled(self, weights: Floats, rows: Ints) -> Floats:
        """The `weights` of these rows, free of each group's own scale. The halves of a dose share one scale."""
        return scaled_by_group(weights, self.treated[rows] if self.dose is None else np.ones(len(rows), bool))

    def is_control(self, label: str) -> bool:
        return _group_key(label) == _group_key(self.labels[1])


def read_groups(table: Table, name: Hashable, treated: Hashable) -> Groups:
    """For work that needs exactly two groups."""
    column = _read_column(table, name, "auto")
    if column.is_factor and len(column.levels) <= 2:
        return _two_groups(table, column, treated, before=None)
    found = f"{len(column.levels):,} groups: {listing(column.levels)}" if column.is_factor else "the values of a dose"
    stray = stray_reason(column) if 2 < len(column.levels) <= MAX_ARMS else ""
    raise BalanceError(
        f"The treatment {shown(name)} has {found}. A match and a propensity score need two groups. For three or more "
        f"arms, or a dose, use bm.weight; or keep the rows of two groups. {stray}".strip()
    )


def read_treatment(table: Table, name: Hashable, treated: Hashable, kind: str, before: Table | None = None) -> Groups:
    """Two groups, several arms or a dose. `kind` is the user's `treatment_kind`."""
    column = _read_column(table, name, kind)
    if not column.is_factor:
        return _dose(table, column, treated, kind)
    if len(column.levels) <= 2:
        return _two_groups(table, column, treated, before)
    found = f"The treatment {shown(name)} has {len(column.levels):,} groups: {listing(column.levels)}."
    is_numeric = all(isinstance(code_key(label), float) for label in column.levels)
    as_dose = " If they are doses, pass treatment_kind='dose'." if is_numeric else ""
    if len(column.levels) > MAX_ARMS:
        raise BalanceError(f"{found} The limit is {MAX_ARMS} arms; merge some, or keep the rows of fewer.{as_dose}")
    if kind == "auto" and (stray := stray_reason(column)):
        raise BalanceError(f"{found} {stray} If they are all arms, pass treatment_kind='groups'.{as_dose}")
    is_readable = column.level_sizes() >= _FEWEST
    code = int(is_readable.argmax()) if treated is None else label_code(column, treated)
    if not is_readable[code] or is_readable.sum() < 2:
        raise BalanceError(f"{found} Too few subjects: the arms that are compared need at least {_FEWEST} each.")
    notes = (*column.notes, *_unknown_notes(table, column))
    if kind == "auto" and is_numeric:
        notes += (Note(Kind.DESIGN, f"Took the {len(column.levels)} values of {shown(name)} as arms.{as_dose}"),)
    return Groups(~column.missing, column.values == code, (column.levels[code], "the others"), notes, arms=column)


def label_code(column: Column, treated: Hashable) -> int:
    keys = [_group_key(label) for label in column.levels]
    if _group_key(treated) not in keys:
        raise BalanceError(
            f"treated={shown(treated)} is not a label of {shown(column.name)}. Use one of {listing(column.levels)}."
        )
    return keys.index(_group_key(treated))


def _read_column(table: Table, name: Hashable, kind: str) -> Column:
    """A factor, or a number if it is a dose."""
    if kind == "dose":
        column = read_values(table, name)
        if column.is_factor and all(isinstance(code_key(label), float) for label in column.levels):
            numbers = np.array([*map(float, column.levels), np.nan])
            doses = numbers[np.nan_to_num(column.values, nan=-1).astype(np.intp)]
            column = Column(name, doses, notes=column.notes, counts=column.counts)
        if column.is_factor:
            raise BalanceError(
                f"A dose must be a number, but {shown(name)} holds labels: {listing(column.levels)}. Convert them, or "
                "leave out treatment_kind='dose'."
            )
        return column
    # Reading a long column of measurements as labels would be slow, so numbers are tried as a dose first.
    is_measured = table.is_numeric(name) and table[name].nunique() > _MOST_CODES
    labels = None if is_measured else _read_labels(table, name)
    if kind == "auto" and (labels is None or len(labels.levels) > _MOST_CODES):
        column = read_values(table, name)
        if column.kind in ("number", "duration") and len(pd.unique(column.observed)) > _MOST_CODES:
            return column
    return labels or _read_labels(table, name)


def _dose(table: Table, column: Column, treated: Hashable, kind: str) -> Groups:
    name, doses = shown(column.name), column.observed
    if treated is not None:
        raise BalanceError(
            f"The treatment {name} is a dose, so no label of it is treated. Leave out treated=, or pass "
            "treatment_kind='groups'."
        )
    if len(doses) == 0 or doses.min() == doses.max():
        raise BalanceError(f"The dose {name} does not vary. Pass subjects with different doses.")
    n = subjects_in(~column.missing, column.counts)
    (middle,) = values_at_ranks(doses, column.observed_counts, np.array([n // 2]))
    above, from_middle = column.values > middle, column.values >= middle
    # Those tied at the median go to the side that leaves the halves more even.
    higher = min((from_middle, above), key=lambda half: abs(2 * subjects_in(half, column.counts) - n))
    if min(group_sizes(higher[~column.missing], column.observed_counts)) < _FEWEST:
        raise BalanceError(f"Too few subjects: all but one have the same dose in {name}. Pass more rows.")
    notes = (*column.notes, *code_doubts(column), *_unknown_notes(table, column))
    if kind == "auto" and (n_values := len(pd.unique(doses))) <= MAX_ARMS:
        notes += (_few_doses_note(column, n_values),)
    return Groups(~column.missing, higher, ("higher", "lower"), notes, dose=replace(column, notes=()))


def _few_doses_note(column: Column, n_values: int) -> Note:
    """A doubt, if they are numbered as arms are."""
    taken = f"Took the {n_values} values of {shown(column.name)} as doses"
    if column.kind == "number" and column.is_whole and np.ptp(column.observed) < MAX_ARMS:
        return doubt(
            Kind.DESIGN,
            f"{taken}, but they look like codes of arms. Checked as a dose, arms that differ in no order can pass. "
            "Pass treatment_kind='groups' if they are arms, or treatment_kind='dose' if they are doses.",
        )
    return Note(Kind.DESIGN, f"{taken}. If they are arms, pass treatment_kind='groups'.")


def _two_groups(table: Table, column: Column, treated: Hashable, before: Table | None) -> Groups:
    name, labels = column.name, column.levels
    if len(labels) < 2:
        found = f"only one group, {shown(labels[0])}" if labels else "no values"
        raise BalanceError(f"The treatment {shown(name)} has {found}. Pass both treated subjects and controls.")

    notes = list(column.notes)
    keys = [_group_key(label) for label in labels]
    code = _conventional(keys) if treated is None else label_code(column, treated)
    guess = None
    if code is None:
        # A label such as "control" decides; failing that, the treated are the fewer in the cohort.
        in_cohort = _treated_in_cohort(table, column, before)
        by_label = [keys[i] in _TREATED - {"1"} or keys[1 - i] in _CONTROL - {"f"} for i in (0, 1)]
        code = max(
            (0, 1),
            key=lambda i: (
                by_label[i],
                keys[i] == in_cohort,
                -subjects_in(column.values == i, table.counts),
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
        guess = notes[-1] if by_label[0] == by_label[1] else None
    notes += _unknown_notes(table, column)
    return Groups(~column.missing, column.values == code, (labels[code], labels[1 - code]), tuple(notes), guess=guess)


def _unknown_notes(table: Table, column: Column) -> list[Note]:
    notes, name, unknown = [], column.name, column.missing
    if unknown.any():
        blank = int(table.frame[unknown].astype(object).map(_is_blank).all(axis=1).sum())
        rows = counted(int(unknown.sum()) - blank, "row") if blank else described_rows(unknown, table.counts)
        if blank:
            notes.append(Note(Kind.DROPPED_ROWS, f"Dropped {counted(blank, 'blank row')}."))
        if unknown.sum() > blank:
            notes.append(Note(Kind.DROPPED_ROWS, f"Dropped {rows} without a treatment in {shown(name)}."))
    return notes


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


def possible_treatments(table: Table) -> dict[Hashable, int]:
    """The columns that could be a treatment, each with its number of groups, which is 0 for a dose.

    Likely names come first, and then two groups, arms and doses in turn.
    """
    found: dict[Hashable, int] = {}
    for name in table.names:
        try:
            n_values = table[name].nunique()
            if n_values > _MOST_CODES and table.is_numeric(name):
                if not is_named_like_id(name):
                    found[name] = 0
            elif n_values <= 30 and 2 <= (n_groups := len(_read_labels(table, name).levels)) <= MAX_ARMS:
                found[name] = n_groups
        except (TypeError, NotImplementedError, BalanceError):
            continue  # collections are no treatment

    def place(name: Hashable) -> tuple[bool, bool, bool]:
        return not _LIKELY_NAME.search(str(name)), found[name] == 0, found[name] > 2

    return {name: found[name] for name in sorted(found, key=place)}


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
        counts=column.counts,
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
