"""On one score: the most complete sets that a hard caliper allows, and among those the closest.

Sets keep the order, and the k-th lies between where it is when all are packed to the left and to the right. The cost is
submodular in the positions, so the best controls for a bound on the treated are a bound on the controls, and the other
way round. For pairs the bounds meet. For larger sets a narrow band is left, which dynamic programming settles.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._runtime.progress import held_at, tick
from ..._types import Floats, Ints
from .line import assign_in_order

_ROUNDS = 3  # of narrowing; any number gives an optimum


class Sets(NamedTuple):
    """Positions in the sorted groups. `controls` has a row for each of `treated`."""

    treated: Ints
    controls: Ints


def packed_left(first: Ints, last: Ints, ratio: int) -> Sets:
    """Each treated subject in turn takes the first free controls of its window, if enough are left: the most sets."""
    kept, starts, free = [], [], 0
    for subject, (low, high) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
        start = max(free, low)
        if start + ratio - 1 <= high:
            kept.append(subject)
            starts.append(start)
            free = start + ratio
    return Sets(np.array(kept, np.intp), np.array(starts, np.intp)[:, None] + np.arange(ratio))


def reaching(chosen: Ints, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """For each set's controls, the first and last treated subject whose window holds them all."""
    return np.searchsorted(last, chosen[:, -1]), np.searchsorted(first, chosen[:, 0], "right") - 1


def closest_of_most(treated: Floats, controls: Floats, first: Ints, last: Ints, ratio: int, nudge: float) -> Sets:
    """`first` and `last` are each treated subject's window among the controls.

    Every member of a pair costs 2 `nudge` times its score, so that ties go to the left and not by rounding. For the
    members who are being chosen, that is the same as moving their partners left by `nudge`.
    """

    def with_best_controls(kept: Ints) -> Sets:
        places = np.repeat(kept, ratio)
        chosen = assign_in_order(treated[places] - nudge, controls, first[places], last[places])
        return Sets(kept, chosen.reshape(-1, ratio))

    def narrowed(bound: Sets) -> Sets:
        chosen = with_best_controls(bound.treated).controls
        centres = controls[chosen].mean(axis=1)
        return Sets(assign_in_order(centres - nudge, treated, *reaching(chosen, first, last)), chosen)

    low = packed_left(first, last, ratio)
    if len(low.treated) == 0:
        return low
    if len(low.treated) == len(treated):
        return with_best_controls(low.treated)
    end = len(controls) - 1
    mirrored = packed_left(end - last[::-1], end - first[::-1], ratio)
    high = Sets(len(treated) - 1 - mirrored.treated[::-1], end - mirrored.controls[::-1, ::-1])
    for done in range(_ROUNDS):
        with held_at("Matching", done / _ROUNDS):
            low, high = narrowed(low), narrowed(high)
        low = Sets(*map(np.minimum, low, high))  # among ties the bounds may cross
        loose = (low.treated < high.treated) | (low.controls < high.controls).any(axis=1)
        if not loose.any():
            return low
    band = [Sets(bound.treated[loose], bound.controls[loose]) for bound in (low, high)]
    low.treated[loose], low.controls[loose] = _best_between(treated, controls, first, last, nudge, *band)
    return low


def _best_between(
    treated: Floats, controls: Floats, first: Ints, last: Ints, nudge: float, low: Sets, high: Sets
) -> Sets:
    """A table for each place holds the least cost so far, by the place's treated subject and its control."""
    ratio = low.controls.shape[1]
    tops, bottoms = np.repeat(low.treated, ratio).tolist(), np.repeat(high.treated, ratio).tolist()
    lefts, rights = low.controls.ravel().tolist(), high.controls.ravel().tolist()
    tables: list[Floats] = []
    for place, (top, bottom, left, right) in enumerate(zip(tops, bottoms, lefts, rights, strict=True)):
        if place % 1024 == 0:
            tick("Choosing the closest sets", place / len(tops))
        rows, columns = slice(top, bottom + 1), np.arange(left, right + 1)
        own, others = treated[rows, None], controls[left : right + 1]
        table = (own - others) ** 2 + 2 * nudge * (own + others)
        if first[bottom] > left or last[top] < right:
            table[(columns < first[rows, None]) | (columns > last[rows, None])] = np.inf
        if tables:
            before = np.minimum.accumulate(tables[-1], axis=1).take(columns - (1 + lefts[place - 1]), 1, mode="clip")
            if place % ratio == 0:
                earlier = np.arange(top, bottom + 1) - (1 + tops[place - 1])
                before = np.minimum.accumulate(before).take(earlier, 0, mode="clip")
            table += before
        tables.append(table - table.min())  # a growing total would round the nudge away

    found = np.empty((len(tables), 2), np.intp)
    subject, control = len(treated), len(controls)
    for place in reversed(range(len(tables))):
        top, left = tops[place], lefts[place]
        if (place + 1) % ratio == 0:  # the last place of a set, which belongs to any earlier treated subject
            start, stop = 0, subject - top
        else:
            start, stop = subject - top, subject - top + 1
        allowed = tables[place][start:stop, : control - left]
        row, column = divmod(int(allowed.argmin()), allowed.shape[1])
        found[place] = subject, control = top + start + row, left + column
    return Sets(found[::ratio, 0], found[:, 1].reshape(-1, ratio))
