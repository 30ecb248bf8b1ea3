"""Who can have a partner, whatever the cost."""

from __future__ import annotations

from itertools import count

import numpy as np

from ...._runtime.compiler import CannotCompile
from ...._runtime.progress import tick
from ...._types import Bools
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
    holder, everyone = np.full(controls.size, -1), np.arange(places.size)
    first, last = places.windows(controls)
    for done in count():  # each round but the last fills a place
        tick("Finding the most sets", 1 - 0.9**done)
        reached = np.zeros(controls.size, bool)
        if augment(places, controls, first, last, np.setdiff1d(everyone, holder), holder, reached, done % 2 == 1) == 0:
            break
    return ~np.isin(everyone, holder[~reached]), reached
