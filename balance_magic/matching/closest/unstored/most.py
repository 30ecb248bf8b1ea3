"""Who can have a partner, whatever the cost."""

from __future__ import annotations

from itertools import count

import numpy as np

from ...._runtime.compiler import CannotCompile
from ...._runtime.progress import tick
from ...._types import Bools, Ints
from ..hard_caliper import packed_left
from .loops import augment
from .sides import Side


def is_available() -> bool:
    """Whether the loops compile, by a trial on one pair."""
    one = Side(np.arange(1), np.zeros((1, 1)), np.zeros((1, 1)))
    try:
        contested(one, one)
    except CannotCompile:
        return False
    return True


def contested(places: Side, controls: Side) -> tuple[Bools, Bools]:
    """The places that some largest matching leaves empty, and the controls that they compete for."""
    holder, rivals = np.full(controls.size, -1), np.ones(places.size, bool)
    scarce = _fill(places, controls, np.arange(places.size), holder)
    rivals[holder[(holder >= 0) & ~scarce]] = False
    return rivals, scarce


def complete_sets(treated: Side, controls: Side, ratio: int) -> Ints:
    """Treated subjects who can all have a complete set: the most under one limit, and otherwise a greedy choice."""
    if len(treated.low) == 1:
        return packed_left(*treated.windows(controls), ratio).treated
    places, holder, kept = treated.repeated(ratio), np.full(controls.size, -1), np.ones(treated.size, bool)
    while True:  # each pass leaves someone out
        _fill(places, controls, np.flatnonzero(np.repeat(kept, ratio)), holder)
        filled = np.bincount(holder[holder >= 0] // ratio, minlength=treated.size)
        kept &= filled > 0
        short = np.flatnonzero(kept & (filled < ratio))
        if len(short) == 0:
            return np.flatnonzero(kept)
        kept[short[::3]] = False  # their controls may complete their neighbours' sets
        holder[~kept[holder // ratio]] = -1


def _fill(places: Side, controls: Side, wanted: Ints, holder: Ints) -> Bools:
    """Give controls to as many of the `wanted` places as can have one. Returns those that the others could reach."""
    first, last = places.windows(controls)
    for done in count():  # each round but the last fills a place
        tick("Finding the most sets", 1 - 0.9**done)
        seen = np.zeros(controls.size, bool)
        if augment(places, controls, first, last, np.setdiff1d(wanted, holder), holder, seen, done % 2 == 1) == 0:
            break
    return seen
