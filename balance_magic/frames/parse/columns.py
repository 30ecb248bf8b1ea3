"""One column of any dtype, read as numbers or as a factor."""

from __future__ import annotations

import datetime as dt
import numbers
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._errors import BalanceError, listing, shown
from ..._formats import format_value
from ..._notes import Kind, Note
from ..._types import Bools, Floats, Ints
from ...stats.counts import of_rows
from .labelled import as_quantity, without_stata_gaps
from .text import MISSING_LABELS, MISSING_NUMBERS, days, parse_text, tidy

_BOOLEANS = {"false": 0.0, "true": 1.0}


@dataclass(frozen=True, eq=False)
class Column:
    """`kind` is "number", "date", "duration" (both in days) or "factor", whose values index `levels`.

    Missing values are NaN. With `has_own_order`, the levels are in the order that the user gave them.
    In a table of counts, each value is that of `counts` subjects.
    """

    name: Hashable
    values: Floats
    kind: str = "number"
    levels: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    has_own_order: bool = False
    counts: Ints | None = None

    @property
    def label(self) -> str:
        return str(self.name)

    @property
    def is_factor(self) -> bool:
        return self.kind == "factor"

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    @cached_property
    def has_gaps(self) -> bool:
        return bool(self.missing.any())

    @property
    def observed(self) -> Floats:
        return self.values[~self.missing] if self.has_gaps else self.values

    @property
    def observed_counts(self) -> Ints | None:
        return of_rows(self.counts, ~self.missing)

    @cached_property
    def is_flag(self) -> bool:
        return self.kind == "number" and self._always(lambda values: (values == 0) | (values == 1))

    @cached_property
    def has_spread(self) -> bool:
        """A number with more than two values, whose square says more than its mean does."""
        return not self.is_factor and not self._always(lambda x: (x == x.min()) | (x == x.max()))

    @cached_property
    def is_whole(self) -> bool:
        return self._always(lambda values: values == np.round(values))

    def _always(self, holds: Callable[[Floats], Bools]) -> bool:
        """The first few values mostly settle it."""
        values = self.observed
        return bool(holds(values[:100]).all() and holds(values).all())

    def level_sizes(self) -> Ints:
        """The subjects at each level of a factor."""
        return np.bincount(self.observed.astype(np.intp), self.observed_counts).astype(np.intp)

    def rows_by_level(self) -> dict[str, Ints]:
        """For a factor without gaps."""
        codes = self.values.astype(np.intp)
        ends = np.cumsum(np.bincount(codes))[:-1]
        return dict(zip(self.levels, np.split(np.argsort(codes, kind="stable"), ends), strict=True))

    def text(self, value: float) -> str:
        """One of a number's own values."""
        is_count = self.is_whole and self.kind != "date" and abs(value) < 1e7
        return f"{value:,.0f}" if is_count else format_value(value, self.kind)

    def take(self, rows: Bools | Ints) -> Column:
        """These rows, with only the levels that they use."""
        values, counts = self.values[rows], of_rows(self.counts, rows)
        if not self.is_factor:
            return replace(self, values=values, counts=counts)
        present = ~np.isnan(values)
        codes = values[present].astype(np.intp)
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        values[present] = (np.cumsum(used) - 1)[codes]
        return replace(self, values=values, counts=counts, levels=tuple(self.levels[i] for i in np.flatnonzero(used)))


def level_text(value: object) -> str:
    """The text of a label. 1 and 1.0 read alike, since a missing value turns integers into floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 1e18:
        return str(int(value))
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def level_key(value: object) -> str:
    """Labels with the same key are one level."""
    return unicodedata.normalize("NFKC", level_text(value)).casefold()


def read_column(series: pd.Series[Any], name: Hashable, as_factor: bool = False) -> Column:
    series, gaps = without_stata_gaps(series)
    notes: tuple[Note, ...] = (
        (Note(Kind.VALUES, f"Read Stata's {listing(gaps)} in {shown(name)} as missing."),) if gaps else ()
    )
    if isinstance(series.dtype, pd.CategoricalDtype) and not as_factor:
        series, notes = as_quantity(series, name)
    column = _read(series, name, as_factor)
    return replace(column, notes=(*notes, *column.notes))


def _read(series: pd.Series[Any], name: Hashable, as_factor: bool) -> Column:
    if as_factor or isinstance(series.dtype, pd.CategoricalDtype) or "dictionary" in str(series.dtype):
        return _read_factor(name, *factorize(series, name))
    column = _read_typed(series, name) or _read_objects(series, name)
    infinite = np.isinf(column.values)
    if infinite.any():
        raise BalanceError(
            f"Column {shown(name)} holds infinite values, such as {shown(series.iloc[int(infinite.argmax())])}. "
            "Replace them with a number or with NaN, or exclude the column."
        )
    return column


def factorize(series: pd.Series[Any], name: Hashable) -> tuple[Ints, list[Any], bool]:
    """Codes (-1 for missing), the distinct values, and whether their order is the user's own."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.codes.to_numpy(np.intp), list(series.cat.categories), True
    series = without_stata_gaps(series)[0]
    try:
        try:
            codes, values = pd.factorize(series)
        except NotImplementedError:  # Arrow's nested types, and half floats
            codes, values = pd.factorize(series.astype(object))
    except TypeError:
        example = next((value for value in series if not isinstance(value, Hashable)), series.iloc[0])
        raise BalanceError(
            f"Column {shown(name)} holds collections, such as {shown(example)}. Split it into columns of "
            "single values, or exclude it."
        ) from None
    return codes, values.tolist(), False


