"""`missing_codes=` in one hashable form, for the reader, the caches and the magic."""

from __future__ import annotations

import datetime as dt
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ._errors import BalanceError, shown

Codes: TypeAlias = float | str | dt.date | Iterable[Any] | Mapping[Any, Any] | None


@dataclass(frozen=True)
class Code:
    """A value that means missing in one `column`; or, if that is None, in the treatment and every covariate."""

    value: float | str
    column: str | None = None

    @classmethod
    def from_word(cls, word: str) -> Code:
        """As the magic takes it: 999, or age=999."""
        column, equals, value = word.rpartition("=")
        return cls(code_key(value), column if equals else None)

    def __str__(self) -> str:
        value = self.value if isinstance(self.value, str) else f"{self.value:.15g}"
        return value if self.column is None else f"{self.column}={value}"


def code_key(value: Any) -> float | str:
    """-9, -9.0 and " -9" are one code. A date is its text, year first."""
    if isinstance(value, dt.date | np.datetime64):
        return re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", str(value))
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    return number if math.isfinite(number) else " ".join(str(value).split())


def plain_code(value: object) -> object:
    """As a message shows it: 999, and not 999.0."""
    key = code_key(value)
    if isinstance(key, str):
        return key
    return int(key) if key.is_integer() else round(key, 4)


def checked_codes(given: Codes) -> tuple[Code, ...] | None:
    def each(values: Any, column: str | None) -> list[Code]:
        items = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        for item in items:
            if not isinstance(item, Code | numbers.Real | str | dt.date | np.datetime64) or isinstance(item, bool):
                raise BalanceError(
                    "missing_codes must be numbers or labels, as in [-9, 999], or these by column, as in "
                    f"{{'age': [999]}}; got {shown(item)}."
                )
        return [item if isinstance(item, Code) else Code(code_key(item), column) for item in items]

    if isinstance(given, Mapping):
        return tuple(code for column, values in given.items() for code in each(values, str(column))) or None
    return None if given is None else tuple(each(given, None)) or None


def as_argument(codes: Iterable[Code], columns: Iterable[object]) -> list[Any] | dict[str, list[Any]]:
    """`codes` as a user would write them. `columns` are those that a code without a column covers."""
    codes = list(codes)

    def values(column: str | None) -> list[Any]:
        chosen = (code.value for code in codes if code.column in (None, column))
        return [int(value) if isinstance(value, float) and value.is_integer() else value for value in chosen]

    if all(code.column is None for code in codes):
        return values(None)
    return {name: values(name) for name in map(str, columns) if values(name)}
