"""Ranks and distribution functions of long columns, without the cost of an argsort."""

from __future__ import annotations

import numpy as np

from .._types import Floats, Ints

_STRETCH = 32  # sorted values that one look bounds


def midranks(values: Floats, counts: Ints | None = None) -> Floats:
    """How many subjects lie below each value, plus half of those at it. Each entry stands for `counts` subjects."""
    n = len(values)
    if len(np.unique(values[:200])) < 50 and len(distinct := np.unique(values)) < 200:
        place = np.searchsorted(distinct, values)
        sizes = np.bincount(place, counts)
        few: Floats = (np.cumsum(sizes) - sizes / 2)[place]
        return few
    # Plain sorting is several times quicker, so each value gives up its last bits to carry its place.
    place_bits = (1 << n.bit_length()) - 1
    keys = np.add(values, 0.0, dtype=float).view(np.int64)
    keys ^= (keys >> 63) & (2**63 - 1)  # negative numbers then sort as integers too
    keys &= ~place_bits
    keys |= np.arange(n)
    keys.sort()
    order = keys & place_bits
    keys -= order
    is_alike = keys[1:] == keys[:-1]
    unsettled = np.flatnonzero(np.r_[is_alike, False] | np.r_[False, is_alike])
    close = values.take(order[unsettled])
    if (close[1:] < close[:-1]).any():
        settled = np.argsort(close)
        order[unsettled], close = order[unsettled[settled]], close[settled]
    below = np.arange(n + 1.0) if counts is None else np.r_[0.0, np.cumsum(counts.take(order))]
    middle = (below[:-1] + below[1:]) / 2
    if len(close):
        ends = np.flatnonzero(np.r_[True, close[1:] != close[:-1], True])
        middle[unsettled] = np.repeat(
            (below[unsettled[ends[:-1]]] + below[unsettled[ends[1:] - 1] + 1]) / 2, np.diff(ends)
        )
    ranks = np.empty(n)
    ranks[order] = middle
    return ranks


def ks_distance(first: Floats, second: Floats) -> float:
    """The widest gap between two samples' distribution functions."""
    first, second = np.sort(first), np.sort(second)
    return max(_greatest_lead(first, second), _greatest_lead(second, first)) / (len(first) * len(second))


def _greatest_lead(ahead: Floats, behind: Floats) -> int:
    """In units of one over the product of the sizes. Only the stretches that could hold it are searched in full."""

    def leads(places: Ints) -> Ints:
        return (places + 1) * len(behind) - np.searchsorted(behind, ahead[places], side="right") * len(ahead)

    starts = np.arange(0, len(ahead), _STRETCH)
    at_starts = leads(starts)
    hopeful = starts[at_starts + _STRETCH * len(behind) > at_starts.max()]
    return int(leads(np.minimum(hopeful[:, None] + np.arange(_STRETCH), len(ahead) - 1).ravel()).max())
