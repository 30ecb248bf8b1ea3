"""Values that stand for missing: those that the user names are read so, and likely ones are asked about."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._codes import code_key
from ..._errors import BalanceError, counted, listing, shown
from ..._notes import Kind, Note, doubt
from ..._types import Floats, Ints
from ...stats.counts import of_rows
from ..table import Table
from .columns import Column, factorize, read_column
from .labelled import is_partly_labelled

# Nines with the few numbers below them, and runs of sevens and of eights.
_HIGH = {
    *(float(10**digits - below) for digits in range(1, 10) for below in (1, 2, 3, 4) if digits > 1 or below < 4),
    *(float(digit * digits) for digit in "78" for digits in range(2, 10)),
    *(99.9, 99.99, 999.9, 999.99, 9999.9),
}
_LIKELY = np.array([*_HIGH, *(-code for code in _HIGH), -1.0])


def read_values(table: Table, name: Hashable, rows: Ints | None = None, as_factor: bool = False) -> Column:
    """A covariate or the treatment, with the table's codes as gaps."""
    series = table[name] if rows is None or len(rows) == len(table.frame) else table[name].iloc[rows]
    wanted = {code.value for code in table.codes if code.column in (None, str(name))}
    series, notes = _blanked(series, name, wanted, as_factor)
    column = read_column(series, name, as_factor)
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


def _blanked(
    series: pd.Series[Any], name: Hashable, wanted: set[float | str], as_factor: bool
) -> tuple[pd.Series[Any], list[Note]]:
    if not wanted or series.dtype.kind in "mM":
        return series, []
    codes, values, _ = factorize(series, name)
    if series.dtype.kind == "f":  # a code such as 99.9 differs in single precision
        numbers = np.array([code for code in wanted if isinstance(code, float)])
        is_code = np.isin(np.array(values, np.float32), numbers.astype(np.float32))
        is_code &= np.isin(values, numbers) | (np.array(values) % 1 != 0)
    else:
        is_code = np.array([code_key(value) in wanted for value in values], bool)
    hit = np.append(is_code, False)[codes]
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.remove_categories(series.cat.categories[is_code])
        if not as_factor and is_partly_labelled(values) and not any(isinstance(v, str) for v in series.cat.categories):
            series = series.astype(float)
    elif hit.any():
        series = (series if series.dtype.kind in "iuf" else series.astype(object)).mask(hit)
    if not hit.any():
        return series, []
    found = listing(_plain(values[i]) for i in np.unique(codes[hit]))
    return series, [Note(Kind.VALUES, f"Read {found} in {shown(name)} as missing: {counted(int(hit.sum()), 'row')}.")]


def is_likely_code(label: str) -> bool:
    return code_key(label) in set(_LIKELY.tolist())


def code_doubts(column: Column) -> list[Note]:
    if column.kind != "number":
        return []
    values = column.observed
    if not np.isin([values.min(), values.max()], _LIKELY).any():
        return []
    distinct, counts = np.unique(values, return_counts=True)
    high = _run_of_codes(distinct, counts, 1)
    low = _run_of_codes(distinct[: len(distinct) - high][::-1], counts[: len(distinct) - high][::-1], -1)
    high = high or _run_of_codes(distinct[low:], counts[low:], 1)
    found = [*range(low), *range(len(distinct) - high, len(distinct))]
    if not found:
        return []
    codes = [_plain(distinct[i]) for i in found]
    return [
        doubt(
            Kind.VALUES,
            f"{shown(column.name)} holds {listing(codes)} in {counted(int(counts[found].sum()), 'row')}, far from its "
            f"other values. If that means missing, pass missing_codes={{{shown(column.name)}: {codes}}}.",
        )
    ]


def _run_of_codes(distinct: Floats, counts: Ints, sign: int) -> int:
    """How many of the last `distinct` look like codes. They ascend, or with `sign` -1 descend."""
    run = int(np.argmin(np.append(np.isin(distinct, _LIKELY)[::-1], False)))
    distinct = np.clip(sign * distinct, -1e300, 1e300)
    for size in range(min(run, len(distinct) - 2), 0, -1):
        gap, span = distinct[-size] - distinct[-size - 1], distinct[-size - 1] - distinct[0]
        count = counts[-size:].sum()
        is_far = gap > span * (1 if count > 1 else 2) and gap >= 2
        is_heap = count >= 10 and gap >= max(3, 0.15 * span)
        is_the_only_negative = sign < 0 and distinct[-size] >= 7 and distinct[-size - 1] <= 0
        if distinct[-size] > 0 and (is_far or is_the_only_negative or (is_heap and distinct[-size] >= 7)):
            return size
    return 0


def _plain(value: object) -> object:
    key = code_key(value)
    if isinstance(key, str):
        return key
    return int(key) if key.is_integer() else round(key, 4)
