"""Swaps among a few patterns, whose kernel fits in memory.

With signed weights w, the distance is w'Kw. Each pattern's potential, Kw, prices any swap at once.
"""

from __future__ import annotations

import numpy as np

from ..._runtime.progress import tick
from ..._types import Bools, Floats, Ints
from .kernel import Kernel
from .mean_limits import Means
from .patterns import Patterns

STAGE = "Choosing controls"

_MOST_SWEEPS = 1000  # over the chosen subjects
_MOST_MOVES = 200  # of whole sets
_TRIED = 64  # treated subjects, for a set that comes or goes
_NO_GAIN = -1e-7
_KICKS = 1000  # shared among the chosen subjects, so that only small problems get any


class Swaps:
    """The methods change `counts` and `potential` in place, and return the fall in distance."""

    def __init__(self, kernel: Kernel, patterns: Patterns, some: Ints) -> None:
        self._matrix = kernel.among(patterns.nodes[some], STAGE)
        self._own = self._matrix.diagonal() / 2
        self._sizes, self._signs, self._rivals = patterns.sizes[some], patterns.signs[some], patterns.rivals(some)
        self._strata, self._treated, self._ratio = patterns.strata[some], patterns.treated[some], patterns.ratio

    def descend(self, counts: Ints, potential: Floats, means: Means | None = None) -> float:
        entry = np.where(counts < self._sizes, self._own, np.inf)
        gain = 0.0
        for _ in range(_MOST_SWEEPS):
            before = gain
            for step, out in enumerate(np.flatnonzero(counts).tolist()):
                if step % 256 == 0:
                    tick(STAGE, 0)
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

    def kick(self, counts: Ints, potential: Floats, across_strata: bool) -> float:
        """Among few subjects each swap is a large step, and descent stops early. So start again from nearby."""
        rng, gain = np.random.RandomState(0), 0.0
        for _ in range(min(100, _KICKS // int(counts.sum() + 1))):
            trial, field, change = counts.copy(), potential.copy(), 0.0
            for _ in range(3):
                out = int(rng.choice(np.flatnonzero(trial)))
                rivals = self._rivals[out]
                if len(free := np.flatnonzero((trial < self._sizes)[rivals])):
                    change += self._swap(trial, field, out, rivals.start + int(rng.choice(free)))
            if across_strata:
                change += self._move_set(trial, field)
            change += self.descend(trial, field)
            if change > -_NO_GAIN:
                counts[:], potential[:], gain = trial, field, gain + change
        return gain

    def move_sets(self, counts: Ints, potential: Floats) -> float:
        """From stratum to stratum, for as long as that helps."""
        gain = 0.0
        for _ in range(_MOST_MOVES):
            tick(STAGE, 0)
            trial, field = counts.copy(), potential.copy()
            if (change := self._move_set(trial, field)) <= -_NO_GAIN:
                break
            counts[:], potential[:], gain = trial, field, gain + change
        return gain

    def _move_set(self, counts: Ints, potential: Floats) -> float:
        """Take out the set that is missed least, and put in the best of another stratum. The result may be worse."""
        receiving = self._can_fill_a_set(self._sizes - counts)
        giving = self._can_fill_a_set(counts)
        if len(np.unique(self._strata[receiving])) == 1:
            giving &= ~receiving
        if not giving.any() or not receiving.any():
            return 0.0
        gain, stratum = self._change_set(counts, potential, -1, giving)
        return gain + self._change_set(counts, potential, 1, receiving & (self._strata != stratum))[0]

    def _can_fill_a_set(self, available: Ints) -> Bools:
        """For each pattern, whether its stratum has enough `available` in both groups."""
        treated, controls = (np.bincount(self._strata, available * group) for group in (self._treated, ~self._treated))
        able: Bools = ((treated >= 1) & (controls >= self._ratio))[self._strata]
        return able

    def _change_set(self, counts: Ints, potential: Floats, step: int, among: Bools) -> tuple[float, int]:
        """Add the best set `among` these patterns, or with a `step` of -1 take one out. Also returns its stratum."""

        def rises(eligible: Bools) -> Floats:
            is_able = counts < self._sizes if step > 0 else counts > 0
            rise = 2 * self._signs * (step * potential + self._signs * self._own)
            return np.where(eligible & is_able, rise, np.inf)

        tried = np.argsort(rises(among & self._treated), kind="stable")[:_TRIED]
        with_each = rises(~self._treated) - 2 * self._ratio * self._matrix[tried]
        with_each[self._strata[tried, None] != self._strata] = np.inf
        member = int(tried[np.argmin(rises(among & self._treated)[tried] + self._ratio * with_each.min(axis=1))])
        stratum, gain = int(self._strata[member]), 0.0
        for _ in range(1 + self._ratio):
            gain -= rises(among)[member]
            counts[member] += step
            potential += step * self._signs[member] * self._matrix[member]
            member = int(rises(~self._treated & (self._strata == stratum)).argmin())
        return float(gain), stratum

    def _swap(self, counts: Ints, potential: Floats, out: int, into: int) -> float:
        sign = self._signs[out]
        apart = self._own[out] + self._own[into] - self._matrix[out, into]
        gain = 2 * sign * (potential[out] - potential[into] - sign * apart)
        counts[out] -= 1
        counts[into] += 1
        potential += sign * (self._matrix[into] - self._matrix[out])
        return float(gain)
