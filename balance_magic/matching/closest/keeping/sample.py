"""A random share of the allowed pairs, for choosing whom to keep where all would be too many."""

from __future__ import annotations

import numpy as np

from ...._runtime.progress import tick
from ...._types import Bools, Ints
from ..allowed import AllowedPairs
from ..pool import Pool
from .exchanges import STAGE


class SampledPairs(AllowedPairs):
    """About `count` pairs of each subject, always with a full set and what `most_along` takes. For one graph."""

    def __init__(self, pool: Pool, count: int) -> None:
        super().__init__(pool)
        self._ratio, self._count, self._rng = pool.ratio, count, np.random.RandomState(0)
        self._is_free, self._n_suitors = np.ones(len(self.controls), bool), np.zeros(len(self.controls), np.intp)
        for block in self.blocks():
            tick(STAGE, block.start / len(self.treated))
            near, allowed = super().among(block)
            self._n_suitors[near] += allowed.sum(axis=0)

    def among(self, block: slice) -> tuple[Ints, Bools]:
        near, allowed = super().among(block)
        for partners in allowed:
            places = np.flatnonzero(partners)
            first_free = places[self._is_free[near[places]]][: self._ratio]
            if len(first_free) == self._ratio:
                self._is_free[near[first_free]] = False
            # Whichever of the two has fewer pairs has more need of this one.
            fewer = np.minimum(len(places), self._n_suitors[near[places]])
            partners[places] = self._rng.random_sample(len(places)) * fewer < self._count
            partners[first_free] = partners[places[: self._ratio]] = True
        return near, allowed