def _read_typed(series: pd.Series[Any], name: Hashable) -> Column | None:
    kind = series.dtype.kind
    if kind in "biuf":
        return Column(name, series.to_numpy(dtype=float, na_value=np.nan, copy=True))
    if isinstance(series.dtype, pd.PeriodDtype):
        series, kind = series.dt.to_timestamp(), "M"
    if kind == "M":
        moments = pd.to_datetime(series.astype(object) if isinstance(series.dtype, pd.ArrowDtype) else series, utc=True)
        return _timed(name, days(moments.dt.tz_localize(None)), "date")
    if kind == "m":
        return _timed(
            name,
            days(pd.to_timedelta(series.astype(object)) if isinstance(series.dtype, pd.ArrowDtype) else series),
            "duration",
        )
    return None


def _timed(name: Hashable, values: Floats, kind: str) -> Column:
    unit = "days since 1970" if kind == "date" else "days"
    return Column(name, values, kind, notes=(Note(Kind.VALUES, f"Read the {kind}s in {shown(name)} as {unit}."),))


def _read_objects(series: pd.Series[Any], name: Hashable) -> Column:
    codes, values, _ = factorize(series, name)
    for value in values:
        if types.is_complex(value):
            raise BalanceError(
                f"Column {shown(name)} holds complex numbers, such as {shown(value)}. Split it into its real "
                "and imaginary parts, or exclude it."
            )
    # Real numbers among text are taken as they are: their printed form proves no decimal mark.
    real = np.array([_is_real(value) for value in values], bool)
    quantities = np.full(len(values) + 1, np.nan)  # the last is for the code -1
    quantities[np.flatnonzero(real)] = list(map(_as_float, compress(values, real)))
    if real.all():
        return Column(name, quantities[codes])
    if all(isinstance(value, dt.time) for value in values):
        hours = [value.hour + value.minute / 60 + value.second / 3600 for value in values]
        return Column(
            name,
            np.array([*hours, np.nan])[codes],
            notes=(Note(Kind.VALUES, f"Read the times in {shown(name)} as hours."),),
        )
    if all(isinstance(value, dt.timedelta) for value in values):
        return _timed(name, np.array([*(value / dt.timedelta(days=1) for value in values), np.nan])[codes], "duration")

    texts = [level_text(value) for value in values]
    blank = np.array([text.casefold() in MISSING_NUMBERS for text in texts])
    written = np.flatnonzero(~blank & ~real)
    words = [texts[i] for i in written]
    kind, how = "number", "numbers"
    if not words and not real.any():
        return _read_factor(name, codes, values, False)
    if words and all(word.casefold() in _BOOLEANS for word in words):
        quantities[written], how = [_BOOLEANS[word.casefold()] for word in words], "true and false"
    elif words:
        parsed = parse_text(words, shown(name))
        if real.any() and (parsed is None or parsed.kind != "number"):
            # Called for its error: if real numbers are the majority, the text among them is a stray value.
            parse_text([text for text, is_blank in zip(texts, blank, strict=True) if not is_blank], shown(name))
            parsed = None
        if parsed is None:
            return _read_labels(name, codes, values, words)
        quantities[written], kind, how = parsed
    marks = sorted({texts[i] for i in np.flatnonzero(blank)})
    note = Note(
        Kind.VALUES,
        f"Read the values in {shown(name)} as {how}" + (f", and {listing(marks)} as missing." if marks else "."),
    )
    return Column(name, quantities[codes], kind, notes=(note,))


def _read_labels(name: Hashable, codes: Ints, values: Sequence[Any], words: Sequence[str]) -> Column:
    column = _read_factor(name, codes, values, False)
    numeric = [word for word in words if word[0].isdigit()]
    if 2 * len(numeric) <= len(words):
        return column
    note = Note(
        Kind.VALUES,
        f"Read {shown(name)} as labels, such as {shown(min(numeric))}. If they are quantities, convert them.",
    )
    return replace(column, notes=(*column.notes, note))


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf


def _read_factor(name: Hashable, codes: Ints, values: Sequence[Any], keep_order: bool) -> Column:
    sizes = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    spellings: dict[str, list[int]] = {}
    for i in np.flatnonzero(sizes).tolist():
        spellings.setdefault(level_key(values[i]), []).append(i)
    blanks = MISSING_LABELS - {"-", "--"} if "+" in spellings else MISSING_LABELS
    marks = [level_text(values[spellings.pop(key)[0]]) for key in sorted(blanks & spellings.keys())]

    keys = list(spellings)
    if not keep_order:
        by_number = all(_is_real(values[spellings[key][0]]) for key in keys)
        keys.sort(key=(lambda key: _as_float(values[spellings[key][0]])) if by_number else None)
    code_of = np.full(len(values) + 1, np.nan)
    levels, notes, merged = [], [], []
    for code, key in enumerate(keys):
        members = spellings[key]
        if len(members) > 1:
            members.sort(key=lambda i: (-sizes[i], str(values[i])))
            merged.append(members)
        for i in members:
            code_of[i] = code
        levels.append(level_text(values[members[0]]))
    if merged:
        first, second = (shown(values[i]) for i in merged[0][:2])
        notes.append(
            Note(
                Kind.VALUES,
                f"Merged labels of {shown(name)} that differ only in case or spaces, such as {first} and {second}.",
            )
        )
    if marks:
        notes.append(Note(Kind.VALUES, f"Read {listing(marks)} in {shown(name)} as missing."))
    return Column(name, code_of[codes], "factor", tuple(levels), tuple(notes), keep_order)
