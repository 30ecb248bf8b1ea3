"""Labels of a treatment that are more likely slips than arms."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from .._codes import code_key
from .._errors import counted, listing, shown
from .parse.columns import Column, level_key
from .parse.likely_codes import is_likely_code
from .parse.text import MISSING_NUMBERS

_NO_ANSWER = re.compile(r"unknown|unk|refused|declined|don.?t know|dk|not (known|recorded|stated|available|applicable)")
_SYNONYMS = ({"1", "y", "yes", "true"}, {"0", "n", "no", "false"})
_HANDFUL, _FEW = 5, 10
_SHORTEST_WORD = 4  # shorter words, such as "II" and "III", differ by a letter on purpose


def stray_reason(treatment: Column) -> str:
    """A sentence on the likeliest slip among its three or more labels; empty if there is none."""
    if codes := _missing_codes(treatment.levels):
        return f"If {listing(codes)} means missing, pass missing_codes=."
    by_size = sorted(zip(treatment.level_sizes().tolist(), treatment.levels, strict=True))
    for place, (size, label) in enumerate(by_size):
        for other_size, other in by_size[place + 1 :]:
            if _are_synonyms(label, other) or (2 * size <= other_size and _is_misspelt(label, other)):
                return f"If {shown(label)} is another spelling of {shown(other)}, recode it."
    (fewest, label), second_largest = by_size[0], by_size[-2][0]
    if fewest < _HANDFUL or fewest < min(_FEW, second_largest / 10) or fewest < min(2 * _FEW, second_largest / 100):
        return f"{shown(label)} has only {counted(fewest, 'row')}; if it is a slip, recode it or drop them."
    return ""


def _missing_codes(labels: Sequence[str]) -> list[str]:
    # "None" is a likely arm, as among kinds of therapy.
    keys = {label: level_key(label) for label in labels if level_key(label) != "none"}
    if words := [label for label, key in keys.items() if key in MISSING_NUMBERS or _NO_ANSWER.fullmatch(key)]:
        return words
    codes = [label for label in labels if is_likely_code(label)]
    values = [code_key(label) for label in labels if label not in codes]
    numbers = sorted(value for value in values if isinstance(value, float))
    if not numbers or len(numbers) < len(values):
        return codes
    # Arms numbered 1 to 9, or doses of 0, 3, 6 and 9, go on in their own steps. A code stands apart.
    step = max((high - low for low, high in pairwise(numbers)), default=1.0)
    reach, apart = numbers[-1], []
    for label in sorted(codes, key=float):
        value = float(label)
        if value > reach + step or value < min(0.0, numbers[0] - step) or value < 0 <= numbers[0]:
            apart.append(label)
        else:
            reach = max(reach, value)
    return apart


def _are_synonyms(first: str, second: str) -> bool:
    keys = {level_key(first), level_key(second)}
    return any(keys <= synonyms for synonyms in _SYNONYMS)


def _is_misspelt(first: str, second: str) -> bool:
    """Whether they differ only in punctuation, or by one slip of the keys in one word."""
    words = [re.findall(r"[^\W_]+|[+<>≤≥]|(?<=\d)[.,](?=\d)|-(?=\d)", level_key(label)) for label in (first, second)]
    if "".join(words[0]) == "".join(words[1]):
        return True
    if len(words[0]) != len(words[1]):
        return False
    differing = [pair for pair in zip(*words, strict=True) if pair[0] != pair[1]]
    if len(differing) != 1 or not all(word.isalpha() and len(word) >= _SHORTEST_WORD for word in differing[0]):
        return False
    return _are_one_slip_apart(*differing[0])


def _are_one_slip_apart(first: str, second: str) -> bool:
    shorter, longer = sorted((first, second), key=len)
    at = next((i for i in range(len(shorter)) if shorter[i] != longer[i]), len(shorter))
    if len(shorter) < len(longer):
        return shorter[at:] == longer[at + 1 :]
    if at == len(shorter) - 1:  # as in "drugA" and "drugB"
        return False
    is_swapped = shorter[at : at + 2] == longer[at : at + 2][::-1] and shorter[at + 2 :] == longer[at + 2 :]
    return is_swapped or shorter[at + 1 :] == longer[at + 1 :]
