"""A document as plain text."""

from __future__ import annotations

import re
import textwrap

from ..document import Banner, Block, Bullets, Code, Document, Grid, Heading, Marked, Paragraph, unfolded

_WIDTH = 88
_PLAIN_SIGNS = {
    "χ": "chi", "²": "^2", "³": "^3", "×": "x", "±": "+/-", "†": "*", "∞": "inf", "≤": "<=", "≥": ">=",
    "’": "'", "“": '"', "”": '"', "…": "...", "–": "-", "−": "-",
}  # fmt: skip
# Controls, which XML forbids; halves of surrogate pairs, which UTF-8 does; and marks that would reverse a line.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


# A line may break after a hyphen, so the formats for paper protect numbers such as -0.25 and 1.2e-05.
HYPHENATED_NUMBER = re.compile(r"(?<![\w.-])(-?\d[\d.]*e-\d+|-\d+(?:[.,]\d+)*)\b")


def visible(text: str) -> str:
    """For a file or a page, with each character that cannot stand there written as Python would."""
    return _UNSAFE.sub(lambda found: repr(found[0])[1:-1], text)


def render(document: Document) -> str:
    return "\n".join(line for block in unfolded(document) for line in _lines(block)).strip("\n")


def _lines(block: Block) -> list[str]:
    if isinstance(block, Banner):
        body = [line for each in block.body for line in _lines(each)]
        doubts = [_wrap(f"Check first. {doubt}", "! ") for doubt in block.doubts]
        return [_printable(block.title), "=" * len(block.title), *body, *doubts]
    if isinstance(block, Heading):
        return ["", _printable(block.text), "-" * len(block.text)]
    if isinstance(block, Paragraph):
        return [_wrap(block.text)]
    if isinstance(block, Code):
        return [f"    {_printable(block.text)}"]  # in one piece, so that it can be pasted
    if isinstance(block, Bullets):
        return [_wrap(item, "- ") for item in block.items]
    return _grid(block) if isinstance(block, Grid) else []


def encodable(text: str, encoding: str | None) -> str:
    """`text` as a console with this encoding can print it."""
    encoding = encoding or "utf-8"
    lacking = {sign: plain for sign, plain in _PLAIN_SIGNS.items() if not sign.encode(encoding, "ignore")}
    return text.translate(str.maketrans(lacking)).encode(encoding, "backslashreplace").decode(encoding)


def _printable(text: str) -> str:
    """A column name must not move the cursor or colour the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _wrap(text: str, bullet: str = "") -> str:
    indent = " " * len(bullet)
    return textwrap.fill(
        _printable(text), _WIDTH, initial_indent=bullet, subsequent_indent=indent, break_on_hyphens=False
    )


def _grid(grid: Grid) -> list[str]:
    rows = [
        [_printable(cell) + ("†" if isinstance(cell, Marked) else " ") for cell in row]
        for row in (grid.header, *grid.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if not grid.prose:
        return [_aligned(row, widths).rstrip() for row in rows]
    starts = [_aligned(row[:-1], widths) + " " for row in rows]
    return [_wrap(row[-1], start) for row, start in zip(rows, starts, strict=True)]


def _aligned(row: list[str], widths: list[int]) -> str:
    return " ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
