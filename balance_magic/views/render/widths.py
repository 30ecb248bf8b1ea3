"""The widths of a grid's columns on paper, where nothing scrolls."""

from __future__ import annotations

import math

import numpy as np

from ..._types import Ints
from ..document import Grid, Marked

_LINE = 104  # digits of a table's type that fit across a page
_PADDING = 2
_LEAST_FOR_WORDS = 18
_WIDTHS = {**dict.fromkeys("%∞", 2), **dict.fromkeys("−+±<>=", 1.6), **dict.fromkeys(".,() ", 0.7)}


def fitted(grid: Grid) -> tuple[list[float], float]:
    """The columns' shares of the line, and the factor by which the type must shrink for every number to fit.

    One column holds words. The others wrap at spaces if that makes the table shorter, but never within a number.
    """
    rows = [row for row in (grid.header, grid.subheader, *grid.rows) if row]
    texts = [[f"{cell}†" if isinstance(cell, Marked) else cell for cell in row] for row in rows]
    lengths = np.array([[_width(cell) for cell in row] for row in texts])
    unbroken = np.array([[max(map(_width, cell.split()), default=0) for cell in row] for row in texts])
    unbroken[0] = np.minimum(unbroken[0], _LEAST_FOR_WORDS)  # a design's long name may break
    unbroken[0] = np.maximum(unbroken[0] + 1, np.minimum(lengths[0], 10))  # a header is bold, and wraps if it is long
    text_column = len(grid.header) - 1 if grid.prose else 0
    wanted, least = max(1, lengths[:, text_column].max()), unbroken.max(axis=0)
    lengths[0] = 0

    def widths_under(cap: int) -> Ints:
        widths: Ints = np.maximum(least, np.minimum(lengths.max(axis=0), cap))
        room = _LINE - _PADDING * len(widths) - widths.sum() + widths[text_column]
        widths[text_column] = min(wanted, max(room, _LEAST_FOR_WORDS))
        return widths

    def cost(widths: Ints) -> tuple[int, int]:
        overflow = max(0, int((widths + _PADDING).sum()) - _LINE)
        return overflow, int(np.ceil(lengths / widths).max(axis=1).sum())

    best = min(map(widths_under, range(_LINE // 3, 0, -1)), key=cost) + _PADDING
    return [float(share) for share in best / best.sum()], min(1.0, _LINE / float(best.sum()))


def _width(text: str) -> int:
    """In digits."""
    return math.ceil(sum(_WIDTHS.get(char, 1) for char in text))
