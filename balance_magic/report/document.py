"""What is to be shown, apart from how. Text and HTML are both rendered from these blocks."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

PICTURE_WIDTH = 680  # CSS pixels; fits an 800-pixel output area beside its prompt


@dataclass(frozen=True)
class Banner:
    """`tone` is "alert", "calm" or "muted"."""

    title: str
    text: str
    tone: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    small: bool = False


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


class Marked(str):
    """A cell that deserves the reader's eye."""


@dataclass(frozen=True)
class Grid:
    """The first column holds labels; the others hold numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Picture:
    """Drawn only for HTML. `draw` gets the `plots` module and one Axes per panel."""

    description: str
    draw: Callable[..., object]
    panels: int = 1
    height: int = 320


Block = Banner | Heading | Paragraph | Bullets | Grid | Picture
Document = list[Block]


class Displayed(ABC):
    """Shows its document as text in a terminal, and as HTML in a notebook."""

    @abstractmethod
    def _document(self) -> Document: ...

    def __repr__(self) -> str:
        from .text import render

        return render(self._document())

    def _repr_html_(self) -> str:
        from .html import fragment

        return fragment(self._document())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def format_p(p: float) -> str:
    if math.isnan(p):
        return "n/a"
    if p < 1e-300:
        return "< 1e-300"
    if p < 1e-4:
        return f"{p:.1e}"
    if p < 0.1 or p == 1:
        return f"{p:.3g}"
    return "> 0.999" if 0.999 < p < 1 else f"{p:.3f}"


def p_equals(p: float) -> str:
    text = format_p(p)
    return f"p {text}" if text[0] in "<>" else f"p = {text}"


def format_fixed(value: float, digits: int) -> str:
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:.2e}" if abs(value) >= 1e7 else f"{round(value, digits) + 0.0:,.{digits}f}"


def format_quantity(value: float) -> str:
    """About four digits, whatever the units."""
    size = abs(value)
    if 0 < size < 1e-3:
        return f"{value:.2e}"
    return format_fixed(
        value,
        0 if size >= 1000 else 1 if size >= 100 else 2 if size >= 1 else 3 if size >= 0.01 or size == 0 else 5,
    )
