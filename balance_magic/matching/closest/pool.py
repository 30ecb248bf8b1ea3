"""What the solvers are given: who may be matched, their score, and their distances; and what they return."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...geometry.space import power_distances

# Numbers that differ by less than this share of their usual size are tied. Other units or another processor move them
# by about a thousandth of that.
_ROUNDING = 1e-12
# Each SD of the score beyond a soft caliper costs this many average distances: more than any swap can save.
_CALIPER_PENALTY = 1000


def rounding_of(values: Floats, least_size: float = 0.0) -> float:
    """The gap within which such numbers are tied. The median size serves, since an outlier must not tie all others."""
    sizes = np.abs(values[values != 0])
    return _ROUNDING * max(float(np.median(sizes)) if len(sizes) else 0.0, least_size)


def tied(values: Floats, rounding: float) -> Floats:
    """`values`, with those that are within `rounding` of each other made equal."""
    order = np.argsort(values)
    ascending = values[order]
    is_new = np.r_[True, np.diff(ascending) > rounding]
    equalled = np.empty(len(values))
    equalled[order] = ascending[is_new][np.cumsum(is_new) - 1]
    return equalled


@dataclass(frozen=True, eq=False)
class Limit:
    """A treated subject and a control may differ in `values` by at most `width`."""

    values: Floats
    width: float


@dataclass(frozen=True, eq=False)
class Pool:
    """Those who may be matched. A set lies within one of `strata`, which count from 0, and within the `limits`.

    With `may_drop`, treated subjects are left out where they cannot have a complete set.
    """

    treated: Bools
    strata: Ints
    ratio: int
    limits: tuple[Limit, ...] = ()
    may_drop: bool = False

    def take(self, rows: Ints) -> Pool:
        limits = tuple(replace(limit, values=limit.values[rows]) for limit in self.limits)
        return replace(self, treated=self.treated[rows], strata=self.strata[rows], limits=limits)

    def sizes(self) -> tuple[Ints, Ints]:
        """The treated and the controls of each stratum."""
        count = int(self.strata.max()) + 1
        return np.bincount(self.strata[self.treated], None, count), np.bincount(self.strata[~self.treated], None, count)

    def most_sets(self) -> Ints:
        n_treated, n_control = self.sizes()
        return np.minimum(n_treated, n_control // self.ratio)

    def sets(self, treated: Ints, controls: Ints) -> Ints:
        """From the rows of treated subjects, and of `ratio` controls for each in turn."""
        sets = np.column_stack([treated, controls.reshape(len(treated), self.ratio)])
        return sets[np.argsort(treated)]


@dataclass(frozen=True, eq=False)
class Score:
    """Tied `values` are equal. `caliper` is on their scale; it is hard if the pool may drop subjects, and else soft."""

    values: Floats
    rounding: float
    sd: float
    caliper: float

    @classmethod
    def of(cls, values: Floats, sd: float = 1.0, caliper: float = np.inf, is_logit: bool = False) -> Score:
        # A logit near 0 is a sum of larger terms, and is no more precise than they are.
        rounding = rounding_of(values, 1.0 if is_logit else 0.0)
        return cls(tied(values, rounding), rounding, sd, caliper + rounding)

    def take(self, rows: Ints) -> Score:
        return replace(self, values=self.values[rows])

    def penalty(self, mean_cost: Floats | float) -> Floats:
        """What each unit beyond a soft caliper costs."""
        rate: Floats = _CALIPER_PENALTY * np.where(mean_cost > 0, mean_cost, 1) / (self.sd or 1)
        return rate

    def beyond_caliper(self, treated: Ints, controls: Ints) -> Floats:
        gaps = np.abs(self.values[treated] - self.values[controls])
        return np.maximum(gaps - self.caliper, 0)

    def binding(self, pool: Pool) -> tuple[Pool, Score]:
        """The same problem, with a hard caliper moved among the pool's limits. Any that is left is soft."""
        if not pool.may_drop or self.caliper == np.inf:
            return pool, self
        return replace(pool, limits=(*pool.limits, Limit(self.values, self.caliper))), replace(self, caliper=np.inf)


@dataclass(frozen=True, eq=False)
class Distances:
    """A pair costs the distance between its `points`, under the norm `power` and raised to it."""

    points: Floats
    power: int
    rounding: float

    @classmethod
    def of(cls, points: Floats, power: int) -> Distances:
        return cls(points, power, rounding_of(np.linalg.norm(points, power, axis=1)))

    def take(self, rows: Ints) -> Distances:
        return replace(self, points=self.points[rows])

    def costs(self, treated: Ints, controls: Ints) -> Floats:
        return power_distances(self.points[treated], self.points[controls], self.power)

    def slack(self, costs: Floats) -> Floats:
        """By how much rounding may have changed each of `costs`."""
        lengths = np.sqrt(costs) if self.power == 2 else costs
        in_length = self.rounding + _ROUNDING * lengths
        return 2 * lengths * in_length if self.power == 2 else in_length


class Solution(NamedTuple):
    """`is_settled` is false if ties were left as they fell.

    `is_best` is false if keeping other treated subjects might give closer sets, or up to `n_missed` more.
    """

    sets: Ints
    is_settled: bool = True
    is_best: bool = True
    n_missed: int = 0


class Shortfall(NamedTuple):
    """The treated rows with too few partners; and others who compete for too few controls, the `scarce` rows."""

    lonely: Ints
    competing: Ints
    scarce: Ints
