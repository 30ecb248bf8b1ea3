"""The package's one exception, and the phrases its messages share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class BalanceError(ValueError):
    """The input cannot be analysed as given. The message names the cause and the way out."""

    __module__ = "balance_magic"


def shown(value: object) -> str:
    """A user's name or value as it appears in a message: quoted, on one line and short."""
    text = repr(str(value)) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 80 else text[:77] + "..."


def listing(values: Iterable[object], most: int = 8) -> str:
    items = list(values)
    text = ", ".join(shown(item) for item in items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(wrong: object, candidates: Iterable[object]) -> str:
    """' Did you mean ...?' for the candidate nearest to `wrong`, or '' if none is near."""
    by_text = {str(candidate).strip().casefold(): candidate for candidate in candidates}
    nearest = difflib.get_close_matches(str(wrong).strip().casefold(), by_text, n=1)
    return f" Did you mean {shown(by_text[nearest[0]])}?" if nearest else ""
