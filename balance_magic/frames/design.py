"""The matching behind a frame: its weights, its repeated subjects and its matched sets."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BalanceError, counted, shown
from .._types import Bools, Floats, Ints
from .columns import Column, factorize, read_column
from .text import MISSING_LABELS

SET_NAMES = ("pair", "pairs", "pair_id", "pairid", "match_id", "matched_set", "subclass")


def read_weights(series: pd.Series[Any], name: Hashable) -> Floats:
    column = read_column(series, name)
    wrong = ~(column.values >= 0) | (column.kind != "number")
    if wrong.any():
        raise BalanceError(
            f"The weights in {shown(name)} must be numbers of 0 or more; got "
            f"{shown(series.iloc[int(wrong.argmax())])}. Give unmatched rows the weight 0, or drop them."
        )
    return column.values


def weights_vary(weights: Floats, treated: Bools) -> bool:
    return any(np.ptp(weights[group]) > 1e-9 * weights[group].max() for group in (treated, ~treated))


def read_codes(series: pd.Series[Any], name: Hashable) -> Ints:
    """One integer for each distinct value, and -1 for none. Case counts: "aB" and "Ab" are two ids."""
    codes, values, _ = factorize(series, name)
    if series.dtype.kind in "biuf":
        return codes
    texts = [value.strip() if isinstance(value, str) else value for value in values]
    kept = pd.Series([None if text in MISSING_LABELS else text for text in texts], dtype=object)
    merged: Ints = np.append(pd.factorize(kept)[0], -1)[codes]
    return merged


def first_rows(codes: Ints) -> Ints:
    """For each row, the first with its code. A row without a code stands alone."""
    rows = np.arange(len(codes))
    first = np.full(codes.max() + 2, len(codes))
    np.minimum.at(first, codes, rows)
    return np.where(codes < 0, rows, first[codes])


def differing_row(first: Ints, columns: Sequence[Column]) -> tuple[Column, int] | None:
    """A column and a row that disagree with the same subject's first row."""
    repeats = np.flatnonzero(first != np.arange(len(first)))
    for column in columns:
        here, there = column.values[repeats], column.values[first[repeats]]
        differs = (here != there) & ~(np.isnan(here) & np.isnan(there))
        if differs.any():
            return column, int(repeats[differs.argmax()])
    return None


def repeats_by(codes: Ints, treated: Bools, columns: Sequence[Column]) -> Ints | None:
    """`first_rows`, if `codes` shows repeated subjects: labels repeat within a group, always with their rows.

    The labels that `pd.concat` repeats come with different rows, and so does a household's id.
    """
    first = first_rows(np.where(codes < 0, -1, 2 * codes + treated))
    if (first == np.arange(len(first))).all() or differing_row(first, columns):
        return None
    return first


def looks_like_sets(codes: Ints, treated: Bools) -> bool:
    """Many small sets, not the few large ones of a factor; and some hold both groups."""
    n_treated, n_control = _set_sizes(codes, treated)
    return len(n_treated) >= max(2, len(codes) / 50) and bool((n_treated * n_control).any())


def set_notes(codes: Ints, treated: Bools, name: Hashable) -> list[str]:
    n_treated, n_control = _set_sizes(codes, treated)
    complete = n_treated * n_control > 0
    notes = []
    if not complete.all():
        notes.append(
            f"{np.count_nonzero(~complete):,} of the {len(complete):,} matched sets in {shown(name)} are "
            "incomplete: they lack a treated subject or a control. Their rows were kept."
        )
    if (codes < 0).any():
        notes.append(f"Kept {counted(int(np.sum(codes < 0)), 'row')} without a matched set in {shown(name)}.")
    return notes


def uneven_sets(codes: Ints, treated: Bools) -> bool:
    n_treated, n_control = _set_sizes(codes, treated)
    complete = n_treated * n_control > 0
    return len(np.unique(n_control[complete] / n_treated[complete])) > 1


def hidden_repeats_note(columns: Sequence[Column], treated: Bools) -> list[str]:
    """Without ids, matching with replacement shows only as copies that one group has and the other lacks."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame({i: c.values for i, c in enumerate(columns)}), index=False)
    shares = [hashes[group].duplicated().mean() for group in (treated, ~treated)]
    if min(shares) > 0.01 or max(shares) < 0.1 or min(treated.sum(), (~treated).sum()) < 20:
        return []
    group = "treated" if shares[0] > shares[1] else "control"
    return [
        f"{max(shares):.0%} of the {group} rows are copies of another, unlike in the other group. If subjects "
        "were matched with replacement, name their id in subject=: repeats make the tests reject."
    ]


def _set_sizes(codes: Ints, treated: Bools) -> tuple[Ints, Ints]:
    n_treated, n_control = (
        np.bincount(codes[group & (codes >= 0)], minlength=codes.max() + 1) for group in (treated, ~treated)
    )
    used = n_treated + n_control > 0
    return n_treated[used], n_control[used]
