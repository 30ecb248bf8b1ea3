"""Numbers and dates that arrived as text. What the whole column leaves ambiguous is refused."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import BalanceError, shown
from ..._types import Floats

MISSING_LABELS = frozenset({"", ".", "-", "--", "–", "n/a", "#n/a", "nan", "<na>"})
# Beside numbers these can only mean missing; among labels "None" and "NA" may be real answers.
MISSING_NUMBERS = MISSING_LABELS | {"na", "n.a.", "none", "null", "nat", "?", "missing"}
MISSING_NUMBERS |= {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}  # Stata's and SAS's


class Parsed(NamedTuple):
    values: Floats
    kind: str
    how: str


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf(inity)?)", re.I | re.A)


_POINT, _COMMA = _number_pattern(".", ","), _number_pattern(",", ".")
_AFFIXED = re.compile(r"([+-]?)([$€£¥]?) ?([+-]?[\d.,][\d.,'’ ]*?)( ?[%$€£¥]| [^\W\d]\S{0,7}|[^\W\d_]{1,5})?")
_RANGE = re.compile(r"[<>≤≥]=? ?[\d.,]+|[\d.,]+ ?(\+|or more|[-–] ?[\d.,]+)")
_FEW_LEVELS = 10

_DATE_SHAPE = re.compile(
    r"(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](\d\d){1,2}"
    r"|\d{1,2}[- ]?[a-z]{3,9}[- ]?(\d\d){1,2}|[a-z]{3,9}\.? \d{1,2},? \d{4})([ t]\d{1,2}:\d\d.*)?",
    re.I,
)
_MONTH = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.I)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.]")
_CLOCK = re.compile(r"\d{1,2}(:[0-5]\d){1,2}", re.A)
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d-(0[1-9]|1[0-2])", re.A)
_DURATION = re.compile(r"(-?\d+) days?,? \+?(\d{1,2}):(\d\d):(\d\d(?:\.\d+)?)")


def tidy(text: str) -> str:
    """Without surrounding space, and with one plain space for each inner run."""
    return " ".join(text.split())


def days(moments: Any) -> Floats:
    """Dates as days since 1970, or durations as days; missing ones as NaN."""
    array = np.asarray(moments)
    elapsed = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
    result: Floats = elapsed / np.timedelta64(1, "D")
    return result


def parse_text(texts: Sequence[str], column: str) -> Parsed | None:
    """The distinct, non-missing `texts` of a column as quantities; None if they are labels."""
    # Testing a spread of values first keeps a million identifiers quick.
    probe = texts[:: max(1, len(texts) // 500)]
    if _most(probe, _DURATION.fullmatch):
        _require_all(texts, [bool(_DURATION.fullmatch(text)) for text in texts], column, "durations")
        parts = np.array([_DURATION.findall(text)[0] for text in texts], dtype=float)
        return Parsed(parts @ [86400, 3600, 60, 1] / 86400, "duration", "durations")
    if all(map(_CLOCK.fullmatch, texts)):
        hours = [sum(int(part) / 60**i for i, part in enumerate(text.split(":"))) for text in texts]
        return Parsed(np.array(hours), "number", "hours")
    if all(map(_YEAR_AND_MONTH.fullmatch, texts)):
        return Parsed(days(np.array(texts, "datetime64[M]")), "date", "months")
    if _most(probe, _looks_like_date):
        return _parse_dates(texts, column)
    if _most(probe, lambda text: _is_number(_split_affix(text)[0])):
        return _parse_numbers(texts, column)
    return None


def _most(texts: Sequence[str], fits: Callable[[str], object]) -> bool:
    return 2 * sum(bool(fits(text)) for text in texts) > len(texts)


def _require_all(texts: Sequence[str], fits: Sequence[bool], column: str, what: str) -> None:
    if not all(fits):
        raise BalanceError(
            f"Column {column} holds mostly {what}, but also {shown(texts[list(fits).index(False)])}. Correct "
            "that value or name it in missing_codes=; or, if the values are labels, name the column in categorical=."
        )


def _is_number(text: str) -> bool:
    return bool(_POINT.fullmatch(text) or _COMMA.fullmatch(text))


def _split_affix(text: str) -> tuple[str, str]:
    """A number, and the currency or unit written with it."""
    text = text.replace("−", "-")
    found = _AFFIXED.fullmatch(text)
    return (found[1] + found[3], found[2] + (found[4] or "").strip()) if found else (text, "")


def _parse_numbers(texts: Sequence[str], column: str) -> Parsed | None:
    bare, affixes = zip(*map(_split_affix, texts), strict=True)
    fits = [_is_number(text) for text in bare]
    others = [text for text, fit in zip(texts, fits, strict=True) if not fit]
    if len(texts) <= _FEW_LEVELS and (
        any(affix[:1].isalpha() for affix in affixes) or (others and all(map(_RANGE.fullmatch, others)))
    ):
        return None  # "1 dose", "2 doses"; or "1", "2", "3+"
    if len({affix for affix in affixes if affix.isalpha()}) > 2 and not any(" " in text for text in texts):
        return None  # codes such as "17a", "17b" and "18c"
    _require_all(texts, fits, column, "numbers")
    if len(set(affixes)) > 1:
        other = next(text for text, affix in zip(texts, affixes, strict=True) if affix != affixes[0])
        raise BalanceError(
            f"Column {column} mixes units, as in {shown(texts[0])} and {shown(other)}. Convert it to plain numbers."
        )
    if all(text.isdigit() for text in bare) and any(len(text) > 1 and text[0] == "0" for text in bare):
        return None  # leading zeros mark codes, such as postcodes

    comma = _uses_decimal_comma(bare, column)
    plain = str.maketrans(",", ".", ". '’") if comma else str.maketrans("", "", ", '’")
    how = (
        "numbers"
        + (" with a decimal comma" if comma else " with a decimal point" if "." in "".join(bare) else "")
        + (f" in {shown(affixes[0])}" if affixes[0] else "")
    )
    return Parsed(np.array([float(text.translate(plain)) for text in bare]), "number", how)


def shows_decimal_comma(texts: Collection[str]) -> bool:
    """Whether these distinct cells are mostly numbers, some of which only a decimal comma explains."""
    if not any("," in text for text in texts):
        return False
    bare = [_split_affix(text)[0] for text in texts]
    return _most(bare, _COMMA.fullmatch) and any(_COMMA.fullmatch(text) and not _POINT.fullmatch(text) for text in bare)


def _uses_decimal_comma(texts: Sequence[str], column: str) -> bool:
    needs_comma = next((text for text in texts if not _POINT.fullmatch(text)), None)
    needs_point = next((text for text in texts if not _COMMA.fullmatch(text)), None)
    if needs_comma and needs_point:
        raise BalanceError(
            f"Column {column} mixes decimal marks, as in {shown(needs_comma)} and {shown(needs_point)}. "
            "Use one mark throughout."
        )
    if needs_comma or needs_point:
        return bool(needs_comma)
    marked = [text for text in texts if "," in text or "." in text]
    # Three decimals on every value is a format; on some values only, the point may group thousands.
    if marked and (len(marked) < len(texts) or any("," in text for text in marked)):
        raise BalanceError(
            f"Column {column} is ambiguous: in {shown(marked[0])} the mark may be decimal or may group "
            "thousands. Read the file again with decimal= and thousands= set, or convert the column."
        )
    return False


def _looks_like_date(text: str) -> bool:
    found = _DATE_SHAPE.fullmatch(text)
    return bool(found and (not re.search("[a-z]", found[1], re.I) or _MONTH.search(found[1])))


def _parse_dates(texts: Sequence[str], column: str) -> Parsed:
    _require_all(texts, [_looks_like_date(text) for text in texts], column, "dates")
    fields = {text: (int(m[1]), int(m[2])) for text in texts if (m := _DAY_AND_MONTH.match(text))}
    day_first = any(first > 12 for first, _ in fields.values())
    month_first = any(second > 12 for _, second in fields.values())
    unclear = [text for text, (first, second) in fields.items() if first != second]
    fix = "Convert it with pandas.to_datetime(..., format=...)."
    if unclear and day_first == month_first:
        raise BalanceError(
            f"Column {column} is ambiguous: {shown(unclear[0])} may have the day or the month first. {fix}"
        )
    for text in texts:
        if not re.search(r"\d{4}", text.split(":")[0]):
            raise BalanceError(f"Column {column} is ambiguous: {shown(text)} does not give its century. {fix}")
    # Year first leaves pandas no choice to make; its dayfirst flag would also swap ISO dates.
    ordered = [_year_first(text, day_first) if text in fields else text for text in texts]
    moments = pd.to_datetime(pd.Series(ordered, dtype=object), format="mixed", errors="coerce", utc=True)
    _require_all(texts, moments.notna().tolist(), column, "dates")
    how = "dates" + (", day first" if day_first else ", month first" if month_first else "")
    return Parsed(days(moments.dt.tz_localize(None)), "date", how)


def _year_first(text: str, day_first: bool) -> str:
    return re.sub(r"^(\d+)\D(\d+)\D(\d{4})", r"\3-\2-\1" if day_first else r"\3-\1-\2", text)
