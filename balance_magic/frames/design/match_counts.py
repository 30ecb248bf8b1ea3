"""Columns that count how often each subject serves in a match. Their sums give them away."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np

from ..._types import Bools, Floats
from ..parse.columns import Column
from ..table import Table
from ..treatment import Groups

_RATIOS = np.arange(1, 11)
_COUNT_NAME = re.compile(r"(n|num|times)(match(es|ed)?|used)|match(ing)?(counts?|freq)|timesmatched")
_MARK_NAME = re.compile(r"match|keep|kept|select|chosen|used|sample|includ", re.I)


def counts_matches(table: Table, sampled: Column, treated: Bools, groups: Groups) -> bool:
    """`sampled` is the column on some rows, of which these are `treated`. If it may be one, all rows are added up."""
    if table[sampled.name].dtype.kind not in "biuf" or sampled.kind != "number" or table.counts is not None:
        return False
    # In the larger group, many are never used. That spares most columns a reading of all their rows.
    few = np.nan_to_num(sampled.values)
    unused = max(np.mean(few[group] == mark) for group in (treated, ~treated) for mark in (0, 1))
    if unused < 0.2 or few.min() < 0 or few.max() > len(table.frame):
        return False
    if sampled.is_flag and not _MARK_NAME.search(sampled.label):  # in a factorial design, any flag adds up evenly
        return False
    counts = np.nan_to_num(table[sampled.name].to_numpy(float, na_value=np.nan))
    first, second = counts[groups.known & groups.treated], counts[groups.known & ~groups.treated]
    return _serve(second, first) or _serve(first, second) or _serve_each_other(first, second)


def is_named_like_match_counts(name: Hashable) -> bool:
    return bool(_COUNT_NAME.fullmatch(re.sub("[^a-z]", "", str(name).lower())))


def _serve(partners: Floats, focal: Floats) -> bool:
    """Whether the `partners` add up to so many for each `focal` subject, all marked 0, or 1 if they found a match."""
    if not np.isin(focal, (0, 1)).all() or partners.min() == partners.max() or partners.min() > focal.max():
        return False
    n_matched = focal.sum() or len(focal)
    # In a matched sample, a flag that the sets agree on adds up like this too; but then it is as common in both.
    is_even = abs(partners.mean() - focal.mean()) < 0.1 and partners.max() <= 1
    return n_matched >= len(focal) / 2 and not is_even and _ratio(partners, n_matched) is not None


def _serve_each_other(first: Floats, second: Floats) -> bool:
    """Matching for the ATE: the uses of each subject, with or without 1 for the subject's own part."""
    if len(first) == len(second):  # any column with a whole mean would pass
        return False
    for own in (0, 1):
        ratio = _ratio(first - own, len(second))
        if ratio is not None and ratio == _ratio(second - own, len(first)):
            return True
    return False


def _ratio(counts: Floats, n_matched: float) -> int | None:
    """The matches per subject, if that is a whole number. Shares such as 1/3 may have been rounded in a file."""
    rounding = 1e-3 * np.count_nonzero(counts % 1)
    fits = np.abs(counts.sum() - _RATIOS * n_matched) <= min(rounding, 0.05) + 1e-6
    return int(_RATIOS[fits][0]) if fits.any() else None
