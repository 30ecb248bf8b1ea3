"""What a pointer should reveal on a plot. matplotlib ignores it; `views.render` lays it over the picture."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Span = float | tuple[float, float] | None


class Spot(NamedTuple):
    """In data units. Without `x` it is a whole row, with its name; without `y`, a whole column.

    With a `margin`, which is "title", "x" or "y", it covers that label instead.
    """

    text: str
    x: Span = None
    y: Span = None
    margin: str = ""


_spots: WeakKeyDictionary[Axes, list[Spot]] = WeakKeyDictionary()


def hover(ax: Axes, text: str, x: Span = None, y: Span = None, *, margin: str = "") -> None:
    """A later spot lies over an earlier one."""
    _spots.setdefault(ax, []).append(Spot(text, x, y, margin))


def hover_row(ax: Axes, row: int, text: str) -> None:
    hover(ax, text, y=(row - 0.5, row + 0.5))


def spots_of(ax: Axes) -> list[Spot]:
    return _spots.get(ax, [])
