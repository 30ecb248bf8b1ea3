"""The most sets whose means all lie within a limit: a linear programme, rounded, then mended by swaps."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.child_process import call_isolated
from ..._runtime.progress import expect, tick
from ..._types import Floats, Ints
from .mean_limits import MeanLimits
from .patterns import Patterns

_AT_ONCE = 1024  # patterns
_MOST_ROUNDS = 12  # of swaps, before sets are given up
_FEW_PATTERNS = 300  # among so few, rounding loses much and whole numbers can be searched for
_NODES = 500
_STAGE = "Choosing whom to keep"


def can_keep_all(patterns: Patterns, limits: MeanLimits) -> bool:
    """False is a proof that no choice of controls will do: not even fractions do, on the columns without gaps."""
    shares = _solved(patterns, limits.values[:, limits.seen.all(axis=0)], limits.limit, whole=False)
    return bool(shares[patterns.treated].sum() > patterns.sizes[patterns.treated].sum() - 1e-3)


def most_within(patterns: Patterns, limits: MeanLimits) -> Ints:
    """How many of each pattern to take; none at all if no choice was found."""
    treated = patterns.treated
    # A mean over observed values is a ratio. This is its tangent at the treated group's mean and share of gaps.
    observed = np.average(limits.seen[treated], axis=0, weights=patterns.sizes[treated])
    values = limits.values / np.where(observed > 0, observed, 1)
    shares = _solved(patterns, values, limits.limit, whole=False)
    counts = _mended(patterns, limits, _rounded(patterns, shares))
    lost_in_rounding = shares[treated].sum() - counts[treated].sum()
    if len(counts) <= _FEW_PATTERNS and lost_in_rounding >= 1 - 1e-6:
        searched = _rounded(patterns, _solved(patterns, values, limits.limit, whole=True))
        counts = max(counts, _mended(patterns, limits, searched), key=np.sum)
    return counts


def _solved(patterns: Patterns, values: Floats, limit: float, whole: bool) -> Floats:
    seconds = values.size * (2e-6 + values.shape[1] * 2e-8) + (1 if whole else 0)
    expect(seconds)
    return call_isolated(_STAGE, seconds, _programme, patterns, values, limit, whole)


def _programme(patterns: Patterns, values: Floats, limit: float, whole: bool) -> Floats:
    """The variables are each pattern's count, each column's difference of sums, and the number of sets."""
    from scipy.optimize import Bounds, LinearConstraint, linprog, milp

    n, width = values.shape
    by_cell = sparse.csr_matrix((np.ones(n), (patterns.cells, np.arange(n))), (2 * patterns.strata[-1] + 2, n))
    controls, treated = by_cell[::2], by_cell[1::2]
    identity, allowance = sparse.identity(width), np.full((width, 1), limit * patterns.ratio)
    blocks: list[list[Any]] = [
        # At most `bound`: each difference, in either direction, and each stratum's sets.
        [None, identity, -allowance],
        [None, -identity, -allowance],
        [treated, None, None],
        # Equal to zero: what defines the differences, complete sets, and the number of sets.
        [sparse.csr_matrix(values.T * patterns.signs), -identity, None],
        [controls - patterns.ratio * treated, None, None],
        [sparse.csr_matrix(patterns.treated.astype(float)), None, -np.ones((1, 1))],
    ]
    bound = np.r_[np.zeros(2 * width), (controls @ patterns.sizes) // patterns.ratio]
    matrix: Any = sparse.csr_matrix(sparse.bmat(blocks))
    bounded, balanced = matrix[: len(bound)], matrix[len(bound) :]
    objective = np.r_[np.zeros(n + width), -1]
    lower, upper = np.r_[np.zeros(n), np.full(width, -np.inf), 0], np.r_[patterns.sizes, np.full(width + 1, np.inf)]
    found: Any
    if whole:
        found = milp(
            objective,
            integrality=np.r_[np.ones(n), np.zeros(width), 1],
            bounds=Bounds(lower, upper),
            constraints=[LinearConstraint(bounded, ub=bound), LinearConstraint(balanced, 0, 0)],
            options={"node_limit": _NODES},
        )
    else:
        zeros, ranges = np.zeros(balanced.shape[0]), np.c_[lower, upper]
        # The simplex method takes minutes on 100,000 patterns.
        found = linprog(objective, bounded, bound, balanced, zeros, ranges, "highs-ipm", options={"presolve": False})
        if found.x is None:
            raise RuntimeError(f"{_STAGE} failed: {found.message}")
    return np.zeros(n) if found.x is None else np.clip(found.x[:n], 0, patterns.sizes)


def _rounded(patterns: Patterns, shares: Floats) -> Ints:
    sets = np.bincount(patterns.strata, shares * patterns.treated).astype(float)
    total = np.array([int(sets.sum() + 1e-6)])
    whole_sets = _apportioned(sets, np.zeros(len(sets), np.intp), total, np.ceil(sets - 1e-6))
    by_cell = np.outer(whole_sets, [patterns.ratio, 1]).ravel()
    return _apportioned(shares, patterns.cells, by_cell, patterns.sizes.astype(float))


def _apportioned(shares: Floats, groups: Ints, totals: Ints, most: Floats) -> Ints:
    """Whole numbers from 0 to `most`, near `shares`, that add up to `totals` within the ascending `groups`."""
    counts = np.round(shares).astype(np.intp)
    place_in_group = np.arange(len(groups)) - np.searchsorted(groups, groups)
    for _ in range(counts.sum() + totals.sum() + 1):  # each pass brings every group at least one nearer
        short = (totals - np.bincount(groups, counts, len(totals)).astype(int))[groups]
        if not short.any():
            return counts
        step = np.sign(short)
        able = (counts + step >= 0) & (counts + step <= most)
        order = np.lexsort((step * (counts - shares), ~able, groups))
        moves = able[order] & (place_in_group < np.abs(short))
        counts[order[moves]] += step[moves]
    raise RuntimeError(f"{_STAGE} failed: the solution could not be rounded to whole subjects.")


def _mended(patterns: Patterns, limits: MeanLimits, counts: Ints) -> Ints:
    """Swap until the limits hold. Where that stalls, give up the most harmful sets, ever more at a time."""
    given_up = 0
    while counts.any():  # each pass gives up a set
        for _ in range(_MOST_ROUNDS):
            before = limits.at(counts).excess
            if before == 0:
                return counts
            if _swap_towards_limits(patterns, limits, counts) > 0.9 * before:
                break
        for _ in range(1 + given_up // 8):
            if counts.any() and limits.at(counts).excess > 0:
                _give_up_a_set(patterns, counts, limits.at(counts).slope())
                given_up += 1
    return counts


def _swap_towards_limits(patterns: Patterns, limits: MeanLimits, counts: Ints) -> float:
    means = limits.at(counts)
    some = patterns.promising(counts, means.slope(), _AT_ONCE)
    means, local, sizes, rivals = means.among(some), counts[some], patterns.sizes[some], patterns.rivals(some)
    excess = means.excess
    for out in np.flatnonzero(local).tolist():
        tick(_STAGE, 0.9)
        for _ in range(local[out]):
            free = rivals[out].start + np.flatnonzero((local < sizes)[rivals[out]])
            after = means.excess_after(out, free)
            if excess == 0 or after.min(initial=np.inf) >= excess * (1 - 1e-6):
                break
            into, excess = int(free[after.argmin()]), float(after.min())
            means.swap(out, into)
            local[out] -= 1
            local[into] += 1
    counts[some] = local
    return excess


def _give_up_a_set(patterns: Patterns, counts: Ints, slope: Floats) -> None:
    def drop_worst(among: Ints) -> int:
        worst = int(among[np.where(counts[among] > 0, slope[among], -np.inf).argmax()])
        counts[worst] -= 1
        return worst

    tick(_STAGE, 0.9)
    stratum = patterns.strata[drop_worst(np.flatnonzero(patterns.treated))]
    for _ in range(patterns.ratio):
        drop_worst(np.flatnonzero(patterns.cells == 2 * stratum))
