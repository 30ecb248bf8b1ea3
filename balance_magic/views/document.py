"""What is to be shown, apart from how. Text, HTML, LaTeX and Word are all rendered from these blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

PICTURE_WIDTH = 680  # CSS pixels; fits an 800-pixel output area beside its prompt


@dataclass(frozen=True)
class Banner:
    """`tone` is "alert", "warn", "calm" or "muted". `doubts` could overturn it."""

    title: str
    text: str
    tone: str
    doubts: Sequence[str] = ()
    findings: Sequence[str] = ()
    closing: str = ""

    @property
    def body(self) -> Document:
        """What stands between the title and the doubts."""
        blocks: Document = [Paragraph(self.text)]
        if self.findings:
            blocks.append(Bullets(self.findings))
        if self.closing:
            blocks.append(Paragraph(self.closing))
        return blocks


@dataclass(frozen=True)
class Title:
    text: str


@dataclass(frozen=True)
class Code:
    text: str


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


class Indented(str):
    """The label of a row that belongs to one above it."""


@dataclass(frozen=True)
class Grid:
    """The first column holds labels; the others hold numbers, but with `prose` the last holds sentences.

    `spans` stand above the header, each over so many columns, and `subheader` below it.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    prose: bool = False
    spans: Sequence[tuple[str, int]] = ()
    subheader: Sequence[str] = ()

    def heads_others(self, number: int) -> bool:
        """Whether this row names those indented below it, and so belongs on their page."""
        labels = [row[0] for row in self.rows[number : number + 2]]
        return [isinstance(label, Indented) for label in labels] == [False, True]


@dataclass(frozen=True)
class Picture:
    """Left out of plain text. Each of the `panels` draws on the Axes that it is given; `also` gets the Figure."""

    description: str
    panels: Sequence[Callable[[Any], object]]
    height: int = 320
    also: Callable[[Any], object] | None = None


@dataclass(frozen=True)
class Fold:
    """Details that open on a click. They hold no picture."""

    title: str
    blocks: Sequence[Block]


Block = Title | Code | Banner | Heading | Paragraph | Bullets | Grid | Picture | Fold
Document = list[Block]


def unfolded(document: Document) -> Document:
    """For a format in which nothing can be clicked: the folds come last, each under its title."""
    blocks: Document = [block for block in document if not isinstance(block, Fold)]
    for block in document:
        if isinstance(block, Fold):
            blocks += [Heading(block.title), *block.blocks]
    return blocks
