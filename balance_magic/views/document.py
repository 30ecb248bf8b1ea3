"""What is to be shown, apart from how. Text and HTML are both rendered from these blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

PICTURE_WIDTH = 680  # CSS pixels; fits an 800-pixel output area beside its prompt


@dataclass(frozen=True)
class Banner:
    """`tone` is "alert", "calm" or "muted". `doubts` could overturn it."""

    title: str
    text: str
    tone: str
    doubts: Sequence[str] = ()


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


class Faint(str):
    """A cell that is only there for reference."""


@dataclass(frozen=True)
class Grid:
    """The first column holds labels; the others hold numbers, but with `prose` the last holds sentences."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    prose: bool = False


@dataclass(frozen=True)
class Picture:
    """Drawn only for HTML. `draw` gets one Axes per panel."""

    description: str
    draw: Callable[..., object]
    panels: int = 1
    height: int = 320


Block = Banner | Heading | Paragraph | Bullets | Grid | Picture
Document = list[Block]
