"""Long names made short, so that they still differ from each other."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

from ..frames.sample import Sample
from ._style import short

_TITLE_LETTERS = 30
_WORD = re.compile(r"([^\W_]+)")
_GAP = re.compile(r"[\s_.]*(?:…[\s_.]*)+")


class Abbreviations:
    """Of names such as "baseline_visits_2019_before_index", the words that most of them share go first."""

    def __init__(self, names: Iterable[str]) -> None:
        self._counts = Counter(word for name in names for word in set(_WORD.findall(name)))

    @classmethod
    def of(cls, sample: Sample) -> Abbreviations:
        return cls(column.label for column in sample.covariates)

    def __call__(self, name: str, most: int = _TITLE_LETTERS) -> str:
        """The factors of a product share the room."""
        factors = name.split(" × ")
        if len(name) > most and len(factors) == 2:
            return " × ".join(
                self(own, max(most // 2 - 1, most - 3 - len(other))) for own, other in (factors, factors[::-1])
            )
        pieces = _WORD.split(name)
        words = sorted(range(1, len(pieces), 2), key=lambda i: (self._counts[pieces[i]], i), reverse=True)
        # The rarest word before any level stays, to say whose level it is.
        own = [i for i in words if "=" not in "".join(pieces[:i])][-1:]
        for i in (i for i in words if i not in own):
            if len(name) <= most or self._counts[pieces[i]] < 2:
                break
            pieces[i] = "…"
            name = _GAP.sub("…", "".join(pieces))
            name = name.lstrip("…") if "…" in name[1:] else name
        return re.sub("…+", "…", short(name, most))
