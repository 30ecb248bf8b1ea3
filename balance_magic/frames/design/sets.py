"""Columns of weights and of matched sets, as arrays."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._codes import code_key
from ..._errors import BalanceError, counted, shown
from ..._notes import Kind, Note
from ..._types import Bools, Floats, Ints
from ...stats.counts import group_sizes, of_rows, subjects_in, times_counts
from ..parse.columns import factorize, read_column
from ..parse.text import MISSING_LABELS

_SET_NAME = re.compile(r"(matched)?(pairs?|subclass)(id|no|nr|num|number)?|match(id|no|nr|num)|matchedset(id)?")
_VAGUE_SET_NAME = re.compile(r"(match(ed|ing)?)?(set|stratum|strata|group|block)(id|no|nr|num|number)?|match")
_LARGE_SET = 10


def read_weights(series: pd.Series[Any], name: Hashable) -> Floats:
    """NaN marks a row without a weight."""
    column = read_column(series, name)
    wrong = (column.values < 0) | (column.kind != "number")
    if wrong.any():
        raise BalanceError(
            f"The weights in {shown(name)} must be numbers of 0 or more; got "
            f"{shown(series.iloc[int(wrong.argmax())])}. Give unmatched rows the weight 0, or drop them."
        )
    return column.values


def read_sampling_weights(series: pd.Series[Any], name: Hashable) -> Floats:
    weights = read_weights(series, name)
    if gaps := int(np.isnan(weights).sum()):
        raise BalanceError(
            f"The sampling weights in {shown(name)} are missing in {counted(gaps, 'row')}. "
            "Fill them, or drop those rows."
        )
    return weights


def weights_vary(weights: Floats, treated: Bools) -> bool:
    return any(np.ptp(weights[group]) > 1e-9 * weights[group].max() for group in (treated, ~treated) if group.any())


def scaled_by_group(weights: Floats, treated: Bools) -> Floats:
    """With 1 as each group's largest, so that nothing can depend on the scale that a group's weights came in."""
    largest = [weights[group].max(initial=0) or 1.0 for group in (treated, ~treated)]
    return weights / np.where(treated, *largest)


def includes(weights: Floats, sampling: Floats, treated: Bools, counts: Ints | None) -> bool:
    """Whether `weights` were multiplied by `sampling` already, as shows where a group has no other weights."""
    for group in (group for group in (treated, ~treated) if subjects_in(group, counts) >= _LARGE_SET):
        own, given = weights[group] / weights[group].mean(), sampling[group] / sampling[group].mean()
        # Loosely, since files round the weights.
        if np.ptp(given) > 0.01 and np.abs(own - given).sum() < 0.1 * np.abs(given - 1).sum():
            return True
    return False


def read_codes(series: pd.Series[Any], name: Hashable) -> Ints:
    """One integer for each distinct value, and -1 for none. Case counts: "aB" and "Ab" are two ids."""
    codes, values, _ = factorize(series, name)
    if series.dtype.kind in "biuf":
        return codes
    texts = [value.strip() if isinstance(value, str) else value for value in values]
    kept = pd.Series([None if text in MISSING_LABELS else text for text in texts], dtype=object)
    merged: Ints = np.append(pd.factorize(kept)[0], -1)[codes]
    return merged


def set_codes(series: pd.Series[Any], name: Hashable) -> Ints:
    """As `read_codes`; but among many small sets, a huge one numbered 0 or -1 stands for none."""
    codes = read_codes(series, name)
    sizes = np.bincount(codes[codes >= 0], minlength=1)
    if len(sizes) > _LARGE_SET and sizes.max() > 5 * np.sort(sizes)[-2]:
        largest = codes == sizes.argmax()
        if code_key(series.iloc[int(largest.argmax())]) in (0, -1):
            return np.where(largest, -1, codes)
    return codes


def has_complete_set(codes: Ints, treated: Bools) -> bool:
    return bool(np.minimum(*_set_sizes(codes, treated, None)).any())


def masses_in_sets(codes: Ints, treated: Bools, counts: Ints | None, sampling: Floats) -> Floats:
    """What each row counts for in the size of a set.

    A stratum stands for part of the population, so the sampling weights count. A matched set is one subject and that
    subject's partners, who keep their own sampling weights.
    """
    smaller = np.minimum(*_set_sizes(codes, treated, counts))
    are_strata = np.count_nonzero(smaller > 1) > np.count_nonzero(smaller == 1)
    return times_counts(scaled_by_group(sampling, treated) if are_strata else np.ones(len(codes)), counts)


def set_weights(codes: Ints, treated: Bools, masses: Floats) -> Floats:
    """Those that give a set's controls the weight of its treated, and nothing to a set that lacks either."""
    first, second = (np.bincount(codes + 1, masses * group)[codes + 1] for group in (treated, ~treated))
    complete = (first * second > 0) & (codes >= 0)
    return np.where(treated, 1, first / np.where(complete, second, 1)) * complete


