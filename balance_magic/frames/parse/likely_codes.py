"""Values that look like codes for missing. They are asked about, and never recoded."""

from __future__ import annotations

import numpy as np

from ..._codes import code_key, plain_code
from ..._errors import counted, listing, shown
from ..._notes import Kind, Note, doubt
from ..._types import Floats, Ints
from .columns import Column
from .text import days

# Nines with the few numbers below them, and runs of sevens and of eights.
_HIGH = {
    *(float(10**digits - below) for digits in range(1, 10) for below in (1, 2, 3, 4) if digits > 1 or below < 4),
    *(float(digit * digits) for digit in "78" for digits in range(2, 10)),
    *(99.9, 99.99, 999.9, 999.99, 9999.9),
}
_LIKELY = np.array([*_HIGH, *(-code for code in _HIGH), -1.0])
# Where spreadsheets, databases and statistical packages start or end their calendars.
_LIKELY_DATES = days(
    np.array(
        ["0001-01-01", "1582-10-14", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01",
         "1960-01-01", "1970-01-01", "2099-12-31", "2999-12-31", "9999-01-01", "9999-09-09", "9999-12-31"],
        "datetime64[s]",
    )
)  # fmt: skip
_FEWEST_ZEROS = 5
_MANY_VALUES = 20


def is_likely_code(label: str) -> bool:
    return code_key(label) in set(_LIKELY.tolist())


def code_doubts(column: Column) -> list[Note]:
    codes: list[object]
    if column.kind == "date":
        found = _far_dates(column.observed)
        codes = [str(np.datetime64(int(day), "D")) for day in found]
    elif column.kind == "number":
        found = _far_numbers(column.observed, column.observed_counts)
        if _has_stray_zeros(column.observed, found):
            found = sorted([0.0, *found])
        codes = [plain_code(value) for value in found]
    else:
        return []
    if not found:
        return []
    rows = counted(int(np.isin(column.values, found).sum()), "row")
    return [
        doubt(
            Kind.VALUES,
            f"{shown(column.name)} holds {listing(codes)} in {rows}, far from its other values. If that means missing, "
            f"pass missing_codes={{{shown(column.name)}: {codes}}}.",
        )
    ]


def _far_numbers(values: Floats, subjects: Ints | None) -> list[float]:
    if not np.isin([values.min(), values.max()], _LIKELY).any():
        return []
    distinct, counts = np.unique(values, return_counts=True)
    if subjects is not None:
        counts = np.bincount(np.searchsorted(distinct, values), subjects).astype(np.intp)
    high = _run_of_codes(distinct, counts, 1)
    low = _run_of_codes(distinct[: len(distinct) - high][::-1], counts[: len(distinct) - high][::-1], -1)
    high = high or _run_of_codes(distinct[low:], counts[low:], 1)
    return [*distinct[:low], *distinct[len(distinct) - high :]]


def _far_dates(values: Floats) -> list[float]:
    ends = [day for day in (values.min(), values.max()) if day in _LIKELY_DATES]
    others = values[~np.isin(values, ends)] if ends else values[:0]
    if not len(others):
        return []
    return [day for day in ends if np.abs(others - day).min() > max(365, np.ptp(others) / 10)]


def _has_stray_zeros(values: Floats, codes: list[float]) -> bool:
    """As a body weight may have. Earnings and counts have true zeros, but their other values reach down to them."""
    n_zeros = len(values) - np.count_nonzero(values)
    if not _FEWEST_ZEROS <= n_zeros < len(values) / 3:
        return False
    others = values[:: 1 + len(values) // 20_000]
    others = others[(others != 0) & ~np.isin(others, codes)]
    if len(np.unique(others)) < _MANY_VALUES or others.min() < 0:
        return False
    least, low, lower_quartile, median, upper_quartile = np.quantile(others, [0, 0.01, 0.25, 0.5, 0.75])
    return bool(least > 0.15 * median and low > 0.4 * median and upper_quartile - lower_quartile < 0.6 * median)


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
