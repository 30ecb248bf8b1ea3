"""The weights that `bm.weight` makes, which a check finds by itself.

They stand in the column `weights`. In each group they add up to its number of rows or, if they include sampling
weights, to those. That mark survives a CSV file; the frame's `attrs` survive a choice of rows.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..table import Table
from ..treatment import Groups
from . import tools
from .weight_evidence import is_named_like_weights

COLUMN = "weights"
ESTIMANDS = ("ate", "att", "atc", "ato")

_EARLIER = "earlier_weights"
_EARLIER_NAME = re.compile(rf"{_EARLIER}(_\d+)?")
_ROUNDING = 2e-4  # of a group's sum, in a file that keeps a few decimals
_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # to which a file may round
_FINEST_STEP = 1e-7  # of single precision
_NO_CHANCE = 0.01  # of the SD of a difference between sums; chance comes so close about one time in a hundred
_EVEN = 1e-3  # the range of equal weights, in such a file


class OwnWeights(NamedTuple):
    """`sampling` is the column of sampling weights that they include, if any. Only `attrs` state the `estimand`."""

    sampling: Hashable
    estimand: str | None = None


def earlier_columns(table: Table) -> list[Hashable]:
    """Those that were called `weights` before `bm.weight` took that name."""
    return [name for name in table.names if _EARLIER_NAME.fullmatch(str(name))]


def free_earlier_name(table: Table) -> str:
    names = (_EARLIER if number == 1 else f"{_EARLIER}_{number}" for number in count(1))
    return next(name for name in names if name not in table)


def sampling_name_in(cohort: Table, name: Hashable) -> Hashable:
    """What the cohort calls the sampling weights of a frame that was made from it."""
    return COLUMN if name not in cohort and _EARLIER_NAME.fullmatch(str(name)) else name


def recognise(table: Table, groups: Groups) -> OwnWeights | None:
    if COLUMN not in table or not table.is_numeric(COLUMN):
        return None
    attrs = table.frame.attrs
    if attrs.get("estimand") in ESTIMANDS:
        name = attrs.get("sampling_weights")
        sampling = table.resolve(name, "sampling_weights") if name is not None and name in table else None
        return OwnWeights(sampling, str(attrs["estimand"]))
    weights = _numbers(table, COLUMN)
    rows = np.flatnonzero(groups.known & ~np.isnan(weights))
    weights, group = weights[rows], _group_of(groups)[rows]
    if len(rows) == 0 or weights.min() < 0 or weights.min() == weights.max():
        return None
    sums = np.bincount(group, weights)

    def mismatch(values: Floats) -> float:
        return float(np.max(np.abs(np.bincount(group, values) - sums) / np.maximum(sums, 1e-300)))

    has_mean_one = _has_mean_one(weights, group)
    mismatches = {}
    for name in table.names:
        if name == COLUMN or not table.is_numeric(name):
            continue
        values = _numbers(table, name)[rows]
        if not values.min() >= 0 or not mismatch(values) < _ROUNDING or np.allclose(values, weights, rtol=1e-3):
            continue
        if not _cancel_out(weights - values, group):
            continue
        # Other weights with a mean of 1 have the same sums, so then they must show in these.
        is_design = is_named_like_weights(name) or _EARLIER_NAME.fullmatch(str(name))
        if not has_mean_one or (not is_design and _is_factor_of(values, weights)):
            mismatches[name] = mismatch(values)
    if mismatches:
        return OwnWeights(min(mismatches, key=lambda name: mismatches[name]))
    return OwnWeights(None) if has_mean_one else None


def tool_behind(table: Table, groups: Groups) -> tools.Tool | None:
    """The tool that made the frame, if any. Our column `weights` does not make a covariate `distance` MatchIt's."""
    tool = tools.recognise(table)
    if tool is None or COLUMN not in table or earlier_columns(table):
        return tool
    is_ours = table.frame.attrs.get("estimand") in ESTIMANDS
    if not is_ours and table.names[-1] == COLUMN and "subclass" not in table and _has_real_distance(table):
        is_ours = recognise(table, groups) is not None
    return tools.recognise(table.with_frame(table.frame.drop(columns=COLUMN))) if is_ours else tool


def are_even(weights: Floats) -> bool:
    return bool(np.ptp(weights) <= _EVEN * weights.max())


def estimand_shown(weights: Floats, treated: Bools, own: OwnWeights | None) -> str | None:
    """For `weights` without any sampling weights. The effect is that on a group whose weights are all equal."""
    is_even = [are_even(weights[group]) for group in (treated, ~treated) if group.any()]
    if sorted(is_even) == [False, True]:
        return "att" if is_even[0] else "atc"
    return own.estimand if own is not None and own.estimand in ("ate", "ato") else None


def _has_mean_one(weights: Floats, group: Ints) -> bool:
    """In each group, but for rounding. Survey weights and stabilized weights come close to that by chance."""
    sizes, step = np.bincount(group), _rounding_step(weights)
    # Equal weights are all rounded the same way. The errors of others cancel, and 1.5 steps are five of their SDs.
    allowed = min(10 * step, _ROUNDING) * sizes + 1.5 * step * np.sqrt(sizes)
    return bool(np.all(np.abs(np.bincount(group, weights) - sizes) <= allowed))


def _rounding_step(weights: Floats) -> float:
    """The coarsest that many of them show. A file that keeps so many digits has fewer decimals for larger weights."""
    distinct = np.unique(weights)
    for step in _STEPS:
        if np.mean(np.abs(distinct - step * np.round(distinct / step)) < 1e-12) > 0.25:
            return step
    return _FINEST_STEP


def _cancel_out(differences: Floats, group: Ints) -> bool:
    """In each group, and far better than by chance, as those between two measurements of a body weight do not."""
    scaled = differences / np.abs(differences).max()
    return bool(np.abs(np.bincount(group, scaled)).max() <= _NO_CHANCE * np.linalg.norm(scaled))


def _has_real_distance(table: Table) -> bool:
    """One that is neither a propensity score nor its logit."""
    if "distance" not in table:
        return False
    if not table.is_numeric("distance"):
        return True
    values = _numbers(table, "distance")
    return bool((values > 1).any() and not (values < 0).any())


def _is_factor_of(sampling: Floats, weights: Floats) -> bool:
    """Whether the weights vary less once they are divided by `sampling`."""
    both = (sampling > 0) & (weights > 0)
    logs = np.log(weights[both])
    return bool(both.any() and np.var(logs - np.log(sampling[both])) < np.var(logs))


def _group_of(groups: Groups) -> Ints:
    if groups.dose is not None:
        return np.zeros(len(groups.known), np.intp)
    return (groups.treated if groups.arms is None else np.nan_to_num(groups.arms.values)).astype(np.intp)


def _numbers(table: Table, name: Hashable) -> Floats:
    """Within a range whose sums cannot overflow."""
    numbers: Floats = table[name].to_numpy(float, na_value=np.nan)
    return numbers.clip(-1e200, 1e200)
