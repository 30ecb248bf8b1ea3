"""The user's frame, read-only, with its column names resolved in one place."""

from __future__ import annotations

import copy
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._codes import Code
from .._errors import BalanceError, listing, shown, suggestion
from .._types import Bools, Ints
from ..stats.counts import of_rows
from .roles import LIST_ROLES, ROLE_HELP, NameList, Names, Roles

_SEPARATORS = (";", "\t", ",", "|")


def is_frame(value: object) -> bool:
    kind = type(value)
    return isinstance(value, pd.DataFrame) or (hasattr(kind, "to_pandas") and hasattr(kind, "schema"))


def frame_names(namespace: Mapping[str, object]) -> list[str]:
    """The variables that hold frames, without IPython's own `_`, `_1` and their like."""
    return [name for name, value in namespace.items() if is_frame(value) and not name.startswith("_")]


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """`data` as pandas; Polars frames and Arrow tables are converted."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_frame(data):
        try:
            return pd.DataFrame(data.to_pandas())
        except ImportError:  # Polars converts through Arrow, which it does not require
            return pd.DataFrame(data.to_dict(as_series=False))
    hint = "Wrap it in pandas.DataFrame(...)."
    if isinstance(data, str):
        hint = "Read files with pandas first."
    elif hasattr(data, "collect"):
        hint = "Call .collect() on it."
    raise BalanceError(f"{argument} must be a DataFrame (pandas, Polars or Arrow); got {type(data).__name__}. {hint}")


class Table:
    def __init__(self, data: Any, argument: str = "data") -> None:
        self.frame = as_frame(data, argument)
        self.names: list[Hashable] = list(self.frame.columns)
        self._argument = argument
        self._series: dict[str, pd.Series[Any]] = {}
        self.codes: tuple[Code, ...] = ()
        self.counts: Ints | None = None  # the subjects that each row stands for, if not one each
        self.positions: Ints = np.arange(len(self.frame))  # of its rows in the user's frame
        # By text, because the magic, the table and the plots know a column by nothing else.
        self._position = {str(name): position for position, name in enumerate(self.names)}
        if len(self._position) < len(self.names):
            repeated = [name for name, count in Counter(map(str, self.names)).items() if count > 1]
            raise BalanceError(
                f"{argument} has duplicate column names: {listing(repeated)}. Rename or drop the copies."
            )
        if len(self.frame) == 0:
            raise BalanceError(f"Too few subjects: {argument} has no rows. Check the step that made it.")

    def __contains__(self, name: object) -> bool:
        return str(name) in self._position

    def __getitem__(self, name: Hashable) -> pd.Series[Any]:
        if (text := str(name)) not in self._series:
            self._series[text] = self.frame.iloc[:, self._position[text]]
        return self._series[text]

    def is_numeric(self, name: Hashable) -> bool:
        """By its dtype: neither text that reads as numbers, nor booleans."""
        return self[name].dtype.kind in "iuf"

    def take(self, rows: Bools | Ints) -> Table:
        part = self.with_frame(self.frame.iloc[rows])
        part.counts, part.positions = of_rows(self.counts, rows), self.positions[rows]
        return part

    def with_frame(self, frame: pd.DataFrame) -> Table:
        return Table(frame, self._argument).with_codes(self.codes).with_counts(self.counts)

    def with_counts(self, counts: Ints | None) -> Table:
        counted = copy.copy(self)
        counted.counts = counts
        return counted

    def with_codes(self, codes: Iterable[Code] | None) -> Table:
        """This table, where `codes` mean missing."""
        coded = copy.copy(self)
        coded.codes = tuple(codes or ())
        return coded

    def resolved(self, roles: Roles) -> Roles:
        """`roles` in the frame's own labels, and hashable."""
        if not isinstance(roles.treated, Hashable):
            raise BalanceError(f"treated must be one label of the treatment; got {type(roles.treated).__name__}.")
        changes: dict[str, Any] = {}
        for role in ROLE_HELP:
            value = getattr(roles, role)
            if role == "frequency_weights" and isinstance(value, Hashable) and value not in self:
                continue  # only the cohort may be a table of counts
            if role != "treated" and value is not None:
                changes[role] = (
                    NameList(self.resolve_all(value, role)) if role in LIST_ROLES else self.resolve(value, role)
                )
        return replace(roles, **changes)

    def resolve(self, name: object, role: str) -> Hashable:
        """The frame's own label for `name`."""
        if not isinstance(name, Hashable):
            raise BalanceError(f"{role} must be the name of a column; got {type(name).__name__}. Add it as a column.")
        if name in self:
            return self.names[self._position[str(name)]]
        self.refuse_misread(name)
        hint = suggestion(name, self.names) or f" The columns are {listing(self.names, 12)}."
        if "," in str(name) and all(part.strip() in self for part in str(name).split(",") if part.strip()):
            hint = " Give names one by one: in the magic, with spaces between them and no commas."
        if name in self.frame.index.names:
            hint = " It is in the index: call .reset_index() first."
        raise BalanceError(f"No column {shown(name)} in {self._argument} (given as {role}).{hint}")

    def resolve_all(self, names: Names, role: str) -> list[Hashable]:
        if names is None:
            return []
        single = isinstance(names, str) or not isinstance(names, Iterable) or (type(names) is tuple and names in self)
        wanted: Any = [names] if single else names
        return list(dict.fromkeys(self.resolve(name, role) for name in wanted))

    def refuse_misread(self, wanted: object = None) -> None:
        """Say so if the frame shows the marks of a file that was read wrongly."""
        top = self.frame.head(10)
        cells = [
            re.split(r"[;\t,|]", " ,".join(map(str, row)))
            for row in top.reset_index(allow_duplicates=True).itertuples(index=False)
        ]
        header_rows = [i for i, row in enumerate(cells) if str(wanted) in (cell.strip(' "') for cell in row)]
        unnamed = sum(str(name).startswith("Unnamed:") for name in self.names)
        mostly_unnamed = unnamed > 1 and unnamed >= len(self.names) - 1
        for name in map(str, self.names):
            separator = max(_SEPARATORS, key=name.count)
            parts = [part.strip(' "\ufeff') for part in name.split(separator)]
            if len(parts) > 1 and (str(wanted) in parts or (len(self.names) == 1 and not header_rows)):
                raise BalanceError(
                    f"{self._argument} seems read with the wrong separator: it has a column named "
                    f"{shown(name)}. Read the file again with sep={separator!r}."
                )
        # A group's label can equal the name sought, but then it fills many rows, not one.
        if mostly_unnamed or (wanted is not None and len(header_rows) == 1 and (unnamed or len(self.names) == 1)):
            skip = header_rows[0] + 1 if header_rows else 1
            raise BalanceError(
                f"{self._argument} seems to have a title line, {shown(self.names[0])}, as its header. "
                f"Read the file again from the line with the column names, for example with header={skip}."
            )
