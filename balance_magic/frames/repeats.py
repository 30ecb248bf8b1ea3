"""Subjects that have several rows, as matching with replacement leaves them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BalanceError, shown
from .._types import Bools, Ints
from .columns import Column
from .design import read_codes


def first_rows(codes: Ints) -> Ints:
    """For each row, the first with its code. A row without a code stands alone."""
    rows = np.arange(len(codes))
    first = np.full(codes.max() + 2, len(codes))
    np.minimum.at(first, codes, rows)
    return np.where(codes < 0, rows, first[codes])


def named_repeats(ids: pd.Series[Any], name: Hashable, columns: Sequence[Column]) -> Ints:
    """`first_rows` by the user's own id column, whose rows must then agree on `columns`."""
    first = first_rows(read_codes(ids, name))
    if clash := _differing_row(first, columns):
        raise BalanceError(
            f"Subject {shown(ids.iloc[clash[1]])} in {shown(name)} has rows that differ in {shown(clash[0].name)}. "
            "subject= must name a column that identifies one person; exclude columns that change between a "
            "person's rows."
        )
    return first


def guessed_repeats(sources: Mapping[str, Ints], treated: Bools, columns: Sequence[Column]) -> tuple[Ints, list[str]]:
    """`first_rows` by the first source whose labels repeat within a group, and always with their rows.

    The labels that `pd.concat` repeats come with different rows, and so does a household's id.
    """
    everyone, notes = np.arange(len(treated)), []
    for source, codes in sources.items() if columns else ():
        first = first_rows(np.where(codes < 0, -1, 2 * codes + treated))
        if clash := _differing_row(first, columns):
            notes.append(
                f"Labels repeat in {source}, but their rows differ in {shown(clash[0].name)}, so each row counts as "
                "its own subject. If they are the same people, exclude the columns that change between their rows."
            )
        elif (first != everyone).any():
            return first, [f"Took rows with the same value in {source}, and the same covariates, as one subject."]
        elif (first_rows(codes) != everyone).any():
            notes.append(f"Labels repeat in {source}, but only across the groups; each row is its own subject.")
    return everyone, notes


def hidden_repeats_note(columns: Sequence[Column], treated: Bools) -> list[str]:
    """Without ids, matching with replacement shows only as copies that one group has and the other lacks."""
    smaller, larger = sorted((int(treated.sum()), int((~treated).sum())))
    if smaller < max(20, larger / 10):  # a much larger group has more copies by chance alone
        return []
    hashes = pd.util.hash_pandas_object(pd.DataFrame({i: c.values for i, c in enumerate(columns)}), index=False)
    in_treated, in_control = (hashes[group].duplicated().mean() for group in (treated, ~treated))
    if min(in_treated, in_control) > 0.01 or max(in_treated, in_control) < 0.1:
        return []
    return [
        f"{max(in_treated, in_control):.0%} of the {'treated' if in_treated > in_control else 'control'} rows are "
        "copies of another, unlike in the other group. If subjects were matched with replacement, name their id in "
        "subject=: repeats make the tests reject."
    ]


def _differing_row(first: Ints, columns: Sequence[Column]) -> tuple[Column, int] | None:
    """A column and a row that disagree with the same subject's first row."""
    repeats = np.flatnonzero(first != np.arange(len(first)))
    for column in columns:
        here, there = column.values[repeats], column.values[first[repeats]]
        differs = (here != there) & ~(np.isnan(here) & np.isnan(there))
        if differs.any():
            return column, int(repeats[differs.argmax()])
    return None
