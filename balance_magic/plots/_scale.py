"""A covariate as an axis: its values, its levels, or about equally full ranges of its values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._formats import format_value
from .._types import Floats, Ints
from ..frames.parse.columns import Column
from ..report.rows import natural_order
from ..stats.counts import of_rows, subjects_in

MOST_LEVELS = 14


@dataclass(frozen=True, eq=False)
class Scale:
    """`cells` has each subject's cell. Ranges have `edges`, one more than they are; levels have none."""

    cells: Ints
    names: list[str]
    edges: Floats | None = None


def scale_of(column: Column, most: int, rows: Ints | slice = slice(None)) -> Scale:
    """At most `most` cells, and one more for missing values."""
    values = column.values[rows]
    seen = ~np.isnan(values)
    distinct, codes = np.unique(values[seen], return_inverse=True)
    counts = np.bincount(codes, of_rows(of_rows(column.counts, rows), seen))
    edges = None
    if column.is_factor:
        n_named = most if len(distinct) <= most else most - 1
        common = {int(distinct[i]) for i in np.argsort(-counts, kind="stable")[:n_named]}
        kept = [code for code in natural_order(column) if code in common]
        place = np.full(len(column.levels), len(kept))
        place[kept] = np.arange(len(kept))
        codes = place[values[seen].astype(np.intp)]
        names = [column.levels[code] for code in kept]
        if len(kept) < len(distinct):
            names.append("other levels")
    elif len(distinct) <= most:
        names = [value_text(column, value) for value in distinct]
    else:
        middles = (np.cumsum(counts) - counts / 2) / counts.sum()
        _, first, cell = np.unique((middles * most).astype(np.intp), return_index=True, return_inverse=True)
        codes, edges = cell[codes], np.r_[distinct[first], distinct[-1]]
        lasts = distinct[np.r_[first[1:] - 1, -1]]
        ranges = zip(distinct[first], lasts, strict=True)
        names = [" to ".join(dict.fromkeys(value_text(column, end) for end in ends)) for ends in ranges]
    cells = np.full(len(values), len(names))
    cells[seen] = codes
    return Scale(cells, names if seen.all() else [*names, "missing"], edges)


def is_discrete(column: Column) -> bool:
    return column.is_factor or column.is_flag


def level_codes(column: Column) -> tuple[Ints, list[str]]:
    order = natural_order(column) if column.is_factor else [0, 1]
    names = [column.levels[code] for code in order] if column.is_factor else ["0", "1"]
    place_of_code = np.argsort([*order, len(order)])
    codes = place_of_code[np.nan_to_num(column.values, nan=len(names)).astype(np.intp)]
    return codes, [*names, "missing"] if column.has_gaps else names


def plottable(column: Column) -> tuple[Floats, str]:
    """The values in units that matplotlib can draw and a reader can read, and those units."""
    if column.kind == "date":
        return 1970 + column.values / 365.2425, " (year)"
    exponent = int(np.log10(np.abs(column.observed).max() or 1))
    if abs(exponent) > 9:
        return column.values / 10.0**exponent, f" (× 1e{exponent})"
    return column.values, " (days)" if column.kind == "duration" else ""


def commonest(sizes: Floats | Ints) -> tuple[Ints, str]:
    """The codes of the levels to draw, in order, and the words for an axis if that leaves some out."""
    present = np.count_nonzero(sizes)
    kept = np.sort(np.argsort(-sizes, kind="stable")[: min(MOST_LEVELS, present)])
    return kept, f"; {len(kept)} commonest levels" if len(kept) < present else ""


def missing_text(column: Column) -> str:
    return f"; {subjects_in(column.missing, column.counts):,} missing" if column.has_gaps else ""


def value_text(column: Column, value: float) -> str:
    if np.isnan(value):
        return "missing"
    if column.is_factor:
        return column.levels[int(value)]
    is_count = column.kind != "date" and value == round(value) and abs(value) < 1e7
    return f"{value:,.0f}" if is_count else format_value(value, column.kind)
