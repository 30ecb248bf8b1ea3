"""The subjects who make two groups most alike as wholes: a greedy start, then swaps for as long as they help.

With signed weights w, the distance is w'Kw. Each pattern's potential, Kw, prices any swap at once. Swaps are made among
a few thousand promising patterns at a time, whose kernel fits in memory; then all potentials are brought up to date.
"""

from __future__ import annotations

import numpy as np

from ..._notes import Kind, Note, warn
from ..._runtime.progress import LONG_WAIT, announce, duration, expect, held_at, part_of, tick
from ..._types import Floats, Ints
from .kernel import Kernel
from .mean_limits import MeanLimits, Means
from .patterns import Patterns

_AT_ONCE = 3072  # patterns
_CHOICE = 8  # the greedy start takes one in so many of the controls that it looks at
_MOST_ROUNDS = 40
_MOST_SWEEPS = 1000  # over the chosen subjects, in one round
_ENOUGH = 1e-3  # per subject: a round that gains less is the last
_NO_GAIN = -1e-7
_KICKS = 1000  # shared among the chosen subjects, so that only small problems get any
_STAGE = "Choosing controls"


def closest_controls(kernel: Kernel, patterns: Patterns) -> Ints:
    """How many of each pattern to take, keeping all the treated."""
    counts = np.where(patterns.treated, patterns.sizes, 0)
    controls = np.flatnonzero(~patterns.treated)
    places = np.bincount(patterns.strata, patterns.ratio * counts).astype(int)
    total = int(places.sum())
    _expect_swaps(kernel, len(counts), min(total, len(controls)))
    with part_of(_STAGE, 0, 0.3):
        target = _potential(kernel, patterns, controls, np.arange(len(counts)), counts)
    reached = np.zeros(len(counts))
    rng = np.random.RandomState(0)  # the legacy stream never changes
    while left := int(places.sum()):  # each pass fills at least one place
        with held_at(_STAGE, 0.7 - 0.4 * left / total):
            some = controls[(counts < patterns.sizes)[controls] & (places[patterns.strata[controls]] > 0)]
            is_all = len(some) <= _AT_ONCE
            some = np.sort(rng.permutation(some)[:_AT_ONCE])
            room = (patterns.sizes - counts)[some]
            picks = left if is_all else min(left, int(room.sum()) // _CHOICE)
            shares = np.arange(total - left + 1, total - left + picks + 1) / total
            matrix = kernel.among(patterns.nodes[some], _STAGE)
            added = _herd(matrix, reached[some], target[some], shares, room, patterns.strata[some], places)
            counts[some] += added
            reached += _potential(kernel, patterns, controls, some, added)
    return _improved(kernel, patterns, counts, controls, target + reached, None)


def closest_within(kernel: Kernel, patterns: Patterns, counts: Ints, limits: MeanLimits) -> Ints:
    """`counts` after swaps in both groups that keep the means within their limits."""
    everyone = np.arange(len(counts))
    _expect_swaps(kernel, len(counts), int(np.count_nonzero(counts)) // 2)
    with part_of(_STAGE, 0, 0.7):
        potential = _potential(kernel, patterns, everyone, everyone, counts)
    return _improved(kernel, patterns, counts.copy(), everyone, potential, limits)


def _potential(kernel: Kernel, patterns: Patterns, movable: Ints, sources: Ints, counts: Ints) -> Floats:
    """That of `counts` of each of `sources`. Only the patterns that are `movable` need one."""
    potential = np.zeros(len(patterns.sizes))
    sources, counts = sources[counts != 0], counts[counts != 0]
    weights = patterns.signs[sources] * counts
    potential[movable] = kernel.potential(patterns.nodes[movable], patterns.nodes[sources], weights, _STAGE)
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
            tick(_STAGE, share)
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
    kernel: Kernel, patterns: Patterns, counts: Ints, movable: Ints, potential: Floats, limits: MeanLimits | None
) -> Ints:
    signs, earlier = patterns.signs, None
    for done in range(_MOST_ROUNDS):
        some = patterns.promising(counts, signs * potential, _AT_ONCE)
        if len(some) == 0 or (earlier is not None and np.array_equal(some, earlier)):
            break
        with held_at(_STAGE, 1 - 0.3 * 0.85**done):
            swaps = _Swaps(kernel, patterns, some)
            better, local = counts[some], potential[some]
            gain = swaps.descend(better, local, None if limits is None else limits.at(counts).among(some))
            if limits is None:
                gain += swaps.kick(better, local)
            potential += _potential(kernel, patterns, movable, some, better - counts[some])
        counts[some], earlier = better, some
        if gain <= _ENOUGH * counts.sum():
            break
    else:
        text = f"The search for balance was still gaining after {_MOST_ROUNDS} rounds, and stopped there."
        warn([Note(Kind.METHOD, text)], "bm.match")
    return counts


class _Swaps:
    """Among a few patterns. The methods change `counts` and `potential` in place, and return the fall in distance."""

    def __init__(self, kernel: Kernel, patterns: Patterns, some: Ints) -> None:
        self._matrix = kernel.among(patterns.nodes[some], _STAGE)
        self._own = self._matrix.diagonal() / 2
        self._sizes, self._signs, self._rivals = (
            patterns.sizes[some],
            patterns.signs[some].tolist(),
            patterns.rivals(some),
        )

    def descend(self, counts: Ints, potential: Floats, means: Means | None = None) -> float:
        entry = np.where(counts < self._sizes, self._own, np.inf)
        gain = 0.0
        for _ in range(_MOST_SWEEPS):
            before = gain
            for step, out in enumerate(np.flatnonzero(counts).tolist()):
                if step % 256 == 0:
                    tick(_STAGE, 0)
                for _ in range(counts[out]):
                    into = self._best_swap(out, entry, potential, means)
                    if into is None:
                        break
                    gain += self._swap(counts, potential, out, into)
                    entry[out] = self._own[out]
                    if counts[into] == self._sizes[into]:
                        entry[into] = np.inf
                    if means is not None:
                        means.swap(out, into)
            if gain <= before:
                break
        return gain

    def _best_swap(self, out: int, entry: Floats, potential: Floats, means: Means | None) -> int | None:
        """The pattern that gains most in the place of `out`, within any limits; None if none gains."""
        sign, rivals = self._signs[out], self._rivals[out]
        costs = potential[rivals] / sign + entry[rivals] - self._matrix[out, rivals]
        held, own = potential[out] / sign, self._own[out]
        # An outlier's terms are huge, and their rounding must not pass for a gain.
        bar = held - own + _NO_GAIN - 1e-12 * (abs(held) + own)
        if means is not None and costs.min() < bar:
            helpful = np.flatnonzero(costs < bar)
            costs[helpful[means.excess_after(out, rivals.start + helpful) > 0]] = np.inf
        best = int(costs.argmin())
        return rivals.start + best if costs[best] < bar else None

    def kick(self, counts: Ints, potential: Floats) -> float:
        """Among few subjects each swap is a large step, and descent stops early. So start again from nearby."""
        rng, gain = np.random.RandomState(0), 0.0
        for _ in range(min(100, _KICKS // int(counts.sum() + 1))):
            trial, field, change = counts.copy(), potential.copy(), 0.0
            for _ in range(3):
                out = int(rng.choice(np.flatnonzero(trial)))
                rivals = self._rivals[out]
                if len(free := np.flatnonzero((trial < self._sizes)[rivals])):
                    change += self._swap(trial, field, out, rivals.start + int(rng.choice(free)))
            change += self.descend(trial, field)
            if change > -_NO_GAIN:
                counts[:], potential[:], gain = trial, field, gain + change
        return gain

    def _swap(self, counts: Ints, potential: Floats, out: int, into: int) -> float:
        sign = self._signs[out]
        apart = self._own[out] + self._own[into] - self._matrix[out, into]
        gain = 2 * sign * (potential[out] - potential[into] - sign * apart)
        counts[out] -= 1
        counts[into] += 1
        potential += sign * (self._matrix[into] - self._matrix[out])
        return float(gain)
