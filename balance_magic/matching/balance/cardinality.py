"""The most sets whose means all lie within a limit: a linear programme, rounded, then mended by swaps."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.concurrency import call_isolated
from ..._runtime.progress import expect, tick
from ..._types import Floats, Ints
from .mean_limits import MeanLimits
from .patterns import Patterns

_AT_ONCE = 1024  # kinds
_MOST_ROUNDS = 12  # of swaps, before sets are given up
_FEW_KINDS = 300  # among so few, rounding loses much and whole numbers can be searched for
_NODES = 500
_STAGE = "Choosing whom to keep"


def can_keep_all(kinds: Patterns, limits: MeanLimits) -> bool:
    """False is a proof that no choice of controls will do: not even fractions do, on the columns without gaps."""
    shares = _solved(kinds, limits.values[:, limits.seen.all(axis=0)], limits.limit, whole=False)
    return bool(shares[kinds.treated].sum() > kinds.sizes[kinds.treated].sum() - 1e-3)


def most_within(kinds: Patterns, limits: MeanLimits) -> Ints:
    """How many of each kind to take; none at all if no choice was found."""
    # A mean over observed values is a ratio. This is its tangent at the treated group's mean and share of gaps.
    observed = np.average(limits.seen[kinds.treated], axis=0, weights=kinds.sizes[kinds.treated])
    values = limits.values / np.where(observed > 0, observed, 1)
    shares = _solved(kinds, values, limits.limit, whole=False)
    counts = _mended(kinds, limits, _rounded(kinds, shares))
    if len(counts) <= _FEW_KINDS and counts[kinds.treated].sum() + 1 <= shares[kinds.treated].sum() + 1e-6:
        searched = _mended(kinds, limits, _rounded(kinds, _solved(kinds, values, limits.limit, whole=True)))
        counts = max(counts, searched, key=np.sum)
    return counts


def _solved(kinds: Patterns, values: Floats, limit: float, whole: bool) -> Floats:
    seconds = values.size * (2e-6 + values.shape[1] * 2e-8) + whole
    expect(seconds)
    return call_isolated(_STAGE, seconds, _programme, kinds, values, limit, whole)


def _programme(kinds: Patterns, values: Floats, limit: float, whole: bool) -> Floats:
    """The variables are each kind's count, each column's difference of sums, and the number of sets."""
    from scipy.optimize import linprog

    (n, width), n_strata = values.shape, int(kinds.strata[-1]) + 1
    identity, allowance = sparse.identity(width), np.full((width, 1), limit * kinds.ratio)
    by_cell = sparse.csr_matrix((np.ones(n), (kinds.cells, np.arange(n))), (2 * n_strata, n))
    blocks: list[list[Any]] = [
        [sparse.csr_matrix(values.T * kinds.signs), -identity, None],
        [by_cell[::2] - kinds.ratio * by_cell[1::2], None, None],
        [sparse.csr_matrix(kinds.treated * 1.0), None, -np.ones((1, 1))],
        [None, identity, -allowance],
        [None, -identity, -allowance],
        [by_cell[1::2], None, None],
    ]
    matrix, equalities = sparse.csr_matrix(sparse.bmat(blocks)), width + n_strata + 1
    found = linprog(  # type: ignore[call-overload]  # the stubs know no sparse matrices
        np.r_[np.zeros(n + width), -1],
        A_eq=matrix[:equalities],
        b_eq=np.zeros(equalities),
        A_ub=matrix[equalities:],
        b_ub=np.r_[np.zeros(2 * width), (by_cell[::2] @ kinds.sizes) // kinds.ratio],
        bounds=np.c_[np.r_[np.zeros(n), np.full(width, -np.inf), 0], np.r_[kinds.sizes, np.full(width + 1, np.inf)]],
        # The simplex method takes minutes on 100,000 kinds.
        method="highs" if whole else "highs-ipm",
        integrality=np.r_[np.ones(n), np.zeros(width), 1] if whole else None,
        options={"mip_max_nodes": _NODES} if whole else {"presolve": False},
    )
    if found.x is None and not whole:
        raise RuntimeError(f"{_STAGE} failed: {found.message}")
    return np.zeros(n) if found.x is None else np.clip(found.x[:n], 0, kinds.sizes)


def _rounded(kinds: Patterns, shares: Floats) -> Ints:
    sets = np.bincount(kinds.strata, shares * kinds.treated).astype(float)
    whole = _apportioned(sets, np.zeros(len(sets), np.intp), np.array([int(sets.sum() + 1e-6)]), np.ceil(sets - 1e-6))
    return _apportioned(shares, kinds.cells, np.outer(whole, [kinds.ratio, 1]).ravel(), kinds.sizes * 1.0)


def _apportioned(shares: Floats, groups: Ints, totals: Ints, most: Floats) -> Ints:
    """Whole numbers from 0 to `most`, near `shares`, that add up to `totals` within the ascending `groups`."""
    counts = np.round(shares).astype(np.intp)
    while (short := (totals - np.bincount(groups, counts, len(totals)).astype(int))[groups]).any():
        step = np.sign(short)
        able = (counts + step >= 0) & (counts + step <= most)
        order = np.lexsort((step * (counts - shares), ~able, groups))
        turn = np.arange(len(order)) - np.searchsorted(groups, groups)
        counts[order] += step * (able[order] & (turn < np.abs(short)))
    return counts


def _mended(kinds: Patterns, limits: MeanLimits, counts: Ints) -> Ints:
    """Swap until the limits hold. Where that stalls, give up the most harmful sets, ever more at a time."""
    given_up = 0
    while counts.any():
        for _ in range(_MOST_ROUNDS):
            before = limits.at(counts).excess
            if before == 0:
                return counts
            if _swap_towards_limits(kinds, limits, counts) > 0.9 * before:
                break
        for _ in range(1 + given_up // 8):
            if counts.any() and limits.at(counts).excess > 0:
                _give_up_a_set(kinds, counts, limits.at(counts).slope())
                given_up += 1
    return counts


def _swap_towards_limits(kinds: Patterns, limits: MeanLimits, counts: Ints) -> float:
    means = limits.at(counts)
    some = kinds.promising(counts, means.slope(), _AT_ONCE)
    means, local, sizes, rivals = means.among(some), counts[some], kinds.sizes[some], kinds.rivals(some)
    excess = means.excess
    for out in np.flatnonzero(local).tolist():
        tick(_STAGE, 0.9)
        while excess > 0 and local[out]:
            free = rivals[out].start + np.flatnonzero((local < sizes)[rivals[out]])
            after = means.excess_after(out, free)
            if not after.min(initial=np.inf) < excess * (1 - 1e-6):
                break
            into, excess = int(free[after.argmin()]), float(after.min())
            means.swap(out, into)
            local[out] -= 1
            local[into] += 1
    counts[some] = local
    return excess


def _give_up_a_set(kinds: Patterns, counts: Ints, slope: Floats) -> None:
    def drop_worst(among: Ints) -> int:
        worst = int(among[np.where(counts[among] > 0, slope[among], -np.inf).argmax()])
        counts[worst] -= 1
        return worst

    tick(_STAGE, 0.9)
    stratum = kinds.strata[drop_worst(np.flatnonzero(kinds.treated))]
    for _ in range(kinds.ratio):
        drop_worst(np.flatnonzero(kinds.cells == 2 * stratum))
