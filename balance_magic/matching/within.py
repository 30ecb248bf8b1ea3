"""`within=`: limits on how far the members of a set may differ, in a column's own units."""

from __future__ import annotations

import datetime as dt
import numbers
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BalanceError, shown
from ..frames.parse.columns import Column
from ..frames.table import Table
from .closest.pool import Limit, rounding_of


def checked_within(table: Table, within: object) -> dict[Hashable, Any]:
    if within is None:
        return {}
    if not isinstance(within, Mapping):
        raise BalanceError(f"within must be a dict of columns and limits, such as {{'age': 5}}; got {shown(within)}.")
    return {table.resolve(name, "within"): limit for name, limit in within.items()}


def limit_on(column: Column, given: object) -> Limit:
    """Gaps become 0; strata must keep them apart from the values."""
    name = shown(column.name)
    if column.is_factor:
        raise BalanceError(
            f"within= needs numbers or dates, but {name} holds labels. Convert it, or name it in exact=."
        )
    if len(column.observed) == 0:
        raise BalanceError(f"Column {name} is empty. Take it out of within=.")
    width = _width(given, is_timed=column.kind != "number")
    if not 0 <= width < np.inf:
        wanted = "a number of 0 or more" if column.kind == "number" else "a number of days, or a span such as '30D'"
        raise BalanceError(
            f"Column {name} holds a {column.kind}, so its limit in within= must be {wanted}; got {shown(given)}."
        )
    # So that 0.3 and 0.1 lie within 0.2.
    return Limit(np.nan_to_num(column.values), width + rounding_of(column.observed, width))


def _width(given: object, is_timed: bool) -> float:
    """In days for dates and durations. NaN if `given` is no limit."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool | np.timedelta64):
        return float(given)
    # Text without a unit would be read as nanoseconds.
    is_span = isinstance(given, dt.timedelta | np.timedelta64 | pd.DateOffset)
    if is_timed and (is_span or (isinstance(given, str) and any(map(str.isalpha, given)))):
        with suppress(ValueError):
            span: Any = given
            return float(pd.Timedelta(span) / pd.Timedelta(days=1))
    return np.nan
