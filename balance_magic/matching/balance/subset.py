"""The subjects who make two groups most alike as wholes: a greedy start, then swaps for as long as they help.

`swaps` are made among a few thousand promising patterns at a time; then all potentials are brought up to date.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._notes import Kind, Note, warn
from ..._runtime.progress import LONG_WAIT, announce, duration, expect, held_at, part_of, tick
from ..._types import Floats, Ints
from .kernel import Kernel
from .mean_limits import MeanLimits
from .patterns import Patterns
from .swaps import STAGE, Swaps

_AT_ONCE = 3072  # patterns
_CHOICE = 8  # the greedy start takes one in so many of the controls that it looks at
_MOST_ROUNDS = 40
_ENOUGH = 1e-3  # per subject: a round that gains less is the last


def closest_controls(kernel: Kernel, patterns: Patterns) -> Ints:
    """How many of each pattern to take, keeping all the treated."""
    controls = np.flatnonzero(~patterns.treated)
    counts, potential = _greedy_start(kernel, patterns, np.where(patterns.treated, patterns.sizes, 0), controls)
    return _improved(kernel, patterns, counts, controls, potential)


def closest_groups(kernel: Kernel, patterns: Patterns, start: Ints) -> Ints:
    """How many of each pattern to take, with as many treated as there are in `start`."""
    everyone = np.arange(len(start))
    counts, potential = _greedy_start(kernel, patterns, start.copy(), everyone)
    counts = _improved(kernel, patterns, counts, everyone, potential)
    if patterns.strata[0] != patterns.strata[-1]:
        counts = _improved(kernel, patterns, counts, everyone, potential, across_strata=True)
    return counts


def closest_within(kernel: Kernel, patterns: Patterns, counts: Ints, limits: MeanLimits) -> Ints:
    """`counts` after swaps in both groups that keep the means within their limits."""
    everyone = np.arange(len(counts))
    _expect_swaps(kernel, len(counts), int(np.count_nonzero(counts)) // 2)
    with part_of(STAGE, 0, 0.7):
        potential = _potential(kernel, patterns, everyone, everyone, counts)
    return _improved(kernel, patterns, counts.copy(), everyone, potential, limits)


def _greedy_start(kernel: Kernel, patterns: Patterns, counts: Ints, movable: Ints) -> tuple[Ints, Floats]:
    """Add controls to the treated in `counts`. Also returns the potentials of the `movable` patterns."""
    controls = np.flatnonzero(~patterns.treated)
    places = np.bincount(patterns.strata, patterns.ratio * counts).astype(int)
    total = int(places.sum())
    _expect_swaps(kernel, len(counts), min(total, len(controls)))
    with part_of(STAGE, 0, 0.3):
        target = _potential(kernel, patterns, movable, np.arange(len(counts)), counts)
    reached = np.zeros(len(counts))
    rng = np.random.RandomState(0)  # the legacy stream never changes
    while left := int(places.sum()):  # each pass fills at least one place
        with held_at(STAGE, 0.7 - 0.4 * left / total):
            some = controls[(counts < patterns.sizes)[controls] & (places[patterns.strata[controls]] > 0)]
            is_all = len(some) <= _AT_ONCE
            some = np.sort(rng.permutation(some)[:_AT_ONCE])
            room = (patterns.sizes - counts)[some]
            picks = left if is_all else min(left, int(room.sum()) // _CHOICE)
            shares = np.arange(total - left + 1, total - left + picks + 1) / total
            matrix = kernel.among(patterns.nodes[some], STAGE)
            added = _herd(matrix, reached[some], target[some], shares, room, patterns.strata[some], places)
            counts[some] += added
            reached += _potential(kernel, patterns, movable, some, added)
    return counts, target + reached


def _potential(kernel: Kernel, patterns: Patterns, movable: Ints, sources: Ints, counts: Ints) -> Floats:
    """That of `counts` of each of `sources`. Only the patterns that are `movable` need one."""
    potential = np.zeros(len(patterns.sizes))
    sources, counts = sources[counts != 0], counts[counts != 0]
    weights = patterns.signs[sources] * counts
    potential[movable] = kernel.potential(patterns.nodes[movable], patterns.nodes[sources], weights, STAGE)
    return potential


def _expect_swaps(kernel: Kernel, n_patterns: int, n_chosen: int) -> None:
    seconds = kernel.seconds(3 * n_patterns * n_chosen + 10 * min(_AT_ONCE, n_patterns) ** 2)
    expect(seconds)
    if seconds > 4 * LONG_WAIT:
        announce(f"Matching for balance will take about {duration(seconds)}; half the rows take a quarter of that.")


def _herd(
    matrix: Floats, reached: Floats, target: Floats, shares: Floats, room: Ints, strata: Ints, places: Ints
) -> Ints:
    """Add one control at a time: the one that brings those so far closest to their share of the treated."""
    added = np.zeros(len(room), np.intp)
    cost = reached + matrix.diagonal() / 2
    for step, share in enumerate(shares.tolist()):
        if step % 1024 == 0:
            tick(STAGE, share)
        best = int((cost + share * target).argmin())
        if cost[best] == np.inf:
            break
        cost += matrix[best]
        added[best] += 1
        places[strata[best]] -= 1
        if added[best] == room[best]:
            cost[best] = np.inf
        if places[strata[best]] == 0:
            cost[strata == strata[best]] = np.inf
    return added


def _improved(
    kernel: Kernel,
    patterns: Patterns,
    counts: Ints,
    movable: Ints,
    potential: Floats,
    limits: MeanLimits | None = None,
    across_strata: bool = False,
) -> Ints:
    """`potential` is kept up to date. With `across_strata`, whole sets may move from one stratum to another."""
    signs, earlier = patterns.signs, None
    ranked = replace(patterns, strata=np.zeros_like(patterns.strata)) if across_strata else patterns
    for done in range(_MOST_ROUNDS):
        some = ranked.promising(counts, signs * potential, _AT_ONCE)
        if len(some) == 0 or (earlier is not None and np.array_equal(some, earlier)):
            break
        with held_at(STAGE, 1 - 0.3 * 0.85**done):
            swaps = Swaps(kernel, patterns, some)
            better, local = counts[some], potential[some]
            gain = swaps.move_sets(better, local) if across_strata else 0.0
            gain += swaps.descend(better, local, None if limits is None else limits.at(counts).among(some))
            if limits is None:
                gain += swaps.kick(better, local, across_strata)
            potential += _potential(kernel, patterns, movable, some, better - counts[some])
        counts[some], earlier = better, some
        if gain <= _ENOUGH * counts.sum():
            break
    else:
        text = f"The search for balance was still gaining after {_MOST_ROUNDS} rounds, and stopped there."
        warn([Note(Kind.METHOD, text)], "bm.match")
    return counts
