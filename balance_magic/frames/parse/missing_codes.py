"""Values that the user says stand for missing. They are sought as cells are written, and again as they are read."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._codes import Code, code_key, plain_code
from ..._errors import BalanceError, counted, listing, shown
from ..._notes import Kind, Note
from ..._types import Bools, Floats, Ints
from ...stats.counts import of_rows
from ..table import Table
from .columns import Column, factorize, read_column
from .labelled import is_partly_labelled
from .text import days, parse_text

_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+,(\d{1,2}|\d{4,})\s*")  # three digits after it may be thousands
_YEAR_FIRST = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)")


def read_values(table: Table, name: Hashable, rows: Ints | None = None, as_factor: bool = False) -> Column:
    """A covariate or the treatment, with the table's codes as gaps."""
    series = table[name] if rows is None or len(rows) == len(table.frame) else table[name].iloc[rows]
    wanted = {code.value for code in table.codes if code.column in (None, str(name))}
    series, notes = _blanked(series, name, wanted, as_factor)
    column = read_column(series, name, as_factor)
    if wanted and not column.is_factor and series.dtype.kind not in "biufmM":
        is_code, found = _coded(column.values, column.kind, wanted)
        column = replace(column, values=np.where(is_code, np.nan, column.values))
        notes += _read_as_missing(found, name, is_code)
    counts = table.counts if rows is None else of_rows(table.counts, rows)
    return replace(column, notes=(*column.notes, *notes), counts=counts)


def without_own_codes(table: Table, name: Hashable) -> tuple[pd.Series[Any], list[Note]]:
    """Weights, sets or ids, in which only the codes that name the column are gaps; and a note on those."""
    return _blanked(table[name], name, {code.value for code in table.codes if code.column == str(name)}, True)


def check_codes(table: Table) -> None:
    for code in table.codes:
        names = table.names if code.column is None else [table.resolve(code.column, "missing_codes")]
        if isinstance(code.value, str) and "," in code.value:
            cells = (table[name].astype(str) for name in names if table[name].dtype.kind not in "biufmM")
            if not any(text.str.contains(code.value, regex=False).any() for text in cells):
                raise BalanceError(
                    f"The missing code {shown(code.value)} is in no column. Give codes one by one: in the magic, with "
                    "spaces between them and no commas."
                )


def unmatched_code_notes(table: Table, before: Table | None) -> list[Note]:
    """For the codes that name a column, but are not in it. A match may have left them all in the cohort `before`."""
    tables = [table] if before is None else [table, before]
    absent: dict[str, list[object]] = {}
    for code in table.codes:
        if code.column is not None and not any(_occurs(code, each) for each in tables if code.column in each):
            absent.setdefault(code.column, []).append(plain_code(code.value))
    return [
        Note(Kind.VALUES, f"{shown(name)} holds no {listing(codes)}, so that missing code matched nothing.")
        for name, codes in absent.items()
    ]


def _occurs(code: Code, table: Table) -> bool:
    try:
        if without_own_codes(table.with_codes([code]), code.column)[1]:
            return True
        column = read_values(table.with_codes(each for each in table.codes if each != code), code.column)
    except BalanceError:  # whatever reads this column will say why, so there is no more to say here
        return True
    return not column.is_factor and bool(_coded(column.values, column.kind, {code.value})[1])


def _blanked(
    series: pd.Series[Any], name: Hashable, wanted: set[float | str], as_factor: bool
) -> tuple[pd.Series[Any], list[Note]]:
    if not wanted:
        return series, []
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        # A code is a date on the local clock.
        local = series.dt.tz_localize(None) if isinstance(series.dtype, pd.DatetimeTZDtype) else series
        times = read_column(local, name)
        hit, found = _coded(times.values, times.kind, wanted)
        return series.mask(hit), _read_as_missing(found, name, hit)
    codes, values, _ = factorize(series, name)
    if series.dtype.kind == "f":  # a code such as 99.9 differs in single precision
        numbers = np.array([code for code in wanted if isinstance(code, float)])
        is_code = np.isin(np.array(values, np.float32), numbers.astype(np.float32))
        is_code &= np.isin(values, numbers) | (np.array(values) % 1 != 0)
    else:
        is_code = np.array([not wanted.isdisjoint(_keys(value)) for value in values], bool)
    hit = np.append(is_code, False)[codes]
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.remove_categories(series.cat.categories[is_code])
        if not as_factor and is_partly_labelled(values) and not any(isinstance(v, str) for v in series.cat.categories):
            series = series.astype(float)
    elif hit.any():
        series = (series if series.dtype.kind in "iuf" else series.astype(object)).mask(hit)
    return series, _read_as_missing([plain_code(values[i]) for i in np.unique(codes[hit])], name, hit)


def _keys(cell: object) -> list[float | str]:
    """The codes that stand for this cell."""
    if isinstance(cell, str) and _DECIMAL_COMMA.fullmatch(cell):
        return [code_key(cell), code_key(cell.replace(",", "."))]
    return [code_key(cell)]


def _coded(values: Floats, kind: str, wanted: set[float | str]) -> tuple[Bools, list[object]]:
    """Which `values` of a parsed column of this `kind` are codes, and the codes that occur."""
    is_code, found = np.zeros(len(values), bool), []
    for code in sorted(wanted, key=str):
        if (value := _as_value(code, kind)) is None:
            continue
        is_whole_day = kind == "date" and value.is_integer()
        if (matches := (np.floor(values) if is_whole_day else values) == value).any():
            is_code |= matches
            found.append(plain_code(code))
    return is_code, found


def _as_value(code: float | str, kind: str) -> float | None:
    """What a cell that holds `code` is read as, in a column of this `kind`. Among dates, 999 is no day of 1972."""
    text = str(plain_code(code))
    try:
        if kind == "date" and (parts := _YEAR_FIRST.fullmatch(text)):
            return float(days(np.datetime64("-".join(parts.groups()))))  # pandas may not reach the year 9999
        if isinstance(code, float):
            return None if kind == "date" else code
        parsed = parse_text([text], "") if text else None
    except ValueError:
        return None
    return float(parsed.values[0]) if parsed is not None and parsed.kind == kind else None


def _read_as_missing(found: Sequence[object], name: Hashable, is_code: Bools) -> list[Note]:
    if not found:
        return []
    rows = counted(int(is_code.sum()), "row")
    return [Note(Kind.VALUES, f"Read {listing(found)} in {shown(name)} as missing: {rows}.")]
