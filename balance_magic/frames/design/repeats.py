"""Subjects that have several rows, as matching with replacement leaves them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import BalanceError, shown
from ..._notes import Kind, Note, doubt
from ..._types import Bools, Ints
from ...geometry.distinct import hashes_of_rows
from ...stats.counts import group_sizes, of_rows
from ..parse.columns import Column
from .sets import read_codes

_MANY_COPIES = 0.1  # of the rows
_FEWEST_COPIED = 15  # patterns in each group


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
            "person's rows. For repeated visits, add by= with the column of the visit."
        )
    return first


def guessed_repeats(sources: Mapping[str, Ints], treated: Bools, columns: Sequence[Column]) -> tuple[Ints, list[Note]]:
    """`first_rows` by the first source whose labels repeat within a group, and always with their rows.

    The labels that `pd.concat` repeats come with different rows, and so does a household's id.
    """
    everyone = np.arange(len(treated))
    notes = []
    if not columns:
        return everyone, []
    for source, codes in sources.items():
        first = first_rows(np.where(codes < 0, -1, 2 * codes + treated))
        if clash := _differing_row(first, columns):
            notes.append(
                Note(
                    Kind.DESIGN,
                    f"Labels repeat in {source}, but their rows differ in {shown(clash[0].name)}, so each row counts "
                    "as "
                    "its own subject. If they are the same people, exclude the columns that change between their rows.",
                )
            )
        elif (first != everyone).any():
            return first, [
                Note(
                    Kind.DESIGN, f"Took rows with the same value in {source}, and the same covariates, as one subject."
                )
            ]
        elif (first_rows(codes) != everyone).any():
            notes.append(
                Note(
                    Kind.DESIGN, f"Labels repeat in {source}, but only across the groups; each row is its own subject."
                )
            )
    return everyone, notes


def hidden_repeats_note(columns: Sequence[Column], treated: Bools) -> list[Note]:
    """Without ids, matching with replacement shows only as copies that one group has far more of."""
    subjects = columns[0].counts
    hashes = hashes_of_rows([column.values for column in columns], sum(group_sizes(treated, subjects)))
    if hashes is None:
        return []
    counts = [
        np.bincount(np.unique(hashes[group], return_inverse=True)[1], of_rows(subjects, group)).astype(float)
        for group in (treated, ~treated)
    ]
    noun, remedy = "rows", "name their id in subject="
    if subjects is not None:
        noun, remedy = "subjects", "pass the counts as weights="
    sizes = [each.sum() for each in counts]
    shares = [1 - len(each) / each.sum() for each in counts]
    twins = [each @ (each - 1) / 2 for each in counts]
    for this, other, name in ((0, 1, "treated"), (1, 0, "control")):
        # Chance twins occur in both groups, in proportion to the pairs that each has.
        scale = sizes[this] * (sizes[this] - 1) / (sizes[other] * (sizes[other] - 1))
        surplus = twins[this] - scale * twins[other]
        is_no_chance = surplus > max(scale * twins[other], 2.8 * np.sqrt(scale * sum(twins)))
        # Heaps of real twins, such as people without earnings, are uneven too; but only a match has an exact ratio.
        if sizes[this] % sizes[other] == 0:
            is_like_reuse = shares[this] >= 0.05 and shares[other] < 0.35
        else:
            is_like_reuse = shares[this] >= 0.1 + 3 * shares[other] and min(sizes) >= max(sizes) / 10
        if is_no_chance and is_like_reuse and min(sizes) >= 20:
            return [
                doubt(
                    Kind.DESIGN,
                    f"{shares[this]:.0%} of the {name} {noun} are copies of another, against {shares[other]:.0%} in "
                    f"the other group. If subjects were matched with replacement, {remedy}: repeats make the tests "
                    "reject.",
                )
            ]
    return []


def copies_note(columns: Sequence[Column], treated: Bools) -> list[Note]:
    """For copies in both groups, as in a bootstrap resample. Subjects who are alike by chance cross the groups."""
    hashes = hashes_of_rows([column.values for column in columns], (1 - _MANY_COPIES) * len(treated))
    if hashes is None:
        return []
    patterns = np.unique(hashes, return_inverse=True)[1]
    counts = [np.bincount(patterns, group) for group in (treated, ~treated)]
    n_repeated = min(np.count_nonzero(each > 1) for each in counts)
    if n_repeated < _FEWEST_COPIED or np.count_nonzero(counts[0] * counts[1]) > n_repeated / 20:
        return []
    text = (
        f"{1 - len(counts[0]) / len(treated):.0%} of the rows are copies of another in their own group, but the groups "
        "share hardly any. If subjects repeat, as in a bootstrap resample, name their id in subject=: repeats make the "
        "tests reject."
    )
    return [doubt(Kind.DESIGN, text)]


def tells_people_apart(ids: pd.Series[Any]) -> bool:
    """Ids that merely count the rows may have been given after the match, and repeats with them."""
    numbers = pd.to_numeric(ids.astype(object), errors="coerce")
    return bool(ids.is_unique and numbers.max() - numbers.min() != len(ids) - 1)


def without_r_suffixes(ids: pd.Series[Any], name: Hashable) -> Ints | None:
    """Codes by which R's names for the copies of row 17, "17.1" to "17.10", are all 17; None if there are none."""
    if ids.dtype.kind == "f":
        values = ids.to_numpy(float, na_value=np.nan)
        stems, marked = pd.Series(np.floor(values)), values % 1 > 0
    elif ids.dtype.kind in "OSU":
        texts = ids.astype(object).where(ids.notna(), "").map(str)
        if not texts.str.contains(".", regex=False).any():
            return None
        stems = texts.str.replace(r"\.+\d+$", "", regex=True)
        marked = (stems != texts).to_numpy()
    else:
        return None
    return read_codes(stems, name) if marked.any() else None


def agreeing_rows(codes: Ints, treated: Bools, columns: Sequence[Column]) -> Ints | None:
    """`first_rows`, if labels repeat and their rows always agree."""
    first = first_rows(np.where(codes < 0, -1, 2 * codes + treated))
    return None if not columns or (first == np.arange(len(first))).all() or _differing_row(first, columns) else first


def _differing_row(first: Ints, columns: Sequence[Column]) -> tuple[Column, int] | None:
    """A column and a row that disagree with the same subject's first row."""
    repeats = np.flatnonzero(first != np.arange(len(first)))
    for column in columns:
        here, there = column.values[repeats], column.values[first[repeats]]
        differs = (here != there) & ~(np.isnan(here) & np.isnan(there))
        if differs.any():
            return column, int(repeats[differs.argmax()])
    return None