def is_named_like_sets(name: Hashable) -> bool:
    return bool(_SET_NAME.fullmatch(_letters(name)) or _VAGUE_SET_NAME.fullmatch(_letters(name)))


def looks_like_sets(name: Hashable, codes: Ints, treated: Bools, counts: Ints | None) -> bool:
    """Many small sets, not the few large ones of a factor. A vague name needs firmer evidence."""
    if not _SET_NAME.fullmatch(_letters(name)):
        return forms_small_sets(codes, treated, counts)
    n_treated, n_control = _set_sizes(codes, treated, counts)
    return len(n_treated) >= max(2, subjects_in(codes >= 0, counts) / 50) and bool((n_treated * n_control).any())


def forms_small_sets(codes: Ints, treated: Bools, counts: Ints | None) -> bool:
    """Nearly every value marks one subject of one group and some of the other, as no chance covariate does."""
    n_treated, n_control = _set_sizes(codes, treated, counts)
    return len(n_treated) >= max(10, subjects_in(codes >= 0, counts) / 50) and bool(
        np.mean(np.minimum(n_treated, n_control) == 1) >= 0.9
    )


def _letters(name: Hashable) -> str:
    return re.sub("[^a-z0-9]", "", str(name).lower())


def set_notes(codes: Ints, treated: Bools, counts: Ints | None, name: Hashable) -> list[Note]:
    n_treated, n_control = _set_sizes(codes, treated, counts)
    complete = n_treated * n_control > 0
    notes = []
    if not complete.all():
        notes.append(
            Note(
                Kind.DESIGN,
                f"{np.count_nonzero(~complete):,} of the {len(complete):,} matched sets in {shown(name)} are "
                "incomplete: they lack a treated subject or a control. Their rows were kept.",
            )
        )
    merged = int(np.sum(np.minimum(n_treated, n_control) > 1))
    if merged and sum(group_sizes(treated, counts)) <= _LARGE_SET * len(complete):  # larger sets are strata
        notes.append(
            Note(
                Kind.DESIGN,
                f"{merged:,} of the sets in {shown(name)} hold several treated subjects and several controls. If "
                "separate matches were joined, give each its own set numbers.",
            )
        )
    if (codes < 0).any():
        notes.append(
            Note(Kind.DESIGN, f"Kept {counted(int(np.sum(codes < 0)), 'row')} without a matched set in {shown(name)}.")
        )
    return notes


def is_whole_match(codes: Ints, treated: Bools, counts: Ints | None) -> bool:
    """Whether every subject is in a set with one treated subject, and as many controls as any other set has."""
    n_treated, n_control = _set_sizes(codes, treated, counts)
    return bool((codes >= 0).all() and (n_treated == 1).all() and 0 < n_control.min() == n_control.max())


def _set_sizes(codes: Ints, treated: Bools, counts: Ints | None) -> tuple[Ints, Ints]:
    in_sets = (group & (codes >= 0) for group in (treated, ~treated))
    n_treated, n_control = (np.bincount(codes[rows], of_rows(counts, rows), codes.max() + 1) for rows in in_sets)
    used = n_treated + n_control > 0
    return n_treated[used], n_control[used]
