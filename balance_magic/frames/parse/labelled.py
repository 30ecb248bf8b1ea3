"""What pandas makes of Stata's and SPSS's value labels and extended missing values."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import listing, shown
from ..._notes import Kind, Note, doubt

_FEW_NUMBERS = 10  # a scale with labelled ends has no more, and is a factor
_MISSING_WORDS = re.compile(
    r"refus|declin|know|missing|answer|respon|applicable|ascertain|asked|stated|report|record|available|skip|blank"
    r"|unsure|not sure|universe|inap|^(n/?a|n\.a\.|dk|rf|iap|nap|niu|\.[a-z_]?)$",
    re.I,
)
_NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")


def without_stata_gaps(series: pd.Series[Any]) -> tuple[pd.Series[Any], list[str]]:
    """`series` with NaN for each of pandas' `StataMissingValue`, and which of those there were."""
    if series.dtype != object or not pd.api.types.infer_dtype(series).startswith("mixed"):
        return series, []
    is_gap = np.array([type(value).__name__ == "StataMissingValue" for value in series], bool)
    return (series.mask(is_gap), sorted(set(map(str, series[is_gap])))) if is_gap.any() else (series, [])


def is_partly_labelled(categories: list[Any]) -> bool:
    real, labels = (sum(isinstance(value, kind) for value in categories) for kind in (numbers.Real, str))
    return real >= _FEW_NUMBERS and 0 < labels < real and real + labels == len(categories)


def as_quantity(series: pd.Series[Any], name: Hashable) -> tuple[pd.Series[Any], tuple[Note, ...]]:
    """A categorical of many numbers and a few labels as numbers, if every label is a gap or an end of the scale."""
    categories = list(series.cat.categories)
    real = [value for value in categories if isinstance(value, numbers.Real)]
    labels = [value for value in categories if isinstance(value, str)]
    written = [label for label in labels if _NUMBER.fullmatch(label.strip())]
    if not real and len(written) > 2 * _FEW_NUMBERS and 0 < len(labels) - len(written) < len(written) / 4:
        return series, (_question(name, [label for label in labels if label not in written]),)
    if not is_partly_labelled(categories):
        return series, ()

    low, high = min(map(float, real)), max(map(float, real))
    meanings = {label: _meaning(label, low, high) for label in labels}
    used = [label for label in labels if (series == label).any()]
    if unclear := [label for label in used if meanings[label] is None]:
        return series, (_question(name, unclear),)
    values = np.array([*(meanings.get(value, value) for value in categories), None], float)
    text = f"Read {shown(name)} as numbers"
    if used:
        text += ", and " + ", ".join(f"{shown(label)} as {_in_words(meanings[label])}" for label in used)
    note = Note(Kind.VALUES, f"{text}. For a factor, use categorical=.")
    return pd.Series(values[series.cat.codes]), (note,)


def _meaning(label: str, low: float, high: float) -> float | None:
    if _MISSING_WORDS.search(label.strip()):
        return np.nan
    found = [float(text.replace(",", "")) for text in _NUMBER.findall(label)]
    return found[0] if len(found) == 1 and not low < found[0] < high else None


def _in_words(meaning: float | None) -> str:
    return "missing" if meaning is None or np.isnan(meaning) else f"{meaning:g}"


def _question(name: Hashable, labels: list[str]) -> Note:
    return doubt(
        Kind.VALUES,
        f"{shown(name)} is numbers and {listing(labels, 3)}, so each value became a level. Is it a quantity? Then "
        "convert it, or name labels for missing in missing_codes=. If it is a factor, name it in categorical=.",
    )
