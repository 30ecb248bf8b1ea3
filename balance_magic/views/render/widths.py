"""The widths of a grid's columns on paper, where nothing scrolls."""

from __future__ import annotations

import numpy as np

from ..._types import Ints
from ..document import Grid

_LINE = 104  # digits of a table's type that fit across a page
_PADDING = 2
_LEAST_FOR_WORDS = 18


def column_shares(grid: Grid) -> list[float]:
    """Shares of the line. One column holds words; the numbers wrap at spaces if that makes the table shorter."""
    rows = [row for row in (grid.header, grid.subheader, *grid.rows) if row]
    lengths = np.array([[len(cell) for cell in row] for row in rows])
    unbroken = np.array([[max(map(len, cell.split()), default=0) for cell in row] for row in rows])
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
    return [float(share) for share in best / best.sum()]
