"""Text as LaTeX. Every piece is escaped here, and nowhere else."""

from __future__ import annotations

import re
import unicodedata

from .text import HYPHENATED_NUMBER, visible

_COMMANDS = {
    "\\": "textbackslash", "^": "textasciicircum", "~": "textasciitilde", "<": "textless", ">": "textgreater",
    "|": "textbar", '"': "textquotedbl", "'": "textquotesingle", "`": "textasciigrave",
}  # fmt: skip
_MATH = {"χ": r"\chi", "≤": r"\leq", "≥": r"\geq", "∞": r"\infty", "−": "-", "²": "^2", "³": "^3"}
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "{}$&#%_"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # at the start of a row or an item, they would be its options
    **{sign: f"\\{name}{{}}" for sign, name in _COMMANDS.items()},
    **{sign: f"${math}$" for sign, math in _MATH.items()},
}
_IN_EVERY_FONT = re.compile(r"[ -~À-ÿ±†’“”–…]")
_LIGATURES = ("--", ",,")
_LONGEST_RUN = 18
_WITHIN_NUMBER = re.compile(r"[\d.,−]{2}")


def escape(text: str, breakable: bool = True) -> str:
    r"""A character that fonts may lack becomes \bmchar, which `pgf.definitions` defines."""
    parts = HYPHENATED_NUMBER.split(unicodedata.normalize("NFC", visible(text)))
    return "".join(rf"\mbox{{{part}}}" if i % 2 else _escaped(part, breakable) for i, part in enumerate(parts))


def _escaped(text: str, breakable: bool) -> str:
    pieces, run = [], 0
    for position, char in enumerate(text):
        known = char if _IN_EVERY_FONT.match(char) else rf"\bmchar{{{ord(char)}}}{{{char}}}"
        pieces.append(_ESCAPES.get(char, known))
        run = 0 if char == " " else run + 1
        is_long = run >= _LONGEST_RUN and not _WITHIN_NUMBER.match(text, position)
        if breakable and (char == "_" or is_long or unicodedata.east_asian_width(char) == "W"):
            pieces.append(r"\allowbreak{}")
            run = 0
        elif text.startswith(_LIGATURES, position):
            pieces.append(r"\kern0pt{}")
    return "".join(pieces)
