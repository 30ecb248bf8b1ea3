"""What is to be weighted, as arrays; and how far given weights leave it from balance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints

_LEAST_SPREAD = 0.01  # for a column that is constant within each group


class Gaps(NamedTuple):
    """For each column, in absolute value.

    `between` is the largest standardized difference of two groups, or the correlation with the dose. `drift` is that of
    the weighted sample from the target.
    """

    between: Floats
    drift: Floats


class Solution(NamedTuple):
    """The weights may have any scale in each group. `is_exact` is false if entropy balancing had to be relaxed."""

    weights: Floats
    converged: bool = True
    is_exact: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    """A row for each subject.

    `z` has the z-scores of the encoded covariates, among them those that are further terms. `observed` is the share of
    each column that was not filled in. With a `dose`, also a z-score, everyone is in group 0. `base` has the sampling
    weights, and `target` each subject's share of the population that the weights aim at. That is the `focal` group, if
    there is one, whose weights stay as they are.
    """

    z: Floats
    is_term: Bools
    observed: Floats
    group: Ints
    dose: Floats | None
    base: Floats
    target: Floats
    focal: int | None

    @cached_property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1

    @property
    def weighted_groups(self) -> list[int]:
        return [group for group in range(self.n_groups) if group != self.focal]

    @cached_property
    def target_means(self) -> Floats:
        return self.target @ self.z

    def shares(self, weights: Floats) -> Floats:
        """The weights, scaled to add up to 1 in each group."""
        return weights / np.bincount(self.group, weights)[self.group]

    def effective_sizes(self, weights: Floats) -> Floats:
        """Kish's, for each group."""
        return 1 / np.bincount(self.group, self.shares(weights) ** 2)

    def gaps(self, weights: Floats) -> Gaps:
        shares = self.shares(weights)
        means = self._by_group(shares) @ self.z
        if self.dose is not None:
            between = np.abs((shares * (self.dose - shares @ self.dose)) @ self.z)
        elif self.focal is not None:
            between = np.abs(means - means[self.focal]).max(axis=0)
        else:
            between = np.ptp(means, axis=0)
        drift = np.abs(means.mean(axis=0) - self.target_means)
        return Gaps(between / self._spreads, drift / self._spreads)

    def narrowing(self, weights: Floats) -> float:
        """The weighted sample's spread over the target's, along the lines on which the treatments differ most.

        Weights that lean on the subjects who overlap can leave every mean in place, but they lose both extremes.
        """
        shares = self.shares(self.base)
        if self.dose is None:
            lines = self._by_group(shares) @ self.z - self.target_means
        else:
            lines = ((shares * (self.dose - shares @ self.dose)) @ self.z)[None, :]
        deviations = np.abs(lines @ self.z.T - (lines @ self.target_means)[:, None]) + 1e-12
        return float(np.min((deviations @ self.shares(weights) / self.n_groups) / (deviations @ self.target)))

    @cached_property
    def _spreads(self) -> Floats:
        """The covariate table's denominator: the root of the mean of the groups' variances.

        The table leaves gaps out, where `z` has the mean. That shrinks a difference here by the share observed, and a
        spread by its root.
        """
        by_group = self._by_group(self.shares(self.base))
        mean_squares = np.einsum("ij,ij,i->j", self.z, self.z, by_group.mean(axis=0))
        variances = mean_squares - np.mean((by_group @ self.z) ** 2, axis=0)
        return np.asarray(np.sqrt(np.maximum(variances * self.observed, _LEAST_SPREAD**2)))

    def _by_group(self, shares: Floats) -> Floats:
        """A row for each group, which is zero outside it."""
        by_group = np.zeros((self.n_groups, len(shares)))
        by_group[self.group, np.arange(len(shares))] = shares
        return by_group


def runs(sizes: Ints) -> list[slice]:
    """The rows of groups of these sizes, when they stand one after another."""
    ends = np.cumsum(sizes).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
