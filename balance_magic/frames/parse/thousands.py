"""Points that group thousands, in a file with decimal commas. pandas reads its 1.250 as 1.25, and its 980 as 980."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from ..._errors import BalanceError, shown
from ..._notes import Kind, Note, doubt
from ..table import Table
from .missing_codes import read_values
from .text import shows_decimal_comma

_MOST_ROWS = 1000


def thousands_doubts(table: Table, names: Iterable[Hashable]) -> list[Note]:
    """For each of these columns whose decimals may be thousands, if another column shows a decimal comma."""
    with_commas = [name for name in table.names if _has_decimal_commas(table, name)]
    if not with_commas:
        return []
    doubts = []
    for name in (name for name in names if name not in with_commas):
        if (value := _ambiguous_value(table, name)) is not None:
            text = (
                f"{shown(name)} was read with a decimal point, but {shown(with_commas[0])} has decimal commas, so its "
                f"{value:g} may be {value * 1000:.0f}, written as {value:.3f}. If so, read the file again with "
                "decimal=',' and thousands='.'."
            )
            doubts.append(doubt(Kind.VALUES, text))
    return doubts


def _has_decimal_commas(table: Table, name: Hashable) -> bool:
    series = table[name]
    if series.dtype.kind in "biufmM":
        return False
    cells = series.iloc[:: 1 + len(series) // _MOST_ROWS].tolist()
    return shows_decimal_comma({cell.strip() for cell in cells if isinstance(cell, str)})


def _ambiguous_value(table: Table, name: Hashable) -> float | None:
    """An example, if every value could have been written with at most one point, and three digits after it."""
    try:
        column = read_values(table, name)
    except BalanceError:
        return None
    if column.kind != "number" or column.is_whole:
        return None
    values = column.observed
    marked = values[values != np.round(values)]
    if np.abs(values).max() >= 1000 or np.abs(marked).min() < 1:
        return None
    # To single precision, in which a frame may hold them.
    return float(marked[0]) if np.allclose(marked, np.round(marked, 3), rtol=1e-7, atol=0) else None
